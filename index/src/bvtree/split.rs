//! Splitting a node: a new region is carved out of it, and whatever that region cuts is promoted.

use bvdb_storage::{Extent, WriteTransaction};
use bvdb_types::Result;

use super::bits::Bits;
use super::entry::{self, PREFIX_HEAD, PREFIX_TAIL, Summary};
use super::workspace::{NodeId, WorkNode, Workspace};
use super::{BvTree, count};
use crate::node::{Level, Packing};
use crate::rows::Rows;
use crate::tree::Pages;

impl BvTree {
    /// Divides the rows of a leaf into those that stay in `region`, and those of a new region inside it.
    fn divide(&self, rows: &Rows, region: &Bits) -> Option<[WorkNode; 2]> {
        let (keys, mut weights) = (self.space.distinct_keys(rows), Vec::new());
        rows.weigh_each(&mut weights);
        let weighed: Vec<_> = keys.iter().map(|(key, row)| (key, weights[*row])).collect();
        let prefix = dividing_prefix(&weighed, region)?;
        let mut order: Vec<_> = keys.iter().map(|(_, row)| *row).collect();
        let start = keys.partition_point(|(key, _)| *key < prefix);
        let inside = keys[start..].partition_point(|(key, _)| prefix.encloses(key));
        order[..start + inside].rotate_right(inside);
        Some([(region.clone(), &order[inside..]), (prefix, &order[..inside])].map(|(prefix, picked)| {
            let mut node = WorkNode::new(Level::LEAF, prefix);
            node.rows = rows.pick(picked.iter().copied());
            node.weight_ceiling = rows.size_bytes().min(3 * node.rows.size_bytes());
            node
        }))
    }

    /// The usual split, which needs no workspace: two leaves of `rows` replace the one in `slot` of a node of level 1.
    /// Returns where that node now is; `None`, with nothing changed, if the split would set off another.
    pub(super) fn split_within(
        &self,
        pages: &mut WriteTransaction,
        holder: Extent,
        slot: usize,
        rows: &Rows,
    ) -> Result<Option<Extent>> {
        let mut entries = self.shapes.read(&Pages::new(pages), holder, Some(Level::LEAF.above()))?.decode()?;
        let prefix_at = |entries: &Rows, slot: usize| {
            Bits::from_marked(entries.lanes[PREFIX_HEAD].words[slot], entries.lanes[PREFIX_TAIL].strings.get(slot))
        };
        let has_room = entries.len() < self.max_primaries;
        let Some(leaves) = has_room.then(|| self.divide(rows, &prefix_at(&entries, slot))).flatten() else {
            return Ok(None);
        };
        let packings = leaves.each_ref().map(|leaf| Packing::new(&self.shapes.leaf, &leaf.rows, 0..leaf.rows.len()));
        if !packings.iter().all(Packing::fits) {
            return Ok(None);
        }
        let mut written = entries.empty_like();
        for (WorkNode { prefix, rows, weight_ceiling, .. }, packing) in leaves.iter().zip(packings) {
            let extent = packing.write(pages, Level::LEAF, *weight_ceiling)?;
            entry::push(&mut written, Level::LEAF, prefix, extent, &Summary::of_rows(&self.space, rows, 0..rows.len()));
        }
        // Entries stay in key order, so any holes of the old region that come before the new one lie between the two.
        let after = (slot + 1..entries.len()).find(|at| prefix_at(&entries, *at) > leaves[1].prefix);
        let mut changed = entries.empty_like();
        changed.extend_range(&written, 0..1);
        changed.extend_range(&entries, slot + 1..after.unwrap_or(entries.len()));
        changed.extend_range(&written, 1..2);
        entries.splice(slot..after.unwrap_or(entries.len()), &changed, 0..changed.len());
        pages.free(holder)?;
        count(&self.restructurings.splits);
        Packing::new(&self.shapes.inner, &entries, 0..entries.len()).write(pages, Level::LEAF.above(), 0).map(Some)
    }
}

impl Workspace<'_> {
    pub(super) fn split_leaf(&mut self, id: NodeId) -> Result<()> {
        let node = &self.nodes[id];
        let [kept, new] = self.tree.divide(&node.rows, &node.prefix).ok_or_else(|| self.broken())?;
        (self.nodes[id].rows, self.nodes[id].weight_ceiling) = (kept.rows, kept.weight_ceiling);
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
