use super::{numbers, rows};

/// Whatever state an execution is left in, the next must not see it.
#[test]
fn a_prepared_statement_starts_afresh_each_time() {
    let connection = numbers(1_500);
    for sql in [
        "SELECT id FROM t WHERE k IN ($1, $1 + 1) AND k + 0 IN (3, $1) ORDER BY id",
        "SELECT k % $1, count(DISTINCT id % 50), string_agg(id::text, '' ORDER BY name) FROM t GROUP BY 1 ORDER BY 1",
        "SELECT a.id, b.id FROM t a FULL JOIN (SELECT * FROM t WHERE id < $1) b ON a.k = b.k + 1 ORDER BY 1, 2",
        "SELECT id, (SELECT max(k) FROM t WHERE id < $1), (SELECT $1 + id FROM t i WHERE i.id = t.k) FROM t ORDER BY id",
        "SELECT id, sum(k) OVER (PARTITION BY id % $1 ORDER BY id ROWS $1 PRECEDING) FROM t",
        "SELECT DISTINCT k / $1 FROM t EXCEPT SELECT $1 ORDER BY 1 LIMIT $1",
        "WITH w AS (SELECT id FROM t WHERE k < $1) SELECT id FROM w UNION ALL SELECT -id FROM w",
        "WITH RECURSIVE r(n) AS (SELECT 1 UNION SELECT (n + 100 / $1) % 17 FROM r) SELECT n FROM r",
    ] {
        let mut statement = connection.prepare(sql).unwrap();
        for value in [7, 40, 0, 3] {
            // Leaves it after one row, or with an error.
            _ = statement.query_row([value], |_| Ok(()));
            let as_text =
                |row: &bvdb::Row<'_>| Ok(row.values().map(|value| value.to_string()).collect::<Vec<_>>().join("|"));
            let again: Vec<_> = statement.query_map([value + 1], as_text).unwrap().map(Result::unwrap).collect();
            assert!(again == rows(&connection, &sql.replace("$1", &(value + 1).to_string())), "{sql} with {value}");
        }
    }
}
