//! To and from the `geo-types` crate, which has no SRID, no Z or M, and no empty point.

use geo_types as geo;

use super::shape::too_deep;
use super::{Frame, Geometry, GeometryKind, MAX_NESTING, Shape, Vertex};
use crate::{Error, Result, bail};

impl From<geo::Coord> for Vertex {
    fn from(coord: geo::Coord) -> Self {
        Self::new(coord.x, coord.y)
    }
}

impl From<Vertex> for geo::Coord {
    fn from(vertex: Vertex) -> Self {
        Self { x: vertex.x, y: vertex.y }
    }
}

fn line_string(vertices: &[Vertex]) -> geo::LineString {
    vertices.iter().copied().collect()
}

fn vertices(line: &geo::LineString) -> Vec<Vertex> {
    line.coords().map(|coord| Vertex::from(*coord)).collect()
}

impl Shape {
    /// The x and y of the shape. Empty members of a collection are left out, and an empty point becomes an empty
    /// multipoint.
    pub fn to_geo(&self) -> geo::Geometry {
        match self {
            Self::Point(Some(vertex)) => geo::Point::from(geo::Coord::from(*vertex)).into(),
            Self::Point(None) => geo::MultiPoint::new(Vec::new()).into(),
            Self::LineString(vertices) => line_string(vertices).into(),
            Self::Polygon(rings) => {
                let mut rings = rings.iter().map(|ring| line_string(ring));
                geo::Polygon::new(rings.next().unwrap_or_else(|| line_string(&[])), rings.collect()).into()
            }
            Self::Collection(kind, members) => {
                let members = members.iter().filter(|member| !member.is_empty()).map(Self::to_geo);
                match kind {
                    GeometryKind::MultiPoint => geo::MultiPoint::new(narrowed(members)).into(),
                    GeometryKind::MultiLineString => geo::MultiLineString::new(narrowed(members)).into(),
                    GeometryKind::MultiPolygon => geo::MultiPolygon::new(narrowed(members)).into(),
                    _ => geo::Geometry::GeometryCollection(members.collect()),
                }
            }
        }
    }

    pub fn of_polygon(polygon: &geo::Polygon) -> Self {
        let rings = std::iter::once(polygon.exterior()).chain(polygon.interiors());
        Self::Polygon(rings.filter(|ring| !ring.0.is_empty()).map(vertices).collect())
    }

    fn from_geo(geometry: &geo::Geometry, depth: usize) -> Result<Self> {
        let point = |point: &geo::Point| Self::Point(Some(point.0.into()));
        let line = |line: &geo::LineString| Self::LineString(vertices(line));
        Ok(match geometry {
            geo::Geometry::Point(one) => point(one),
            geo::Geometry::Line(one) => line(&one.into()),
            geo::Geometry::LineString(one) => line(one),
            geo::Geometry::Polygon(one) => Self::of_polygon(one),
            geo::Geometry::Rect(one) => Self::of_polygon(&one.to_polygon()),
            geo::Geometry::Triangle(one) => Self::of_polygon(&one.to_polygon()),
            geo::Geometry::MultiPoint(many) => {
                Self::Collection(GeometryKind::MultiPoint, many.iter().map(point).collect())
            }
            geo::Geometry::MultiLineString(many) => {
                Self::Collection(GeometryKind::MultiLineString, many.iter().map(line).collect())
            }
            geo::Geometry::MultiPolygon(many) => {
                Self::Collection(GeometryKind::MultiPolygon, many.iter().map(Self::of_polygon).collect())
            }
            geo::Geometry::GeometryCollection(_) if depth >= MAX_NESTING => return Err(too_deep()),
            geo::Geometry::GeometryCollection(many) => {
                let members = many.iter().map(|member| Self::from_geo(member, depth + 1));
                Self::Collection(GeometryKind::GeometryCollection, members.collect::<Result<_>>()?)
            }
        })
    }
}

fn narrowed<T: TryFrom<geo::Geometry>>(members: impl Iterator<Item = geo::Geometry>) -> Vec<T> {
    members.filter_map(|member| member.try_into().ok()).collect()
}

/// The result has no SRID. Fails on a coordinate that is not finite, a line of one point or a ring of under four.
impl TryFrom<&geo::Geometry> for Geometry {
    type Error = Error;

    fn try_from(geometry: &geo::Geometry) -> Result<Self> {
        Self::from_shape(&Shape::from_geo(geometry, 0)?, Frame::default())
    }
}

/// Fails if there is Z or M: call [`Geometry::force_2d`] first. An empty point becomes an empty multipoint.
impl TryFrom<&Geometry> for geo::Geometry {
    type Error = Error;

    fn try_from(geometry: &Geometry) -> Result<Self> {
        if !geometry.frame().is_planar() {
            bail!(InvalidValue, "geo-types cannot hold the geometry's Z or M values");
        }
        Ok(geometry.shape().to_geo())
    }
}
