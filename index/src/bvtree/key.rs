//! From a row to its key.
//!
//! ```text
//! each axis's band | positions, interleaved | exact codes, interleaved | row id
//! ```
//!
//! The positions spread ordinary data evenly. The exact codes split a cluster too tight for the scale, and the row id
//! splits a million equal points. Nearly all work needs only the first 64 bits, the *head*.

use bvdb_types::{Result, bail};

use super::ROW_ID;
use super::bits::Bits;
use super::scale::{Place, Scale, Scales};
use crate::node::LaneSpec;
use crate::rows::{Cell, LaneKind, Rows};
use crate::word;

pub const MAX_DIMENSIONS: usize = 16;
/// Boxes also bound the length of each period, so that questions about duration prune.
const MAX_BOUNDED: usize = MAX_DIMENSIONS + MAX_DIMENSIONS / 2;

/// One direction of the space. Numbers are lanes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Axis {
    Value(usize),
    /// A period, keyed as the point (start, duration).
    Period {
        start: usize,
        end: usize,
    },
    /// The x or the y of a point.
    Coordinate(usize),
    /// Two opposite sides of a rectangle, keyed as the point (low side, size).
    Sides {
        start: usize,
        end: usize,
    },
}

impl Axis {
    pub(super) fn start(self) -> usize {
        let (Self::Value(start) | Self::Coordinate(start) | Self::Period { start, .. } | Self::Sides { start, .. }) =
            self;
        start
    }

    fn end(self) -> Option<usize> {
        match self {
            Self::Period { end, .. } | Self::Sides { end, .. } => Some(end),
            _ => None,
        }
    }

    /// One lane per dimension.
    pub fn lanes(self) -> impl Iterator<Item = usize> {
        std::iter::once(self.start()).chain(self.end())
    }

    pub(super) fn is_planar(self) -> bool {
        matches!(self, Self::Coordinate(_) | Self::Sides { .. })
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Dimension {
    pub lane: usize,
    pub kind: LaneKind,
    pub axis: usize,
    /// The second dimension of its axis.
    pub is_end: bool,
    /// Set for the length of a period: the lane of its start, while `lane` is that of its end. It is not in the key.
    pub since: Option<usize>,
}

impl Dimension {
    /// The code of a length; `None` if either end is NULL.
    #[inline]
    pub fn length(&self, rows: &Rows, since: usize, row: usize) -> Option<u64> {
        let (start, end) = (&rows.lanes[since], &rows.lanes[self.lane]);
        (!start.is_null(row) && !end.is_null(row)).then(|| word::length(start.words[row], end.words[row]))
    }
}

/// A row's place in every dimension, as a word that rises with its value. Boxes are made of these.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Point {
    /// 0 for NULL.
    pub codes: [u64; MAX_BOUNDED],
    /// A bit per dimension.
    pub nulls: u32,
}

impl Point {
    /// Sets a dimension that is not marked as NULL.
    #[inline]
    pub fn set(&mut self, dimension: usize, code: Option<u64>) {
        self.codes[dimension] = code.unwrap_or(0);
        self.nulls |= u32::from(code.is_none()) << dimension;
    }

    #[inline]
    pub fn is_null(&self, dimension: usize) -> bool {
        self.nulls >> dimension & 1 == 1
    }
}

/// The dimensions of a tree, and the function from rows to keys.
#[derive(Debug)]
pub(crate) struct Space {
    pub axes: Vec<Axis>,
    /// Those of the key, then the lengths.
    pub(super) dimensions: Vec<Dimension>,
    pub(super) keyed: usize,
    pub(super) scales: Vec<Scale>,
    /// For each byte of a position, from the first, and each value of it: its bits in a head, one in every `keyed`.
    pub(super) spread: Box<[[u64; 256]; 4]>,
}

impl Space {
    pub(super) fn new(lanes: &[LaneSpec], axes: Vec<Axis>, scales: Option<Scales>) -> Result<Self> {
        let scales = scales.map_or_else(|| vec![Scale::default(); axes.len()], |scales| scales.0);
        if scales.len() != axes.len() {
            bail!(Corrupt, "an index has {} scales for {} axes", scales.len(), axes.len());
        }
        let mut dimensions = Vec::new();
        for (index, axis) in axes.iter().enumerate() {
            let of_axis = axis.lanes().zip([false, true]);
            dimensions.extend(of_axis.map(|(lane, is_end)| Dimension {
                lane,
                kind: lanes[lane].kind(),
                axis: index,
                is_end,
                since: None,
            }));
        }
        let keyed = dimensions.len();
        for (index, axis) in axes.iter().enumerate() {
            if let Axis::Period { start, end } = *axis {
                dimensions.push(Dimension {
                    lane: end,
                    kind: LaneKind::Word,
                    axis: index,
                    is_end: true,
                    since: Some(start),
                });
            }
        }
        let mut spread = Box::new([[0; 256]; 4]);
        for (byte, spread) in (0..).zip(&mut *spread) {
            for bit in 0..8 {
                let (lower, higher) = spread.split_at_mut(1 << bit);
                let own = (1u64 << 63).unbounded_shr((8 * byte + 7 - bit) * keyed as u32);
                higher.iter_mut().zip(lower).for_each(|(higher, lower)| *higher = *lower | own);
            }
        }
        Ok(Self { axes, dimensions, keyed, scales, spread })
    }

    #[inline]
    pub(super) fn keyed_dimensions(&self) -> &[Dimension] {
        &self.dimensions[..self.keyed]
    }

    #[inline(always)]
    pub(super) fn code(&self, dimension: &Dimension, cell: Cell<'_>) -> Option<u64> {
        match cell {
            Cell::Word(word) => Some(word),
            Cell::Bytes(string) => Some(self.scales[dimension.axis].code_of_string(&string)),
            Cell::Null => None,
        }
    }

    #[inline(always)]
    pub(super) fn point(&self, rows: &Rows, row: usize) -> Point {
        let mut point = Point::default();
        self.set_point(&mut point, rows, row);
        point
    }

    #[inline(always)]
    fn set_point(&self, point: &mut Point, rows: &Rows, row: usize) {
        point.nulls = 0;
        for (index, dimension) in self.dimensions.iter().enumerate() {
            let lane = &rows.lanes[dimension.lane];
            let code = match dimension.since {
                None if lane.is_null(row) => None,
                None if !lane.kind.holds_bytes() => Some(lane.words[row]),
                None => self.code(dimension, lane.cell(row)),
                Some(since) => dimension.length(rows, since, row),
            };
            point.set(index, code);
        }
    }

    /// Calls `band` with the leading bits and length of each axis's band code, and `position` for each dimension.
    #[inline(always)]
    pub(super) fn place(&self, point: &Point, mut band: impl FnMut(u64, usize), mut position: impl FnMut(usize, u32)) {
        const NULL_BAND: u64 = 0xFF;
        let mut start: Option<Place> = None;
        for (index, dimension) in self.keyed_dimensions().iter().enumerate() {
            let place =
                (!point.is_null(index)).then(|| self.scales[dimension.axis].place(dimension.kind, point.codes[index]));
            if dimension.is_end {
                position(index, start.zip(place).map_or(u32::MAX, |(start, end)| start.extent_to(end)));
                continue;
            }
            match place.map(|place| place.band) {
                Some(0) => band(0, 1),
                outside => band(1 << 63 | outside.map_or(NULL_BAND, |band| (band + 127) as u64) << 55, 9),
            }
            position(index, place.map_or(0, |place| place.position));
            start = place;
        }
    }

    /// The first 64 bits of the key.
    #[inline]
    pub(super) fn head(&self, point: &Point) -> u64 {
        let (mut bands, mut band_bits, mut positions) = (0u64, 0, 0);
        self.place(
            point,
            |bits, count| (bands, band_bits) = (bands | bits.unbounded_shr(band_bits), band_bits + count as u32),
            |index, position| positions |= self.spread(position) >> index,
        );
        bands | positions.unbounded_shr(band_bits)
    }

    #[inline(always)]
    pub(super) fn spread(&self, position: u32) -> u64 {
        let spread = |byte: usize| self.spread[byte][usize::from(position.to_be_bytes()[byte])];
        spread(0) | spread(1) | spread(2) | spread(3)
    }

    pub(super) fn key(&self, rows: &Rows, row: usize) -> Bits {
        let mut key = self.key_up_to_row_id(&self.point(rows, row));
        key.push(rows.lanes[ROW_ID].words[row], 64);
        key
    }

    /// What the keys of all the rows at a point start with.
    pub(super) fn key_up_to_row_id(&self, point: &Point) -> Bits {
        let dimensions = self.keyed;
        let (mut key, mut positions) = (Bits::default(), [0; MAX_DIMENSIONS]);
        self.place(
            point,
            |bits, count| key.push(bits, count),
            |index, position| positions[index] = u64::from(position) << 32,
        );
        // A lone position is padded, so that the head is always bands and positions.
        self.interleave(&mut key, &positions[..dimensions], if dimensions == 1 { 64 } else { 32 });
        self.interleave(&mut key, &point.codes[..dimensions], 64);
        key
    }

    /// Appends the top `bits` bits of the words, one from each in turn.
    fn interleave(&self, key: &mut Bits, words: &[u64], bits: usize) {
        let step = if words.len() <= 8 { 8 } else { 4 };
        for from in (0..bits).step_by(step) {
            let piece = |word: &u64| (word << from >> (64 - step) << (8 - step)) as usize;
            let woven =
                words.iter().enumerate().fold(0, |woven, (index, word)| woven | self.spread[0][piece(word)] >> index);
            key.push(woven, step * words.len());
        }
    }
}
