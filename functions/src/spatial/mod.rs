//! The spatial functions, operators, casts and aggregates as SQL sees them, topic by topic, with PostGIS's names.
//!
//! Here are the signatures, the help lines and the checks of arguments. The algorithms are in [`bvdb_geometry`].

mod accessors;
mod aggregates;
mod box_operators;
mod casts;
mod clusters;
mod constructors;
mod editors;
mod formats;
mod geography;
mod geohash;
mod h3;
mod linear;
mod measures;
mod meshes;
mod movements;
mod overlays;
mod predicates;
mod processing;
mod projection;
pub mod records;
pub mod search;
mod sets;
mod space;
mod tiles;

use bvdb_geometry::crs::common_srid;
use bvdb_geometry::plane::first_vertex;
use bvdb_geometry::plane::heights::drape;
use bvdb_types::geometry::{Frame, Shape, Vertex};
use bvdb_types::{DataType, Geometry, GeometryKind, Result, Value, bail, error};
pub(crate) use casts::conversion;

use crate::Function;
use crate::registry::{Implementation, Overload, Registry};
use crate::resolve::Pattern;
use crate::typed::Cell;

pub(crate) fn register(registry: &mut Registry) {
    constructors::register(registry);
    formats::register(registry);
    geohash::register(registry);
    accessors::register(registry);
    predicates::register(registry);
    measures::register(registry);
    space::register(registry);
    geography::register(registry);
    projection::register(registry);
    editors::register(registry);
    movements::register(registry);
    linear::register(registry);
    processing::register(registry);
    overlays::register(registry);
    meshes::register(registry);
    records::register(registry);
    aggregates::register(registry);
    clusters::register(registry);
    sets::register(registry);
    tiles::register(registry);
    h3::register(registry);
}

impl Function {
    /// Makes the last overload take and give geographies in place of geometries.
    fn on_geography(&mut self) -> &mut Self {
        if let Some(Overload { signature, .. }) = self.overloads.last_mut() {
            for pattern in signature.parameters.iter_mut().chain([&mut signature.returns]) {
                if *pattern == Pattern::Type(DataType::GEOMETRY) {
                    *pattern = Pattern::Type(DataType::GEOGRAPHY);
                }
            }
        }
        self
    }

    /// Repeats the last overload for geographies.
    fn and_geography(&mut self) -> &mut Self {
        if let Some(Overload {
            signature,
            implementation: Implementation::Scalar { make_body, volatility, is_strict },
        }) = self.overloads.last()
        {
            let implementation =
                Implementation::Scalar { make_body: make_body.clone(), volatility: *volatility, is_strict: *is_strict };
            self.overloads.push(Overload { signature: signature.clone(), implementation });
        }
        self.on_geography()
    }

    /// Gives the last overload's result a narrower type, such as `POINT`.
    fn returning(&mut self, data_type: DataType) -> &mut Self {
        if let Some(last) = self.overloads.last_mut() {
            last.signature.returns = Pattern::Type(data_type);
        }
        self
    }
}

/// A negative SRID is an old spelling of "unknown".
#[inline]
fn srid(number: i64) -> Result<u32> {
    u32::try_from(number.max(0)).map_err(|_| error!(InvalidValue, "{number} is not an SRID"))
}

/// Packs a shape that was made from the vertices of `source`.
fn like(source: &Geometry, shape: &Shape) -> Result<Geometry> {
    Geometry::from_shape(shape, source.frame())
}

fn point_like(source: &Geometry, vertex: Vertex) -> Result<Geometry> {
    like(source, &Shape::Point(Some(vertex)))
}

/// Moves every vertex.
fn moved(geometry: &Geometry, change: impl FnMut(&mut Vertex)) -> Result<Geometry> {
    like(geometry, &geometry.shape().moved(change))
}

/// Packs a result that has neither Z nor M.
fn flat(source: &Geometry, shape: &Shape) -> Result<Geometry> {
    Geometry::from_shape(shape, Frame::planar(source.srid()))
}

/// Packs a result that was computed in the plane. As in PostGIS it has Z if an input has, and never M.
fn draped(result: Shape, inputs: &[&Geometry]) -> Result<Geometry> {
    draped_within(result, inputs, 0.0)
}

/// As [`draped`], for a result whose vertices have moved by up to `slack`.
fn draped_within(result: Shape, inputs: &[&Geometry], slack: f64) -> Result<Geometry> {
    let frame = planar_frame(inputs.iter().copied())?;
    let sources: Vec<_> = inputs.iter().filter(|input| input.has_z()).map(|input| input.shape()).collect();
    if sources.is_empty() {
        return Geometry::from_shape(&result, frame);
    }

    let bounds = inputs.iter().filter_map(|input| input.bounds()).reduce(|a, b| a.union(&b)).unwrap_or_default();
    Geometry::from_shape(&drape(result, &sources, bounds, slack), Frame { has_z: true, ..frame })
}

/// The inputs' one SRID, with neither Z nor M.
fn planar_frame<'a>(inputs: impl IntoIterator<Item = &'a Geometry>) -> Result<Frame> {
    inputs.into_iter().try_fold(0, |srid, input| common_srid(srid, input.srid())).map(Frame::planar)
}

/// A geometry collection, even if its members are of one kind.
fn mixed(members: Vec<Shape>) -> Shape {
    Shape::Collection(GeometryKind::GeometryCollection, members)
}

fn geometry_in(value: &Value) -> Option<&Geometry> {
    if let Value::Geometry(geometry) = value { Some(geometry) } else { None }
}

/// The elements of an array that are not NULL.
fn geometries_in(array: Cell<'_>) -> Result<Vec<Geometry>> {
    Ok(array.array()?.values().filter_map(|element| geometry_in(&element).cloned()).collect())
}

/// The frame of a result that takes the vertices of all the inputs.
fn shared_frame<'a>(inputs: impl IntoIterator<Item = &'a Geometry>) -> Result<Frame> {
    let mut frames = inputs.into_iter().map(Geometry::frame);
    let first = frames.next().unwrap_or_default();
    frames.try_fold(first, |frame, next| {
        if (frame.has_z, frame.has_m) != (next.has_z, next.has_m) {
            return Err(error!(InvalidValue, "the geometries differ in whether they have Z and M")
                .with_hint("make them alike with ST_Force2D or ST_Force3D"));
        }
        Ok(Frame { srid: common_srid(frame.srid, next.srid)?, ..frame })
    })
}

fn require(geometry: &Geometry, kind: GeometryKind) -> Result<()> {
    if geometry.kind() != kind {
        bail!(InvalidValue, "expected a {}, not a {}", kind.name(), geometry.kind().name());
    }
    Ok(())
}

/// The vertex of what must be a point, unless it is empty.
fn vertex_of(point: &Geometry) -> Result<Option<Vertex>> {
    require(point, GeometryKind::Point)?;
    Ok(first_vertex(&point.shape()))
}

/// The vertices of what must be a line string.
fn vertices_of(line: &Geometry) -> Result<Vec<Vertex>> {
    require(line, GeometryKind::LineString)?;
    Ok(if let Shape::LineString(vertices) = line.shape() { vertices } else { Vec::new() })
}

#[inline]
fn non_negative(number: f64, what: &str) -> Result<f64> {
    if number.is_nan() || number < 0.0 {
        bail!(InvalidValue, "the {what} must be zero or more, not {number}");
    }
    Ok(number)
}

fn finite(number: f64, what: &str) -> Result<f64> {
    if !number.is_finite() {
        bail!(InvalidValue, "the {what} must be finite, not {number}");
    }
    Ok(number)
}
