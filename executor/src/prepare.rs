//! From a parsed statement to something that the session can run, as often as wanted.

use std::sync::Arc;

use bvdb_formats::{Field, Writer};
use bvdb_parser::Parsed;
use bvdb_planner::plan::Plan;
use bvdb_planner::write::{CopyToPlan, StatementPlan, plan_statement};
use bvdb_planner::{Declared, QueryPlan, Requirements, SequenceUse};
use bvdb_table::{Reader, StoreId};
use bvdb_types::{Batch, DataType, Result, Value, bail};

use crate::schema::SchemaChange;
use crate::write::{RowChange, WriteContext, WrittenStores};
use crate::{Context, Cursor, Environment, Spool, explain_analyze};

pub struct Prepared {
    /// Empty for a statement that gives no rows.
    pub columns: Vec<(String, DataType)>,
    pub requirements: Requirements,
    pub program: Program,
}

pub enum Program {
    /// Streams its rows.
    Query(Cursor),
    Report(Report),
    Write(Write),
}

/// Plans any statement but transactions, settings, `PRAGMA` and `VACUUM`, for parameters as `declared`.
pub fn prepare(
    parsed: &Arc<Parsed>,
    declared: &[Declared<'_>],
    reader: Reader<'_>,
    environment: &Environment,
) -> Result<Prepared> {
    let settings = environment.for_planner();
    let (plan, requirements) = plan_statement(parsed, declared, reader, &settings, &environment.formats())?;

    let columns = match &plan {
        StatementPlan::Query(query) => query.names.iter().cloned().zip(query.plan.types.iter().copied()).collect(),
        StatementPlan::Explain { .. } => vec![("plan".to_owned(), DataType::Text)],
        StatementPlan::Write(write) => {
            write.returning.iter().map(|(name, value)| (name.clone(), value.data_type)).collect()
        }
        StatementPlan::CopyTo(_) | StatementPlan::Schema(_) => Vec::new(),
    };

    let sequence_use = requirements.sequence_use;
    let report = |task, types: &[DataType]| Report { task, rows: Spool::new(types.iter().copied()), sequence_use };
    let write = |task, stores: &[StoreId]| {
        let mut written = WrittenStores::new(stores, sequence_use);
        // The sequence may be that of a temporary table's identity column.
        written.temporary |= sequence_use == SequenceUse::Changes && reader.reaches(StoreId::TEMPORARY);
        Program::Write(Write { task, lines: Spool::new([DataType::Text]), sequence_use, written })
    };
    let reading = |report: Report| match sequence_use {
        SequenceUse::Changes => write(WriteTask::Report(Box::new(report)), &[]),
        _ => Program::Report(report),
    };
    let changing = |task: fn(Box<RowChange>) -> WriteTask, change: RowChange| {
        let store = change.store();
        write(task(Box::new(change)), &[store])
    };

    let program = match plan {
        StatementPlan::Query(query) if sequence_use == SequenceUse::None => Program::Query(Cursor::new(query.plan)),
        StatementPlan::Query(query) => {
            let types = query.plan.types.clone();
            reading(report(ReportTask::Rows(Box::new(Cursor::new(query.plan))), &types))
        }
        StatementPlan::CopyTo(copy) => reading(report(ReportTask::CopyTo(Box::new(copy)), &[])),
        StatementPlan::Write(plan) => changing(WriteTask::Rows, RowChange::new(plan, false)),
        StatementPlan::Schema(plan) => {
            let change = SchemaChange { parsed: Arc::clone(parsed), plan };
            let stores = change.written_stores(reader);
            write(WriteTask::Schema(Box::new(change)), &stores)
        }
        StatementPlan::Explain { analyze: false, plan } => {
            reading(report(ReportTask::Lines(plan.explain()), &[DataType::Text]))
        }
        StatementPlan::Explain { analyze: true, plan } => match *plan {
            StatementPlan::Query(query) => {
                reading(report(ReportTask::Analyze(Arc::new(query.plan)), &[DataType::Text]))
            }
            StatementPlan::Write(plan) => changing(WriteTask::Analyze, RowChange::new(plan, true)),
            _ => bail!(Unsupported, "EXPLAIN ANALYZE takes a query, INSERT, UPDATE, DELETE, MERGE or COPY FROM"),
        },
    };
    Ok(Prepared { columns, requirements, program })
}

/// A statement that only reads the database, and does all its work at once: `EXPLAIN`, `COPY TO`, or a query that
/// uses sequences.
pub struct Report {
    task: ReportTask,
    rows: Spool,
    sequence_use: SequenceUse,
}

enum ReportTask {
    Rows(Box<Cursor>),
    Lines(Vec<String>),
    Analyze(Arc<Plan>),
    CopyTo(Box<CopyToPlan>),
}

impl Report {
    /// Gives the number of rows copied.
    pub fn run(&mut self, context: &Context<'_>) -> Result<u64> {
        if self.sequence_use == SequenceUse::None {
            return self.do_task(context);
        }
        let sequences = context.environment.sequences();
        sequences.lend(context.reader, self.sequence_use);
        let outcome = self.do_task(context);
        sequences.forget();
        outcome
    }

    fn do_task(&mut self, context: &Context<'_>) -> Result<u64> {
        let lines = match &mut self.task {
            ReportTask::Rows(cursor) => return keep_rows(cursor, context, &mut self.rows).map(|()| 0),
            ReportTask::CopyTo(copy) => return copy_to(context, copy),
            ReportTask::Lines(lines) => lines.clone(),
            ReportTask::Analyze(plan) => explain_analyze(Arc::clone(plan), context)?,
        };
        set_lines(&mut self.rows, lines, context.environment).map(|()| 0)
    }

    /// The result of the last run.
    pub fn rows(&self) -> &Spool {
        &self.rows
    }
}

fn keep_rows(cursor: &mut Cursor, context: &Context<'_>, rows: &mut Spool) -> Result<()> {
    rows.clear();
    cursor.start(context)?;
    while let Some(batch) = cursor.next(context)? {
        rows.push(batch, context.environment.settings())?;
    }
    Ok(())
}

fn set_lines(rows: &mut Spool, lines: Vec<String>, environment: &Environment) -> Result<()> {
    let mut batch = Batch::new([DataType::Text]);
    lines.into_iter().try_for_each(|line| batch.push_values(&[Value::Text(line)]))?;
    rows.clear();
    rows.push(&batch, environment.settings())
}

fn copy_to(context: &Context<'_>, copy: &CopyToPlan) -> Result<u64> {
    let CopyToPlan { query: QueryPlan { plan, names }, is_ordered, path, options } = copy;
    let fields =
        names.iter().zip(&plan.types).map(|(name, data_type)| Field { name: name.clone(), data_type: *data_type });
    let mut file =
        Writer::create(path, options, &fields.collect::<Vec<_>>(), *is_ordered, &context.environment.formats())?;

    let mut cursor = Cursor::new(plan.clone());
    cursor.start(context)?;
    while let Some(rows) = cursor.next(context)? {
        file.write(rows)?;
    }
    context.reader.confirm()?;
    file.finish()
}

/// A statement that changes rows, definitions or sequences.
pub struct Write {
    task: WriteTask,
    lines: Spool,
    sequence_use: SequenceUse,
    written: WrittenStores,
}

enum WriteTask {
    Rows(Box<RowChange>),
    Analyze(Box<RowChange>),
    Schema(Box<SchemaChange>),
    /// It moves a sequence, and changes nothing else.
    Report(Box<Report>),
}

impl Write {
    /// If false, an error leaves the transaction as it was, unless it is broken.
    #[inline]
    pub fn needs_savepoint(&self) -> bool {
        self.sequence_use != SequenceUse::None
            || !matches!(&self.task, WriteTask::Rows(change) if !change.needs_savepoint())
    }

    #[inline]
    pub fn written_stores(&self) -> WrittenStores {
        self.written
    }

    /// Gives the number of rows changed.
    pub fn run(&mut self, run: &mut WriteContext<'_>) -> Result<u64> {
        let sequence_use = self.sequence_use;
        match &mut self.task {
            WriteTask::Rows(change) => run.run_in(change.store(), sequence_use, |run| change.run(run, None)),
            WriteTask::Schema(change) => run.run_in(change.plan.stores[0], sequence_use, |run| change.run(run)),
            WriteTask::Report(report) => run.run_in(StoreId::MAIN, sequence_use, |run| report.do_task(&run.context())),
            WriteTask::Analyze(change) => {
                let count = run.run_in(change.store(), sequence_use, |run| change.run(run, None))?;
                set_lines(&mut self.lines, change.take_report(), run.environment).map(|()| count)
            }
        }
    }

    /// The result of the last run: what `RETURNING` or `EXPLAIN ANALYZE` gave.
    pub fn rows(&self) -> &Spool {
        match &self.task {
            WriteTask::Rows(change) => change.rows(),
            WriteTask::Report(report) => report.rows(),
            WriteTask::Analyze(_) | WriteTask::Schema(_) => &self.lines,
        }
    }

    /// The row id of the last row that the last run inserted.
    #[inline]
    pub fn last_row_id(&self) -> Option<i64> {
        match &self.task {
            WriteTask::Rows(change) | WriteTask::Analyze(change) => change.last_row_id,
            WriteTask::Schema(_) | WriteTask::Report(_) => None,
        }
    }
}
