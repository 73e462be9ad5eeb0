//! SQLite files, and the layers of a GeoPackage.

use bvdb_types::DataType;
use rusqlite::Connection;

use crate::support::{Folder, assert_fails, batch, layers, read_path, write};

const PLACES: [(&str, DataType); 2] = [("name", DataType::Text), ("geom", DataType::GEOMETRY)];

fn run(path: &str, sql: &str) {
    Connection::open(path).unwrap().execute_batch(sql).unwrap();
}

fn write_place(path: &str, name: &str, layer: &str) -> bvdb_types::Result<u64> {
    write(path, &PLACES, &[batch(&PLACES, &[[name, "SRID=4326;POINT(1 2)"]])], false, &[("layer", layer)])
}

#[test]
fn the_values_of_a_plain_table_decide_its_types() {
    let folder = Folder::new();
    let path = folder.path("odd ?#%.db");
    run(
        &path,
        "PRAGMA journal_mode = WAL;
         CREATE TABLE t (id INT PRIMARY KEY, n INTEGER, mixed INTEGER, x, ok BOOL, day DATE, at DATETIME, bad DATE,
                         long NUMERIC, none REAL, twice AS (id * 2)) WITHOUT ROWID;
         INSERT INTO t VALUES (1, '', 1, 1, 1, '2024-03-14', '2024-03-14', '2024-02-30', 9007199254740993, NULL),
                              (2, 5, 'two', 2.5, 0, NULL, '2024-03-14 08:30:00', NULL, 0.5, NULL);
         CREATE VIEW v AS SELECT 1; CREATE VIRTUAL TABLE r USING rtree(id, a, b);",
    );
    let found = read_path(&path, &[]).unwrap();
    assert_eq!(
        found.columns,
        "id INTEGER, n INTEGER, mixed TEXT, x DOUBLE, ok BOOLEAN, day DATE, at TIMESTAMP, bad TEXT, long DECIMAL, \
         none DOUBLE, twice INTEGER"
    );
    assert_eq!(
        found.rows,
        [
            "1|NULL|1|1|true|2024-03-14|2024-03-14 00:00:00|2024-02-30|9007199254740993|NULL|2",
            "2|5|two|2.5|false|NULL|2024-03-14 08:30:00|NULL|0.5|NULL|4"
        ]
    );
    assert_eq!(folder.names(), ["odd ?#%.db"]);
}

#[test]
fn a_layer_is_added_or_replaced_and_the_others_stay() {
    let folder = Folder::new();
    let path = folder.path("map.gpkg");
    for (name, layer) in [("Bern", "towns"), ("Aare", "rivers"), ("Thun", "Towns")] {
        write_place(&path, name, layer).unwrap();
    }
    assert_eq!(layers(&path), ["rivers", "Towns"]);
    assert_fails(read_path(&path, &[]), &["2 layers"]);
    assert_eq!(read_path(&path, &[("layer", "towns")]).unwrap().rows, ["1|Thun|SRID=4326;POINT(1 2)"]);
    assert_eq!(read_path(&path, &[("layer", "gpkg_contents")]).unwrap().rows.len(), 2);

    let file = Connection::open(&path).unwrap();
    let checks = "SELECT integrity_check || rtreecheck('rtree_Towns_geom') || (SELECT count(*) FROM rtree_Towns_geom)
                  || (SELECT type FROM pragma_table_info('Towns') WHERE name = 'geom') FROM pragma_integrity_check";
    assert_eq!(file.query_row(checks, [], |row| row.get::<_, String>(0)).unwrap(), "okok1POINT");

    file.execute_batch("PRAGMA journal_mode = WAL; CREATE TABLE notes (text); INSERT INTO notes VALUES ('new')")
        .unwrap();
    assert_eq!(read_path(&path, &[("layer", "notes")]).unwrap().rows, ["new"]);
    assert_fails(write_place(&path, "Biel", "towns"), &["another program"]);
}

#[test]
fn a_value_that_breaks_its_declared_type_is_a_bad_row() {
    let folder = Folder::new();
    let path = folder.path("map.gpkg");
    write_place(&path, "Bern", "towns").unwrap();
    run(
        &path,
        "CREATE TABLE t (fid INTEGER PRIMARY KEY, n INTEGER, day DATE);
         INSERT INTO t VALUES (4, 1.5, NULL), (5, 2, '2024-03-14T08:30:00'), (6, 3, '2024-03-14');",
    );
    assert_fails(read_path(&path, &[("layer", "t")]), &["row id 4", "\"n\"", "types = 'n TEXT'"]);
    assert_eq!(read_path(&path, &[("layer", "t"), ("ignore_errors", "true")]).unwrap().rows, ["6|3|2024-03-14"]);
    let widened = read_path(&path, &[("layer", "t"), ("types", "n DOUBLE, day TIMESTAMP")]).unwrap();
    assert_eq!(widened.rows[..2], ["4|1.5|NULL", "5|2|2024-03-14 08:30:00"]);
}

#[test]
fn a_view_cannot_run_for_ever_or_make_a_huge_value() {
    let folder = Folder::new();
    let path = folder.path("map.gpkg");
    write_place(&path, "Bern", "towns").unwrap();
    run(
        &path,
        "CREATE VIEW named AS SELECT upper(name) AS name FROM towns;
         CREATE VIEW endless AS WITH RECURSIVE r (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM r) SELECT n FROM r;
         CREATE VIEW huge AS SELECT zeroblob(900000000) AS b;
         INSERT INTO gpkg_contents (table_name, data_type) SELECT name, 'attributes' FROM sqlite_master WHERE type = 'view';",
    );
    assert_eq!(read_path(&path, &[("layer", "named")]).unwrap().rows, ["BERN"]);
    assert_fails(read_path(&path, &[("layer", "endless")]), &["not authorized"]);
    assert_fails(read_path(&path, &[("layer", "huge")]), &["too big"]);
}
