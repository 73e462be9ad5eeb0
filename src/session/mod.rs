//! What a connection remembers between statements, and how it runs them.
//!
//! A statement is parsed once into a [`Prepared`]. Each execution then picks the state of the database to work on (a
//! new snapshot, the transaction's snapshot, or the transaction's own writes), makes sure that the plan suits that
//! state, and runs it. The session itself runs the statements that are about the session: transactions, settings and
//! maintenance.

mod backup;
mod cache;
mod failures;
mod maintenance;
mod parameters;
mod plan;
mod restore;
mod results;
mod settings;
mod statements;
mod stores;
mod transactions;

use std::io;
use std::sync::Arc;
use std::time::Duration;

use bvdb_executor::{Append, Context, Environment, Settings};
use bvdb_functions::custom::CustomFunctions;
use bvdb_planner::Lookup;
use bvdb_storage::SnapshotCache;
use bvdb_table::{Catalog, Reader, Snapshot, Store, StoreId};
use bvdb_types::{Batch, DataType, bail, error};
use cache::StatementCache;
use failures::{caught, confirmed};
pub use parameters::Parameters;
pub(crate) use parameters::{convert_value, is_untyped_array, suits};
use restore::Restore;
use results::LiveQuery;
pub(crate) use statements::Prepared;
use stores::{SideStore, Writers};
use transactions::Explicit;
pub(crate) use transactions::Scope;

use crate::{Database, OpenOptions, Result};

pub(crate) struct Session {
    store: Store,
    newest: SnapshotCache<Snapshot>,
    side_stores: Vec<SideStore>,
    options: OpenOptions,
    is_read_only: bool,
    /// Running queries share it, and keep the clock and the settings that they began with when it is changed.
    environment: Arc<Environment>,
    /// Whether each commit syncs.
    is_synchronous: bool,
    /// Rises when all plans must be made again, as after a change to a setting that shapes them.
    settings_version: u64,
    /// The transaction that `BEGIN` opened.
    explicit: Option<Explicit>,
    writers: Writers,
    /// A statement is changing `writers`.
    is_mid_write: bool,
    /// The unfinished queries that began on `writers`.
    live_queries: Vec<LiveQuery>,
    /// Statements begun and not finished. An interrupt stays raised until there are none.
    running: usize,
    /// Numbers transactions, savepoints and live queries.
    last_id: u64,
    cache: StatementCache,
    restore: Restore,
    pub last_row_id: i64,
}

impl Session {
    pub fn new(database: &Database) -> Self {
        let settings = Settings { allow_file_access: database.options.file_access, ..Settings::default() };
        Self {
            store: database.store.clone(),
            newest: SnapshotCache::default(),
            side_stores: Vec::new(),
            options: database.options,
            is_read_only: database.is_read_only(),
            environment: Arc::new(Environment::new(settings)),
            is_synchronous: true,
            settings_version: 0,
            explicit: None,
            writers: Writers::default(),
            is_mid_write: false,
            live_queries: Vec::new(),
            running: 0,
            last_id: 0,
            cache: StatementCache::default(),
            restore: Restore::default(),
            last_row_id: 0,
        }
    }

    #[inline]
    pub fn environment(&self) -> &Environment {
        &self.environment
    }

    #[inline]
    fn environment_mut(&mut self) -> &mut Environment {
        Arc::make_mut(&mut self.environment)
    }

    /// Fails in a child of the process that opened the database.
    #[inline]
    pub fn check_process(&self) -> Result<()> {
        self.store.pager().check_process()
    }

    pub fn set_busy_timeout(&mut self, timeout: Duration) {
        self.environment_mut().change_settings(|settings| settings.busy_timeout = timeout);
    }

    /// Changes the functions that the program has defined. Plans hold the old ones, so all must be made again.
    pub fn change_functions<T>(&mut self, change: impl FnOnce(&mut CustomFunctions) -> T) -> T {
        self.settings_version += 1;
        change(&mut self.environment_mut().custom_functions)
    }

    pub fn check_interrupt(&self) -> Result<()> {
        self.environment.interrupt().check()
    }

    /// Begins a statement.
    #[inline]
    pub fn enter(&mut self) {
        if self.running == 0 {
            self.environment.interrupt().clear();
        }
        self.running += 1;
        self.environment.progress().clear();
        if self.explicit.is_none() {
            self.environment_mut().restart_clock();
        }
    }

    #[inline]
    pub fn leave(&mut self) {
        self.running -= 1;
    }

    /// Runs `work` as one statement.
    fn as_statement<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.check_process()?;
        self.enter();
        let outcome = self.cleaning_up(work);
        self.leave();
        outcome
    }

    fn new_id(&mut self) -> u64 {
        self.last_id += 1;
        self.last_id
    }

    /// Shows `look` what a statement would see, without settling a transaction's snapshot.
    fn inspect<T>(&self, look: impl FnOnce(Reader<'_>, &Self) -> Result<T>) -> Result<T> {
        self.check_process()?;
        let snapshots = self.unsettled_snapshots()?;
        let reader = snapshots.reader(&self.writers)?;
        reader.confirm()?;
        confirmed(reader, caught(|| look(reader, self)))
    }

    /// What the open transaction sees of the main store, once it has read or written.
    #[inline]
    fn transaction_reader(&self) -> Option<Reader<'_>> {
        match &self.writers.main {
            Some(writer) => Some(writer.reader()),
            None => Some(self.explicit.as_ref()?.snapshot.as_ref()?.reader()),
        }
    }

    /// Runs `work`, which only reads, on what the session sees.
    fn read<T>(&mut self, work: impl FnOnce(Reader<'_>, &Self) -> Result<T>) -> Result<T> {
        self.check_usable()?;
        let snapshots = self.snapshots()?;
        let reader = snapshots.reader(&self.writers)?;
        confirmed(reader, caught(|| work(reader, self)))
    }

    /// As [`Self::read`], for checks and backups, which must notice damage to a page since its first use.
    fn read_verified<T>(&mut self, work: impl FnOnce(Reader<'_>, &Self) -> Result<T>) -> Result<T> {
        self.read(|reader, session| {
            reader.forget_verified();
            work(reader, session)
        })
    }

    /// The commit to read while the session has written nothing. A transaction's first read settles it.
    #[inline]
    fn snapshot(&mut self) -> Result<Arc<Snapshot>> {
        let newest = || self.newest.get(self.store.pager(), || self.store.snapshot());
        match &mut self.explicit {
            None => newest(),
            Some(Explicit { snapshot: Some(snapshot), .. }) => Ok(snapshot.clone()),
            Some(Explicit { snapshot, .. }) => Ok(snapshot.insert(newest()?).clone()),
        }
    }

    pub fn types_to_append(&mut self, table: &str, columns: &[&str]) -> Result<Vec<DataType>> {
        let append = self.inspect(|reader, session| Append::new(reader, table, columns, &session.environment))?;
        if append.written_stores().main {
            self.check_writable()?;
        }
        Ok(append.columns().iter().map(|(_, data_type)| *data_type).collect())
    }

    /// Inserts the batches that `next` gives, which are of `types`, as one statement.
    pub fn append(
        &mut self,
        table: &str,
        columns: &[&str],
        types: &[DataType],
        next: &mut dyn FnMut(&mut Batch) -> Result<bool>,
    ) -> Result<u64> {
        let planned = self.inspect(|reader, session| Append::new(reader, table, columns, &session.environment))?;
        self.write(planned.written_stores(), |run| {
            // Another connection may have changed the table before the write lock was had.
            let mut append = Append::new(run.reader(), table, columns, run.environment)?;
            if !append.columns().iter().map(|(_, data_type)| data_type).eq(types) {
                bail!(TypeMismatch, "the columns of \"{table}\" changed while rows were being appended");
            }
            append.run(run, next)
        })
    }

    /// Without a name, it covers the main and the temporary store.
    pub fn schema(&self, name: Option<&str>) -> Result<Vec<String>> {
        self.inspect(|reader, _| {
            let lookup = Lookup::of(reader);
            let own_catalogs =
                || [StoreId::MAIN, StoreId::TEMPORARY].into_iter().filter_map(|store| lookup.catalog(store));
            let Some(name) = name else {
                return Ok(own_catalogs().flat_map(|catalog| bvdb_executor::schema_sql(catalog, None)).collect());
            };

            let object = lookup.plain_name(name);
            let catalog = lookup.catalog(lookup.store_of(&object)?);
            let statements = catalog.map(|catalog| bvdb_executor::schema_sql(catalog, Some(&object.value)));
            statements.filter(|statements| !statements.is_empty()).ok_or_else(|| {
                let tables = own_catalogs().flat_map(Catalog::visible_tables).map(|table| &table.name);
                let views = own_catalogs().flat_map(|catalog| &catalog.views).map(|view| &view.name);
                error!(NotFound, "no table or view is named \"{name}\"").suggesting(name, tables.chain(views))
            })
        })
    }

    pub fn dump(&mut self, out: &mut dyn io::Write) -> Result<()> {
        self.as_statement(|session| {
            session.read_verified(|reader, session| {
                bvdb_executor::dump(&Context { reader, parameters: &[], environment: &session.environment }, out)
            })
        })
    }

    pub fn close(mut self) -> Result<()> {
        self.writers = Writers::default();
        if self.is_synchronous { Ok(()) } else { self.store.pager().flush() }
    }
}
