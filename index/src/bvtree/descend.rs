//! Finding the leaf that owns a key: one node per level, with no backtracking.

use bvdb_storage::Extent;
use bvdb_types::Result;

use super::bits::{Bits, marked_len, marked_matches, may_have_tail};
use super::entry::{CHILD, LEVEL, PREFIX_HEAD, PREFIX_TAIL, checked_level};
use super::key::Point;
use super::{BvTree, ROW_ID};
use crate::mask::Mask;
use crate::node::{Level, MAX_HEIGHT, Node};
use crate::rows::Rows;
use crate::tree::Pages;

/// The longest match on one level so far.
#[derive(Clone, Copy, Default)]
struct Owner {
    extent: u64,
    /// The prefix's length plus one; 0 until there is a match.
    rank: u32,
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
            let owner = (level < self.root).then(|| self.owners[level.index()])?;
            level = owner.holder;
            Some((Extent::from_bits(self.owners[level.index()].extent), owner.slot.into()))
        })
    }

    pub fn leaf_is_outermost(&self) -> bool {
        self.owners[0].rank <= 1
    }
}

impl BvTree {
    /// Returns the leaf, and fills in `path`, which is new.
    #[inline]
    pub(super) fn descend<'a>(
        &'a self,
        pages: &Pages<'a>,
        root: Extent,
        rows: &Rows,
        row: usize,
        point: &Point,
        path: &mut Path,
    ) -> Result<Node<'a>> {
        let head = self.space.head(point);
        let mut whole_key = None;
        let mut node = self.shapes.read(pages, root, None)?;
        path.root = node.level();
        path.owners[path.root.index()].extent = root.to_bits();
        while node.level() != Level::LEAF {
            let (heads, levels, children) = (node.lane(PREFIX_HEAD)?, node.lane(LEVEL)?, node.lane(CHILD)?);
            let Some(heads) = heads.plain_words(node.len()) else { return Err(node.damaged("has packed prefixes")) };
            for (slot, marked) in heads.enumerate().filter(|(_, marked)| marked_matches(*marked, head)) {
                let mut len = marked_len(marked);
                if may_have_tail(marked) {
                    let prefix = Bits::from_marked(marked, &node.lane(PREFIX_TAIL)?.string(slot)?);
                    if !prefix.encloses(whole_key.get_or_insert_with(|| self.space.key(rows, row))) {
                        continue;
                    }
                    len = prefix.len();
                }
                let owner = &mut path.owners[checked_level(&node, levels.word(slot))?.index()];
                if len as u32 >= owner.rank {
                    *owner = Owner {
                        extent: children.word(slot),
                        rank: len as u32 + 1,
                        slot: slot as u16,
                        holder: node.level(),
                    };
                }
            }
            let level = node.level().below();
            let owner = path.owners[level.index()];
            if owner.rank == 0 {
                return Err(node.damaged("leads to no region for a key"));
            }

            node = self.shapes.read(pages, Extent::from_bits(owner.extent), Some(level))?;
        }
        Ok(node)
    }

    pub fn find<'a>(
        &'a self,
        pages: &Pages<'a>,
        root: Extent,
        keys: &Rows,
        row: usize,
    ) -> Result<Option<(Node<'a>, usize)>> {
        let leaf = self.descend(pages, root, keys, row, &self.space.point(keys, row), &mut Path::default())?;
        Ok(slot_of(&leaf, keys, row)?.map(|slot| (leaf, slot)))
    }
}

/// Where a leaf has the row with the id of `keys[row]`.
pub(super) fn slot_of(leaf: &Node<'_>, keys: &Rows, row: usize) -> Result<Option<usize>> {
    let row_id = keys.lanes[ROW_ID].words[row];
    let mut matching = Mask::all(leaf.len());
    leaf.lane(ROW_ID)?.retain_words(row_id, row_id, &mut matching);
    Ok(matching.iter().next())
}
