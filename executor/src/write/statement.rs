//! A planned change of rows, ready to run as often as wanted.

use std::sync::Arc;

use bvdb_planner::Lookup;
use bvdb_planner::plan::Plan;
use bvdb_planner::write::{InsertPlan, NewRows, StoredBinder, WriteAction, WritePlan, plan_append};
use bvdb_table::{ColumnNumber, Reader, StoreId, Table};
use bvdb_types::{Batch, DataType, Result};

use super::history::delete_history;
use super::insert::Inserter;
use super::merge::Merger;
use super::update::Updater;
use super::{ONE_ROW, Tables, WriteContext, WrittenStores, evaluator_of};
use crate::{Context, Cursor, Environment, Evaluator, Spool};

const PAGES_READ: &str = "pages read: ";

/// Fills an empty batch with the next rows to append. False at the end.
pub(crate) type Source<'a> = &'a mut dyn FnMut(&Context<'_>, &mut Batch) -> Result<bool>;

pub(crate) struct RowChange {
    plan: Box<WritePlan>,
    is_measured: bool,
    /// It takes the fast path for one row, which checks before it writes.
    is_single_row: bool,
    /// Kept between executions. An error leaves its buffers in any state, and drops it.
    state: Option<Box<ExecutionState>>,
    output: Output,
    /// Of the last row that the last run inserted.
    pub last_row_id: Option<i64>,
}

/// The buffers, searches and evaluators of a statement. They are sized for `memory_bytes`.
struct ExecutionState {
    tables: Tables,
    action: Action,
    memory_bytes: usize,
}

enum Action {
    Insert(Inserter),
    InsertHistory(Inserter),
    Update(Updater),
    Merge(Merger),
    DeleteHistory(Evaluator),
}

/// What a statement reports: how many rows it changed, and its `RETURNING` rows.
pub(super) struct Output {
    pub count: u64,
    returning: Option<Evaluator>,
    rows: Spool,
    row_id_column: Option<ColumnNumber>,
    /// Set by an insertion: the value of the last row's `row_id_column`, if there is one.
    last_inserted: Option<Option<i64>>,
}

impl RowChange {
    pub fn new(plan: Box<WritePlan>, is_measured: bool) -> Self {
        let table = plan.target();
        // A row that may refer to itself can only be checked once it is in the table.
        let is_single_row =
            matches!(plan.action, WriteAction::Insert(InsertPlan { rows: NewRows::One(_), on_conflict: None, .. }))
                && table.foreign_keys.iter().all(|key| key.parent != table.id);

        let output = Output {
            count: 0,
            returning: evaluator_of(plan.returning.iter().map(|(_, value)| value)),
            rows: Spool::new(plan.returning.iter().map(|(_, value)| value.data_type)),
            row_id_column: table.row_id_column,
            last_inserted: None,
        };
        Self { plan, is_measured, is_single_row, state: None, output, last_row_id: None }
    }

    pub fn needs_savepoint(&self) -> bool {
        !self.is_single_row
    }

    #[inline]
    pub fn store(&self) -> StoreId {
        self.plan.target().id.store
    }

    pub fn rows(&self) -> &Spool {
        &self.output.rows
    }

    #[inline]
    pub fn run(&mut self, run: &mut WriteContext<'_>, appended: Option<Source<'_>>) -> Result<u64> {
        let context = run.context();
        let mut state = match self.state.take() {
            Some(kept) if kept.memory_bytes == context.environment.budget().memory_bytes => kept,
            _ => self.build(&context)?,
        };
        let ExecutionState { tables, action, .. } = &mut *state;
        let output = &mut self.output;
        tables.restart(&context);
        output.restart();

        match action {
            Action::Insert(inserter) if self.is_single_row => inserter.insert_single_row(run, tables, output)?,
            Action::Insert(inserter) => inserter.insert(run, tables, output, appended)?,
            Action::InsertHistory(inserter) => inserter.insert_history(run, tables, output)?,
            Action::Update(updater) => updater.run(&context, tables, output)?,
            Action::Merge(merger) => merger.run(&context, tables, output)?,
            Action::DeleteHistory(before) => {
                before.restart();
                let before = before.evaluate(&context, &ONE_ROW)?.columns[0].value(0);
                output.count = delete_history(run, self.plan.target(), &before)?;
            }
        }
        if !self.is_single_row {
            tables.finish(run)?;
        }

        self.state = Some(state);
        self.last_row_id = self.output.last_row_id(run.reader(), self.plan.target());
        Ok(self.output.count)
    }

    #[cold]
    fn build(&self, context: &Context<'_>) -> Result<Box<ExecutionState>> {
        let table = self.plan.target();
        let cursor = |plan| cursor_of(&self.plan, plan, self.is_measured);
        let action = match &self.plan.action {
            WriteAction::Insert(plan) => Action::Insert(Inserter::new(context, &self.plan, plan, self.is_measured)?),
            WriteAction::InsertHistory(plan) => {
                Action::InsertHistory(Inserter::new(context, &self.plan, plan, self.is_measured)?)
            }
            WriteAction::Update { rows, columns, portion } => {
                Action::Update(Updater::new(table, cursor(rows), Some(columns), portion.as_ref()))
            }
            WriteAction::Delete { rows, portion } => {
                Action::Update(Updater::new(table, cursor(rows), None, portion.as_ref()))
            }
            WriteAction::Merge { rows, steps } => Action::Merge(Merger::new(table, cursor(rows), steps)),
            WriteAction::DeleteHistory { before } => Action::DeleteHistory(Evaluator::new([before])),
        };

        let memory_bytes = context.environment.budget().memory_bytes;
        Ok(Box::new(ExecutionState { tables: Tables::new(context, &self.plan.tables)?, action, memory_bytes }))
    }

    /// The lines of `EXPLAIN ANALYZE` for the last run. The pages are those that its query and its key checks read.
    pub fn take_report(&mut self) -> Vec<String> {
        let mut lines = vec![format!("{} (rows: {})", self.plan.title(), self.output.count)];
        let Some(state) = self.state.take() else { return lines };
        let cursor = match &state.action {
            Action::Insert(inserter) | Action::InsertHistory(inserter) => inserter.cursor(),
            Action::Update(updater) => Some(&updater.cursor),
            Action::Merge(merger) => Some(&merger.cursor),
            Action::DeleteHistory(_) => None,
        };

        // The query's report ends with its own count of pages, which goes into the total.
        let mut operators = cursor.map(Cursor::report).unwrap_or_default();
        let query_pages = operators.pop().and_then(|last| last.strip_prefix(PAGES_READ)?.parse().ok()).unwrap_or(0u64);
        lines.extend(operators.iter().map(|line| format!("  {line}")));
        lines.push(format!("{PAGES_READ}{}", query_pages + state.tables.pages_read()));
        lines
    }
}

pub(super) fn cursor_of(write: &WritePlan, query: &Arc<Plan>, is_measured: bool) -> Cursor {
    let cursor = if is_measured { Cursor::measured(query.clone()) } else { Cursor::new(query.clone()) };
    if write.reads_sequences_per_row() { cursor.row_by_row() } else { cursor }
}

impl Output {
    #[inline]
    fn restart(&mut self) {
        self.count = 0;
        self.last_inserted = None;
        if let Some(returning) = &mut self.returning {
            returning.restart();
            self.rows.clear();
        }
    }

    pub fn has_returning(&self) -> bool {
        self.returning.is_some()
    }

    pub fn last_row_id(&self, reader: Reader<'_>, table: &Table) -> Option<i64> {
        self.last_inserted.map(|given| given.unwrap_or_else(|| reader.last_row_id(table.id)))
    }

    #[inline]
    pub fn add(&mut self, context: &Context<'_>, rows: &Batch) -> Result<()> {
        self.count += rows.rows as u64;
        match &mut self.returning {
            Some(returning) => self.rows.push(returning.evaluate(context, rows)?, context.environment.settings()),
            None => Ok(()),
        }
    }

    #[inline]
    pub fn add_inserted(&mut self, context: &Context<'_>, rows: &Batch) -> Result<()> {
        self.note_inserted(rows);
        self.add(context, rows)
    }

    #[inline]
    pub fn note_inserted(&mut self, rows: &Batch) {
        if let Some(last) = rows.rows.checked_sub(1) {
            self.last_inserted = Some(self.row_id_column.and_then(|column| rows.columns[column].value(last).as_i64()));
        }
    }

    /// `new` holds the selected rows of `source` as they now are. `RETURNING` may read the other columns of `source`.
    pub fn add_changed(
        &mut self,
        context: &Context<'_>,
        new: &mut Batch,
        source: &Batch,
        selected: &[usize],
    ) -> Result<()> {
        if !self.has_returning() {
            self.count += selected.len() as u64;
            return Ok(());
        }

        // The other columns are lent to `new` while `RETURNING` is evaluated.
        let stored = new.columns.len();
        for from in &source.columns[stored..] {
            let mut column = bvdb_types::Column::new(from.data_type);
            column.extend_rows(from, selected.iter().copied());
            new.columns.push(column);
        }
        self.add(context, new)?;
        new.columns.truncate(stored);
        Ok(())
    }
}

/// An `INSERT` whose rows the caller supplies in batches.
pub struct Append {
    change: RowChange,
    columns: Vec<(String, DataType)>,
}

impl Append {
    /// No `columns` stands for all that take a value.
    pub fn new(reader: Reader<'_>, table: &str, columns: &[&str], environment: &Environment) -> Result<Self> {
        let lookup = Lookup::of(reader);
        Self::into_table(reader, lookup.writable_table(&lookup.plain_name(table))?, columns, environment)
    }

    pub(crate) fn into_table(
        reader: Reader<'_>,
        table: &Arc<Table>,
        columns: &[&str],
        environment: &Environment,
    ) -> Result<Self> {
        let settings = environment.for_planner();
        let (plan, positions) = plan_append(StoredBinder { reader, settings: &settings }, table, columns)?;
        let columns = positions.iter().map(|position| &plan.target().columns[*position]);
        let columns = columns.map(|column| (column.name.clone(), column.data_type)).collect();
        Ok(Self { change: RowChange::new(Box::new(plan), false), columns })
    }

    /// The names and types that rows must have.
    pub fn columns(&self) -> &[(String, DataType)] {
        &self.columns
    }

    pub fn written_stores(&self) -> WrittenStores {
        WrittenStores::new(&[self.change.store()], self.change.plan.sequence_use())
    }

    /// Inserts rows, as one statement, until `next` gives false. It is given an empty batch of [`Self::columns`].
    pub fn run(&mut self, run: &mut WriteContext<'_>, next: &mut dyn FnMut(&mut Batch) -> Result<bool>) -> Result<u64> {
        let sequence_use = self.change.plan.sequence_use();
        run.run_in(self.change.store(), sequence_use, |run| self.run_from(run, &mut |_, rows| next(rows)))
    }

    pub(crate) fn run_from(&mut self, run: &mut WriteContext<'_>, next: Source<'_>) -> Result<u64> {
        self.change.run(run, Some(next))
    }
}
