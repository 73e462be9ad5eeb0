//! Values and columns to and from text. The forms are PostgreSQL's, and each reads back as the same value.

use std::fmt::{self, Write as _};

use crate::decimal::text::parse_rounded;
use crate::decimal::write_decimal;
use crate::json::{Json, write_canonical};
use crate::time::{write_date, write_instant, write_period, write_timestamp};
use crate::{
    Array, Column, ColumnData, DataType, Geometry, Period, Result, Time, TimeType, TimeZone, Value, bail, parse, uuid,
    vector,
};

/// Case is mapped a character at a time, as in PostgreSQL, so the length never changes. `lower`, `ILIKE` and the index of
/// substrings must all agree on it.
#[inline]
pub fn to_lower(character: char) -> char {
    character.to_lowercase().next().unwrap_or(character)
}

/// The shortest digits that read back as the same number, with an exponent below 1e-4 and from 1e15.
pub fn write_double(number: f64, out: &mut String) {
    if number.is_nan() {
        out.push_str("NaN");
    } else if number.is_infinite() {
        out.push_str(if number < 0.0 { "-Infinity" } else { "Infinity" });
    } else if number == 0.0 || (1e-4..1e15).contains(&number.abs()) {
        let mut buffer = ryu::Buffer::new();
        let digits = buffer.format_finite(number);
        out.push_str(digits.strip_suffix(".0").unwrap_or(digits));
    } else {
        write_scientific(number, out);
    }
}

/// As in `1.5e+07`.
pub(crate) fn write_scientific(number: impl fmt::LowerExp, out: &mut String) {
    let scientific = format!("{number:e}");
    let (mantissa, exponent) = scientific.split_once('e').unwrap_or((&scientific, "0"));
    write_display(format_args!("{mantissa}e{:+03}", exponent.parse::<i32>().unwrap_or(0)), out);
}

/// Two lower-case digits for each byte.
pub fn write_hex(bytes: &[u8], out: &mut String) {
    const DIGITS: &[u8; 16] = b"0123456789abcdef";
    out.extend(
        bytes.iter().flat_map(|byte| [byte >> 4, byte & 15]).map(|nibble| char::from(DIGITS[usize::from(nibble)])),
    );
}

/// Appends anything that can be displayed.
pub fn write_display(value: impl fmt::Display, out: &mut String) {
    // Writing to a string cannot fail.
    let _ = write!(out, "{value}");
}

/// Sorts periods, and joins those that touch or overlap.
pub fn merge_periods(periods: &mut Vec<Period>) {
    periods.sort_unstable();
    periods.dedup_by(|next, kept| {
        let joins = next.start <= kept.end;
        if joins {
            kept.end = kept.end.max(next.end);
        }
        joins
    });
}

/// The text, which is also the machine form, of a set of merged periods. Instants are in UTC.
pub fn write_periods(over: TimeType, periods: &[Period], out: &mut String) {
    out.push('{');
    for (position, period) in periods.iter().enumerate() {
        out.push_str(if position > 0 { ", " } else { "" });
        write_period(over, *period, TimeZone::UTC, out);
    }
    out.push('}');
}

impl Value {
    /// Appends the value's text, with instants in `zone`.
    #[doc(hidden)]
    pub fn write_text(&self, zone: TimeZone, out: &mut String) {
        match self {
            Self::Null => out.push_str("NULL"),
            Self::Boolean(value) => out.push_str(if *value { "true" } else { "false" }),
            Self::Integer(value) => out.push_str(itoa::Buffer::new().format(*value)),
            Self::Double(value) => write_double(*value, out),
            Self::Decimal(value) => write_decimal(*value, out),
            Self::Text(value) => out.push_str(value),
            Self::Blob(value) => {
                out.push_str("\\x");
                write_hex(value, out);
            }
            Self::Date(value) => write_date(*value, out),
            Self::Time(value) => value.write(out),
            Self::Timestamp(value) => write_timestamp(*value, out),
            Self::TimestampTz(value) => write_instant(*value, zone, out),
            Self::Interval(value) => write_display(value, out),
            Self::Geometry(value) => write_display(value, out),
            Self::Jsonb(value) => out.push_str(value.as_str()),
            Self::Array(value) => value.write_text(zone, out),
            Self::Vector(value) => vector::write(value, out),
            Self::Period(over, value) => write_period(*over, *value, zone, out),
        }
    }

    /// The value that `text` spells in a type; see [`Column::push_parsed`].
    #[doc(hidden)]
    pub fn parse(data_type: DataType, text: &str, zone: TimeZone) -> Result<Self> {
        let mut column = Column::new(data_type);
        column.push_parsed(text, zone)?;
        Ok(column.value(0))
    }
}

/// The value as SQL shows it, with instants in UTC.
impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = String::new();
        self.write_text(TimeZone::UTC, &mut text);
        f.pad(&text)
    }
}

impl Column {
    /// Appends the text of a row, with instants in `zone`.
    #[inline]
    pub fn write_text(&self, row: usize, zone: TimeZone, out: &mut String) {
        match &self.data {
            ColumnData::Text(texts) | ColumnData::Jsonb(texts) if !self.is_null(row) => out.push_str(texts.get(row)),
            ColumnData::Vector(vectors) if !self.is_null(row) => vector::write(vectors.get(row), out),
            _ => self.value(row).write_text(zone, out),
        }
    }

    /// Appends the value that `text` spells in the column's type, or nothing if it spells none.
    ///
    /// `zone` is for instants that name none. A decimal is fitted to the type's digits, but a geometry is not checked
    /// against the type's shape and SRID.
    #[inline]
    pub fn push_parsed(&mut self, text: &str, zone: TimeZone) -> Result<()> {
        match (&mut self.data, self.data_type) {
            (ColumnData::Integer(values), DataType::Time) => values.push(text.parse::<Time>()?.0),
            (ColumnData::Integer(values), data_type) => values.push(match data_type.time_type() {
                Some(over) => parse::time(over, text, zone)?,
                None => parse::integer(text)?,
            }),
            (ColumnData::Double(values), _) => values.push(parse::double(text)?),
            (ColumnData::Text(values), DataType::PeriodSet(over)) => {
                let mut periods = parse::periods(over, text, zone)?;
                merge_periods(&mut periods);
                values.push_with(|out| write_periods(over, &periods, out));
            }
            (ColumnData::Text(values), DataType::Uuid) => {
                let parsed = uuid::parse(text)?;
                values.push_with(|out| uuid::write(parsed, out));
            }
            (ColumnData::Text(values), DataType::Json) => Json::parse(text).map(|_| values.push(text))?,
            (ColumnData::Text(values), _) => values.push(text),
            (ColumnData::Jsonb(values), _) => {
                let json = Json::parse(text)?;
                values.try_push_with(|out| write_canonical(json, out))?;
            }
            (ColumnData::Array(values), DataType::Array(element)) => values.push(Array::parse(*element, text, zone)?),
            (ColumnData::Vector(values), data_type) => values.push_parsed(data_type, text)?,
            (ColumnData::Boolean(values), DataType::Boolean) => values.push(parse::boolean(text)?),
            (ColumnData::Decimal(values), DataType::Decimal(Some(digits))) => {
                values.push(parse_rounded(text, digits.scale)?.fitted(digits)?);
            }
            (ColumnData::Decimal(values), _) => values.push(parse::decimal(text)?),
            (ColumnData::Blob(values), _) => values.push(&parse::blob(text)?),
            (ColumnData::Interval(values), _) => values.push(parse::interval(text)?),
            (ColumnData::Geometry(values), _) => values.push(text.parse::<Geometry>()?),
            (ColumnData::Period(values), DataType::Period(over)) => values.push(parse::period(over, text, zone)?),
            (_, data_type) => bail!(TypeMismatch, "cannot read text as type {data_type}"),
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Date, Timestamp};

    fn shown(data_type: DataType, text: &str) -> String {
        Value::parse(data_type, text, TimeZone::UTC).map_or_else(|_| "error".into(), |value| value.to_string())
    }

    #[track_caller]
    fn check(data_type: DataType, cases: &[(&str, &str)]) {
        for (text, expected) in cases {
            assert_eq!(shown(data_type, text), *expected, "reading {text:?}");
            assert_eq!(shown(data_type, expected), *expected, "reading back {expected:?}");
        }
    }

    #[test]
    fn numbers_read_back_as_written() {
        check(DataType::Double, &[("1.0", "1"), ("1e15", "1e+15"), (".00001", "1e-05"), ("-inf", "-Infinity")]);
        check(DataType::Double, &[("0.0001", "0.0001"), ("1e999", "error"), ("1e-999", "error"), ("0e5", "0")]);
        check(DataType::DECIMAL, &[(" -.50", "-0.50"), ("1e3", "1000"), ("12e-4", "0.0012"), ("0e99", "0")]);
        check(DataType::DECIMAL, &[("1e38", "error"), ("1e-50", "error"), (".", "error"), ("1e", "error")]);
        check(DataType::DECIMAL, &[(&format!("9.{}", "9".repeat(45)), &format!("10.{}", "0".repeat(36)))]);
    }

    #[test]
    fn timestamps_are_read_in_every_unambiguous_form() {
        let forms = ["2031-03-01T20:00", "20310301 200000", "2031/3/1 8 pm", "Sat, 1 Mar 2031 21:00:00 +0100"];
        check(DataType::TimestampTz, &forms.map(|form| (form, "2031-03-01 20:00:00+00")));
        check(DataType::TimestampTz, &[("March 1, 2031 15:00 America/New_York", "2031-03-01 20:00:00+00")]);
        check(DataType::Timestamp, &[("0044-03-15 23:59:59.9999999 BC", "0044-03-16 00:00:00 BC")]);
        check(DataType::Date, &[("03/04/2031", "error"), ("2031-02-29", "error"), ("0000-01-01", "error")]);
    }

    #[test]
    fn dates_have_the_stated_range() {
        check(DataType::Date, &[("4714-11-24 BC", "4714-11-24 BC"), ("4714-11-23 BC", "error")]);
        check(DataType::Date, &[("250000-12-31", "250000-12-31"), ("250001-01-01", "error")]);
        assert!(chrono::NaiveDate::try_from(Date::INFINITY).is_err());
    }

    #[test]
    fn intervals_are_read_in_words_and_in_iso_form() {
        check(
            DataType::Interval,
            &[("1.5 mons ago", "-1 mons -15 days"), ("P1Y2M3DT4H", "1 year 2 mons 3 days 04:00:00")],
        );
        check(
            DataType::Interval,
            &[("-1 day 2:03", "-1 days +02:03:00"), ("1h30m", "01:30:00"), ("1 fortnight", "error")],
        );
    }

    #[test]
    fn daylight_saving_holds_beyond_the_zone_tables() {
        let zone = TimeZone::parse("europe/berlin").unwrap();
        let offset = |text: &str| zone.offset_seconds(text.parse::<Timestamp>().unwrap());
        assert_eq!([offset("2400-01-15"), offset("2400-07-15")], [3600, 7200]);
    }
}
