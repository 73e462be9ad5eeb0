//! Window functions.
//!
//! The input is sorted by partition and order, and then cut into *chunks* of whole partitions, so that many small
//! partitions share the cost of one call. A partition that does not fit in memory is [`spilled`].

mod aggregate;
mod counted;
mod distinct;
mod frame;
mod function;
mod spilled;

use std::ops::Range;

use bvdb_planner::plan::{Expr, Plan, SortKey, WindowCall};
use bvdb_runtime::Reservation;
use bvdb_types::{BATCH_ROWS, Batch, Column, ErrorKind, Result, bail};
use function::{Function, SpilledArguments};
use spilled::SpilledPartition;

use super::{Operator, Project, Sort, Source};
use crate::build::Builder;
use crate::columns::{Heap, copy_rows, empty_like, rows_per_batch};
use crate::hash::not_distinct;
use crate::run::Run;
use crate::sort::Order;

/// Sorted rows that make up whole partitions.
struct Chunk {
    rows: Batch,
    /// The first row of each partition, and last the number of rows.
    partition_starts: Vec<u32>,
    /// The same for the groups of peers: rows of a partition that are equal in the order.
    group_starts: Vec<u32>,
}

/// Where a row stands in its [`Chunk`], or in a partition that is spilled.
struct Place {
    row: usize,
    partition: Range<usize>,
    peers: Range<usize>,
    /// The number of its group of peers, and those of all its partition's groups.
    group: usize,
    groups: Range<usize>,
}

/// The places of the rows whose results are being computed.
trait Places {
    fn count(&self) -> usize;

    /// Visits the rows in order.
    fn visit(&self, visit: impl FnMut(&Place) -> Result<()>) -> Result<()>;
}

/// All the rows that their frames can reach.
trait Surroundings {
    /// The first row of a group of peers. That of the group after the last is the number of rows.
    fn group_start(&mut self, group: usize) -> Result<usize>;

    /// A batch that holds a row, and its position there.
    fn get(&mut self, row: usize) -> Result<(&Batch, usize)>;
}

impl Surroundings for &Chunk {
    #[inline]
    fn group_start(&mut self, group: usize) -> Result<usize> {
        Ok(self.group_starts[group] as usize)
    }

    #[inline]
    fn get(&mut self, row: usize) -> Result<(&Batch, usize)> {
        Ok((&self.rows, row))
    }
}

impl Places for [Place] {
    fn count(&self) -> usize {
        self.len()
    }

    fn visit(&self, visit: impl FnMut(&Place) -> Result<()>) -> Result<()> {
        self.iter().try_for_each(visit)
    }
}

impl Places for Chunk {
    fn count(&self) -> usize {
        self.rows.rows
    }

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
    /// The rows read beyond the chunk, from the start of a partition.
    rest: Heap,
    /// Takes the place of the chunk while a partition is too large for it. It has an entry for each function.
    spilled: Option<Box<(SpilledPartition, Vec<SpilledArguments>)>>,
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

        // A key that is not a column of the input is computed once, as a further column.
        let partition_keys = partition_by.iter().map(|expr| (expr, Order::default()));
        let mut keys = Vec::new();
        let mut positions = Vec::new();
        for (expr, Order { descending, nulls_first }) in
            partition_keys.chain(order_by.iter().map(|key| (&key.expr, key.into())))
        {
            let position = expr.as_column().unwrap_or(columns.len());
            if position == columns.len() {
                columns.push(expr);
            }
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
            functions: calls.iter().map(|call| Function::new(call, first_key, builder)).collect(),
            chunk: Chunk { rows: Batch::new(types()), partition_starts: Vec::new(), group_starts: Vec::new() },
            results: calls.iter().map(|call| Column::new(call.data_type)).collect(),
            given_rows: 0,
            rest: Heap::like(&sorted.batch),
            spilled: None,
            sorted,
            reservation: builder.memory().reserve("a window partition"),
        }
    }

    /// Reads on until a partition is known to have ended, and makes the whole ones the chunk. It stays empty if the first
    /// partition is spilled, and at the end.
    fn read_chunk(&mut self, run: &mut Run<'_>) -> Result<()> {
        // For each row: a frame, a place in some lists, and a few words for each result.
        let row_bytes = 24 + 24 * self.functions.len();
        self.chunk.rows = empty_like(&self.chunk.rows);
        self.clear_results();

        let mut starts = vec![0];
        let mut first_unseen = 1;
        loop {
            let rows = &self.rest.batch;
            let new_starts = (first_unseen..rows.rows).filter(|row| changes(rows, &self.partition_keys, *row));
            starts.extend(new_starts.map(|row| row as u32));
            first_unseen = rows.rows.max(1);

            let is_too_large = self.reservation.must_spill(self.rest.size_bytes + rows.rows * row_bytes);
            if starts.len() > 1 {
                break;
            }
            if is_too_large {
                let begun = std::mem::replace(&mut self.rest, Heap::like(&self.sorted.batch));
                return self.spill_partition(begun.batch, run);
            }
            if !self.sorted.next(run, BATCH_ROWS)? {
                starts.push(rows.rows as u32);
                break;
            }
            self.rest.append(&self.sorted.batch)?;
        }

        let end = starts[starts.len() - 1] as usize;
        std::mem::swap(&mut self.chunk.rows, &mut self.rest.batch);
        copy_rows(&self.chunk.rows, end..self.chunk.rows.rows, &mut self.rest.batch);
        self.rest.size_bytes = self.rest.batch.size_bytes();
        self.chunk.rows.truncate(end);
        self.chunk.partition_starts = starts;
        Ok(())
    }

    fn clear_results(&mut self) {
        self.results.iter_mut().for_each(|result| *result = Column::new(result.data_type));
    }

    /// Gives up the chunk: its first partition goes to a file, and the others are read again.
    fn spill_chunk(&mut self, run: &mut Run<'_>) -> Result<()> {
        self.clear_results();
        let mut rows = std::mem::replace(&mut self.chunk.rows, empty_like(&self.sorted.batch));
        let end = self.chunk.partition_starts[1] as usize;

        let mut later = empty_like(&rows);
        copy_rows(&rows, end..rows.rows, &mut later);
        later.append(&self.rest.batch);
        self.rest = Heap { size_bytes: later.size_bytes(), batch: later };

        rows.truncate(end);
        self.spill_partition(rows, run)
    }

    /// Moves the first rows of a partition to a file. Unless `rest` holds a later partition, it reads on to the end.
    fn spill_partition(&mut self, begun: Batch, run: &mut Run<'_>) -> Result<()> {
        let mut partition = SpilledPartition::new(&begun, &self.order_keys);
        let mut arguments: Vec<_> = self.functions.iter().map(Function::begin_spilling).collect();
        let mut push = |rows: &Batch, partition: &mut SpilledPartition, run: &mut Run<'_>| {
            if partition.len() + rows.rows >= u32::MAX as usize {
                bail!(LimitExceeded, "a window partition cannot have more than {} rows", u32::MAX - 1);
            }
            partition.push(rows)?;
            let mut functions = self.functions.iter_mut().zip(&mut arguments);
            functions.try_for_each(|(function, arguments)| function.spill(rows, arguments, run))
        };

        let mut piece = empty_like(&begun);
        for first in (0..begun.rows).step_by(BATCH_ROWS) {
            copy_rows(&begun, first..begun.rows.min(first + BATCH_ROWS), &mut piece);
            push(&piece, &mut partition, run)?;
        }
        drop(begun);
        self.reservation.release();

        while self.rest.batch.rows == 0 && self.sorted.next(run, BATCH_ROWS)? {
            let rows = &mut self.sorted.batch;
            if let Some(end) = (0..rows.rows).find(|row| partition.differs_from_last(rows, *row, &self.partition_keys))
            {
                copy_rows(rows, end..rows.rows, &mut piece);
                self.rest.append(&piece)?;
                rows.truncate(end);
            }
            if rows.rows > 0 {
                push(rows, &mut partition, run)?;
            }
        }

        partition.end_input()?;
        arguments.iter_mut().try_for_each(|arguments| arguments.end_input(run))?;
        self.spilled = Some(Box::new((partition, arguments)));
        Ok(())
    }

    /// Makes the next rows of the spilled partition the chunk, and computes their results. False if there are none.
    fn compute_spilled(&mut self, run: &mut Run<'_>) -> Result<bool> {
        self.clear_results();
        let Some((partition, arguments)) = self.spilled.as_deref_mut() else { return Ok(false) };
        if !partition.advance(rows_per_batch(&partition.batch))? {
            self.spilled = None;
            return Ok(false);
        }

        for ((function, arguments), result) in self.functions.iter_mut().zip(arguments).zip(&mut self.results) {
            run.poll()?;
            function.compute_spilled(partition, arguments, run, result)?;
        }
        self.chunk.rows.clone_from(&partition.batch);
        Ok(true)
    }

    /// Moves on to the next chunk, and computes its results. False at the end.
    fn compute_next(&mut self, run: &mut Run<'_>) -> Result<bool> {
        self.given_rows = 0;
        if self.compute_spilled(run)? {
            return Ok(true);
        }
        self.read_chunk(run)?;
        if self.chunk.rows.rows == 0 {
            self.reservation.release();
            return self.compute_spilled(run);
        }

        // The size of the results is known only now: `max(name) OVER ()` repeats a text for every row. From a file,
        // they are computed a batch at a time.
        let outcome = self.compute_chunk(run);
        let is_too_large = outcome.as_ref().is_err_and(|error| error.kind() == ErrorKind::LimitExceeded);
        if is_too_large && self.chunk.partition_starts[1] as usize > BATCH_ROWS {
            self.spill_chunk(run)?;
            return self.compute_spilled(run);
        }
        outcome.map(|()| true)
    }

    fn compute_chunk(&mut self, run: &mut Run<'_>) -> Result<()> {
        self.find_peers();
        for (function, result) in self.functions.iter_mut().zip(&mut self.results) {
            run.poll()?;
            function.compute(&self.chunk, run, result)?;
        }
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
        self.spilled = None;
        self.given_rows = self.chunk.rows.rows;
        self.sorted.open(run)
    }

    fn next(&mut self, run: &mut Run<'_>, wanted: usize, out: &mut Batch) -> Result<bool> {
        if self.given_rows >= self.chunk.rows.rows && !self.compute_next(run)? {
            return Ok(false);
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
