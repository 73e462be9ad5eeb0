//! Every test here runs on a stack of 2 MB, which is what a Rust thread gets.

use bvdb::{Connection, ErrorKind, params_from_iter};

use super::{numbers, rows};
use crate::support::one;

fn on_small_stack(test: impl FnOnce(&Connection) + Send + 'static) {
    std::thread::Builder::new().stack_size(2 << 20).spawn(|| test(&numbers(10))).unwrap().join().unwrap();
}

fn joined(count: usize, separator: &str, item: impl Fn(usize) -> String) -> String {
    (1..=count).map(item).collect::<Vec<_>>().join(separator)
}

fn nested(depth: usize, before: &str, inside: &str, after: &str) -> String {
    format!("{}{inside}{}", before.repeat(depth), after.repeat(depth))
}

#[test]
fn statements_just_within_the_limits_run() {
    on_small_stack(|connection| {
        let chain = joined(120, "", |n| format!(" JOIN t t{n} ON t{n}.id = t{}.id", n - 1));
        let with = joined(80, "", |n| format!(", w{n} AS (SELECT DISTINCT x + 1 AS x FROM w{})", n - 1));
        for (sql, expected) in [
            (format!("SELECT {} FROM t WHERE id = 2", joined(950, " + ", |_| "id".into())), 1_900),
            (format!("SELECT count(*) FROM t WHERE {}", joined(9_000, " OR ", |n| format!("id * 2 = {}", n * 4))), 5),
            (format!("SELECT {} FROM t WHERE id = 2", nested(95, "abs(", "id", " + 1)")), 97),
            (format!("SELECT {} FROM t WHERE id = 2", nested(95, "CASE WHEN id > 0 THEN ", "id", " END")), 2),
            (
                format!(
                    "SELECT {} FROM t o WHERE id = 2",
                    nested(40, "(SELECT id + ", "o.id", " FROM t WHERE id = 1)")
                ),
                42,
            ),
            (format!("SELECT count(*) FROM ({}) u", joined(900, " UNION ", |n| format!("SELECT {n}"))), 900),
            (format!("SELECT count(*) FROM t t0{chain}"), 10),
            (format!("WITH w0 AS (SELECT id AS x FROM t){with} SELECT max(x) FROM w80"), 90),
        ] {
            assert_eq!(one::<i64>(connection, &sql), expected, "{}", &sql[..60]);
            assert!(rows(connection, &format!("EXPLAIN ANALYZE {sql}")).last().unwrap().starts_with("pages read"));
        }
    });
}

#[test]
fn statements_beyond_the_limits_are_refused() {
    on_small_stack(|connection| {
        for sql in [
            format!("SELECT {}", joined(200_000, "+", |_| "1".into())),
            format!("SELECT {}", joined(200_000, " OR ", |_| "true".into())),
            format!("SELECT {}", nested(50_000, "(", "1", ")")),
            format!("SELECT {}", nested(50_000, "NOT ", "true", "")),
            format!("SELECT {}", nested(5_000, "(SELECT ", "1", ")")),
            joined(20_000, " UNION ", |_| "SELECT 1".into()),
            "SELECT repeat('x', 2000000000)".to_owned(),
        ] {
            let outcome = connection.execute_batch(&sql).map_err(|error| error.kind());
            assert_eq!(outcome, Err(ErrorKind::LimitExceeded), "{}", &sql[..30]);
        }
    });
}

#[test]
fn lists_of_a_hundred_thousand_items_work() {
    on_small_stack(|connection| {
        let list = joined(100_000, ",", |n| (n * 2).to_string());
        assert_eq!(one::<i64>(connection, &format!("SELECT count(*) FROM t WHERE id + 0 IN ({list})")), 5);
        let values = joined(100_000, ",", |n| format!("({n})"));
        assert_eq!(one::<i64>(connection, &format!("SELECT sum(n) FROM (VALUES {values}) v(n)")), 5_000_050_000);
        let sql = format!("SELECT count(*) FROM t WHERE id IN ({})", joined(20_000, ",", |_| "?".into()));
        assert_eq!(connection.query_row(&sql, params_from_iter(8..20_008), |row| row.get(0)), Ok(3));
    });
}

#[test]
fn like_does_not_backtrack_exponentially() {
    on_small_stack(|connection| {
        assert!(!one::<bool>(connection, "SELECT repeat('a', 2000) LIKE repeat('%a_', 300) || '%b'"));
    });
}
