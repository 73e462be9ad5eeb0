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

use bvdb_types::{Result, bail};

pub(crate) use self::bits::{Bits, marked_len, marked_matches, may_have_tail};
pub(crate) use self::drift::AxisSample;
use self::key::{SpreadTable, spread_table};
use self::scale::Scale;
pub use self::scales::Scales;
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
}

impl Point {
    /// Sets a dimension that is not marked as NULL.
    #[inline]
    pub fn set(&mut self, dimension: usize, code: Option<u64>) {
        debug_assert!(!self.is_null(dimension));
        self.codes[dimension] = code.unwrap_or(0);
        self.nulls |= u32::from(code.is_none()) << dimension;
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

    /// The same space with other scales, which have the same anchors.
    pub fn with_scales(&self, scales: Scales) -> Self {
        Self { scales, ..self.clone() }
    }

    /// The scales that suit these rows.
    pub fn learn(&self, rows: &Spool) -> Result<Scales> {
        let lanes: Vec<_> = self.axes.iter().map(|axis| axis.start()).collect();
        Ok(Scales::learn(&self.axes, &rows.sample(&lanes)?))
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

    #[inline(always)]
    pub fn code(&self, dimension: &Dimension, cell: Cell<'_>) -> Option<u64> {
        match cell {
            Cell::Word(word) => Some(word),
            Cell::Bytes(string) => Some(self.scales.current.scales[dimension.axis].code_of_string(&string)),
            Cell::Null => None,
        }
    }

    #[inline(always)]
    pub fn point(&self, rows: &Rows, row: usize) -> Point {
        let mut point = Point { row_id: rows[ROW_ID].words[row], ..Point::default() };
        for (index, dimension) in self.dimensions.iter().enumerate() {
            let lane = &rows[dimension.lane];
            let code = match dimension.length_from {
                Some(start) => dimension.length(rows, start, row),
                None if lane.is_null(row) => None,
                None if lane.kind.holds_bytes() => self.code(dimension, lane.cell(row)),
                None => Some(lane.words[row]),
            };
            point.set(index, code);
        }
        point
    }
}
