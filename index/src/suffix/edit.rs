//! Inserting and deleting a text's suffixes. Most change one leaf and the counts above it in place. A node that cannot
//! be changed so is decoded and handed to its parent, which writes it again as however many nodes it needs.

use std::ops::Range;

use bvdb_storage::{Extent, WriteTransaction};
use bvdb_types::Result;

use super::texts::{Position, SuffixKey, Texts, positions};
use super::trie::{self, BRANCH, CHILD, COUNT, FORK, Link};
use super::{Roots, StringBTree};
use crate::node::{Level, NO_FULL_WEIGHT, NodeEditor, Packing, Pages, TreeFormat};
use crate::rows::Rows;

/// A text's suffixes go in the order of their keys, so many at a time.
const SORTED_AT_ONCE: usize = 1 << 16;

#[derive(Clone, Copy, PartialEq)]
enum Change {
    Insert,
    Delete,
}

/// What became of a node.
enum Outcome {
    /// The key was there already, or was not there: the text has it at another position too.
    Unchanged,
    /// It has the same first entry, and is now at this extent.
    Moved(Extent),
    /// It has been freed, and these are its entries.
    Decoded(Level, Rows),
}

struct Editor<'a> {
    format: &'a TreeFormat,
    pages: &'a mut WriteTransaction,
    texts: Texts<'a>,
    change: Change,
}

impl StringBTree {
    /// Returns the new root of the suffixes. The text is stored already.
    pub(super) fn insert_suffixes(
        &self,
        pages: &mut WriteTransaction,
        roots: Roots,
        row_id: u64,
    ) -> Result<Option<Extent>> {
        self.change_suffixes(pages, roots, row_id, Change::Insert)
    }

    /// As [`Self::insert_suffixes`].
    pub(super) fn delete_suffixes(
        &self,
        pages: &mut WriteTransaction,
        roots: Roots,
        row_id: u64,
    ) -> Result<Option<Extent>> {
        self.change_suffixes(pages, roots, row_id, Change::Delete)
    }

    fn change_suffixes(
        &self,
        pages: &mut WriteTransaction,
        roots: Roots,
        row_id: u64,
        change: Change,
    ) -> Result<Option<Extent>> {
        let mut texts = Texts::new(self, roots.texts);
        let text = texts.read(&Pages::new(pages), row_id, <[u8]>::to_vec)?;
        let mut editor = Editor { format: &self.suffixes, pages, texts, change };

        let mut root = roots.suffixes;
        let mut all = positions(row_id, &text).map(|position| (position.key_in(&text), position)).peekable();
        while all.peek().is_some() {
            let mut suffixes: Vec<_> = all.by_ref().take(SORTED_AT_ONCE).collect();
            suffixes.sort_unstable_by_key(|(key, _)| *key);
            suffixes.dedup_by_key(|(key, _)| *key);
            for (key, position) in &suffixes {
                root = editor.change_tree(root, key, *position)?;
            }
        }
        Ok(root)
    }
}

impl Editor<'_> {
    fn change_tree(&mut self, root: Option<Extent>, key: &SuffixKey, position: Position) -> Result<Option<Extent>> {
        let outcome = match root {
            Some(root) => self.change_below(root, None, key, position)?,
            None if self.change == Change::Insert => {
                Outcome::Decoded(Level::LEAF, self.entry(position, Link::default()))
            }
            None => Outcome::Unchanged,
        };
        let (mut level, mut entries) = match outcome {
            Outcome::Unchanged => return Ok(root),
            Outcome::Moved(root) => return Ok(Some(root)),
            Outcome::Decoded(level, entries) => (level, entries),
        };

        // Levels are added until one node holds them all, and a root with one child gives way to it.
        while entries.len() > usize::from(level != Level::LEAF) {
            entries = self.write_nodes(level, &entries)?;
            let all = 0..entries.len();
            self.relink(&mut entries, all)?;
            level = level.above();
        }
        Ok((!entries.is_empty()).then(|| Extent::from_bits(entries[CHILD].words[0])))
    }

    fn entry(&self, position: Position, link: Link) -> Rows {
        let mut entry = self.format.leaf.empty_rows();
        trie::push(&mut entry, position, link);
        entry
    }

    fn change_below(
        &mut self,
        extent: Extent,
        level: Option<Level>,
        key: &SuffixKey,
        position: Position,
    ) -> Result<Outcome> {
        let source = Pages::new(self.pages);
        let node = self.format.read(&source, extent, level)?;
        let found = trie::locate(&node, key, &source, &mut self.texts)?;
        if node.is_leaf() {
            drop(node);
            return match (self.change, found.is_empty()) {
                (Change::Insert, true) => self.insert_into_leaf(extent, found.start, key, position),
                (Change::Delete, false) => self.delete_from_leaf(extent, found.start),
                _ => Ok(Outcome::Unchanged),
            };
        }

        // A key before all the others goes to the first child.
        let slot = found.end.saturating_sub(1);
        let child = trie::child(&node, slot)?;
        let level = node.level();
        drop(node);
        match self.change_below(child, Some(level.below()), key, position)? {
            Outcome::Unchanged => Ok(Outcome::Unchanged),
            Outcome::Moved(child) => {
                let added = if self.change == Change::Insert { 1 } else { -1 };
                let mut editor = NodeEditor::open(self.pages, &self.format.inner, extent)?;
                editor.update::<8>(CHILD, slot, |_| child.to_bits())?;
                editor.update::<6>(COUNT, slot, |count| count.wrapping_add_signed(added))?;
                Ok(Outcome::Moved(editor.extent()))
            }
            Outcome::Decoded(_, below) => self.replace_child(extent, level, slot, below),
        }
    }

    fn insert_into_leaf(
        &mut self,
        extent: Extent,
        slot: usize,
        key: &SuffixKey,
        position: Position,
    ) -> Result<Outcome> {
        let source = Pages::new(self.pages);
        let leaf = self.format.read(&source, extent, Some(Level::LEAF))?;
        let mut key_in = |slot: usize| self.texts.key_at(&source, trie::position(&leaf, slot)?);
        let own = if slot > 0 { Link::between(&key_in(slot - 1)?, key) } else { Link::default() };
        let next = if slot < leaf.len() { Some(Link::between(key, &key_in(slot)?)) } else { None };
        drop(leaf);

        let entry = self.entry(position, own);
        let mut editor = NodeEditor::open(self.pages, &self.format.leaf, extent)?;
        if let Some(next) = next {
            set_link(&mut editor, slot, next)?;
        }
        if slot > 0 && editor.insert(slot, &entry, 0)? {
            return Ok(Outcome::Moved(editor.extent()));
        }

        let extent = editor.extent();
        let mut entries = self.take(extent, Level::LEAF)?;
        entries.splice(slot..slot, &entry, 0..1);
        Ok(Outcome::Decoded(Level::LEAF, entries))
    }

    fn delete_from_leaf(&mut self, extent: Extent, slot: usize) -> Result<Outcome> {
        let mut editor = NodeEditor::open(self.pages, &self.format.leaf, extent)?;
        if slot + 1 < editor.view().len() {
            let link = Link::of(&editor.view(), slot)?.followed_by(Link::of(&editor.view(), slot + 1)?);
            set_link(&mut editor, slot + 1, link)?;
        }
        editor.remove(slot)?;

        let extent = editor.extent();
        if slot > 0 && !editor.view().is_under_a_third(&self.format.leaf)? {
            return Ok(Outcome::Moved(extent));
        }
        Ok(Outcome::Decoded(Level::LEAF, self.take(extent, Level::LEAF)?))
    }

    /// Decodes a node and frees it.
    fn take(&mut self, extent: Extent, level: Level) -> Result<Rows> {
        let entries = self.format.read(&Pages::new(self.pages), extent, Some(level))?.decode()?;
        self.pages.free(extent)?;
        Ok(entries)
    }

    /// Puts nodes of `below` in the place of a child. If they would be underfull, a neighbour's entries join them.
    fn replace_child(&mut self, parent: Extent, level: Level, slot: usize, mut below: Rows) -> Result<Outcome> {
        let mut entries = self.take(parent, level)?;
        let level_below = level.below();
        let mut replaced = slot..slot + 1;

        let fill = Packing::new(self.format.of(level_below), &below, 0..below.len()).fill();
        if fill.is_under_a_third() && entries.len() > 1 {
            let neighbour = if slot > 0 { slot - 1 } else { slot + 1 };
            let mut others = self.take(Extent::from_bits(entries[CHILD].words[neighbour]), level_below)?;
            if neighbour < slot {
                std::mem::swap(&mut below, &mut others);
            }
            let seam = below.len();
            below.append(&others);
            self.relink(&mut below, seam..seam + 1)?;
            replaced = slot.min(neighbour)..slot.max(neighbour) + 1;
        }

        let written = self.write_nodes(level_below, &below)?;
        entries.splice(replaced.clone(), &written, 0..written.len());
        self.relink(&mut entries, replaced.start..replaced.start + written.len() + 1)?;
        Ok(Outcome::Decoded(level, entries))
    }

    /// Works out the links of some entries from their texts.
    fn relink(&mut self, entries: &mut Rows, slots: Range<usize>) -> Result<()> {
        let source = Pages::new(self.pages);
        for slot in slots.start.max(1)..slots.end.min(entries.len()) {
            let before = self.texts.key_at(&source, trie::position_in(entries, slot - 1))?;
            let link = Link::between(&before, &self.texts.key_at(&source, trie::position_in(entries, slot))?);
            entries[FORK].words[slot] = link.fork.into();
            entries[BRANCH].words[slot] = link.branch.into();
        }
        Ok(())
    }

    /// Writes `entries` as none, one or more nodes. The entries for those still lack their links.
    fn write_nodes(&mut self, level: Level, entries: &Rows) -> Result<Rows> {
        let mut parents = self.format.inner.empty_rows();
        // A stack with the leftmost part on top.
        let mut pending = Vec::from_iter((!entries.is_empty()).then_some(0..entries.len()));
        while let Some(range) = pending.pop() {
            let packing = Packing::new(self.format.of(level), entries, range.clone());
            if packing.fits() {
                let extent = packing.write(self.pages, level, NO_FULL_WEIGHT)?;
                trie::push_parent(&mut parents, entries, range, extent, Link::default());
            } else {
                let middle = range.start.midpoint(range.end);
                pending.extend([middle..range.end, range.start..middle]);
            }
        }
        Ok(parents)
    }
}

fn set_link(editor: &mut NodeEditor<'_>, slot: usize, link: Link) -> Result<()> {
    editor.update::<1>(FORK, slot, |_| link.fork.into())?;
    editor.update::<1>(BRANCH, slot, |_| link.branch.into()).map(drop)
}
