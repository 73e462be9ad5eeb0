//! JSON, JSON Lines and GeoJSON.

use bvdb_types::DataType;

use crate::support::{Folder, assert_fails, copy, damage, read, read_path};

const COLLECTION: &str = r#"{"features": [
  {"type": "Feature", "id": 7, "geometry": {"type": "Point", "coordinates": [1, 2]}, "properties": {"name": "a]"}},
  {"properties": null, "geometry": null, "type": "Feature"}
], "bbox": [1, 2, 1, 2], "type": "FeatureCollection"}"#;

#[test]
fn an_array_and_lines_read_the_same() {
    let records = [
        r#"{"n": 1, "zip": "0123", "day": "2024-03-14"}"#,
        r#"{"zip": "\u00e9\"", "n": 2.5, "tags": [1, {"a": null}]}"#,
    ];
    let array = read("f.json", format!("\u{feff}[\r\n{}]", records.join(",\r\n")), &[]).unwrap();
    assert_eq!(array.columns, "n DOUBLE, zip TEXT, day DATE, tags JSON");
    assert_eq!(array.rows, ["1|0123|2024-03-14|NULL", "2.5|é\"|NULL|[1, {\"a\": null}]"]);
    assert_eq!(read("f.jsonl", records.join("\n\n"), &[]).unwrap(), array);
    assert_eq!(read("f", records.join(" ").replace(", \"", ",\n\""), &[]).unwrap().rows.len(), 2);
    assert_eq!(
        read(
            "f.json",
            format!("{{\"n\": [0], \"data\": [{}], \"more\": {{}}}}", records.join(",")),
            &[("records", "data")]
        )
        .unwrap(),
        array
    );
}

#[test]
fn strings_stay_text_and_numbers_stay_exact() {
    let read =
        read("f.json", r#"[{"a": "1", "b": 12345678901234567890, "c": "true", "d": "", "e": 1.234}]"#, &[]).unwrap();
    assert_eq!(read.columns, "a TEXT, b DECIMAL, c TEXT, d TEXT, e DOUBLE");
    assert_eq!(read.rows, ["1|12345678901234567890|true||1.234"]);
}

#[test]
fn the_bare_words_that_python_writes_are_numbers() {
    let read = read("f.jsonl", r#"{"a": NaN, "b": -Infinity, "c": 1.5, "d": "é NaN"}"#, &[]).unwrap();
    assert_eq!(read.rows, ["NaN|-Infinity|1.5|é NaN"]);
}

#[test]
fn a_key_that_first_appears_far_down_is_a_column() {
    let read = read("f.jsonl", "{\"a\": 1}\n".repeat(20_000) + "{\"b\": true, \"a\": 0.5}", &[]).unwrap();
    assert_eq!(
        (read.columns.as_str(), read.rows[0].as_str(), read.rows[20_000].as_str()),
        ("a DOUBLE, b BOOLEAN", "1|NULL", "0.5|true")
    );
}

#[test]
fn a_broken_line_is_one_bad_row() {
    let text = "{\"a\": 1}\n{\"a\": \"open\n[2]\n{\"a\": 4}\n";
    assert_fails(read("f.jsonl", text, &[]), &["f.jsonl, line 2", "invalid JSON"]);
    assert_eq!(read("f.jsonl", text, &[("ignore_errors", "true")]).unwrap().rows, ["1", "4"]);
}

#[test]
fn a_broken_document_is_an_error() {
    assert_fails(read("f.json", "[{\"a\": 1},\n{\"a\": 2}", &[]), &["line 2", "ends before"]);
    assert_fails(read("f.json", "[{\"a\": 1}\n{\"a\": 2}]", &[]), &["line 2", "expected a comma"]);
    assert_fails(read("f.json", "[{\"a\": 1}, 2]", &[]), &["not a JSON object"]);
    assert_eq!(
        read("f.json", format!("{{\"a\": {}{}}}", "[".repeat(100_000), "]".repeat(100_000)), &[]).unwrap().columns,
        "a JSON"
    );
}

#[test]
fn features_give_their_id_properties_and_geometry() {
    let repeated = COLLECTION.replace("\"name\"", "\"id\": 7, \"name\"");
    assert_eq!(read("f.geojson", repeated, &[]).unwrap(), read("f.geojson", COLLECTION, &[]).unwrap());
    for name in ["f.geojson", "f.json", "f"] {
        let read = read(name, COLLECTION, &[]).unwrap();
        assert_eq!(read.columns, "id INTEGER, name TEXT, geom GEOMETRY");
        assert_eq!(read.rows, ["7|a]|SRID=4326;POINT(1 2)", "NULL|NULL|NULL"]);
    }
    assert_eq!(
        read("f.geojson", COLLECTION.replace("name", "id"), &[]).unwrap().columns,
        "feature_id INTEGER, id TEXT, geom GEOMETRY"
    );
    assert_eq!(
        read("f.geojson", r#"{"type": "Point", "coordinates": [1, 2, 3]}"#, &[]).unwrap().rows,
        ["SRID=4326;POINT(1 2 3)"]
    );
    assert_eq!(
        read("f.geojson", r#"{"type": "FeatureCollection", "features": []}"#, &[]).unwrap().columns,
        "geom GEOMETRY"
    );
}

#[test]
fn a_collection_may_name_its_reference_system() {
    let crs = r#"{"crs": {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::27700"}}, "#;
    assert_eq!(read("f.geojson", COLLECTION.replacen('{', crs, 1), &[]).unwrap().rows[0], "7|a]|SRID=27700;POINT(1 2)");
}

#[test]
fn a_table_takes_members_by_name_and_the_geometry_whatever_it_is_called() {
    let columns = [("shape", DataType::GEOMETRY), ("NAME", DataType::Text), ("other", DataType::Integer)];
    assert_eq!(copy("f.geojson", COLLECTION, &columns, &[]).unwrap().rows[0], "SRID=4326;POINT(1 2)|a]");
    assert_fails(
        copy("f.geojson", COLLECTION, &[("name", DataType::Integer)], &[]),
        &["line 2, column \"name\"", "a]"],
    );
}

#[test]
fn damaged_json_never_panics() {
    let folder = Folder::new();
    damage(COLLECTION.as_bytes(), 400, |bytes| read_path(&folder.put("f.json", bytes), &[]));
}
