//! Huge queries work or are refused by name, on a thread with a 2 MB stack.

use bvdb::{Connection, ErrorKind};

use super::{answer, database};
use crate::support::rows;

fn on_small_stack(test: fn(&Connection)) {
    let script = "CREATE TABLE t (a INTEGER PRIMARY KEY, b INTEGER); INSERT INTO t VALUES (1, 1), (2, 2), (3, 3)";
    std::thread::Builder::new().stack_size(2 << 20).spawn(move || test(&database(script))).unwrap().join().unwrap();
}

fn joined(count: usize, separator: &str, item: impl Fn(usize) -> String) -> String {
    (1..=count).map(item).collect::<Vec<_>>().join(separator)
}

#[track_caller]
fn assert_refused(connection: &Connection, sql: &str) {
    assert_eq!(rows(connection, sql).map_err(|error| error.kind()), Err(ErrorKind::LimitExceeded));
}

#[test]
fn lists_of_100_000_items_work() {
    on_small_stack(|connection| {
        let list = joined(100_000, ", ", |number| (number + 1).to_string());
        assert_eq!(answer(connection, &format!("SELECT sum(a) FROM t WHERE a IN ({list})")), ["5"]);
        let values = joined(100_000, ", ", |number| format!("({number})"));
        assert_eq!(answer(connection, &format!("SELECT count(*) FROM (VALUES {values}) v(n) JOIN t ON n = b")), ["3"]);
    });
}

#[test]
fn long_chains_work() {
    on_small_stack(|connection| {
        let either = joined(9_000, " OR ", |number| format!("b = {}", number + 2));
        assert_eq!(answer(connection, &format!("SELECT a FROM t WHERE {either}")), ["3"]);
        let all = joined(9_000, " AND ", |number| format!("b <> {}", number + 1));
        assert_eq!(answer(connection, &format!("SELECT a FROM t WHERE {all}")), ["1"]);
        let sum = joined(900, " + ", |_| "b".into());
        assert_eq!(answer(connection, &format!("SELECT {sum} FROM t WHERE {sum} = 1800")), ["1800"]);
        assert!(answer(connection, &format!("EXPLAIN SELECT {sum} FROM t")).len() > 1);
        let union = joined(900, " UNION ", |number| format!("SELECT {}", number % 7));
        assert_eq!(answer(connection, &format!("SELECT count(*) FROM ({union})")), ["7"]);
    });
}

#[test]
fn joins_of_128_tables_work_and_more_are_refused() {
    on_small_stack(|connection| {
        let join = |count, kind| {
            let joins = joined(count, " ", |number| format!("{kind} t t{number} ON t{number}.a = t{}.b", number - 1));
            format!("SELECT count(t{count}.b) FROM t t0 {joins}")
        };
        assert_eq!(answer(connection, &join(127, "JOIN")), ["3"]);
        assert_eq!(answer(connection, &join(127, "LEFT JOIN")), ["3"]);
        assert_refused(connection, &join(128, "JOIN"));
    });
}

#[test]
fn deep_subqueries_are_planned_without_multiplying_the_work() {
    on_small_stack(|connection| {
        let nest = |wrap: fn(String, usize) -> String| (0..60).fold("SELECT a FROM t".to_owned(), wrap);
        let within = nest(|inner, _| format!("SELECT a FROM t WHERE b IN ({inner})"));
        let joins = nest(|inner, _| format!("SELECT DISTINCT t.a FROM t JOIN ({inner}) s ON s.a = t.b"));
        let scalar =
            nest(|inner, level| format!("SELECT a FROM t t{level} WHERE a <= (SELECT max(a) FROM ({inner}) s)"));
        assert_eq!(answer(connection, &within).len(), 3);
        assert_eq!(answer(connection, &joins).len(), 3);
        assert_refused(connection, &scalar);
    });
}

#[test]
fn long_chains_of_with_queries_work_or_are_refused() {
    on_small_stack(|connection| {
        let chain = |count, body: fn(usize) -> String| {
            let queries = joined(count, ", ", |number| format!("q{number} AS ({})", body(number - 1)));
            format!("WITH q0 AS (SELECT 1 AS n), {queries} SELECT max(n) FROM q{count} WHERE n > 0")
        };
        assert_eq!(answer(connection, &chain(400, |last| format!("SELECT n + 1 AS n FROM q{last}"))), ["401"]);
        assert_refused(connection, &chain(5_000, |last| format!("SELECT n + 1 AS n FROM q{last}")));
        let doubling = chain(60, |last| format!("SELECT x.n + y.n AS n FROM q{last} x, q{last} y"));
        assert_eq!(answer(connection, &doubling), [(1_u64 << 60).to_string()]);
        assert!(answer(connection, &format!("EXPLAIN {doubling}")).len() < 1_000);
    });
}

#[test]
fn what_would_grow_exponentially_is_refused() {
    on_small_stack(|connection| {
        let nested = (0..90).fold("b".to_owned(), |inner, _| format!("nullif({inner}, 0)"));
        assert_refused(connection, &format!("SELECT {nested} FROM t"));
        connection.execute_batch("CREATE VIEW v0 AS SELECT a FROM t").unwrap();
        let double = |number: usize| {
            format!("CREATE VIEW v{0} AS SELECT a FROM v{number} UNION ALL SELECT a FROM v{number}", number + 1)
        };
        let refusal = (0..40).find_map(|number| connection.execute_batch(&double(number)).err());
        assert_eq!(refusal.map(|error| error.kind()), Some(ErrorKind::LimitExceeded));
    });
}

#[test]
fn deep_views_need_no_more_stack_than_the_query_that_names_them() {
    on_small_stack(|connection| {
        let sum = joined(900, " + ", |_| "b".into());
        connection.execute_batch(&format!("CREATE VIEW v0 AS SELECT {sum} AS b FROM t")).unwrap();
        for number in 1..12 {
            connection
                .execute_batch(&format!("CREATE VIEW v{number} AS SELECT b + 1 AS b FROM v{} WHERE b > 0", number - 1))
                .unwrap();
        }
        assert_eq!(answer(connection, "SELECT max(b) FROM v11"), ["2711"]);
        assert_eq!(answer(connection, "SELECT a FROM t WHERE EXISTS (SELECT 1 FROM v0 WHERE v0.b = 1800 * a)"), ["1"]);
        assert!(answer(connection, "EXPLAIN SELECT b FROM v11").len() > 1);
    });
}
