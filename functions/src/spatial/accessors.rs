//! The facts and the parts of a geometry. Positions count from 1, and the wrong kind or position gives NULL.

use bvdb_geometry::overlay::{assemble, dimension};
use bvdb_geometry::plane::{Prepared, Role, first_vertex, parts, paths, relate, role, validity};
use bvdb_types::geometry::{Shape, Vertex};
use bvdb_types::{Geometry, GeometryKind, Result};

use super::{like, point_like, require, vertex_of};
use crate::registry::Registry;

pub(super) fn register(registry: &mut Registry) {
    registry.topic("Parts of geometries");
    coordinates(registry);
    facts(registry);
    counts(registry);
    pieces(registry);
    soundness(registry);
}

fn coordinates(registry: &mut Registry) {
    let position = |point: &Geometry| require(point, GeometryKind::Point).map(|()| point.as_point());
    registry
        .scalar("ST_X(point)", "The x, or longitude.")
        .overload(move |point: &Geometry| Ok(position(point)?.map(|(x, _)| x)))
        .and_geography();
    registry
        .scalar("ST_Y(point)", "The y, or latitude.")
        .overload(move |point: &Geometry| Ok(position(point)?.map(|(_, y)| y)))
        .and_geography();
    registry
        .scalar("ST_Z(point)", "The height, if the point has one.")
        .overload(|point: &Geometry| Ok(vertex_of(point)?.filter(|_| point.has_z()).map(|vertex| vertex.z)));
    registry
        .scalar("ST_M(point)", "The measure, if the point has one.")
        .overload(|point: &Geometry| Ok(vertex_of(point)?.filter(|_| point.has_m()).map(|vertex| vertex.m)));
    let sides = [
        ("ST_XMin(geometry)", "The least x."),
        ("ST_YMin(geometry)", "The least y."),
        ("ST_XMax(geometry)", "The greatest x."),
        ("ST_YMax(geometry)", "The greatest y."),
    ];
    for (side, (usage, help)) in sides.into_iter().enumerate() {
        registry
            .scalar(usage, help)
            .overload(move |geometry: &Geometry| geometry.bounds().map(|bounds| bounds.sides()[side]));
    }
    let heights = |geometry: &Geometry, pick: fn(f64, f64) -> f64| {
        paths(&geometry.shape()).into_iter().flatten().map(|vertex| vertex.z).reduce(pick)
    };
    registry
        .scalar("ST_ZMin(geometry)", "The least z.")
        .overload(move |geometry: &Geometry| heights(geometry, f64::min));
    registry
        .scalar("ST_ZMax(geometry)", "The greatest z.")
        .overload(move |geometry: &Geometry| heights(geometry, f64::max));
}

fn facts(registry: &mut Registry) {
    registry
        .scalar("ST_SRID(geometry)", "The number of the spatial reference system, or 0.")
        .overload(|geometry: &Geometry| i64::from(geometry.srid()))
        .and_geography();
    registry
        .scalar("GeometryType(geometry)", "The kind, as in 'MULTIPOINT'.")
        .overload(|out: &mut String, geometry: &Geometry| {
            out.extend([geometry.kind().name(), if geometry.has_m() && !geometry.has_z() { "M" } else { "" }]);
        })
        .and_geography();
    registry
        .scalar("ST_GeometryType(geometry)", "The kind, as in 'ST_MultiPoint'.")
        .overload(|out: &mut String, geometry: &Geometry| out.extend(["ST_", geometry.kind().mixed_case_name()]))
        .and_geography();
    registry
        .scalar("ST_Dimension(geometry)", "0 for points, 1 for lines and 2 for polygons.")
        .overload(|geometry: &Geometry| dimension(&geometry.shape()) as i64);
    registry
        .scalar("ST_NDims(geometry)", "How many numbers a vertex has.")
        .alias("ST_CoordDim")
        .overload(|geometry: &Geometry| geometry.frame().width() as i64);
    registry
        .scalar("ST_HasZ(geometry)", "Whether the vertices have a height.")
        .overload(|geometry: &Geometry| geometry.has_z());
    registry
        .scalar("ST_HasM(geometry)", "Whether the vertices have a measure.")
        .overload(|geometry: &Geometry| geometry.has_m());
    registry
        .scalar("ST_Zmflag(geometry)", "2 if the vertices have a height, plus 1 if they have a measure.")
        .overload(|geometry: &Geometry| 2 * i64::from(geometry.has_z()) + i64::from(geometry.has_m()));
    registry
        .scalar("ST_IsEmpty(geometry)", "Whether it has no points.")
        .overload(|geometry: &Geometry| geometry.is_empty())
        .and_geography();
    registry
        .scalar("ST_IsCollection(geometry)", "Whether it is of a multiple kind, or a collection.")
        .overload(|geometry: &Geometry| geometry.kind() >= GeometryKind::MultiPoint);
    registry.scalar("ST_IsClosed(geometry)", "Whether every line ends where it starts.").overload(is_closed);
}

fn counts(registry: &mut Registry) {
    let count_if = |geometry: &Geometry, kind| (geometry.kind() == kind).then(|| geometry.shape().count() as i64);
    registry
        .scalar("ST_NPoints(geometry)", "The number of vertices.")
        .overload(|geometry: &Geometry| paths(&geometry.shape()).iter().map(|path| path.len() as i64).sum::<i64>());
    registry
        .scalar("ST_NumPoints(line)", "The number of a line's vertices.")
        .overload(move |line: &Geometry| count_if(line, GeometryKind::LineString));
    registry.scalar("ST_NRings(geometry)", "The number of rings, outer and inner.").overload(|geometry: &Geometry| {
        parts(&geometry.shape())
            .iter()
            .filter(|part| role(part) == Role::Ring)
            .map(|part| part.count() as i64)
            .sum::<i64>()
    });
    registry
        .scalar("ST_NumInteriorRings(polygon)", "The number of holes.")
        .alias("ST_NumInteriorRing")
        .alias("ST_NInteriorRings")
        .overload(move |polygon: &Geometry| count_if(polygon, GeometryKind::Polygon).map(|rings| (rings - 1).max(0)));
    registry
        .scalar("ST_NumGeometries(geometry)", "The number of a collection's members; 1 for a single geometry.")
        .alias("ST_NGeometries")
        .overload(|geometry: &Geometry| members(geometry).len() as i64);
}

fn pieces(registry: &mut Registry) {
    registry.scalar("ST_GeometryN(geometry, n)", "A collection's nth member.").overload(
        |geometry: &Geometry, n: i64| nth(&members(geometry), n).map(|member| like(geometry, member)).transpose(),
    );
    registry.scalar("ST_PointN(line, n)", "A line's nth vertex. A negative n counts from the end.").overload(point_n);
    registry.scalar("ST_StartPoint(geometry)", "The first vertex.").overload(|geometry: &Geometry| {
        first_vertex(&geometry.shape()).map(|first| point_like(geometry, first)).transpose()
    });
    registry.scalar("ST_EndPoint(line)", "A line's last vertex.").overload(|line: &Geometry| point_n(line, -1));
    type Ring = Vec<Vertex>;
    let ring = |polygon: &Geometry, pick: &dyn Fn(&[Ring]) -> Option<Ring>| match polygon.shape() {
        Shape::Polygon(rings) => pick(&rings).map(|ring| like(polygon, &Shape::LineString(ring))).transpose(),
        _ => Ok(None),
    };
    registry
        .scalar("ST_ExteriorRing(polygon)", "The outer ring, as a line.")
        .overload(move |polygon: &Geometry| ring(polygon, &|rings| Some(rings.first().cloned().unwrap_or_default())));
    registry
        .scalar("ST_InteriorRingN(polygon, n)", "The ring of the nth hole, as a line.")
        .overload(move |polygon: &Geometry, n: i64| ring(polygon, &|rings| nth(rings.get(1..)?, n).cloned()));
    registry.scalar("ST_Points(geometry)", "All the vertices, as a multipoint.").overload(|geometry: &Geometry| {
        let points = paths(&geometry.shape()).into_iter().flatten().map(|vertex| Shape::Point(Some(*vertex))).collect();
        like(geometry, &Shape::Collection(GeometryKind::MultiPoint, points))
    });
    registry.scalar("ST_Boundary(geometry)", "The rings of polygons, and the ends of lines.").overload(boundary);
}

fn soundness(registry: &mut Registry) {
    let fault = |geometry: &Geometry| validity::fault(&Prepared::new(geometry.shape()));
    let is_simple = |geometry: &Geometry| validity::is_simple(&Prepared::new(geometry.shape()));
    registry
        .scalar("ST_IsValid(geometry)", "Whether it keeps the OGC's rules: for one, that no rings cross.")
        .overload(move |geometry: &Geometry| Ok(fault(geometry)?.is_none()));
    registry.scalar("ST_IsValidReason(geometry)", "The first fault and its place, or 'Valid Geometry'.").overload(
        move |geometry: &Geometry| {
            Ok(fault(geometry)?.map_or_else(|| "Valid Geometry".to_owned(), |fault| fault.to_string()))
        },
    );
    registry.scalar("ST_IsSimple(geometry)", "Whether it neither crosses nor touches itself.").overload(is_simple);
    registry.scalar("ST_IsRing(line)", "Whether a line is closed and simple.").overload(move |line: &Geometry| {
        require(line, GeometryKind::LineString).map(|()| is_closed(line) && is_simple(line))
    });
}

fn is_closed(geometry: &Geometry) -> bool {
    let closes = |path: &&[Vertex]| Vertex { m: 0.0, ..path[0] } == Vertex { m: 0.0, ..path[path.len() - 1] };
    !geometry.is_empty() && paths(&geometry.shape()).iter().all(closes)
}

fn members(geometry: &Geometry) -> Vec<Shape> {
    match geometry.shape() {
        _ if geometry.is_empty() => Vec::new(),
        Shape::Collection(_, members) => members,
        single => vec![single],
    }
}

fn nth<T>(items: &[T], n: i64) -> Option<&T> {
    items.get(usize::try_from(n).ok()?.checked_sub(1)?)
}

fn point_n(line: &Geometry, n: i64) -> Result<Option<Geometry>> {
    let Shape::LineString(vertices) = line.shape() else { return Ok(None) };
    let n = if n < 0 { n + vertices.len() as i64 + 1 } else { n };
    nth(&vertices, n).map(|vertex| point_like(line, *vertex)).transpose()
}

fn boundary(geometry: &Geometry) -> Result<Geometry> {
    let operand = Prepared::new(geometry.shape());
    let pieces = parts(&relate::boundary(&operand)).into_iter().cloned().collect();
    let shape = match dimension(&operand.shape) {
        1 => Shape::Collection(GeometryKind::MultiPoint, pieces),
        dimension => assemble(pieces, dimension / 2),
    };
    like(geometry, &shape)
}
