//! `DISTINCT` in a window aggregate.
//!
//! Each value is known by its *first row* in the partition. A frame that only grows thus takes the rows that are their
//! own first. A frame that slides counts how often it holds each value, and keeps a tree of states over the first rows of
//! those that it holds. When a value enters or leaves, only the nodes above it are computed again.

use std::ops::Range;

use bvdb_functions::{Accumulator, Aggregate};
use bvdb_runtime::{Memory, Reservation};
use bvdb_types::{BATCH_ROWS, Batch, Column, DataType, Result};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::aggregate::{Arguments, FAN_OUT, NARROW_ROWS};
use super::frame::widened;
use super::spilled::{StoredNumbers, row_numbers};
use crate::columns::empty_like;
use crate::eval::refer_to;
use crate::hash::{KeySet, not_distinct};
use crate::run::Run;
use crate::sort::{Order, Sorter};

const PURPOSE: &str = "DISTINCT in a window aggregate";

/// For each row, the first in its partition that has the same value.
enum Firsts {
    InMemory(Vec<u32>),
    InFile(Box<StoredNumbers>),
}

impl Firsts {
    #[inline]
    fn of(&mut self, row: usize) -> Result<usize> {
        match self {
            Self::InMemory(firsts) => Ok(firsts[row] as usize),
            Self::InFile(firsts) => firsts.get(row),
        }
    }
}

/// Picks one row for each value in a frame.
pub struct DistinctRows {
    function: Aggregate,
    firsts: Firsts,
    /// The pieces of the last wide frame.
    counted: Vec<Range<u32>>,
    /// How often each value occurs in them, by its first row.
    counts: FxHashMap<u32, u32>,
    tree: Option<ValueTree>,
    reservation: Reservation,
}

impl DistinctRows {
    fn new(function: &Aggregate, firsts: Firsts, memory: &Memory) -> Self {
        Self {
            function: function.clone(),
            firsts,
            counted: Vec::new(),
            counts: FxHashMap::default(),
            tree: None,
            reservation: memory.reserve(PURPOSE),
        }
    }

    /// For rows whose values are `columns`, and which belong to the `partitions` with these numbers.
    pub fn in_memory(function: &Aggregate, columns: &[&Column], partitions: &Column, memory: &Memory) -> Result<Self> {
        let keys = [columns, &[partitions]].concat();
        let mut values = KeySet::new(keys.iter().map(|key| key.data_type));
        values.insert(&keys, partitions.len())?;
        memory.reserve(PURPOSE).require(values.table.size_bytes())?;

        let firsts = values.ids.iter().map(|id| values.table.new_rows()[*id as usize]).collect();
        Ok(Self::new(function, Firsts::InMemory(firsts), memory))
    }

    /// Adds those of `rows` that bring a value new to the partition.
    pub fn add_firsts(
        &mut self,
        rows: &Range<u32>,
        arguments: &mut impl Arguments,
        state: &mut dyn Accumulator,
        run: &Run<'_>,
    ) -> Result<()> {
        add_where(widened(rows), arguments, state, run, |row| Ok(self.firsts.of(row)? == row))
    }

    /// Adds each value of the frame once to the empty `state`.
    pub fn add_frame(
        &mut self,
        frame: &[Range<u32>],
        arguments: &mut impl Arguments,
        state: &mut dyn Accumulator,
        run: &Run<'_>,
    ) -> Result<()> {
        if frame.iter().map(ExactSizeIterator::len).sum::<usize>() <= NARROW_ROWS {
            return self.add_narrow_frame(frame, arguments, state, run);
        }

        let tree = self.tree.get_or_insert_with(|| ValueTree::new(arguments.count(), arguments.leaf_rows(run)));
        self.counted.resize(frame.len(), 0..0);

        // Rows enter before any leave, so a value that only moves between pieces never counts as gone.
        for row in frame.iter().zip(&self.counted).flat_map(|(new, old)| difference(new, old)) {
            let first = self.firsts.of(row as usize)?;
            let count = self.counts.entry(first as u32).or_default();
            *count += 1;
            if *count == 1 {
                tree.invalidate(first);
                self.reservation.require(counts_bytes(&self.counts) + tree.size_bytes)?;
            }
        }
        for row in frame.iter().zip(&self.counted).flat_map(|(new, old)| difference(old, new)) {
            let first = self.firsts.of(row as usize)?;
            let count = self.counts.entry(first as u32).or_default();
            *count -= 1;
            if *count == 0 {
                self.counts.remove(&(first as u32));
                tree.invalidate(first);
            }
        }
        self.counted.clone_from_slice(frame);

        let root = tree.levels.len() - 1;
        tree.refresh(root, 0, &self.function, &self.counts, arguments, run)?;
        self.reservation.require(counts_bytes(&self.counts) + tree.size_bytes)?;
        match &tree.levels[root][0].state {
            Some(all) => state.merge(&**all, &[(0, 0)]),
            None => Ok(()),
        }
    }

    fn add_narrow_frame(
        &mut self,
        frame: &[Range<u32>],
        arguments: &mut impl Arguments,
        state: &mut dyn Accumulator,
        run: &Run<'_>,
    ) -> Result<()> {
        let mut seen = SmallVec::<[usize; NARROW_ROWS]>::new();
        for piece in frame {
            add_where(widened(piece), arguments, state, run, |row| {
                let first = self.firsts.of(row)?;
                let is_new = !seen.contains(&first);
                if is_new {
                    seen.push(first);
                }
                Ok(is_new)
            })?;
        }
        Ok(())
    }
}

fn counts_bytes(counts: &FxHashMap<u32, u32>) -> usize {
    counts.capacity() * (size_of::<(u32, u32)>() + 1)
}

/// The rows of `a` that are not in `b`.
fn difference(a: &Range<u32>, b: &Range<u32>) -> impl Iterator<Item = u32> + use<> {
    (a.start..a.end.min(b.start)).chain(a.start.max(b.end)..a.end)
}

/// Adds the rows that pass `test`, a run at a time.
fn add_where(
    rows: Range<usize>,
    arguments: &mut impl Arguments,
    state: &mut dyn Accumulator,
    run: &Run<'_>,
    mut test: impl FnMut(usize) -> Result<bool>,
) -> Result<()> {
    let mut start = rows.start;
    for row in rows.clone() {
        if !test(row)? {
            arguments.add(start..row, state, 0, run)?;
            start = row + 1;
        }
    }
    arguments.add(start..rows.end, state, 0, run)
}

/// The state of the values in a frame. A leaf covers a run of rows, and holds those of the values that first occur there.
struct ValueTree {
    /// The leaves first. The last level has only the root.
    levels: Vec<Vec<Node>>,
    leaf_rows: usize,
    size_bytes: usize,
}

#[derive(Default)]
struct Node {
    /// Of one group. `None` if the frame holds no value from here.
    state: Option<Box<dyn Accumulator>>,
    is_stale: bool,
}

impl Node {
    fn size_bytes(&self) -> usize {
        self.state.as_ref().map_or(0, |state| size_of_val(&**state) + state.size_bytes())
    }
}

impl ValueTree {
    fn new(rows: usize, leaf_rows: usize) -> Self {
        let mut levels = Vec::new();
        let mut nodes = rows.div_ceil(leaf_rows);
        let size_bytes = nodes * size_of::<Node>();
        loop {
            levels.push(std::iter::repeat_with(Node::default).take(nodes).collect());
            if nodes <= 1 {
                return Self { levels, leaf_rows, size_bytes };
            }
            nodes = nodes.div_ceil(FAN_OUT);
        }
    }

    /// Notes that the value which first occurs in this row has entered or left the frame.
    fn invalidate(&mut self, row: usize) {
        let mut position = row / self.leaf_rows;
        for level in &mut self.levels {
            level[position].is_stale = true;
            position /= FAN_OUT;
        }
    }

    /// Brings a node, and all below it, up to date with `counts`.
    fn refresh(
        &mut self,
        level: usize,
        position: usize,
        function: &Aggregate,
        counts: &FxHashMap<u32, u32>,
        arguments: &mut impl Arguments,
        run: &Run<'_>,
    ) -> Result<()> {
        if !self.levels[level][position].is_stale {
            return Ok(());
        }
        run.poll()?;
        let old = std::mem::take(&mut self.levels[level][position]);
        self.size_bytes -= old.size_bytes();
        let mut state = old.state.unwrap_or_else(|| function.accumulator());
        state.resize(0);
        state.resize(1);

        let mut has_values = false;
        if level == 0 {
            let rows = position * self.leaf_rows..arguments.count().min((position + 1) * self.leaf_rows);
            add_where(rows, arguments, &mut *state, run, |row| {
                let is_held = counts.contains_key(&(row as u32));
                has_values |= is_held;
                Ok(is_held)
            })?;
        } else {
            for child in position * FAN_OUT..self.levels[level - 1].len().min((position + 1) * FAN_OUT) {
                self.refresh(level - 1, child, function, counts, arguments, run)?;
                if let Some(below) = &self.levels[level - 1][child].state {
                    state.merge(&**below, &[(0, 0)])?;
                    has_values = true;
                }
            }
        }

        let new = Node { state: has_values.then_some(state), is_stale: false };
        self.size_bytes += new.size_bytes();
        self.levels[level][position] = new;
        Ok(())
    }
}

/// Finds the first rows of a partition that is in a file, by sorting its values and then undoing the sort.
pub struct SpilledDuplicates {
    function: Aggregate,
    /// Its rows hold a row's number, and then its values.
    by_value: Sorter,
    numbered: Batch,
    rows: usize,
    memory: Memory,
}

impl SpilledDuplicates {
    pub fn new(function: &Aggregate, types: impl Iterator<Item = DataType>, memory: &Memory) -> Self {
        let types: Vec<_> = std::iter::once(DataType::Integer).chain(types).collect();
        let orders = vec![Order::default(); types.len() - 1];
        Self {
            function: function.clone(),
            by_value: Sorter::new(types.iter().copied(), orders, memory),
            numbered: Batch::new(types),
            rows: 0,
            memory: memory.clone(),
        }
    }

    pub fn push(&mut self, columns: &[&Column], rows: usize, run: &Run<'_>) -> Result<()> {
        self.numbered.clear();
        self.numbered.rows = rows;
        self.numbered.columns[0] = row_numbers(self.rows..self.rows + rows);
        columns.iter().zip(&mut self.numbered.columns[1..]).for_each(|(from, to)| to.extend_range(from, 0..rows));
        self.rows += rows;
        self.by_value.push(&self.numbered, &refer_to(&self.numbered.columns[1..]), run.context.environment)
    }

    pub fn finish(mut self, run: &Run<'_>) -> Result<DistinctRows> {
        let environment = run.context.environment;
        let mut pairs = Batch::new([DataType::Integer; 2]);
        let mut by_row = Sorter::new([DataType::Integer], vec![Order::default()], &self.memory);

        // The sort is stable, so each run of equal values begins with their first row.
        let sorted = &mut self.numbered;
        let mut first = empty_like(sorted);
        self.by_value.finish(environment)?;
        while self.by_value.next(BATCH_ROWS, sorted)? {
            run.poll()?;
            pairs.clear();
            for row in 0..sorted.rows {
                let mut values = first.columns.iter().zip(&sorted.columns).skip(1);
                if first.rows == 0 || values.any(|(known, value)| !not_distinct(known, 0, value, row)) {
                    first.clear();
                    first.extend_rows(sorted, row..row + 1);
                }
                pairs.push_values(&[first.columns[0].value(0), sorted.columns[0].value(row)])?;
            }
            by_row.push(&pairs, &[&pairs.columns[1]], environment)?;
        }

        let mut firsts = StoredNumbers::new();
        let mut piece = Batch::new([DataType::Integer]);
        by_row.finish(environment)?;
        while by_row.next(BATCH_ROWS, &mut piece)? {
            run.poll()?;
            firsts.push_column(&piece.columns[0])?;
        }
        Ok(DistinctRows::new(&self.function, Firsts::InFile(Box::new(firsts)), &self.memory))
    }
}
