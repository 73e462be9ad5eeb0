//! A filter applied to the nodes of one tree.

use bvdb_types::Result;

use crate::bvtree::BoxQuery;
use crate::filter::{Condition, Filter};
use crate::mask::Mask;
use crate::node::Node;
use crate::tree::{Child, Method, Pages, Tree};

pub(crate) struct Search<'a> {
    pub tree: &'a Tree,
    pub filter: &'a Filter,
    /// The filter in the terms of a BV-tree's boxes.
    pub boxes: &'a BoxQuery,
}

impl Search<'_> {
    /// Appends the children of an inner node that may hold a match.
    #[inline]
    pub fn matching_children(&self, node: &Node<'_>, all_match: bool, out: &mut Vec<Child>) -> Result<()> {
        match &self.tree.0 {
            Method::BTree(tree) => tree.children(node, (!all_match).then_some(self.filter), out),
            Method::BvTree(_) => self.boxes.children(node, all_match, out),
        }
    }

    /// Sets `matching` to the rows of a leaf that match.
    #[inline]
    pub fn matching_rows(
        &self,
        pages: &Pages<'_>,
        leaf: &Node<'_>,
        all_match: bool,
        matching: &mut Mask,
    ) -> Result<()> {
        let mut alternatives = self.filter.alternatives();
        let Some(first) = alternatives.next().filter(|_| !all_match) else {
            matching.set(leaf.len(), 0..leaf.len());
            return Ok(());
        };
        self.test(pages, leaf, first, matching)?;
        for conditions in alternatives {
            let mut more = Mask::default();
            self.test(pages, leaf, conditions, &mut more)?;
            matching.union(&more);
        }
        Ok(())
    }

    #[inline]
    fn test(&self, pages: &Pages<'_>, leaf: &Node<'_>, conditions: &[Condition], passed: &mut Mask) -> Result<()> {
        let candidates = match &self.tree.0 {
            Method::BTree(tree) => tree.narrow(leaf, 0, self.filter, conditions)?.rows,
            Method::BvTree(_) => 0..leaf.len(),
        };
        passed.set(leaf.len(), candidates);
        self.filter.retain(pages, leaf, conditions, passed)
    }
}
