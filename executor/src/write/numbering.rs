//! Numbers for identity columns, and for an `INTEGER PRIMARY KEY` that is left out.
//!
//! Counters are part of the transaction, so a statement that fails uses no number up.

use std::sync::Arc;

use bvdb_table::{ColumnNumber, Identity, Reader, Table, TableId};
use bvdb_types::{Batch, Result, error};

use super::{WriteContext, integers, integers_mut};
use crate::sequences::GivenValue;
use crate::{Context, Environment};

/// The counter that holds the least row id still free, where the table's tree no longer knows it.
pub(crate) fn row_id_counter(table: TableId) -> String {
    format!("next_row_id:{}", table.number)
}

/// One more than any row id that the table ever had, unless that is out of range.
pub(crate) fn next_row_id(reader: Reader<'_>, table: TableId, counter: &str) -> Option<i64> {
    Some(reader.last_row_id(table).checked_add(1)?.max(reader.counter(counter).unwrap_or(1)))
}

pub(crate) struct Numbering {
    table: TableId,
    columns: Vec<NumberedColumn>,
}

struct NumberedColumn {
    column: ColumnNumber,
    name: String,
    identity: Identity,
    /// A plain row id, which always goes on from the greatest one. An identity ignores the values it is given.
    follows_rows: bool,
    /// Once this statement has taken a number.
    next: Option<i64>,
    greatest_given: i64,
    /// Where `currval` finds the last number of an identity.
    given: Option<Arc<GivenValue>>,
}

impl Numbering {
    /// Numbers those of the table's columns that are `wanted`.
    pub fn new(table: &Table, environment: &Environment, wanted: impl Fn(ColumnNumber) -> bool) -> Self {
        let mut columns = Vec::new();
        for (position, column) in table.numbered_columns().filter(|(position, _)| wanted(*position)) {
            let follows_rows = table.row_id_column == Some(position) && column.source.is_none();
            let identity = match column.identity() {
                Some(identity) => identity.clone(),
                None if follows_rows => {
                    Identity { always: false, start: 1, increment: 1, counter: row_id_counter(table.id) }
                }
                None => continue,
            };
            let name = column.name.clone();
            let given = (!follows_rows).then(|| environment.sequences().given_by(table.id.store, &identity.counter));
            columns.push(NumberedColumn {
                column: position,
                name,
                identity,
                follows_rows,
                next: None,
                greatest_given: 0,
                given,
            });
        }
        Self { table: table.id, columns }
    }

    #[inline]
    pub fn restart(&mut self) {
        for column in &mut self.columns {
            column.next = None;
            column.greatest_given = 0;
        }
    }

    /// Numbers the NULLs of new rows.
    #[inline]
    pub fn assign(&mut self, context: &Context<'_>, rows: &mut Batch) -> Result<()> {
        self.columns.iter_mut().try_for_each(|column| column.assign(context, self.table, rows))
    }

    /// Numbers the identities that an update set to `DEFAULT`.
    pub fn reassign(&mut self, context: &Context<'_>, rows: &mut Batch) -> Result<()> {
        let mut identities = self.columns.iter_mut().filter(|column| !column.follows_rows);
        identities.try_for_each(|column| column.assign(context, self.table, rows))
    }

    #[inline]
    pub fn save(&self, run: &mut WriteContext<'_>) {
        for NumberedColumn { identity, next, given, .. } in &self.columns {
            if let (Some(given), Some(next)) = (given, *next) {
                run.transaction.set_counter(&identity.counter, Some(next));
                run.environment.sequences().note_given(given, next - identity.increment);
            }
        }
    }
}

impl NumberedColumn {
    fn assign(&mut self, context: &Context<'_>, table: TableId, rows: &mut Batch) -> Result<()> {
        let column = &mut rows.columns[self.column];
        if !column.has_nulls() {
            self.greatest_given = integers(column)?.iter().copied().fold(self.greatest_given, i64::max);
            return Ok(());
        }

        // A statement that calls on sequences has this counter among them, and stores it itself.
        let sequences = context.environment.sequences();
        let mut is_lent = false;
        if !self.follows_rows && sequences.is_lent() {
            let count = (0..rows.rows).filter(|row| column.is_null(*row)).count();
            if let Some(first) = sequences.advance_identity(table.store, &self.identity.counter, count)? {
                self.next = Some(first);
                is_lent = true;
            }
        }

        for row in 0..rows.rows {
            if column.is_null(row) {
                let exhausted = |name| error!(LimitExceeded, "column \"{name}\" has run out of numbers");
                integers_mut(column)?[row] = self.take(context.reader, table).ok_or_else(|| exhausted(&self.name))?;
            } else {
                self.greatest_given = self.greatest_given.max(integers(column)?[row]);
            }
        }
        column.nulls.clear();
        if is_lent {
            self.next = None;
        }
        Ok(())
    }

    /// The next number, or `None` if it is out of range.
    fn take(&mut self, reader: Reader<'_>, table: TableId) -> Option<i64> {
        let Identity { start, increment, ref counter, .. } = self.identity;
        let mut number = match self.next {
            Some(next) => next,
            None if self.follows_rows => next_row_id(reader, table, counter)?,
            None => reader.counter(counter).unwrap_or(start),
        };

        if self.follows_rows {
            number = number.max(self.greatest_given.checked_add(1)?);
        }
        self.next = Some(number.checked_add(increment)?);
        Some(number)
    }
}
