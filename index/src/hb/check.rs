//! The hB-tree's integrity check.
//!
//! It proves that every row is found by its key; that every box covers what lies below; that a node with several
//! parents is marked as shared in each, and has the same box there; and that every node but the root is a third full.

use std::collections::HashMap;

use bvdb_storage::Extent;
use bvdb_types::Result;

use super::HbTree;
use super::inner::{self, Entry, Planes};
use crate::inspect::Inspector;
use crate::method::AccessMethod;
use crate::node::{Level, Node};
use crate::space::Summary;

struct Checker<'w, 'a> {
    tree: &'w HbTree,
    inspector: &'w mut Inspector<'a>,
    root: Extent,
    /// For each node that is marked as shared: its level and box at the first meeting, and whether it was met again.
    shared: HashMap<Extent, (Level, Summary, bool)>,
}

impl HbTree {
    pub(super) fn check(&self, inspector: &mut Inspector<'_>, root: Extent) -> Result<()> {
        Checker { tree: self, inspector, root, shared: HashMap::new() }.visit(root, None).map(drop)
    }
}

impl Checker<'_, '_> {
    /// Checks a subtree, and returns the box that its entries must cover.
    fn visit(&mut self, extent: Extent, level: Option<Level>) -> Result<Summary> {
        let node = self.inspector.open(extent, level)?;
        let (fill, bounds) = if node.is_leaf() { self.visit_leaf(&node)? } else { self.visit_inner(&node)? };
        self.inspector.note_fill(&node, fill, level.is_none());
        self.inspector.require(fill > 0.333 || level.is_none(), &node, "is less than a third full");
        Ok(bounds)
    }

    fn visit_leaf(&mut self, leaf: &Node<'_>) -> Result<(f64, Summary)> {
        let tree = self.tree;
        let fill = leaf.fill(&tree.format.leaf)?.share();
        if !self.inspector.is_thorough {
            return Ok((fill, Summary::empty(tree.space.dimensions.len())));
        }

        let rows = leaf.decode()?;
        for row in 0..rows.len() {
            let found = tree.find(self.inspector.pages, self.root, &rows, row)?;
            let is_found = found.is_some_and(|(node, slot)| node.extent() == leaf.extent() && slot == row);
            self.inspector.require(is_found, leaf, "has a row that its key does not lead to");
        }
        Ok((fill, Summary::of_rows(&tree.space, &rows, 0..rows.len())))
    }

    fn visit_inner(&mut self, node: &Node<'_>) -> Result<(f64, Summary)> {
        let dimensions = self.tree.space.dimensions.len();
        let mut has_brick = vec![false; inner::entry_count(node)?];
        Planes::of(node)?.spread(&|_, _| [true; 2], &mut |slot| has_brick[slot] = true)?;
        self.inspector.require(!has_brick.contains(&false), node, "has an entry without a brick");
        self.inspector.require(node.len() <= self.tree.max_bricks, node, "has too many bricks");

        let mut bounds = Summary::empty(dimensions);
        for slot in 0..has_brick.len() {
            let entry = inner::entry(node, slot, dimensions)?;
            bounds.include(&entry.bounds);
            if self.is_met_again(node, &entry) {
                continue;
            }
            let outcome = self.visit(entry.child, Some(node.level().below()));
            let is_covered = self.inspector.tolerate(outcome)?.is_none_or(|below| entry.bounds.covers(&below));
            self.inspector.require(is_covered, node, "has a box that does not cover its child");
        }
        Ok((node.len() as f64 / self.tree.max_bricks as f64, bounds))
    }

    /// If either of two entries for a child is not marked, the child is opened twice, which is reported.
    fn is_met_again(&mut self, parent: &Node<'_>, entry: &Entry) -> bool {
        if !entry.is_shared {
            return false;
        }
        let Some((level, bounds, was_met_again)) = self.shared.get_mut(&entry.child) else {
            self.shared.insert(entry.child, (parent.level(), entry.bounds.clone(), false));
            return false;
        };

        let agrees = *level == parent.level() && *bounds == entry.bounds;
        self.inspector.require(agrees, parent, "does not agree with another parent of its child");
        if !std::mem::replace(was_met_again, true) {
            self.inspector.note_shared_node();
        }
        true
    }
}
