//! The String B-tree's integrity check.
//!
//! It proves that the keys rise, that each starts at a character of a stored text, and that they are as many as the
//! texts have, so that none is missing. It also proves every link of the tries, and every inner entry.

use bvdb_storage::Extent;
use bvdb_types::Result;

use super::texts::{Position, SuffixKey, Texts, positions, starts_character};
use super::trie::{self, COUNT, Link};
use super::{Roots, StringBTree};
use crate::inspect::Inspector;
use crate::node::{Level, Node};
use crate::space::ROW_ID;

struct Checker<'w, 'a> {
    tree: &'w StringBTree,
    inspector: &'w mut Inspector<'a>,
    texts: Texts<'w>,
    /// Of the last entry of a leaf so far.
    last_key: Option<SuffixKey>,
}

impl StringBTree {
    pub(super) fn check(&self, inspector: &mut Inspector<'_>, root: Extent) -> Result<()> {
        let node = inspector.open_as(&self.root_format, root, Some(Level::LEAF))?;
        let roots = Roots::of(&node)?;

        let mut expected = 0;
        self.texts.check(inspector, roots.texts, &mut |inspector, leaf| {
            for slot in 0..leaf.len() {
                let row_id = leaf.lane(ROW_ID)?.word(slot);
                expected += self.read_folded(inspector.pages, leaf, slot, |text| distinct_keys(row_id, text))?;
            }
            Ok(())
        })?;

        let mut checker = Checker { tree: self, inspector, texts: Texts::new(self, roots.texts), last_key: None };
        let found = roots.suffixes.map(|root| checker.visit(root, None)).transpose()?.map_or(0, |(_, count)| count);
        // After another fault some texts or suffixes were not reached.
        if inspector.is_thorough && !inspector.has_faults() {
            inspector.require(found == expected, &node, "leads to more or fewer suffixes than its texts have");
        }
        Ok(())
    }
}

fn distinct_keys(row_id: u64, text: &[u8]) -> u64 {
    let mut all: Vec<_> = positions(row_id, text).collect();
    all.sort_unstable_by_key(|position| position.key_in(text));
    all.dedup_by_key(|position| position.key_in(text));
    all.len() as u64
}

impl Checker<'_, '_> {
    /// Returns the subtree's first position, and how many it has.
    fn visit(&mut self, extent: Extent, level: Option<Level>) -> Result<(Position, u64)> {
        let format = &self.tree.suffixes;
        let node = self.inspector.open_as(format, extent, level)?;
        if node.is_empty() {
            return Err(node.damaged("has no suffixes"));
        }
        self.inspector.note_fill(&node, node.fill(format.of(node.level()))?.share(), level.is_none());
        if self.inspector.is_thorough {
            self.check_keys(&node)?;
        }
        if node.is_leaf() {
            return Ok((trie::position(&node, 0)?, node.len() as u64));
        }

        let mut total = 0;
        for slot in 0..node.len() {
            let recorded = (trie::position(&node, slot)?, node.lane(COUNT)?.word(slot));
            let outcome = self.visit(trie::child(&node, slot)?, Some(node.level().below()));
            let found = self.inspector.tolerate(outcome)?.unwrap_or(recorded);
            self.inspector.require(found == recorded, &node, "has an entry that does not agree with its child");
            total = found.1.wrapping_add(total);
        }
        Ok((trie::position(&node, 0)?, total))
    }

    fn check_keys(&mut self, node: &Node<'_>) -> Result<()> {
        let mut before = self.last_key.filter(|_| node.is_leaf());
        for slot in 0..node.len() {
            let position = trie::position(node, slot)?;
            let (key, first_byte) = self.texts.read(self.inspector.pages, position.row_id, |text| {
                (position.key_in(text), text.get(position.offset).copied())
            })?;
            self.inspector.require(first_byte.is_some_and(starts_character), node, "has a suffix that its text lacks");

            if let Some(before) = before.replace(key) {
                self.inspector.require(before < key, node, "has suffixes out of order");
                let is_linked = slot == 0 || Link::of(node, slot)? == Link::between(&before, &key);
                self.inspector.require(is_linked, node, "has a trie that does not agree with its suffixes");
            }
        }

        if node.is_leaf() {
            self.last_key = before;
        }
        Ok(())
    }
}
