//! Values on their way in and out.

use std::fmt::Debug;

use bvdb::{
    Connection, Date, Decimal, ErrorKind, FromSql, Geometry, Interval, Period, Result, ToSql, Type, Value,
    named_params, params, params_from_iter,
};
use chrono::{NaiveDate, TimeDelta};

use super::{kind, numbers};
use crate::support::{one, rows};

#[track_caller]
fn assert_round_trip<T: ToSql + FromSql + PartialEq + Debug>(sql_type: &str, value: T) -> Result<()> {
    let connection = Connection::open_in_memory()?;
    connection.execute(&format!("CREATE TABLE t (v {sql_type})"), ())?;
    connection.execute("INSERT INTO t VALUES (?)", [&value])?;
    assert_eq!(connection.query_row("SELECT v FROM t WHERE v = ?", [&value], |row| row.get::<_, T>(0))?, value);
    assert_eq!(connection.query_row("SELECT ?", [&value], |row| row.get::<_, T>(0))?, value);
    Ok(())
}

#[test]
fn every_type_comes_back_as_it_went_in() -> Result<()> {
    let day = NaiveDate::from_ymd_opt(2031, 3, 1).unwrap();
    let moment = day.and_hms_micro_opt(8, 0, 1, 999_999).unwrap();
    assert_round_trip("BOOLEAN", true)?;
    assert_round_trip("INTEGER", i64::MIN)?;
    assert_round_trip("INTEGER", 200u8)?;
    assert_round_trip("DOUBLE", 0.1)?;
    assert_round_trip("DECIMAL(8,2)", "-12.50".parse::<Decimal>()?)?;
    assert_round_trip("TEXT", "it's Zürich; --".to_owned())?;
    assert_round_trip("BLOB", vec![0u8, 255])?;
    assert_round_trip("DATE", day)?;
    assert_round_trip("DATE", Date::INFINITY)?;
    assert_round_trip("TIMESTAMP", moment)?;
    assert_round_trip("TIMESTAMPTZ", moment.and_utc())?;
    assert_round_trip("INTERVAL", TimeDelta::minutes(90))?;
    assert_round_trip("INTERVAL", Interval { months: 1, days: 2, micros: 3 })?;
    assert_round_trip("POINT", Geometry::point(8.5, 47.4)?)?;
    assert_round_trip("GEOMETRY", "SRID=4326;LINESTRING(0 0,1 1)".parse::<Geometry>()?)?;
    assert_round_trip("TEXT", Value::Text(String::new()))
}

#[test]
fn a_period_keeps_its_ends() -> Result<()> {
    let (start, end) = (Value::Date(Date::from_ymd(2031, 1, 1)?), Value::Date(Date::INFINITY));
    let period = Period::new(start.clone(), end.clone())?;
    let found: Period = Connection::open_in_memory()?.query_row("SELECT ?", [period], |row| row.get(0))?;
    assert_eq!((found.start(), found.end()), (start.clone(), end.clone()));
    assert_eq!(kind(Period::new(end, start.clone())), ErrorKind::InvalidValue);
    assert_eq!(kind(Period::new(start, Value::Integer(1))), ErrorKind::TypeMismatch);
    Ok(())
}

#[test]
fn a_parameter_means_what_a_literal_of_its_value_would() -> Result<()> {
    let connection = numbers(5)?;
    let mut below = connection.prepare("SELECT count(*) FROM t WHERE n <= ?")?;
    let mut count = |bound: &dyn ToSql| below.query_row([bound], |row| row.get::<_, i64>(0));
    assert_eq!(
        [count(&3)?, count(&2.9)?, count(&"4")?, count(&1.5)?, count(&None::<i64>)?, count(&5)?],
        [3, 2, 4, 1, 0, 5]
    );
    assert_eq!(kind(count(&"four")), ErrorKind::InvalidValue);
    assert_eq!(kind(count(&true)), ErrorKind::TypeMismatch);
    assert_eq!(count(&2)?, 2);

    let mut half = connection.prepare("SELECT ? / 2")?;
    assert_eq!(half.query_row([7], |row| row.get::<_, Value>(0))?, Value::Integer(3));
    assert_eq!(half.query_row([7.0], |row| row.get::<_, Value>(0))?, Value::Double(3.5));
    let sql = "SELECT ST_X(?) + (? - DATE '2031-03-01')";
    assert_eq!(connection.query_row(sql, ["POINT(1 2)", "2031-03-03"], |row| row.get::<_, f64>(0))?, 3.0);
    Ok(())
}

#[test]
fn parameters_bind_by_position_or_by_name() -> Result<()> {
    let connection = Connection::open_in_memory()?;
    let mut statement = connection.prepare("SELECT :low || '-' || :high || '-' || :low")?;
    assert_eq!((statement.parameter_count(), statement.parameter_name(2)), (2, Some(":high")));
    let text = |row: &bvdb::Row<'_>| row.get::<_, String>(0);
    assert_eq!(statement.query_row(named_params! { ":high": "b", "low": "a" }, text)?, "a-b-a");
    assert_eq!(statement.query_row(params!["c", "d".to_owned()], text)?, "c-d-c");
    assert_eq!(statement.query_row(params_from_iter("e f".split(' ')), text)?, "e-f-e");
    assert_eq!(kind(statement.execute([])), ErrorKind::Misuse);
    assert_eq!(kind(statement.execute(("a", "b", "c"))), ErrorKind::Misuse);
    assert_eq!(kind(statement.execute(named_params! { ":low": "a" })), ErrorKind::Misuse);
    assert_eq!(statement.execute(named_params! { ":hihg": "a" }).unwrap_err().hint(), Some("did you mean \":high\"?"));
    assert_eq!(kind(connection.execute("SELECT ?", [u64::MAX])), ErrorKind::InvalidValue);
    Ok(())
}

#[test]
fn reading_never_changes_a_value() -> Result<()> {
    Connection::open_in_memory()?.query_row(
        "SELECT 300 AS a, 1.5 AS b, NULL AS c, DATE '2031-01-01' AS d, 2.00",
        (),
        |row| {
            assert_eq!((row.get("A")?, row.get("a")?, row.get("b")?, row.get("c")?), (300u16, 300.0, 1.5, None::<i64>));
            assert_eq!(row.get::<_, i64>(4)?, 2);
            assert_eq!(kind(row.get::<_, u8>("a")), ErrorKind::InvalidValue);
            assert_eq!(kind(row.get::<_, i64>("b")), ErrorKind::InvalidValue);
            assert_eq!(kind(row.get::<_, String>("a")), ErrorKind::TypeMismatch);
            assert_eq!(kind(row.get::<_, i64>("d")), ErrorKind::TypeMismatch);
            assert_eq!(
                row.get::<_, bool>("c").unwrap_err().message(),
                "column 2 (\"c\"): cannot read NULL as a boolean"
            );
            assert_eq!([kind(row.get_ref(5)), kind(row.get_ref("e"))], [ErrorKind::Misuse; 2]);
            Ok(())
        },
    )
}

#[test]
fn columns_have_names_and_types_and_values_show_in_the_session_zone() -> Result<()> {
    let connection = Connection::open_in_memory()?;
    let sql = "SELECT 1::DECIMAL(8,2) AS price, TIMESTAMPTZ '2031-07-01 12:00Z' AS seen";
    let statement = connection.prepare(sql)?;
    assert_eq!(statement.column_names(), ["price", "seen"]);
    assert_eq!(
        (statement.columns()[0].type_name(), statement.columns()[1].data_type()),
        ("DECIMAL(8,2)".into(), Type::TimestampTz)
    );
    connection.execute("SET TIME ZONE 'Europe/Zurich'", ())?;
    assert_eq!(rows(&connection, sql)?, ["1.00|2031-07-01 14:00:00+02"]);
    assert_eq!(one::<String>(&connection, "SHOW TIME ZONE"), "Europe/Zurich");
    Ok(())
}

#[test]
fn an_appender_inserts_all_its_rows_or_none() -> Result<()> {
    let connection = Connection::open_in_memory()?;
    connection
        .execute("CREATE TABLE p (id INTEGER PRIMARY KEY, w DOUBLE DEFAULT 9, geom POINT) CLUSTER BY (geom)", ())?;
    let mut appender = connection.appender("p")?;
    (0..3000).try_for_each(|id| appender.append_row((id, id, Geometry::point(f64::from(id), 1.0)?)))?;
    assert_eq!(kind(appender.append_row((1, 2))), ErrorKind::Misuse);
    assert!(appender.append_row((-1, 0.5, "LINESTRING(0 0,1 1)")).is_err());
    appender.append_row((-1, None::<f64>, "POINT(0 0)"))?;
    assert_eq!(one::<i64>(&connection, "SELECT count(*) FROM p"), 0);
    assert_eq!(appender.finish()?, 3001);

    let append_ids = |ids: &[i64]| {
        let mut appender = connection.appender_with_columns("p", &["id"])?;
        ids.iter().try_for_each(|id| appender.append_row([id])).map(|()| appender)
    };
    drop(append_ids(&[5000])?);
    assert_eq!(kind(append_ids(&[5001, 7])?.finish()), ErrorKind::Constraint);
    append_ids(&[5002])?.finish()?;
    assert_eq!(rows(&connection, "SELECT id, w FROM p WHERE id >= 2999 ORDER BY id")?, ["2999|2999", "5002|9"]);
    assert_eq!(kind(connection.appender("q")), ErrorKind::NotFound);
    Ok(())
}
