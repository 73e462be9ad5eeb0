//! Parquet and GeoParquet.

use std::fs::{self, File};
use std::ops::Bound;
use std::sync::Arc;

use bvdb_formats::{Context, Restriction, Selection, Source, Tally};
use bvdb_types::{Batch, DataType, Geometry, Interval, Timestamp, Value};
use parquet::data_type::{ByteArrayType, DoubleType, Int32Type, Int64Type};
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

/// One row group for each list of values, in Brotli and under the given footer.
fn write_foreign<T: parquet::data_type::DataType>(
    path: &str,
    schema: &str,
    footer: &[(&str, &str)],
    groups: &[&[T::T]],
) {
    let schema = Arc::new(parse_message_type(&format!("message m {{ required {schema}; }}")).unwrap());
    let brotli = parquet::basic::Compression::BROTLI(Default::default());
    let properties = parquet::file::properties::WriterProperties::builder().set_compression(brotli).build();
    let mut writer = SerializedFileWriter::new(File::create(path).unwrap(), schema, Arc::new(properties)).unwrap();
    for values in groups {
        let mut group = writer.next_row_group().unwrap();
        let mut column = group.next_column().unwrap().unwrap();
        column.typed::<T>().write_batch(values, None, None).unwrap();
        column.close().unwrap();
        group.close().unwrap();
    }
    for (key, value) in footer {
        writer.append_key_value_metadata(KeyValue::new(key.to_string(), value.to_string()));
    }
    writer.close().unwrap();
}

/// The values of the first column that a search returns, and the number of row groups that it read.
fn search(path: &str, restriction: Restriction) -> (Vec<String>, u64) {
    let context = Context::default();
    let tally = Arc::<Tally>::default();
    let source = Source::open(path, &Default::default(), &context).unwrap();
    let mut reader = source.search(&[0], Selection::new(vec![vec![restriction]], tally.clone()), &context).unwrap();

    let (mut batch, mut rows) = (Batch::default(), Vec::new());
    while reader.next_batch(&mut batch).unwrap() {
        rows.extend((0..batch.rows).map(|row| crate::support::shown(&batch, row)));
    }
    (rows, tally.row_groups_read.load(std::sync::atomic::Ordering::Relaxed))
}

#[test]
fn statistics_are_read_in_the_order_and_the_unit_of_their_type() {
    let folder = Folder::new();
    let path = folder.path("t.parquet");
    let at_least = |value: Value| Restriction::ranges(0, vec![(Bound::Included(value), Bound::Unbounded)], false);

    write_foreign::<Int64Type>(&path, "int64 n (INTEGER(64, false))", &[], &[&[1, -1], &[2, 3]]);
    assert_eq!(search(&path, at_least(Value::Integer(4))), (vec![u64::MAX.to_string()], 1));

    // Nanoseconds are cut towards the past, in the statistics as in the values.
    write_foreign::<Int64Type>(&path, "int64 t (TIMESTAMP(NANOS, false))", &[], &[&[-1], &[999], &[-1001]]);
    let cut = Restriction::among(0, vec![Value::Timestamp(Timestamp(-1))]);
    assert_eq!(search(&path, cut), (vec!["1969-12-31 23:59:59.999999".into()], 1));

    // As pyarrow describes a column of durations in milliseconds.
    let arrow_schema = "/////3AAAAAQAAAAAAAKAAwABgAFAAgACgAAAAABBAAMAAAACAAIAAAABAAIAAAABAAAAAEAAAAUAAAA\
                        EAAUAAgABgAHAAwAAAAQABAAAAAAAAESEAAAABwAAAAEAAAAAAAAAAQAAAB0b29rAAAAAAQABAAEAAAA";
    write_foreign::<Int64Type>(&path, "int64 took", &[("ARROW:schema", arrow_schema)], &[&[1_500], &[90_000]]);
    let minute = Value::Interval(Interval::checked(0, 0, 60_000_000).unwrap());
    assert_eq!(search(&path, at_least(minute)), (vec!["00:01:30".into()], 1));
}

#[test]
fn the_box_of_a_file_may_be_rounded_or_cross_the_date_line() {
    let folder = Folder::new();
    let path = folder.path("t.parquet");
    let point = Geometry::point(179.04, 10.004).unwrap().to_wkb();
    let groups_read = |bbox: &str, [x, y]: [f64; 2]| {
        let geo = format!(r#"{{"columns": {{"g": {{"encoding": "WKB", "bbox": {bbox}}}}}}}"#);
        write_foreign::<ByteArrayType>(&path, "binary g", &[("geo", &geo)], &[&[point.clone().into()]]);
        search(&path, Restriction::sides(0, [([x, y, x, y], [x, y, x, y])], 0)).1
    };
    for bbox in ["[170.5, 9.25, 179.0, 10.0]", "[170, 0, -170, 20]", "[170, 0, -5, 180, 20, 5]"] {
        assert_eq!(groups_read(bbox, [179.04, 10.004]), 1, "{bbox}");
    }
    assert_eq!(groups_read("[170.5, 9.25, 179.1, 10.1]", [0.0, 10.0]), 0);
}

#[test]
fn spherical_edges_make_a_geography() {
    let folder = Folder::new();
    let columns = [("place", DataType::GEOGRAPHY), ("flat", DataType::GEOMETRY)];
    write(&folder.path("t.parquet"), &columns, &[batch(&columns, &[["POINT(8 47)"; 2]])], false, &[]).unwrap();
    let found = read_path(&folder.path("t.parquet"), &[]).unwrap();
    assert_eq!(found.columns, "place GEOGRAPHY, flat GEOMETRY");
    assert_eq!(found.rows, ["SRID=4326;POINT(8 47)|POINT(8 47)"]);
}

#[test]
fn folders_give_typed_columns() {
    let folder = Folder::new();
    let parts = ["month=01/day=2024-01-31/town=La%20Chaux", "month=12/day=__HIVE_DEFAULT_PARTITION__/town=7"];
    for part in parts {
        fs::create_dir_all(folder.path(&format!("year=2024/{part}"))).unwrap();
        folder.put(&format!("year=2024/{part}/a.csv"), "n\n1\n");
    }
    let found = read_path(&folder.path(""), &[]).unwrap();
    assert_eq!(found.columns, "n INTEGER, year INTEGER, month TEXT, day DATE, town TEXT");
    assert_eq!(found.rows, ["1|2024|01|2024-01-31|La Chaux", "1|2024|12|NULL|7"]);

    let one_file = folder.path(&format!("year=2024/{}/a.csv", parts[0]));
    assert_eq!(read_path(&one_file, &[]).unwrap().rows, ["1"]);
    let typed = read_path(&one_file, &[("hive_partitioning", "true"), ("types", "month INTEGER")]).unwrap();
    assert_eq!(typed.rows, ["1|2024|1|2024-01-31|La Chaux"]);
}
