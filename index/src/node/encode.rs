//! Packing rows into a new node.

use std::ops::Range;

use bvdb_storage::{Extent, WriteTransaction};
use bvdb_types::{Result, bail};

use super::coding::{Coding, POWERS_OF_TEN, pack_short};
use super::lane::{Descriptor, LONG_LENGTH};
use super::*;
use crate::rows::Lane;
use crate::simd::greatest_number;

/// Places in a node are 32-bit numbers.
const MAX_NODE_BYTES: usize = u32::MAX as usize / 2;

/// The tightest way to store one lane of some rows.
struct LanePacking {
    coding: Coding,
    base: u64,
    width: usize,
    has_nulls: bool,
}

/// The tightest way to store some rows as one node.
pub(crate) struct Packing<'a> {
    shape: &'a Shape,
    rows: &'a Rows,
    range: Range<usize>,
    lanes: Vec<LanePacking>,
    heap_bytes: usize,
}

impl<'a> Packing<'a> {
    pub fn new(shape: &'a Shape, rows: &'a Rows, range: Range<usize>) -> Self {
        let mut heap_bytes = 0;
        let specs = shape.lanes.iter().zip(&rows.lanes);
        let lanes = specs.map(|(spec, lane)| pack_lane(spec, lane, range.clone(), &mut heap_bytes)).collect();
        let mut packing = Self { shape, rows, range, lanes, heap_bytes };
        // Half the reach of two bytes, since the node is rounded up to whole pages.
        if packing.size_bytes().max(shape.node_bytes) > usize::from(u16::MAX / 2) {
            packing.lanes.iter_mut().filter(|lane| lane.coding == Coding::Heap).for_each(|lane| lane.width = 4);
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
        const UNSPLIT_ROWS: usize = 3;
        let rows = self.range.len();
        rows <= UNSPLIT_ROWS || (rows <= self.shape.max_rows && self.size_bytes() <= self.shape.node_bytes)
    }

    /// How many rows like these a node of `node_bytes` would hold.
    pub fn rows_per_node(&self, node_bytes: usize) -> usize {
        let row_bytes = (self.size_bytes() - self.fixed_bytes()).max(1) as u64;
        let bitmap_rounding = self.lanes.iter().filter(|lane| lane.has_nulls).count();
        let room = node_bytes.saturating_sub(self.fixed_bytes() + bitmap_rounding) as u64;
        (room * self.range.len() as u64 / row_bytes).min(self.shape.max_rows as u64) as usize
    }

    pub fn weight(&self) -> usize {
        self.rows.weight(self.range.clone())
    }

    /// The weight of a node that is full of rows like these.
    pub fn full_weight(&self) -> usize {
        let rows = self.range.len().max(1);
        (self.weight() as u64 * self.rows_per_node(self.shape.node_bytes).max(rows) as u64 / rows as u64) as usize
    }

    /// Writes the node. It counts as full at `weight_ceiling` at the latest, for a caller who knows that the rows it
    /// will get pack worse than the ones it has.
    pub fn write(&self, pages: &mut WriteTransaction, level: Level, weight_ceiling: usize) -> Result<Extent> {
        if self.size_bytes() > MAX_NODE_BYTES || self.range.len() > MAX_ROWS || level.index() >= MAX_HEIGHT {
            bail!(LimitExceeded, "the index keys are too large: a node holds at most 2 GB");
        }
        let (extent, node) = pages.allocate(self.size_bytes().max(self.shape.node_bytes))?;
        self.encode(node, level, weight_ceiling);
        Ok(extent)
    }

    /// Fills `node`, which is zeroed and at least [`Self::size_bytes`] long.
    pub fn encode(&self, node: &mut [u8], level: Level, weight_ceiling: usize) {
        let capacity = self.rows_per_node(node.len()).max(self.range.len());
        let mut heap_end = self.fixed_bytes() + self.lane_bytes(capacity);
        let mut nulls_at = self.fixed_bytes();
        for (index, (packing, lane)) in self.lanes.iter().zip(&self.rows.lanes).enumerate() {
            let LanePacking { coding, base, width, has_nulls } = *packing;
            let numbers_at = nulls_at + if has_nulls { capacity.div_ceil(8) } else { 0 };
            let place = Descriptor { base, width, coding, nulls_at, numbers_at, end: numbers_at + capacity * width };
            place.write(node, index);
            write_lane(node, &place, lane, self.range.clone(), &mut heap_end);
            nulls_at = place.end;
        }
        node[TAG_AT] = self.shape.tag as u8;
        node[LEVEL_AT] = level.0;
        write_u16(node, LANES_AT, self.lanes.len());
        write_u16(node, ROWS_AT, self.range.len());
        write_u16(node, CAPACITY_AT, capacity);
        write_u32(node, HEAP_END_AT, heap_end);
        write_u32(node, WEIGHT_AT, self.weight());
        write_u32(node, FULL_WEIGHT_AT, self.full_weight().min(weight_ceiling));
    }
}

fn pack_lane(spec: &LaneSpec, lane: &Lane, range: Range<usize>, heap: &mut usize) -> LanePacking {
    if let Some(width) = spec.fixed_width {
        return LanePacking { coding: Coding::Plain, base: 0, width: width.into(), has_nulls: false };
    }
    let has_nulls = lane.has_nulls_in(range.clone());
    let present = range.clone().filter(|row| !lane.is_null(*row));
    let (coding, (least, greatest)) = if lane.kind.holds_bytes() {
        let strings = present.map(|row| lane.strings.get(row));
        let Some(length) = short_length(strings.clone()) else {
            *heap += strings.map(heap_bytes).sum::<usize>();
            return LanePacking { coding: Coding::Heap, base: 0, width: 2, has_nulls };
        };
        (Coding::Short(length), extremes(strings.map(|string| pack_short(string, length))))
    } else if has_nulls {
        pack_words(lane.kind, present.map(|row| lane.words[row]))
    } else {
        pack_words(lane.kind, lane.words[range].iter().copied())
    };
    let span = greatest.saturating_sub(least);
    let width = 8 - span.leading_zeros() as usize / 8;
    // Leave room below for later rows, and more above, since values tend to rise.
    let base = if width == 8 { 0 } else { least.saturating_sub((greatest_number(width) - span) / 4) };
    LanePacking { coding, base, width, has_nulls }
}

/// The least and the greatest, or zeros if there are none.
#[inline]
fn extremes(numbers: impl Iterator<Item = u64>) -> (u64, u64) {
    let (least, greatest) = numbers.fold((u64::MAX, 0), |(least, greatest), n| (least.min(n), greatest.max(n)));
    (least.min(greatest), greatest)
}

fn short_length<'s>(mut strings: impl Iterator<Item = &'s [u8]>) -> Option<u8> {
    strings.try_fold(0, |longest, string| {
        (string.len() <= 8 && string.last() != Some(&0)).then(|| longest.max(string.len() as u8))
    })
}

#[inline]
fn pack_words(kind: LaneKind, mut words: impl Iterator<Item = u64> + Clone) -> (Coding, (u64, u64)) {
    let (least, greatest) = extremes(words.clone());
    let packs = |coding: Coding, word| coding.unpack(coding.nearest(word)) == word;
    let coding = match kind {
        _ if least == greatest => None,
        LaneKind::Double => words
            .try_fold(0, |places, word| (places..POWERS_OF_TEN.len() as u8).find(|p| packs(Coding::Decimal(*p), word)))
            .map(Coding::Decimal)
            // More places can push a large value out of range, and the extremes would be the first to go.
            .filter(|coding| packs(*coding, least) && packs(*coding, greatest)),
        _ => words.all(|word| packs(Coding::Millions, word)).then_some(Coding::Millions),
    };
    let coding = coding.unwrap_or(Coding::Plain);
    (coding, (coding.nearest(least), coding.nearest(greatest)))
}

fn write_lane(node: &mut [u8], place: &Descriptor, lane: &Lane, range: Range<usize>, heap_end: &mut usize) {
    let width = place.width;
    if place.coding == Coding::Plain && !place.has_nulls() {
        let numbers = &mut node[place.numbers_at..place.end];
        for (slot, word) in lane.words[range].iter().enumerate().take(if width == 0 { 0 } else { usize::MAX }) {
            append_number(numbers, width, slot, word - place.base);
        }
        return;
    }
    for (slot, row) in range.enumerate() {
        let number = match (lane.cell(row), place.coding) {
            (Cell::Null, _) => {
                node[place.nulls_at + slot / 8] |= 1 << (slot % 8);
                0
            }
            (Cell::Word(word), coding) => coding.nearest(word) - place.base,
            (Cell::Bytes(string), Coding::Short(length)) => pack_short(&string, length) - place.base,
            (Cell::Bytes(string), _) => std::mem::replace(heap_end, write_to_heap(node, *heap_end, &string)) as u64,
        };
        append_number(&mut node[place.numbers_at..place.end], width, slot, number);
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

pub(super) fn heap_bytes(string: &[u8]) -> usize {
    string.len() + if string.len() < LONG_LENGTH.into() { 1 } else { 5 }
}

/// Returns the place after the string.
pub(super) fn write_to_heap(heap: &mut [u8], at: usize, string: &[u8]) -> usize {
    let end = at + heap_bytes(string);
    heap[at] = string.len().min(LONG_LENGTH.into()) as u8;
    if heap[at] == LONG_LENGTH {
        write_u32(heap, at + 1, string.len());
    }
    heap[end - string.len()..end].copy_from_slice(string);
    end
}
