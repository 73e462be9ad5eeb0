//! A partial index is used only for queries whose rows it holds.

use bvdb::{Connection, Result};

use crate::support::rows;

/// Random predicates and conditions over few values, so that many pairs imply each other and many nearly do.
#[test]
fn a_partial_index_never_changes_an_answer() -> Result<()> {
    fn condition(random: &mut fastrand::Rng, depth: u8) -> String {
        let column = ["a", "a", "b"][random.usize(..3)];
        let comparison = ["=", "<>", "<", "<=", ">", ">="][random.usize(..6)];
        let value = random.u8(..4);
        match random.u8(..if depth == 0 { 9 } else { 14 }) {
            0..3 => format!("{column} {comparison} {value}"),
            3 => format!("{value} {comparison} {column}"),
            4 => format!("{column} IS {} NULL", ["", "NOT"][random.usize(..2)]),
            5 => format!(
                "{column} {} IN ({value}, {})",
                ["", "NOT"][random.usize(..2)],
                ["1", "2", "NULL"][random.usize(..3)]
            ),
            6 => format!("a {comparison} b"),
            7 => format!("{column} IS {} DISTINCT FROM {value}", ["", "NOT"][random.usize(..2)]),
            8 => format!("{column} {comparison} {value}.5"),
            9 => format!("NOT ({})", condition(random, depth - 1)),
            10..12 => format!("({} AND {})", condition(random, depth - 1), condition(random, depth - 1)),
            _ => format!("({} OR {})", condition(random, depth - 1), condition(random, depth - 1)),
        }
    }

    let mut random = fastrand::Rng::with_seed(1);
    let connection = Connection::open_in_memory()?;
    connection.execute_batch(
        "CREATE TABLE t AS SELECT n, nullif(n % 5, 4) AS a, nullif(n / 5, 4) AS b FROM generate_series(0, 24) g (n)",
    )?;
    let mut uses = 0;
    for _ in 0..60 {
        let predicate = condition(&mut random, 1);
        connection
            .execute_batch(&format!("DROP INDEX IF EXISTS part; CREATE INDEX part ON t (n) WHERE {predicate}"))?;
        for _ in 0..40 {
            // Only the index is in the order of `n`, so it is used whenever it may be.
            let filter = condition(&mut random, 2);
            let query = format!("SELECT n FROM t WHERE {filter} ORDER BY n LIMIT 99");
            let expected =
                rows(&connection, &format!("SELECT n FROM t WHERE CASE WHEN {filter} THEN n >= 0 END ORDER BY n + 0"))?;
            assert_eq!(rows(&connection, &query)?, expected, "{query}, with an index where {predicate}");
            uses += usize::from(rows(&connection, &format!("EXPLAIN {query}"))?.concat().contains("using part"));
        }
    }
    assert!(uses > 100, "the index was used {uses} times");

    connection.execute_batch("DROP INDEX part; CREATE INDEX part ON t (n) WHERE a = 1")?;
    let mut query = connection.prepare("SELECT n FROM t WHERE a = ? ORDER BY n LIMIT 1")?;
    for value in [1, 2, 1] {
        assert_eq!(query.query_row([value], |row| row.get::<_, i64>(0))?, value);
    }
    Ok(())
}
