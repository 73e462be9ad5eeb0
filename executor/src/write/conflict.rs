//! `ON CONFLICT`, `INSERT OR IGNORE` and `INSERT OR REPLACE`.
//!
//! A row can conflict with one that the same statement brought, so rows enter the table one at a time. They are all
//! read first, since their query must not see the changes. Nor may a subquery of `DO UPDATE` or `RETURNING`, which is
//! shown the tables as they were.

use std::sync::Arc;

use bvdb_planner::write::{ConflictPlan, ConflictUpdate, Resolution as Planned, UniqueKey};
use bvdb_table::{ColumnNumber, Frozen, Reader, Table};
use bvdb_types::{Batch, Result, Value, error};

use super::keys::{KeyColumns, KeySearch, SearchKey, WrittenRows};
use super::overlap::PeriodSearch;
use super::statement::Output;
use super::{Tables, WriteContext, integers, move_column, new_rows};
use crate::{Context, Evaluator, Spool};

pub(super) struct Upsert {
    table: Arc<Table>,
    queued: Spool,
    batch: Batch,
    row: Batch,
    resolution: Resolution,
    has_subqueries: bool,
}

/// Where the rows go as they are resolved, one at a time.
struct RowWrite<'w, 'a> {
    run: &'w mut WriteContext<'a>,
    /// The tables as they were when the statement began, if it has subqueries to show them to.
    before: Option<&'w Frozen>,
    tables: &'w mut Tables,
    output: &'w mut Output,
}

enum Resolution {
    Nothing {
        keys: Vec<Arbiter<PeriodSearch>>,
        /// A row that breaks a rule by itself is skipped too.
        skips_invalid: bool,
    },
    Update(Box<DoUpdate>),
    Replace {
        /// Each yields stored rows.
        keys: Vec<Arbiter<KeySearch>>,
        fallbacks: Vec<(ColumnNumber, Evaluator)>,
    },
}

/// A key that new rows are looked up by.
struct Arbiter<S> {
    columns: KeyColumns,
    /// That of a partial index.
    predicate: Option<ColumnNumber>,
    search: S,
}

impl<S> Arbiter<S> {
    fn binds(&self, row: &Batch) -> bool {
        self.predicate.is_none_or(|predicate| row.columns[predicate].value(0) == Value::Boolean(true))
    }
}

impl Arbiter<KeySearch> {
    /// Whether the table has a row with the key of `row`. The search then holds it.
    fn finds(&mut self, reader: Reader<'_>, row: &Batch) -> Result<bool> {
        if !self.binds(row) {
            return Ok(false);
        }
        self.search.seek(self.columns.at(row, 0))?;
        self.search.next(reader, 1)
    }
}

/// `DO UPDATE`.
struct DoUpdate {
    /// Each yields stored rows.
    keys: Vec<Arbiter<KeySearch>>,
    columns: Vec<ColumnNumber>,
    values: Evaluator,
    filter: Option<Evaluator>,
    /// The stored row, then the one that was turned away.
    pair: Batch,
    new: Batch,
    written: WrittenRows,
}

impl Upsert {
    pub fn new(reader: Reader<'_>, table: &Arc<Table>, plan: &ConflictPlan, has_subqueries: bool) -> Result<Self> {
        let resolution = match &plan.resolution {
            Planned::Nothing | Planned::Ignore => Resolution::Nothing {
                keys: arbiters(table, &plan.keys, |name, key| PeriodSearch::new(reader, table, name, key))?,
                skips_invalid: matches!(plan.resolution, Planned::Ignore),
            },
            Planned::Update(update) => Resolution::Update(Box::new(DoUpdate::new(reader, table, &plan.keys, update)?)),
            Planned::Replace { fallbacks } => Resolution::Replace {
                keys: row_searches(reader, table, &plan.keys)?,
                fallbacks: fallbacks.iter().map(|(column, value)| (*column, Evaluator::new([value]))).collect(),
            },
        };
        let queued = Spool::new(table.columns.iter().map(|column| column.data_type));
        Ok(Self {
            table: Arc::clone(table),
            queued,
            batch: new_rows(table),
            row: new_rows(table),
            resolution,
            has_subqueries,
        })
    }

    /// Completes new rows, and checks them unless that is left to [`Self::run`].
    pub fn complete(&mut self, context: &Context<'_>, tables: &mut Tables, rows: &mut Batch) -> Result<()> {
        match &mut self.resolution {
            Resolution::Nothing { skips_invalid: true, .. } => return tables.complete_unchecked(context, rows),
            Resolution::Replace { fallbacks, .. } => {
                for (column, fallback) in fallbacks {
                    fallback.restart();
                    let values = fallback.evaluate(context, rows)?;
                    move_column(&mut rows.columns[*column], &mut values.columns[0]);
                }
            }
            Resolution::Nothing { .. } | Resolution::Update(_) => {}
        }
        tables.complete(context, rows)
    }

    /// Keeps completed rows for [`Self::run`].
    pub fn queue(&mut self, context: &Context<'_>, rows: &Batch) -> Result<()> {
        self.queued.push(rows, context.environment.settings())
    }

    pub fn run(&mut self, run: &mut WriteContext<'_>, tables: &mut Tables, output: &mut Output) -> Result<()> {
        if let Resolution::Update(do_update) = &mut self.resolution {
            do_update.restart();
        }

        let before = self.has_subqueries.then(|| run.transaction.freeze());
        let outcome = self.resolve_queued(&mut RowWrite { run, before: before.as_ref(), tables, output });
        if let Some(before) = before {
            run.transaction.thaw(before);
        }
        outcome
    }

    fn resolve_queued(&mut self, write: &mut RowWrite<'_, '_>) -> Result<()> {
        let mut position = 0;
        while self.queued.read(position, &mut self.batch)? {
            write.run.environment.interrupt().check()?;
            for row in 0..self.batch.rows {
                self.row.clear();
                self.row.extend_rows(&self.batch, row..row + 1);
                self.resolve(write)?;
            }
            position += 1;
        }
        self.queued.clear();
        Ok(())
    }

    /// Inserts, skips, merges or replaces with the row that is in `self.row`.
    fn resolve(&mut self, write: &mut RowWrite<'_, '_>) -> Result<()> {
        match &mut self.resolution {
            Resolution::Nothing { keys, skips_invalid } => {
                if *skips_invalid && !write.tables.target().rules.admits(&write.run.context(), &self.row)? {
                    return Ok(());
                }
                for key in keys.iter_mut().filter(|key| key.binds(&self.row)) {
                    if key.search.overlaps_at_least(write.run.reader(), key.columns.at(&self.row, 0), 1)? {
                        return Ok(());
                    }
                }
            }
            Resolution::Replace { keys, .. } => {
                for key in keys {
                    if key.finds(write.run.reader(), &self.row)? {
                        // The actions of foreign keys must not reach the rows that the statement brings later.
                        write.tables.delete(&write.run.context(), &key.search.found)?;
                        write.tables.apply_with_actions(write.run)?;
                    }
                }
            }
            Resolution::Update(do_update) => {
                if let Some(key) = do_update.find(write.run.reader(), &self.row)? {
                    return do_update.update(write, key, &self.row);
                }
            }
        }

        let RowWrite { run, before, tables, output } = write;
        output.add_inserted(&context_of(run, *before), &self.row)?;
        tables.insert_now(run, &self.row)?;
        if let Resolution::Update(do_update) = &mut self.resolution {
            do_update.written.insert(output.last_row_id(run.reader(), &self.table).unwrap_or_default());
        }
        Ok(())
    }
}

/// What the statement's expressions see.
fn context_of<'a>(run: &'a WriteContext<'_>, before: Option<&'a Frozen>) -> Context<'a> {
    match before {
        Some(before) => Context { reader: run.transaction.reader_of(before).beside(run.peers()), ..run.context() },
        None => run.context(),
    }
}

fn arbiters<S>(
    table: &Table,
    keys: &[UniqueKey],
    search: impl Fn(&str, SearchKey<'_>) -> Result<S>,
) -> Result<Vec<Arbiter<S>>> {
    let arbiter = |&UniqueKey { ref name, ref columns, period, partial_index }| {
        Ok(Arbiter {
            columns: KeyColumns::new(table, columns, period),
            predicate: partial_index.and_then(|index| table.indexes[index].predicate),
            search: search(name, SearchKey { columns, period, partial_index })?,
        })
    };
    keys.iter().map(arbiter).collect()
}

fn row_searches(reader: Reader<'_>, table: &Table, keys: &[UniqueKey]) -> Result<Vec<Arbiter<KeySearch>>> {
    arbiters(table, keys, |_, key| KeySearch::new(reader, table, key, &table.stored_columns()))
}

impl DoUpdate {
    fn new(reader: Reader<'_>, table: &Table, keys: &[UniqueKey], update: &ConflictUpdate) -> Result<Self> {
        Ok(Self {
            keys: row_searches(reader, table, keys)?,
            columns: update.columns.clone(),
            values: Evaluator::new(&update.values),
            filter: update.filter.as_ref().map(|filter| Evaluator::new([filter])),
            pair: Batch::new(table.stored_types().chain(table.columns.iter().map(|column| column.data_type))),
            new: Batch::new(table.stored_types()),
            written: WrittenRows::default(),
        })
    }

    fn restart(&mut self) {
        self.values.restart();
        if let Some(filter) = &mut self.filter {
            filter.restart();
        }
        self.written.clear();
    }

    /// The key under which the table already has the row. Its search then holds the stored row.
    fn find(&mut self, reader: Reader<'_>, row: &Batch) -> Result<Option<usize>> {
        for (position, key) in self.keys.iter_mut().enumerate() {
            if key.finds(reader, row)? {
                return Ok(Some(position));
            }
        }
        Ok(None)
    }

    fn update(&mut self, write: &mut RowWrite<'_, '_>, key: usize, excluded: &Batch) -> Result<()> {
        let RowWrite { run, before, tables, output } = write;
        let context = context_of(run, *before);
        let row_id = tables.target().table.row_id_position();
        let old = &self.keys[key].search.found;

        self.pair.clear();
        let sources = old.columns.iter().chain(&excluded.columns);
        for (to, from) in self.pair.columns.iter_mut().zip(sources) {
            to.push_row(from, 0);
        }
        self.pair.rows = 1;
        if let Some(filter) = &mut self.filter
            && filter.evaluate(&context, &self.pair)?.columns[0].value(0) != Value::Boolean(true)
        {
            return Ok(());
        }

        self.new.clear();
        self.new.append(old);
        let values = self.values.evaluate(&context, &self.pair)?;
        for (column, value) in self.columns.iter().zip(&mut values.columns) {
            move_column(&mut self.new.columns[*column], value);
        }
        tables.update(&run.context(), old, &mut self.new)?;

        // The update may change the row id, so both the old and the new one are marked.
        if !self.written.insert(integers(&self.pair.columns[row_id])?[0]) {
            let fault = error!(Constraint, "ON CONFLICT DO UPDATE cannot affect a row a second time");
            return Err(fault.with_hint("give each key once, for example with DISTINCT ON"));
        }
        self.written.insert(integers(&self.new.columns[row_id])?[0]);

        output.add(&context, &self.new)?;
        tables.apply(run)
    }
}
