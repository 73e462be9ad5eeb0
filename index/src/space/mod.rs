//! Rows as points in a space of several dimensions, for the methods that search boxes.
//!
//! An *axis* has one *dimension*, or two if it is a period or a pair of sides. In each dimension a row has a *code*, a
//! word that rises with its value. Boxes are made of codes. A method that also wants its points in one order gets that
//! from `key`, which places each code on a learned `scale`.

mod bits;
mod drift;
mod key;
mod order;
mod scale;
mod scales;
mod summary;

use bvdb_types::{Result, bail};

pub(crate) use self::bits::{Bits, marked_len, marked_matches, may_have_tail};
pub(crate) use self::drift::AxisSample;
use self::key::{SpreadTable, spread_table};
use self::scale::Scale;
use self::scales::Generation;
pub(crate) use self::scales::Scales;
pub(crate) use self::summary::Summary;
use crate::node::LaneSpec;
use crate::rows::{Cell, LaneId, LaneKind, Rows};
use crate::sort::Spool;
use crate::word;

/// The lane of every leaf that holds the row id.
pub(crate) const ROW_ID: LaneId = LaneId::FIRST;

pub const MAX_DIMENSIONS: usize = 16;
/// Boxes also bound the length of each period, so that questions about duration prune.
const MAX_BOX_DIMENSIONS: usize = MAX_DIMENSIONS + MAX_DIMENSIONS / 2;

/// One direction of the space.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Axis {
    Value(LaneId),
    /// A period, keyed as the point (start, duration).
    Period {
        start: LaneId,
        end: LaneId,
    },
    /// The x or the y of a point.
    Coordinate(LaneId),
    /// Two opposite sides of a rectangle, keyed as the point (low side, size).
    Sides {
        start: LaneId,
        end: LaneId,
    },
}

impl Axis {
    fn start(self) -> LaneId {
        match self {
            Self::Value(lane) | Self::Coordinate(lane) => lane,
            Self::Period { start, .. } | Self::Sides { start, .. } => start,
        }
    }

    fn end(self) -> Option<LaneId> {
        match self {
            Self::Value(_) | Self::Coordinate(_) => None,
            Self::Period { end, .. } | Self::Sides { end, .. } => Some(end),
        }
    }

    /// One lane per dimension.
    pub fn lanes(self) -> impl Iterator<Item = LaneId> {
        std::iter::once(self.start()).chain(self.end())
    }

    fn is_planar(self) -> bool {
        matches!(self, Self::Coordinate(_) | Self::Sides { .. })
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Dimension {
    pub lane: LaneId,
    pub kind: LaneKind,
    pub axis: usize,
    /// The second dimension of its axis.
    pub is_end: bool,
    /// Set for the length of a period: the lane of its start, while `lane` is that of its end. It is not in the key.
    pub length_from: Option<LaneId>,
}

impl Dimension {
    /// The code of a length; `None` if either end is NULL.
    #[inline]
    pub fn length(&self, rows: &Rows, start: LaneId, row: usize) -> Option<u64> {
        let starts = &rows[start];
        let ends = &rows[self.lane];
        (!starts.is_null(row) && !ends.is_null(row)).then(|| word::length(starts.words[row], ends.words[row]))
    }
}

/// A row's code in every dimension.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Point {
    /// 0 for NULL.
    pub codes: [u64; MAX_BOX_DIMENSIONS],
    /// A bit per dimension.
    pub nulls: u32,
    /// Of the row, if the point is one's.
    pub row_id: u64,
    /// Whether its codes and its key are those of the generation that the rows are moving to.
    has_moved: bool,
    /// A bit for each dimension whose code is a string's, in a tagged generation.
    tagged: u32,
}

impl Point {
    /// Sets a dimension that is not marked as NULL.
    #[inline]
    fn set(&mut self, dimension: usize, code: Option<u64>) {
        debug_assert!(!self.is_null(dimension));
        self.codes[dimension] = code.unwrap_or(0);
        self.nulls |= u32::from(code.is_none()) << dimension;
    }

    /// The code as a box holds it; see [`Generation::box_code`].
    #[inline]
    pub fn box_code(&self, dimension: usize) -> u64 {
        self.codes[dimension] | u64::from(self.tagged >> dimension & 1) << 63
    }

    #[inline]
    pub fn is_null(&self, dimension: usize) -> bool {
        self.nulls >> dimension & 1 == 1
    }
}

/// The dimensions of a tree, and the function from rows to keys.
#[derive(Clone, Debug)]
pub(crate) struct Space {
    pub axes: Vec<Axis>,
    /// Those of the key, then the lengths.
    pub dimensions: Vec<Dimension>,
    /// How many dimensions are in the key.
    keyed: usize,
    scales: Scales,
    spread: Box<SpreadTable>,
}

impl Space {
    /// The axes have 1 to [`MAX_DIMENSIONS`] dimensions. Without `scales` it uses ones that know no data.
    pub fn new(lanes: &[LaneSpec], axes: Vec<Axis>, scales: Option<Scales>) -> Result<Self> {
        let scales = scales.unwrap_or_else(|| Scales::untagged(vec![Scale::default(); axes.len()]));
        if scales.current.scales.len() != axes.len() {
            bail!(Corrupt, "an index has {} scales for {} axes", scales.current.scales.len(), axes.len());
        }

        let mut dimensions = Vec::new();
        for (index, axis) in axes.iter().enumerate() {
            for (lane, is_end) in axis.lanes().zip([false, true]) {
                let kind = lanes[lane.index()].kind();
                dimensions.push(Dimension { lane, kind, axis: index, is_end, length_from: None });
            }
        }
        let keyed = dimensions.len();
        debug_assert!((1..=MAX_DIMENSIONS).contains(&keyed));

        for (index, axis) in axes.iter().enumerate() {
            if let Axis::Period { start, end } = *axis {
                let length_from = Some(start);
                dimensions.push(Dimension { lane: end, kind: LaneKind::Word, axis: index, is_end: true, length_from });
            }
        }
        Ok(Self { axes, dimensions, keyed, scales, spread: spread_table(keyed) })
    }

    pub fn scales(&self) -> &Scales {
        &self.scales
    }

    pub fn with_scales(&self, scales: Scales) -> Self {
        Self { scales, ..self.clone() }
    }

    /// The scales that suit these rows.
    pub fn learn(&self, rows: &Spool) -> Result<Scales> {
        let lanes: Vec<_> = self.axes.iter().map(|axis| axis.start()).collect();
        let sample = rows.sample(&lanes)?;
        Ok(self.learn_from_sample(&sample, sample.len() as u64))
    }

    #[inline]
    pub fn keyed_dimensions(&self) -> &[Dimension] {
        &self.dimensions[..self.keyed]
    }

    /// The first dimension of each axis, with its number.
    pub fn first_dimensions(&self) -> impl Iterator<Item = (usize, &Dimension)> {
        self.dimensions.iter().enumerate().filter(|(_, dimension)| !dimension.is_end)
    }

    /// The dimension of a lane's values, or of the lengths that end in it.
    #[inline]
    pub fn dimension_of(&self, lane: LaneId, length_from: Option<LaneId>) -> Option<usize> {
        self.dimensions.iter().position(|dimension| dimension.lane == lane && dimension.length_from == length_from)
    }

    /// Appends the ranges of box codes that stand for rising ranges of strings, in each generation.
    pub fn code_string_ranges<'s>(
        &self,
        dimension: usize,
        strings: impl Iterator<Item = (&'s [u8], Option<&'s [u8]>)> + Clone,
        ranges: &mut Vec<[u64; 2]>,
    ) {
        let dimension = &self.dimensions[dimension];
        for generation in self.scales.generations() {
            let code = |string| generation.box_code(dimension, string);
            let end = u64::from(generation.is_tagged) << 63 | u64::MAX >> 1;
            ranges.extend(strings.clone().map(|(low, high)| [code(low), high.map_or(end, code)]));
        }
    }

    /// The point of a row, in the generation that gives it its key.
    #[inline(always)]
    pub fn point(&self, rows: &Rows, row: usize) -> Point {
        let mut point = self.point_in(&self.scales.current, rows, row);
        if let Some(successor) = &self.scales.successor
            && self.lies_before(&point, &successor.frontier)
        {
            point = self.point_in(&successor.generation, rows, row);
            point.has_moved = true;
        }
        point
    }

    #[inline(always)]
    fn point_in(&self, generation: &Generation, rows: &Rows, row: usize) -> Point {
        let mut point = Point { row_id: rows[ROW_ID].words[row], ..Point::default() };
        for (index, dimension) in self.dimensions.iter().enumerate() {
            let lane = &rows[dimension.lane];
            match dimension.length_from {
                Some(start) => point.set(index, dimension.length(rows, start, row)),
                None if lane.kind.holds_bytes() => generation.place(index, dimension, lane.cell(row), &mut point),
                None => point.set(index, (!lane.is_null(row)).then(|| lane.words[row])),
            }
        }
        point
    }

    /// Makes `point` that of the rows which have a `value` in each dimension of the key. False if one has none, or if
    /// some of those rows may have moved to new scales and others not.
    #[inline(always)]
    pub fn place_values<'v>(&self, value: impl Fn(&Dimension) -> Option<Cell<'v>>, point: &mut Point) -> bool {
        let place_in = |generation: &Generation, point: &mut Point| {
            point.nulls = 0;
            point.tagged = 0;
            for (index, dimension) in self.keyed_dimensions().iter().enumerate() {
                let Some(cell) = value(dimension) else { return false };
                generation.place(index, dimension, cell, point);
            }
            true
        };

        point.has_moved = false;
        if !place_in(&self.scales.current, point) {
            return false;
        }
        let Some(successor) = &self.scales.successor else { return true };
        let head = self.head_in(&self.scales.current, point);
        point.has_moved = head < successor.frontier.head();
        if point.has_moved { place_in(&successor.generation, point) } else { head != successor.frontier.head() }
    }

    /// Where a value lies on its axis, as a number that never falls as the value rises. NULL is the greatest.
    #[inline]
    pub fn ordinal(&self, dimension: &Dimension, cell: Cell<'_>) -> u32 {
        let scale = &self.scales.current.scales[dimension.axis];
        scale.code(cell).map_or(u32::MAX, |code| scale.ordinal(dimension.kind, code))
    }

    /// Where a value lies on its axis, in widths of the learned range from its start. `None` for NULL.
    pub fn place_on_scale(&self, dimension: &Dimension, cell: Cell<'_>) -> Option<f64> {
        let scale = &self.scales.current.scales[dimension.axis];
        Some(scale.locate(dimension.kind, scale.code(cell)?).along() as f64 / (1u64 << 32) as f64)
    }

    /// The lanes of the key, for a sample of them.
    pub fn lanes(&self) -> Vec<LaneId> {
        self.keyed_dimensions().iter().map(|dimension| dimension.lane).collect()
    }

    /// The scales that suit a sample of `rows` rows.
    pub fn learn_from_sample(&self, sample: &Rows, rows: u64) -> Scales {
        Scales::learn(&self.axes, sample, rows)
    }
}

impl Generation {
    /// A string's code as a box holds it. Each generation has anchors of its own, so its tag is the top bit, which
    /// keeps the two kinds of code apart.
    fn box_code(&self, dimension: &Dimension, string: &[u8]) -> u64 {
        u64::from(self.is_tagged) << 63 | self.scales[dimension.axis].code_of_string(string)
    }

    #[inline(always)]
    fn place(&self, index: usize, dimension: &Dimension, cell: Cell<'_>, point: &mut Point) {
        point.set(index, self.scales[dimension.axis].code(cell));
        point.tagged |= u32::from(self.is_tagged && matches!(cell, Cell::Bytes(_))) << index;
    }
}
