//! Which rows are in each row's frame.

use std::cmp::Ordering;
use std::ops::Range;

use bvdb_planner::plan::{self, FrameBound, FrameExclusion, FrameUnits};
use bvdb_types::{Batch, Column, Result, bail, error};

use super::counted::Counted;
use super::{Place, Places, Surroundings};
use crate::build::Builder;
use crate::eval::{Constant, ExprList, Input};
use crate::run::Run;
use crate::sort::Order;

pub struct Frame {
    units: FrameUnits,
    start: Bound,
    end: Bound,
    exclusion: FrameExclusion,
    /// The window's first sort key, as a position in its rows.
    first_key: Option<(usize, Order)>,
}

/// The rows of one frame, as ranges in rising order. Any may be empty.
///
/// A frame is one range, unless `EXCLUDE` cuts a gap in it. It then has three: the rows before the gap, the current row
/// if it stays, and the rows after the gap.
pub type Pieces<const N: usize> = [Range<u32>; N];

/// The frame of each of some rows.
pub enum Frames {
    Whole(Vec<Pieces<1>>),
    Cut(Vec<Pieces<3>>),
}

impl Frames {
    /// Turns frames of rows into frames of the counted rows.
    pub fn renumber(&mut self, counted: &mut impl Counted) -> Result<()> {
        let pieces = match self {
            Self::Whole(frames) => frames.as_flattened_mut(),
            Self::Cut(frames) => frames.as_flattened_mut(),
        };
        for piece in pieces {
            let positions = counted.among(widened(piece))?;
            *piece = positions.start as u32..positions.end as u32;
        }
        Ok(())
    }

    /// The pieces of each frame.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &[Range<u32>]> {
        match self {
            Self::Whole(frames) => frames.as_flattened().chunks_exact(1),
            Self::Cut(frames) => frames.as_flattened().chunks_exact(3),
        }
    }
}

#[inline]
pub fn widened(rows: &Range<u32>) -> Range<usize> {
    rows.start as usize..rows.end as usize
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
        Self {
            units: frame.units,
            start: bound(&frame.start),
            end: bound(&frame.end),
            exclusion: frame.exclusion,
            first_key,
        }
    }

    /// Whether a row can leave the frame before the partition ends.
    pub fn may_slide(&self) -> bool {
        !matches!(self.start, Bound::Unbounded) || self.exclusion != FrameExclusion::NoOthers
    }

    /// The frame of each of `rows`, which stand at `places`.
    pub fn compute(
        &mut self,
        rows: &Batch,
        places: &(impl Places + ?Sized),
        others: &mut impl Surroundings,
        run: &mut Run<'_>,
    ) -> Result<Frames> {
        let start = self.start.edge(self.units, self.first_key, rows, run)?;
        let end = self.end.edge(self.units, self.first_key, rows, run)?;

        let mut frames = Vec::with_capacity(rows.rows);
        places.visit(|place| {
            run.poll()?;
            let start = start.locate(others, place, frames.len(), false)?;
            let end = end.locate(others, place, frames.len(), true)?;
            let frame = start as u32..end.max(start) as u32;
            frames.push([frame]);
            Ok(())
        })?;
        if self.exclusion == FrameExclusion::NoOthers {
            return Ok(Frames::Whole(frames));
        }

        let mut cut = Vec::with_capacity(frames.len());
        places.visit(|place| {
            let [frame] = &frames[cut.len()];
            cut.push(self.cut(frame, place));
            Ok(())
        })?;
        Ok(Frames::Cut(cut))
    }

    fn cut(&self, frame: &Range<u32>, place: &Place) -> Pieces<3> {
        let within = |row: usize| (row as u32).clamp(frame.start, frame.end);
        let own = within(place.row)..within(place.row + 1);
        let peers = within(place.peers.start)..within(place.peers.end);

        let gap = if self.exclusion == FrameExclusion::CurrentRow { &own } else { &peers };
        let kept = if self.exclusion == FrameExclusion::Ties { own.clone() } else { gap.start..gap.start };
        [frame.start..gap.start, kept, gap.end..frame.end]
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
