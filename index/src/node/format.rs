//! What a tree knows of its nodes before it reads one: their lanes, their tag and their size.

use std::ops::Range;

use bvdb_storage::{EXTENT_OVERHEAD_BYTES, Extent, PAGE_SIZE, WriteTransaction};
use bvdb_types::Result;

use super::{DESCRIPTOR_BYTES, HEADER_BYTES, Level, Node, NodeEditor, Pages, encode, overflow};
use crate::rows::{Cell, LaneId, LaneKind, Rows, WORD_WEIGHT};

/// The first byte of a node. Each access method has its own, so that it never reads another's nodes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Tag(pub u8);

/// What a tree knows of one of its lanes.
#[derive(Clone, Debug)]
pub struct LaneSpec {
    pub(super) kind: LaneKind,
    /// Set for lanes that are overwritten in place, and so are never packed.
    pub(super) fixed_width: Option<u8>,
    pub(super) absent: Absent,
    /// The length that its strings are known to have, or 0.
    string_bytes: usize,
    /// Its bytes are no values of rows, but room for the method's own use.
    pub(super) is_scratch: bool,
}

/// The value of a lane in nodes that were written before the lane was added.
#[derive(Clone, Debug)]
pub(super) enum Absent {
    Null,
    Word(u64),
    /// As a heap holds it.
    String(Vec<u8>),
}

impl LaneSpec {
    pub fn new(kind: LaneKind) -> Self {
        Self { kind, fixed_width: None, absent: Absent::Null, string_bytes: 0, is_scratch: false }
    }

    /// A lane that reads as `cell` in the nodes that lack it.
    pub fn with_absent(kind: LaneKind, cell: Cell<'_>) -> Self {
        let absent = match cell {
            Cell::Null => Absent::Null,
            Cell::Word(word) => Absent::Word(word),
            Cell::Bytes(bytes) => {
                let mut stored = bytes.to_vec();
                if kind == LaneKind::Overflowing {
                    overflow::mark_inline(&mut stored, 0);
                }
                let mut heap = vec![0; encode::heap_bytes(&stored)];
                encode::write_to_heap(&mut heap, 0, &stored);
                Absent::String(heap)
            }
        };
        Self { absent, ..Self::new(kind) }
    }

    /// Makes nodes large enough for strings of this length.
    pub fn sized(self, string_bytes: usize) -> Self {
        Self { string_bytes, ..self }
    }

    /// `width` bytes for each row that a node has room for; see [`Node::cache_lines`].
    pub(crate) fn scratch(width: u8) -> Self {
        Self { is_scratch: true, ..Self::fixed(width) }
    }

    pub(crate) fn fixed(width: u8) -> Self {
        debug_assert!((1..=8).contains(&width));
        Self { fixed_width: Some(width), ..Self::new(LaneKind::Word) }
    }

    pub fn kind(&self) -> LaneKind {
        self.kind
    }
}

/// The format of the leaves, or of the inner nodes, of one tree.
#[derive(Clone, Debug)]
pub(crate) struct NodeFormat {
    pub tag: Tag,
    pub lanes: Vec<LaneSpec>,
    /// The usual payload of a node. One grows past it only for guards, or for rows that cannot be divided.
    pub node_bytes: usize,
    pub max_rows: usize,
}

/// The payload of the fewest pages that hold `bytes`.
pub(crate) fn whole_pages(bytes: usize) -> usize {
    Extent::pages_for(bytes) * PAGE_SIZE - EXTENT_OVERHEAD_BYTES
}

impl NodeFormat {
    /// Nodes of one page, or of more for rows so wide that a page would hold only a few.
    pub fn for_rows(tag: Tag, lanes: Vec<LaneSpec>, max_rows: usize) -> Self {
        const MIN_ROWS: usize = 12;
        let lane_bytes = |lane: &LaneSpec| DESCRIPTOR_BYTES + MIN_ROWS * (WORD_WEIGHT + lane.string_bytes);
        let node_bytes = whole_pages(HEADER_BYTES + lanes.iter().map(lane_bytes).sum::<usize>());
        Self { tag, lanes, node_bytes, max_rows }
    }

    pub fn empty_rows(&self) -> Rows {
        Rows::new(self.lanes.iter().map(LaneSpec::kind))
    }

    /// Rows of this weight fit a node even if nothing packs and every lane has NULLs.
    pub fn plain_capacity(&self) -> usize {
        // A cell weighs 8. With its NULL bit, or a string's offset and length, it takes less than 10 bytes.
        (self.node_bytes - HEADER_BYTES - self.lanes.len() * (DESCRIPTOR_BYTES + 1)) / 10 * 8
    }
}

/// The formats of all the nodes of one tree.
#[derive(Debug)]
pub(crate) struct TreeFormat {
    pub leaf: NodeFormat,
    pub inner: NodeFormat,
    overflowing_lanes: Vec<LaneId>,
}

impl TreeFormat {
    pub fn new(leaf: NodeFormat, inner: NodeFormat) -> Self {
        debug_assert_eq!(leaf.tag, inner.tag);
        let overflowing = LaneId::enumerate(&leaf.lanes).filter(|(_, spec)| spec.kind == LaneKind::Overflowing);
        let overflowing_lanes = overflowing.map(|(lane, _)| lane).collect();
        Self { leaf, inner, overflowing_lanes }
    }

    pub fn of(&self, level: Level) -> &NodeFormat {
        if level == Level::LEAF { &self.leaf } else { &self.inner }
    }

    /// Reads a node. Checking its level against what its parent says keeps every descent finite.
    #[inline(always)]
    pub fn read<'a>(&'a self, pages: &Pages<'a>, extent: Extent, level: Option<Level>) -> Result<Node<'a>> {
        let node = Node::parse(pages.read(extent)?, extent, &self.leaf, &self.inner)?;
        if level.is_some_and(|level| level != node.level()) {
            return Err(node.damaged("is on the wrong level of its tree"));
        }
        Ok(node)
    }

    pub fn has_long_values(&self) -> bool {
        !self.overflowing_lanes.is_empty()
    }

    /// Whether a row must go through [`overflow::store`] before it enters a leaf.
    #[inline]
    pub fn needs_storing(&self, rows: &Rows, row: usize) -> bool {
        self.overflowing_lanes.iter().any(|lane| overflow::needs_storing(&rows[*lane], row))
    }

    /// Appends the extents of the long values in some rows of a leaf.
    #[inline]
    pub fn long_values(&self, leaf: &Node<'_>, slots: Range<usize>, extents: &mut Vec<Extent>) -> Result<()> {
        overflow::collect_extents(leaf, &self.overflowing_lanes, slots, extents)
    }

    /// Takes a row out of a leaf in place, and frees its long values.
    #[inline]
    pub fn remove_row<'a>(
        &'a self,
        pages: &'a mut WriteTransaction,
        leaf: Extent,
        slot: usize,
    ) -> Result<NodeEditor<'a>> {
        if self.has_long_values() {
            let mut extents = Vec::new();
            self.long_values(&self.read(&Pages::new(pages), leaf, Some(Level::LEAF))?, slot..slot + 1, &mut extents)?;
            extents.into_iter().try_for_each(|extent| pages.free(extent))?;
        }

        let mut editor = NodeEditor::open(pages, &self.leaf, leaf)?;
        editor.remove(slot)?;
        Ok(editor)
    }
}
