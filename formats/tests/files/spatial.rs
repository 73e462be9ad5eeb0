//! What GeoPackage and FlatGeobuf have in common.

use bvdb_types::{Batch, DataType};

use crate::support::{Folder, assert_fails, batch, damage, read, read_path, write};

const NAMES: [&str; 2] = ["t.gpkg", "t.fgb"];
const SHAPES: [(&str, DataType); 1] = [("geom", DataType::GEOMETRY)];
const COLUMNS: [(&str, DataType); 11] = [
    ("fid", DataType::Integer),
    ("x", DataType::Double),
    ("ok", DataType::Boolean),
    ("odd `\"name\"`", DataType::Text),
    ("bytes", DataType::Blob),
    ("doc", DataType::Json),
    ("day", DataType::Date),
    ("at", DataType::Timestamp),
    ("instant", DataType::TimestampTz),
    ("n", DataType::Integer),
    ("geom", DataType::GEOMETRY),
];

fn rows() -> Batch {
    let mut nulls = ["NULL"; 11];
    nulls[0] = "9";
    let full = [
        "-3",
        "-Infinity",
        "true",
        " é😀\r\n",
        "\\x00ff",
        "{\"a\": [1]}",
        "0001-01-01",
        "1969-12-31 23:59:59.999999",
        "2024-03-04 05:06:07.25+02",
        "-9223372036854775808",
        "SRID=2056;POLYGON((0 0,3 0,0 0.1,0 0))",
    ];
    let empty = ["0", "0.1", "false", "", "\\x", "\"a\"", "9999-12-31", "NULL", "NULL", "0", "SRID=2056;POINT EMPTY"];
    batch(&COLUMNS, &[full, empty, nulls])
}

#[test]
fn every_value_comes_back_in_its_type() {
    let folder = Folder::new();
    let columns = COLUMNS.map(|(name, data_type)| format!("{name} {data_type}")).join(", ");
    for name in NAMES {
        write(&folder.path(name), &COLUMNS, &[rows()], true, &[]).unwrap();
        let found = read("unnamed", std::fs::read(folder.path(name)).unwrap(), &[]).unwrap();
        assert_eq!(found.columns, columns);
        assert_eq!(found.rows, [0, 1, 2].map(|row| crate::support::shown(&rows(), row)));
    }
}

#[test]
fn every_kind_of_shape_comes_back() {
    let folder = Folder::new();
    let flat = [
        "POINT(1 2)",
        "LINESTRING EMPTY",
        "POLYGON((0 0,9 0,9 9,0 0),(5 1,8 4,8 1,5 1))",
        "MULTIPOINT(1 2,3 4)",
        "MULTILINESTRING((0 0,1 1),(2 2,3 3))",
        "MULTIPOLYGON(((0 0,1 0,1 1,0 0)),((5 5,6 5,6 6,5 5)))",
        "MULTIPOLYGON EMPTY",
        "GEOMETRYCOLLECTION(POINT(1 2),GEOMETRYCOLLECTION(POLYGON EMPTY))",
    ];
    for shapes in [&flat[..], &["LINESTRING ZM (0 0 1 2,1 1 3 4)"], &["POINT M (1 2 3)"], &["NULL"], &[]] {
        let written = batch(&SHAPES, &Vec::from_iter(shapes.iter().map(|shape| [shape])));
        let expected = Vec::from_iter((0..written.rows).map(|row| crate::support::shown(&written, row)));
        for name in NAMES {
            write(&folder.path(name), &SHAPES, std::slice::from_ref(&written), true, &[]).unwrap();
            let found = read_path(&folder.path(name), &[]).unwrap().rows;
            assert_eq!(Vec::from_iter(found.iter().filter_map(|row| row.rsplit('|').next())), expected, "{name}");
        }
    }
}

#[test]
fn what_cannot_be_held_is_refused_and_leaves_no_file() {
    let folder = Folder::new();
    let attempt = |name: &str, column: (&str, DataType), values: &[&str]| {
        let rows = Vec::from_iter(values.iter().map(|value| [value]));
        write(&folder.path(name), &[column], &[batch(&[column], &rows)], false, &[])
    };
    for name in NAMES {
        assert_fails(attempt(name, ("d", DataType::DECIMAL), &["0.12345678901234567890"]), &["\"d\"", "more digits"]);
        assert_fails(attempt(name, ("d", DataType::Date), &["infinity"]), &["outside the years"]);
        assert_fails(attempt(name, SHAPES[0], &["SRID=4326;POINT(1 2)", "SRID=2056;POINT(1 2)"]), &["mixes the SRIDs"]);
    }
    assert_fails(attempt("t.fgb", SHAPES[0], &["POINT(1 2)", "POINT(1 2 3)"]), &["ST_Force2D"]);
    assert_fails(attempt("t.gpkg", ("x", DataType::Double), &["NaN"]), &["NaN"]);
    assert_fails(attempt("t.gpkg", ("fid", DataType::Integer), &["1", "1"]), &["repeats"]);
    assert_fails(attempt("t.gpkg", ("fid", DataType::Integer), &["NULL"]), &["is NULL"]);
    assert!(folder.names().is_empty());
}

#[test]
fn a_damaged_file_is_an_error() {
    let folder = Folder::new();
    for name in NAMES {
        write(&folder.path(name), &COLUMNS, &[rows()], false, &[]).unwrap();
        let bytes = std::fs::read(folder.path(name)).unwrap();
        damage(&bytes, 600, |bytes| read(name, bytes, &[]));
        assert_fails(read(name, &bytes[..bytes.len() / 2], &[]), &[name]);
    }
}
