use bvdb::{Connection, ErrorKind};

use super::{numbers, rows, sorted_rows};
use crate::support::one;

/// Each query holds several megabytes, so the least limit makes it spill.
fn assert_same_within_least_limit(
    connection: &Connection,
    queries: &[&str],
    read: fn(&Connection, &str) -> Vec<String>,
) {
    for sql in queries {
        connection.execute("RESET memory_limit", ()).unwrap();
        let expected = read(connection, sql);
        connection.execute("SET memory_limit = '1MB'", ()).unwrap();
        assert!(!expected.is_empty() && read(connection, sql) == expected, "{sql}");
    }
}

#[test]
fn sorts_and_distinct_keep_their_order_when_they_spill() {
    let queries = [
        "SELECT id FROM t ORDER BY k DESC, name",
        "SELECT name FROM t ORDER BY k",
        "SELECT id FROM t ORDER BY name LIMIT 15000 OFFSET 9000",
        "SELECT DISTINCT ON (substr(name, 1, 23)) id FROM t ORDER BY substr(name, 1, 23), k, id",
        "SELECT DISTINCT name || id % 2 FROM (SELECT id, name FROM t UNION ALL SELECT id + 1, name FROM t WHERE k < 99) u",
        "SELECT id, rank() OVER (PARTITION BY k ORDER BY name) FROM t",
        "SELECT md5(string_agg(id::text, '' ORDER BY name)) FROM t",
    ];
    assert_same_within_least_limit(&numbers(30_000), &queries, rows);
}

#[test]
fn groups_joins_and_with_queries_give_the_same_rows_when_they_spill() {
    let queries = [
        "SELECT name, k % 2, count(*), sum(id), count(DISTINCT k) FROM t GROUP BY 1, 2",
        "SELECT a.id, b.id FROM t a JOIN t b ON a.name = b.name || '1'",
        "SELECT a.id, b.id FROM t a FULL JOIN t b ON a.name = NULLIF(b.name, 'the name of number 7') AND a.k < 500",
        "SELECT id FROM t a WHERE NOT EXISTS (SELECT 1 FROM t b WHERE b.name = a.name || '1')",
        "SELECT a.id, b.id, b.name FROM t a ASOF JOIN t b ON a.k = b.k AND a.id > b.id",
        "WITH w AS (SELECT name || id AS s FROM t) SELECT max(s) FROM w UNION ALL SELECT min(s) FROM w",
    ];
    assert_same_within_least_limit(&numbers(30_000), &queries, sorted_rows);
}

#[test]
fn sets_and_distinct_aggregates_give_the_same_rows_when_they_spill() {
    let queries = [
        "SELECT name FROM t INTERSECT SELECT name || '1' FROM t",
        "SELECT name FROM t EXCEPT SELECT name FROM t WHERE id < 9",
        "SELECT left(name, 23) FROM t INTERSECT ALL SELECT name || id % 3 FROM t",
        "SELECT NULLIF(name, 'the name of number 5') FROM t, (VALUES (1), (2)) v EXCEPT ALL SELECT name FROM t WHERE k > 9",
        "SELECT count(DISTINCT name), count(DISTINCT (name, k)), sum(DISTINCT id / 2) FROM t, (VALUES (1), (2)) v",
        "SELECT k % 3, count(DISTINCT name) FILTER (WHERE id > 5), min(DISTINCT name) FROM t GROUP BY 1",
        "SELECT id, name IN (SELECT name || '1' FROM t) FROM t",
        "SELECT id, name NOT IN (SELECT NULLIF(name || '1', 'the name of number 290001') FROM t) FROM t",
        "SELECT id, (name, NULLIF(k, 0)) IN (SELECT name, CASE WHEN id % 900 > 0 THEN k END FROM t WHERE id % 7 > 0) FROM t",
    ];
    assert_same_within_least_limit(&numbers(30_000), &queries, sorted_rows);
}

#[test]
fn window_partitions_give_the_same_rows_when_they_spill() {
    // Large partitions, with small ones before, between and after them.
    let by_k = "PARTITION BY CASE WHEN id % 100 = 0 THEN id / 900 ELSE id % 2 * 9 + 3 END ORDER BY NULLIF(k, 5) DESC";
    let calls = [
        format!("rank() OVER w, dense_rank() OVER w, percent_rank() OVER w, cume_dist() OVER w FROM t WINDOW w AS ({by_k})"),
        format!("sum(id) OVER (w RANGE BETWEEN 90 PRECEDING AND 2 FOLLOWING), min(name) OVER (w GROUPS 3 PRECEDING) FROM t WINDOW w AS ({by_k})"),
        "row_number() OVER w, ntile(7) OVER w, lag(name, k, 'none') OVER w, lead(NULLIF(k % 3, 0), 2) IGNORE NULLS OVER w FROM t WINDOW w AS (ORDER BY id)".into(),
        "last_value(name) OVER w, nth_value(NULLIF(k % 3, 0), k + 1) IGNORE NULLS OVER w, count(*) FILTER (WHERE k > 900) OVER w
         FROM t WINDOW w AS (ORDER BY id ROWS BETWEEN 700 PRECEDING AND 40 FOLLOWING)".into(),
        "name, sum(k) OVER (ORDER BY id), max(name) OVER () FROM t".into(),
    ];
    let queries = calls.map(|calls| format!("SELECT id, {calls}"));
    assert_same_within_least_limit(&numbers(30_000), &queries.each_ref().map(String::as_str), sorted_rows);
}

#[test]
fn a_window_partition_spills_when_only_its_results_are_too_large() {
    let queries = [
        // One partition, which ends with the input.
        "SELECT id, md5(max(repeat('x', 1000) || k) OVER ()) FROM t WHERE id <= 6000",
        // Two large partitions, with small ones between them.
        "SELECT id, row_number() OVER w, md5(max(repeat('x', 2000) || id) OVER (w ROWS 2 PRECEDING)) FROM t
         WINDOW w AS (PARTITION BY CASE WHEN id <= 3500 THEN 0 WHEN id <= 3600 THEN id ELSE 9999 END ORDER BY id)",
        // Less than a batch of rows.
        "SELECT id, md5(max(repeat('x', 1000) || id) OVER (ORDER BY id ROWS 99 PRECEDING)) FROM t WHERE id <= 900",
    ];
    assert_same_within_least_limit(&numbers(7_000), &queries, sorted_rows);
}

#[test]
fn many_distinct_aggregates_share_the_limit() {
    let connection = numbers(12_000);
    connection.execute("SET memory_limit = '4MB'", ()).unwrap();
    let counts: Vec<_> = (0..20).map(|offset| format!("count(DISTINCT id + {offset})")).collect();
    let sql = format!("SELECT sum(n)::integer FROM (SELECT {} AS n FROM t GROUP BY k) g", counts.join(" + "));
    assert_eq!(one::<i64>(&connection, &sql), 20 * 12_000);
}

#[test]
fn every_type_survives_a_spill() {
    let sql = "SELECT id % 2 = 0, k / 7.0, k::double / 3, NULLIF(name, 'the name of number 5'), name::blob,
                      DATE '2031-01-01' + k, INTERVAL '1 month 1 second' * k, PERIOD(DATE '2031-01-01', DATE '2031-01-02' + k),
                      ST_AsEWKT(shape), NULL
               FROM (SELECT *, ST_SetSRID(ST_MakeLine(ST_Point(id, k), ST_Point(0, 0)), 4326) AS shape FROM t ORDER BY shape DESC LIMIT 9000) s
               ORDER BY k, id";
    assert_same_within_least_limit(&numbers(9_000), &[sql], rows);
}

#[test]
fn a_sort_merges_more_runs_than_one_pass_takes() {
    let connection = Connection::open_in_memory().unwrap();
    connection.execute("SET memory_limit = '1MB'", ()).unwrap();
    let sql = "SELECT n * 7919 % 80000 AS k, repeat('x', 600) FROM generate_series(1, 80000) g(n) ORDER BY k";
    let mut statement = connection.prepare(sql).unwrap();
    let keys = statement.query_map((), |row| row.get::<_, i64>(0)).unwrap();
    assert!(keys.map(Result::unwrap).eq(0..80_000));
}

#[test]
fn what_cannot_spill_fails_clearly_and_frees_its_memory() {
    let connection = numbers(30_000);
    connection.execute("SET memory_limit = '1MB'", ()).unwrap();
    for sql in [
        "SELECT string_agg(name || name, '') FROM t",
        "SELECT max(a.name || b.name) FROM t a, t b",
        "WITH RECURSIVE r(n) AS (SELECT id FROM t UNION SELECT n + 30000 FROM r) SELECT count(*) FROM r",
    ] {
        let error = crate::support::rows(&connection, sql).expect_err(sql);
        assert_eq!(error.kind(), ErrorKind::LimitExceeded, "{sql}");
        assert!(error.to_string().contains("memory_limit"), "{error}");
    }
    assert_eq!(one::<i64>(&connection, "SELECT count(DISTINCT k) FROM t"), 997);
}

#[test]
fn an_operator_that_has_finished_leaves_its_memory_to_the_next() {
    let connection = numbers(8_000);
    connection.execute("SET memory_limit = '1MB'", ()).unwrap();
    let sql = ["SELECT count(DISTINCT name) FROM t"; 8].join(" UNION ALL ");
    assert_eq!(rows(&connection, &sql), ["8000"; 8]);
}

#[test]
fn large_values_stream_a_few_rows_at_a_time() {
    let connection = Connection::open_in_memory().unwrap();
    for value in ["repeat('x', 3000000)", "repeat('x', 2999999 + n)"] {
        let sql = format!("SELECT {value} FROM generate_series(1, 5000) g(n)");
        assert_eq!(one::<String>(&connection, &sql).len(), 3_000_000);
    }
}
