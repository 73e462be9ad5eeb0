//! Prepared statements.

use std::fmt;

use bvdb_types::error;

use crate::session::Prepared;
use crate::{Column, Connection, MappedRows, Params, Result, Row, Rows};

/// One statement, parsed and planned, to be run with new parameters each time.
///
/// It plans itself again when that is needed: after a change to the schema from any connection, a change of a setting,
/// or a large change in the size of a table.
pub struct Statement<'c> {
    connection: &'c Connection,
    /// Only `drop` takes it.
    prepared: Option<Box<Prepared>>,
    is_cached: bool,
}

impl<'c> Statement<'c> {
    pub(crate) fn new(connection: &'c Connection, prepared: Box<Prepared>, is_cached: bool) -> Self {
        Self { connection, prepared: Some(prepared), is_cached }
    }

    #[inline]
    fn prepared(&self) -> &Prepared {
        self.prepared.as_deref().expect("present until dropped")
    }

    /// Runs the statement to its end, and returns the number of rows that it inserted, updated or deleted.
    #[inline]
    pub fn execute(&mut self, params: impl Params) -> Result<u64> {
        self.query(params)?.finish()
    }

    /// Runs the statement, and streams its rows. They show the database as it is now, whatever is written meanwhile.
    ///
    /// A statement that writes has done all its work when this returns.
    #[inline]
    pub fn query(&mut self, params: impl Params) -> Result<Rows<'_>> {
        let prepared = self.prepared.as_deref_mut().expect("present until dropped");
        if prepared.is_running() {
            self.connection.session().finish(prepared);
        }
        params.bind(&mut prepared.parameters)?;
        self.connection.session().start(prepared)?;
        Ok(Rows::new(self.connection, prepared))
    }

    /// Runs the statement, and gives an iterator of what `read` makes of each row.
    pub fn query_map<T, F>(&mut self, params: impl Params, read: F) -> Result<MappedRows<'_, F>>
    where
        F: FnMut(&Row<'_>) -> Result<T>,
    {
        Ok(self.query(params)?.mapped(read))
    }

    /// Runs the statement, and gives its first row to `read`. If there is none, the error's kind is
    /// [`NoRows`](crate::ErrorKind::NoRows).
    #[inline]
    pub fn query_row<T>(&mut self, params: impl Params, read: impl FnOnce(&Row<'_>) -> Result<T>) -> Result<T> {
        match self.query(params)?.next()? {
            Some(row) => read(&row),
            None => Err(error!(NoRows, "the query returned no rows")),
        }
    }

    /// Runs the statement, and says whether it returns any row.
    pub fn exists(&mut self, params: impl Params) -> Result<bool> {
        Ok(self.query(params)?.next()?.is_some())
    }

    /// The columns of the result, as last planned. Empty if the statement returns no rows.
    pub fn columns(&self) -> &[Column] {
        self.prepared().columns()
    }

    /// The names of [`Self::columns`].
    pub fn column_names(&self) -> Vec<&str> {
        self.columns().iter().map(Column::name).collect()
    }

    /// How many values the statement takes.
    pub fn parameter_count(&self) -> usize {
        self.prepared().parameters.count()
    }

    /// The name, with its colon, of the parameter with that number. Numbers start at 1, as in `$1`.
    pub fn parameter_name(&self, number: usize) -> Option<&str> {
        self.prepared().parameters.name(number.checked_sub(1)?)
    }

    /// Whether the statement is an `EXPLAIN`, whose rows are the lines of a plan.
    #[doc(hidden)]
    pub fn is_explain(&self) -> bool {
        self.prepared().is_explain()
    }

    /// The text that the statement was prepared from.
    pub fn sql(&self) -> &str {
        &self.prepared().sql
    }
}

impl Drop for Statement<'_> {
    fn drop(&mut self) {
        let Some(mut prepared) = self.prepared.take() else { return };
        let mut session = self.connection.session();
        session.finish(&mut prepared);
        if self.is_cached {
            session.keep(prepared);
        }
    }
}

impl fmt::Debug for Statement<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Statement").field("sql", &self.sql()).finish_non_exhaustive()
    }
}
