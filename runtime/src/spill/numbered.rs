//! Rows that are written once and fetched by their numbers.

use bvdb_types::{Batch, Column, DataType, Result};

use super::{Block, SpillFile, copy_rows, empty_like};

/// Rows numbered from 0: the first in a file, if they have been spilled, and the rest in memory.
pub struct NumberedRows {
    file: Option<SpillFile>,
    blocks: Vec<Block>,
    tail: Batch,
}

/// The blocks that a reader last fetched from, by position, since neighbouring rows tend to be wanted together.
#[derive(Default)]
pub struct BlockCache(Vec<(Option<usize>, Batch)>);

impl NumberedRows {
    /// Fetching one row from the file decodes this many.
    pub const BLOCK_ROWS: usize = 32;

    pub fn new(types: impl IntoIterator<Item = DataType>) -> Self {
        Self { file: None, blocks: Vec::new(), tail: Batch::new(types) }
    }

    pub fn len(&self) -> usize {
        self.blocks.len() * Self::BLOCK_ROWS + self.tail.rows
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn push<'c>(&mut self, columns: impl Iterator<Item = &'c Column>, rows: usize) {
        self.tail.columns.iter_mut().zip(columns).for_each(|(to, from)| to.extend_range(from, 0..rows));
        self.tail.rows += rows;
    }

    /// Moves the rows in memory to the file, except for those that do not fill a block.
    pub fn spill(&mut self) -> Result<()> {
        let file = SpillFile::in_place(&mut self.file)?;
        let spilled = self.tail.rows - self.tail.rows % Self::BLOCK_ROWS;
        let mut piece = empty_like(&self.tail);
        for first in (0..spilled).step_by(Self::BLOCK_ROWS) {
            copy_rows(&self.tail, first..first + Self::BLOCK_ROWS, &mut piece);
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
        if self.file.is_none() {
            out.extend_rows(&self.tail, numbers);
            return Ok(());
        }
        for number in numbers {
            let (rows, row) = self.locate(number, cache)?;
            out.extend_rows(rows, row..row + 1);
        }
        Ok(())
    }

    /// A batch that holds the row with this number, and its place there.
    #[inline]
    pub fn locate<'a>(&'a self, number: usize, cache: &'a mut BlockCache) -> Result<(&'a Batch, usize)> {
        let position = number / Self::BLOCK_ROWS;
        let (Some(block), Some(file)) = (self.blocks.get(position), &self.file) else {
            return Ok((&self.tail, number - self.blocks.len() * Self::BLOCK_ROWS));
        };

        // A prime number of slots keeps blocks at even distances apart. Large blocks share a few of them.
        let slot = position % if block.size_bytes > 4 << 10 { 3 } else { 61 };
        if cache.0.len() <= slot {
            cache.0.resize_with(slot + 1, || (None, empty_like(&self.tail)));
        }
        let (held, rows) = &mut cache.0[slot];
        if *held != Some(position) {
            *held = None;
            file.read(*block, rows)?;
            *held = Some(position);
        }
        Ok((rows, number % Self::BLOCK_ROWS))
    }
}
