//! The blocks of a sort's runs: batches whose last column holds the rows' keys.

use std::cmp::Ordering;

use bvdb_runtime::merge::RunFormat;
use bvdb_runtime::spill::{Block, SpillFile};
use bvdb_types::{BATCH_ROWS, Batch, Column, ColumnData, DataType, Result};

use crate::columns::empty_like;

/// The most runs that are merged at once. Each has one block in memory.
pub const FAN_IN: usize = 64;

#[derive(Clone)]
pub struct KeyedBatches {
    model: Batch,
    block_bytes: usize,
    /// The rows in a block of the widest run.
    block_rows: usize,
}

impl KeyedBatches {
    pub fn new(rows: &Batch, memory_limit_bytes: usize) -> Self {
        let mut model = empty_like(rows);
        model.columns.push(Column::new(DataType::Blob));
        let block_bytes = (memory_limit_bytes / 4 / FAN_IN).min(256 << 10);
        Self { model, block_bytes, block_rows: BATCH_ROWS }
    }

    /// How many rows of about that size make a block.
    pub fn rows_per_block(&mut self, row_bytes: usize) -> usize {
        let block_rows = (self.block_bytes / row_bytes.max(1)).clamp(1, BATCH_ROWS);
        self.block_rows = self.block_rows.min(block_rows);
        block_rows
    }

    /// How many rows the merge hands on at once.
    pub fn rows_per_batch(&self) -> usize {
        (self.block_rows * FAN_IN / 4).min(BATCH_ROWS)
    }
}

#[inline]
pub fn key(rows: &Batch, row: usize) -> &[u8] {
    match rows.columns.last() {
        Some(Column { data: ColumnData::Blob(keys), .. }) => keys.get(row),
        _ => &[],
    }
}

impl RunFormat for KeyedBatches {
    type Rows = Batch;

    fn empty(&self) -> Batch {
        self.model.clone()
    }

    fn len(rows: &Batch) -> usize {
        rows.rows
    }

    fn is_full(&self, rows: &Batch) -> bool {
        rows.rows >= self.block_rows
    }

    /// `to` may lack the column of keys.
    #[inline]
    fn push_row(from: &Batch, row: usize, to: &mut Batch) {
        to.extend_rows(from, row..row + 1);
    }

    #[inline]
    fn compare(&self, a: &Batch, a_row: usize, b: &Batch, b_row: usize) -> Ordering {
        key(a, a_row).cmp(key(b, b_row))
    }

    fn write(&self, rows: &Batch, file: &SpillFile) -> Result<Block> {
        file.write(rows)
    }

    fn read(&self, file: &SpillFile, block: Block, out: &mut Batch) -> Result<()> {
        file.read(block, out)
    }
}
