//! Bulk loading: sorted keys form a binary trie, which is cut into leaves from the bottom up.
//!
//! Each subtree of the trie passes one *group* of rows up to its parent: those that are in no leaf yet. Two groups join
//! while they fit a leaf; otherwise the heavier becomes one. The lighter goes on, to take in any groups too small to
//! stand alone. Leaves then enter the upper levels as entries, by the same rules as a split's.

use std::ops::Range;

use bvdb_storage::WriteTransaction;
use bvdb_types::Result;

use super::BvTree;
use super::entry::Entry;
use super::workspace::{Link, Workspace};
use crate::method::Load;
use crate::node::{Level, NO_FULL_WEIGHT, Packing, Root, overflow};
use crate::rows::Rows;
use crate::sort::SortedRows;
use crate::space::{Bits, Space, Summary};

/// The upper levels are written out after this many leaves, which bounds their memory.
const LEAVES_PER_FLUSH: usize = 16_384;

/// Adjacent rows of the builder's buffer.
#[derive(Clone, Copy)]
struct Group {
    rows: usize,
    weight: usize,
    /// The number of bits that its keys share with those of the group before.
    fork: usize,
    /// Set once part of its subtree has become a leaf.
    has_holes: bool,
    /// Set while the group is exactly the rows of a smaller subtree: the length of that subtree's prefix.
    prefix_len: Option<usize>,
}

/// What has been computed of the last row's key. Each longer form is worked out only when the shorter ones tie.
#[derive(Default)]
struct LastKey {
    head: Option<u64>,
    long_head: Option<u128>,
    whole: Option<Bits>,
}

impl LastKey {
    /// Moves on to a row whose head differs from the last. Returns how many bits their keys share.
    #[inline(always)]
    fn advance(&mut self, head: u64) -> usize {
        let shared = self.head.map_or(0, |last| (last ^ head).leading_zeros() as usize);
        *self = Self { head: Some(head), long_head: None, whole: None };
        shared
    }

    /// Moves on from the row `last` to the row `next`, which has the same head. Returns how many bits their keys share,
    /// unless it is all.
    fn advance_tied(&mut self, space: &Space, last: (&Rows, usize), next: (&Rows, usize)) -> Option<usize> {
        let last_long_head = self.long_head.unwrap_or_else(|| space.long_head(last.0, last.1));
        let last_key = self.whole.take();
        let long_head = space.long_head(next.0, next.1);
        self.long_head = Some(long_head);
        if long_head != last_long_head {
            return Some((long_head ^ last_long_head).leading_zeros() as usize);
        }

        let last_key = last_key.unwrap_or_else(|| space.key(last.0, last.1));
        let key = self.whole.insert(space.key(next.0, next.1));
        (last_key != *key).then(|| last_key.shared_len(key))
    }
}

struct Builder<'a> {
    workspace: Workspace<'a>,
    buffer: Rows,
    /// The right edge of the trie, deepest last. Its rows are `buffer[..grouped]`.
    groups: Vec<Group>,
    grouped: usize,
    /// So many rows of so much weight fit a leaf however they pack.
    safe_rows: usize,
    safe_weight: usize,
    leaves: usize,
}

impl BvTree {
    pub(super) fn bulk_load(
        &self,
        pages: &mut WriteTransaction,
        mut sorted: SortedRows<'_>,
        load: &mut Load<'_>,
    ) -> Result<Root> {
        let mut builder = Builder::new(self, pages)?;
        let mut chunk = Rows::default();
        let mut weights = Vec::new();
        let mut total_rows = 0;
        let mut last_key = LastKey::default();
        let mut end_of_last_chunk = Rows::default();

        while let Some(heads) = sorted.next(&mut chunk)? {
            overflow::store(builder.workspace.pages, &mut chunk)?;
            builder.buffer.append(&chunk);
            chunk.weigh_each(&mut weights);

            // How many bits each key shares with the one before is all that is needed to know the trie.
            for (row, &head) in heads.iter().enumerate() {
                let fork = if last_key.head == Some(head) {
                    let last = if row == 0 { (&end_of_last_chunk, 0) } else { (&chunk, row - 1) };
                    last_key
                        .advance_tied(&self.space, last, (&chunk, row))
                        .ok_or_else(|| (load.duplicate)(&chunk, row))?
                } else {
                    last_key.advance(head)
                };
                builder.push_row(fork, weights[row])?;
            }

            total_rows += heads.len() as u64;
            end_of_last_chunk = chunk.pick(chunk.len() - 1..chunk.len());
            (load.pause)(builder.workspace.pages)?;
        }
        builder.finish(total_rows)
    }
}

impl<'a> Builder<'a> {
    fn new(tree: &'a BvTree, pages: &'a mut WriteTransaction) -> Result<Self> {
        // The tree starts as an empty outermost leaf, which in the end gets the rows that no other leaf took.
        let format = &tree.format.leaf;
        let buffer = format.empty_rows();
        let outermost = Packing::new(format, &buffer, 0..0).write(pages, Level::LEAF, NO_FULL_WEIGHT)?;

        Ok(Self {
            workspace: Workspace::open(tree, pages, outermost)?,
            buffer,
            groups: Vec::new(),
            grouped: 0,
            safe_rows: format.max_rows,
            safe_weight: format.plain_capacity(),
            leaves: 0,
        })
    }

    /// Takes in the next row of the buffer, whose key shares `fork` bits with the last.
    #[inline(always)]
    fn push_row(&mut self, fork: usize, weight: usize) -> Result<()> {
        // No later key can enter a subtree that forks deeper than this row does.
        while let [.., _, last] = self.groups[..]
            && last.fork > fork
        {
            self.combine()?;
        }
        self.groups.push(Group { rows: 1, weight, fork, has_holes: false, prefix_len: None });
        self.grouped += 1;
        Ok(())
    }

    /// Replaces the two deepest groups, which are the branches of one fork, with one.
    #[inline(always)]
    fn combine(&mut self) -> Result<()> {
        debug_assert!(self.groups.len() >= 2);
        let Some(right) = self.groups.pop() else { return Ok(()) };
        let Some(left) = self.groups.last_mut() else { return Ok(()) };

        // Nearly every fork joins a few rows. `&` makes that one branch instead of four.
        let rows = left.rows + right.rows;
        let weight = left.weight + right.weight;
        if (rows <= self.safe_rows) & (weight <= self.safe_weight) & !left.has_holes & !right.has_holes {
            left.rows = rows;
            left.weight = weight;
            return Ok(());
        }

        let left = *left;
        let combined = self.join_or_cut(left, right)?;
        self.groups.pop();
        self.groups.push(Group { fork: left.fork, ..combined });
        Ok(())
    }

    /// Returns the group that goes up from a fork: both branches, or the lighter once the heavier has become a leaf.
    #[inline(never)]
    fn join_or_cut(&mut self, left: Group, right: Group) -> Result<Group> {
        let format = &self.workspace.tree.format.leaf;
        let right_rows = self.grouped - right.rows..self.grouped;
        let left_rows = right_rows.start - left.rows..right_rows.start;
        let all = left_rows.start..right_rows.end;
        let weight = left.weight + right.weight;

        let fits = (weight <= self.safe_weight && all.len() <= self.safe_rows)
            || Packing::new(format, &self.buffer, all.clone()).fits();
        let is_underfull =
            |rows: &Range<usize>| Packing::new(format, &self.buffer, rows.clone()).fill().is_under_a_third();
        // Groups from around holes may lie far apart, and a leaf that joined them would have a large box.
        let has_holes = left.has_holes || right.has_holes;
        let joined = Group { rows: all.len(), weight, has_holes, prefix_len: None, ..left };
        if fits && (!has_holes || is_underfull(&left_rows) || is_underfull(&right_rows)) {
            return Ok(joined);
        }

        let mut choices = [(left, left_rows, right), (right, right_rows, left)];
        if left.weight < right.weight {
            choices.reverse();
        }
        // Two groups that overflow a page together may each pack into less than a third. Their leaf takes more pages.
        let Some((cut, cut_rows, kept)) = choices.into_iter().find(|(_, rows, _)| !is_underfull(rows)) else {
            return Ok(joined);
        };

        let branch_len = right.fork + 1;
        self.cut_leaf(cut_rows, cut.prefix_len.unwrap_or(branch_len))?;
        Ok(Group { has_holes: true, prefix_len: kept.prefix_len.or(Some(branch_len)), ..kept })
    }

    /// Writes some rows of the buffer as a leaf, whose region is the first `prefix_len` bits of their keys.
    fn cut_leaf(&mut self, rows: Range<usize>, prefix_len: usize) -> Result<()> {
        let BvTree { space, format, .. } = self.workspace.tree;
        let key = match prefix_len {
            ..=64 => Bits::from_head(space.head(&space.point(&self.buffer, rows.start))),
            _ => space.key(&self.buffer, rows.start),
        };
        let prefix = key.prefix(prefix_len);

        let packing = Packing::new(&format.leaf, &self.buffer, rows.clone());
        let extent = packing.write(self.workspace.pages, Level::LEAF, NO_FULL_WEIGHT)?;
        let summary = Summary::of_rows(space, &self.buffer, rows.clone());
        self.grouped -= rows.len();
        self.buffer.remove(rows);

        // Until now the outermost leaf was the root.
        if self.leaves == 0 {
            self.workspace.grow_root();
        }
        let home = self.workspace.home(Level::LEAF, &prefix)?;
        self.workspace.put(home, Entry { level: Level::LEAF, prefix, child: Link::Stored(extent), summary });
        self.leaves += 1;

        self.workspace.settle()?;
        if self.leaves.is_multiple_of(LEAVES_PER_FLUSH) {
            self.workspace.flush()?;
        }
        Ok(())
    }

    fn finish(mut self, rows: u64) -> Result<Root> {
        while self.groups.len() > 1 {
            self.combine()?;
        }
        debug_assert_eq!(self.grouped, self.buffer.len());

        let outermost = self.workspace.owner(Level::LEAF, &Bits::default())?;
        if rows == 0 {
            self.workspace.discard(outermost)?;
            return Ok(Root::default());
        }

        self.workspace.nodes[outermost].rows = self.buffer;
        self.workspace.mark_changed(outermost);
        Ok(Root { extent: Some(self.workspace.finish()?), rows })
    }
}
