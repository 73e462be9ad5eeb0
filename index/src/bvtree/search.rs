//! Which children of a BV-tree node a filter can match. Prefixes play no part: each node has one holder, so a search
//! follows the entries' boxes with a [`BoxQuery`], and a guard is one more child. Only a search for one point goes by
//! key.

use bvdb_storage::Extent;
use bvdb_types::Result;

use super::BvTree;
use super::entry::{self, CHILD, COUNT, LEVEL, checked_level};
use crate::node::{Child, Node, Pages, TreeFormat, number};
use crate::rows::LaneId;
use crate::search::{BoxQuery, BoxTree, Filter, Searchable};

impl Searchable for BvTree {
    type Query = BoxQuery;

    #[inline]
    fn format(&self) -> &TreeFormat {
        &self.format
    }

    #[inline]
    fn prepare(&self, filter: &Filter, query: &mut BoxQuery) {
        query.prepare(&self.space, filter);
    }

    #[inline]
    fn children(
        &self,
        node: &Node<'_>,
        parent: &Child,
        _: &Filter,
        query: &mut BoxQuery,
        out: &mut Vec<Child>,
    ) -> Result<()> {
        query.children::<Self>(node, parent.all_match, out)
    }

    /// Boxes overlap, so following them could open several nodes of a level where the key opens one.
    #[inline(always)]
    fn only_leaf<'a>(&'a self, pages: &Pages<'a>, root: Extent, query: &BoxQuery) -> Result<Option<Node<'a>>> {
        match query.only_point() {
            Some(point) => self.only_leaf_of(pages, root, point),
            None => Ok(None),
        }
    }
}

impl BoxTree for BvTree {
    const NULLS: LaneId = entry::NULLS;

    #[inline(always)]
    fn low_lane(dimension: usize) -> LaneId {
        entry::low_lane(dimension)
    }

    #[inline(always)]
    fn high_lane(dimension: usize) -> LaneId {
        entry::high_lane(dimension)
    }

    #[inline(always)]
    fn child_reader<'a>(node: &'a Node<'a>) -> Result<impl Fn(usize, bool) -> Result<Child>> {
        let extents = node.fixed::<8>(CHILD)?;
        let counts = node.fixed::<6>(COUNT)?;
        let levels = node.fixed::<1>(LEVEL)?;
        Ok(
            #[inline(always)]
            move |slot: usize, all_match| {
                let extent = Extent::from_bits(number(&extents[slot]));
                let level = checked_level(node, number(&levels[slot]))?;
                Ok(Child::new(extent, Some(level), number(&counts[slot]), all_match))
            },
        )
    }
}
