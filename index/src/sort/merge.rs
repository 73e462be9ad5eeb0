//! Sorted runs of a tree's rows, and their merging many rows at a time.

use std::cmp::Ordering;
use std::sync::Arc;

use bvdb_runtime::merge::{Merge, RunFormat, RunReader};
use bvdb_runtime::spill::{Block, SpillFile};
use bvdb_types::Result;

use super::chunk::{CHUNK_BYTES, ChunkFormat};
use super::{RowOrder, Sorted};
use crate::node::MAX_ROWS;
use crate::rows::Rows;

/// A merge hands on about this many chunks at once.
const CHUNKS_PER_STEP: usize = 8;

/// A block of a run. The heads are not stored, but computed again when it is read.
pub(super) struct HeadedRows {
    pub rows: Rows,
    heads: Vec<u64>,
}

#[derive(Clone)]
pub(super) struct OrderedChunks<'a> {
    order: &'a dyn RowOrder,
    format: Arc<ChunkFormat>,
    no_rows: Rows,
}

impl<'a> OrderedChunks<'a> {
    pub fn new(order: &'a dyn RowOrder, like: &Rows) -> Self {
        Self { order, format: Arc::new(ChunkFormat::new(like)), no_rows: like.empty_like() }
    }
}

impl RunFormat for OrderedChunks<'_> {
    type Rows = HeadedRows;

    fn empty(&self) -> HeadedRows {
        HeadedRows { rows: self.no_rows.empty_like(), heads: Vec::new() }
    }

    #[inline]
    fn len(chunk: &HeadedRows) -> usize {
        chunk.rows.len()
    }

    fn is_full(&self, chunk: &HeadedRows) -> bool {
        chunk.rows.len() == MAX_ROWS || chunk.rows.size_bytes() >= CHUNK_BYTES
    }

    #[inline]
    fn push_row(from: &HeadedRows, row: usize, to: &mut HeadedRows) {
        to.rows.extend_range(&from.rows, row..row + 1);
        to.heads.push(from.heads[row]);
    }

    #[inline]
    fn compare(&self, a: &HeadedRows, a_row: usize, b: &HeadedRows, b_row: usize) -> Ordering {
        a.heads[a_row].cmp(&b.heads[b_row]).then_with(|| self.order.compare(&a.rows, a_row, &b.rows, b_row))
    }

    fn write(&self, chunk: &HeadedRows, file: &SpillFile) -> Result<Block> {
        self.format.write(&chunk.rows, 0..chunk.rows.len(), file)
    }

    fn read(&self, file: &SpillFile, block: Block, out: &mut HeadedRows) -> Result<()> {
        out.rows.clear();
        out.heads.clear();
        self.format.read(file, block, &mut out.rows)?;
        self.order.heads(&out.rows, &mut out.heads);
        Ok(())
    }
}

/// The next rows of a merge: at least one, and at most a few chunks.
pub(super) fn next_rows(merge: &mut Merge<OrderedChunks<'_>>) -> Result<Option<Sorted>> {
    // No run gives more than its share, and all that is still in the file lies at or above the fence.
    let shares = merge.readers().len().div_ceil(CHUNKS_PER_STEP);
    let end_of_share = |run: &RunReader<HeadedRows>| {
        let heads = &run.rows.heads;
        heads[(run.row + heads.len().div_ceil(shares)).min(heads.len() - 1)]
    };
    let Some(fence) = merge.readers().map(end_of_share).min() else { return Ok(None) };

    let mut taken = merge.format().empty();
    merge.take_from_each(|run| {
        let below = run.rows.heads[run.row..].iter().take_while(|head| **head < fence).count();
        let range = run.row..run.row + below;
        taken.rows.extend_range(&run.rows.rows, range.clone());
        taken.heads.extend_from_slice(&run.rows.heads[range]);
        run.row += below;
    });
    if !taken.heads.is_empty() {
        // The stable sort finds the runs, and merges them.
        let order = merge.format().order;
        return Ok(Some(Sorted::by(order, taken.rows, taken.heads, |ranked| ranked.sort_by_key(|ranked| ranked.head))));
    }

    // Whole keys decide among equal heads, so the merge goes row by row until the fence is passed.
    merge.restore_order();
    while let Some(run) = merge.least()
        && run.rows.heads[run.row] == fence
        && taken.rows.size_bytes() < CHUNK_BYTES
    {
        OrderedChunks::push_row(&run.rows, run.row, &mut taken);
        merge.advance()?;
    }
    Ok(Some(Sorted::already(taken.rows, taken.heads)))
}
