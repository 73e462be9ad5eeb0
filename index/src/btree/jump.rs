//! Choosing children by key alone, for the methods that map their rows to numbers.

use bvdb_types::Result;

use super::BTree;
use super::descend::partition_point;
use crate::node::{Child, LaneView, Node};

/// The least and the greatest number that a node may hold. A number is a key's first word, and then its second, if the
/// key has more than two. Rows with equal numbers may lie on both sides of a separator.
pub(crate) type Fence = [u128; 2];

/// The separators of an inner node, as numbers.
pub(crate) struct Separators<'a> {
    tree: &'a BTree,
    node: &'a Node<'a>,
    high: LaneView<'a>,
    low: Option<LaneView<'a>>,
    counts: LaneView<'a>,
    fence: Fence,
}

impl<'a> Separators<'a> {
    pub const ROOT: Fence = [0, u128::MAX];

    #[inline]
    pub fn new(tree: &'a BTree, node: &'a Node<'a>, fence: Fence) -> Result<Self> {
        let key = tree.order.lanes();
        let high = node.lane(key[0].lane)?;
        let low = (key.len() > 2).then(|| node.lane(key[1].lane)).transpose()?;
        Ok(Self { tree, node, high, low, counts: node.lane(tree.count_lane())?, fence })
    }

    pub fn len(&self) -> usize {
        self.node.len()
    }

    /// Where the child in `slot` begins, and the one before it ends.
    #[inline]
    fn start_of(&self, slot: usize) -> u128 {
        match slot {
            0 => self.fence[0],
            _ if slot == self.len() => self.fence[1],
            _ => u128::from(self.high.word(slot)) << 64 | u128::from(self.low.map_or(0, |low| low.word(slot))),
        }
    }

    #[inline]
    pub fn fence_of(&self, slot: usize) -> Fence {
        [self.start_of(slot), self.start_of(slot + 1)]
    }

    /// The child, whose [context](Child::context) is the place of its fence in `fences`, unless it is a leaf.
    #[inline]
    pub fn fenced_child(&self, slot: usize, fences: &mut Vec<Fence>) -> Result<Child> {
        let extent = self.tree.child(self.node, slot)?;
        let mut child = Child::new(extent, Some(self.node.level().below()), self.counts.word(slot), false);
        if !child.is_known_leaf() {
            child.context = fences.len() as u32;
            fences.push(self.fence_of(slot));
        }
        Ok(child)
    }

    /// Shows `visit` the slots whose children may hold a wanted number. `next_wanted` gives the least such number from
    /// its argument on, and is asked again only where a visited child ends.
    #[inline]
    pub fn jump(
        &self,
        next_wanted: impl Fn(u128) -> Option<u128>,
        mut visit: impl FnMut(usize) -> Result<()>,
    ) -> Result<()> {
        let mut slot = 0;
        while slot < self.len()
            && let Some(wanted) = next_wanted(self.start_of(slot))
        {
            if self.start_of(slot + 1) < wanted {
                slot = partition_point(slot + 1..self.len(), |slot| Ok(self.start_of(slot + 1) < wanted))?;
            }
            if slot < self.len() {
                visit(slot)?;
            }
            slot += 1;
        }
        Ok(())
    }
}
