//! The plans that must be chosen, for literals and for parameters alike.

use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};

use bvdb::{Connection, Params};

use super::{answer, database, plan, without_indexes};

const DATA: &str = "
    CREATE TABLE places (id INTEGER PRIMARY KEY, name TEXT, kind INTEGER, geom POINT) CLUSTER BY (geom);
    INSERT INTO places SELECT n, 'p' || n, n % 10, ST_Point(n % 120 / 2.0, n / 120 / 2.0) FROM generate_series(1, 12000) g(n);
    CREATE TABLE regions (id INTEGER PRIMARY KEY, geom GEOMETRY);
    INSERT INTO regions SELECT n, ST_Buffer(ST_Point(n % 8 * 7, n / 8 * 7), 2) FROM generate_series(1, 50) g(n);
    CREATE INDEX regions_geom ON regions (geom);
    CREATE TABLE trips (
        id INTEGER PRIMARY KEY, driver TEXT, fare INTEGER, tip INTEGER, seats INTEGER, note TEXT,
        departed TIMESTAMP, arrived TIMESTAMP, PERIOD FOR ride (departed, arrived));
    INSERT INTO trips
        SELECT n, 'd' || n % 400, n * 7 % 12000, n * 13 % 3000, n % 4, 'Note ' || n, at, at + INTERVAL '25 minutes'
        FROM (SELECT n, TIMESTAMP '2031-01-01' + n * INTERVAL '10 minutes' AS at FROM generate_series(1, 12000) g(n));
    CREATE INDEX trips_ride ON trips (ride) INCLUDE (seats);
    CREATE INDEX trips_fare ON trips (fare);
    CREATE INDEX trips_driver ON trips (driver, departed);
    CREATE INDEX trips_note ON trips (lower(note));
    CREATE TABLE readings (id INTEGER, a INTEGER, b DOUBLE, c TEXT, d DATE) CLUSTER BY (a, b, c, d);
    INSERT INTO readings SELECT id, fare, tip, driver, departed::date FROM trips;
    CREATE TABLE plain AS SELECT id, fare, tip, departed, arrived FROM trips WHERE id <= 6000;
    CREATE TABLE rent (flat INTEGER, price INTEGER, since DATE, until DATE, PERIOD FOR term (since, until),
        PRIMARY KEY (flat, term WITHOUT OVERLAPS)) WITH SYSTEM VERSIONING;
    CREATE VIEW takings AS SELECT driver, sum(fare) AS total FROM trips GROUP BY driver;
";

fn shared() -> MutexGuard<'static, Connection> {
    static CONNECTION: LazyLock<Mutex<Connection>> = LazyLock::new(|| Mutex::new(database(DATA)));
    CONNECTION.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Asserts that the plan has a line for each of `expected`, which starts with it once indentation is taken off.
#[track_caller]
fn assert_plan(sql: &str, expected: &[&str]) {
    let found = plan(&shared(), sql);
    let lines: Vec<_> = found.lines().map(str::trim_start).filter(|line| !line.starts_with("Project")).collect();
    let is_match =
        lines.len() == expected.len() && lines.iter().zip(expected).all(|(line, start)| line.starts_with(start));
    assert!(is_match, "{sql}\n{found}\nexpected {expected:#?}");
}

fn pages_read(sql: &str, parameters: impl Params) -> u64 {
    let connection = shared();
    let mut statement = connection.prepare(&format!("EXPLAIN ANALYZE {sql}")).unwrap();
    let last: String = statement.query_map(parameters, |row| row.get(0)).unwrap().last().unwrap().unwrap();
    last.strip_prefix("pages read: ").unwrap().parse().unwrap()
}

#[test]
fn any_conjunction_over_the_attributes_is_one_bvtree_scan() {
    for (condition, bounds) in [
        ("a = 5", "a = 5"),
        ("? = a", "a = $1"),
        ("3 < b AND b <= 9 AND d = '2031-01-02'", "3 < b <= 9 AND d = '2031-01-02'"),
        ("NOT (a < ? OR a > ?)", "$1 <= a <= $2"),
        ("a < 1.5", "a < 1.5"),
        ("c IN ('d2', 'd1') AND b IS NULL", "c IN ('d1', 'd2') AND b IS NULL"),
        ("c LIKE 'd12%'", "'d12' <= c < 'd13'"),
        ("a = 1 OR a = ?", "a IN (1, $1)"),
        ("a = 1 OR (b = 2 AND c = 'x')", "(a = 1) OR (b = 2 AND c = 'x')"),
        ("a = 2 * 3 + 1", "a = 7"),
    ] {
        assert_plan(
            &format!("SELECT id FROM readings WHERE {condition}"),
            &[&format!("BvTreeScan readings: {bounds}")],
        );
    }
    assert_plan("SELECT id FROM readings WHERE c LIKE ?", &["Filter", "BvTreeScan readings"]);
}

#[test]
fn a_period_predicate_gets_the_plan_of_its_comparisons() {
    for condition in ["ride CONTAINS CAST(? AS TIMESTAMP)", "departed <= $1 AND $1 < arrived"] {
        let expected = "BvTreeScan trips using trips_ride: departed <= $1 AND arrived > $1";
        assert_plan(&format!("SELECT seats FROM trips WHERE {condition}"), &[expected]);
    }
    assert_plan(
        "SELECT seats FROM trips WHERE PERIOD('2031-01-05', '2031-01-06') CONTAINS ride",
        &["BvTreeScan trips using trips_ride"],
    );
    assert_plan(
        "SELECT seats FROM trips WHERE departed::date = '2031-01-05'",
        &["Filter", "BvTreeScan trips using trips_ride"],
    );
    assert_plan(
        "SELECT seats FROM trips WHERE departed > now() + INTERVAL '99 years'",
        &["Filter", "BvTreeScan trips"],
    );
}

#[test]
fn a_spatial_predicate_is_tested_again_only_if_boxes_cannot_decide() {
    let query = |condition| format!("SELECT name FROM places WHERE {condition}");
    for exact in [
        "geom && ST_MakeEnvelope(?, ?, ?, ?)",
        "ST_Within(geom, ST_MakeEnvelope(1, 1, 2, 2))",
        "ST_X(geom) BETWEEN 1 AND 2",
    ] {
        assert_plan(&query(exact), &["BvTreeScan places"]);
    }
    for inexact in [
        "geom = ST_Point(?, ?)",
        "ST_Contains('POLYGON((0 0,2 0,0 2,0 0))', geom)",
        "ST_DWithin(geom, ST_Point(1, 1), ?)",
        "ST_DistanceSphere(geom, ST_Point(1, 1)) < 5000",
        "ST_DWithin(geom::geography, ST_Point(?, ?)::geography, 5000)",
    ] {
        assert_plan(&query(inexact), &["Filter", "BvTreeScan places"]);
    }
}

#[test]
fn the_most_selective_index_is_chosen() {
    assert_plan(
        "SELECT note FROM trips WHERE fare = 7 AND driver > 'd'",
        &["Filter", "BTreeScan trips using trips_fare"],
    );
    assert_plan(
        "SELECT note FROM trips WHERE fare > 7 AND driver = 'd9'",
        &["Filter", "BTreeScan trips using trips_driver"],
    );
    assert_plan("SELECT note FROM trips WHERE id = ? AND fare = ?", &["BTreeScan trips using its primary key"]);
    assert_plan("SELECT id FROM trips WHERE lower(note) = 'note 7'", &["BTreeScan trips using trips_note"]);
}

#[test]
fn a_wide_predicate_uses_an_index_only_if_that_covers_the_query() {
    assert_plan("SELECT note FROM trips WHERE fare > 6000", &["TableScan trips: fare > 6000"]);
    assert_plan("SELECT id FROM trips WHERE fare > 6000", &["BTreeScan trips using trips_fare: fare > 6000"]);
}

#[test]
fn with_a_parameter_the_index_is_chosen_when_the_value_is_known() {
    let sql = "SELECT note FROM trips WHERE fare > ?";
    assert_plan(sql, &["Choose", "BTreeScan trips using trips_fare", "TableScan trips"]);
    let (whole, wide, narrow) =
        (pages_read("SELECT note FROM trips", ()), pages_read(sql, [0]), pages_read(sql, [11_997]));
    assert!(wide < whole + 30 && narrow < 15 && whole > 50, "whole {whole}, wide {wide}, narrow {narrow}");
}

#[test]
fn an_or_over_two_indexes_searches_both() {
    let expected = ["Append", "BTreeScan trips using trips_fare", "Filter", "BTreeScan trips using trips_driver"];
    assert_plan("SELECT note FROM trips WHERE fare = 7 OR driver = 'd9'", &expected);
}

#[test]
fn order_and_extremes_come_from_a_btree() {
    assert_plan(
        "SELECT note FROM trips ORDER BY fare DESC LIMIT ?",
        &["Limit", "BTreeScan trips using trips_fare [in reverse key order"],
    );
    assert_plan("SELECT note FROM trips WHERE id > ? ORDER BY id", &["BTreeScan trips using its primary key"]);
    assert_plan("SELECT id FROM trips WHERE driver = ? ORDER BY departed, id", &["BTreeScan trips using trips_driver"]);
    assert_plan("SELECT lower(note) FROM trips ORDER BY 1 LIMIT 3", &["Limit", "BTreeScan trips using trips_note"]);
    let ties = ["TopN 3", "Limit 3 with ties on fare", "BTreeScan trips using trips_fare"];
    assert_plan("SELECT note FROM trips ORDER BY fare DESC, id LIMIT 3", &ties);
    assert_plan(
        "SELECT min(fare), max(fare) FROM trips",
        &["Aggregate", "Append", "Limit", "BTreeScan", "Limit", "BTreeScan"],
    );
    assert!(pages_read("SELECT max(departed) FROM trips WHERE driver = 'd7'", ()) <= 4);
}

#[test]
fn a_sort_is_chosen_where_an_index_in_order_would_pass_over_too_much() {
    assert_plan("SELECT note FROM trips ORDER BY fare", &["Sort", "TableScan"]);
    assert_plan("SELECT note FROM trips ORDER BY tip LIMIT 3", &["TopN 3 by tip", "TableScan"]);
    assert_plan(
        "SELECT note FROM trips WHERE driver = 'd7' ORDER BY fare LIMIT 5",
        &["TopN", "BTreeScan trips using trips_driver"],
    );
}

#[test]
fn a_count_comes_from_the_entries_of_the_tree() {
    let window = "FROM places WHERE geom && ST_MakeEnvelope(?, 1, 58, 48)";
    assert!(plan(&shared(), &format!("SELECT count(*) {window}")).ends_with("[count only]"));
    assert!(
        pages_read(&format!("SELECT count(*) {window}"), [1]) < pages_read(&format!("SELECT sum(id) {window}"), [1])
    );
    assert_plan("SELECT count(id) FROM trips", &["TableScan trips [count only]"]);
}

#[test]
fn the_nearest_rows_are_found_by_best_first_search() {
    for distance in
        ["geom <-> ST_Point(?, ?)", "ST_DistanceSphere(ST_Point(3, 4), geom)", "geom::geography <-> 'POINT(1 2)'"]
    {
        let sql = format!("SELECT name, {distance} AS d FROM places WHERE kind = 3 ORDER BY d, id LIMIT 5");
        assert_plan(&sql, &["BvTreeScan places: kind = 3 [nearest 5"]);
    }
    let across = "SELECT p.name, p.geom <-> q.geom AS d FROM places p, places q WHERE q.id = ? ORDER BY d LIMIT 3";
    assert_plan(across, &["TopN 3", "LookupJoin", "BTreeScan places", "BvTreeScan places [nearest 3"]);
    let lateral =
        "SELECT r.id, n.name FROM regions r, LATERAL (SELECT name FROM places p ORDER BY p.geom <-> r.geom LIMIT 2) n";
    assert_plan(lateral, &["LookupJoin", "TableScan regions", "BvTreeScan places [nearest 2"]);
}

#[test]
fn a_join_probes_an_index_for_few_rows_and_hashes_for_many() {
    let join = "SELECT t.note FROM plain p JOIN trips t ON t.fare = p.tip";
    assert_plan(
        &format!("{join} WHERE p.id = ?"),
        &["LookupJoin", "TableScan plain", "BTreeScan trips using trips_fare: fare = outer.tip"],
    );
    assert_plan(join, &["HashJoin", "TableScan", "TableScan"]);
}

#[test]
fn a_spatial_join_loops_over_the_polygons_and_probes_the_points() {
    for from in [
        "places p JOIN regions r ON ST_Within(p.geom, r.geom)",
        "regions r, places p WHERE ST_Intersects(r.geom, p.geom)",
    ] {
        assert_plan(
            &format!("SELECT p.id, r.id FROM {from}"),
            &["LookupJoin", "TableScan regions", "Filter", "BvTreeScan places"],
        );
    }
}

#[test]
fn a_spatial_join_with_no_index_builds_one_on_the_points() {
    let connection = database(
        "CREATE TABLE dots AS SELECT ST_Point(n % 200, n / 200) AS geom FROM generate_series(1, 20000) g(n);
         CREATE TABLE discs AS SELECT ST_Buffer(ST_Point(n, n / 3), 1) AS geom FROM generate_series(1, 240) g(n)",
    );
    let found = plan(&connection, "SELECT count(*) FROM discs JOIN dots ON ST_Contains(discs.geom, dots.geom)");
    assert!(found.contains("temporary index on (geom): geom inside outer.geom"), "{found}");
}

#[test]
fn polygons_that_every_point_looks_up_are_kept_in_memory() {
    let outer = "SELECT p.id, r.id FROM places p LEFT JOIN regions r ON ST_Within(p.geom, r.geom)";
    assert_plan(
        outer,
        &["LookupJoin left", "TableScan places", "Filter", "BvTreeScan using a temporary", "TableScan regions"],
    );
    let one = ["LookupJoin left", "BTreeScan places", "Filter", "BvTreeScan regions using regions_geom"];
    assert_plan(&format!("{outer} WHERE p.id = ?"), &one);
}

#[test]
fn the_fast_ways_give_the_rows_of_the_plain_ones() {
    let connection = shared();
    for (sql, way) in [
        ("SELECT id FROM trips ORDER BY driver DESC, tip, id LIMIT 40 OFFSET 25", "with ties"),
        ("SELECT id FROM trips WHERE seats = 1 ORDER BY fare, tip LIMIT 1", "with ties"),
        (
            "SELECT p.id, q.id FROM places p, places q WHERE q.id IN (7, 900) ORDER BY p.geom <-> q.geom, 1 LIMIT 9",
            "nearest",
        ),
        ("SELECT sum(id), count(note) FROM trips WHERE fare < 30 OR driver = 'd1' OR id = 401", "Append"),
        (
            "SELECT sum(p.id * r.id), count(*) FROM places p LEFT JOIN regions r ON ST_Within(p.geom, r.geom) WHERE kind = 3",
            "temporary",
        ),
        (
            "SELECT p.id, t.id FROM (SELECT id, 'd7' AS driver, departed FROM plain WHERE id IN (1, 407, 999)) p
             ASOF LEFT JOIN trips t USING (driver, departed) ORDER BY 1",
            "LookupJoin left",
        ),
    ] {
        assert!(plan(&connection, sql).contains(way), "{sql}\n{}", plan(&connection, sql));
        assert_eq!(answer(&connection, sql), without_indexes(&connection, || answer(&connection, sql)), "{sql}");
    }
}

#[test]
fn range_and_period_joins_use_a_stored_or_a_temporary_index() {
    let overlaps = "SELECT a.id, b.id FROM trips a JOIN trips b ON a.ride OVERLAPS b.ride";
    assert_plan(overlaps, &["LookupJoin", "TableScan trips", "BvTreeScan trips using trips_ride"]);
    let temporary = ["LookupJoin", "TableScan plain", "BvTreeScan using a temporary index", "TableScan plain"];
    assert_plan(
        "SELECT a.id, b.id FROM plain a, plain b WHERE a.departed < b.arrived AND b.departed < a.arrived",
        &temporary,
    );
}

#[test]
fn a_range_of_one_attribute_is_sorted_unless_a_stored_index_serves() {
    let band = "b.fare BETWEEN a.tip AND a.tip + 2";
    let sorted = ["RangeJoin", "TableScan plain", "TableScan plain"];
    assert_plan(&format!("SELECT a.id, b.id FROM plain a LEFT JOIN plain b ON {band}"), &sorted);
    assert_plan(&format!("SELECT a.id, b.id FROM plain b, plain a WHERE {band}"), &sorted);
    let stored = ["LookupJoin", "TableScan plain", "BTreeScan trips using trips_fare"];
    assert_plan(&format!("SELECT a.id, b.id FROM plain a JOIN trips b ON {band} WHERE a.id < 100"), &stored);
    assert_plan("SELECT a.id, b.id FROM plain a JOIN plain b ON a.id % 4 = b.id % 4", &["HashJoin", "Table", "Table"]);
}

#[test]
fn subqueries_do_not_scan_once_per_row() {
    let exists = "EXISTS (SELECT 1 FROM plain b WHERE b.fare = a.tip)";
    assert_plan(&format!("SELECT id FROM plain a WHERE NOT {exists}"), &["HashJoin anti", "TableScan", "TableScan"]);
    let driven = ["LookupJoin", "Distinct", "TableScan plain", "BTreeScan trips using its primary key"];
    assert_plan("SELECT note FROM trips WHERE id IN (SELECT tip FROM plain WHERE id < 4)", &driven);
    let scalar = plan(&shared(), "SELECT (SELECT max(b.id) FROM plain b WHERE b.fare = a.tip) FROM plain a");
    assert!(scalar.contains("temporary index on (fare)"), "{scalar}");
}

#[test]
fn conditions_reach_the_tables_through_views_unions_and_outer_joins() {
    assert_plan("SELECT total FROM takings WHERE driver = 'd7'", &["Aggregate", "BTreeScan trips using trips_driver"]);
    let union = "WITH both_tables AS (SELECT id, fare AS n FROM trips UNION ALL SELECT id, a FROM readings) SELECT id FROM both_tables WHERE n = ?";
    assert_plan(union, &["Append", "BTreeScan trips using trips_fare", "BvTreeScan readings"]);
    let outer = "SELECT p.name FROM places p LEFT JOIN trips t ON t.tip = p.id WHERE t.id = 5";
    assert_plan(outer, &["LookupJoin", "BTreeScan trips using its primary key", "BTreeScan places"]);
    assert_plan("SELECT id FROM trips WHERE 1 = 2 AND fare = 3", &["Nothing"]);
}

#[test]
fn an_asof_join_probes_a_btree_for_few_rows() {
    let join = "SELECT t.id FROM readings r ASOF JOIN trips t ON t.driver = r.c AND r.d >= t.departed::date";
    assert_plan(join, &["AsOfJoin", "TableScan readings", "TableScan trips"]);
    let few = "SELECT t.id FROM (VALUES ('d7', TIMESTAMP '2031-02-01')) v(driver, departed) ASOF JOIN trips t USING (driver, departed)";
    assert_plan(few, &["LookupJoin", "Values", "Limit 1", "BTreeScan trips using trips_driver"]);
}

#[test]
fn the_past_of_a_key_is_one_search_of_the_history() {
    let sql = "SELECT price FROM rent FOR SYSTEM_TIME AS OF ? WHERE flat = ? AND term CONTAINS DATE '2031-01-01'";
    assert_plan(sql, &["Append", "Filter", "Limit 1", "BTreeScan rent", "BvTreeScan"]);
}

#[test]
fn with_indexes_off_every_table_is_read_in_full() {
    let connection = shared();
    let sql = "SELECT count(*) FROM trips t JOIN places p ON p.id = t.fare WHERE t.id = 5 AND p.geom && ST_MakeEnvelope(0, 0, 9, 9)";
    let found = without_indexes(&connection, || plan(&connection, sql));
    assert!(!found.contains("TreeScan") && found.contains("TableScan"), "{found}");
}

#[test]
fn a_join_of_64_tables_starts_at_the_constant_and_follows_the_keys() {
    let mut script = String::new();
    for table in 0..64 {
        script += &format!(
            "CREATE TABLE t{table} (k INTEGER PRIMARY KEY, next INTEGER); INSERT INTO t{table} SELECT n, n % 10 + 1 FROM generate_series(1, 10) g(n);"
        );
    }
    let shuffled = || (0..64).map(|table| table * 27 % 64);
    let tables: Vec<_> = shuffled().map(|table| format!("t{table}")).collect();
    let links: Vec<_> =
        shuffled().filter(|table| *table < 63).map(|table| format!("t{table}.next = t{}.k", table + 1)).collect();
    let sql = format!("SELECT t63.k FROM {} WHERE {} AND t0.k = 1", tables.join(", "), links.join(" AND "));
    let connection = database(&script);
    assert_eq!(plan(&connection, &sql).matches("LookupJoin").count(), 63);
    assert_eq!(answer(&connection, &sql), ["4"]);
}
