//! Statements that change rows.
//!
//! A statement works in three steps. It reads all its rows from the unchanged tables, completes and checks each new row
//! by itself ([`rules`]), and buffers the result. Then the buffers are applied. Last come the rules that concern more
//! than one row ([`overlap`], [`reference`]): the keys that the statement touched were noted on the way, and each is now
//! looked up in an index. So constraints hold at the end of the statement, whatever the order of its rows.
//!
//! A one-row `INSERT` reverses the order: it looks its keys up first, so that it can fail without anything to undo.

mod conflict;
mod history;
mod insert;
mod keys;
mod merge;
mod numbering;
mod overlap;
mod reference;
mod rules;
mod stamps;
mod statement;
mod tables;
mod timeline;
mod update;

use std::sync::Arc;

use bvdb_planner::SequenceUse;
use bvdb_table::{IndexNumber, Peers, Reader, Scan, Snapshot, StoreId, Table, Transaction};
use bvdb_types::{BATCH_ROWS, Batch, Column, ColumnData, Result, Value, bail, error};
pub(crate) use history::{History, table_by_id};
pub(crate) use keys::searching_index;
pub(crate) use numbering::{Numbering, next_row_id, row_id_counter};
pub(crate) use overlap::verify_without_overlaps;
pub(crate) use reference::verify_foreign_key;
pub(crate) use rules::{Derived, RowRules};
pub use stamps::{before_commit, before_writing, check_system_time};
pub use statement::Append;
pub(crate) use statement::{RowChange, Source};
pub(crate) use tables::Tables;
pub use timeline::Timeline;
pub(crate) use timeline::{VERSION, forget_timeline, history_start, raise_history_start};

use crate::{Context, Environment, Evaluator};

/// The stores that a statement needs a transaction on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct WrittenStores {
    pub main: bool,
    pub temporary: bool,
}

impl WrittenStores {
    pub(crate) fn new(stores: &[StoreId], sequence_use: SequenceUse) -> Self {
        Self {
            main: stores.contains(&StoreId::MAIN) || sequence_use == SequenceUse::Changes,
            temporary: stores.contains(&StoreId::TEMPORARY),
        }
    }
}

/// What a write needs while it runs.
pub struct WriteContext<'a> {
    /// That of the store which is being changed.
    pub transaction: &'a mut Transaction,
    /// That of the other one of the main and the temporary store, if it has one.
    pub other: Option<&'a mut Transaction>,
    /// Of all the remaining stores.
    pub snapshots: &'a [Arc<Snapshot>],
    pub parameters: &'a [Value],
    pub environment: &'a Environment,
}

impl WriteContext<'_> {
    #[inline]
    pub fn context(&self) -> Context<'_> {
        Context { reader: self.reader(), parameters: self.parameters, environment: self.environment }
    }

    #[inline]
    pub fn reader(&self) -> Reader<'_> {
        self.transaction.reader().beside(self.peers())
    }

    #[inline]
    pub(crate) fn peers(&self) -> Peers<'_> {
        Peers { writer: self.other.as_deref(), snapshots: self.snapshots }
    }

    /// The same, for a change to `store`. `None` if that has no transaction.
    #[inline]
    pub(crate) fn turned_to(&mut self, store: StoreId) -> Option<WriteContext<'_>> {
        let mut transaction = &mut *self.transaction;
        let mut other = self.other.as_deref_mut();
        if transaction.reader().store() != store {
            std::mem::swap(&mut transaction, other.as_mut().filter(|other| other.reader().store() == store)?);
        }
        Some(WriteContext {
            transaction,
            other,
            snapshots: self.snapshots,
            parameters: self.parameters,
            environment: self.environment,
        })
    }

    /// Runs a statement that changes `store`, and lends it the sequences if it uses any.
    #[inline]
    pub(crate) fn run_in<T>(
        &mut self,
        store: StoreId,
        sequence_use: SequenceUse,
        work: impl FnOnce(&mut WriteContext<'_>) -> Result<T>,
    ) -> Result<T> {
        let sequences = self.environment.sequences();
        if sequence_use != SequenceUse::None {
            sequences.lend(self.reader(), sequence_use);
        }

        let outcome = match self.turned_to(store) {
            Some(mut turned) => work(&mut turned),
            None => Err(error!(Internal, "a write has no transaction")),
        };
        if sequence_use == SequenceUse::None {
            return outcome;
        }

        let outcome = outcome.inspect_err(|_| sequences.forget())?;
        sequences.store(self)?;
        Ok(outcome)
    }
}

/// The input of expressions that read no column.
pub(crate) static ONE_ROW: Batch = Batch { columns: Vec::new(), rows: 1 };

/// Shows every stored row of a table to `visit`, a batch at a time.
pub(crate) fn for_each_batch(
    context: &Context<'_>,
    table: &Table,
    mut visit: impl FnMut(&mut Batch) -> Result<()>,
) -> Result<()> {
    let mut scan = Scan::new(context.reader, table, IndexNumber::ROWS, &table.stored_columns())?;
    let mut rows = Batch::new(table.stored_types());
    let total = context.reader.row_count(table.id);

    let mut done = 0;
    while scan.next(context.reader, BATCH_ROWS, &mut rows)? {
        context.environment.interrupt().check()?;
        done += rows.rows as u64;
        context.environment.progress().report(done, total);
        visit(&mut rows)?;
    }
    Ok(())
}

/// An empty batch of the table's columns, without a hidden row id.
pub(crate) fn new_rows(table: &Table) -> Batch {
    Batch::new(table.columns.iter().map(|column| column.data_type))
}

/// Gives `to` the values of `from`, which is left with anything of its type.
#[inline]
pub(crate) fn move_column(to: &mut Column, from: &mut Column) {
    if to.data_type == from.data_type {
        std::mem::swap(to, from);
    } else {
        to.clear();
        to.extend_range(from, 0..from.len());
    }
}

/// The values of an integer, date or timestamp column.
#[inline]
fn integers(column: &Column) -> Result<&[i64]> {
    match &column.data {
        ColumnData::Integer(values) => Ok(values),
        _ => bail!(Internal, "a {} column was read as integers", column.data_type),
    }
}

#[inline]
fn integers_mut(column: &mut Column) -> Result<&mut Vec<i64>> {
    match &mut column.data {
        ColumnData::Integer(values) => Ok(values),
        _ => bail!(Internal, "a {} column was written as integers", column.data_type),
    }
}

/// Makes an integer, date or timestamp column hold `rows` copies of a value.
#[inline]
fn fill(column: &mut Column, rows: usize, value: i64) -> Result<()> {
    column.clear();
    integers_mut(column)?.resize(rows, value);
    Ok(())
}

/// `None` for no expressions, so that the common statement pays nothing for them.
fn evaluator_of<'e>(exprs: impl IntoIterator<Item = &'e bvdb_planner::plan::Expr>) -> Option<Evaluator> {
    let mut exprs = exprs.into_iter().peekable();
    exprs.peek().is_some().then(|| Evaluator::new(exprs))
}

/// A value for a message, cut short if it is long.
pub(crate) fn shown(column: &Column, row: usize) -> String {
    const MAX_CHARACTERS: usize = 60;
    let mut text = column.value(row).to_string();
    if let Some((cut, _)) = text.char_indices().nth(MAX_CHARACTERS) {
        text.replace_range(cut.., "...");
    }
    text
}
