//! Merging: an underfull region is dissolved into the region around it.

use bvdb_types::Result;

use super::increment;
use super::workspace::{NodeId, Workspace};
use crate::node::Level;

impl Workspace<'_> {
    /// Dissolves a node that is not the outermost of its level. If the result overflows, it is split in its turn.
    pub(super) fn merge(&mut self, id: NodeId) -> Result<()> {
        // The region around this one is the owner of its prefix less the last bit.
        let level = self.nodes[id].level;
        let prefix = &self.nodes[id].prefix;
        let Some(shorter) = prefix.len().checked_sub(1) else { return Err(self.damaged()) };
        let outer = self.owner(level, &prefix.prefix(shorter))?;

        let (holder, _) = self.detach(id)?;
        self.discard(id)?;
        self.move_entries(id, outer);
        if level == Level::LEAF {
            let rows = std::mem::take(&mut self.nodes[id].rows);
            let outer = &mut self.nodes[outer];
            outer.rows.append(&rows);
            outer.heads.clear();
        }

        if self.nodes[outer].holder != Some(holder) {
            // The outer region now owns more, perhaps more than its holder does.
            let home = self.home(level, &self.nodes[outer].prefix.clone())?;
            let (_, entry) = self.detach(outer)?;
            self.put(home, entry);
        }

        self.mark_changed(outer);
        increment(&self.tree.restructurings.merges);
        Ok(())
    }

    /// A root with one primary entry left hands its guards to that child, which takes its place.
    pub(super) fn shrink_root(&mut self) -> Result<()> {
        let old = self.root;
        let level = self.nodes[old].level.below();
        let slot = self.slot_where(old, |entry| entry.level == level)?;
        let child = self.child(old, slot)?;
        self.take(old, slot);
        self.move_entries(old, child);
        self.root = child;
        self.mark_changed(child);
        self.discard(old)
    }

    fn move_entries(&mut self, from: NodeId, to: NodeId) {
        for entry in std::mem::take(&mut self.nodes[from].entries) {
            self.put(to, entry);
        }
    }
}
