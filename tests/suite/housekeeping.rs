//! The size of the file: under churn, and after `VACUUM`.

use std::path::Path;

use anyhow::Result;
use bvdb::{Connection, ErrorKind, OpenOptions, quote_literal};

use crate::support::{one, rows};

fn pings(path: &Path, count: u32) -> Result<Connection> {
    let connection = Connection::open(path)?;
    connection.execute_batch(
        "CREATE TABLE pings (id INTEGER PRIMARY KEY, seen TIMESTAMP, geom POINT) CLUSTER BY (geom, seen);
         CREATE INDEX pings_by_time ON pings (seen)",
    )?;
    add_pings(&connection, 0, count)?;
    Ok(connection)
}

fn add_pings(connection: &Connection, first: u32, count: u32) -> bvdb::Result<u64> {
    let sql = "INSERT INTO pings SELECT n, TIMESTAMP '2031-01-01' + INTERVAL '1 second' * n,
        ST_Point(sqrt(n * 7919 % 10007), sqrt(n * 104729 % 9973)) FROM generate_series($1::INTEGER, $2::INTEGER) AS t(n)";
    connection.execute(sql, [first, first + count - 1])
}

/// Checks that the file is hardly larger after all the rounds than after the first third.
fn assert_stops_growing(path: &Path, mut round: impl FnMut(u32) -> Result<()>) -> Result<()> {
    (0..40).try_for_each(&mut round)?;
    let early_bytes = path.metadata()?.len();
    (40..120).try_for_each(round)?;
    let late_bytes = path.metadata()?.len();
    assert!(late_bytes <= early_bytes + early_bytes / 5, "from {early_bytes} to {late_bytes} bytes");
    Ok(())
}

#[test]
fn the_file_stops_growing_under_steady_churn() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("db");
    let connection = pings(&path, 4000)?;
    assert_stops_growing(&path, |round| {
        let sql = "UPDATE pings SET geom = ST_Point(ST_Y(geom), (id * ? % 9973) / 100.0) WHERE id % 20 = ?";
        assert_eq!(connection.execute(sql, [round + 7, round % 20])?, 200);
        Ok(())
    })?;
    Ok(connection.execute_batch("PRAGMA integrity_check")?)
}

#[test]
fn the_file_stops_growing_under_a_sliding_window() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("db");
    let connection = pings(&path, 4000)?;
    assert_stops_growing(&path, |round| {
        add_pings(&connection, 4000 + round * 200, 200)?;
        assert_eq!(connection.execute("DELETE FROM pings WHERE id < ?", [(round + 1) * 200])?, 200);
        Ok(())
    })?;
    Ok(connection.execute_batch("PRAGMA integrity_check")?)
}

#[test]
fn vacuum_shrinks_the_file_to_the_pages_in_use() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("db");
    let connection = pings(&path, 20_000)?;
    connection.execute("DELETE FROM pings WHERE id % 10 <> 0", ())?;
    let (before, before_bytes) = (rows(&connection, "SELECT * FROM pings ORDER BY id")?, path.metadata()?.len());
    connection.execute_batch("VACUUM; PRAGMA integrity_check")?;
    let after_bytes = path.metadata()?.len();
    assert!(after_bytes < before_bytes / 5, "from {before_bytes} to {after_bytes} bytes");
    assert!(after_bytes <= (one::<u64>(&connection, "PRAGMA page_count") + 4) * 4096);
    assert_eq!(rows(&Connection::open(&path)?, "SELECT * FROM pings ORDER BY id")?, before);
    Ok(())
}

#[test]
fn vacuum_leaves_a_running_query_its_rows() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let connection = pings(&folder.path().join("db"), 5000)?;
    let mut statement = connection.prepare("SELECT id FROM pings")?;
    let mut ids = statement.query_map((), |row| row.get::<_, i64>(0))?;
    ids.next();
    connection.execute_batch("DELETE FROM pings; VACUUM")?;
    assert_eq!(connection.take_warnings().len(), 1);
    assert_eq!(ids.collect::<bvdb::Result<Vec<_>>>()?.len(), 4999);
    Ok(())
}

#[test]
fn vacuum_into_makes_a_whole_copy_and_overwrites_nothing() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let (path, backup) = (folder.path().join("db"), folder.path().join("it's a backup"));
    drop(pings(&path, 1000)?);
    let back_up = |connection: Connection, to: &Path| {
        connection
            .execute(&format!("VACUUM INTO {}", quote_literal(&to.to_string_lossy())), ())
            .map_err(|error| error.kind())
    };
    let open = |options: OpenOptions| options.open(&path).map(|database| database.connect());
    assert_eq!(back_up(open(OpenOptions::new().file_access(false))?, &backup), Err(ErrorKind::NotPermitted));
    assert_eq!(back_up(open(OpenOptions::new().read_only(true))?, &backup), Ok(0));
    assert_eq!(back_up(open(OpenOptions::new())?, &backup), Err(ErrorKind::AlreadyExists));
    assert_eq!(back_up(open(OpenOptions::new())?, &path), Err(ErrorKind::AlreadyExists));
    assert_eq!(back_up(open(OpenOptions::new())?, &backup.join("below")), Err(ErrorKind::Io));
    assert_eq!(std::fs::read_dir(folder.path())?.count(), 2);

    let copy = Connection::open(&backup)?;
    copy.execute("PRAGMA integrity_check", ())?;
    assert_eq!(copy.schema(None)?, open(OpenOptions::new())?.schema(None)?);
    assert_eq!(one::<i64>(&copy, "SELECT sum(id) FROM pings"), 999 * 500);
    Ok(())
}

#[test]
fn vacuum_leaves_no_gap_when_the_repacked_data_is_larger() -> Result<()> {
    // An added column takes no room until its table is written again.
    for default in ["ab".repeat(5), "ab".repeat(100)] {
        let folder = tempfile::tempdir()?;
        let path = folder.path().join("db");
        let connection = pings(&path, 8000)?;
        connection.execute_batch(&format!("ALTER TABLE pings ADD COLUMN note TEXT DEFAULT '{default}'; VACUUM"))?;
        let used_pages = one::<u64>(&connection, "PRAGMA page_count");
        assert!(path.metadata()?.len() / 4096 <= used_pages + 8, "{:?} for {used_pages} pages", path.metadata()?.len());
        connection.execute_batch("PRAGMA integrity_check")?;
    }
    Ok(())
}
