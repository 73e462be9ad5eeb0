//! Points with a primary key: uniform, clustered, and real places.

use std::path::Path;

use anyhow::Result;
use fastrand::Rng;
use rstar::RTree;

use super::work::*;
use super::{Bvdb, COMMITS, Contender, QUERIES, SLOW_INSERTS, Suite, Work, placeholders, variant};
use crate::data::{Dataset, Datum, Row, doubles, integers};
use crate::engine::System;

pub fn uniform(folder: &Path, rows: usize) -> Result<Suite> {
    generated(folder, rows, |random| [random.f64() * 360.0 - 180.0, random.f64() * 180.0 - 90.0])
}

/// A thousand round clusters, from a thousandth of a degree across to ten degrees.
pub fn clustered(folder: &Path, rows: usize) -> Result<Suite> {
    let mut random = Rng::with_seed(2);
    let clusters: Vec<_> = (0..1000)
        .map(|_| [random.f64() * 320.0 - 160.0, random.f64() * 140.0 - 70.0, 10f64.powf(random.f64() * 4.0 - 3.5)])
        .collect();
    generated(folder, rows, |random| {
        let [x, y, deviation] = clusters[random.usize(..clusters.len())];
        let (radius, angle) =
            (deviation * (-2.0 * (1.0 - random.f64()).ln()).sqrt(), random.f64() * std::f64::consts::TAU);
        [x + radius * angle.cos(), y + radius * angle.sin()]
    })
}

fn generated(folder: &Path, rows: usize, point: impl Fn(&mut Rng) -> [f64; 2]) -> Result<Suite> {
    let mut random = Rng::with_seed(1);
    let rows = (1..=rows as i64).map(|id| [integers([id]), doubles(point(&mut random))].concat()).collect();
    Ok(suite(Dataset::write(folder, &["id", "lon", "lat"], rows)?, &[]))
}

pub fn places(folder: &Path, data: &Path) -> Result<Suite> {
    Ok(suite(
        Dataset::read(folder, data, "places.csv")?,
        &[("name", "TEXT"), ("country", "TEXT"), ("population", "BIGINT")],
    ))
}

fn position(row: &Row) -> [f64; 2] {
    [row[row.len() - 2].as_f64(), row[row.len() - 1].as_f64()]
}

/// Queries go where the data is, and each is sized to its answer.
fn works(rows: &[Row]) -> Vec<Work> {
    let tree = RTree::bulk_load(rows.iter().map(position).collect());
    let reach = |[x, y]: [f64; 2], rank| {
        tree.nearest_neighbor_iter_with_distance_2([x, y]).nth(rank).map_or(0.0, |(_, square)| square.sqrt())
    };
    let mut random = Rng::with_seed(3);
    let mut any_row = move || &rows[random.usize(..rows.len())];
    let square = |[x, y]: [f64; 2], half: f64| doubles([x - half, y - half, x + half, y + half]);
    let sample: Vec<_> = (0..10_000).map(|_| position(any_row())).collect();
    // The third number is a gift to the peers that cannot search by distance: a radius that just holds the answer.
    let targets = (0..QUERIES).map(|_| {
        let [x, y] = position(any_row());
        let target = [x + reach([x, y], 3) * 0.31, y + reach([x, y], 3) * 0.17];
        [target[0], target[1], reach(target, 9) * 1.25 + 1e-9]
    });
    let targets: Vec<_> = targets.collect();
    // Too small a window costs another search, but too large a one can hold a whole city.
    let mut radii: Vec<_> = targets.iter().map(|[_, _, radius]| *radius).collect();
    let first_radius = *radii.select_nth_unstable_by(QUERIES / 10, f64::total_cmp).1;
    vec![
        Work::new(WINDOW, QUERIES, |_| {
            // A square holds 4/pi of what the circle in it does.
            let centre = position(any_row());
            square(centre, reach(centre, 78) * 1.000_001)
        }),
        Work::new(EXACT, QUERIES, |_| doubles(position(any_row()))),
        Work::new(NEAREST, QUERIES, |number| doubles(targets[number])),
        Work::new(GROWING, QUERIES, |number| doubles([targets[number][0], targets[number][1], first_radius])),
        Work::new(COUNT, 1000, |_| {
            let [x, y] = position(any_row());
            let mut halves: Vec<_> =
                sample.iter().map(|other| (other[0] - x).abs().max((other[1] - y).abs())).collect();
            square([x, y], *halves.select_nth_unstable_by(sample.len() / 10, f64::total_cmp).1 * 1.000_001)
        }),
        Work::new(BY_KEY, QUERIES, |_| vec![any_row()[0].clone()]),
        Work::new(OPEN, 500, |_| vec![any_row()[0].clone()]),
        Work::new(COMMIT, COMMITS, |number| [&[Datum::Integer(100_000_000 + number as i64)], &any_row()[1..]].concat()),
    ]
}

fn suite(data: Dataset, others: &[(&str, &str)]) -> Suite {
    let declared: String = others.iter().map(|(name, kind)| format!("{name} {kind}, ")).collect();
    let named: String = others.iter().map(|(name, _)| format!("{name}, ")).collect();
    let (count, x, y) = (others.len() + 3, format!("${}", others.len() + 2), format!("${}", others.len() + 3));
    let select = format!("id, {named}ST_Point(lon, lat)");
    let values = format!("{}, ST_Point({x}, {y})", placeholders(count - 2));
    let insert = format!("INSERT INTO t VALUES ({values})");
    let geometry_queries = |contender: Contender| {
        contender
            .query(
                WINDOW,
                "SELECT id, ST_X(geom), ST_Y(geom) FROM t WHERE ST_Intersects(geom, ST_MakeEnvelope($1, $2, $3, $4))",
            )
            .query(COUNT, "SELECT count(*) FROM t WHERE ST_Intersects(geom, ST_MakeEnvelope($1, $2, $3, $4))")
            .query(BY_KEY, "SELECT ST_X(geom), ST_Y(geom) FROM t WHERE id = $1")
    };
    // A tie-breaker would keep PostgreSQL 15 from its index, so the ties are settled among a few more rows.
    let nearest_few = "SELECT id, geom, geom <-> ST_Point($1, $2) AS distance FROM t ORDER BY distance LIMIT 16";
    let postgis_queries = |contender: Contender| {
        geometry_queries(contender)
            .query(EXACT, "SELECT id FROM t WHERE geom && ST_Point($1, $2) AND geom = ST_Point($1, $2)")
            .query(
                NEAREST,
                &format!("SELECT id, ST_X(geom), ST_Y(geom) FROM ({nearest_few}) n ORDER BY distance, id LIMIT 10"),
            )
            .query(COMMIT, &insert)
    };
    let nearest = "SELECT id, ST_X(geom), ST_Y(geom) FROM t ORDER BY geom <-> ST_Point($1, $2), id LIMIT 10";
    let columns = format!("id INTEGER PRIMARY KEY, {declared}geom POINT");
    let mut contenders =
        Bvdb { columns: &columns, attributes: "geom", select: None, values: &values }.contenders(|contender| {
            geometry_queries(contender)
                .query(EXACT, "SELECT id FROM t WHERE geom = ST_Point($1, $2)")
                .query(NEAREST, nearest)
                .query(GROWING, nearest)
                .query(OPEN, "SELECT ST_X(geom), ST_Y(geom) FROM t WHERE id = $1")
                .query(COMMIT, &insert)
        });
    let flat_columns = format!("id INTEGER PRIMARY KEY, {declared}lon DOUBLE PRECISION, lat DOUBLE PRECISION");
    contenders.extend(sqlite(
        &flat_columns,
        &placeholders(count),
        &format!("INSERT INTO r VALUES ($1, {x}, {x}, {y}, {y})"),
    ));
    let flat_insert = format!("INSERT INTO t VALUES ({})", placeholders(count));
    let rstar = Contender::new(System::Rstar, "").insert_from_csv("points");
    let hilbert = "ST_Hilbert(lon, lat, {min_x: -180, min_y: -90, max_x: 180, max_y: 90}::BOX_2D)";
    let rtree = "CREATE INDEX i ON t USING rtree (geom)";
    let postgis_index = "CREATE INDEX ON t USING gist (geom); ALTER TABLE t ADD PRIMARY KEY (id)";
    contenders.extend([
        rstar.query(WINDOW, "points in window").query(EXACT, "points at").query(NEAREST, "ten nearest"),
        geometry_queries(
            Contender::duckdb(variant::DUCKDB_RTREE, &format!("SELECT {select} AS geom FROM csv"))
                .sql(rtree)
                .sql("CHECKPOINT"),
        )
        .query(COMMIT, &insert),
        flat_queries(Contender::duckdb("Hilbert order", &format!("SELECT * FROM csv ORDER BY {hilbert}")))
            .query(COMMIT, &flat_insert),
        Contender::new(System::Duckdb, "R-tree, row by row")
            .sql(&format!("CREATE TABLE t (id BIGINT, {declared}geom GEOMETRY); {rtree}"))
            .insert_singly(&insert, SLOW_INSERTS),
        postgis_queries(Contender::postgis(
            "GiST",
            &flat_columns.replace(" PRIMARY KEY", ""),
            &format!("SELECT {select} AS geom FROM csv ORDER BY geom"),
            postgis_index,
        )),
        Contender::new(System::Postgis, "GiST, row by row")
            .sql(&format!("CREATE TABLE t (id BIGINT, {declared}geom GEOMETRY); {postgis_index}"))
            .insert_singly(&insert, SLOW_INSERTS),
        flat_queries(Contender::new(System::Sedonadb, "in memory").sql("CREATE TABLE t AS SELECT * FROM '{csv}'")),
    ]);
    Suite { works: works(&data.rows), data, contenders }
}

const NEAREST_FIRST: &str = "ORDER BY (lon - $1) * (lon - $1) + (lat - $2) * (lat - $2), t.id LIMIT 10";

/// For a table with the coordinates as two columns.
fn flat_queries(contender: Contender) -> Contender {
    let inside = "lon BETWEEN $1 AND $3 AND lat BETWEEN $2 AND $4";
    contender
        .query(WINDOW, &format!("SELECT id, lon, lat FROM t WHERE {inside}"))
        .query(COUNT, &format!("SELECT count(*) FROM t WHERE {inside}"))
        .query(EXACT, "SELECT id FROM t WHERE lon = $1 AND lat = $2")
        .query(BY_KEY, "SELECT lon, lat FROM t WHERE id = $1")
        .query(NEAREST, &format!("SELECT id, lon, lat FROM t WHERE lon BETWEEN $1 - $3 AND $1 + $3 AND lat BETWEEN $2 - $3 AND $2 + $3 {NEAREST_FIRST}"))
}

/// The R*Tree rounds to 32 bits, so its candidates are checked against the table.
fn sqlite(columns: &str, values: &str, insert_box: &str) -> [Contender; 3] {
    let create = "CREATE VIRTUAL TABLE r USING rtree (id, x0, x1, y0, y1)";
    let (join, meets) = ("r CROSS JOIN t ON t.id = r.id", "x1 >= $1 AND x0 <= $3 AND y1 >= $2 AND y0 <= $4");
    let inside = "lon BETWEEN $1 AND $3 AND lat BETWEEN $2 AND $4";
    let surely_inside = "x0 >= $1 AND x1 <= $3 AND y0 >= $2 AND y1 <= $4";
    let around = format!(
        "SELECT t.id, lon, lat FROM {join} WHERE x1 >= $1 - $3 AND x0 <= $1 + $3 AND y1 >= $2 - $3 AND y0 <= $2 + $3"
    );
    let in_circle = "(lon - $1) * (lon - $1) + (lat - $2) * (lat - $2) <= $3 * $3";
    let insert = format!("INSERT INTO t VALUES ({values}); {insert_box}");
    [
        Contender::sqlite(variant::RTREE, columns, values, &format!("{create}; INSERT INTO r SELECT id, lon, lon, lat, lat FROM t"))
            .query(WINDOW, &format!("SELECT t.id, lon, lat FROM {join} WHERE {meets} AND {inside}"))
            .query(EXACT, &format!("SELECT t.id FROM {join} WHERE x1 >= $1 AND x0 <= $1 AND y1 >= $2 AND y0 <= $2 AND lon = $1 AND lat = $2"))
            .query(NEAREST, &format!("{around} {NEAREST_FIRST}"))
            .query(GROWING, &format!("{around} AND {in_circle} {NEAREST_FIRST}"))
            .query(COUNT, &format!("SELECT count(*) FROM r WHERE {meets} AND ({surely_inside} OR (SELECT {inside} FROM t WHERE t.id = r.id))"))
            .query(BY_KEY, "SELECT lon, lat FROM t WHERE id = $1")
            .query(OPEN, "SELECT lon, lat FROM t WHERE id = $1")
            .query(COMMIT, &format!("BEGIN; {insert}; COMMIT")),
        Contender::new(System::Sqlite, variant::RTREE_SINGLY)
            .sql(&format!("CREATE TABLE t ({columns}); {create}"))
            .insert_singly(&insert, usize::MAX)
            .untimed("PRAGMA wal_checkpoint(TRUNCATE)"),
        flat_queries(Contender::sqlite("B-tree on (x, y)", columns, values, "CREATE INDEX i ON t (lon, lat)")),
    ]
}
