//! Temporary files for rows that do not fit in memory.
//!
//! The files have no name, so the system removes them however the process ends.

mod codec;
mod numbered;
mod partitions;
mod spool;

use std::fs::File;
use std::io::{Read, Seek, SeekFrom, Write};
use std::sync::Mutex;

use bvdb_types::{Batch, Error, Result};
pub use numbered::{BlockCache, NumberedRows};
pub use partitions::{Partition, Partitioner};
pub use spool::{Place, Rows, Spool};

use crate::threads::lock;

/// Where one batch lies in a [`SpillFile`].
#[derive(Clone, Copy)]
pub struct Block {
    offset: u64,
    size_bytes: usize,
}

/// A file to which batches are appended, and from which they are read in any order.
pub struct SpillFile(Mutex<Inner>);

struct Inner {
    file: File,
    size_bytes: u64,
    buffer: Vec<u8>,
}

fn failure(error: std::io::Error) -> Error {
    Error::from(error).within(format_args!("cannot use a temporary file in {}", std::env::temp_dir().display()))
}

/// A folder for a file that must have a name. It is removed on drop.
pub fn folder() -> Result<tempfile::TempDir> {
    tempfile::tempdir().map_err(failure)
}

impl SpillFile {
    pub fn new() -> Result<Self> {
        let file = tempfile::tempfile().map_err(failure)?;
        Ok(Self(Mutex::new(Inner { file, size_bytes: 0, buffer: Vec::new() })))
    }

    /// The file in `place`, which is created on first use.
    pub fn in_place(place: &mut Option<Self>) -> Result<&Self> {
        match place {
            Some(file) => Ok(file),
            None => Ok(place.insert(Self::new()?)),
        }
    }

    pub fn write(&self, batch: &Batch) -> Result<Block> {
        let Inner { file, size_bytes, buffer } = &mut *lock(&self.0);
        buffer.clear();
        codec::encode(batch, buffer);
        let block = Block { offset: *size_bytes, size_bytes: buffer.len() };
        file.seek(SeekFrom::Start(block.offset)).and_then(|_| file.write_all(buffer)).map_err(failure)?;
        *size_bytes += buffer.len() as u64;
        Ok(block)
    }

    /// Replaces `out`, which has the columns of the batch that was written.
    pub fn read(&self, block: Block, out: &mut Batch) -> Result<()> {
        let Inner { file, buffer, .. } = &mut *lock(&self.0);
        buffer.resize(block.size_bytes, 0);
        file.seek(SeekFrom::Start(block.offset)).and_then(|_| file.read_exact(buffer)).map_err(failure)?;
        codec::decode(buffer, out).ok_or_else(|| failure(std::io::ErrorKind::InvalidData.into()))
    }
}
