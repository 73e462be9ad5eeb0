//! How each type is laid out in lanes, so that the order of the lanes is the order of the values.

mod decode;
mod encode;
pub(crate) mod ordered;
mod shapes;

use bvdb_index::{Cell, Lane, LaneKind};
use bvdb_types::{Column, DataType, DecimalType, GeometryKind, GeometryType, Result, Value, bail, error};

pub(crate) use self::decode::ColumnDecoder;

/// Decimals of up to this many digits fit a word.
const WORD_DIGITS: u8 = 18;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Codec {
    Boolean,
    /// Also dates and timestamps.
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
}

impl Codec {
    pub fn of(data_type: DataType) -> Result<Self> {
        Ok(match data_type {
            DataType::Null | DataType::Boolean => Self::Boolean,
            DataType::Integer | DataType::Date | DataType::Timestamp | DataType::TimestampTz => Self::Integer,
            DataType::Double => Self::Double,
            DataType::Decimal(Some(DecimalType { precision: ..=WORD_DIGITS, scale })) => Self::ShortDecimal { scale },
            DataType::Decimal(_) => Self::LongDecimal,
            DataType::Interval => Self::Interval,
            DataType::Text => Self::Text,
            DataType::Blob => Self::Blob,
            DataType::Geometry(admitted) | DataType::Geography(admitted) => match admitted {
                GeometryType { is_box: true, .. } => Self::Box,
                GeometryType { kind: Some(GeometryKind::Point), .. } => Self::Point,
                _ => Self::Geometry,
            },
            _ => {
                bail!(Unsupported, "a column cannot have the type {data_type}; store a period as its start and its end")
            }
        })
    }

    pub fn parts(self) -> impl Iterator<Item = Part> + Clone {
        (0..self.part_count()).map(Part::Own)
    }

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
        self.parts().take(if matches!(self, Self::LongDecimal | Self::Interval) { 1 } else { usize::MAX })
    }

    /// The part that is NULL just when the value is.
    pub fn null_part(self) -> Part {
        Part::Own(if matches!(self, Self::Point | Self::Box) { self.part_count() - 1 } else { 0 })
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
            (Self::LongDecimal | Self::Interval, Part::Own(0)) => LaneKind::Bytes,
            (Self::Text | Self::Blob | Self::Geometry, _) if is_key => LaneKind::Bytes,
            (Self::Text | Self::Blob | Self::Geometry, _) => LaneKind::Overflowing,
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
    let (codec, column, mut bytes) = (Codec::of(data_type)?, Column::of(data_type, value)?, Vec::new());
    for part in codec.parts() {
        let mut lane = Lane::new(codec.lane_kind(part, false));
        codec.encode(part, &column, &mut lane)?;
        match lane.cell(0) {
            Cell::Null => bytes.push(NULL_CELL),
            Cell::Word(word) => bytes.extend([&[WORD_CELL][..], &word.to_le_bytes()].concat()),
            Cell::Bytes(string) => {
                bytes.extend([&[BYTES_CELL][..], &(string.len() as u64).to_le_bytes(), &string].concat())
            }
        }
    }
    Ok(Some(bytes))
}

/// One lane's cell of what [`encode_value`] made.
pub(crate) fn stored_cell(mut bytes: &[u8], part: u8, kind: LaneKind) -> Result<Cell<'_>> {
    let mut next = || {
        let tag = *bytes.split_off_first()?;
        if tag == NULL_CELL {
            return Some(Cell::Null);
        }
        let word = u64::from_le_bytes(bytes.split_off(..8)?.try_into().ok()?);
        Some(if tag == WORD_CELL {
            Cell::Word(word)
        } else {
            Cell::bytes(bytes.split_off(..usize::try_from(word).ok()?)?)
        })
    };
    let cell = std::iter::from_fn(&mut next).nth(part.into());
    cell.filter(|cell| cell.is_null() || matches!(cell, Cell::Bytes(_)) == kind.holds_bytes())
        .ok_or_else(|| error!(Corrupt, "the value of an added column is malformed"))
}
