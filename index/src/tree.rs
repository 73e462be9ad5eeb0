//! The seam between the access methods and all that uses them.

use std::cell::Cell as Counter;

use bvdb_storage::{EXTENT_OVERHEAD_BYTES, Extent, PAGE_SIZE, PageSource, Payload, WriteTransaction};
use bvdb_types::{Result, error};

use crate::btree::{BTree, KeyOrder};
use crate::bvtree::{Axis, BoxQuery, BvTree, Region, Restructurings, Scales};
use crate::cursor::Cursor;
use crate::filter::Filter;
use crate::node::{DESCRIPTOR_BYTES, HEADER_BYTES, LaneSpec, Level, MAX_ROWS, Node, Packing, Shape, Tag, damaged};
use crate::overflow;
use crate::rows::{LaneKind, Rows, WORD_WEIGHT};
use crate::search::Search;
use crate::sort::{RowOrder, SortedRows};
use crate::spool::Spool;

/// A source of pages that counts what is read from it.
pub struct Pages<'a> {
    source: &'a dyn PageSource,
    read: Counter<u64>,
}

impl<'a> Pages<'a> {
    #[inline]
    pub fn new(source: &'a dyn PageSource) -> Self {
        Self { source, read: Counter::new(0) }
    }

    #[inline]
    pub(crate) fn read(&self, extent: Extent) -> Result<Payload<'a>> {
        self.read.set(self.read.get() + extent.pages() as u64);
        self.source.read(extent)
    }

    /// The same source with a count of its own, for coming back to a page that has been counted.
    #[inline]
    pub(crate) fn uncounted(&self) -> Self {
        Self::new(self.source)
    }

    #[inline]
    pub(crate) fn prefetch(&self, extent: Extent) {
        self.source.prefetch(extent);
    }

    /// Fails if one search has opened more nodes than the file has pages, as it can when damage makes nodes share
    /// a child.
    #[inline]
    pub(crate) fn check_progress(&self, nodes_opened: u64, at: Extent) -> Result<()> {
        if nodes_opened.is_multiple_of(256) && nodes_opened > self.source.page_limit() {
            return Err(damaged(at, "is part of a tree that is larger than the file"));
        }
        Ok(())
    }

    #[inline]
    pub fn pages_read(&self) -> u64 {
        self.read.get()
    }
}

/// Where a tree is, and how many rows it has. An empty tree has no pages.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Root {
    pub extent: Option<Extent>,
    pub rows: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub enum Inserted {
    Yes,
    /// A B+-tree has the key already. Nothing has changed.
    Duplicate,
}

/// Limits on a node's size below what its pages hold. Tests use small ones to reach deep trees with few rows.
#[derive(Clone, Copy, Debug)]
pub struct FanOut {
    pub leaf_rows: usize,
    pub inner_entries: usize,
}

impl Default for FanOut {
    fn default() -> Self {
        Self { leaf_rows: MAX_ROWS, inner_entries: MAX_ROWS }
    }
}

/// A node that a search has yet to open.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Child {
    pub extent: Extent,
    /// Unknown for the root.
    pub level: Option<Level>,
    pub rows: u64,
    /// Every row below satisfies the filter.
    pub all_match: bool,
}

/// The shapes of a tree's nodes.
#[derive(Debug)]
pub(crate) struct Shapes {
    pub leaf: Shape,
    pub inner: Shape,
    overflowing_lanes: Vec<usize>,
}

/// The payload of the fewest pages that hold `bytes`.
pub(crate) fn whole_pages(bytes: usize) -> usize {
    Extent::pages_for(bytes) * PAGE_SIZE - EXTENT_OVERHEAD_BYTES
}

impl Shape {
    /// Nodes of one page, or of more for rows so wide that a page would hold only a few.
    pub(crate) fn for_rows(tag: Tag, lanes: Vec<LaneSpec>, max_rows: usize) -> Self {
        const MIN_ROWS: usize = 12;
        let node_bytes = whole_pages(HEADER_BYTES + lanes.len() * (DESCRIPTOR_BYTES + MIN_ROWS * WORD_WEIGHT));
        Self { tag, lanes, node_bytes, max_rows }
    }

    /// Rows of this weight fit a node even if nothing packs and every lane has NULLs.
    pub(crate) fn plain_capacity(&self) -> usize {
        (self.node_bytes - HEADER_BYTES - self.lanes.len() * (DESCRIPTOR_BYTES + 1)) / 10 * 8
    }
}

impl Shapes {
    pub fn new(leaf: Shape, inner: Shape) -> Self {
        let overflowing_lanes = (0..leaf.lanes.len()).filter(|lane| leaf.lanes[*lane].kind() == LaneKind::Overflowing);
        Self { overflowing_lanes: overflowing_lanes.collect(), leaf, inner }
    }

    pub fn of(&self, level: Level) -> &Shape {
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

    /// Appends the extents of the long values in some rows of a leaf.
    #[inline]
    pub fn long_values(&self, leaf: &Node<'_>, rows: std::ops::Range<usize>, extents: &mut Vec<Extent>) -> Result<()> {
        overflow::collect_extents(leaf, &self.overflowing_lanes, rows, extents)
    }

    pub fn has_long_values(&self) -> bool {
        !self.overflowing_lanes.is_empty()
    }
}

#[derive(Debug)]
pub(crate) enum Method {
    BTree(BTree),
    BvTree(BvTree),
}

/// The definition of a tree: its lanes and its access method. Its contents are wherever a [`Root`] says.
#[derive(Debug)]
pub struct Tree(pub(crate) Method);

impl Tree {
    /// A B+-tree whose key is its first lanes.
    pub fn btree(lanes: Vec<LaneSpec>, order: KeyOrder, fan_out: FanOut) -> Self {
        Self(Method::BTree(BTree::new(lanes, order, fan_out)))
    }

    /// A BV-tree. Lane 0 is the row id, which no two rows share. Without `scales` it uses ones that know no data.
    pub fn bvtree(lanes: Vec<LaneSpec>, axes: Vec<Axis>, scales: Option<Scales>, fan_out: FanOut) -> Result<Self> {
        Ok(Self(Method::BvTree(BvTree::new(lanes, axes, scales, fan_out)?)))
    }

    #[inline]
    pub(crate) fn shapes(&self) -> &Shapes {
        match &self.0 {
            Method::BTree(tree) => &tree.shapes,
            Method::BvTree(tree) => &tree.shapes,
        }
    }

    pub(crate) fn as_bvtree(&self) -> Result<&BvTree> {
        match &self.0 {
            Method::BvTree(tree) => Ok(tree),
            Method::BTree(_) => Err(error!(Internal, "this search needs a BV-tree")),
        }
    }

    pub(crate) fn order(&self) -> &dyn RowOrder {
        match &self.0 {
            Method::BTree(tree) => &tree.order,
            Method::BvTree(tree) => &tree.space,
        }
    }

    pub fn has_axis(&self, axis: Axis) -> bool {
        matches!(&self.0, Method::BvTree(tree) if tree.space.axes.contains(&axis))
    }

    pub fn empty_rows(&self) -> Rows {
        self.shapes().leaf.empty_rows()
    }

    /// Adds a row. After an error the tree may be half changed.
    #[inline]
    pub fn insert(&self, pages: &mut WriteTransaction, root: &mut Root, rows: &Rows, row: usize) -> Result<Inserted> {
        if self.shapes().overflowing_lanes.iter().any(|lane| overflow::needs_storing(&rows.lanes[*lane], row)) {
            return self.insert_with_long_values(pages, root, rows.pick(row..row + 1));
        }
        self.insert_stored(pages, root, rows, row)
    }

    fn insert_with_long_values(
        &self,
        pages: &mut WriteTransaction,
        root: &mut Root,
        mut row: Rows,
    ) -> Result<Inserted> {
        if matches!(self.0, Method::BTree(_)) && self.find(&Pages::new(pages), *root, &row, 0)?.is_some() {
            return Ok(Inserted::Duplicate);
        }
        overflow::store(pages, &mut row)?;
        self.insert_stored(pages, root, &row, 0)
    }

    #[inline]
    fn insert_stored(
        &self,
        pages: &mut WriteTransaction,
        root: &mut Root,
        rows: &Rows,
        row: usize,
    ) -> Result<Inserted> {
        let extent = match (&self.0, root.extent) {
            (_, None) => {
                Some(Packing::new(&self.shapes().leaf, rows, row..row + 1).write(pages, Level::LEAF, usize::MAX)?)
            }
            (Method::BTree(tree), Some(extent)) => tree.insert(pages, extent, rows, row)?,
            (Method::BvTree(tree), Some(extent)) => Some(tree.insert(pages, extent, rows, row)?),
        };
        if extent.is_none() {
            return Ok(Inserted::Duplicate);
        }
        *root = Root { extent, rows: root.rows.saturating_add(1) };
        Ok(Inserted::Yes)
    }

    /// Removes the row with the key of `row`, and says whether there was one. Only the key's lanes are read.
    pub fn delete(&self, pages: &mut WriteTransaction, root: &mut Root, keys: &Rows, row: usize) -> Result<bool> {
        let Some(extent) = root.extent else { return Ok(false) };
        let extent = match &self.0 {
            Method::BTree(tree) => tree.delete(pages, extent, keys, row)?,
            Method::BvTree(tree) => tree.delete(pages, extent, keys, row)?,
        };
        if extent.is_none() {
            return Ok(false);
        }
        *root = Root { extent, rows: root.rows.saturating_sub(1) };
        if root.rows == 0 {
            self.clear(pages, root)?;
        }
        Ok(true)
    }

    /// The leaf and slot of the row with the key of `row`, found by reading one node per level.
    #[inline]
    pub fn find<'a>(
        &'a self,
        pages: &Pages<'a>,
        root: Root,
        keys: &Rows,
        row: usize,
    ) -> Result<Option<(Node<'a>, usize)>> {
        match (&self.0, root.extent) {
            (_, None) => Ok(None),
            (Method::BTree(tree), Some(extent)) => tree.find(pages, extent, keys, row),
            (Method::BvTree(tree), Some(extent)) => tree.find(pages, extent, keys, row),
        }
    }

    /// Builds a tree from rows in its order. `pause` runs between leaves, for the caller to spill or stop. Two rows
    /// with one key end the build with the error that `duplicate` makes of the second.
    pub fn build(
        &self,
        pages: &mut WriteTransaction,
        sorted: SortedRows<'_>,
        pause: &mut dyn FnMut(&mut WriteTransaction) -> Result<()>,
        duplicate: &dyn Fn(&Rows, usize) -> bvdb_types::Error,
    ) -> Result<Root> {
        match &self.0 {
            Method::BTree(tree) => tree.build(pages, sorted, pause, duplicate),
            Method::BvTree(tree) => tree.build(pages, sorted, pause, duplicate),
        }
    }

    /// Frees every page of the tree.
    pub fn clear(&self, pages: &mut WriteTransaction, root: &mut Root) -> Result<()> {
        let mut pending: Vec<Child> = root.as_child().into_iter().collect();
        let (mut doomed, mut opened) = (Vec::new(), 0);
        let everything = Search { tree: self, filter: &Filter::default(), boxes: &BoxQuery::default() };
        while let Some(child) = pending.pop() {
            opened += 1;
            Pages::new(pages).check_progress(opened, child.extent)?;
            if child.level != Some(Level::LEAF) || self.shapes().has_long_values() {
                let node = self.shapes().read(&Pages::new(pages), child.extent, child.level)?;
                if node.level() == Level::LEAF {
                    self.shapes().long_values(&node, 0..node.len(), &mut doomed)?;
                } else {
                    everything.matching_children(&node, true, &mut pending)?;
                }
            }
            doomed.push(child.extent);
        }
        *root = Root::default();
        doomed.into_iter().try_for_each(|extent| pages.free(extent))
    }

    /// Shows one row to a reader of nodes.
    pub fn view_row<T>(&self, rows: &Rows, row: usize, read: impl FnOnce(&Node<'_>) -> Result<T>) -> Result<T> {
        let shape = &self.shapes().leaf;
        let packing = Packing::new(shape, rows, row..row + 1);
        let mut bytes = vec![0; packing.size_bytes()];
        packing.encode(&mut bytes, Level::LEAF, 0);
        read(&Node::parse(Payload::Borrowed(&bytes), Extent::from_bits(0), shape, shape)?)
    }

    /// Shows `visit` every row, with whole values, a few at a time.
    pub fn for_each_run(
        &self,
        pages: &Pages<'_>,
        root: Root,
        mut visit: impl FnMut(&Rows) -> Result<()>,
    ) -> Result<()> {
        let (filter, mut cursor, mut rows) = (Filter::default(), Cursor::default(), self.empty_rows());
        cursor.start(self, root, &filter, false);
        let run_rows = if self.shapes().has_long_values() { 16 } else { MAX_ROWS };
        let take = |leaf: &Node<'_>, slots: &[u16]| {
            slots.chunks(run_rows).try_for_each(|slots| {
                rows.clear();
                overflow::read_rows(pages, leaf, slots, &mut rows)?;
                visit(&rows)
            })
        };
        cursor.next(pages, self, &filter, usize::MAX, take).map(drop)
    }

    /// The scales that suit these rows, if the tree has any.
    pub fn learn(&self, rows: &mut Spool) -> Result<Option<Scales>> {
        Ok(match &self.0 {
            Method::BvTree(tree) if !rows.is_empty() => Some(tree.learn(rows)?),
            _ => None,
        })
    }

    /// How often this BV-tree's nodes have been reshaped through this definition.
    pub fn restructurings(&self) -> Result<&Restructurings> {
        Ok(&self.as_bvtree()?.restructurings)
    }

    /// The box of every node below this BV-tree's root.
    pub fn regions(&self, pages: &Pages<'_>, root: Root) -> Result<Vec<Region>> {
        self.as_bvtree()?.regions(pages, root)
    }
}

impl Root {
    #[inline]
    pub(crate) fn as_child(self) -> Option<Child> {
        self.extent.map(|extent| Child { extent, level: None, rows: self.rows, all_match: false })
    }
}
