//! The stores beside the main one: that of the temporary tables, and attached files.
//!
//! A statement sees each store through the session's transaction on it if there is one, and else through a snapshot.

use std::path::Path;
use std::sync::Arc;

use bvdb_parser::ast::Ident;
use bvdb_parser::position;
use bvdb_planner::is_system_schema;
use bvdb_storage::{Access, Pager, SnapshotCache};
use bvdb_table::{Home, Peers, Reader, Savepoint, Snapshot, Store, StoreId, Transaction, same_name};
use bvdb_types::{bail, error};

use super::Session;
use crate::Result;

/// Each statement takes a snapshot of each.
const MAX_ATTACHED: usize = 64;

pub(super) struct SideStore {
    store: Store,
    newest: SnapshotCache<Snapshot>,
}

impl SideStore {
    fn new(pager: Pager, home: Home) -> Self {
        Self { store: Store::at(pager, home), newest: SnapshotCache::default() }
    }

    fn id(&self) -> StoreId {
        self.store.home().store
    }

    fn snapshot(&self) -> Result<Arc<Snapshot>> {
        let snapshot = self.newest.get(self.store.pager(), || self.store.snapshot());
        snapshot.map_err(|error| error.within(format_args!("in \"{}\"", self.store.home().schema)))
    }
}

/// The session's transactions. Each is present from the first write to its store until the session commits or rolls back.
#[derive(Default)]
pub(super) struct Writers {
    pub main: Option<Transaction>,
    pub temporary: Option<Transaction>,
}

/// A savepoint in each of the [`Writers`] that is present.
#[derive(Default)]
pub(super) struct Savepoints {
    pub main: Option<Savepoint>,
    pub temporary: Option<Savepoint>,
}

impl Writers {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.main.is_none() && self.temporary.is_none()
    }

    #[inline]
    pub fn is_broken(&self) -> bool {
        self.main.as_ref().is_some_and(Transaction::is_broken)
            || self.temporary.as_ref().is_some_and(Transaction::is_broken)
    }

    pub fn mark_broken(&mut self) {
        self.main.iter_mut().chain(&mut self.temporary).for_each(Transaction::mark_broken);
    }

    pub fn savepoint(&mut self) -> Savepoints {
        Savepoints {
            main: self.main.as_mut().map(Transaction::savepoint),
            temporary: self.temporary.as_mut().map(Transaction::savepoint),
        }
    }

    pub fn rollback_to(&mut self, savepoints: &Savepoints) {
        for pair in [(&mut self.main, &savepoints.main), (&mut self.temporary, &savepoints.temporary)] {
            if let (Some(writer), Some(savepoint)) = pair {
                writer.rollback_to(savepoint);
            }
        }
    }

    pub fn release(&mut self, savepoints: Savepoints) {
        for pair in [(&mut self.main, savepoints.main), (&mut self.temporary, savepoints.temporary)] {
            if let (Some(writer), Some(savepoint)) = pair {
                writer.release(savepoint);
            }
        }
    }
}

/// A snapshot of each store that had no transaction when they were taken.
#[derive(Default)]
pub(super) struct Snapshots {
    pub main: Option<Arc<Snapshot>>,
    pub others: Vec<Arc<Snapshot>>,
}

impl Snapshots {
    /// A reader of the main store, which reaches all the others. `writers` are those that the snapshots were taken beside.
    #[inline]
    pub fn reader<'a>(&'a self, writers: &'a Writers) -> Result<Reader<'a>> {
        let main = match (&self.main, &writers.main) {
            (Some(snapshot), _) => snapshot.reader(),
            (None, Some(writer)) => writer.reader(),
            (None, None) => bail!(Internal, "a statement has lost its transaction"),
        };
        Ok(main.beside(Peers { writer: writers.temporary.as_ref(), snapshots: &self.others }))
    }
}

impl Session {
    /// What the session sees of the stores that it is not writing. A transaction's first read settles that.
    #[inline]
    pub(super) fn snapshots(&mut self) -> Result<Snapshots> {
        let main = if self.writers.main.is_none() { Some(self.snapshot()?) } else { None };
        if self.side_stores.is_empty() {
            return Ok(Snapshots { main, others: Vec::new() });
        }
        Ok(Snapshots { main, others: self.settled_side_snapshots()? })
    }

    #[cold]
    fn settled_side_snapshots(&mut self) -> Result<Vec<Arc<Snapshot>>> {
        let others = self.side_snapshots()?;
        if let Some(explicit) = &mut self.explicit {
            // Only this session changes the temporary store.
            let attached = others.iter().filter(|snapshot| snapshot.reader().store() != StoreId::TEMPORARY);
            explicit.attached = attached.cloned().collect();
        }
        Ok(others)
    }

    /// As [`Self::snapshots`], without settling anything.
    pub(super) fn unsettled_snapshots(&self) -> Result<Snapshots> {
        let main = match (&self.writers.main, self.explicit.as_ref().and_then(|explicit| explicit.snapshot.clone())) {
            (Some(_), _) => None,
            (None, Some(settled)) => Some(settled),
            (None, None) => Some(Arc::new(self.store.snapshot()?)),
        };
        Ok(Snapshots { main, others: self.side_snapshots()? })
    }

    fn side_snapshots(&self) -> Result<Vec<Arc<Snapshot>>> {
        let mut snapshots = Vec::new();
        for side in &self.side_stores {
            if side.id() == StoreId::TEMPORARY && self.writers.temporary.is_some() {
                continue;
            }
            let mut settled = self.explicit.iter().flat_map(|explicit| &explicit.attached);
            snapshots.push(match settled.find(|snapshot| snapshot.reader().store() == side.id()) {
                Some(snapshot) => snapshot.clone(),
                None => side.snapshot()?,
            });
        }
        Ok(snapshots)
    }

    /// It is made when it is first needed.
    pub(super) fn temporary_store(&mut self) -> Result<Store> {
        if let Some(side) = self.side_stores.iter().find(|side| side.id() == StoreId::TEMPORARY) {
            return Ok(side.store.clone());
        }
        let side = SideStore::new(Pager::memory()?, Home::temporary());
        let store = side.store.clone();
        self.side_stores.push(side);
        Ok(store)
    }

    pub(super) fn attach(&mut self, path: &str, name: &Ident) -> Result<()> {
        if !self.environment.settings().allow_file_access {
            bail!(NotPermitted, "ATTACH is not allowed: file access is turned off");
        }
        let is_built_in = StoreId::of_schema(&name.value).is_some() || is_system_schema(&name.value);
        if is_built_in || self.attached_named(name).is_some() {
            return Err(error!(AlreadyExists, "schema \"{}\" already exists", name.value).at(position(name.span)));
        }
        if self.side_stores.iter().filter(|side| side.id() != StoreId::TEMPORARY).count() >= MAX_ATTACHED {
            bail!(LimitExceeded, "a connection can attach at most {MAX_ATTACHED} databases");
        }

        // An id is free again after DETACH. No plan can mistake the new store for the old, whose schema had another version.
        let ids = (StoreId::TEMPORARY.0 + 1..).map(StoreId);
        let mut free = ids.filter(|id| self.side_stores.iter().all(|side| side.id() != *id));
        let home = Home { store: free.next().unwrap_or_default(), schema: name.value.as_str().into() };

        let side = SideStore::new(Pager::open(Path::new(path), Access::ReadOnly, self.options.mmap)?, home);
        side.snapshot()?;
        self.side_stores.push(side);
        Ok(())
    }

    /// A query that is still running keeps its snapshot, and so the file.
    pub(super) fn detach(&mut self, name: &Ident, if_exists: bool) -> Result<()> {
        match self.attached_named(name) {
            Some(position) => {
                let detached = self.side_stores.remove(position).id();
                if let Some(explicit) = &mut self.explicit {
                    explicit.attached.retain(|snapshot| snapshot.reader().store() != detached);
                }
                Ok(())
            }
            None if if_exists => Ok(()),
            None => Err(error!(NotFound, "no database is attached as \"{}\"", name.value).at(position(name.span))),
        }
    }

    fn attached_named(&self, name: &Ident) -> Option<usize> {
        let is_it = |side: &SideStore| same_name(&side.store.home().schema, &name.value);
        self.side_stores.iter().position(|side| side.id() != StoreId::TEMPORARY && is_it(side))
    }
}
