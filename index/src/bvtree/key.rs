//! From a row to its key.
//!
//! ```text
//! each axis's band | positions, interleaved | exact codes, interleaved | row id
//! ```
//!
//! The positions spread ordinary data evenly. The exact codes split a cluster too tight for the scale, and the row id
//! splits a million equal points. Nearly all work needs only the first 64 bits, the *head*.

use std::cmp::Ordering;

use bvdb_types::{Result, bail};

use super::ROW_ID;
use super::bits::Bits;
use super::scale::{Place, Scale, Scales};
use crate::mask::Ones;
use crate::node::LaneSpec;
use crate::rows::{Cell, LaneKind, Rows};
use crate::simd::bits_of;
use crate::sort::{Ranked, RowOrder};
use crate::word;

pub const MAX_DIMENSIONS: usize = 16;
/// Boxes also bound the length of each period, so that questions about duration prune.
const MAX_BOUNDED: usize = MAX_DIMENSIONS + MAX_DIMENSIONS / 2;
/// So many rows have a bit each in a word.
const HEAD_BLOCK: usize = 64;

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
    axis: usize,
    /// The second dimension of its axis.
    is_end: bool,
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
    keyed: usize,
    scales: Vec<Scale>,
    /// For each byte of a position, from the first, and each value of it: its bits in a head, one in every `keyed`.
    spread: Box<[[u64; 256]; 4]>,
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
    fn place(&self, point: &Point, mut band: impl FnMut(u64, usize), mut position: impl FnMut(usize, u32)) {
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

    /// Up to 128 bits of the key's bands and positions, then zeros. With more than two dimensions, rows in a dense place
    /// share their heads, and this tells most of them apart for a fraction of the cost of whole keys.
    pub(super) fn long_head(&self, rows: &Rows, row: usize) -> u128 {
        let point = self.point(rows, row);
        if 8 * self.keyed > 64 {
            return u128::from(self.head(&point)) << 64;
        }
        let (mut bands, mut band_bits, mut bytes) = (0u128, 0, [0u64; 4]);
        self.place(
            &point,
            |bits, count| (bands, band_bits) = (bands | u128::from(bits) << 64 >> band_bits, band_bits + count),
            |index, position| {
                for (woven, byte) in bytes.iter_mut().zip(position.to_be_bytes()) {
                    *woven |= self.spread[0][usize::from(byte)] >> index;
                }
            },
        );
        let byte_bits = 8 * self.keyed;
        let positions = bytes.iter().rfold(0, |later: u128, woven| u128::from(*woven) << 64 | later >> byte_bits);
        bands | positions >> band_bits
    }

    /// The heads of a block of rows from `first` on. Rows in the learned range are done a dimension at a time, which
    /// vectorises.
    fn fill_heads(&self, rows: &Rows, first: usize, heads: &mut [u64]) {
        let range = first..first + heads.len();
        let (mut starts, mut positions, mut codes) = ([0; HEAD_BLOCK], [0; HEAD_BLOCK], [0; HEAD_BLOCK]);
        let mut others = 0;
        for (index, dimension) in self.keyed_dimensions().iter().enumerate() {
            let (lane, scale) = (&rows.lanes[dimension.lane], &self.scales[dimension.axis]);
            let codes = if lane.kind.holds_bytes() {
                let strings = codes.iter_mut().zip(lane.strings.run(range.clone()));
                strings.for_each(|(code, string)| *code = scale.code_of_string(string));
                &codes[..range.len()]
            } else {
                &lane.words[range.clone()]
            };
            others |= scale.positions(dimension.kind, codes, &mut positions);
            others |= bits_of(lane.nulls.iter().skip(first).take(range.len()).copied());
            if dimension.is_end {
                positions.iter_mut().zip(starts).for_each(|(end, start)| *end = end.saturating_sub(start));
            } else {
                starts = positions;
            }
            for (head, position) in heads.iter_mut().zip(positions) {
                *head |= self.spread(position) >> (self.axes.len() + index);
            }
        }
        Ones(others).for_each(|row| heads[row] = self.head(&self.point(rows, first + row)));
    }

    #[inline(always)]
    fn spread(&self, position: u32) -> u64 {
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

    /// The keys of all the rows, each whole or cut to its head, but always long enough to differ from the others.
    pub(super) fn distinct_keys(&self, rows: &Rows) -> Vec<(Bits, usize)> {
        let mut heads = Vec::new();
        self.heads(rows, &mut heads);
        let mut ranked: Vec<_> = heads.into_iter().zip(0..).collect();
        ranked.sort_unstable_by_key(|(head, _)| *head);
        let mut keys = Vec::with_capacity(ranked.len());
        for ties in ranked.chunk_by(|a, b| a.0 == b.0) {
            if let [(head, row)] = ties {
                keys.push((Bits::from_head(*head), *row));
                continue;
            }
            let start = keys.len();
            keys.extend(ties.iter().map(|(_, row)| (self.key(rows, *row), *row)));
            keys[start..].sort_unstable();
        }
        keys
    }

    fn has_equal_values(&self, a: &Rows, a_row: usize, b: &Rows, b_row: usize) -> bool {
        self.dimensions.iter().all(|at| a.lanes[at.lane].cell(a_row).compare(&b.lanes[at.lane].cell(b_row)).is_eq())
    }
}

impl RowOrder for Space {
    fn heads(&self, rows: &Rows, heads: &mut Vec<u64>) {
        let first = heads.len();
        heads.resize(first + rows.len(), 0);
        for (block, heads) in heads[first..].chunks_mut(HEAD_BLOCK).enumerate() {
            self.fill_heads(rows, block * HEAD_BLOCK, heads);
        }
    }

    fn compare(&self, a: &Rows, a_row: usize, b: &Rows, b_row: usize) -> Ordering {
        if self.has_equal_values(a, a_row, b, b_row) {
            return a.lanes[ROW_ID].words[a_row].cmp(&b.lanes[ROW_ID].words[b_row]);
        }
        self.key(a, a_row).cmp(&self.key(b, b_row))
    }

    fn sort_ties(&self, rows: &Rows, ties: &mut [Ranked]) {
        let first = ties[0].row as usize;
        if ties.iter().all(|tie| self.has_equal_values(rows, first, rows, tie.row as usize)) {
            return ties.sort_unstable_by_key(|tie| rows.lanes[ROW_ID].words[tie.row as usize]);
        }
        // The first half of each long head is the head that they share, so the second can stand in for it.
        let head = ties[0].head;
        ties.iter_mut().for_each(|tie| tie.head = self.long_head(rows, tie.row as usize) as u64);
        ties.sort_unstable_by_key(|tie| tie.head);
        for ties in ties.chunk_by_mut(|a, b| a.head == b.head) {
            ties.sort_by_cached_key(|tie| self.key(rows, tie.row as usize));
            ties.iter_mut().for_each(|tie| tie.head = head);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Heads are computed in three ways for speed, and all must be the start of the key.
    #[test]
    fn every_kind_of_head_starts_the_key() {
        let mut random = fastrand::Rng::with_seed(9);
        for dimensions in 1..=MAX_DIMENSIONS {
            let kinds = || std::iter::once(LaneKind::Word).chain(std::iter::repeat_n(LaneKind::Double, dimensions));
            let mut rows = Rows::new(kinds());
            for lane in &mut rows.lanes {
                for _ in 0..200 {
                    let number = word::from_f64(random.f64() * 1.1 - 0.05);
                    lane.push(if lane.kind == LaneKind::Double && random.u8(..) < 5 {
                        Cell::Null
                    } else {
                        Cell::Word(number)
                    });
                }
            }
            let pairs = (1..dimensions / 2).step_by(2).map(|start| Axis::Sides { start, end: start + 1 });
            let axes: Vec<_> = pairs.clone().chain((2 * pairs.count() + 1..=dimensions).map(Axis::Value)).collect();
            let space = Space::new(&kinds().map(LaneSpec::new).collect::<Vec<_>>(), axes, None).unwrap();
            let mut heads = Vec::new();
            space.heads(&rows, &mut heads);
            for (row, head) in heads.into_iter().enumerate() {
                let (key, long_head) = (space.key(&rows, row), space.long_head(&rows, row));
                assert_eq!([space.head(&space.point(&rows, row)), (long_head >> 64) as u64], [head; 2]);
                let mut start = Bits::from_head(head);
                start.push(long_head as u64, 64);
                assert!(start.prefix(128 - long_head.trailing_zeros().min(64) as usize).encloses(&key));
            }
        }
    }
}
