//! The types of SQL.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::GeometryKind;

/// The type of a column or an expression.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum DataType {
    /// The type of a bare `NULL` that nothing has given another.
    Null,
    Boolean,
    Integer,
    Double,
    /// Exact. Without a declared precision, each value keeps its own scale.
    Decimal(Option<DecimalType>),
    Text,
    Blob,
    Date,
    Timestamp,
    TimestampTz,
    Interval,
    /// Also `POINT` and `BOX`.
    Geometry(GeometryType),
    /// A geometry in longitude and latitude that is measured in metres.
    Geography(GeometryType),
    /// Only expressions have this type: a table stores a period as two columns.
    Period(TimeType),
    /// Periods that neither touch nor overlap, as `range_agg` gives them. Only expressions have this type, and its
    /// values are held as their text.
    PeriodSet(TimeType),
}

/// The digits of a `DECIMAL(precision, scale)`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct DecimalType {
    pub precision: u8,
    pub scale: u8,
}

/// What a geometry column admits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct GeometryType {
    pub kind: Option<GeometryKind>,
    pub srid: Option<u32>,
    /// `BOX`: only rectangles, stored as four numbers.
    pub is_box: bool,
}

/// The types that a period can range over.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum TimeType {
    Date,
    Timestamp,
    TimestampTz,
}

impl DataType {
    pub const DECIMAL: Self = Self::Decimal(None);
    pub const GEOMETRY: Self = Self::Geometry(GeometryType { kind: None, srid: None, is_box: false });
    pub const GEOGRAPHY: Self = Self::Geography(GeometryType { kind: None, srid: None, is_box: false });
    pub const POINT: Self = Self::Geometry(GeometryType { kind: Some(GeometryKind::Point), srid: None, is_box: false });
    pub const BOX: Self = Self::Geometry(GeometryType { kind: None, srid: None, is_box: true });

    pub fn is_numeric(self) -> bool {
        matches!(self, Self::Integer | Self::Double | Self::Decimal(_))
    }

    pub fn is_spatial(self) -> bool {
        matches!(self, Self::Geometry(_) | Self::Geography(_))
    }

    pub fn time_type(self) -> Option<TimeType> {
        match self {
            Self::Date => Some(TimeType::Date),
            Self::Timestamp => Some(TimeType::Timestamp),
            Self::TimestampTz => Some(TimeType::TimestampTz),
            _ => None,
        }
    }

    /// The type without its precision, shape or SRID. Every value of `self` is a value of the result.
    pub fn unconstrained(self) -> Self {
        match self {
            Self::Decimal(_) => Self::DECIMAL,
            Self::Geometry(_) => Self::GEOMETRY,
            Self::Geography(_) => Self::GEOGRAPHY,
            other => other,
        }
    }
}

impl From<TimeType> for DataType {
    fn from(time_type: TimeType) -> Self {
        match time_type {
            TimeType::Date => Self::Date,
            TimeType::Timestamp => Self::Timestamp,
            TimeType::TimestampTz => Self::TimestampTz,
        }
    }
}

/// The SQL that declares the type.
impl fmt::Display for DataType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = self.facts().names[0];
        match *self {
            Self::Decimal(Some(DecimalType { precision, scale })) => write!(f, "{name}({precision},{scale})"),
            Self::POINT => f.write_str("POINT"),
            Self::Geometry(GeometryType { is_box: true, .. }) => f.write_str(name),
            Self::Geometry(admitted) | Self::Geography(admitted) => write_spatial(f, name, admitted),
            Self::Period(over) | Self::PeriodSet(over) => write!(f, "{name}({})", Self::from(over)),
            _ => f.write_str(name),
        }
    }
}

fn write_spatial(f: &mut fmt::Formatter<'_>, name: &str, admitted: GeometryType) -> fmt::Result {
    match (admitted.kind, admitted.srid) {
        (None, None) => f.write_str(name),
        (Some(kind), None) => write!(f, "{name}({})", kind.name()),
        (kind, Some(srid)) => write!(f, "{name}({}, {srid})", kind.map_or("GEOMETRY", GeometryKind::name)),
    }
}
