//! A partition that is too large for memory.
//!
//! Its rows go to a file, and so do the functions' arguments. The results are then computed a batch at a time, and each
//! row that a frame reaches is fetched by its number. Frames move steadily on, so most fetches find their block cached.

use std::ops::Range;

use bvdb_functions::{Accumulator, Groups};
use bvdb_runtime::spill::{BlockCache, NumberedRows};
use bvdb_types::{Batch, Column, ColumnData, DataType, Result, bail};

use super::aggregate::Arguments;
use super::{Place, Surroundings, changes};
use crate::columns::empty_like;
use crate::eval::refer_to;
use crate::hash::not_distinct;
use crate::run::Run;

/// Rows in a file, with the blocks that were read last.
pub struct Stored {
    rows: NumberedRows,
    cache: BlockCache,
}

impl Stored {
    pub fn new(types: impl IntoIterator<Item = DataType>) -> Self {
        Self { rows: NumberedRows::new(types), cache: BlockCache::default() }
    }

    pub fn len(&self) -> usize {
        self.rows.len()
    }

    pub fn push(&mut self, columns: &[&Column], rows: usize) -> Result<()> {
        self.rows.push(columns.iter().copied(), rows);
        self.rows.spill()
    }

    /// The block that has a row, and its place there.
    pub fn get(&mut self, row: usize) -> Result<(&Batch, usize)> {
        self.rows.locate(row, &mut self.cache)
    }

    /// Replaces `out` with a range of the rows.
    pub fn fetch(&mut self, rows: Range<usize>, out: &mut Batch) -> Result<()> {
        out.clear();
        self.for_each_run(rows, |block, rows| {
            out.extend_rows(block, rows);
            Ok(())
        })
    }

    fn for_each_run(
        &mut self,
        mut rows: Range<usize>,
        mut visit: impl FnMut(&Batch, Range<usize>) -> Result<()>,
    ) -> Result<()> {
        while !rows.is_empty() {
            let (block, first) = self.get(rows.start)?;
            let count = rows.len().min(block.rows - first);
            visit(block, first..first + count)?;
            rows.start += count;
        }
        Ok(())
    }
}

impl Arguments for Stored {
    fn count(&self) -> usize {
        self.len()
    }

    /// The tree stays in memory, so its leaves are as large as they must be for it to fit.
    fn leaf_rows(&self, run: &Run<'_>) -> usize {
        const LEAF_BYTES: usize = 128;
        const MIN_LEAF_ROWS: usize = 32;
        self.len().div_ceil(run.context.environment.budget().buffer_bytes() / LEAF_BYTES).max(MIN_LEAF_ROWS)
    }

    fn add(&mut self, rows: Range<usize>, state: &mut dyn Accumulator, group: u32, run: &Run<'_>) -> Result<()> {
        self.for_each_run(rows, |block, rows| {
            run.poll()?;
            state.update(&refer_to(&block.columns), Groups::One { group, rows }, run.functions())
        })
    }
}

pub fn row_numbers(numbers: impl IntoIterator<Item = usize>) -> Column {
    let mut column = Column::new(DataType::Integer);
    column.data = ColumnData::Integer(numbers.into_iter().map(|number| number as i64).collect());
    column
}

/// Row numbers in a file.
pub struct StoredNumbers(Stored);

impl StoredNumbers {
    pub fn new() -> Self {
        Self(Stored::new([DataType::Integer]))
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn push(&mut self, numbers: impl IntoIterator<Item = usize>) -> Result<()> {
        self.push_column(&row_numbers(numbers))
    }

    pub fn push_column(&mut self, numbers: &Column) -> Result<()> {
        self.0.push(&[numbers], numbers.len())
    }

    pub fn get(&mut self, position: usize) -> Result<usize> {
        let (block, row) = self.0.get(position)?;
        let ColumnData::Integer(numbers) = &block.columns[0].data else {
            bail!(Internal, "a row number is not an integer")
        };
        Ok(numbers[row] as usize)
    }
}

pub struct SpilledPartition {
    rows: Stored,
    /// The first row of each group of peers and, once all rows are in, their number.
    group_starts: StoredNumbers,
    order_keys: Vec<usize>,
    /// While rows come in, the last of them. Afterwards, the rows whose results are being computed.
    pub batch: Batch,
    pub places: Vec<Place>,
}

impl SpilledPartition {
    pub fn new(model: &Batch, order_keys: &[usize]) -> Self {
        Self {
            rows: Stored::new(model.columns.iter().map(|column| column.data_type)),
            group_starts: StoredNumbers::new(),
            order_keys: order_keys.to_vec(),
            batch: empty_like(model),
            places: Vec::new(),
        }
    }

    pub fn len(&self) -> usize {
        self.rows.len()
    }

    /// Whether a row differs in one of the `keys` from the last that came in.
    pub fn differs_from_last(&self, rows: &Batch, row: usize, keys: &[usize]) -> bool {
        keys.iter().any(|key| !not_distinct(&self.batch.columns[*key], 0, &rows.columns[*key], row))
    }

    /// Adds rows, of which there is at least one.
    pub fn push(&mut self, rows: &Batch) -> Result<()> {
        let before = self.len();
        let first_starts_group = before == 0 || self.differs_from_last(rows, 0, &self.order_keys);
        let starts_group =
            |row: &usize| if *row == 0 { first_starts_group } else { changes(rows, &self.order_keys, *row) };
        self.group_starts.push((0..rows.rows).filter(starts_group).map(|row| before + row))?;
        self.rows.push(&refer_to(&rows.columns), rows.rows)?;

        self.batch.clear();
        self.batch.extend_rows(rows, rows.rows - 1..rows.rows);
        Ok(())
    }

    pub fn end_input(&mut self) -> Result<()> {
        self.group_starts.push([self.len()])
    }

    /// Moves [`Self::batch`] and [`Self::places`] on to the next `count` rows. False if there are none.
    pub fn advance(&mut self, count: usize) -> Result<bool> {
        let first = self.places.last().map_or(0, |place| place.row + 1);
        let mut group = self.places.last().map_or(0, |place| place.group);
        let rows = first..self.len().min(first + count);
        self.rows.fetch(rows.clone(), &mut self.batch)?;

        let groups = 0..self.group_starts.len() - 1;
        let mut peers = self.group_starts.get(group)?..self.group_starts.get(group + 1)?;
        self.places.clear();
        for row in rows {
            if row == peers.end {
                group += 1;
                peers = row..self.group_starts.get(group + 1)?;
            }
            self.places.push(Place {
                row,
                partition: 0..self.rows.len(),
                peers: peers.clone(),
                group,
                groups: groups.clone(),
            });
        }
        Ok(!self.places.is_empty())
    }

    /// The present rows, their places, and all the others.
    pub fn parts(&mut self) -> (&Batch, &[Place], impl Surroundings) {
        let others = AllRows { rows: &mut self.rows, group_starts: &mut self.group_starts };
        (&self.batch, &self.places, others)
    }
}

struct AllRows<'a> {
    rows: &'a mut Stored,
    group_starts: &'a mut StoredNumbers,
}

impl Surroundings for AllRows<'_> {
    fn group_start(&mut self, group: usize) -> Result<usize> {
        self.group_starts.get(group)
    }

    fn get(&mut self, row: usize) -> Result<(&Batch, usize)> {
        self.rows.get(row)
    }
}
