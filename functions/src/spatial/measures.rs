//! Measures in the plane, in the units of the coordinates.

use std::f64::consts::TAU;

use bvdb_geometry::cache::Caches;
use bvdb_geometry::crs::common_srid;
use bvdb_geometry::plane::centre::longest_edge;
use bvdb_geometry::plane::distance::{Goal, between_boxes, distance};
use bvdb_geometry::plane::edge::{Edge, distance_squared};
use bvdb_geometry::plane::measure::{area, frechet_distance, total};
use bvdb_geometry::plane::{Prepared, Role, along};
use bvdb_types::geometry::{Shape, Vertex};
use bvdb_types::{Geometry, Result};

use super::{non_negative, planar_frame, vertex_of, vertices_of};
use crate::registry::Registry;

pub(super) fn register(registry: &mut Registry) {
    registry.topic("Measuring in the plane");
    registry.scalar("ST_Area(geometry)", "The area of the polygons.").alias("ST_Area2D").overload(area);
    registry
        .scalar("ST_Length(geometry)", "The length of the lines.")
        .alias("ST_Length2D")
        .overload(|geometry: &Geometry| total(geometry, Role::Line, along::length));
    registry
        .scalar("ST_Perimeter(geometry)", "The length of the polygons' rings.")
        .alias("ST_Perimeter2D")
        .overload(|geometry: &Geometry| total(geometry, Role::Ring, along::length));
    registry
        .scalar("ST_Azimuth(from, to)", "The direction between two points, in radians clockwise from north.")
        .overload(|from: &Geometry, to: &Geometry| Ok(distinct_points(from, to)?.and_then(azimuth)));
    registry
        .scalar(
            "ST_Angle(a, b [, c [, d]])",
            "The clockwise angle in radians: at b from a to c, from the direction ab to cd, or from one line to another.",
        )
        .overload(|a: &Geometry, b: &Geometry| {
            common_srid(a.srid(), b.srid())?;
            let chord = |line| vertices_of(line).map(|it| it.first().copied().zip(it.last().copied()));
            Ok(angle(chord(a)?, chord(b)?))
        })
        .overload(|a: &Geometry, b: &Geometry, c: &Geometry| Ok(angle(distinct_points(b, a)?, distinct_points(b, c)?)))
        .overload(|a: &Geometry, b: &Geometry, c: &Geometry, d: &Geometry| {
            planar_frame([a, b, c, d])?;
            Ok(angle(distinct_points(a, b)?, distinct_points(c, d)?))
        });
    least_distances(registry);
    greatest_distances(registry);
}

fn least_distances(registry: &mut Registry) {
    let least = || {
        let mut caches = Caches::default();
        move |a: &Geometry, b: &Geometry| {
            common_srid(a.srid(), b.srid()).map(|_| distance(&mut caches, a, b, Goal::Least))
        }
    };
    registry.scalar("ST_Distance(a, b)", "The least distance; NULL if either is empty.").stateful(least);
    registry.operator("a <-> b", "The same as ST_Distance.").stateful(least);
    registry.operator("a <#> b", "The distance between the bounding boxes.").overload(|a: &Geometry, b: &Geometry| {
        common_srid(a.srid(), b.srid()).map(|_| a.bounds().zip(b.bounds()).map(|(a, b)| between_boxes(a, b)))
    });
    let start: fn(Edge) -> Shape = |edge| Shape::Point(Some(edge.from.into()));
    for (usage, help, draw) in [
        ("ST_ClosestPoint(a, b)", "The point of a that is nearest to b.", start),
        ("ST_ShortestLine(a, b)", "The shortest line from a to b.", Edge::to_shape),
    ] {
        registry.scalar(usage, help).stateful(move || {
            let mut caches = Caches::<Prepared>::default();
            move |a: &Geometry, b: &Geometry| {
                let (frame, (a, b)) = (planar_frame([a, b])?, caches.get(a, b));
                a.nearest(b, Goal::Least).map(|(_, edge)| Geometry::from_shape(&draw(edge), frame)).transpose()
            }
        });
    }
}

fn greatest_distances(registry: &mut Registry) {
    let longest =
        |a: &Geometry, b: &Geometry| common_srid(a.srid(), b.srid()).and_then(|_| longest_edge(&a.shape(), &b.shape()));
    let greatest = move |a: &Geometry, b: &Geometry| -> Result<_> {
        Ok(longest(a, b)?.map(|edge| distance_squared(edge.from, edge.to).sqrt()))
    };
    registry
        .scalar("ST_MaxDistance(a, b)", "The greatest distance between a point of a and a point of b.")
        .overload(greatest);
    registry.scalar("ST_LongestLine(a, b)", "The longest line from a to b.").overload(
        move |a: &Geometry, b: &Geometry| {
            longest(a, b)?.map(|edge| Geometry::from_shape(&edge.to_shape(), planar_frame([a, b])?)).transpose()
        },
    );
    registry.scalar("ST_DFullyWithin(a, b, distance)", "Whether ST_MaxDistance is at most that.").overload(
        move |a: &Geometry, b: &Geometry, most: f64| {
            let most = non_negative(most, "distance")?;
            Ok(greatest(a, b)?.is_some_and(|distance| distance <= most))
        },
    );
    registry.scalar("ST_HausdorffDistance(a, b)", "The furthest that a vertex of one is from the other.").stateful(
        || {
            let mut caches = Caches::<Prepared>::default();
            move |a: &Geometry, b: &Geometry| {
                common_srid(a.srid(), b.srid())?;
                let (a, b) = caches.get(a, b);
                Ok(a.hausdorff_distance(b))
            }
        },
    );
    registry
        .scalar("ST_FrechetDistance(a, b)", "The shortest leash with which to walk the vertices of both in order.")
        .overload(frechet_distance);
}

fn azimuth((from, to): (Vertex, Vertex)) -> Option<f64> {
    (!from.coincides(&to)).then(|| (to.x - from.x).atan2(to.y - from.y).rem_euclid(TAU))
}

fn angle(first: Option<(Vertex, Vertex)>, second: Option<(Vertex, Vertex)>) -> Option<f64> {
    Some((azimuth(second?)? - azimuth(first?)?).rem_euclid(TAU))
}

pub(super) fn distinct_points(a: &Geometry, b: &Geometry) -> Result<Option<(Vertex, Vertex)>> {
    common_srid(a.srid(), b.srid())?;
    Ok(vertex_of(a)?.zip(vertex_of(b)?).filter(|(a, b)| !a.coincides(b)))
}
