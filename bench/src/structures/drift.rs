//! Whether a BV-tree stays tuned while its rows drift: the pages that a search reads, before and after `REINDEX`.

use anyhow::Result;
use fastrand::Rng;

use super::race::checked_pages;
use super::{Database, Settings, Sheet};
use crate::data::{Datum, Row, doubles, integers};
use crate::engine::System;

const PROBES: usize = 50;
const INSERT: &str = "INSERT INTO t VALUES ($1, ST_Point($2, $3), $1)";

/// A name, a condition, and its parameters.
type Search = (&'static str, &'static str, Vec<Row>);

pub fn run(settings: &Settings<'_>) -> Result<()> {
    let mut sheet = Sheet::new("Pages read under drift", settings.rows);
    let end = settings.rows as i64;
    let tenth = end / 10;
    let mut random = Rng::with_seed(1);
    let mut point = |id, corner: f64, side: f64| {
        let [x, y] = [random.f64(), random.f64()].map(|share| Datum::Double(corner + side * share));
        vec![Datum::Integer(id), x, y]
    };

    let rows: Vec<_> = (0..end).map(|id| point(id, 0.0, 1.0)).collect();
    let appended = events(settings, INSERT, &rows)?;
    compare(settings, &mut sheet, "appends", appended, &in_space_and_time(0.0, 0, end))?;

    let sliding = events(settings, &format!("{INSERT}; DELETE FROM t WHERE id = $1 - {tenth}"), &rows)?;
    compare(settings, &mut sheet, "sliding window", sliding, &in_space_and_time(0.0, end - tenth, end))?;

    let moving = |id| if id < end / 2 { point(id, 0.0, 0.01) } else { point(id, 40.0, 1.0) };
    let moved = events(settings, INSERT, &(0..end).map(moving).collect::<Vec<_>>())?;
    compare(settings, &mut sheet, "another region", moved, &in_space_and_time(40.0, end / 2, end))?;

    new_prefix(settings, &mut sheet)?;
    sheet.print();
    Ok(())
}

/// Points whose time is their id.
fn events(settings: &Settings<'_>, script: &str, rows: &[Row]) -> Result<Database> {
    let mut database = Database::new(settings, System::Bvdb, "bvtree")?;
    database.execute("CREATE TABLE t (id INTEGER PRIMARY KEY, geom POINT, moment INTEGER)")?;
    database.execute("CREATE INDEX i ON t USING bvtree (geom, moment)")?;
    database.write(script, rows)?;
    Ok(database)
}

/// Each selects a thousandth of the rows in a unit square and a span of time.
fn in_space_and_time(corner: f64, since: i64, until: i64) -> [Search; 3] {
    let mut random = Rng::with_seed(2);
    let mut window = |side: f64| {
        let [x, y] = [random.f64(), random.f64()].map(|share| corner + share * (1.0 - side));
        doubles([x, y, x + side, y + side])
    };
    let mut random = Rng::with_seed(3);
    let mut period = |parts: i64| {
        let length = (until - since) / parts;
        let start = random.i64(since..until - length);
        integers([start, start + length])
    };

    let both = "geom && ST_MakeEnvelope($1, $2, $3, $4) AND moment BETWEEN $5 AND $6";
    [
        ("window", "geom && ST_MakeEnvelope($1, $2, $3, $4)", (0..PROBES).map(|_| window(0.0316)).collect()),
        ("time", "moment BETWEEN $1 AND $2", (0..PROBES).map(|_| period(1000)).collect()),
        ("both", both, (0..PROBES).map(|_| [window(0.1), period(10)].concat()).collect()),
    ]
}

/// The second half of the rows have a prefix that the first half never had.
fn new_prefix(settings: &Settings<'_>, sheet: &mut Sheet) -> Result<()> {
    let mut random = Rng::with_seed(1);
    let end = settings.rows as i64;
    let row = |id| {
        let prefix = if id < end / 2 { "invoice-2030" } else { "receipt-2031" };
        let code = Datum::Text(format!("{prefix}-{:08}", random.u32(..100_000_000)).into());
        vec![Datum::Integer(id), code, Datum::Integer(random.i64(0..end))]
    };
    let rows: Vec<_> = (0..end).map(row).collect();

    let mut database = Database::new(settings, System::Bvdb, "bvtree")?;
    database.execute("CREATE TABLE t (id INTEGER PRIMARY KEY, code TEXT, n INTEGER)")?;
    database.execute("CREATE INDEX i ON t USING bvtree (code, n)")?;
    database.write("INSERT INTO t VALUES ($1, $2, $3)", &rows)?;

    let latest = |column: usize| rows.iter().rev().take(PROBES).map(|row| vec![row[column].clone()]).collect();
    let searches = [("text", "code = $1", latest(1)), ("number", "n = $1", latest(2))];
    compare(settings, sheet, "new prefix", database, &searches)
}

fn compare(
    settings: &Settings<'_>,
    sheet: &mut Sheet,
    drift: &str,
    mut database: Database,
    searches: &[Search],
) -> Result<()> {
    let mut scanner = database.scanner(settings)?;
    let mut measure = |database: &mut Database| -> Result<Vec<f64>> {
        let mut pages = Vec::new();
        for (_, condition, parameters) in searches {
            let query = format!("SELECT id FROM t WHERE {condition}");
            pages.push(checked_pages(sheet, drift, parameters, [database, &mut scanner], &query)?);
        }
        Ok(pages)
    };
    let drifted = measure(&mut database)?;
    database.execute("REINDEX INDEX i")?;
    let rebuilt = measure(&mut database)?;

    for (at, (name, ..)) in searches.iter().enumerate() {
        let label = format!("{drift}, {name}");
        sheet.text(&label, "as grown", format!("{:.0}", drifted[at]));
        sheet.text(&label, "after REINDEX", format!("{:.0}", rebuilt[at]));
        sheet.text(&label, "ratio", format!("{:.2}", drifted[at] / rebuilt[at]));
    }
    Ok(())
}
