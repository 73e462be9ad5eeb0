//! The String B-tree beside SQLite's FTS5 trigram index, on text made of the names of places.

use anyhow::Result;
use fastrand::Rng;

use super::race::race;
use super::{Database, Settings, Sheet};
use crate::data::{Datum, Row};
use crate::engine::System;

pub fn run(settings: &Settings<'_>) -> Result<()> {
    let Some(data) = settings.data else { return Ok(()) };
    let mut names = Vec::new();
    for record in csv::Reader::from_path(data.join("places.csv"))?.records() {
        names.push(record?[1].replace(['%', '_', '\\'], " "));
    }

    let mut random = Rng::with_seed(1);
    let mut any = || &names[random.usize(..names.len())];
    let pairs: Vec<_> = (0..settings.rows).map(|_| format!("{} {}", any(), any())).collect();
    measure(settings, "Substrings of names", &pairs)?;

    let mut texts = vec![String::new(); settings.texts];
    for text in &mut texts {
        while text.len() < 1000 {
            text.push_str(any());
            text.push(' ');
        }
    }
    measure(settings, "Substrings of 1 KB texts", &texts)
}

fn measure(settings: &Settings<'_>, title: &str, texts: &[String]) -> Result<()> {
    let mut sheet = Sheet::new(title, texts.len());
    let row = |(text, id): (&String, i64)| vec![Datum::Integer(id), Datum::Text(text.as_str().into())];
    let rows: Vec<_> = texts.iter().zip(0..).map(row).collect();

    // With positions FTS5 finds fewer false candidates, and without them it has less to read.
    let contenders = [
        (System::Bvdb, "suffix", "CREATE INDEX i ON t USING suffix (name)".to_owned()),
        (System::Sqlite, "FTS5", trigram_index("full")),
        (System::Sqlite, "FTS5, no positions", trigram_index("none")),
    ];
    let mut databases = Vec::new();
    for (system, name, index) in contenders {
        let mut database = Database::new(settings, system, name)?;
        database.execute("CREATE TABLE t (id INTEGER PRIMARY KEY, name TEXT)")?;
        database.write("INSERT INTO t VALUES ($1, $2)", &rows)?;
        database.build(&mut sheet, &index)?;
        databases.push(database);
    }
    databases.push(databases[0].scanner(settings)?);

    let on_table = "SELECT id FROM t WHERE name LIKE $1";
    for (letters, count) in [(16, 200), (8, 100), (5, 50), (3, 10)] {
        let patterns = patterns(texts, letters, count);
        race(&mut sheet, &format!("{letters} letters"), &patterns, &mut databases, |it| match it.system {
            System::Bvdb => on_table.into(),
            _ => "SELECT rowid FROM f WHERE name LIKE $1".into(),
        })?;
    }

    // Trigrams cannot serve these, and SQLite scans its table sooner than it scans through FTS5.
    for pattern in ["%zq%", "%an%", "%ř%", "%e%"] {
        race(&mut sheet, pattern, &[vec![Datum::Text(pattern.into())]], &mut databases, |_| on_table.into())?;
    }
    sheet.print();
    Ok(())
}

/// It holds no copy of the text, and is merged into one segment.
fn trigram_index(detail: &str) -> String {
    format!(
        "PRAGMA case_sensitive_like = ON;
         CREATE VIRTUAL TABLE f USING fts5 (
           name, content = t, content_rowid = id, tokenize = trigram, columnsize = 0, detail = {detail});
         INSERT INTO f (f) VALUES ('rebuild');
         INSERT INTO f (f) VALUES ('optimize')"
    )
}

/// Each is cut from a random place in a random text.
fn patterns(texts: &[String], letters: usize, count: usize) -> Vec<Row> {
    let mut random = Rng::with_seed(2);
    let mut patterns = Vec::new();
    while patterns.len() < count {
        let text: Vec<_> = texts[random.usize(..texts.len())].chars().collect();
        if let Some(piece) = random.choice(text.windows(letters)) {
            patterns.push(vec![Datum::Text(format!("%{}%", String::from_iter(piece)).into())]);
        }
    }
    patterns
}
