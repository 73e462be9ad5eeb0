//! Tests on the four sides of a box. One [`BoxTest`] defines both what a test returns and how it is searched.

use bvdb_types::Rect;

pub(super) const X_MIN: usize = 0;
pub(super) const Y_MIN: usize = 1;
pub(super) const X_MAX: usize = 2;
pub(super) const Y_MAX: usize = 3;

/// A condition on a geometry's box.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum BoxQuery {
    /// Each side, in the order of [`Rect::sides`], lies between its `low` and its `high`, both included. A limit is
    /// infinite where there is none, and never NaN. NULL and empty geometries fail.
    Sides { low: [f64; 4], high: [f64; 4] },
    /// The geometry has no box: its sides are NULL.
    Empty,
}

impl BoxQuery {
    pub(super) const ANY: Self = Self::Sides { low: [f64::NEG_INFINITY; 4], high: [f64::INFINITY; 4] };

    /// Whether a geometry with these bounds passes.
    #[inline]
    pub fn admits(&self, bounds: Option<Rect>) -> bool {
        match (self, bounds.map(|bounds| bounds.sides())) {
            (Self::Sides { low, high }, Some(sides)) => (0..4).all(|at| low[at] <= sides[at] && sides[at] <= high[at]),
            (query, sides) => *query == Self::Empty && sides.is_none(),
        }
    }

    /// The boxes in the interior of `rect`. A rectangle of no width or height is a line or a point.
    #[inline]
    pub(crate) fn interior(rect: Rect) -> Self {
        let open = |low: f64, high: f64| if low < high { (low.next_up(), high.next_down()) } else { (low, high) };
        let ((x_min, x_max), (y_min, y_max)) = (open(rect.x_min, rect.x_max), open(rect.y_min, rect.y_max));
        BoxTest::COVERS.flipped().query(Rect { x_min, y_min, x_max, y_max })
    }

    pub(super) fn and(self, other: Self) -> Self {
        let Self::Sides { low, high } = other else { return other };
        (0..4).fold(self, |query, side| query.at_least(side, low[side]).at_most(side, high[side]))
    }

    #[inline]
    pub(super) fn at_least(mut self, side: usize, limit: f64) -> Self {
        if let Self::Sides { low, .. } = &mut self {
            low[side] = low[side].max(limit);
        }
        self
    }

    #[inline]
    pub(super) fn at_most(mut self, side: usize, limit: f64) -> Self {
        if let Self::Sides { high, .. } = &mut self {
            high[side] = high[side].min(limit);
        }
        self
    }
}

/// How a side of the first box must compare with a side of the second.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Rule {
    Free,
    Below(usize),
    AtMost(usize),
    Equal(usize),
    AtLeast(usize),
    Above(usize),
}

use Rule::{Above, AtLeast, AtMost, Below, Equal, Free};

/// A rule for each side of the first box. No two rules name the same side of the second.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct BoxTest([Rule; 4]);

impl BoxTest {
    pub const MEETS: Self = Self([AtMost(X_MAX), AtMost(Y_MAX), AtLeast(X_MIN), AtLeast(Y_MIN)]);
    pub const COVERS: Self = Self([AtMost(X_MIN), AtMost(Y_MIN), AtLeast(X_MAX), AtLeast(Y_MAX)]);
    pub const SAME: Self = Self([Equal(X_MIN), Equal(Y_MIN), Equal(X_MAX), Equal(Y_MAX)]);
    pub const LEFT: Self = Self::only(X_MAX, Below(X_MIN));
    pub const RIGHT: Self = Self::only(X_MIN, Above(X_MAX));
    pub const BELOW: Self = Self::only(Y_MAX, Below(Y_MIN));
    pub const ABOVE: Self = Self::only(Y_MIN, Above(Y_MAX));
    pub const NO_FURTHER_RIGHT: Self = Self::only(X_MAX, AtMost(X_MAX));
    pub const NO_FURTHER_LEFT: Self = Self::only(X_MIN, AtLeast(X_MIN));
    pub const NO_HIGHER: Self = Self::only(Y_MAX, AtMost(Y_MAX));
    pub const NO_LOWER: Self = Self::only(Y_MIN, AtLeast(Y_MIN));

    const fn only(side: usize, rule: Rule) -> Self {
        let mut rules = [Free; 4];
        rules[side] = rule;
        Self(rules)
    }

    /// The same test with its operands swapped.
    #[inline]
    pub const fn flipped(self) -> Self {
        let mut rules = [Free; 4];
        let mut side = 0;
        while side < 4 {
            match self.0[side] {
                Free => {}
                Below(other) => rules[other] = Above(side),
                AtMost(other) => rules[other] = AtLeast(side),
                Equal(other) => rules[other] = Equal(side),
                AtLeast(other) => rules[other] = AtMost(side),
                Above(other) => rules[other] = Below(side),
            }
            side += 1;
        }
        Self(rules)
    }

    /// The first boxes that pass with this second box.
    #[inline]
    pub fn query(self, second: Rect) -> BoxQuery {
        let sides = second.sides();
        let (mut low, mut high) = ([f64::NEG_INFINITY; 4], [f64::INFINITY; 4]);
        for (side, rule) in self.0.into_iter().enumerate() {
            match rule {
                Free => {}
                Below(other) => high[side] = sides[other].next_down(),
                AtMost(other) => high[side] = sides[other],
                Equal(other) => (low[side], high[side]) = (sides[other], sides[other]),
                AtLeast(other) => low[side] = sides[other],
                Above(other) => low[side] = sides[other].next_up(),
            }
        }
        BoxQuery::Sides { low, high }
    }
}
