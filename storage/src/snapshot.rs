//! The file as one commit left it.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};

use bvdb_types::Result;

use crate::device::Process;
use crate::header::Marks;
use crate::lineage::CommitId;
use crate::readers::Readers;
use crate::record::Record;
use crate::space::FreeSpace;
use crate::view::View;
use crate::{Extent, PageSource, Payload};

/// While a snapshot or any clone of it lives, no writer in any process reuses its pages.
#[derive(Clone)]
pub struct Snapshot(pub(crate) Arc<Commit>);

pub(crate) struct Commit {
    pub record: Record,
    pub view: Arc<View>,
    pub owner: Owner,
    /// The pager has moved on to another head.
    pub is_superseded: AtomicBool,
    /// The file has been overwritten, so the commit's pages may hold anything.
    pub is_lost: AtomicBool,
}

/// The pager that a snapshot came from.
#[derive(Clone)]
pub(crate) struct Owner {
    pub process: Process,
    /// `None` if nobody else can open the device.
    pub readers: Option<Weak<Readers>>,
}

impl Commit {
    pub fn mark_lost(&self) {
        self.is_lost.store(true, Ordering::SeqCst);
        self.is_superseded.store(true, Ordering::Release);
    }
}

impl Snapshot {
    pub(crate) fn new(record: Record, view: Arc<View>, owner: Owner) -> Self {
        Self(Arc::new(Commit { record, view, owner, is_superseded: false.into(), is_lost: false.into() }))
    }

    /// The bytes given to `commit`; empty in a new file.
    #[inline]
    pub fn root(&self) -> &[u8] {
        &self.0.record.body.root
    }

    #[inline]
    pub fn commit_id(&self) -> CommitId {
        self.0.record.id()
    }

    /// Makes its pages be read and verified again.
    pub fn forget_verified(&self) {
        self.0.view.forget();
    }

    /// Counts the file's commits from 1.
    #[inline]
    pub fn commit_number(&self) -> u64 {
        self.0.record.summary.number
    }

    /// Given every extent that the layers above hold: a message for each page not used exactly once or free.
    pub fn check_space(&self, used: &[Extent]) -> Result<Vec<String>> {
        let space = FreeSpace::load(self)?;
        let body = self.0.record.summary.overflow.map(|written| written.extent);
        let mut faults = space.audit(used.iter().copied().chain(body));
        if self.commit_number() > 0 && space.pages_in_use() != self.pages_in_use() {
            let (counted, recorded) = (space.pages_in_use(), self.pages_in_use());
            faults.push(format!("{counted} pages are in use, but the commit record says {recorded}"));
        }
        Ok(faults)
    }

    /// The pages that are not free, the header's included.
    #[inline]
    pub fn pages_in_use(&self) -> u64 {
        self.0.record.summary.pages_in_use
    }

    /// Whether this is the file's newest sealed commit, if that can be told without a lock or a system call.
    #[inline]
    pub(crate) fn is_surely_newest(&self) -> bool {
        if self.0.is_superseded.load(Ordering::Acquire) {
            return false;
        }
        // The pager knows of every commit to a device of its own, whose header is not written atomically.
        if self.0.owner.readers.is_none() {
            return true;
        }

        let number = self.commit_number();
        let is_unchanged = |mapping| {
            let marks = Marks::from_mapping(mapping);
            marks.has_no_seal_after(number) && marks.holds(self.record())
        };
        number > 0 && self.0.view.mapping().is_some_and(is_unchanged)
    }

    #[inline]
    pub(crate) fn record(&self) -> &Record {
        &self.0.record
    }
}

impl PageSource for Snapshot {
    #[inline]
    fn read(&self, extent: Extent) -> Result<Payload<'_>> {
        self.0.view.read(extent, self.page_limit(), self.commit_number())
    }

    #[inline]
    fn page_limit(&self) -> u64 {
        self.0.record.summary.page_limit
    }

    #[inline]
    fn prefetch(&self, extent: Extent) {
        self.0.view.prefetch(extent);
    }
}
