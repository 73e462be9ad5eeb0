//! The executor's ways of setting rows aside, on top of [`bvdb_runtime::spill`].

mod keys;
mod partitions;

use bvdb_runtime::spill::SpillBuffer;
use bvdb_types::{Batch, DataType, Result};
pub use keys::{KeySpiller, SpilledKeys};
pub use partitions::{Partition, Partitioner};

use crate::Settings;

/// Rows kept outside any operator: in memory up to an eighth of the limit, and then in a temporary file.
pub struct Spool(SpillBuffer);

impl Spool {
    pub fn new(types: impl IntoIterator<Item = DataType>) -> Self {
        Self(SpillBuffer::new(types))
    }

    pub fn push(&mut self, batch: &Batch, settings: &Settings) -> Result<()> {
        self.0.push_within(batch, settings.memory_limit_bytes / 8)
    }

    /// Replaces `out` with the batch at `position`, counted from 0. False, with `out` empty, past the last.
    pub fn read(&self, position: usize, out: &mut Batch) -> Result<bool> {
        self.0.read(position, out)
    }

    pub fn rows(&self) -> u64 {
        self.0.len()
    }

    pub fn clear(&mut self) {
        self.0.clear();
    }
}
