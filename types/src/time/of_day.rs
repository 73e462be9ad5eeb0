//! Times of day.

use std::fmt;
use std::str::FromStr;

use chrono::{NaiveTime, Timelike};

use super::display::write_clock;
use super::{MICROS_PER_DAY, MICROS_PER_SECOND, out_of_range};
use crate::parse::{invalid, moment};
use crate::{DataType, Error, Result};

/// A time of day, to the microsecond, from `00:00:00` to `24:00:00`.
///
/// It converts to and from [`chrono::NaiveTime`], and to and from SQL's text.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time(#[doc(hidden)] pub i64);

impl Time {
    /// The time that many microseconds after midnight.
    pub fn from_micros(micros: i64) -> Result<Self> {
        if (0..=MICROS_PER_DAY).contains(&micros) { Ok(Self(micros)) } else { Err(out_of_range("time")) }
    }

    /// The microseconds since midnight.
    pub fn micros(self) -> i64 {
        self.0
    }

    /// The time that clocks show `micros` later, whichever day that is.
    #[doc(hidden)]
    pub fn plus_micros(self, micros: i128) -> Self {
        Self((i128::from(self.0) + micros).rem_euclid(MICROS_PER_DAY.into()) as i64)
    }

    #[doc(hidden)]
    pub fn write(self, out: &mut String) {
        write_clock(self.0.unsigned_abs(), out);
    }
}

/// Drops what is finer than a microsecond.
impl TryFrom<NaiveTime> for Time {
    type Error = Error;

    fn try_from(time: NaiveTime) -> Result<Self> {
        let seconds = i64::from(time.num_seconds_from_midnight());
        Self::from_micros(seconds * MICROS_PER_SECOND + i64::from(time.nanosecond() / 1000))
    }
}

/// Fails for `24:00:00`.
impl TryFrom<Time> for NaiveTime {
    type Error = Error;

    fn try_from(Time(micros): Time) -> Result<Self> {
        let seconds = u32::try_from(micros / MICROS_PER_SECOND).unwrap_or(u32::MAX);
        let nanos = (micros % MICROS_PER_SECOND * 1000) as u32;
        Self::from_num_seconds_from_midnight_opt(seconds, nanos).ok_or_else(|| out_of_range("time"))
    }
}

/// A date and a zone are read and dropped.
impl FromStr for Time {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        // The grammar of timestamps knows all the ways to write a time, once it has a date before it.
        let trimmed = text.trim_ascii();
        let dated = ["2000-01-01 ", trimmed.strip_prefix('T').unwrap_or(trimmed)].concat();
        let time = moment(&dated).or_else(|_| moment(trimmed)).ok().and_then(|moment| moment.time);
        match time {
            Some(micros) => Self::from_micros(micros),
            None => Err(invalid(DataType::Time, text).with_hint("write HH:MM:SS, up to 24:00:00")),
        }
    }
}

/// As in `08:00:00`.
impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = String::new();
        self.write(&mut text);
        f.pad(&text)
    }
}
