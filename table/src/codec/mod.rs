//! How each type is laid out in lanes, so that the order of the lanes is the order of the values.

mod decode;
mod encode;
mod geometry_cache;
pub(crate) mod ordered;

use bvdb_index::{Cell, Lane, LaneKind};
use bvdb_types::{Column, DataType, DecimalType, Form, GeometryKind, GeometryType, Result, Value, bail, error};

pub(crate) use self::decode::ColumnDecoder;

/// Decimals of up to this many digits fit a word.
const MAX_WORD_DIGITS: u8 = 18;
/// The most lanes that a column has of its own.
const MAX_PARTS: usize = 5;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Codec {
    Boolean,
    /// Also dates, times and timestamps.
    Integer,
    Double,
    /// The mantissa at the declared scale.
    ShortDecimal {
        scale: u8,
    },
    /// The value as ordered bytes, then its scale.
    LongDecimal,
    /// The nominal length as ordered bytes, then the months and the days.
    Interval,
    Text,
    Blob,
    /// Its 16 bytes.
    Uuid,
    /// The canonical text. An index on it also has a [`Part::Key`].
    Jsonb,
    /// The stored form of the array. An index on it also has a [`Part::Key`].
    Array,
    /// The elements, little-endian. An ordered index on it also has a [`Part::Key`].
    Vector,
    /// x, y and SRID. An empty point has only the SRID.
    Point,
    /// Four sides and the SRID.
    Box,
    /// The stored form of any geometry.
    Geometry,
}

/// Which of a column's lanes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Part {
    /// One of the codec's own.
    Own(u8),
    /// A side of a geometry's box, in the order of [`bvdb_types::Rect::sides`], for an index on it.
    Side(u8),
    /// Bytes in the order of the values, for an index on a column whose own lane has another order.
    Key,
    /// As the first of its own, for an index that keeps only what it derives from that.
    Source,
}

impl Codec {
    pub fn of(data_type: DataType) -> Result<Self> {
        let facts = data_type.facts();
        Ok(match (facts.form, data_type) {
            _ if !facts.is_storable => {
                bail!(Unsupported, "a column cannot have the type {data_type}; store a period as its start and its end")
            }
            (Form::Boolean, _) => Self::Boolean,
            (Form::Integer, _) => Self::Integer,
            (Form::Double, _) => Self::Double,
            (_, DataType::Decimal(Some(DecimalType { precision: ..=MAX_WORD_DIGITS, scale }))) => {
                Self::ShortDecimal { scale }
            }
            (Form::Decimal, _) => Self::LongDecimal,
            (Form::Interval, _) => Self::Interval,
            (_, DataType::Uuid) => Self::Uuid,
            (Form::Jsonb, _) => Self::Jsonb,
            (Form::Array, _) => Self::Array,
            (Form::Vector, _) => Self::Vector,
            (Form::Text, _) => Self::Text,
            (Form::Blob, _) => Self::Blob,
            (_, DataType::Geometry(admitted) | DataType::Geography(admitted)) => match admitted {
                GeometryType { is_box: true, .. } => Self::Box,
                GeometryType { kind: Some(GeometryKind::Point), .. } => Self::Point,
                _ => Self::Geometry,
            },
            (Form::Geometry | Form::Period, _) => bail!(Internal, "the type {data_type} has no lanes"),
        })
    }

    pub fn parts(self) -> impl Iterator<Item = Part> + Clone {
        (0..self.part_count()).map(Part::Own)
    }

    /// At most [`MAX_PARTS`].
    fn part_count(self) -> u8 {
        match self {
            Self::LongDecimal => 2,
            Self::Interval | Self::Point => 3,
            Self::Box => 5,
            _ => 1,
        }
    }

    /// The parts that decide whether two values are equal.
    pub fn key_parts(self) -> impl Iterator<Item = Part> {
        let count = match self {
            // The later parts only say how the value was written: 1.0 equals 1.00, and a month equals 30 days.
            Self::LongDecimal | Self::Interval => 1,
            _ => self.part_count(),
        };
        (0..count).map(move |part| if self.has_key_part() { Part::Key } else { Part::Own(part) })
    }

    /// Whether the values are in the order of a lane of bytes.
    #[inline]
    pub fn orders_by_string(self) -> bool {
        matches!(self, Self::Text | Self::Blob | Self::Uuid | Self::LongDecimal | Self::Interval) || self.has_key_part()
    }

    pub fn has_key_part(self) -> bool {
        matches!(self, Self::Jsonb | Self::Array | Self::Vector)
    }

    /// The part that a scan restricts: the one that the values are ordered by, if any is. It is NULL just when the
    /// value is.
    #[inline]
    pub fn ordered_part(self) -> Part {
        if self.has_key_part() { Part::Key } else { self.null_part() }
    }

    /// The part that is NULL just when the value is.
    pub fn null_part(self) -> Part {
        Part::Own(self.null_part_number())
    }

    #[inline]
    fn null_part_number(self) -> u8 {
        match self {
            // An empty geometry has NULL coordinates too, but it has an SRID.
            Self::Point | Self::Box => self.part_count() - 1,
            _ => 0,
        }
    }

    /// The part that holds a side of the value's box, if it is a geometry.
    pub fn side_part(self, side: u8) -> Option<Part> {
        match self {
            Self::Point => Some(Part::Own(side % 2)),
            Self::Box => Some(Part::Own(side)),
            Self::Geometry => Some(Part::Side(side)),
            _ => None,
        }
    }

    /// The lanes of a key never overflow, since a descent compares them in place.
    pub fn lane_kind(self, part: Part, is_key: bool) -> LaneKind {
        match (self, part) {
            (_, Part::Side(_)) | (Self::Double, _) => LaneKind::Double,
            (Self::Point | Self::Box, _) if part != self.null_part() => LaneKind::Double,
            (Self::LongDecimal | Self::Interval | Self::Uuid, Part::Own(0)) | (_, Part::Key | Part::Source) => {
                LaneKind::Bytes
            }
            (Self::Text | Self::Blob | Self::Geometry | Self::Vector, _) if is_key => LaneKind::Bytes,
            (Self::Text | Self::Blob | Self::Geometry | Self::Jsonb | Self::Array | Self::Vector, _) => {
                LaneKind::Overflowing
            }
            _ => LaneKind::Word,
        }
    }
}

const NULL_CELL: u8 = 0;
const WORD_CELL: u8 = 1;
const BYTES_CELL: u8 = 2;

/// The form of [`crate::ColumnDef::absent_value`]: for each lane a tag, then a word, or a length and bytes.
pub fn encode_value(data_type: DataType, value: &Value) -> Result<Option<Vec<u8>>> {
    if value.is_null() {
        return Ok(None);
    }

    let codec = Codec::of(data_type)?;
    let column = Column::of(data_type, value)?;
    let mut bytes = Vec::new();
    for part in codec.parts() {
        let mut lane = Lane::new(codec.lane_kind(part, false));
        codec.encode(part, &column, &mut lane)?;
        match lane.cell(0) {
            Cell::Null => bytes.push(NULL_CELL),
            Cell::Word(word) => {
                bytes.push(WORD_CELL);
                bytes.extend(word.to_le_bytes());
            }
            Cell::Bytes(string) => {
                bytes.push(BYTES_CELL);
                bytes.extend((string.len() as u64).to_le_bytes());
                bytes.extend_from_slice(&string);
            }
        }
    }
    Ok(Some(bytes))
}

/// One lane's cell of what [`encode_value`] made.
pub(crate) fn stored_cell(mut bytes: &[u8], part: u8, kind: LaneKind) -> Result<Cell<'_>> {
    let mut cells = std::iter::from_fn(|| take_cell(&mut bytes));
    match cells.nth(part.into()) {
        Some(cell) if cell.is_null() || matches!(cell, Cell::Bytes(_)) == kind.holds_bytes() => Ok(cell),
        _ => Err(error!(Corrupt, "the value of an added column is malformed")),
    }
}

fn take_cell<'a>(bytes: &mut &'a [u8]) -> Option<Cell<'a>> {
    let tag = *bytes.split_off_first()?;
    if tag == NULL_CELL {
        return Some(Cell::Null);
    }

    let word = u64::from_le_bytes(bytes.split_off(..8)?.try_into().ok()?);
    if tag == WORD_CELL {
        return Some(Cell::Word(word));
    }
    let length = usize::try_from(word).ok()?;
    bytes.split_off(..length).map(Cell::bytes)
}
