//! Random queries give what SQLite gives, with indexes on and off. `BVDB_SEEDS` makes the run longer.

use super::random_queries::Generator;
use super::{answer, database, plan, sorted, without_indexes};
use crate::support::number_from_environment;

const QUERIES_PER_SEED: usize = 100;

fn sqlite_answer(connection: &rusqlite::Connection, sql: &str) -> rusqlite::Result<Vec<String>> {
    let as_text = |row: &rusqlite::Row<'_>| {
        let value = |column| Ok(row.get::<_, Option<i64>>(column)?.map_or("NULL".into(), |value| value.to_string()));
        Ok((0..4).map(value).collect::<rusqlite::Result<Vec<String>>>()?.join("|"))
    };
    connection.prepare(sql)?.query_map([], as_text)?.collect()
}

#[test]
fn random_queries_agree_with_sqlite() {
    let first = number_from_environment("BVDB_FIRST_SEED", 0);
    let (mut plans, mut with_rows, mut total) = (String::new(), 0, 0);
    for seed in first..first + number_from_environment("BVDB_SEEDS", 4) {
        let mut generator = Generator::new(seed);
        let tables = generator.tables();
        let (ours, theirs) =
            (database(&(tables.clone() + &generator.indexes())), rusqlite::Connection::open_in_memory().unwrap());
        theirs.execute_batch(&tables).unwrap();
        for _ in 0..QUERIES_PER_SEED {
            let sql = generator.query();
            let expected = sorted(sqlite_answer(&theirs, &sql).unwrap_or_else(|error| panic!("{sql}\n{error}")));
            let check = || {
                let found = sorted(answer(&ours, &sql));
                assert!(
                    found == expected,
                    "seed {seed}: {sql}\n{}\nfound {found:.9?}\nexpected {expected:.9?}",
                    plan(&ours, &sql)
                );
            };
            check();
            without_indexes(&ours, check);
            plans += &plan(&ours, &sql);
            (with_rows, total) = (with_rows + usize::from(!expected.is_empty()), total + 1);
        }
    }
    assert!(2 * with_rows > total, "only {with_rows} of {total} queries had rows");
    for operator in
        ["HashJoin", "LookupJoin", "NestedLoopJoin", " semi", " anti", "BTreeScan", "BvTreeScan", "temporary", "Shared"]
    {
        assert!(plans.contains(operator), "no plan had {operator}");
    }
}
