//! The HB+-tree (Cui and Ooi): a B+-tree whose leaves are hashed into buckets of one cache line.
//!
//! An exact match goes down the separators as usual. In the leaf it reads one bucket and then its row, where a binary
//! search would wait for memory at each step. The rows themselves stay in order, so ranges work as in any B+-tree.

mod buckets;

use std::ops::Range;

use bvdb_storage::{Extent, WriteTransaction};
use bvdb_types::Result;

use crate::btree::{BTree, search_slots};
use crate::inspect::Inspector;
use crate::key_order::KeyLane;
use crate::method::{AccessMethod, Capabilities, Definition, Key, Load, Pruning};
use crate::node::{Child, LaneSpec, Node, NodeFormat, Pages, Root, Tag, TreeFormat};
use crate::rows::{Cell, Lane, Rows};
use crate::search::{Condition, Filter, Searchable};
use crate::sort::{RowOrder, SortedRows};

const TAG: Tag = Tag(0xB6);

#[derive(Debug)]
pub(crate) struct HashTree {
    tree: BTree,
}

/// The one key that a filter admits, if it admits only one.
#[derive(Debug, Default)]
pub(crate) struct ExactMatch {
    /// One row, of which only the hashed lanes are filled.
    key: Rows,
    is_known: bool,
}

impl HashTree {
    /// All of the key but the row id, unless that is all.
    fn hashed_lanes(&self) -> &[KeyLane] {
        let lanes = self.tree.key_order().lanes();
        &lanes[..(lanes.len() - 1).max(1)]
    }

    /// The value that `conditions` give each hashed lane, or `None` where they give it none or several.
    #[inline]
    fn values<'f>(&self, filter: &'f Filter, conditions: &[Condition]) -> impl Iterator<Item = Option<Cell<'f>>> {
        self.hashed_lanes().iter().map(move |own| filter.only_value_of(conditions, own.lane))
    }
}

impl AccessMethod for HashTree {
    const CAPABILITIES: Capabilities = Capabilities {
        name: "hash",
        aliases: &[],
        label: "HashTree",
        is_ordered: true,
        enforces_unique: true,
        searches_boxes: false,
        finds_nearest: false,
        lists_regions: false,
        learns: false,
        probes: None,
        keeps_attributes: true,
        options: &[],
        pruning: Pruning::HashedKey,
        rebuild_ratio: 2,
    };
    /// Each row's hash, and the room for the buckets.
    const DERIVED_LANES: usize = 2;

    fn new(Definition { mut lanes, key, fan_out, .. }: Definition) -> Result<Self> {
        let Key::Ordered(order) = key else { return Err(Self::CAPABILITIES.cannot("do without an ordered key")) };
        lanes.extend([LaneSpec::fixed(2), LaneSpec::scratch(buckets::BYTES_PER_ROW)]);
        let leaf = NodeFormat::for_rows(TAG, lanes, fan_out.leaf_rows.min(buckets::MAX_ROWS));
        Ok(Self { tree: BTree::with_leaves(leaf, order, fan_out, Some(buckets::refill)) })
    }

    fn derive(&self, rows: &mut Rows) {
        let hash = |row: usize| buckets::hash(self.hashed_lanes().iter().map(|own| Some(rows[own.lane].cell(row))));
        let hashes = (0..rows.len()).filter_map(hash).map(u64::from).collect();
        rows.lanes.extend([hashes, vec![0; rows.len()]].map(Lane::of_words));
    }

    fn order(&self) -> &dyn RowOrder {
        self.tree.order()
    }

    fn first(&self, pages: &mut WriteTransaction, rows: &Rows, row: usize) -> Result<Extent> {
        self.tree.first(pages, rows, row)
    }

    fn insert(&self, pages: &mut WriteTransaction, root: Extent, rows: &Rows, row: usize) -> Result<Option<Extent>> {
        self.tree.insert(pages, root, rows, row)
    }

    fn delete(&self, pages: &mut WriteTransaction, root: Extent, keys: &Rows, row: usize) -> Result<Option<Extent>> {
        self.tree.delete(pages, root, keys, row)
    }

    fn find<'a>(
        &'a self,
        pages: &Pages<'a>,
        root: Extent,
        keys: &Rows,
        row: usize,
    ) -> Result<Option<(Node<'a>, usize)>> {
        self.tree.find(pages, root, keys, row)
    }

    fn build(&self, pages: &mut WriteTransaction, sorted: SortedRows<'_>, load: &mut Load<'_>) -> Result<Root> {
        self.tree.build(pages, sorted, load)
    }

    fn inspect(&self, inspector: &mut Inspector<'_>, root: Extent) -> Result<()> {
        self.tree.check(inspector, root, &mut |inspector, leaf| {
            inspector.require(buckets::are_sound(leaf)?, leaf, "has buckets that do not lead to its rows");
            Ok(())
        })
    }
}

impl Searchable for HashTree {
    type Query = ExactMatch;

    #[inline]
    fn format(&self) -> &TreeFormat {
        self.tree.format()
    }

    #[inline]
    fn prepare(&self, filter: &Filter, exact: &mut ExactMatch) {
        let mut alternatives = filter.alternatives();
        let conditions = alternatives.next().unwrap_or_default();
        exact.is_known = alternatives.next().is_none();

        let lanes = &self.format().leaf.lanes;
        if !exact.key.lanes.iter().map(|lane| lane.kind).eq(lanes.iter().map(LaneSpec::kind)) {
            exact.key = self.format().leaf.empty_rows();
        }
        exact.key.clear();
        for (own, value) in self.hashed_lanes().iter().zip(self.values(filter, conditions)) {
            match value {
                Some(value) => exact.key[own.lane].push(value),
                None => exact.is_known = false,
            }
        }
    }

    #[inline]
    fn children(
        &self,
        node: &Node<'_>,
        parent: &Child,
        filter: &Filter,
        _: &mut ExactMatch,
        out: &mut Vec<Child>,
    ) -> Result<()> {
        self.tree.children(node, parent, filter, &mut (), out)
    }

    #[inline]
    fn candidates(&self, leaf: &Node<'_>, filter: &Filter, conditions: &[Condition]) -> Result<Range<usize>> {
        if let Some(hash) = buckets::hash(self.values(filter, conditions))
            && let Some(slots) = buckets::look_up(leaf, hash)?
        {
            return Ok(slots);
        }
        self.tree.candidates(leaf, filter, conditions)
    }

    #[inline]
    fn only_leaf<'a>(&'a self, pages: &Pages<'a>, root: Extent, exact: &ExactMatch) -> Result<Option<Node<'a>>> {
        if !exact.is_known {
            return Ok(None);
        }

        // In a unique index, a key without NULLs is compared without its row id.
        let is_unique = self.tree.key_order().compared_lanes(&exact.key, 0).len() == self.hashed_lanes().len();
        let mut node = self.format().read(pages, root, None)?;
        while !node.is_leaf() {
            let equal = search_slots(&node, 1, self.hashed_lanes(), &exact.key, 0)?;
            // The rows of a key that is also a separator may lie on both sides of it.
            if !equal.is_empty() && !is_unique {
                return Ok(None);
            }
            let child = self.tree.child(&node, equal.end.saturating_sub(1))?;
            node = self.format().read(pages, child, Some(node.level().below()))?;
        }
        Ok(Some(node))
    }
}
