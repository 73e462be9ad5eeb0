//! Packing rows into a new node.

use std::ops::Range;

use bvdb_storage::{Extent, WriteTransaction};
use bvdb_types::{Result, bail};

use super::coding::{Coding, POWERS_OF_TEN, pack_short};
use super::lane::{Descriptor, LONG_LENGTH};
use super::*;
use crate::rows::{Cell, Lane, LaneKind};
use crate::simd::{extremes, greatest_number};

/// For [`Packing::write`]: the node is full only when its page is.
pub(crate) const NO_CEILING: usize = usize::MAX;
/// For [`Packing::write`]: the node's fill does not go by weight.
pub(crate) const NO_FULL_WEIGHT: usize = 0;

/// Offsets in a node are 32-bit numbers.
const MAX_NODE_BYTES: usize = u32::MAX as usize / 2;

/// So few rows cannot be split.
const MAX_UNSPLIT_ROWS: usize = 3;

/// The tightest way to store one lane of some rows.
struct LanePacking {
    coding: Coding,
    base: u64,
    width: usize,
    has_nulls: bool,
}

/// The tightest way to store some rows as one node.
pub(crate) struct Packing<'a> {
    format: &'a NodeFormat,
    rows: &'a Rows,
    range: Range<usize>,
    lanes: Vec<LanePacking>,
    heap_bytes: usize,
}

impl<'a> Packing<'a> {
    pub fn new(format: &'a NodeFormat, rows: &'a Rows, range: Range<usize>) -> Self {
        debug_assert_eq!(rows.lanes.len(), format.lanes.len());
        let mut heap_bytes = 0;
        let specs = format.lanes.iter().zip(&rows.lanes);
        let lanes = specs.map(|(spec, lane)| pack_lane(spec, lane, range.clone(), &mut heap_bytes)).collect();
        let mut packing = Self { format, rows, range, lanes, heap_bytes };

        // A large node needs wider offsets into its heap. The limit is half the reach of two bytes, since the node is
        // rounded up to whole pages.
        if packing.size_bytes().max(format.node_bytes) > usize::from(u16::MAX / 2) {
            for lane in packing.lanes.iter_mut().filter(|lane| lane.coding == Coding::Heap) {
                lane.width = 4;
            }
        }
        packing
    }

    fn fixed_bytes(&self) -> usize {
        HEADER_BYTES + self.lanes.len() * DESCRIPTOR_BYTES
    }

    fn lane_bytes(&self, capacity: usize) -> usize {
        self.lanes
            .iter()
            .map(|lane| capacity * lane.width + if lane.has_nulls { capacity.div_ceil(8) } else { 0 })
            .sum()
    }

    pub fn size_bytes(&self) -> usize {
        self.fixed_bytes() + self.lane_bytes(self.range.len()) + self.heap_bytes
    }

    /// Whether the rows belong in one node. So few that they could not be split always do.
    pub fn fits(&self) -> bool {
        let rows = self.range.len();
        rows <= MAX_UNSPLIT_ROWS || (rows <= self.format.max_rows && self.size_bytes() <= self.format.node_bytes)
    }

    /// Whether the rows fit with room to spare, so that the next few will not call for packing them yet again.
    pub fn fits_loosely(&self) -> bool {
        let rows = self.range.len();
        rows <= MAX_UNSPLIT_ROWS || (self.fits() && self.rows_per_node(self.format.node_bytes) >= rows + rows / 24)
    }

    /// How many rows like these a node of `node_bytes` would hold.
    pub fn rows_per_node(&self, node_bytes: usize) -> usize {
        let used_bytes = (self.size_bytes() - self.fixed_bytes()).max(1) as u64;
        // Each NULL bitmap may be rounded up by a byte.
        let bitmaps = self.lanes.iter().filter(|lane| lane.has_nulls).count();
        let room_bytes = node_bytes.saturating_sub(self.fixed_bytes() + bitmaps) as u64;
        (room_bytes * self.range.len() as u64 / used_bytes).min(self.format.max_rows as u64) as usize
    }

    /// That of the node which [`Self::write`] would make.
    pub fn fill(&self) -> Fill {
        let node_bytes = whole_pages(self.size_bytes().max(self.format.node_bytes));
        Fill {
            used_bytes: self.size_bytes() - self.fixed_bytes(),
            room_bytes: node_bytes - self.fixed_bytes(),
            rows: self.range.len(),
            max_rows: self.format.max_rows,
        }
    }

    pub fn weight(&self) -> usize {
        self.rows.weight(self.range.clone())
    }

    /// The weight of a node that is full of rows like these.
    fn full_weight(&self) -> usize {
        let rows = self.range.len().max(1);
        let rows_when_full = self.rows_per_node(self.format.node_bytes).max(rows);
        (self.weight() as u64 * rows_when_full as u64 / rows as u64) as usize
    }

    /// Writes the node. It counts as full at `weight_ceiling` at the latest, for a caller who knows that the rows it
    /// will get pack worse than the ones it has.
    pub fn write(&self, pages: &mut WriteTransaction, level: Level, weight_ceiling: usize) -> Result<Extent> {
        if self.size_bytes() > MAX_NODE_BYTES || self.range.len() > MAX_ROWS || level.index() >= MAX_HEIGHT {
            bail!(LimitExceeded, "the index keys are too large: a node holds at most 2 GB");
        }
        let (extent, node) = pages.allocate(self.size_bytes().max(self.format.node_bytes))?;
        self.encode(node, level, weight_ceiling);
        Ok(extent)
    }

    /// Fills `node`, which is zeroed and at least [`Self::size_bytes`] long.
    pub fn encode(&self, node: &mut [u8], level: Level, weight_ceiling: usize) {
        debug_assert!(node.len() >= self.size_bytes());
        // The spare bytes are shared between the lanes and the heap as these rows would use them.
        let capacity = self.rows_per_node(node.len()).max(self.range.len());

        let mut heap_end = self.fixed_bytes() + self.lane_bytes(capacity);
        let mut nulls_at = self.fixed_bytes();
        for (id, (packing, lane)) in LaneId::enumerate(self.lanes.iter().zip(&self.rows.lanes)) {
            let LanePacking { coding, base, width, has_nulls } = *packing;
            let numbers_at = nulls_at + if has_nulls { capacity.div_ceil(8) } else { 0 };
            let end = numbers_at + capacity * width;
            let descriptor = Descriptor { base, width, coding, nulls_at, numbers_at, end };
            descriptor.write(node, id);
            write_lane(node, &descriptor, lane, self.range.clone(), &mut heap_end);
            nulls_at = end;
        }

        node[TAG_AT] = self.format.tag.0;
        node[LEVEL_AT] = level.0;
        write_u16(node, LANES_AT, self.lanes.len());
        write_u16(node, ROWS_AT, self.range.len());
        write_u16(node, CAPACITY_AT, capacity);
        write_u32(node, HEAP_END_AT, heap_end);
        write_u32(node, WEIGHT_AT, self.weight());
        write_u32(node, FULL_WEIGHT_AT, self.full_weight().min(weight_ceiling));
    }
}

/// Chooses a lane's coding, base and width. Adds to `heap` the bytes that its strings need there.
fn pack_lane(spec: &LaneSpec, lane: &Lane, range: Range<usize>, heap: &mut usize) -> LanePacking {
    if let Some(width) = spec.fixed_width {
        return LanePacking { coding: Coding::Plain, base: 0, width: width.into(), has_nulls: false };
    }

    let has_nulls = lane.has_nulls_in(range.clone());
    let present = range.clone().filter(|row| !lane.is_null(*row));
    let numbers = match (lane.kind.holds_bytes(), has_nulls) {
        (true, true) => pack_strings(present.map(|row| lane.strings.get(row)), heap),
        (true, false) => pack_strings(lane.strings.run(range), heap),
        (false, true) => Some(pack_words(lane.kind, &present.map(|row| lane.words[row]).collect::<Vec<_>>())),
        (false, false) => Some(pack_words(lane.kind, &lane.words[range])),
    };
    let Some(Numbers { coding, least, greatest }) = numbers else {
        return LanePacking { coding: Coding::Heap, base: 0, width: 2, has_nulls };
    };

    let span = greatest.saturating_sub(least);
    let width = width_of(span);
    // Leave room below for later rows, and more above, since values tend to rise.
    let base = if width == 8 { 0 } else { least.saturating_sub((greatest_number(width) - span) / 4) };
    LanePacking { coding, base, width, has_nulls }
}

/// The fewest bytes that hold a number.
pub(super) fn width_of(number: u64) -> usize {
    8 - number.leading_zeros() as usize / 8
}

/// A coding, and the least and the greatest of the numbers that it gives: zeros if there are none.
struct Numbers {
    coding: Coding,
    least: u64,
    greatest: u64,
}

/// `None` if the strings are not all short; their size is then added to `heap`.
#[inline]
fn pack_strings<'s>(strings: impl Iterator<Item = &'s [u8]> + Clone, heap: &mut usize) -> Option<Numbers> {
    let mut longest = 0;
    let mut least = u64::MAX;
    let mut greatest = 0;
    for string in strings.clone() {
        // A final zero byte could not be told from padding.
        if string.len() > 8 || string.last() == Some(&0) {
            *heap += strings.map(heap_bytes).sum::<usize>();
            return None;
        }
        let aligned = pack_short(string, 8);
        longest = longest.max(string.len() as u8);
        least = least.min(aligned);
        greatest = greatest.max(aligned);
    }

    let number = |aligned: u64| aligned.unbounded_shr(64 - 8 * u32::from(longest));
    Some(Numbers { coding: Coding::Short(longest), least: number(least), greatest: number(greatest) })
}

fn pack_words(kind: LaneKind, words: &[u64]) -> Numbers {
    let [least, greatest] = extremes(words);
    let coding = if least >= greatest {
        // One value, or none, takes no bytes under any coding.
        Coding::Plain
    } else if kind == LaneKind::Double {
        decimal_coding(words, [least, greatest]).unwrap_or(Coding::Plain)
    } else if Coding::Millions.packs_all(words) {
        Coding::Millions
    } else {
        Coding::Plain
    };
    Numbers { coding, least: coding.nearest(least.min(greatest)), greatest: coding.nearest(greatest) }
}

/// The fewest decimal places that hold all the doubles. Two `probes` among them rule out most codings without a pass
/// over the rest.
fn decimal_coding(words: &[u64], mut probes: [u64; 2]) -> Option<Coding> {
    for coding in (0..POWERS_OF_TEN.len() as u8).map(Coding::Decimal) {
        let packs = |word: &u64| coding.pack(Cell::Word(*word)).is_some();
        if !probes.iter().all(packs) {
            continue;
        }
        if coding.packs_all(words) {
            return Some(coding);
        }
        // The word that spoiled this coding is the likeliest to spoil the next.
        probes[0] = *words.iter().find(|word| !packs(word))?;
    }
    None
}

fn write_lane(node: &mut [u8], descriptor: &Descriptor, lane: &Lane, range: Range<usize>, heap_end: &mut usize) {
    let Descriptor { base, width, coding, .. } = *descriptor;
    if descriptor.has_nulls() {
        for (slot, row) in range.clone().enumerate() {
            if lane.is_null(row) {
                node[descriptor.nulls_at + slot / 8] |= 1 << (slot % 8);
            }
        }
    }
    if width == 0 {
        return;
    }

    let mut block = [0; BLOCK_ROWS];
    for start in range.clone().step_by(BLOCK_ROWS) {
        let rows = start..range.end.min(start + BLOCK_ROWS);
        let numbers = &mut block[..rows.len()];
        match coding {
            Coding::Heap => {
                let strings = lane.strings.run(rows.clone()).zip(rows.clone());
                for (number, (string, row)) in numbers.iter_mut().zip(strings) {
                    if !lane.is_null(row) {
                        *number = *heap_end as u64;
                        *heap_end = write_to_heap(node, *heap_end, string);
                    }
                }
            }
            Coding::Short(length) => {
                for (number, string) in numbers.iter_mut().zip(lane.strings.run(rows.clone())) {
                    *number = pack_short(string, length);
                }
            }
            Coding::Plain | Coding::Millions | Coding::Decimal(_) => {
                numbers.copy_from_slice(&lane.words[rows.clone()]);
                coding.pack_each(numbers);
            }
        }

        // A NULL played no part in choosing the base, so its number may be out of reach. It is stored as 0.
        if descriptor.has_nulls() {
            for (number, row) in numbers.iter_mut().zip(rows) {
                if lane.is_null(row) {
                    *number = base;
                }
            }
        }

        let stored = &mut node[descriptor.numbers_at + (start - range.start) * width..descriptor.end];
        for (slot, number) in numbers.iter().enumerate() {
            append_number(stored, width, slot, number - base);
        }
    }
}

/// Writes a whole word where there is room, which zeroes the slots that follow.
#[inline(always)]
pub(super) fn append_number(numbers: &mut [u8], width: usize, slot: usize, number: u64) {
    let at = slot * width;
    match numbers.get_mut(at..at + 8) {
        Some(eight) => eight.copy_from_slice(&number.to_le_bytes()),
        None if width == 0 => {}
        None => numbers[at..at + width].copy_from_slice(&number.to_le_bytes()[..width]),
    }
}

#[inline]
pub(super) fn heap_bytes(string: &[u8]) -> usize {
    string.len() + if string.len() < LONG_LENGTH.into() { 1 } else { 5 }
}

/// Returns the offset after the string.
#[inline]
pub(super) fn write_to_heap(heap: &mut [u8], at: usize, string: &[u8]) -> usize {
    let end = at + heap_bytes(string);
    heap[at] = string.len().min(LONG_LENGTH.into()) as u8;
    if heap[at] == LONG_LENGTH {
        write_u32(heap, at + 1, string.len());
    }
    heap[end - string.len()..end].copy_from_slice(string);
    end
}
