//! Positions along lines: by a fraction of the length, and by M, which may be a time.

use bvdb_geometry::crs::common_srid;
use bvdb_geometry::overlay::assemble;
use bvdb_geometry::overlay::buffer::Style;
use bvdb_geometry::overlay::offset::offset_curve;
use bvdb_geometry::plane::along::{self, MAX_NEW_VERTICES, Walk};
use bvdb_geometry::plane::{Role, parts, paths, role};
use bvdb_geometry::space;
use bvdb_geometry::trajectory::{
    Approach, Ordinate, add_measure, closest_approach, is_trajectory, locate_along, locate_between,
};
use bvdb_types::geometry::{Frame, Shape, Vertex};
use bvdb_types::{Geometry, GeometryKind, Interrupt, Result, Value, bail, error};

use super::{finite, flat, like, mixed, non_negative, point_like, require, vertex_of, vertices_of};
use crate::registry::Registry;

pub(super) fn register(registry: &mut Registry) {
    registry.topic("Positions along lines");
    by_fraction(registry);
    by_measure(registry);
    trajectories(registry);
}

/// The vertices of what must be a line string, unless it is empty.
fn filled(line: &Geometry) -> Result<Option<Vec<Vertex>>> {
    vertices_of(line).map(|vertices| Some(vertices).filter(|vertices| !vertices.is_empty()))
}

fn fraction(number: f64) -> Result<f64> {
    if !(0.0..=1.0).contains(&number) {
        bail!(InvalidValue, "a fraction of a line lies between 0 and 1, and {number} does not");
    }
    Ok(number)
}

fn by_fraction(registry: &mut Registry) {
    type Measure = fn(&Vertex, &Vertex) -> f64;
    for (usage, help, measure) in [
        (
            "ST_LineInterpolatePoint(line, fraction)",
            "The point at a fraction of a line's length.",
            along::edge_length as Measure,
        ),
        ("ST_3DLineInterpolatePoint(line, fraction)", "The same for its length in space.", space::edge_length),
    ] {
        registry.scalar(usage, help).overload(move |line: &Geometry, at: f64| {
            let at = fraction(at)?;
            filled(line)?.map(|vertices| point_like(line, Walk::new(&vertices, measure).advance_to(at).0)).transpose()
        });
    }
    registry
        .scalar(
            "ST_LineInterpolatePoints(line, fraction [, repeat])",
            "The points at each multiple of a fraction of its length.",
        )
        .overload(interpolate_points)
        .defaults(&[Value::Boolean(true)]);
    registry
        .scalar("ST_LineLocatePoint(line, point)", "The fraction of a line's length at which it is nearest.")
        .overload(|line: &Geometry, point: &Geometry| Ok(nearest_on(line, point)?.map(|(_, fraction)| fraction)));
    registry
        .scalar("ST_LineSubstring(lines, from, to)", "The stretch between two fractions of the length.")
        .overload(substring);
}

/// The line's vertices, and the fraction at which it is nearest to the point.
fn nearest_on(line: &Geometry, point: &Geometry) -> Result<Option<(Vec<Vertex>, f64)>> {
    common_srid(line.srid(), point.srid())?;
    let (Some(vertices), Some(point)) = (filled(line)?, vertex_of(point)?) else { return Ok(None) };
    let fraction = along::fraction_at(&vertices, point.into());
    Ok(Some((vertices, fraction)))
}

fn interpolate_points(line: &Geometry, step: f64, repeats: bool) -> Result<Geometry> {
    let step = fraction(step)?;
    let count = if repeats && step > 0.0 { step.recip().floor() } else { 1.0 };
    if count > MAX_NEW_VERTICES as f64 {
        bail!(LimitExceeded, "a fraction so small would give more than {MAX_NEW_VERTICES} points");
    }
    let Some(vertices) = filled(line)? else { return like(line, &Shape::Point(None)) };

    let mut walk = Walk::new(&vertices, along::edge_length);
    let points = (1..=count as usize).map(|multiple| Shape::Point(Some(walk.advance_to(step * multiple as f64).0)));
    like(line, &assemble(points.collect(), 0))
}

fn substring(lines: &Geometry, from: f64, to: f64) -> Result<Option<Geometry>> {
    if fraction(from)? > fraction(to)? {
        bail!(InvalidValue, "the first fraction must not exceed the second");
    }
    if lines.kind() == GeometryKind::MultiLineString {
        let pieces = along::stretches(&paths(&lines.shape()), from, to);
        return (!lines.is_empty()).then(|| like(lines, &lines_or_mixed(pieces))).transpose();
    }
    filled(lines)?.map(|vertices| like(lines, &along::stretch(&vertices, from, to))).transpose()
}

/// A stretch of no length is a point, which no multiple line can hold.
fn lines_or_mixed(pieces: Vec<Shape>) -> Shape {
    let are_lines = pieces.iter().all(|piece| role(piece) == Role::Line);
    if are_lines { Shape::Collection(GeometryKind::MultiLineString, pieces) } else { mixed(pieces) }
}

fn require_m(geometry: &Geometry) -> Result<()> {
    if !geometry.has_m() {
        return Err(error!(InvalidValue, "the geometry has no M")
            .with_hint("add it with ST_AddMeasure, or make points with ST_PointM"));
    }
    Ok(())
}

fn by_measure(registry: &mut Registry) {
    registry
        .scalar("ST_AddMeasure(lines, start, end)", "Gives the vertices an M that changes evenly with the length.")
        .overload(|lines: &Geometry, start: f64, end: f64| {
            if lines.kind() != GeometryKind::MultiLineString {
                require(lines, GeometryKind::LineString)?;
            }
            Geometry::from_shape(&add_measure(&lines.shape(), start, end), Frame { has_m: true, ..lines.frame() })
        });
    registry
        .scalar(
            "ST_LocateAlong(geometry, measure [, leftrightoffset])",
            "The points at which M has a value, moved to the left.",
        )
        .overload(|geometry: &Geometry, measure: f64, offset: f64| {
            require_m(geometry)?;
            let points = locate_along(&geometry.shape(), measure, offset)?.into_iter().map(|at| Shape::Point(Some(at)));
            like(geometry, &Shape::Collection(GeometryKind::MultiPoint, points.collect()))
        })
        .defaults(&[Value::Double(0.0)]);
    registry
        .scalar(
            "ST_LocateBetween(geometry, frommeasure, tomeasure [, leftrightoffset])",
            "The stretches and points at which M lies in a range. An offset moves the stretches, which then lose Z and M.",
        )
        .overload(|geometry: &Geometry, from: f64, to: f64, offset: f64, interrupt: &Interrupt| {
            require_m(geometry)?;
            let found = located(geometry, Ordinate::M, from, to)?;
            if offset == 0.0 {
                return like(geometry, &found);
            }
            let lines = Shape::collect(parts(&found).into_iter().filter(|part| role(part) == Role::Line).cloned().collect());
            let moved = offset_curve(&lines, finite(offset, "offset")?, Style::default(), interrupt)?;
            flat(geometry, &lines_or_mixed(parts(&moved).into_iter().cloned().collect()))
        })
        .defaults(&[Value::Double(0.0)]);
    registry.scalar("ST_LocateBetweenElevations(geometry, fromelevation, toelevation)", "The same for Z.").overload(
        |geometry: &Geometry, from: f64, to: f64| {
            if !geometry.has_z() {
                bail!(InvalidValue, "the geometry has no Z");
            }
            like(geometry, &located(geometry, Ordinate::Z, from, to)?)
        },
    );
    registry.scalar("ST_InterpolatePoint(line, point)", "The M at which a line is nearest to a point.").overload(
        |line: &Geometry, point: &Geometry| {
            require_m(line)?;
            Ok(nearest_on(line, point)?.map(|(vertices, fraction)| along::point_at(&vertices, fraction).0.m))
        },
    );
}

fn located(geometry: &Geometry, ordinate: Ordinate, from: f64, to: f64) -> Result<Shape> {
    if from.is_nan() || to.is_nan() {
        bail!(InvalidValue, "the ends of the range must be numbers, not NaN");
    }
    let pieces = locate_between(&geometry.shape(), ordinate, from.min(to), from.max(to))?;
    let is_of_points = matches!(geometry.kind(), GeometryKind::Point | GeometryKind::MultiPoint);
    Ok(if is_of_points { Shape::Collection(GeometryKind::MultiPoint, pieces) } else { lines_or_mixed(pieces) })
}

fn trajectories(registry: &mut Registry) {
    registry
        .scalar(
            "ST_IsValidTrajectory(line)",
            "Whether it is a line whose M, its time, rises from each vertex to the next.",
        )
        .overload(|line: &Geometry| trajectory(line).is_ok());
    registry
        .scalar(
            "ST_ClosestPointOfApproach(a, b)",
            "The first time at which two trajectories are nearest; NULL if they share none.",
        )
        .overload(|a: &Geometry, b: &Geometry| Ok(approach(a, b)?.map(|closest| closest.time)));
    registry
        .scalar("ST_DistanceCPA(a, b)", "Their distance then. Z counts.")
        .overload(|a: &Geometry, b: &Geometry| Ok(approach(a, b)?.map(|closest| closest.distance)));
    registry
        .scalar("ST_CPAWithin(a, b, distance)", "Whether they are ever at most that far apart at one time.")
        .overload(|a: &Geometry, b: &Geometry, most: f64| {
            let most = non_negative(most, "distance")?;
            Ok(approach(a, b)?.is_some_and(|closest| closest.distance <= most))
        });
}

fn trajectory(line: &Geometry) -> Result<Vec<Vertex>> {
    require_m(line)?;
    let vertices = vertices_of(line)?;
    if !is_trajectory(&vertices) {
        bail!(InvalidValue, "the M of a trajectory must rise from each vertex to the next");
    }
    Ok(vertices)
}

fn approach(a: &Geometry, b: &Geometry) -> Result<Option<Approach>> {
    common_srid(a.srid(), b.srid())?;
    Ok(closest_approach(&trajectory(a)?, &trajectory(b)?))
}
