//! How a lane's values become small numbers.
//!
//! Every coding but `Heap` keeps order, so a search turns its bounds into numbers once per node and never unpacks
//! the rows that it rejects.

use crate::rows::{Bytes, Cell, LaneKind};
use crate::simd::vectorized;
use crate::word;

const MILLION: i64 = 1_000_000;
pub(super) const POWERS_OF_TEN: [f64; 10] = [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9];
/// Below this, scaling by a power of ten errs by much less than one half.
const DECIMAL_LIMIT: f64 = (1u64 << 48) as f64;
/// Adding this rounds a smaller double to an integer, which is then in the low bits. Unlike a cast, it vectorises.
const ROUNDER: f64 = (3u64 << 51) as f64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Coding {
    /// The word itself.
    Plain,
    /// A multiple of a million, divided by it: timestamps in whole seconds.
    Millions,
    /// A double with this many decimal places, as an integer.
    Decimal(u8),
    /// A string of at most this many bytes (up to 8) that does not end in 0, padded with zeros and read big-endian.
    Short(u8),
    /// The offset in the node of the string's length and bytes.
    Heap,
}

impl Coding {
    pub fn to_byte(self) -> u8 {
        match self {
            Self::Plain => 0,
            Self::Millions => 1,
            Self::Heap => 2,
            Self::Decimal(places) => 0x10 + places,
            Self::Short(length) => 0x20 + length,
        }
    }

    /// `None` unless `byte` is a coding that a lane of this kind can have.
    #[inline(always)]
    pub fn from_byte(byte: u8, kind: LaneKind) -> Option<Self> {
        match (byte, kind) {
            (0, LaneKind::Word | LaneKind::Double) => Some(Self::Plain),
            (1, LaneKind::Word) => Some(Self::Millions),
            (0x10..=0x19, LaneKind::Double) => Some(Self::Decimal(byte - 0x10)),
            (2, LaneKind::Bytes | LaneKind::Overflowing) => Some(Self::Heap),
            (0x20..=0x28, LaneKind::Bytes | LaneKind::Overflowing) => Some(Self::Short(byte - 0x20)),
            _ => None,
        }
    }

    /// The number for `cell`, if this coding has one.
    #[inline(always)]
    pub fn pack(self, cell: Cell<'_>) -> Option<u64> {
        match (self, cell) {
            (Self::Plain, Cell::Word(word)) => Some(word),
            (Self::Short(length), Cell::Bytes(bytes)) => {
                (bytes.len() <= length.into() && bytes.last() != Some(&0)).then(|| pack_short(&bytes, length))
            }
            (_, Cell::Word(word)) => {
                let number = self.nearest(word);
                (self.unpack(number) == word).then_some(number)
            }
            _ => None,
        }
    }

    /// The number for a word if it has one, else for one of the two words with numbers on either side of it.
    #[inline(always)]
    pub fn nearest(self, value: u64) -> u64 {
        match self {
            Self::Millions => word::from_i64(word::to_i64(value) / MILLION),
            Self::Decimal(places) => {
                let scaled = word::to_f64(value) * POWERS_OF_TEN[usize::from(places)];
                // NaNs lie beyond the infinities, on the side that the word's top bit says.
                let beyond = if word::to_i64(value) < 0 { -DECIMAL_LIMIT } else { DECIMAL_LIMIT };
                let scaled = if scaled.is_nan() { beyond } else { scaled };
                let shifted = scaled.clamp(-DECIMAL_LIMIT, DECIMAL_LIMIT) + ROUNDER;
                word::from_i64(shifted.to_bits().wrapping_sub(ROUNDER.to_bits()) as i64)
            }
            _ => value,
        }
    }

    #[inline(always)]
    pub fn unpack(self, number: u64) -> u64 {
        match self {
            Self::Millions => word::from_i64(word::to_i64(number).wrapping_mul(MILLION)),
            Self::Decimal(places) => word::from_f64(word::to_i64(number) as f64 / POWERS_OF_TEN[usize::from(places)]),
            _ => number,
        }
    }

    /// Whether every word has a number.
    pub fn packs_all(self, words: &[u64]) -> bool {
        let Self::Decimal(places) = self else {
            return words.iter().all(|word| self.pack(Cell::Word(*word)).is_some());
        };
        vectorized(
            #[inline(always)]
            || {
                // No early exit, so that the loop vectorises.
                let coding = Self::Decimal(places);
                let mut differences = 0;
                for word in words {
                    differences |= coding.unpack(coding.nearest(*word)) ^ word;
                }
                differences == 0
            },
        )
    }

    /// Replaces each word with [its number](Self::nearest).
    #[inline]
    pub fn pack_each(self, words: &mut [u64]) {
        match self {
            Self::Millions => change_each(words, |word| Self::Millions.nearest(word)),
            Self::Decimal(places) => change_each(words, move |word| Self::Decimal(places).nearest(word)),
            _ => {}
        }
    }

    /// Replaces each number with its word.
    #[inline]
    pub fn unpack_each(self, numbers: &mut [u64]) {
        match self {
            Self::Millions => change_each(numbers, |number| Self::Millions.unpack(number)),
            Self::Decimal(places) => change_each(numbers, move |number| Self::Decimal(places).unpack(number)),
            _ => {}
        }
    }

    /// The numbers whose words lie in `low..=high`; they may form an empty range.
    #[inline]
    pub fn numbers_of_words(self, low: u64, high: u64) -> (u64, u64) {
        if self == Self::Plain {
            return (low, high);
        }

        // The nearest number may stand for a word just outside the range; its neighbour is then inside.
        let first = self.nearest(low);
        let last = self.nearest(high);
        (first + u64::from(self.unpack(first) < low), last - u64::from(self.unpack(last) > high))
    }
}

#[inline(always)]
fn change_each(words: &mut [u64], change: impl Fn(u64) -> u64) {
    vectorized(
        #[inline(always)]
        move || {
            for word in words {
                *word = change(*word);
            }
        },
    );
}

/// The first `length` bytes, padded with zeros, as a big-endian number.
#[inline(always)]
pub(crate) fn pack_short(bytes: &[u8], length: u8) -> u64 {
    // Reads that overlap take the place of a loop.
    let aligned = if let Some(eight) = bytes.first_chunk() {
        u64::from_be_bytes(*eight)
    } else if let (Some(first), Some(last)) = (bytes.first_chunk(), bytes.last_chunk()) {
        u64::from(u32::from_be_bytes(*first)) << 32 | u64::from(u32::from_be_bytes(*last)) << (64 - 8 * bytes.len())
    } else if let Some(last) = bytes.len().checked_sub(1) {
        let byte = |at: usize| u64::from(bytes[at]) << (56 - 8 * at);
        byte(0) | byte(last / 2) | byte(last)
    } else {
        0
    };
    aligned.unbounded_shr(64 - 8 * u32::from(length))
}

#[inline]
pub(super) fn unpack_short(number: u64, length: u8) -> Bytes<'static> {
    let aligned = number.unbounded_shl(64 - 8 * u32::from(length));
    Bytes::Short(aligned.to_be_bytes(), 8 - (aligned.trailing_zeros() / 8) as u8)
}

/// The first and last number of the short strings from `low` up to but not including `high`. `None` if the range lies
/// beyond all numbers.
pub(super) fn numbers_of_strings(length: u8, low: &[u8], high: Option<&[u8]>) -> Option<(u64, u64)> {
    // Packing cuts a long bound short, which can only lower it.
    let first = pack_short(low, length);
    let first = first.checked_add(u64::from(*unpack_short(first, length) < *low))?;
    let Some(high) = high else { return Some((first, u64::MAX)) };

    let last = pack_short(high, length);
    let last = last.checked_sub(u64::from(*unpack_short(last, length) >= *high))?;
    Some((first, last))
}
