//! Which rows are in each row's frame.

use std::cmp::Ordering;
use std::ops::Range;

use bvdb_planner::plan::{self, FrameBound, FrameUnits};
use bvdb_types::{Column, Result, bail, error};

use super::{Chunk, Place};
use crate::build::Builder;
use crate::eval::{Constant, ExprList, Input};
use crate::run::Run;
use crate::sort::Order;

pub struct Frame {
    units: FrameUnits,
    start: Bound,
    end: Bound,
}

enum Bound {
    Unbounded,
    CurrentRow,
    /// A number of rows or groups, and the side of the current row that they are on.
    Count(Constant, Ordering),
    /// For each row, the sort key's value at the edge, and the side.
    Value(ExprList, Ordering),
}

/// A [`Bound`] that has been computed for a chunk.
enum Edge<'a> {
    Unbounded,
    Rows(isize),
    Groups(isize),
    Value { edges: &'a Column, keys: &'a Column, order: Order, side: Ordering },
}

impl Frame {
    pub fn new(frame: &plan::Frame, builder: &mut Builder) -> Self {
        let mut bound = |bound: &FrameBound| {
            let (expr, side) = match bound {
                FrameBound::Unbounded => return Bound::Unbounded,
                FrameBound::CurrentRow => return Bound::CurrentRow,
                FrameBound::Preceding(expr) => (expr, Ordering::Less),
                FrameBound::Following(expr) => (expr, Ordering::Greater),
            };
            match frame.units {
                FrameUnits::Range => Bound::Value(ExprList::new([expr], builder), side),
                FrameUnits::Rows | FrameUnits::Groups => Bound::Count(Constant::new(expr, builder), side),
            }
        };
        Self { units: frame.units, start: bound(&frame.start), end: bound(&frame.end) }
    }

    pub fn starts_with_partition(&self) -> bool {
        matches!(self.start, Bound::Unbounded)
    }

    /// The frame of each row.
    pub fn compute(&mut self, chunk: &Chunk, run: &mut Run<'_>) -> Result<Vec<Range<u32>>> {
        let start = self.start.edge(self.units, chunk, run)?;
        let end = self.end.edge(self.units, chunk, run)?;
        let mut frames = Vec::with_capacity(chunk.rows.rows);
        chunk.visit(|place| {
            run.poll()?;
            let start = start.locate(chunk, place, false)?;
            frames.push(start as u32..end.locate(chunk, place, true)?.max(start) as u32);
            Ok(())
        })?;
        Ok(frames)
    }
}

impl Bound {
    fn edge<'a>(&'a mut self, units: FrameUnits, chunk: &'a Chunk, run: &mut Run<'_>) -> Result<Edge<'a>> {
        let offset = match self {
            Self::Unbounded => return Ok(Edge::Unbounded),
            Self::CurrentRow => 0,
            Self::Count(count, side) => {
                let count = count.count("a frame's offset", run)?.ok_or_else(null_offset)?;
                count.min(chunk.rows.rows) as isize * *side as isize
            }
            Self::Value(edges, side) => {
                let (key, order) = chunk.first_key.ok_or_else(|| error!(Internal, "a RANGE frame has no sort key"))?;
                let edges = edges.columns(Input::all(&chunk.rows), run)?[0];
                return Ok(Edge::Value { edges, keys: &chunk.rows.columns[key], order, side: *side });
            }
        };
        Ok(if units == FrameUnits::Rows { Edge::Rows(offset) } else { Edge::Groups(offset) })
    }
}

fn null_offset() -> bvdb_types::Error {
    error!(InvalidValue, "a frame's offset must not be NULL")
}

impl Edge<'_> {
    /// The frame's first row, or for its end the row after its last.
    #[inline]
    fn locate(&self, chunk: &Chunk, place: &Place, is_end: bool) -> Result<usize> {
        let step = |from: usize, offset: isize, within: &Range<usize>| {
            (from + usize::from(is_end)).saturating_add_signed(offset).clamp(within.start, within.end)
        };
        let either = |rows: &Range<usize>| if is_end { rows.end } else { rows.start };
        Ok(match *self {
            Self::Unbounded => either(&place.partition),
            Self::Rows(offset) => step(place.row, offset, &place.partition),
            Self::Groups(offset) => chunk.group_starts[step(place.group, offset, &place.groups)] as usize,
            Self::Value { keys, .. } if keys.is_null(place.row) => either(&place.peers),
            Self::Value { edges, .. } if edges.is_null(place.row) => return Err(null_offset()),
            Self::Value { edges, keys, order, side } => {
                let position = |row| relative_position(keys, row, edges, place.row, order);
                if position(place.row) == side {
                    bail!(InvalidValue, "a frame's offset must not be negative");
                }
                first_row_where(place, |row| if is_end { position(row).is_gt() } else { position(row).is_ge() })
            }
        })
    }
}

/// Where a row's key lies from an edge, in the window's order.
#[inline]
fn relative_position(keys: &Column, row: usize, edges: &Column, edge_row: usize, order: Order) -> Ordering {
    if keys.is_null(row) {
        return if order.nulls_first { Ordering::Less } else { Ordering::Greater };
    }
    let ascending = if keys.data_type.unconstrained() == edges.data_type.unconstrained() {
        keys.compare(row, edges, edge_row)
    } else {
        keys.value(row).compare(&edges.value(edge_row)).unwrap_or(Ordering::Equal)
    };
    if order.descending { ascending.reverse() } else { ascending }
}

/// The row of the partition from which on `test` holds. Frames are mostly narrow, so it starts near the current row.
#[inline]
fn first_row_where(place: &Place, test: impl Fn(usize) -> bool) -> usize {
    let Range { start: mut low, end: mut high } = place.partition;
    let mut reach = 8;
    while low < high {
        let middle = low.midpoint(high).clamp(place.row.saturating_sub(reach), place.row + reach).clamp(low, high - 1);
        if test(middle) {
            high = middle
        } else {
            low = middle + 1
        }
        reach = reach.saturating_mul(4).min(place.partition.len());
    }
    low
}
