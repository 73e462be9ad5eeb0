//! Transactions and savepoints.
//!
//! `BEGIN` takes nothing. The first read settles a snapshot, and the first write takes the write lock, which succeeds
//! only if that snapshot is still the newest commit. So transactions are serializable, and readers never wait.

use std::sync::Arc;
use std::time::{Duration, Instant};

use bvdb_executor::{WriteContext, WrittenStores};
use bvdb_parser::ast::Ident;
use bvdb_parser::{TransactionStatement, position};
use bvdb_table::{Snapshot, Transaction, same_name};
use bvdb_types::{Value, bail, error};

use super::stores::{Savepoints, Snapshots, Writers};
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
    /// Of the attached databases, from the first read.
    pub attached: Vec<Arc<Snapshot>>,
    savepoints: Vec<NamedSavepoint>,
}

struct NamedSavepoint {
    scope: Scope,
    /// `None` if it was set from Rust.
    name: Option<String>,
    state: Savepoints,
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
            self.become_writer()?;
        }
        let scope = Scope(self.new_id());
        let is_read_only = behavior == TransactionBehavior::ReadOnly;
        self.explicit =
            Some(Explicit { scope, is_read_only, snapshot: None, attached: Vec::new(), savepoints: Vec::new() });
        Ok(scope)
    }

    pub fn set_savepoint(&mut self, name: Option<&str>) -> Result<Scope> {
        self.open_transaction("SAVEPOINT")?;
        self.check_usable()?;
        let scope = Scope(self.new_id());
        let state = self.writers.savepoint();
        if let Some(explicit) = &mut self.explicit {
            explicit.savepoints.push(NamedSavepoint { scope, name: name.map(str::to_owned), state });
        }
        Ok(scope)
    }

    fn release(&mut self, depth: usize) {
        let ended = self.explicit.as_mut().and_then(|explicit| explicit.savepoints.drain(depth..).next());
        if let Some(ended) = ended {
            self.writers.release(ended.state);
        }
    }

    fn roll_back_to(&mut self, depth: usize) {
        self.drain_live_queries();
        let Some(explicit) = &mut self.explicit else { return };
        explicit.savepoints.truncate(depth + 1);
        self.writers.rollback_to(&explicit.savepoints[depth].state);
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
                self.explicit = None;
                self.writers = Writers::default();
            }
        }
        Ok(())
    }

    fn commit(&mut self) -> Result<()> {
        let mut main = self.writers.main.take();
        let mut temporary = self.writers.temporary.take();
        if temporary.as_ref().is_some_and(Transaction::is_broken) {
            bail!(Transaction, "the transaction cannot commit after a failed write");
        }

        // All that can fail for the temporary tables comes before the file's commit, which cannot be undone.
        let system_time = self.environment.settings().system_time;
        let mut has_stamped = false;
        if let Some(transaction) = &mut temporary {
            let environment = &self.environment;
            bvdb_executor::apply_on_commit(&mut WriteContext {
                transaction,
                other: None,
                snapshots: &[],
                parameters: &[],
                environment,
            })?;
            has_stamped = bvdb_executor::before_commit(transaction, system_time)?;
        }
        if let Some(writer) = &mut main {
            has_stamped |= !writer.is_broken() && bvdb_executor::before_commit(writer, system_time)?;
            writer.pages_mut().set_durable(self.is_synchronous);
        }
        main.map_or(Ok(()), Transaction::commit)?;
        temporary.map_or(Ok(()), Transaction::commit)?;

        if has_stamped && system_time.is_some() {
            self.environment_mut().change_settings(|settings| settings.system_time = None);
        }
        Ok(())
    }

    /// Runs `work` as one statement that writes.
    pub(super) fn write<T>(
        &mut self,
        stores: WrittenStores,
        work: impl FnOnce(&mut WriteContext<'_>) -> Result<T>,
    ) -> Result<T> {
        self.as_statement(|session| {
            let outcome = session.begin_writing(stores).and_then(|snapshots| session.guard(true, snapshots, &[], work));
            session.end_writing(outcome)
        })
    }

    /// Makes sure that the stores have transactions, and that no query is reading any. Gives the snapshots of the others.
    #[inline]
    pub(super) fn begin_writing(&mut self, stores: WrittenStores) -> Result<Snapshots> {
        self.check_usable()?;
        self.drain_live_queries();
        if stores.main && self.writers.main.is_none() {
            self.become_writer()?;
        }
        if stores.temporary && self.writers.temporary.is_none() {
            self.become_temporary_writer()?;
        }
        self.snapshots()
    }

    /// Runs `work` on the writers, so that a failure leaves no trace in the transaction.
    #[inline]
    pub(super) fn guard<T>(
        &mut self,
        needs_savepoint: bool,
        snapshots: Snapshots,
        parameters: &[Value],
        work: impl FnOnce(&mut WriteContext<'_>) -> Result<T>,
    ) -> Result<T> {
        let savepoints = (needs_savepoint && self.explicit.is_some()).then(|| self.writers.savepoint());
        let Snapshots { main: main_snapshot, others: mut snapshots } = snapshots;
        if let Some(snapshot) = main_snapshot {
            snapshots.push(snapshot);
        }
        let (transaction, other) = match (&mut self.writers.main, &mut self.writers.temporary) {
            (Some(main), temporary) => (main, temporary.as_mut()),
            (None, Some(temporary)) => (temporary, None),
            (None, None) => bail!(Internal, "a write has no transaction"),
        };
        let mut run =
            WriteContext { transaction, other, snapshots: &snapshots, parameters, environment: &self.environment };

        self.is_mid_write = true;
        let outcome = caught(|| work(&mut run));
        if outcome.is_err() {
            // The panic may become an error, but the plan's buffers are still not to be used again.
            self.settings_version += 1;
            self.environment.abandon_sequences();
        }
        let outcome = confirmed(run.reader(), outcome);
        if let Some(savepoints) = savepoints {
            if outcome.is_err() {
                self.writers.rollback_to(&savepoints);
            }
            self.writers.release(savepoints);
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
                Err(_) => self.writers = Writers::default(),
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
            explicit.savepoints.iter_mut().for_each(|savepoint| savepoint.state.main = Some(writer.savepoint()));
        }
        self.writers.main = Some(writer);
        Ok(())
    }

    /// Even a read-only database or transaction allows this.
    fn become_temporary_writer(&mut self) -> Result<()> {
        // No other connection can keep this waiting.
        let mut writer = self.temporary_store()?.begin_write(Duration::ZERO)?;
        for savepoint in self.explicit.iter_mut().flat_map(|explicit| &mut explicit.savepoints) {
            savepoint.state.temporary = Some(writer.savepoint());
        }
        self.writers.temporary = Some(writer);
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
        if self.writers.is_broken() { Err(broken()) } else { Ok(()) }
    }
}
