//! A device in memory.
//!
//! It grows by moving to a larger buffer. Snapshots keep the old one, in which all their pages still stand.

use std::io;
use std::sync::Mutex;

use super::mapping::Buffer;
use super::{Device, Mapping};
use crate::lock;

const LEAST_CAPACITY_BYTES: usize = 1 << 20;

pub(crate) struct Memory(Mutex<Contents>);

struct Contents {
    buffer: Buffer,
    size_bytes: usize,
}

impl Memory {
    pub fn new() -> io::Result<Self> {
        Ok(Self(Mutex::new(Contents { buffer: Buffer::new(LEAST_CAPACITY_BYTES)?, size_bytes: 0 })))
    }
}

impl Contents {
    /// Moves to a buffer that has ample room for `wanted_bytes`. Room that is never written costs no memory.
    fn move_to_fit(&mut self, wanted_bytes: usize) -> io::Result<()> {
        let ample = wanted_bytes.saturating_mul(4).max(LEAST_CAPACITY_BYTES);
        let mut buffer = Buffer::new(ample).or_else(|_| Buffer::new(wanted_bytes + wanted_bytes / 8))?;
        buffer.write(0, self.buffer.mapping().bytes(0, self.size_bytes));
        self.buffer = buffer;
        Ok(())
    }
}

impl Device for Memory {
    fn size_bytes(&self) -> io::Result<u64> {
        Ok(lock(&self.0).size_bytes as u64)
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
        let contents = lock(&self.0);
        let start = offset.min(contents.size_bytes as u64) as usize;
        let count = buffer.len().min(contents.size_bytes - start);
        buffer[..count].copy_from_slice(contents.buffer.mapping().bytes(start, count));
        Ok(count)
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let end = usize::try_from(offset + bytes.len() as u64).map_err(|_| io::ErrorKind::OutOfMemory)?;
        let mut contents = lock(&self.0);
        if end > contents.buffer.mapping().len() {
            contents.move_to_fit(end)?;
        }
        contents.buffer.write(end - bytes.len(), bytes);
        contents.size_bytes = contents.size_bytes.max(end);
        Ok(())
    }

    fn truncate(&self, size_bytes: u64) -> io::Result<()> {
        let mut contents = lock(&self.0);
        let old_bytes = contents.size_bytes;
        let kept_bytes = size_bytes.min(old_bytes as u64) as usize;
        contents.size_bytes = kept_bytes;
        if kept_bytes < old_bytes / 2 {
            contents.move_to_fit(kept_bytes)?;
        }
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }

    fn sync_directory(&self) -> io::Result<()> {
        Ok(())
    }

    fn map(&self, _size_bytes: u64) -> Option<Mapping> {
        Some(lock(&self.0).buffer.mapping().clone())
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;
    use std::time::Duration;

    use crate::{Pager, Snapshot, SnapshotCache};

    struct Kept(Snapshot);

    impl AsRef<Snapshot> for Kept {
        fn as_ref(&self) -> &Snapshot {
            &self.0
        }
    }

    /// The writer copies bytes into the header, so a reader that loaded its words meanwhile would be in a data race.
    #[test]
    fn readers_never_look_at_the_header() -> bvdb_types::Result<()> {
        let pager = Pager::memory()?;
        let cache = SnapshotCache::default();
        let newest = || cache.get(&pager, || pager.snapshot().map(Kept));
        pager.begin_write(Duration::ZERO)?.commit(b"first")?;

        let transaction = pager.begin_write(Duration::ZERO)?;
        let first = newest()?;
        transaction.writer.device().write_at(16, &[0xFF; 16])?;
        assert!(Arc::ptr_eq(&first, &newest()?));
        transaction.commit(b"second")?;
        assert_eq!(newest()?.0.root(), b"second");
        Ok(())
    }
}
