//! The UB-tree and the hB-tree beside the BV-tree and SQLite's R*Tree, on points and on four integers.

use anyhow::Result;
use fastrand::Rng;

use super::race::race;
use super::{Database, METHODS, Settings, Sheet};
use crate::data::{Datum, Row, doubles, integers};
use crate::engine::System;
use crate::measure::Unit;

const QUERIES: usize = 10_000;

/// How one system holds the rows.
struct Schema<'a> {
    table: &'a str,
    insert: &'a str,
    /// Makes the index, and fills it from the table.
    index: &'a str,
    /// Adds a row to the index, where the system does not.
    insert_into_index: &'a str,
}

pub fn run(settings: &Settings<'_>) -> Result<()> {
    points(settings)?;
    four_integers(settings)
}

fn points(settings: &Settings<'_>) -> Result<()> {
    let mut random = Rng::with_seed(1);
    let point = |id| vec![Datum::Integer(id), Datum::Double(random.f64()), Datum::Double(random.f64())];
    let rows: Vec<_> = (0..settings.rows as i64).map(point).collect();

    let bvdb = Schema {
        table: "CREATE TABLE t (id INTEGER PRIMARY KEY, geom POINT)",
        insert: "INSERT INTO t VALUES ($1, ST_Point($2, $3))",
        index: "CREATE INDEX i ON t USING {method} (geom)",
        insert_into_index: "",
    };
    let sqlite = Schema {
        table: "CREATE TABLE t (id INTEGER PRIMARY KEY, x DOUBLE, y DOUBLE)",
        insert: "INSERT INTO t VALUES ($1, $2, $3)",
        index: "CREATE VIRTUAL TABLE r USING rtree (id, x0, x1, y0, y1); INSERT INTO r SELECT id, x, x, y, y FROM t",
        insert_into_index: "; INSERT INTO r VALUES ($1, $2, $2, $3, $3)",
    };
    let mut sheet = Sheet::new("Uniform points", rows.len());
    let mut databases = load(settings, &mut sheet, &rows, &bvdb, &sqlite)?;

    for (found, count) in [(100, QUERIES), (10_000, 100)] {
        let side = (f64::from(found) / rows.len() as f64).sqrt();
        let window = |_| {
            let [x, y] = [random.f64(), random.f64()].map(|share| share * (1.0 - side));
            doubles([x, y, x + side, y + side])
        };
        let windows: Vec<_> = (0..count).map(window).collect();
        race(&mut sheet, &format!("window of {found} rows"), &windows, &mut databases, |it| match it.system {
            System::Bvdb => "SELECT id FROM t WHERE geom && ST_MakeEnvelope($1, $2, $3, $4)".into(),
            // The R*Tree rounds to 32 bits, so the table decides for the boxes on the window's edge.
            _ => "SELECT id FROM r WHERE x1 >= $1 AND x0 <= $3 AND y1 >= $2 AND y0 <= $4
                  AND (x0 >= $1 AND x1 <= $3 AND y0 >= $2 AND y1 <= $4 OR EXISTS
                    (SELECT 1 FROM t WHERE t.id = r.id AND x BETWEEN $1 AND $3 AND y BETWEEN $2 AND $4))"
                .into(),
        })?;
    }
    sheet.print();
    Ok(())
}

/// Each value occurs about 100 times.
fn four_integers(settings: &Settings<'_>) -> Result<()> {
    let mut random = Rng::with_seed(1);
    let values = settings.rows as i64 / 100;
    let mut any = || random.i64(0..values);
    let rows: Vec<_> = (0..settings.rows as i64).map(|id| integers([id, any(), any(), any(), any()])).collect();

    let bvdb = Schema {
        table: "CREATE TABLE t (id INTEGER PRIMARY KEY, a INTEGER, b INTEGER, c INTEGER, d INTEGER)",
        insert: "INSERT INTO t VALUES ($1, $2, $3, $4, $5)",
        index: "CREATE INDEX i ON t USING {method} (a, b, c, d)",
        insert_into_index: "",
    };
    let sqlite = Schema {
        index: "CREATE VIRTUAL TABLE r USING rtree_i32 (id, a0, a1, b0, b1, c0, c1, d0, d1);
                INSERT INTO r SELECT id, a, a, b, b, c, c, d, d FROM t",
        insert_into_index: "; INSERT INTO r VALUES ($1, $2, $2, $3, $3, $4, $4, $5, $5)",
        ..bvdb
    };
    let mut sheet = Sheet::new("Four integers", rows.len());
    let mut databases = load(settings, &mut sheet, &rows, &bvdb, &sqlite)?;

    let works = [
        ("a = ?", "a", 1),
        ("d = ?", "d", 1),
        ("b = ? AND c = ?", "bc", 1),
        ("two 1% ranges", "ab", values / 100),
        ("four 10% ranges", "abcd", values / 10),
    ];
    for (work, columns, width) in works {
        let mut parameters = vec![Row::new(); QUERIES / 5];
        for row in &mut parameters {
            for _ in columns.chars() {
                let low = random.i64(0..=values - width);
                row.extend(integers([low, low + width - 1]));
            }
        }
        race(&mut sheet, work, &parameters, &mut databases, |it| select(it.system, columns, width))?;
    }
    sheet.print();
    Ok(())
}

fn select(system: System, columns: &str, width: i64) -> String {
    let condition = |(column, low): (char, usize)| match system {
        System::Bvdb if width == 1 => format!("{column} = ${low}"),
        System::Bvdb => format!("{column} BETWEEN ${low} AND ${}", low + 1),
        _ => format!("{column}1 >= ${low} AND {column}0 <= ${}", low + 1),
    };
    let conditions: Vec<_> = columns.chars().zip((1..).step_by(2)).map(condition).collect();
    let table = if system == System::Bvdb { "t" } else { "r" };
    format!("SELECT id FROM {table} WHERE {}", conditions.join(" AND "))
}

fn load(
    settings: &Settings<'_>,
    sheet: &mut Sheet,
    rows: &[Row],
    bvdb: &Schema<'_>,
    sqlite: &Schema<'_>,
) -> Result<Vec<Database>> {
    let mut contenders = METHODS.map(|method| (System::Bvdb, method, bvdb)).to_vec();
    contenders.push((System::Sqlite, "SQLite R*Tree", sqlite));

    let mut databases = Vec::new();
    for (system, name, schema) in contenders {
        let index = schema.index.replace("{method}", name);
        let mut database = Database::new(settings, system, name)?;
        database.execute(schema.table)?;
        database.write(schema.insert, rows)?;
        database.build(sheet, &index)?;
        databases.push(database);

        let mut growing = Database::new(settings, system, name)?;
        growing.execute(&format!("{}; {index}", schema.table))?;
        let seconds = growing.write(&[schema.insert, schema.insert_into_index].concat(), &rows[..rows.len() / 5])?;
        sheet.figure("insert, per row, of the first fifth", name, Unit::Seconds, seconds);
    }
    Ok(databases)
}
