//! Finding a key: a binary search in each node, one lane of the key after another.

use std::cmp::Ordering;
use std::ops::Range;

use bvdb_storage::Extent;
use bvdb_types::Result;

use super::BTree;
use crate::key_order::{KeyLane, directed};
use crate::node::{Node, Pages};
use crate::rows::{Cell, Rows};

impl BTree {
    #[inline]
    pub(super) fn find_row<'a>(
        &'a self,
        pages: &Pages<'a>,
        root: Extent,
        keys: &Rows,
        row: usize,
    ) -> Result<Option<(Node<'a>, usize)>> {
        let mut node = self.format.read(pages, root, None)?;
        while !node.is_leaf() {
            let child = self.child(&node, self.child_slot(&node, keys, row)?)?;
            node = self.format.read(pages, child, Some(node.level().below()))?;
        }

        let slots = self.equal_slots(&node, 0, keys, row)?;
        Ok((!slots.is_empty()).then_some((node, slots.start)))
    }

    /// The slot of the child that holds the key of `row`: the last whose separator is not above that key.
    #[inline(always)]
    pub(super) fn child_slot(&self, node: &Node<'_>, keys: &Rows, row: usize) -> Result<usize> {
        Ok(self.equal_slots(node, 1, keys, row)?.end.saturating_sub(1))
    }

    /// The slots from `first` on whose keys equal that of `row`; if there are none, the empty range where it belongs.
    #[inline(always)]
    pub(super) fn equal_slots(&self, node: &Node<'_>, first: usize, keys: &Rows, row: usize) -> Result<Range<usize>> {
        // Rising numbers are the usual keys, and are settled by one look.
        let KeyLane { lane, descending } = self.order.lanes()[0];
        if let Cell::Word(wanted) = keys[lane].cell(row)
            && !descending
            && node.len() > first
        {
            let view = node.lane(lane)?;
            let last = node.len() - 1;
            if view.word(last) < wanted && !view.is_null(last) {
                return Ok(node.len()..node.len());
            }
        }
        search_slots(node, first, self.order.compared_lanes(keys, row), keys, row)
    }
}

/// The slots from `first` on that agree with `row` in `lanes`, which begin the key. Rows that agree on the earlier lanes
/// are sorted by the next, so each lane narrows what the last one left.
pub(crate) fn search_slots(
    node: &Node<'_>,
    first: usize,
    lanes: &[KeyLane],
    keys: &Rows,
    row: usize,
) -> Result<Range<usize>> {
    let mut slots = first.min(node.len())..node.len();
    for &KeyLane { lane, descending } in lanes {
        let view = node.lane(lane)?;
        slots = match keys[lane].cell(row) {
            Cell::Word(wanted) if !descending && !view.may_have_nulls() => {
                equal_range(slots, |slot| Ok(view.word(slot).cmp(&wanted)))?
            }
            wanted => equal_range(slots, |slot| Ok(directed(view.cell(slot)?.compare(&wanted), descending)))?,
        };
        if slots.is_empty() {
            break;
        }
    }
    Ok(slots)
}

/// The first slot for which `is_before` is false, where it is true of a leading run.
#[inline(always)]
pub(crate) fn partition_point(slots: Range<usize>, is_before: impl Fn(usize) -> Result<bool>) -> Result<usize> {
    let mut start = slots.start;
    let mut length = slots.len();
    while length > 1 {
        // A branch here would be mispredicted half the time.
        let half = length / 2;
        start = std::hint::select_unpredictable(is_before(start + half - 1)?, start + half, start);
        length -= half;
    }
    Ok(start + usize::from(length == 1 && is_before(start)?))
}

/// The slots that `compare` finds equal. Appends and unique keys, the usual cases, take the fewest comparisons.
#[inline(always)]
fn equal_range(slots: Range<usize>, compare: impl Fn(usize) -> Result<Ordering>) -> Result<Range<usize>> {
    if slots.is_empty() || compare(slots.end - 1)?.is_lt() {
        return Ok(slots.end..slots.end);
    }

    let start = partition_point(slots.clone(), |slot| Ok(compare(slot)?.is_lt()))?;
    let near_end = slots.end.min(start + 2);
    for end in start..near_end {
        if compare(end)?.is_ne() {
            return Ok(start..end);
        }
    }
    Ok(start..partition_point(near_end..slots.end, |slot| Ok(compare(slot)?.is_le()))?)
}
