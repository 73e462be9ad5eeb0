//! Dot commands.

use crate::support::Folder;

const TOWNS: &str = "CREATE TABLE towns (name TEXT, geom POINT); CREATE INDEX towns_geom ON towns (geom);
INSERT INTO towns VALUES ('it''s; ' || chr(13) || chr(10) || '.quit', ST_Point(1, 2));
CREATE VIEW names AS SELECT name FROM towns;
";

#[test]
fn tables_indexes_and_schema_describe_the_database() {
    let shown = |command: &str| Folder::new().rows(format!("{TOWNS}{command}"));
    assert_eq!((shown(".tables"), shown(".tab TO%;")), ("names\ntowns\n".into(), "towns\n".into()));
    assert!(shown(".indexes towns").contains("towns,towns_geom,bvtree,1,"));
    assert_eq!(Folder::new().rows(shown(".schema") + ".schema"), shown(".schema"));
    assert!(shown(".schema names").starts_with("CREATE VIEW"));
}

#[test]
fn a_dump_and_a_backup_restore_an_equal_database_with_its_history() {
    let folder = Folder::new();
    let history = "CREATE TABLE v (n INTEGER) WITH SYSTEM VERSIONING; INSERT INTO v VALUES (1); UPDATE v SET n = 2;\n";
    let look = "SELECT * FROM towns; SELECT n, row_start, row_end FROM v FOR SYSTEM_TIME ALL ORDER BY n;\n.schema";
    let original = folder.rows(format!("{TOWNS}{history}.once dump.sql\n.dump\n.backup 'a copy.bvdb'\n{look}"));
    assert_eq!(folder.rows(format!(".read dump.sql\n{look}")), original);
    assert_eq!(folder.rows(format!(".open --readonly \"a copy.bvdb\"\n{look}")), original);
}

#[test]
fn output_goes_to_a_file_and_back_but_never_over_a_database() {
    let folder = Folder::new();
    assert_eq!(folder.rows(".output a\nSELECT 1;\n.mode jsonl\nSELECT 2 AS n;\n.output\nSELECT 3 AS n"), "{\"n\":3}\n");
    assert_eq!(folder.text("a"), "1\n{\"n\":2}\n");
    folder.run(&["db"], "CREATE TABLE t (n INTEGER);\n.output db").failed(1, &["is a database"]);
    folder.run(&["empty"], ".output empty\nSELECT 1").failed(1, &["is a database"]);
}

#[test]
fn remarks_stay_out_of_the_rows() {
    let outcome = Folder::new().run(&["--format", "csv"], ".timer on\n.print hello\nSELECT 1 AS n");
    assert!(outcome.out == "n\n1\n" && outcome.err.starts_with("hello\ntime: "), "{outcome:?}");
}

#[test]
fn help_explains_commands_and_functions() {
    let help = |word: &str| Folder::new().rows(format!(".help {word}"));
    assert!(help("").contains(".import FILE") && help("functions").contains("ST_Buffer"));
    assert!(help("st_area").contains("-> DOUBLE") && help("hull").contains("ST_ConvexHull"));
    Folder::new().run(&[], ".help st_aera").failed(1, &["did you mean \"ST_Area\""]);
}

#[test]
fn a_mistaken_command_is_an_error_that_says_what_is_expected() {
    let folder = Folder::new();
    folder.put("loop.sql", ".read loop.sql\n.read loop.sql");
    folder.run(&[], "SELECT 1;\n.tabels").failed(1, &["did you mean \".tables\"", "<stdin>:2:1"]);
    folder.run(&[], ".timer maybe").failed(1, &["usage: .timer on|off"]);
    folder.run(&["--keep-going"], ".read loop.sql").failed(1, &["nested"]);
    assert_eq!(folder.run(&[], ".exit 7\nSELECT 1").status, Some(7));
}
