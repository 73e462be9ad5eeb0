//! The B+-tree's integrity check: keys rise, lie between their separators, and are counted right.

use bvdb_storage::Extent;
use bvdb_types::Result;

use super::BTree;
use crate::inspect::Inspector;
use crate::node::{Level, Node};
use crate::rows::Rows;
use crate::sort::RowOrder;

/// A separator in a decoded node; `None` at the edge of the tree.
type Separator<'a> = Option<(&'a Rows, usize)>;

/// A further check of each leaf, in a thorough inspection.
type LeafCheck<'c> = &'c mut dyn FnMut(&mut Inspector<'_>, &Node<'_>) -> Result<()>;

impl BTree {
    pub fn check(&self, inspector: &mut Inspector<'_>, root: Extent, check_leaf: LeafCheck<'_>) -> Result<()> {
        self.check_subtree(inspector, root, None, None, None, check_leaf).map(drop)
    }

    /// Returns the number of rows below the node, whose keys must lie from `low` up to but not including `high`.
    fn check_subtree(
        &self,
        inspector: &mut Inspector<'_>,
        extent: Extent,
        level: Option<Level>,
        low: Separator<'_>,
        high: Separator<'_>,
        check_leaf: LeafCheck<'_>,
    ) -> Result<u64> {
        let node = inspector.open(extent, level)?;
        // The last node of a level may be nearly empty, since rising keys have only begun to fill it.
        inspector.note_fill(&node, node.fill_by_weight(), high.is_none());
        if node.is_leaf() && !inspector.is_thorough {
            return Ok(node.len() as u64);
        }

        let rows = node.decode()?;
        // An inner node's first separator means nothing.
        let keys = usize::from(!node.is_leaf())..rows.len();
        let compare = |row: usize, (other, other_row): (&Rows, usize)| self.order.compare(&rows, row, other, other_row);
        let is_ordered = keys.clone().skip(1).all(|row| compare(row - 1, (&rows, row)).is_lt());
        let is_fenced = keys.is_empty()
            || (low.is_none_or(|low| compare(keys.start, low).is_ge())
                && high.is_none_or(|high| compare(keys.end - 1, high).is_lt()));
        inspector.require(is_ordered && is_fenced, &node, "has keys out of order");
        if node.is_leaf() {
            check_leaf(inspector, &node)?;
            return Ok(node.len() as u64);
        }

        inspector.require(!node.is_empty(), &node, "has no children");
        let mut total = 0;
        for slot in 0..rows.len() {
            let low = if slot == 0 { low } else { Some((&rows, slot)) };
            let high = if slot + 1 == rows.len() { high } else { Some((&rows, slot + 1)) };
            let outcome = self.check_subtree(
                inspector,
                self.child(&node, slot)?,
                Some(node.level().below()),
                low,
                high,
                check_leaf,
            );

            // A damaged child has been reported once. Taking its count on trust spares a second report here.
            let recorded = rows[self.count_lane()].words[slot];
            let counted = inspector.tolerate(outcome)?.unwrap_or(recorded);
            inspector.require(counted == recorded, &node, "records the wrong number of rows for a child");
            total = counted.wrapping_add(total);
        }
        Ok(total)
    }
}
