//! FlatGeobuf's geometries: flat lists of coordinates, cut into paths by `ends`, or else a list of parts.

use std::ops::Range;

use bvdb_types::geometry::{Frame, Shape, Vertex};
use bvdb_types::{Geometry, GeometryKind, Result, bail, error};
use flatbuffers::{FlatBufferBuilder, WIPOffset};
use flatgeobuf::{Geometry as Stored, GeometryArgs, GeometryType};

const KINDS: [(GeometryType, GeometryKind); 7] = [
    (GeometryType::Point, GeometryKind::Point),
    (GeometryType::LineString, GeometryKind::LineString),
    (GeometryType::Polygon, GeometryKind::Polygon),
    (GeometryType::MultiPoint, GeometryKind::MultiPoint),
    (GeometryType::MultiLineString, GeometryKind::MultiLineString),
    (GeometryType::MultiPolygon, GeometryKind::MultiPolygon),
    (GeometryType::GeometryCollection, GeometryKind::GeometryCollection),
];

pub(super) fn type_of(kind: GeometryKind) -> GeometryType {
    KINDS.iter().find(|(_, own)| *own == kind).map_or(GeometryType::Unknown, |(stored, _)| *stored)
}

/// `common_type` is what the header says of all the geometries.
pub(super) fn decode(stored: Stored, common_type: GeometryType, frame: Frame) -> Result<Geometry> {
    Geometry::from_shape(&shape_of(stored, common_type, frame)?, frame)
}

/// The table has been verified, which bounds its depth.
fn shape_of(stored: Stored, common_type: GeometryType, frame: Frame) -> Result<Shape> {
    use GeometryKind::*;
    let own_type = if common_type == GeometryType::Unknown { stored.type_() } else { common_type };
    let Some(&(_, kind)) = KINDS.iter().find(|(known, _)| *known == own_type) else {
        bail!(Unsupported, "geometries of the type {own_type:?} are not supported");
    };

    let count = stored.xy().map_or(0, |xy| xy.len() / 2);
    let point = |vertex: Vertex| Shape::Point(Some(vertex).filter(|vertex| !(vertex.x.is_nan() && vertex.y.is_nan())));
    Ok(match kind {
        Point => vertices(stored, 0..count.min(1), frame)?.pop().map_or(Shape::Point(None), point),
        LineString => Shape::LineString(vertices(stored, 0..count, frame)?),
        Polygon => Shape::Polygon(paths(stored, count, frame)?),
        MultiPoint => Shape::Collection(kind, vertices(stored, 0..count, frame)?.into_iter().map(point).collect()),
        MultiLineString => {
            Shape::Collection(kind, paths(stored, count, frame)?.into_iter().map(Shape::LineString).collect())
        }
        MultiPolygon if stored.parts().is_none() && count > 0 => {
            Shape::Collection(kind, vec![Shape::Polygon(paths(stored, count, frame)?)])
        }
        _ => {
            let part_type = kind.member().map_or(GeometryType::Unknown, type_of);
            let parts = stored.parts().into_iter().flatten().map(|part| shape_of(part, part_type, frame));
            Shape::Collection(kind, parts.collect::<Result<_>>()?)
        }
    })
}

fn paths(stored: Stored, count: usize, frame: Frame) -> Result<Vec<Vec<Vertex>>> {
    let mut ends: Vec<usize> = stored.ends().into_iter().flatten().map(|end| end as usize).collect();
    if ends.is_empty() && count > 0 {
        ends.push(count);
    }
    if !ends.is_sorted() || ends.last().is_some_and(|last| *last != count) {
        bail!(InvalidValue, "the ends of a geometry's parts do not fit its coordinates");
    }

    let mut start = 0;
    ends.into_iter().map(|end| vertices(stored, std::mem::replace(&mut start, end)..end, frame)).collect()
}

/// `range` lies within the list of x and y.
fn vertices(stored: Stored, range: Range<usize>, frame: Frame) -> Result<Vec<Vertex>> {
    let Some(xy) = stored.xy().filter(|_| !range.is_empty()) else { return Ok(Vec::new()) };
    let extra = |is_there: bool, list: Option<_>| match list {
        _ if !is_there => Ok(None),
        Some(list) if flatbuffers::Vector::<f64>::len(&list) >= range.end => Ok(Some(list)),
        _ => Err(error!(InvalidValue, "a geometry lacks the Z or M coordinates that the header promises")),
    };
    let z = extra(frame.has_z, stored.z())?;
    let m = extra(frame.has_m, stored.m())?;

    let vertex = |at: usize| Vertex {
        x: xy.get(2 * at),
        y: xy.get(2 * at + 1),
        z: z.map_or(0.0, |z| z.get(at)),
        m: m.map_or(0.0, |m| m.get(at)),
    };
    Ok(range.map(vertex).collect())
}

pub(super) fn encode<'a>(shape: &Shape, frame: Frame, builder: &mut FlatBufferBuilder<'a>) -> WIPOffset<Stored<'a>> {
    const NOWHERE: Vertex = Vertex { x: f64::NAN, y: f64::NAN, z: f64::NAN, m: f64::NAN };
    fn gather<'s>(shape: &'s Shape, paths: &mut Vec<&'s [Vertex]>) {
        match shape {
            Shape::Point(vertex) => paths.push(std::slice::from_ref(vertex.as_ref().unwrap_or(&NOWHERE))),
            Shape::LineString(vertices) => paths.push(vertices),
            Shape::Polygon(rings) => paths.extend(rings.iter().map(Vec::as_slice)),
            Shape::Collection(_, members) => members.iter().for_each(|member| gather(member, paths)),
        }
    }

    let mut arguments = GeometryArgs { type_: type_of(shape.kind()), ..GeometryArgs::default() };
    if let Shape::Collection(GeometryKind::MultiPolygon | GeometryKind::GeometryCollection, members) = shape {
        let parts: Vec<_> = members.iter().map(|member| encode(member, frame, builder)).collect();
        arguments.parts = Some(builder.create_vector(&parts));
        return Stored::create(builder, &arguments);
    }

    let mut paths = Vec::new();
    gather(shape, &mut paths);
    if shape.kind() != GeometryKind::MultiPoint && paths.len() > 1 {
        let ends = paths.iter().scan(0, |end, path| {
            *end += path.len() as u32;
            Some(*end)
        });
        arguments.ends = Some(builder.create_vector(&Vec::from_iter(ends)));
    }

    let all = || paths.iter().copied().flatten();
    arguments.xy = Some(builder.create_vector(&Vec::from_iter(all().flat_map(|vertex| [vertex.x, vertex.y]))));
    arguments.z = frame.has_z.then(|| builder.create_vector(&Vec::from_iter(all().map(|vertex| vertex.z))));
    arguments.m = frame.has_m.then(|| builder.create_vector(&Vec::from_iter(all().map(|vertex| vertex.m))));
    Stored::create(builder, &arguments)
}
