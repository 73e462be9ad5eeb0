//! What the layers above need to know about each type, so that they never list the types themselves.
//!
//! Columns, spill files, hashing, sorting and a table's lanes all go by a type's [`Form`]. A new type that takes an
//! existing form needs nothing of them.

use crate::{DataType, TimeType};

/// How values are held in memory: the variant of [`crate::ColumnData`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    Boolean,
    Integer,
    Double,
    Decimal,
    Text,
    Blob,
    Interval,
    Geometry,
    Period,
    Jsonb,
    Array,
    Vector,
}

#[derive(Clone, Copy, Debug)]
pub struct Facts {
    /// In capitals. The first is the name that is shown, and the others are its aliases.
    pub names: &'static [&'static str],
    pub form: Form,
    /// Whether equal values are the same in every way, unlike `1.0` and `1.00`.
    pub has_one_spelling: bool,
    /// Whether a table's column may have the type.
    pub is_storable: bool,
}

impl Facts {
    const fn new(form: Form, names: &'static [&'static str]) -> Self {
        Self { names, form, has_one_spelling: true, is_storable: true }
    }
}

impl DataType {
    /// What each name stands for when it has no modifiers.
    pub(crate) const NAMED: &[Self] = &[
        Self::Boolean,
        Self::Integer,
        Self::Double,
        Self::DECIMAL,
        Self::Text,
        Self::Blob,
        Self::Date,
        Self::Time,
        Self::Timestamp,
        Self::TimestampTz,
        Self::Interval,
        Self::Uuid,
        Self::Json,
        Self::Jsonb,
        Self::VECTOR,
        Self::GEOMETRY,
        Self::GEOGRAPHY,
        Self::BOX,
        Self::Period(TimeType::Timestamp),
    ];

    #[inline]
    pub const fn facts(self) -> Facts {
        match self {
            Self::Null => Facts::new(Form::Boolean, &["NULL"]),
            Self::Boolean => Facts::new(Form::Boolean, &["BOOLEAN", "BOOL"]),
            Self::Integer => Facts::new(
                Form::Integer,
                &["INTEGER", "INT", "BIGINT", "SMALLINT", "TINYINT", "MEDIUMINT", "INT2", "INT4", "INT8", "INT64"],
            ),
            Self::Double => Facts {
                has_one_spelling: false,
                ..Facts::new(
                    Form::Double,
                    &["DOUBLE", "DOUBLE PRECISION", "FLOAT", "REAL", "FLOAT4", "FLOAT8", "FLOAT64"],
                )
            },
            Self::Decimal(digits) => Facts {
                has_one_spelling: digits.is_some(),
                ..Facts::new(Form::Decimal, &["DECIMAL", "NUMERIC", "DEC"])
            },
            Self::Text => Facts::new(
                Form::Text,
                &[
                    "TEXT",
                    "VARCHAR",
                    "CHAR",
                    "CHARACTER",
                    "CHARACTER VARYING",
                    "CHAR VARYING",
                    "NVARCHAR",
                    "NCHAR",
                    "STRING",
                    "CLOB",
                    "H3INDEX",
                ],
            ),
            Self::Blob => Facts::new(Form::Blob, &["BLOB", "BYTEA", "BINARY", "VARBINARY"]),
            Self::Date => Facts::new(Form::Integer, &["DATE"]),
            Self::Time => Facts::new(Form::Integer, &["TIME", "TIME WITHOUT TIME ZONE"]),
            Self::Timestamp => Facts::new(Form::Integer, &["TIMESTAMP", "DATETIME", "TIMESTAMP WITHOUT TIME ZONE"]),
            Self::TimestampTz => Facts::new(Form::Integer, &["TIMESTAMPTZ", "TIMESTAMP WITH TIME ZONE"]),
            Self::Interval => Facts { has_one_spelling: false, ..Facts::new(Form::Interval, &["INTERVAL"]) },
            Self::Uuid => Facts::new(Form::Text, &["UUID"]),
            Self::Json => Facts::new(Form::Text, &["JSON"]),
            Self::Jsonb => Facts { has_one_spelling: false, ..Facts::new(Form::Jsonb, &["JSONB"]) },
            Self::Array(element) => Facts { form: Form::Array, names: &["ARRAY"], ..element.facts() },
            Self::Vector(_) => Facts::new(Form::Vector, &["VECTOR"]),
            Self::Geometry(admitted) if admitted.is_box => Facts::new(Form::Geometry, &["BOX", "BOX2D"]),
            Self::Geometry(_) => Facts::new(Form::Geometry, &["GEOMETRY"]),
            Self::Geography(_) => Facts::new(Form::Geometry, &["GEOGRAPHY"]),
            Self::Period(_) => Facts { is_storable: false, ..Facts::new(Form::Period, &["PERIOD"]) },
            Self::PeriodSet(_) => Facts { is_storable: false, ..Facts::new(Form::Text, &["PERIODS"]) },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_name_stands_for_its_own_type() {
        for data_type in DataType::NAMED {
            for name in data_type.facts().names {
                assert_eq!(crate::parse::type_name(name, &[]).unwrap(), (*data_type, None));
            }
        }
    }
}
