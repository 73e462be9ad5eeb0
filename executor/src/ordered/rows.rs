//! The rows of a plan in the order of a key, sorted once per execution and then searched many times.
//!
//! The planner chose to sort them, so their size must not make the query fail. Rows that do not fit go through an
//! external sort to a file, and only a tree over a sample of their keys stays in memory.

use std::ops::Range;
use std::sync::Arc;

use bvdb_planner::plan::{Comparison, KeyRange, Plan};
use bvdb_runtime::spill::{BlockCache, NumberedRows};
use bvdb_runtime::{Memory, Reservation};
use bvdb_types::{BATCH_ROWS, Batch, Column, DataType, Result, bail};

use super::csb::CsbTree;
use super::{KeyTree, RangeSearch, has_exact_words, word_of};
use crate::build::Builder;
use crate::columns::{Heap, NO_ROW, copy_column, copy_rows, empty_like, move_column, rows_per_batch};
use crate::eval::{ExprList, Input};
use crate::operator::Source;
use crate::run::{Once, Run};
use crate::sort::{Order, Sorter};

/// The rows whose key is not NULL. If the key is not one of their columns, it follows them.
pub struct SortedRows {
    storage: Storage,
    count: u32,
    tree: KeyTree,
    pub rows_per_batch: usize,
    _reservation: Reservation,
}

enum Storage {
    InMemory(Batch),
    Spilled(NumberedRows),
}

impl SortedRows {
    pub fn is_empty(&self) -> bool {
        self.count == 0
    }

    /// All the rows, unless they are in a file.
    pub fn in_memory(&self) -> Option<&Batch> {
        match &self.storage {
            Storage::InMemory(rows) => Some(rows),
            Storage::Spilled(_) => None,
        }
    }
}

/// One operator's way to the rows, which it may share with its copies on other threads.
pub struct SortedRowsReader {
    loader: Loader,
    once: Arc<Once<SortedRows>>,
    /// The rows, and the execution that they belong to.
    loaded: Option<(u64, Arc<SortedRows>)>,
    comparisons: Vec<Comparison>,
    bounds: ExprList,
    search: RangeSearch,
    cache: BlockCache,
}

impl SortedRowsReader {
    pub fn new(input: &Plan, range: &KeyRange, builder: &mut Builder) -> Self {
        Self {
            loader: builder.unvarying(|builder| Loader::new(input, range, builder)),
            once: builder.shared(input),
            loaded: None,
            comparisons: range.bounds.iter().map(|(comparison, _)| *comparison).collect(),
            bounds: ExprList::new(range.bounds.iter().map(|(_, value)| value), builder),
            search: RangeSearch::default(),
            cache: BlockCache::default(),
        }
    }

    /// The rows. The first call of an execution, on any thread, reads and sorts them.
    #[inline]
    pub fn load(&mut self, run: &mut Run<'_>) -> Result<&SortedRows> {
        self.loaded.take_if(|(execution, _)| *execution != run.state.execution);
        let (_, rows) = match &mut self.loaded {
            Some(loaded) => loaded,
            none => {
                let rows = self.once.get(run, |run| self.loader.load(run))?;
                self.cache = BlockCache::default();
                none.insert((run.state.execution, rows))
            }
        };
        Ok(rows)
    }

    /// Replaces `ranges` with the positions of the loaded rows that pass the bounds, for each row of `outer`.
    pub fn find(&mut self, outer: &Batch, run: &mut Run<'_>, ranges: &mut Vec<Range<u32>>) -> Result<()> {
        let Some((_, rows)) = &self.loaded else { bail!(Internal, "rows were searched before they were sorted") };
        let key = self.loader.key_position;
        ranges.clear();
        ranges.resize(outer.rows, 0..rows.count);

        for (comparison, values) in self.comparisons.iter().zip(self.bounds.columns(Input::all(outer), run)?) {
            let compare = |position: u32, row: usize| {
                let (batch, at) = match &rows.storage {
                    Storage::InMemory(batch) => (batch, position as usize),
                    Storage::Spilled(spilled) => spilled.locate(position as usize, &mut self.cache)?,
                };
                Ok(batch.columns[key].compare(at, values, row))
            };
            self.search.narrow(ranges, *comparison, values, Some(&rows.tree), |_| 0, compare)?;
        }
        Ok(())
    }

    /// Replaces `out`, which has the input's columns, with the loaded rows at these positions.
    pub fn fetch(&mut self, positions: impl ExactSizeIterator<Item = u32> + Clone, out: &mut Batch) -> Result<()> {
        let Some((_, rows)) = &self.loaded else { bail!(Internal, "rows were fetched before they were sorted") };
        let positions = positions.map(|position| position as usize);
        match &rows.storage {
            Storage::InMemory(batch) => {
                out.clear();
                out.extend_rows(batch, positions);
                Ok(())
            }
            Storage::Spilled(spilled) => spilled.fetch(positions, &mut self.cache, out),
        }
    }
}

struct Loader {
    input: Source,
    /// Computes the key, unless it is a column of the input.
    computed_key: ExprList,
    key_position: usize,
    /// The rows last read, with their key.
    batch: Batch,
    memory: Memory,
}

impl Loader {
    fn new(input: &Plan, range: &KeyRange, builder: &mut Builder) -> Self {
        let computed_key = ExprList::new(Some(&range.key).filter(|key| key.as_column().is_none()), builder);
        Self {
            input: builder.source(input),
            key_position: range.key.as_column().unwrap_or(input.types.len()),
            batch: Batch::new(input.types.iter().copied().chain(computed_key.types())),
            computed_key,
            memory: builder.memory().clone(),
        }
    }

    /// Reads the next rows into `batch`.
    fn next(&mut self, run: &mut Run<'_>) -> Result<bool> {
        if !self.input.next(run, BATCH_ROWS)? {
            return Ok(false);
        }

        for key in self.computed_key.columns(Input::all(&self.input.batch), run)? {
            copy_column(key, &mut self.batch.columns[self.key_position]);
        }
        for (from, to) in self.input.batch.columns.iter_mut().zip(&mut self.batch.columns) {
            move_column(from, to);
        }
        self.batch.rows = self.input.batch.rows;
        Ok(true)
    }

    fn load(&mut self, run: &mut Run<'_>) -> Result<SortedRows> {
        let mut reservation = self.memory.reserve("a temporary index");
        let mut heap = Heap::like(&self.batch);

        self.input.open(run)?;
        while self.next(run)? {
            heap.append(&self.batch)?;

            // Sorting needs a list of the rows, and a second copy of one column at a time.
            let rows = heap.batch.rows;
            let sorting_bytes = rows * size_of::<u32>() + KeyTree::building_bytes(rows, 1) + heap.size_bytes;
            if reservation.should_spill(heap.size_bytes + sorting_bytes) {
                return self.load_through_file(heap, reservation, run);
            }
        }

        let Heap { batch: mut rows, size_bytes } = heap;
        let keys = &rows.columns[self.key_position];
        let mut order: Vec<_> = (0..rows.rows as u32).filter(|row| !keys.is_null(*row as usize)).collect();
        let count = order.len() as u32;
        let tree = KeyTree::sorting(keys, &mut order, &[0, count], run.context.environment)?;

        // The matches of one search then lie side by side.
        for column in &mut rows.columns {
            run.poll()?;
            let mut sorted = Column::new(column.data_type);
            sorted.gather(column, &order);
            *column = sorted;
        }
        rows.rows = order.len();

        reservation.shrink_to(size_bytes + tree.size_bytes());
        let rows_per_batch = rows_per_batch(&rows);
        Ok(SortedRows { storage: Storage::InMemory(rows), count, tree, rows_per_batch, _reservation: reservation })
    }

    /// Sorts the rows `held` and the rest of the input.
    fn load_through_file(&mut self, held: Heap, mut reservation: Reservation, run: &mut Run<'_>) -> Result<SortedRows> {
        let environment = run.context.environment;
        let mut sorter = Sorter::new(self.types(), vec![Order::default()], &self.memory);
        let mut count = held.batch.rows;

        reservation.shrink_to(held.size_bytes);
        let step = rows_per_batch(&held.batch);
        for first in (0..count).step_by(step) {
            run.poll()?;
            copy_rows(&held.batch, first..count.min(first + step), &mut self.batch);
            sorter.push(&self.batch, &[&self.batch.columns[self.key_position]], environment)?;
        }
        drop(held);
        reservation.release();

        while self.next(run)? {
            sorter.push(&self.batch, &[&self.batch.columns[self.key_position]], environment)?;
            count += self.batch.rows;
        }
        if count >= NO_ROW as usize {
            bail!(LimitExceeded, "a temporary index cannot hold more than {} rows", NO_ROW - 1);
        }
        sorter.finish(environment)?;

        // One key of each block of the file, or fewer if their tree would crowd out the rest of the statement.
        let max_tree_bytes = environment.settings().memory_limit_bytes / 32;
        let stride = CsbTree::estimated_bytes(count, 1).div_ceil(max_tree_bytes.max(1));
        self.write_sorted(sorter, stride.next_multiple_of(NumberedRows::BLOCK_ROWS), reservation, run)
    }

    fn write_sorted(
        &self,
        mut sorter: Sorter,
        stride: usize,
        mut reservation: Reservation,
        run: &Run<'_>,
    ) -> Result<SortedRows> {
        let mut rows = NumberedRows::new(self.types());
        let mut batch = empty_like(&self.batch);
        let mut samples = Vec::new();
        let mut buffer = Vec::new();
        let mut least_per_batch = BATCH_ROWS;

        while sorter.next(BATCH_ROWS, &mut batch)? {
            run.poll()?;
            // NULLs sort last.
            let keys = &batch.columns[self.key_position];
            let present = (0..batch.rows).take_while(|row| !keys.is_null(*row)).count();
            let first_sample = rows.len().next_multiple_of(stride) - rows.len();
            samples.extend((first_sample..present).step_by(stride).map(|row| word_of(keys, row, &mut buffer)));

            least_per_batch = least_per_batch.min(rows_per_batch(&batch));
            rows.push(batch.columns.iter(), present);
            rows.spill()?;
        }

        let mut words = CsbTree::with_capacity(samples.len(), 1);
        words.push_run(samples.into_iter());
        let is_exact = has_exact_words(&batch.columns[self.key_position]);
        let tree = KeyTree { words, is_exact, stride: stride as u32 };

        reservation.require(tree.size_bytes())?;
        let count = rows.len() as u32;
        let storage = Storage::Spilled(rows);
        Ok(SortedRows { storage, count, tree, rows_per_batch: least_per_batch, _reservation: reservation })
    }

    fn types(&self) -> impl Iterator<Item = DataType> {
        self.batch.columns.iter().map(|column| column.data_type)
    }
}
