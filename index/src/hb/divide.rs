//! Choosing the brick that a leaf gives up.
//!
//! The paper leaves open which attribute to split by, and that decides how well the tree prunes. Here it is the one in
//! which the leaf's rows span the largest share of the tree's.

use super::HbTree;
use super::kd::KdTree;
use super::plane::{Brick, Plane, Side, Value, whole_key};
use crate::inspect::increment;
use crate::node::Packing;
use crate::rows::{Cell, Rows};

/// The shares of the weight to aim at. The later ones serve where one half packs much tighter than the other.
const AIMS: [f64; 5] = [0.5, 0.58, 0.42, 0.65, 0.35];

/// The newest rows of a rising attribute will be a smaller share of the tree when it has grown, and so count for less.
const RISING_EDGE: f64 = 0.5;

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
    pub fn attributes_by_span(&self) -> Vec<usize> {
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
            let span = match &places[left_out..places.len() - left_out] {
                [_, ..] if 3 * nulls >= sample.len() => 1.0,
                [low, .., high] if *high >= 1.0 => (high - low).min(1.0) * RISING_EDGE,
                [low, .., high] => (high - low).min(1.0),
                _ => 0.0,
            };
            spans.push((attribute, span));
        }
        spans.sort_by(|a, b| b.1.total_cmp(&a.1));
        spans.into_iter().map(|(attribute, _)| attribute).collect()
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
    fn find_corner(mut self, mut brick: Brick, total: usize, wanted: usize) -> Option<Brick> {
        let attributes = self.attributes_by_span();
        let mut is_corner = false;
        loop {
            // Every plane has either a side that will do, or a side that is too heavy and is worth narrowing further.
            let mut lightest = None::<(Plane, Side, usize)>;
            for Cut { plane, weights } in attributes.iter().filter_map(|attribute| self.cut(*attribute, wanted)) {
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
    let shared = low.iter().zip(string.iter()).take_while(|(a, b)| a == b).count();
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
        let tries = has_holes.then_some((parent, AIMS[0])).into_iter().chain(AIMS.map(|aim| (&one_brick, aim)));
        for (planes, aim) in tries {
            let Some(brick) = self.brick_to_extract(rows, &weights, planes, leaf, aim) else { continue };
            let (inside, outside): (Vec<_>, Vec<_>) =
                (0..rows.len()).partition(|row| brick.contains(&self.space, rows, *row));
            let parts = [outside, inside].map(|part| rows.pick(part.into_iter()));
            if !parts.iter().any(|part| Packing::new(format, part, 0..part.len()).fill().is_under_a_third()) {
                return Some((brick, parts));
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
        aim: f64,
    ) -> Option<Brick> {
        let mut subset = Subset { tree: self, rows, weights, members: (0..rows.len()).collect() };
        let total = subset.weight();
        let brick = subset.follow_bricks(parent, leaf, 2 * total / 3);
        if 3 * subset.weight() <= 2 * total {
            return Some(brick);
        }

        let wanted = (aim * total as f64) as usize;
        let corner = Subset { members: subset.members.clone(), ..subset }.find_corner(brick.clone(), total, wanted);
        corner.or_else(|| Some(brick.cut(&subset.cut(self.space.keyed_dimensions().len(), wanted)?.plane, Side::Below)))
    }
}
