//! The Rust interface.

mod connections;
mod constraints;
mod functions;
mod nested;
mod promise;
mod queries;
mod statements;
mod stores;
mod transactions;
mod values;
mod vectors;
mod whole_rows;

use bvdb::{Connection, ErrorKind};

/// A database with the numbers from 1 to `count` in `t(n)`.
fn numbers(count: u32) -> bvdb::Result<Connection> {
    let connection = Connection::open_in_memory()?;
    connection.execute("CREATE TABLE t (n INTEGER PRIMARY KEY)", ())?;
    connection.execute("INSERT INTO t SELECT * FROM generate_series(1, ?)", [count])?;
    Ok(connection)
}

#[track_caller]
fn kind<T: std::fmt::Debug>(outcome: bvdb::Result<T>) -> ErrorKind {
    outcome.unwrap_err().kind()
}
