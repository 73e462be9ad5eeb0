//! The hB-tree (Lomet and Salzberg, TODS 1990): a B-tree for many dimensions that splits at the data's own values.
//!
//! An inner node is a k-d tree (`kd`), whose planes cut its space into *bricks*. Each brick leads to a child, and several
//! may lead to the same one, whose region is then a *holey brick*. An inner node splits by giving up a subtree with a
//! third to two thirds of its bricks, and a leaf by giving up a corner with that share of its rows (`divide`). So no split
//! cascades down, and every node stays a third full.
//!
//! The price is that a child's bricks may end up in different nodes. It is then *shared*: it has several parents, which
//! must all learn of it when it moves to another page. They are found by its box, which every parent records.
//!
//! **The invariant:** every entry's box covers all that its child holds, the boxes of that child's entries included.

mod bulk;
mod check;
mod divide;
mod edit;
mod inner;
mod kd;
mod merge;
mod plane;
mod prune;
mod search;
mod split;
mod workspace;

use bvdb_storage::{Extent, WriteTransaction};
use bvdb_types::Result;

use crate::inspect::{Inspector, Restructurings};
use crate::method::{AccessMethod, Capabilities, Definition, Key, Learned, Load, Pruning, Relearned};
use crate::node::{Node, NodeFormat, Pages, Root, Tag, TreeFormat};
use crate::rows::Rows;
use crate::search::{NearestRequest, NearestSearch, sample_rows};
use crate::sort::{RowOrder, SortedRows, Spool};
use crate::space::Space;

const TAG: Tag = Tag(0xB7);

#[derive(Debug)]
pub(crate) struct HbTree {
    format: TreeFormat,
    /// Gives the codes of the boxes. It has learned nothing, so they never change.
    space: Space,
    /// Has rough quantiles of the rows. They only choose which attribute to split by, so changing them moves no row.
    guide: Space,
    /// Of an inner node; a multiple of three.
    max_bricks: usize,
    restructurings: Restructurings,
}

impl AccessMethod for HbTree {
    const CAPABILITIES: Capabilities = Capabilities {
        name: "hb",
        aliases: &[],
        label: "HbTree",
        is_ordered: false,
        enforces_unique: false,
        searches_boxes: true,
        finds_nearest: true,
        lists_regions: false,
        learns: true,
        probes: None,
        keeps_attributes: true,
        options: &[],
        pruning: Pruning::EveryAxis,
        rebuild_ratio: 1,
    };

    fn new(Definition { lanes, key, learned, fan_out, .. }: Definition) -> Result<Self> {
        let Key::Axes(axes) = key else { return Err(Self::CAPABILITIES.cannot("do without axes")) };
        let space = Self::CAPABILITIES.space(&lanes, axes.clone(), None)?;
        let guide = Self::CAPABILITIES.space(&lanes, axes, learned)?;

        let (inner, bricks_per_node) = inner::format(&space);
        Ok(Self {
            format: TreeFormat::new(NodeFormat::for_rows(TAG, lanes, fan_out.leaf_rows), inner),
            space,
            guide,
            max_bricks: bricks_per_node.min(fan_out.inner_entries) / 3 * 3,
            restructurings: Restructurings::default(),
        })
    }

    /// The tree has no order, but rows that are neighbours in this one tend to share a leaf.
    fn order(&self) -> &dyn RowOrder {
        &self.guide
    }

    #[inline]
    fn insert(&self, pages: &mut WriteTransaction, root: Extent, rows: &Rows, row: usize) -> Result<Option<Extent>> {
        self.insert_row(pages, root, rows, row).map(Some)
    }

    fn delete(&self, pages: &mut WriteTransaction, root: Extent, keys: &Rows, row: usize) -> Result<Option<Extent>> {
        self.delete_row(pages, root, keys, row)
    }

    fn find<'a>(
        &'a self,
        pages: &Pages<'a>,
        root: Extent,
        keys: &Rows,
        row: usize,
    ) -> Result<Option<(Node<'a>, usize)>> {
        let leaf = self.descend(pages, root, keys, row, |_, _| Ok(()))?;
        Ok(leaf.slot_with_id(keys, row)?.map(|slot| (leaf, slot)))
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
        Ok(Some(Learned::of_scales(&self.guide.learn(rows)?)))
    }

    fn relearn(&self, pages: &Pages<'_>, root: Root) -> Result<Relearned> {
        let sample = sample_rows(self, pages, root, &self.guide.lanes())?;
        Ok(Relearned::Replace(Learned::of_scales(&self.guide.learn_from_sample(&sample, root.rows))))
    }

    fn find_nearest(&self, search: &mut NearestSearch, request: NearestRequest<'_>) -> Result<()> {
        search.find(self, request)
    }

    fn restructurings(&self) -> Result<&Restructurings> {
        Ok(&self.restructurings)
    }
}
