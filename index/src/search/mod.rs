//! The searches that all methods share. A method says which children of a node may hold a match ([`Searchable`]);
//! visiting them, testing rows, counting, sampling and sharing out the work are done here.
//!
//! A method whose entries hold bounding boxes can leave even that choice to `boxes`, and gains `nearest` with it.

mod boxes;
mod depth_first;
mod estimate;
mod filter;
mod nearest;
mod probe;

use std::collections::HashSet;
use std::fmt::Debug;
use std::ops::Range;

use bvdb_storage::Extent;
use bvdb_types::Result;

pub(crate) use self::boxes::{BoxQuery, BoxTree};
pub(crate) use self::depth_first::{DepthFirst, all_extents};
pub use self::estimate::Estimate;
pub(crate) use self::estimate::{estimate, sample, sample_rows};
pub(crate) use self::filter::Condition;
pub use self::filter::Filter;
pub use self::nearest::{BoxLanes, Metric};
pub(crate) use self::nearest::{NearestRequest, NearestSearch};
pub use self::probe::{Probe, ProbeKind};
use crate::node::{Child, Mask, Node, Pages, TreeFormat};

/// What a search needs from a method. Every answer may include too much, since rows are tested in the end; only a claim
/// that [all of a child's rows match](Child::all_match) is taken on trust.
pub(crate) trait Searchable {
    /// A filter in the terms of this method's inner nodes. It is reused from one search to the next.
    type Query: Debug + Default;

    /// A node may have several parents. Then the counts of rows below children do not add up, and are not given.
    const SHARES_NODES: bool = false;

    fn format(&self) -> &TreeFormat;

    fn prepare(&self, filter: &Filter, query: &mut Self::Query);

    /// Appends the children of an inner node that may hold a match, in the order of the tree. If all the rows of
    /// `parent`, which led to the node, match, that is all of them, and the filter is not looked at.
    fn children(
        &self,
        node: &Node<'_>,
        parent: &Child,
        filter: &Filter,
        query: &mut Self::Query,
        out: &mut Vec<Child>,
    ) -> Result<()>;

    /// The slots of a leaf outside which no row satisfies `conditions`.
    #[inline]
    fn candidates(&self, leaf: &Node<'_>, _filter: &Filter, _conditions: &[Condition]) -> Result<Range<usize>> {
        Ok(0..leaf.len())
    }

    /// Takes out of `matching` rows that the filter's probes rule out.
    #[inline]
    fn screen(&self, _leaf: &Node<'_>, _query: &mut Self::Query, _matching: &mut Mask) -> Result<()> {
        Ok(())
    }

    /// The node at which the walk begins, where that is not the root itself.
    #[inline]
    fn enter(&self, _pages: &Pages<'_>, root: &Child, _query: &mut Self::Query) -> Result<Extent> {
        Ok(root.extent)
    }

    /// A shortcut from the root: the one leaf that holds every match, if the method can tell.
    #[inline]
    fn only_leaf<'a>(&'a self, _pages: &Pages<'a>, _root: Extent, _query: &Self::Query) -> Result<Option<Node<'a>>> {
        Ok(None)
    }
}

/// A filter applied to the nodes of one tree. The nodes that it finds borrow from the tree alone.
pub(crate) struct Search<'tree, 'filter, T: Searchable> {
    pub tree: &'tree T,
    pub filter: &'filter Filter,
    pub query: &'filter mut T::Query,
}

/// The shared nodes that a search has met.
#[derive(Debug, Default)]
struct Visited(HashSet<Extent>);

impl Visited {
    #[inline]
    fn clear(&mut self) {
        if !self.0.is_empty() {
            self.0.clear();
        }
    }

    /// False if the search has been to the child by another way.
    #[inline]
    fn admit(&mut self, child: &Child) -> bool {
        !child.is_shared || self.0.insert(child.extent)
    }
}

impl<T: Searchable> Search<'_, '_, T> {
    /// Appends the children that may hold a match, and that the search has not met before.
    #[inline]
    fn matching_children(
        &mut self,
        node: &Node<'_>,
        parent: &Child,
        visited: &mut Visited,
        out: &mut Vec<Child>,
    ) -> Result<()> {
        let first = out.len();
        self.tree.children(node, parent, self.filter, self.query, out)?;
        if T::SHARES_NODES {
            out.extract_if(first.., |child| !visited.admit(child)).for_each(drop);
        }
        Ok(())
    }

    /// Sets `matching` to the rows of a leaf that match.
    #[inline]
    pub fn matching_rows(
        &mut self,
        pages: &Pages<'_>,
        leaf: &Node<'_>,
        all_match: bool,
        matching: &mut Mask,
    ) -> Result<()> {
        if all_match {
            matching.set(leaf.len(), 0..leaf.len());
            return Ok(());
        }

        // Most filters have one alternative, which then needs no second mask.
        let mut alternatives = self.filter.alternatives();
        self.test(pages, leaf, alternatives.next().unwrap_or_default(), matching)?;
        for conditions in alternatives {
            let mut more = Mask::default();
            self.test(pages, leaf, conditions, &mut more)?;
            matching.union(&more);
        }
        self.tree.screen(leaf, self.query, matching)
    }

    #[inline]
    fn test(&self, pages: &Pages<'_>, leaf: &Node<'_>, conditions: &[Condition], passed: &mut Mask) -> Result<()> {
        passed.set(leaf.len(), self.tree.candidates(leaf, self.filter, conditions)?);
        self.filter.retain(pages, leaf, conditions, passed)
    }
}
