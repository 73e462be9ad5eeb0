//! Which children of a B+-tree node a filter can match.

use std::ops::Range;

use bvdb_storage::Extent;
use bvdb_types::Result;

use super::{BTree, partition_point};
use crate::filter::{Condition, Filter};
use crate::mask::Mask;
use crate::node::{LaneView, Node, number};
use crate::rows::Cell;
use crate::tree::Child;

/// The run of a node's keys outside which none can match.
pub(crate) struct Narrowed {
    pub rows: Range<usize>,
    /// The run stands for all the conditions: whatever lies between two of its keys matches.
    is_exact: bool,
}

impl BTree {
    /// Narrows by binary search: through the leading lanes that must equal one value, then by the next lane's bounds.
    #[inline]
    pub fn narrow(&self, node: &Node<'_>, first: usize, filter: &Filter, conditions: &[Condition]) -> Result<Narrowed> {
        let mut rows = first.min(node.len())..node.len();
        let mut exact_conditions = 0;
        for lane in 0..self.order.identifying_lanes() {
            let mut is_one_value = false;
            for condition in conditions.iter().filter(|condition| condition.lane == lane) {
                rows = self.narrow_lane(&node.lane(lane)?, rows, filter, condition)?;
                is_one_value |= filter.only_value(condition).is_some();
                exact_conditions += usize::from(condition.ranges.len() + usize::from(condition.or_null) == 1);
            }
            if !is_one_value || rows.is_empty() {
                break;
            }
        }
        Ok(Narrowed { rows, is_exact: exact_conditions == conditions.len() })
    }

    #[inline]
    fn narrow_lane(
        &self,
        lane: &LaneView<'_>,
        rows: Range<usize>,
        filter: &Filter,
        condition: &Condition,
    ) -> Result<Range<usize>> {
        let descending = self.order.is_descending(condition.lane);
        if !descending && !condition.on_strings && !condition.or_null && !lane.may_have_nulls() {
            let ranges = filter.words(condition);
            let Some((first, last)) = ranges.first().zip(ranges.last()) else { return Ok(rows.end..rows.end) };
            let start = partition_point(rows.clone(), |row| Ok(lane.word(row) < first[0]))?;
            // A lookup by key ends at once, and so needs no second search.
            let near = (start..rows.end).take(2).find(|row| lane.word(*row) > last[1]);
            return Ok(start
                ..near.map_or_else(|| partition_point(start..rows.end, |row| Ok(lane.word(row) <= last[1])), Ok)?);
        }
        let least = if condition.on_strings { Cell::bytes(&[]) } else { Cell::Word(0) };
        let is_outside = |row, is_above: bool| {
            let (low, high) = if is_above { (lane.cell(row)?, Cell::Null) } else { (least, lane.cell(row)?) };
            Ok(!filter.admits_between(condition, low, high))
        };
        let start = partition_point(rows.clone(), |row| is_outside(row, descending))?;
        Ok(start..partition_point(start..rows.end, |row| Ok(!is_outside(row, !descending)?))?)
    }

    /// Appends the children that may hold a match; all of them if there is no filter.
    #[inline]
    pub fn children(&self, node: &Node<'_>, filter: Option<&Filter>, out: &mut Vec<Child>) -> Result<()> {
        let start = || Mask::of(node.len(), 0..if filter.is_some() { 0 } else { node.len() });
        let (mut chosen, mut all_match) = (start(), start());
        filter.map_or(Ok(()), |filter| self.choose_children(node, filter, &mut chosen, &mut all_match))?;
        let (extents, counts) = (node.fixed::<8>(self.child_lane())?, node.fixed::<6>(self.count_lane())?);
        let level = Some(node.level().below());
        chosen.iter().for_each(|slot| {
            let (extent, rows) = (Extent::from_bits(number(&extents[slot])), number(&counts[slot]));
            out.push(Child { extent, level, rows, all_match: all_match.contains(slot) });
        });
        Ok(())
    }

    #[inline]
    fn choose_children(&self, node: &Node<'_>, filter: &Filter, chosen: &mut Mask, all_match: &mut Mask) -> Result<()> {
        for conditions in filter.alternatives() {
            let Narrowed { rows: separators, is_exact } = self.narrow(node, 1, filter, conditions)?;
            let mut children = Mask::of(node.len(), separators.start.saturating_sub(1)..separators.end);
            if !is_exact {
                children.try_retain(|slot| self.may_match(node, slot, filter, conditions))?;
            } else if separators.len() > 1 {
                all_match.union(&Mask::of(node.len(), separators.start..separators.end - 1));
            }
            chosen.union(&children);
        }
        Ok(())
    }

    /// Tests a child by its two separators, which bound every lane up to the first in which they differ. This skips the
    /// gaps in a list, and serves conditions on later lanes when the earlier ones have few values.
    fn may_match(&self, node: &Node<'_>, slot: usize, filter: &Filter, conditions: &[Condition]) -> Result<bool> {
        if slot == 0 || slot + 1 == node.len() {
            return Ok(true);
        }
        for lane in 0..self.order.identifying_lanes() {
            let view = node.lane(lane)?;
            let (from, to) = (view.cell(slot)?, view.cell(slot + 1)?);
            let (low, high) = if self.order.is_descending(lane) { (to, from) } else { (from, to) };
            if conditions.iter().any(|condition| condition.lane == lane && !filter.admits_between(condition, low, high))
            {
                return Ok(false);
            }
            if low.compare(&high).is_ne() {
                break;
            }
        }
        Ok(true)
    }
}
