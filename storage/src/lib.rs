//! The file under bvdb: pages, commits, snapshots and locks.
//!
//! A file is three header pages and then [`Extent`]s, runs of pages that each end in a checksum. Nothing that a commit
//! can reach is ever overwritten. A [`WriteTransaction`] copies what it changes to free pages, and commits by writing
//! one small record that holds the new root. A [`Snapshot`] is just an older record, so readers wait for nobody; all
//! that they ask of the writer is to leave their pages alone for now.
//!
//! | To learn about | read |
//! |---|---|
//! | the bytes of the header | `header`, `record` |
//! | why a commit survives a crash | `commit`, `recovery` |
//! | when a page may be used again | `readers`, `space` |
//! | how a page is read | `view`, `verified` |
//! | how a file that was copied over this one is noticed | `lineage`, `confirm` |
//! | the operating system | `device` |

mod bytes;
mod cache;
mod commit;
mod confirm;
mod device;
mod extent;
mod header;
mod lease;
mod lineage;
mod pager;
mod readers;
mod record;
mod recovery;
mod snapshot;
mod snapshot_cache;
mod space;
mod transaction;
mod turnstile;
mod uncommitted;
mod verified;
mod view;
mod writer;

use std::sync::{Mutex, MutexGuard, PoisonError};

pub use device::simulator::{Fault, SimulatedDisk};
pub use device::{create_like, inherit_access, is_open_database, sync_directory, sync_file};
pub use extent::{EXTENT_OVERHEAD_BYTES, Extent, PAGE_SIZE};
pub use lineage::CommitId;
pub use pager::{Access, Pager};
pub use snapshot::Snapshot;
pub use snapshot_cache::SnapshotCache;
pub use transaction::{Savepoint, WriteTransaction};
pub use view::{PageSource, Payload};

/// Locks a mutex whose holder may have panicked. No code of the caller's runs under these locks, so their data is
/// whole.
#[inline]
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
