//! Clauses of a query with parameters, settings and plans, which a script cannot vary.

use bvdb::{ErrorKind, Result};

use super::{kind, numbers};
use crate::support::{one, rows};

#[test]
fn clauses_take_parameters() -> Result<()> {
    let connection = numbers(100)?;
    let answer = |sql: &str, values: [i64; 2]| connection.query_row(sql, values, |row| row.get::<_, i64>(0));

    assert_eq!(
        answer("SELECT count(*) FROM (FROM t ORDER BY n / 10 OFFSET ? FETCH FIRST ? ROWS WITH TIES)", [5, 6])?,
        14
    );
    assert_eq!(answer("SELECT count(*) FROM t TABLESAMPLE BERNOULLI (?) REPEATABLE (?)", [100, 3])?, 100);
    assert_eq!(answer("SELECT count(*) FROM t WHERE n BETWEEN SYMMETRIC ? AND ?", [9, 5])?, 5);
    assert_eq!(
        answer(
            "SELECT count(*) FROM (SELECT ?1 AS k, n % ?2 FROM t GROUP BY CUBE (k, n % ?2)) WHERE k IS NULL",
            [7, 3]
        )?,
        4
    );
    assert_eq!(answer("SELECT day(make_date(2031, day => ?, month => ?))", [7, 3])?, 7);
    // Parameters are numbered as they are written, whichever clause comes first.
    assert_eq!(answer("FROM t JOIN (SELECT ? AS n) USING (n) SELECT n * 10 + ?", [7, 3])?, 73);

    let sql = "SELECT (?, ?) OVERLAPS (DATE '2031-01-02', INTERVAL '1 day')";
    assert!(connection.query_row(sql, ["2031-01-02 01:00", "2031-01-01"], |row| row.get::<_, bool>(0))?);
    Ok(())
}

#[test]
fn a_sample_does_not_depend_on_threads_or_indexes() -> Result<()> {
    let connection = numbers(60_000)?;
    connection.execute_batch("CREATE TABLE u AS SELECT n, n % 50 AS k FROM t; CREATE INDEX ON u (k)")?;
    let mut answers = Vec::new();
    for settings in ["SET threads = 1", "SET threads = 4", "SET enable_indexes = false"] {
        connection.execute(settings, ())?;
        let sql = "SELECT (SELECT sum(n) FROM u TABLESAMPLE SYSTEM (30) REPEATABLE (5) WHERE k = 1), sum(n)
                   FROM u TABLESAMPLE BERNOULLI (30) REPEATABLE (5)";
        answers.push(rows(&connection, sql)?);
    }
    assert!(answers.iter().all(|answer| *answer == answers[0]), "{answers:?}");

    // Without a seed, even a kept plan draws anew.
    let draw = || one::<i64>(&connection, "SELECT sum(n * n) FROM u TABLESAMPLE BERNOULLI (30)");
    assert_ne!(draw(), draw());
    Ok(())
}

#[test]
fn ties_and_subtotals_keep_the_use_of_indexes() -> Result<()> {
    let connection = numbers(5000)?;
    connection.execute_batch(
        "CREATE TABLE u AS SELECT n, n / 9 AS k, ST_Point(n % 70, n / 70) AS geom FROM t;
         CREATE INDEX ON u (k); CREATE INDEX ON u USING bvtree (geom)",
    )?;
    for (sql, expected) in [
        ("SELECT n FROM u ORDER BY k FETCH FIRST 3 ROWS WITH TIES", "in key order"),
        ("SELECT n FROM u ORDER BY geom <-> ST_Point(9, 9) FETCH FIRST 3 ROWS WITH TIES", "nearest 3 with ties"),
        ("SELECT k, count(*) FROM u GROUP BY k, ROLLUP (n) HAVING k = 4", "BTreeScan u using"),
    ] {
        let plan = rows(&connection, &format!("EXPLAIN {sql}"))?.join("\n");
        assert!(plan.contains(expected), "{plan}");
    }
    Ok(())
}

#[test]
fn a_chain_of_aliases_fits_an_ordinary_stack_or_is_refused() -> Result<()> {
    let connection = numbers(1)?;
    let chain = |length: usize| {
        let items: String = (0..length).map(|link| format!(", a{link} + 1 AS a{}", link + 1)).collect();
        format!("SELECT a{length} FROM (SELECT n AS a0{items} FROM t GROUP BY ROLLUP (n)) ORDER BY 1")
    };
    assert_eq!(rows(&connection, &chain(200))?, ["201", "NULL"]);
    assert_eq!(kind(rows(&connection, &chain(201))), ErrorKind::LimitExceeded);
    Ok(())
}
