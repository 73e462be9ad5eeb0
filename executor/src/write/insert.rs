//! `INSERT`, `COPY FROM` and the appender: rows from anywhere, widened to the table's columns.

use bvdb_planner::write::{InsertPlan, NewRows, WritePlan};
use bvdb_table::Table;
use bvdb_types::{Batch, Result, bail};

use super::conflict::Upsert;
use super::history::Restoration;
use super::statement::{Output, Source};
use super::{ONE_ROW, Run, Tables, evaluator_of, move_column, new_rows};
use crate::{Context, Cursor, Evaluator};

pub(super) struct Inserter {
    feed: Feed,
    widener: Widener,
    upsert: Option<Upsert>,
}

enum Feed {
    One(Evaluator),
    Query(Cursor),
    File(bvdb_formats::Source),
    Appended,
}

/// Makes rows of the table from the values that a statement gives.
struct Widener {
    given: Vec<usize>,
    defaulted: Vec<usize>,
    defaults: Option<Evaluator>,
    blank: Vec<usize>,
    rows: Batch,
}

impl Widener {
    fn new(table: &Table, plan: &InsertPlan) -> Self {
        let defaulted: Vec<_> = plan.defaults.iter().map(|(column, _)| *column).collect();
        let is_blank = |column: &usize| !plan.columns.contains(column) && !defaulted.contains(column);
        Self {
            given: plan.columns.clone(),
            blank: (0..table.columns.len()).filter(is_blank).collect(),
            defaults: evaluator_of(plan.defaults.iter().map(|(_, default)| default)),
            defaulted,
            rows: new_rows(table),
        }
    }

    fn empty_batch(&self) -> Batch {
        Batch::new(self.given.iter().map(|column| self.rows.columns[*column].data_type))
    }

    /// Takes the columns of `values`, without a copy.
    #[inline]
    fn widen(&mut self, context: &Context<'_>, values: &mut Batch) -> Result<&mut Batch> {
        let rows = &mut self.rows;
        rows.rows = values.rows;
        self.given.iter().zip(&mut values.columns).for_each(|(to, from)| move_column(&mut rows.columns[*to], from));
        for column in &self.blank {
            rows.columns[*column].clear();
            (0..values.rows).for_each(|_| rows.columns[*column].push_null());
        }
        if let Some(defaults) = &mut self.defaults {
            let defaults = defaults.evaluate(context, &Batch { columns: Vec::new(), rows: values.rows })?;
            let pairs = self.defaulted.iter().zip(&mut defaults.columns);
            pairs.for_each(|(to, from)| move_column(&mut rows.columns[*to], from));
        }
        Ok(rows)
    }
}

impl Inserter {
    pub fn new(context: &Context<'_>, write: &WritePlan, plan: &InsertPlan, is_measured: bool) -> Result<Self> {
        let table = write.target();
        let feed = match &plan.rows {
            NewRows::One(values) => Feed::One(Evaluator::new(values)),
            NewRows::Query(query) => Feed::Query(super::statement::cursor_of(query, is_measured)),
            NewRows::File(source) => Feed::File(source.clone()),
            NewRows::Appended => Feed::Appended,
        };
        let upsert = match &plan.on_conflict {
            Some(conflict) => Some(Upsert::new(context.reader, table, conflict, write.has_row_subqueries())?),
            None => None,
        };
        Ok(Self { feed, widener: Widener::new(table, plan), upsert })
    }

    pub fn cursor(&self) -> Option<&Cursor> {
        match &self.feed {
            Feed::Query(cursor) => Some(cursor),
            Feed::One(_) | Feed::File(_) | Feed::Appended => None,
        }
    }

    /// The fast path: one row, checked first and then stored, so that a failure leaves nothing to undo.
    #[inline]
    pub fn insert_alone(&mut self, run: &mut Run<'_>, tables: &mut Tables, output: &mut Output) -> Result<()> {
        let Feed::One(values) = &mut self.feed else { bail!(Internal, "an INSERT of many rows took the path for one") };
        let context = run.context();
        values.restart();
        self.widener.defaults.iter_mut().for_each(Evaluator::restart);
        let row = self.widener.widen(&context, values.evaluate(&context, &ONE_ROW)?)?;
        tables.complete(&context, row)?;
        output.add_inserted(&context, row)?;
        tables.insert_alone(run, row)
    }

    pub fn insert(
        &mut self,
        run: &mut Run<'_>,
        tables: &mut Tables,
        output: &mut Output,
        appended: Option<Source<'_>>,
    ) -> Result<()> {
        let context = run.context();
        let Self { feed, widener, upsert } = self;
        feed.drain(&context, widener, appended, |rows| {
            let completed = tables.complete(&context, rows);
            completed.map_err(|fault| (fault, tables.target().rules.failed_row))?;
            match upsert {
                Some(upsert) => upsert.queue(&context, rows),
                None => output.add_inserted(&context, rows).and_then(|()| tables.insert(&context, rows)),
            }
            .map_err(|fault| (fault, None))
        })?;
        upsert.iter_mut().try_for_each(|upsert| upsert.run(run, tables, output))
    }

    pub fn insert_history(&mut self, run: &mut Run<'_>, tables: &mut Tables, output: &mut Output) -> Result<()> {
        let context = run.context();
        let mut restoration = Restoration::begin(context.reader, &tables.target().table)?;
        self.feed.drain(&context, &mut self.widener, None, |rows| {
            output.count += rows.rows as u64;
            restoration.insert(&context, tables, rows).map_err(|fault| (fault, None))
        })?;
        restoration.end(run.transaction)
    }
}

/// An error, and the row of the batch that caused it if that is known.
type RowFault = (bvdb_types::Error, Option<usize>);

impl Feed {
    /// Shows all rows to `take`, widened.
    fn drain(
        &mut self,
        context: &Context<'_>,
        widener: &mut Widener,
        appended: Option<Source<'_>>,
        mut take: impl FnMut(&mut Batch) -> Result<(), RowFault>,
    ) -> Result<()> {
        let environment = context.environment;
        let mut values = widener.empty_batch();
        widener.defaults.iter_mut().for_each(Evaluator::restart);
        let mut pass_on = |values: &mut Batch| {
            environment.interrupt().check().map_err(|fault| (fault, None))?;
            take(widener.widen(context, values).map_err(|fault| (fault, None))?)?;
            values.clear();
            Ok::<_, RowFault>(())
        };
        match (self, appended) {
            (Self::One(row), _) => {
                row.restart();
                values.append(row.evaluate(context, &ONE_ROW)?);
                pass_on(&mut values).map_err(|(fault, _)| fault)?;
            }
            (Self::Query(cursor), _) => {
                cursor.start(context)?;
                while let Some(rows) = cursor.next(context)? {
                    values.append(rows);
                    pass_on(&mut values).map_err(|(fault, _)| fault)?;
                }
            }
            (Self::File(source), _) => {
                let mut file = source.read(&(0..source.fields().len()).collect::<Vec<_>>(), &environment.formats())?;
                while file.next_batch(&mut values)? {
                    environment.progress().report(file.progress().done, file.progress().total);
                    pass_on(&mut values).map_err(|(fault, row)| match row {
                        Some(row) => fault.within(file.locate(row)),
                        None => fault,
                    })?;
                }
                environment.warn(file.take_warnings());
            }
            (Self::Appended, Some(next)) => {
                while next(context, &mut values)? {
                    pass_on(&mut values).map_err(|(fault, _)| fault)?;
                }
            }
            (Self::Appended, None) => bail!(Internal, "an appender was run without its rows"),
        }
        Ok(())
    }
}
