//! How queries run: streaming, memory, threads, interruption and limits.

mod allocation;
mod interruption;
mod limits;
mod memory;
mod reuse;
mod threads;

use bvdb::Connection;

/// A database in memory with `t (id, k, name)` of that many rows. `k` is scattered over 0 to 996.
fn numbers(rows: u32) -> Connection {
    let connection = Connection::open_in_memory().unwrap();
    let sql = format!(
        "CREATE TABLE t (id INTEGER PRIMARY KEY, k INTEGER, name TEXT);
         INSERT INTO t SELECT n, n * 7919 % 997, 'the name of number ' || n * 31 % {rows} FROM generate_series(1, {rows}) g(n)"
    );
    connection.execute_batch(&sql).unwrap();
    connection
}

#[track_caller]
fn rows(connection: &Connection, sql: &str) -> Vec<String> {
    crate::support::rows(connection, sql).unwrap_or_else(|error| panic!("{sql}: {error}"))
}

#[track_caller]
fn sorted_rows(connection: &Connection, sql: &str) -> Vec<String> {
    let mut rows = rows(connection, sql);
    rows.sort();
    rows
}
