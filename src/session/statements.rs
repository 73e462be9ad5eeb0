//! Preparing a statement, and starting it.

use std::sync::Arc;

use bvdb_executor::Context;
use bvdb_parser::{Parsed, Statement};
use bvdb_types::{BATCH_ROWS, Batch, TimeZone, error};

use super::plan::{Plan, Work};
use super::results::{Answer, Output};
use super::{Parameters, Session, caught, confirmed};
use crate::{Column, Error, Result};

/// A statement, and the state of its present execution.
pub(crate) struct Prepared {
    pub sql: Box<str>,
    /// `None` if the text holds no statement.
    parsed: Option<Arc<Parsed>>,
    pub parameters: Parameters,
    /// `None` for a statement that the session runs itself.
    pub(super) plan: Option<Plan>,
    /// The columns of such a statement.
    own_columns: Vec<Column>,
    pub(super) output: Output,
    /// The present rows, unless the cursor has them.
    pub(super) batch: Batch,
    pub zone: TimeZone,
    pub changes: Option<u64>,
}

impl Prepared {
    #[inline]
    pub fn columns(&self) -> &[Column] {
        self.plan.as_ref().map_or(&self.own_columns, |plan| &plan.columns)
    }

    #[inline]
    pub fn batch(&self) -> &Batch {
        match (&self.output, &self.plan) {
            (Output::Snapshot { .. }, Some(Plan { work: Work::Query(Some(cursor)), .. })) => cursor.batch(),
            _ => &self.batch,
        }
    }

    #[inline]
    pub fn is_running(&self) -> bool {
        !matches!(self.output, Output::Finished)
    }

    pub fn is_explain(&self) -> bool {
        self.parsed.as_ref().is_some_and(|parsed| matches!(parsed.statement, Statement::Explain { .. }))
    }
}

impl Session {
    pub fn prepare(&mut self, sql: &str) -> Result<Box<Prepared>> {
        self.check_process()?;
        let parsed = bvdb_parser::parse(sql)?.map(Arc::new);
        let mut prepared = Box::new(Prepared {
            sql: sql.into(),
            parameters: Parameters::new(parsed.as_ref().map_or(Vec::new(), |parsed| parsed.parameters.clone())),
            parsed: parsed.clone(),
            plan: None,
            own_columns: Vec::new(),
            output: Output::Finished,
            batch: Batch::default(),
            zone: TimeZone::UTC,
            changes: None,
        });
        let Some(parsed) = parsed else { return Ok(prepared) };
        match &parsed.statement {
            Statement::Transaction(_) | Statement::Set { .. } | Statement::ResetAll | Statement::Vacuum { .. } => {}
            Statement::Show { name } => prepared.own_columns = self.show(name.as_ref())?.columns,
            Statement::Pragma { name, value } => prepared.own_columns = self.pragma_columns(name, value.as_ref())?,
            _ => {
                // Planning may read a file, and so be interrupted.
                let plan = self.as_statement(|session| {
                    session.check_usable()?;
                    session.inspect(|reader, session| Plan::new(&parsed, reader, session))
                });
                prepared.plan = Some(plan?);
            }
        }
        Ok(prepared)
    }

    pub fn prepare_cached(&mut self, sql: &str) -> Result<Box<Prepared>> {
        self.cache.take(sql).map_or_else(|| self.prepare(sql), Ok)
    }

    /// Puts a finished statement in the cache, unless that would keep much memory in use.
    pub fn keep(&mut self, prepared: Box<Prepared>) {
        let has_many_rows =
            !prepared.columns().is_empty() && prepared.changes.is_some_and(|rows| rows > BATCH_ROWS as u64);
        let is_reusable = prepared.plan.as_ref().is_none_or(Plan::is_reusable);
        if is_reusable && !has_many_rows && !prepared.parameters.are_large() {
            self.cache.put(prepared);
        }
    }

    /// Begins an execution with the parameters that have been bound. All but a query do their work here.
    #[inline]
    pub fn start(&mut self, prepared: &mut Prepared) -> Result<()> {
        self.check_process()?;
        self.enter();
        prepared.zone = self.environment.settings().time_zone;
        let run = |session: &mut Self| match prepared.plan.as_ref().map(|plan| &plan.work) {
            Some(Work::Query(_)) => session.start_query(prepared),
            Some(Work::Write(_)) => session.run_write(prepared),
            Some(Work::Report(_)) => session.run_report(prepared),
            None => session.run_own(prepared),
        };
        let outcome = self.cleaning_up(run);
        if !prepared.is_running() {
            self.leave();
        }
        outcome
    }

    #[inline]
    fn start_query(&mut self, prepared: &mut Prepared) -> Result<()> {
        self.check_usable()?;
        let snapshot = if self.writer.is_none() { Some(self.snapshot()?) } else { None };
        let Prepared { parsed: Some(parsed), plan: Some(plan), parameters, .. } = prepared else {
            return Err(unplanned());
        };
        let reader = match (&snapshot, &self.writer) {
            (Some(snapshot), _) => snapshot.reader(),
            (None, Some(writer)) => writer.reader(),
            (None, None) => return Err(unplanned()),
        };

        let started = caught(|| {
            plan.make_ready(parsed, parameters, reader, self)?;
            let Work::Query(Some(cursor)) = &mut plan.work else { return Err(unplanned()) };
            cursor.start(&Context { reader, parameters: &parameters.values, environment: &self.environment })
        });
        confirmed(reader, started)?;

        prepared.output = match snapshot {
            Some(snapshot) => Output::Snapshot { snapshot, environment: self.environment.clone() },
            None => self.take_over(prepared)?,
        };
        Ok(())
    }

    fn run_report(&mut self, prepared: &mut Prepared) -> Result<()> {
        let Prepared { parsed: Some(parsed), plan: Some(plan), parameters, .. } = prepared else {
            return Err(unplanned());
        };
        let rows = self.read(|reader, session| {
            plan.make_ready(parsed, parameters, reader, session)?;
            let Work::Report(report) = &mut plan.work else { return Err(unplanned()) };
            report.run(&Context { reader, parameters: &parameters.values, environment: &session.environment })
        })?;
        prepared.changes = matches!(parsed.statement, Statement::CopyTo(_)).then_some(rows);
        prepared.output = Output::stored_if(!plan.columns.is_empty());
        Ok(())
    }

    #[inline]
    fn run_write(&mut self, prepared: &mut Prepared) -> Result<()> {
        let Prepared { parsed: Some(parsed), plan: Some(plan), parameters, .. } = prepared else {
            return Err(unplanned());
        };
        self.begin_writing()?;

        // Inspecting confirms the file twice more, which a prepared one-row insert would feel.
        let outcome = match self.transaction_reader() {
            Some(reader) if plan.is_ready(parameters, reader, self) => Ok(()),
            _ => self.inspect(|reader, session| plan.make_ready(parsed, parameters, reader, session)),
        };
        let outcome = outcome.and_then(|()| {
            let Work::Write(write) = &mut plan.work else { return Err(unplanned()) };
            let rows = self.guard(write.needs_savepoint(), |transaction, environment| {
                write.run(transaction, &parameters.values, environment)
            })?;
            Ok((rows, write.last_row_id()))
        });
        let (rows, last_row_id) = self.end_writing(outcome)?;
        self.last_row_id = last_row_id.unwrap_or(self.last_row_id);
        prepared.changes = (rows > 0 || matches!(parsed.statement, Statement::Write(_))).then_some(rows);
        prepared.output = Output::stored_if(!plan.columns.is_empty());
        Ok(())
    }

    fn run_own(&mut self, prepared: &mut Prepared) -> Result<()> {
        let Some(parsed) = &prepared.parsed else { return Ok(()) };
        let answer = match &parsed.statement {
            Statement::Transaction(statement) => return self.run_transaction_statement(statement),
            Statement::Set { name, value } => return self.set(name, value.as_ref()),
            Statement::ResetAll => return self.reset_all(),
            Statement::Vacuum { into: None } => return self.vacuum(),
            Statement::Vacuum { into: Some(path) } => return self.vacuum_into(path),
            Statement::Show { name } => self.show(name.as_ref())?,
            Statement::Pragma { name, value } => self.pragma(name, value.as_ref())?,
            _ => return Err(unplanned()),
        };
        let Answer { batch, failure, .. } = answer;
        prepared.batch = batch;
        prepared.output = Output::Answer { is_delivered: false, failure };
        Ok(())
    }
}

#[cold]
pub(super) fn unplanned() -> Error {
    error!(Internal, "a statement does not match its plan")
}
