//! The B+-tree: tables by row id, keys, and ordinary indexes.
//!
//! An inner entry is a separator, a child, and the number of rows below it. A child holds the keys from its separator
//! up to the next; the first entry's separator is never compared. Keys may be of any length, since a node with too few
//! rows to split grows by pages instead.

mod bulk;
mod check;
mod descend;
mod edit;
mod jump;
mod search;

use bvdb_storage::{Extent, WriteTransaction};
use bvdb_types::Result;

pub(crate) use self::descend::{partition_point, search_slots};
pub(crate) use self::jump::{Fence, Separators};
use crate::inspect::Inspector;
use crate::key_order::KeyOrder;
use crate::method::{AccessMethod, Capabilities, Definition, FanOut, Key, Load, Pruning};
use crate::node::{
    LaneSpec, Level, NO_CEILING, Node, NodeEditor, NodeFormat, Packing, Pages, Root, Tag, TreeFormat, number,
};
use crate::rows::{LaneId, LaneKind, Rows};
use crate::sort::{RowOrder, SortedRows};

const TAG: Tag = Tag(0xB1);

/// Brings up to date what a leaf holds besides its rows.
pub(crate) type LeafHook = fn(&mut NodeEditor<'_>) -> Result<()>;

#[derive(Debug)]
pub(crate) struct BTree {
    format: TreeFormat,
    order: KeyOrder,
    /// Runs on each leaf that has been written or changed.
    leaf_hook: Option<LeafHook>,
}

impl BTree {
    /// A tree for another method to build on, which gives the leaves a tag of its own.
    pub fn with_leaves(leaf: NodeFormat, order: KeyOrder, fan_out: FanOut, leaf_hook: Option<LeafHook>) -> Self {
        // A lane has the same number on every level. Those that are no part of the key hold zeros, which take no room.
        let separator_lanes = order.lanes().iter().map(|own| own.lane.index() + 1).max().unwrap_or(0);
        let separator = LaneId::enumerate(&leaf.lanes[..separator_lanes])
            .map(|(lane, spec)| LaneSpec::new(if order.includes(lane) { spec.kind() } else { LaneKind::Word }));

        let entry = separator.chain([LaneSpec::fixed(8), LaneSpec::fixed(6)]).collect();
        let inner = NodeFormat::for_rows(leaf.tag, entry, fan_out.inner_entries);
        Self { format: TreeFormat::new(leaf, inner), order, leaf_hook }
    }

    pub fn key_order(&self) -> &KeyOrder {
        &self.order
    }

    /// For `ceiling`, see [`Packing::write`].
    fn write(
        &self,
        pages: &mut WriteTransaction,
        packing: &Packing<'_>,
        level: Level,
        ceiling: usize,
    ) -> Result<Extent> {
        let extent = packing.write(pages, level, ceiling)?;
        let Some(hook) = self.leaf_hook.filter(|_| level == Level::LEAF) else { return Ok(extent) };
        let mut editor = NodeEditor::open(pages, &self.format.leaf, extent)?;
        hook(&mut editor)?;
        Ok(editor.extent())
    }

    #[inline]
    fn after_editing(&self, leaf: &mut NodeEditor<'_>) -> Result<()> {
        self.leaf_hook.map_or(Ok(()), |hook| hook(leaf))
    }
}

impl AccessMethod for BTree {
    const CAPABILITIES: Capabilities = Capabilities {
        name: "btree",
        aliases: &[],
        label: "BTree",
        is_ordered: true,
        enforces_unique: true,
        searches_boxes: false,
        finds_nearest: false,
        lists_regions: false,
        learns: false,
        probes: None,
        keeps_attributes: true,
        options: &[],
        pruning: Pruning::KeyPrefix,
        // It takes sorted rows almost as fast as it is built.
        rebuild_ratio: 1,
    };

    fn new(Definition { lanes, key, fan_out, .. }: Definition) -> Result<Self> {
        let Key::Ordered(order) = key else { return Err(Self::CAPABILITIES.cannot("do without an ordered key")) };
        Ok(Self::with_leaves(NodeFormat::for_rows(TAG, lanes, fan_out.leaf_rows), order, fan_out, None))
    }

    fn order(&self) -> &dyn RowOrder {
        &self.order
    }

    #[inline]
    fn insert(&self, pages: &mut WriteTransaction, root: Extent, rows: &Rows, row: usize) -> Result<Option<Extent>> {
        self.insert_row(pages, root, rows, row)
    }

    #[inline]
    fn delete(&self, pages: &mut WriteTransaction, root: Extent, keys: &Rows, row: usize) -> Result<Option<Extent>> {
        self.delete_row(pages, root, keys, row)
    }

    #[inline]
    fn find<'a>(
        &'a self,
        pages: &Pages<'a>,
        root: Extent,
        keys: &Rows,
        row: usize,
    ) -> Result<Option<(Node<'a>, usize)>> {
        self.find_row(pages, root, keys, row)
    }

    fn first(&self, pages: &mut WriteTransaction, rows: &Rows, row: usize) -> Result<Extent> {
        self.write(pages, &Packing::new(&self.format.leaf, rows, row..row + 1), Level::LEAF, NO_CEILING)
    }

    fn build(&self, pages: &mut WriteTransaction, sorted: SortedRows<'_>, load: &mut Load<'_>) -> Result<Root> {
        self.bulk_load(pages, sorted, load, &mut |_| Ok(()))
    }

    fn inspect(&self, inspector: &mut Inspector<'_>, root: Extent) -> Result<()> {
        self.check(inspector, root, &mut |_, _| Ok(()))
    }
}

/// The lanes of an inner node that follow the separator.
impl BTree {
    #[inline]
    fn child_lane(&self) -> LaneId {
        LaneId(self.format.inner.lanes.len() - 2)
    }

    #[inline]
    fn count_lane(&self) -> LaneId {
        LaneId(self.format.inner.lanes.len() - 1)
    }

    #[inline(always)]
    pub fn child(&self, node: &Node<'_>, slot: usize) -> Result<Extent> {
        let child = node.fixed::<8>(self.child_lane())?.get(slot).ok_or_else(|| node.damaged("has no children"))?;
        Ok(Extent::from_bits(number(child)))
    }

    fn first_child(&self, entries: &Rows) -> Extent {
        Extent::from_bits(entries[self.child_lane()].words[0])
    }
}
