//! Temporary files for rows that do not fit in memory.
//!
//! The files have no name, so the system removes them however the process ends.

mod buffer;
mod codec;
mod numbered;

use std::fs::File;
use std::io::{Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::sync::Mutex;

pub use buffer::{ReadPosition, SpillBuffer};
use bvdb_types::{Batch, Error, Result};
pub use numbered::{BlockCache, NumberedRows};

use crate::threads::lock;

/// Where the bytes of one write lie in a [`SpillFile`].
#[derive(Clone, Copy)]
pub struct Block {
    offset: u64,
    size_bytes: usize,
}

/// A file to which blocks are appended, and from which they are read in any order.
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
        self.write_with(|bytes| codec::encode(batch, bytes))
    }

    /// Appends the bytes that `encode` puts in an empty buffer.
    pub fn write_with(&self, encode: impl FnOnce(&mut Vec<u8>)) -> Result<Block> {
        let Inner { file, size_bytes, buffer } = &mut *lock(&self.0);
        buffer.clear();
        encode(buffer);

        let block = Block { offset: *size_bytes, size_bytes: buffer.len() };
        file.seek(SeekFrom::Start(block.offset)).and_then(|_| file.write_all(buffer)).map_err(failure)?;
        *size_bytes += buffer.len() as u64;
        Ok(block)
    }

    /// Replaces `out`, which has the columns of the batch that was written.
    pub fn read(&self, block: Block, out: &mut Batch) -> Result<()> {
        self.read_with(block, |bytes| {
            codec::decode(bytes, out).ok_or_else(|| failure(std::io::ErrorKind::InvalidData.into()))
        })
    }

    pub fn read_with(&self, block: Block, decode: impl FnOnce(&[u8]) -> Result<()>) -> Result<()> {
        let Inner { file, buffer, .. } = &mut *lock(&self.0);
        buffer.resize(block.size_bytes, 0);
        file.seek(SeekFrom::Start(block.offset)).and_then(|_| file.read_exact(buffer)).map_err(failure)?;
        decode(buffer)
    }
}

pub fn empty_like(batch: &Batch) -> Batch {
    Batch::new(batch.columns.iter().map(|column| column.data_type))
}

/// Replaces `to` with a range of the rows of `from`.
pub fn copy_rows(from: &Batch, rows: Range<usize>, to: &mut Batch) {
    to.clear();
    to.columns.iter_mut().zip(&from.columns).for_each(|(to, from)| to.extend_range(from, rows.clone()));
    to.rows = rows.len();
}
