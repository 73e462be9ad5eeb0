//! Arrays, JSON, UUIDs and times of day, to and from Rust.

use bvdb::{Array, Connection, ErrorKind, Jsonb, Time, Type, Value, params};
use chrono::{NaiveDate, NaiveTime, TimeDelta};
use serde_json::json;
use uuid::Uuid;

use crate::support::{one, rows};

fn database() -> Connection {
    let connection = Connection::open_in_memory().unwrap();
    let columns = "id UUID PRIMARY KEY, at TIME, doc JSONB, raw JSON, stops INTEGER[], days DATE[], bytes BLOB";
    connection.execute_batch(&format!("CREATE TABLE trip ({columns})")).unwrap();
    connection
}

#[test]
fn each_type_goes_in_and_comes_out() {
    let connection = database();
    let id = Uuid::from_u128(7 << 100);
    let at = NaiveTime::from_hms_micro_opt(8, 30, 0, 5).unwrap();
    let doc = json!({"name": "a \"b\"", "stops": [1, 2.5, null]});
    let days = [NaiveDate::from_ymd_opt(2031, 3, 1).unwrap()];
    let insert = "INSERT INTO trip VALUES (?, ?, ?, ?, ?, ?, ?)";
    connection.execute(insert, params![id, at, doc, doc, vec![Some(3), None], days, [0_u8, 255]]).unwrap();

    let read = |row: &bvdb::Row<'_>| {
        assert_eq!(row.get::<_, Uuid>("id")?, id);
        assert_eq!(row.get::<_, String>("id")?, "00000070-0000-0000-0000-000000000000");
        assert_eq!(row.get::<_, NaiveTime>("at")?, at);
        assert_eq!(row.get::<_, TimeDelta>("at")?, at - NaiveTime::MIN);
        assert_eq!(row.get::<_, serde_json::Value>("doc")?, doc);
        assert_eq!(row.get::<_, serde_json::Value>("raw")?, doc);
        assert_eq!(row.get::<_, Jsonb>("doc")?.as_str(), r#"{"name": "a \"b\"", "stops": [1, 2.5, null]}"#);
        assert_eq!(row.get::<_, Vec<Option<i32>>>("stops")?, [Some(3), None]);
        assert_eq!(row.get::<_, Vec<i32>>("stops").unwrap_err().kind(), ErrorKind::TypeMismatch);
        assert_eq!(row.get::<_, Vec<NaiveDate>>("days")?, days);
        assert_eq!(row.get::<_, Vec<u8>>("bytes")?, [0, 255]);
        Ok(row.values().map(|value| value.data_type()).collect::<Vec<_>>())
    };
    let types = connection.query_row("SELECT * FROM trip WHERE id = ?", [id], read).unwrap();
    assert_eq!(types, [Type::Uuid, Type::Time, Type::Jsonb, Type::Json, Type::Array, Type::Array, Type::Blob]);
}

#[test]
fn values_that_were_read_can_be_written_again() {
    let connection = database();
    let insert = r#"INSERT INTO trip VALUES (uuidv7(), '24:00', '[1.0]', '[ 1 ]', '{}', '{infinity,NULL}', '')"#;
    connection.execute_batch(insert).unwrap();
    let before = rows(&connection, "SELECT * FROM trip").unwrap();

    let owned = |row: &bvdb::Row<'_>| Ok(row.values().map(|value| value.to_value()).collect::<Vec<_>>());
    let values = connection.query_row("DELETE FROM trip RETURNING *", (), owned).unwrap();
    let mut appender = connection.appender("trip").unwrap();
    appender.append_row(&values).unwrap();
    appender.finish().unwrap();
    assert_eq!(rows(&connection, "SELECT * FROM trip").unwrap(), before);

    let midnight = connection.query_row("SELECT at FROM trip", (), |row| row.get::<_, NaiveTime>(0));
    assert_eq!(midnight.unwrap_err().kind(), ErrorKind::InvalidValue);
    assert_eq!(one::<Time>(&connection, "SELECT at FROM trip").to_string(), "24:00:00");
}

#[test]
fn an_array_is_one_parameter_that_an_index_searches_for() {
    let connection = database();
    let fill = "INSERT INTO trip (id, stops) SELECT uuidv7(), ARRAY[i] FROM generate_series(1, 50000) i";
    connection.execute_batch(fill).unwrap();
    let ids: Vec<Uuid> = one(&connection, "SELECT array_agg(id) FROM trip WHERE stops[1] IN (7, 40000)");

    let sql = "SELECT array_agg(stops[1] ORDER BY id) FROM trip WHERE id = ANY (?)";
    let mut statement = connection.prepare(sql).unwrap();
    let mut stops = |ids: &[Uuid]| statement.query_row([ids], |row| row.get::<_, Option<Vec<i64>>>(0)).unwrap();
    assert_eq!(stops(&ids), Some(vec![7, 40000]));
    assert_eq!(stops(&[]), None);

    let mut explain = connection.prepare(&format!("EXPLAIN ANALYZE {sql}")).unwrap();
    let plan: Vec<String> = explain.query_map([&ids], |row| row.get(0)).unwrap().map(Result::unwrap).collect();
    let pages: u32 = plan.last().unwrap().strip_prefix("pages read: ").unwrap().parse().unwrap();
    assert!(pages < 20, "{plan:?}");
}

#[test]
fn an_array_parameter_takes_the_type_that_its_place_needs() {
    let connection = database();
    let text = |sql: &str, value: &dyn bvdb::ToSql| {
        connection.query_row(sql, [value], |row| Ok(row.get::<_, Value>(0)?.to_string())).unwrap()
    };
    assert_eq!(text("SELECT DATE '2031-03-01' = ANY (?)", &["2031-03-01"]), "true");
    assert_eq!(text("SELECT 2 = ANY (?)", &vec![1.5, 2.0]), "true");
    assert_eq!(text("SELECT 2 = ANY (?)", &"{1,2}"), "true");
    assert_eq!(text("SELECT sum(x) FROM unnest(?) x", &[1, 2]), "3");
    assert_eq!(text("SELECT count(*) FROM unnest(?) x", &Vec::<i64>::new()), "0");
    assert_eq!(text("SELECT (?)[2]", &["a", "b"]), "b");
    assert_eq!(text("SELECT ARRAY[1] || ?", &Vec::<i64>::new()), "{1}");
    assert_eq!(text("SELECT jsonb_build_object('a', ?)", &json!([1])), r#"{"a": [1]}"#);
    assert_eq!(text("SELECT ? ->> 'a'", &json!({"a": "b"})), "b");

    // Its elements are not said to be bytes, and the first release took it for a blob.
    let insert = "INSERT INTO trip (id, bytes) VALUES (uuidv7(), ?) RETURNING bytes";
    assert_eq!(text(insert, &vec![1, 2]), "\\x0102");
}

#[test]
fn a_text_parameter_is_not_taken_for_json_or_a_uuid_that_it_is_not_meant_as() {
    let connection = database();
    let answers = |sql: &str, texts: [&str; 2]| {
        let mut statement = connection.prepare(sql).unwrap();
        texts.map(|text| statement.query_row([text], |row| Ok(row.get::<_, Value>(0)?.to_string())).unwrap())
    };
    assert_eq!(answers("SELECT ? - 1", ["5", "5.5"]), ["4", "4.5"]);

    let nil = Uuid::nil().to_string();
    let sql = "SELECT coalesce(CASE WHEN random() < 0 THEN gen_random_uuid() END, ?)";
    assert_eq!(answers(sql, [&nil, "none"]), [&nil, "none"]);
    assert_eq!(answers("SELECT gen_random_uuid() = ?", [&nil, "none"]), ["false", "false"]);
}

#[test]
fn an_array_of_values_has_their_common_type() {
    let array = Array::new([Value::Integer(1), Value::Null, Value::Double(2.5)]).unwrap();
    assert_eq!((array.element_type(), array.to_string()), (Type::Double, "{1,NULL,2.5}".into()));

    let kind_of = |values: Vec<Value>| Array::new(values).unwrap_err().kind();
    assert_eq!(kind_of(vec![Value::Integer(1), Value::Boolean(true)]), ErrorKind::TypeMismatch);
    assert_eq!(kind_of(vec![Value::Array(array)]), ErrorKind::Unsupported);
}
