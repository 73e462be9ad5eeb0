//! Reading a row into a tuple or a struct.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::str::FromStr;

use bvdb::{Connection, Date, Decimal, ErrorKind, Geometry, Result, Timestamp};
use chrono::{DateTime, NaiveDateTime, NaiveTime, Utc};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer};

use super::kind;

fn read<T: DeserializeOwned>(sql: &str) -> Result<T> {
    let connection = Connection::open_in_memory()?;
    connection.execute("SET timezone = 'Asia/Tokyo'", ())?;
    connection.query_row(sql, (), |row| row.deserialize())
}

/// What `chrono` does when its own feature `serde` is on.
fn parsed<'de, D: Deserializer<'de>, T: FromStr<Err: Display>>(deserializer: D) -> Result<T, D::Error> {
    String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
}

#[test]
fn a_row_converts_to_a_tuple_of_its_width() -> Result<()> {
    let connection = Connection::open_in_memory()?;
    let sql = "SELECT 1, 'a', NULL";
    let row: (u8, String, Option<f64>) = connection.query_row(sql, (), |row| row.try_into())?;
    assert_eq!(row, (1, "a".into(), None));
    assert_eq!(kind(connection.query_row(sql, (), |row| <(u8, String)>::try_from(row))), ErrorKind::Misuse);
    Ok(())
}

#[test]
fn fields_take_the_columns_of_their_names() -> Result<()> {
    #[derive(Debug, Deserialize, PartialEq)]
    #[serde(rename_all = "lowercase")]
    enum Size {
        Town,
    }

    #[derive(Debug, Deserialize, PartialEq)]
    struct Place {
        name: String,
        size: Size,
        people: Option<u32>,
        area: f64,
        budget: Decimal,
        seal: Vec<u8>,
        geom: Geometry,
    }

    let place: Place = read(
        "SELECT 0 AS unused, 'town' AS size, 'Vaduz' AS \"NAME\", NULL AS people, 17.25 AS area, 0.10 AS budget,
                unhex('01ff') AS seal, ST_Point(9.52, 1 / 3::DOUBLE, 4326) AS geom",
    )?;
    let expected = Place {
        name: "Vaduz".into(),
        size: Size::Town,
        people: None,
        area: 17.25,
        budget: "0.10".parse()?,
        seal: vec![1, 255],
        geom: Geometry::point(9.52, 1.0 / 3.0)?.with_srid(4326),
    };
    assert_eq!(place, expected);
    Ok(())
}

#[test]
fn times_keep_their_meaning_in_any_zone() -> Result<()> {
    #[derive(Deserialize)]
    struct Times(
        #[serde(deserialize_with = "parsed")] NaiveDateTime,
        #[serde(deserialize_with = "parsed")] DateTime<Utc>,
        #[serde(deserialize_with = "parsed")] NaiveTime,
        Timestamp,
        Date,
    );

    let instant = "TIMESTAMPTZ '2031-03-01 06:00:00.5Z'";
    let times: Times = read(&format!(
        "SELECT TIMESTAMP '2031-03-01 06:00:00.5', {instant}, TIME '06:00:00.5', {instant}, DATE 'infinity'"
    ))?;
    assert_eq!(times.0.to_string(), "2031-03-01 06:00:00.500");
    assert_eq!(times.1.naive_utc(), times.0);
    assert_eq!(times.2, times.0.time());
    assert_eq!(times.3, "2031-03-01 06:00:00.5".parse()?);
    assert_eq!(times.4, "infinity".parse()?);
    Ok(())
}

#[test]
fn arrays_and_json_fill_nested_types() -> Result<()> {
    #[derive(Debug, Deserialize, PartialEq)]
    struct Tags {
        lanes: u8,
    }

    #[derive(Debug, Deserialize, PartialEq)]
    struct Road {
        id: String,
        speeds: Vec<Option<i32>>,
        tags: Tags,
        raw: serde_json::Value,
        text: String,
    }

    const ID: &str = "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11";
    let road: Road = read(&format!(
        r#"SELECT UUID '{ID}' AS id, ARRAY[50, NULL] AS speeds, JSONB '{{"lanes": 2}}' AS tags, JSON '[1, "a"]' AS raw, JSON '"b"' AS text"#
    ))?;
    let raw = serde_json::json!([1, "a"]);
    assert_eq!(
        road,
        Road { id: ID.into(), speeds: vec![Some(50), None], tags: Tags { lanes: 2 }, raw, text: "\"b\"".into() }
    );
    assert_eq!(read::<BTreeMap<String, i64>>("SELECT 1 AS a, 2 AS b")?["b"], 2);
    Ok(())
}

#[test]
fn a_mismatch_names_its_column() {
    #[derive(Debug, Deserialize)]
    struct Small {
        #[expect(dead_code, reason = "it is never read successfully")]
        n: u8,
    }

    for (sql, message) in [
        ("SELECT 1 AS m", "no column \"n\""),
        ("SELECT 1 AS n, 2 AS n", "more than one column \"n\""),
        ("SELECT 1, NULL AS n", "column 1 (\"n\")"),
        ("SELECT 256 AS n", "column 0 (\"n\")"),
        ("SELECT '1' AS n", "column 0 (\"n\")"),
    ] {
        let error = read::<Small>(sql).unwrap_err();
        assert!(error.message().contains(message), "{sql}: {error}");
    }
}
