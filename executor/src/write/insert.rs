//! `INSERT`, `COPY FROM` and the appender: rows from anywhere, widened to the table's columns.

use bvdb_planner::write::{InsertPlan, NewRows, WritePlan};
use bvdb_table::{ColumnNumber, Table};
use bvdb_types::{Batch, Error, Result, bail};

use super::conflict::Upsert;
use super::history::Restoration;
use super::statement::{Output, Source};
use super::{ONE_ROW, Tables, WriteContext, evaluator_of, move_column, new_rows};
use crate::{Context, Cursor, Evaluator};

pub(super) struct Inserter {
    input: Input,
    builder: RowBuilder,
    upsert: Option<Upsert>,
}

/// Where the new rows come from.
enum Input {
    One(Evaluator),
    Query(Cursor),
    File(bvdb_formats::Source),
    Appended,
}

/// Makes rows of the table from the values that a statement gives.
pub(super) struct RowBuilder {
    /// The columns that the statement gives values for.
    given: Vec<ColumnNumber>,
    /// The columns that take `defaults`.
    defaulted: Vec<ColumnNumber>,
    defaults: Option<Evaluator>,
    /// The columns that start as NULL. Some are numbered or generated later.
    blank: Vec<ColumnNumber>,
    rows: Batch,
}

impl RowBuilder {
    pub fn new(table: &Table, plan: &InsertPlan) -> Self {
        let defaulted: Vec<_> = plan.defaults.iter().map(|(column, _)| *column).collect();
        let is_blank = |column: &ColumnNumber| !plan.columns.contains(column) && !defaulted.contains(column);
        Self {
            given: plan.columns.clone(),
            blank: ColumnNumber::up_to(table.columns.len()).filter(is_blank).collect(),
            defaults: evaluator_of(plan.defaults.iter().map(|(_, default)| default)),
            defaulted,
            rows: new_rows(table),
        }
    }

    #[inline]
    pub fn restart(&mut self) {
        if let Some(defaults) = &mut self.defaults {
            defaults.restart();
        }
    }

    pub fn empty_batch(&self) -> Batch {
        Batch::new(self.given.iter().map(|column| self.rows.columns[*column].data_type))
    }

    /// Takes the columns of `values`, without a copy.
    #[inline]
    pub fn build(&mut self, context: &Context<'_>, values: &mut Batch) -> Result<&mut Batch> {
        let rows = &mut self.rows;
        rows.rows = values.rows;
        for (to, from) in self.given.iter().zip(&mut values.columns) {
            move_column(&mut rows.columns[*to], from);
        }

        for column in &self.blank {
            rows.columns[*column].clear();
            for _ in 0..values.rows {
                rows.columns[*column].push_null();
            }
        }

        if let Some(defaults) = &mut self.defaults {
            let defaults = defaults.evaluate(context, &Batch { columns: Vec::new(), rows: values.rows })?;
            for (to, from) in self.defaulted.iter().zip(&mut defaults.columns) {
                move_column(&mut rows.columns[*to], from);
            }
        }
        Ok(rows)
    }
}

impl Inserter {
    pub fn new(context: &Context<'_>, write: &WritePlan, plan: &InsertPlan, is_measured: bool) -> Result<Self> {
        let table = write.target();
        let input = match &plan.rows {
            NewRows::One(values) => Input::One(Evaluator::new(values)),
            NewRows::Query(query) => Input::Query(super::statement::cursor_of(write, query, is_measured)),
            NewRows::File(source) => Input::File(source.clone()),
            NewRows::Appended => Input::Appended,
        };
        let upsert = match &plan.on_conflict {
            Some(conflict) => Some(Upsert::new(context.reader, table, conflict, write.has_row_subqueries())?),
            None => None,
        };
        Ok(Self { input, builder: RowBuilder::new(table, plan), upsert })
    }

    pub fn cursor(&self) -> Option<&Cursor> {
        match &self.input {
            Input::Query(cursor) => Some(cursor),
            Input::One(_) | Input::File(_) | Input::Appended => None,
        }
    }

    /// The fast path: one row, checked first and then stored, so that a failure leaves nothing to undo.
    #[inline]
    pub fn insert_single_row(
        &mut self,
        run: &mut WriteContext<'_>,
        tables: &mut Tables,
        output: &mut Output,
    ) -> Result<()> {
        let Input::One(values) = &mut self.input else {
            bail!(Internal, "an INSERT of many rows took the path for one")
        };
        let context = run.context();
        values.restart();
        self.builder.restart();

        let row = self.builder.build(&context, values.evaluate(&context, &ONE_ROW)?)?;
        tables.complete(&context, row)?;
        output.add_inserted(&context, row)?;
        tables.insert_single_row(run, row)
    }

    pub fn insert(
        &mut self,
        run: &mut WriteContext<'_>,
        tables: &mut Tables,
        output: &mut Output,
        appended: Option<Source<'_>>,
    ) -> Result<()> {
        let context = run.context();
        let Self { input, builder, upsert } = self;
        let drained = input.drain(&context, builder, appended, |rows| {
            let completed = match upsert {
                Some(upsert) => upsert.complete(&context, tables, rows),
                None => tables.complete(&context, rows),
            };
            if let Err(error) = completed {
                return Err(RowFault { error, row: tables.target().rules.failed_row });
            }
            if let Some(upsert) = upsert {
                upsert.queue(&context, rows)?;
            } else {
                output.add_inserted(&context, rows)?;
                tables.insert(&context, rows)?;
            }
            Ok(())
        });
        // A file's reader finds a missing value first, and does not know the table.
        drained.map_err(|error| error.in_table(&tables.target().table.name))?;

        match upsert {
            Some(upsert) => upsert.run(run, tables, output),
            None => Ok(()),
        }
    }

    pub fn insert_history(
        &mut self,
        run: &mut WriteContext<'_>,
        tables: &mut Tables,
        output: &mut Output,
    ) -> Result<()> {
        let context = run.context();
        let mut restoration = Restoration::begin(context.reader, &tables.target().table)?;
        self.input.drain(&context, &mut self.builder, None, |rows| {
            output.count += rows.rows as u64;
            Ok(restoration.insert(&context, tables, rows)?)
        })?;
        restoration.end(run.transaction)
    }
}

/// An error, and the row of the batch that caused it if that is known.
struct RowFault {
    error: Error,
    row: Option<usize>,
}

impl From<Error> for RowFault {
    fn from(error: Error) -> Self {
        Self { error, row: None }
    }
}

impl Input {
    /// Shows all rows to `take`, with all the table's columns.
    fn drain(
        &mut self,
        context: &Context<'_>,
        builder: &mut RowBuilder,
        appended: Option<Source<'_>>,
        mut take: impl FnMut(&mut Batch) -> Result<(), RowFault>,
    ) -> Result<()> {
        let environment = context.environment;
        let mut values = builder.empty_batch();
        builder.restart();

        let mut pass_on = |values: &mut Batch| -> Result<(), RowFault> {
            environment.interrupt().check()?;
            take(builder.build(context, values)?)?;
            values.clear();
            Ok(())
        };

        match (self, appended) {
            (Self::One(row), _) => {
                row.restart();
                values.append(row.evaluate(context, &ONE_ROW)?);
                pass_on(&mut values).map_err(|fault| fault.error)?;
            }
            (Self::Query(cursor), _) => {
                cursor.start(context)?;
                while let Some(rows) = cursor.next(context)? {
                    values.append(rows);
                    pass_on(&mut values).map_err(|fault| fault.error)?;
                }
            }
            (Self::File(source), _) => {
                let mut file = source.read(&(0..source.fields().len()).collect::<Vec<_>>(), &environment.formats())?;
                while file.next_batch(&mut values)? {
                    environment.progress().report(file.progress().done, file.progress().total);
                    pass_on(&mut values).map_err(|fault| match fault.row {
                        Some(row) => fault.error.within(file.locate(row)),
                        None => fault.error,
                    })?;
                }
                environment.warn(file.take_warnings());
            }
            (Self::Appended, Some(next)) => {
                while next(context, &mut values)? {
                    pass_on(&mut values).map_err(|fault| fault.error)?;
                }
            }
            (Self::Appended, None) => bail!(Internal, "an appender was run without its rows"),
        }
        Ok(())
    }
}
