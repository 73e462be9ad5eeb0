//! How a search reaches nodes: the pages that it reads, and the references that lead from one node to the next.

use std::cell::Cell as Counter;

use bvdb_storage::{Extent, PageSource, Payload};
use bvdb_types::Result;

use super::{Level, damaged};

/// A source of pages that counts what is read from it.
pub struct Pages<'a> {
    source: &'a dyn PageSource,
    read: Counter<u64>,
}

impl<'a> Pages<'a> {
    #[inline]
    pub fn new(source: &'a dyn PageSource) -> Self {
        Self { source, read: Counter::new(0) }
    }

    #[inline]
    pub(crate) fn read(&self, extent: Extent) -> Result<Payload<'a>> {
        self.read.set(self.read.get() + extent.pages() as u64);
        self.source.read(extent)
    }

    /// The same source with a count of its own, for coming back to a page that has been counted.
    #[inline]
    pub(crate) fn uncounted(&self) -> Self {
        Self::new(self.source)
    }

    #[inline]
    pub(crate) fn prefetch(&self, extent: Extent) {
        self.source.prefetch(extent);
    }

    /// Fails if one search has opened more nodes than the file has pages, as it can when damage makes nodes share
    /// a child.
    #[inline]
    pub(crate) fn check_progress(&self, nodes_opened: u64, at: Extent) -> Result<()> {
        // Asking for the limit is a dynamic call, which a short search is spared.
        if nodes_opened.is_multiple_of(256) && nodes_opened > self.source.page_limit() {
            return Err(damaged(at, "is part of a tree that is larger than the file"));
        }
        Ok(())
    }

    #[inline]
    pub fn pages_read(&self) -> u64 {
        self.read.get()
    }
}

/// Where a tree is, and how many rows it has. An empty tree has no pages.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Root {
    pub extent: Option<Extent>,
    pub rows: u64,
}

impl Root {
    #[inline]
    pub(crate) fn as_child(self, all_match: bool) -> Option<Child> {
        self.extent.map(|extent| Child::new(extent, None, self.rows, all_match))
    }
}

/// A node that a search has yet to open.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Child {
    pub extent: Extent,
    /// Unknown for the root.
    pub level: Option<Level>,
    pub rows: u64,
    /// Every row below satisfies the filter.
    pub all_match: bool,
    /// Another parent may lead to it too.
    pub is_shared: bool,
    /// For a method that must remember something of the way down: where in its query that is.
    pub context: u32,
}

impl Child {
    #[inline(always)]
    pub fn new(extent: Extent, level: Option<Level>, rows: u64, all_match: bool) -> Self {
        Self { extent, level, rows, all_match, is_shared: false, context: 0 }
    }

    /// False for a root, whatever it turns out to be.
    #[inline]
    pub fn is_known_leaf(&self) -> bool {
        self.level == Some(Level::LEAF)
    }
}
