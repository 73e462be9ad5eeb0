//! `.map` in the terminal and in files.

use crate::support::Folder;

const POINTS: &str = "CREATE TABLE t (id INTEGER, geom POINT) CLUSTER BY (geom);
    INSERT INTO t SELECT n, ST_Point(n % 100, n / 100) FROM generate_series(0, 4999) s(n);\n";

fn drawn(folder: &Folder, script: &str) -> String {
    folder.run(&[], script).succeeded()
}

#[test]
fn the_terminal_gets_braille_with_north_at_the_top() {
    let script = ".maxwidth 4\n.map SELECT 'LINESTRING(1000 1003, 1000 1000, 1007 1000)'::geometry;";
    assert_eq!(drawn(&Folder::new(), script), "⣇⣀⣀⣀\n1 row; x 1000 to 1007, y 1000 to 1003\n");
}

#[test]
fn a_table_shows_its_rows_and_an_index_its_regions() {
    let folder = Folder::new();
    assert!(drawn(&folder, &format!("{POINTS}.map t")).ends_with("5,000 rows; x 0 to 99, y 0 to 49\n"));
    let regions = drawn(&folder, &format!("{POINTS}CREATE INDEX by_place ON t (geom);\n.map by_place\n.map index t"));
    assert_eq!(regions.matches(" regions, ").count(), 2, "{regions}");
}

#[test]
fn odd_extents_are_drawn() {
    let folder = Folder::new();
    assert_eq!(drawn(&folder, ".map SELECT ST_Point(1, 2)"), "⠁\n1 row; x 1 to 1, y 2 to 2\n");
    assert_eq!(drawn(&folder, ".map SELECT 'POINT EMPTY'::geometry, NULL::geometry"), "1 row, nothing to draw\n");
    assert!(drawn(&folder, ".map SELECT 'LINESTRING Z (-1e308 0 1, 1e308 0 2)'::geometry").starts_with("⠉⠉⠉"));
}

#[test]
fn values_stay_text_in_files() {
    let folder = Folder::new();
    let query = "SELECT '</title><script>alert(1)</script>' || chr(7) AS \"<b>\", ST_Point(1, 2)";
    drawn(&folder, &format!(".map out.svg {query}\n.map 'my map.html' {query}"));
    for text in [folder.text("out.svg"), folder.text("my map.html")] {
        assert!(
            text.contains("<title>&lt;b&gt;: &lt;/title&gt;&lt;script&gt;alert(1)&lt;/script&gt;\\x07</title>"),
            "{text}"
        );
        assert!(!text.contains("<script>alert") && !text.contains("<b>"), "{text}");
    }
}

#[test]
fn a_failure_leaves_an_earlier_picture_alone() {
    let folder = Folder::new();
    folder.put("out.svg", "earlier");
    folder.run(&[], ".map out.svg SELECT 1").failed(1, &["no geometry"]);
    folder.run(&[], ".map out.svg SELECT ST_Point(1, 2, 4326), ST_Point(1, 2, 3857)").failed(1, &["mixed SRIDs"]);
    folder.run(&[], ".map out.svg").failed(1, &["usage"]);
    assert_eq!(folder.text("out.svg"), "earlier");
}
