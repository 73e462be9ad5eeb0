//! The stored texts, and the keys that their positions stand for.

use bvdb_storage::Extent;
use bvdb_types::Result;
use bvdb_types::text::to_lower;

use super::StringBTree;
use crate::method::AccessMethod;
use crate::node::{Node, Pages, damaged, overflow};
use crate::rows::{Lane, Rows};
use crate::space::ROW_ID;

/// Suffixes are ordered by so many bytes, and then by their row. That bounds every comparison, however texts repeat.
pub(super) const DEPTH: usize = 24;

/// Fills up a suffix that is shorter. No text has this byte.
const PADDING: u8 = 0xFF;

/// The start of a suffix, and its row id with the highest byte first. Suffixes with one key share an entry.
pub(super) type SuffixKey = [u8; DEPTH + 8];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Position {
    pub row_id: u64,
    pub offset: usize,
}

impl Position {
    /// Its key, given its row's folded text.
    #[inline]
    pub fn key_in(self, text: &[u8]) -> SuffixKey {
        let suffix = text.get(self.offset..).unwrap_or_default();
        let length = suffix.len().min(DEPTH);

        let mut key = [PADDING; _];
        key[..length].copy_from_slice(&suffix[..length]);
        key[DEPTH..].copy_from_slice(&self.row_id.to_be_bytes());
        key
    }
}

/// Each character on its own becomes lower case, as `ILIKE` has it. So a text that contains another still does.
pub(super) fn fold(text: &str) -> Vec<u8> {
    if text.is_ascii() {
        return text.to_ascii_lowercase().into_bytes();
    }
    text.chars().map(to_lower).collect::<String>().into_bytes()
}

#[inline]
pub(super) fn starts_character(byte: u8) -> bool {
    byte & 0xC0 != 0x80
}

/// A suffix starts at each character.
pub(super) fn positions(row_id: u64, text: &[u8]) -> impl Iterator<Item = Position> {
    (0..text.len()).filter(|offset| starts_character(text[*offset])).map(move |offset| Position { row_id, offset })
}

/// Reads from the tree of the texts.
pub(super) struct Texts<'t> {
    tree: &'t StringBTree,
    root: Extent,
    /// A buffer for a row id.
    wanted: Rows,
}

impl<'t> Texts<'t> {
    pub fn new(tree: &'t StringBTree, root: Extent) -> Self {
        Self { tree, root, wanted: Rows { lanes: vec![Lane::of_words(vec![0])] } }
    }

    /// Shows `read` a row's folded text.
    #[inline]
    pub fn read<T>(&mut self, pages: &Pages<'_>, row_id: u64, read: impl FnOnce(&[u8]) -> T) -> Result<T> {
        self.wanted[ROW_ID].words[0] = row_id;
        match self.tree.texts.find(pages, self.root, &self.wanted, 0)? {
            Some((leaf, slot)) => self.tree.read_folded(pages, &leaf, slot, read),
            None => Err(damaged(self.root, "lacks the text of a suffix")),
        }
    }

    pub fn key_at(&mut self, pages: &Pages<'_>, position: Position) -> Result<SuffixKey> {
        self.read(pages, position.row_id, |text| position.key_in(text))
    }
}

impl StringBTree {
    /// Shows `read` the folded text of a row in a leaf of the texts. That of a NULL is empty.
    #[inline]
    pub(super) fn read_folded<T>(
        &self,
        pages: &Pages<'_>,
        leaf: &Node<'_>,
        slot: usize,
        read: impl FnOnce(&[u8]) -> T,
    ) -> Result<T> {
        for lane in [self.folded_lane, self.text_lane] {
            let lane = leaf.lane(lane)?;
            if !lane.is_null(slot) {
                return Ok(read(&overflow::resolve(pages, lane.kind(), lane.string(slot)?)?));
            }
        }
        Ok(read(&[]))
    }
}
