//! What an index of boxes can do for a spatial predicate or a distance.
//!
//! A predicate on an indexed column is a [`Relation`], and a distance from it is a [`Metric`]. Once the other geometry
//! is known, the relation turns into [`BoxQuery`]s and the metric into a lower bound. Both err only on the safe side,
//! for rounding too, so an index never changes an answer.

mod earth;
mod parts;
mod sides;

use bvdb_types::{Geometry, Rect, Result};
pub use earth::EarthTarget;
pub use sides::{BoxQuery, BoxTest};

use crate::crs::common_srid;

/// What is known of all the values of a column.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Shapes {
    Points,
    Boxes,
    Any,
}

/// The searched column and the space in which it is measured.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Searched {
    pub shapes: Shapes,
    pub srid: u32,
    pub is_on_earth: bool,
}

/// What a predicate says of the column's box.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Test {
    /// The predicate is itself a test of boxes.
    Boxes(BoxTest),
    /// The shapes share a point.
    Meets,
    /// The column's shape lies in the other. `is_strict` if a point on the other's boundary does not count.
    Inside {
        is_strict: bool,
    },
    Around,
    Same,
    Near,
}

/// A predicate between an indexed column and another geometry.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Relation {
    pub test: Test,
    pub column: Searched,
    /// The boxes decide, so that the rows found need no further test.
    pub is_exact: bool,
}

impl Relation {
    /// Whether [`Self::search`] needs a distance.
    #[inline]
    pub fn takes_distance(self) -> bool {
        self.test == Test::Near
    }

    /// Replaces `queries` with alternatives, of which each row that satisfies the predicate passes at least one. With
    /// none, no row can match. Allocates nothing for a point, a rectangle or a polygon.
    pub fn search(self, other: &Geometry, distance: f64, queries: &mut Vec<BoxQuery>) -> Result<()> {
        queries.clear();
        common_srid(self.column.srid, other.srid())?;
        let Some(bounds) = other.bounds() else {
            queries.extend((self.test == Test::Same).then_some(BoxQuery::Empty));
            return Ok(());
        };

        let distance = match distance {
            _ if !self.takes_distance() => 0.0,
            // NaN lies above every number, as it does in comparisons.
            _ if distance.is_nan() => f64::INFINITY,
            _ => distance.max(0.0),
        };
        if self.column.is_on_earth {
            return earth::search(other, distance, self.column.shapes == Shapes::Points, queries);
        }

        let mut by_parts = |limit: BoxQuery| {
            parts::for_each_cluster(other, bounds, |part| {
                let window = if self.takes_distance() { widened(part, distance) } else { part };
                queries.push(BoxTest::MEETS.query(window).and(limit));
            });
        };
        match self.test {
            Test::Inside { is_strict: true } if self.is_exact => queries.push(BoxQuery::interior(bounds)),
            Test::Inside { .. } => by_parts(BoxTest::COVERS.flipped().query(bounds)),
            Test::Meets | Test::Near => by_parts(BoxQuery::ANY),
            Test::Around => queries.push(BoxTest::COVERS.query(bounds)),
            Test::Same => queries.push(BoxTest::SAME.query(bounds)),
            Test::Boxes(test) => queries.push(test.query(bounds)),
        }
        Ok(())
    }
}

/// Covers every point whose computed distance from `rect` is at most `distance`.
fn widened(rect: Rect, distance: f64) -> Rect {
    /// The square of a smaller difference may underflow to nothing.
    const LEAST_SEEN: f64 = 1e-150;
    let reach = distance * (1.0 + 1e-12) + LEAST_SEEN;
    Rect {
        x_min: (rect.x_min - reach).next_down(),
        y_min: (rect.y_min - reach).next_down(),
        x_max: (rect.x_max + reach).next_up(),
        y_max: (rect.y_max + reach).next_up(),
    }
}

/// A distance between an indexed column and another geometry.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Metric {
    pub column: Searched,
    pub is_on_sphere: bool,
}

/// The least distance from a target to any shape inside a box.
#[derive(Clone, Copy, Debug)]
pub enum LowerBound {
    /// `sqrt(dx * dx + dy * dy)` for the gaps between this rectangle and the box.
    Planar(Rect),
    /// See [`EarthTarget::least_distance`].
    Earth(EarthTarget),
}

impl Metric {
    /// The relation that serves `distance < d` and `distance <= d`.
    pub fn within(self) -> Relation {
        Relation { test: Test::Near, column: self.column, is_exact: false }
    }

    /// `None` for an empty target, from which every distance is NULL.
    pub fn lower_bound(self, target: &Geometry) -> Result<Option<LowerBound>> {
        common_srid(self.column.srid, target.srid())?;
        let Some(bounds) = target.bounds() else { return Ok(None) };
        Ok(Some(if self.column.is_on_earth {
            LowerBound::Earth(EarthTarget::new(target, self.is_on_sphere, self.column.shapes == Shapes::Points)?)
        } else {
            LowerBound::Planar(bounds)
        }))
    }
}
