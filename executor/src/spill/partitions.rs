//! Dividing rows among files by the hash of their keys, so that each part can be worked on alone.

use std::sync::Arc;

use bvdb_runtime::spill::{Block, SpillFile};
use bvdb_types::{Batch, Result};

use crate::columns::{NO_ROW, empty_like};
use crate::eval::refer_to;
use crate::hash::{Codes, KeySet};

const PARTS: usize = 16;

/// What a part gathers before it writes.
const BLOCK_BYTES: usize = 16 << 10;

pub struct Partitioner {
    file: Arc<SpillFile>,
    parts: Vec<Part>,
    level: u32,
}

struct Part {
    tail: Batch,
    blocks: Vec<Block>,
    selection: Vec<u32>,
}

/// The rows of one part, to be read once.
pub struct Partition {
    file: Arc<SpillFile>,
    blocks: std::vec::IntoIter<Block>,
    /// How often these rows have been divided.
    pub level: u32,
}

impl Partitioner {
    /// For rows like `model` that have been divided `level` times before.
    pub fn new(model: &Batch, level: u32) -> Result<Self> {
        let parts = (0..PARTS).map(|_| Part { tail: empty_like(model), blocks: Vec::new(), selection: Vec::new() });
        Ok(Self { file: Arc::new(SpillFile::new()?), parts: parts.collect(), level })
    }

    /// Adds the given rows of `batch`, whose keys are `codes`.
    pub fn push(&mut self, batch: &Batch, codes: &Codes, rows: impl Iterator<Item = usize>) -> Result<()> {
        for row in rows {
            self.parts[codes.salted_hash(row, self.level) as usize % PARTS].selection.push(row as u32);
        }
        for part in &mut self.parts {
            part.tail.gather(batch, &part.selection);
            part.selection.clear();
            if part.tail.size_bytes() >= BLOCK_BYTES || part.tail.rows >= BLOCK_BYTES {
                part.flush(&self.file)?;
            }
        }
        Ok(())
    }

    /// Looks the rows up in `set` by their first `width` columns, and adds those that it lacks.
    pub fn push_missing(&mut self, batch: &Batch, width: usize, set: &mut KeySet) -> Result<()> {
        set.find(&refer_to(&batch.columns[..width]), batch.rows);
        self.push(batch, &set.codes, (0..batch.rows).filter(|row| set.ids[*row] == NO_ROW))
    }

    /// Equal keys are in the same place in the results of any two partitioners of one level.
    pub fn finish(self) -> Result<Vec<Partition>> {
        let Self { file, parts, level } = self;
        let finish = |mut part: Part| {
            part.flush(&file)?;
            Ok(Partition { file: file.clone(), blocks: part.blocks.into_iter(), level: level + 1 })
        };
        parts.into_iter().map(finish).collect()
    }
}

impl Part {
    fn flush(&mut self, file: &SpillFile) -> Result<()> {
        if self.tail.rows > 0 {
            self.blocks.push(file.write(&self.tail)?);
            self.tail.clear();
        }
        Ok(())
    }
}

impl Partition {
    pub fn next(&mut self, out: &mut Batch) -> Result<bool> {
        out.clear();
        self.blocks.next().map_or(Ok(false), |block| self.file.read(block, out).map(|()| true))
    }
}
