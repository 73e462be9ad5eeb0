//! Insertion and deletion. A change is made in place where the node has room; otherwise the node is decoded and written
//! again as however many nodes its rows need, which is how it splits and merges.

use std::ops::Range;

use bvdb_storage::{Extent, WriteTransaction};
use bvdb_types::Result;

use super::BTree;
use crate::node::{Level, NodeEditor, Packing};
use crate::rows::{Cell, Rows};
use crate::tree::Pages;

/// What became of a node.
enum Outcome {
    /// It is still one node, now at this extent.
    Moved(Extent),
    /// These entries take its place.
    Replaced(Rows),
}

/// A node on the way down.
#[derive(Clone, Copy)]
struct Place {
    extent: Extent,
    level: Option<Level>,
    /// The last of its level, which rising keys fill and which may be underfull.
    is_last: bool,
}

/// How rows that overflow a node are shared out.
#[derive(Clone, Copy, PartialEq)]
enum Split {
    Evenly,
    /// The last row starts a new node, so that rising keys leave full nodes behind.
    BeforeLast,
}

impl BTree {
    /// The new root, or `None` if the key is there already.
    #[inline]
    pub fn insert(
        &self,
        pages: &mut WriteTransaction,
        root: Extent,
        rows: &Rows,
        row: usize,
    ) -> Result<Option<Extent>> {
        let outcome = self.insert_below(pages, Place { extent: root, level: None, is_last: true }, rows, row)?;
        outcome.map(|outcome| self.new_root(pages, outcome)).transpose()
    }

    fn insert_below(
        &self,
        pages: &mut WriteTransaction,
        place: Place,
        rows: &Rows,
        row: usize,
    ) -> Result<Option<Outcome>> {
        let node = self.shapes.read(&Pages::new(pages), place.extent, place.level)?;
        let (level, length) = (node.level(), node.len());
        if level != Level::LEAF {
            let slot = self.child_slot(&node, rows, row)?;
            let is_last = place.is_last && slot + 1 == length;
            let child = Place { extent: self.child(&node, slot)?, level: Some(level.below()), is_last };
            drop(node);
            return match self.insert_below(pages, child, rows, row)? {
                None => Ok(None),
                Some(Outcome::Moved(child)) => self.repoint(pages, place.extent, slot, child, 1).map(Some),
                Some(Outcome::Replaced(entries)) => {
                    let split = if is_last { Split::BeforeLast } else { Split::Evenly };
                    self.replace_entries(pages, place.extent, slot..slot + 1, entries, split).map(Some)
                }
            };
        }
        let slots = self.equal_slots(&node, 0, rows, row)?;
        if !slots.is_empty() {
            return Ok(None);
        }
        drop(node);
        let mut editor = NodeEditor::open(pages, &self.shapes.leaf, place.extent)?;
        let extent = editor.extent();
        if editor.insert(slots.start, rows, row)? {
            return Ok(Some(Outcome::Moved(extent)));
        }
        let node = editor.view();
        let split = if place.is_last && slots.start == length { Split::BeforeLast } else { Split::Evenly };
        let ceiling = if place.is_last { usize::MAX } else { node.full_weight() };
        let mut grown = node.decode()?;
        grown.splice(slots, rows, row..row + 1);
        drop(node);
        pages.free(extent)?;
        let entries = self.write_nodes(pages, level, &grown, split, ceiling)?;
        Ok(Some(match entries.len() {
            1 => Outcome::Moved(self.first_child(&entries)),
            _ => Outcome::Replaced(entries),
        }))
    }

    /// The new root, or `None` if the key is not there.
    pub fn delete(
        &self,
        pages: &mut WriteTransaction,
        root: Extent,
        keys: &Rows,
        row: usize,
    ) -> Result<Option<Extent>> {
        let Some(outcome) = self.delete_below(pages, Place { extent: root, level: None, is_last: true }, keys, row)?
        else {
            return Ok(None);
        };
        let mut root = self.new_root(pages, outcome)?;
        loop {
            let node = self.shapes.read(&Pages::new(pages), root, None)?;
            if node.level() == Level::LEAF || node.len() > 1 {
                return Ok(Some(root));
            }
            let child = self.child(&node, 0)?;
            self.shapes.read(&Pages::new(pages), child, Some(node.level().below()))?;
            drop(node);
            pages.free(std::mem::replace(&mut root, child))?;
        }
    }

    fn delete_below(
        &self,
        pages: &mut WriteTransaction,
        place: Place,
        keys: &Rows,
        row: usize,
    ) -> Result<Option<Outcome>> {
        let node = self.shapes.read(&Pages::new(pages), place.extent, place.level)?;
        let (level, length) = (node.level(), node.len());
        if level == Level::LEAF {
            let Some(slot) = self.equal_slots(&node, 0, keys, row)?.next() else { return Ok(None) };
            let mut long_values = Vec::new();
            self.shapes.long_values(&node, slot..slot + 1, &mut long_values)?;
            drop(node);
            long_values.into_iter().try_for_each(|extent| pages.free(extent))?;
            let mut editor = NodeEditor::open(pages, &self.shapes.leaf, place.extent)?;
            editor.remove(slot)?;
            return Ok(Some(Outcome::Moved(editor.extent())));
        }
        let slot = self.child_slot(&node, keys, row)?;
        let is_last = place.is_last && slot + 1 == length;
        let child = Place { extent: self.child(&node, slot)?, level: Some(level.below()), is_last };
        drop(node);
        let child = match self.delete_below(pages, child, keys, row)? {
            None => return Ok(None),
            Some(Outcome::Replaced(entries)) if entries.len() > 1 => {
                return self.replace_entries(pages, place.extent, slot..slot + 1, entries, Split::Evenly).map(Some);
            }
            Some(Outcome::Replaced(entries)) => self.first_child(&entries),
            Some(Outcome::Moved(child)) => child,
        };
        let Outcome::Moved(extent) = self.repoint(pages, place.extent, slot, child, -1)? else { return Ok(None) };
        let child = self.shapes.read(&Pages::new(pages), child, None)?;
        let is_too_small =
            child.len() <= usize::from(child.level() != Level::LEAF) || (child.is_underfull() && !is_last);
        drop(child);
        if is_too_small && length > 1 {
            return self.merge(pages, extent, slot.min(length - 2)).map(Some);
        }
        Ok(Some(Outcome::Moved(extent)))
    }

    /// Joins the children in `slot` and the next, and shares them out again if they do not fit one node.
    fn merge(&self, pages: &mut WriteTransaction, parent: Extent, slot: usize) -> Result<Outcome> {
        let source = Pages::new(pages);
        let node = self.shapes.read(&source, parent, None)?;
        let level = node.level().below();
        let extents = [self.child(&node, slot)?, self.child(&node, slot + 1)?];
        let [left, right] = extents.map(|extent| self.shapes.read(&source, extent, Some(level)));
        let (left, right) = (left?, right?);
        let ceiling = left.full_weight().max(right.full_weight()).min(3 * (left.weight() + right.weight()));
        let (mut joined, mut right_rows) = (left.decode()?, right.decode()?);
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

    #[inline(always)]
    fn repoint(
        &self,
        pages: &mut WriteTransaction,
        parent: Extent,
        slot: usize,
        child: Extent,
        rows_added: i64,
    ) -> Result<Outcome> {
        let mut editor = NodeEditor::open(pages, &self.shapes.inner, parent)?;
        editor.update::<8>(self.child_lane(), slot, |_| child.to_bits())?;
        editor.update::<6>(self.count_lane(), slot, |rows| rows.wrapping_add_signed(rows_added))?;
        Ok(Outcome::Moved(editor.extent()))
    }

    fn replace_entries(
        &self,
        pages: &mut WriteTransaction,
        parent: Extent,
        slots: Range<usize>,
        entries: Rows,
        split: Split,
    ) -> Result<Outcome> {
        let node = self.shapes.read(&Pages::new(pages), parent, None)?;
        let (level, ceiling, mut rows) = (node.level(), node.full_weight(), node.decode()?);
        drop(node);
        let entries = self.with_first_separator(&entries, &rows, slots.start);
        rows.splice(slots, &entries, 0..entries.len());
        let ceiling = if split == Split::BeforeLast { usize::MAX } else { ceiling };
        pages.free(parent)?;
        Ok(Outcome::Replaced(self.write_nodes(pages, level, &rows, split, ceiling)?))
    }

    /// `entries`, with the separator of `source[slot]` in the first.
    fn with_first_separator(&self, entries: &Rows, source: &Rows, slot: usize) -> Rows {
        let mut changed = entries.empty_like();
        for (lane, to) in changed.lanes.iter_mut().enumerate() {
            to.push(if lane < self.order.lanes() {
                source.lanes[lane].cell(slot)
            } else {
                entries.lanes[lane].cell(0)
            });
        }
        changed.extend(entries, 1..entries.len());
        changed
    }

    fn first_child(&self, entries: &Rows) -> Extent {
        Extent::from_bits(entries.lanes[self.child_lane()].words[0])
    }

    #[inline]
    fn new_root(&self, pages: &mut WriteTransaction, outcome: Outcome) -> Result<Extent> {
        let mut entries = match outcome {
            Outcome::Moved(root) => return Ok(root),
            Outcome::Replaced(entries) => entries,
        };
        while entries.len() > 1 {
            let level = self.shapes.read(&Pages::new(pages), self.first_child(&entries), None)?.level();
            entries = self.write_nodes(pages, level.above(), &entries, Split::Evenly, usize::MAX)?;
        }
        Ok(self.first_child(&entries))
    }

    /// Writes `rows` as one node or more, and returns an entry for each.
    fn write_nodes(
        &self,
        pages: &mut WriteTransaction,
        level: Level,
        rows: &Rows,
        split: Split,
        ceiling: usize,
    ) -> Result<Rows> {
        let mut entries = self.shapes.inner.empty_rows();
        let mut pending = vec![(0..rows.len(), ceiling.max(rows.size_bytes()))];
        while let Some((range, ceiling)) = pending.pop() {
            let packing = Packing::new(self.shapes.of(level), rows, range.clone());
            if packing.fits() {
                let extent = packing.write(pages, level, ceiling)?;
                self.push_entry(&mut entries, level, rows, range, extent);
                continue;
            }
            let weight = packing.weight();
            // Two rows a side keep every inner node a real branch.
            let middle = match split {
                Split::BeforeLast if range.len() == rows.len() => range.end - 1,
                _ => (range.start + 2..range.end - 2)
                    .find(|end| 2 * rows.weight(range.start..*end) >= weight)
                    .unwrap_or(range.end - 2),
            };
            pending.extend(
                [middle..range.end, range.start..middle].map(|part| (part.clone(), weight.min(3 * rows.weight(part)))),
            );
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
        if level == Level::LEAF && range.start > 0 {
            self.order.push_separator(entries, (rows, range.start - 1), rows, range.start);
        } else {
            for lane in 0..self.order.lanes() {
                // The first leaf's separator is never compared, so a long one is not worth its room.
                entries.lanes[lane].push(
                    match range.is_empty() || (level == Level::LEAF && rows.lanes[lane].kind.holds_bytes()) {
                        true => Cell::Null,
                        false => rows.lanes[lane].cell(range.start),
                    },
                );
            }
        }
        let count = match level {
            Level::LEAF => range.len() as u64,
            _ => rows.lanes[self.count_lane()].words[range].iter().fold(0, |sum: u64, rows| sum.wrapping_add(*rows)),
        };
        entries.lanes[self.child_lane()].push(Cell::Word(extent.to_bits()));
        entries.lanes[self.count_lane()].push(Cell::Word(count));
    }
}
