//! Functions and aggregates that are written in Rust.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

use bvdb::{Aggregate, Connection, ErrorKind, Geometry, Result, Signature, Value, Volatility};

use super::{kind, numbers};
use crate::support::{one, rows};

/// Joins its values in order, so a wrong merge shows.
#[derive(Clone, Default)]
struct Joined(String);

impl Aggregate for Joined {
    type Input = (i64,);
    type Output = Option<String>;

    fn add(&mut self, (number,): (i64,)) -> Result<()> {
        assert!(number >= 0, "a negative number");
        self.merge(&Self(format!(",{number}")))
    }

    fn merge(&mut self, later: &Self) -> Result<()> {
        self.0 += &later.0;
        Ok(())
    }

    fn finish(&self) -> Option<String> {
        self.0.get(1..).map(str::to_owned)
    }

    fn heap_bytes(&self) -> usize {
        self.0.len()
    }
}

#[derive(Clone, Default)]
struct CountOfNulls(i64);

impl Aggregate for CountOfNulls {
    type Input = Vec<Value>;
    type Output = Value;

    fn add(&mut self, arguments: Vec<Value>) -> Result<()> {
        self.merge(&Self(arguments.iter().filter(|value| value.is_null()).count() as i64))
    }

    fn merge(&mut self, later: &Self) -> Result<()> {
        self.0 += later.0;
        Ok(())
    }

    fn finish(&self) -> Value {
        Value::Integer(self.0)
    }
}

#[test]
fn a_closure_gives_its_types_and_its_treatment_of_nulls() -> Result<()> {
    let connection = numbers(2)?;
    let pure = Volatility::Immutable;
    connection.create_function("Twice", pure, |number: i64| number * 2)?;
    connection.create_function("twice", pure, |text: String| text.repeat(2))?;
    connection.create_function("or_else", pure, |value: Option<f64>, other: f64| value.unwrap_or(other))?;
    connection.create_function("on_diagonal", pure, |at: f64| Geometry::point(at, at))?;

    let sql = "SELECT TWICE(n), twice('1'), twice(nullif(n, 1)), or_else(NULL, n), or_else(n, NULL), ST_X(on_diagonal(n)) FROM t";
    assert_eq!(rows(&connection, sql)?, ["2|11|NULL|1|NULL|1", "4|11|4|2|NULL|2"]);
    assert_eq!(connection.query_row("SELECT twice(?)", [21], |row| row.get::<_, i64>(0))?, 42);
    assert_eq!(connection.query_row("SELECT twice(?)", ["a"], |row| row.get::<_, String>(0))?, "aa");

    assert_eq!(kind(rows(&connection, "SELECT twice(1.5)")), ErrorKind::TypeMismatch);
    assert_eq!(kind(connection.create_function("same", pure, |value: Value| value)), ErrorKind::Misuse);
    Ok(())
}

#[test]
fn a_function_hides_a_built_in_one_except_in_a_table_s_definition() -> Result<()> {
    let connection = Connection::open_in_memory()?;
    connection.execute_batch(
        "CREATE TABLE t (name TEXT, small TEXT GENERATED ALWAYS AS (lower(name)) STORED);
         CREATE UNIQUE INDEX t_lower ON t (lower(name));
         INSERT INTO t VALUES ('Ada')",
    )?;
    let pure = Volatility::Immutable;
    connection.create_function("Lower", pure, |text: String| format!("<{text}>"))?;
    connection.create_function("nextval", Volatility::Volatile, |number: i64| number + 1)?;
    connection.create_function("unnest", pure, |number: i64| -number)?;
    connection.create_aggregate("max", Joined::default())?;
    connection.create_aggregate("rank", Joined::default())?;

    connection.execute("INSERT INTO t VALUES ('Bo')", ())?;
    assert_eq!(kind(connection.execute("INSERT INTO t VALUES ('BO')", ())), ErrorKind::Constraint);
    let answer = |sql: &str| connection.query_row(sql, (), |row| row.get::<_, String>(0));
    assert_eq!(answer("SELECT small FROM t WHERE lower(name) = '<Bo>'")?, "bo");
    assert_eq!(answer("SELECT name FROM t WHERE pg_catalog.lower(name) = 'ada'")?, "Ada");
    assert_eq!(answer("SELECT nextval(1) || ' ' || n FROM unnest(5) AS n")?, "2 -5");
    assert_eq!(answer("SELECT a || b FROM pg_catalog.unnest(ARRAY['x']) AS a, pg_catalog.lower('Y') AS b")?, "xy");
    assert_eq!(answer("SELECT max(n) || ' ' || pg_catalog.max(n) FROM generate_series(1, 3) AS n")?, "1,2,3 3");
    assert_eq!(answer("SELECT rank(n) OVER () FROM generate_series(1, 2) AS n")?, "1,2");

    // Syntax that stands for a call keeps its meaning.
    connection.create_function("array_set", pure, |number: i64| number)?;
    connection.execute_batch("CREATE TABLE lists AS SELECT ARRAY['a'] AS list")?;
    assert_eq!(answer("UPDATE lists SET list[2] = 'b' RETURNING list::TEXT")?, "{a,b}");
    assert_eq!(kind(answer("SELECT lower(text => 'A')")), ErrorKind::Unsupported);

    assert!(connection.remove_function("lower"));
    assert_eq!(answer("SELECT lower('A')")?, "a");
    Ok(())
}

#[test]
fn arrays_blobs_and_json_pass_both_ways() -> Result<()> {
    let connection = numbers(1)?;
    let pure = Volatility::Immutable;
    connection
        .create_function("lengths", pure, |texts: Vec<String>| texts.iter().map(String::len).collect::<Vec<_>>())?;
    connection.create_function("flipped", pure, |bytes: Vec<u8>| bytes.into_iter().rev().collect::<Vec<_>>())?;
    connection.create_function("wrapped", pure, |json: serde_json::Value| serde_json::json!([json]))?;

    let sql = "SELECT lengths(ARRAY['ab', '']), lengths('{}'), hex(flipped(unhex('0102'))), wrapped('{\"a\": 1}')";
    assert_eq!(rows(&connection, sql)?, [r#"{2,0}|{}|0201|[{"a": 1}]"#]);
    Ok(())
}

#[test]
fn types_may_be_given_at_run_time() -> Result<()> {
    let connection = numbers(3)?;
    let first = |mut arguments: Vec<Value>| Ok(arguments.remove(0));
    connection.create_dynamic_function("to_day", Signature::new(["ANY"], "date")?, Volatility::Immutable, first)?;
    connection.create_dynamic_function(
        "cents",
        Signature::new(["DOUBLE"], "DECIMAL(8,2)")?,
        Volatility::Stable,
        first,
    )?;
    let signature = Signature::new(["INTEGER", "TEXT"], "DOUBLE")?.accepting_nulls();
    connection.create_dynamic_aggregate("nulls", signature, CountOfNulls::default())?;

    assert_eq!(rows(&connection, "SELECT to_day('2031-03-01') + 1, cents(2), to_day(NULL)")?, ["2031-03-02|2.00|NULL"]);
    assert_eq!(one::<f64>(&connection, "SELECT nulls(nullif(n, 2), NULL) FROM t"), 4.0);
    assert_eq!(kind(rows(&connection, "SELECT to_day(true)")), ErrorKind::TypeMismatch);
    assert!(Signature::new(["TEXT) || ('x'"], "TEXT").is_err());
    Ok(())
}

#[test]
fn volatility_says_how_often_a_function_is_called() -> Result<()> {
    let connection = numbers(3000)?;
    for (volatility, expected) in [(Volatility::Immutable, 1), (Volatility::Stable, 2), (Volatility::Volatile, 6000)] {
        let calls = Arc::new(AtomicI64::new(0));
        let counter = calls.clone();
        connection.create_function("tick", volatility, move || counter.fetch_add(1, Relaxed))?;

        connection.execute("SELECT sum(n + tick()) FROM t", ())?;
        connection.execute("SELECT sum(n + tick()) FROM t", ())?;
        assert_eq!(calls.load(Relaxed), expected, "{volatility:?}");
    }
    Ok(())
}

#[test]
fn errors_and_panics_fail_only_their_statement() -> Result<()> {
    let connection = numbers(3)?;
    connection.create_function("parse", Volatility::Immutable, |text: String| text.parse::<i64>())?;
    connection.create_function("pick", Volatility::Immutable, |position: usize| [10, 20, 30][position])?;
    connection.create_aggregate("joined", Joined::default())?;

    connection.execute_batch("BEGIN; INSERT INTO t VALUES (4)")?;
    for (sql, message) in [
        ("SELECT parse('x')", "function parse failed: invalid digit"),
        ("INSERT INTO t SELECT pick(n) FROM t", "function pick panicked: index out of bounds"),
        ("SELECT joined(-n) FROM t", "function joined panicked: a negative number"),
    ] {
        let error = connection.execute(sql, ()).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::InvalidValue);
        assert!(error.message().contains(message), "{error}");
    }
    connection.execute("COMMIT", ())?;
    assert_eq!(one::<i64>(&connection, "SELECT count(*) FROM t"), 4);
    Ok(())
}

#[test]
fn an_aggregate_serves_in_windows_on_threads_and_past_the_memory_limit() -> Result<()> {
    let connection = numbers(60_000)?;
    connection.create_aggregate("joined", Joined::default())?;
    let agrees = |query: &str| -> Result<()> {
        let own = rows(&connection, &query.replace("AGGREGATE", "joined").replace(" SEPARATOR", ""))?;
        let built_in = rows(&connection, &query.replace("AGGREGATE", "string_agg").replace(" SEPARATOR", ", ','"))?;
        assert!(!own.is_empty() && own == built_in, "{query}");
        Ok(())
    };

    connection.execute("SET threads = 4", ())?;
    agrees("SELECT AGGREGATE(n SEPARATOR) FROM t WHERE n < 0")?;
    agrees("SELECT n % 3, AGGREGATE(nullif(n, 5) SEPARATOR) FROM t GROUP BY ROLLUP (1) ORDER BY 1")?;
    agrees("SELECT AGGREGATE(n SEPARATOR ORDER BY -n) FILTER (WHERE n < 9) FROM t")?;
    agrees(
        "SELECT AGGREGATE(n SEPARATOR) OVER (ORDER BY n ROWS BETWEEN 99 PRECEDING AND 2 FOLLOWING EXCLUDE GROUP) FROM t WHERE n < 300",
    )?;

    connection.execute("SET memory_limit = '1MB'", ())?;
    agrees("SELECT n % 40000, AGGREGATE(n SEPARATOR) FROM t GROUP BY 1 ORDER BY 1")?;
    agrees("SELECT AGGREGATE(n SEPARATOR) OVER (ORDER BY n ROWS 1 PRECEDING) FROM t")
}

#[test]
fn prepared_statements_follow_a_new_definition() -> Result<()> {
    let connection = numbers(3)?;
    connection.create_function("answer", Volatility::Immutable, || 1)?;
    let mut statement = connection.prepare("SELECT answer()")?;
    assert_eq!(statement.query_row((), |row| row.get::<_, i64>(0))?, 1);

    connection.create_function("answer", Volatility::Immutable, || "two")?;
    assert_eq!(statement.query_row((), |row| row.get::<_, String>(0))?, "two");

    assert!(connection.remove_function("ANSWER"));
    assert_eq!(kind(statement.execute(())), ErrorKind::NotFound);
    Ok(())
}

#[test]
fn only_views_may_store_a_call() -> Result<()> {
    let connection = numbers(3)?;
    connection.create_function("twice", Volatility::Immutable, |number: i64| number * 2)?;
    for sql in [
        "CREATE INDEX ON t (twice(n))",
        "ALTER TABLE t ADD CHECK (twice(n) > 0)",
        "ALTER TABLE t ADD m INTEGER GENERATED ALWAYS AS (twice(n)) STORED",
        "ALTER TABLE t ADD m INTEGER DEFAULT twice(1)",
        "CREATE TABLE u (m INTEGER DEFAULT twice(1))",
    ] {
        let error = connection.execute(sql, ()).unwrap_err();
        assert!(error.message().contains("only this connection has"), "{sql}: {error}");
    }

    connection.execute("CREATE VIEW doubled AS SELECT twice(n) AS m FROM t", ())?;
    assert_eq!(one::<i64>(&connection, "SELECT sum(m) FROM doubled"), 12);
    assert_eq!(kind(rows(&connection.database().connect(), "SELECT m FROM doubled")), ErrorKind::NotFound);

    let mut dump = Vec::new();
    connection.dump(&mut dump)?;
    let restored = Connection::open_in_memory()?;
    restored.execute_batch(&String::from_utf8_lossy(&dump))?;
    restored.create_function("twice", Volatility::Immutable, |number: i64| number * 2)?;
    assert_eq!(one::<i64>(&restored, "SELECT sum(m) FROM doubled"), 12);
    Ok(())
}
