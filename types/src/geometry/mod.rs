//! Geometry values.

use std::cmp::Ordering;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::{Result, bail};

/// The seven kinds of geometry.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum GeometryKind {
    Point,
    LineString,
    Polygon,
    MultiPoint,
    MultiLineString,
    MultiPolygon,
    GeometryCollection,
}

impl GeometryKind {
    /// The name in WKT.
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

/// A shape in the plane with finite coordinates, and its SRID (0 when unknown). Clones are cheap.
#[derive(Clone, Debug)]
pub struct Geometry(Representation);

/// Points and rectangles need no allocation.
#[derive(Clone, Debug)]
enum Representation {
    Point { x: f64, y: f64, srid: u32 },
    Rect { rect: Rect, srid: u32 },
    Encoded(Arc<[u8]>),
}

impl Geometry {
    /// The point at `x` (longitude) and `y` (latitude). Fails unless both are finite.
    #[inline]
    pub fn point(x: f64, y: f64) -> Result<Self> {
        if !(x.is_finite() && y.is_finite()) {
            bail!(InvalidValue, "coordinates must be finite, not NaN or infinite");
        }
        Ok(Self::point_unchecked(x, y, 0))
    }

    /// A point from coordinates that are known to be finite.
    #[doc(hidden)]
    #[inline]
    pub fn point_unchecked(x: f64, y: f64, srid: u32) -> Self {
        Self(Representation::Point { x, y, srid })
    }

    /// The polygon that fills `rect`, whose sides are known to be finite and in order.
    #[doc(hidden)]
    #[inline]
    pub fn rect_unchecked(rect: Rect, srid: u32) -> Self {
        Self(Representation::Rect { rect, srid })
    }

    /// The geometry of that kind with no points.
    pub fn empty(kind: GeometryKind, srid: u32) -> Self {
        Self(Representation::Encoded([&[kind as u8][..], &srid.to_le_bytes()].concat().into()))
    }

    /// The coordinates, if this is a point and not empty.
    #[inline]
    pub fn as_point(&self) -> Option<(f64, f64)> {
        match self.0 {
            Representation::Point { x, y, .. } => Some((x, y)),
            _ => None,
        }
    }

    /// The exact bounding box, found without decoding. An empty geometry has none.
    #[inline]
    pub fn bounds(&self) -> Option<Rect> {
        match self.0 {
            Representation::Point { x, y, .. } => Some(Rect { x_min: x, y_min: y, x_max: x, y_max: y }),
            Representation::Rect { rect, .. } => Some(rect),
            Representation::Encoded(_) => None,
        }
    }

    /// The spatial reference system's number, or 0.
    #[inline]
    pub fn srid(&self) -> u32 {
        match self.0 {
            Representation::Point { srid, .. } | Representation::Rect { srid, .. } => srid,
            Representation::Encoded(_) => 0,
        }
    }

    /// Appends the stored form, whose first byte is never 0xFF. Equal geometries have equal bytes.
    #[doc(hidden)]
    pub fn encode(&self, _out: &mut Vec<u8>) {
        unimplemented!()
    }

    /// Reads what [`Self::encode`] wrote. Damaged bytes are an error.
    #[doc(hidden)]
    pub fn decode(_bytes: &[u8]) -> Result<Self> {
        unimplemented!()
    }

    /// The memory held beyond `size_of::<Self>()`.
    #[doc(hidden)]
    pub fn heap_bytes(&self) -> usize {
        match &self.0 {
            Representation::Encoded(bytes) => bytes.len(),
            _ => 0,
        }
    }
}

impl Default for Geometry {
    fn default() -> Self {
        Self::point_unchecked(0.0, 0.0, 0)
    }
}

impl Ord for Geometry {
    fn cmp(&self, _other: &Self) -> Ordering {
        unimplemented!()
    }
}

impl PartialOrd for Geometry {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Geometry {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Geometry {}

impl Hash for Geometry {
    fn hash<H: Hasher>(&self, _state: &mut H) {
        unimplemented!()
    }
}

impl std::fmt::Display for Geometry {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{self:?}")
    }
}
