//! What an entry records of the subtree below it: a row count and a bounding box.

use std::ops::Range;

use super::{Dimension, Space};
use crate::rows::Rows;
use crate::simd::extremes;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Summary {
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

    /// Takes in one dimension of another box.
    pub fn widen(&mut self, dimension: usize, bounds: [u64; 2]) {
        self.bounds[dimension] = widened(self.bounds[dimension], bounds);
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
}

/// The least and the greatest code of some rows, in a dimension that is not a length.
#[inline]
fn value_bounds(space: &Space, dimension: &Dimension, rows: &Rows, range: Range<usize>, has_nulls: bool) -> [u64; 2] {
    let lane = &rows[dimension.lane];
    let present = range.clone().filter(|row| !lane.is_null(*row));

    if lane.kind.holds_bytes() {
        // Within a generation codes rise with the strings, so only two need be coded.
        let generations = space.generations_of(rows, range.clone());
        let mut bounds = NO_BOUNDS;
        for generation in space.scales.generations() {
            let own = present
                .clone()
                .filter(|row| generations.is_empty() || generations[row - range.start] == generation.is_tagged);
            let strings = own.map(|row| lane.strings.get(row));
            for string in strings.clone().min().into_iter().chain(strings.max()) {
                bounds = widened(bounds, [generation.box_code(dimension, string); 2]);
            }
        }
        bounds
    } else if has_nulls {
        present.map(|row| [lane.words[row]; 2]).fold(NO_BOUNDS, widened)
    } else {
        extremes(&lane.words[range])
    }
}
