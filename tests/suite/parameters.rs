//! A parameter means what a literal of its value would.
//!
//! Each statement is prepared once and run with values of every type, in turn, beside the same statement with literals.

use std::collections::BTreeSet;

use bvdb::{Connection, ErrorKind, Result, Statement, Value, params, params_from_iter};

use crate::support::{number_from_environment, one};

/// Literals, each with the name that its type has in a signature. Text stands for whatever it spells.
const LITERALS: &[(&str, &str)] = &[
    ("INTEGER", "7"),
    ("INTEGER", "2"),
    ("DECIMAL", "0.10"),
    ("DOUBLE", "0.5::DOUBLE"),
    ("BOOLEAN", "true"),
    ("TEXT", "'day'"),
    ("BLOB", "x'0a0b'"),
    ("DATE", "DATE '2031-03-30'"),
    ("TIMESTAMP", "TIMESTAMP '2031-03-30 02:30'"),
    ("TIMESTAMPTZ", "TIMESTAMPTZ '2031-03-31 23:30Z'"),
    ("INTERVAL", "INTERVAL '1 month 1 day'"),
    ("GEOMETRY", "'LINESTRING(0 0, 3 4)'::GEOMETRY"),
    ("PERIOD", "PERIOD(DATE '2031-01-01', DATE '2031-06-01')"),
    ("TIME", "TIME '08:30'"),
    ("JSONB", r#"'{"a": [1]}'::JSONB"#),
    ("T[]", "ARRAY[2, NULL]"),
    ("INTEGER[]", "ARRAY[300]"),
    ("VECTOR", "'[1,2.5]'::VECTOR"),
    ("", "'[3,4]'"),
    ("", "NULL"),
    ("", "'3'"),
    ("", "'2.5'"),
    ("", "'2031-04-01'"),
    ("", "'2031-04-01 10:00+02'"),
    ("", "'2 days'"),
    ("", "'POINT(1 2)'"),
    ("TEXT[]", "'{a,0}'"),
    ("JSON", r#"'{"a": [1]}'"#),
    ("UUID", "'01890a5d-ac96-774b-bcce-b302099a8057'"),
];

/// Too large to be a count or a length, and too long for a double.
const LARGE: &str = "1900000000123456789";

type Answer = std::result::Result<Vec<String>, ErrorKind>;

fn connect() -> Connection {
    let connection = Connection::open_in_memory().unwrap();
    connection.execute_batch("SET TIME ZONE 'Europe/Berlin'; SET threads = 1").unwrap();
    connection
}

/// The rows, with the type of each value.
fn answer(statement: &mut Statement<'_>, values: &[Value]) -> Answer {
    let as_text = |row: &bvdb::Row<'_>| Ok(format!("{:?}", row.values().map(|it| it.to_value()).collect::<Vec<_>>()));
    let rows = statement.query_map(params_from_iter(values), as_text).and_then(|rows| rows.take(20).collect());
    rows.map_err(|error| error.kind())
}

/// Runs a statement with `?1`, `?2`, ... for each list of literals, both ways, and notes where they differ.
fn compare(connection: &Connection, sql: &str, lists: &[Vec<&str>], differences: &mut Vec<String>) -> usize {
    let is_write = !sql.starts_with("SELECT") && !sql.starts_with("WITH");
    let undoing = |run: &mut dyn FnMut() -> Answer| {
        if !is_write {
            return run();
        }
        connection.execute("BEGIN", ()).unwrap();
        let answer = run();
        connection.execute("ROLLBACK", ()).unwrap();
        answer
    };

    let mut prepared = connection.prepare(sql);
    let mut answered = 0;
    for literals in lists {
        let places = literals.iter().enumerate().rev();
        let written = places.fold(sql.to_owned(), |sql, (at, literal)| sql.replace(&format!("?{}", at + 1), literal));
        let values: Vec<Value> = literals.iter().map(|it| one(connection, &format!("SELECT {it}"))).collect();

        let with_literals = || undoing(&mut || answer(&mut connection.prepare(&written).map_err(|e| e.kind())?, &[]));
        let expected = with_literals();
        let found = undoing(&mut || answer(prepared.as_mut().map_err(|error| error.kind())?, &values));
        answered += usize::from(expected.is_ok());

        // Of two faults either may be found first. What reads the clock or chance differs even from itself.
        let is_alike = found == expected || (found.is_err() && expected.is_err());
        if !is_alike && (found.is_ok() != expected.is_ok() || (0..20).all(|_| with_literals() == expected)) {
            differences.push(format!("{written}\n    gives {expected:?}\n    but with parameters {found:?}"));
        }
    }
    answered
}

fn assert_none(differences: &[String]) {
    let shown = &differences[..differences.len().min(40)];
    assert!(differences.is_empty(), "{} differences:\n{}", differences.len(), shown.join("\n"));
}

/// A literal for each parameter in a signature such as `left(TEXT, INTEGER) -> TEXT`.
fn literals_for(signature: &str, name: &str) -> Vec<&'static str> {
    let (parameters, _) = signature[name.len() + 1..].split_once(") ->").unwrap();
    let literal = |parameter: &str| {
        let parameter = parameter.trim_end_matches("...").replace("GEOGRAPHY", "GEOMETRY");
        let of_type = LITERALS.iter().find(|(name, _)| *name == parameter.split('(').next().unwrap());
        of_type.map_or("2", |(_, literal)| *literal)
    };
    parameters.split(", ").filter(|parameter| !parameter.is_empty()).map(literal).collect()
}

#[test]
fn every_function_and_operator_treats_a_parameter_as_a_literal() {
    // Every overload is tried with its own types, with NULLs, and with a share of the changes to one argument.
    let one_in = number_from_environment("BVDB_PARAMETERS_ONE_IN", 4);
    let mut random = fastrand::Rng::with_seed(number_from_environment("BVDB_SEED", 1));
    let connection = connect();
    let (mut differences, mut answered) = (Vec::new(), 0);

    for function in bvdb::functions() {
        let name = function.name();
        let mut lists = BTreeSet::new();
        for signature in function.signatures() {
            let own = literals_for(&signature, name);
            for at in 0..own.len() {
                for (_, literal) in LITERALS.iter().filter(|(_, it)| *it == "NULL" || random.u64(..one_in) == 0) {
                    lists.insert([&own[..at], &[*literal], &own[at + 1..]].concat());
                }
            }
            lists.extend([vec!["NULL"; own.len()], vec!["'3'"; own.len()], vec!["2"; own.len()], own]);
        }

        for count in BTreeSet::from_iter(lists.iter().map(Vec::len)).into_iter().filter(|count| *count > 0) {
            let places: Vec<_> = (1..=count).map(|number| format!("?{number}")).collect();
            let call = match &places[..] {
                _ if name.starts_with(char::is_alphabetic) => format!("\"{name}\"({})", places.join(", ")),
                [operand] => format!("{name} ({operand})"),
                _ => places.join(&format!(" {name} ")),
            };
            let lists: Vec<_> = lists.iter().filter(|list| list.len() == count).cloned().collect();
            answered += compare(&connection, &format!("SELECT {call}"), &lists, &mut differences);
        }
    }
    assert_none(&differences);
    assert!(answered > 2_000, "only {answered} calls had an answer");
}

#[test]
fn every_clause_treats_a_parameter_as_a_literal() {
    const STATEMENTS: &[&str] = &[
        "SELECT ?1 + ?2, ?1 - ?2",
        "SELECT ?1 * ?2 / ?2",
        "SELECT ?1 || ?2",
        "SELECT ?1 < ?2, ?1 IS DISTINCT FROM ?2",
        "SELECT coalesce(?1, ?2) / 2",
        "SELECT coalesce(?1, 1) / 2, coalesce(?2, i) FROM t ORDER BY id",
        "SELECT nullif(?1, ?2), greatest(?1, ?2)",
        "SELECT nullif(?1, n), nullif(i, ?2) FROM t ORDER BY id",
        "SELECT CASE WHEN id = 1 THEN ?1 + ?2 ELSE 1 END / 2 FROM t ORDER BY id",
        "SELECT CASE ?1 WHEN ?2 THEN 1 WHEN 7 THEN 2 END",
        "SELECT TIMESTAMP '2031-01-01' + (?1 + ?2)",
        "SELECT d - ?1, z + ?2 FROM t ORDER BY id",
        "SELECT PERIOD(?1, ?2)",
        "SELECT time_bucket(?1, z, ?2) FROM t ORDER BY id",
        "SELECT to_char(d, ?1), date_trunc(?2, z) FROM t ORDER BY id",
        "SELECT i / ?1, count(*) + ?2 FROM t GROUP BY i / ?1 ORDER BY 1",
        "SELECT DISTINCT i + ?1, n * ?2 FROM t ORDER BY i + ?1",
        "SELECT max(d + ?1), max(d + ?2) FROM t",
        "SELECT x / 2, y FROM (SELECT ?1 AS x, ?2 AS y) s WHERE x IS NOT NULL",
        "WITH c AS (SELECT ?1 AS x) SELECT a.x, b.x = ?2 FROM c a, c b",
        "SELECT id FROM t WHERE ?1 BETWEEN n AND f OR ?2 IN (i, f) ORDER BY id",
        "SELECT id FROM t WHERE s LIKE ?1 OR (i, d) IN ((?2, NULL), (7, ?1)) ORDER BY id",
        "SELECT z AT TIME ZONE ?1, - (?2) FROM t ORDER BY id",
        "SELECT id FROM t WHERE i IN (?1, ?2) ORDER BY id",
        "SELECT id FROM t WHERE f BETWEEN ?1 AND ?2 ORDER BY id",
        "SELECT id FROM t WHERE (n, z) > (?1, ?2) ORDER BY id",
        "SELECT id FROM t WHERE (?1 IS NULL OR d > ?1) AND s <> ?2 ORDER BY id",
        "SELECT id FROM t WHERE i = ?1 OR s = ?1 OR ?2 ORDER BY id",
        "SELECT id FROM t WHERE ?1 IN (SELECT i FROM t) AND g && ?2 ORDER BY id",
        "SELECT x + y FROM (VALUES (?1, ?2)) v(x, y)",
        "SELECT ?1 UNION ALL SELECT ?2 UNION ALL SELECT 1",
        "SELECT (SELECT ?1) - i, CAST(?2 AS DECIMAL(6,1)) FROM t ORDER BY id",
        "SELECT CAST(?1 AS TEXT), TRY_CAST(?2 AS INTEGER)",
        "SELECT CAST(?1 AS GEOGRAPHY), CAST(?2 AS DATE)",
        "SELECT sum(?1), max(?2) FROM t",
        "SELECT lag(i, ?1, ?2) OVER (ORDER BY id) FROM t ORDER BY id",
        "SELECT count(*) OVER (ORDER BY z RANGE ?1 PRECEDING), ?2 FROM t ORDER BY id",
        "SELECT id FROM t ORDER BY id LIMIT ?1 OFFSET ?2",
        "SELECT * FROM generate_series(?1, ?2)",
        "WITH RECURSIVE r(n) AS (SELECT ?1 UNION ALL SELECT n / ?2 FROM r) SELECT n FROM r LIMIT 3",
        "INSERT INTO t (i) VALUES (?1 + ?2) RETURNING i",
        "INSERT INTO t (i, n) VALUES (?1, ?2) RETURNING i, n",
        "INSERT INTO t (s, d) SELECT ?1, ?2 RETURNING s, d",
        "INSERT INTO t (z, g) VALUES (?1, ?2) RETURNING z, g",
        "INSERT INTO t (n) VALUES (?1), (?2), (1) RETURNING n",
        "INSERT INTO t (id, i) VALUES (1, ?1) ON CONFLICT (id) DO UPDATE SET n = excluded.i / ?2 RETURNING n",
        "UPDATE t SET (i, s) = (SELECT ?1, ?2) RETURNING i, s",
        "DELETE FROM t WHERE n <= ?1 RETURNING id, ?2",
        "UPDATE t SET i = ?1 / ?2 RETURNING i",
        "UPDATE t SET n = coalesce(?1, n), f = ?2 RETURNING n, f",
    ];
    let connection = connect();
    connection
        .execute_batch(
            "CREATE TABLE t (id INTEGER PRIMARY KEY, i INTEGER, n DECIMAL(8,2), f DOUBLE, s TEXT, d DATE, z TIMESTAMPTZ, g POINT);
             INSERT INTO t VALUES (1, 7, 0.1, 2.5, '3', '2031-04-01', '2031-03-30 01:00Z', 'POINT(1 2)'),
                 (2, 1900000000123456788, 7, 0.1, 'day', '2031-03-30', '2031-04-01 08:00Z', 'POINT(0 0)');
             CREATE INDEX ON t USING bvtree (i, n, f, d, z, g)",
        )
        .unwrap();

    let one_in = number_from_environment("BVDB_PARAMETERS_ONE_IN", 4);
    let mut random = fastrand::Rng::with_seed(number_from_environment("BVDB_SEED", 1));
    let literals: Vec<_> = LITERALS.iter().map(|(_, literal)| *literal).chain([LARGE]).collect();
    let mut differences = Vec::new();
    let mut answered = 0;
    for sql in STATEMENTS {
        let pairs = literals.iter().flat_map(|first| literals.iter().map(move |second| vec![*first, *second]));
        let mut pairs: Vec<_> = pairs.filter(|pair| pair[0] == pair[1] || random.u64(..one_in) == 0).collect();
        random.shuffle(&mut pairs);
        answered += compare(&connection, sql, &pairs, &mut differences);
    }
    assert_none(&differences);
    assert!(answered > 500, "only {answered} statements had an answer");
}

#[test]
fn arithmetic_on_parameters_is_exact() -> Result<()> {
    let connection = connect();
    connection.execute("CREATE TABLE e (n INTEGER)", ())?;
    let returned = |sql, values| connection.query_row(sql, values, |row| row.get::<_, i64>(0));
    assert_eq!(
        returned("INSERT INTO e VALUES (? + ?) RETURNING n", (1900000000123456789_i64, 1))?,
        1900000000123456790
    );
    assert_eq!(returned("UPDATE e SET n = ? / ? RETURNING n", (7, 2))?, 3);

    let tenths = [one::<Value>(&connection, "SELECT 0.1"), one(&connection, "SELECT 0.2")];
    assert_eq!(
        connection.query_row("SELECT (? + ?)::TEXT", params![tenths[0], tenths[1]], |row| row.get::<_, String>(0))?,
        "0.3"
    );
    Ok(())
}

#[test]
fn a_mismatch_that_no_value_could_mend_is_found_on_preparing() {
    let connection = connect();
    assert_eq!(connection.prepare("SELECT ? + 1, true + 1").unwrap_err().kind(), ErrorKind::TypeMismatch);
    assert_eq!(connection.prepare("SELECT coalesce(?, ?) + 1 AS next").unwrap().column_names(), ["next"]);
}
