//! The one node layout of both trees, leaves and inner nodes alike.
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
mod lane;

use bvdb_storage::{Extent, Payload};
use bvdb_types::{Error, Result};

pub(crate) use self::coding::pack_short;
pub(crate) use self::edit::NodeEditor;
pub(crate) use self::encode::Packing;
pub use self::lane::LaneView;
use crate::rows::{Cell, LaneKind, Rows};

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
/// In a descriptor's width byte: the lane starts with a NULL bitmap.
const HAS_NULLS: u8 = 0x80;

/// Says which kind of tree a node belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Tag {
    BTree = 0xB1,
    BvTree = 0xB2,
}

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

/// What a tree knows of one of its lanes.
#[derive(Clone, Debug)]
pub struct LaneSpec {
    kind: LaneKind,
    /// Set for lanes that are overwritten in place, and so are never packed.
    fixed_width: Option<u8>,
    absent: Absent,
}

/// The value of a lane in nodes that were written before the lane was added.
#[derive(Clone, Debug)]
enum Absent {
    Null,
    Word(u64),
    /// As a heap holds it.
    String(Vec<u8>),
}

impl LaneSpec {
    pub fn new(kind: LaneKind) -> Self {
        Self { kind, fixed_width: None, absent: Absent::Null }
    }

    /// A lane that reads as `cell` in the nodes that lack it.
    pub fn with_absent(kind: LaneKind, cell: Cell<'_>) -> Self {
        let absent = match cell {
            Cell::Null => Absent::Null,
            Cell::Word(word) => Absent::Word(word),
            Cell::Bytes(bytes) => {
                let mut stored = bytes.to_vec();
                if kind == LaneKind::Overflowing {
                    crate::overflow::mark_inline(&mut stored, 0);
                }
                let mut heap = vec![0; encode::heap_bytes(&stored)];
                encode::write_to_heap(&mut heap, 0, &stored);
                Absent::String(heap)
            }
        };
        Self { kind, fixed_width: None, absent }
    }

    pub(crate) fn fixed(width: u8) -> Self {
        Self { fixed_width: Some(width), ..Self::new(LaneKind::Word) }
    }

    pub fn kind(&self) -> LaneKind {
        self.kind
    }
}

/// The leaves, or the inner nodes, of one tree.
#[derive(Clone, Debug)]
pub(crate) struct Shape {
    pub tag: Tag,
    pub lanes: Vec<LaneSpec>,
    /// The usual payload of a node. One grows past it only for guards, or for a few rows that are larger.
    pub node_bytes: usize,
    pub max_rows: usize,
}

impl Shape {
    pub fn empty_rows(&self) -> Rows {
        Rows::new(self.lanes.iter().map(LaneSpec::kind))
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

/// Where the numbers of a lane of fixed width start. [`Node::is_well_laid_out`] checks the rest of its descriptor.
#[inline(always)]
fn fixed_lane_at(node: &[u8], lane: usize) -> Option<usize> {
    let descriptor = node.get(HEADER_BYTES + lane * DESCRIPTOR_BYTES..)?.first_chunk::<DESCRIPTOR_BYTES>()?;
    Some(read_u32(descriptor, 8))
}

/// The number in an element of a [fixed](Node::fixed) lane.
#[inline(always)]
pub(crate) fn number<const WIDTH: usize>(bytes: &[u8; WIDTH]) -> u64 {
    let mut eight = [0; 8];
    eight[..WIDTH].copy_from_slice(bytes);
    u64::from_le_bytes(eight)
}

impl<'a> Node<'a> {
    /// Reads the header, choosing the shape by the node's level.
    #[inline(always)]
    pub(crate) fn parse(payload: Payload<'a>, extent: Extent, leaf: &'a Shape, inner: &'a Shape) -> Result<Self> {
        let Some(header) = payload.first_chunk::<HEADER_BYTES>() else {
            return Err(damaged(extent, "is too short for a node"));
        };
        let shape = if header[LEVEL_AT] == 0 { leaf } else { inner };
        let (lanes, rows, capacity) =
            (read_u16(header, LANES_AT), read_u16(header, ROWS_AT), read_u16(header, CAPACITY_AT));
        let is_sound = header[TAG_AT] == shape.tag as u8
            && usize::from(header[LEVEL_AT]) < MAX_HEIGHT
            && (1..=shape.lanes.len()).contains(&lanes)
            && HEADER_BYTES + lanes * DESCRIPTOR_BYTES <= payload.len()
            && rows <= capacity
            && capacity <= MAX_ROWS;
        if !is_sound {
            return Err(damaged(extent, "is not a node of this tree"));
        }
        Ok(Self { payload, lanes: &shape.lanes, extent, rows })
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

    /// The weight of the rows; see [`Rows::weight`].
    pub(crate) fn weight(&self) -> usize {
        read_u32(&self.payload, WEIGHT_AT)
    }

    /// The weight at which rows like these fill the node.
    pub(crate) fn full_weight(&self) -> usize {
        read_u32(&self.payload, FULL_WEIGHT_AT)
    }

    pub(crate) fn is_underfull(&self) -> bool {
        self.weight() * 3 < self.full_weight()
    }

    pub(crate) fn fill(&self) -> f64 {
        (self.weight() as f64 / self.full_weight().max(1) as f64).min(1.0)
    }

    /// The lanes that are in the bytes; later ones were added to the tree after this node was written.
    #[inline]
    fn stored_lanes(&self) -> usize {
        read_u16(&self.payload, LANES_AT)
    }

    #[inline(always)]
    pub fn lane(&self, lane: usize) -> Result<LaneView<'_>> {
        let spec = &self.lanes[lane];
        if lane >= self.stored_lanes() {
            return Ok(LaneView::absent(spec, self.extent));
        }
        LaneView::stored(&self.payload, lane, spec.kind, self.extent)
    }

    /// A lane whose width is fixed at `WIDTH`, as its bytes.
    #[inline(always)]
    pub(crate) fn fixed<const WIDTH: usize>(&self, lane: usize) -> Result<&[[u8; WIDTH]]> {
        let node = &*self.payload;
        let numbers = fixed_lane_at(node, lane).and_then(|at| node.get(at..)?.get(..self.rows * WIDTH));
        numbers.map(|numbers| numbers.as_chunks().0).ok_or_else(|| self.damaged("has a lane that does not fit it"))
    }

    /// The error for contents that make no sense to the caller.
    pub fn damaged(&self, fault: &str) -> Error {
        damaged(self.extent, fault)
    }

    /// Appends every row to `rows`, with overflowing values as they are stored.
    pub(crate) fn decode_into(&self, rows: &mut Rows) -> Result<()> {
        for (index, lane) in rows.lanes.iter_mut().enumerate() {
            self.lane(index)?.append_all_to(lane, self.rows)?;
        }
        Ok(())
    }

    pub(crate) fn decode(&self) -> Result<Rows> {
        let mut rows = Rows::new(self.lanes.iter().map(LaneSpec::kind));
        self.decode_into(&mut rows)?;
        Ok(rows)
    }

    /// What `row` adds to [`Self::weight`].
    pub(crate) fn weight_of(&self, row: usize) -> Result<usize> {
        (0..self.stored_lanes()).map(|lane| Ok(self.lane(lane)?.cell(row)?.weight())).sum()
    }

    /// Whether the lanes and the heap follow each other without overlap, and fixed lanes are as their tree says, as an
    /// edit in place assumes.
    pub(crate) fn is_well_laid_out(&self) -> Result<bool> {
        let mut end = HEADER_BYTES + self.stored_lanes() * DESCRIPTOR_BYTES;
        for lane in 0..self.stored_lanes() {
            let place = lane::Descriptor::read(&self.payload, lane, self.lanes[lane].kind, self.extent)?;
            let is_plain = place.base == 0 && place.coding == coding::Coding::Plain && !place.has_nulls();
            if place.nulls_at != end
                || self.lanes[lane].fixed_width.is_some_and(|width| !is_plain || place.width != usize::from(width))
            {
                return Ok(false);
            }
            end = place.end;
        }
        let has_its_lanes = self.level() == Level::LEAF || self.stored_lanes() == self.lanes.len();
        Ok(has_its_lanes && (end..=self.payload.len()).contains(&read_u32(&self.payload, HEAP_END_AT)))
    }
}
