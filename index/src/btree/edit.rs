//! Insertion and deletion. A change is made in place where the node has room; otherwise the node is decoded and written
//! again as however many nodes its rows need, which is how it splits and merges.

use std::ops::Range;

use bvdb_storage::{Extent, WriteTransaction};
use bvdb_types::Result;

use super::BTree;
use crate::key_order::KeyLane;
use crate::node::{Level, NO_CEILING, Node, NodeEditor, Packing, Pages};
use crate::rows::{Cell, LaneId, Rows};

/// What became of a node.
enum Outcome {
    /// It is still one node, now at this extent.
    Moved(Extent),
    /// These entries take its place.
    Replaced(Rows),
}

/// A node on the way down.
#[derive(Clone, Copy)]
struct Step {
    extent: Extent,
    level: Option<Level>,
    /// The last of its level, which rising keys fill and which may be underfull.
    is_last: bool,
}

impl Step {
    #[inline]
    fn root(extent: Extent) -> Self {
        Self { extent, level: None, is_last: true }
    }
}

/// How rows that overflow a node are shared out.
#[derive(Clone, Copy, PartialEq)]
enum Split {
    Evenly,
    /// The last row starts a new node, so that rising keys leave full nodes behind.
    BeforeLast,
}

impl BTree {
    #[inline]
    pub(super) fn insert_row(
        &self,
        pages: &mut WriteTransaction,
        root: Extent,
        rows: &Rows,
        row: usize,
    ) -> Result<Option<Extent>> {
        let Some(outcome) = self.insert_below(pages, Step::root(root), rows, row)? else { return Ok(None) };
        self.new_root(pages, outcome).map(Some)
    }

    /// The slot of the child that holds the key of `row`, and the step to that child.
    #[inline(always)]
    fn step_down(&self, step: Step, node: &Node<'_>, keys: &Rows, row: usize) -> Result<(usize, Step)> {
        let slot = self.child_slot(node, keys, row)?;
        let is_last = step.is_last && slot + 1 == node.len();
        Ok((slot, Step { extent: self.child(node, slot)?, level: Some(node.level().below()), is_last }))
    }

    /// `None` if the key is there already. Nodes change only on the way back up, so nothing has changed then.
    fn insert_below(
        &self,
        pages: &mut WriteTransaction,
        step: Step,
        rows: &Rows,
        row: usize,
    ) -> Result<Option<Outcome>> {
        let node = self.format.read(&Pages::new(pages), step.extent, step.level)?;
        if node.is_leaf() {
            let slots = self.equal_slots(&node, 0, rows, row)?;
            if !slots.is_empty() {
                return Ok(None);
            }
            drop(node);
            return self.insert_into_leaf(pages, step, slots.start, rows, row).map(Some);
        }

        let (slot, child) = self.step_down(step, &node, rows, row)?;
        drop(node);
        let outcome = match self.insert_below(pages, child, rows, row)? {
            None => return Ok(None),
            Some(Outcome::Moved(moved_to)) => Outcome::Moved(self.repoint(pages, step.extent, slot, moved_to, 1)?),
            Some(Outcome::Replaced(entries)) => {
                let split = if child.is_last { Split::BeforeLast } else { Split::Evenly };
                self.replace_entries(pages, step.extent, slot..slot + 1, entries, split)?
            }
        };
        Ok(Some(outcome))
    }

    #[inline(always)]
    fn insert_into_leaf(
        &self,
        pages: &mut WriteTransaction,
        step: Step,
        slot: usize,
        rows: &Rows,
        row: usize,
    ) -> Result<Outcome> {
        let mut editor = NodeEditor::open(pages, &self.format.leaf, step.extent)?;
        let extent = editor.extent();
        if editor.insert(slot, rows, row)? {
            self.after_editing(&mut editor)?;
            return Ok(Outcome::Moved(extent));
        }

        // The leaf is full, or its packing cannot express the row.
        let leaf = editor.view();
        let split = if step.is_last && slot == leaf.len() { Split::BeforeLast } else { Split::Evenly };
        // If the full weight rose with a tighter packing, a leaf could become underfull by gaining a row.
        let ceiling = if step.is_last { NO_CEILING } else { leaf.full_weight() };
        let mut grown = leaf.decode()?;
        grown.splice(slot..slot, rows, row..row + 1);
        drop(leaf);

        pages.free(extent)?;
        let entries = self.write_nodes(pages, Level::LEAF, &grown, split, ceiling)?;
        Ok(match entries.len() {
            1 => Outcome::Moved(self.first_child(&entries)),
            _ => Outcome::Replaced(entries),
        })
    }

    pub(super) fn delete_row(
        &self,
        pages: &mut WriteTransaction,
        root: Extent,
        keys: &Rows,
        row: usize,
    ) -> Result<Option<Extent>> {
        let Some(outcome) = self.delete_below(pages, Step::root(root), keys, row)? else { return Ok(None) };
        let mut root = self.new_root(pages, outcome)?;

        // A root with one child gives way to it.
        loop {
            let node = self.format.read(&Pages::new(pages), root, None)?;
            if node.is_leaf() || node.len() > 1 {
                return Ok(Some(root));
            }
            let child = self.child(&node, 0)?;
            // Read only to check its level, which keeps this loop finite in a damaged tree.
            self.format.read(&Pages::new(pages), child, Some(node.level().below()))?;
            drop(node);

            pages.free(root)?;
            root = child;
        }
    }

    /// `None` if the key is not there.
    fn delete_below(
        &self,
        pages: &mut WriteTransaction,
        step: Step,
        keys: &Rows,
        row: usize,
    ) -> Result<Option<Outcome>> {
        let node = self.format.read(&Pages::new(pages), step.extent, step.level)?;
        if node.is_leaf() {
            let Some(slot) = self.equal_slots(&node, 0, keys, row)?.next() else { return Ok(None) };
            let mut long_values = Vec::new();
            self.format.long_values(&node, slot..slot + 1, &mut long_values)?;
            drop(node);

            long_values.into_iter().try_for_each(|extent| pages.free(extent))?;
            let mut editor = NodeEditor::open(pages, &self.format.leaf, step.extent)?;
            editor.remove(slot)?;
            self.after_editing(&mut editor)?;
            return Ok(Some(Outcome::Moved(editor.extent())));
        }

        let children = node.len();
        let (slot, child) = self.step_down(step, &node, keys, row)?;
        drop(node);
        let moved_to = match self.delete_below(pages, child, keys, row)? {
            None => return Ok(None),
            Some(Outcome::Moved(moved_to)) => moved_to,
            Some(Outcome::Replaced(entries)) if entries.len() == 1 => self.first_child(&entries),
            // Even a deletion can split a node: a merge below it may bring a longer separator.
            Some(Outcome::Replaced(entries)) => {
                return self.replace_entries(pages, step.extent, slot..slot + 1, entries, Split::Evenly).map(Some);
            }
        };
        let extent = self.repoint(pages, step.extent, slot, moved_to, -1)?;

        if self.is_too_small(&Pages::new(pages), Step { extent: moved_to, ..child })? && children > 1 {
            // The last child has no next one, and merges with the one before.
            return self.merge(pages, extent, slot.min(children - 2)).map(Some);
        }
        Ok(Some(Outcome::Moved(extent)))
    }

    /// The last node of a level may be underfull, but not an empty leaf, nor an inner node that does not branch.
    #[inline]
    fn is_too_small(&self, pages: &Pages<'_>, step: Step) -> Result<bool> {
        let node = self.format.read(pages, step.extent, step.level)?;
        let min_len = if node.is_leaf() { 1 } else { 2 };
        Ok(node.len() < min_len || (node.is_underfull() && !step.is_last))
    }

    /// Joins the children in `slot` and the next, and shares them out again if they do not fit one node.
    fn merge(&self, pages: &mut WriteTransaction, parent: Extent, slot: usize) -> Result<Outcome> {
        let source = Pages::new(pages);
        let node = self.format.read(&source, parent, None)?;
        let level = node.level().below();
        let extents = [self.child(&node, slot)?, self.child(&node, slot + 1)?];
        let left = self.format.read(&source, extents[0], Some(level))?;
        let right = self.format.read(&source, extents[1], Some(level))?;
        // Capped so that the joined node is not underfull in its turn.
        let ceiling = left.full_weight().max(right.full_weight()).min(3 * (left.weight() + right.weight()));

        let mut joined = left.decode()?;
        let mut right_rows = right.decode()?;
        if level != Level::LEAF && !right_rows.is_empty() {
            // The right node's first separator is not kept true, so take the one above it.
            right_rows = self.with_first_separator(&right_rows, &node.decode()?, slot + 1);
        }
        joined.append(&right_rows);
        drop((node, left, right));

        extents.into_iter().try_for_each(|extent| pages.free(extent))?;
        let entries = self.write_nodes(pages, level, &joined, Split::Evenly, ceiling)?;
        self.replace_entries(pages, parent, slot..slot + 2, entries, Split::Evenly)
    }

    /// Updates one entry in place, and returns where its node now is.
    #[inline(always)]
    fn repoint(
        &self,
        pages: &mut WriteTransaction,
        parent: Extent,
        slot: usize,
        child: Extent,
        rows_added: i64,
    ) -> Result<Extent> {
        let mut editor = NodeEditor::open(pages, &self.format.inner, parent)?;
        editor.update::<8>(self.child_lane(), slot, |_| child.to_bits())?;
        editor.update::<6>(self.count_lane(), slot, |rows| rows.wrapping_add_signed(rows_added))?;
        Ok(editor.extent())
    }

    /// Rewrites `parent` with `entries` in the place of those in `slots`.
    fn replace_entries(
        &self,
        pages: &mut WriteTransaction,
        parent: Extent,
        slots: Range<usize>,
        entries: Rows,
        split: Split,
    ) -> Result<Outcome> {
        let node = self.format.read(&Pages::new(pages), parent, None)?;
        let level = node.level();
        let ceiling = if split == Split::BeforeLast { NO_CEILING } else { node.full_weight() };
        let mut rows = node.decode()?;
        drop(node);

        // The new nodes cover the keys of the old, so the first starts where they did.
        let entries = self.with_first_separator(&entries, &rows, slots.start);
        rows.splice(slots, &entries, 0..entries.len());

        pages.free(parent)?;
        Ok(Outcome::Replaced(self.write_nodes(pages, level, &rows, split, ceiling)?))
    }

    /// `entries`, with the separator of `source[slot]` in the first.
    fn with_first_separator(&self, entries: &Rows, source: &Rows, slot: usize) -> Rows {
        let mut changed = entries.empty_like();
        for (id, lane) in LaneId::enumerate(&mut changed.lanes) {
            let is_separator = id < self.child_lane();
            lane.push(if is_separator { source[id].cell(slot) } else { entries[id].cell(0) });
        }
        changed.extend(entries, 1..entries.len());
        changed
    }

    /// Adds levels above a root that has split, until one node holds them all.
    #[inline]
    fn new_root(&self, pages: &mut WriteTransaction, outcome: Outcome) -> Result<Extent> {
        let mut entries = match outcome {
            Outcome::Moved(root) => return Ok(root),
            Outcome::Replaced(entries) => entries,
        };
        while entries.len() > 1 {
            let level = self.format.read(&Pages::new(pages), self.first_child(&entries), None)?.level();
            entries = self.write_nodes(pages, level.above(), &entries, Split::Evenly, NO_CEILING)?;
        }
        Ok(self.first_child(&entries))
    }

    /// Writes `rows` as one node or more, and returns an entry for each. For `ceiling`, see [`Packing::write`].
    fn write_nodes(
        &self,
        pages: &mut WriteTransaction,
        level: Level,
        rows: &Rows,
        split: Split,
        ceiling: usize,
    ) -> Result<Rows> {
        let mut entries = self.format.inner.empty_rows();
        // A stack with the leftmost part on top, so that the entries come out in key order.
        let mut pending = vec![(0..rows.len(), ceiling.max(rows.size_bytes()))];
        while let Some((range, ceiling)) = pending.pop() {
            let packing = Packing::new(self.format.of(level), rows, range.clone());
            if packing.fits() {
                let extent = self.write(pages, &packing, level, ceiling)?;
                self.push_entry(&mut entries, level, rows, range, extent);
                continue;
            }

            let is_first_cut = range.len() == rows.len();
            let middle =
                if split == Split::BeforeLast && is_first_cut { range.end - 1 } else { halfway(rows, range.clone()) };
            for part in [middle..range.end, range.start..middle] {
                // A part is full at the weight that has just overflowed, or sooner if it would start underfull.
                let ceiling = packing.weight().min(3 * rows.weight(part.clone()));
                pending.push((part, ceiling));
            }
        }
        Ok(entries)
    }

    /// Appends the entry for a node that holds `rows[range]`. The row before the range, if any, is the one before it in
    /// the tree.
    pub(super) fn push_entry(
        &self,
        entries: &mut Rows,
        level: Level,
        rows: &Rows,
        range: Range<usize>,
        extent: Extent,
    ) {
        let is_leaf = level == Level::LEAF;
        if is_leaf && range.start > 0 {
            self.order.push_separator(entries, rows, range.start);
        } else {
            for &KeyLane { lane, .. } in self.order.lanes() {
                // The first leaf's separator is never compared, so a long one is not worth its room.
                let is_left_out = range.is_empty() || (is_leaf && rows[lane].kind.holds_bytes());
                entries[lane].push(if is_left_out { Cell::Null } else { rows[lane].cell(range.start) });
            }
        }

        for lane in LaneId::up_to(self.child_lane().index()).filter(|lane| !self.order.includes(*lane)) {
            entries[lane].push(Cell::Word(0));
        }

        let count = if is_leaf {
            range.len() as u64
        } else {
            rows[self.count_lane()].words[range].iter().copied().fold(0, u64::wrapping_add)
        };
        entries[self.child_lane()].push(Cell::Word(extent.to_bits()));
        entries[self.count_lane()].push(Cell::Word(count));
    }
}

/// Where to cut a range into two of about equal weight. Two rows a side keep every inner node a real branch.
fn halfway(rows: &Rows, range: Range<usize>) -> usize {
    debug_assert!(range.len() >= 4, "fewer rows always fit one node");
    let weight = rows.weight(range.clone());
    let last_cut = range.end - 2;
    (range.start + 2..last_cut).find(|cut| 2 * rows.weight(range.start..*cut) >= weight).unwrap_or(last_cut)
}
