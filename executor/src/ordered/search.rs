//! Narrowing ranges of sorted keys by a comparison, for a batch of values at a time.

use std::cmp::Ordering;
use std::ops::Range;

use bvdb_planner::plan::Comparison;
use bvdb_types::{Column, Result, bail};

use super::csb::Probe;
use super::{KeyTree, word_of};

/// Which end of the keys that equal a value.
#[derive(Clone, Copy, PartialEq)]
enum Edge {
    Before,
    After,
}

/// The buffers of a search.
#[derive(Default)]
pub struct RangeSearch {
    words: Vec<u64>,
    key: Vec<u8>,
    probes: Vec<Probe>,
    /// For each value, the first and the last place among the tree's words at which its edge may lie.
    earliest: Vec<u32>,
    latest: Vec<u32>,
}

impl RangeSearch {
    /// Narrows the range of each row of `values` to the positions at which `key <comparison> value`.
    ///
    /// `run_of` says in which of the tree's runs a row's range lies. `compare` orders the key at a position against the
    /// value of a row; with no tree, it does all the work.
    pub fn narrow(
        &mut self,
        ranges: &mut [Range<u32>],
        comparison: Comparison,
        values: &Column,
        tree: Option<&KeyTree>,
        run_of: impl Fn(usize) -> u32,
        mut compare: impl FnMut(u32, usize) -> Result<Ordering>,
    ) -> Result<()> {
        debug_assert_eq!(ranges.len(), values.len());
        let (start, end) = match comparison {
            Comparison::Greater => (Some(Edge::After), None),
            Comparison::GreaterOrEqual => (Some(Edge::Before), None),
            Comparison::Less => (None, Some(Edge::Before)),
            Comparison::LessOrEqual => (None, Some(Edge::After)),
            Comparison::Equal => (Some(Edge::Before), Some(Edge::After)),
            Comparison::NotEqual => bail!(Internal, "the keys that differ from a value are not one range"),
        };

        // An empty range is never compared with its value.
        for (range, _) in ranges.iter_mut().zip(&values.nulls).filter(|(_, is_null)| **is_null) {
            range.end = range.start;
        }
        if tree.is_some() {
            self.words.clear();
            self.words.extend((0..ranges.len()).map(|row| word_of(values, row, &mut self.key)));
        }

        for (edge, is_start) in [(start, true), (end, false)] {
            let Some(edge) = edge else { continue };
            if let Some(tree) = tree {
                self.locate(tree, edge, &run_of);
            }

            for (row, range) in ranges.iter_mut().enumerate() {
                let doubtful = tree.map_or(range.clone(), |tree| tree.between(self.earliest[row]..self.latest[row]));
                let within = |position: u32| position.max(range.start).min(range.end);
                let found = bisect(within(doubtful.start)..within(doubtful.end), edge, |at| compare(at, row))?;
                if is_start {
                    range.start = found;
                } else {
                    range.end = found;
                }
            }
        }
        Ok(())
    }

    /// Fills `earliest` and `latest`.
    fn locate(&mut self, tree: &KeyTree, edge: Edge, run_of: &impl Fn(usize) -> u32) {
        let Self { words, probes, earliest, latest, .. } = self;
        let mut find = |edge: Edge, positions: &mut Vec<u32>| {
            probes.clear();
            probes.extend(words.iter().enumerate().map(|(row, word)| match edge {
                Edge::Before => tree.words.at_least(run_of(row), *word),
                Edge::After => tree.words.above(run_of(row), *word),
            }));
            tree.words.find(probes, positions);
        };

        if tree.is_exact {
            find(edge, earliest);
            latest.clone_from(earliest);
        } else {
            find(Edge::Before, earliest);
            find(Edge::After, latest);
        }
    }
}

/// The first of the positions whose key lies past the edge, or else their end.
#[inline]
fn bisect(mut positions: Range<u32>, edge: Edge, mut compare: impl FnMut(u32) -> Result<Ordering>) -> Result<u32> {
    while positions.start < positions.end {
        let middle = positions.start.midpoint(positions.end);
        let ordering = compare(middle)?;
        if ordering.is_gt() || (ordering.is_eq() && edge == Edge::Before) {
            positions.end = middle;
        } else {
            positions.start = middle + 1;
        }
    }
    Ok(positions.start)
}
