//! Reading one lane of a node in place.

use std::ops::Range;

use bvdb_storage::Extent;
use bvdb_types::Result;

use super::coding::{Coding, POWERS_OF_TEN, numbers_of_strings, unpack_short};
use super::format::Absent;
use super::overflow::looks_marked;
use super::{
    BLOCK_ROWS, CAPACITY_AT, CODING_AT, DESCRIPTOR_BYTES, HAS_NULLS, LaneSpec, MAX_ROWS, Mask, OFFSET_AT, WIDTH_AT,
    damaged, descriptor_at, read_u16, read_u32, write_u32,
};
use crate::rows::{Bytes, Cell, Lane, LaneId, LaneKind};
use crate::simd::{greatest_number, read_number, read_numbers, retain_in_range};
use crate::word;

/// Where a lane lies in its node, and how it is packed.
#[derive(Clone, Copy)]
pub(super) struct Descriptor {
    pub base: u64,
    pub width: usize,
    pub coding: Coding,
    /// Equals `numbers_at` if the lane has no NULL bitmap.
    pub nulls_at: usize,
    pub numbers_at: usize,
    pub end: usize,
}

impl Descriptor {
    /// The node's header has been checked, and has this lane.
    #[inline(always)]
    pub fn read(node: &[u8], lane: LaneId, kind: LaneKind, extent: Extent) -> Result<Self> {
        let bytes = &node[descriptor_at(lane)..][..DESCRIPTOR_BYTES];
        let capacity = read_u16(node, CAPACITY_AT);
        let width = usize::from(bytes[WIDTH_AT] & !HAS_NULLS);

        // Capped, so that the sums below cannot overflow on a damaged node.
        let nulls_at = read_u32(bytes, OFFSET_AT).min(node.len());
        let numbers_at = nulls_at + if bytes[WIDTH_AT] & HAS_NULLS == 0 { 0 } else { capacity.div_ceil(8) };
        let end = numbers_at + capacity * width;

        match Coding::from_byte(bytes[CODING_AT], kind) {
            Some(coding) if width <= 8 && end <= node.len() => {
                Ok(Self { base: read_number(bytes, 8, 0), width, coding, nulls_at, numbers_at, end })
            }
            _ => Err(damaged(extent, "has a lane that does not fit it")),
        }
    }

    pub fn write(&self, node: &mut [u8], lane: LaneId) {
        debug_assert!(self.width <= 8 && self.end <= node.len());
        let bytes = &mut node[descriptor_at(lane)..][..DESCRIPTOR_BYTES];
        bytes[..8].copy_from_slice(&self.base.to_le_bytes());
        write_u32(bytes, OFFSET_AT, self.nulls_at);
        bytes[WIDTH_AT] = self.width as u8 | if self.has_nulls() { HAS_NULLS } else { 0 };
        bytes[CODING_AT] = self.coding.to_byte();
    }

    /// Whether the lane is nothing but its words, in `width` bytes each.
    pub fn is_fixed_at(&self, width: u8) -> bool {
        self.width == usize::from(width) && self.base == 0 && self.coding == Coding::Plain && !self.has_nulls()
    }

    #[inline]
    pub fn has_nulls(&self) -> bool {
        self.numbers_at > self.nulls_at
    }

    /// What is stored for `cell`, if it is within the lane's reach.
    #[inline(always)]
    pub fn stored_number(&self, cell: Cell<'_>) -> Option<u64> {
        self.coding.pack(cell)?.checked_sub(self.base).filter(|number| *number <= greatest_number(self.width))
    }
}

/// One lane of a node. The value of a NULL row is arbitrary.
#[derive(Clone, Copy)]
pub struct LaneView<'a> {
    /// Runs on to the end of the node, so that most reads are one whole word.
    numbers: &'a [u8],
    nulls: &'a [u8],
    heap: &'a [u8],
    base: u64,
    width: usize,
    coding: Coding,
    kind: LaneKind,
    extent: Extent,
}

impl<'a> LaneView<'a> {
    #[inline(always)]
    pub(super) fn stored(node: &'a [u8], lane: LaneId, kind: LaneKind, extent: Extent) -> Result<Self> {
        let Descriptor { base, width, coding, nulls_at, numbers_at, .. } = Descriptor::read(node, lane, kind, extent)?;
        let numbers = &node[numbers_at..];
        let nulls = &node[nulls_at..numbers_at];
        Ok(Self { numbers, nulls, heap: node, base, width, coding, kind, extent })
    }

    /// A lane that the node lacks. Its width is 0, so every row reads as the same value.
    #[cold]
    pub(super) fn absent(spec: &'a LaneSpec, extent: Extent) -> Self {
        let coding = if spec.kind.holds_bytes() { Coding::Short(0) } else { Coding::Plain };
        let blank =
            Self { numbers: &[0; 8], nulls: &[], heap: &[], base: 0, width: 0, coding, kind: spec.kind, extent };
        match &spec.absent {
            Absent::Null => Self { nulls: &[0xFF; MAX_ROWS / 8], ..blank },
            Absent::Word(word) => Self { base: *word, ..blank },
            Absent::String(heap) => Self { heap, coding: Coding::Heap, ..blank },
        }
    }

    #[inline]
    pub fn kind(&self) -> LaneKind {
        self.kind
    }

    /// False only if no row is NULL.
    #[inline]
    pub fn may_have_nulls(&self) -> bool {
        !self.nulls.is_empty()
    }

    #[inline]
    pub fn is_null(&self, row: usize) -> bool {
        self.nulls.get(row / 8).is_some_and(|byte| byte >> (row % 8) & 1 == 1)
    }

    #[inline(always)]
    fn number(&self, row: usize) -> u64 {
        self.base.wrapping_add(read_number(self.numbers, self.width, row))
    }

    #[inline(always)]
    pub fn word(&self, row: usize) -> u64 {
        self.coding.unpack(self.number(row))
    }

    /// The word of every row, if they cannot differ.
    #[inline]
    pub fn constant(&self) -> Option<u64> {
        (self.width == 0).then(|| self.coding.unpack(self.base))
    }

    /// Fills `words` with those of the rows from `first` on.
    #[inline]
    pub(crate) fn read_words(&self, first: usize, words: &mut [u64]) {
        read_numbers(self.numbers.get(first * self.width..).unwrap_or_default(), self.width, self.base, words);
        self.coding.unpack_each(words);
    }

    /// Appends `convert` of each slot's word. The slots rise or fall.
    #[inline(always)]
    pub fn extend_words<T>(&self, slots: &[u16], out: &mut Vec<T>, convert: impl Fn(u64) -> T) {
        let rows = slots.iter().map(|slot| usize::from(*slot));
        match (as_long_run(slots), self.coding) {
            (Some(run), _) => self.extend_run(run, out, convert),
            (None, Coding::Plain) => out.extend(rows.map(|row| convert(self.number(row)))),
            (None, _) => out.extend(rows.map(|row| convert(self.word(row)))),
        }
    }

    fn extend_run<T>(&self, rows: Range<usize>, out: &mut Vec<T>, convert: impl Fn(u64) -> T) {
        let mut block = [0; BLOCK_ROWS];
        for start in rows.clone().step_by(BLOCK_ROWS) {
            let words = &mut block[..BLOCK_ROWS.min(rows.end - start)];
            self.read_words(start, words);
            out.extend(words.iter().map(|word| convert(*word)));
        }
    }

    #[inline]
    pub fn extend_doubles(&self, slots: &[u16], out: &mut Vec<f64>) {
        let rows = slots.iter().map(|slot| usize::from(*slot));
        match (as_long_run(slots), self.coding) {
            (Some(run), _) => self.extend_run(run, out, word::to_f64),
            (None, Coding::Decimal(places)) => {
                let unit = POWERS_OF_TEN[usize::from(places)];
                out.extend(rows.map(|row| word::to_i64(self.number(row)) as f64 / unit));
            }
            (None, _) => out.extend(rows.map(|row| word::to_f64(self.number(row)))),
        }
    }

    /// The string as it is stored; for an overflowing lane, see [`crate::overflow::resolve`].
    #[inline(always)]
    pub fn string(&self, row: usize) -> Result<Bytes<'a>> {
        match self.coding {
            Coding::Short(length) => Ok(unpack_short(self.number(row), length)),
            _ => self.heap_string(row).map(Bytes::Borrowed),
        }
    }

    /// As [`Self::string`], where it is known to be too long to pack into a number.
    #[inline(always)]
    pub(crate) fn heap_string(&self, row: usize) -> Result<&'a [u8]> {
        read_from_heap(self.heap, self.number(row))
            .ok_or_else(|| damaged(self.extent, "has a string that does not fit it"))
    }

    /// Appends the strings of the first of `slots` to `bytes`, and the end of each to `ends`, up to one that is long or
    /// needs resolving. Returns how many it has done.
    #[inline]
    pub fn extend_small_strings(&self, slots: &[u16], bytes: &mut Vec<u8>, ends: &mut Vec<usize>) -> usize {
        const COPIED: usize = 32;
        let rows = slots.iter().map(|slot| usize::from(*slot));
        if let Coding::Short(length) = self.coding {
            ends.extend(rows.map(|row| {
                append_short(if self.is_null(row) { 0 } else { self.number(row) }, length, bytes);
                bytes.len()
            }));
            return slots.len();
        }

        let first = ends.len();
        let mut end = bytes.len();
        ends.reserve(slots.len());
        for row in rows {
            if !self.is_null(row) {
                // A copy of fixed size is two instructions; the next string then overwrites what is too much.
                let stored = self.heap.get(self.number(row) as usize..).and_then(<[u8]>::first_chunk::<{ 1 + COPIED }>);
                let Some([length, copied @ ..]) = stored else { break };
                if copied.get(..usize::from(*length)).is_none_or(looks_marked) {
                    break;
                }

                if bytes.len() < end + COPIED {
                    bytes.resize(end + 16 * COPIED, 0);
                }
                bytes[end..end + COPIED].copy_from_slice(copied);
                end += usize::from(*length);
            }
            ends.push(end);
        }

        bytes.truncate(end);
        ends.len() - first
    }

    #[inline(always)]
    pub fn cell(&self, row: usize) -> Result<Cell<'a>> {
        Ok(if self.is_null(row) {
            Cell::Null
        } else if self.kind.holds_bytes() {
            Cell::Bytes(self.string(row)?)
        } else {
            Cell::Word(self.word(row))
        })
    }

    /// Appends the rows in `slots` to `lane`, with strings as they are stored.
    pub fn append_to(&self, lane: &mut Lane, slots: &[u16]) -> Result<()> {
        if self.kind.holds_bytes() || self.may_have_nulls() {
            for slot in slots {
                lane.push(self.cell(usize::from(*slot))?);
            }
        } else {
            self.extend_words(slots, &mut lane.words, |word| word);
        }
        Ok(())
    }

    /// As `append_to`, for the first `rows` rows. It leaves room for one more, which an insertion adds.
    pub(crate) fn append_all_to(&self, lane: &mut Lane, rows: usize) -> Result<()> {
        let first = lane.len();
        if self.may_have_nulls() {
            lane.nulls.resize(first, false);
            lane.nulls.extend((0..rows).map(|row| self.is_null(row)));
        }

        match self.coding {
            Coding::Heap => {
                lane.strings.reserve(rows + 1, self.heap.len().min(16 * rows));
                for row in 0..rows {
                    lane.strings.push(if self.is_null(row) { &[] } else { self.heap_string(row)? });
                }
            }
            Coding::Short(length) => {
                lane.strings.reserve(rows + 1, rows * usize::from(length) + 8);
                for row in 0..rows {
                    let number = if self.is_null(row) { 0 } else { self.number(row) };
                    lane.strings.push_with(|bytes| append_short(number, length, bytes));
                }
            }
            Coding::Plain | Coding::Millions | Coding::Decimal(_) => {
                lane.words.reserve(rows + 1);
                lane.words.resize(first + rows, 0);
                self.read_words(0, &mut lane.words[first..]);

                // In a node the word of a NULL is arbitrary, but in memory it is 0.
                let nulls = lane.nulls.get(first..).unwrap_or_default();
                for (word, is_null) in lane.words[first..].iter_mut().zip(nulls) {
                    *word = if *is_null { 0 } else { *word };
                }
            }
        }
        Ok(())
    }

    /// Keeps the rows that are NULL, or else those that are not.
    #[inline]
    pub(crate) fn retain_nulls(&self, null: bool, mask: &mut Mask) {
        for (index, word) in mask.words_mut().iter_mut().enumerate() {
            let nulls = if self.may_have_nulls() { read_number(self.nulls, 8, index) } else { 0 };
            *word &= if null { nulls } else { !nulls };
        }
    }

    /// Keeps the rows whose word lies in `low..=high`.
    #[inline]
    pub(crate) fn retain_words(&self, low: u64, high: u64, mask: &mut Mask) {
        self.retain_numbers(self.coding.numbers_of_words(low, high), mask);
    }

    /// Whether [`Self::retain_short_strings`] applies.
    pub(crate) fn has_short_strings(&self) -> bool {
        matches!(self.coding, Coding::Short(_))
    }

    /// Keeps the rows from `low` up to but not including `high`.
    pub(crate) fn retain_short_strings(&self, low: &[u8], high: Option<&[u8]>, mask: &mut Mask) {
        let Coding::Short(length) = self.coding else { return };
        match numbers_of_strings(length, low, high) {
            Some(numbers) => self.retain_numbers(numbers, mask),
            None => mask.clear(),
        }
    }

    #[inline]
    fn retain_numbers(&self, (low, high): (u64, u64), mask: &mut Mask) {
        let greatest = greatest_number(self.width);
        let first = low.saturating_sub(self.base);

        // A range that takes in all that the lane can store, or none of it, needs no look at the rows.
        match high.checked_sub(self.base).map(|last| last.min(greatest)) {
            Some(last) if first == 0 && last == greatest => {}
            Some(last) if first <= last => retain_in_range(self.numbers, self.width, first, last, mask.words_mut()),
            _ => mask.clear(),
        }
    }
}

/// The rows that rising or falling `slots` name, if they are many and rise without a gap.
#[inline(always)]
fn as_long_run(slots: &[u16]) -> Option<Range<usize>> {
    let run = usize::from(*slots.first()?)..usize::from(*slots.last()?) + 1;
    (slots.len() >= 16 && run.len() == slots.len()).then_some(run)
}

#[inline(always)]
fn append_short(number: u64, length: u8, bytes: &mut Vec<u8>) {
    let aligned = number.unbounded_shl(64 - 8 * u32::from(length));
    // A copy of fixed size is one instruction; the padding is then cut off.
    bytes.extend_from_slice(&aligned.to_be_bytes());
    bytes.truncate(bytes.len() - aligned.trailing_zeros() as usize / 8);
}

/// A string in a heap is its length, in one byte or as 0xFF and four bytes, and then its bytes.
pub(super) const LONG_LENGTH: u8 = 0xFF;

#[inline(always)]
fn read_from_heap(heap: &[u8], at: u64) -> Option<&[u8]> {
    let (length, rest) = heap.get(usize::try_from(at).ok()?..)?.split_first()?;
    if *length != LONG_LENGTH {
        return rest.get(..usize::from(*length));
    }
    let (length, rest) = rest.split_first_chunk()?;
    rest.get(..u32::from_le_bytes(*length) as usize)
}
