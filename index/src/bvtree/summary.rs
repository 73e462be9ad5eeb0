//! The boxes of a BV-tree's nodes.

use bvdb_types::Result;

use super::BvTree;
use super::entry::{COUNT, NULLS, high_lane, low_lane};
use crate::node::Node;
use crate::space::{Point, ROW_ID, Summary};

impl BvTree {
    /// The exact summary of a leaf, or the union of an inner node's entries.
    pub(super) fn summarize(&self, node: &Node<'_>) -> Result<Summary> {
        let space = &self.space;
        if node.is_leaf() {
            // Only the lanes of the key are decoded, and each once.
            let mut rows = self.format.leaf.empty_rows();
            let row_id = space.scales().is_migrating().then_some(ROW_ID);
            for lane in space.dimensions.iter().map(|dimension| dimension.lane).chain(row_id) {
                if rows[lane].len() == 0 {
                    node.lane(lane)?.append_all_to(&mut rows[lane], node.len())?;
                }
            }
            return Ok(Summary::of_rows(space, &rows, 0..node.len()));
        }

        let mut summary = Summary::empty(space.dimensions.len());
        let counts = node.lane(COUNT)?;
        let nulls = node.lane(NULLS)?;
        for slot in 0..node.len() {
            summary.rows = summary.rows.wrapping_add(counts.word(slot));
            summary.nulls |= nulls.word(slot) as u32;
        }

        for dimension in 0..space.dimensions.len() {
            let lows = node.lane(low_lane(dimension))?;
            let highs = node.lane(high_lane(dimension))?;
            (0..node.len()).for_each(|slot| summary.widen(dimension, [lows.word(slot), highs.word(slot)]));
        }
        Ok(summary)
    }
}

/// Whether the box of an entry could shrink when `point` leaves it.
pub(super) fn is_on_boundary(node: &Node<'_>, slot: usize, point: &Point, dimensions: usize) -> Result<bool> {
    for dimension in 0..dimensions {
        let low = node.lane(low_lane(dimension))?.word(slot);
        let high = node.lane(high_lane(dimension))?.word(slot);
        // Where all rows have one value, each is on the boundary, and none moves it by leaving.
        if low != high && [low, high].contains(&point.box_code(dimension)) {
            return Ok(true);
        }
    }
    Ok(false)
}
