//! Changes that keep a geometry's vertices, or add and drop some. Z and M come along.

use bvdb_geometry::overlay::{assemble, join};
use bvdb_geometry::plane::order::{normalize, wind};
use bvdb_geometry::plane::simplify::{thinned, without_repeats};
use bvdb_geometry::plane::{Role, along, parts, paths, role};
use bvdb_types::geometry::{Frame, Shape, Vertex};
use bvdb_types::{Geometry, GeometryKind, Result, Value, bail};

use super::{like, mixed, non_negative, planar_frame, shared_frame, vertex_of, vertices_of};
use crate::registry::Registry;

pub(super) fn register(registry: &mut Registry) {
    registry.topic("Editing geometries");
    dimensions(registry);
    structure(registry);
    windings(registry);
    vertices(registry);
}

fn dimensions(registry: &mut Registry) {
    registry
        .scalar("ST_Force2D(geometry)", "Drops Z and M.")
        .alias("ST_Force_2D")
        .overload(|geometry: &Geometry| geometry.force_2d())
        .and_geography();
    registry
        .scalar("ST_Force3D(geometry [, z])", "Gives the vertices a height if they have none, and drops M.")
        .alias("ST_Force3DZ")
        .overload(|geometry: &Geometry, z: f64| forced(geometry, Some(z), None))
        .defaults(&[Value::Double(0.0)]);
    registry
        .scalar("ST_Force3DM(geometry [, mvalue])", "Gives the vertices a measure if they have none, and drops Z.")
        .overload(|geometry: &Geometry, m: f64| forced(geometry, None, Some(m)))
        .defaults(&[Value::Double(0.0)]);
    registry
        .scalar("ST_Force4D(geometry [, zvalue [, mvalue]])", "Gives the vertices whichever of Z and M they lack.")
        .overload(|geometry: &Geometry, z: f64, m: f64| forced(geometry, Some(z), Some(m)))
        .defaults(&[Value::Double(0.0), Value::Double(0.0)]);
}

/// The result has the ordinates that are given. The geometry's own values come before those.
fn forced(geometry: &Geometry, z: Option<f64>, m: Option<f64>) -> Result<Geometry> {
    let shape = geometry.shape().moved(|vertex| {
        vertex.z = z.filter(|_| !geometry.has_z()).unwrap_or(vertex.z);
        vertex.m = m.filter(|_| !geometry.has_m()).unwrap_or(vertex.m);
    });
    Geometry::from_shape(&shape, Frame { srid: geometry.srid(), has_z: z.is_some(), has_m: m.is_some() })
}

fn structure(registry: &mut Registry) {
    registry.scalar("ST_Multi(geometry)", "A single geometry as the multiple kind.").overload(|geometry: &Geometry| {
        match geometry.shape() {
            Shape::Collection(..) => Ok(geometry.clone()),
            single => like(geometry, &extract(&single, Some(role(&single)))),
        }
    });
    registry.scalar("ST_ForceCollection(geometry)", "Any geometry as a geometry collection.").overload(
        |geometry: &Geometry| match geometry.shape() {
            Shape::Collection(_, members) => like(geometry, &mixed(members)),
            single => like(geometry, &mixed(vec![single])),
        },
    );
    registry
        .scalar(
            "ST_CollectionExtract(geometry [, kind])",
            "A collection's points (1), lines (2) or polygons (3). Without a kind, the highest that it has.",
        )
        .overload(|geometry: &Geometry| collection_extract(geometry, 0))
        .overload(collection_extract);
    registry.scalar("ST_CollectionHomogenize(geometry)", "The parts as the simplest kind that holds them.").overload(
        |geometry: &Geometry| {
            let shape = geometry.shape();
            let of_role =
                |wanted| parts(&shape).into_iter().filter(|part| role(part) == wanted).cloned().collect::<Vec<_>>();
            let groups =
                [Role::Point, Role::Line, Role::Ring].map(of_role).into_iter().filter(|group| !group.is_empty());
            let simplest = assemble(groups.map(|group| assemble(group, 0)).collect(), 0);
            like(geometry, if geometry.is_empty() { &shape } else { &simplest })
        },
    );
    registry.scalar("ST_LineMerge(geometry)", "Joins lines wherever exactly two of them end.").overload(
        |geometry: &Geometry| {
            let shape = geometry.shape();
            let lines: Vec<_> =
                parts(&shape).into_iter().filter(|part| role(part) == Role::Line).flat_map(paths).collect();
            let merged =
                if lines.is_empty() { Shape::collect(Vec::new()) } else { assemble(join(&lines, |_| false), 1) };
            like(geometry, &merged)
        },
    );
}

fn extract(shape: &Shape, wanted: Option<Role>) -> Shape {
    let kind = match wanted {
        Some(Role::Point) => GeometryKind::MultiPoint,
        Some(Role::Line) => GeometryKind::MultiLineString,
        Some(Role::Ring) => GeometryKind::MultiPolygon,
        None => GeometryKind::GeometryCollection,
    };
    Shape::Collection(kind, parts(shape).into_iter().filter(|part| Some(role(part)) == wanted).cloned().collect())
}

fn collection_extract(geometry: &Geometry, kind: i64) -> Result<Geometry> {
    let shape = geometry.shape();
    let wanted = match kind {
        0 => parts(&shape).into_iter().map(role).max(),
        1 => Some(Role::Point),
        2 => Some(Role::Line),
        3 => Some(Role::Ring),
        _ => bail!(InvalidValue, "the kind to extract is 1 (points), 2 (lines) or 3 (polygons)"),
    };
    match (&shape, wanted) {
        (Shape::Collection(..), _) => like(geometry, &extract(&shape, wanted)),
        (single, Some(wanted)) if role(single) != wanted => like(geometry, &assemble(Vec::new(), wanted as usize)),
        _ => Ok(geometry.clone()),
    }
}

fn windings(registry: &mut Registry) {
    registry.scalar("ST_Reverse(geometry)", "Reverses the order of the vertices.").overload(|geometry: &Geometry| {
        let reversed = thinned(&geometry.shape(), &mut |path, _| path.iter().rev().copied().collect());
        reversed.map(|shape| like(geometry, &shape)).transpose()
    });
    let wound = |geometry: &Geometry, is_clockwise: bool| {
        let mut shape = geometry.shape();
        wind(&mut shape, is_clockwise);
        like(geometry, &shape)
    };
    registry
        .scalar("ST_ForcePolygonCW(geometry)", "Makes outer rings run clockwise, and holes the other way.")
        .alias("ST_ForceRHR")
        .overload(move |geometry: &Geometry| wound(geometry, true));
    registry
        .scalar("ST_ForcePolygonCCW(geometry)", "Makes outer rings run anticlockwise, and holes the other way.")
        .overload(move |geometry: &Geometry| wound(geometry, false));
    registry
        .scalar("ST_IsPolygonCW(geometry)", "Whether outer rings run clockwise, and holes the other way.")
        .overload(move |geometry: &Geometry| Ok(wound(geometry, true)? == *geometry));
    registry
        .scalar("ST_IsPolygonCCW(geometry)", "Whether outer rings run anticlockwise, and holes the other way.")
        .overload(move |geometry: &Geometry| Ok(wound(geometry, false)? == *geometry));
    registry
        .scalar("ST_Normalize(geometry)", "A fixed order of parts and vertices, so that like shapes get the same text.")
        .overload(|geometry: &Geometry| {
            let mut shape = geometry.shape();
            wind(&mut shape, true);
            normalize(&mut shape);
            like(geometry, &shape)
        });
}

fn vertices(registry: &mut Registry) {
    let unrepeated = |geometry: &Geometry, tolerance: f64| {
        without_repeats(&geometry.shape(), non_negative(tolerance, "tolerance")?)
            .map(|shape| like(geometry, &shape))
            .transpose()
    };
    registry
        .scalar("ST_RemoveRepeatedPoints(geometry [, tolerance])", "Drops each vertex that repeats the one before.")
        .overload(move |geometry: &Geometry| unrepeated(geometry, 0.0))
        .overload(unrepeated);
    registry.scalar("ST_Segmentize(geometry, length)", "Adds vertices, so that no edge is longer.").overload(
        |geometry: &Geometry, longest: f64| {
            like(geometry, &along::segmentize(&geometry.shape(), longest, along::edge_length, along::between)?)
        },
    );
    registry
        .scalar(
            "ST_AddPoint(line, point [, position])",
            "Adds a vertex at the end, or before a position counted from 0.",
        )
        .overload(|line: &Geometry, point: &Geometry| add_point(line, point, -1))
        .overload(add_point);
    registry
        .scalar(
            "ST_SetPoint(line, position, point)",
            "Replaces the vertex at a position counted from 0, or back from -1.",
        )
        .overload(|line: &Geometry, position: i64, point: &Geometry| {
            planar_frame([line, point])?;
            let Some(vertex) = vertex_of(point)? else { bail!(InvalidValue, "a vertex cannot be an empty point") };
            edited(line, position, |vertices, position| vertices[position] = vertex)
        });
    registry.scalar("ST_RemovePoint(line, position)", "Drops the vertex at a position counted from 0.").overload(
        |line: &Geometry, position: i64| {
            if position < 0 {
                bail!(InvalidValue, "the line has no position {position}");
            }
            edited(line, position, |vertices, position| _ = vertices.remove(position))
        },
    );
}

fn add_point(line: &Geometry, point: &Geometry, position: i64) -> Result<Geometry> {
    let mut vertices = vertices_of(line)?;
    let position = match usize::try_from(position) {
        Ok(position) if position <= vertices.len() => position,
        _ if position == -1 => vertices.len(),
        _ => bail!(InvalidValue, "the line has no position {position}"),
    };
    vertices.splice(position..position, vertex_of(point)?);
    Geometry::from_shape(&Shape::LineString(vertices), shared_frame([line, point])?)
}

/// The line with a change made at a position, which counts from 0 or back from -1.
fn edited(line: &Geometry, position: i64, edit: impl FnOnce(&mut Vec<Vertex>, usize)) -> Result<Geometry> {
    let mut vertices = vertices_of(line)?;
    let from_start = if position < 0 { position + vertices.len() as i64 } else { position };
    let Some(from_start) = usize::try_from(from_start).ok().filter(|position| *position < vertices.len()) else {
        bail!(InvalidValue, "the line has no position {position}");
    };
    edit(&mut vertices, from_start);
    like(line, &Shape::LineString(vertices))
}
