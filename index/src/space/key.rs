//! From a point to its key, a bit string whose order follows a Z-shaped curve through the space.
//!
//! ```text
//! each axis's band | positions, interleaved | exact codes, interleaved | row id
//! ```
//!
//! The positions spread ordinary data evenly. The exact codes split a cluster too tight for the scale, and the row id
//! splits a million equal points. Nearly all work needs only the first 64 bits, the *head*.

use super::scale::Location;
use super::{Bits, MAX_DIMENSIONS, Point, ROW_ID, Space};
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

impl Space {
    /// Calls `band` with the [bits](band_bits) of each axis's band, and `position` for each dimension.
    #[inline(always)]
    pub(super) fn locate(&self, point: &Point, mut band: impl FnMut(u64, usize), mut position: impl FnMut(usize, u32)) {
        let mut start: Option<Location> = None;
        for (index, dimension) in self.keyed_dimensions().iter().enumerate() {
            let location =
                (!point.is_null(index)).then(|| self.scales[dimension.axis].locate(dimension.kind, point.codes[index]));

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
        let mut bands = 0u64;
        let mut bands_len = 0;
        let mut positions = 0;
        self.locate(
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
        let mut key = self.key_up_to_row_id(&self.point(rows, row));
        key.push(rows[ROW_ID].words[row], 64);
        key
    }

    /// What the keys of all the rows at a point start with.
    pub fn key_up_to_row_id(&self, point: &Point) -> Bits {
        let mut key = Bits::default();
        let mut positions = [0; MAX_DIMENSIONS];
        self.locate(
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
