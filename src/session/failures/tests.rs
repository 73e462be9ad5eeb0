//! Panics in the middle of a write, which no SQL is known to cause.

use std::panic::{AssertUnwindSafe, catch_unwind};

use bvdb_executor::{Append, WrittenStores};
use bvdb_types::Value;

use crate::{Connection, ErrorKind, Result};

/// Inserts a row, and panics before the statement ends.
fn insert_and_panic(connection: &Connection) {
    let write = || {
        connection.session().write::<()>(WrittenStores { main: true, temporary: false }, |run| {
            let mut rows = vec![Value::Integer(666)];
            Append::new(run.reader(), "t", &[], run.environment)?.run(run, &mut |batch| {
                batch.clear();
                rows.pop().map_or(Ok(false), |value| batch.push_values(&[value]).map(|()| true))
            })?;
            panic!("in a callback")
        })
    };
    assert!(catch_unwind(AssertUnwindSafe(write)).is_err());
}

fn total(connection: &Connection) -> Result<i64> {
    connection.query_row("SELECT sum(n) FROM t", (), |row| row.get(0))
}

#[test]
fn a_write_that_panics_is_undone_and_frees_the_write_lock() -> Result<()> {
    let connection = Connection::open_in_memory()?;
    connection.execute("CREATE TABLE t (n INTEGER)", ())?;
    insert_and_panic(&connection);

    connection.database().connect().execute_batch("SET busy_timeout = 0; INSERT INTO t VALUES (1)")?;
    connection.execute("INSERT INTO t VALUES (2)", ())?;
    assert_eq!(total(&connection)?, 3);
    assert_eq!(connection.session().running, 0);
    Ok(())
}

#[test]
fn a_transaction_in_which_a_write_panics_goes_on_only_from_a_savepoint() -> Result<()> {
    let connection = Connection::open_in_memory()?;
    connection.execute_batch("CREATE TABLE t (n INTEGER); BEGIN; INSERT INTO t VALUES (1); SAVEPOINT s")?;
    insert_and_panic(&connection);
    assert_eq!(total(&connection).unwrap_err().kind(), ErrorKind::Transaction);
    connection.execute_batch("ROLLBACK TO s; COMMIT; BEGIN")?;

    insert_and_panic(&connection);
    assert_eq!(connection.execute("COMMIT", ()).unwrap_err().kind(), ErrorKind::Transaction);
    assert_eq!(total(&connection)?, 1);
    Ok(())
}

#[test]
fn a_panic_while_the_file_is_overwritten_is_reported_as_that() -> Result<()> {
    let file = tempfile::NamedTempFile::new()?;
    let connection = Connection::open(&file)?;
    connection.execute("CREATE TABLE t AS SELECT 1 AS n", ())?;
    let outcome = connection.session().read::<()>(|reader, _| {
        std::fs::write(&file, "")?;
        reader.forget_verified();
        let _ = reader.estimate_distinct(&reader.catalog().tables[0], bvdb_table::ColumnNumber(0));
        panic!("on a page that changed")
    });
    assert!(outcome.unwrap_err().message().contains("overwritten"));
    Ok(())
}
