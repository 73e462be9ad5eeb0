//! The CSB+-tree in ASOF joins and range joins, beside DuckDB and beside bvdb's plans that do without it.

use anyhow::Result;

use super::race::race;
use super::{Database, Settings, Sheet};
use crate::engine::System;

const WITHOUT: &str = "no CSB+-tree";

pub fn run(settings: &Settings<'_>) -> Result<()> {
    // Both tables are scattered. The modulus is prime, so no two times are equal and an ASOF join has one answer.
    let rows = settings.rows;
    let tables = format!(
        "CREATE TABLE a AS SELECT g % 1000 AS k, g * 618033989 % 1000000007 AS t, 0 AS low, 9 AS high
           FROM generate_series(1, {rows}) s(g);
         CREATE TABLE b AS SELECT g % 1000 AS k, g * 414213563 % 1000000007 AS t, g % 10 AS n
           FROM generate_series(1, {rows}) s(g)"
    );
    let mut databases = Vec::new();
    for (system, name) in [(System::Bvdb, "CSB+-tree"), (System::Bvdb, WITHOUT), (System::Duckdb, "DuckDB")] {
        let mut database = Database::new(settings, system, name)?;
        database.execute(&tables)?;
        databases.push(database);
    }
    let mut sheet = Sheet::new("Joins of two tables", rows);
    databases[0].plan = Some("using a CsbTree");

    // With no indexes, an ASOF join bisects.
    databases[1].execute("SET enable_indexes = false")?;
    databases[1].plan = Some("AsOfJoin on");
    for (work, condition) in [("ASOF", "a.t >= b.t"), ("ASOF, 1,000 keys", "a.k = b.k AND a.t >= b.t")] {
        let query = format!("SELECT count(*), sum(b.n) FROM a ASOF JOIN b ON {condition}");
        race(&mut sheet, work, &[Vec::new()], &mut databases, |_| query.clone())?;
    }

    // A second range, which is always true, makes a range join build a temporary BV-tree.
    databases[1].execute("RESET enable_indexes")?;
    databases[1].plan = Some("BvTreeScan");
    let width = 5_000_000_000 / rows;
    race(&mut sheet, "range that holds 5 rows", &[Vec::new()], &mut databases, |it| {
        let second_range = if it.name == WITHOUT { "AND b.n BETWEEN a.low AND a.high" } else { "" };
        format!("SELECT count(*), sum(b.n) FROM a JOIN b ON b.t BETWEEN a.t AND a.t + {width} {second_range}")
    })?;
    sheet.print();
    Ok(())
}
