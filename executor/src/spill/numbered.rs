//! Rows that are written once and fetched by their numbers.

use bvdb_types::{Batch, Column, DataType, Result};

use super::{Block, SpillFile};
use crate::columns::{copy_rows, empty_like};

/// Fetching one row from the file decodes this many.
const BLOCK_ROWS: usize = 32;

/// Rows numbered from 0: the first in a file, if they have been spilled, and the rest in memory.
pub struct NumberedRows {
    file: Option<SpillFile>,
    blocks: Vec<Block>,
    tail: Batch,
}

/// The block that a reader last fetched from, since neighbouring rows tend to be wanted together.
#[derive(Default)]
pub struct BlockCache(Option<(usize, Batch)>);

impl NumberedRows {
    pub fn new(types: impl IntoIterator<Item = DataType>) -> Self {
        Self { file: None, blocks: Vec::new(), tail: Batch::new(types) }
    }

    pub fn push<'c>(&mut self, columns: impl Iterator<Item = &'c Column>, rows: usize) {
        self.tail.columns.iter_mut().zip(columns).for_each(|(to, from)| to.extend_range(from, 0..rows));
        self.tail.rows += rows;
    }

    /// Moves the rows in memory to the file, except for those that do not fill a block.
    pub fn spill(&mut self) -> Result<()> {
        let file = SpillFile::in_place(&mut self.file)?;
        let spilled = self.tail.rows - self.tail.rows % BLOCK_ROWS;
        let mut piece = empty_like(&self.tail);
        for first in (0..spilled).step_by(BLOCK_ROWS) {
            copy_rows(&self.tail, first..first + BLOCK_ROWS, &mut piece);
            self.blocks.push(file.write(&piece)?);
        }

        copy_rows(&self.tail, spilled..self.tail.rows, &mut piece);
        self.tail = piece;
        Ok(())
    }

    /// Replaces `out` with the rows that have these numbers.
    #[inline]
    pub fn fetch(
        &self,
        numbers: impl ExactSizeIterator<Item = usize> + Clone,
        cache: &mut BlockCache,
        out: &mut Batch,
    ) -> Result<()> {
        out.clear();
        let Some(file) = &self.file else {
            out.extend_rows(&self.tail, numbers);
            return Ok(());
        };

        for number in numbers {
            let position = number / BLOCK_ROWS;
            let Some(block) = self.blocks.get(position) else {
                out.extend_rows(&self.tail, std::iter::once(number - self.blocks.len() * BLOCK_ROWS));
                continue;
            };
            let (cached, mut rows) = cache.0.take().unwrap_or_else(|| (usize::MAX, empty_like(&self.tail)));
            if cached != position {
                file.read(*block, &mut rows)?;
            }
            out.extend_rows(&rows, std::iter::once(number % BLOCK_ROWS));
            cache.0 = Some((position, rows));
        }
        Ok(())
    }
}
