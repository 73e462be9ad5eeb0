//! Rows that are written once and read in order.

use bvdb_types::{BATCH_ROWS, Batch, DataType, Result};

use super::{Block, SpillFile, copy_rows, empty_like};
use crate::Reservation;

/// The size at which the batch being filled is closed, however few its rows.
const TAIL_BYTES: usize = 1 << 20;

/// A list of batches: the first in memory, and the rest in a file.
pub struct SpillBuffer {
    in_memory: Vec<Batch>,
    in_memory_bytes: usize,
    in_file: Vec<Block>,
    file: Option<SpillFile>,
    /// Gathers small batches into a full one.
    tail: Batch,
    tail_bytes: usize,
    count: u64,
}

/// How far a reader of [`SpillBuffer`] has come.
#[derive(Clone, Copy, Default)]
pub struct ReadPosition {
    batch: usize,
    row: usize,
}

impl SpillBuffer {
    pub fn new(types: impl IntoIterator<Item = DataType>) -> Self {
        let tail = Batch::new(types);
        Self {
            in_memory: Vec::new(),
            in_memory_bytes: 0,
            in_file: Vec::new(),
            file: None,
            tail,
            tail_bytes: 0,
            count: 0,
        }
    }

    pub fn push(&mut self, batch: &Batch, reservation: &mut Reservation) -> Result<()> {
        self.push_with(batch, |bytes| reservation.should_spill(bytes))
    }

    /// As [`Self::push`], for a buffer that has so many bytes to itself.
    pub fn push_within(&mut self, batch: &Batch, limit_bytes: usize) -> Result<()> {
        self.push_with(batch, |bytes| bytes > limit_bytes)
    }

    fn push_with(&mut self, batch: &Batch, should_spill: impl FnOnce(usize) -> bool) -> Result<()> {
        self.tail.append(batch);
        self.tail_bytes += batch.size_bytes();
        self.count += batch.rows as u64;
        if self.tail.rows < BATCH_ROWS && self.tail_bytes < TAIL_BYTES {
            return Ok(());
        }
        let size_bytes = std::mem::take(&mut self.tail_bytes) + size_of::<Batch>();
        if self.file.is_some() || should_spill(self.in_memory_bytes + size_bytes) {
            self.in_file.push(SpillFile::in_place(&mut self.file)?.write(&self.tail)?);
            self.tail.clear();
        } else {
            let empty = empty_like(&self.tail);
            self.in_memory.push(std::mem::replace(&mut self.tail, empty));
            self.in_memory_bytes += size_bytes;
        }
        Ok(())
    }

    /// Replaces `out` with the batch at `position`. False, with `out` empty, past the last.
    pub fn read(&self, position: usize, out: &mut Batch) -> Result<bool> {
        if let Some(batch) = self.in_memory.get(position) {
            copy_rows(batch, 0..batch.rows, out);
            return Ok(true);
        }
        let position = position - self.in_memory.len();
        match (self.in_file.get(position), &self.file) {
            (Some(block), Some(file)) => file.read(*block, out)?,
            _ if position == self.in_file.len() => copy_rows(&self.tail, 0..self.tail.rows, out),
            _ => out.clear(),
        }
        Ok(out.rows > 0)
    }

    /// Replaces `out` with some of the rows from `place` on, and moves past them. More may be pushed between calls.
    pub fn read_on(&self, place: &mut ReadPosition, out: &mut Batch) -> Result<bool> {
        let full_batches = self.in_memory.len() + self.in_file.len();
        while place.batch < full_batches {
            self.read(place.batch, out)?;
            // These were read while the batch was still the tail.
            let skipped = std::mem::take(&mut place.row);
            place.batch += 1;
            if skipped > 0 {
                let whole = std::mem::replace(out, empty_like(&self.tail));
                copy_rows(&whole, skipped..whole.rows, out);
            }
            if out.rows > 0 {
                return Ok(true);
            }
        }

        copy_rows(&self.tail, place.row..self.tail.rows, out);
        place.row = self.tail.rows;
        Ok(out.rows > 0)
    }

    /// Moves the full batches that are in memory to the file, ahead of those that are there.
    pub fn spill(&mut self) -> Result<()> {
        let file = SpillFile::in_place(&mut self.file)?;
        let blocks = self.in_memory.iter().map(|batch| file.write(batch)).collect::<Result<Vec<_>>>()?;
        self.in_file.splice(..0, blocks);
        self.in_memory.clear();
        self.in_memory_bytes = 0;
        Ok(())
    }

    pub fn is_spilled(&self) -> bool {
        self.file.is_some()
    }

    pub fn empty_batch(&self) -> Batch {
        empty_like(&self.tail)
    }

    pub fn len(&self) -> u64 {
        self.count
    }

    pub fn is_empty(&self) -> bool {
        self.count == 0
    }

    pub fn clear(&mut self) {
        self.in_memory.clear();
        self.in_file.clear();
        self.tail.clear();
        (self.file, self.in_memory_bytes, self.tail_bytes, self.count) = (None, 0, 0, 0);
    }
}
