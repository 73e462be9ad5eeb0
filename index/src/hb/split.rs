//! Splitting a node: a brick is extracted from it, and posted to each of its parents.

use bvdb_types::Result;

use super::kd::KdTree;
use super::plane::Brick;
use super::workspace::{Content, NodeId, Workspace};
use crate::inspect::increment;
use crate::node::{Level, MAX_HEIGHT};

impl Workspace<'_> {
    /// A leaf that cannot be divided stays whole, and takes the pages that it needs.
    pub(super) fn split_leaf(&mut self, id: NodeId) -> Result<()> {
        let Content::Rows(rows) = &self[id].content else { return Err(self.damaged()) };
        let parent = self[id].parents.first().map(|parent| self.planes(*parent)).transpose()?;
        let Some((brick, [kept, extracted])) = self.tree.divide(rows, parent.unwrap_or(&KdTree::Brick(id)), id) else {
            return if rows.len() <= self.tree.format.leaf.max_rows { Ok(()) } else { Err(self.damaged()) };
        };

        self[id].content = Content::Rows(kept);
        self.mark_changed(id)?;
        let new = self.add(Level::LEAF, Content::Rows(extracted));
        self.post(id, new, &brick)
    }

    pub(super) fn split_inner(&mut self, id: NodeId) -> Result<()> {
        let mut kept = self.planes(id)?.clone();
        let (extracted, brick) = kept.extract().ok_or_else(|| self.damaged())?;
        let brick = self.loosened(id, brick)?;
        let new = self.add_inner(self[id].level, extracted)?;
        self.set_planes(id, Some(kept))?;
        self.post(id, new, &brick)
    }

    fn post(&mut self, old: NodeId, new: NodeId, extracted: &Brick) -> Result<()> {
        if old == self.root {
            if self[old].level.index() + 1 >= MAX_HEIGHT {
                return Err(self.damaged());
            }
            self.root = self.add_inner(self[old].level.above(), KdTree::Brick(old))?;
        }

        for parent in self[old].parents.clone() {
            let mut planes = self.planes(parent)?.clone();
            planes.post(&Brick::default(), extracted, old, new);
            self.set_planes(parent, Some(planes))?;
        }
        increment(&self.tree.restructurings.splits);
        Ok(())
    }
}
