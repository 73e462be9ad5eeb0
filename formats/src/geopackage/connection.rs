//! Opening a file that may be damaged, or made to do harm.
//!
//! Its schema holds SQL, in views and generated columns, which SQLite runs for us.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use bvdb_types::{Error, Interrupt, MAX_VALUE_BYTES, Result};
use rusqlite::config::DbConfig;
use rusqlite::hooks::{AuthAction, AuthContext, Authorization};
use rusqlite::limits::Limit;
use rusqlite::{Connection, OpenFlags};

use super::failure;
use crate::input::Input;

/// How many of SQLite's instructions run between two looks at the interrupt flag.
const STEPS_PER_CHECK: i32 = 10_000;

/// Runs `work` on a read-only connection to an input that is on disk.
pub(super) fn with_connection<T>(
    input: &Input,
    interrupt: &Interrupt,
    work: impl FnOnce(&Connection) -> Result<T>,
) -> Result<T> {
    let outcome = connect(input, interrupt).and_then(|connection| work(&connection));
    outcome.map_err(|error| interrupt.check().err().unwrap_or(error))
}

pub(super) fn unreadable(name: &str, error: Error) -> Error {
    error.within(format_args!("cannot read {name}"))
}

fn connect(input: &Input, interrupt: &Interrupt) -> Result<Connection> {
    // To read a file in WAL mode SQLite makes two more beside it, and leaves them. If they are not there, nobody has
    // the file open and it is whole.
    const WAL_MODE: u8 = 2;
    let is_at_rest = input.head(20)?.get(18) == Some(&WAL_MODE) && !beside(&input.path, "-wal").exists();
    let uri = uri_of(&std::path::absolute(&input.path)?) + if is_at_rest { "?immutable=1" } else { "" };

    let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_NO_MUTEX | OpenFlags::SQLITE_OPEN_URI;
    let connection = Connection::open_with_flags(uri, flags).map_err(failure);
    connection.and_then(|connection| distrust(connection, interrupt)).map_err(|error| unreadable(&input.name(), error))
}

pub(super) fn distrust(mut connection: Connection, interrupt: &Interrupt) -> Result<Connection> {
    let interrupt = interrupt.clone();
    let forbid_recursion = |context: AuthContext| match context.action {
        AuthAction::Recursive => Authorization::Deny,
        _ => Authorization::Allow,
    };
    let harden = || {
        connection.set_db_config(DbConfig::SQLITE_DBCONFIG_TRUSTED_SCHEMA, false)?;
        connection.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_TRIGGER, false)?;
        connection.set_limit(Limit::SQLITE_LIMIT_LENGTH, MAX_VALUE_BYTES as i32)?;
        connection.authorizer(Some(forbid_recursion))?;
        connection.progress_handler(STEPS_PER_CHECK, Some(move || interrupt.check().is_err()))?;
        connection.execute_batch("PRAGMA cell_size_check = ON")
    };
    harden().map_err(failure)?;
    Ok(connection)
}

/// One of the files that SQLite keeps beside a database.
pub(super) fn beside(path: &Path, suffix: &str) -> PathBuf {
    let mut name = OsString::from(path.canonicalize().unwrap_or_else(|_| path.to_owned()));
    name.push(suffix);
    name.into()
}

fn uri_of(path: &Path) -> String {
    let mut uri = String::from("file:");
    for byte in path.as_os_str().as_encoded_bytes() {
        if byte.is_ascii_alphanumeric() {
            uri.push(char::from(*byte));
        } else {
            uri += &format!("%{byte:02X}");
        }
    }
    uri
}
