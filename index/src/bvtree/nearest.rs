//! Nearest neighbours: a best-first search that yields rows in rising order of their boxes' distance.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

use bvdb_storage::Extent;
use bvdb_types::{Rect, Result, error};

use super::entry::{high_lane, low_lane};
use super::search::{BoxQuery, children};
use crate::filter::Filter;
use crate::mask::Mask;
use crate::node::{Level, Node};
use crate::tree::{Child, Pages, Root, Search, Tree};
use crate::word;

/// The lanes of a box's sides: x min, y min, x max, y max. A point names each of its lanes twice.
pub type BoxLanes = [usize; 4];

/// How far a box is from the target of a search. Never more than the distance to anything inside the box.
pub enum Metric<'a> {
    /// In the plane, from this rectangle.
    Planar(Rect),
    Custom(&'a dyn Fn(&Rect) -> f64),
}

impl Metric<'_> {
    /// Replaces `ranks` with a number per box that rises with its distance: for the plane, the square.
    #[inline]
    fn rank(&self, [x_min, y_min, x_max, y_max]: [&[f64]; 4], ranks: &mut Vec<f64>) {
        let boxes = x_min.iter().zip(y_min).zip(x_max.iter().zip(y_max));
        let boxes = boxes.map(|((&x_min, &y_min), (&x_max, &y_max))| Rect { x_min, y_min, x_max, y_max });
        // Unlike `f64::max` this is one instruction. It also turns NaN into `floor`.
        let at_least = |floor: f64, value: f64| if value > floor { value } else { floor };
        ranks.clear();
        match self {
            Self::Planar(target) => ranks.extend(boxes.map(|rect| {
                let across = at_least(0.0, at_least(rect.x_min - target.x_max, target.x_min - rect.x_max));
                let up = at_least(0.0, at_least(rect.y_min - target.y_max, target.y_min - rect.y_max));
                let square = across * across + up * up;
                if square < f64::MAX { square } else { f64::MAX }
            })),
            Self::Custom(distance) => ranks.extend(boxes.map(|rect| at_least(0.0, distance(&rect)))),
        }
    }

    /// Errs low, since the caller may compute the same distance another way.
    fn least_distance(&self, rank: f64) -> f64 {
        match self {
            Self::Planar(_) => (rank.sqrt() * (1.0 - 8.0 * f64::EPSILON) - 1e-150).max(0.0),
            Self::Custom(_) => rank,
        }
    }
}

#[derive(Clone, Copy, Debug)]
enum Item {
    Row {
        leaf: Extent,
        slot: u16,
    },
    /// The rows or children of a node that rank above `beyond`. Most of a node is never wanted, so the first visit
    /// queues only its nearest few.
    Node {
        extent: Extent,
        level: Option<Level>,
        all_match: bool,
        beyond: f64,
    },
}

#[derive(Debug)]
struct Queued {
    rank: f64,
    item: Item,
}

/// Reversed, so that the nearest is on top of the heap.
impl Ord for Queued {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        // Ranks are never negative or NaN, so their bits are in order.
        other.rank.to_bits().cmp(&self.rank.to_bits())
    }
}

impl PartialOrd for Queued {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Queued {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Queued {}

const UNVISITED: f64 = -1.0;
const NEAREST_CHILDREN: usize = 4;

/// A nearest-neighbour search in progress. Every call between two starts takes the same tree, filter, metric and data.
#[derive(Debug, Default)]
pub struct NearestCursor {
    boxes: BoxQuery,
    lanes: BoxLanes,
    dimensions: [usize; 4],
    queue: BinaryHeap<Queued>,
    /// The rank within which some leaf has already supplied as many rows as were wanted.
    enough_within: f64,
    nodes_opened: u64,
    slots: Vec<u16>,
    sides: [Vec<f64>; 4],
    ranks: Vec<f64>,
    sorted_ranks: Vec<u64>,
    children: Vec<Child>,
}

impl NearestCursor {
    /// Begins a search by the box in `lanes`, which are dimensions of the tree.
    pub fn start(&mut self, tree: &Tree, root: Root, filter: &Filter, lanes: BoxLanes) -> Result<()> {
        let dimensions = &tree.as_bvtree()?.space.dimensions;
        for (found, lane) in self.dimensions.iter_mut().zip(lanes) {
            let position = dimensions.iter().position(|dimension| dimension.lane == lane);
            *found = position.ok_or_else(|| error!(Internal, "the index is not on the searched geometry"))?;
        }
        self.boxes.prepare(tree, filter);
        (self.lanes, self.enough_within, self.nodes_opened) = (lanes, f64::INFINITY, 0);
        self.queue.clear();
        let all_match = filter.matches_everything();
        let root = root.extent.map(|extent| Item::Node { extent, level: None, all_match, beyond: UNVISITED });
        self.queue.extend(root.map(|item| Queued { rank: 0.0, item }));
        Ok(())
    }

    /// Hands at most `wanted` more rows to `take`, nearest first; rows with no box come last. Returns the least distance
    /// that a later row can have, or `None` if there is none.
    pub fn next(
        &mut self,
        pages: &Pages<'_>,
        tree: &Tree,
        filter: &Filter,
        metric: &Metric<'_>,
        wanted: usize,
        mut take: impl FnMut(&Node<'_>, &[u16]) -> Result<()>,
    ) -> Result<Option<f64>> {
        let mut taken = 0;
        while taken < wanted
            && let Some(Queued { item, .. }) = self.queue.pop()
        {
            match item {
                Item::Row { leaf, slot } => {
                    self.slots.clear();
                    self.slots.push(slot);
                    while taken + self.slots.len() < wanted
                        && let Some(&Queued { item: Item::Row { leaf: next, slot }, .. }) = self.queue.peek()
                        && next == leaf
                    {
                        self.slots.push(slot);
                        self.queue.pop();
                    }
                    take(&tree.shapes().read(&pages.uncounted(), leaf, Some(Level::LEAF))?, &self.slots)?;
                    taken += self.slots.len();
                }
                Item::Node { extent, level, all_match, beyond } => {
                    let uncounted = pages.uncounted();
                    self.nodes_opened += u64::from(beyond == UNVISITED);
                    pages.check_progress(self.nodes_opened, extent)?;
                    let node =
                        tree.shapes().read(if beyond == UNVISITED { pages } else { &uncounted }, extent, level)?;
                    if node.level() == Level::LEAF {
                        Search { tree, filter, boxes: &self.boxes }
                            .matching_rows(pages, &node, all_match)?
                            .list(&mut self.slots);
                        self.rank_rows(&node, metric)?;
                    } else {
                        self.rank_children(&node, all_match, metric)?;
                    }
                    self.enqueue(pages, &node, all_match, beyond, wanted);
                }
            }
        }
        Ok(self.queue.peek().map(|next| metric.least_distance(next.rank)))
    }

    fn rank_rows(&mut self, leaf: &Node<'_>, metric: &Metric<'_>) -> Result<()> {
        let distinct_lanes = if self.lanes[0] == self.lanes[2] { 2 } else { 4 };
        for (side, lane) in self.sides.iter_mut().zip(self.lanes).take(distinct_lanes) {
            side.clear();
            leaf.lane(lane)?.extend_doubles(self.slots.iter().map(|slot| usize::from(*slot)), side);
        }
        let first = leaf.lane(self.lanes[0])?;
        let has_no_box = |slot: &u16| first.is_null((*slot).into());
        if first.may_have_nulls() {
            // A custom metric is owed real coordinates.
            for side in &mut self.sides {
                side.iter_mut().zip(&self.slots).filter(|(_, slot)| has_no_box(slot)).for_each(|(side, _)| *side = 0.0);
            }
        }
        metric.rank([0, 1, 2, 3].map(|side| &self.sides[side % distinct_lanes][..]), &mut self.ranks);
        if first.may_have_nulls() {
            self.ranks
                .iter_mut()
                .zip(&self.slots)
                .filter(|(_, slot)| has_no_box(slot))
                .for_each(|(rank, _)| *rank = f64::INFINITY);
        }
        Ok(())
    }

    fn rank_children(&mut self, node: &Node<'_>, all_match: bool, metric: &Metric<'_>) -> Result<()> {
        let start = if all_match { Mask::all(node.len()) } else { Mask::none(node.len()) };
        let (mut chosen, mut inside) = (start.clone(), start);
        if !all_match {
            self.boxes.choose_children(node, &mut chosen, &mut inside)?;
        }
        chosen.list(&mut self.slots);
        self.children.clear();
        children(node, &chosen, &inside, &mut self.children)?;
        let [x_min, y_min, x_max, y_max] = self.dimensions;
        for (side, lane) in
            self.sides.iter_mut().zip([low_lane(x_min), low_lane(y_min), high_lane(x_max), high_lane(y_max)])
        {
            side.clear();
            node.lane(lane)?.extend_words(self.slots.iter().map(|slot| usize::from(*slot)), side, word::to_f64);
        }
        // The bounds of a child that has no boxes read as NaN.
        let boxless: Vec<_> = (0..self.slots.len()).filter(|at| self.sides[0][*at].is_nan()).collect();
        boxless.iter().for_each(|at| self.sides.iter_mut().for_each(|side| side[*at] = 0.0));
        metric.rank([0, 1, 2, 3].map(|side| &self.sides[side][..]), &mut self.ranks);
        boxless.iter().for_each(|at| self.ranks[*at] = f64::INFINITY);
        Ok(())
    }

    /// Queues what was ranked: the nearest few and a marker for the rest on a node's first visit, the rest on its second.
    fn enqueue(&mut self, pages: &Pages<'_>, node: &Node<'_>, all_match: bool, beyond: f64, wanted: usize) {
        let (extent, is_leaf) = (node.extent(), node.level() == Level::LEAF);
        let mut within = f64::INFINITY;
        if beyond == UNVISITED {
            within = self.nth_rank(if is_leaf { wanted } else { NEAREST_CHILDREN }, is_leaf);
            self.enough_within = if is_leaf { within } else { self.enough_within };
        }
        let mut nearest_left = None;
        for (at, rank) in self.ranks.iter().copied().enumerate() {
            if rank > within {
                nearest_left =
                    Some(nearest_left.map_or(rank, |nearest: f64| if rank < nearest { rank } else { nearest }));
            } else if rank > beyond && is_leaf {
                self.queue.push(Queued { rank, item: Item::Row { leaf: extent, slot: self.slots[at] } });
            } else if rank > beyond {
                let Child { extent, level, all_match, .. } = self.children[at];
                if rank == 0.0 && level == Some(Level::LEAF) {
                    pages.prefetch(extent);
                }
                self.queue.push(Queued { rank, item: Item::Node { extent, level, all_match, beyond: UNVISITED } });
            }
        }
        let rest = Item::Node { extent, level: Some(node.level()), all_match, beyond: within };
        self.queue.extend(nearest_left.map(|rank| Queued { rank, item: rest }));
    }

    /// The rank of the `n`th nearest (from 0), or for rows the rank within which there are enough already, if less.
    fn nth_rank(&mut self, n: usize, is_leaf: bool) -> f64 {
        let ceiling = if is_leaf { self.enough_within } else { f64::INFINITY };
        self.sorted_ranks.clear();
        self.sorted_ranks.extend(self.ranks.iter().filter(|rank| **rank <= ceiling).map(|rank| rank.to_bits()));
        if n < self.sorted_ranks.len() { f64::from_bits(*self.sorted_ranks.select_nth_unstable(n).1) } else { ceiling }
    }
}
