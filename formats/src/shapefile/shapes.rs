//! A shapefile's records as geometries.

use bvdb_geometry::plane::rings::polygons_of_rings;
use bvdb_types::geometry::{Frame, Shape, Vertex};
use bvdb_types::{Geometry, GeometryKind, Result, bail, error};
use shapefile::{NO_DATA, Point, PointM, PointZ, ReadableShape, Shape as Record};

trait Position {
    /// A missing measure is NaN.
    fn vertex(&self) -> Vertex;
}

impl Position for Point {
    fn vertex(&self) -> Vertex {
        Vertex { m: f64::NAN, ..Vertex::new(self.x, self.y) }
    }
}

impl Position for PointM {
    fn vertex(&self) -> Vertex {
        Vertex { m: if self.m > NO_DATA { self.m } else { f64::NAN }, ..Vertex::new(self.x, self.y) }
    }
}

impl Position for PointZ {
    fn vertex(&self) -> Vertex {
        Vertex { z: self.z, ..PointM::new(self.x, self.y, self.m).vertex() }
    }
}

/// The geometry in the contents of one record. `None` for the null shape.
pub(super) fn geometry(contents: &[u8], srid: u32) -> Result<Option<Geometry>> {
    use Record::*;
    let size = contents.len() as i32;
    let record = Record::read_from(&mut std::io::Cursor::new(contents), size)
        .map_err(|fault| error!(InvalidValue, "damaged shape: {fault}"))?;
    let has_z = matches!(record, PointZ(_) | MultipointZ(_) | PolylineZ(_) | PolygonZ(_));
    let mut shape = match record {
        NullShape => return Ok(None),
        Point(point) => Shape::Point(Some(point.vertex())),
        PointM(point) => Shape::Point(Some(point.vertex())),
        PointZ(point) => Shape::Point(Some(point.vertex())),
        Multipoint(shape) => points(shape.points()),
        MultipointM(shape) => points(shape.points()),
        MultipointZ(shape) => points(shape.points()),
        Polyline(shape) => lines(shape.parts()),
        PolylineM(shape) => lines(shape.parts()),
        PolylineZ(shape) => lines(shape.parts()),
        Polygon(shape) => polygons(shape.rings().iter().map(|ring| path(ring.points()))),
        PolygonM(shape) => polygons(shape.rings().iter().map(|ring| path(ring.points()))),
        PolygonZ(shape) => polygons(shape.rings().iter().map(|ring| path(ring.points()))),
        Multipatch(_) => bail!(Unsupported, "multipatch shapes are not supported"),
    };
    let mut has_m = false;
    shape.try_move(&mut |vertex| {
        if vertex.m.is_nan() {
            vertex.m = 0.0
        } else {
            has_m = true
        }
        Ok(())
    })?;
    Geometry::from_shape(&shape, Frame { srid, has_z, has_m }).map(Some)
}

fn path(positions: &[impl Position]) -> Vec<Vertex> {
    positions.iter().map(Position::vertex).collect()
}

fn points(positions: &[impl Position]) -> Shape {
    Shape::Collection(
        GeometryKind::MultiPoint,
        positions.iter().map(|point| Shape::Point(Some(point.vertex()))).collect(),
    )
}

fn lines(parts: &[Vec<impl Position>]) -> Shape {
    one_or_many(GeometryKind::MultiLineString, parts.iter().map(|part| Shape::LineString(path(part))).collect())
}

fn one_or_many(kind: GeometryKind, mut members: Vec<Shape>) -> Shape {
    if members.len() == 1 { members.remove(0) } else { Shape::Collection(kind, members) }
}

fn polygons(rings: impl Iterator<Item = Vec<Vertex>>) -> Shape {
    one_or_many(GeometryKind::MultiPolygon, polygons_of_rings(rings).into_iter().map(Shape::Polygon).collect())
}
