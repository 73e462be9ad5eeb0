//! Geometry values.
//!
//! A [`Geometry`] is compact and cheap to clone: a point or a rectangle is held inline, and anything else in its
//! stored form, whose header gives the kind, the SRID and the box. Code that needs the vertices unpacks it into a
//! [`Shape`]. Every constructor picks the one representation that a value can have, and turns -0.0 into 0.0, so equal
//! geometries are equal bit for bit.

mod conform;
mod geo;
mod geojson;
mod number;
mod shape;
mod stored;
mod svg;
#[cfg(test)]
mod tests;
mod wkb;
mod wkt;

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::str::FromStr;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
pub use shape::{Frame, MAX_NESTING, Shape, Vertex};
pub use wkb::{ByteOrder, WkbDialect};
pub use wkt::WktDialect;

use crate::{Error, Result, bail, compare_doubles};

/// The SRID of longitude and latitude on WGS 84.
pub const WGS84: u32 = 4326;

/// The kinds of geometry.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum GeometryKind {
    /// One position.
    Point,
    /// Positions joined by straight edges.
    LineString,
    /// An outer ring and any number of holes.
    Polygon,
    /// Any number of points.
    MultiPoint,
    /// Any number of line strings.
    MultiLineString,
    /// Any number of polygons.
    MultiPolygon,
    /// Any number of geometries of any kind.
    GeometryCollection,
}

impl GeometryKind {
    pub(crate) const ALL: [Self; 7] = [
        Self::Point,
        Self::LineString,
        Self::Polygon,
        Self::MultiPoint,
        Self::MultiLineString,
        Self::MultiPolygon,
        Self::GeometryCollection,
    ];

    /// The name in WKT, such as `MULTIPOINT`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Point => "POINT",
            Self::LineString => "LINESTRING",
            Self::Polygon => "POLYGON",
            Self::MultiPoint => "MULTIPOINT",
            Self::MultiLineString => "MULTILINESTRING",
            Self::MultiPolygon => "MULTIPOLYGON",
            Self::GeometryCollection => "GEOMETRYCOLLECTION",
        }
    }

    /// The name in GeoJSON, such as `MultiPoint`.
    #[doc(hidden)]
    pub fn mixed_case_name(self) -> &'static str {
        match self {
            Self::Point => "Point",
            Self::LineString => "LineString",
            Self::Polygon => "Polygon",
            Self::MultiPoint => "MultiPoint",
            Self::MultiLineString => "MultiLineString",
            Self::MultiPolygon => "MultiPolygon",
            Self::GeometryCollection => "GeometryCollection",
        }
    }

    /// The kind of that name, in any case.
    #[doc(hidden)]
    pub fn from_name(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|kind| kind.name().eq_ignore_ascii_case(name))
    }

    /// The only kind that a collection of this kind may hold.
    #[doc(hidden)]
    pub fn member(self) -> Option<Self> {
        match self {
            Self::MultiPoint => Some(Self::Point),
            Self::MultiLineString => Some(Self::LineString),
            Self::MultiPolygon => Some(Self::Polygon),
            _ => None,
        }
    }

    /// The number in WKB and in the stored form.
    fn code(self) -> u8 {
        self as u8 + 1
    }

    fn from_code(code: u32) -> Option<Self> {
        Self::ALL.get(code.checked_sub(1)? as usize).copied()
    }
}

/// An axis-parallel rectangle that includes its edges.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Rect {
    /// The least x.
    pub x_min: f64,
    /// The least y.
    pub y_min: f64,
    /// The greatest x.
    pub x_max: f64,
    /// The greatest y.
    pub y_max: f64,
}

impl Rect {
    /// The rectangle that is only this point.
    #[doc(hidden)]
    #[inline]
    pub fn at(x: f64, y: f64) -> Self {
        Self { x_min: x, y_min: y, x_max: x, y_max: y }
    }

    /// Whether the two share a point.
    #[doc(hidden)]
    #[inline]
    pub fn intersects(&self, other: &Self) -> bool {
        (self.x_min <= other.x_max)
            & (other.x_min <= self.x_max)
            & (self.y_min <= other.y_max)
            & (other.y_min <= self.y_max)
    }

    /// Whether every point of `other` is in this rectangle or on its edge.
    #[doc(hidden)]
    #[inline]
    pub fn covers(&self, other: &Self) -> bool {
        (self.x_min <= other.x_min)
            & (other.x_max <= self.x_max)
            & (self.y_min <= other.y_min)
            & (other.y_max <= self.y_max)
    }

    /// The least rectangle that covers both.
    #[doc(hidden)]
    #[inline]
    #[must_use]
    pub fn union(&self, other: &Self) -> Self {
        Self {
            x_min: self.x_min.min(other.x_min),
            y_min: self.y_min.min(other.y_min),
            x_max: self.x_max.max(other.x_max),
            y_max: self.y_max.max(other.y_max),
        }
    }

    /// The four sides in the order of the fields.
    #[doc(hidden)]
    #[inline]
    pub fn sides(&self) -> [f64; 4] {
        [self.x_min, self.y_min, self.x_max, self.y_max]
    }

    /// The inverse of [`Self::sides`].
    #[doc(hidden)]
    #[inline]
    pub fn from_sides([x_min, y_min, x_max, y_max]: [f64; 4]) -> Self {
        Self { x_min, y_min, x_max, y_max }
    }

    fn is_well_formed(&self) -> bool {
        self.sides().iter().all(|side| side.is_finite()) && self.x_min <= self.x_max && self.y_min <= self.y_max
    }
}

/// A shape with finite coordinates, and its SRID (0 when unknown). Clones are cheap.
///
/// x is longitude and y is latitude. Z and M values are kept, and play no part in searches or measures. Two
/// geometries are equal when they have the same SRID and the same vertices in the same order.
///
/// [`Display`](fmt::Display) writes WKT that reads back to the same coordinates. [`FromStr`] reads WKT, EWKT,
/// hexadecimal WKB and GeoJSON. `TryFrom` converts to and from the `Geometry` of the `geo-types` crate.
#[derive(Clone)]
pub struct Geometry(Representation);

/// Points and rectangles without Z or M are never `Encoded`.
#[derive(Clone, PartialEq)]
enum Representation {
    Point { x: f64, y: f64, srid: u32 },
    Rect { rect: Rect, srid: u32 },
    Encoded(Arc<[u8]>),
}

#[cold]
fn not_finite() -> Error {
    crate::error!(InvalidValue, "coordinates must be finite, not NaN or infinite")
}

/// Turns -0.0 into 0.0 and changes nothing else.
#[inline]
fn unsigned_zero(value: f64) -> f64 {
    value + 0.0
}

impl Geometry {
    /// The point at `x` (longitude) and `y` (latitude). Fails unless both are finite.
    #[inline]
    pub fn point(x: f64, y: f64) -> Result<Self> {
        if !(x.is_finite() && y.is_finite()) {
            return Err(not_finite());
        }
        Ok(Self::point_unchecked(x, y, 0))
    }

    /// The polygon that fills `rect`. Fails unless its sides are finite and in order.
    #[inline]
    pub fn rect(rect: Rect) -> Result<Self> {
        if !rect.sides().iter().all(|side| side.is_finite()) {
            return Err(not_finite());
        }
        if !rect.is_well_formed() {
            bail!(InvalidValue, "a rectangle's least x and y must not exceed its greatest");
        }
        Ok(Self::rect_unchecked(rect, 0))
    }

    /// A point from coordinates that are known to be finite.
    #[doc(hidden)]
    #[inline]
    pub fn point_unchecked(x: f64, y: f64, srid: u32) -> Self {
        Self(Representation::Point { x: unsigned_zero(x), y: unsigned_zero(y), srid })
    }

    /// The polygon that fills `rect`, whose sides are known to be finite and in order.
    #[doc(hidden)]
    #[inline]
    pub fn rect_unchecked(rect: Rect, srid: u32) -> Self {
        Self(Representation::Rect { rect: Rect::from_sides(rect.sides().map(unsigned_zero)), srid })
    }

    /// The geometry of that kind with no points.
    pub fn empty(kind: GeometryKind, srid: u32) -> Self {
        stored::pack(&Shape::empty(kind), Frame::planar(srid), None)
    }

    /// Packs a shape. Fails on a coordinate that is not finite, a line of one vertex, an open or short ring, a member
    /// of the wrong kind, and nesting past [`MAX_NESTING`].
    #[doc(hidden)]
    pub fn from_shape(shape: &Shape, frame: Frame) -> Result<Self> {
        shape.check(frame, 0)?;
        if frame.is_planar() {
            if let Shape::Point(Some(Vertex { x, y, .. })) = *shape {
                return Ok(Self::point_unchecked(x, y, frame.srid));
            }
            if let Some(rect) = shape.as_rect() {
                return Ok(Self::rect_unchecked(rect, frame.srid));
            }
        }
        Ok(stored::pack(shape, frame, shape.bounds()))
    }

    /// Unpacks the vertices.
    #[doc(hidden)]
    pub fn shape(&self) -> Shape {
        match &self.0 {
            Representation::Point { x, y, .. } => Shape::Point(Some(Vertex::new(*x, *y))),
            Representation::Rect { rect, .. } => Shape::of_rect(*rect),
            Representation::Encoded(bytes) => stored::unpack(bytes),
        }
    }

    /// The SRID, and which of Z and M the vertices have.
    #[doc(hidden)]
    #[inline]
    pub fn frame(&self) -> Frame {
        match &self.0 {
            Representation::Point { srid, .. } | Representation::Rect { srid, .. } => Frame::planar(*srid),
            Representation::Encoded(bytes) => stored::frame(bytes),
        }
    }

    /// Which of the seven kinds this is.
    #[inline]
    pub fn kind(&self) -> GeometryKind {
        match &self.0 {
            Representation::Point { .. } => GeometryKind::Point,
            Representation::Rect { .. } => GeometryKind::Polygon,
            Representation::Encoded(bytes) => stored::kind(bytes),
        }
    }

    /// The x and y, if this is a point and not empty.
    #[inline]
    pub fn as_point(&self) -> Option<(f64, f64)> {
        match &self.0 {
            Representation::Point { x, y, .. } => Some((*x, *y)),
            Representation::Encoded(bytes) if stored::kind(bytes) == GeometryKind::Point => {
                stored::bounds(bytes).map(|rect| (rect.x_min, rect.y_min))
            }
            _ => None,
        }
    }

    /// The rectangle, if this is a polygon with the vertices that [`Self::rect`] gives it.
    #[doc(hidden)]
    #[inline]
    pub fn as_rect(&self) -> Option<Rect> {
        match self.0 {
            Representation::Rect { rect, .. } => Some(rect),
            _ => None,
        }
    }

    /// The exact bounding box, found without decoding. An empty geometry has none.
    #[inline]
    pub fn bounds(&self) -> Option<Rect> {
        match &self.0 {
            Representation::Point { x, y, .. } => Some(Rect::at(*x, *y)),
            Representation::Rect { rect, .. } => Some(*rect),
            Representation::Encoded(bytes) => stored::bounds(bytes),
        }
    }

    /// Whether the geometry has no points.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.bounds().is_none()
    }

    /// The spatial reference system's number, or 0.
    #[inline]
    pub fn srid(&self) -> u32 {
        self.frame().srid
    }

    /// The same coordinates under another SRID.
    #[inline]
    #[must_use]
    pub fn with_srid(&self, srid: u32) -> Self {
        Self(match &self.0 {
            Representation::Point { x, y, .. } => Representation::Point { x: *x, y: *y, srid },
            Representation::Rect { rect, .. } => Representation::Rect { rect: *rect, srid },
            Representation::Encoded(bytes) => Representation::Encoded(stored::with_srid(bytes, srid)),
        })
    }

    /// Whether the vertices have a Z value.
    pub fn has_z(&self) -> bool {
        self.frame().has_z
    }

    /// Whether the vertices have an M value.
    pub fn has_m(&self) -> bool {
        self.frame().has_m
    }

    /// The geometry without its Z and M values.
    #[must_use]
    pub fn force_2d(&self) -> Self {
        if self.frame().is_planar() {
            return self.clone();
        }
        // Fewer ordinates cannot make a well-formed shape ill-formed.
        Self::from_shape(&self.shape(), Frame::planar(self.srid())).unwrap_or_else(|_| self.clone())
    }

    /// The memory held beyond `size_of::<Self>()`.
    #[doc(hidden)]
    #[inline]
    pub fn heap_bytes(&self) -> usize {
        self.encoded().len()
    }

    /// Whether the two are clones of one allocation, and so equal without a look at their vertices.
    #[doc(hidden)]
    #[inline]
    pub fn shares_memory_with(&self, other: &Self) -> bool {
        matches!((&self.0, &other.0), (Representation::Encoded(a), Representation::Encoded(b)) if Arc::ptr_eq(a, b))
    }

    #[inline]
    fn encoded(&self) -> &[u8] {
        match &self.0 {
            Representation::Encoded(bytes) => bytes,
            _ => &[],
        }
    }
}

impl Default for Geometry {
    fn default() -> Self {
        Self::point_unchecked(0.0, 0.0, 0)
    }
}

/// Empty geometries come first, and the others in the order of their boxes' sides, least x first.
impl Ord for Geometry {
    fn cmp(&self, other: &Self) -> Ordering {
        let by_box = match (self.bounds(), other.bounds()) {
            (Some(a), Some(b)) => std::iter::zip(a.sides(), b.sides())
                .map(|(a, b)| compare_doubles(a, b))
                .find(|order| order.is_ne())
                .unwrap_or(Ordering::Equal),
            (a, b) => a.is_some().cmp(&b.is_some()),
        };
        by_box.then_with(|| {
            (self.kind(), self.srid(), self.encoded()).cmp(&(other.kind(), other.srid(), other.encoded()))
        })
    }
}

impl PartialOrd for Geometry {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Geometry {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        self.shares_memory_with(other) || self.0 == other.0
    }
}

impl Eq for Geometry {}

impl Hash for Geometry {
    fn hash<H: Hasher>(&self, state: &mut H) {
        match &self.0 {
            Representation::Point { x, y, .. } => [x.to_bits(), y.to_bits()].hash(state),
            Representation::Rect { rect, .. } => rect.sides().map(f64::to_bits).hash(state),
            Representation::Encoded(bytes) => bytes.hash(state),
        }
    }
}

impl fmt::Display for Geometry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.to_wkt())
    }
}

impl fmt::Debug for Geometry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.to_ewkt())
    }
}

impl FromStr for Geometry {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let text = text.trim();
        match text.as_bytes() {
            [b'{', ..] => Self::from_geojson(text),
            [b'0', b'0' | b'1', ..] => Self::from_hex_wkb(text),
            [b'\\', b'x', ..] => Self::from_hex_wkb(&text[2..]),
            _ => Self::from_wkt(text),
        }
    }
}
