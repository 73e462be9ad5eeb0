//! Restoring what `pg_dump` wrote, and rows that follow `COPY ... FROM STDIN`.

use crate::support::Folder;

const DUMP: &str = include_str!("../../../tests/dumps/postgis.sql");
const CHECK: &str = "SELECT * FROM near; SELECT note IS NULL, length(note) FROM notes ORDER BY 2;
    INSERT INTO shops (district) VALUES (1) RETURNING id; INSERT INTO districts (name) VALUES ('Sud') RETURNING id;
    SELECT ST_AsEWKT(roof) FROM shops WHERE id = 1";
const ANSWERS: &str = "Nord,O'Neil\nfalse,0\nfalse,4\nfalse,5\ntrue,\n3\n2\nSRID=3857;POINT(1 2 3)\n";

fn query(folder: &Folder, sql: &str) -> String {
    folder.run(&["db", "--format", "csv", "--no-header", "-c", sql], "").succeeded()
}

#[test]
fn a_dump_restores_however_it_was_saved_and_however_it_is_given() {
    let windows = format!("\u{feff}{}", DUMP.replace('\n', "\r\n"));
    let utf16: Vec<u8> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in [DUMP.as_bytes(), windows.as_bytes(), &utf16] {
        for arguments in [&["db", "-f", "dump.sql"][..], &["db"]] {
            let folder = Folder::new();
            let outcome = folder.put("dump.sql", bytes).run(arguments, if arguments.len() == 1 { bytes } else { b"" });
            assert_eq!((outcome.status, outcome.err.matches("no meaning here").count()), (Some(0), 1), "{outcome:?}");
            assert_eq!(query(&folder, CHECK), ANSWERS);
        }
    }
}

#[test]
fn a_dump_restores_over_itself_and_keeps_its_keys() {
    let folder = Folder::new();
    assert_eq!(folder.put("dump.sql", DUMP).run(&["db", "-f", "dump.sql", "-f", "dump.sql"], "").status, Some(0));
    assert_eq!(query(&folder, CHECK), ANSWERS);
    folder.run(&["db", "-c", "UPDATE shops SET district = 9"], "").failed(1, &["shops_district_fkey"]);
}

#[test]
fn deferred_keys_and_the_unused_schemas_of_postgis_do_not_stop_a_dump() {
    let more = "CREATE SCHEMA topology;
CREATE EXTENSION IF NOT EXISTS postgis_topology WITH SCHEMA topology;
CREATE TABLE public.visits (note text, shop integer);
COPY public.visits (note, shop) FROM stdin;\n\u{feff}a\t1\n\\.
COPY topology.topology (id, name) FROM stdin;\n\\.
SELECT pg_catalog.setval('topology.topology_id_seq', 1, false);
ALTER TABLE ONLY public.visits ADD CONSTRAINT once UNIQUE (note) DEFERRABLE;
ALTER TABLE ONLY public.visits
    ADD CONSTRAINT visited FOREIGN KEY (shop) REFERENCES public.shops(id) DEFERRABLE INITIALLY DEFERRED;";
    let folder = Folder::new();
    let outcome = folder.put("dump.sql", format!("{DUMP}{more}")).run(&["db", "-f", "dump.sql"], "");
    assert_eq!((outcome.status, outcome.err.matches("DEFERRABLE").count()), (Some(0), 1), "{outcome:?}");

    assert_eq!(query(&folder, "SELECT length(note) FROM visits"), "2\n");
    folder.run(&["db", "-c", "UPDATE visits SET shop = 9"], "").failed(1, &["visited"]);
}

#[test]
fn the_library_restores_a_dump_too() -> bvdb::Result<()> {
    let connection = bvdb::OpenOptions::new().file_access(false).open(":memory:")?.connect();
    connection.execute_batch(DUMP)?;
    assert_eq!(connection.copy_in("COPY notes FROM STDIN", &b"more\n\\.\n"[..])?, 1);
    assert_eq!(connection.query_row("SELECT count(*) FROM notes", (), |row| row.get::<_, i64>(0))?, 5);

    let fault = connection.execute_batch("COPY notes FROM stdin;\na\nb\n\\.\nSELECT nothing").unwrap_err();
    assert_eq!(fault.position().map(|place| place.line), Some(5));
    Ok(())
}

#[test]
fn what_would_change_answers_is_an_error_on_its_own_line() {
    let last_line = DUMP.lines().count() + 1;
    let refused = [
        ("CREATE TYPE public.mood AS ENUM ('a');", "CREATE TYPE is not supported"),
        ("ALTER TABLE public.shops ENABLE ROW LEVEL SECURITY;", "ROW LEVEL SECURITY is not supported"),
        ("SET standard_conforming_strings = off;", "can only be on"),
        ("COPY public.spatial_ref_sys (srid) FROM stdin;\n990000\n\\.\n", "cannot be added"),
        ("COPY public.notes (note) FROM stdin;\ncut o", "cut short"),
        ("CREATE SCHEMA staging;", "CREATE SCHEMA is not supported"),
        ("COPY topology.topology (id) FROM stdin;\n1\n\\.\n", "does not exist"),
        ("COPY public.shops (district) FROM stdin;\nx\n\\.\n", "column \"district\""),
        ("\\connect other\n", "--create"),
    ];
    for (statement, message) in refused {
        let outcome = Folder::new().put("dump.sql", format!("{DUMP}{statement}")).run(&["-f", "dump.sql"], "");
        let is_named = outcome.err.contains(message) && outcome.err.contains(&format!("dump.sql:{last_line}"));
        assert!(outcome.status == Some(1) && is_named, "{outcome:?}");
    }
}

#[test]
fn piped_rows_are_in_the_text_format_where_they_show_it() {
    let folder = Folder::new();
    let script = "CREATE TABLE t (n INTEGER, s TEXT); COPY t FROM stdin; SELECT n, s IS NULL, length(s) FROM t";
    folder.put("load.sql", script);
    for source in [["-c", script], ["-f", "load.sql"]] {
        let load = |rows| folder.run(&[&["--format", "csv", "--no-header"], &source[..]].concat(), rows).succeeded();
        assert_eq!(load("1\t\\N\n2\ta\\tb\n"), "1,true,\n2,false,3\n");
        assert_eq!(load("n\ts\n1\tC:\\temp\n"), "1,false,7\n");
    }
}

#[test]
fn our_own_dump_keeps_a_crlf_in_a_default() {
    let dump = Folder::new().rows("CREATE TABLE t (s TEXT DEFAULT E'a\\r\\nb');\n.dump\n");
    let literal = Folder::new().run(&["-c", "CREATE TABLE t (s TEXT DEFAULT 'a\r\nb')", "-c", ".dump"], "").succeeded();
    for dump in [dump, literal] {
        assert_eq!(Folder::new().rows(format!("{dump}INSERT INTO t DEFAULT VALUES RETURNING length(s)")), "4\n");
    }
}
