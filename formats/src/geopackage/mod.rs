//! GeoPackage, and the tables of any other SQLite file, through SQLite itself.

mod blob;
mod connection;
mod read;
mod schema;
mod write;

use bvdb_types::{Error, error};
pub(crate) use read::{layers, open};
use rusqlite::ErrorCode;
pub(crate) use write::create;

fn failure(fault: rusqlite::Error) -> Error {
    match fault.sqlite_error_code() {
        Some(ErrorCode::DiskFull | ErrorCode::SystemIoFailure | ErrorCode::CannotOpen | ErrorCode::DatabaseBusy) => {
            error!(Io, "{fault}")
        }
        _ => error!(InvalidValue, "{fault}"),
    }
}

/// A name as SQLite's SQL has it. Between double quotes, the name of a column that is gone would be taken for a string.
fn quoted(name: &str) -> String {
    format!("`{}`", name.replace('`', "``"))
}

fn rtree_name(table: &str, column: &str) -> String {
    format!("rtree_{table}_{column}")
}
