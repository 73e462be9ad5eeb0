//! From a point to its key, a bit string whose order follows a Z-shaped curve through the space.
//!
//! ```text
//! tag, in every other generation | each axis's band | positions, interleaved | exact codes, interleaved | row id
//! ```
//!
//! The positions spread ordinary data evenly. The exact codes split a cluster too tight for the scale, and the row id
//! splits a million equal points. Nearly all work needs only the first 64 bits, the *head*.

use super::scale::Location;
use super::scales::Generation;
use super::{Bits, MAX_DIMENSIONS, Point, Space};
use crate::rows::Rows;

/// For each byte of a position, from the first, and each value of it: its bits where they lie in a head.
pub(super) type SpreadTable = [[u64; 256]; 4];

/// The table that puts a position's bits into every `dimensions`th bit of a head, from the top.
pub(super) fn spread_table(dimensions: usize) -> Box<SpreadTable> {
    let mut table = Box::new([[0; 256]; 4]);
    for (byte, spread) in (0..).zip(&mut *table) {
        // The values whose highest bit is `bit` are the smaller values, with that bit added.
        for bit in 0..8 {
            let spread_bit = (1u64 << 63).unbounded_shr((8 * byte + 7 - bit) * dimensions as u32);
            let (smaller, larger) = spread.split_at_mut(1 << bit);
            for (larger, smaller) in larger.iter_mut().zip(smaller) {
                *larger = *smaller | spread_bit;
            }
        }
    }
    table
}

/// An axis's part of the start of a key, as the top bits of a word and their number. The learned range is a single 0.
/// Any other band, and NULL, is a 1 and then a byte.
#[inline(always)]
fn band_bits(location: Option<Location>) -> (u64, usize) {
    const NULL_BAND: u64 = 0xFF;
    let byte = match location {
        Some(Location { band: 0, .. }) => return (0, 1),
        Some(Location { band, .. }) => (band + 127) as u64,
        None => NULL_BAND,
    };
    (1 << 63 | byte << 55, 9)
}

/// What the keys of a tagged generation start with: the long form of band 0, which [`band_bits`] never gives.
pub(super) const TAG: u64 = 1 << 63 | 127 << 55;
pub(super) const TAG_LEN: usize = 9;

#[inline(always)]
pub(super) fn is_tagged(head: u64) -> bool {
    (head ^ TAG) >> (64 - TAG_LEN) == 0
}

impl Space {
    /// The generation whose scales give a row its key.
    #[inline(always)]
    pub(super) fn generation_of(&self, point: &Point) -> &Generation {
        match &self.scales.successor {
            Some(successor) if point.has_moved => &successor.generation,
            _ => &self.scales.current,
        }
    }

    /// Whether the key of a point in the current generation comes before `frontier`.
    #[inline(never)]
    pub(super) fn lies_before(&self, point: &Point, frontier: &Bits) -> bool {
        let head = self.head_in(&self.scales.current, point);
        if head != frontier.head() {
            return head < frontier.head();
        }
        let mut key = self.key_in(&self.scales.current, point);
        key.push(point.row_id, 64);
        key < *frontier
    }

    /// Whether the keys in a region are of the current generation. `None` if they may be of either.
    pub fn is_current(&self, region: &Bits) -> Option<bool> {
        let tag = Bits::from_head(TAG).prefix(TAG_LEN);
        (!region.strictly_encloses(&tag)).then(|| tag.encloses(region) == self.scales.current.is_tagged)
    }

    /// Calls `band` with the tag and the [bits](band_bits) of each axis's band, and `position` for each dimension.
    #[inline(always)]
    pub(super) fn locate(
        &self,
        generation: &Generation,
        point: &Point,
        mut band: impl FnMut(u64, usize),
        mut position: impl FnMut(usize, u32),
    ) {
        if generation.is_tagged {
            band(TAG, TAG_LEN);
        }

        let mut start: Option<Location> = None;
        for (index, dimension) in self.keyed_dimensions().iter().enumerate() {
            let scale = &generation.scales[dimension.axis];
            let location = (!point.is_null(index)).then(|| scale.locate(dimension.kind, point.codes[index]));

            if dimension.is_end {
                // An end is keyed by its distance from the start just before it. A NULL counts as the longest.
                position(index, start.zip(location).map_or(u32::MAX, |(start, end)| start.distance_to(end)));
            } else {
                let (bits, count) = band_bits(location);
                band(bits, count);
                position(index, location.map_or(0, |location| location.position));
                start = location;
            }
        }
    }

    /// The first 64 bits of the key.
    #[inline]
    pub fn head(&self, point: &Point) -> u64 {
        self.head_in(self.generation_of(point), point)
    }

    #[inline]
    pub(super) fn head_in(&self, generation: &Generation, point: &Point) -> u64 {
        let mut bands = 0u64;
        let mut bands_len = 0;
        let mut positions = 0;
        self.locate(
            generation,
            point,
            |bits, count| {
                bands |= bits.unbounded_shr(bands_len);
                bands_len += count as u32;
            },
            |index, position| positions |= self.spread(position) >> index,
        );
        bands | positions.unbounded_shr(bands_len)
    }

    /// A position's bits as the first dimension has them in a head. Shifted by its number, they suit any other.
    #[inline(always)]
    pub(super) fn spread(&self, position: u32) -> u64 {
        let spread = |byte: usize| self.spread[byte][usize::from(position.to_be_bytes()[byte])];
        spread(0) | spread(1) | spread(2) | spread(3)
    }

    pub fn key(&self, rows: &Rows, row: usize) -> Bits {
        let point = self.point(rows, row);
        let mut key = self.key_up_to_row_id(&point);
        key.push(point.row_id, 64);
        key
    }

    /// What the keys of all the rows at a point start with.
    pub fn key_up_to_row_id(&self, point: &Point) -> Bits {
        self.key_in(self.generation_of(point), point)
    }

    fn key_in(&self, generation: &Generation, point: &Point) -> Bits {
        let mut key = Bits::default();
        let mut positions = [0; MAX_DIMENSIONS];
        self.locate(
            generation,
            point,
            |bits, count| key.push(bits, count),
            |index, position| positions[index] = u64::from(position) << 32,
        );

        // A lone position is padded, so that the head is always bands and positions.
        let position_bits = if self.keyed == 1 { 64 } else { 32 };
        self.interleave(&mut key, &positions[..self.keyed], position_bits);
        self.interleave(&mut key, &point.codes[..self.keyed], 64);
        key
    }

    /// Appends the top `bits` bits of the words, one from each in turn.
    fn interleave(&self, key: &mut Bits, words: &[u64], bits: usize) {
        // A step takes so many bits of each word that together they fit in one.
        let step = if words.len() <= 8 { 8 } else { 4 };
        for from in (0..bits).step_by(step) {
            let mut interleaved = 0;
            for (index, word) in words.iter().enumerate() {
                let top_of_byte = word << from >> (64 - step) << (8 - step);
                interleaved |= self.spread[0][top_of_byte as usize] >> index;
            }
            key.push(interleaved, step * words.len());
        }
    }
}
