//! Demotion: a guard goes back down as soon as no boundary cuts it.

use std::cmp::Reverse;

use bvdb_types::Result;

use super::increment;
use super::workspace::{NodeId, Workspace};
use crate::node::Level;
use crate::space::Bits;

impl Workspace<'_> {
    /// Moves each guard of a node whose home is lower. One moves at a time, so the tree is whole between moves.
    pub(super) fn demote(&mut self, id: NodeId) -> Result<()> {
        let level = self.nodes[id].level;
        // Slots change as entries leave, so the guards are listed by name.
        let guards = self.nodes[id].entries.iter().filter(|entry| entry.is_guard_in(level));
        let mut guards: Vec<_> = guards.map(|entry| (entry.level, entry.prefix.clone())).collect();
        // Higher guards go first, since the way down for a lower one may lead through them.
        guards.sort_by_key(|(level, _)| Reverse(*level));

        for (guard_level, prefix) in guards {
            let home = self.home(guard_level, &prefix)?;
            if self.nodes[home].level < level {
                let slot = self.slot_where(id, |entry| entry.level == guard_level && entry.prefix == prefix)?;
                let entry = self.take(id, slot);
                self.put(home, entry);
                increment(&self.tree.restructurings.demotions);
            }
        }
        Ok(())
    }

    /// The lowest node that can hold the region of `level` named `prefix`.
    ///
    /// The descent starts at the root, never at the present holder: a boundary that cuts the region can sit on another
    /// path above that holder.
    pub(super) fn home(&mut self, level: Level, prefix: &Bits) -> Result<NodeId> {
        let mut node = self.root;
        let mut visited = Vec::new();
        while self.nodes[node].level > level.above() {
            visited.push(node);
            let below = self.nodes[node].level.below();
            let inside = |wanted: Level| {
                let entries = visited.iter().flat_map(|id| &self.nodes[*id].entries);
                entries.filter(move |entry| entry.level == wanted && prefix.strictly_encloses(&entry.prefix))
            };

            // A region of the next level that starts inside this one cuts it, unless it lies within one of its holes.
            if inside(below).any(|boundary| !inside(level).any(|hole| hole.prefix.encloses(&boundary.prefix))) {
                break;
            }
            node = self.next_owner(&visited, below, prefix)?;
        }
        Ok(node)
    }
}
