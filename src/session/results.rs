//! Where a running statement's rows come from.
//!
//! A query on a snapshot needs nothing of the session, which may go on writing. A query that reads the transaction's
//! own writes would see them change under it, so the session holds on to its cursor, and before the next change runs it
//! to its end and keeps the rows.

use std::panic::resume_unwind;
use std::sync::Arc;

use bvdb_executor::{Context, Cursor, Environment, Spool};
use bvdb_table::{Peers, Snapshot};
use bvdb_types::{Batch, Value};

use super::plan::{Plan, Work};
use super::statements::unplanned;
use super::stores::Snapshots;
use super::{Prepared, Session, caught, confirmed};
use crate::{Column, Error, Result};

pub(super) enum Output {
    Finished,
    /// The plan's cursor is reading these snapshots.
    Snapshot {
        snapshot: Arc<Snapshot>,
        others: Vec<Arc<Snapshot>>,
        environment: Arc<Environment>,
    },
    /// The session has the cursor, as the [`LiveQuery`] with this id.
    Live(u64),
    /// The work is done, and has kept its rows.
    Stored {
        next_batch: usize,
    },
    /// The session has put all the rows in the statement's batch.
    Answer {
        is_delivered: bool,
        failure: Option<Error>,
    },
}

impl Output {
    #[inline]
    pub fn stored_if(has_rows: bool) -> Self {
        if has_rows { Self::Stored { next_batch: 0 } } else { Self::Finished }
    }
}

/// The result of a statement that the session runs itself.
#[derive(Default)]
pub(super) struct Answer {
    pub columns: Vec<Column>,
    pub batch: Batch,
    /// Reported after the rows.
    pub failure: Option<Error>,
}

impl Answer {
    pub fn new(columns: Vec<Column>, rows: impl IntoIterator<Item = Vec<Value>>) -> Result<Self> {
        let mut batch = Batch::new(columns.iter().map(|column| column.data_type));
        rows.into_iter().try_for_each(|row| batch.push_values(&row))?;
        Ok(Self { columns, batch, failure: None })
    }
}

pub(super) struct LiveQuery {
    id: u64,
    cursor: Box<Cursor>,
    snapshots: Snapshots,
    parameters: Vec<Value>,
    environment: Arc<Environment>,
    drained: Option<Box<Drained>>,
}

/// The rest of a query's rows, and how it ended.
struct Drained {
    spool: Spool,
    next_batch: usize,
    ending: Result<()>,
}

impl Session {
    /// Takes the cursor of a query that has started on the writers.
    pub(super) fn take_over(&mut self, prepared: &mut Prepared, snapshots: Snapshots) -> Result<Output> {
        let Some(Plan { work: Work::Query(cursor), .. }) = &mut prepared.plan else { return Err(unplanned()) };
        let cursor = cursor.take().ok_or_else(unplanned)?;
        let id = self.new_id();
        let parameters = std::mem::take(&mut prepared.parameters.values);
        self.live_queries.push(LiveQuery {
            id,
            cursor,
            snapshots,
            parameters,
            environment: self.environment.clone(),
            drained: None,
        });
        Ok(Output::Live(id))
    }

    /// Called before anything changes what the writers show.
    #[inline]
    pub(super) fn drain_live_queries(&mut self) {
        for LiveQuery { cursor, snapshots, parameters, environment, drained, .. } in &mut self.live_queries {
            drained.get_or_insert_with(|| {
                let mut spool = Spool::new(cursor.plan().types.iter().copied());
                let reader = snapshots.reader(&self.writers);
                let ending =
                    reader.and_then(|reader| drain(cursor, &Context { reader, parameters, environment }, &mut spool));
                cursor.stop();
                *snapshots = Snapshots::default();
                Box::new(Drained { spool, next_batch: 0, ending })
            });
        }
    }

    /// Moves to the statement's next batch, and says how many rows it has. At 0, or an error, the statement is
    /// finished.
    #[inline]
    pub fn fetch(&mut self, prepared: &mut Prepared) -> Result<usize> {
        let outcome = caught(|| self.next_rows(prepared)).unwrap_or_else(|panic| {
            self.abandon_statement();
            self.finish(prepared);
            resume_unwind(panic)
        });
        if !matches!(outcome, Ok(1..)) {
            self.finish(prepared);
        }
        outcome
    }

    #[inline]
    fn next_rows(&mut self, prepared: &mut Prepared) -> Result<usize> {
        self.check_process()?;
        match (&prepared.output, &mut prepared.plan) {
            (
                Output::Snapshot { snapshot, others, environment },
                Some(Plan { work: Work::Query(Some(cursor)), .. }),
            ) => {
                let reader = snapshot.reader().beside(Peers { writer: None, snapshots: others });
                let context = Context { reader, parameters: &prepared.parameters.values, environment };
                next_batch(cursor, &context).map(|batch| batch.map_or(0, |batch| batch.rows))
            }
            _ => self.fill_batch(prepared).map(|has_rows| if has_rows { prepared.batch.rows } else { 0 }),
        }
    }

    fn fill_batch(&mut self, Prepared { output, plan, batch, .. }: &mut Prepared) -> Result<bool> {
        if let Some(Plan { columns, .. }) = plan {
            batch.columns.resize_with(columns.len(), Default::default);
            batch.columns.iter_mut().zip(columns).for_each(|(values, column)| values.reset(column.data_type));
            batch.rows = 0;
        }
        match (output, plan.as_ref().map(|plan| &plan.work)) {
            (Output::Live(id), _) => self.fill_from_live_query(*id, batch),
            (Output::Stored { next_batch }, Some(Work::Report(report))) => read_next(report.rows(), next_batch, batch),
            (Output::Stored { next_batch }, Some(Work::Write(write))) => read_next(write.rows(), next_batch, batch),
            (Output::Answer { is_delivered: true, failure }, _) => failure.take().map_or(Ok(false), Err),
            (Output::Answer { is_delivered, .. }, _) => {
                *is_delivered = true;
                Ok(true)
            }
            _ => Err(unplanned()),
        }
    }

    fn fill_from_live_query(&mut self, id: u64, out: &mut Batch) -> Result<bool> {
        let query = self.live_queries.iter_mut().find(|query| query.id == id).ok_or_else(unplanned)?;
        if let Some(drained) = &mut query.drained {
            self.environment.interrupt().check()?;
            let has_rows = read_next(&drained.spool, &mut drained.next_batch, out)?;
            return if has_rows { Ok(true) } else { drained.ending.clone().map(|()| false) };
        }
        let reader = query.snapshots.reader(&self.writers)?;
        let context = Context { reader, parameters: &query.parameters, environment: &query.environment };
        let Some(batch) = next_batch(&mut query.cursor, &context)? else { return Ok(false) };
        // The caller reads the rows while the session may be draining the cursor, so they are copied.
        out.append(batch);
        Ok(true)
    }

    /// Ends the statement's execution, if it has one.
    #[inline]
    pub fn finish(&mut self, prepared: &mut Prepared) {
        match (&prepared.output, &mut prepared.plan) {
            (Output::Finished, _) => return,
            (Output::Snapshot { .. }, Some(Plan { work: Work::Query(Some(cursor)), .. })) => cursor.stop(),
            (Output::Live(id), Some(Plan { work: Work::Query(slot), .. })) => {
                if let Some(position) = self.live_queries.iter().position(|query| query.id == *id) {
                    let LiveQuery { mut cursor, parameters, .. } = self.live_queries.swap_remove(position);
                    cursor.stop();
                    *slot = Some(cursor);
                    prepared.parameters.values = parameters;
                }
            }
            _ => {}
        }
        prepared.output = Output::Finished;
        self.leave();
    }
}

/// The look before spares the cursor pages of another file. The look after catches a copy that arrived meanwhile.
#[inline]
fn next_batch<'c>(cursor: &'c mut Cursor, context: &Context<'_>) -> Result<Option<&'c Batch>> {
    context.reader.confirm()?;
    confirmed(context.reader, caught(|| cursor.next(context)))
}

fn drain(cursor: &mut Cursor, context: &Context<'_>, spool: &mut Spool) -> Result<()> {
    while let Some(batch) = next_batch(cursor, context)? {
        spool.push(batch, context.environment.settings())?;
    }
    Ok(())
}

fn read_next(spool: &Spool, next_batch: &mut usize, out: &mut Batch) -> Result<bool> {
    *next_batch += 1;
    spool.read(*next_batch - 1, out)
}
