//! Merging the sorted runs of a temporary file.

use std::ops::Range;

use bvdb_types::Result;

use super::spool::{CHUNK_BYTES, ChunkFile};
use super::{RowOrder, Sorted};
use crate::rows::Rows;

pub(crate) struct Merge<'a> {
    order: &'a dyn RowOrder,
    file: ChunkFile,
    runs: Vec<Run>,
}

/// The current chunk of a sorted run.
struct Run {
    remaining: Range<u64>,
    rows: Rows,
    heads: Vec<u64>,
    next: usize,
}

impl Run {
    /// False at the end of the run.
    fn refill(&mut self, order: &dyn RowOrder, file: &mut ChunkFile) -> Result<bool> {
        if self.remaining.is_empty() {
            return Ok(false);
        }
        self.rows.clear();
        self.heads.clear();
        self.next = 0;
        file.read_chunk(&mut self.remaining, &mut self.rows)?;
        order.heads(&self.rows, &mut self.heads);
        Ok(true)
    }

    #[inline]
    fn take(&mut self, count: usize, rows: &mut Rows, heads: &mut Vec<u64>) {
        let end = self.next + count;
        rows.extend_range(&self.rows, self.next..end);
        heads.extend_from_slice(&self.heads[self.next..end]);
        self.next = end;
    }

    #[inline]
    fn precedes(&self, other: &Self, order: &dyn RowOrder) -> bool {
        let by_head = self.heads[self.next].cmp(&other.heads[other.next]);
        by_head.then_with(|| order.compare(&self.rows, self.next, &other.rows, other.next)).is_lt()
    }
}

impl<'a> Merge<'a> {
    pub fn new(order: &'a dyn RowOrder, mut file: ChunkFile, run_ranges: Vec<Range<u64>>, like: &Rows) -> Result<Self> {
        let mut runs = Vec::new();
        for remaining in run_ranges {
            let mut run = Run { remaining, rows: like.empty_like(), heads: Vec::new(), next: 0 };
            if run.refill(order, &mut file)? {
                runs.push(run);
            }
        }
        Ok(Self { order, file, runs })
    }

    /// The next rows: at least one, and at most a few chunks.
    pub fn next(&mut self) -> Result<Option<Sorted>> {
        const CHUNKS: usize = 8;
        // No run gives more than its share, and all that is still in the file lies at or above the fence.
        let shares = self.runs.len().div_ceil(CHUNKS);
        let limit = |run: &Run| run.heads[(run.next + run.heads.len().div_ceil(shares)).min(run.heads.len() - 1)];
        let Some(fence) = self.runs.iter().map(limit).min() else { return Ok(None) };

        let mut rows = self.runs[0].rows.empty_like();
        let mut heads = Vec::new();
        for run in &mut self.runs {
            let below = run.heads[run.next..].iter().take_while(|head| **head < fence).count();
            run.take(below, &mut rows, &mut heads);
        }
        if !heads.is_empty() {
            // The stable sort finds the runs, and merges them.
            return Ok(Some(Sorted::by(self.order, rows, heads, |ranked| ranked.sort_by_key(|ranked| ranked.head))));
        }

        // Whole keys decide among equal heads: the runs become a heap, until the fence is passed.
        let runs = &mut self.runs;
        (0..runs.len()).rev().for_each(|at| sift_down(runs, at, self.order));
        while runs.first().is_some_and(|run| run.heads[run.next] == fence) && rows.size_bytes() < CHUNK_BYTES {
            runs[0].take(1, &mut rows, &mut heads);
            if runs[0].next == runs[0].heads.len() && !runs[0].refill(self.order, &mut self.file)? {
                runs.swap_remove(0);
            }
            sift_down(runs, 0, self.order);
        }
        Ok(Some(Sorted::already(rows, heads)))
    }
}

fn sift_down(runs: &mut [Run], mut at: usize, order: &dyn RowOrder) {
    while 2 * at + 1 < runs.len() {
        let left = 2 * at + 1;
        let least = left + usize::from(runs.get(left + 1).is_some_and(|right| right.precedes(&runs[left], order)));
        if !runs[least].precedes(&runs[at], order) {
            return;
        }
        runs.swap(at, least);
        at = least;
    }
}
