//! Search by bounding boxes, for any method whose entries have them. A filter becomes ranges of codes on each
//! dimension, which are tested against up to 64 boxes at a time.

use std::ops::Range;

use bvdb_types::Result;

use super::{Condition, Filter, Searchable};
use crate::node::{Child, Node, NodeEditor, Ones, blocks, first_bits, number};
use crate::rows::LaneId;
use crate::simd::{bits_of, vectorized};
use crate::space::{Point, Space};

/// A tree whose inner nodes give each child a box: in every dimension of its [`Space`], the least and the greatest code
/// below that child, reversed if there is none.
pub(crate) trait BoxTree: Searchable<Query = BoxQuery> {
    /// Three bytes wide: a bit for each dimension in which some row below is NULL.
    const NULLS: LaneId;

    /// Eight bytes wide.
    fn low_lane(dimension: usize) -> LaneId;

    /// Eight bytes wide.
    fn high_lane(dimension: usize) -> LaneId;

    /// Checks an inner node once, and returns a function from a slot, and whether all its rows match, to its child.
    fn child_reader<'a>(node: &'a Node<'a>) -> Result<impl Fn(usize, bool) -> Result<Child>>;

    /// How many of an inner node's slots, from the first, have a child.
    #[inline]
    fn entries(node: &Node<'_>) -> Result<usize> {
        Ok(node.len())
    }

    /// Makes the box in `slot` take in a point, and says whether it changed.
    #[inline(always)]
    fn widen_box(space: &Space, editor: &mut NodeEditor<'_>, slot: usize, point: &Point) -> Result<bool> {
        let mut has_grown = false;
        if point.nulls != 0 {
            has_grown = editor.update::<3>(Self::NULLS, slot, |nulls| nulls | u64::from(point.nulls))?;
        }
        for dimension in (0..space.dimensions.len()).filter(|dimension| !point.is_null(*dimension)) {
            let code = point.box_code(dimension);
            has_grown |= editor.update::<8>(Self::low_lane(dimension), slot, |low| low.min(code))?;
            has_grown |= editor.update::<8>(Self::high_lane(dimension), slot, |high| high.max(code))?;
        }
        Ok(has_grown)
    }
}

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
    is_complete: bool,
}

/// A filter as boxes see it.
#[derive(Debug, Default)]
pub(crate) struct BoxQuery {
    alternatives: Vec<Alternative>,
    constraints: Vec<Constraint>,
    ranges: Vec<[u64; 2]>,
    is_point: bool,
    point: Point,
}

impl BoxQuery {
    #[inline]
    pub fn prepare(&mut self, space: &Space, filter: &Filter) {
        self.alternatives.clear();
        self.constraints.clear();
        self.ranges.clear();

        for conditions in filter.alternatives() {
            let first = self.constraints.len();
            for condition in conditions {
                self.constrain(space, filter, condition);
            }
            let constraints = first..self.constraints.len();
            self.alternatives.push(Alternative { is_complete: constraints.len() == conditions.len(), constraints });
        }

        self.is_point = self.find_point(space, filter);
    }

    /// Adds the constraint for a condition, if that is on a dimension. Any other is left to the test of the rows.
    #[inline(always)]
    fn constrain(&mut self, space: &Space, filter: &Filter, condition: &Condition) {
        let Some(dimension) = space.dimension_of(condition.lane, condition.length_from) else { return };

        let start = self.ranges.len();
        if condition.on_strings {
            space.code_string_ranges(
                dimension,
                condition.ranges.clone().map(|range| filter.strings(range)),
                &mut self.ranges,
            );
        } else {
            self.ranges.extend_from_slice(filter.words(condition));
        }

        self.constraints.push(Constraint {
            dimension,
            ranges: start..self.ranges.len(),
            or_null: condition.or_null,
            ends_are_exact: !condition.on_strings,
        });
    }

    /// The point that every match is, if the filter gives each dimension one value, and all rows there have one key up to
    /// their ids.
    #[inline]
    pub fn only_point(&self) -> Option<&Point> {
        self.is_point.then_some(&self.point)
    }

    /// Says whether there is such a point, and if so leaves it in `self.point`.
    #[inline]
    fn find_point(&mut self, space: &Space, filter: &Filter) -> bool {
        if self.alternatives.len() != 1 {
            return false;
        }

        let conditions = filter.alternatives().next().unwrap_or_default();
        space.place_values(|dimension| filter.only_value_of(conditions, dimension.lane), &mut self.point)
    }

    /// Appends the children that may hold a match.
    #[inline]
    pub fn children<T: BoxTree>(&self, node: &Node<'_>, all_match: bool, out: &mut Vec<Child>) -> Result<()> {
        let child = T::child_reader(node)?;
        for slots in blocks(T::entries(node)?) {
            let Overlap { meeting, inside } = self.test_block::<T>(node, slots.clone(), all_match)?;
            for bit in Ones(meeting) {
                out.push(child(slots.start + bit, inside >> bit & 1 == 1)?);
            }
        }
        Ok(())
    }

    /// Tests one of a node's [`blocks`].
    #[inline]
    pub(super) fn test_block<T: BoxTree>(
        &self,
        node: &Node<'_>,
        slots: Range<usize>,
        all_match: bool,
    ) -> Result<Overlap> {
        let all = first_bits(slots.len());
        if all_match {
            return Ok(Overlap { meeting: all, inside: all });
        }
        self.test_boxes::<T>(node, slots, all)
    }

    /// As [`Self::test_block`], for the boxes `among` it.
    #[inline]
    pub fn test_boxes<T: BoxTree>(&self, node: &Node<'_>, slots: Range<usize>, among: u64) -> Result<Overlap> {
        let mut overlap = Overlap { meeting: 0, inside: 0 };
        for alternative in &self.alternatives {
            // Each constraint can only clear bits, and looks only at the boxes that are still in the running.
            let mut meeting = among;
            let mut inside = if alternative.is_complete { among } else { 0 };
            for constraint in &self.constraints[alternative.constraints.clone()] {
                let lows = &node.fixed(T::low_lane(constraint.dimension))?[slots.clone()];
                let highs = &node.fixed(T::high_lane(constraint.dimension))?[slots.clone()];
                let ranges = &self.ranges[constraint.ranges.clone()];
                let with_nulls = |among: u64| -> Result<u64> {
                    let nulls = &node.fixed::<3>(T::NULLS)?[slots.clone()];
                    Ok(filter_bits(among, |bit| number(&nulls[bit]) >> constraint.dimension & 1 == 1))
                };

                // A box says nothing of NULLs. They are matches, or else they spoil the claim that all rows match.
                let matching_nulls = if constraint.or_null { with_nulls(meeting)? } else { 0 };
                meeting &= meet(lows, highs, ranges, meeting) | matching_nulls;
                inside = filter_bits(inside & meeting, |bit| {
                    constraint.contains(ranges, number(&lows[bit]), number(&highs[bit]))
                });
                if inside != 0 && !constraint.or_null {
                    inside &= !with_nulls(inside)?;
                }
            }

            overlap.meeting |= meeting;
            overlap.inside |= inside;
        }
        debug_assert_eq!(overlap.inside & !overlap.meeting, 0);
        Ok(overlap)
    }
}

/// How the boxes of a block lie to a query, as a bit for each.
pub(crate) struct Overlap {
    /// May hold a match.
    pub meeting: u64,
    /// Holds nothing else.
    pub inside: u64,
}

/// The bits of `among` that pass a test.
#[inline(always)]
fn filter_bits(among: u64, passes: impl Fn(usize) -> bool) -> u64 {
    Ones(among).fold(0, |passed, bit| passed | u64::from(passes(bit)) << bit)
}

/// The boxes that meet one of the ranges. Only those `among` need be right.
#[inline]
fn meet(lows: &[[u8; 8]], highs: &[[u8; 8]], ranges: &[[u64; 2]], among: u64) -> u64 {
    // Up to this many boxes are tested faster one by one than the whole block is with vectors.
    const FEW: u32 = 4;
    match ranges {
        &[[first, last]] if among.count_ones() > FEW => vectorized(
            #[inline(always)]
            move || bits_of(lows.iter().zip(highs).map(|(low, high)| (number(low) <= last) & (first <= number(high)))),
        ),
        _ => filter_bits(among, |bit| {
            let first_reached = ranges.get(ranges.partition_point(|range| range[1] < number(&lows[bit])));
            first_reached.is_some_and(|range| range[0] <= number(&highs[bit]))
        }),
    }
}

impl Constraint {
    /// Whether one of the ranges contains all the values in a box.
    #[inline(always)]
    fn contains(&self, ranges: &[[u64; 2]], low: u64, high: u64) -> bool {
        // A reversed box has no values: all its rows are NULL.
        if low > high {
            return true;
        }

        let Some(&[first, last]) = ranges.get(ranges.partition_point(|range| range[1] < high)) else { return false };
        if self.ends_are_exact { first <= low && high <= last } else { first < low && high < last }
    }
}
