//! Opening and closing.

use bvdb::{Connection, Database, ErrorKind, OpenOptions, Result};

use super::kind;
use crate::support::{one, rows};

#[test]
fn a_file_is_created_only_when_that_is_allowed() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("db");
    assert_eq!(kind(OpenOptions::new().create(false).open(&path)), ErrorKind::Io);
    assert_eq!(kind(OpenOptions::new().read_only(true).open(&path)), ErrorKind::Io);
    assert_eq!(kind(Database::open(folder.path())), ErrorKind::Io);
    assert!(!path.exists());
    Database::open(&path)?;
    assert_eq!(
        one::<String>(&OpenOptions::new().read_only(true).open(&path)?.connect(), "PRAGMA integrity_check"),
        "ok"
    );
    Ok(())
}

#[test]
fn a_file_that_is_not_a_database_is_left_untouched() -> Result<()> {
    let file = tempfile::NamedTempFile::new()?;
    std::fs::write(&file, "name,lon,lat\n")?;
    assert_eq!(kind(Database::open(&file)), ErrorKind::NotADatabase);
    assert_eq!(std::fs::read_to_string(&file)?, "name,lon,lat\n");
    Ok(())
}

#[test]
fn a_read_only_database_follows_the_writer_and_refuses_every_write() -> Result<()> {
    let file = tempfile::NamedTempFile::new()?;
    let reader = OpenOptions::new().read_only(true).open(&file)?.connect();
    Connection::open(&file)?.execute("CREATE TABLE t AS SELECT 1 AS n", ())?;
    for sql in [
        "DELETE FROM t",
        "CREATE TABLE u (a INTEGER)",
        "BEGIN IMMEDIATE",
        "VACUUM",
        "REINDEX",
        "EXPLAIN ANALYZE DELETE FROM t",
    ] {
        assert_eq!(kind(reader.execute(sql, ())), ErrorKind::ReadOnly, "{sql}");
    }
    assert_eq!(kind(reader.appender("t")), ErrorKind::ReadOnly);
    assert_eq!(rows(&reader, "SELECT n FROM t")?, ["1"]);
    Ok(())
}

#[test]
fn closing_rolls_back_and_keeps_unsynced_commits() -> Result<()> {
    let file = tempfile::NamedTempFile::new()?;
    let connection = Connection::open(&file)?;
    connection.execute_batch(
        "SET synchronous = off; CREATE TABLE t (n INTEGER); INSERT INTO t VALUES (1); SET mmap = off;
         INSERT INTO t VALUES (2); SET mmap = on; BEGIN; INSERT INTO t VALUES (3)",
    )?;
    connection.close()?;
    assert_eq!(rows(&Connection::open(&file)?, "SELECT n FROM t ORDER BY n")?, ["1", "2"]);
    Ok(())
}

#[test]
fn without_file_access_sql_reaches_no_other_file() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let path = bvdb::quote_literal(&folder.path().join("out.csv").to_string_lossy());
    let connection = Connection::open_in_memory()?;
    connection.execute_batch(&format!("CREATE TABLE t AS SELECT 1 AS n; COPY t TO {path}"))?;
    let mut prepared = connection.prepare(&format!("SELECT * FROM {path}"))?;
    connection.execute_batch("SET file_access = off; RESET ALL; RESET file_access")?;
    assert_eq!(kind(prepared.execute(())), ErrorKind::NotPermitted);
    for connection in [&connection, &OpenOptions::new().file_access(false).open_in_memory()?.connect()] {
        connection.execute("CREATE TABLE u (n INTEGER)", ())?;
        for sql in
            ["COPY u TO @", "COPY u FROM @", "SELECT * FROM read_csv(@)", "VACUUM INTO @", "SET file_access = on"]
        {
            assert_eq!(kind(connection.execute(&sql.replace('@', &path), ())), ErrorKind::NotPermitted, "{sql}");
        }
    }
    Ok(())
}
