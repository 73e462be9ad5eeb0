//! How a lane's values become small numbers.
//!
//! Every coding but `Heap` keeps order, so a search turns its bounds into numbers once per node and never unpacks
//! the rows that it rejects.

use crate::rows::{Bytes, Cell, LaneKind};
use crate::word;

const MILLION: i64 = 1_000_000;
pub(super) const POWERS_OF_TEN: [f64; 10] = [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9];
/// Below this, scaling by a power of ten errs by much less than one half.
const DECIMAL_LIMIT: f64 = (1u64 << 48) as f64;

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
    /// The place in the node of the string's length and bytes.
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
    #[inline]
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
    #[inline]
    pub fn pack(self, cell: Cell<'_>) -> Option<u64> {
        match (self, cell) {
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
                let scaled = if scaled.is_nan() { word::to_i64(value) as f64 } else { scaled };
                word::from_i64((scaled.clamp(-DECIMAL_LIMIT, DECIMAL_LIMIT) + 0.5f64.copysign(scaled)) as i64)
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

    /// The numbers whose words lie in `low..=high`; they may form an empty range.
    #[inline]
    pub fn numbers_of_words(self, low: u64, high: u64) -> (u64, u64) {
        if self == Self::Plain {
            return (low, high);
        }
        let (first, last) = (self.nearest(low), self.nearest(high));
        (first + u64::from(self.unpack(first) < low), last - u64::from(self.unpack(last) > high))
    }
}

/// The first `length` bytes, padded with zeros, as a big-endian number.
#[inline]
pub(crate) fn pack_short(bytes: &[u8], length: u8) -> u64 {
    let taken = bytes.len().min(length.into());
    let number = bytes[..taken].iter().fold(0, |number: u64, byte| number << 8 | u64::from(*byte));
    number.unbounded_shl(8 * (u32::from(length) - taken as u32))
}

#[inline]
pub(super) fn unpack_short(number: u64, length: u8) -> Bytes<'static> {
    let aligned = number.unbounded_shl(64 - 8 * u32::from(length));
    Bytes::Short(aligned.to_be_bytes(), 8 - (aligned.trailing_zeros() / 8) as u8)
}

/// The numbers of the short strings from `low` up to but not including `high`.
pub(super) fn numbers_of_strings(length: u8, low: &[u8], high: Option<&[u8]>) -> Option<(u64, u64)> {
    let first = pack_short(low, length);
    let first = first.checked_add(u64::from(*unpack_short(first, length) < *low))?;
    let Some(high) = high else { return Some((first, u64::MAX)) };
    let last = pack_short(high, length);
    Some((first, last.checked_sub(u64::from(*unpack_short(last, length) >= *high))?))
}
