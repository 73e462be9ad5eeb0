//! Which children of a B+-tree node a filter can match.

use std::ops::Range;

use bvdb_storage::Extent;
use bvdb_types::Result;

use super::BTree;
use super::descend::partition_point;
use crate::key_order::KeyLane;
use crate::node::{Child, LaneView, Mask, Node, TreeFormat, number};
use crate::rows::Cell;
use crate::search::{Condition, Filter, Searchable};

impl Searchable for BTree {
    /// Separators are keys, so they are compared with the filter as it is.
    type Query = ();

    #[inline]
    fn format(&self) -> &TreeFormat {
        &self.format
    }

    #[inline]
    fn prepare(&self, _: &Filter, _: &mut ()) {}

    #[inline]
    fn children(
        &self,
        node: &Node<'_>,
        parent: &Child,
        filter: &Filter,
        _: &mut (),
        out: &mut Vec<Child>,
    ) -> Result<()> {
        let all_match = parent.all_match;
        let known = 0..if all_match { node.len() } else { 0 };
        let mut chosen = Mask::of(node.len(), known.clone());
        let mut inside = Mask::of(node.len(), known);
        if !all_match {
            self.choose_children(node, filter, &mut chosen, &mut inside)?;
        }

        let extents = node.fixed::<8>(self.child_lane())?;
        let counts = node.fixed::<6>(self.count_lane())?;
        let level = Some(node.level().below());
        chosen.iter().for_each(|slot| {
            let extent = Extent::from_bits(number(&extents[slot]));
            out.push(Child::new(extent, level, number(&counts[slot]), inside.contains(slot)));
        });
        Ok(())
    }

    #[inline]
    fn candidates(&self, leaf: &Node<'_>, filter: &Filter, conditions: &[Condition]) -> Result<Range<usize>> {
        Ok(self.narrow(leaf, 0, filter, conditions)?.slots)
    }
}

/// The run of a node's keys outside which none can match.
struct Narrowed {
    slots: Range<usize>,
    /// The run stands for all the conditions: whatever lies between two of its keys matches.
    is_exact: bool,
}

impl BTree {
    /// Narrows by binary search: through the leading lanes that must equal one value, then by the next lane's bounds.
    #[inline]
    fn narrow(&self, node: &Node<'_>, first: usize, filter: &Filter, conditions: &[Condition]) -> Result<Narrowed> {
        let mut slots = first.min(node.len())..node.len();
        let mut exact_conditions = 0;
        for &KeyLane { lane, descending } in self.order.identifying_lanes() {
            let mut is_one_value = false;
            for condition in conditions.iter().filter(|condition| condition.lane == lane) {
                debug_assert!(condition.length_from.is_none(), "a B+-tree has no periods");
                slots = Self::narrow_lane(&node.lane(lane)?, descending, slots, filter, condition)?;
                is_one_value |= filter.only_value(condition).is_some();
                // Between two ranges, or between a range and NULL, lie keys that do not match.
                exact_conditions += usize::from(condition.ranges.len() + usize::from(condition.or_null) == 1);
            }

            // The next lane is sorted only among keys that agree on this one.
            if !is_one_value || slots.is_empty() {
                break;
            }
        }
        Ok(Narrowed { slots, is_exact: exact_conditions == conditions.len() })
    }

    /// Cuts from both ends of `slots`, in which the lane is sorted, what lies beyond all of the condition's ranges.
    #[inline]
    fn narrow_lane(
        lane: &LaneView<'_>,
        descending: bool,
        slots: Range<usize>,
        filter: &Filter,
        condition: &Condition,
    ) -> Result<Range<usize>> {
        if !descending && !condition.on_strings && !condition.or_null && !lane.may_have_nulls() {
            return narrow_words(lane, slots, filter.words(condition));
        }

        let least = if condition.on_strings { Cell::bytes(&[]) } else { Cell::Word(0) };
        // Whether a key is above all that the condition admits, or else below it. NULL is the greatest value.
        let is_beyond = |slot, above: bool| {
            let cell = lane.cell(slot)?;
            let (low, high) = if above { (cell, Cell::Null) } else { (least, cell) };
            Ok(!filter.admits_between(condition, low, high))
        };
        let start = partition_point(slots.clone(), |slot| is_beyond(slot, descending))?;
        let end = partition_point(start..slots.end, |slot| Ok(!is_beyond(slot, !descending)?))?;
        Ok(start..end)
    }

    /// Adds to `chosen` the children that may hold a match, and to `inside` those that hold nothing else.
    #[inline]
    fn choose_children(&self, node: &Node<'_>, filter: &Filter, chosen: &mut Mask, inside: &mut Mask) -> Result<()> {
        for conditions in filter.alternatives() {
            let Narrowed { slots: separators, is_exact } = self.narrow(node, 1, filter, conditions)?;
            // The child before the first matching separator holds the keys just below it, which may match too.
            let mut children = Mask::of(node.len(), separators.start.saturating_sub(1)..separators.end);
            if !is_exact {
                children.try_retain(|slot| self.may_match(node, slot, filter, conditions))?;
            } else if separators.len() > 1 {
                inside.union(&Mask::of(node.len(), separators.start..separators.end - 1));
            }
            chosen.union(&children);
        }
        Ok(())
    }

    /// Tests a child by its two separators, which bound every lane up to the first in which they differ. This skips the
    /// gaps in a list, and serves conditions on later lanes when the earlier ones have few values.
    fn may_match(&self, node: &Node<'_>, slot: usize, filter: &Filter, conditions: &[Condition]) -> Result<bool> {
        // The first and the last child have only one separator in this node.
        if slot == 0 || slot + 1 == node.len() {
            return Ok(true);
        }

        for &KeyLane { lane, descending } in self.order.identifying_lanes() {
            let view = node.lane(lane)?;
            let from = view.cell(slot)?;
            let to = view.cell(slot + 1)?;
            let (low, high) = if descending { (to, from) } else { (from, to) };

            let mut on_lane = conditions.iter().filter(|condition| condition.lane == lane);
            if on_lane.any(|condition| !filter.admits_between(condition, low, high)) {
                return Ok(false);
            }
            if low.compare(&high).is_ne() {
                break;
            }
        }
        Ok(true)
    }
}

/// As [`BTree::narrow_lane`], in the usual case of rising words without NULLs.
#[inline(always)]
fn narrow_words(lane: &LaneView<'_>, slots: Range<usize>, ranges: &[[u64; 2]]) -> Result<Range<usize>> {
    let (Some(&[low, _]), Some(&[_, high])) = (ranges.first(), ranges.last()) else {
        return Ok(slots.end..slots.end);
    };
    let start = partition_point(slots.clone(), |slot| Ok(lane.word(slot) < low))?;

    // A lookup by key ends at once, and so needs no second search.
    let end = match (start..slots.end).take(2).find(|slot| lane.word(*slot) > high) {
        Some(end) => end,
        None => partition_point(start..slots.end, |slot| Ok(lane.word(slot) <= high))?,
    };
    Ok(start..end)
}
