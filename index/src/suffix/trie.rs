//! A node of the suffixes: positions in the order of their keys, and the Patricia trie over them.
//!
//! ```text
//! row id | offset | fork | branch          and in an inner node:  child | entries below
//! ```
//!
//! The trie is stored flat. An entry's *fork* is the depth at which its key parts from the one before, and its *branch*
//! is its own byte there. An inner entry has the position of the first suffix below it.

use std::ops::Range;

use bvdb_storage::Extent;
use bvdb_types::Result;

use super::texts::{Position, SuffixKey, Texts};
use crate::method::FanOut;
use crate::node::{LaneSpec, Node, NodeFormat, Pages, Tag, TreeFormat, number};
use crate::rows::{LaneId, LaneKind, Rows, shared_len};

pub(super) const ROW: LaneId = LaneId(0);
pub(super) const OFFSET: LaneId = LaneId(1);
pub(super) const FORK: LaneId = LaneId(2);
pub(super) const BRANCH: LaneId = LaneId(3);
pub(super) const CHILD: LaneId = LaneId(4);
pub(super) const COUNT: LaneId = LaneId(5);

pub(super) fn format(tag: Tag, fan_out: FanOut) -> TreeFormat {
    let word = LaneSpec::new(LaneKind::Word);
    let leaf = vec![word.clone(), word, LaneSpec::fixed(1), LaneSpec::fixed(1)];
    let inner = [&leaf[..], &[LaneSpec::fixed(8), LaneSpec::fixed(6)]].concat();
    TreeFormat::new(
        NodeFormat::for_rows(tag, leaf, fan_out.leaf_rows),
        NodeFormat::for_rows(tag, inner, fan_out.inner_entries),
    )
}

/// How an entry's key parts from the one before. That of a node's first entry means nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Link {
    pub fork: u8,
    pub branch: u8,
}

impl Link {
    pub fn between(before: &SuffixKey, key: &SuffixKey) -> Self {
        let fork = shared_len(before, key).min(key.len() - 1);
        Self { fork: fork as u8, branch: key[fork] }
    }

    pub fn of(node: &Node<'_>, slot: usize) -> Result<Self> {
        Ok(Self { fork: node.lane(FORK)?.word(slot) as u8, branch: node.lane(BRANCH)?.word(slot) as u8 })
    }

    /// That of the next entry once this one is gone.
    pub fn followed_by(self, next: Self) -> Self {
        if self.fork < next.fork { self } else { next }
    }
}

pub(super) fn position(node: &Node<'_>, slot: usize) -> Result<Position> {
    Ok(Position { row_id: node.lane(ROW)?.word(slot), offset: node.lane(OFFSET)?.word(slot) as usize })
}

/// As [`position`], in a decoded node.
pub(super) fn position_in(entries: &Rows, slot: usize) -> Position {
    Position { row_id: entries[ROW].words[slot], offset: entries[OFFSET].words[slot] as usize }
}

pub(super) fn child(node: &Node<'_>, slot: usize) -> Result<Extent> {
    let child = node.fixed::<8>(CHILD)?.get(slot).ok_or_else(|| node.damaged("has no children"))?;
    Ok(Extent::from_bits(number(child)))
}

/// Appends all of an entry of a leaf, or the start of an inner one.
pub(super) fn push(entries: &mut Rows, position: Position, link: Link) {
    entries[ROW].words.push(position.row_id);
    entries[OFFSET].words.push(position.offset as u64);
    entries[FORK].words.push(link.fork.into());
    entries[BRANCH].words.push(link.branch.into());
}

/// Appends the entry for a node that holds `below[range]`.
pub(super) fn push_parent(entries: &mut Rows, below: &Rows, range: Range<usize>, child: Extent, link: Link) {
    push(entries, position_in(below, range.start), link);
    entries[CHILD].words.push(child.to_bits());
    entries[COUNT].words.push(match below.lanes.get(COUNT.index()) {
        Some(counts) => counts.words[range].iter().copied().fold(0, u64::wrapping_add),
        None => range.len() as u64,
    });
}

/// The slots whose keys start with `wanted`; if there are none, the empty range where it belongs. It reads one text.
pub(super) fn locate(node: &Node<'_>, wanted: &[u8], pages: &Pages<'_>, texts: &mut Texts<'_>) -> Result<Range<usize>> {
    let forks = node.fixed::<1>(FORK)?.as_flattened();
    let branches = node.fixed::<1>(BRANCH)?.as_flattened();
    if forks.is_empty() {
        return Err(node.damaged("has no suffixes"));
    }

    // The blind search looks at the bytes of the branches alone, and ends at a key that shares as much as any does.
    let mut candidate = 0;
    // Entries that fork deeper than this lie in a branch that was not taken.
    let mut max_fork = u8::MAX;
    for (slot, (&fork, branch)) in forks.iter().zip(branches).enumerate().skip(1) {
        if fork > max_fork {
            continue;
        }
        if wanted.get(usize::from(fork)) == Some(branch) {
            candidate = slot;
            max_fork = u8::MAX;
        } else {
            max_fork = fork;
        }
    }

    // That key tells how much is shared, and so in which subtree of the trie the search should have stopped.
    let key = texts.key_at(pages, position(node, candidate)?)?;
    let shared = shared_len(&key, wanted);
    let is_outside = |slot: &usize| usize::from(forks[*slot]) < shared;
    let start = (1..=candidate).rfind(is_outside).unwrap_or(0);
    let end = (candidate + 1..forks.len()).find(is_outside).unwrap_or(forks.len());

    let Some(&next_byte) = wanted.get(shared) else { return Ok(start..end) };
    let is_above = |slot: &usize| usize::from(forks[*slot]) == shared && branches[*slot] > next_byte;
    let slot = if next_byte < key[shared] { start } else { (candidate + 1..end).find(is_above).unwrap_or(end) };
    Ok(slot..slot)
}
