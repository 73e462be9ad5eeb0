//! Runs the scripts in `tests/sql`, each on a database of its own.
//!
//! They are in the format of SQLite's sqllogictest: records with an empty line between them.
//!
//! | Record | Passes if |
//! |---|---|
//! | `statement ok`, then SQL | it succeeds |
//! | `statement error REGEX`, then SQL | it fails with a matching message, in any case |
//! | `query TYPES [rowsort]`, SQL, `----`, rows | it gives those rows, with tabs between their values |
//! | `reopen` | the file can be closed and opened again |
//!
//! `TYPES` has a letter for each column: `T` for text, `I` for an integer and `R` for three decimals. Empty text is
//! `(empty)`. `# reads under N%` above a query also demands that it visits under that share of the file's pages. In
//! SQL, `${TMP}` is an empty folder and `${HERE}` is the script's.
//!
//! `BVDB_SLT=text` runs only the scripts whose path holds the text.

use std::path::{Path, PathBuf};
use std::sync::Mutex;

use anyhow::{Context, Result, bail, ensure};
use bvdb::{Connection, ValueRef};
use regex::RegexBuilder;

use crate::support::files_under;

struct Record<'a> {
    line: usize,
    head: Vec<&'a str>,
    sql: String,
    expected: Vec<&'a str>,
    most_pages_percent: Option<f64>,
}

fn read_records(text: &str) -> Result<Vec<Record<'_>>> {
    let lines: Vec<_> = (1..).zip(text.lines()).collect();
    let mut records = Vec::new();
    for block in lines.split(|(_, line)| line.is_empty()) {
        let (comments, block) = block.split_at(block.iter().take_while(|(_, line)| line.starts_with('#')).count());
        let Some(((line, head), body)) = block.split_first() else { continue };
        let budget = comments.iter().find_map(|(_, comment)| comment.strip_prefix("# reads under ")?.split_once('%'));
        let mut body = body.iter().map(|(_, line)| *line);
        records.push(Record {
            line: *line,
            head: head.split_whitespace().collect(),
            sql: body.by_ref().take_while(|line| *line != "----").collect::<Vec<_>>().join("\n"),
            expected: body.flat_map(|row| row.split('\t')).collect(),
            most_pages_percent: budget.map(|(percent, _)| percent.parse()).transpose()?,
        });
    }
    Ok(records)
}

fn render(value: ValueRef<'_>, kind: char) -> String {
    if value.is_null() {
        return "NULL".to_owned();
    }
    let text = value.to_string();
    let number = match text.as_str() {
        "true" => Some(1.0),
        "false" => Some(0.0),
        _ => text.parse::<f64>().ok().filter(|number| number.is_finite()),
    };
    match (kind, number) {
        ('T', _) if text.is_empty() => "(empty)".to_owned(),
        ('R', Some(number)) => format!("{:.3}", number + 0.0),
        ('I', Some(number)) if text.parse::<i128>().is_err() => format!("{:.0}", number.trunc() + 0.0),
        _ => text,
    }
}

fn check_rows(connection: &Connection, record: &Record<'_>, kinds: &str, order: &[&str]) -> Result<()> {
    let mut statement = connection.prepare(&record.sql)?;
    let columns = statement.columns().len();
    ensure!(columns == kinds.len(), "expected {} columns, got {columns}", kinds.len());
    let read =
        |row: &bvdb::Row<'_>| Ok(row.values().zip(kinds.chars()).map(|(value, kind)| render(value, kind)).collect());
    let mut rows: Vec<Vec<String>> = statement.query_map((), read)?.collect::<bvdb::Result<_>>()?;
    if order == ["rowsort"] {
        rows.sort();
    }
    let mut values = rows.concat();
    if order == ["valuesort"] {
        values.sort();
    }
    let shown = |values: &[&str]| values.chunks(columns.max(1)).map(|row| row.join("\t") + "\n").collect::<String>();
    let values: Vec<_> = values.iter().map(String::as_str).collect();
    ensure!(values == record.expected, "expected\n{}got\n{}", shown(&record.expected), shown(&values));
    Ok(())
}

fn check_pages(connection: &Connection, sql: &str, most_percent: f64) -> Result<()> {
    let plan = crate::support::rows(connection, &format!("EXPLAIN ANALYZE {sql}"))?;
    let read: u32 = plan.last().and_then(|line| line.strip_prefix("pages read: ")).context("no page count")?.parse()?;
    let all: u32 = connection.query_row("PRAGMA page_count", (), |row| row.get(0))?;
    let is_within = read > 0 && f64::from(read) * 100.0 < most_percent * f64::from(all);
    ensure!(is_within, "read {read} of {all} pages, expected under {most_percent}%\n{}", plan.join("\n"));
    Ok(())
}

fn check_error(connection: &Connection, sql: &str, pattern: &str) -> Result<()> {
    let Err(error) = connection.execute_batch(sql) else { bail!("expected an error") };
    let pattern = RegexBuilder::new(pattern).case_insensitive(true).build()?;
    ensure!(pattern.is_match(&error.to_string()), "expected an error that matches {pattern}, got: {error}");
    Ok(())
}

fn check(connection: &Connection, record: &Record<'_>) -> Result<()> {
    match &record.head[..] {
        ["statement", "ok"] => connection.execute_batch(&record.sql)?,
        ["statement", "error", pattern @ ..] => check_error(connection, &record.sql, &pattern.join(" "))?,
        ["query", kinds, order @ ..] if matches!(order, [] | ["nosort" | "rowsort" | "valuesort"]) => {
            check_rows(connection, record, kinds, order)?;
        }
        _ => bail!("unknown kind of record"),
    }
    record.most_pages_percent.map_or(Ok(()), |percent| check_pages(connection, &record.sql, percent))
}

/// A message for each record that fails.
fn run_script(path: &Path) -> Result<Vec<String>> {
    let folder = tempfile::tempdir()?;
    let here = path.parent().context("a script has a folder")?;
    let text = std::fs::read_to_string(path)?;
    let text = text.replace("${TMP}", &folder.path().to_string_lossy()).replace("${HERE}", &here.to_string_lossy());
    let mut failures = Vec::new();
    for sitting in read_records(&text)?.split(|record| record.head == ["reopen"]) {
        let connection = Connection::open(folder.path().join("test.bvdb"))?;
        for record in sitting {
            if let Err(error) = check(&connection, record) {
                failures.push(format!("{}:{}: {}\n{error}", path.display(), record.line, record.sql));
            }
        }
    }
    Ok(failures)
}

#[test]
fn every_script_passes() {
    let filter = std::env::var("BVDB_SLT").unwrap_or_default();
    let mut scripts: Vec<PathBuf> = files_under(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/sql"), "slt");
    scripts.retain(|path| path.to_string_lossy().contains(&filter));
    assert!(!scripts.is_empty(), "no script's path holds {filter:?}");
    let (waiting, failures) = (Mutex::new(scripts.iter()), Mutex::new(Vec::new()));
    let take = || waiting.lock().unwrap().next();
    std::thread::scope(|scope| {
        for _ in 0..std::thread::available_parallelism().map_or(1, usize::from) {
            scope.spawn(|| {
                for path in std::iter::from_fn(take) {
                    let outcome =
                        std::panic::catch_unwind(|| run_script(path)).unwrap_or_else(|_| bail!("it panicked"));
                    let found = outcome.unwrap_or_else(|error| vec![format!("{}: {error}", path.display())]);
                    failures.lock().unwrap().extend(found);
                }
            });
        }
    });
    let failures = failures.into_inner().unwrap();
    assert!(failures.is_empty(), "{}\n\n{} records failed", failures.join("\n\n"), failures.len());
}
