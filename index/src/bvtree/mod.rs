//! The BV-tree (Freeston, SIGMOD 1995): a B-tree for many dimensions. `docs/bvtree.md` has drawings and a glossary.
//!
//! Every row has a unique bit string, its *key* (see `space`). A *region* is a key prefix, so two regions are nested or
//! disjoint. Each level has its own regions, one node each, always including the empty prefix, the *outermost*. On each
//! level a key is *owned* by the region with its longest matching prefix.
//!
//! A node's entry lives in one node above, its *holder*. In a node of level m, entries of level m-1 are *primary* and
//! lower ones are *guards*: regions that a boundary of a higher level cuts, which are moved up instead of being split.
//! That is why a split never cascades down, and why every node stays a third full whatever the data.
//!
//! **The invariant:** an entry's holder owns, on its own level, everything that the entry owns. So one descent that
//! remembers the best match per level finds a key's owner, reading one node per level (`descend`). Searches by value
//! ignore prefixes and follow the entries' boxes (`search`).

mod bulk;
mod check;
mod demote;
mod descend;
mod edit;
mod entry;
mod merge;
mod migrate;
mod regions;
mod sample;
mod search;
mod split;
mod summary;
mod workspace;

use bvdb_storage::{Extent, WriteTransaction};
use bvdb_types::Result;

use crate::inspect::{Inspector, Region, Restructurings, increment};
use crate::method::{AccessMethod, Capabilities, Definition, Key, Learned, Load, Migration, Pruning, Relearned};
use crate::node::{Node, NodeFormat, Pages, Root, Tag, TreeFormat};
use crate::rows::Rows;
use crate::search::{NearestRequest, NearestSearch};
use crate::sort::{RowOrder, SortedRows, Spool};
use crate::space::Space;

const TAG: Tag = Tag(0xB2);

#[derive(Debug)]
pub(crate) struct BvTree {
    format: TreeFormat,
    space: Space,
    /// The most primary entries in a node; a multiple of three. Guards never force a split: the node grows instead.
    max_primaries: usize,
    restructurings: Restructurings,
}

impl AccessMethod for BvTree {
    const CAPABILITIES: Capabilities = Capabilities {
        name: "bvtree",
        aliases: &["gist", "spgist", "rtree"],
        label: "BvTree",
        is_ordered: false,
        enforces_unique: false,
        searches_boxes: true,
        finds_nearest: true,
        lists_regions: true,
        learns: true,
        probes: None,
        keeps_attributes: true,
        options: &[],
        pruning: Pruning::EveryAxis,
        // A rebuild also brings new scales.
        rebuild_ratio: 2,
    };

    fn new(Definition { lanes, key, learned, fan_out, .. }: Definition) -> Result<Self> {
        let Key::Axes(axes) = key else { return Err(Self::CAPABILITIES.cannot("do without axes")) };
        let space = Self::CAPABILITIES.space(&lanes, axes, learned)?;
        let leaf = NodeFormat::for_rows(TAG, lanes, fan_out.leaf_rows);
        let (inner, entries_per_node) = entry::format(space.dimensions.len());
        let max_primaries = entries_per_node.min(fan_out.inner_entries) / 3 * 3;
        Ok(Self {
            format: TreeFormat::new(leaf, inner),
            space,
            max_primaries,
            restructurings: Restructurings::default(),
        })
    }

    fn order(&self) -> &dyn RowOrder {
        &self.space
    }

    #[inline]
    fn insert(&self, pages: &mut WriteTransaction, root: Extent, rows: &Rows, row: usize) -> Result<Option<Extent>> {
        self.insert_row(pages, root, rows, row).map(Some)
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

    fn build(&self, pages: &mut WriteTransaction, sorted: SortedRows<'_>, load: &mut Load<'_>) -> Result<Root> {
        self.bulk_load(pages, sorted, load)
    }

    fn inspect(&self, inspector: &mut Inspector<'_>, root: Extent) -> Result<()> {
        self.check(inspector, root)
    }

    #[inline]
    fn space(&self) -> Option<&Space> {
        Some(&self.space)
    }

    fn learn(&self, rows: &Spool) -> Result<Option<Learned>> {
        Ok(Some(Learned::of_scales(&self.space.learn(rows)?)))
    }

    fn relearn(&self, pages: &Pages<'_>, root: Root) -> Result<Relearned> {
        let scales = self.scales_after_drift(pages, root)?;
        Ok(scales.map_or(Relearned::Nothing, |scales| Relearned::Migrate(Learned::of_scales(&scales))))
    }

    fn migrate(&self, pages: &mut WriteTransaction, root: Extent) -> Result<Option<(Extent, Migration)>> {
        self.space.scales().frontier().map(|frontier| self.move_rows(pages, root, frontier)).transpose()
    }

    fn find_nearest(&self, search: &mut NearestSearch, request: NearestRequest<'_>) -> Result<()> {
        search.find(self, request)
    }

    fn regions(&self, pages: &Pages<'_>, root: Root) -> Result<Vec<Region>> {
        self.list_regions(pages, root)
    }

    fn restructurings(&self) -> Result<&Restructurings> {
        Ok(&self.restructurings)
    }
}
