//! The B+-tree: tables by row id, keys, and ordinary indexes.
//!
//! An inner entry is a separator, a child, and the number of rows below it. A child holds the keys from its separator up
//! to the next; the first entry's separator is never compared. Keys may be of any length, since a node with too few rows
//! to split grows by pages instead.

mod bulk;
mod check;
mod edit;
mod order;
mod search;

use std::cmp::Ordering;

use bvdb_storage::Extent;
use bvdb_types::Result;

pub use self::order::KeyOrder;
use crate::node::{LaneSpec, Level, Node, Shape, Tag, number};
use crate::rows::{Cell, Rows};
use crate::tree::{FanOut, Pages, Shapes};

#[derive(Debug)]
pub(crate) struct BTree {
    pub shapes: Shapes,
    pub order: KeyOrder,
}

impl BTree {
    pub fn new(lanes: Vec<LaneSpec>, order: KeyOrder, fan_out: FanOut) -> Self {
        let separator = lanes[..order.lanes()].iter().map(|lane| LaneSpec::new(lane.kind()));
        let entry = separator.chain([LaneSpec::fixed(8), LaneSpec::fixed(6)]).collect();
        let leaf = Shape::for_rows(Tag::BTree, lanes, fan_out.leaf_rows);
        Self { shapes: Shapes::new(leaf, Shape::for_rows(Tag::BTree, entry, fan_out.inner_entries)), order }
    }

    fn child_lane(&self) -> usize {
        self.order.lanes()
    }

    fn count_lane(&self) -> usize {
        self.order.lanes() + 1
    }

    #[inline(always)]
    fn child(&self, node: &Node<'_>, slot: usize) -> Result<Extent> {
        let child = node.fixed::<8>(self.child_lane())?.get(slot).ok_or_else(|| node.damaged("has no children"))?;
        Ok(Extent::from_bits(number(child)))
    }

    /// The slots from `first` on whose keys equal that of `row`; if there are none, the empty range where it belongs.
    #[inline(always)]
    fn equal_slots(&self, node: &Node<'_>, first: usize, keys: &Rows, row: usize) -> Result<std::ops::Range<usize>> {
        // Rising numbers are the usual keys, and are settled by one look.
        if let (Cell::Word(wanted), false) =
            (keys.lanes[0].cell(row), self.order.is_descending(0) || node.len() <= first)
        {
            let (view, last) = (node.lane(0)?, node.len() - 1);
            if view.word(last) < wanted && !view.is_null(last) {
                return Ok(node.len()..node.len());
            }
        }
        self.search_slots(node, first, keys, row)
    }

    fn search_slots(&self, node: &Node<'_>, first: usize, keys: &Rows, row: usize) -> Result<std::ops::Range<usize>> {
        let mut slots = first.min(node.len())..node.len();
        for lane in 0..self.order.compared_lanes(keys, row) {
            let (view, wanted) = (node.lane(lane)?, keys.lanes[lane].cell(row));
            let descending = self.order.is_descending(lane);
            slots = match wanted {
                Cell::Word(wanted) if !descending && !view.may_have_nulls() => {
                    equal_range(slots, |slot| Ok(view.word(slot).cmp(&wanted)))?
                }
                _ => equal_range(slots, |slot| Ok(order::directed(view.cell(slot)?.compare(&wanted), descending)))?,
            };
            if slots.is_empty() {
                break;
            }
        }
        Ok(slots)
    }

    /// The slot of the child that holds the key of `row`.
    #[inline(always)]
    fn child_slot(&self, node: &Node<'_>, keys: &Rows, row: usize) -> Result<usize> {
        Ok(self.equal_slots(node, 1, keys, row)?.end.saturating_sub(1))
    }

    #[inline]
    pub fn find<'a>(
        &'a self,
        pages: &Pages<'a>,
        root: Extent,
        keys: &Rows,
        row: usize,
    ) -> Result<Option<(Node<'a>, usize)>> {
        let mut node = self.shapes.read(pages, root, None)?;
        while node.level() != Level::LEAF {
            let child = self.child(&node, self.child_slot(&node, keys, row)?)?;
            node = self.shapes.read(pages, child, Some(node.level().below()))?;
        }
        let slots = self.equal_slots(&node, 0, keys, row)?;
        Ok((!slots.is_empty()).then_some((node, slots.start)))
    }
}

/// The first slot for which `is_before` is false, where it is true of a leading run.
#[inline(always)]
fn partition_point(slots: std::ops::Range<usize>, is_before: impl Fn(usize) -> Result<bool>) -> Result<usize> {
    let (mut start, mut length) = (slots.start, slots.len());
    while length > 1 {
        let half = length / 2;
        start = std::hint::select_unpredictable(is_before(start + half - 1)?, start + half, start);
        length -= half;
    }
    Ok(start + usize::from(length == 1 && is_before(start)?))
}

/// The slots that `compare` finds equal. Appends and unique keys, the usual cases, take the fewest comparisons.
#[inline(always)]
fn equal_range(
    slots: std::ops::Range<usize>,
    compare: impl Fn(usize) -> Result<Ordering>,
) -> Result<std::ops::Range<usize>> {
    if slots.is_empty() || compare(slots.end - 1)?.is_lt() {
        return Ok(slots.end..slots.end);
    }
    let start = partition_point(slots.clone(), |slot| Ok(compare(slot)?.is_lt()))?;
    for end in start..slots.end.min(start + 2) {
        if compare(end)?.is_ne() {
            return Ok(start..end);
        }
    }
    Ok(start..partition_point(slots.end.min(start + 2)..slots.end, |slot| Ok(compare(slot)?.is_le()))?)
}
