//! Prepared statements, and queries that stay open.

use std::sync::atomic::{AtomicBool, Ordering};

use bvdb::{Connection, ErrorKind, OptionalExtension, Position, Result, Statement};

use super::{kind, numbers};
use crate::support::{one, rows};

fn first_column(statement: &mut Statement<'_>) -> Result<Vec<String>> {
    statement.query_map((), |row| Ok(row.get_ref(0)?.to_string()))?.collect()
}

#[test]
fn execute_counts_changed_rows() -> Result<()> {
    let connection = numbers(10)?;
    assert_eq!(connection.execute("UPDATE t SET n = -n WHERE n > 7", ())?, 3);
    assert_eq!(connection.execute("SELECT * FROM t", ())?, 0);
    assert_eq!(connection.execute(" -- nothing", ())?, 0);
    assert_eq!(
        connection.query_row("INSERT INTO t VALUES (41), (42) RETURNING n", (), |row| row.get::<_, i64>(0))?,
        41
    );
    assert_eq!(connection.last_insert_rowid(), 42);
    assert_eq!(connection.prepare("DELETE FROM t WHERE false")?.query(())?.changes(), Some(0));
    assert_eq!(connection.prepare("SELECT 1")?.query(())?.changes(), None);
    assert_eq!(connection.query_row("SELECT n FROM t WHERE n = 0", (), |row| row.get::<_, i64>(0)).optional()?, None);
    assert_eq!(kind(connection.execute("SELECT 1; SELECT 2", ())), ErrorKind::Misuse);
    Ok(())
}

#[test]
fn a_batch_stops_at_its_first_error_and_places_it_in_the_script() -> Result<()> {
    let connection = numbers(0)?;
    let error = connection
        .execute_batch("INSERT INTO t VALUES (1);\n  SELECT ';'; SELECT m FROM t; DELETE FROM t")
        .unwrap_err();
    assert_eq!((error.kind(), error.position()), (ErrorKind::NotFound, Some(Position { line: 2, column: 22 })));
    assert_eq!(one::<i64>(&connection, "SELECT count(*) FROM t"), 1);
    Ok(())
}

#[test]
fn a_statement_follows_changes_to_the_schema() -> Result<()> {
    let connection = numbers(1)?;
    let mut statement = connection.prepare("SELECT * FROM t")?;
    connection.execute_batch("BEGIN; DROP TABLE t")?;
    assert_eq!(kind(first_column(&mut statement)), ErrorKind::NotFound);
    connection.execute("CREATE TABLE t AS SELECT 'new' AS word", ())?;
    assert_eq!(first_column(&mut statement)?, ["new"]);
    assert_eq!(statement.column_names(), ["word"]);
    connection.execute("ROLLBACK", ())?;
    assert_eq!(first_column(&mut statement)?, ["1"]);
    Ok(())
}

#[test]
fn a_plan_follows_settings_and_the_growth_of_its_table() -> Result<()> {
    let connection = Connection::open_in_memory()?;
    connection.execute_batch("CREATE TABLE t (a INTEGER, b TEXT); CREATE INDEX by_a ON t (a)")?;
    let mut explain = connection.prepare("EXPLAIN SELECT b FROM t WHERE a = 5")?;
    let mut plan = || first_column(&mut explain).map(|lines| lines.concat());
    plan()?;
    connection.execute("INSERT INTO t SELECT n, 'row ' || n FROM generate_series(1, 5000) AS g(n)", ())?;
    assert!(plan()?.contains("by_a"));
    connection.execute("SET enable_indexes = false", ())?;
    assert!(!plan()?.contains("by_a"));
    connection.execute("RESET ALL", ())?;
    assert!(plan()?.contains("by_a"));
    Ok(())
}

#[test]
fn a_query_keeps_its_rows_whatever_its_connection_writes_meanwhile() -> Result<()> {
    let endings = [("", ""), ("BEGIN", "COMMIT"), ("BEGIN; DELETE FROM t WHERE n = 0", "COMMIT")];
    for (opening, closing) in endings.into_iter().chain([("BEGIN IMMEDIATE", "DROP TABLE t; ROLLBACK")]) {
        let connection = numbers(2500)?;
        connection.execute_batch(opening)?;
        let mut statement = connection.prepare("SELECT n FROM t WHERE n > ?")?;
        let mut sum = 0;
        for number in statement.query_map([0], |row| row.get::<_, i64>(0))? {
            let number = number?;
            sum += number;
            match number {
                1 | 1100 => assert!(connection.execute("UPDATE t SET n = n + 9000 WHERE n % 3 = 0", ())? > 0),
                1200 => connection.execute_batch(closing)?,
                _ => {}
            }
        }
        assert_eq!(sum, 2500 * 2501 / 2, "{opening}");
        assert!(statement.exists([2499])?);
    }
    Ok(())
}

#[test]
fn rows_stream_and_a_statement_can_be_run_again_at_any_point() -> Result<()> {
    let connection = numbers(0)?;
    let mut statement = connection.prepare("SELECT 10 / (? - n) FROM generate_series(1, 1000000000000) AS g(n)")?;
    assert_eq!(statement.query_row([0], |row| row.get::<_, i64>(0))?, -10);
    std::mem::forget(statement.query([0])?);
    let mut failing = statement.query([50_000])?;
    while let Ok(Some(_)) = failing.next() {}
    assert!(failing.next()?.is_none());
    drop(failing);
    assert_eq!(statement.query_row([-9], |row| row.get::<_, i64>(0))?, -1);
    Ok(())
}

#[test]
fn an_interrupt_undoes_the_statement_and_keeps_the_transaction() -> Result<()> {
    let connection = numbers(0)?;
    let handle = connection.interrupt_handle();
    handle.interrupt();
    connection.execute_batch("BEGIN; INSERT INTO t VALUES (0)")?;
    let has_ended = AtomicBool::new(false);
    let outcome = std::thread::scope(|scope| {
        scope.spawn(|| {
            while !has_ended.load(Ordering::Relaxed) {
                handle.interrupt();
                std::thread::sleep(std::time::Duration::from_millis(20));
            }
        });
        let outcome = connection.execute("INSERT INTO t SELECT * FROM generate_series(1, 1000000000000)", ());
        has_ended.store(true, Ordering::Relaxed);
        outcome
    });
    assert_eq!(kind(outcome), ErrorKind::Interrupted);
    connection.execute("COMMIT", ())?;
    assert_eq!(rows(&connection, "SELECT n FROM t")?, ["0"]);
    Ok(())
}
