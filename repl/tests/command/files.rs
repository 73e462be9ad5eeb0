//! Files in and out, by SQL and by `.import`.

use crate::support::Folder;

#[test]
fn a_csv_of_longitudes_and_latitudes_gives_nearest_neighbours() {
    let script = "CREATE TABLE towns (name TEXT, geom POINT) CLUSTER BY (geom); COPY towns FROM 'towns.csv';
                  SELECT name FROM towns ORDER BY geom <-> ST_Point(7, 47) LIMIT 1";
    assert_eq!(
        Folder::new().put("towns.csv", "Name;Lat;Lon\nLisbon;38,72;-9,14\nBern;46,95;7,45\n").rows(script),
        "Bern\n"
    );
}

#[test]
fn import_makes_a_table_or_adds_to_one() {
    let folder = Folder::new();
    folder.put("my towns.csv", "zip,day\n01234,03/04/2024\n").put("more.jsonl", r#"{"day": "2020-01-01", "zip": "5"}"#);
    let script = ".import 'my towns.csv' date_order=mdy\n.import more.jsonl my_towns
                  .import 'my towns.csv' my_towns date_order=dmy\nSELECT * FROM my_towns";
    assert_eq!(folder.rows(script), "01234,2024-03-04\n5,2020-01-01\n01234,2024-04-03\n");
}

#[test]
fn import_makes_a_table_of_each_layer() {
    let script = "COPY (SELECT 1 AS n) TO 'map.gpkg' (layer 'main roads'); COPY (SELECT 2 AS n) TO 'map.gpkg' (layer 'towns');
                  .import map.gpkg\n.import map.gpkg one layer=towns\nSELECT a.n, b.n, c.n FROM main_roads a, towns b, one c";
    assert_eq!(Folder::new().rows(script), "1,2,2\n");
}

#[test]
fn standard_input_is_read_as_a_file_or_as_rows_within_a_script() {
    let folder = Folder::new();
    let sum =
        |input| folder.run(&["--format", "csv", "-c", "SELECT sum(n) AS total FROM '/dev/stdin'"], input).succeeded();
    assert_eq!([sum("n\n1\n2\n"), sum("{\"n\": 1}\n{\"n\": 2}\n")], ["total\n3\n"; 2]);
    assert_eq!(
        folder.rows("CREATE TABLE t (n INTEGER, s TEXT);\nCOPY t FROM STDIN;\n1,a;\n2,b\n\\.\nSELECT * FROM t;"),
        "1,a;\n2,b\n"
    );
}

#[test]
fn a_bad_row_leaves_the_table_as_it_was_or_is_skipped_and_reported() {
    let folder = Folder::new();
    folder.put("f.csv", format!("n,s\n{}two,b\n3,c\n", "1,a\n".repeat(30_000)));
    let copy = |options| {
        let script =
            format!("CREATE TABLE t (n INTEGER, s TEXT); COPY t FROM 'f.csv' {options}; SELECT count(*) FROM t");
        folder.run(&["--format", "csv", "--no-header", "--keep-going"], script)
    };
    assert_eq!(copy("").failed(1, &["f.csv, line 30002, column \"n\"", "\"two\""]), "0\n");
    let skipped = copy("(ignore_errors)");
    assert_eq!((skipped.status, skipped.out.as_str()), (Some(0), "30001\n"));
    assert!(
        skipped.err.starts_with("warning: skipped f.csv, line 30002") && skipped.err.contains("1 bad row"),
        "{skipped:?}"
    );
}

#[test]
fn every_format_round_trips_through_sql() {
    let make = "CREATE TABLE t (n INTEGER, s TEXT, day DATE, geom GEOMETRY);
                INSERT INTO t VALUES (1, '', '2024-03-04', 'LINESTRING(0 0,1 0.1)'),
                  (2, NULL, NULL, NULL), (3, '007', NULL, 'POINT(1 2)');";
    let expected = Folder::new().rows(format!("{make} SELECT * FROM t ORDER BY n"));
    for name in ["f.csv", "f.tsv.gz", "f.json", "f.jsonl", "f.geojson", "f.parquet"] {
        assert_eq!(
            Folder::new().rows(format!("{make} COPY t TO '{name}'; SELECT * FROM '{name}' ORDER BY n")),
            expected,
            "{name}"
        );
    }
}

#[test]
fn a_query_that_fails_late_leaves_the_old_file() {
    let folder = Folder::new();
    let sql = "COPY (SELECT 1 / (50000 - n) FROM generate_series(1, 60000) AS t(n)) TO 'f.csv'";
    folder.put("f.csv", "old").run(&[], sql).failed(1, &["division by zero"]);
    assert_eq!((folder.text("f.csv"), folder.0.path().read_dir().unwrap().count()), ("old".into(), 1));
}

#[test]
fn import_takes_a_schema_before_the_table() {
    let script = ".import f.csv temp.y\n.import f.csv temp.y\n.import f.csv a.b\nSELECT count(*) FROM temp.y, \"a.b\"";
    assert_eq!(Folder::new().put("f.csv", "n\n1\n").rows(script), "2\n");
}

#[test]
fn describe_shows_what_was_detected_and_a_query_warns_even_if_it_stops_early() {
    let folder = Folder::new();
    folder.put("f.csv", "Fees\ntown;fee\nBern;12,50\nChur;3\n");
    let described = folder.rows("DESCRIBE 'f.csv'");
    let lines = ["column,fee,DOUBLE,\"decimal_separator ','\"", "option,delimiter,;,", "option,skip,1,", "warning,,"];
    assert!(lines.iter().all(|line| described.contains(line)), "{described}");
    assert_eq!(folder.rows("DESCRIBE SELECT * FROM 'f.csv'"), "town,TEXT,YES,,\nfee,DOUBLE,YES,,\n");

    let warned = folder.run(&["-c", "SELECT * FROM 'f.csv' LIMIT 1"], "").err;
    assert_eq!(warned, "warning: f.csv, line 1: skipped \"Fees\" above the table; the option skip 0 keeps it\n");
}

#[test]
fn parameters_may_give_a_files_path_and_options() -> bvdb::Result<()> {
    let folder = Folder::new();
    folder.put("a.csv", "n\n1\n2\n").put("b.csv", "Title\nm,n\n0,7\n");
    let path = |name| folder.0.path().join(name).to_string_lossy().into_owned();
    let connection = bvdb::Connection::open_in_memory()?;

    let mut sum = connection.prepare("SELECT sum(n) FROM read_csv(?, skip = ?) WHERE n > ?")?;
    assert_eq!(sum.query_row((path("a.csv"), 0, "1"), |row| row.get::<_, i64>(0))?, 2);
    assert_eq!(sum.query_row((path("b.csv"), 1, 0), |row| row.get::<_, i64>(0))?, 7);
    assert!(connection.take_warnings().is_empty());

    connection.execute("CREATE TABLE t (m INTEGER, n INTEGER)", ())?;
    assert_eq!(connection.execute("INSERT INTO t SELECT * FROM read_csv(?)", [path("b.csv")])?, 1);
    assert!(connection.take_warnings()[0].contains("skipped \"Title\""));
    Ok(())
}
