//! A tree of any access method: what is the same for all of them is done here, and the rest is dispatched.

use bvdb_storage::{Extent, Payload, WriteTransaction};
use bvdb_types::{Error, Interrupt, Result};

use crate::inspect::{Inspection, Inspector, Region, Restructurings};
use crate::method::{AccessMethod, Capabilities, Definition, Migration};
use crate::node::{Level, NO_CEILING, Node, Packing, Pages, Root, TreeFormat, overflow};
use crate::registry::{AnyTree, Method, dispatch};
use crate::rows::Rows;
use crate::search::{self, Estimate, Filter, Searchable};
use crate::sort::{SortedRows, Spool};
use crate::space::{Axis, Scales};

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

    pub fn empty_rows(&self) -> Rows {
        self.format().leaf.empty_rows()
    }

    /// Adds a row. After an error the tree may be half changed.
    #[inline]
    pub fn insert(&self, pages: &mut WriteTransaction, root: &mut Root, rows: &Rows, row: usize) -> Result<Inserted> {
        debug_assert_eq!(rows.lanes.len(), self.format().leaf.lanes.len());
        if self.format().needs_storing(rows, row) {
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
        // Look first, or a refused row would leave the pages of its long values behind.
        if self.capabilities().enforces_unique && self.find(&Pages::new(pages), *root, &row, 0)?.is_some() {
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
            None => {
                let first_leaf = Packing::new(&self.format().leaf, rows, row..row + 1);
                Some(first_leaf.write(pages, Level::LEAF, NO_CEILING)?)
            }
        };
        if new_root.is_none() {
            return Ok(Inserted::Duplicate);
        }

        *root = Root { extent: new_root, rows: root.rows.saturating_add(1) };
        Ok(Inserted::Yes)
    }

    /// Removes the row with the key of `row`, and says whether there was one. Only the key's lanes are read.
    pub fn delete(&self, pages: &mut WriteTransaction, root: &mut Root, keys: &Rows, row: usize) -> Result<bool> {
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
        dispatch!(self.0, tree => tree.find(pages, extent, keys, row))
    }

    /// The scales that suit these rows, if the method [learns any](Capabilities::learns_scales).
    pub fn learn(&self, rows: &Spool) -> Result<Option<Scales>> {
        if rows.is_empty() {
            return Ok(None);
        }
        dispatch!(self.0, tree => tree.learn(rows))
    }

    /// Looks at a sample of the rows. If they have drifted from the scales, returns ones that begin a move to better
    /// scales. Those give every row the key that it has, so the tree need only be defined with them.
    pub fn relearn(&self, pages: &Pages<'_>, root: Root) -> Result<Option<Scales>> {
        debug_assert!(!self.is_migrating());
        dispatch!(self.0, tree => tree.relearn(&pages.uncounted(), root))
    }

    /// See [`Scales::is_migrating`].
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

    /// Builds a tree from rows in its order. `pause` runs between leaves, for the caller to spill or stop. Two rows
    /// with one key end the build with the error that `duplicate` makes of the second.
    pub fn build(
        &self,
        pages: &mut WriteTransaction,
        sorted: SortedRows<'_>,
        pause: &mut dyn FnMut(&mut WriteTransaction) -> Result<()>,
        duplicate: &dyn Fn(&Rows, usize) -> Error,
    ) -> Result<Root> {
        dispatch!(self.0, tree => tree.build(pages, sorted, pause, duplicate))
    }

    /// Frees every page of the tree.
    pub fn clear(&self, pages: &mut WriteTransaction, root: &mut Root) -> Result<()> {
        let extents = dispatch!(self.0, tree => search::all_extents(tree, &Pages::new(pages), *root))?;
        *root = Root::default();
        extents.into_iter().try_for_each(|extent| pages.free(extent))
    }

    /// Shows one row to a reader of nodes, by packing it as a leaf that lies in no page.
    pub fn view_row<T>(&self, rows: &Rows, row: usize, read: impl FnOnce(&Node<'_>) -> Result<T>) -> Result<T> {
        let format = &self.format().leaf;
        let packing = Packing::new(format, rows, row..row + 1);
        let mut bytes = vec![0; packing.size_bytes()];
        packing.encode(&mut bytes, Level::LEAF, 0);
        read(&Node::parse(Payload::Borrowed(&bytes), Extent::from_bits(0), format, format)?)
    }

    /// What a search would find and cost. Exact if it opens few nodes.
    pub fn estimate(&self, pages: &Pages<'_>, root: Root, filter: &Filter) -> Result<Estimate> {
        const NODES_PER_LEVEL: usize = 12;
        self.sample(pages, root, filter, NODES_PER_LEVEL, &mut |_| Ok(()))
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
    /// The rows in the order of `tree`.
    pub fn into_sorted<'a>(self, tree: &'a Tree, interrupt: &Interrupt) -> Result<SortedRows<'a>> {
        self.sort(dispatch!(tree.0, tree => tree.order()), interrupt)
    }
}
