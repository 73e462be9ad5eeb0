use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use bvdb::{Connection, ErrorKind};

use super::{numbers, rows};
use crate::support::one;

const ENDLESS: &str = "generate_series(1, 9223372036854775806) AS endless(n)";

#[test]
fn the_first_row_does_not_wait_for_the_last() {
    let connection = numbers(100);
    for sql in [
        format!("SELECT n FROM {ENDLESS} WHERE n % 2 = 1"),
        format!("SELECT DISTINCT n FROM {ENDLESS}"),
        format!("SELECT n FROM {ENDLESS} LEFT JOIN t ON t.k = n"),
        format!("SELECT n FROM {ENDLESS} UNION ALL SELECT 0"),
        "WITH RECURSIVE r(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM r) SELECT n FROM r".to_owned(),
    ] {
        assert_eq!(one::<i64>(&connection, &sql), 1, "{sql}");
    }
}

#[test]
fn a_limit_stops_the_scan() {
    let connection = numbers(30_000);
    let pages = |sql: &str| {
        let plan = rows(&connection, &format!("EXPLAIN ANALYZE {sql}"));
        plan.last().unwrap().strip_prefix("pages read: ").unwrap().parse::<u32>().unwrap()
    };
    let all = pages("SELECT name FROM t");
    assert!(pages("SELECT name FROM t WHERE id % 5 = 0 LIMIT 3") * 20 < all);
    assert!(pages("SELECT EXISTS (SELECT 1 FROM t WHERE length(name) > 0)") * 20 < all);
}

#[test]
fn explain_analyze_shows_the_rows_of_each_operator() {
    let plan = rows(&numbers(100), "EXPLAIN ANALYZE SELECT k FROM t WHERE id % 4 = 0 ORDER BY name LIMIT 7");
    let counts: Vec<_> =
        plan.iter().filter_map(|line| line.rsplit_once("(rows: ")?.1.split_once(',')).map(|(rows, _)| rows).collect();
    assert!(counts.starts_with(&["7"]) && counts.ends_with(&["25", "100"]), "{plan:#?}");
}

fn assert_interruptible(connection: &Connection, sql: &str) {
    let (handle, has_ended) = (connection.interrupt_handle(), AtomicBool::new(false));
    let outcome = std::thread::scope(|scope| {
        scope.spawn(|| {
            while !has_ended.load(Ordering::Relaxed) {
                std::thread::sleep(Duration::from_millis(30));
                handle.interrupt();
            }
        });
        let outcome = connection.execute_batch(sql);
        has_ended.store(true, Ordering::Relaxed);
        outcome
    });
    assert_eq!(outcome.map_err(|error| error.kind()), Err(ErrorKind::Interrupted), "{sql}");
}

#[test]
fn a_statement_that_would_never_end_can_be_interrupted() {
    let connection = numbers(2_000);
    for sql in [
        format!("SELECT n FROM {ENDLESS}"),
        format!("SELECT n FROM {ENDLESS} WHERE n < 0"),
        format!("SELECT n FROM {ENDLESS} OFFSET 9223372036854775000"),
        format!("SELECT n FROM {ENDLESS} ORDER BY n DESC LIMIT 1"),
        format!("SELECT n % 7, count(*) FROM {ENDLESS} GROUP BY 1"),
        format!("SELECT DISTINCT n % 2 FROM {ENDLESS}"),
        format!("SELECT id FROM t WHERE EXISTS (SELECT 1 FROM {ENDLESS} WHERE n + id < 0)"),
        "SELECT count(*) FROM t a, t b, t c, t d WHERE a.k + b.k + c.k + d.k < 0".to_owned(),
        "WITH RECURSIVE r(n) AS (SELECT 1 UNION ALL SELECT n FROM r) SELECT count(*) FROM r".to_owned(),
    ] {
        assert_interruptible(&connection, &sql);
    }
    assert_eq!(one::<i64>(&connection, "SELECT count(*) FROM t WHERE k >= 0"), 2_000);
}

#[test]
fn long_work_on_one_geometry_can_be_interrupted() {
    let connection = numbers(1);
    let spiral = "SELECT ST_Point(n * sin(n), n * cos(n)) AS geom FROM generate_series(1, 60000) AS n";
    let jitter = "SELECT ST_Point(sin(n * n), cos(1.7 * n * n)) AS geom FROM generate_series(1, 2500) AS n";
    let sliver = "'POLYGON((0 0, 80 60, 80 60.0000000001, 0 0))'::geometry";
    for sql in [
        format!("SELECT ST_ClusterKMeans(geom, 30000) OVER () FROM ({spiral}) AS t"),
        format!("SELECT ST_Buffer(ST_MakeLine(geom), 500, 200) FROM ({spiral}) AS t"),
        format!("SELECT ST_Node(ST_MakeLine(geom)) FROM ({jitter}) AS t"),
        format!("SELECT count(*) FROM h3_polygon_to_cells({sliver}, 15)"),
        "SELECT count(*) FROM ST_HexagonGrid(1e-9, ST_MakeEnvelope(0, 0, 1, 1))".to_owned(),
    ] {
        assert_interruptible(&connection, &sql);
    }
}
