//! Random queries give the same answer when they are written so that the planner cannot merge or move anything.
//!
//! The values are those that SQLite lacks: equal ones that differ, such as `1.0` and `1.00`, and ones that make a
//! condition fail. `BVDB_SEEDS` makes the run longer.

use fastrand::Rng;

use super::{answer, database, pick, plan, sorted, without_indexes};
use crate::support::{number_from_environment, rows};

const QUERIES_PER_SEED: usize = 60;

const DECIMALS: [&str; 3] = ["1.0", "1.00", "1.000"];
const DOUBLES: [&str; 2] = ["DOUBLE '0'", "DOUBLE '-0'"];
const INTERVALS: [&str; 3] = ["INTERVAL '1 month'", "INTERVAL '30 days'", "INTERVAL '720 hours'"];

/// Expressions with a place for a constant, and the equal constants that can fill it.
const TEMPLATES: [(&str, &[&str]); 8] = [
    ("day + #", &INTERVALS),
    ("coalesce(span, #)", &INTERVALS),
    ("(SELECT day + #)", &INTERVALS),
    ("n * #", &DECIMALS),
    ("CASE WHEN n > 1 THEN # END", &DECIMALS),
    ("CAST(n AS DECIMAL(9, #))", &["1", "2"]),
    ("(n + 1) * #", &DOUBLES),
    ("greatest(n - 9, #)", &DOUBLES),
];

/// For each column, conditions that are harmless, that can fail, or that tell equal values apart.
const CONDITIONS: [(&str, &[&str]); 5] = [
    ("n", &["x > 1", "12 / x > 3", "x % 2 = 0", "sqrt(x - 1) < 2", "x = (SELECT 6 / x)"]),
    ("word", &["x < '5'", "CAST(x AS INTEGER) > 2", "x LIKE '%o%'"]),
    ("amount", &["x = 1", "x * 2 > 1", "CAST(x AS TEXT) = '1.0'", "length(x || '') > 3", "1 / x = 1"]),
    ("ratio", &["x = 0", "CAST(x AS TEXT) = '0'", "atan2(x, -1) > 0", "CAST(-x AS TEXT) = '0'"]),
    ("span", &["x >= '30 days'", "extract(month FROM x) = 1", "DATE '2031-02-01' + x < '2031-03-02'"]),
];

/// Queries of a column `x` that treat equal values as one. `#` is the column that they read.
const MERGING_QUERIES: [&str; 10] = [
    "SELECT # AS x FROM a EXCEPT SELECT # FROM b",
    "SELECT # AS x FROM a EXCEPT ALL SELECT # FROM b",
    "SELECT # AS x FROM a INTERSECT SELECT # FROM b",
    "SELECT # AS x FROM a INTERSECT ALL SELECT # FROM b",
    "SELECT # AS x FROM a UNION SELECT # FROM b",
    "SELECT DISTINCT # AS x FROM a",
    "SELECT DISTINCT ON (#) # AS x, id FROM a ORDER BY #, id DESC",
    "SELECT # AS x, count(*) FROM a GROUP BY #",
    "SELECT # AS x, sum(id) FROM a GROUP BY # HAVING count(*) > 2",
    "SELECT # AS x, count(*) OVER (PARTITION BY #) FROM a",
];

fn table(name: &str, row_count: usize, random: &mut Rng) -> String {
    let row = |id| {
        let values = [
            pick(random, &["0", "1", "2", "3", "4"]),
            pick(random, &["'1'", "'3'", "'7'", "'none'"]),
            pick(random, &["1.0", "1.00", "1.000", "0.0", "2.5"]),
            pick(random, &["1", "-1"]),
            pick(random, &[INTERVALS[0], INTERVALS[1], INTERVALS[2], "INTERVAL '1 day'", "NULL"]),
            pick(random, &["'2031-01-31'", "'2031-02-01'", "'2031-04-01'"]),
        ];
        format!("({id}, {})", values.join(", "))
    };
    let values: Vec<_> = (0..row_count).map(row).collect();
    // A table stores -0 as 0, so a view computes it.
    format!(
        "CREATE TABLE stored_{name} (id INTEGER, n INTEGER, word TEXT, amount DECIMAL, sign DOUBLE, span INTERVAL, day DATE);
         INSERT INTO stored_{name} VALUES {};
         CREATE VIEW {name} AS SELECT *, sign * 0 AS ratio FROM stored_{name};",
        values.join(", ")
    )
}

fn seeds() -> impl Iterator<Item = (u64, Rng)> {
    let first = number_from_environment("BVDB_FIRST_SEED", 0);
    (first..first + number_from_environment("BVDB_SEEDS", 4)).map(|seed| (seed, Rng::with_seed(seed)))
}

#[test]
fn expressions_with_equal_constants_give_together_what_they_give_alone() {
    let mut differing = 0;
    for (seed, mut random) in seeds() {
        let connection = database(&table("a", 12, &mut random));
        for _ in 0..QUERIES_PER_SEED {
            let (template, constants) = TEMPLATES[random.usize(..TEMPLATES.len())];
            let twins = [(); 2].map(|()| template.replace('#', pick(&mut random, constants)));

            let usage = pick(&mut random, &["max(#)", "lag(#) OVER (ORDER BY id)", "string_agg(#, ' ' ORDER BY id)"]);
            let items = twins.each_ref().map(|twin| usage.replace('#', twin));
            let [first, second] = items.each_ref().map(|item| answer(&connection, &format!("SELECT {item} FROM a")));
            let expected: Vec<_> =
                first.iter().zip(&second).map(|(first, second)| format!("{first}|{second}")).collect();
            let sql = format!("SELECT {} FROM a", items.join(", "));
            assert_eq!(answer(&connection, &sql), expected, "seed {seed}: {sql}");
            differing += usize::from(first != second);

            // A value of the first twin, sought with both in an OR and with an index on one.
            let value = answer(&connection, &format!("SELECT max({}) FROM a", twins[0])).remove(0);
            let tests = twins.each_ref().map(|twin| format!("CAST({twin} AS TEXT) = '{value}'"));
            let branches = [format!("{} AND id < 6", tests[0]), format!("{} AND id >= 6", tests[1])];
            let alone = |test: &String| answer(&connection, &format!("SELECT id FROM a WHERE {test}"));
            let expected = sorted(branches.iter().flat_map(alone).collect());
            assert_eq!(sorted(alone(&branches.join(" OR "))), expected, "seed {seed}: {branches:?}");

            if !template.contains("SELECT") {
                let index = format!("CREATE INDEX twin ON stored_a ((CAST({} AS TEXT)))", twins[0]);
                connection.execute_batch(&index).unwrap();
                let expected = without_indexes(&connection, || sorted(alone(&tests[1])));
                assert_eq!(sorted(alone(&tests[1])), expected, "seed {seed}: {index}; {}", tests[1]);
                connection.execute_batch("DROP INDEX twin").unwrap();
            }
        }
    }
    assert!(differing > QUERIES_PER_SEED / 4, "only {differing} pairs of twins differed");
}

#[test]
fn a_condition_gives_what_it_gives_when_it_cannot_move_down() {
    let mut compared = 0;
    for (seed, mut random) in seeds() {
        let connection = database(&(table("a", 10, &mut random) + &table("b", 4, &mut random)));
        for _ in 0..4 * QUERIES_PER_SEED {
            let (column, conditions) = CONDITIONS[random.usize(..CONDITIONS.len())];
            let query = pick(&mut random, &MERGING_QUERIES).replace('#', column);
            let condition = pick(&mut random, conditions);

            // No condition passes a LIMIT. If it fails even above one, the query has no answer.
            let fenced = format!("SELECT * FROM ({query} LIMIT 1000) s WHERE {condition}");
            let Ok(expected) = rows(&connection, &fenced) else { continue };
            let sql = format!("SELECT * FROM ({query}) s WHERE {condition}");
            let found = sorted(answer(&connection, &sql));
            assert_eq!(found, sorted(expected), "seed {seed}: {sql}\n{}", plan(&connection, &sql));
            compared += 1;
        }
    }
    assert!(compared > 2 * QUERIES_PER_SEED, "only {compared} queries had an answer");
}
