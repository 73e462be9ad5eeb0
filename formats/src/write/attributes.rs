//! Our types as the few that GeoPackage and FlatGeobuf have.

use std::fmt::Write;

use bvdb_types::time::MICROS_PER_DAY;
use bvdb_types::{Column, ColumnData, DataType, Decimal, Result, TimeZone, Value, error};
use chrono::{DateTime, Datelike, Timelike};

use super::json::write_json;
use super::layout::write_value;
use crate::rows::Datum;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum AttributeType {
    Boolean,
    Integer,
    Double,
    Text,
    Blob,
    Json,
    Date,
    DateTime,
}

impl AttributeType {
    pub fn of(data_type: DataType) -> Self {
        match data_type {
            DataType::Boolean => Self::Boolean,
            DataType::Integer => Self::Integer,
            DataType::Double | DataType::Decimal(_) => Self::Double,
            DataType::Blob => Self::Blob,
            DataType::Json | DataType::Jsonb | DataType::Array(_) | DataType::Vector(_) => Self::Json,
            DataType::Date => Self::Date,
            DataType::Timestamp | DataType::TimestampTz => Self::DateTime,
            _ => Self::Text,
        }
    }

    /// A value of a column whose type is written as this one. Any text that has to be made goes into `text`.
    pub fn datum<'a>(self, column: &'a Column, row: usize, zone: TimeZone, text: &'a mut String) -> Result<Datum<'a>> {
        if column.is_null(row) {
            return Ok(Datum::NULL);
        }

        text.clear();
        match (self, &column.data) {
            (Self::Double, ColumnData::Decimal(values)) => {
                return Ok(Datum::Other(Value::Double(exactly(values[row])?)));
            }
            (Self::Boolean | Self::Integer | Self::Double, _) => return Ok(Datum::Other(column.value(row))),
            (Self::Text | Self::Json, ColumnData::Text(texts)) => return Ok(Datum::Text(texts.get(row))),
            (Self::Blob, ColumnData::Blob(blobs)) => return Ok(Datum::Blob(blobs.get(row))),
            (Self::Date | Self::DateTime, ColumnData::Integer(raw)) => write_time(raw[row], column.data_type, text)?,
            (Self::Json, _) => write_json(column, row, zone, text),
            _ => write_value(column, row, zone, text),
        }
        Ok(Datum::Text(text))
    }
}

/// The double that prints as the decimal does.
fn exactly(decimal: Decimal) -> Result<f64> {
    const SURE_MANTISSAS: u128 = 10_u128.pow(f64::DIGITS);
    let double = decimal.to_f64();
    let text = decimal.to_string();
    let digits = if text.contains('.') { text.trim_end_matches('0').trim_end_matches('.') } else { &text };
    if decimal.mantissa().unsigned_abs() < SURE_MANTISSAS || double.to_string() == digits {
        return Ok(double);
    }
    Err(error!(InvalidValue, "{decimal} has more digits than a double, and the format has no decimals")
        .with_hint("round it, or cast it to DOUBLE or TEXT"))
}

/// ISO 8601, and an instant in UTC.
fn write_time(raw: i64, data_type: DataType, text: &mut String) -> Result<()> {
    let micros = if data_type == DataType::Date { raw.checked_mul(MICROS_PER_DAY) } else { Some(raw) };
    let Some(time) = micros.and_then(DateTime::from_timestamp_micros).filter(|time| (1..=9999).contains(&time.year()))
    else {
        return Err(error!(InvalidValue, "{} lies outside the years 1 to 9999", Value::from_i64(data_type, raw))
            .with_hint("make it NULL with nullif, or cast the column to TEXT"));
    };

    _ = write!(text, "{:04}-{:02}-{:02}", time.year(), time.month(), time.day());
    if data_type != DataType::Date {
        _ = write!(text, "T{:02}:{:02}:{:02}", time.hour(), time.minute(), time.second());
        _ = match time.timestamp_subsec_micros() {
            micros if micros % 1000 == 0 => write!(text, ".{:03}", micros / 1000),
            micros => write!(text, ".{micros:06}"),
        };
    }
    if data_type == DataType::TimestampTz {
        text.push('Z');
    }
    Ok(())
}
