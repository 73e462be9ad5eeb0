//! Geometries from numbers and from other geometries.

use bvdb_geometry::crs::common_srid;
use bvdb_geometry::plane::{self, Role, parts, paths, role};
use bvdb_types::geometry::{Frame, Shape, Vertex};
use bvdb_types::{Column, DataType, Geometry, GeometryKind, Rect, Result, Value, bail};

use super::{geometries_in, geometry_in, shared_frame, srid, vertex_of, vertices_of};
use crate::kernel::Call;
use crate::registry::Registry;
use crate::resolve::Signature;
use crate::typed::{Cell, Output};

pub(super) fn register(registry: &mut Registry) {
    registry.topic("Making geometries");
    points(registry);
    rectangles(registry);
    registry
        .scalar("ST_MakeLine(a, b)", "The line through two points or lines.")
        .overload(|a: &Geometry, b: &Geometry| make_line(&[a.clone(), b.clone()]));
    registry
        .scalar("ST_Collect(a, b)", "The two in one collection. A NULL is left out.")
        .by_row_with_nulls(Signature::new([DataType::GEOMETRY; 2], DataType::GEOMETRY), collect_pair);
    registry
        .scalar(
            "ST_MakePolygon(ring [, holes])",
            "The polygon inside a closed line, less the closed lines of an array.",
        )
        .overload(|ring: &Geometry| make_polygon(ring, &[]))
        .overload(|ring: &Geometry, holes: Cell<'_>| make_polygon(ring, &geometries_in(holes)?))
        .typed(&[DataType::GEOMETRY, DataType::GEOMETRY.array()], DataType::GEOMETRY);
    registry
        .scalar("ST_Polygon(ring, srid)", "The polygon inside a closed line, with that SRID.")
        .overload(|ring: &Geometry, number: i64| Ok(make_polygon(ring, &[])?.with_srid(srid(number)?)));
    registry
        .scalar("ST_LineFromMultiPoint(points)", "The line through the points.")
        .overload(|points: &Geometry| make_line(std::slice::from_ref(points)));
}

fn points(registry: &mut Registry) {
    registry
        .scalar("ST_Point(x, y [, srid])", "The point at longitude x and latitude y.")
        .alias("ST_Point2D")
        .alias("point")
        .overload(|x: f64, y: f64| Geometry::point(x, y))
        .returning(DataType::POINT)
        .overload(|x: f64, y: f64, number: i64| Ok(Geometry::point(x, y)?.with_srid(srid(number)?)))
        .returning(DataType::POINT);
    registry
        .scalar("ST_MakePoint(x, y [, z [, m]])", "The point with these coordinates.")
        .overload(|x: f64, y: f64| Geometry::point(x, y))
        .returning(DataType::POINT)
        .overload(|x: f64, y: f64, z: f64| point(x, y, Some(z), None, 0))
        .overload(|x: f64, y: f64, z: f64, m: f64| point(x, y, Some(z), Some(m), 0));
    registry
        .scalar("ST_PointZ(x, y, z [, srid])", "The point with a height.")
        .overload(|x: f64, y: f64, z: f64| point(x, y, Some(z), None, 0))
        .overload(|x: f64, y: f64, z: f64, number: i64| point(x, y, Some(z), None, number));
    registry
        .scalar("ST_PointM(x, y, m [, srid])", "The point with a measure.")
        .alias("ST_MakePointM")
        .overload(|x: f64, y: f64, m: f64| point(x, y, None, Some(m), 0))
        .overload(|x: f64, y: f64, m: f64, number: i64| point(x, y, None, Some(m), number));
    registry
        .scalar("ST_PointZM(x, y, z, m [, srid])", "The point with both.")
        .overload(|x: f64, y: f64, z: f64, m: f64, number: i64| point(x, y, Some(z), Some(m), number))
        .defaults(&[Value::Integer(0)]);
}

fn rectangles(registry: &mut Registry) {
    registry
        .scalar("ST_MakeEnvelope(x_min, y_min, x_max, y_max [, srid])", "The rectangle between two opposite corners.")
        .alias("ST_PolygonFromEnvelope")
        .overload(|x: f64, y: f64, far_x: f64, far_y: f64| between_corners((x, y), (far_x, far_y), 0))
        .returning(DataType::BOX)
        .overload(|x: f64, y: f64, far_x: f64, far_y: f64, number: i64| {
            between_corners((x, y), (far_x, far_y), srid(number)?)
        })
        .returning(DataType::BOX);
    registry
        .scalar("ST_MakeBox2D(corner, opposite)", "The rectangle between two points.")
        .overload(|a: &Geometry, b: &Geometry| {
            let (corners, srid) = (vertex_of(a)?.zip(vertex_of(b)?), common_srid(a.srid(), b.srid())?);
            corners.map(|(a, b)| between_corners((a.x, a.y), (b.x, b.y), srid)).transpose()
        })
        .returning(DataType::BOX);
    registry
        .scalar("Box2D(geometry)", "The bounding box as a rectangle, even if it has no width or height.")
        .overload(|geometry: &Geometry| {
            geometry.bounds().map(|bounds| Geometry::rect_unchecked(bounds, geometry.srid()))
        })
        .returning(DataType::BOX);
    registry
        .scalar("ST_Envelope(geometry)", "The bounding box as a polygon, or as a line or a point if it is no more.")
        .overload(|geometry: &Geometry| match geometry.bounds() {
            Some(bounds) => Geometry::from_shape(&plane::envelope(bounds), Frame::planar(geometry.srid())),
            None => Ok(geometry.clone()),
        });
    registry
        .scalar("ST_Expand(geometry, distance [, y_distance])", "The bounding box, grown on every side.")
        .overload(|geometry: &Geometry, distance: f64| expand(geometry, distance, distance))
        .returning(DataType::BOX)
        .overload(expand)
        .returning(DataType::BOX);
}

fn point(x: f64, y: f64, z: Option<f64>, m: Option<f64>, number: i64) -> Result<Geometry> {
    let vertex = Vertex { x, y, z: z.unwrap_or(0.0), m: m.unwrap_or(0.0) };
    Geometry::from_shape(
        &Shape::Point(Some(vertex)),
        Frame { srid: srid(number)?, has_z: z.is_some(), has_m: m.is_some() },
    )
}

#[inline]
fn between_corners(a: (f64, f64), b: (f64, f64), srid: u32) -> Result<Geometry> {
    Geometry::point(a.0, a.1)?;
    Geometry::point(b.0, b.1)?;
    Ok(Geometry::rect_unchecked(Rect::at(a.0, a.1).union(&Rect::at(b.0, b.1)), srid))
}

fn expand(geometry: &Geometry, dx: f64, dy: f64) -> Result<Geometry> {
    let grown =
        |it: Rect| Rect { x_min: it.x_min - dx, y_min: it.y_min - dy, x_max: it.x_max + dx, y_max: it.y_max + dy };
    let has_vanished = |rect: &Rect| rect.x_min > rect.x_max || rect.y_min > rect.y_max;
    match geometry.bounds().map(grown).filter(|rect| !has_vanished(rect)) {
        Some(rect) => Ok(Geometry::rect(rect)?.with_srid(geometry.srid())),
        None => Ok(Geometry::empty(GeometryKind::Polygon, geometry.srid())),
    }
}

fn make_polygon(shell: &Geometry, holes: &[Geometry]) -> Result<Geometry> {
    let all = || std::iter::once(shell).chain(holes);
    let mut rings = all().map(vertices_of).collect::<Result<Vec<_>>>()?;
    rings.retain(|ring| !(ring.is_empty() || shell.is_empty()));
    Geometry::from_shape(&Shape::Polygon(rings), shared_frame(all())?)
}

pub(super) fn collect(members: &[Geometry]) -> Result<Geometry> {
    Geometry::from_shape(&Shape::collect(members.iter().map(Geometry::shape).collect()), shared_frame(members)?)
}

/// A line that starts where the last one ended does not repeat that vertex. A lone point makes a line of no length.
pub(super) fn make_line(stops: &[Geometry]) -> Result<Geometry> {
    let mut vertices = Vec::new();
    for stop in stops {
        for part in parts(&stop.shape()) {
            if role(part) == Role::Ring {
                bail!(InvalidValue, "a line is made from points and lines, not from a {}", stop.kind().name());
            }
            for path in paths(part) {
                let repeats = path.len() > 1 && vertices.last() == path.first();
                vertices.extend_from_slice(&path[usize::from(repeats)..]);
            }
        }
    }
    if vertices.len() == 1 {
        vertices.push(vertices[0]);
    }
    Geometry::from_shape(&Shape::LineString(vertices), shared_frame(stops)?)
}

fn collect_pair(call: &Call<'_>, row: usize, out: &mut Column) -> Result<()> {
    match [0, 1].map(|argument| geometry_in(&call.cell(argument, row).value()).cloned()) {
        [Some(a), Some(b)] => collect(&[a, b]).push_to(out),
        [a, b] => a.or(b).push_to(out),
    }
}
