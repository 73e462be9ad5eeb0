//! A session with a database.

use std::cell::{RefCell, RefMut};
use std::path::Path;
use std::time::Duration;
use std::{fmt, io};

use crate::session::Session;
use crate::{
    Appender, Database, InterruptHandle, Params, Result, Row, Splitter, Statement, Transaction, TransactionBehavior,
};

/// Runs SQL. It can move to another thread; to use a database from several at once, give each its own through
/// [`Database::connect`].
///
/// Outside a transaction each statement commits by itself. A statement that fails undoes only itself. Dropping the
/// connection rolls back any open transaction.
pub struct Connection {
    database: Database,
    session: RefCell<Session>,
}

impl Connection {
    pub(crate) fn new(database: Database) -> Self {
        Self { session: RefCell::new(Session::new(&database)), database }
    }

    /// Opens a file, creating it if it is missing, and connects to it.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Database::open(path).map(Self::new)
    }

    /// Connects to a new, empty database in memory.
    pub fn open_in_memory() -> Result<Self> {
        Database::open_in_memory().map(Self::new)
    }

    /// The database, from which more connections can be made.
    pub fn database(&self) -> &Database {
        &self.database
    }

    #[inline]
    pub(crate) fn session(&self) -> RefMut<'_, Session> {
        self.session.borrow_mut()
    }

    /// Parses and plans one statement, to be run any number of times.
    pub fn prepare(&self, sql: &str) -> Result<Statement<'_>> {
        let prepared = self.session().prepare(sql)?;
        Ok(Statement::new(self, prepared, false))
    }

    /// As [`Self::prepare`], but the statement is kept when dropped, and found again by its text.
    pub fn prepare_cached(&self, sql: &str) -> Result<Statement<'_>> {
        let prepared = self.session().prepare_cached(sql)?;
        Ok(Statement::new(self, prepared, true))
    }

    /// Runs one statement to its end, and returns the number of rows that it inserted, updated or deleted.
    pub fn execute(&self, sql: &str, params: impl Params) -> Result<u64> {
        self.prepare_cached(sql)?.execute(params)
    }

    /// Runs statements that are separated by semicolons, and stops at the first that fails. Their rows are discarded.
    ///
    /// An error's position counts from the start of `sql`. The rows of a `COPY ... FROM STDIN` may follow it, up to a
    /// line of `\.`, as they do in a dump of PostgreSQL.
    pub fn execute_batch(&self, sql: &str) -> Result<()> {
        let _running = Running::new(self);
        let (mut splitter, mut rest) = (Splitter::new(), sql);
        loop {
            let Some(statement) = splitter.next_statement().or_else(|| rest.is_empty().then(|| splitter.finish())?)
            else {
                let Some(line) = rest.split_inclusive('\n').next() else { return Ok(()) };
                splitter.push(line);
                rest = &rest[line.len()..];
                continue;
            };

            self.session().check_interrupt()?;
            let has_rows = || self.session().is_restoring() || rest.lines().any(|line| line == "\\.");
            let outcome = if statement.reads_rows() && has_rows() {
                let mut unread = rest.as_bytes();
                let outcome = self.copy_in(statement.sql(), &mut unread);
                let (rows, after) = rest.split_at(rest.floor_char_boundary(rest.len() - unread.len()));
                rows.lines().for_each(|_| splitter.push("\n"));
                rest = after;
                outcome
            } else {
                self.prepare(statement.sql()).and_then(|mut prepared| prepared.execute(()))
            };
            outcome.map_err(|error| statement.locate(error))?;
        }
    }

    /// Runs a `COPY ... FROM STDIN` on `rows`, which are read to their end or past a line of `\.`, and returns the
    /// number of rows that it inserted. It needs no access to files.
    pub fn copy_in(&self, sql: &str, rows: impl io::BufRead) -> Result<u64> {
        let Some(table) = bvdb_parser::copies_from_stdin(sql) else {
            bvdb_parser::parse(sql)?;
            bvdb_types::bail!(Misuse, "copy_in takes a COPY ... FROM STDIN");
        };

        let _running = Running::new(self);
        if !self.session().supply_rows(&table, rows)? {
            return Ok(0);
        }
        let outcome = self.prepare(sql).and_then(|mut prepared| prepared.execute(()));
        self.session().forget_rows();
        outcome
    }

    /// Runs a query, and gives its first row to `read`. If there is none, the error's kind is
    /// [`NoRows`](crate::ErrorKind::NoRows); see [`OptionalExtension`](crate::OptionalExtension).
    pub fn query_row<T>(&self, sql: &str, params: impl Params, read: impl FnOnce(&Row<'_>) -> Result<T>) -> Result<T> {
        self.prepare_cached(sql)?.query_row(params, read)
    }

    /// Begins a transaction that rolls back unless it is committed. It becomes the writer at its first write.
    pub fn transaction(&self) -> Result<Transaction<'_>> {
        self.transaction_with_behavior(TransactionBehavior::Deferred)
    }

    /// Begins a transaction that rolls back unless it is committed.
    pub fn transaction_with_behavior(&self, behavior: TransactionBehavior) -> Result<Transaction<'_>> {
        Transaction::begin(self, behavior)
    }

    /// Whether a transaction is open, by way of `BEGIN` or of [`Self::transaction`].
    pub fn in_transaction(&self) -> bool {
        self.session().in_transaction()
    }

    /// The row id, which is the `INTEGER PRIMARY KEY` if there is one, of the last row that this connection inserted;
    /// 0 before any. `INSERT ... RETURNING` gives the same, and more.
    pub fn last_insert_rowid(&self) -> i64 {
        self.session().last_row_id
    }

    /// Starts a bulk load into all the columns of a table that an `INSERT` can fill, in their order.
    pub fn appender(&self, table: &str) -> Result<Appender<'_>> {
        Appender::new(self, table, &[])
    }

    /// Starts a bulk load into some columns of a table. The others take their defaults.
    pub fn appender_with_columns(&self, table: &str, columns: &[&str]) -> Result<Appender<'_>> {
        Appender::new(self, table, columns)
    }

    /// How long a write waits for another connection's to end, before it fails with [`Busy`](crate::ErrorKind::Busy).
    /// Five seconds at first; the same as `SET busy_timeout`.
    pub fn busy_timeout(&self, timeout: Duration) {
        self.session().set_busy_timeout(timeout);
    }

    /// A handle by which another thread can watch and stop this connection's statements.
    pub fn interrupt_handle(&self) -> InterruptHandle {
        InterruptHandle::new(self.session().environment())
    }

    /// Takes the warnings that statements have raised since the last call, such as the rows that a `COPY` skipped.
    pub fn take_warnings(&self) -> Vec<String> {
        self.session().environment().take_warnings()
    }

    /// The statements that create a table, with its indexes, or a view; with `None`, those that create them all.
    pub fn schema(&self, name: Option<&str>) -> Result<Vec<String>> {
        self.session().schema(name)
    }

    /// Writes SQL that rebuilds the database as it now stands, history included.
    pub fn dump(&self, mut out: impl io::Write) -> Result<()> {
        self.session().dump(&mut out)
    }

    /// Rolls back any open transaction, and makes commits durable that `SET synchronous = off` has left unsynced.
    ///
    /// Dropping the last connection does the same, but cannot report a failure.
    pub fn close(self) -> Result<()> {
        self.session.into_inner().close()
    }
}

impl fmt::Debug for Connection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Connection").field("database", &self.database).finish_non_exhaustive()
    }
}

/// Makes several statements count as one, so that an interrupt between them is not lost.
struct Running<'c>(&'c Connection);

impl<'c> Running<'c> {
    fn new(connection: &'c Connection) -> Self {
        connection.session().enter();
        Self(connection)
    }
}

impl Drop for Running<'_> {
    fn drop(&mut self) {
        self.0.session().leave();
    }
}
