//! The searches that all methods share. A method says which children of a node may hold a match ([`Searchable`]);
//! visiting them, testing rows, counting, sampling and sharing out the work are done here.
//!
//! A method whose entries hold bounding boxes can leave even that choice to `boxes`, and gains `nearest` with it.

mod boxes;
mod depth_first;
mod estimate;
mod filter;
mod nearest;

use std::fmt::Debug;
use std::ops::Range;

use bvdb_storage::Extent;
use bvdb_types::Result;

pub(crate) use self::boxes::{BoxQuery, BoxTree};
pub(crate) use self::depth_first::{DepthFirst, all_extents};
pub use self::estimate::Estimate;
pub(crate) use self::estimate::sample;
pub(crate) use self::filter::Condition;
pub use self::filter::Filter;
pub use self::nearest::{BoxLanes, Metric};
pub(crate) use self::nearest::{NearestRequest, NearestSearch};
use crate::node::{Child, Mask, Node, Pages, TreeFormat};

/// What a search needs from a method. Every answer may include too much, since rows are tested in the end; only a claim
/// that [all of a child's rows match](Child::all_match) is taken on trust.
pub(crate) trait Searchable {
    /// A filter in the terms of this method's inner nodes. It is reused from one search to the next.
    type Query: Debug + Default;

    fn format(&self) -> &TreeFormat;

    fn prepare(&self, filter: &Filter, query: &mut Self::Query);

    /// Appends the children of an inner node that may hold a match, in the order of the tree. If `all_match`, that is
    /// all of them, and the filter is not looked at.
    fn children(
        &self,
        node: &Node<'_>,
        filter: &Filter,
        query: &Self::Query,
        all_match: bool,
        out: &mut Vec<Child>,
    ) -> Result<()>;

    /// The slots of a leaf outside which no row satisfies `conditions`.
    #[inline]
    fn candidates(&self, leaf: &Node<'_>, _filter: &Filter, _conditions: &[Condition]) -> Result<Range<usize>> {
        Ok(0..leaf.len())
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
    pub query: &'filter T::Query,
}

impl<T: Searchable> Search<'_, '_, T> {
    #[inline]
    fn matching_children(&self, node: &Node<'_>, all_match: bool, out: &mut Vec<Child>) -> Result<()> {
        self.tree.children(node, self.filter, self.query, all_match, out)
    }

    /// Sets `matching` to the rows of a leaf that match.
    #[inline]
    fn matching_rows(&self, pages: &Pages<'_>, leaf: &Node<'_>, all_match: bool, matching: &mut Mask) -> Result<()> {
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
        Ok(())
    }

    #[inline]
    fn test(&self, pages: &Pages<'_>, leaf: &Node<'_>, conditions: &[Condition], passed: &mut Mask) -> Result<()> {
        passed.set(leaf.len(), self.tree.candidates(leaf, self.filter, conditions)?);
        self.filter.retain(pages, leaf, conditions, passed)
    }
}
