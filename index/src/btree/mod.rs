//! The B+-tree: tables by row id, keys, and ordinary indexes.
//!
//! An inner entry is a separator, a child, and the number of rows below it. A child holds the keys from its separator
//! up to the next; the first entry's separator is never compared. Keys may be of any length, since a node with too few
//! rows to split grows by pages instead.

mod bulk;
mod check;
mod descend;
mod edit;
mod search;

use bvdb_storage::{Extent, WriteTransaction};
use bvdb_types::{Error, Result};

use crate::inspect::Inspector;
use crate::key_order::KeyOrder;
use crate::method::{AccessMethod, Capabilities, Definition, Key, Pruning};
use crate::node::{LaneSpec, Node, NodeFormat, Pages, Root, Tag, TreeFormat, number};
use crate::rows::{LaneId, Rows};
use crate::sort::{RowOrder, SortedRows};

const TAG: Tag = Tag(0xB1);

#[derive(Debug)]
pub(crate) struct BTree {
    format: TreeFormat,
    order: KeyOrder,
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
        learns_scales: false,
        pruning: Pruning::KeyPrefix,
        // It takes sorted rows almost as fast as it is built.
        rebuild_ratio: 1,
    };

    fn new(Definition { lanes, key, fan_out, .. }: Definition) -> Result<Self> {
        let Key::Ordered(order) = key else { return Err(Self::CAPABILITIES.cannot("do without an ordered key")) };

        let separator = lanes[..order.lanes()].iter().map(|lane| LaneSpec::new(lane.kind()));
        let entry = separator.chain([LaneSpec::fixed(8), LaneSpec::fixed(6)]).collect();
        let inner = NodeFormat::for_rows(TAG, entry, fan_out.inner_entries);
        let leaf = NodeFormat::for_rows(TAG, lanes, fan_out.leaf_rows);
        Ok(Self { format: TreeFormat::new(leaf, inner), order })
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

    fn build(
        &self,
        pages: &mut WriteTransaction,
        sorted: SortedRows<'_>,
        pause: &mut dyn FnMut(&mut WriteTransaction) -> Result<()>,
        duplicate: &dyn Fn(&Rows, usize) -> Error,
    ) -> Result<Root> {
        self.bulk_load(pages, sorted, pause, duplicate)
    }

    fn inspect(&self, inspector: &mut Inspector<'_>, root: Extent) -> Result<()> {
        self.check_subtree(inspector, root, None, None, None)?;
        Ok(())
    }
}

/// The lanes of an inner node that follow the separator.
impl BTree {
    #[inline]
    fn child_lane(&self) -> LaneId {
        LaneId(self.order.lanes())
    }

    #[inline]
    fn count_lane(&self) -> LaneId {
        LaneId(self.order.lanes() + 1)
    }

    #[inline(always)]
    fn child(&self, node: &Node<'_>, slot: usize) -> Result<Extent> {
        let child = node.fixed::<8>(self.child_lane())?.get(slot).ok_or_else(|| node.damaged("has no children"))?;
        Ok(Extent::from_bits(number(child)))
    }

    fn first_child(&self, entries: &Rows) -> Extent {
        Extent::from_bits(entries[self.child_lane()].words[0])
    }
}
