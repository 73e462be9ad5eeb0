//! Splitting a node: a new region is carved out of it, and whatever that region cuts is promoted.

use bvdb_storage::{Extent, WriteTransaction};
use bvdb_types::Result;

use super::entry::{self, prefix_at};
use super::workspace::{NodeId, WorkNode, Workspace};
use super::{BvTree, increment};
use crate::node::{Level, NO_FULL_WEIGHT, Packing, Pages};
use crate::rows::Rows;
use crate::space::{Bits, Summary};

/// Each further try at dividing a leaf closes in on the rows that take most of its bytes.
const MAX_TRIES: usize = 6;

impl BvTree {
    /// Divides the rows of a leaf into those that stay in `region`, and those of a new region inside it. `None` if it
    /// finds no way that leaves both a third full, as can happen when they pack tighter apart than together.
    fn divide(&self, rows: &Rows, heads: &[u64], region: &Bits) -> Option<[WorkNode; 2]> {
        let format = &self.format.leaf;
        let keys = self.space.distinct_keys(rows, heads);
        // Too many rows must be split, and a third of that many fill a leaf enough however small they are.
        let mut weights = vec![1; rows.len()];
        if rows.len() <= format.max_rows {
            rows.weigh_each(&mut weights);
        }

        for _ in 0..MAX_TRIES {
            let weighed: Vec<_> = keys.iter().map(|(key, row)| (key, weights[*row])).collect();
            let prefix = dividing_prefix(&weighed, region)?;
            let parts = partition(&keys, &prefix);
            let leaves = [(region.clone(), &parts[0]), (prefix, &parts[1])].map(|(prefix, part)| {
                let mut leaf = WorkNode::new(Level::LEAF, prefix);
                leaf.rows = rows.pick(part.iter().copied());
                leaf.heads = part.iter().map(|row| heads[*row]).collect();
                leaf
            });

            let is_underfull =
                |leaf: &WorkNode| Packing::new(format, &leaf.rows, 0..leaf.rows.len()).fill().is_under_a_third();
            let Some(underfull) = leaves.iter().position(is_underfull) else { return Some(leaves) };
            // The next try divides the other rows, and leaves these with some of them.
            parts[underfull].iter().for_each(|row| weights[*row] = 0);
        }
        None
    }

    /// The usual split, which needs no workspace: two leaves of `rows` replace the one in `slot` of a node of level 1.
    /// Returns where that node now is; `None`, with nothing changed, if the split fails or would set off another.
    pub(super) fn split_within(
        &self,
        pages: &mut WriteTransaction,
        holder: Extent,
        slot: usize,
        rows: &Rows,
    ) -> Result<Option<Extent>> {
        let holder_level = Level::LEAF.above();
        // A node of level 1 has no guards, so all its entries count.
        let mut entries = self.format.read(&Pages::new(pages), holder, Some(holder_level))?.decode()?;
        if entries.len() >= self.max_primaries {
            return Ok(None);
        }
        let heads = self.space.heads_of(rows);
        let Some(leaves) = self.divide(rows, &heads, &prefix_at(&entries, slot)) else { return Ok(None) };
        let packings = leaves.each_ref().map(|leaf| Packing::new(&self.format.leaf, &leaf.rows, 0..leaf.rows.len()));
        if !packings.iter().all(Packing::fits) {
            return Ok(None);
        }

        let mut written = entries.empty_like();
        for (leaf, packing) in leaves.iter().zip(packings) {
            let extent = packing.write(pages, Level::LEAF, NO_FULL_WEIGHT)?;
            let summary = Summary::of_rows(&self.space, &leaf.rows, 0..leaf.rows.len());
            entry::push(&mut written, Level::LEAF, &leaf.prefix, extent, &summary);
        }

        // Entries stay in key order, so any holes of the old region that come before the new one lie between the two.
        let new_prefix = &leaves[1].prefix;
        let end = (slot + 1..entries.len()).find(|at| prefix_at(&entries, *at) > *new_prefix).unwrap_or(entries.len());
        let mut changed = entries.empty_like();
        changed.extend_range(&written, 0..1);
        changed.extend_range(&entries, slot + 1..end);
        changed.extend_range(&written, 1..2);
        entries.splice(slot..end, &changed, 0..changed.len());

        pages.free(holder)?;
        increment(&self.restructurings.splits);
        Packing::new(&self.format.inner, &entries, 0..entries.len())
            .write(pages, holder_level, NO_FULL_WEIGHT)
            .map(Some)
    }
}

impl Workspace<'_> {
    /// A leaf that cannot be divided stays whole, and takes the pages that it needs.
    pub(super) fn split_leaf(&mut self, id: NodeId) -> Result<()> {
        self.nodes[id].compute_heads(&self.tree.space);
        let node = &self.nodes[id];
        let Some([kept, new]) = self.tree.divide(&node.rows, &node.heads, &node.prefix) else {
            return if node.rows.len() <= self.tree.format.leaf.max_rows { Ok(()) } else { Err(self.damaged()) };
        };
        self.nodes[id].rows = kept.rows;
        self.nodes[id].heads = kept.heads;
        self.add_sibling(id, new);
        Ok(())
    }

    pub(super) fn split_inner(&mut self, id: NodeId) -> Result<()> {
        let node = &self.nodes[id];
        let level = node.level;
        let mut primaries: Vec<_> = node.primaries().map(|entry| (&entry.prefix, 1)).collect();
        primaries.sort_unstable();
        let prefix = dividing_prefix(&primaries, &node.prefix).ok_or_else(|| self.damaged())?;

        let (new, holder) = self.add_sibling(id, WorkNode::new(level, prefix.clone()));
        for lower in (0..level.0).map(Level) {
            self.promote_cut_entry(id, lower, &prefix, holder);
        }

        // Backwards, because taking an entry moves the last one into its slot.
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
            increment(&self.tree.restructurings.promotions);
        }
    }

    /// Puts `new` beside the node that it was carved from, and returns it and their holder.
    fn add_sibling(&mut self, old: NodeId, new: WorkNode) -> (NodeId, NodeId) {
        let holder = self.nodes[old].holder.unwrap_or_else(|| self.grow_root());
        // The work list is a stack, so the two halves settle before their holder does.
        self.mark_changed(holder);
        let (new, entry) = self.add(new);
        self.put(holder, entry);
        self.mark_changed(old);
        increment(&self.tree.restructurings.splits);
        (new, holder)
    }
}

/// The rows outside a region, and those inside it. The keys are sorted, so the latter are adjacent.
fn partition(keys: &[(Bits, usize)], region: &Bits) -> [Vec<usize>; 2] {
    let (before, rest) = keys.split_at(keys.partition_point(|(key, _)| key < region));
    let (inside, after) = rest.split_at(rest.partition_point(|(key, _)| region.encloses(key)));
    let row = |(_, row): &(Bits, usize)| *row;
    [before.iter().chain(after).map(row).collect(), inside.iter().map(row).collect()]
}

/// From `region`, follows the heavier bit until at most two thirds of the weight is left, which leaves at least a
/// third. The items are sorted, distinct and inside the region, or else there may be no answer.
fn dividing_prefix(mut items: &[(&Bits, usize)], region: &Bits) -> Option<Bits> {
    debug_assert!(items.is_sorted_by_key(|(bits, _)| *bits));
    let weight_of = |items: &[(&Bits, usize)]| items.iter().map(|(_, weight)| weight).sum::<usize>();
    let total = weight_of(items);

    loop {
        // The items are sorted, so all share what the first and the last do. The bit after that is the first to divide.
        let first = items.first()?.0;
        let last = items.last()?.0;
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
