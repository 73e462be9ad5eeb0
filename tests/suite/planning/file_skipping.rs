//! A query on a file reads only what its conditions may want, and answers as if it had read it all.

use bvdb::{Connection, params};
use tempfile::TempDir;

use crate::support::rows;

/// 10,000 rows whose columns all rise with `n`, on a grid of 100 by 100 points.
const GRID: &str = "
CREATE TABLE grid AS SELECT n,
  CASE WHEN n = 1500 THEN 'NaN'::DOUBLE ELSE n - 5000 END AS x,
  ((n - 5000) / 100.0)::DECIMAL(30, 2) AS wide, ((n - 5000) / 100.0)::DECIMAL(8, 2) AS narrow,
  repeat('é', 60) || lpad(n::TEXT, 5, '0') AS long, 'k' || lpad(n::TEXT, 5, '0') AS name,
  DATE '1960-01-01' + n AS day, TIMESTAMP '1969-12-30' + n * INTERVAL '1 minute' AS at,
  CASE WHEN n >= 9000 THEN n END AS late, n >= 9500 AS flag,
  CASE WHEN n = 7 THEN NULL WHEN n = 8 THEN 'SRID=4326;POINT EMPTY'::GEOMETRY
    ELSE ST_SetSRID(ST_Point(n % 100 * 3.6 - 179.9, n / 100 * 1.7 - 85), 4326) END AS geom
FROM generate_series(0, 9999) AS g (n)";

struct Files {
    connection: Connection,
    folder: TempDir,
}

impl Files {
    fn new() -> Self {
        let files = Self { connection: Connection::open_in_memory().unwrap(), folder: TempDir::new().unwrap() };
        files.run(GRID);
        files
    }

    /// `$/` stands for the folder.
    fn placed(&self, sql: &str) -> String {
        sql.replace("$/", &format!("{}/", self.folder.path().display()))
    }

    #[track_caller]
    fn run(&self, sql: &str) -> Vec<String> {
        rows(&self.connection, &self.placed(sql)).unwrap_or_else(|error| panic!("{sql}: {error}"))
    }

    /// Checks the answer against a reading that skips nothing, and gives the file's line of `EXPLAIN ANALYZE`.
    #[track_caller]
    fn search(&self, file: &str, condition: &str) -> String {
        let query = format!("SELECT * FROM '$/{file}' WHERE {condition} ORDER BY n");
        self.run("SET enable_indexes = false");
        let expected = self.run(&query);
        self.run("SET enable_indexes = true");
        assert!(self.run(&query) == expected, "{query}");
        self.run(&format!("EXPLAIN ANALYZE {query}")).into_iter().find(|line| line.contains("ReadFile")).unwrap()
    }
}

#[track_caller]
fn number_after(line: &str, label: &str) -> Option<usize> {
    line.split_once(label)?.1.split([',', ' ']).next()?.parse().ok()
}

#[test]
fn row_groups_are_skipped_by_the_statistics_of_each_type() {
    let files = Files::new();
    files.run("COPY (SELECT * FROM grid ORDER BY n) TO '$/g.parquet' (row_group_size 1000)");
    for (condition, groups) in [
        ("n = 4321", 1),
        ("n = 4321.5", 1),
        ("n < 1000", 1),
        ("n <= 1000", 2),
        ("n > 8999.5::DOUBLE", 1),
        ("n IN (9999, 5, NULL, 6)", 2),
        ("n = ANY (ARRAY[1, 5000])", 2),
        ("n < 10 OR name = 'k09000'", 2),
        ("n = (SELECT max(n) FROM grid)", 1),
        ("n <> 5", 10),
        // NaN lies above every number, and is in no maximum.
        ("x > 4500", 2),
        ("x = 'NaN'", 1),
        ("x BETWEEN -0.0 AND 0.0", 1),
        ("wide BETWEEN -0.01 AND 0", 2),
        ("narrow < -49.995", 1),
        ("name LIKE 'k012%'", 1),
        // Statistics hold only the start of a long string.
        ("long = repeat('é', 60) || '09999'", 10),
        ("long > 'z'", 10),
        ("long < 'z'", 0),
        ("day = DATE '1960-01-02'", 1),
        ("day > TIMESTAMP '1987-05-17 12:00'", 1),
        ("at::DATE = DATE '1969-12-30'", 2),
        ("late IS NULL", 9),
        ("late IS NOT NULL", 1),
        ("late < 9001", 1),
        ("flag", 1),
    ] {
        let line = files.search("g.parquet", condition);
        assert_eq!(number_after(&line, "row groups: ").unwrap_or(10), groups, "{condition}: {line}");
    }
}

#[test]
fn a_key_that_statistics_cannot_find_decodes_one_row() {
    let files = Files::new();
    files.run("COPY (SELECT *, ARRAY[n, 1] AS list FROM grid ORDER BY md5(name)) TO '$/g.parquet'");
    for condition in ["n = 4321", "name = 'k00007'", "late = 9001"] {
        let line = files.search("g.parquet", condition);
        assert_eq!(number_after(&line, "(rows: "), Some(1), "{line}");
    }
}

#[test]
fn a_window_reads_little_of_each_format_that_has_boxes() {
    let files = Files::new();
    for (file, options) in [("g.parquet", "(row_group_size 250)"), ("g.fgb", ""), ("g.gpkg", "")] {
        files.run(&format!("COPY (SELECT n, name, geom FROM grid) TO '$/{file}' {options}"));
        for condition in [
            "geom && ST_MakeEnvelope(0, 0, 10, 10)",
            "ST_Intersects(geom, 'POINT(-179.9 -85)')",
            "ST_Within(geom, 'POLYGON((0 0, 9 0, 9 9, 0 0))') OR ST_DWithin(geom, ST_Point(100, 50), 4)",
            "ST_XMin(geom) BETWEEN 0 AND 9 AND ST_YMax(geom) BETWEEN 0 AND 9",
            "ST_DWithin(geom::GEOGRAPHY, 'POINT(179.9 0)', 500000)",
            "geom << ST_Point(-179, 0) AND geom <<| ST_Point(0, -80)",
        ] {
            let line = files.search(file, condition);
            assert!((1..400).contains(&number_after(&line, "(rows: ").unwrap()), "{condition}: {line}");
            assert!(!file.ends_with("parquet") || number_after(&line, "row groups: ").unwrap() <= 10, "{line}");
        }
        for condition in
            ["geom IS NULL", "ST_XMin(geom) IS NULL", "ST_Equals(geom, 'POINT EMPTY')", "n = 7 OR geom && 'POINT(0 0)'"]
        {
            files.search(file, condition);
        }

        // A window in another system is an error, however far off it lies.
        let query = format!("SELECT n FROM '$/{file}' WHERE ST_Intersects(geom, 'SRID=2056;POINT(2600000 1200000)')");
        assert!(rows(&files.connection, &files.placed(&query)).unwrap_err().message().contains("mixed SRIDs"));
    }
    assert_eq!(number_after(&files.search("g.gpkg", "fid BETWEEN 11 AND 20"), "(rows: "), Some(10));
}

#[test]
fn a_geography_is_found_across_the_date_line_and_along_its_arcs() {
    let files = Files::new();
    files.run(
        "COPY (SELECT n, shape::GEOGRAPHY AS geog FROM (VALUES (1, 'LINESTRING(170 10, -170 10)'),
           (2, 'LINESTRING(-60 60, 60 60)'), (3, 'POINT(-179.99 -40)'), (4, 'POINT(20 -20)')) AS t (n, shape) ORDER BY n)
         TO '$/g.parquet' (row_group_size 1)",
    );
    for (n, near) in [("1", "POINT(180 10.15)"), ("2", "POINT(0 73.9)"), ("3", "POINT(179.99 -40)")] {
        let condition = format!("ST_DWithin(geog, '{near}', 20000)");
        assert!(number_after(&files.search("g.parquet", &condition), "row groups: ").unwrap() < 4);
        assert_eq!(files.run(&format!("SELECT n FROM '$/g.parquet' WHERE {condition}")), [n]);
    }
}

#[test]
fn files_are_skipped_by_their_folders_and_their_boxes() {
    let files = Files::new();
    for (folder, file, part) in
        [("year=2023", "a.parquet", 0), ("year=2024", "b.csv", 1), ("year=NULL", "c.parquet", 2)]
    {
        std::fs::create_dir_all(files.placed(&format!("$/sales/{folder}"))).unwrap();
        files.run(&format!("COPY (SELECT n FROM grid WHERE n % 3 = {part}) TO '$/sales/{folder}/{file}'"));
    }
    for (condition, skipped) in
        [("year = 2024", 2), ("year > 2000", 1), ("year IS NULL", 2), ("year = 2023 OR n = -1", 1)]
    {
        assert_eq!(number_after(&files.search("sales", condition), "files skipped: "), Some(skipped), "{condition}");
    }

    files.run("COPY grid TO '$/regions' (regions 8)");
    let line = files.search("regions", "geom && ST_MakeEnvelope(10, 10, 15, 15)");
    assert_eq!(number_after(&line, "files skipped: "), Some(7), "{line}");
}

#[test]
fn parameters_skip_as_literals_do_and_an_outer_row_does_not() {
    let files = Files::new();
    files.run("COPY (SELECT * FROM grid ORDER BY n) TO '$/g.parquet' (row_group_size 1000)");
    let query = files.placed("SELECT n FROM '$/g.parquet' WHERE n >= $1 AND geom && ST_MakeEnvelope($2, $3, $2, $3)");
    let mut find = files.connection.prepare(&query).unwrap();
    let mut explain = files.connection.prepare(&format!("EXPLAIN ANALYZE {query}")).unwrap();
    for (n, y) in [(100, -83.3), (9900, 83.3)] {
        assert_eq!(find.query_row(params![n, -179.9, y], |row| row.get::<_, i32>(0)).unwrap(), n);
        let lines = explain.query_map(params![n, -179.9, y], |row| row.get::<_, String>(0)).unwrap();
        let plan = lines.collect::<bvdb::Result<String>>().unwrap();
        assert!(plan.contains("g.parquet': n >= $1 AND geom") && plan.contains("row groups: 1 of 10"), "{plan}");
    }

    let lookups = "SELECT (SELECT max(name) FROM '$/g.parquet' WHERE n <= k AND n > 4000) FROM (VALUES (1), (5000), (9000)) AS t (k)";
    assert_eq!(files.run(lookups), ["NULL", "k05000", "k09000"]);
}
