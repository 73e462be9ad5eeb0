//! Transactions and savepoints that end with their scope.

use std::ops::Deref;

use crate::session::Scope;
use crate::{Connection, Result};

/// When a transaction becomes the database's one writer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum TransactionBehavior {
    /// At its first write. That fails with [`Busy`](crate::ErrorKind::Busy) if the transaction has already read, and
    /// another has committed since.
    #[default]
    Deferred,
    /// At once. Choose this to read and then write beside other writers.
    Immediate,
    /// Never.
    ReadOnly,
}

/// An open transaction, or a savepoint within one. It rolls back when dropped, unless it was committed.
///
/// It dereferences to its [`Connection`], and all that the connection runs meanwhile is part of it.
///
/// ```
/// # let connection = bvdb::Connection::open_in_memory()?;
/// # connection.execute("CREATE TABLE log (entry TEXT)", ())?;
/// let transaction = connection.transaction()?;
/// transaction.execute("INSERT INTO log VALUES ('kept')", ())?;
/// {
///     let savepoint = transaction.savepoint()?;
///     savepoint.execute("INSERT INTO log VALUES ('undone')", ())?;
/// }
/// transaction.commit()?;
/// assert_eq!(connection.query_row("SELECT count(*) FROM log", (), |row| row.get::<_, i64>(0))?, 1);
/// # Ok::<(), bvdb::Error>(())
/// ```
#[derive(Debug)]
#[must_use = "a transaction rolls back when it is dropped"]
pub struct Transaction<'c> {
    connection: &'c Connection,
    scope: Scope,
}

impl<'c> Transaction<'c> {
    pub(crate) fn begin(connection: &'c Connection, behavior: TransactionBehavior) -> Result<Self> {
        let scope = connection.session().begin_scope(behavior)?;
        Ok(Self { connection, scope })
    }

    /// Begins a nested transaction. Committing it keeps its changes as part of this one.
    pub fn savepoint(&self) -> Result<Transaction<'_>> {
        let scope = self.connection.session().set_savepoint(None)?;
        Ok(Transaction { connection: self.connection, scope })
    }

    /// Keeps the changes. If this fails they are rolled back, unless the error says that the outcome is unknown.
    pub fn commit(self) -> Result<()> {
        self.connection.session().commit_scope(self.scope)
    }

    /// Undoes the changes, as dropping does.
    pub fn rollback(self) -> Result<()> {
        self.connection.session().roll_back_scope(self.scope)
    }
}

impl Deref for Transaction<'_> {
    type Target = Connection;

    fn deref(&self) -> &Connection {
        self.connection
    }
}

impl Drop for Transaction<'_> {
    fn drop(&mut self) {
        let mut session = self.connection.session();
        if session.is_open(self.scope) {
            // Only a scope that has already ended can fail to roll back.
            let _ = session.roll_back_scope(self.scope);
        }
    }
}
