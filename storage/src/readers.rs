//! Which commits a pager's snapshots are reading.
//!
//! Within the process, a snapshot is a counted reference to its commit. Towards other processes, the pager holds one
//! pin for all of them, on the oldest. A pin is always taken *before* the header is read: a writer that missed it can
//! only be reusing pages of commits older than the one that the reader is about to find.
//!
//! Taking a pin is a system call, so it is kept as a lease, which [`crate::lease`] ends once the pager lies idle. Till
//! then a new snapshot costs a lock, a look at the seals, and a reference count.

use std::sync::atomic::{Ordering, fence};
use std::sync::{Arc, Mutex, MutexGuard, Weak};

use bvdb_types::Result;

use crate::device::Device;
use crate::header::Marks;
use crate::record::Record;
use crate::recovery::{Head, HeadState, find_head};
use crate::snapshot::Commit;
use crate::snapshot_cache::Evict;
use crate::view::View;
use crate::{PageSource, Snapshot, lease, lock};

pub(crate) struct Readers(Mutex<ReaderState>);

pub(crate) struct ReaderState {
    device: Arc<dyn Device>,
    /// Whether others can open the device.
    is_shared: bool,
    use_mmap: bool,
    /// `use_mmap` has changed since the writer took its view.
    is_writer_view_stale: bool,
    pub head: Snapshot,
    /// The header as it was when `head` was found.
    marks: Marks,
    /// Earlier heads that snapshots may still hold, oldest first.
    older: Vec<(u64, Weak<Commit>)>,
    /// The caches that have been filled since they were last emptied.
    caches: Vec<Weak<dyn Evict>>,
    has_lease: bool,
    was_used: bool,
    /// This pager holds the write lock, so only it can change the head.
    pub is_writing: bool,
}

impl Readers {
    /// Reads the header, and says what state it was in.
    pub fn open(device: Arc<dyn Device>, use_mmap: bool) -> Result<(Arc<Self>, HeadState)> {
        let is_shared = device.locks().map(|locks| locks.set_pin(Some(0))).transpose()?.is_some();
        let Head { record, marks, state } = find_head(&*device)?;
        let view = View::new(device.clone(), record.summary.page_limit, use_mmap);
        let readers = Arc::new(Self(Mutex::new(ReaderState {
            device,
            is_shared,
            use_mmap,
            is_writer_view_stale: false,
            head: Snapshot::new(record, view),
            marks,
            older: Vec::new(),
            caches: Vec::new(),
            has_lease: false,
            was_used: false,
            is_writing: false,
        })));
        if is_shared {
            readers.start_lease(&mut readers.lock())?;
        }
        Ok((readers, state))
    }

    #[inline]
    pub fn lock(&self) -> MutexGuard<'_, ReaderState> {
        lock(&self.0)
    }

    #[inline]
    pub fn snapshot(self: &Arc<Self>) -> Result<Snapshot> {
        let mut state = self.lock();
        if state.is_shared {
            state.was_used = true;
            if !state.has_lease {
                self.start_lease(&mut state)?;
            }
            if !state.is_writing && !state.current_marks()?.is_some_and(|marks| marks.has_seals_of(&state.marks)) {
                state.refresh()?;
            }
        }
        Ok(state.head.clone())
    }

    #[cold]
    fn start_lease(self: &Arc<Self>, state: &mut ReaderState) -> Result<()> {
        state.pin_oldest()?;
        state.has_lease = true;
        lease::watch(Arc::downgrade(self));
        Ok(())
    }

    /// Ends the lease if nothing has been read since the last call, and otherwise moves the pin as far as it can go.
    /// Returns whether the lease goes on.
    pub fn review_lease(&self) -> bool {
        let mut state = self.lock();
        let was_used = std::mem::take(&mut state.was_used);
        state.forget_ended_snapshots();
        if !was_used && state.older.is_empty() && Arc::strong_count(&state.head.0) == 1 {
            fence(Ordering::Acquire);
            state.has_lease = state.device.locks().is_some_and(|locks| locks.set_pin(None).is_err());
        } else {
            // A pin that stays behind costs space, never safety.
            let _ = state.pin_oldest();
        }
        state.has_lease
    }
}

impl ReaderState {
    /// `None` until the file has had a commit.
    #[inline]
    pub fn current_marks(&self) -> Result<Option<Marks>> {
        if self.head.commit_number() == 0 {
            return Ok(None);
        }
        Ok(Some(Marks::read(&*self.device, self.head.0.view.mapping())?))
    }

    #[cold]
    fn refresh(&mut self) -> Result<()> {
        let head = find_head(&*self.device)?;
        self.adopt(head);
        self.pin_oldest()
    }

    /// Takes a head that was found in the file.
    pub fn adopt(&mut self, Head { record, marks, .. }: Head) {
        self.marks = marks;
        if record.summary != self.head.record().summary {
            self.replace_with_new_view(record);
        }
    }

    /// Takes a head that this pager has just sealed.
    pub fn publish(&mut self, head: Snapshot) -> Option<Marks> {
        if std::mem::take(&mut self.is_writer_view_stale) {
            self.replace_with_new_view(head.record().clone());
        } else {
            self.replace(head);
        }
        let marks = self.current_marks().ok().flatten();
        self.marks = marks.unwrap_or_default();
        marks
    }

    pub fn uses_mmap(&self) -> bool {
        self.use_mmap
    }

    pub fn set_mmap(&mut self, use_mmap: bool) {
        if std::mem::replace(&mut self.use_mmap, use_mmap) != use_mmap {
            self.is_writer_view_stale = self.is_writing;
            self.replace_with_new_view(self.head.record().clone());
        }
    }

    fn replace_with_new_view(&mut self, record: Record) {
        let view = View::new(self.device.clone(), record.summary.page_limit, self.use_mmap);
        self.replace(Snapshot::new(record, view));
    }

    fn replace(&mut self, head: Snapshot) {
        let old = std::mem::replace(&mut self.head, head);
        old.0.is_superseded.store(true, Ordering::Release);
        if Arc::strong_count(&old.0) > 1 && old.page_limit() > 0 {
            self.older.push((old.commit_number(), Arc::downgrade(&old.0)));
        }
    }

    pub fn watch_cache(&mut self, cache: Weak<dyn Evict>) {
        if self.caches.len() == self.caches.capacity() {
            self.caches.retain(|cache| cache.strong_count() > 0);
        }
        self.caches.push(cache);
    }

    fn forget_ended_snapshots(&mut self) {
        self.caches.drain(..).filter_map(|cache| cache.upgrade()).for_each(|cache| cache.evict());
        self.older.retain(|(_, commit)| commit.strong_count() > 0);
        // What they read happens before whatever is now done to their pages.
        fence(Ordering::Acquire);
    }

    fn oldest_here(&mut self) -> u64 {
        self.forget_ended_snapshots();
        self.older.first().map_or(self.head.commit_number(), |(number, _)| *number)
    }

    fn pin_oldest(&mut self) -> Result<()> {
        let oldest = self.oldest_here();
        Ok(self.device.locks().map_or(Ok(()), |locks| locks.set_pin(Some(oldest)))?)
    }

    /// The oldest commit that a snapshot in any process may be reading; the head if there is none.
    pub fn oldest_anywhere(&mut self) -> Result<u64> {
        if self.has_lease {
            self.pin_oldest()?;
        }
        let oldest = self.oldest_here();
        Ok(self.device.locks().map_or(Ok(oldest), |locks| locks.oldest_pin(oldest))?)
    }
}
