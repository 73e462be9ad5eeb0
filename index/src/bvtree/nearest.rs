//! Nearest neighbours: a best-first search that yields rows in rising order of their boxes' distance.
//!
//! Most of a node is never wanted, so its rows or children are not queued one by one. They are ranked in blocks, with
//! vector instructions, and the queue holds each block's nearest item that has not been taken.

use std::cmp::Reverse;
use std::collections::binary_heap::{BinaryHeap, PeekMut};

use bvdb_storage::Extent;
use bvdb_types::{Rect, Result, error};

use super::entry::{Entries, high_lane, low_lane};
use super::search::{BoxQuery, Choice, blocks};
use crate::filter::Filter;
use crate::mask::{Mask, Ones};
use crate::node::{Level, Node};
use crate::search::Search;
use crate::simd::widely;
use crate::tree::{Child, Pages, Root, Tree};
use crate::word;

/// The lanes of a box's sides: x min, y min, x max, y max. A point names each of its lanes twice.
pub type BoxLanes = [usize; 4];

const BLOCK: usize = 64;
/// Enough for a usual search, which then allocates nothing.
const KEPT_BLOCKS: usize = 32;

/// The bits of a double that rises with an item's distance, with the item's place in its block for the lowest six.
type Rank = i64;
const PLACE_BITS: Rank = BLOCK as Rank - 1;
/// For what does not match, and for the end of a block.
const UNRANKED: Rank = Rank::MAX;

/// The words of each side of a block's boxes. Those of an item that has no box stand for NaN.
type Sides<'a> = [&'a [u64; BLOCK]; 4];

/// How far a box is from the target of a search. Never more than the distance to anything inside the box.
pub enum Metric<'a> {
    /// In the plane, from this rectangle.
    Planar(Rect),
    Custom(&'a dyn Fn(&Rect) -> f64),
}

/// Unlike `f64::max` this is one instruction. It also turns NaN into `floor`.
#[inline(always)]
fn at_least(floor: f64, value: f64) -> f64 {
    if value > floor { value } else { floor }
}

#[inline(always)]
fn rank_of(distance: f64, place: usize) -> Rank {
    distance.to_bits() as Rank & !PLACE_BITS | place as Rank
}

#[inline(always)]
fn rect_at([x_min, y_min, x_max, y_max]: Sides<'_>, place: usize) -> Rect {
    let side = |words: &[u64; BLOCK]| word::to_f64(words[place]);
    Rect { x_min: side(x_min), y_min: side(y_min), x_max: side(x_max), y_max: side(y_max) }
}

impl Metric<'_> {
    /// Ranks the `chosen` items of a block: in the plane, by the square of their distance.
    fn rank(&self, sides: Sides<'_>, chosen: u64, ranks: &mut [Rank; BLOCK]) {
        match *self {
            Self::Planar(target) => widely(
                #[inline(always)]
                move || {
                    for (place, rank) in ranks.iter_mut().enumerate() {
                        let rect = rect_at(sides, place);
                        let across = at_least(0.0, at_least(rect.x_min - target.x_max, target.x_min - rect.x_max));
                        let up = at_least(0.0, at_least(rect.y_min - target.y_max, target.y_min - rect.y_max));
                        let square = across * across + up * up;
                        let square = if square < f64::MAX { square } else { f64::MAX };
                        let square = if rect.x_min.is_nan() { f64::INFINITY } else { square };
                        *rank = if chosen >> place & 1 == 1 { rank_of(square, place) } else { UNRANKED };
                    }
                },
            ),
            Self::Custom(distance) => {
                ranks.fill(UNRANKED);
                for place in Ones(chosen) {
                    let rect = rect_at(sides, place);
                    let distance = if rect.x_min.is_nan() { f64::INFINITY } else { at_least(0.0, distance(&rect)) };
                    ranks[place] = rank_of(distance, place);
                }
            }
        }
    }

    /// Errs low, since the caller may compute the same distance another way.
    fn least_distance(&self, rank: Rank) -> f64 {
        let ranked = f64::from_bits((rank & !PLACE_BITS) as u64);
        match self {
            Self::Planar(_) => (ranked.sqrt() * (1.0 - 8.0 * f64::EPSILON) - 1e-150).max(0.0),
            Self::Custom(_) => ranked,
        }
    }
}

/// Up to [`BLOCK`] adjacent rows or children of a node.
#[derive(Debug)]
struct Block {
    ranks: [Rank; BLOCK],
    node: Extent,
    level: Level,
    first_slot: usize,
    /// A bit for each child whose rows all match.
    inside: u64,
}

impl Block {
    #[inline]
    fn next_after(&self, taken: Rank) -> Rank {
        widely(
            #[inline(always)]
            move || {
                let mut next = UNRANKED;
                for rank in &self.ranks {
                    next = next.min(if *rank > taken { *rank } else { UNRANKED });
                }
                next
            },
        )
    }
}

/// What each call of a search is lent.
#[derive(Clone, Copy)]
struct Query<'a> {
    pages: &'a Pages<'a>,
    tree: &'a Tree,
    filter: &'a Filter,
    metric: &'a Metric<'a>,
}

/// A nearest-neighbour search in progress. Every call between two starts takes the same tree, filter, metric and data.
#[derive(Debug, Default)]
pub struct NearestCursor {
    boxes: BoxQuery,
    lanes: BoxLanes,
    dimensions: [usize; 4],
    /// Until it has been opened.
    root: Option<Child>,
    blocks: Vec<Block>,
    /// Places in `blocks` that can be used again.
    spent: Vec<usize>,
    queue: BinaryHeap<Reverse<(Rank, usize)>>,
    nodes_opened: u64,
    /// Room for [`Sides`].
    sides: Vec<[u64; BLOCK]>,
    matching: Mask,
    found: Vec<(u64, u16)>,
    slots: Vec<u16>,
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
        (self.lanes, self.nodes_opened) = (lanes, 0);
        self.root = root.as_child().map(|root| Child { all_match: filter.matches_everything(), ..root });
        self.queue.clear();
        self.blocks.truncate(KEPT_BLOCKS);
        self.spent.clear();
        self.spent.extend((0..self.blocks.len()).rev());
        self.sides.resize(4, [0; BLOCK]);
        Ok(())
    }

    /// Hands the nearest `wanted` rows that are left to `take`, a leaf at a time, and so in no order; rows with no box are
    /// the farthest. Returns the least distance that a later row can have, or `None` if there is none.
    pub fn next(
        &mut self,
        pages: &Pages<'_>,
        tree: &Tree,
        filter: &Filter,
        metric: &Metric<'_>,
        wanted: usize,
        mut take: impl FnMut(&Node<'_>, &[u16]) -> Result<()>,
    ) -> Result<Option<f64>> {
        self.find(Query { pages, tree, filter, metric }, wanted)?;
        self.found.sort_unstable();
        for rows in self.found.chunk_by(|a, b| a.0 == b.0) {
            self.slots.clear();
            self.slots.extend(rows.iter().map(|(_, slot)| slot));
            take(
                &tree.shapes().read(&pages.uncounted(), Extent::from_bits(rows[0].0), Some(Level::LEAF))?,
                &self.slots,
            )?;
        }
        Ok(self.queue.peek().map(|Reverse((rank, _))| metric.least_distance(*rank)))
    }

    fn find(&mut self, query: Query<'_>, wanted: usize) -> Result<()> {
        let Query { pages, tree, .. } = query;
        self.found.clear();
        if let Some(root) = self.root.take() {
            self.open(query, root)?;
        }
        while self.found.len() < wanted
            && let Some((rank, id)) = self.take_nearest()
        {
            let Block { node, level, first_slot, inside, .. } = self.blocks[id];
            let place = (rank & PLACE_BITS) as usize;
            if level == Level::LEAF {
                self.found.push((node.to_bits(), (first_slot + place) as u16));
                continue;
            }
            let holder = tree.shapes().read(&pages.uncounted(), node, Some(level))?;
            let child = Entries::of(&holder)?.child(first_slot + place, inside >> place & 1 == 1)?;
            if child.level == Some(Level::LEAF) {
                pages.prefetch(child.extent);
            }
            self.open(query, child)?;
        }
        Ok(())
    }

    /// The nearest item and its block. The block's next item takes its place in the queue.
    #[inline]
    fn take_nearest(&mut self) -> Option<(Rank, usize)> {
        let mut top = self.queue.peek_mut()?;
        let Reverse((rank, id)) = *top;
        match self.blocks[id].next_after(rank) {
            UNRANKED => self.spent.push(PeekMut::pop(top).0.1),
            next => *top = Reverse((next, id)),
        }
        Some((rank, id))
    }

    /// Ranks and queues what matches in a node.
    fn open(&mut self, Query { pages, tree, filter, metric }: Query<'_>, child: Child) -> Result<()> {
        self.nodes_opened += 1;
        pages.check_progress(self.nodes_opened, child.extent)?;
        let node = tree.shapes().read(pages, child.extent, child.level)?;
        let (level, [x_min, y_min, x_max, y_max]) = (node.level(), self.dimensions);
        let lanes = if level == Level::LEAF {
            Search { tree, filter, boxes: &self.boxes }.matching_rows(
                pages,
                &node,
                child.all_match,
                &mut self.matching,
            )?;
            self.lanes
        } else {
            [low_lane(x_min), low_lane(y_min), high_lane(x_max), high_lane(y_max)]
        };
        let distinct_lanes = if lanes[0] == lanes[2] { 2 } else { 4 };
        for slots in blocks(node.len()) {
            let Choice { chosen, inside } = match level {
                Level::LEAF => Choice { chosen: self.matching.words_mut()[slots.start / BLOCK], inside: 0 },
                _ => self.boxes.choose(&node, slots.clone(), child.all_match)?,
            };
            if chosen == 0 {
                continue;
            }
            for (words, lane) in self.sides.iter_mut().zip(&lanes[..distinct_lanes]) {
                let lane = node.lane(*lane)?;
                lane.read_words(slots.start, &mut words[..slots.len().next_multiple_of(8)]);
                if lane.may_have_nulls() {
                    slots.clone().filter(|slot| lane.is_null(*slot)).for_each(|slot| words[slot % BLOCK] = u64::MAX);
                }
            }
            let id = self.spent.pop().unwrap_or_else(|| {
                self.blocks.push(Block { ranks: [0; BLOCK], node: child.extent, level, first_slot: 0, inside });
                self.blocks.len() - 1
            });
            let block = &mut self.blocks[id];
            (block.node, block.level, block.first_slot, block.inside) = (child.extent, level, slots.start, inside);
            let [x_min, y_min] = [&self.sides[0], &self.sides[1]];
            metric.rank(
                [x_min, y_min, &self.sides[distinct_lanes - 2], &self.sides[distinct_lanes - 1]],
                chosen,
                &mut block.ranks,
            );
            self.queue.push(Reverse((block.next_after(-1), id)));
        }
        Ok(())
    }
}
