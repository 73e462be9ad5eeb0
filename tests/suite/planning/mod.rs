//! The planner: that it finds the fast way, and that the way never changes the answer.

#[cfg(all(feature = "flatgeobuf", feature = "geopackage", feature = "parquet"))]
mod file_skipping;
mod indexes_agree;
mod limits;
mod partial_indexes;
mod plans;
mod random_queries;
mod range_joins;
mod rewrites_agree;
mod rules;
mod sqlite_comparison;

use bvdb::{Connection, params_from_iter};

use crate::support::rows;

#[track_caller]
fn database(script: &str) -> Connection {
    let connection = Connection::open_in_memory().unwrap();
    connection.execute_batch(script).unwrap_or_else(|error| panic!("{error}"));
    connection
}

#[track_caller]
fn answer(connection: &Connection, sql: &str) -> Vec<String> {
    rows(connection, sql).unwrap_or_else(|error| panic!("{sql}\n{error}"))
}

/// Parameters get a number, since a call on a NULL is folded away. If one of them takes no number, all get NULL.
#[track_caller]
fn plan(connection: &Connection, sql: &str) -> String {
    let explain = |value: Option<&str>| -> bvdb::Result<Vec<String>> {
        let mut statement = connection.prepare(&format!("EXPLAIN {sql}"))?;
        let values = vec![value; statement.parameter_count()];
        statement.query_map(params_from_iter(values), |row| row.get(0))?.collect()
    };
    explain(Some("1")).or_else(|_| explain(None)).unwrap_or_else(|error| panic!("{sql}\n{error}")).join("\n")
}

fn sorted(mut rows: Vec<String>) -> Vec<String> {
    rows.sort();
    rows
}

/// Runs `work` with every index turned off.
fn without_indexes<T>(connection: &Connection, work: impl FnOnce() -> T) -> T {
    connection.execute_batch("SET enable_indexes = false").unwrap();
    let outcome = work();
    connection.execute_batch("SET enable_indexes = true").unwrap();
    outcome
}

fn pick<'a, T: ?Sized>(random: &mut fastrand::Rng, choices: &[&'a T]) -> &'a T {
    choices[random.usize(..choices.len())]
}
