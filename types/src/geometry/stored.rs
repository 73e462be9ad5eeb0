//! The form in which a geometry is stored. It is part of the file format, and never changes.
//!
//! ```text
//! geometry  = tag:u8 srid:u32 rest          little-endian throughout
//! tag       = bits 0-2 kind (1 to 7, as in WKB), bit 3 Z, bit 4 M, bits 5-6 form, bit 7 clear
//! rest      = box node                      form 0: general
//!           | node                          form 1: no vertices
//!           | x:f64 y:f64                   form 2: a point without Z or M
//!           | box                           form 3: a rectangle without Z or M
//! box       = x_min:f64 y_min:f64 x_max:f64 y_max:f64
//! node      = kind:u8 count:u32, then `count` vertices (point, line), rings (polygon) or nodes (collection)
//! ring      = count:u32 vertex...
//! vertex    = x:f64 y:f64 [z:f64] [m:f64]
//! ```
//!
//! Bytes are checked once, in [`Geometry::decode`]. The other readers here get only checked bytes.

use std::sync::Arc;

use super::{Frame, Geometry, GeometryKind, MAX_NESTING, Rect, Representation, Shape, Vertex, unsigned_zero};
use crate::{Error, Result, error};

const KIND_BITS: u8 = 0b111;
const HAS_Z: u8 = 1 << 3;
const HAS_M: u8 = 1 << 4;
const FORM_BITS: u8 = 0b111 << 5;
const GENERAL: u8 = 0;
const EMPTY: u8 = 1 << 5;
const POINT_TAG: u8 = 2 << 5 | 1;
const RECT_TAG: u8 = 3 << 5 | 3;

const HEADER_BYTES: usize = 5;
const BOX_BYTES: usize = 32;

impl Geometry {
    /// Appends the stored form, whose first byte is never 0xFF. Equal geometries have equal bytes.
    #[doc(hidden)]
    pub fn encode(&self, out: &mut Vec<u8>) {
        match &self.0 {
            Representation::Point { x, y, srid } => {
                put_counted(out, POINT_TAG, *srid);
                put_numbers(out, [*x, *y]);
            }
            Representation::Rect { rect, srid } => {
                put_counted(out, RECT_TAG, *srid);
                put_numbers(out, rect.sides());
            }
            Representation::Encoded(bytes) => out.extend_from_slice(bytes),
        }
    }

    /// Reads what [`Self::encode`] wrote. Damaged bytes are an error.
    #[doc(hidden)]
    pub fn decode(bytes: &[u8]) -> Result<Self> {
        let bounds = Self::stored_bounds(bytes)?;
        match (bytes[0], bounds, bytes.len() - HEADER_BYTES) {
            (POINT_TAG, Some(at), 16) => Ok(Self::point_unchecked(at.x_min, at.y_min, frame(bytes).srid)),
            (RECT_TAG, Some(rect), BOX_BYTES) => Ok(Self::rect_unchecked(rect, frame(bytes).srid)),
            _ if has_sound_body(bytes, bounds) => Ok(Self(Representation::Encoded(bytes.into()))),
            _ => Err(damaged()),
        }
    }

    /// The box of a stored geometry, from its first 37 bytes at most.
    #[doc(hidden)]
    pub fn stored_bounds(bytes: &[u8]) -> Result<Option<Rect>> {
        let (&[tag, ..], rest) = bytes.split_first_chunk::<HEADER_BYTES>().ok_or_else(damaged)?;
        let bounds = match (tag, tag & FORM_BITS) {
            (_, EMPTY) => return Ok(None),
            (POINT_TAG, _) => rest.get(..16).map(|xy| Rect::at(number(xy, 0), number(xy, 1))),
            (RECT_TAG, _) | (_, GENERAL) => rest.first_chunk().map(read_box),
            _ => None,
        };
        bounds.filter(Rect::is_well_formed).map(Some).ok_or_else(damaged)
    }
}

#[cold]
fn damaged() -> Error {
    error!(Corrupt, "a stored geometry is damaged")
}

#[inline]
pub(super) fn kind(bytes: &[u8]) -> GeometryKind {
    GeometryKind::from_code(u32::from(bytes[0] & KIND_BITS)).unwrap_or(GeometryKind::GeometryCollection)
}

#[inline]
pub(super) fn frame(bytes: &[u8]) -> Frame {
    let srid = u32::from_le_bytes([bytes[1], bytes[2], bytes[3], bytes[4]]);
    Frame { srid, has_z: bytes[0] & HAS_Z != 0, has_m: bytes[0] & HAS_M != 0 }
}

#[inline]
pub(super) fn bounds(bytes: &[u8]) -> Option<Rect> {
    bytes[HEADER_BYTES..].first_chunk().filter(|_| bytes[0] & FORM_BITS == GENERAL).map(read_box)
}

pub(super) fn with_srid(bytes: &Arc<[u8]>, srid: u32) -> Arc<[u8]> {
    let mut bytes = Arc::clone(bytes);
    if frame(&bytes).srid != srid {
        Arc::make_mut(&mut bytes)[1..HEADER_BYTES].copy_from_slice(&srid.to_le_bytes());
    }
    bytes
}

#[inline]
fn read_box(bytes: &[u8; BOX_BYTES]) -> Rect {
    Rect::from_sides([0, 1, 2, 3].map(|side| number(bytes, side)))
}

#[inline]
fn number(bytes: &[u8], position: usize) -> f64 {
    f64::from_le_bytes(bytes.as_chunks().0[position])
}

/// Writes a checked shape, whose box is `bounds`, in form 0 or 1.
pub(super) fn pack(shape: &Shape, frame: Frame, bounds: Option<Rect>) -> Geometry {
    let mut vertices = 0;
    shape.for_each_path(&mut |path| vertices += path.len());
    let mut out = Vec::with_capacity(64 + 9 * shape.count() + vertices * frame.width() * 8);
    let flag = |is_set, bit| if is_set { bit } else { 0 };
    let flags = flag(frame.has_z, HAS_Z) | flag(frame.has_m, HAS_M) | flag(bounds.is_none(), EMPTY);
    put_counted(&mut out, shape.kind().code() | flags, frame.srid);
    put_numbers(&mut out, bounds.iter().flat_map(Rect::sides));
    put_node(&mut out, shape, frame);
    Geometry(Representation::Encoded(out.into()))
}

fn put_counted(out: &mut Vec<u8>, tag: u8, count: u32) {
    out.push(tag);
    out.extend_from_slice(&count.to_le_bytes());
}

fn put_numbers(out: &mut Vec<u8>, numbers: impl IntoIterator<Item = f64>) {
    numbers.into_iter().for_each(|number| out.extend_from_slice(&unsigned_zero(number).to_le_bytes()));
}

fn put_node(out: &mut Vec<u8>, shape: &Shape, frame: Frame) {
    let put_path = |out: &mut Vec<u8>, path: &[Vertex]| {
        path.iter().for_each(|vertex| put_numbers(out, frame.ordinates(vertex)));
    };
    put_counted(out, shape.kind().code(), shape.count() as u32);
    match shape {
        Shape::Point(vertex) => put_path(out, vertex.as_slice()),
        Shape::LineString(vertices) => put_path(out, vertices),
        Shape::Polygon(rings) => rings.iter().for_each(|ring| {
            out.extend_from_slice(&(ring.len() as u32).to_le_bytes());
            put_path(out, ring);
        }),
        Shape::Collection(_, members) => members.iter().for_each(|member| put_node(out, member, frame)),
    }
}

pub(super) fn unpack(bytes: &[u8]) -> Shape {
    Body::of(bytes).and_then(|mut body| body.node()).unwrap_or_else(|| Shape::empty(kind(bytes)))
}

/// Whether the body is all that [`Shape::check`] asks, fills the bytes, and has exactly the box `bounds`.
fn has_sound_body(bytes: &[u8], bounds: Option<Rect>) -> bool {
    let Some(mut body) = Body::of(bytes) else { return false };
    let mut found = NO_BOX;
    let top = body.check_node(0, &mut found);
    top.is_some_and(|top| top.code() == bytes[0] & KIND_BITS)
        && body.rest.is_empty()
        && found == bounds.unwrap_or(NO_BOX)
}

const NO_BOX: Rect =
    Rect { x_min: f64::INFINITY, y_min: f64::INFINITY, x_max: f64::NEG_INFINITY, y_max: f64::NEG_INFINITY };

/// A cursor over the nodes. Its methods give `None` where the bytes make no sense.
struct Body<'a> {
    rest: &'a [u8],
    frame: Frame,
}

impl<'a> Body<'a> {
    fn of(bytes: &'a [u8]) -> Option<Self> {
        let start = match bytes[0] & FORM_BITS {
            GENERAL => HEADER_BYTES + BOX_BYTES,
            EMPTY => HEADER_BYTES,
            _ => return None,
        };
        Some(Self { rest: bytes.get(start..)?, frame: frame(bytes) })
    }

    fn kind(&mut self) -> Option<GeometryKind> {
        GeometryKind::from_code(u32::from(*self.rest.split_off_first()?))
    }

    fn count(&mut self) -> Option<usize> {
        Some(u32::from_le_bytes(*self.rest.split_off(..4)?.first_chunk()?) as usize)
    }

    fn path(&mut self) -> Option<impl ExactSizeIterator<Item = Vertex> + DoubleEndedIterator + Clone + use<'a>> {
        let frame = self.frame;
        let vertex_bytes = frame.width() * 8;
        let size_bytes = self.count()?.checked_mul(vertex_bytes)?;
        let vertices = self.rest.split_off(..size_bytes)?.chunks_exact(vertex_bytes);
        Some(vertices.map(move |bytes| frame.vertex(|position| number(bytes, position))))
    }

    fn node(&mut self) -> Option<Shape> {
        Some(match self.kind()? {
            GeometryKind::Point => Shape::Point(self.path()?.next()),
            GeometryKind::LineString => Shape::LineString(self.path()?.collect()),
            GeometryKind::Polygon => {
                Shape::Polygon((0..self.count()?).map(|_| Some(self.path()?.collect())).collect::<Option<_>>()?)
            }
            kind => Shape::Collection(kind, (0..self.count()?).map(|_| self.node()).collect::<Option<_>>()?),
        })
    }

    /// Steps over one node without allocating, and grows `bounds` by its vertices.
    fn check_node(&mut self, depth: usize, bounds: &mut Rect) -> Option<GeometryKind> {
        let kind = self.kind()?;
        let is_sound = match kind {
            GeometryKind::Point => self.check_path(bounds)?.0 <= 1,
            GeometryKind::LineString => self.check_path(bounds)?.0 != 1,
            GeometryKind::Polygon => (0..self.count()?).all(|_| matches!(self.check_path(bounds), Some((4.., true)))),
            _ => {
                let admits = |member| kind.member().is_none_or(|only| only == member);
                depth < MAX_NESTING
                    && (0..self.count()?).all(|_| self.check_node(depth + 1, bounds).is_some_and(admits))
            }
        };
        is_sound.then_some(kind)
    }

    /// The number of vertices, and whether the last repeats the first.
    fn check_path(&mut self, bounds: &mut Rect) -> Option<(usize, bool)> {
        let mut path = self.path()?;
        let (mut grown, mut is_finite) = (*bounds, true);
        for Vertex { x, y, z, m } in path.clone() {
            is_finite &= x.is_finite() & y.is_finite() & z.is_finite() & m.is_finite();
            // Plain comparisons are single instructions, which `f64::min` is not.
            grown.x_min = if x < grown.x_min { x } else { grown.x_min };
            grown.y_min = if y < grown.y_min { y } else { grown.y_min };
            grown.x_max = if x > grown.x_max { x } else { grown.x_max };
            grown.y_max = if y > grown.y_max { y } else { grown.y_max };
        }
        *bounds = grown;
        let count = path.len();
        let is_closed = path.next().zip(path.next_back()).is_some_and(|(first, last)| first.coincides(&last));
        is_finite.then_some((count, is_closed))
    }
}
