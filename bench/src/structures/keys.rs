//! The HB+-tree beside bvdb's B+-tree and SQLite's, on text keys.

use anyhow::Result;
use fastrand::Rng;

use super::race::race;
use super::{Database, Settings, Sheet};
use crate::data::Datum;
use crate::engine::System;
use crate::measure::Unit;

const QUERIES: usize = 50_000;
const TABLE: &str = "CREATE TABLE t (id INTEGER PRIMARY KEY, key TEXT)";
const INSERT: &str = "INSERT INTO t VALUES ($1, $2)";

pub fn run(settings: &Settings<'_>) -> Result<()> {
    measure(settings, "Keys of 16 hexadecimal digits", "")?;
    measure(settings, "Keys of 45 bytes, with 29 in common", "https://example.org/accounts/")
}

fn measure(settings: &Settings<'_>, title: &str, prefix: &str) -> Result<()> {
    let mut sheet = Sheet::new(title, settings.rows);
    let mut random = Rng::with_seed(1);
    let key = |number: u64| Datum::Text(format!("{prefix}{number:016x}").into());
    let rows: Vec<_> = (0..settings.rows as i64).map(|id| vec![Datum::Integer(id), key(random.u64(..))]).collect();

    let contenders = [
        (System::Bvdb, "hash", "CREATE INDEX i ON t USING hash (key)"),
        (System::Bvdb, "btree", "CREATE INDEX i ON t USING btree (key)"),
        (System::Sqlite, "SQLite", "CREATE INDEX i ON t (key)"),
    ];
    let mut databases = Vec::new();
    for (system, name, index) in contenders {
        let mut database = Database::new(settings, system, name)?;
        database.execute(TABLE)?;
        database.write(INSERT, &rows)?;
        database.build(&mut sheet, index)?;
        databases.push(database);

        let mut growing = Database::new(settings, system, name)?;
        growing.execute(&format!("{TABLE}; {index}"))?;
        let seconds = growing.write(INSERT, &rows[..rows.len() / 5])?;
        sheet.figure("insert, per row, of the first fifth", name, Unit::Seconds, seconds);
    }

    let present: Vec<_> = (0..QUERIES).map(|_| rows[random.usize(..rows.len())][1..].to_vec()).collect();
    let absent: Vec<_> = (0..QUERIES).map(|_| vec![key(random.u64(..))]).collect();
    for (work, keys) in [("exact match", present), ("absent key", absent)] {
        race(&mut sheet, work, &keys, &mut databases, |_| "SELECT id FROM t WHERE key = $1".into())?;
    }

    let width = u64::MAX / rows.len() as u64 * 100;
    let lows = (0..QUERIES / 10).map(|_| random.u64(..u64::MAX - width));
    let ranges: Vec<_> = lows.map(|low| vec![key(low), key(low + width)]).collect();
    race(&mut sheet, "range", &ranges, &mut databases, |_| "SELECT id FROM t WHERE key BETWEEN $1 AND $2".into())?;
    sheet.print();
    Ok(())
}
