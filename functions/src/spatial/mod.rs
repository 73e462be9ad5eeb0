//! The spatial functions, operators, casts and aggregates as SQL sees them, topic by topic, with PostGIS's names.
//!
//! Here are the signatures, the help lines and the checks of arguments. The algorithms are in [`bvdb_geometry`].

mod accessors;
mod aggregates;
mod box_operators;
mod casts;
mod constructors;
mod editors;
mod formats;
mod geography;
mod geohash;
mod measures;
mod predicates;
mod processing;
mod projection;
pub mod search;
mod sets;

use bvdb_geometry::crs::common_srid;
use bvdb_geometry::plane::first_vertex;
use bvdb_types::geometry::{Frame, Shape, Vertex};
use bvdb_types::{DataType, Geometry, GeometryKind, Result, bail, error};
pub(crate) use casts::conversion;

use crate::Function;
use crate::registry::{Implementation, Overload, Registry};
use crate::resolve::Pattern;

pub(crate) fn register(registry: &mut Registry) {
    constructors::register(registry);
    formats::register(registry);
    geohash::register(registry);
    accessors::register(registry);
    predicates::register(registry);
    measures::register(registry);
    geography::register(registry);
    projection::register(registry);
    editors::register(registry);
    processing::register(registry);
    aggregates::register(registry);
    sets::register(registry);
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
fn moved(geometry: &Geometry, mut change: impl FnMut(&mut Vertex)) -> Result<Geometry> {
    let mut shape = geometry.shape();
    shape.try_move(&mut |vertex| {
        change(vertex);
        Ok(())
    })?;
    like(geometry, &shape)
}

/// The frame of a result whose vertices are new, and so could have no Z or M.
fn planar_frame<'a>(inputs: impl IntoIterator<Item = &'a Geometry>) -> Result<Frame> {
    inputs.into_iter().try_fold(Frame::default(), |frame, input| {
        if !input.frame().is_planar() {
            return Err(error!(Unsupported, "this function works in the plane, and would lose the geometry's Z or M")
                .with_hint("drop them with ST_Force2D"));
        }
        Ok(Frame::planar(common_srid(frame.srid, input.srid())?))
    })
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
