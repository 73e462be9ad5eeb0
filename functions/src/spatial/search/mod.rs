//! What an index of boxes can do for a spatial predicate or a distance.
//!
//! The planner recognises a call as a [`SpatialRelation`] or a [`DistanceMetric`]. When a scan opens, the other
//! geometry is known, and turns the relation into [`BoxQuery`]s and the metric into a lower bound. Both err only on the
//! safe side, for rounding too, so an index never changes an answer.

mod earth;
mod parts;
mod sides;

use std::fmt;

use bvdb_types::{DataType, Geometry, GeometryKind, Rect, Result};
pub use earth::EarthTarget;
pub use sides::BoxQuery;
pub(super) use sides::{BOX_OPERATORS, BoxTest};

use super::common_srid;
use crate::Scalar;

/// Whether a search for a column also serves this cast of the column, as it does for `geom::geography`.
pub fn cast_keeps_box(cast: &Scalar) -> bool {
    let is_box = matches!(cast.returns, DataType::Geometry(admitted) if admitted.is_box);
    cast.is_cast() && cast.parameters[0].is_spatial() && cast.returns.is_spatial() && !is_box
}

/// The side of its argument's box that a function such as `ST_XMin` returns, as a position in [`Rect::sides`].
pub fn side_read_by(function: &Scalar) -> Option<usize> {
    let is_point = Shapes::of(*function.parameters.first()?) == Shapes::Points;
    match function.name {
        "st_x" if is_point => Some(0),
        "st_y" if is_point => Some(1),
        name => ["st_xmin", "st_ymin", "st_xmax", "st_ymax"].iter().position(|side| *side == name),
    }
}

/// What a type says of its values.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Shapes {
    Points,
    Boxes,
    Any,
}

impl Shapes {
    fn of(data_type: DataType) -> Self {
        match data_type {
            DataType::Geometry(admitted) | DataType::Geography(admitted) => match admitted.kind {
                _ if admitted.is_box => Self::Boxes,
                Some(GeometryKind::Point) => Self::Points,
                _ => Self::Any,
            },
            _ => Self::Any,
        }
    }
}

/// The searched column and the space in which it is measured.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Searched {
    shapes: Shapes,
    srid: u32,
    is_on_earth: bool,
}

impl Searched {
    fn of(function: &Scalar, column_type: DataType) -> Option<Self> {
        let ([first, second, ..], DataType::Geometry(admitted) | DataType::Geography(admitted)) =
            (&function.parameters[..], column_type)
        else {
            return None;
        };
        let is_geography = matches!(first, DataType::Geography(_));
        let is_on_earth = is_geography || matches!(function.name, "st_distancesphere" | "st_distancespheroid");
        let searched = Self { shapes: Shapes::of(column_type), srid: admitted.srid.unwrap_or(0), is_on_earth };
        (first.is_spatial() && second.is_spatial()).then_some(searched)
    }
}

/// What a predicate says of the column's box.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Test {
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
pub struct SpatialRelation {
    test: Test,
    column: Searched,
    is_exact: bool,
}

impl SpatialRelation {
    /// Recognises a predicate whose argument at `column_argument` (0 or 1) is a column of `column_type`, bare or under
    /// one cast that [keeps its box](cast_keeps_box). `=` is one too.
    pub fn of(function: &Scalar, column_argument: usize, column_type: DataType) -> Option<Self> {
        let column = Searched::of(function, column_type)?;
        let other = Shapes::of(function.parameters[1_usize.checked_sub(column_argument)?]);
        let is_first = column_argument == 0;
        let test = match (function.name, is_first) {
            ("=", _) => return Self::equality(column_type),
            ("st_equals" | "st_orderingequals", _) => Test::Same,
            ("st_dwithin", _) => Test::Near,
            ("st_intersects" | "st_touches" | "st_crosses" | "st_overlaps", _) => Test::Meets,
            ("st_within", true) | ("st_contains" | "st_containsproperly", false) => Test::Inside { is_strict: true },
            ("st_coveredby", true) | ("st_covers", false) => Test::Inside { is_strict: false },
            ("st_within" | "st_coveredby" | "st_contains" | "st_containsproperly" | "st_covers", _) => Test::Around,
            (symbol, _) => {
                let test = BOX_OPERATORS.iter().find(|operator| operator.symbol() == symbol)?.test;
                Test::Boxes(if is_first { test } else { test.flipped() })
            }
        };
        let fills_box = |shapes| shapes != Shapes::Any;
        let is_exact = match test {
            Test::Boxes(_) => true,
            Test::Meets => function.name == "st_intersects" && fills_box(column.shapes) && fills_box(other),
            Test::Inside { is_strict } => fills_box(other) && (!is_strict || column.shapes == Shapes::Points),
            _ => false,
        };
        Some(Self { test, column, is_exact: is_exact && !column.is_on_earth })
    }

    /// The relation `column = other`.
    pub fn equality(column_type: DataType) -> Option<Self> {
        let column = Searched { shapes: Shapes::of(column_type), srid: 0, is_on_earth: false };
        column_type.is_spatial().then_some(Self { test: Test::Same, column, is_exact: false })
    }

    /// Whether the boxes decide, so that the rows found need no further test.
    pub fn is_exact(self) -> bool {
        self.is_exact
    }

    /// Whether [`Self::search`] needs a distance: the predicate's third argument.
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

/// The words between the column and the other geometry in a plan.
impl fmt::Display for SpatialRelation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.test {
            Test::Boxes(test) => {
                let operator = BOX_OPERATORS.iter().find(|operator| operator.test == test);
                operator.map_or("beside", |operator| operator.symbol())
            }
            Test::Meets => "meets",
            Test::Inside { .. } => "inside",
            Test::Around => "around",
            Test::Same => "same as",
            Test::Near => "near",
        })
    }
}

/// A distance between an indexed column and another geometry.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct DistanceMetric {
    column: Searched,
    is_on_sphere: bool,
}

/// The least distance from a target to any shape inside a box.
#[derive(Clone, Copy, Debug)]
pub enum LowerBound {
    /// `sqrt(dx * dx + dy * dy)` for the gaps between this rectangle and the box.
    Planar(Rect),
    /// See [`EarthTarget::least_distance`].
    Earth(EarthTarget),
}

impl DistanceMetric {
    /// Recognises a distance of which either of the first two arguments is a column of `column_type`, bare or under one
    /// cast that [keeps its box](cast_keeps_box).
    pub fn of(function: &Scalar, column_type: DataType) -> Option<Self> {
        let is_on_sphere = match function.name {
            "<->" | "<#>" | "st_distancesphere" => true,
            "st_distance" | "st_distancespheroid" => false,
            _ => return None,
        };
        Some(Self { column: Searched::of(function, column_type)?, is_on_sphere })
    }

    /// The relation that serves `distance < d` and `distance <= d`.
    pub fn within(self) -> SpatialRelation {
        SpatialRelation { test: Test::Near, column: self.column, is_exact: false }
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
