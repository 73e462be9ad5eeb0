//! Which calls an index of boxes can serve.
//!
//! The planner recognises a call as a [`SpatialRelation`] or a [`DistanceMetric`]. [`bvdb_geometry::search`] then says
//! which boxes to look for.

use std::fmt;

use bvdb_geometry::search::{BoxQuery, LowerBound, Metric, Relation, Searched, Shapes, Test};
use bvdb_types::{DataType, Geometry, GeometryKind, Result};

use super::box_operators::BOX_OPERATORS;
use crate::Scalar;

/// Whether a search for a column also serves this cast of the column, as it does for `geom::geography`.
pub fn cast_keeps_box(cast: &Scalar) -> bool {
    let is_box = matches!(cast.returns, DataType::Geometry(admitted) if admitted.is_box);
    cast.is_cast() && cast.parameters[0].is_spatial() && cast.returns.is_spatial() && !is_box
}

/// The side of its argument's box that a function such as `ST_XMin` returns, as a position in
/// [`bvdb_types::Rect::sides`].
pub fn side_read_by(function: &Scalar) -> Option<usize> {
    let is_point = shapes_of(*function.parameters.first()?) == Shapes::Points;
    match function.name {
        "st_x" if is_point => Some(0),
        "st_y" if is_point => Some(1),
        name => ["st_xmin", "st_ymin", "st_xmax", "st_ymax"].iter().position(|side| *side == name),
    }
}

fn shapes_of(data_type: DataType) -> Shapes {
    match data_type {
        DataType::Geometry(admitted) | DataType::Geography(admitted) => match admitted.kind {
            _ if admitted.is_box => Shapes::Boxes,
            Some(GeometryKind::Point) => Shapes::Points,
            _ => Shapes::Any,
        },
        _ => Shapes::Any,
    }
}

fn searched_by(function: &Scalar, column_type: DataType) -> Option<Searched> {
    let ([first, second, ..], DataType::Geometry(admitted) | DataType::Geography(admitted)) =
        (&function.parameters[..], column_type)
    else {
        return None;
    };
    let is_geography = matches!(first, DataType::Geography(_));
    let is_on_earth = is_geography || matches!(function.name, "st_distancesphere" | "st_distancespheroid");
    let searched = Searched { shapes: shapes_of(column_type), srid: admitted.srid.unwrap_or(0), is_on_earth };
    (first.is_spatial() && second.is_spatial()).then_some(searched)
}

/// A call of a predicate between an indexed column and another geometry.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct SpatialRelation(Relation);

impl SpatialRelation {
    /// Recognises a predicate whose argument at `column_argument` (0 or 1) is a column of `column_type`, bare or under
    /// one cast that [keeps its box](cast_keeps_box). `=` is one too.
    pub fn of(function: &Scalar, column_argument: usize, column_type: DataType) -> Option<Self> {
        let column = searched_by(function, column_type)?;
        let other = shapes_of(function.parameters[1_usize.checked_sub(column_argument)?]);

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
        Some(Self(Relation { test, column, is_exact: is_exact && !column.is_on_earth }))
    }

    /// The relation `column = other`.
    pub fn equality(column_type: DataType) -> Option<Self> {
        let column = Searched { shapes: shapes_of(column_type), srid: 0, is_on_earth: false };
        column_type.is_spatial().then_some(Self(Relation { test: Test::Same, column, is_exact: false }))
    }

    /// Whether the boxes decide, so that the rows found need no further test.
    #[inline]
    pub fn is_exact(self) -> bool {
        self.0.is_exact
    }

    /// Whether [`Self::search`] needs a distance: the predicate's third argument.
    #[inline]
    pub fn takes_distance(self) -> bool {
        self.0.takes_distance()
    }

    /// See [`Relation::search`].
    #[inline]
    pub fn search(self, other: &Geometry, distance: f64, queries: &mut Vec<BoxQuery>) -> Result<()> {
        self.0.search(other, distance, queries)
    }
}

/// The words between the column and the other geometry in a plan.
impl fmt::Display for SpatialRelation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.0.test {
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

/// A call of a distance between an indexed column and another geometry.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct DistanceMetric(Metric);

impl DistanceMetric {
    /// Recognises a distance of which either of the first two arguments is a column of `column_type`, bare or under one
    /// cast that [keeps its box](cast_keeps_box).
    pub fn of(function: &Scalar, column_type: DataType) -> Option<Self> {
        let is_on_sphere = match function.name {
            "<->" | "<#>" | "st_distancesphere" => true,
            "st_distance" | "st_distancespheroid" => false,
            _ => return None,
        };
        Some(Self(Metric { column: searched_by(function, column_type)?, is_on_sphere }))
    }

    /// The relation that serves `distance < d` and `distance <= d`.
    pub fn within(self) -> SpatialRelation {
        SpatialRelation(self.0.within())
    }

    /// See [`Metric::lower_bound`].
    #[inline]
    pub fn lower_bound(self, target: &Geometry) -> Result<Option<LowerBound>> {
        self.0.lower_bound(target)
    }
}
