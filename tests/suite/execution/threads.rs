use bvdb::ErrorKind;

use super::{numbers, rows, sorted_rows};

#[test]
fn several_threads_give_the_rows_that_one_does() {
    let connection = numbers(60_000);
    connection.execute_batch("CREATE TABLE few AS SELECT id, k FROM t WHERE id <= 500").unwrap();
    for sql in [
        "SELECT count(*), sum(k), min(name), md5(string_agg(k::text, '')) FROM t WHERE id % 3 > 0",
        "SELECT k % 10, count(*) FILTER (WHERE id % 2 = 0), max(id) FROM t GROUP BY 1",
        "SELECT id / 3, sum(k) FROM t WHERE id > 100 GROUP BY 1",
        "SELECT few.id % 7, count(*) FROM t LEFT JOIN few USING (k) WHERE t.k > (SELECT avg(k) FROM few) GROUP BY 1",
        "SELECT sum(t.k) FROM few JOIN t ON t.id BETWEEN few.k AND few.k + 20",
        "SELECT few.id, t.id FROM few JOIN t ON t.id BETWEEN few.k AND few.k + 20",
        "SELECT few.id, n FROM few, LATERAL generate_series(few.k, few.k + 2) g(n)",
    ] {
        connection.execute("SET threads = 1", ()).unwrap();
        let expected = sorted_rows(&connection, sql);
        connection.execute_batch("SET threads = 3; SET memory_limit = '2MB'").unwrap();
        assert!(sorted_rows(&connection, sql) == expected, "{sql}");
        connection.execute("RESET memory_limit", ()).unwrap();
    }
}

#[test]
fn threads_change_nothing_from_run_to_run() {
    let connection = numbers(60_000);
    connection.execute("SET threads = 4", ()).unwrap();
    let sql = "SELECT k % 5, sum(1 / id::double) FROM t GROUP BY 1";
    let plan = rows(&connection, &format!("EXPLAIN ANALYZE {sql}"));
    assert!(plan.iter().any(|line| line.contains("rows: 60000") && line.contains("runs: ")), "{plan:#?}");
    let first = rows(&connection, sql);
    assert!((0..3).all(|_| rows(&connection, sql) == first));
    let error = connection.execute_batch("SELECT sum(1 / (id - 59000)) FROM t").unwrap_err();
    assert_eq!(error.kind(), ErrorKind::InvalidValue);
}

#[test]
fn a_prepared_aggregate_is_right_for_narrow_and_wide_bounds_alike() {
    let connection = numbers(60_000);
    connection.execute_batch("SET threads = 2; CREATE INDEX by_k ON t (k)").unwrap();
    let mut statement = connection.prepare("SELECT sum(id), count(name) FROM t WHERE k < ?").unwrap();
    for bound in [1, 900, 2] {
        let ids = (1..=60_000_i64).filter(|id| id * 7919 % 997 < bound);
        let expected = (ids.clone().sum::<i64>(), ids.count() as i64);
        assert_eq!(statement.query_row([bound], |row| Ok((row.get(0)?, row.get(1)?))), Ok(expected));
    }
}
