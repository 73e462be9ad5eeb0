//! Demotion: a guard goes back down as soon as no boundary cuts it.

use std::cmp::Reverse;

use bvdb_types::Result;

use super::bits::Bits;
use super::count;
use super::workspace::{NodeId, Workspace};
use crate::node::Level;

impl Workspace<'_> {
    /// Moves each guard of a node whose home is lower. One moves at a time, so the tree is whole between moves.
    pub(super) fn demote(&mut self, id: NodeId) -> Result<()> {
        let level = self.nodes[id].level;
        let guards = self.nodes[id].entries.iter().filter(|entry| entry.level.above() < level);
        let mut guards: Vec<_> = guards.map(|entry| (entry.level, entry.prefix.clone())).collect();
        guards.sort_by_key(|(level, _)| Reverse(*level));
        for (guard_level, prefix) in guards {
            let home = self.home(guard_level, &prefix)?;
            if self.nodes[home].level < level {
                let slot = self.nodes[id]
                    .entries
                    .iter()
                    .position(|entry| entry.level == guard_level && entry.prefix == prefix);
                let entry = self.take(id, slot.ok_or_else(|| self.broken())?);
                self.put(home, entry);
                count(&self.tree.restructurings.demotions);
            }
        }
        Ok(())
    }

    /// The lowest node that can hold the region of `level` named `prefix`.
    ///
    /// The descent starts at the root, never at the present holder: a boundary that cuts the region can sit on another
    /// path above that holder.
    pub(super) fn home(&mut self, level: Level, prefix: &Bits) -> Result<NodeId> {
        let (mut node, mut visited) = (self.root, Vec::new());
        while self.nodes[node].level > level.above() {
            visited.push(node);
            let below = self.nodes[node].level.below();
            let inside = |wanted: Level| {
                let entries = visited.iter().flat_map(|id| &self.nodes[*id].entries);
                entries.filter(move |entry| entry.level == wanted && prefix.strictly_encloses(&entry.prefix))
            };
            // A boundary within a hole of the region does not cut it.
            if inside(below).any(|boundary| !inside(level).any(|hole| hole.prefix.encloses(&boundary.prefix))) {
                break;
            }
            node = self.next_owner(&visited, below, prefix)?;
        }
        Ok(node)
    }
}
