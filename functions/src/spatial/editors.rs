//! Changes that keep a geometry's vertices, or move each by itself. Z and M come along.

use bvdb_geometry::crs::common_srid;
use bvdb_geometry::overlay::{assemble, join};
use bvdb_geometry::plane::order::{normalize, wind};
use bvdb_geometry::plane::simplify::{thinned, without_repeats};
use bvdb_geometry::plane::{Role, along, parts, paths, role};
use bvdb_types::geometry::{Frame, Shape, Vertex};
use bvdb_types::{Geometry, GeometryKind, Result, bail};

use super::{like, moved, non_negative, point_like, shared_frame, vertex_of, vertices_of};
use crate::registry::Registry;

pub(super) fn register(registry: &mut Registry) {
    registry.topic("Editing geometries");
    dimensions(registry);
    movements(registry);
    structure(registry);
    windings(registry);
    vertices(registry);
    along_lines(registry);
}

fn dimensions(registry: &mut Registry) {
    registry
        .scalar("ST_Force2D(geometry)", "Drops Z and M.")
        .overload(|geometry: &Geometry| geometry.force_2d())
        .and_geography();
    let raised = |geometry: &Geometry, z: f64| {
        let mut shape = geometry.shape();
        shape.try_move(&mut |vertex| {
            vertex.z = if geometry.has_z() { vertex.z } else { z };
            Ok(())
        })?;
        Geometry::from_shape(&shape, Frame { srid: geometry.srid(), has_z: true, has_m: false })
    };
    registry
        .scalar("ST_Force3D(geometry [, z])", "Gives the vertices a height if they have none, and drops M.")
        .alias("ST_Force3DZ")
        .overload(move |geometry: &Geometry| raised(geometry, 0.0))
        .overload(raised);
}

fn movements(registry: &mut Registry) {
    let rotated = |geometry: &Geometry, radians: f64, x: f64, y: f64| {
        let (sine, cosine) = radians.sin_cos();
        affine(geometry, cosine, -sine, sine, cosine, x - cosine * x + sine * y, y - sine * x - cosine * y)
    };
    registry
        .scalar("ST_Translate(geometry, dx, dy)", "Moves it.")
        .overload(|geometry: &Geometry, dx: f64, dy: f64| affine(geometry, 1.0, 0.0, 0.0, 1.0, dx, dy));
    registry
        .scalar("ST_Scale(geometry, x_factor, y_factor)", "Multiplies the coordinates.")
        .overload(|geometry: &Geometry, x: f64, y: f64| affine(geometry, x, 0.0, 0.0, y, 0.0, 0.0));
    registry
        .scalar("ST_Rotate(geometry, radians [, x, y])", "Turns it anticlockwise about the origin, or about a point.")
        .overload(move |geometry: &Geometry, radians: f64| rotated(geometry, radians, 0.0, 0.0))
        .overload(rotated)
        .overload(move |geometry: &Geometry, radians: f64, pivot: &Geometry| {
            vertex_of(pivot)?.map(|pivot| rotated(geometry, radians, pivot.x, pivot.y)).transpose()
        });
    registry
        .scalar("ST_Affine(geometry, a, b, d, e, dx, dy)", "Moves (x, y) to (ax + by + dx, dx + ey + dy).")
        .overload(affine);
    registry
        .scalar("ST_FlipCoordinates(geometry)", "Swaps x and y.")
        .overload(|geometry: &Geometry| moved(geometry, |vertex| std::mem::swap(&mut vertex.x, &mut vertex.y)));
    registry
        .scalar("ST_ShiftLongitude(geometry)", "Turns longitudes of -180 to 180 into 0 to 360, and back.")
        .overload(|geometry: &Geometry| {
            moved(geometry, |vertex| vertex.x += 360.0 * (f64::from(vertex.x < 0.0) - f64::from(vertex.x > 180.0)))
        });
    registry
        .scalar(
            "ST_SnapToGrid(geometry, size [, y_size])",
            "Rounds the coordinates to a grid, and drops what collapses.",
        )
        .overload(|geometry: &Geometry, size: f64| snap_to_grid(geometry, size, size))
        .overload(snap_to_grid);
}

fn affine(geometry: &Geometry, a: f64, b: f64, d: f64, e: f64, dx: f64, dy: f64) -> Result<Geometry> {
    moved(geometry, |at| (at.x, at.y) = (a * at.x + b * at.y + dx, d * at.x + e * at.y + dy))
}

fn snap_to_grid(geometry: &Geometry, x_size: f64, y_size: f64) -> Result<Geometry> {
    let snap = |value: f64, size: f64| if size == 0.0 { value } else { (value / size).round_ties_even() * size };
    let snapped = moved(geometry, |at| (at.x, at.y) = (snap(at.x, x_size), snap(at.y, y_size)))?;
    let kept = thinned(&snapped.shape(), &mut |path, _| path.chunk_by(Vertex::eq).map(|same| same[0]).collect());
    like(geometry, &kept.unwrap_or_else(|| Shape::empty(geometry.kind())))
}

fn structure(registry: &mut Registry) {
    registry.scalar("ST_Multi(geometry)", "A single geometry as the multiple kind.").overload(|geometry: &Geometry| {
        match geometry.shape() {
            Shape::Collection(..) => Ok(geometry.clone()),
            single => like(geometry, &extract(&single, Some(role(&single)))),
        }
    });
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

fn along_lines(registry: &mut Registry) {
    let filled =
        |line: &Geometry| vertices_of(line).map(|vertices| Some(vertices).filter(|vertices| !vertices.is_empty()));
    registry.scalar("ST_LineInterpolatePoint(line, fraction)", "The point at a fraction of a line's length.").overload(
        move |line: &Geometry, at: f64| {
            let at = fraction(at)?;
            filled(line)?.map(|vertices| point_like(line, along::point_at(&vertices, at).0)).transpose()
        },
    );
    registry
        .scalar("ST_LineLocatePoint(line, point)", "The fraction of a line's length at which it is nearest.")
        .overload(move |line: &Geometry, point: &Geometry| {
            common_srid(line.srid(), point.srid())?;
            Ok(filled(line)?
                .zip(vertex_of(point)?)
                .map(|(vertices, point)| along::fraction_at(&vertices, point.into())))
        });
    registry
        .scalar("ST_LineSubstring(line, from, to)", "The stretch between two fractions of a line's length.")
        .overload(move |line: &Geometry, from: f64, to: f64| {
            if fraction(from)? > fraction(to)? {
                bail!(InvalidValue, "the first fraction must not exceed the second");
            }
            filled(line)?.map(|vertices| like(line, &along::stretch(&vertices, from, to))).transpose()
        });
}

fn fraction(number: f64) -> Result<f64> {
    if !(0.0..=1.0).contains(&number) {
        bail!(InvalidValue, "a fraction of a line lies between 0 and 1, and {number} does not");
    }
    Ok(number)
}
