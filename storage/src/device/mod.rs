//! All that bvdb asks of the operating system.
//!
//! A [`Device`] is a file, a buffer in memory or a simulated disk. One that can show its bytes in place offers a
//! [`Mapping`]; one that other processes can open offers [`Locks`].

pub(crate) mod file;
mod locks;
mod mapping;
pub(crate) mod memory;
pub(crate) mod simulator;
#[cfg_attr(unix, path = "unix.rs")]
#[cfg_attr(windows, path = "windows.rs")]
mod system;

use std::io;

pub(crate) use locks::{Lock, Locks};
pub(crate) use mapping::Mapping;
pub use system::sync_directory;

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
}
