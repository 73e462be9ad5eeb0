//! An aggregate over each row's frame.
//!
//! A frame that only grew since the last row costs just its new rows. Any other is aggregated afresh; a wide one from
//! a tree in which each node holds the state of a run of rows, so in logarithmic time. No row is ever subtracted, so
//! every aggregate works, and a sum of doubles gathers no error from rows that have left the frame.

use std::ops::Range;

use bvdb_functions::{Accumulator, Aggregate, Groups};
use bvdb_types::{Column, Result};

use crate::memory::{Memory, Reservation};
use crate::run::Run;

/// The rows in a leaf of the tree, and the children of any other node.
const FAN_OUT: usize = 8;

/// The widest frame for which reading the rows is as fast as the tree.
const NARROW_ROWS: usize = 64;

/// The rows that frames are ranges of.
pub struct Rows<'a> {
    pub function: &'a Aggregate,
    pub arguments: &'a [&'a Column],
    pub count: usize,
    pub memory: &'a Memory,
}

struct Tree {
    /// The leaves first. Each node is a group.
    levels: Vec<Box<dyn Accumulator>>,
    _reservation: Reservation,
}

impl Rows<'_> {
    /// Appends a result for each frame. `may_slide` says that frames of one partition can start at different rows.
    pub fn aggregate_frames(
        &self,
        frames: impl Iterator<Item = Range<usize>>,
        may_slide: bool,
        run: &Run<'_>,
        out: &mut Column,
    ) -> Result<()> {
        let mut state = self.function.accumulator();
        let mut reservation = self.memory.reserve("a window aggregate");
        let (mut held, mut tree) = (None::<Range<usize>>, None);
        let (mut results, mut picks) = (Column::new(out.data_type), Vec::new());
        for frame in frames {
            run.poll()?;
            match held.replace(frame.clone()) {
                Some(held) if held == frame => {
                    picks.push(results.len() as u32 - 1);
                    continue;
                }
                Some(held) if held.start == frame.start && held.end < frame.end => {
                    self.add(held.end..frame.end, &mut *state, run)?;
                }
                _ => {
                    state.resize(0);
                    state.resize(1);
                    match &mut tree {
                        _ if !may_slide || frame.len() <= NARROW_ROWS => self.add(frame, &mut *state, run)?,
                        Some(tree) => self.add_nodes(tree, 0, frame, &mut *state, run)?,
                        none => self.add_nodes(none.insert(self.build_tree(run)?), 0, frame, &mut *state, run)?,
                    }
                }
            }
            picks.push(results.len() as u32);
            state.finish(0..1, &mut results)?;
            if results.len().is_multiple_of(16) && !results.data_type.is_spatial() {
                reservation.require(state.size_bytes() + 2 * results.size_bytes())?;
            }
        }
        reservation.require(results.size_bytes() / results.len().max(1) * picks.len())?;
        out.gather(&results, &picks);
        Ok(())
    }

    fn add(&self, rows: Range<usize>, state: &mut dyn Accumulator, run: &Run<'_>) -> Result<()> {
        if rows.is_empty() {
            return Ok(());
        }
        state.update(self.arguments, Groups::One { group: 0, rows }, run.functions())
    }

    fn build_tree(&self, run: &Run<'_>) -> Result<Tree> {
        let mut reservation = self.memory.reserve("a window aggregate");
        let mut levels: Vec<Box<dyn Accumulator>> = Vec::new();
        let (mut children, mut size_bytes) = (self.count, 0);
        while children >= FAN_OUT {
            run.poll()?;
            let mut level = self.function.accumulator();
            level.resize(children.div_ceil(FAN_OUT));
            let parents = (0..children as u32).map(|child| child / FAN_OUT as u32);
            match levels.last() {
                Some(below) => level.merge(&**below, &(0..).zip(parents).collect::<Vec<_>>())?,
                None => level.update(self.arguments, Groups::PerRow(&parents.collect::<Vec<_>>()), run.functions())?,
            }
            size_bytes += level.size_bytes();
            reservation.require(size_bytes)?;
            levels.push(level);
            children = children.div_ceil(FAN_OUT);
        }
        Ok(Tree { levels, _reservation: reservation })
    }

    /// Adds `nodes`, in order, by way of their parents where it can. At height 0 they are rows.
    fn add_nodes(
        &self,
        tree: &Tree,
        height: usize,
        nodes: Range<usize>,
        state: &mut dyn Accumulator,
        run: &Run<'_>,
    ) -> Result<()> {
        let add_plainly = |nodes: Range<usize>, state: &mut dyn Accumulator| match height {
            0 => self.add(nodes, state, run),
            _ => {
                let pairs: smallvec::SmallVec<[_; 2 * FAN_OUT]> = nodes.map(|node| (node as u32, 0)).collect();
                state.merge(&*tree.levels[height - 1], &pairs)
            }
        };
        let parents = nodes.start.div_ceil(FAN_OUT)..nodes.end / FAN_OUT;
        if parents.is_empty() {
            return add_plainly(nodes, state);
        }
        add_plainly(nodes.start..parents.start * FAN_OUT, state)?;
        self.add_nodes(tree, height + 1, parents.clone(), state, run)?;
        add_plainly(parents.end * FAN_OUT..nodes.end, state)
    }
}
