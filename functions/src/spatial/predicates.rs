//! How two geometries lie to each other.

use bvdb_geometry::cache::Caches;
use bvdb_geometry::crs::common_srid;
use bvdb_geometry::plane::Prepared;
use bvdb_geometry::plane::distance::{Goal, distance};
use bvdb_geometry::plane::predicate::{Holding, crosses, equals, holds, intersects, overlaps, touches};
use bvdb_geometry::plane::relate::{Matrix, pattern, relate};
use bvdb_types::{Geometry, Result};

use super::box_operators::BOX_OPERATORS;
use super::non_negative;
use crate::registry::Registry;

type Predicate = fn(&mut Caches<Prepared>, &Geometry, &Geometry) -> Result<bool>;

const PREDICATES: [(&str, &str, Predicate); 12] = [
    ("ST_Intersects(a, b)", "Whether they share a point.", |caches, a, b| Ok(intersects(caches, a, b))),
    ("ST_Disjoint(a, b)", "Whether they share no point.", |caches, a, b| Ok(!intersects(caches, a, b))),
    ("ST_Contains(a, b)", "Whether b lies in a, and not only on its boundary.", |caches, a, b| {
        holds(caches, Holding::Contains, a, b)
    }),
    ("ST_Within(a, b)", "Whether b contains a.", |caches, a, b| holds(caches, Holding::Contains, b, a)),
    ("ST_Covers(a, b)", "Whether no point of b lies outside a.", |caches, a, b| holds(caches, Holding::Covers, a, b)),
    ("ST_CoveredBy(a, b)", "Whether b covers a.", |caches, a, b| holds(caches, Holding::Covers, b, a)),
    ("ST_ContainsProperly(a, b)", "Whether b lies in a, clear of its boundary.", |caches, a, b| {
        holds(caches, Holding::ContainsProperly, a, b)
    }),
    ("ST_Touches(a, b)", "Whether they meet, and their interiors do not.", touches),
    ("ST_Crosses(a, b)", "Whether one passes through the other and out again.", crosses),
    (
        "ST_Overlaps(a, b)",
        "Whether two geometries of one dimension share a part, and neither holds the other.",
        overlaps,
    ),
    ("ST_Equals(a, b)", "Whether they are the same set of points.", equals),
    ("ST_OrderingEquals(a, b)", "Whether they have the same vertices in the same order.", |_, a, b| {
        Ok(a.with_srid(b.srid()) == *b)
    }),
];

pub(super) fn register(registry: &mut Registry) {
    registry.topic("Spatial predicates");
    for (usage, help, predicate) in PREDICATES {
        registry.scalar(usage, help).stateful(move || {
            let mut caches = Caches::default();
            move |a: &Geometry, b: &Geometry| {
                common_srid(a.srid(), b.srid())?;
                predicate(&mut caches, a, b)
            }
        });
    }
    registry.scalar("ST_DWithin(a, b, distance)", "Whether they are at most that far apart.").stateful(|| {
        let mut caches = Caches::default();
        move |a: &Geometry, b: &Geometry, most: f64| {
            common_srid(a.srid(), b.srid())?;
            let goal = Goal::Within(non_negative(most, "distance")?);
            Ok(distance(&mut caches, a, b, goal).is_some_and(|distance| distance <= most))
        }
    });
    matrices(registry);
    for operator in &BOX_OPERATORS {
        let test = operator.test;
        registry.operator(operator.usage, operator.help).overload(move |a: &Geometry, b: &Geometry| {
            common_srid(a.srid(), b.srid())?;
            Ok(b.bounds().is_some_and(|second| test.query(second).admits(a.bounds())))
        });
    }
}

fn matrices(registry: &mut Registry) {
    fn matrix(caches: &mut Caches<Prepared>, a: &Geometry, b: &Geometry) -> Result<Matrix> {
        common_srid(a.srid(), b.srid())?;
        let (a, b) = caches.get(a, b);
        relate(a, b)
    }
    registry
        .scalar(
            "ST_Relate(a, b [, pattern])",
            "The DE-9IM matrix, or whether it matches a pattern such as 'T*F**F***'.",
        )
        .stateful(|| {
            let mut caches = Caches::default();
            move |a: &Geometry, b: &Geometry| Ok(matrix(&mut caches, a, b)?.to_string())
        })
        .stateful(|| {
            let mut caches = Caches::default();
            move |a: &Geometry, b: &Geometry, text: &str| Ok(matrix(&mut caches, a, b)?.matches(&pattern(text)?))
        });
    registry
        .scalar("ST_RelateMatch(matrix, pattern)", "Whether a DE-9IM matrix matches a pattern.")
        .overload(|matrix: &str, text: &str| Ok(Matrix::parse(matrix)?.matches(&pattern(text)?)));
}
