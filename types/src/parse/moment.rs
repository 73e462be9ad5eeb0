//! Dates and timestamps in SQL.
//!
//! The text is a date, then perhaps a time, then perhaps a zone. The date is `2031-03-01` (or with `/` or `.`),
//! `20310301`, or has its month by name. `03/04/2031` is refused, since it means two things.

use std::str::FromStr;

use super::date_grammar::{Dialect, Fields, iso_fields, other_fields};
use super::{invalid, quoted};
use crate::{DataType, Date, Error, Result, TimeZone, Timestamp, error};

/// What the text of a date or a timestamp says.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Moment {
    pub date: Date,
    /// Microseconds since midnight, up to a whole day.
    pub time: Option<i64>,
    pub zone: Option<TimeZone>,
}

impl Moment {
    #[inline]
    fn local(self) -> Result<Timestamp> {
        self.date.midnight().plus_micros(self.time.unwrap_or(0))
    }
}

/// Reads any date or timestamp, and says which parts it has.
#[inline]
pub fn moment(text: &str) -> Result<Moment> {
    read(text, DataType::Timestamp)
}

/// A time and a zone are read and dropped.
#[inline]
pub fn date(text: &str) -> Result<Date> {
    Ok(read(text, DataType::Date)?.date)
}

/// A zone is read and dropped.
#[inline]
pub fn timestamp(text: &str) -> Result<Timestamp> {
    moment(text)?.local()
}

/// A `TIMESTAMPTZ`, in `zone` unless the text names another.
#[inline]
pub fn instant(text: &str, zone: TimeZone) -> Result<Timestamp> {
    let moment = read(text, DataType::TimestampTz)?;
    let local = moment.date.midnight();
    let local = if local.is_finite() { Timestamp(local.0 + moment.time.unwrap_or(0)) } else { local };
    moment.zone.unwrap_or(zone).to_instant(local)
}

impl FromStr for Date {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        date(text)
    }
}

/// Text that names a zone is converted to UTC.
impl FromStr for Timestamp {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        instant(text, TimeZone::UTC)
    }
}

fn read(text: &str, wanted: DataType) -> Result<Moment> {
    let trimmed = text.trim_ascii();
    let out_of_range = || error!(InvalidValue, "date/time field value out of range: {}", quoted(text));
    if let Some(fields) = iso_fields(trimmed, Dialect::Sql) {
        return checked(&fields, None).ok_or_else(out_of_range);
    }

    let Some(fields) = other_fields(trimmed, Dialect::Sql) else {
        return special(trimmed).ok_or_else(|| unreadable(wanted, trimmed));
    };
    let zone = fields.zone_name.map(TimeZone::lookup).transpose()?;
    checked(&fields, zone).ok_or_else(out_of_range)
}

fn special(word: &str) -> Option<Moment> {
    let is = |name: &str| word.eq_ignore_ascii_case(name);
    let (date, zone) = match word {
        _ if is("infinity") || is("+infinity") => (Date::INFINITY, None),
        _ if is("-infinity") => (Date::NEGATIVE_INFINITY, None),
        _ if is("epoch") => (Date(0), Some(TimeZone::UTC)),
        _ => return None,
    };
    Some(Moment { date, time: None, zone })
}

#[cold]
fn unreadable(wanted: DataType, text: &str) -> Error {
    let is_relative = ["now", "today", "tomorrow", "yesterday"].iter().any(|word| word.eq_ignore_ascii_case(text));
    invalid(wanted, text).with_hint(match wanted {
        _ if is_relative => "use now() or current_date",
        DataType::Date => "write YYYY-MM-DD, or use to_date with a format",
        _ => "write YYYY-MM-DD HH:MM:SS, or use to_timestamp with a format",
    })
}

#[inline(always)]
fn checked(fields: &Fields, named_zone: Option<TimeZone>) -> Option<Moment> {
    let year = i32::try_from(fields.date.year).ok().filter(|year| *year > 0)?;
    let date = Date::from_ymd(if fields.is_bc { 1 - year } else { year }, fields.date.month, fields.date.day).ok()?;

    let time = match fields.clock {
        Some(clock) => Some(clock.since_midnight()?),
        None => None,
    };
    let zone = match fields.offset_seconds {
        Some(seconds) => Some(TimeZone::fixed(seconds)?),
        None => named_zone,
    };
    Some(Moment { date, time, zone })
}
