//! Splitting a node: a new region is carved out of it, and whatever that region cuts is promoted.

use bvdb_types::Result;

use super::bits::Bits;
use super::count;
use super::workspace::{NodeId, WorkNode, Workspace};
use crate::node::Level;

impl Workspace<'_> {
    pub(super) fn split_leaf(&mut self, id: NodeId) -> Result<()> {
        let rows = std::mem::take(&mut self.nodes[id].rows);
        let keys = self.tree.space.distinct_keys(&rows);
        let weighed: Vec<_> = keys.iter().map(|(key, row)| (key, rows.weight(*row..*row + 1))).collect();
        let prefix = dividing_prefix(&weighed, &self.nodes[id].prefix).ok_or_else(|| self.broken())?;
        let mut new = WorkNode::new(Level::LEAF, prefix.clone());
        for (node, is_inside) in [(&mut self.nodes[id], false), (&mut new, true)] {
            node.rows =
                rows.pick(keys.iter().filter(|(key, _)| prefix.encloses(key) == is_inside).map(|(_, row)| *row));
            node.weight_ceiling = rows.size_bytes().min(3 * node.rows.size_bytes());
        }
        self.adopt(id, new);
        Ok(())
    }

    pub(super) fn split_inner(&mut self, id: NodeId) -> Result<()> {
        let node = &self.nodes[id];
        let mut primaries: Vec<_> = node.primaries().map(|entry| (&entry.prefix, 1)).collect();
        primaries.sort_unstable();
        let prefix = dividing_prefix(&primaries, &node.prefix).ok_or_else(|| self.broken())?;
        let level = node.level;
        let (new, holder) = self.adopt(id, WorkNode::new(level, prefix.clone()));
        for lower in (0..level.0).map(Level) {
            self.promote_cut_entry(id, lower, &prefix, holder);
        }
        for slot in (0..self.nodes[id].entries.len()).rev() {
            if prefix.encloses(&self.nodes[id].entries[slot].prefix) {
                let entry = self.take(id, slot);
                self.put(new, entry);
            }
        }
        Ok(())
    }

    /// On each level, the innermost region around `boundary` would own keys on both sides of it. It becomes a guard in
    /// `holder`, which owns both sides.
    fn promote_cut_entry(&mut self, id: NodeId, level: Level, boundary: &Bits, holder: NodeId) {
        let entries = self.nodes[id].entries.iter().enumerate();
        let around = entries.filter(|(_, entry)| entry.level == level && entry.prefix.encloses(boundary));
        if let Some((slot, entry)) = around.max_by_key(|(_, entry)| entry.prefix.len())
            && entry.prefix != *boundary
        {
            let entry = self.take(id, slot);
            self.put(holder, entry);
            count(&self.tree.restructurings.promotions);
        }
    }

    /// Puts `new` beside the node that it was carved from, and returns it and their holder.
    fn adopt(&mut self, old: NodeId, new: WorkNode) -> (NodeId, NodeId) {
        let holder = self.nodes[old].holder.unwrap_or_else(|| self.grow_root());
        // The work list is a stack, so the two halves settle before their holder does.
        self.mark_changed(holder);
        let (new, entry) = self.add(new);
        self.put(holder, entry);
        self.mark_changed(old);
        count(&self.tree.restructurings.splits);
        (new, holder)
    }
}

/// From `region`, follows the heavier bit until at most two thirds of the weight is left, which leaves at least a third.
/// The items are sorted, distinct and inside the region, or else there may be no answer.
fn dividing_prefix(mut items: &[(&Bits, usize)], region: &Bits) -> Option<Bits> {
    let weight_of = |items: &[(&Bits, usize)]| items.iter().map(|(_, weight)| weight).sum::<usize>();
    let total = weight_of(items);
    loop {
        let (first, last) = (items.first()?.0, items.last()?.0);
        let fork = first.shared_len(last);
        if fork < region.len() || first == last {
            return None;
        }
        // An item that ends at the fork is a region around both branches, and stays behind.
        let branching = &items[usize::from(first.len() == fork)..];
        let (zeros, ones) = branching.split_at(branching.partition_point(|(bits, _)| !bits.bit(fork)));
        items = if weight_of(zeros) > weight_of(ones) { zeros } else { ones };
        if 3 * weight_of(items) <= 2 * total || items.len() == 1 {
            return Some(items.first()?.0.prefix(fork + 1));
        }
    }
}
