//! Merging the sorted runs of a temporary file.

use std::ops::Range;

use bvdb_types::Result;

use crate::rows::Rows;
use crate::sort::{RowOrder, Sorted};
use crate::spool::ChunkFile;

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

    /// Moves out the next `at_least` rows, and those after them whose heads are below `limit`.
    #[inline]
    fn take_below(&mut self, limit: u64, at_least: usize, rows: &mut Rows, heads: &mut Vec<u64>) {
        let end =
            self.next + at_least + self.heads[self.next + at_least..].iter().take_while(|head| **head < limit).count();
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
    pub fn new(order: &'a dyn RowOrder, mut file: ChunkFile, places: Vec<Range<u64>>, like: &Rows) -> Result<Self> {
        let mut runs = Vec::new();
        for remaining in places {
            let mut run = Run { remaining, rows: like.empty_like(), heads: Vec::new(), next: 0 };
            if run.refill(order, &mut file)? {
                runs.push(run);
            }
        }
        Ok(Self { order, file, runs })
    }

    /// The next rows: at least one, and no more than the runs have in memory.
    pub fn next(&mut self) -> Result<Option<Sorted>> {
        // All that is still in the file lies at or above this head.
        let Some(fence) = self.runs.iter().filter_map(|run| run.heads.last().copied()).min() else { return Ok(None) };
        let (mut rows, mut heads) = (self.runs[0].rows.empty_like(), Vec::new());
        for run in &mut self.runs {
            run.take_below(fence, 0, &mut rows, &mut heads);
        }
        if !heads.is_empty() {
            // The stable sort finds the runs, and merges them.
            return Ok(Some(Sorted::by(self.order, rows, heads, |ranked| ranked.sort_by_key(|ranked| ranked.head))));
        }
        // Whole keys decide among equal heads: the runs become a heap, until one has used up its chunk.
        let runs = &mut self.runs;
        (0..runs.len()).rev().for_each(|at| sift_down(runs, at, self.order));
        loop {
            let rival = runs.iter().skip(1).take(2).map(|run| run.heads[run.next]).min().unwrap_or(u64::MAX);
            runs[0].take_below(rival, 1, &mut rows, &mut heads);
            if runs[0].next == runs[0].heads.len() {
                break;
            }
            sift_down(runs, 0, self.order);
        }
        if !runs[0].refill(self.order, &mut self.file)? {
            runs.swap_remove(0);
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
