//! Searches in progress, over a tree of any method.
//!
//! A cursor remembers page numbers and never a borrow, so it can outlive the calls that drive it. It keeps its buffers
//! from one search to the next.
//!
//! Each `next` is generic, and so is compiled in its caller's crate. It only hands rows out: the search itself is in a
//! function that is not generic, and is compiled here together with the method's code.

use bvdb_storage::Extent;
use bvdb_types::Result;

use crate::idistance::{IDistance, NearestVectors};
use crate::method::AccessMethod;
use crate::node::{Level, MAX_ROWS, Node, Pages, Root, overflow};
use crate::registry::{AnyTree, Queries, dispatch};
use crate::rows::Rows;
use crate::search::{BoxLanes, DepthFirst, Filter, Metric, NearestRequest, NearestSearch, Search, Searchable};
use crate::tree::Tree;
use crate::vector::VectorTarget;

/// A range, partial-match or counting search. Every call between two starts takes the same tree, filter and data.
#[derive(Debug, Default)]
pub struct Cursor {
    queries: Queries,
    search: DepthFirst,
    /// The leaf that `slots[handed_out..]` are still to come from.
    leaf: Option<Extent>,
    slots: Vec<u16>,
    handed_out: usize,
}

impl Cursor {
    /// Begins a search. An [ordered](crate::Capabilities::is_ordered) tree yields its rows in key order, or against it
    /// if `reversed`.
    #[inline]
    pub fn start(&mut self, tree: &Tree, root: Root, filter: &Filter, reversed: bool) {
        dispatch!(tree.0, tree, query in self.queries => tree.prepare(filter, query));
        self.search.start(root, filter, reversed);
        self.leaf = None;
    }

    /// Hands at most `wanted` more rows to `take`, a leaf at a time, and returns how many. Fewer means the end.
    #[inline]
    pub fn next(
        &mut self,
        pages: &Pages<'_>,
        tree: &Tree,
        filter: &Filter,
        wanted: usize,
        mut take: impl FnMut(&Node<'_>, &[u16]) -> Result<()>,
    ) -> Result<usize> {
        let mut taken = 0;
        while taken < wanted {
            let leaf = match self.leaf {
                // The last call stopped within this leaf, and has counted its pages.
                Some(extent) => tree.format().read(&pages.uncounted(), extent, Some(Level::LEAF))?,
                None => match self.open_next_leaf(pages, tree, filter)? {
                    Some(leaf) => leaf,
                    None => break,
                },
            };

            let end = self.slots.len().min(self.handed_out.saturating_add(wanted - taken));
            debug_assert!(self.handed_out < end, "a leaf is kept only while it has rows to give");
            take(&leaf, &self.slots[self.handed_out..end])?;

            taken += end - self.handed_out;
            self.handed_out = end;
            self.leaf = (end < self.slots.len()).then(|| leaf.extent());
        }
        Ok(taken)
    }

    fn open_next_leaf<'a>(&mut self, pages: &Pages<'a>, tree: &'a Tree, filter: &Filter) -> Result<Option<Node<'a>>> {
        self.handed_out = 0;
        dispatch!(tree.0, tree, query in self.queries => {
            self.search.next_leaf(pages, &mut Search { tree, filter, query }, &mut self.slots)
        })
    }

    /// Counts the rows of a search that has just started. A subtree that matches whole is not opened.
    pub fn count(&mut self, pages: &Pages<'_>, tree: &Tree, filter: &Filter) -> Result<u64> {
        dispatch!(tree.0, tree, query in self.queries => self.search.count(pages, &mut Search { tree, filter, query }))
    }

    /// Limits a search that has just started to one of `parts` consecutive shares of about equal size.
    pub fn keep_share(
        &mut self,
        pages: &Pages<'_>,
        tree: &Tree,
        filter: &Filter,
        part: usize,
        parts: usize,
    ) -> Result<()> {
        dispatch!(tree.0, tree, query in self.queries => {
            self.search.keep_share(pages, &mut Search { tree, filter, query }, part, parts)
        })
    }
}

/// A nearest-neighbour search. Every call between two starts takes the same tree, filter, metric and data.
#[derive(Debug, Default)]
pub struct NearestCursor {
    search: NearestSearch,
    slots: Vec<u16>,
}

impl NearestCursor {
    /// Begins a search by the box in `lanes`, which are dimensions of the tree.
    pub fn start(&mut self, tree: &Tree, root: Root, filter: &Filter, lanes: BoxLanes) -> Result<()> {
        let Some(space) = dispatch!(tree.0, tree => tree.space()) else {
            return Err(tree.capabilities().cannot("find nearest rows"));
        };
        self.search.start(space, root, filter, lanes)
    }

    /// Hands the nearest `wanted` rows that are left to `take`, a leaf at a time, and so in no order; rows with no box
    /// are the farthest. Returns the least distance that a later row can have, or `None` if there is none.
    pub fn next(
        &mut self,
        pages: &Pages<'_>,
        tree: &Tree,
        filter: &Filter,
        metric: &Metric<'_>,
        wanted: usize,
        mut take: impl FnMut(&Node<'_>, &[u16]) -> Result<()>,
    ) -> Result<Option<f64>> {
        self.find(tree, NearestRequest { pages, filter, metric, wanted })?;

        for (extent, slots) in self.search.found_by_leaf() {
            self.slots.clear();
            self.slots.extend(slots);
            let leaf = tree.format().read(&pages.uncounted(), extent, Some(Level::LEAF))?;
            take(&leaf, &self.slots)?;
        }
        Ok(self.search.min_distance_left(metric))
    }

    fn find(&mut self, tree: &Tree, request: NearestRequest<'_>) -> Result<()> {
        dispatch!(tree.0, tree => tree.find_nearest(&mut self.search, request))
    }
}

/// A search for the nearest vectors. Every call between two starts takes the same tree, filter and data.
#[derive(Debug, Default)]
pub struct VectorCursor(NearestVectors);

impl VectorCursor {
    pub fn start(&mut self, tree: &Tree, root: Root, filter: &Filter, target: &VectorTarget) -> Result<()> {
        self.0.start(by_distance(tree)?, root, filter, target);
        Ok(())
    }

    /// As [`NearestCursor::next`], by a lower bound on each row's distance. Rows that are NULL are the farthest.
    pub fn next(
        &mut self,
        pages: &Pages<'_>,
        tree: &Tree,
        filter: &Filter,
        wanted: usize,
        mut take: impl FnMut(&Node<'_>, &[u16]) -> Result<()>,
    ) -> Result<Option<f64>> {
        self.0.next(pages, by_distance(tree)?, filter, wanted, &mut take)
    }
}

fn by_distance(tree: &Tree) -> Result<&IDistance> {
    match &tree.0 {
        AnyTree::IDistance(tree) => Ok(tree),
        _ => Err(tree.capabilities().cannot("find nearest vectors")),
    }
}

impl Tree {
    /// Shows `visit` every row, with whole values and [derived](Self::derive) lanes, a few at a time.
    pub fn for_each_run(
        &self,
        pages: &Pages<'_>,
        root: Root,
        mut visit: impl FnMut(&Rows) -> Result<()>,
    ) -> Result<()> {
        // A leaf of long values can stand for gigabytes.
        let max_rows = if self.format().has_long_values() { 16 } else { MAX_ROWS };
        let mut rows = self.format().leaf.empty_rows();
        let take = |leaf: &Node<'_>, slots: &[u16]| {
            for slots in slots.chunks(max_rows) {
                rows.clear();
                overflow::read_rows(pages, leaf, slots, &mut rows)?;
                visit(&rows)?;
            }
            Ok(())
        };

        let everything = Filter::default();
        let mut cursor = Cursor::default();
        cursor.start(self, root, &everything, false);
        cursor.next(pages, self, &everything, usize::MAX, take)?;
        Ok(())
    }
}
