//! Parquet and GeoParquet.

use std::fs::{self, File};
use std::sync::Arc;

use bvdb_types::{Batch, DataType};
use parquet::data_type::{DoubleType, Int32Type};
use parquet::file::metadata::KeyValue;
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::file::statistics::Statistics;
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::parser::parse_message_type;

use crate::support::{Folder, assert_fails, batch, damage, read_path, write};
use crate::writing::{EVERY_TYPE, hard_rows};

const POINTS: [(&str, DataType); 2] = [("n", DataType::Integer), ("geom", DataType::POINT)];

/// Points in the unit square, in no order.
fn points(count: usize) -> [Batch; 1] {
    let mut random = fastrand::Rng::with_seed(3);
    [batch(
        &POINTS,
        &Vec::from_iter((0..count).map(|n| [n.to_string(), format!("POINT({} {})", random.f64(), random.f64())])),
    )]
}

/// The area of each row group's box, by the statistics of its `bbox` column.
fn group_areas(path: &str) -> Vec<f64> {
    let reader = SerializedFileReader::new(File::open(path).unwrap()).unwrap();
    let area = |group: &parquet::file::metadata::RowGroupMetaData| {
        let side = |at: usize| match group.column(2 + at).statistics() {
            Some(Statistics::Double(side)) => *if at < 2 { side.min_opt() } else { side.max_opt() }.unwrap(),
            other => panic!("no statistics: {other:?}"),
        };
        (side(2) - side(0)) * (side(3) - side(1))
    };
    reader.metadata().row_groups().iter().map(area).collect()
}

#[test]
fn types_survive_without_a_table_to_say_them() {
    let folder = Folder::new();
    write(&folder.path("f.parquet"), &EVERY_TYPE, &[hard_rows()], false, &[("compression", "zstd")]).unwrap();
    let expected = "n INTEGER, x DOUBLE, price DECIMAL(30,2), ok BOOLEAN, odd, \"name\" TEXT, bytes BLOB, day DATE, \
                    at TIMESTAMP, instant TIMESTAMPTZ, span TEXT, geom GEOMETRY";
    assert_eq!(read_path(&folder.path("f.parquet"), &[]).unwrap().columns, expected);
    let free = [("d", DataType::DECIMAL)];
    write(&folder.path("f.parquet"), &free, &[batch(&free, &[["1.5"], ["-20.125"]])], false, &[]).unwrap();
    assert_eq!(read_path(&folder.path("f.parquet"), &[]).unwrap().rows, ["1.500", "-20.125"]);
}

#[test]
fn row_groups_cover_regions_that_do_not_overlap() {
    let (folder, settings) = (Folder::new(), [("row_group_size", "500")]);
    let path = folder.path("f.parquet");
    write(&path, &POINTS, &points(5000), false, &settings).unwrap();
    let areas = group_areas(&path);
    assert!(areas.len() == 10 && areas.iter().sum::<f64>() <= 1.0, "{areas:?}");
    write(&path, &POINTS, &points(5000), true, &settings).unwrap();
    assert!(group_areas(&path).iter().all(|area| *area > 0.9), "an ORDER BY is kept");
}

#[test]
fn regions_are_files_of_like_size_that_replace_an_earlier_export() {
    let folder = Folder::new();
    let path = folder.path("out");
    write(&path, &POINTS, &points(3000), false, &[("regions", "9")]).unwrap();
    write(&path, &POINTS, &points(3000), false, &[("regions", "3")]).unwrap();
    let files = Vec::from_iter((1..=3).map(|number| format!("{path}/region-000{number}.parquet")));
    assert!(files.iter().all(|file| read_path(file, &[]).unwrap().rows.len().abs_diff(1000) < 10));
    assert!(files.iter().flat_map(|file| group_areas(file)).sum::<f64>() <= 1.0);
    assert_eq!((read_path(&path, &[]).unwrap().rows.len(), folder.names()), (3000, vec!["out".into()]));
    folder.put("out/notes.txt", "mine");
    assert_fails(write(&path, &POINTS, &points(10), false, &[("regions", "2")]), &["earlier export"]);
}

#[test]
fn the_reference_system_is_kept() {
    let (folder, columns) = (Folder::new(), [("geom", DataType::GEOMETRY)]);
    for shape in ["POINT(1 2)", "SRID=4326;POINT(1 2)", "SRID=32633;POINT(1 2)", "SRID=27700;POINT(1 2)"] {
        write(&folder.path("f.parquet"), &columns, &[batch(&columns, &[[shape]])], false, &[]).unwrap();
        assert_eq!(read_path(&folder.path("f.parquet"), &[]).unwrap().rows, [shape]);
    }
}

#[test]
fn nested_columns_become_json_or_native_geometries() {
    let schema = "message m {
        optional group tags (LIST) { repeated group list { optional int32 element; } }
        optional group line (LIST) {
            repeated group list { required group element { required double x; required double y; } }
        }
    }";
    let folder = Folder::new();
    let file = File::create(folder.path("f.parquet")).unwrap();
    let mut writer =
        SerializedFileWriter::new(file, Arc::new(parse_message_type(schema).unwrap()), Default::default()).unwrap();
    let mut group = writer.next_row_group().unwrap();
    let mut tags = group.next_column().unwrap().unwrap();
    tags.typed::<Int32Type>().write_batch(&[7], Some(&[3, 2, 1, 0]), Some(&[0, 1, 0, 0])).unwrap();
    tags.close().unwrap();
    for values in [[1.0, 3.0], [2.0, 4.0]] {
        let mut side = group.next_column().unwrap().unwrap();
        side.typed::<DoubleType>().write_batch(&values, Some(&[0, 2, 2, 1]), Some(&[0, 0, 1, 0])).unwrap();
        side.close().unwrap();
    }
    group.close().unwrap();
    writer.append_key_value_metadata(KeyValue::new(
        "geo".into(),
        r#"{"columns":{"line":{"encoding":"linestring","crs":null}}}"#.to_owned(),
    ));
    writer.close().unwrap();
    assert_eq!(
        read_path(&folder.path("f.parquet"), &[]).unwrap().rows,
        ["[7,null]|NULL", "[]|LINESTRING(1 2,3 4)", "NULL|LINESTRING EMPTY"]
    );
}

#[test]
fn a_damaged_file_never_panics() {
    let folder = Folder::new();
    write(&folder.path("f.parquet"), &EVERY_TYPE, &[hard_rows()], false, &[("compression", "none")]).unwrap();
    damage(&fs::read(folder.path("f.parquet")).unwrap(), 600, |bytes| read_path(&folder.put("f.parquet", bytes), &[]));
}
