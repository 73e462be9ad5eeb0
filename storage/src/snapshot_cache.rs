//! A snapshot kept from one query to the next.
//!
//! Threads that all took their snapshots from the pager would queue for its lock and fight over one reference count.
//! With a cache each, they share only memory that they read. A kept snapshot holds back no page, because the pager
//! empties every cache whenever it asks who is still reading.

use std::sync::{Arc, Mutex, Weak};

use bvdb_types::Result;

use crate::{Pager, Snapshot, lock};

/// `T` is a snapshot together with whatever a higher layer makes of it.
pub struct SnapshotCache<T>(Arc<Mutex<Option<Arc<T>>>>);

pub(crate) trait Evict: Send + Sync {
    fn evict(&self);
}

impl<T: Send + Sync> Evict for Mutex<Option<Arc<T>>> {
    fn evict(&self) {
        lock(self).take();
    }
}

impl<T> Default for SnapshotCache<T> {
    fn default() -> Self {
        Self(Arc::default())
    }
}

impl<T: AsRef<Snapshot> + Send + Sync + 'static> SnapshotCache<T> {
    /// The kept snapshot if it is still the newest; otherwise one that `take` gets from `pager`.
    #[inline]
    pub fn get(&self, pager: &Pager, take: impl FnOnce() -> Result<T>) -> Result<Arc<T>> {
        pager.check_process()?;
        if let Some(kept) = lock(&self.0).as_ref().filter(|kept| T::as_ref(kept).is_surely_newest()) {
            return Ok(kept.clone());
        }
        let snapshot = Arc::new(take()?);
        let was_empty = lock(&self.0).replace(snapshot.clone()).is_none();
        if was_empty {
            pager.readers().lock().watch_cache(Arc::downgrade(&self.0) as Weak<dyn Evict>);
        }
        Ok(snapshot)
    }
}
