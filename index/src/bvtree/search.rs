//! Which children of a BV-tree node a filter can match. Prefixes play no part: each node has one holder, so a search
//! follows boxes, and a guard is one more child.

use std::ops::Range;

use bvdb_types::Result;

use super::entry::{Entries, NULLS, high_lane, low_lane};
use super::key::{Point, Space};
use crate::filter::Filter;
use crate::mask::{Ones, first_bits};
use crate::node::{Node, number};
use crate::rows::Cell;
use crate::simd::{bits_of, widely};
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
    is_point: bool,
    point: Point,
}

impl BoxQuery {
    #[inline]
    pub fn prepare(&mut self, tree: &Tree, filter: &Filter) {
        self.is_point = false;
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
        self.is_point = self.find_point(&tree.space, filter).is_some();
    }

    /// The point that every match is, if the filter gives each dimension one value.
    #[inline]
    pub fn only_point(&self) -> Option<&Point> {
        self.is_point.then_some(&self.point)
    }

    #[inline]
    fn find_point(&mut self, space: &Space, filter: &Filter) -> Option<()> {
        let conditions = filter.alternatives().next().filter(|_| self.alternatives.len() == 1)?;
        self.point.nulls = 0;
        for (index, dimension) in space.keyed_dimensions().iter().enumerate() {
            let on_it =
                conditions.iter().filter(|condition| (condition.lane, condition.since) == (dimension.lane, None));
            let code = space.code(dimension, on_it.filter_map(|condition| filter.only_value(condition)).next()?);
            self.point.set(index, code);
        }
        Some(())
    }

    /// Appends the children that may hold a match.
    #[inline]
    pub fn children(&self, node: &Node<'_>, all_match: bool, out: &mut Vec<Child>) -> Result<()> {
        for slots in blocks(node.len()) {
            let Choice { chosen, inside } = self.choose(node, slots.clone(), all_match)?;
            let entries = Entries::of(node)?;
            for bit in Ones(chosen) {
                out.push(entries.child(slots.start + bit, inside >> bit & 1 == 1)?);
            }
        }
        Ok(())
    }

    /// Tests one of a node's [`blocks`].
    #[inline]
    pub(super) fn choose(&self, node: &Node<'_>, slots: Range<usize>, all_match: bool) -> Result<Choice> {
        let all = first_bits(slots.len());
        if all_match {
            return Ok(Choice { chosen: all, inside: all });
        }
        let mut choice = Choice { chosen: 0, inside: 0 };
        for alternative in &self.alternatives {
            let (mut meeting, mut inside) = (all, if alternative.is_whole { all } else { 0 });
            for constraint in &self.constraints[alternative.constraints.clone()] {
                let lows = &node.fixed(low_lane(constraint.dimension))?[slots.clone()];
                let highs = &node.fixed(high_lane(constraint.dimension))?[slots.clone()];
                let ranges = &self.ranges[constraint.ranges.clone()];
                let has_nulls = |among: u64| -> Result<u64> {
                    let nulls = &node.fixed::<3>(NULLS)?[slots.clone()];
                    Ok(those(among, |bit| number(&nulls[bit]) >> constraint.dimension & 1 == 1))
                };
                meeting &=
                    meet(lows, highs, ranges, meeting) | if constraint.or_null { has_nulls(meeting)? } else { 0 };
                inside =
                    those(inside & meeting, |bit| constraint.holds(ranges, number(&lows[bit]), number(&highs[bit])));
                if inside != 0 && !constraint.or_null {
                    inside &= !has_nulls(inside)?;
                }
            }
            choice = Choice { chosen: choice.chosen | meeting, inside: choice.inside | inside };
        }
        Ok(choice)
    }
}

/// A bit for each entry of a block.
pub(super) struct Choice {
    /// May hold a match.
    pub chosen: u64,
    /// Holds nothing else.
    pub inside: u64,
}

/// A node's slots, in runs that have a bit each in a word.
#[inline(always)]
pub(super) fn blocks(slots: usize) -> impl Iterator<Item = Range<usize>> {
    (0..slots.div_ceil(64)).map(move |block| block * 64..slots.min(block * 64 + 64))
}

/// The bits of `among` that pass a test.
#[inline(always)]
fn those(among: u64, passes: impl Fn(usize) -> bool) -> u64 {
    Ones(among).fold(0, |passed, bit| passed | u64::from(passes(bit)) << bit)
}

/// The boxes that meet one of the ranges. Only those `among` need be right.
#[inline]
fn meet(lows: &[[u8; 8]], highs: &[[u8; 8]], ranges: &[[u64; 2]], among: u64) -> u64 {
    const FEW: u32 = 4;
    match ranges {
        &[[first, last]] if among.count_ones() > FEW => widely(
            #[inline(always)]
            move || bits_of(lows.iter().zip(highs).map(|(low, high)| (number(low) <= last) & (first <= number(high)))),
        ),
        _ => those(among, |bit| {
            let first_reached = ranges.get(ranges.partition_point(|range| range[1] < number(&lows[bit])));
            first_reached.is_some_and(|range| range[0] <= number(&highs[bit]))
        }),
    }
}

impl Constraint {
    /// Whether one of the ranges holds all the values in a box.
    #[inline(always)]
    fn holds(&self, ranges: &[[u64; 2]], low: u64, high: u64) -> bool {
        let holds = |&[first, last]: &[u64; 2]| {
            if self.ends_are_exact { first <= low && high <= last } else { first < low && high < last }
        };
        low > high || ranges.get(ranges.partition_point(|range| range[1] < high)).is_some_and(holds)
    }
}
