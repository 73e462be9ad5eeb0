//! Window functions.
//!
//! The input is sorted by partition and order, and then cut into *chunks* of whole partitions, so that many small
//! partitions share the cost of one call. A partition must fit in memory.

mod aggregate;
mod frame;
mod function;

use std::ops::Range;

use bvdb_planner::plan::{Expr, Plan, SortKey, WindowCall};
use bvdb_types::{BATCH_ROWS, Batch, Column, Result};
use function::Function;

use super::{Operator, Project, Sort, Source};
use crate::build::Builder;
use crate::columns::{Heap, copy_rows, empty_like, rows_per_batch};
use crate::hash::not_distinct;
use crate::memory::Reservation;
use crate::run::Run;
use crate::sort::Order;

/// Sorted rows that make up whole partitions.
struct Chunk {
    rows: Batch,
    /// The first row of each partition, and last the number of rows.
    partition_starts: Vec<u32>,
    /// The same for the groups of peers: rows of a partition that are equal in the order.
    group_starts: Vec<u32>,
    /// The first sort key, as a position in `rows`.
    first_key: Option<(usize, Order)>,
}

/// Where a row stands in its [`Chunk`].
struct Place {
    row: usize,
    partition: Range<usize>,
    peers: Range<usize>,
    /// The number of its group of peers, and those of all its partition's groups.
    group: usize,
    groups: Range<usize>,
}

impl Chunk {
    /// Visits the rows in order.
    #[inline]
    fn visit(&self, mut visit: impl FnMut(&Place) -> Result<()>) -> Result<()> {
        let mut groups = 0..0;
        for bounds in self.partition_starts.windows(2) {
            let count = self.group_starts[groups.end..].iter().take_while(|start| **start < bounds[1]).count();
            groups = groups.end..groups.end + count;
            for group in groups.clone() {
                let peers = self.group_starts[group] as usize..self.group_starts[group + 1] as usize;
                let partition = bounds[0] as usize..bounds[1] as usize;
                let mut place = Place { row: 0, partition, peers: peers.clone(), group, groups: groups.clone() };
                for row in peers {
                    place.row = row;
                    visit(&place)?;
                }
            }
        }
        Ok(())
    }
}

pub struct Window {
    /// The input's columns, then the keys that are not among them.
    sorted: Source,
    width: usize,
    partition_keys: Vec<usize>,
    order_keys: Vec<usize>,
    functions: Vec<Function>,
    chunk: Chunk,
    results: Vec<Column>,
    given_rows: usize,
    /// The rows read beyond the chunk: the start of a partition.
    rest: Heap,
    reservation: Reservation,
}

impl Window {
    pub fn new(
        input: &Plan,
        partition_by: &[Expr],
        order_by: &[SortKey],
        calls: &[WindowCall],
        builder: &mut Builder,
    ) -> Self {
        let own: Vec<_> = input.types.iter().enumerate().map(|(at, data_type)| Expr::column(at, *data_type)).collect();
        let mut columns: Vec<_> = own.iter().collect();
        let partition_keys = partition_by.iter().map(|expr| (expr, Order::default()));
        let (mut keys, mut positions) = (Vec::new(), Vec::new());
        for (expr, Order { descending, nulls_first }) in
            partition_keys.chain(order_by.iter().map(|key| (&key.expr, key.into())))
        {
            let position = expr.as_column().unwrap_or(columns.len());
            columns.extend((position == columns.len()).then_some(expr));
            keys.push(SortKey { expr: Expr::column(position, expr.data_type), descending, nulls_first });
            positions.push(position);
        }
        let types = || columns.iter().map(|expr| expr.data_type);
        let mut sorted = Source::new(Project::build(builder.source(input), columns.iter().copied(), builder), types());
        if !keys.is_empty() {
            sorted = Source::new(Box::new(Sort::new(sorted, &keys, None, builder)), types());
        }
        let order_keys = positions.split_off(partition_by.len());
        let first_key = order_keys.first().copied().zip(order_by.first().map(Order::from));
        Self {
            width: input.types.len(),
            partition_keys: positions,
            order_keys,
            functions: calls.iter().map(|call| Function::new(call, builder)).collect(),
            chunk: Chunk {
                rows: Batch::new(types()),
                partition_starts: Vec::new(),
                group_starts: Vec::new(),
                first_key,
            },
            results: calls.iter().map(|call| Column::new(call.data_type)).collect(),
            given_rows: 0,
            rest: Heap::like(&sorted.batch),
            sorted,
            reservation: builder.memory().reserve("a window partition"),
        }
    }

    /// Reads on until a partition is known to have ended, and makes the whole ones the chunk.
    fn read_chunk(&mut self, run: &mut Run<'_>) -> Result<()> {
        // For each row: a frame, a place in some lists, and a few words for each result.
        let row_bytes = 24 + 24 * self.functions.len();
        self.chunk.rows = empty_like(&self.chunk.rows);
        self.results.iter_mut().for_each(|result| *result = Column::new(result.data_type));
        let starts = &mut self.chunk.partition_starts;
        *starts = vec![0];
        while starts.len() == 1 {
            let first_new = self.rest.batch.rows;
            if !self.sorted.next(run, BATCH_ROWS)? {
                starts.push(first_new as u32);
                break;
            }
            self.rest.append(&self.sorted.batch)?;
            self.reservation.require(self.rest.size_bytes + self.rest.batch.rows * row_bytes)?;
            let rows = &self.rest.batch;
            starts.extend(
                (first_new.max(1)..rows.rows)
                    .filter(|row| changes(rows, &self.partition_keys, *row))
                    .map(|row| row as u32),
            );
        }
        let end = starts[starts.len() - 1] as usize;
        std::mem::swap(&mut self.chunk.rows, &mut self.rest.batch);
        copy_rows(&self.chunk.rows, end..self.chunk.rows.rows, &mut self.rest.batch);
        self.rest.size_bytes = self.rest.batch.size_bytes();
        self.chunk.rows.truncate(end);
        Ok(())
    }

    fn find_peers(&mut self) {
        let Chunk { rows, partition_starts, group_starts, .. } = &mut self.chunk;
        group_starts.clear();
        for bounds in partition_starts.windows(2) {
            let is_start = |row: &u32| *row == bounds[0] || changes(rows, &self.order_keys, *row as usize);
            group_starts.extend((bounds[0]..bounds[1]).filter(is_start));
        }
        group_starts.push(rows.rows as u32);
    }
}

/// Whether `row` differs from the row before it in one of the `keys`.
#[inline]
fn changes(rows: &Batch, keys: &[usize], row: usize) -> bool {
    keys.iter().map(|key| &rows.columns[*key]).any(|column| !not_distinct(column, row - 1, column, row))
}

impl Operator for Window {
    fn open(&mut self, run: &mut Run<'_>) -> Result<()> {
        self.rest = Heap::like(&self.sorted.batch);
        self.given_rows = self.chunk.rows.rows;
        self.sorted.open(run)
    }

    fn next(&mut self, run: &mut Run<'_>, wanted: usize, out: &mut Batch) -> Result<bool> {
        if self.given_rows >= self.chunk.rows.rows {
            self.read_chunk(run)?;
            if self.chunk.rows.rows == 0 {
                self.reservation.release();
                return Ok(false);
            }
            self.given_rows = 0;
            self.find_peers();
            for (function, result) in self.functions.iter_mut().zip(&mut self.results) {
                run.poll()?;
                function.compute(&self.chunk, run, result)?;
            }
        }
        let count = wanted.min(rows_per_batch(&self.chunk.rows));
        let rows = self.given_rows..self.chunk.rows.rows.min(self.given_rows + count);
        self.given_rows = rows.end;
        out.clear();
        out.rows = rows.len();
        let columns = self.chunk.rows.columns[..self.width].iter().chain(&self.results);
        columns.zip(&mut out.columns).for_each(|(from, to)| to.extend_range(from, rows.clone()));
        Ok(true)
    }
}
