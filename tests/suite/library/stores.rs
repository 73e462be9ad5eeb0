//! Temporary tables, attached files and sequences, as several connections and running statements meet them.

use bvdb::{Connection, ErrorKind, OpenOptions, Result};

use super::{kind, numbers};
use crate::support::one;

#[test]
fn temporary_tables_are_private_and_take_no_write_lock() -> Result<()> {
    let connection = numbers(3)?;
    let mut insert = connection.prepare("INSERT INTO t VALUES (?)")?;
    let other = connection.database().connect();
    other.execute_batch("BEGIN IMMEDIATE")?;

    connection.execute_batch("SET busy_timeout = 0; CREATE TEMP TABLE t AS SELECT * FROM t")?;
    insert.execute([10])?;
    assert_eq!(one::<i64>(&connection, "SELECT sum(n) FROM t"), 16);
    assert_eq!(one::<i64>(&other, "SELECT sum(n) FROM t"), 6);

    connection.execute("DROP TABLE t", ())?;
    assert_eq!(kind(insert.execute([11])), ErrorKind::Busy);
    Ok(())
}

#[test]
fn temporary_tables_work_on_a_read_only_file_and_never_reach_it() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("main.bvdb");
    Connection::open(&path)?.execute_batch("CREATE TABLE t AS SELECT 1 AS n; CREATE SEQUENCE s")?;
    let before = std::fs::read(&path)?;

    let connection = OpenOptions::new().read_only(true).open(&path)?.connect();
    connection
        .execute_batch("CREATE TEMP TABLE scratch (n INTEGER PRIMARY KEY); INSERT INTO scratch SELECT * FROM t")?;
    let mut appender = connection.appender("temp.scratch")?;
    appender.append_row([2])?;
    appender.finish()?;
    assert_eq!(one::<i64>(&connection, "SELECT sum(n) FROM scratch"), 3);
    assert_eq!(one::<String>(&connection, "PRAGMA integrity_check"), "ok");
    assert!(!one::<bool>(&connection, "SELECT is_called FROM s"));
    assert_eq!(kind(connection.execute("SELECT nextval('s')", ())), ErrorKind::ReadOnly);

    let mut dump = Vec::new();
    connection.dump(&mut dump)?;
    assert!(!String::from_utf8_lossy(&dump).contains("scratch"));
    assert!(connection.schema(Some("scratch"))?[0].starts_with("CREATE TEMPORARY TABLE"));
    assert_eq!(std::fs::read(&path)?, before);
    Ok(())
}

#[test]
fn a_failed_commit_undoes_the_temporary_tables_too() -> Result<()> {
    let connection = Connection::open_in_memory()?;
    connection.execute_batch(
        "CREATE TABLE t (n INTEGER) WITH SYSTEM VERSIONING; CREATE TEMP TABLE scratch (n INTEGER);
         SET system_time = '2999-01-01'; INSERT INTO t VALUES (1);
         SET system_time = '2998-01-01'; BEGIN; INSERT INTO scratch VALUES (1); INSERT INTO t VALUES (2)",
    )?;
    assert_eq!(kind(connection.execute("COMMIT", ())), ErrorKind::InvalidValue);
    assert_eq!(one::<i64>(&connection, "SELECT count(*) FROM scratch"), 0);
    Ok(())
}

#[test]
fn a_running_query_keeps_its_view_of_a_temporary_table() -> Result<()> {
    for start in ["", "BEGIN;"] {
        let connection = numbers(5000)?;
        connection.execute_batch(&format!("{start} CREATE TEMP TABLE scratch AS SELECT * FROM t"))?;
        let mut query = connection.prepare("SELECT n FROM scratch JOIN t USING (n)")?;
        let mut found = query.query_map((), |row| row.get::<_, i64>(0))?;
        found.next().unwrap()?;
        connection.execute_batch("DELETE FROM t; DROP TABLE scratch")?;
        assert_eq!(found.collect::<Result<Vec<_>>>()?.len(), 4999);
    }
    Ok(())
}

#[test]
fn a_transaction_sees_one_state_of_an_attached_file() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("other.bvdb");
    let writer = Connection::open(&path)?;
    writer.execute("CREATE TABLE t AS SELECT 1 AS n", ())?;

    let connection = Connection::open_in_memory()?;
    connection.execute("ATTACH ? AS other", [path.to_str()])?;
    connection.execute_batch("BEGIN; CREATE TABLE copy AS SELECT * FROM other.t")?;
    writer.execute_batch("ALTER TABLE t ADD COLUMN m INTEGER DEFAULT 7; INSERT INTO t VALUES (2)")?;

    let mut query = connection.prepare("SELECT * FROM other.t")?;
    let mut shape = || query.query_map((), |row| Ok(row.values().count()))?.collect::<Result<Vec<_>>>();
    assert_eq!(shape()?, [1]);
    connection.execute("COMMIT", ())?;
    assert_eq!(shape()?, [2, 2]);
    connection.execute("DETACH other", ())?;
    assert_eq!(kind(shape()), ErrorKind::NotFound);
    Ok(())
}

#[test]
fn damage_to_an_attached_file_is_not_blamed_on_the_main_one() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("other.bvdb");
    Connection::open(&path)?
        .execute("CREATE TABLE t AS SELECT md5(n::TEXT) FROM generate_series(1, 5000) g (n)", ())?;
    let mut bytes = std::fs::read(&path)?;
    let middle = bytes.len() / 2;
    bytes[middle] ^= 1;
    std::fs::write(&path, bytes)?;

    let connection = Connection::open_in_memory()?;
    connection.execute("ATTACH ? AS other", [path.to_str()])?;
    let error = connection.query_row("SELECT max(md5) FROM other.t", (), |row| row.get::<_, String>(0)).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Corrupt);
    assert!(error.to_string().contains("attached file"), "{error}");
    Ok(())
}

#[test]
fn connections_share_a_sequence_but_not_its_current_value() -> Result<()> {
    let connection = Connection::open_in_memory()?;
    connection
        .execute_batch("CREATE SEQUENCE s; CREATE TABLE t (id INTEGER DEFAULT nextval('s'), n INTEGER NOT NULL)")?;
    let other = connection.database().connect();
    assert_eq!(connection.query_row("SELECT nextval(?)", ["s"], |row| row.get::<_, i64>(0))?, 1);

    let mut appender = other.appender_with_columns("t", &["n"])?;
    appender.append_row([0])?;
    appender.finish()?;
    assert_eq!(one::<i64>(&connection, "SELECT currval('s')"), 1);
    assert_eq!(one::<i64>(&other, "SELECT currval('s')"), 2);

    // What is undone gives its numbers back.
    connection.execute_batch("BEGIN; SELECT nextval('s'); ROLLBACK")?;
    assert_eq!(kind(connection.execute("INSERT INTO t (n) VALUES (NULL)", ())), ErrorKind::Constraint);
    assert_eq!(one::<i64>(&other, "SELECT nextval('s')"), 3);
    Ok(())
}

#[test]
fn a_prepared_query_becomes_a_write_when_its_view_does() -> Result<()> {
    let connection = Connection::open_in_memory()?;
    connection.execute_batch("CREATE SEQUENCE s START 5; CREATE VIEW v AS SELECT 0 AS n")?;
    let mut query = connection.prepare("SELECT n FROM v")?;
    for (definition, expected) in [("nextval('s')", 5), ("currval('s')", 5), ("nextval('s')", 6), ("0", 0)] {
        connection.execute_batch(&format!("CREATE OR REPLACE VIEW v AS SELECT {definition} AS n"))?;
        assert_eq!(query.query_row((), |row| row.get::<_, i64>(0))?, expected);
    }
    Ok(())
}
