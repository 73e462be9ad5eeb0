//! Rows that wait to be written: in memory while they are few, then in a spill file.

use bvdb_runtime::Budget;
use bvdb_runtime::spill::{Block, SpillFile, empty_like};
use bvdb_types::{Batch, DataType, Result};

/// Halving a buffer keeps a few of these in memory at once.
const MAX_HELD_BYTES: usize = 16 << 20;

/// Its batches are as large as memory allows, since no row group spans two of them.
pub(super) struct RowBuffer {
    limit_bytes: usize,
    held: Batch,
    held_bytes: usize,
    file: Option<SpillFile>,
    spilled: Vec<Block>,
}

impl RowBuffer {
    pub fn new(types: impl IntoIterator<Item = DataType>, budget: &Budget) -> Self {
        let limit_bytes = budget.buffer_bytes().min(MAX_HELD_BYTES);
        Self { limit_bytes, held: Batch::new(types), held_bytes: 0, file: None, spilled: Vec::new() }
    }

    pub fn empty_like(&self) -> Self {
        Self { held: self.empty_batch(), held_bytes: 0, file: None, spilled: Vec::new(), ..*self }
    }

    pub fn empty_batch(&self) -> Batch {
        empty_like(&self.held)
    }

    pub fn is_spilled(&self) -> bool {
        self.file.is_some()
    }

    pub fn push(&mut self, batch: &Batch) -> Result<()> {
        self.held.append(batch);
        self.held_bytes += batch.size_bytes();
        if self.held_bytes > self.limit_bytes { self.spill() } else { Ok(()) }
    }

    /// Frees the memory of a buffer that is mostly on disk already.
    pub fn rest(&mut self) -> Result<()> {
        if self.is_spilled() { self.spill() } else { Ok(()) }
    }

    fn spill(&mut self) -> Result<()> {
        self.spilled.push(SpillFile::in_place(&mut self.file)?.write(&self.held)?);
        self.held = self.empty_batch();
        self.held_bytes = 0;
        Ok(())
    }

    /// Hands over the rows in the order in which they came. A buffer that is not spilled is one batch.
    pub fn drain(self, mut take: impl FnMut(Batch) -> Result<()>) -> Result<()> {
        if let Some(file) = &self.file {
            for block in &self.spilled {
                let mut batch = self.empty_batch();
                file.read(*block, &mut batch)?;
                take(batch)?;
            }
        }
        take(self.held)
    }
}
