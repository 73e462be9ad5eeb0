//! The BV-tree's own claim: height and occupancy hold for any data. Points go in one by one, beside SQLite's R*Tree.

use std::path::Path;
use std::time::Instant;

use anyhow::{Context, Result};
use fastrand::Rng;

use crate::engine::{System, open_sqlite};
use crate::measure::{Record, Unit};

type Point = [f64; 2];
type Figures = Vec<(&'static str, Unit, f64)>;

const PROBES: usize = 1000;
const KINDS: [&str; 5] = ["uniform", "sorted", "diagonal", "skewed", "90% deleted"];

fn point(kind: &str, id: usize, rows: usize, random: &mut Rng) -> Point {
    match kind {
        "sorted" => [id as f64 * 1000.0 / rows as f64, random.f64() * 1000.0],
        "diagonal" => [id as f64 * 1000.0 / rows as f64; 2],
        "skewed" => [0, 1].map(|_| (random.f64() * 60.0 - 30.0).exp2()),
        _ => [0, 1].map(|_| random.f64() * 1000.0),
    }
}

pub fn run(folder: &Path, rows: usize) -> Result<Vec<Record>> {
    let mut records = Vec::new();
    for kind in KINDS {
        eprintln!("hostile, {rows} rows: {kind}");
        let (folder, mut random) = (tempfile::tempdir_in(folder)?, Rng::with_seed(1));
        let points: Vec<_> = (0..rows).map(|id| point(kind, id, rows, &mut random)).collect();
        let deleted = if kind == "90% deleted" { "id % 10 <> 0" } else { "false" };
        let bvdb = (System::Bvdb, measure_bvdb(folder.path(), &points, deleted)?);
        for (system, figures) in [bvdb, (System::Sqlite, measure_sqlite(folder.path(), &points, deleted)?)] {
            records.extend(figures.into_iter().map(|(work, unit, median)| {
                let (suite, work, version, variant) = ("hostile".into(), work.into(), String::new(), kind.into());
                Record { suite, rows, work, system, version, variant, unit, median, spread: None }
            }));
        }
    }
    Ok(records)
}

fn time_inserts(points: &[Point], mut insert: impl FnMut(i64, Point) -> Result<()>) -> Result<Figures> {
    let mut seconds = Vec::with_capacity(points.len());
    for (id, point) in (0..).zip(points) {
        let started = Instant::now();
        insert(id, *point)?;
        seconds.push(started.elapsed().as_secs_f64());
    }
    seconds.sort_by(f64::total_cmp);
    Ok(vec![
        ("mean insert", Unit::Seconds, seconds.iter().sum::<f64>() / seconds.len() as f64),
        ("99.9th percentile", Unit::Seconds, seconds[seconds.len() * 999 / 1000]),
        ("worst insert", Unit::Seconds, seconds[seconds.len() - 1]),
    ])
}

/// Points that are never among the deleted.
fn probes(points: &[Point]) -> impl Iterator<Item = Point> {
    (0..PROBES).map(|probe| points[probe * points.len() / PROBES / 10 * 10])
}

fn numbers<const N: usize>(figures: [(&'static str, f64); N]) -> impl Iterator<Item = (&'static str, Unit, f64)> {
    figures.into_iter().map(|(name, figure)| (name, Unit::Number, figure))
}

fn measure_bvdb(folder: &Path, points: &[Point], deleted: &str) -> Result<Figures> {
    let connection = bvdb::Connection::open(folder.join("data.bvdb"))?;
    connection.execute_batch("CREATE TABLE t (id INTEGER, geom POINT) CLUSTER BY (geom); BEGIN")?;
    let mut insert = connection.prepare("INSERT INTO t VALUES (?, ST_Point(?, ?))")?;
    let mut figures = time_inserts(points, |id, [x, y]| Ok(insert.execute((id, x, y)).map(drop)?))?;
    connection.execute_batch(&format!("DELETE FROM t WHERE {deleted}; COMMIT; PRAGMA integrity_check"))?;
    let mut explain = connection.prepare("EXPLAIN ANALYZE SELECT id FROM t WHERE geom = ST_Point(?, ?)")?;
    let mut pages = 0.0;
    for probe in probes(points) {
        let last: String = explain.query_map(probe, |row| row.get(0))?.last().context("no plan")??;
        pages += last.trim_start_matches("pages read: ").parse::<f64>()? / PROBES as f64;
    }
    let statistic = |name: &str| {
        connection.query_row(&format!("SELECT {name}::DOUBLE FROM bvdb_indexes"), (), |row| row.get::<_, f64>(0))
    };
    figures.extend(numbers([
        ("height", statistic("height")?),
        ("least fill", statistic("min_fill")?),
        ("mean fill", statistic("avg_fill")?),
        ("pages per exact match", pages),
        ("guards", statistic("guards")?),
    ]));
    Ok(figures)
}

/// SQLite reports none of this, so its nodes are read: two bytes of depth (in the root), two of count, then the cells.
fn measure_sqlite(folder: &Path, points: &[Point], deleted: &str) -> Result<Figures> {
    const CELL_BYTES: usize = 24;
    let connection = open_sqlite(&folder.join("data.sqlite"))?;
    connection.execute_batch("CREATE VIRTUAL TABLE r USING rtree (id, x0, x1, y0, y1); BEGIN")?;
    let mut insert = connection.prepare("INSERT INTO r VALUES (?1, ?2, ?2, ?3, ?3)")?;
    let mut figures = time_inserts(points, |id, [x, y]| Ok(insert.execute((id, x, y)).map(drop)?))?;
    connection.execute_batch(&format!("DELETE FROM r WHERE {deleted}; COMMIT"))?;
    let mut select = connection.prepare("SELECT nodeno, data FROM r_node")?;
    let nodes = select
        .query_map((), |row| Ok((row.get(0)?, row.get(1)?)))?
        .collect::<Result<std::collections::HashMap<i64, Vec<u8>>, _>>()?;
    let count = |node: &[u8]| usize::from(u16::from_be_bytes([node[2], node[3]]));
    let fills: Vec<_> = nodes
        .iter()
        .filter(|(number, _)| **number != 1)
        .map(|(_, node)| count(node) as f64 / (node.len() / CELL_BYTES) as f64)
        .collect();
    let depth = nodes[&1][1];
    let mut visited = 0.0;
    for [x, y] in probes(points) {
        let mut pending = vec![(1, depth)];
        while let Some((number, depth)) = pending.pop() {
            visited += 1.0 / PROBES as f64;
            for cell in nodes[&number][4..].chunks(CELL_BYTES).take(if depth == 0 { 0 } else { count(&nodes[&number]) })
            {
                let side = |at: usize| f64::from(f32::from_be_bytes([0, 1, 2, 3].map(|byte| cell[8 + 4 * at + byte])));
                if (side(0)..=side(1)).contains(&x) && (side(2)..=side(3)).contains(&y) {
                    pending.push((i64::from_be_bytes(cell[..8].try_into()?), depth - 1));
                }
            }
        }
    }
    figures.extend(numbers([
        ("height", f64::from(depth) + 1.0),
        ("least fill", fills.iter().copied().fold(1.0, f64::min)),
        ("mean fill", fills.iter().sum::<f64>() / fills.len() as f64),
        ("pages per exact match", visited),
    ]));
    Ok(figures)
}
