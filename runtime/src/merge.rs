//! The second half of an external sort: sorted runs in a spill file, and their merging.
//!
//! A run is a list of blocks. A merge holds one block of each run in memory, so more runs than its fan-in are first
//! merged into fewer, longer ones. What a block is, and how its rows compare, is up to a [`RunFormat`].

use std::cmp::Ordering;
use std::sync::Arc;

use bvdb_types::{Interrupt, Result};

use crate::spill::{Block, SpillFile};

/// The rows that are sorted: how a block of them is held, stored and ordered.
pub trait RunFormat: Clone {
    type Rows;

    fn empty(&self) -> Self::Rows;
    fn len(rows: &Self::Rows) -> usize;
    /// Whether the rows are enough for a block.
    fn is_full(&self, rows: &Self::Rows) -> bool;
    fn push_row(from: &Self::Rows, row: usize, to: &mut Self::Rows);
    fn compare(&self, a: &Self::Rows, a_row: usize, b: &Self::Rows, b_row: usize) -> Ordering;

    fn write(&self, rows: &Self::Rows, file: &SpillFile) -> Result<Block>;
    /// Replaces `out`.
    fn read(&self, file: &SpillFile, block: Block, out: &mut Self::Rows) -> Result<()>;
}

/// Sorted runs that are being written.
pub struct Runs<F> {
    pub format: F,
    file: Arc<SpillFile>,
    runs: Vec<Vec<Block>>,
}

impl<F: RunFormat> Runs<F> {
    pub fn new(format: F) -> Result<Self> {
        Ok(Self { format, file: Arc::new(SpillFile::new()?), runs: Vec::new() })
    }

    pub fn begin_run(&mut self) {
        self.runs.push(Vec::new());
    }

    /// Adds a block, which must not be empty, to the run that was begun last.
    pub fn write(&mut self, rows: &F::Rows) -> Result<()> {
        debug_assert!(F::len(rows) > 0 && !self.runs.is_empty());
        let block = self.format.write(rows, &self.file)?;
        if let Some(run) = self.runs.last_mut() {
            run.push(block);
        }
        Ok(())
    }

    /// Merges neighbouring runs into longer ones until there are at most `fan_in`, and starts the merge of those.
    pub fn merge(mut self, fan_in: usize, interrupt: &Interrupt) -> Result<Merge<F>> {
        debug_assert!(fan_in > 1);
        while self.runs.len() > fan_in {
            let source = std::mem::replace(&mut self.file, Arc::new(SpillFile::new()?));
            for group in std::mem::take(&mut self.runs).chunks(fan_in) {
                let merge = Merge::new(self.format.clone(), Arc::clone(&source), group.to_vec())?;
                self.write_run(merge, interrupt)?;
            }
        }
        Merge::new(self.format, self.file, self.runs)
    }

    fn write_run(&mut self, mut merge: Merge<F>, interrupt: &Interrupt) -> Result<()> {
        self.begin_run();
        let mut rows = self.format.empty();
        while let Some(least) = merge.least() {
            F::push_row(&least.rows, least.row, &mut rows);
            merge.advance()?;

            if self.format.is_full(&rows) || merge.least().is_none() {
                interrupt.check()?;
                self.write(&rows)?;
                rows = self.format.empty();
            }
        }
        Ok(())
    }
}

/// How far the merge has come in one run.
pub struct RunReader<Rows> {
    /// The block that is in memory.
    pub rows: Rows,
    /// The first of its rows that has not been taken. There always is one.
    pub row: usize,
    later_blocks: std::vec::IntoIter<Block>,
}

/// Gives the rows of several runs in order. Of equal rows the earlier run's come first, so a sort stays stable.
pub struct Merge<F: RunFormat> {
    format: F,
    file: Arc<SpillFile>,
    readers: Vec<RunReader<F::Rows>>,
    /// The readers that have rows left, as a binary heap with the least row first.
    heap: Vec<usize>,
}

impl<F: RunFormat> Merge<F> {
    fn new(format: F, file: Arc<SpillFile>, runs: Vec<Vec<Block>>) -> Result<Self> {
        let mut readers = Vec::new();
        for run in runs {
            let mut later_blocks = run.into_iter();
            let Some(first) = later_blocks.next() else { continue };
            let mut rows = format.empty();
            format.read(&file, first, &mut rows)?;
            readers.push(RunReader { rows, row: 0, later_blocks });
        }

        let mut merge = Self { format, file, heap: (0..readers.len()).collect(), readers };
        merge.restore_order();
        Ok(merge)
    }

    pub fn format(&self) -> &F {
        &self.format
    }

    /// The reader that is at the least row. `None` at the end.
    #[inline]
    pub fn least(&self) -> Option<&RunReader<F::Rows>> {
        self.heap.first().map(|reader| &self.readers[*reader])
    }

    /// Moves past the least row.
    #[inline]
    pub fn advance(&mut self) -> Result<()> {
        let Some(&least) = self.heap.first() else { return Ok(()) };
        let reader = &mut self.readers[least];
        reader.row += 1;

        if reader.row == F::len(&reader.rows) {
            reader.row = 0;
            match reader.later_blocks.next() {
                Some(block) => self.format.read(&self.file, block, &mut reader.rows)?,
                None => _ = self.heap.swap_remove(0),
            }
        }
        self.sift_down(0);
        Ok(())
    }

    /// The readers that have rows left, in no order.
    pub fn readers(&self) -> impl ExactSizeIterator<Item = &RunReader<F::Rows>> {
        self.heap.iter().map(|reader| &self.readers[*reader])
    }

    /// Lets `take` move each reader on by many rows at once, though not past the last of its block. Call
    /// [`Self::restore_order`] before going on row by row.
    pub fn take_from_each(&mut self, mut take: impl FnMut(&mut RunReader<F::Rows>)) {
        for reader in &self.heap {
            let reader = &mut self.readers[*reader];
            take(reader);
            debug_assert!(reader.row < F::len(&reader.rows));
        }
    }

    pub fn restore_order(&mut self) {
        for parent in (0..self.heap.len() / 2).rev() {
            self.sift_down(parent);
        }
    }

    #[inline]
    fn sift_down(&mut self, mut parent: usize) {
        while let Some(&left) = self.heap.get(2 * parent + 1) {
            let is_right_less = self.heap.get(2 * parent + 2).is_some_and(|right| self.precedes(*right, left));
            let child = 2 * parent + 1 + usize::from(is_right_less);
            if self.precedes(self.heap[parent], self.heap[child]) {
                return;
            }
            self.heap.swap(parent, child);
            parent = child;
        }
    }

    #[inline]
    fn precedes(&self, a: usize, b: usize) -> bool {
        let first = &self.readers[a];
        let second = &self.readers[b];
        self.format.compare(&first.rows, first.row, &second.rows, second.row).then(a.cmp(&b)).is_lt()
    }
}
