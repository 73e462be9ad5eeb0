//! What an entry records of the subtree below it: a row count and a bounding box.

use std::ops::Range;

use bvdb_types::Result;

use super::BvTree;
use super::entry::{COUNT, NULLS, high_lane, low_lane};
use crate::node::Node;
use crate::rows::{Cell, Rows};
use crate::simd::extremes;
use crate::space::{Dimension, Point, Space};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Summary {
    pub rows: u64,
    /// A bit for each dimension in which some row is NULL.
    pub nulls: u32,
    /// Per dimension, the least and greatest code; reversed if there are none.
    pub bounds: Vec<[u64; 2]>,
}

const NO_BOUNDS: [u64; 2] = [u64::MAX, 0];

#[inline]
fn widened([low, high]: [u64; 2], [other_low, other_high]: [u64; 2]) -> [u64; 2] {
    [low.min(other_low), high.max(other_high)]
}

impl Summary {
    pub fn empty(dimensions: usize) -> Self {
        Self { rows: 0, nulls: 0, bounds: vec![NO_BOUNDS; dimensions] }
    }

    pub fn include(&mut self, other: &Self) {
        debug_assert_eq!(self.bounds.len(), other.bounds.len());
        self.rows = self.rows.wrapping_add(other.rows);
        self.nulls |= other.nulls;
        for (bounds, other) in self.bounds.iter_mut().zip(&other.bounds) {
            *bounds = widened(*bounds, *other);
        }
    }

    pub fn covers(&self, other: &Self) -> bool {
        other.nulls & !self.nulls == 0
            && self.bounds.iter().zip(&other.bounds).all(|(own, other)| widened(*own, *other) == *own)
    }

    pub fn of_rows(space: &Space, rows: &Rows, range: Range<usize>) -> Self {
        let mut summary = Self { rows: range.len() as u64, ..Self::empty(space.dimensions.len()) };
        for (index, dimension) in space.dimensions.iter().enumerate() {
            let Some(start) = dimension.length_from else {
                let has_nulls = rows[dimension.lane].has_nulls_in(range.clone());
                summary.nulls |= u32::from(has_nulls) << index;
                summary.bounds[index] = value_bounds(space, dimension, rows, range.clone(), has_nulls);
                continue;
            };

            for row in range.clone() {
                match dimension.length(rows, start, row) {
                    Some(length) => summary.bounds[index] = widened(summary.bounds[index], [length; 2]),
                    None => summary.nulls |= 1 << index,
                }
            }
        }
        summary
    }

    /// The exact summary of a leaf, or the union of an inner node's entries.
    pub fn of_node(tree: &BvTree, node: &Node<'_>) -> Result<Self> {
        let space = &tree.space;
        if node.is_leaf() {
            // Only the lanes of the dimensions are decoded, and each once.
            let mut rows = tree.format.leaf.empty_rows();
            for dimension in &space.dimensions {
                if rows[dimension.lane].len() == 0 {
                    node.lane(dimension.lane)?.append_all_to(&mut rows[dimension.lane], node.len())?;
                }
            }
            return Ok(Self::of_rows(space, &rows, 0..node.len()));
        }

        let mut summary = Self::empty(space.dimensions.len());
        let counts = node.lane(COUNT)?;
        let nulls = node.lane(NULLS)?;
        for slot in 0..node.len() {
            summary.rows = summary.rows.wrapping_add(counts.word(slot));
            summary.nulls |= nulls.word(slot) as u32;
        }

        for (dimension, bounds) in summary.bounds.iter_mut().enumerate() {
            let lows = node.lane(low_lane(dimension))?;
            let highs = node.lane(high_lane(dimension))?;
            *bounds = (0..node.len()).map(|slot| [lows.word(slot), highs.word(slot)]).fold(NO_BOUNDS, widened);
        }
        Ok(summary)
    }
}

/// The least and the greatest code of some rows, in a dimension that is not a length.
#[inline]
fn value_bounds(space: &Space, dimension: &Dimension, rows: &Rows, range: Range<usize>, has_nulls: bool) -> [u64; 2] {
    let lane = &rows[dimension.lane];
    let present = range.clone().filter(|row| !lane.is_null(*row));

    if lane.kind.holds_bytes() {
        // Codes rise with the strings, so only two need be coded.
        let strings = present.map(|row| lane.strings.get(row));
        let code = |string: Option<&[u8]>| space.code(dimension, Cell::bytes(string?));
        match (code(strings.clone().min()), code(strings.max())) {
            (Some(low), Some(high)) => [low, high],
            _ => NO_BOUNDS,
        }
    } else if has_nulls {
        present.map(|row| [lane.words[row]; 2]).fold(NO_BOUNDS, widened)
    } else {
        extremes(&lane.words[range])
    }
}

/// Whether the box of an entry could shrink when `point` leaves it.
pub(super) fn is_on_boundary(node: &Node<'_>, slot: usize, point: &Point, dimensions: usize) -> Result<bool> {
    for dimension in 0..dimensions {
        let low = node.lane(low_lane(dimension))?.word(slot);
        let high = node.lane(high_lane(dimension))?.word(slot);
        // Where all rows have one value, each is on the boundary, and none moves it by leaving.
        if low != high && [low, high].contains(&point.codes[dimension]) {
            return Ok(true);
        }
    }
    Ok(false)
}
