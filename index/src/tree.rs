//! A tree of any access method: what is the same for all of them is done here, and the rest is dispatched.

use bvdb_storage::{Extent, Payload, WriteTransaction};
use bvdb_types::{Interrupt, Result};

use crate::inspect::{Inspection, Inspector, Region, Restructurings};
use crate::method::{AccessMethod, Capabilities, Definition, Learned, Load, Migration, Relearned};
use crate::node::{Level, Node, Packing, Pages, Root, TreeFormat, overflow};
use crate::registry::{AnyTree, Method, dispatch};
use crate::rows::Rows;
use crate::search::{self, Estimate, Filter, Searchable};
use crate::sort::{SortedRows, Spool};
use crate::space::Axis;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub enum Inserted {
    Yes,
    /// The tree [enforces a unique key](Capabilities::enforces_unique), and has this one. Nothing has changed.
    Duplicate,
}

/// The definition of a tree: its lanes and its access method. Its contents are wherever a [`Root`] says.
#[derive(Debug)]
pub struct Tree(pub(crate) AnyTree);

impl Tree {
    pub fn new(method: Method, definition: Definition) -> Result<Self> {
        AnyTree::new(method, definition).map(Self)
    }

    #[inline]
    pub fn capabilities(&self) -> &'static Capabilities {
        self.0.method().capabilities()
    }

    #[inline]
    pub(crate) fn format(&self) -> &TreeFormat {
        dispatch!(self.0, tree => tree.format())
    }

    pub fn has_axis(&self, axis: Axis) -> bool {
        dispatch!(self.0, tree => tree.space()).is_some_and(|space| space.axes.contains(&axis))
    }

    /// With the lanes of the definition.
    pub fn empty_rows(&self) -> Rows {
        fn given_lanes<T: AccessMethod>(tree: &T) -> usize {
            tree.format().leaf.lanes.len() - T::DERIVED_LANES
        }
        let mut rows = self.format().leaf.empty_rows();
        rows.lanes.truncate(dispatch!(self.0, tree => given_lanes(tree)));
        rows
    }

    /// Turns rows into what a leaf holds, by adding any lanes that the method derives. Every method here that takes
    /// rows takes them in either form.
    pub fn derive(&self, rows: &mut Rows) {
        if self.is_underived(rows) {
            dispatch!(self.0, tree => tree.derive(rows));
        }
    }

    #[inline]
    fn is_underived(&self, rows: &Rows) -> bool {
        rows.lanes.len() < self.format().leaf.lanes.len()
    }

    #[inline(never)]
    fn derived(&self, rows: &Rows, row: usize) -> Rows {
        let mut picked = rows.pick(row..row + 1);
        self.derive(&mut picked);
        picked
    }

    /// Adds a row. After an error the tree may be half changed.
    #[inline]
    pub fn insert(&self, pages: &mut WriteTransaction, root: &mut Root, rows: &Rows, row: usize) -> Result<Inserted> {
        if self.is_underived(rows) || self.format().needs_storing(rows, row) {
            return self.insert_copy(pages, root, self.derived(rows, row));
        }
        self.insert_stored(pages, root, rows, row)
    }

    fn insert_copy(&self, pages: &mut WriteTransaction, root: &mut Root, mut row: Rows) -> Result<Inserted> {
        // Look first, or a refused row would leave the pages of its long values behind.
        if self.capabilities().enforces_unique
            && self.format().needs_storing(&row, 0)
            && self.find(&Pages::new(pages), *root, &row, 0)?.is_some()
        {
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
        let new_root = match root.extent {
            Some(extent) => dispatch!(self.0, tree => tree.insert(pages, extent, rows, row))?,
            None => Some(dispatch!(self.0, tree => tree.first(pages, rows, row))?),
        };
        if new_root.is_none() {
            return Ok(Inserted::Duplicate);
        }

        *root = Root { extent: new_root, rows: root.rows.saturating_add(1) };
        Ok(Inserted::Yes)
    }

    /// Removes the row with the key of `row`, and says whether there was one. Only the key's lanes are read.
    pub fn delete(&self, pages: &mut WriteTransaction, root: &mut Root, keys: &Rows, row: usize) -> Result<bool> {
        if self.is_underived(keys) {
            return self.delete(pages, root, &self.derived(keys, row), 0);
        }
        let Some(extent) = root.extent else { return Ok(false) };
        let new_root = dispatch!(self.0, tree => tree.delete(pages, extent, keys, row))?;
        if new_root.is_none() {
            return Ok(false);
        }

        *root = Root { extent: new_root, rows: root.rows.saturating_sub(1) };
        if root.rows == 0 {
            // An empty tree has no pages.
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
        let Some(extent) = root.extent else { return Ok(None) };
        if self.is_underived(keys) {
            return dispatch!(self.0, tree => tree.find(pages, extent, &self.derived(keys, row), 0));
        }
        dispatch!(self.0, tree => tree.find(pages, extent, keys, row))
    }

    /// What suits these rows, if the method [learns](Capabilities::learns).
    pub fn learn(&self, rows: &Spool) -> Result<Option<Learned>> {
        if rows.is_empty() {
            return Ok(None);
        }
        dispatch!(self.0, tree => tree.learn(rows))
    }

    /// Looks at a sample of the rows, to see whether they have drifted from what was learned.
    pub fn relearn(&self, pages: &Pages<'_>, root: Root) -> Result<Relearned> {
        debug_assert!(!self.is_migrating());
        dispatch!(self.0, tree => tree.relearn(&pages.uncounted(), root))
    }

    /// Whether a move to new scales has begun, and not ended.
    pub fn is_migrating(&self) -> bool {
        dispatch!(self.0, tree => tree.space()).is_some_and(|space| space.scales().is_migrating())
    }

    /// Moves the rows of a few leaves to the new scales. `None` if there is nothing to move.
    pub fn migrate(&self, pages: &mut WriteTransaction, root: &mut Root) -> Result<Option<Migration>> {
        let Some(extent) = root.extent else { return Ok(None) };
        let Some((extent, step)) = dispatch!(self.0, tree => tree.migrate(pages, extent))? else { return Ok(None) };
        root.extent = Some(extent);
        Ok(Some(step))
    }

    /// Builds a tree from rows in its order.
    pub fn build(&self, pages: &mut WriteTransaction, sorted: SortedRows<'_>, load: &mut Load<'_>) -> Result<Root> {
        dispatch!(self.0, tree => tree.build(pages, sorted, load))
    }

    /// Frees every page of the tree.
    pub fn clear(&self, pages: &mut WriteTransaction, root: &mut Root) -> Result<()> {
        let extents = dispatch!(self.0, tree => tree.extents(&Pages::new(pages), *root))?;
        *root = Root::default();
        extents.into_iter().try_for_each(|extent| pages.free(extent))
    }

    /// Shows one row to a reader of nodes, by packing it as a leaf that lies in no page.
    pub fn view_row<T>(&self, rows: &Rows, row: usize, read: impl FnOnce(&Node<'_>) -> Result<T>) -> Result<T> {
        let format = &self.format().leaf;
        let rows = self.derived(rows, row);
        let packing = Packing::new(format, &rows, 0..1);
        let mut bytes = vec![0; packing.size_bytes()];
        packing.encode(&mut bytes, Level::LEAF, 0);
        read(&Node::parse(Payload::Borrowed(&bytes), Extent::from_bits(0), format, format)?)
    }

    /// What a search would find and cost. Exact if it opens few nodes.
    pub fn estimate(&self, pages: &Pages<'_>, root: Root, filter: &Filter) -> Result<Estimate> {
        dispatch!(self.0, tree => tree.estimate(pages, root, filter))
    }

    /// Estimates from at most `nodes_per_level` nodes a level, and shows `visit` the leaves among them.
    pub fn sample(
        &self,
        pages: &Pages<'_>,
        root: Root,
        filter: &Filter,
        nodes_per_level: usize,
        visit: &mut dyn FnMut(&Node<'_>) -> Result<()>,
    ) -> Result<Estimate> {
        dispatch!(self.0, tree => search::sample(tree, pages, root, filter, nodes_per_level, visit))
    }

    /// Measures the tree and, if `is_thorough`, checks every rule that it must keep.
    pub fn inspect(
        &self,
        pages: &Pages<'_>,
        root: Root,
        is_thorough: bool,
        interrupt: &Interrupt,
    ) -> Result<Inspection> {
        let pages = pages.uncounted();
        let mut inspector = Inspector::new(&pages, self.format(), is_thorough, interrupt);
        if let Some(extent) = root.extent {
            let outcome = dispatch!(self.0, tree => tree.inspect(&mut inspector, extent));
            inspector.tolerate(outcome)?;
        }
        Ok(inspector.finish(root))
    }

    /// The box of every node, if the method [lists regions](Capabilities::lists_regions).
    pub fn regions(&self, pages: &Pages<'_>, root: Root) -> Result<Vec<Region>> {
        dispatch!(self.0, tree => tree.regions(pages, root))
    }

    /// How often nodes have been restructured through this definition.
    pub fn restructurings(&self) -> Result<&Restructurings> {
        dispatch!(self.0, tree => tree.restructurings())
    }
}

impl Spool {
    /// The rows in the order of `tree`, with the lanes that it derives.
    pub fn into_sorted<'a>(mut self, tree: &'a Tree, interrupt: &Interrupt) -> Result<SortedRows<'a>> {
        if tree.is_underived(&tree.empty_rows()) {
            self = self.convert(&tree.format().leaf.empty_rows(), interrupt, |rows| tree.derive(rows))?;
        }
        self.sort(dispatch!(tree.0, tree => tree.order()), interrupt)
    }
}
