//! Getting rid of an underfull node. The paper has no deletion.
//!
//! Space that holds no rows may go to any neighbour. So a leaf just gives up its bricks, and its rows are inserted
//! again. An inner node joins a neighbour, under the planes that told the two apart.

use std::collections::BTreeMap;

use bvdb_types::Result;

use super::kd::KdTree;
use super::plane::Brick;
use super::workspace::{Content, NodeId, Workspace};
use crate::inspect::increment;
use crate::node::Level;

impl Workspace<'_> {
    pub(super) fn dissolve_leaf(&mut self, id: NodeId) -> Result<()> {
        let Content::Rows(rows) = std::mem::replace(&mut self[id].content, Content::Removed) else {
            return Err(self.damaged());
        };
        self.withdraw(id)?;
        increment(&self.tree.restructurings.merges);
        (0..rows.len()).try_for_each(|row| self.add_row(&rows, row))
    }

    /// Takes a removed node's bricks out of its parents. A parent that had no others goes too.
    fn withdraw(&mut self, id: NodeId) -> Result<()> {
        if id == self.root {
            self.root = self.add(Level::LEAF, Content::Rows(self.tree.format.leaf.empty_rows()));
        }
        for parent in self[id].parents.clone() {
            let rest = self.planes(parent)?.graft(&mut |child| (child != id).then_some(KdTree::Brick(child)));
            self.set_planes_or_withdraw(parent, rest)?;
        }
        Ok(())
    }

    pub(super) fn set_planes_or_withdraw(&mut self, id: NodeId, planes: Option<KdTree<NodeId>>) -> Result<()> {
        let is_empty = planes.is_none();
        self.set_planes(id, planes)?;
        if is_empty { self.withdraw(id) } else { Ok(()) }
    }

    pub(super) fn merge_inner(&mut self, id: NodeId) -> Result<()> {
        self.mark_changed(id)?;
        let parent = *self[id].parents.first().ok_or_else(|| self.damaged())?;
        let Some(neighbour) = self.planes(parent)?.neighbour_of(id) else {
            // Then the parent is underfull too. It settles first, and this node tries again.
            return self.set_planes(parent, Some(KdTree::Brick(id)));
        };
        self.mark_changed(neighbour)?;

        let pair = [id, neighbour];
        let between = self.planes_between(self.root, pair, &mut BTreeMap::new()).ok_or_else(|| self.damaged())?;
        let joined = between.graft_parts(&Brick::default(), &|own| self.planes(own).ok());
        self.set_planes(neighbour, joined)?;
        self.set_planes(id, None)?;

        for parent in self[id].parents.clone() {
            let renamed = self
                .planes(parent)?
                .graft(&mut |child| Some(KdTree::Brick(if child == id { neighbour } else { child })));
            self.set_planes(parent, renamed)?;
        }
        increment(&self.tree.restructurings.merges);
        self.prune(neighbour).map(drop)
    }

    /// The planes from `top` down that decide between two nodes, all of whose ancestors have been read.
    fn planes_between(
        &self,
        top: NodeId,
        pair: [NodeId; 2],
        known: &mut BTreeMap<NodeId, Option<KdTree<NodeId>>>,
    ) -> Option<KdTree<NodeId>> {
        if self[top].level == self[pair[0]].level {
            return pair.contains(&top).then_some(KdTree::Brick(top));
        }
        let Content::Planes(planes) = &self[top].content else { return None };
        if !known.contains_key(&top) {
            let between = planes.graft(&mut |child| self.planes_between(child, pair, known));
            known.insert(top, between.map(|between| between.part_within(&Brick::default())));
        }
        known[&top].clone()
    }

    /// A root with one child gives way to it.
    pub(super) fn shrink_root(&mut self) -> Result<()> {
        let root = self.root;
        let children = self.planes(root)?.children();
        if children.iter().any(|child| *child != children[0]) {
            return Ok(());
        }
        self.mark_changed(children[0])?;
        self.root = children[0];
        self.set_planes(root, None)
    }
}
