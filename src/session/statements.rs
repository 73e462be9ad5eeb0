//! Preparing a statement, and starting it.

use std::sync::Arc;

use bvdb_executor::Context;
use bvdb_parser::{AttachedPath, Parsed, SchemaStatement, Statement};
use bvdb_table::StoreId;
use bvdb_types::{BATCH_ROWS, Batch, TimeZone, Value, bail, error};

use super::plan::{Plan, Work};
use super::results::{Answer, Output};
use super::stores::Snapshots;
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
    /// A parameter names a file, so there is no plan until each execution brings its values.
    is_deferred: bool,
    /// The columns of a statement that the session runs itself.
    own_columns: Vec<Column>,
    pub(super) output: Output,
    /// The present rows, unless the cursor has them.
    pub(super) batch: Batch,
    pub zone: TimeZone,
    pub changes: Option<u64>,
}

#[derive(Clone, Copy, PartialEq)]
enum Start {
    Done,
    /// A new plan has made it another kind of work, as when a view has come to call `nextval`. Nothing has run.
    Again,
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
        let parsed = bvdb_parser::parse(&self.translated(sql))?.map(Arc::new);
        let mut prepared = Box::new(Prepared {
            sql: sql.into(),
            parameters: Parameters::new(parsed.as_ref().map_or(Vec::new(), |parsed| parsed.parameters.clone())),
            parsed: parsed.clone(),
            plan: None,
            is_deferred: false,
            own_columns: Vec::new(),
            output: Output::Finished,
            batch: Batch::default(),
            zone: TimeZone::UTC,
            changes: None,
        });
        let Some(parsed) = parsed else { return Ok(prepared) };
        if self.is_restoring() {
            self.restore.note_identities(&parsed.statement);
        }
        match &parsed.statement {
            Statement::Transaction(_)
            | Statement::Set { .. }
            | Statement::ResetAll
            | Statement::Inert(_)
            | Statement::Vacuum { .. }
            | Statement::Analyze { .. }
            | Statement::CreateExtension(_)
            | Statement::Attach { .. }
            | Statement::Detach { .. } => {}
            Statement::Show { name } => prepared.own_columns = self.show(name.as_ref())?.columns,
            Statement::Pragma { name, value } => prepared.own_columns = self.pragma_columns(name, value.as_ref())?,
            _ => {
                // A new store would outdate the plan, and a pipe that its query reads cannot be read again.
                if creates_temporary_table(&parsed.statement) {
                    self.temporary_store()?;
                }

                // Planning may read a file, and so be interrupted.
                let plan = self.as_statement(|session| {
                    session.check_usable()?;
                    session.inspect(|reader, session| Plan::new(&parsed, reader, session))
                });
                match plan {
                    Err(fault) if !parsed.parameters.is_empty() && fault.wants_constant() => {
                        prepared.is_deferred = true
                    }
                    plan => prepared.plan = Some(plan?),
                }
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
        let run = |session: &mut Self| loop {
            if prepared.is_deferred {
                session.plan_for_values(prepared)?;
            }
            let start = match prepared.plan.as_ref().map(|plan| &plan.work) {
                Some(Work::Query(_)) => session.start_query(prepared)?,
                Some(Work::Write(_)) => session.run_write(prepared)?,
                Some(Work::Report(_)) => session.run_report(prepared)?,
                None => return session.run_own(prepared),
            };
            if start == Start::Done {
                return Ok(());
            }
            session.check_interrupt()?;
        };
        let outcome = self.cleaning_up(run);
        if !prepared.is_running() {
            self.leave();
        }
        outcome
    }

    #[cold]
    fn plan_for_values(&mut self, prepared: &mut Prepared) -> Result<()> {
        self.check_usable()?;
        let parsed = prepared.parsed.as_ref().ok_or_else(unplanned)?;
        let plan = self.inspect(|reader, session| Plan::for_values(parsed, &prepared.parameters, reader, session))?;
        prepared.plan = Some(plan);
        Ok(())
    }

    #[inline]
    fn start_query(&mut self, prepared: &mut Prepared) -> Result<Start> {
        self.check_usable()?;
        let snapshots = self.snapshots()?;
        let Prepared { parsed: Some(parsed), plan: Some(plan), parameters, .. } = prepared else {
            return Err(unplanned());
        };

        let reader = snapshots.reader(&self.writers)?;
        let started = caught(|| {
            plan.make_ready(parsed, parameters, reader, self)?;
            let Work::Query(cursor) = &mut plan.work else { return Ok(Start::Again) };
            let context = Context { reader, parameters: &parameters.values, environment: &self.environment };
            cursor.as_mut().ok_or_else(unplanned)?.start(&context).map(|()| Start::Done)
        });
        if confirmed(reader, started)? == Start::Again {
            return Ok(Start::Again);
        }

        prepared.output = match snapshots {
            Snapshots { main: Some(snapshot), others } if self.writers.is_empty() => {
                Output::Snapshot { snapshot, others, environment: self.environment.clone() }
            }
            snapshots => self.take_over(prepared, snapshots)?,
        };
        Ok(Start::Done)
    }

    fn run_report(&mut self, prepared: &mut Prepared) -> Result<Start> {
        let Prepared { parsed: Some(parsed), plan: Some(plan), parameters, .. } = prepared else {
            return Err(unplanned());
        };
        let rows = self.read(|reader, session| {
            plan.make_ready(parsed, parameters, reader, session)?;
            let Work::Report(report) = &mut plan.work else { return Ok(None) };
            report.run(&Context { reader, parameters: &parameters.values, environment: &session.environment }).map(Some)
        })?;
        let Some(rows) = rows else { return Ok(Start::Again) };

        prepared.changes = matches!(parsed.statement, Statement::CopyTo(_)).then_some(rows);
        prepared.output = Output::stored_if(!plan.columns.is_empty());
        Ok(Start::Done)
    }

    #[inline]
    fn run_write(&mut self, prepared: &mut Prepared) -> Result<Start> {
        let Prepared { parsed: Some(parsed), plan: Some(plan), parameters, .. } = prepared else {
            return Err(unplanned());
        };

        // A name may have come to mean a temporary table, for which the write lock must not be taken.
        if !self.side_stores.is_empty() {
            self.inspect(|reader, session| plan.refresh(parsed, reader, session))?;
        }
        let Some(stores) = plan.written_stores() else { return Ok(Start::Again) };

        let outcome = self.begin_writing(stores).and_then(|snapshots| {
            // Making it ready confirms the file twice more, which a prepared one-row insert would feel.
            let reader = snapshots.reader(&self.writers)?;
            if !plan.is_ready(parameters, reader, self) {
                reader.confirm()?;
                confirmed(reader, caught(|| plan.make_ready(parsed, parameters, reader, self)))?;
            }

            match &mut plan.work {
                Work::Write(write) if write.written_stores() == stores => {
                    let rows =
                        self.guard(write.needs_savepoint(), snapshots, &parameters.values, |run| write.run(run))?;
                    Ok(Some((rows, write.last_row_id())))
                }
                _ => Ok(None),
            }
        });
        let Some((rows, last_row_id)) = self.end_writing(outcome)? else { return Ok(Start::Again) };

        self.last_row_id = last_row_id.unwrap_or(self.last_row_id);
        prepared.changes = (rows > 0 || matches!(parsed.statement, Statement::Write(_))).then_some(rows);
        prepared.output = Output::stored_if(!plan.columns.is_empty());
        Ok(Start::Done)
    }

    fn run_own(&mut self, prepared: &mut Prepared) -> Result<()> {
        let Some(parsed) = &prepared.parsed else { return Ok(()) };
        let answer = match &parsed.statement {
            Statement::Transaction(statement) => return self.run_transaction_statement(statement),
            Statement::Set { name, value } => return self.set_any(name, value.as_ref()),
            Statement::ResetAll => return self.reset_all(),
            Statement::Vacuum { into: None } => return self.vacuum(),
            Statement::Vacuum { into: Some(path) } => return self.vacuum_into(path),
            Statement::Analyze { tables, vacuums } => return self.analyze(tables, *vacuums),
            Statement::CreateExtension(name) => return self.create_extension(name),
            Statement::Inert(inert) => return self.pass_over(*inert),
            Statement::Attach { path: AttachedPath::Written(path), name } => return self.attach(path, name),
            Statement::Attach { path: AttachedPath::Parameter(index), name } => {
                let Some(Value::Text(path)) = prepared.parameters.values.get(*index) else {
                    bail!(TypeMismatch, "the path of ATTACH must be text");
                };
                return self.attach(path, name);
            }
            Statement::Detach { name, if_exists } => return self.detach(name, *if_exists),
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

fn creates_temporary_table(statement: &Statement) -> bool {
    let Statement::Schema(statement) = statement else { return false };
    let SchemaStatement::CreateTable(create) = &**statement else { return false };
    let store = create.name.schema.as_ref().and_then(|schema| StoreId::of_schema(&schema.value));
    create.is_temporary || store == Some(StoreId::TEMPORARY)
}

#[cold]
pub(super) fn unplanned() -> Error {
    error!(Internal, "a statement does not match its plan")
}
