//! The file under bvdb: pages, commits, snapshots and locks.
#![allow(unused_variables, clippy::new_without_default)]

use std::sync::Arc;

use bvdb_types::Result;

pub const PAGE_SIZE: usize = 4096;
/// What an extent gives up for its checksum.
pub const EXTENT_OVERHEAD_BYTES: usize = 8;

/// A run of adjacent pages that is written, checksummed and freed as one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Extent(u64);

impl Extent {
    /// The page count less one in the high 24 bits, the first page in the low 40, so that single pages are small
    /// numbers. Never 0.
    pub fn to_bits(self) -> u64 {
        self.0
    }

    /// Any bits are safe: reading an extent that is not there is a corruption error.
    pub fn from_bits(bits: u64) -> Self {
        Self(bits)
    }

    pub fn first_page(self) -> u64 {
        self.0 & ((1 << 40) - 1)
    }

    pub fn pages(self) -> usize {
        (self.0 >> 40) as usize + 1
    }
}

/// The payload of an extent: `pages * PAGE_SIZE - EXTENT_OVERHEAD_BYTES` bytes, checksum verified.
#[derive(Clone)]
pub enum Payload<'a> {
    Borrowed(&'a [u8]),
    Shared(Arc<[u8]>),
}

impl std::ops::Deref for Payload<'_> {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        match self {
            Self::Borrowed(bytes) => bytes,
            Self::Shared(bytes) => bytes,
        }
    }
}

pub trait PageSource: Sync {
    fn read(&self, extent: Extent) -> Result<Payload<'_>>;
    /// The length of the file in pages, as this source sees it.
    fn page_limit(&self) -> u64;
    /// Hints to the processor that `extent` is about to be read. Never fails.
    fn prefetch(&self, extent: Extent);
}

/// An open file. Send + Sync + Clone.
#[derive(Clone)]
pub struct Pager;

impl Pager {
    pub fn memory() -> Result<Self> {
        unimplemented!()
    }
    /// The newest commit. No system call when nothing has changed.
    pub fn snapshot(&self) -> Result<Snapshot> {
        unimplemented!()
    }
    pub fn begin_write(&self, busy_timeout: std::time::Duration) -> Result<WriteTransaction> {
        unimplemented!()
    }
}

/// Owns its pin: 'static + Send + Sync + Clone.
#[derive(Clone)]
pub struct Snapshot;

impl Snapshot {
    /// The bytes given to `commit`; empty in a new file.
    pub fn root(&self) -> &[u8] {
        unimplemented!()
    }
    /// Differs between any two commits.
    pub fn commit_number(&self) -> u64 {
        unimplemented!()
    }
    /// Given every extent that the layers above hold: a message for each page not used exactly once or free.
    pub fn check_space(&self, used: &[Extent]) -> Result<Vec<String>> {
        unimplemented!()
    }
    pub fn pages_in_use(&self) -> u64 {
        unimplemented!()
    }
}

/// 'static + Send + Sync. Rolls back on drop.
pub struct WriteTransaction;
pub struct Savepoint;

impl WriteTransaction {
    pub fn root(&self) -> &[u8] {
        unimplemented!()
    }
    /// The commit that this transaction started from.
    pub fn commit_number(&self) -> u64 {
        unimplemented!()
    }
    /// A zeroed extent with at least that much payload.
    pub fn allocate(&mut self, payload_bytes: usize) -> Result<(Extent, &mut [u8])> {
        unimplemented!()
    }
    /// The same extent if it was allocated since the newest savepoint; else a copy, and the old one is freed.
    pub fn modify(&mut self, extent: Extent) -> Result<(Extent, &mut [u8])> {
        unimplemented!()
    }
    /// Whether `modify` would return the same extent.
    pub fn is_fresh(&self, extent: Extent) -> bool {
        unimplemented!()
    }
    pub fn free(&mut self, extent: Extent) -> Result<()> {
        unimplemented!()
    }
    /// Writes changed pages out while they exceed the budget. The only call besides `commit` that writes; if it
    /// fails the transaction is unchanged. A comparison when under budget.
    pub fn spill(&mut self, budget_bytes: usize) -> Result<()> {
        unimplemented!()
    }
    pub fn savepoint(&mut self) -> Savepoint {
        unimplemented!()
    }
    /// Undoes all since the savepoint, which stays; later savepoints end.
    pub fn rollback_to(&mut self, savepoint: &Savepoint) {
        unimplemented!()
    }
    /// Ends the savepoint and all later ones, keeping the changes.
    pub fn release(&mut self, savepoint: Savepoint) {
        unimplemented!()
    }
    /// `root` is any length, and costs no page of its own while small.
    pub fn commit(self, root: &[u8]) -> Result<()> {
        unimplemented!()
    }
    pub fn check_space(&self, used: &[Extent]) -> Result<Vec<String>> {
        unimplemented!()
    }
    pub fn pages_in_use(&self) -> u64 {
        unimplemented!()
    }
}

macro_rules! source {
    ($name:ident) => {
        impl PageSource for $name {
            fn read(&self, extent: Extent) -> Result<Payload<'_>> {
                unimplemented!()
            }
            fn page_limit(&self) -> u64 {
                unimplemented!()
            }
            fn prefetch(&self, extent: Extent) {}
        }
    };
}
source!(Snapshot);
source!(WriteTransaction);
