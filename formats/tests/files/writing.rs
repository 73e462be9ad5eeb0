//! Writing: what is written reads back the same, and a failure leaves the old file.

use std::fs;

use bvdb_formats::{Context, Options, Writer};
use bvdb_types::{Batch, DataType, DecimalType};

use crate::support::{Folder, assert_fails, batch, copy_path, fields, shown, write};

pub const EVERY_TYPE: [(&str, DataType); 11] = [
    ("n", DataType::Integer),
    ("x", DataType::Double),
    ("price", DataType::Decimal(Some(DecimalType { precision: 30, scale: 2 }))),
    ("ok", DataType::Boolean),
    ("odd, \"name\"", DataType::Text),
    ("bytes", DataType::Blob),
    ("day", DataType::Date),
    ("at", DataType::Timestamp),
    ("instant", DataType::TimestampTz),
    ("span", DataType::Interval),
    ("geom", DataType::GEOMETRY),
];

pub fn hard_rows() -> Batch {
    let mut nulls = ["NULL"; 11];
    nulls[0] = "0";
    let rows = [
        [
            "-9223372036854775808",
            "1.234",
            "-1234567890123456789012345.67",
            "true",
            "a,b;\"c\"\r\n\t\\é😀",
            "\\x00ff",
            "2024-03-04",
            "1999-12-31 23:59:59.999999",
            "2024-03-04 05:06:07+00",
            "1 mon -2 days 03:04:05",
            "SRID=4326;POLYGON((0 0,3 0,0 0.1,0 0))",
        ],
        [
            "9223372036854775807",
            "NaN",
            "0.10",
            "false",
            "",
            "\\x",
            "infinity",
            "-infinity",
            "infinity",
            "00:00:00",
            "SRID=4326;POINT(1 2 3)",
        ],
        [
            "1",
            "1e-300",
            "1.00",
            "true",
            " 007 ",
            "\\x61",
            "0001-01-01",
            "9999-12-31 00:00:00",
            "1900-01-01 00:00:00+00",
            "-1 days",
            "SRID=4326;LINESTRING EMPTY",
        ],
        nulls,
    ];
    batch(&EVERY_TYPE, &rows)
}

#[test]
fn every_format_round_trips_every_type() {
    let (folder, rows) = (Folder::new(), hard_rows());
    let expected = Vec::from_iter((0..rows.rows).map(|row| shown(&rows, row)));
    let text_formats = ["f.csv", "f.tsv", "f.csv.gz", "f.json", "f.jsonl", "f.geojson"];
    for name in text_formats.into_iter().chain(cfg!(feature = "parquet").then_some("f.parquet")) {
        let path = folder.path(name);
        assert_eq!(write(&path, &EVERY_TYPE, std::slice::from_ref(&rows), true, &[]).unwrap(), 4);
        assert_eq!(copy_path(&path, &EVERY_TYPE, &[]).unwrap().rows, expected, "{name}");
        write(&path, &EVERY_TYPE, &[], true, &[]).unwrap();
        assert_eq!(copy_path(&path, &EVERY_TYPE, &[]).unwrap().rows.len(), 0, "{name}");
    }
}

#[test]
fn csv_for_a_spreadsheet_keeps_formulas_as_text() {
    let columns = [("=t", DataType::Text), ("x", DataType::Double)];
    let (folder, rows) = (Folder::new(), [batch(&columns, &[["=1+1", "-1.5"], ["", "NULL"]])]);
    let written = |settings| {
        write(&folder.path("f.csv"), &columns, &rows, false, settings).unwrap();
        fs::read_to_string(folder.path("f.csv")).unwrap()
    };
    assert_eq!(written(&[]), "=t,x\n=1+1,-1.5\n\"\",\n");
    assert_eq!(
        written(&[("escape_formulas", "on"), ("bom", "on"), ("decimal_separator", ",")]),
        "\u{feff}\"'=t\";x\n\"'=1+1\";-1,5\n\"\";\n"
    );
    assert_eq!(
        written(&[("header", "off"), ("null", "NA"), ("delimiter", "|"), ("force_quote", "*")]),
        "\"=1+1\"|\"-1.5\"\n\"\"|NA\n"
    );
}

#[test]
fn an_unfinished_write_leaves_the_old_file_and_no_other() {
    let folder = Folder::new();
    for name in ["f.csv", "f.geojson"].into_iter().chain(cfg!(feature = "parquet").then_some("f.parquet")) {
        let path = folder.put(name, "old");
        let mut writer =
            Writer::create(&path, &Options::default(), &fields(&EVERY_TYPE), false, &Context::default()).unwrap();
        (0..1000).for_each(|_| writer.write(&hard_rows()).unwrap());
        assert_eq!(fs::read(&path).unwrap(), b"old");
        drop(writer);
        assert_eq!((fs::read(&path).unwrap(), folder.names()), (b"old".to_vec(), vec![name.to_owned()]));
        fs::remove_file(path).unwrap();
    }
}

#[test]
fn a_database_is_never_written_over() {
    let folder = Folder::new();
    assert_fails(write(&folder.put("data", b"bvdb\r\n\x1a\0"), &EVERY_TYPE, &[], false, &[]), &["is a database"]);
    assert_fails(write(&folder.path("no/f.csv"), &EVERY_TYPE, &[], false, &[]), &["does not exist"]);
}

#[cfg(unix)]
#[test]
fn a_replaced_file_keeps_its_links_and_its_mode() {
    use std::os::unix::fs::{PermissionsExt, symlink};
    let folder = Folder::new();
    let (file, link) = (folder.put("f.csv", "old"), folder.path("link.csv"));
    fs::set_permissions(&file, fs::Permissions::from_mode(0o640)).unwrap();
    symlink(&file, &link).unwrap();
    write(&link, &[("n", DataType::Integer)], &[], false, &[]).unwrap();
    assert_eq!(
        (fs::read(&file).unwrap(), fs::metadata(&file).unwrap().permissions().mode() & 0o777),
        (b"n\n".to_vec(), 0o640)
    );
}
