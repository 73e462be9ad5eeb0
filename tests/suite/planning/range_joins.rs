//! Searches of a temporary CSB+-tree give what trying every pair does, for keys of every kind.

use super::{database, plan, without_indexes};
use crate::support::rows;

/// Keys made from a small number `n`, among them extremes, and unequal spellings of one value.
const KEYS: [&str; 9] = [
    "CASE n WHEN 0 THEN -9223372036854775808 WHEN 1 THEN 9223372036854775807 ELSE n - 20 END",
    "coalesce((ARRAY['NaN', 'inf', '-inf', '-0', '0'])[n]::DOUBLE * -1, (n - 20) / 3.0)",
    "CASE id % 2 WHEN 0 THEN 1.0 ELSE 1.000 END * (n % 3 - 1) * 1e15 + n * 1e-12",
    "left('a long shared beginning', n % 4 * 7) || n / 4",
    "('\\x' || repeat('00', n % 11) || repeat('ff', n / 11))::BLOB",
    "CASE id % 2 WHEN 0 THEN INTERVAL '1 month' ELSE INTERVAL '30 days' END * (n - 20)",
    "CASE n WHEN 0 THEN DATE 'infinity' ELSE DATE '1969-12-20' + n END",
    "ARRAY[n % 2, NULLIF(n / 2, 3)]",
    "n % 2 = 0",
];

const SEARCHES: [(&str, &str); 7] = [
    ("RangeJoin", "SELECT a.id, b.id FROM a LEFT JOIN b ON b.x BETWEEN a.low AND a.high"),
    ("RangeJoin", "SELECT a.id, b.id FROM a LEFT JOIN b ON a.low < b.x AND a.high > b.x AND a.id % 3 <> b.id % 3"),
    ("RangeJoin semi", "SELECT id FROM a WHERE EXISTS (SELECT 1 FROM b WHERE b.x > a.low)"),
    (
        "RangeJoin anti",
        "SELECT id FROM a WHERE NOT EXISTS (SELECT 1 FROM b WHERE b.x <= a.low AND (b.id - a.id) % 97 = 0)",
    ),
    ("CsbTreeScan", "SELECT id, (SELECT sum(b.id) FROM b WHERE b.x = a.low) FROM a"),
    ("AsOfJoin left using", "SELECT a.id, b.id FROM a ASOF LEFT JOIN b ON a.low >= b.x"),
    ("AsOfJoin using", "SELECT a.id, b.id FROM a ASOF JOIN b ON a.id % 9 = b.id % 7 AND a.low < b.x"),
];

fn sorted(connection: &bvdb::Connection, sql: &str) -> Vec<String> {
    let mut found = rows(connection, sql).unwrap();
    found.sort();
    found
}

fn tables(key: &str, right_rows: u32) -> bvdb::Connection {
    let made =
        |id: &str, n: &str| format!("(SELECT CASE WHEN n < 40 THEN {key} END FROM (SELECT {id} AS id, {n} AS n))");
    database(&format!(
        "CREATE TABLE a AS SELECT g AS id, {} AS low, {} AS high FROM generate_series(1, 90) g;
         CREATE TABLE b AS SELECT g AS id, {} AS x, repeat('.', 400) AS filler FROM generate_series(1, {right_rows}) g",
        made("g", "g % 42"),
        made("g / 2", "(g + g % 5) % 41"),
        made("g", "g * g % 43"),
    ))
}

#[test]
fn keys_of_every_type_are_found() {
    for key in KEYS {
        let connection = tables(key, 400);
        for (way, sql) in SEARCHES {
            assert!(plan(&connection, sql).contains(way), "{key}: {sql}\n{}", plan(&connection, sql));
            assert!(
                sorted(&connection, sql) == without_indexes(&connection, || sorted(&connection, sql)),
                "{key}: {sql}"
            );
        }
    }
}

#[test]
fn rows_that_spill_are_found_too() {
    for key in &KEYS[..4] {
        let connection = tables(key, 3000);
        for sql in [
            "SELECT a.id, sum(b.id), max(b.filler) FROM a LEFT JOIN b ON b.x > a.low AND b.x <= a.high GROUP BY 1",
            "SELECT id, (SELECT sum(b.id + length(b.filler)) FROM b WHERE b.x = a.low) FROM a",
        ] {
            connection.execute("RESET memory_limit", ()).unwrap();
            let expected = without_indexes(&connection, || sorted(&connection, sql));
            connection.execute("SET memory_limit = '1MB'", ()).unwrap();
            assert!(plan(&connection, sql).contains("CsbTree"), "{key}: {sql}\n{}", plan(&connection, sql));
            assert!(sorted(&connection, sql) == expected, "{key}: {sql}");
        }
    }
}

#[test]
fn each_execution_sorts_the_rows_anew() {
    let connection = tables("n", 400);
    let sql = "SELECT count(b.id) FROM a LEFT JOIN b ON b.x BETWEEN a.low AND a.high AND b.id <= ?";
    let mut statement = connection.prepare(sql).unwrap();
    for last in [400, 0, 100] {
        let found: i64 = statement.query_row([last], |row| row.get(0)).unwrap();
        let expected = without_indexes(&connection, || rows(&connection, &sql.replace('?', &last.to_string())));
        assert_eq!(expected.unwrap(), [found.to_string()]);
    }
}
