//! The B+-tree's integrity check: keys rise, lie between their separators, and are counted right.

use bvdb_storage::Extent;
use bvdb_types::Result;

use super::BTree;
use crate::inspect::Inspector;
use crate::node::Level;
use crate::rows::Rows;
use crate::sort::RowOrder;

/// A separator in a decoded node; `None` at the edge of the tree.
type Fence<'a> = Option<(&'a Rows, usize)>;

impl BTree {
    pub fn inspect(&self, inspector: &mut Inspector<'_>, root: Extent) -> Result<()> {
        self.inspect_below(inspector, root, None, None, None).map(drop)
    }

    /// Returns the number of rows below the node.
    fn inspect_below(
        &self,
        inspector: &mut Inspector<'_>,
        extent: Extent,
        level: Option<Level>,
        low: Fence<'_>,
        high: Fence<'_>,
    ) -> Result<u64> {
        let node = inspector.open(extent, level)?;
        let is_leaf = node.level() == Level::LEAF;
        if high.is_some() {
            inspector.note_fill(node.fill());
        }
        if is_leaf && !inspector.is_thorough {
            return Ok(node.len() as u64);
        }
        let rows = node.decode()?;
        let keys = usize::from(!is_leaf)..rows.len();
        let to_fence = |row: usize, (fence, slot): (&Rows, usize)| self.order.compare(&rows, row, fence, slot);
        let is_ordered = keys.clone().skip(1).all(|row| to_fence(row - 1, (&rows, row)).is_lt());
        let is_fenced = keys.is_empty()
            || (low.is_none_or(|low| to_fence(keys.start, low).is_ge())
                && high.is_none_or(|high| to_fence(keys.end - 1, high).is_lt()));
        inspector.require(is_ordered && is_fenced, &node, "has keys out of order");
        if is_leaf {
            return Ok(node.len() as u64);
        }
        inspector.require(!node.is_empty(), &node, "has no children");
        let mut total = 0;
        for slot in 0..rows.len() {
            let low = if slot == 0 { low } else { Some((&rows, slot)) };
            let high = if slot + 1 == rows.len() { high } else { Some((&rows, slot + 1)) };
            let recorded = rows.lanes[self.count_lane()].words[slot];
            let walk = self.inspect_below(inspector, self.child(&node, slot)?, Some(node.level().below()), low, high);
            let counted = inspector.tolerate(walk)?.unwrap_or(recorded);
            inspector.require(counted == recorded, &node, "records the wrong number of rows for a child");
            total = counted.wrapping_add(total);
        }
        Ok(total)
    }
}
