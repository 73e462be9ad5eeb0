//! Transactions, from Rust and between connections.

use std::time::Duration;

use bvdb::{ErrorKind, Result, TransactionBehavior};

use super::{kind, numbers};
use crate::support::{one, rows};

#[test]
fn transactions_and_savepoints_roll_back_unless_committed() -> Result<()> {
    let connection = numbers(0)?;
    let mut insert = connection.prepare("INSERT INTO t VALUES (?)")?;
    connection.transaction().and_then(|_transaction| insert.execute([1]))?;
    let transaction = connection.transaction()?;
    let outer = transaction.savepoint()?;
    insert.execute([2])?;
    outer.savepoint().and_then(|_inner| insert.execute([3]))?;
    outer.commit()?;
    assert_eq!(kind(insert.execute([2])), ErrorKind::Constraint);
    assert_eq!(kind(connection.transaction()), ErrorKind::Transaction);
    transaction.commit()?;
    assert!(!connection.in_transaction());
    assert_eq!(rows(&connection, "SELECT n FROM t")?, ["2"]);
    Ok(())
}

#[test]
fn a_guard_whose_transaction_has_ended_leaves_the_next_one_alone() -> Result<()> {
    let connection = numbers(0)?;
    let transaction = connection.transaction()?;
    connection.execute_batch("ROLLBACK; BEGIN; INSERT INTO t VALUES (1)")?;
    assert_eq!(kind(transaction.commit()), ErrorKind::Transaction);
    connection.execute("COMMIT", ())?;
    assert_eq!(rows(&connection, "SELECT n FROM t")?, ["1"]);
    Ok(())
}

#[test]
fn a_transaction_reads_one_snapshot_and_cannot_write_from_a_stale_one() -> Result<()> {
    let first = numbers(1)?;
    let second = first.database().connect();
    first.execute("BEGIN", ())?;
    second.execute("INSERT INTO t VALUES (2)", ())?;
    assert_eq!(one::<i64>(&first, "SELECT count(*) FROM t"), 2);
    second.execute("INSERT INTO t VALUES (3)", ())?;
    assert_eq!(one::<i64>(&first, "SELECT count(*) FROM t"), 2);
    assert_eq!(kind(first.execute("DELETE FROM t", ())), ErrorKind::Busy);
    second.execute("INSERT INTO t VALUES (4)", ())?;
    first.execute("COMMIT", ())?;
    assert_eq!(first.execute("DELETE FROM t", ())?, 4);
    Ok(())
}

#[test]
fn a_second_writer_waits_its_turn_or_is_told_busy() -> Result<()> {
    let first = numbers(0)?;
    let second = first.database().connect();
    let transaction = first.transaction_with_behavior(TransactionBehavior::Immediate)?;
    transaction.execute("INSERT INTO t VALUES (1)", ())?;
    assert_eq!(one::<i64>(&second, "SELECT count(*) FROM t"), 0);
    second.busy_timeout(Duration::ZERO);
    assert_eq!(kind(second.execute("INSERT INTO t VALUES (2)", ())), ErrorKind::Busy);
    second.busy_timeout(Duration::MAX);
    let waiter = std::thread::spawn(move || second.execute("INSERT INTO t SELECT n + 1 FROM t", ()));
    transaction.commit()?;
    assert_eq!(waiter.join().unwrap()?, 1);
    Ok(())
}

#[test]
fn threads_lose_no_update() -> Result<()> {
    let connection = numbers(1)?;
    let database = connection.database();
    std::thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| {
                let connection = database.connect();
                connection.busy_timeout(Duration::MAX);
                (0..100).for_each(|_| assert_eq!(connection.execute("UPDATE t SET n = n + 1", ()), Ok(1)));
            });
        }
    });
    assert_eq!(rows(&connection, "SELECT n FROM t")?, ["401"]);
    Ok(())
}
