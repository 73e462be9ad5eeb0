//! A dump restores an equal database.

use bvdb::{Connection, ErrorKind, Result, params};

use crate::support::{one, rows};

fn dump_of(connection: &Connection) -> Result<String> {
    let mut script = Vec::new();
    connection.dump(&mut script)?;
    Ok(String::from_utf8(script).unwrap())
}

/// Restores in another time zone, and checks that the copy dumps alike.
fn copy_of(original: &Connection) -> Result<Connection> {
    let (script, copy) = (dump_of(original)?, Connection::open_in_memory()?);
    copy.execute_batch(&format!("SET TIME ZONE 'Asia/Kathmandu'; {script} SET TIME ZONE 'UTC'"))?;
    let sorted_lines = |script: String| {
        let mut lines: Vec<_> = script.lines().map(|line| line.trim_end_matches([',', ';']).to_owned()).collect();
        lines.sort();
        lines
    };
    assert_eq!(sorted_lines(dump_of(&copy)?), sorted_lines(script));
    Ok(copy)
}

#[test]
fn extreme_values_of_every_type_come_back() -> Result<()> {
    let original = Connection::open_in_memory()?;
    original.execute_batch(
        r"CREATE TABLE t (b BOOLEAN, i INTEGER, f DOUBLE, n DECIMAL, x BLOB, d DATE, s TIMESTAMP, z TIMESTAMPTZ, v INTERVAL,
              g GEOMETRY, p GEOMETRY(POINT, 4326), r BOX, e GEOGRAPHY);
          INSERT INTO t DEFAULT VALUES;
          INSERT INTO t VALUES
              (true, -9223372036854775807 - 1, '-0', '-0.12345678901234567890123456789012345670', '\x00ff', '-infinity',
               '0044-03-15 BC', '2031-03-01 08:00:00.000001+05', '-1 month 2 days -00:00:00.000001',
               'SRID=3857;LINESTRING Z (0.1 1e-300 3, 0.30000000000000004 5 6)', 'POINT(1 2)', ST_MakeEnvelope(1, 2, 1, 4), 'POINT(3 4)'),
              (false, 9223372036854775807, 'NaN', 1.50, '', '9999-12-31', 'infinity', '1800-01-01', '0',
               'POLYGON EMPTY', 'POINT EMPTY', ST_MakeEnvelope(1, 2, 3, 4), NULL);
          INSERT INTO t (f) VALUES (5e-324), (1.7976931348623157e308), ('-Infinity'), (0.1::DOUBLE + 0.2::DOUBLE)",
    )?;
    let sql = "SELECT *, ST_SRID(g), ST_SRID(p), ST_SRID(e::GEOMETRY) FROM t";
    assert_eq!(rows(&copy_of(&original)?, sql)?, rows(&original, sql)?);
    Ok(())
}

#[test]
fn hostile_names_and_texts_stay_names_and_texts() -> Result<()> {
    let original = Connection::open_in_memory()?;
    original.execute_batch(
        r#"CREATE TABLE "a"";DROP TABLE x;--" ("select" TEXT DEFAULT ''';--', "period" INTEGER, "line
break" TEXT CONSTRAINT "/*" CHECK ("period" > 0 -- why
            OR "select" = ';'));
           CREATE INDEX "on" ON "a"";DROP TABLE x;--" (lower("select"));
           CREATE VIEW "v;" ("'") AS SELECT * FROM "a"";DROP TABLE x;--" -- last"#,
    )?;
    for text in ["'); DROP TABLE x; --", "\0\r\n\u{1b}[2J\\", "\n.open other\n", "", "NULL", "$$", "\u{feff}\u{85}é"] {
        original.execute(r#"INSERT INTO "a"";DROP TABLE x;--" VALUES (?1, 1, ?1)"#, params![text])?;
    }
    let sql = r#"SELECT "'", * FROM "v;""#;
    assert_eq!(rows(&copy_of(&original)?, sql)?, rows(&original, sql)?);
    Ok(())
}

#[test]
fn constraints_counters_views_and_history_come_back() -> Result<()> {
    let original = Connection::open_in_memory()?;
    original.execute_batch(
        "CREATE TABLE a (id INTEGER PRIMARY KEY, b INTEGER, name VARCHAR(3), loud TEXT AS (upper(name))) CLUSTER BY (b);
         CREATE TABLE b (n INTEGER GENERATED ALWAYS AS IDENTITY (START 5 INCREMENT 5) UNIQUE, a INTEGER REFERENCES a)
             WITH SYSTEM VERSIONING;
         ALTER TABLE a ADD FOREIGN KEY (b) REFERENCES b (n) ON DELETE SET NULL;
         CREATE VIEW first AS SELECT 1 AS n; CREATE VIEW second AS SELECT n FROM first;
         CREATE OR REPLACE VIEW first AS SELECT count(*) AS n FROM a;
         INSERT INTO a (name) VALUES ('x'), ('y'), ('z'); DELETE FROM a WHERE id = 3;
         SET system_time = '2020-01-01'; INSERT INTO b (a) VALUES (1), (2), (2);
         SET system_time = '2020-02-01'; DELETE FROM b WHERE n = 15;
         SET system_time = '2020-03-01'; UPDATE b SET a = 1;
         UPDATE a SET b = 5; DELETE HISTORY FROM b BEFORE SYSTEM_TIME '2020-02-15'",
    )?;
    let copy = copy_of(&original)?;
    let versions = "SELECT *, row_start, row_end FROM b FOR SYSTEM_TIME ALL ORDER BY n, row_start";
    assert_eq!(rows(&copy, versions)?, rows(&original, versions)?);
    assert!(
        rows(&copy, "SELECT * FROM b FOR SYSTEM_TIME AS OF '2020-01-15'").unwrap_err().message().contains("pruned")
    );
    assert_eq!(copy.execute("SET system_time = '2020-02-15'", ()).unwrap_err().kind(), ErrorKind::InvalidValue);
    assert_eq!(rows(&copy, "INSERT INTO a (name) VALUES ('w') RETURNING id, loud")?, ["4|W"]);
    assert_eq!(one::<i64>(&copy, "INSERT INTO b DEFAULT VALUES RETURNING n"), 20);
    assert_eq!(copy.execute("DELETE FROM a", ()).unwrap_err().kind(), ErrorKind::Constraint);
    copy.execute("DELETE FROM b", ())?;
    assert_eq!(rows(&copy, "SELECT count(b), (SELECT n FROM second) FROM a")?, ["0|3"]);
    assert_eq!(one::<i64>(&copy, "SELECT sum(a) FROM b FOR SYSTEM_TIME AS OF '2020-02-29'"), 3);
    Ok(())
}

#[test]
fn definitions_at_the_limits_of_depth_work_and_come_back() -> Result<()> {
    let (chain, nest) = (["a"; 990].join(" + "), format!("{}1{}", "abs(".repeat(95), ")".repeat(95)));
    let original = Connection::open_in_memory()?;
    original.execute_batch(&format!(
        "CREATE TABLE t (a INTEGER DEFAULT {nest} CHECK ({chain} > 0), sum INTEGER AS ({chain}));
         CREATE INDEX ON t (({chain} + 1));
         INSERT INTO t VALUES (DEFAULT), ({nest});
         UPDATE t SET a = {chain};
         ALTER TABLE t RENAME a TO b"
    ))?;
    assert_eq!(rows(&copy_of(&original)?, "SELECT * FROM t")?, ["990|980100"; 2]);
    Ok(())
}

#[test]
fn checks_that_old_rows_no_longer_pass_come_back() -> Result<()> {
    let original = Connection::open_in_memory()?;
    original.execute_batch(
        "CREATE TABLE t (at TIMESTAMPTZ CHECK (extract(hour FROM at) = 8), made TIMESTAMPTZ DEFAULT now() CHECK (made = now()),
             n INTEGER REFERENCES t (n) UNIQUE);
         INSERT INTO t (at, n) VALUES ('2031-01-01 08:00', 1);
         CREATE INDEX ON t ((n + 1));
         ALTER TABLE t ADD CONSTRAINT large CHECK (n > 5) NOT VALID",
    )?;
    let copy = copy_of(&original)?;
    assert_eq!(rows(&copy, "SELECT * FROM t")?, rows(&original, "SELECT * FROM t")?);
    assert!(copy.execute("INSERT INTO t (n) VALUES (2)", ()).unwrap_err().message().contains("large"));
    assert_eq!(copy.execute("INSERT INTO t (at) VALUES ('2031-01-01')", ()).unwrap_err().kind(), ErrorKind::Constraint);
    Ok(())
}

#[test]
fn a_view_of_a_file_that_has_gone_comes_back() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let file = folder.path().join("stops.csv");
    let write_file = || std::fs::write(&file, "id,name\n1,Bern\n");
    write_file()?;
    let original = Connection::open_in_memory()?;
    original.execute_batch(&format!(
        "CREATE TABLE t (id INTEGER); INSERT INTO t VALUES (1);
         CREATE VIEW stops AS SELECT * FROM {} JOIN t USING (id);
         CREATE VIEW names AS SELECT name FROM stops",
        bvdb::quote_literal(file.to_str().unwrap())
    ))?;
    std::fs::remove_file(&file)?;

    // While the view cannot be read, only changes that cannot touch it are allowed.
    let copy = copy_of(&original)?;
    for change in ["DROP TABLE t", "ALTER TABLE t RENAME id TO key", "ALTER TABLE t ADD name TEXT"] {
        assert!(copy.execute(change, ()).unwrap_err().message().contains("depends"), "{change}");
    }
    copy.execute("ALTER TABLE t ADD other TEXT", ())?;

    write_file()?;
    assert_eq!(rows(&copy, "SELECT * FROM names")?, ["Bern"]);
    Ok(())
}

#[test]
fn a_forced_view_is_tied_to_relations_that_come_after_it() -> Result<()> {
    let original = Connection::open_in_memory()?;
    original.execute_batch(
        "CREATE FORCE VIEW early AS SELECT * FROM late NATURAL JOIN renamed;
         CREATE TABLE t (a INTEGER);
         INSERT INTO t VALUES (1);
         CREATE VIEW late AS SELECT a FROM t;
         CREATE TABLE u AS SELECT 1 AS a, 2 AS b;
         ALTER TABLE u RENAME TO renamed",
    )?;
    let sql = "SELECT * FROM early";
    assert_eq!(rows(&copy_of(&original)?, sql)?, rows(&original, "SELECT 1, 2")?);

    original.execute_batch("ALTER VIEW late RENAME TO later; ALTER TABLE renamed ADD c INTEGER")?;
    assert_eq!(rows(&original, sql)?, rows(&original, "SELECT 1, 2")?);
    assert!(original.execute_batch("DROP TABLE renamed").unwrap_err().message().contains("depends on it"));
    Ok(())
}

#[test]
fn a_forced_view_is_dumped_after_all_that_it_reads() -> Result<()> {
    let original = Connection::open_in_memory()?;
    original.execute_batch(
        "CREATE FORCE VIEW early AS SELECT a, b FROM late, t;
         CREATE TABLE t AS SELECT 0 AS n;
         CREATE VIEW late AS SELECT 1 AS a;
         ALTER TABLE t ADD b INTEGER DEFAULT 2",
    )?;
    assert_eq!(rows(&copy_of(&original)?, "SELECT * FROM early")?, rows(&original, "SELECT 1, 2")?);
    Ok(())
}

#[test]
fn forced_views_that_read_each_other_restore() -> Result<()> {
    let original = Connection::open_in_memory()?;
    original.execute_batch("CREATE FORCE VIEW a AS SELECT n FROM b; CREATE FORCE VIEW b AS SELECT n FROM a")?;
    copy_of(&original)?;

    original.execute_batch("CREATE OR REPLACE VIEW b AS SELECT 7 AS n")?;
    assert_eq!(rows(&copy_of(&original)?, "SELECT n FROM a")?, rows(&original, "SELECT 7")?);
    Ok(())
}

#[test]
fn definitions_without_zones_keep_their_values_and_restore() -> Result<()> {
    let file = tempfile::NamedTempFile::new()?;
    std::fs::copy(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/formats/local-times.bvdb"), &file)?;
    let original = Connection::open(&file)?;
    let sql = "SELECT id FROM late_calls";

    // In this zone no call is late, and each fails the check. Every one of these statements rewrites the rows.
    original.execute_batch("SET TIME ZONE 'UTC'")?;
    for change in ["CREATE INDEX ON calls ((id + 1))", "ALTER TABLE calls DROP spare", "VACUUM"] {
        original.execute_batch(change)?;
        assert_eq!(rows(&original, sql)?, ["2"], "after {change}");
        assert_eq!(one::<String>(&original, "PRAGMA integrity_check"), "ok");
    }

    // A dump gives the definitions the zone of its session.
    original.execute_batch("SET TIME ZONE 'Asia/Tokyo'")?;
    assert_eq!(rows(&copy_of(&original)?, sql)?, ["2"]);
    Ok(())
}

#[test]
fn a_generated_end_restores_after_its_period_is_dropped() -> Result<()> {
    let original = Connection::open_in_memory()?;
    original.execute_batch(
        "CREATE TABLE t (s DATE, n INTEGER, e DATE AS (s + n) STORED, PERIOD FOR p (s, e)) WITH SYSTEM VERSIONING;
         INSERT INTO t VALUES ('2031-01-01', NULL), ('2031-01-01', 3);
         UPDATE t SET s = s + 1;
         ALTER TABLE t DROP PERIOD FOR p",
    )?;
    let sql = "SELECT count(*), count(e) FROM t FOR SYSTEM_TIME ALL";
    assert_eq!(rows(&original, sql)?, rows(&original, "SELECT 4, 2")?);
    assert_eq!(rows(&copy_of(&original)?, sql)?, rows(&original, sql)?);
    Ok(())
}

#[test]
fn a_view_keeps_the_name_that_the_index_of_a_foreign_key_would_take() -> Result<()> {
    let original = Connection::open_in_memory()?;
    original.execute_batch(
        "CREATE VIEW t_parent_fkey_idx AS SELECT 1;
         CREATE TABLE t (id INTEGER PRIMARY KEY, parent INTEGER REFERENCES t)",
    )?;
    assert_eq!(rows(&copy_of(&original)?, "SELECT * FROM t_parent_fkey_idx")?, ["1"]);
    Ok(())
}

#[test]
fn sequences_comments_partial_indexes_and_the_user_version_come_back() -> Result<()> {
    let original = Connection::open_in_memory()?;
    original.execute_batch(
        r#"CREATE SEQUENCE "a.'b" AS SMALLINT INCREMENT -3 MINVALUE -9 CYCLE; CREATE SEQUENCE fresh START 4 RESTART 9;
           CREATE TABLE t (id INTEGER PRIMARY KEY DEFAULT nextval('"a.''b"'), note TEXT, geom POINT);
           ALTER SEQUENCE "a.'b" OWNED BY t.id;
           CREATE UNIQUE INDEX notes ON t ((note::INTEGER)) WHERE note <> 'x';
           CREATE INDEX places ON t (geom) WHERE id < -1;
           INSERT INTO t (note, geom) VALUES ('x', 'POINT(1 1)'), ('1', 'POINT(2 2)');
           CREATE VIEW v AS SELECT id, last_value FROM t, fresh;
           COMMENT ON TABLE t IS E'two\nlines; ''quoted'''; COMMENT ON COLUMN t.note IS 'c'; COMMENT ON INDEX t_pkey IS 'k';
           COMMENT ON VIEW v IS 'v'; COMMENT ON COLUMN v.id IS 'vc'; COMMENT ON SEQUENCE fresh IS 's';
           PRAGMA user_version = 12; VACUUM"#,
    )?;
    let copy = copy_of(&original)?;
    assert_eq!(rows(&copy, "SELECT * FROM bvdb_comments")?.len(), 6);
    assert_eq!(one::<i64>(&copy, "PRAGMA user_version"), 12);
    for sql in [
        "SELECT * FROM bvdb_comments",
        "SELECT * FROM information_schema.sequences",
        "INSERT INTO t (note) VALUES ('x'), ('x') ON CONFLICT DO NOTHING RETURNING id, nextval('fresh')",
        "SELECT index_name, row_count FROM bvdb_indexes",
        "SELECT pg_get_serial_sequence('t', 'id')",
        "PRAGMA integrity_check",
    ] {
        assert_eq!(rows(&copy, sql)?, rows(&original, sql)?, "{sql}");
    }
    Ok(())
}
