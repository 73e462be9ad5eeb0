//! Dates, times, timestamps, intervals and periods.
//!
//! A date counts days and a timestamp microseconds from 1970, so both compare and index as integers. The calendar is
//! chrono's: Gregorian for all time.

mod display;
mod interval;
mod of_day;
mod zone;

use chrono::{DateTime, NaiveDate, NaiveDateTime, NaiveTime, Timelike, Utc};

pub use display::{write_date, write_instant, write_offset, write_period, write_timestamp};
pub use interval::Interval;
pub use of_day::Time;
pub use zone::TimeZone;

use crate::{Error, Result, TimeType, Value, error};

/// `infinity`, for dates and timestamps alike.
pub const INFINITY: i64 = i64::MAX;
/// `-infinity`, for dates and timestamps alike.
pub const NEGATIVE_INFINITY: i64 = i64::MIN;
pub const MICROS_PER_SECOND: i64 = 1_000_000;
pub const MICROS_PER_MINUTE: i64 = 60 * MICROS_PER_SECOND;
pub const MICROS_PER_HOUR: i64 = 60 * MICROS_PER_MINUTE;
pub const MICROS_PER_DAY: i64 = 24 * MICROS_PER_HOUR;

pub const MONTH_NAMES: [&str; 12] = [
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
];
pub const WEEKDAY_NAMES: [&str; 7] = ["Sunday", "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday"];

/// From 4714-11-24 BC, where PostgreSQL begins too, to 250000-12-31. Any two timestamps are under 2^63 µs apart.
const FINITE_DAYS: std::ops::RangeInclusive<i64> = -2_440_588..=90_591_462;

/// A day of the calendar, from 4714 BC to the year 250000, or `infinity` or `-infinity`.
///
/// It converts to and from [`chrono::NaiveDate`] with `TryFrom`, and to and from SQL's text.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Date(#[doc(hidden)] pub i64);

/// A date and a time of day, to the microsecond, with the range of [`Date`]. As a `TIMESTAMPTZ` it is in UTC.
///
/// It converts to and from [`chrono::NaiveDateTime`] and [`chrono::DateTime`] with `TryFrom`, and to and from SQL's
/// text.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp(#[doc(hidden)] pub i64);

#[cold]
pub fn out_of_range(what: &str) -> Error {
    error!(InvalidValue, "{what} out of range")
}

impl Date {
    /// Later than every other date.
    pub const INFINITY: Self = Self(INFINITY);
    /// Earlier than every other date.
    pub const NEGATIVE_INFINITY: Self = Self(NEGATIVE_INFINITY);

    /// The date with that year, month and day. The year 0 is 1 BC.
    pub fn from_ymd(year: i32, month: u32, day: u32) -> Result<Self> {
        NaiveDate::from_ymd_opt(year, month, day)
            .ok_or_else(|| error!(InvalidValue, "date field value out of range: {year}-{month:02}-{day:02}"))?
            .try_into()
    }

    /// The date that many days after 1970-01-01.
    #[inline]
    pub fn from_days(days: i64) -> Result<Self> {
        if FINITE_DAYS.contains(&days) { Ok(Self(days)) } else { Err(out_of_range("date")) }
    }

    /// The days since 1970-01-01. The infinities are `i64::MIN` and `i64::MAX`.
    pub fn days(self) -> i64 {
        self.0
    }

    /// Whether this is neither of the infinities.
    #[inline]
    pub fn is_finite(self) -> bool {
        self.0 != INFINITY && self.0 != NEGATIVE_INFINITY
    }

    /// The start of the day.
    #[inline]
    pub fn midnight(self) -> Timestamp {
        Timestamp(self.0.saturating_mul(MICROS_PER_DAY))
    }
}

impl Timestamp {
    /// Later than every other timestamp.
    pub const INFINITY: Self = Self(INFINITY);
    /// Earlier than every other timestamp.
    pub const NEGATIVE_INFINITY: Self = Self(NEGATIVE_INFINITY);

    /// The present instant, in UTC.
    pub fn now() -> Self {
        Self(Utc::now().timestamp_micros())
    }

    /// The timestamp that many microseconds after 1970-01-01 00:00:00.
    #[inline]
    pub fn from_micros(micros: i64) -> Result<Self> {
        let finite = FINITE_DAYS.start() * MICROS_PER_DAY..(FINITE_DAYS.end() + 1) * MICROS_PER_DAY;
        if finite.contains(&micros) { Ok(Self(micros)) } else { Err(out_of_range("timestamp")) }
    }

    /// The microseconds since 1970-01-01 00:00:00. The infinities are `i64::MIN` and `i64::MAX`.
    pub fn micros(self) -> i64 {
        self.0
    }

    /// Whether this is neither of the infinities.
    #[inline]
    pub fn is_finite(self) -> bool {
        self.0 != INFINITY && self.0 != NEGATIVE_INFINITY
    }

    /// The day in which the timestamp lies.
    #[inline]
    pub fn date(self) -> Date {
        Date(if self.is_finite() { self.0.div_euclid(MICROS_PER_DAY) } else { self.0 })
    }

    /// The microseconds since midnight.
    #[doc(hidden)]
    #[inline]
    pub fn time_of_day(self) -> i64 {
        self.0.rem_euclid(MICROS_PER_DAY)
    }

    /// The timestamp `micros` later. The infinities stay.
    #[doc(hidden)]
    #[inline]
    pub fn plus_micros(self, micros: i64) -> Result<Self> {
        if self.is_finite() { Self::from_micros(self.0.saturating_add(micros)) } else { Ok(self) }
    }
}

impl TryFrom<NaiveDate> for Date {
    type Error = Error;

    #[inline]
    fn try_from(date: NaiveDate) -> Result<Self> {
        Self::from_days(date.to_epoch_days().into())
    }
}

/// Fails for the infinities.
impl TryFrom<Date> for NaiveDate {
    type Error = Error;

    #[inline]
    fn try_from(date: Date) -> Result<Self> {
        i32::try_from(date.0).ok().and_then(Self::from_epoch_days).ok_or_else(|| out_of_range("date"))
    }
}

/// Drops what is finer than a microsecond.
impl TryFrom<NaiveDateTime> for Timestamp {
    type Error = Error;

    fn try_from(time: NaiveDateTime) -> Result<Self> {
        let seconds = i64::from(time.num_seconds_from_midnight());
        let micros = seconds * MICROS_PER_SECOND + i64::from(time.nanosecond() / 1000);
        Date::try_from(time.date())?.midnight().plus_micros(micros)
    }
}

/// Fails for the infinities.
impl TryFrom<Timestamp> for NaiveDateTime {
    type Error = Error;

    fn try_from(timestamp: Timestamp) -> Result<Self> {
        let micros = timestamp.time_of_day();
        let (seconds, nanos) = ((micros / MICROS_PER_SECOND) as u32, (micros % MICROS_PER_SECOND * 1000) as u32);
        let time = NaiveTime::from_num_seconds_from_midnight_opt(seconds, nanos);
        let date = NaiveDate::try_from(timestamp.date()).ok();
        date.zip(time).map(|(date, time)| date.and_time(time)).ok_or_else(|| out_of_range("timestamp"))
    }
}

/// The instant in UTC. Drops what is finer than a microsecond.
impl<Zone: chrono::TimeZone> TryFrom<DateTime<Zone>> for Timestamp {
    type Error = Error;

    fn try_from(instant: DateTime<Zone>) -> Result<Self> {
        instant.naive_utc().try_into()
    }
}

/// Fails for the infinities.
impl TryFrom<Timestamp> for DateTime<Utc> {
    type Error = Error;

    fn try_from(timestamp: Timestamp) -> Result<Self> {
        Ok(NaiveDateTime::try_from(timestamp)?.and_utc())
    }
}

/// The half-open span `[start, end)`, in days or microseconds since 1970 as its [`TimeType`] says.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Period {
    /// The first instant, or `i64::MIN` for `-infinity`.
    pub start: i64,
    /// The first instant after the period, or `i64::MAX` for `infinity`.
    pub end: i64,
}

impl Period {
    /// The start and the end as values of the type that the period ranges over.
    pub fn bounds(self, over: TimeType) -> (Value, Value) {
        (Value::from_i64(over.into(), self.start), Value::from_i64(over.into(), self.end))
    }

    /// The period between two bounds. Fails unless the start is before the end.
    #[doc(hidden)]
    #[inline]
    pub fn checked(over: TimeType, start: i64, end: i64) -> Result<Self> {
        let period = Self { start, end };
        if start < end {
            return Ok(period);
        }
        Err(error!(InvalidValue, "the period {} must start before it ends", Value::Period(over, period)))
    }
}
