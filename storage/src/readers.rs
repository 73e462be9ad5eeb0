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

use bvdb_types::{ErrorKind, Result, error};

use crate::device::{Device, Process};
use crate::header::Marks;
use crate::lease::Leases;
use crate::record::Record;
use crate::recovery::{Head, HeadState, find_head};
use crate::snapshot::{Commit, Owner};
use crate::snapshot_cache::Evict;
use crate::view::View;
use crate::{PageSource, Snapshot, lineage, lock};

pub(crate) struct Readers {
    state: Mutex<ReaderState>,
    /// `None` if nobody else can open the device.
    leases: Option<Arc<Leases>>,
}

pub(crate) struct ReaderState {
    device: Arc<dyn Device>,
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
    /// The newest commit of which a snapshot was given out during the lease, as other processes know it; or 0.
    ceiling: u64,
    has_lease: bool,
    was_used: bool,
    /// This pager holds the write lock.
    pub is_writing: bool,
}

impl Readers {
    /// Reads the header, and says what state it was in.
    pub fn open(device: Arc<dyn Device>, use_mmap: bool) -> Result<(Arc<Self>, HeadState)> {
        // The head is not known yet, so the pin covers every commit.
        let is_shared = device.locks().is_some();
        if let Some(locks) = device.locks() {
            locks.set_pin(Some(0))?;
        }

        let Head { record, marks, state } = find_head(&*device)?;
        let view = View::new(device.clone(), record.summary.page_limit, use_mmap);

        let readers = Arc::new_cyclic(|readers| {
            let owner = Owner { process: Process::current(), readers: is_shared.then(|| readers.clone()) };
            let state = ReaderState {
                device,
                use_mmap,
                is_writer_view_stale: false,
                head: Snapshot::new(record, view, owner),
                marks,
                older: Vec::new(),
                caches: Vec::new(),
                ceiling: 0,
                has_lease: false,
                was_used: false,
                is_writing: false,
            };
            Self { state: Mutex::new(state), leases: is_shared.then(Leases::of_this_process) }
        });
        if let Some(leases) = &readers.leases {
            readers.start_lease(&mut readers.lock(), leases)?;
        }
        Ok((readers, state))
    }

    #[inline]
    pub fn lock(&self) -> MutexGuard<'_, ReaderState> {
        lock(&self.state)
    }

    #[inline]
    pub fn snapshot(self: &Arc<Self>) -> Result<Snapshot> {
        let mut state = self.lock();
        if let Some(leases) = &self.leases {
            state.was_used = true;
            if state.has_lease {
                state.follow_header()?;
            } else {
                self.start_lease(&mut state, leases)?;
                state.wake()?;
            }

            let number = state.head.commit_number();
            if number > state.ceiling {
                state.set_ceiling(number)?;
            }
        }
        Ok(state.head.clone())
    }

    #[cold]
    fn start_lease(self: &Arc<Self>, state: &mut ReaderState, leases: &Arc<Leases>) -> Result<()> {
        state.pin_oldest()?;
        state.has_lease = true;
        leases.watch(Arc::downgrade(self));
        Ok(())
    }

    /// Ends the lease if nothing has been read since the last call, and otherwise moves the pin as far as it can go.
    /// Returns whether the lease goes on.
    pub fn review_lease(&self) -> bool {
        let mut state = self.lock();
        let was_used = std::mem::take(&mut state.was_used);
        let has_snapshots = state.has_snapshots();
        if !has_snapshots && !was_used {
            fence(Ordering::Acquire);
            state.has_lease = state.drop_locks().is_err();
            return state.has_lease;
        }

        if has_snapshots && !state.is_writing {
            // If the file has been overwritten, writers are waiting for these snapshots to be given up.
            let _ = state.wake();
        }
        // A pin that stays behind costs space, never safety.
        let _ = state.pin_oldest();
        true
    }
}

impl ReaderState {
    /// The header's marks as they are now.
    #[inline]
    pub fn read_marks(&self) -> std::io::Result<Marks> {
        let mapping = self.head.0.view.mapping().filter(|_| self.head.commit_number() > 0);
        Marks::read(&*self.device, mapping)
    }

    /// Whether a header with these marks is sure to have the same head.
    #[inline]
    pub fn is_current(&self, marks: &Marks) -> bool {
        let number = self.head.commit_number();
        number > 0 && marks.has_head_of(&self.marks, number) && self.head.check_not_lost().is_ok()
    }

    /// Brings the head up to date.
    #[inline]
    pub fn follow_header(&mut self) -> Result<()> {
        // A search would take this pager's own first commit for finished before its sync.
        let is_being_created = self.is_writing && self.head.commit_number() == 0;
        if is_being_created || self.is_current(&self.read_marks()?) { Ok(()) } else { self.refresh() }
    }

    /// As [`Self::follow_header`], after a pause in which the file may have been cut short or overwritten.
    #[cold]
    fn wake(&mut self) -> Result<()> {
        if self.is_writing {
            return self.follow_header();
        }
        let is_current = !self.head.record().is_version_1() && self.is_current(&Marks::read(&*self.device, None)?);
        if is_current { Ok(()) } else { self.refresh() }
    }

    #[cold]
    fn refresh(&mut self) -> Result<()> {
        let mut found = find_head(&*self.device);
        if found.as_ref().is_ok_and(|head| head.record.summary.number < self.head.commit_number()) {
            // An older file has been copied over this one, and the pin was too high to protect its head.
            self.device.locks().map_or(Ok(()), |locks| locks.set_pin(Some(0)))?;
            found = find_head(&*self.device);
        }
        self.adopt(found)
    }

    /// Takes the outcome of a search for the head. If the file has been overwritten, all open snapshots are lost.
    pub fn adopt(&mut self, found: Result<Head>) -> Result<()> {
        let Head { record, marks, .. } = match found {
            // A copy starts by emptying its target. A write to the empty database would end up in the middle of it.
            Ok(head) if head.record.summary.number == 0 && self.head.commit_number() > 0 => {
                self.lose_snapshots();
                let error = error!(Io, "another program has emptied the database file, or is overwriting it");
                return Err(error.with_hint("try again, or close the database and open it again"));
            }
            Ok(head) => head,
            Err(error) if matches!(error.kind(), ErrorKind::Corrupt | ErrorKind::NotADatabase) => {
                self.lose_snapshots();
                return Err(error.within("the database file has been overwritten or damaged since it was opened"));
            }
            Err(error) => return Err(error),
        };

        if record.id() != self.head.commit_id() || self.head.check_not_lost().is_err() {
            if !self.may_keep_snapshots(&record)? {
                self.lose_snapshots();
            }
            self.replace_with_new_view(record);
        }
        self.marks = marks;
        if self.has_lease { self.pin_oldest() } else { Ok(()) }
    }

    /// Whether the pages of all open snapshots still stand, now that `newer` is the file's head.
    fn may_keep_snapshots(&mut self, newer: &Record) -> Result<bool> {
        if newer.summary.number < self.ceiling {
            return Ok(false);
        }
        if !self.has_snapshots() {
            return Ok(true);
        }
        let oldest = self.oldest_here();
        lineage::descends(&*self.device, newer, self.head.record(), oldest)
    }

    /// Fails every open snapshot from now on.
    pub fn lose_snapshots(&mut self) {
        self.head.0.mark_lost();
        self.older.drain(..).filter_map(|(_, commit)| commit.upgrade()).for_each(|commit| commit.mark_lost());
        // Should this fail, the ceiling goes with the lease.
        let _ = self.set_ceiling(0);
    }

    /// Takes a head that this pager has just sealed. Gives the header's marks, unless they are not those of that head.
    pub fn publish(&mut self, head: Snapshot) -> Option<Marks> {
        if std::mem::take(&mut self.is_writer_view_stale) {
            self.replace_with_new_view(head.record().clone());
        } else {
            self.replace(head);
        }

        let is_ours =
            |marks: &Marks| marks.holds(self.head.record()) && marks.has_no_seal_after(self.head.commit_number());
        let marks = self.read_marks().ok().filter(is_ours);
        self.marks = marks.unwrap_or_default();
        marks
    }

    pub fn uses_mmap(&self) -> bool {
        self.use_mmap
    }

    pub fn set_mmap(&mut self, use_mmap: bool) {
        if std::mem::replace(&mut self.use_mmap, use_mmap) != use_mmap {
            self.is_writer_view_stale = self.is_writing;
            // A head that is lost must stay so, and gets its new view with the next look at the file.
            if self.head.check_not_lost().is_ok() {
                self.replace_with_new_view(self.head.record().clone());
            }
        }
    }

    fn replace_with_new_view(&mut self, record: Record) {
        let view = View::new(self.device.clone(), record.summary.page_limit, self.use_mmap);
        self.replace(Snapshot::new(record, view, self.head.0.owner.clone()));
    }

    fn replace(&mut self, head: Snapshot) {
        let old = std::mem::replace(&mut self.head, head);
        if Arc::ptr_eq(&old.0, &self.head.0) {
            return;
        }
        old.0.is_superseded.store(true, Ordering::Release);
        if Arc::strong_count(&old.0) > 1 && old.page_limit() > 0 && old.check_not_lost().is_ok() {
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
        // A snapshot that only a cache holds has ended too.
        for cache in self.caches.drain(..).filter_map(|cache| cache.upgrade()) {
            cache.evict();
        }
        self.older.retain(|(_, commit)| commit.strong_count() > 0);
        // What they read happens before whatever is now done to their pages.
        fence(Ordering::Acquire);
    }

    /// Whether anything but the pager itself holds a snapshot.
    fn has_snapshots(&mut self) -> bool {
        self.forget_ended_snapshots();
        !self.older.is_empty() || Arc::strong_count(&self.head.0) > 1
    }

    fn oldest_here(&mut self) -> u64 {
        self.forget_ended_snapshots();
        self.older.first().map_or(self.head.commit_number(), |(number, _)| *number)
    }

    fn pin_oldest(&mut self) -> Result<()> {
        let oldest = self.oldest_here();
        Ok(self.device.locks().map_or(Ok(()), |locks| locks.set_pin(Some(oldest)))?)
    }

    fn set_ceiling(&mut self, commit: u64) -> Result<()> {
        if let Some(locks) = self.device.locks() {
            locks.move_ceiling(self.ceiling, commit)?;
        }
        self.ceiling = commit;
        Ok(())
    }

    fn drop_locks(&mut self) -> Result<()> {
        self.set_ceiling(0)?;
        Ok(self.device.locks().map_or(Ok(()), |locks| locks.set_pin(None))?)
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
