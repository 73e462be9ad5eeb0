//! All that bvdb asks of the operating system.
//!
//! A [`Device`] is a file, a buffer in memory or a simulated disk. One that can show its bytes in place offers a
//! [`Mapping`]; one that other processes can open offers [`Locks`].

mod access;
pub(crate) mod file;
#[cfg(unix)]
mod handlers;
mod locks;
mod mapping;
pub(crate) mod memory;
mod process;
pub(crate) mod simulator;
#[cfg_attr(unix, path = "unix.rs")]
#[cfg_attr(windows, path = "windows.rs")]
mod system;

use std::fs::Metadata;
use std::io;

pub use access::{create_like, inherit_access};
pub(crate) use locks::{Lock, Locks};
pub(crate) use mapping::Mapping;
pub use process::is_open_database;
pub(crate) use process::{Process, without_forks};
pub use system::{sync_directory, sync_file};

/// Tells an open file from every other on the machine.
#[derive(Clone, Copy, PartialEq)]
struct FileId {
    volume: u64,
    number: u64,
}

pub(crate) trait Device: Send + Sync {
    fn size_bytes(&self) -> io::Result<u64>;

    /// Fills as much of `buffer` as the device has bytes for, and says how much that is.
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<usize>;

    /// Grows the device if need be.
    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()>;

    fn truncate(&self, size_bytes: u64) -> io::Result<()>;

    /// Returns once all earlier writes would survive a power cut.
    fn sync(&self) -> io::Result<()>;

    /// Lets the disk begin on earlier writes, so that the next sync has less to wait for. It promises nothing.
    fn start_saving(&self) {}

    /// Makes the device's name survive a power cut.
    fn sync_directory(&self) -> io::Result<()>;

    /// A mapping of at least `size_bytes`. It shows every write made so far, but maybe not those to come.
    fn map(&self, _size_bytes: u64) -> Option<Mapping> {
        None
    }

    fn locks(&self) -> Option<Locks<'_>> {
        None
    }

    /// Fails if the name by which the device was opened no longer leads to it.
    fn check_name(&self) -> bvdb_types::Result<()> {
        Ok(())
    }

    /// A number that no copy of the device has.
    fn home(&self) -> u64 {
        0
    }

    fn metadata(&self) -> Option<Metadata> {
        None
    }

    /// Differs from one opening to the next, in a forked child too.
    fn random_seed(&self) -> io::Result<u64> {
        getrandom::u64().map_err(|cause| io::Error::other(format!("the system gives no random numbers: {cause}")))
    }
}
