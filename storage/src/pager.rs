//! An open file.

use std::fs::Metadata;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bvdb_types::{Error, Result, bail};

use crate::device::file::DiskFile;
use crate::device::memory::Memory;
use crate::device::{Device, Process};
use crate::extent::offset_of;
use crate::lease::REVIEW_INTERVAL;
use crate::readers::Readers;
use crate::recovery::HeadState;
use crate::writer::Writers;
use crate::{PageSource, SimulatedDisk, Snapshot, WriteTransaction};

/// Long enough for the lease of an idle process to run out.
const MAX_WAIT_FOR_READERS: Duration = REVIEW_INTERVAL.saturating_mul(10);

/// What may be done to a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    ReadOnly,
    ReadWrite,
    /// Read and write, and make the file if it is missing.
    Create,
}

/// An open file. Clones share it, across threads too.
#[derive(Clone)]
pub struct Pager(Arc<Shared>);

struct Shared {
    device: Arc<dyn Device>,
    process: Process,
    readers: Arc<Readers>,
    writers: Arc<Writers>,
    is_read_only: bool,
}

impl Pager {
    /// A file that is not ours is refused and left untouched. An empty one stays empty until the first write.
    pub fn open(path: &Path, access: Access, use_mmap: bool) -> Result<Self> {
        let open = || {
            let file = DiskFile::open(path, access)?;
            let is_read_only = file.is_read_only;
            Self::on(Arc::new(file), is_read_only, use_mmap)
        };
        open().map_err(|error: Error| error.within(format_args!("cannot open {}", path.display())))
    }

    pub fn memory() -> Result<Self> {
        Self::on(Arc::new(Memory::new()?), false, true)
    }

    pub fn simulated(disk: &SimulatedDisk) -> Result<Self> {
        Self::on(Arc::new(disk.clone()), false, false)
    }

    fn on(device: Arc<dyn Device>, is_read_only: bool, use_mmap: bool) -> Result<Self> {
        let (readers, state) = Readers::open(device.clone(), use_mmap)?;
        let writers = Writers::new(device.clone(), readers.clone())?;

        // A file of an earlier version stays as it is until the first write.
        let may_repair = !is_read_only && !readers.lock().head.record().is_version_1();
        if state == HeadState::Interrupted && may_repair {
            // Sealing the commit shows it to processes that were open before the crash. Reading needs none of that, and
            // if it fails or another writer is at work, the next write does it or reports why not.
            let _ = writers.acquire(Duration::ZERO);
        }
        Ok(Self(Arc::new(Shared { device, process: Process::current(), readers, writers, is_read_only })))
    }

    pub(crate) fn readers(&self) -> &Readers {
        &self.0.readers
    }

    /// Fails in a child of the process that opened the file. There the pager does nothing, not even when dropped.
    #[inline]
    pub fn check_process(&self) -> Result<()> {
        self.0.process.check()
    }

    /// `None` if the database is not a file.
    pub fn metadata(&self) -> Option<Metadata> {
        self.0.device.metadata()
    }

    pub fn is_read_only(&self) -> bool {
        self.0.is_read_only
    }

    /// The newest commit. Over a mapping, it makes no system call while nothing changes.
    #[inline]
    pub fn snapshot(&self) -> Result<Snapshot> {
        self.check_process()?;
        self.0.readers.snapshot()
    }

    /// Waits up to `busy_timeout` for the writer before.
    pub fn begin_write(&self, busy_timeout: Duration) -> Result<WriteTransaction> {
        if self.is_read_only() {
            bail!(ReadOnly, "the database is open read-only");
        }
        WriteTransaction::begin(self.0.writers.acquire(busy_timeout)?)
    }

    pub fn uses_mmap(&self) -> bool {
        self.0.process.is_current() && self.0.readers.lock().uses_mmap()
    }

    /// Applies to later snapshots and transactions.
    pub fn set_mmap(&self, use_mmap: bool) {
        if self.0.process.is_current() {
            self.0.readers.lock().set_mmap(use_mmap);
        }
    }

    /// Makes any commits of this pager's that skipped their syncs durable. It waits for no writer.
    pub fn flush(&self) -> Result<()> {
        self.0.writers.flush()
    }

    /// Waits a moment for all snapshots of commits before the newest to end, and says whether they did.
    pub fn outwait_readers(&self) -> Result<bool> {
        let newest = self.snapshot()?.commit_number();
        let start = Instant::now();
        while self.0.readers.lock().oldest_anywhere()? < newest {
            if start.elapsed() > MAX_WAIT_FOR_READERS {
                return Ok(false);
            }
            std::thread::sleep(REVIEW_INTERVAL / 4);
        }
        Ok(true)
    }

    /// Gives the free pages at the end of the file back to the system, as far as readers allow.
    ///
    /// The file is cut only to the page limit of a durable commit before which nobody reads. So neither recovery nor
    /// any mapping can come to need what is cut off.
    pub fn shrink(&self, busy_timeout: Duration) -> Result<()> {
        // The first commit moves the free-space log off the end, and the second finds its old pages free.
        for _ in 0..2 {
            self.flush()?;
            if !self.outwait_readers()? {
                return Ok(());
            }
            self.begin_write(busy_timeout)?.commit_restarting_log()?;
        }

        self.outwait_readers()?;
        let writer = self.0.writers.acquire(busy_timeout)?;
        let head = writer.head();
        let is_alone = writer.readers().lock().oldest_anywhere()? == head.commit_number();
        if is_alone && writer.state.unsynced_pages == 0 {
            writer.device().truncate(offset_of(head.page_limit()))?;
        }
        Ok(())
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        let _ = self.writers.flush();
    }
}
