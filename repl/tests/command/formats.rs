//! How results are written.

use crate::support::Folder;

const ROWS: &str =
    "SELECT * FROM (VALUES (1.5::DOUBLE, 'a,\"b\"|<i>', ST_Point(1, 2)), (NULL, '', NULL)) AS t(x, s, g)";

fn written(arguments: &[&str], sql: &str) -> String {
    Folder::new().run(arguments, sql).succeeded()
}

#[test]
fn csv_and_tsv_keep_null_and_text_apart() {
    assert_eq!(written(&["--format", "csv"], ROWS), "x,s,g\n1.5,\"a,\"\"b\"\"|<i>\",POINT(1 2)\n,\"\",\n");
    assert_eq!(
        written(&["--format", "tsv", "--no-header", "--null", "NA"], "SELECT NULL, 'NA', 'a,b'"),
        "NA\t\"NA\"\ta,b\n"
    );
}

#[test]
fn the_json_formats_are_valid_json() {
    let parsed = |format, sql| {
        serde_json::from_str::<serde_json::Value>(&written(&["--format", format], sql)).unwrap().to_string()
    };
    assert_eq!(parsed("json", ROWS), r#"[{"g":"POINT(1 2)","s":"a,\"b\"|<i>","x":1.5},{"g":null,"s":"","x":null}]"#);
    assert_eq!(parsed("json", "SELECT 1 WHERE false"), "[]");
    assert_eq!(parsed("jsonl", "SELECT 'NaN'::DOUBLE AS a, true AS a"), r#"{"a":"NaN","a_2":true}"#);
    let feature = r#"{"geometry":{"coordinates":[1,2],"type":"Point"},"properties":{"n":7},"type":"Feature"}"#;
    assert_eq!(
        parsed("geojson", "SELECT ST_Point(1, 2), 7 AS n"),
        format!(r#"{{"features":[{feature}],"type":"FeatureCollection"}}"#)
    );
}

#[test]
fn csv_quotes_what_postgresql_takes_for_the_end_of_the_data() {
    assert_eq!(written(&["--format", "csv"], r"SELECT '\.' AS s"), "s\n\"\\.\"\n");
}

#[test]
fn geojson_names_a_projected_system_for_the_whole_collection() {
    let start =
        r#"{"type":"FeatureCollection","crs":{"type":"name","properties":{"name":"urn:ogc:def:crs:EPSG::32632"}},"#;
    for sql in ["SELECT ST_Point(500000, 5200000, 32632)", "SELECT NULL::GEOMETRY(POINT, 32632)"] {
        let text = written(&["--format", "geojson"], sql);
        assert!(text.starts_with(start), "{text}");
    }
}

#[test]
fn results_show_values_as_sql_does_where_copy_keeps_their_types() {
    let sql = "SELECT 1::DOUBLE AS x, ' a;b' AS s, ST_Point(1, 2, 4326)::GEOMETRY AS g";
    assert_eq!(written(&["--format", "csv"], sql), "x,s,g\n1, a;b,POINT(1 2)\n");
    assert_eq!(written(&["--format", "jsonl"], sql), "{\"x\":1,\"s\":\" a;b\",\"g\":\"POINT(1 2)\"}\n");
    assert_eq!(written(&["--format", "json"], "SELECT 1 WHERE false"), "[]\n");
    let copied = written(&["--format", "csv"], &format!("COPY ({sql}) TO STDOUT"));
    assert_eq!(copied, "x,s,g\n1,\" a;b\",SRID=4326;POINT(1 2)\n");
}

#[test]
fn markdown_holds_no_markup_of_the_data() {
    let expected = "| x | s | g |\n| ---: | --- | --- |\n| 1.5 | a,\"b\"\\|&lt;i> | POINT(1 2) |\n| NULL |  | NULL |\n";
    assert_eq!(written(&["--format", "markdown"], ROWS), expected);
}

#[test]
fn a_table_lines_up_wide_characters_and_spells_out_control_characters() {
    let expected = "\
┌────┬──────────┐
│  n │ text     │
├────┼──────────┤
│  1 │ 東京     │
│ 10 │ \\x1b[m\\n │
└────┴──────────┘
";
    assert_eq!(
        written(&[], "SELECT * FROM (VALUES (1, '東京'), (10, chr(27) || '[m' || chr(10))) AS t(n, text)"),
        expected
    );
}

#[test]
fn a_table_in_a_pipe_is_whole_unless_limits_are_set() {
    let sql = "SELECT n, repeat('x', 200) AS long FROM generate_series(1, 100) AS t(n)";
    assert_eq!(written(&[], sql).matches(&"x".repeat(200)).count(), 100);
    let limited = written(&[], &format!(".maxrows 2\n.maxwidth 50\n{sql}"));
    assert!(limited.lines().all(|line| line.chars().count() <= 50), "{limited}");
    assert!(limited.contains("100 rows (2 shown") && limited.contains("long values shortened"), "{limited}");
}

#[test]
fn a_table_of_any_number_of_columns_fits_any_width() {
    for columns in [1, 2, 3, 30] {
        let list = Vec::from_iter((0..columns).map(|n| format!("repeat('語', {}) AS c{n}", n * 3 + 20))).join(", ");
        let script: String = (9..70).map(|width| format!(".maxwidth {width}\nSELECT {list};\n")).collect();
        let shown = written(&[], &script);
        let widths = shown.lines().filter(|line| line.starts_with('┌')).map(|line| line.chars().count());
        assert_eq!(widths.zip(9..70).filter(|(width, limit)| width <= limit).count(), 61, "{shown}");
    }
}
