//! Sorted runs in a file, and their merging.
//!
//! A run is a list of blocks, and the last column of a block holds the rows' keys.

use std::collections::VecDeque;
use std::sync::Arc;

use bvdb_types::{BATCH_ROWS, Batch, Column, ColumnData, DataType, Interrupt, Result};

use crate::columns::empty_like;
use crate::spill::{Block, SpillFile};

/// The most runs that are merged at once. Each has one block in memory.
const FAN_IN: usize = 64;

pub struct Runs {
    file: Arc<SpillFile>,
    runs: Vec<VecDeque<Block>>,
    model: Batch,
    block_bytes: usize,
    /// The rows in a block of the widest run.
    block_rows: usize,
}

impl Runs {
    pub fn new(rows: &Batch, memory_limit_bytes: usize) -> Result<Self> {
        let mut model = empty_like(rows);
        model.columns.push(Column::new(DataType::Blob));
        let block_bytes = (memory_limit_bytes / 4 / FAN_IN).min(256 << 10);
        Ok(Self { file: Arc::new(SpillFile::new()?), runs: Vec::new(), model, block_bytes, block_rows: BATCH_ROWS })
    }

    pub fn empty_block(&self) -> Batch {
        self.model.clone()
    }

    /// Starts a run of rows of about that size, and says how many make a block.
    pub fn begin(&mut self, row_bytes: usize) -> usize {
        self.runs.push(VecDeque::new());
        let block_rows = (self.block_bytes / row_bytes.max(1)).clamp(1, BATCH_ROWS);
        self.block_rows = self.block_rows.min(block_rows);
        block_rows
    }

    pub fn write(&mut self, block: &Batch) -> Result<()> {
        let place = self.file.write(block)?;
        self.runs.last_mut().into_iter().for_each(|run| run.push_back(place));
        Ok(())
    }

    /// Merges neighbouring runs into longer ones until one pass can take them all.
    pub fn merge(mut self, interrupt: &Interrupt) -> Result<Merge> {
        while self.runs.len() > FAN_IN {
            let source = std::mem::replace(&mut self.file, Arc::new(SpillFile::new()?));
            let mut block = self.empty_block();
            for group in std::mem::take(&mut self.runs).chunks(FAN_IN) {
                let mut merge = Merge::new(source.clone(), group, &self.model, self.block_rows)?;
                self.runs.push(VecDeque::new());
                while !merge.heap.is_empty() {
                    interrupt.check()?;
                    block.clear();
                    merge.next(self.block_rows, &mut block)?;
                    self.write(&block)?;
                }
            }
        }
        Merge::new(self.file, &self.runs, &self.model, (self.block_rows * FAN_IN / 4).min(BATCH_ROWS))
    }
}

struct Reading {
    rest: VecDeque<Block>,
    block: Batch,
    row: usize,
}

impl Reading {
    #[inline]
    fn key(&self) -> &[u8] {
        match self.block.columns.last() {
            Some(Column { data: ColumnData::Blob(keys), .. }) => keys.get(self.row),
            _ => &[],
        }
    }

    /// False at the end of the run.
    fn load(&mut self, file: &SpillFile) -> Result<bool> {
        self.row = 0;
        self.rest.pop_front().map_or(Ok(false), |block| file.read(block, &mut self.block).map(|()| true))
    }
}

pub struct Merge {
    file: Arc<SpillFile>,
    readings: Vec<Reading>,
    /// The runs that have rows left, as a binary heap with the least key first.
    heap: Vec<usize>,
    most_rows: usize,
}

impl Merge {
    fn new(file: Arc<SpillFile>, runs: &[VecDeque<Block>], model: &Batch, most_rows: usize) -> Result<Self> {
        let mut readings = Vec::new();
        for run in runs {
            let mut reading = Reading { rest: run.clone(), block: model.clone(), row: 0 };
            if reading.load(&file)? {
                readings.push(reading);
            }
        }
        let mut heap: Vec<usize> = (0..readings.len()).collect();
        heap.sort_by_key(|run| readings[*run].key());
        Ok(Self { file, readings, heap, most_rows })
    }

    /// Appends up to `wanted` rows to the empty `out`, which may lack the column of keys.
    pub fn next(&mut self, wanted: usize, out: &mut Batch) -> Result<()> {
        while out.rows < wanted.min(self.most_rows)
            && let Some(&least) = self.heap.first()
        {
            let reading = &mut self.readings[least];
            out.extend_rows(&reading.block, reading.row..reading.row + 1);
            reading.row += 1;
            if reading.row == reading.block.rows && !reading.load(&self.file)? {
                self.heap.swap_remove(0);
            }
            self.sift_down();
        }
        Ok(())
    }

    fn sift_down(&mut self) {
        // Of equal keys the earlier run goes first, which keeps the sort stable.
        let rank = |run: usize| (self.readings[run].key(), run);
        let mut parent = 0;
        while let Some(&left) = self.heap.get(parent * 2 + 1) {
            let is_right_less = self.heap.get(parent * 2 + 2).is_some_and(|right| rank(*right) < rank(left));
            let child = parent * 2 + 1 + usize::from(is_right_less);
            if rank(self.heap[parent]) < rank(self.heap[child]) {
                break;
            }
            self.heap.swap(parent, child);
            parent = child;
        }
    }
}
