//! Transactions and savepoints.
//!
//! `BEGIN` takes nothing. The first read settles a snapshot, and the first write takes the write lock, which succeeds
//! only if that snapshot is still the newest commit. So transactions are serializable, and readers never wait.

use std::sync::Arc;
use std::time::{Duration, Instant};

use bvdb_executor::Environment;
use bvdb_parser::ast::Ident;
use bvdb_parser::{TransactionStatement, position};
use bvdb_table::{Savepoint, Snapshot, Transaction, same_name};
use bvdb_types::{bail, error};

use super::{Session, caught, confirmed};
use crate::{Error, ErrorKind, Result, TransactionBehavior};

/// How long a wait for the write lock goes without a look at the interrupt.
const WAIT_SLICE: Duration = Duration::from_millis(250);

/// Names a transaction or a savepoint for as long as it is open, and nothing afterwards.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Scope(u64);

pub(super) struct Explicit {
    scope: Scope,
    is_read_only: bool,
    /// From the first read until the first write.
    pub snapshot: Option<Arc<Snapshot>>,
    savepoints: Vec<NamedSavepoint>,
}

struct NamedSavepoint {
    scope: Scope,
    /// `None` if it was set from Rust.
    name: Option<String>,
    /// `None` until the transaction writes.
    state: Option<Savepoint>,
}

impl Session {
    pub fn in_transaction(&self) -> bool {
        self.explicit.is_some()
    }

    pub(super) fn run_transaction_statement(&mut self, statement: &TransactionStatement) -> Result<()> {
        match statement {
            TransactionStatement::Begin { read_only: true, .. } => self.begin(TransactionBehavior::ReadOnly).map(drop),
            TransactionStatement::Begin { immediate: true, .. } => self.begin(TransactionBehavior::Immediate).map(drop),
            TransactionStatement::Begin { .. } => self.begin(TransactionBehavior::Deferred).map(drop),
            TransactionStatement::Commit => self.commit_scope(self.open_transaction("COMMIT")?.scope),
            TransactionStatement::Rollback => self.roll_back_scope(self.open_transaction("ROLLBACK")?.scope),
            TransactionStatement::Savepoint(name) => self.set_savepoint(Some(&name.value)).map(drop),
            TransactionStatement::Release(name) => {
                self.check_usable()?;
                self.find_savepoint(name, "RELEASE").map(|depth| self.release(depth))
            }
            TransactionStatement::RollbackTo(name) => {
                self.find_savepoint(name, "ROLLBACK TO").map(|depth| self.roll_back_to(depth))
            }
        }
    }

    fn open_transaction(&self, statement: &str) -> Result<&Explicit> {
        self.explicit.as_ref().ok_or_else(|| {
            error!(Transaction, "{statement} needs a transaction, and none is open").with_hint("start one with BEGIN")
        })
    }

    fn find_savepoint(&self, name: &Ident, statement: &str) -> Result<usize> {
        let savepoints = &self.open_transaction(statement)?.savepoints;
        let is_meant =
            |savepoint: &NamedSavepoint| savepoint.name.as_ref().is_some_and(|own| same_name(own, &name.value));
        savepoints.iter().rposition(is_meant).ok_or_else(|| {
            error!(NotFound, "savepoint \"{}\" does not exist", name.value)
                .suggesting(&name.value, savepoints.iter().filter_map(|savepoint| savepoint.name.as_ref()))
                .at(position(name.span))
        })
    }

    pub fn begin_scope(&mut self, behavior: TransactionBehavior) -> Result<Scope> {
        self.as_statement(|session| session.begin(behavior))
    }

    fn begin(&mut self, behavior: TransactionBehavior) -> Result<Scope> {
        if self.explicit.is_some() {
            return Err(error!(Transaction, "a transaction is already open").with_hint("nest one with a savepoint"));
        }
        if behavior == TransactionBehavior::Immediate {
            self.begin_writing()?;
        }
        let scope = Scope(self.new_id());
        let is_read_only = behavior == TransactionBehavior::ReadOnly;
        self.explicit = Some(Explicit { scope, is_read_only, snapshot: None, savepoints: Vec::new() });
        Ok(scope)
    }

    pub fn set_savepoint(&mut self, name: Option<&str>) -> Result<Scope> {
        self.open_transaction("SAVEPOINT")?;
        self.check_usable()?;
        let scope = Scope(self.new_id());
        let state = self.writer.as_mut().map(Transaction::savepoint);
        if let Some(explicit) = &mut self.explicit {
            explicit.savepoints.push(NamedSavepoint { scope, name: name.map(str::to_owned), state });
        }
        Ok(scope)
    }

    fn release(&mut self, depth: usize) {
        let ended = self.explicit.as_mut().and_then(|explicit| explicit.savepoints.drain(depth..).next());
        if let (Some(writer), Some(NamedSavepoint { state: Some(state), .. })) = (&mut self.writer, ended) {
            writer.release(state);
        }
    }

    fn roll_back_to(&mut self, depth: usize) {
        self.drain_live_queries();
        let Some(explicit) = &mut self.explicit else { return };
        explicit.savepoints.truncate(depth + 1);
        if let (Some(writer), Some(state)) = (&mut self.writer, &explicit.savepoints[depth].state) {
            writer.rollback_to(state);
        }
    }

    /// The scope's place among the savepoints, or `None` if it is the transaction itself.
    fn depth_of(&self, scope: Scope) -> Result<Option<usize>> {
        match &self.explicit {
            Some(explicit) if explicit.scope == scope => Ok(None),
            Some(explicit) if self.is_open(scope) => Ok(explicit.savepoints.iter().rposition(|own| own.scope == scope)),
            _ => bail!(Transaction, "the transaction or savepoint has already ended"),
        }
    }

    pub fn is_open(&self, scope: Scope) -> bool {
        self.explicit.as_ref().is_some_and(|explicit| {
            explicit.scope == scope || explicit.savepoints.iter().rev().any(|savepoint| savepoint.scope == scope)
        })
    }

    pub fn commit_scope(&mut self, scope: Scope) -> Result<()> {
        self.check_process()?;
        if let Some(depth) = self.depth_of(scope)? {
            self.check_usable()?;
            self.release(depth);
            return Ok(());
        }
        self.drain_live_queries();
        self.explicit = None;
        self.commit().map_err(|error| match error.hint() {
            None => error.with_hint("the transaction has been rolled back"),
            Some(_) => error,
        })
    }

    pub fn roll_back_scope(&mut self, scope: Scope) -> Result<()> {
        self.check_process()?;
        match self.depth_of(scope)? {
            Some(depth) => {
                self.roll_back_to(depth);
                self.release(depth);
            }
            None => {
                self.drain_live_queries();
                (self.explicit, self.writer) = (None, None);
            }
        }
        Ok(())
    }

    fn commit(&mut self) -> Result<()> {
        let Some(mut writer) = self.writer.take() else { return Ok(()) };
        let system_time = self.environment.settings().system_time;
        let has_stamped = !writer.is_broken() && bvdb_executor::before_commit(&mut writer, system_time)?;
        writer.pages_mut().set_durable(self.is_synchronous);
        writer.commit()?;
        if has_stamped && system_time.is_some() {
            self.environment_mut().change_settings(|settings| settings.system_time = None);
        }
        Ok(())
    }

    /// Runs `work` as one statement that writes.
    pub fn write<T>(&mut self, work: impl FnOnce(&mut Transaction, &Environment) -> Result<T>) -> Result<T> {
        self.as_statement(|session| {
            session.begin_writing()?;
            let outcome = session.guard(true, work);
            session.end_writing(outcome)
        })
    }

    /// Makes sure that there is a writer, and that no query is reading it.
    #[inline]
    pub(super) fn begin_writing(&mut self) -> Result<()> {
        if self.writer.is_none() {
            return self.become_writer();
        }
        self.check_usable()?;
        self.drain_live_queries();
        Ok(())
    }

    /// Runs `work` on the writer, so that a failure leaves no trace in the transaction.
    #[inline]
    pub(super) fn guard<T>(
        &mut self,
        needs_savepoint: bool,
        work: impl FnOnce(&mut Transaction, &Environment) -> Result<T>,
    ) -> Result<T> {
        let writer = self.writer.as_mut().ok_or_else(|| error!(Internal, "a write has no transaction"))?;
        let savepoint = (needs_savepoint && self.explicit.is_some()).then(|| writer.savepoint());

        self.is_mid_write = true;
        let outcome = caught(|| work(writer, &self.environment));
        if outcome.is_err() {
            // The panic may become an error, but the plan's buffers are still not to be used again.
            self.settings_version += 1;
        }
        let outcome = confirmed(writer.reader(), outcome);
        if let Some(savepoint) = savepoint {
            if outcome.is_err() {
                writer.rollback_to(&savepoint);
            }
            writer.release(savepoint);
        }
        self.is_mid_write = false;
        outcome
    }

    /// Outside a transaction, commits the statement if it succeeded and rolls it back if not.
    #[inline]
    pub(super) fn end_writing<T>(&mut self, outcome: Result<T>) -> Result<T> {
        if self.explicit.is_none() {
            match outcome {
                Ok(_) => self.commit()?,
                Err(_) => self.writer = None,
            }
        }
        outcome
    }

    fn become_writer(&mut self) -> Result<()> {
        self.check_writable()?;
        self.check_usable()?;
        let mut writer = self.wait_for_write_lock()?;
        bvdb_executor::before_writing(&mut writer, &self.environment)?;

        if let Some(explicit) = &mut self.explicit {
            if explicit.snapshot.as_ref().is_some_and(|snapshot| snapshot.commit_id() != writer.commit_id()) {
                let error =
                    error!(Busy, "the database is busy: another connection has written since this transaction read");
                return Err(error.with_hint("roll back and try again, or start with BEGIN IMMEDIATE"));
            }
            explicit.snapshot = None;
            explicit.savepoints.iter_mut().for_each(|savepoint| savepoint.state = Some(writer.savepoint()));
        }
        self.writer = Some(writer);
        Ok(())
    }

    pub(super) fn wait_for_write_lock(&self) -> Result<Transaction> {
        let timeout = self.environment.settings().busy_timeout;
        let start = Instant::now();
        let mut left = timeout;
        loop {
            match self.store.begin_write(left.min(WAIT_SLICE)) {
                Err(error) if error.kind() == ErrorKind::Busy => {
                    self.check_interrupt()?;
                    left = timeout.saturating_sub(start.elapsed());
                    if left.is_zero() {
                        let hint = format!("waited {} ms; SET busy_timeout to wait longer", timeout.as_millis());
                        return Err(error.with_hint(hint));
                    }
                }
                outcome => return outcome,
            }
        }
    }

    pub(super) fn check_writable(&self) -> Result<()> {
        self.check_process()?;
        if self.is_read_only {
            bail!(ReadOnly, "cannot write: the database is read-only");
        }
        if self.explicit.as_ref().is_some_and(|explicit| explicit.is_read_only) {
            bail!(ReadOnly, "cannot write: the transaction is read-only");
        }
        Ok(())
    }

    /// Fails if only a rollback helps: the file was overwritten, or a write stopped half done. That takes a panic, or a
    /// rare failure of a one-row insert, which has no savepoint.
    #[inline]
    pub(super) fn check_usable(&self) -> Result<()> {
        #[cold]
        fn broken() -> Error {
            error!(Transaction, "an earlier error has left the transaction unusable").with_hint("end it with ROLLBACK")
        }
        self.check_process()?;
        self.transaction_reader().map_or(Ok(()), |reader| reader.confirm())?;
        if self.writer.as_ref().is_some_and(Transaction::is_broken) { Err(broken()) } else { Ok(()) }
    }
}
