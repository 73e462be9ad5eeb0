//! The types of SQL.

use std::fmt;

use once_cell::race::OnceBox;
use serde::de::{Deserializer, Error as _};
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
    Time,
    Timestamp,
    TimestampTz,
    Interval,
    /// Its values are held as their [text](crate::uuid).
    Uuid,
    /// Its values are held as they were written, and compare as text.
    Json,
    Jsonb,
    /// Of any other type; see [`Self::array`].
    Array(#[serde(deserialize_with = "deserialize_element")] &'static DataType),
    /// Also `POINT` and `BOX`.
    Geometry(GeometryType),
    /// A geometry in longitude and latitude that is measured in metres.
    Geography(GeometryType),
    /// Only expressions have this type: a table stores a period as two columns.
    Period(TimeType),
    /// Periods that neither touch nor overlap, as `range_agg` gives them. Only expressions have this type, and its
    /// values are held as their text.
    PeriodSet(TimeType),
    /// 32-bit floats: that many, or any number up to [`crate::vector::MAX_DIMENSIONS`].
    Vector(Option<u16>),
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
    pub const TEXT_ARRAY: Self = Self::Array(&Self::Text);
    pub const VECTOR: Self = Self::Vector(None);

    /// The type of arrays of this one, which is not an array.
    pub fn array(self) -> Self {
        debug_assert!(self.element().is_none(), "an array has one dimension");
        Self::Array(self.interned())
    }

    /// The type of an array's elements.
    #[inline]
    pub fn element(self) -> Option<Self> {
        if let Self::Array(element) = self { Some(*element) } else { None }
    }

    /// Each type of element is kept once for the life of the process, so that every type can be `Copy`.
    fn interned(self) -> &'static Self {
        struct Link(DataType, OnceBox<Link>);
        static FIRST: OnceBox<Link> = OnceBox::new();

        let mut place = &FIRST;
        loop {
            let Link(known, next) = place.get_or_init(|| Box::new(Link(self, OnceBox::new())));
            if *known == self {
                return known;
            }
            place = next;
        }
    }

    pub fn is_json(self) -> bool {
        matches!(self, Self::Json | Self::Jsonb)
    }

    pub fn is_numeric(self) -> bool {
        matches!(self, Self::Integer | Self::Double | Self::Decimal(_))
    }

    pub fn is_spatial(self) -> bool {
        matches!(self, Self::Geometry(_) | Self::Geography(_))
    }

    pub fn is_vector(self) -> bool {
        matches!(self, Self::Vector(_))
    }

    pub fn time_type(self) -> Option<TimeType> {
        match self {
            Self::Date => Some(TimeType::Date),
            Self::Timestamp => Some(TimeType::Timestamp),
            Self::TimestampTz => Some(TimeType::TimestampTz),
            _ => None,
        }
    }

    /// The type without its precision, shape, SRID or dimensions. Every value of `self` is a value of the result.
    pub fn unconstrained(self) -> Self {
        match self {
            Self::Decimal(_) => Self::DECIMAL,
            Self::Geometry(_) => Self::GEOMETRY,
            Self::Geography(_) => Self::GEOGRAPHY,
            Self::Vector(_) => Self::VECTOR,
            Self::Array(element) if element.unconstrained() != *element => element.unconstrained().array(),
            other => other,
        }
    }
}

fn deserialize_element<'de, D: Deserializer<'de>>(from: D) -> Result<&'static DataType, D::Error> {
    match DataType::deserialize(from)? {
        DataType::Array(_) => Err(D::Error::custom("an array of arrays")),
        element => Ok(element.interned()),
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
            Self::Array(element) => write!(f, "{element}[]"),
            Self::Vector(Some(dimensions)) => write!(f, "{name}({dimensions})"),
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
