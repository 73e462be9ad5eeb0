//! Which rows are in each row's frame.

use std::cmp::Ordering;
use std::ops::Range;

use bvdb_planner::plan::{self, FrameBound, FrameUnits};
use bvdb_types::{Batch, Column, Result, bail, error};

use super::{Place, Places, Surroundings};
use crate::build::Builder;
use crate::eval::{Constant, ExprList, Input};
use crate::run::Run;
use crate::sort::Order;

pub struct Frame {
    units: FrameUnits,
    start: Bound,
    end: Bound,
    /// The window's first sort key, as a position in its rows.
    first_key: Option<(usize, Order)>,
}

enum Bound {
    Unbounded,
    CurrentRow,
    /// A number of rows or groups, and the side of the current row that they are on.
    Count(Constant, Ordering),
    /// For each row, the sort key's value at the edge, and the side.
    Value(ExprList, Ordering),
}

/// A [`Bound`] that has been computed for some rows.
enum Edge<'a> {
    Unbounded,
    Rows(isize),
    Groups(isize),
    Value { edges: &'a Column, key: usize, order: Order, side: Ordering },
}

impl Frame {
    pub fn new(frame: &plan::Frame, first_key: Option<(usize, Order)>, builder: &mut Builder) -> Self {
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
        Self { units: frame.units, start: bound(&frame.start), end: bound(&frame.end), first_key }
    }

    pub fn starts_with_partition(&self) -> bool {
        matches!(self.start, Bound::Unbounded)
    }

    /// The frame of each of `rows`, which stand at `places`.
    pub fn compute(
        &mut self,
        rows: &Batch,
        places: &(impl Places + ?Sized),
        others: &mut impl Surroundings,
        run: &mut Run<'_>,
    ) -> Result<Vec<Range<u32>>> {
        let start = self.start.edge(self.units, self.first_key, rows, run)?;
        let end = self.end.edge(self.units, self.first_key, rows, run)?;

        let mut frames = Vec::with_capacity(rows.rows);
        places.visit(|place| {
            run.poll()?;
            let start = start.locate(others, place, frames.len(), false)?;
            let end = end.locate(others, place, frames.len(), true)?;
            frames.push(start as u32..end.max(start) as u32);
            Ok(())
        })?;
        Ok(frames)
    }
}

impl Bound {
    fn edge<'a>(
        &'a mut self,
        units: FrameUnits,
        first_key: Option<(usize, Order)>,
        rows: &'a Batch,
        run: &mut Run<'_>,
    ) -> Result<Edge<'a>> {
        let offset = match self {
            Self::Unbounded => return Ok(Edge::Unbounded),
            Self::CurrentRow => 0,
            Self::Count(count, side) => {
                let count = count.count("a frame's offset", run)?.ok_or_else(null_offset)?;
                isize::try_from(count).unwrap_or(isize::MAX) * *side as isize
            }
            Self::Value(edges, side) => {
                let (key, order) = first_key.ok_or_else(|| error!(Internal, "a RANGE frame has no sort key"))?;
                let edges = edges.columns(Input::all(rows), run)?[0];
                return Ok(Edge::Value { edges, key, order, side: *side });
            }
        };
        Ok(if units == FrameUnits::Rows { Edge::Rows(offset) } else { Edge::Groups(offset) })
    }
}

fn null_offset() -> bvdb_types::Error {
    error!(InvalidValue, "a frame's offset must not be NULL")
}

impl Edge<'_> {
    /// The frame's first row, or for its end the row after its last. `at` counts among the rows that the edge was
    /// computed for.
    #[inline]
    fn locate(&self, others: &mut impl Surroundings, place: &Place, at: usize, is_end: bool) -> Result<usize> {
        let step = |from: usize, offset: isize, within: &Range<usize>| {
            (from + usize::from(is_end)).saturating_add_signed(offset).clamp(within.start, within.end)
        };
        let either = |rows: &Range<usize>| if is_end { rows.end } else { rows.start };
        Ok(match *self {
            Self::Unbounded => either(&place.partition),
            Self::Rows(offset) => step(place.row, offset, &place.partition),
            Self::Groups(offset) => others.group_start(step(place.group, offset, &place.groups))?,
            Self::Value { edges, key, order, side } => {
                let (rows, own) = others.get(place.row)?;
                if rows.columns[key].is_null(own) {
                    return Ok(either(&place.peers));
                }
                if edges.is_null(at) {
                    return Err(null_offset());
                }

                let mut position = |row| {
                    others.get(row).map(|(rows, row)| relative_position(&rows.columns[key], row, edges, at, order))
                };
                if position(place.row)? == side {
                    bail!(InvalidValue, "a frame's offset must not be negative");
                }
                first_row_where(place, |row| Ok(if is_end { position(row)?.is_gt() } else { position(row)?.is_ge() }))?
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
fn first_row_where(place: &Place, mut test: impl FnMut(usize) -> Result<bool>) -> Result<usize> {
    let Range { start: mut low, end: mut high } = place.partition;
    let mut reach = 8;
    while low < high {
        let middle = low.midpoint(high).clamp(place.row.saturating_sub(reach), place.row + reach).clamp(low, high - 1);
        if test(middle)? {
            high = middle
        } else {
            low = middle + 1
        }
        reach = reach.saturating_mul(4).min(place.partition.len());
    }
    Ok(low)
}
