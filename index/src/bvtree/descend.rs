//! Finding the leaf that owns a key: one node per level, with no backtracking.

use bvdb_storage::Extent;
use bvdb_types::Result;

use super::BvTree;
use super::entry::{CHILD, LEVEL, PREFIX_HEAD, PREFIX_TAIL, checked_level};
use crate::node::{Level, MAX_HEIGHT, Node, Ones, Pages, blocks, damaged, number};
use crate::rows::Rows;
use crate::simd::{bits_of, vectorized};
use crate::space::{Bits, Point, marked_len, marked_matches, may_have_tail};

/// The longest match on one level so far.
#[derive(Clone, Copy, Default)]
struct Owner {
    /// The bits of its node's extent, so that a new path is all zeros.
    extent: u64,
    /// The prefix's length plus one; 0 until there is a match.
    rank: u32,
    /// Where its entry is: in this slot of the owner on the level `holder`.
    slot: u16,
    holder: Level,
}

/// The owners of a key on every level. Each owner's holder is the owner on some higher level.
#[derive(Default)]
pub(super) struct Path {
    owners: [Owner; MAX_HEIGHT],
    root: Level,
}

impl Path {
    /// The nodes whose boxes and counts take in the leaf, from its holder up to the root, with the slot in each.
    #[inline]
    pub fn holders(&self) -> impl Iterator<Item = (Extent, usize)> {
        let mut level = Level::LEAF;
        std::iter::from_fn(move || {
            if level >= self.root {
                return None;
            }
            // A guard's holder is more than one level up, and the nodes between do not count its rows.
            let owner = self.owners[level.index()];
            level = owner.holder;
            Some((Extent::from_bits(self.owners[level.index()].extent), owner.slot.into()))
        })
    }

    /// The leaf's holder and its slot there, unless the leaf is a guard or the root.
    pub fn primary_holder(&self) -> Option<(Extent, usize)> {
        self.holders().next().filter(|_| self.owners[0].holder == Level::LEAF.above())
    }

    /// Whether the leaf's prefix is empty, as that of a root is too.
    pub fn leaf_is_outermost(&self) -> bool {
        self.owners[0].rank <= 1
    }
}

impl BvTree {
    /// Fills in `path`, which is new, for the keys that start with `head` and with what `key` gives; that is asked for
    /// only if a prefix is longer than a head. False if those keys do not all go the same way.
    #[inline(always)]
    fn descend(
        &self,
        pages: &Pages<'_>,
        root: Extent,
        head: u64,
        key: &dyn Fn() -> Bits,
        path: &mut Path,
    ) -> Result<bool> {
        let mut extent = root;
        let mut level = None;
        let mut known_key = None;
        while level != Some(Level::LEAF) {
            let node = self.format.read(pages, extent, level)?;
            let holder = node.level();
            if level.is_none() {
                path.root = holder;
                path.owners[holder.index()].extent = root.to_bits();
                if holder == Level::LEAF {
                    break;
                }
            }

            // Every entry that matches, guard or not, may be the best so far on its own level.
            let heads = node.fixed::<8>(PREFIX_HEAD)?;
            let levels = node.fixed::<1>(LEVEL)?;
            let children = node.fixed::<8>(CHILD)?;
            for slots in blocks(node.len()) {
                for bit in Ones(matching_heads(&heads[slots.clone()], head)) {
                    let slot = slots.start + bit;
                    let marked = number(&heads[slot]);
                    let mut len = marked_len(marked);
                    if may_have_tail(marked) {
                        let prefix = Bits::from_marked(marked, &node.lane(PREFIX_TAIL)?.string(slot)?);
                        let key = known_key.get_or_insert_with(key);
                        // A region within the keys takes some of them and leaves the rest.
                        if key.strictly_encloses(&prefix) {
                            return Ok(false);
                        }
                        if !prefix.encloses(key) {
                            continue;
                        }
                        len = prefix.len();
                    }

                    let owner = &mut path.owners[checked_level(&node, number(&levels[slot]))?.index()];
                    let rank = len as u32 + 1;
                    if rank > owner.rank {
                        *owner = Owner { extent: number(&children[slot]), rank, slot: slot as u16, holder };
                    }
                }
            }

            // The next node may be a guard that was met higher up.
            let owner = &path.owners[holder.below().index()];
            if owner.rank == 0 {
                return Err(node.damaged("leads to no region for a key"));
            }
            extent = Extent::from_bits(owner.extent);
            level = Some(holder.below());
        }
        Ok(true)
    }

    /// Reads the leaf that a path ends in.
    #[inline(always)]
    fn leaf<'a>(&'a self, pages: &Pages<'a>, path: &Path) -> Result<Node<'a>> {
        let extent = Extent::from_bits(path.owners[0].extent);
        if path.root == Level::LEAF {
            // The descent has counted the root.
            return self.format.read(&pages.uncounted(), extent, Some(Level::LEAF));
        }
        self.format.read(pages, extent, Some(Level::LEAF))
    }

    /// Returns the leaf that owns a row, and fills in `path`, which is new.
    #[inline(always)]
    pub(super) fn owner_of<'a>(
        &'a self,
        pages: &Pages<'a>,
        root: Extent,
        rows: &Rows,
        row: usize,
        point: &Point,
        path: &mut Path,
    ) -> Result<Node<'a>> {
        if !self.descend(pages, root, self.space.head(point), &|| self.space.key(rows, row), path)? {
            return Err(damaged(root, "leads to a region that is smaller than a key"));
        }
        self.leaf(pages, path)
    }

    /// The leaf that has all the rows at a point. `None` if they are so many that a boundary runs between them.
    pub(super) fn only_leaf_of<'a>(
        &'a self,
        pages: &Pages<'a>,
        root: Extent,
        point: &Point,
    ) -> Result<Option<Node<'a>>> {
        let mut path = Path::default();
        if !self.descend(pages, root, self.space.head(point), &|| self.space.key_up_to_row_id(point), &mut path)? {
            return Ok(None);
        }
        pages.prefetch(Extent::from_bits(path.owners[0].extent));
        self.leaf(pages, &path).map(Some)
    }

    pub(super) fn find_row<'a>(
        &'a self,
        pages: &Pages<'a>,
        root: Extent,
        keys: &Rows,
        row: usize,
    ) -> Result<Option<(Node<'a>, usize)>> {
        let leaf = self.owner_of(pages, root, keys, row, &self.space.point(keys, row), &mut Path::default())?;
        Ok(leaf.slot_with_id(keys, row)?.map(|slot| (leaf, slot)))
    }
}

/// A bit for each of up to 64 marked heads that `head` starts with.
#[inline(always)]
fn matching_heads(heads: &[[u8; 8]], head: u64) -> u64 {
    vectorized(
        #[inline(always)]
        move || bits_of(heads.iter().map(|marked| marked_matches(number(marked), head))),
    )
}
