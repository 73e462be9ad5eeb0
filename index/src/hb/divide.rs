//! Choosing the brick that a leaf gives up.
//!
//! The paper leaves open which attribute to split by, and that decides how well the tree prunes. Here it is the one in
//! which the leaf's rows span the largest share of the tree's.

use super::HbTree;
use super::kd::KdTree;
use super::plane::{Brick, Plane, Side, Value, whole_key};
use crate::inspect::increment;
use crate::node::Packing;
use crate::rows::{Cell, Rows, shared_len};

/// The shares of the weight to have below a plane.
#[derive(Clone, Copy)]
struct Aim {
    share: f64,
    /// Across an attribute that rises, the rows below get no more company, and so should be many.
    share_if_rising: f64,
}

const FIRST_AIM: Aim = Aim { share: 0.5, share_if_rising: 0.64 };
/// These serve where one half packs much tighter than the other.
const LATER_SHARES: [f64; 5] = [0.58, 0.5, 0.42, 0.65, 0.35];
/// Each further try closes in on the rows that take most of a leaf's bytes.
const MAX_FURTHER_TRIES: usize = 4;

/// The newest rows of a rising attribute will be a smaller share of the tree when it has grown, and so count for less.
const RISING_EDGE: f64 = 0.6;

/// How some rows lie along one attribute.
pub(super) struct Span {
    pub attribute: usize,
    /// Of the tree's rows.
    share: f64,
    /// They lie above all the rows that the guide was learned from.
    is_rising: bool,
}

/// A plane between two rows.
pub(super) struct Cut {
    pub plane: Plane,
    /// Of the rows on each side.
    pub weights: [usize; 2],
}

/// Some rows, with a weight for each of all the rows.
pub(super) struct Subset<'a> {
    pub tree: &'a HbTree,
    pub rows: &'a Rows,
    pub weights: &'a [usize],
    pub members: Vec<usize>,
}

impl Subset<'_> {
    fn weight(&self) -> usize {
        self.members.iter().map(|row| self.weights[*row]).sum()
    }

    fn keep(&mut self, plane: &Plane, side: Side) {
        self.members.retain(|row| plane.side_of(&self.tree.space, self.rows, *row) == side);
    }

    /// The dimensions, from that in which the rows span the largest share of the tree's.
    pub fn spans(&self) -> Vec<Span> {
        const SAMPLE_ROWS: usize = 32;
        let guide = &self.tree.guide;
        let sample = self.members.iter().step_by(self.members.len().div_ceil(SAMPLE_ROWS).max(1));

        let mut spans = Vec::new();
        for (attribute, dimension) in guide.keyed_dimensions().iter().enumerate() {
            let cells = sample.clone().map(|row| self.rows[dimension.lane].cell(*row));
            let mut places: Vec<_> = cells.filter_map(|cell| guide.place_on_scale(dimension, cell)).collect();
            places.sort_unstable_by(f64::total_cmp);

            // The extremes are mostly chance. NULL lies a whole range away from every value.
            let left_out = places.len() / 8;
            let nulls = sample.len() - places.len();
            let (share, is_rising) = match &places[left_out..places.len() - left_out] {
                [_, ..] if 3 * nulls >= sample.len() => (1.0, false),
                [low, .., high] => ((high - low).min(1.0), *high >= 1.0),
                _ => (0.0, false),
            };
            spans.push(Span { attribute, share: if is_rising { share * RISING_EDGE } else { share }, is_rising });
        }
        spans.sort_by(|a, b| b.share.total_cmp(&a.share));
        spans
    }

    /// The plane across an attribute that comes nearest to having `wanted` weight below it. `None` if the rows agree.
    pub fn cut(&self, attribute: usize, wanted: usize) -> Option<Cut> {
        let space = &self.tree.space;
        let whole_keys: Vec<_>;
        let mut values: Vec<_> = match space.keyed_dimensions().get(attribute) {
            Some(dimension) => {
                self.members.iter().map(|row| (self.rows[dimension.lane].cell(*row), self.weights[*row])).collect()
            }
            None => {
                whole_keys = self.members.iter().map(|row| whole_key(space, self.rows, *row)).collect();
                whole_keys.iter().zip(&self.members).map(|(key, row)| (Cell::bytes(key), self.weights[*row])).collect()
            }
        };
        values.sort_unstable_by(|a, b| a.0.compare(&b.0));

        let mut below = 0;
        let mut best = None::<(usize, usize)>;
        for (at, pair) in values.windows(2).enumerate() {
            below += pair[0].1;
            let is_better = best.is_none_or(|(_, best)| below.abs_diff(wanted) < best.abs_diff(wanted));
            if is_better && pair[0].0.compare(&pair[1].0).is_ne() {
                best = Some((at, below));
            }
        }

        let (at, below) = best?;
        let value = shortest_between(values[at].0, values[at + 1].0);
        Some(Cut { plane: Plane { attribute, value }, weights: [below, self.weight() - below] })
    }

    /// Follows the parent's planes that run between the leaf's own bricks, to the heavier side of each, until at most
    /// `max_weight` is left or the rows lie in one brick. Such a split adds few planes to the parent, or none.
    fn follow_bricks<Child: Copy + PartialEq>(
        &mut self,
        mut planes: &KdTree<Child>,
        leaf: Child,
        max_weight: usize,
    ) -> Brick {
        let mut brick = Brick::default();
        while let KdTree::Cut(plane, sides) = planes
            && self.weight() > max_weight
        {
            let side = match sides.each_ref().map(|side| side.leads_to(leaf)) {
                [true, false] => Side::Below,
                [false, _] => Side::Above,
                [true, true] => {
                    let is_below = |row: &&usize| plane.side_of(&self.tree.space, self.rows, **row) == Side::Below;
                    let below: usize = self.members.iter().filter(is_below).map(|row| self.weights[*row]).sum();
                    let heavier = if 2 * below > self.weight() { Side::Below } else { Side::Above };
                    self.keep(plane, heavier);
                    brick = brick.cut(plane, heavier);
                    heavier
                }
            };
            planes = &sides[side as usize];
        }
        brick
    }

    /// Narrows `brick`, which holds the rows, to a corner of it with a third to two thirds of `total`. `None` if more
    /// than that many rows are equal.
    fn find_corner(mut self, mut brick: Brick, total: usize, aim: Aim) -> Option<Brick> {
        let spans = self.spans();
        let mut is_corner = false;
        loop {
            // Every plane has either a side that will do, or a side that is too heavy and is worth narrowing further.
            let mut lightest = None::<(Plane, Side, usize)>;
            for span in &spans {
                let wanted = (if span.is_rising { aim.share_if_rising } else { aim.share } * total as f64) as usize;
                let Some(Cut { plane, weights }) = self.cut(span.attribute, wanted) else { continue };
                let weight_on = |side: &Side| weights[*side as usize];
                let fitting =
                    Side::BOTH.into_iter().filter(|side| (total..=2 * total).contains(&(3 * weight_on(side))));
                if let Some(side) = fitting.min_by_key(|side| weight_on(side).abs_diff(wanted)) {
                    if is_corner {
                        increment(&self.tree.restructurings.corner_splits);
                    }
                    return Some(brick.cut(&plane, side));
                }

                let heavier = if weights[0] > weights[1] { Side::Below } else { Side::Above };
                if lightest.as_ref().is_none_or(|(_, _, weight)| weight_on(&heavier) < *weight) {
                    lightest = Some((plane, heavier, weight_on(&heavier)));
                }
            }

            let (plane, side, _) = lightest?;
            self.keep(&plane, side);
            brick = brick.cut(&plane, side);
            is_corner = true;
        }
    }
}

/// A value that is above `low` and not above `high`.
fn shortest_between(low: Cell<'_>, high: Cell<'_>) -> Value {
    let (Cell::Bytes(low), Cell::Bytes(string)) = (low, high) else { return Value::of(high) };
    let shared = shared_len(&low, &string);
    Value::Bytes(string[..=shared].into())
}

impl HbTree {
    /// A brick, the rows outside it and those inside. `parent` is the k-d tree of one of the leaf's parents. `None` if it
    /// finds no way that leaves both parts a third full, as can happen when they pack tighter apart than together.
    pub(super) fn divide<Child: Copy + PartialEq>(
        &self,
        rows: &Rows,
        parent: &KdTree<Child>,
        leaf: Child,
    ) -> Option<(Brick, [Rows; 2])> {
        let format = &self.format.leaf;
        // Too many rows must be split, and a third of that many fill a leaf enough however small they are.
        let mut weights = vec![1; rows.len()];
        if rows.len() <= format.max_rows {
            rows.weigh_each(&mut weights);
        }

        // Only the first try keeps to the parent's bricks, which leave little choice.
        let one_brick = KdTree::Brick(leaf);
        let has_holes = parent.children().iter().filter(|child| **child == leaf).count() > 1;
        let first = has_holes.then_some(parent).into_iter().chain([&one_brick]).map(|planes| (planes, FIRST_AIM));
        let later = LATER_SHARES.into_iter().chain([0.5; MAX_FURTHER_TRIES]);
        let tries: Vec<_> =
            first.chain(later.map(|share| (&one_brick, Aim { share, share_if_rising: share }))).collect();

        for (tries_left, (planes, aim)) in (0..tries.len()).rev().zip(tries) {
            let Some(brick) = self.brick_to_extract(rows, &weights, planes, leaf, aim) else { continue };
            let (inside, outside): (Vec<_>, Vec<_>) =
                (0..rows.len()).partition(|row| brick.contains(&self.space, rows, *row));
            let members = [outside, inside];
            let parts = members.each_ref().map(|part| rows.pick(part.iter().copied()));

            let is_underfull = |part: &Rows| Packing::new(format, part, 0..part.len()).fill().is_under_a_third();
            let Some(underfull) = parts.iter().position(is_underfull) else { return Some((brick, parts)) };
            // The last tries divide the other rows, and leave these with some of them.
            if tries_left <= MAX_FURTHER_TRIES {
                members[underfull].iter().for_each(|row| weights[*row] = 0);
            }
        }
        None
    }

    fn brick_to_extract<Child: Copy + PartialEq>(
        &self,
        rows: &Rows,
        weights: &[usize],
        parent: &KdTree<Child>,
        leaf: Child,
        aim: Aim,
    ) -> Option<Brick> {
        let mut subset = Subset { tree: self, rows, weights, members: (0..rows.len()).collect() };
        let total = subset.weight();
        let brick = subset.follow_bricks(parent, leaf, 2 * total / 3);
        if 3 * subset.weight() <= 2 * total {
            return Some(brick);
        }

        let wanted = (aim.share * total as f64) as usize;
        let corner = Subset { members: subset.members.clone(), ..subset }.find_corner(brick.clone(), total, aim);
        corner.or_else(|| Some(brick.cut(&subset.cut(self.space.keyed_dimensions().len(), wanted)?.plane, Side::Below)))
    }
}
