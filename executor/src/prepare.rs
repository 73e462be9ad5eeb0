//! From a parsed statement to something that the session can run, as often as wanted.

use std::sync::Arc;

use bvdb_formats::{Field, Writer};
use bvdb_parser::{Parsed, Statement};
use bvdb_planner::plan::Plan;
use bvdb_planner::write::{CopyToPlan, StatementPlan, plan_statement};
use bvdb_planner::{Declared, QueryPlan, Requirements};
use bvdb_table::{Reader, Transaction};
use bvdb_types::{Batch, DataType, Result, Value, bail};

use crate::schema::SchemaChange;
use crate::write::{RowChange, WriteContext};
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
        StatementPlan::CopyTo(_) | StatementPlan::Schema { .. } => Vec::new(),
    };

    let report = |task| Program::Report(Report { task, rows: Spool::new([DataType::Text]) });
    let write = |task| Program::Write(Write { task, lines: Spool::new([DataType::Text]) });
    let program = match plan {
        StatementPlan::Query(query) => Program::Query(Cursor::new(query.plan)),
        StatementPlan::CopyTo(copy) => report(ReportTask::CopyTo(Box::new(copy))),
        StatementPlan::Write(plan) => write(WriteTask::Rows(Box::new(RowChange::new(plan, false)))),
        StatementPlan::Schema { rows } => {
            write(WriteTask::Schema(Box::new(SchemaChange { parsed: Arc::clone(parsed), rows })))
        }
        StatementPlan::Explain { analyze: false, plan } => report(ReportTask::Lines(plan.explain())),
        StatementPlan::Explain { analyze: true, plan } => match *plan {
            StatementPlan::Query(query) => report(ReportTask::Analyze(Arc::new(query.plan))),
            StatementPlan::Write(plan) => write(WriteTask::Analyze(Box::new(RowChange::new(plan, true)))),
            _ => bail!(Unsupported, "EXPLAIN ANALYZE takes a query, INSERT, UPDATE, DELETE or COPY FROM"),
        },
    };

    debug_assert_eq!(matches!(program, Program::Write(_)), Statement::writes(&parsed.statement));
    Ok(Prepared { columns, requirements, program })
}

/// A statement that only reads the database, and does all its work at once: `EXPLAIN` or `COPY TO`.
pub struct Report {
    task: ReportTask,
    rows: Spool,
}

enum ReportTask {
    Lines(Vec<String>),
    Analyze(Arc<Plan>),
    CopyTo(Box<CopyToPlan>),
}

impl Report {
    /// Gives the number of rows copied.
    pub fn run(&mut self, context: &Context<'_>) -> Result<u64> {
        let lines = match &self.task {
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

/// A statement that changes rows or definitions.
pub struct Write {
    task: WriteTask,
    lines: Spool,
}

enum WriteTask {
    Rows(Box<RowChange>),
    Analyze(Box<RowChange>),
    Schema(Box<SchemaChange>),
}

impl Write {
    /// If false, an error leaves the transaction as it was, unless it is broken.
    #[inline]
    pub fn needs_savepoint(&self) -> bool {
        !matches!(&self.task, WriteTask::Rows(change) if !change.needs_savepoint())
    }

    /// Gives the number of rows changed.
    pub fn run(
        &mut self,
        transaction: &mut Transaction,
        parameters: &[Value],
        environment: &Environment,
    ) -> Result<u64> {
        let mut run = WriteContext { transaction, parameters, environment };
        match &mut self.task {
            WriteTask::Rows(change) => change.run(&mut run, None),
            WriteTask::Schema(change) => change.run(run),
            WriteTask::Analyze(change) => {
                let count = change.run(&mut run, None)?;
                set_lines(&mut self.lines, change.take_report(), environment).map(|()| count)
            }
        }
    }

    /// The result of the last run: what `RETURNING` or `EXPLAIN ANALYZE` gave.
    pub fn rows(&self) -> &Spool {
        match &self.task {
            WriteTask::Rows(change) => change.rows(),
            WriteTask::Analyze(_) | WriteTask::Schema(_) => &self.lines,
        }
    }

    /// The row id of the last row that the last run inserted.
    #[inline]
    pub fn last_row_id(&self) -> Option<i64> {
        match &self.task {
            WriteTask::Rows(change) | WriteTask::Analyze(change) => change.last_row_id,
            WriteTask::Schema(_) => None,
        }
    }
}
