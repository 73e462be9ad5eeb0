//! An aggregate over each row's frame.
//!
//! A frame that only grew since the last row costs just its new rows. Any other is aggregated afresh; a wide one from
//! a tree in which each node holds the state of a run of rows, so in logarithmic time. No row is ever subtracted, so
//! every aggregate works, and a sum of doubles gathers no error from rows that have left the frame.

use std::ops::Range;

use bvdb_functions::{Accumulator, Aggregate, Groups};
use bvdb_runtime::{Memory, Reservation};
use bvdb_types::{Column, Result};

use super::distinct::DistinctRows;
use super::frame::{Frames, Pieces, widened};
use crate::columns::BATCH_BYTES;
use crate::run::Run;

/// The children of a node of the tree, and the rows in a leaf if they are in memory.
pub const FAN_OUT: usize = 8;

/// The widest frame for which reading the rows is as fast as the tree.
pub const NARROW_ROWS: usize = 64;

/// The aggregate's arguments, for the rows that frames are ranges of.
pub trait Arguments {
    fn count(&self) -> usize;

    /// How many rows make a leaf of the tree.
    fn leaf_rows(&self, run: &Run<'_>) -> usize;

    /// Adds some of the rows to one group.
    fn add(&mut self, rows: Range<usize>, state: &mut dyn Accumulator, group: u32, run: &Run<'_>) -> Result<()>;

    /// Adds each row to the group that is its leaf.
    fn add_to_leaves(&mut self, leaves: &mut dyn Accumulator, run: &Run<'_>) -> Result<()> {
        let leaf_rows = self.leaf_rows(run);
        for (leaf, first) in (0..).zip((0..self.count()).step_by(leaf_rows)) {
            self.add(first..self.count().min(first + leaf_rows), leaves, leaf, run)?;
        }
        Ok(())
    }
}

/// Columns in memory, and the number of rows, which `count(*)` has no column to tell.
impl Arguments for (&[&Column], usize) {
    fn count(&self) -> usize {
        self.1
    }

    fn leaf_rows(&self, _: &Run<'_>) -> usize {
        FAN_OUT
    }

    #[inline]
    fn add(&mut self, rows: Range<usize>, state: &mut dyn Accumulator, group: u32, run: &Run<'_>) -> Result<()> {
        if rows.is_empty() {
            return Ok(());
        }
        state.update(self.0, Groups::One { group, rows }, run.functions())
    }

    fn add_to_leaves(&mut self, leaves: &mut dyn Accumulator, run: &Run<'_>) -> Result<()> {
        let parents: Vec<_> = (0..self.count()).map(|row| (row / FAN_OUT) as u32).collect();
        leaves.update(self.0, Groups::PerRow(&parents), run.functions())
    }
}

/// Aggregates one frame after another, over the same [`Arguments`].
pub struct FrameAggregator {
    function: Aggregate,
    /// Whether rows can leave the frame within a partition.
    may_slide: bool,
    state: Box<dyn Accumulator>,
    /// The pieces of the frame that is in the state. There are none at first.
    held: Vec<Range<u32>>,
    /// Its result, between calls.
    last_result: Column,
    tree: Option<Tree>,
    distinct: Option<DistinctRows>,
    reservation: Reservation,
}

struct Tree {
    /// The leaves first. Each node is a group.
    levels: Vec<Box<dyn Accumulator>>,
    leaf_rows: usize,
    _reservation: Reservation,
}

impl FrameAggregator {
    pub fn new(function: &Aggregate, may_slide: bool, memory: &Memory) -> Self {
        Self {
            function: function.clone(),
            may_slide,
            state: function.accumulator(),
            held: Vec::new(),
            last_result: Column::new(function.returns),
            tree: None,
            distinct: None,
            reservation: memory.reserve("a window aggregate"),
        }
    }

    /// Makes each value count once in a frame.
    pub fn set_distinct(&mut self, distinct: DistinctRows) {
        self.distinct = Some(distinct);
    }

    /// Appends a result for each frame.
    pub fn aggregate(
        &mut self,
        arguments: &mut impl Arguments,
        frames: &Frames,
        run: &Run<'_>,
        out: &mut Column,
    ) -> Result<()> {
        match frames {
            Frames::Whole(frames) => self.aggregate_pieces(arguments, frames, run, out),
            Frames::Cut(frames) => self.aggregate_pieces(arguments, frames, run, out),
        }
    }

    fn aggregate_pieces<const N: usize>(
        &mut self,
        arguments: &mut impl Arguments,
        frames: &[Pieces<N>],
        run: &Run<'_>,
        out: &mut Column,
    ) -> Result<()> {
        // Neighbouring rows often have one frame, and then share one result.
        let mut results = std::mem::replace(&mut self.last_result, Column::new(out.data_type));
        let mut picks = Vec::new();
        for frame in frames {
            run.poll()?;
            if self.held != frame {
                self.move_to(frame, arguments, run)?;
                self.held.clear();
                self.held.extend_from_slice(frame);
                self.state.finish(0..1, &mut results)?;
                if results.len().is_multiple_of(16) && !results.data_type.is_spatial() {
                    self.reservation.require(self.state.size_bytes() + 2 * beyond_one_batch(results.size_bytes()))?;
                }
            }
            picks.push(results.len() as u32 - 1);
        }

        self.reservation.require(beyond_one_batch(results.size_bytes() / results.len().max(1) * picks.len()))?;
        out.gather(&results, &picks);
        self.last_result.extend_range(&results, results.len().saturating_sub(1)..results.len());
        Ok(())
    }

    /// Makes the state that of the frame.
    #[inline]
    fn move_to<const N: usize>(
        &mut self,
        frame: &Pieces<N>,
        arguments: &mut impl Arguments,
        run: &Run<'_>,
    ) -> Result<()> {
        let state = &mut *self.state;
        let new_rows = match (&self.held[..], &frame[..]) {
            ([held], [frame]) if held.start == frame.start && held.end < frame.end => Some(held.end..frame.end),
            _ => None,
        };
        if let Some(new_rows) = &new_rows {
            match &mut self.distinct {
                None => return arguments.add(widened(new_rows), state, 0, run),
                Some(distinct) if !self.may_slide => return distinct.add_firsts(new_rows, arguments, state, run),
                Some(_) => {}
            }
        }

        state.resize(0);
        state.resize(1);
        match &mut self.distinct {
            Some(distinct) if self.may_slide => return distinct.add_frame(frame, arguments, state, run),
            Some(distinct) => return distinct.add_firsts(&frame[0], arguments, state, run),
            None => {}
        }

        for piece in frame {
            if !self.may_slide || piece.len() <= NARROW_ROWS {
                arguments.add(widened(piece), state, 0, run)?;
                continue;
            }
            let tree = match &mut self.tree {
                Some(tree) => tree,
                none => none.insert(Tree::new(&self.function, arguments, self.reservation.memory(), run)?),
            };
            tree.add_rows(widened(piece), arguments, state, run)?;
        }
        Ok(())
    }
}

/// No operator counts the batch that it is handing on, so only results beyond that size count against the limit.
fn beyond_one_batch(size_bytes: usize) -> usize {
    size_bytes.saturating_sub(BATCH_BYTES)
}

impl Tree {
    fn new(function: &Aggregate, arguments: &mut impl Arguments, memory: &Memory, run: &Run<'_>) -> Result<Self> {
        let leaf_rows = arguments.leaf_rows(run);
        let mut nodes = arguments.count().div_ceil(leaf_rows);
        let mut level = function.accumulator();
        level.resize(nodes);
        arguments.add_to_leaves(&mut *level, run)?;

        let mut reservation = memory.reserve("a window aggregate");
        let mut size_bytes = 0;
        let mut levels = Vec::new();
        loop {
            run.poll()?;
            size_bytes += level.size_bytes();
            reservation.require(size_bytes)?;
            if nodes < FAN_OUT {
                levels.push(level);
                return Ok(Self { levels, leaf_rows, _reservation: reservation });
            }

            let pairs: Vec<_> = (0..nodes as u32).map(|child| (child, child / FAN_OUT as u32)).collect();
            nodes = nodes.div_ceil(FAN_OUT);
            let mut above = function.accumulator();
            above.resize(nodes);
            above.merge(&*level, &pairs)?;
            levels.push(std::mem::replace(&mut level, above));
        }
    }

    /// Adds `rows` to the state, in order, by way of whole leaves where it can.
    fn add_rows(
        &self,
        rows: Range<usize>,
        arguments: &mut impl Arguments,
        state: &mut dyn Accumulator,
        run: &Run<'_>,
    ) -> Result<()> {
        let leaves = rows.start.div_ceil(self.leaf_rows)..rows.end / self.leaf_rows;
        if leaves.is_empty() {
            return arguments.add(rows, state, 0, run);
        }
        arguments.add(rows.start..leaves.start * self.leaf_rows, state, 0, run)?;
        self.add_nodes(0, leaves.clone(), state)?;
        arguments.add(leaves.end * self.leaf_rows..rows.end, state, 0, run)
    }

    /// Likewise for the nodes of one level, by way of their parents.
    fn add_nodes(&self, level: usize, nodes: Range<usize>, state: &mut dyn Accumulator) -> Result<()> {
        let add_plainly = |nodes: Range<usize>, state: &mut dyn Accumulator| {
            let pairs: smallvec::SmallVec<[_; 2 * FAN_OUT]> = nodes.map(|node| (node as u32, 0)).collect();
            state.merge(&*self.levels[level], &pairs)
        };
        let parents = nodes.start.div_ceil(FAN_OUT)..nodes.end / FAN_OUT;
        if parents.is_empty() {
            return add_plainly(nodes, state);
        }
        add_plainly(nodes.start..parents.start * FAN_OUT, state)?;
        self.add_nodes(level + 1, parents.clone(), state)?;
        add_plainly(parents.end * FAN_OUT..nodes.end, state)
    }
}
