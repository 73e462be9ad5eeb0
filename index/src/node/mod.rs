//! The one node layout of all trees, leaves and inner nodes alike.
//!
//! ```text
//! header | a descriptor per lane | per lane: NULL bitmap, then `capacity` numbers | heap of strings
//! ```
//!
//! A lane stores each value as a number of 0 to 8 bytes above a base, so a search tests rows in place, and neighbouring
//! rows take a fraction of their plain size. Nothing here trusts the bytes: a node that makes no sense is an error.

mod coding;
mod edit;
mod encode;
mod fill;
mod format;
mod lane;
mod mask;
pub mod overflow;
mod pages;

use std::ops::Range;

use bvdb_storage::{Extent, Payload};
use bvdb_types::{Error, Result};

pub(crate) use self::coding::pack_short;
pub(crate) use self::edit::NodeEditor;
pub(crate) use self::encode::{NO_CEILING, NO_FULL_WEIGHT, Packing};
pub(crate) use self::fill::Fill;
pub use self::format::LaneSpec;
pub(crate) use self::format::{NodeFormat, Tag, TreeFormat, whole_pages};
pub use self::lane::LaneView;
pub(crate) use self::mask::{Mask, Ones, blocks, first_bits};
pub(crate) use self::pages::Child;
pub use self::pages::{Pages, Root};
use crate::rows::{LaneId, LaneKind, Rows};

pub(crate) type CacheLine = [u8; 64];

/// The most rows or entries in a node.
pub(crate) const MAX_ROWS: usize = 2048;
/// Lanes are packed and unpacked this many rows at a time, in a buffer on the stack.
const BLOCK_ROWS: usize = 128;
/// The most levels in a tree.
pub(crate) const MAX_HEIGHT: usize = 32;

pub(crate) const HEADER_BYTES: usize = 20;
const TAG_AT: usize = 0;
const LEVEL_AT: usize = 1;
const LANES_AT: usize = 2;
const ROWS_AT: usize = 4;
const CAPACITY_AT: usize = 6;
const HEAP_END_AT: usize = 8;
const WEIGHT_AT: usize = 12;
const FULL_WEIGHT_AT: usize = 16;

pub(crate) const DESCRIPTOR_BYTES: usize = 14;

// A descriptor starts with its lane's base, in eight bytes.
const OFFSET_AT: usize = 8;
const WIDTH_AT: usize = 12;
const CODING_AT: usize = 13;
/// In a descriptor's width byte: the lane starts with a NULL bitmap.
const HAS_NULLS: u8 = 0x80;

/// The height of a node above the leaves, which are level 0.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Level(pub u8);

impl Level {
    pub const LEAF: Self = Self(0);

    #[inline]
    pub fn above(self) -> Self {
        Self(self.0 + 1)
    }

    #[inline]
    pub fn below(self) -> Self {
        Self(self.0 - 1)
    }

    #[inline]
    pub fn index(self) -> usize {
        self.0.into()
    }
}

/// A node, read in place.
pub struct Node<'a> {
    payload: Payload<'a>,
    lanes: &'a [LaneSpec],
    extent: Extent,
    rows: usize,
}

/// The error for a node that no writer would have made.
#[cold]
pub(crate) fn damaged(extent: Extent, fault: &str) -> Error {
    extent.damaged(format_args!("it {fault}"))
}

#[inline(always)]
fn read_u16(bytes: &[u8], at: usize) -> usize {
    u16::from_le_bytes([bytes[at], bytes[at + 1]]).into()
}

#[inline(always)]
fn read_u32(bytes: &[u8], at: usize) -> usize {
    u32::from_le_bytes([bytes[at], bytes[at + 1], bytes[at + 2], bytes[at + 3]]) as usize
}

fn write_u16(bytes: &mut [u8], at: usize, value: usize) {
    bytes[at..at + 2].copy_from_slice(&(value as u16).to_le_bytes());
}

fn write_u32(bytes: &mut [u8], at: usize, value: usize) {
    bytes[at..at + 4].copy_from_slice(&u32::try_from(value).unwrap_or(u32::MAX).to_le_bytes());
}

#[inline(always)]
fn descriptor_at(lane: LaneId) -> usize {
    HEADER_BYTES + lane.index() * DESCRIPTOR_BYTES
}

/// Where the numbers of a lane of fixed width start. [`Node::is_well_laid_out`] checks the rest of its descriptor.
#[inline(always)]
fn fixed_lane_at(node: &[u8], lane: LaneId) -> Option<usize> {
    let descriptor = node.get(descriptor_at(lane)..)?.first_chunk::<DESCRIPTOR_BYTES>()?;
    Some(read_u32(descriptor, OFFSET_AT))
}

/// The number in an element of a [fixed](Node::fixed) lane.
#[inline(always)]
pub(crate) fn number<const WIDTH: usize>(bytes: &[u8; WIDTH]) -> u64 {
    let mut eight = [0; 8];
    eight[..WIDTH].copy_from_slice(bytes);
    u64::from_le_bytes(eight)
}

impl<'a> Node<'a> {
    /// Reads the header, choosing the format by the node's level. Each lane is checked when it is first read.
    #[inline(always)]
    pub(crate) fn parse(
        payload: Payload<'a>,
        extent: Extent,
        leaf: &'a NodeFormat,
        inner: &'a NodeFormat,
    ) -> Result<Self> {
        let Some(header) = payload.first_chunk::<HEADER_BYTES>() else {
            return Err(damaged(extent, "is too short for a node"));
        };
        let format = if header[LEVEL_AT] == 0 { leaf } else { inner };
        let lanes = read_u16(header, LANES_AT);
        let rows = read_u16(header, ROWS_AT);
        let capacity = read_u16(header, CAPACITY_AT);

        let is_sound = header[TAG_AT] == format.tag.0
            && usize::from(header[LEVEL_AT]) < MAX_HEIGHT
            && (1..=format.lanes.len()).contains(&lanes)
            && HEADER_BYTES + lanes * DESCRIPTOR_BYTES <= payload.len()
            && rows <= capacity
            && capacity <= MAX_ROWS;
        if !is_sound {
            return Err(damaged(extent, "is not a node of this tree"));
        }
        Ok(Self { payload, lanes: &format.lanes, extent, rows })
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.rows
    }

    pub fn is_empty(&self) -> bool {
        self.rows == 0
    }

    #[inline]
    pub(crate) fn extent(&self) -> Extent {
        self.extent
    }

    #[inline]
    pub(crate) fn level(&self) -> Level {
        Level(self.payload[LEVEL_AT])
    }

    #[inline]
    pub(crate) fn is_leaf(&self) -> bool {
        self.level() == Level::LEAF
    }

    /// The weight of the rows; see [`Rows::weight`].
    pub(crate) fn weight(&self) -> usize {
        read_u32(&self.payload, WEIGHT_AT)
    }

    /// The weight at which rows like these fill the node, or [`NO_FULL_WEIGHT`].
    pub(crate) fn full_weight(&self) -> usize {
        read_u32(&self.payload, FULL_WEIGHT_AT)
    }

    pub(crate) fn is_underfull(&self) -> bool {
        self.weight() * 3 < self.full_weight()
    }

    pub(crate) fn fill_by_weight(&self) -> f64 {
        (self.weight() as f64 / self.full_weight().max(1) as f64).min(1.0)
    }

    #[inline]
    pub(crate) fn lane_count(&self) -> usize {
        self.lanes.len()
    }

    /// The lanes that are in the bytes; later ones were added to the tree after this node was written.
    #[inline]
    fn stored_lanes(&self) -> usize {
        read_u16(&self.payload, LANES_AT)
    }

    #[inline(always)]
    pub fn lane(&self, lane: LaneId) -> Result<LaneView<'_>> {
        let spec = &self.lanes[lane.index()];
        if lane.index() >= self.stored_lanes() {
            return Ok(LaneView::absent(spec, self.extent));
        }
        LaneView::stored(&self.payload, lane, spec.kind, self.extent)
    }

    /// A lane whose width is fixed at `WIDTH`, as its bytes.
    #[inline(always)]
    pub(crate) fn fixed<const WIDTH: usize>(&self, lane: LaneId) -> Result<&[[u8; WIDTH]]> {
        let node = &*self.payload;
        let numbers = fixed_lane_at(node, lane).and_then(|at| node.get(at..)?.get(..self.rows * WIDTH));
        numbers.map(|numbers| numbers.as_chunks().0).ok_or_else(|| self.damaged("has a lane that does not fit it"))
    }

    /// The whole cache lines within a [scratch](LaneSpec::scratch) lane.
    #[inline]
    pub(crate) fn cache_lines(&self, lane: LaneId) -> Result<&[CacheLine]> {
        Ok(self.payload[self.aligned_bytes(lane)?].as_chunks().0)
    }

    /// A node starts on a page, and so on a cache line.
    #[inline]
    fn aligned_bytes(&self, lane: LaneId) -> Result<Range<usize>> {
        if lane.index() >= self.stored_lanes() {
            return Err(self.damaged("lacks a lane"));
        }
        let descriptor = lane::Descriptor::read(&self.payload, lane, LaneKind::Word, self.extent)?;
        Ok(descriptor.numbers_at.next_multiple_of(size_of::<CacheLine>()).min(descriptor.end)..descriptor.end)
    }

    /// The error for contents that make no sense to the caller.
    pub fn damaged(&self, fault: &str) -> Error {
        damaged(self.extent, fault)
    }

    /// Appends every row to `rows`, with overflowing values as they are stored.
    pub(crate) fn decode_into(&self, rows: &mut Rows) -> Result<()> {
        for (id, lane) in LaneId::enumerate(&mut rows.lanes) {
            self.lane(id)?.append_all_to(lane, self.rows)?;
        }
        Ok(())
    }

    pub(crate) fn decode(&self) -> Result<Rows> {
        let mut rows = Rows::new(self.lanes.iter().map(LaneSpec::kind));
        self.decode_into(&mut rows)?;
        Ok(rows)
    }

    /// Where a leaf that is in no order has the row with the id of `row`. Ids are the first lane.
    pub(crate) fn slot_with_id(&self, keys: &Rows, row: usize) -> Result<Option<usize>> {
        let row_id = keys[LaneId::FIRST].words[row];
        let mut matching = Mask::all(self.len());
        self.lane(LaneId::FIRST)?.retain_words(row_id, row_id, &mut matching);
        Ok(matching.iter().next())
    }

    /// What `row` adds to [`Self::weight`].
    pub(crate) fn weight_of(&self, row: usize) -> Result<usize> {
        LaneId::up_to(self.stored_lanes()).map(|lane| Ok(self.lane(lane)?.cell(row)?.weight())).sum()
    }

    /// Whether the lanes and the heap follow each other without overlap, and fixed lanes are as their tree says, as an
    /// edit in place assumes.
    pub(crate) fn is_well_laid_out(&self) -> Result<bool> {
        let mut end = HEADER_BYTES + self.stored_lanes() * DESCRIPTOR_BYTES;
        for (lane, spec) in LaneId::enumerate(&self.lanes[..self.stored_lanes()]) {
            let descriptor = lane::Descriptor::read(&self.payload, lane, spec.kind, self.extent)?;
            if descriptor.nulls_at != end || spec.fixed_width.is_some_and(|width| !descriptor.is_fixed_at(width)) {
                return Ok(false);
            }
            end = descriptor.end;
        }

        // Only leaves gain lanes after they are written.
        let has_its_lanes = self.is_leaf() || self.stored_lanes() == self.lanes.len();
        let heap_end = read_u32(&self.payload, HEAP_END_AT);
        Ok(has_its_lanes && (end..=self.payload.len()).contains(&heap_end))
    }
}
