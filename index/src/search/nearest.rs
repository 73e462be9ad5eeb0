//! Nearest neighbours: a best-first search that yields rows in rising order of their boxes' distance.
//!
//! Most of a node is never wanted, so its rows or children are not queued one by one. They are ranked in blocks, with
//! vector instructions, and the queue holds each block's nearest item that has not been taken.

use std::cmp::Reverse;
use std::collections::binary_heap::{BinaryHeap, PeekMut};
use std::ops::Range;

use bvdb_storage::Extent;
use bvdb_types::{Rect, Result, error};

use super::boxes::Overlap;
use super::{BoxQuery, BoxTree, Filter, Search, Visited};
use crate::node::{Child, Level, Mask, Node, Ones, Pages, Root, blocks};
use crate::rows::LaneId;
use crate::simd::vectorized;
use crate::space::Space;
use crate::word;

/// The lanes of a box's sides: x min, y min, x max, y max. A point names each of its lanes twice.
pub type BoxLanes = [LaneId; 4];

const BLOCK: usize = 64;
/// Enough for a usual search, which then allocates nothing.
const MAX_KEPT_BLOCKS: usize = 32;

/// The bits of a double that rises with an item's distance, with the item's offset in its block for the lowest six.
type Rank = i64;
const OFFSET_BITS: Rank = BLOCK as Rank - 1;
/// For what does not match, and for the end of a block.
const UNRANKED: Rank = Rank::MAX;

/// A word that reads as NaN. So does the low side of a reversed box.
const NAN_WORD: u64 = u64::MAX;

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
fn rank_of(distance: f64, offset: usize) -> Rank {
    distance.to_bits() as Rank & !OFFSET_BITS | offset as Rank
}

#[inline(always)]
fn rect_at([x_min, y_min, x_max, y_max]: Sides<'_>, offset: usize) -> Rect {
    let side = |words: &[u64; BLOCK]| word::to_f64(words[offset]);
    Rect { x_min: side(x_min), y_min: side(y_min), x_max: side(x_max), y_max: side(y_max) }
}

impl Metric<'_> {
    /// Ranks the `chosen` items of a block: in the plane, by the square of their distance.
    fn rank(&self, sides: Sides<'_>, chosen: u64, ranks: &mut [Rank; BLOCK]) {
        match *self {
            Self::Planar(target) => vectorized(
                #[inline(always)]
                move || {
                    for (offset, rank) in ranks.iter_mut().enumerate() {
                        let rect = rect_at(sides, offset);
                        let across = at_least(0.0, at_least(rect.x_min - target.x_max, target.x_min - rect.x_max));
                        let up = at_least(0.0, at_least(rect.y_min - target.y_max, target.y_min - rect.y_max));

                        // Infinity is kept for items with no box, so that they come after all others.
                        let square = across * across + up * up;
                        let square = if square < f64::MAX { square } else { f64::MAX };
                        let square = if rect.x_min.is_nan() { f64::INFINITY } else { square };
                        *rank = if chosen >> offset & 1 == 1 { rank_of(square, offset) } else { UNRANKED };
                    }
                },
            ),
            Self::Custom(distance) => {
                ranks.fill(UNRANKED);
                for offset in Ones(chosen) {
                    let rect = rect_at(sides, offset);
                    let distance = if rect.x_min.is_nan() { f64::INFINITY } else { at_least(0.0, distance(&rect)) };
                    ranks[offset] = rank_of(distance, offset);
                }
            }
        }
    }

    /// Errs low, since the caller may compute the same distance another way.
    fn min_distance(&self, rank: Rank) -> f64 {
        let ranked = f64::from_bits((rank & !OFFSET_BITS) as u64);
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
    /// The least rank above `taken`. Ranks within a block all differ, so nothing need mark what has been taken.
    #[inline]
    fn next_after(&self, taken: Rank) -> Rank {
        vectorized(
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

/// One call for more rows.
#[derive(Clone, Copy)]
pub(crate) struct NearestRequest<'a> {
    pub pages: &'a Pages<'a>,
    pub filter: &'a Filter,
    pub metric: &'a Metric<'a>,
    pub wanted: usize,
}

/// The state of a search between calls.
#[derive(Debug, Default)]
pub(crate) struct NearestSearch {
    query: BoxQuery,
    /// The sides of a row's box in a leaf, and the dimensions that bound them in an inner node.
    lanes: BoxLanes,
    dimensions: [usize; 4],
    /// Until it has been opened.
    root: Option<Child>,
    blocks: Vec<Block>,
    /// Positions in `blocks` that can be used again.
    free_blocks: Vec<usize>,
    /// Each block's nearest item that has not been taken, with the block's position.
    queue: BinaryHeap<Reverse<(Rank, usize)>>,
    nodes_opened: u64,
    visited: Visited,
    /// Room for [`Sides`].
    sides: Vec<[u64; BLOCK]>,
    matching: Mask,
    /// The rows of the last request: the bits of each one's leaf extent, and its slot.
    found: Vec<(u64, u16)>,
}

impl NearestSearch {
    pub fn start(&mut self, space: &Space, root: Root, filter: &Filter, lanes: BoxLanes) -> Result<()> {
        for (dimension, lane) in self.dimensions.iter_mut().zip(lanes) {
            let found = space.dimension_of(lane, None);
            *dimension = found.ok_or_else(|| error!(Internal, "the index is not on the searched geometry"))?;
        }
        self.lanes = lanes;
        self.query.prepare(space, filter);
        self.root = root.as_child(filter.matches_everything());
        self.nodes_opened = 0;
        self.visited.clear();

        self.queue.clear();
        self.blocks.truncate(MAX_KEPT_BLOCKS);
        self.free_blocks.clear();
        self.free_blocks.extend((0..self.blocks.len()).rev());
        self.sides.resize(4, [0; BLOCK]);
        Ok(())
    }

    /// Finds the nearest rows that are left, for [`Self::found_by_leaf`].
    pub fn find<T: BoxTree>(&mut self, tree: &T, request: NearestRequest<'_>) -> Result<()> {
        let pages = request.pages;
        self.found.clear();
        if let Some(root) = self.root.take() {
            self.open(tree, request, root)?;
        }

        // A box is never farther than what it holds, so a row at the front of the queue is the nearest of all.
        while self.found.len() < request.wanted
            && let Some((rank, block)) = self.take_nearest()
        {
            let Block { node, level, first_slot, inside, .. } = self.blocks[block];
            let offset = (rank & OFFSET_BITS) as usize;
            if level == Level::LEAF {
                self.found.push((node.to_bits(), (first_slot + offset) as u16));
                continue;
            }

            let parent = tree.format().read(&pages.uncounted(), node, Some(level))?;
            let child = T::child_reader(&parent)?(first_slot + offset, inside >> offset & 1 == 1)?;
            if !self.visited.admit(&child) {
                continue;
            }
            if child.is_known_leaf() {
                pages.prefetch(child.extent);
            }
            self.open(tree, request, child)?;
        }

        self.found.sort_unstable();
        Ok(())
    }

    /// The leaves of the rows that were last found, each with its rising slots.
    #[inline]
    pub fn found_by_leaf(&self) -> impl Iterator<Item = (Extent, impl Iterator<Item = u16>)> {
        let leaves = self.found.chunk_by(|a, b| a.0 == b.0);
        leaves.map(|rows| (Extent::from_bits(rows[0].0), rows.iter().map(|(_, slot)| *slot)))
    }

    /// The least distance that a row not yet found can have, or `None` if there is no such row.
    #[inline]
    pub fn min_distance_left(&self, metric: &Metric<'_>) -> Option<f64> {
        self.queue.peek().map(|Reverse((rank, _))| metric.min_distance(*rank))
    }

    /// The nearest item and its block. The block's next item takes its place in the queue.
    #[inline]
    fn take_nearest(&mut self) -> Option<(Rank, usize)> {
        let mut top = self.queue.peek_mut()?;
        let Reverse((rank, block)) = *top;
        match self.blocks[block].next_after(rank) {
            UNRANKED => {
                PeekMut::pop(top);
                self.free_blocks.push(block);
            }
            next => *top = Reverse((next, block)),
        }
        Some((rank, block))
    }

    /// Ranks and queues what matches in a node.
    fn open<T: BoxTree>(&mut self, tree: &T, request: NearestRequest<'_>, child: Child) -> Result<()> {
        let NearestRequest { pages, filter, metric, .. } = request;
        self.nodes_opened += 1;
        pages.check_progress(self.nodes_opened, child.extent)?;
        let node = tree.format().read(pages, child.extent, child.level)?;
        let level = node.level();

        let lanes = if level == Level::LEAF {
            let mut search = Search { tree, filter, query: &mut self.query };
            search.matching_rows(pages, &node, child.all_match, &mut self.matching)?;
            self.lanes
        } else {
            let [x_min, y_min, x_max, y_max] = self.dimensions;
            [T::low_lane(x_min), T::low_lane(y_min), T::high_lane(x_max), T::high_lane(y_max)]
        };
        // The two corners of a point are the same two lanes, which are read once.
        let far_corner = if lanes[0] == lanes[2] { 0 } else { 2 };

        let items = if level == Level::LEAF { node.len() } else { T::entries(&node)? };
        for slots in blocks(items) {
            let Overlap { meeting, inside } = match level {
                Level::LEAF => Overlap { meeting: self.matching.words_mut()[slots.start / BLOCK], inside: 0 },
                _ => self.query.test_block::<T>(&node, slots.clone(), child.all_match)?,
            };
            if meeting == 0 {
                continue;
            }
            self.read_sides(&node, &lanes[..far_corner + 2], slots.clone())?;

            let position = self.free_blocks.pop().unwrap_or_else(|| {
                self.blocks.push(Block { ranks: [0; BLOCK], node: child.extent, level, first_slot: 0, inside });
                self.blocks.len() - 1
            });
            let block = &mut self.blocks[position];
            block.node = child.extent;
            block.level = level;
            block.first_slot = slots.start;
            block.inside = inside;

            let sides = [&self.sides[0], &self.sides[1], &self.sides[far_corner], &self.sides[far_corner + 1]];
            metric.rank(sides, meeting, &mut block.ranks);
            // No rank is negative.
            self.queue.push(Reverse((block.next_after(-1), position)));
        }
        Ok(())
    }

    /// Unpacks one block of each lane into `self.sides`.
    #[inline(always)]
    fn read_sides(&mut self, node: &Node<'_>, lanes: &[LaneId], slots: Range<usize>) -> Result<()> {
        for (words, lane) in self.sides.iter_mut().zip(lanes) {
            let lane = node.lane(*lane)?;
            // Whole vectors are the quickest to read. What lies past the block is never ranked.
            lane.read_words(slots.start, &mut words[..slots.len().next_multiple_of(8)]);
            if lane.may_have_nulls() {
                for slot in slots.clone().filter(|slot| lane.is_null(*slot)) {
                    words[slot % BLOCK] = NAN_WORD;
                }
            }
        }
        Ok(())
    }
}
