//! Reading one lane of a node in place.

use bvdb_storage::Extent;
use bvdb_types::Result;

use super::coding::{Coding, POWERS_OF_TEN, numbers_of_strings, unpack_short};
use super::{
    Absent, CAPACITY_AT, DESCRIPTOR_BYTES, HAS_NULLS, HEADER_BYTES, LaneSpec, MAX_ROWS, damaged, read_u16, read_u32,
};
use crate::mask::Mask;
use crate::rows::{Bytes, Cell, Lane, LaneKind};
use crate::simd::{greatest_number, read_number, retain_in_range};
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
    pub fn read(node: &[u8], lane: usize, kind: LaneKind, extent: Extent) -> Result<Self> {
        let bytes = &node[HEADER_BYTES + lane * DESCRIPTOR_BYTES..][..DESCRIPTOR_BYTES];
        let capacity = read_u16(node, CAPACITY_AT);
        let (nulls_at, width) = (read_u32(bytes, 8), usize::from(bytes[12] & !HAS_NULLS));
        let numbers_at = nulls_at.saturating_add(if bytes[12] & HAS_NULLS == 0 { 0 } else { capacity.div_ceil(8) });
        let end = numbers_at.saturating_add(capacity * width);
        match Coding::from_byte(bytes[13], kind) {
            Some(coding) if width <= 8 && end <= node.len() => {
                Ok(Self { base: read_number(bytes, 8, 0), width, coding, nulls_at, numbers_at, end })
            }
            _ => Err(damaged(extent, "has a lane that does not fit it")),
        }
    }

    pub fn write(&self, node: &mut [u8], lane: usize) {
        let bytes = &mut node[HEADER_BYTES + lane * DESCRIPTOR_BYTES..][..DESCRIPTOR_BYTES];
        bytes[..8].copy_from_slice(&self.base.to_le_bytes());
        super::write_u32(bytes, 8, self.nulls_at);
        bytes[12] = self.width as u8 | if self.has_nulls() { HAS_NULLS } else { 0 };
        bytes[13] = self.coding.to_byte();
    }

    #[inline]
    pub fn has_nulls(&self) -> bool {
        self.numbers_at > self.nulls_at
    }

    /// What is stored for `cell`, if it is within the lane's reach.
    #[inline]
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
    pub(super) fn stored(node: &'a [u8], lane: usize, kind: LaneKind, extent: Extent) -> Result<Self> {
        let Descriptor { base, width, coding, nulls_at, numbers_at, .. } = Descriptor::read(node, lane, kind, extent)?;
        let (numbers, nulls) = (&node[numbers_at..], &node[nulls_at..numbers_at]);
        Ok(Self { numbers, nulls, heap: node, base, width, coding, kind, extent })
    }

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

    /// The first `rows` words, if the lane stores them whole.
    #[inline]
    pub(crate) fn plain_words(&self, rows: usize) -> Option<impl Iterator<Item = u64>> {
        let (words, _) = self.numbers.as_chunks();
        let words = words.get(..rows).filter(|_| self.width == 8 && self.base == 0 && self.coding == Coding::Plain)?;
        Some(words.iter().map(|word| u64::from_le_bytes(*word)))
    }

    /// The word of every row, if they cannot differ.
    #[inline]
    pub fn constant(&self) -> Option<u64> {
        (self.width == 0).then(|| self.coding.unpack(self.base))
    }

    /// Appends `convert` of each row's word. The coding is chosen once, outside the loop.
    #[inline(always)]
    pub fn extend_words<T>(&self, rows: impl Iterator<Item = usize>, out: &mut Vec<T>, convert: impl Fn(u64) -> T) {
        match self.coding {
            Coding::Plain => out.extend(rows.map(|row| convert(self.number(row)))),
            Coding::Millions => out.extend(rows.map(|row| convert(Coding::Millions.unpack(self.number(row))))),
            _ => out.extend(rows.map(|row| convert(self.word(row)))),
        }
    }

    #[inline]
    pub fn extend_doubles(&self, rows: impl Iterator<Item = usize>, out: &mut Vec<f64>) {
        if let Coding::Decimal(places) = self.coding {
            let unit = POWERS_OF_TEN[usize::from(places)];
            out.extend(rows.map(|row| word::to_i64(self.number(row)) as f64 / unit));
        } else {
            out.extend(rows.map(|row| word::to_f64(self.number(row))));
        }
    }

    /// The string as it is stored; for an overflowing lane, see [`crate::overflow::resolve`].
    #[inline(always)]
    pub fn string(&self, row: usize) -> Result<Bytes<'a>> {
        match self.coding {
            Coding::Short(length) => Ok(unpack_short(self.number(row), length)),
            _ => match read_from_heap(self.heap, self.number(row)) {
                Some(bytes) => Ok(Bytes::Borrowed(bytes)),
                None => Err(damaged(self.extent, "has a string that does not fit it")),
            },
        }
    }

    /// Appends the rows' strings to `bytes`, and the end of each to `ends`, if they are all short. They need no resolving.
    #[inline]
    pub fn extend_short_strings(
        &self,
        rows: impl Iterator<Item = usize>,
        bytes: &mut Vec<u8>,
        ends: &mut Vec<usize>,
    ) -> bool {
        let Coding::Short(length) = self.coding else { return false };
        ends.extend(rows.map(|row| {
            let aligned =
                if self.is_null(row) { 0 } else { self.number(row).unbounded_shl(64 - 8 * u32::from(length)) };
            // A copy of fixed size is one instruction; the padding is then cut off.
            bytes.extend_from_slice(&aligned.to_be_bytes());
            bytes.truncate(bytes.len() - aligned.trailing_zeros() as usize / 8);
            bytes.len()
        }));
        true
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

    /// Appends the rows to `lane`, with strings as they are stored.
    pub fn append_to(&self, lane: &mut Lane, mut rows: impl Iterator<Item = usize>) -> Result<()> {
        if self.kind.holds_bytes() || self.may_have_nulls() {
            return rows.try_for_each(|row| self.cell(row).map(|cell| lane.push(cell)));
        }
        self.extend_words(rows, &mut lane.words, |word| word);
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
        match high.checked_sub(self.base).map(|last| last.min(greatest)) {
            Some(last) if first == 0 && last == greatest => {}
            Some(last) if first <= last => retain_in_range(self.numbers, self.width, first, last, mask.words_mut()),
            _ => mask.clear(),
        }
    }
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
