//! The file as one commit left it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use bvdb_types::Result;

use crate::header::Marks;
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
    /// The pager has moved on to another head.
    pub is_superseded: AtomicBool,
}

impl Snapshot {
    pub(crate) fn new(record: Record, view: Arc<View>) -> Self {
        Self(Arc::new(Commit { record, view, is_superseded: AtomicBool::new(false) }))
    }

    /// The bytes given to `commit`; empty in a new file.
    #[inline]
    pub fn root(&self) -> &[u8] {
        &self.0.record.body.root
    }

    /// Differs between any two commits.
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

    /// Whether no later commit has been sealed, if that can be told without a lock or a system call.
    #[inline]
    pub(crate) fn is_surely_newest(&self) -> bool {
        let number = self.commit_number();
        let is_unchanged = |mapping| Marks::from_mapping(mapping).has_no_seal_after(number);
        number > 0 && !self.0.is_superseded.load(Ordering::Acquire) && self.0.view.mapping().is_some_and(is_unchanged)
    }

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
