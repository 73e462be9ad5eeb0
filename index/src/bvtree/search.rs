//! Which children of a BV-tree node a filter can match. Prefixes play no part: each node has one holder, so a search
//! follows boxes, and a guard is one more child.

use std::ops::Range;

use bvdb_storage::Extent;
use bvdb_types::Result;

use super::entry::{CHILD, COUNT, LEVEL, NULLS, checked_level, high_lane, low_lane};
use crate::filter::Filter;
use crate::mask::Mask;
use crate::node::Node;
use crate::rows::Cell;
use crate::tree::{Child, Method, Tree};

/// A condition on one dimension, over codes.
#[derive(Debug)]
struct Constraint {
    dimension: usize,
    /// Positions in [`BoxQuery::ranges`]; both ends rise from each range to the next.
    ranges: Range<usize>,
    or_null: bool,
    /// Different strings can share a code, so a code at the very end of a range proves nothing.
    ends_are_exact: bool,
}

#[derive(Debug)]
struct Alternative {
    constraints: Range<usize>,
    /// No condition is on a lane that boxes leave out, so a box can prove that all its rows match.
    is_whole: bool,
}

/// A filter as boxes see it.
#[derive(Debug, Default)]
pub(crate) struct BoxQuery {
    alternatives: Vec<Alternative>,
    constraints: Vec<Constraint>,
    ranges: Vec<[u64; 2]>,
}

impl BoxQuery {
    #[inline]
    pub fn prepare(&mut self, tree: &Tree, filter: &Filter) {
        let Method::BvTree(tree) = &tree.0 else { return };
        self.alternatives.clear();
        self.constraints.clear();
        self.ranges.clear();
        for conditions in filter.alternatives() {
            let first = self.constraints.len();
            for condition in conditions {
                let Some(index) = tree
                    .space
                    .dimensions
                    .iter()
                    .position(|dimension| (dimension.lane, dimension.since) == (condition.lane, condition.since))
                else {
                    continue;
                };
                let start = self.ranges.len();
                if condition.on_strings {
                    let code = |string| tree.space.code(&tree.space.dimensions[index], Cell::bytes(string));
                    let strings = condition.ranges.clone().map(|range| filter.strings(range));
                    self.ranges.extend(
                        strings.map(|(low, high)| [code(low).unwrap_or(0), high.and_then(code).unwrap_or(u64::MAX)]),
                    );
                } else {
                    self.ranges.extend_from_slice(filter.words(condition));
                }
                let (ranges, or_null) = (start..self.ranges.len(), condition.or_null);
                self.constraints.push(Constraint {
                    dimension: index,
                    ranges,
                    or_null,
                    ends_are_exact: !condition.on_strings,
                });
            }
            let constraints = first..self.constraints.len();
            self.alternatives.push(Alternative { is_whole: constraints.len() == conditions.len(), constraints });
        }
    }

    #[inline]
    pub fn choose_children(&self, node: &Node<'_>, chosen: &mut Mask, all_match: &mut Mask) -> Result<()> {
        for alternative in &self.alternatives {
            let constraints = &self.constraints[alternative.constraints.clone()];
            let mut mask = Mask::all(node.len());
            for constraint in constraints {
                self.retain_overlapping(node, constraint, &mut mask)?;
            }
            chosen.union(&mask);
            if alternative.is_whole {
                for constraint in constraints {
                    if !mask.is_empty() {
                        self.retain_inside(node, constraint, &mut mask)?;
                    }
                }
                all_match.union(&mask);
            }
        }
        Ok(())
    }

    #[inline]
    fn retain_overlapping(&self, node: &Node<'_>, constraint: &Constraint, mask: &mut Mask) -> Result<()> {
        let (lows, highs) = (node.lane(low_lane(constraint.dimension))?, node.lane(high_lane(constraint.dimension))?);
        let ranges = &self.ranges[constraint.ranges.clone()];
        if let ([[low, high]], false) = (ranges, constraint.or_null) {
            lows.retain_words(0, *high, mask);
            highs.retain_words(*low, u64::MAX, mask);
            return Ok(());
        }
        let nulls = node.lane(NULLS)?;
        mask.retain(|slot| {
            let first_reached = ranges.get(ranges.partition_point(|range| range[1] < lows.word(slot)));
            first_reached.is_some_and(|range| range[0] <= highs.word(slot))
                || (constraint.or_null && nulls.word(slot) >> constraint.dimension & 1 == 1)
        });
        Ok(())
    }

    #[inline]
    fn retain_inside(&self, node: &Node<'_>, constraint: &Constraint, mask: &mut Mask) -> Result<()> {
        let (lows, highs) = (node.lane(low_lane(constraint.dimension))?, node.lane(high_lane(constraint.dimension))?);
        let (ranges, nulls) = (&self.ranges[constraint.ranges.clone()], node.lane(NULLS)?);
        mask.retain(|slot| {
            let (low, high) = (lows.word(slot), highs.word(slot));
            let holds = |&[first, last]: &[u64; 2]| {
                if constraint.ends_are_exact { first <= low && high <= last } else { first < low && high < last }
            };
            (low > high || ranges.get(ranges.partition_point(|range| range[1] < high)).is_some_and(holds))
                && (constraint.or_null || nulls.word(slot) >> constraint.dimension & 1 == 0)
        });
        Ok(())
    }
}

/// Appends the children in `chosen`.
#[inline]
pub(crate) fn children(node: &Node<'_>, chosen: &Mask, all_match: &Mask, out: &mut Vec<Child>) -> Result<()> {
    let (extents, counts, levels) = (node.lane(CHILD)?, node.lane(COUNT)?, node.lane(LEVEL)?);
    for slot in chosen.iter() {
        let (extent, level) = (Extent::from_bits(extents.word(slot)), Some(checked_level(node, levels.word(slot))?));
        out.push(Child { extent, level, rows: counts.word(slot), all_match: all_match.contains(slot) });
    }
    Ok(())
}
