//! Well-known binary: ISO's, which marks Z and M by thousands, and PostGIS's, which uses flags and holds an SRID.

use super::shape::too_deep;
use super::{Frame, Geometry, GeometryKind, MAX_NESTING, Shape, Vertex};
use crate::{Error, Result, bail, error};

const Z_FLAG: u32 = 1 << 31;
const M_FLAG: u32 = 1 << 30;
const SRID_FLAG: u32 = 1 << 29;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WkbDialect {
    Iso,
    Extended,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ByteOrder {
    Big,
    Little,
}

impl ByteOrder {
    /// Turns little-endian bytes into this order, and back.
    fn arrange<const N: usize>(self, mut bytes: [u8; N]) -> [u8; N] {
        if self == Self::Big {
            bytes.reverse();
        }
        bytes
    }

    #[inline]
    fn double(self, bytes: [u8; 8]) -> f64 {
        if self == Self::Big { f64::from_be_bytes(bytes) } else { f64::from_le_bytes(bytes) }
    }
}

impl Geometry {
    /// Reads WKB or PostGIS's EWKB, in either byte order.
    pub fn from_wkb(bytes: &[u8]) -> Result<Self> {
        let mut reader = Reader { rest: bytes, order: ByteOrder::Little, frame: Frame::default() };
        let shape = reader.shape(0)?;
        if !reader.rest.is_empty() {
            bail!(InvalidValue, "invalid WKB: {} bytes follow the geometry", reader.rest.len());
        }
        Self::from_shape(&shape, reader.frame)
    }

    /// Reads WKB or EWKB in hexadecimal digits.
    #[doc(hidden)]
    pub fn from_hex_wkb(text: &str) -> Result<Self> {
        let digit = |byte: u8| char::from(byte).to_digit(16);
        let (pairs, odd) = text.as_bytes().as_chunks();
        let bytes: Option<Vec<u8>> =
            pairs.iter().map(|&[high, low]| Some((digit(high)? << 4 | digit(low)?) as u8)).collect();
        match bytes {
            Some(bytes) if odd.is_empty() => Self::from_wkb(&bytes),
            _ => bail!(InvalidValue, "invalid geometry: WKB as text must be pairs of hexadecimal digits"),
        }
    }

    /// Little-endian ISO WKB, which does not hold the SRID.
    pub fn to_wkb(&self) -> Vec<u8> {
        self.to_wkb_with(WkbDialect::Iso, ByteOrder::Little)
    }

    /// Little-endian EWKB, which holds the SRID.
    pub fn to_ewkb(&self) -> Vec<u8> {
        self.to_wkb_with(WkbDialect::Extended, ByteOrder::Little)
    }

    #[doc(hidden)]
    pub fn to_wkb_with(&self, dialect: WkbDialect, order: ByteOrder) -> Vec<u8> {
        let frame = self.frame();
        let mut writer = Writer { out: Vec::with_capacity(25 + self.heap_bytes()), dialect, order, frame };
        writer.shape(&self.shape(), Some(frame.srid).filter(|srid| *srid != 0 && dialect == WkbDialect::Extended));
        writer.out
    }
}

struct Writer {
    out: Vec<u8>,
    dialect: WkbDialect,
    order: ByteOrder,
    frame: Frame,
}

impl Writer {
    fn word(&mut self, word: u32) {
        self.out.extend(self.order.arrange(word.to_le_bytes()));
    }

    fn vertex(&mut self, vertex: &Vertex) {
        for ordinate in self.frame.ordinates(vertex) {
            self.out.extend(self.order.arrange(ordinate.to_le_bytes()));
        }
    }

    fn list<T>(&mut self, items: &[T], write: impl Fn(&mut Self, &T)) {
        self.word(items.len() as u32);
        items.iter().for_each(|item| write(self, item));
    }

    fn shape(&mut self, shape: &Shape, srid: Option<u32>) {
        const NOWHERE: Vertex = Vertex { x: f64::NAN, y: f64::NAN, z: f64::NAN, m: f64::NAN };
        let (z, m) = (u32::from(self.frame.has_z), u32::from(self.frame.has_m));
        let marks = match self.dialect {
            WkbDialect::Iso => 1000 * z + 2000 * m,
            WkbDialect::Extended => Z_FLAG * z + M_FLAG * m + SRID_FLAG * u32::from(srid.is_some()),
        };
        self.out.push(u8::from(self.order == ByteOrder::Little));
        self.word(u32::from(shape.kind().code()) + marks);
        if let Some(srid) = srid {
            self.word(srid);
        }
        match shape {
            Shape::Point(vertex) => self.vertex(&vertex.unwrap_or(NOWHERE)),
            Shape::LineString(vertices) => self.list(vertices, Self::vertex),
            Shape::Polygon(rings) => self.list(rings, |writer, ring| writer.list(ring, Self::vertex)),
            Shape::Collection(_, members) => self.list(members, |writer, member| writer.shape(member, None)),
        }
    }
}

struct Reader<'a> {
    rest: &'a [u8],
    order: ByteOrder,
    frame: Frame,
}

#[cold]
fn cut_short() -> Error {
    error!(InvalidValue, "invalid WKB: it ends too soon")
}

impl Reader<'_> {
    fn take<const N: usize>(&mut self) -> Result<[u8; N]> {
        let (bytes, rest) = self.rest.split_first_chunk().ok_or_else(cut_short)?;
        self.rest = rest;
        Ok(self.order.arrange(*bytes))
    }

    fn word(&mut self) -> Result<u32> {
        self.take().map(u32::from_le_bytes)
    }

    /// Takes the bytes of all the vertices at once, so a false count fails before anything is allocated.
    #[inline]
    fn vertices(&mut self, count: usize) -> Result<impl Iterator<Item = Vertex>> {
        let Self { order, frame, .. } = *self;
        let size_bytes = count.saturating_mul(frame.width() * size_of::<f64>());
        let (bytes, rest) = self.rest.split_at_checked(size_bytes).ok_or_else(cut_short)?;
        self.rest = rest;

        let vertices = bytes.as_chunks().0.chunks_exact(frame.width());
        Ok(vertices.map(move |numbers| frame.vertex(|position| order.double(numbers[position]))))
    }

    fn path(&mut self) -> Result<Vec<Vertex>> {
        let count = self.word()? as usize;
        Ok(self.vertices(count)?.collect())
    }

    /// The count is not trusted with an allocation: the list grows as items are really read.
    fn list<T>(&mut self, mut read: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        (0..self.word()?).map(|_| read(self)).collect()
    }

    fn header(&mut self) -> Result<(GeometryKind, Frame)> {
        self.order = match self.take()? {
            [0] => ByteOrder::Big,
            [1] => ByteOrder::Little,
            [other] => bail!(InvalidValue, "invalid WKB: {other} is not a byte order"),
        };
        let word = self.word()?;
        let code = word & !(Z_FLAG | M_FLAG | SRID_FLAG);
        let kind = match (GeometryKind::from_code(code % 1000), code / 1000) {
            (Some(kind), 0..=3) => kind,
            (None, 0..=3) if (8..=17).contains(&(code % 1000)) => {
                bail!(Unsupported, "curves and surfaces (WKB type {code}) are not supported")
            }
            _ => bail!(InvalidValue, "invalid WKB: {code} is not a geometry type"),
        };
        let srid = if word & SRID_FLAG == 0 { 0 } else { self.word()?.cast_signed().max(0).cast_unsigned() };
        let has_z = word & Z_FLAG != 0 || matches!(code / 1000, 1 | 3);
        let has_m = word & M_FLAG != 0 || matches!(code / 1000, 2 | 3);
        Ok((kind, Frame { srid, has_z, has_m }))
    }

    fn shape(&mut self, depth: usize) -> Result<Shape> {
        let (kind, frame) = self.header()?;
        if depth == 0 {
            self.frame = frame;
        } else if (frame.has_z, frame.has_m) != (self.frame.has_z, self.frame.has_m) {
            bail!(InvalidValue, "invalid WKB: its parts differ in whether they have Z and M");
        } else if frame.srid != 0 && frame.srid != self.frame.srid {
            bail!(InvalidValue, "invalid WKB: its parts differ in SRID");
        }
        Ok(match kind {
            GeometryKind::Point => {
                Shape::Point(self.vertices(1)?.next().filter(|at| !(at.x.is_nan() && at.y.is_nan())))
            }
            GeometryKind::LineString => Shape::LineString(self.path()?),
            GeometryKind::Polygon => {
                let mut rings = self.list(Self::path)?;
                // Some writers give an empty polygon one ring of no points.
                rings.retain(|ring| !ring.is_empty());
                Shape::Polygon(rings)
            }
            _ if depth >= MAX_NESTING => return Err(too_deep()),
            _ => Shape::Collection(kind, self.list(|reader| reader.shape(depth + 1))?),
        })
    }
}
