//! Spans of time.

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};

use chrono::TimeDelta;

use super::display::write_clock;
use super::{MICROS_PER_DAY, out_of_range};
use crate::{Error, Result, bail};

/// A span of calendar months, days and exact time. For comparison a month is 30 days and a day 24 hours.
///
/// It converts to and from [`chrono::TimeDelta`] with `TryFrom`, and to and from SQL's text.
#[derive(Clone, Copy, Debug, Default)]
pub struct Interval {
    /// Calendar months.
    pub months: i32,
    /// Calendar days.
    pub days: i32,
    /// Exact time, in microseconds.
    pub micros: i64,
}

impl Interval {
    /// The length by which intervals compare.
    #[doc(hidden)]
    pub fn nominal_micros(self) -> i128 {
        (i128::from(self.months) * 30 + i128::from(self.days)) * i128::from(MICROS_PER_DAY) + i128::from(self.micros)
    }

    /// The interval with these fields, if they fit.
    #[doc(hidden)]
    #[inline]
    pub fn checked(months: i128, days: i128, micros: i128) -> Result<Self> {
        match (months.try_into(), days.try_into(), micros.try_into()) {
            (Ok(months), Ok(days), Ok(micros)) => Ok(Self { months, days, micros }),
            _ => Err(out_of_range("interval")),
        }
    }

    /// The months, days and microseconds, wide enough for arithmetic that [`Self::checked`] then narrows.
    #[doc(hidden)]
    #[inline]
    pub fn fields(self) -> (i128, i128, i128) {
        (self.months.into(), self.days.into(), self.micros.into())
    }
}

impl Ord for Interval {
    fn cmp(&self, other: &Self) -> Ordering {
        self.nominal_micros().cmp(&other.nominal_micros())
    }
}

impl PartialOrd for Interval {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Interval {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Interval {}

impl Hash for Interval {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.nominal_micros().hash(state);
    }
}

/// Exact time only. Drops what is finer than a microsecond.
impl TryFrom<TimeDelta> for Interval {
    type Error = Error;

    fn try_from(delta: TimeDelta) -> Result<Self> {
        Ok(Self { months: 0, days: 0, micros: delta.num_microseconds().ok_or_else(|| out_of_range("interval"))? })
    }
}

/// A day counts 24 hours. Fails if there are months, which have no fixed length.
impl TryFrom<Interval> for TimeDelta {
    type Error = Error;

    fn try_from(interval: Interval) -> Result<Self> {
        if interval.months != 0 {
            bail!(InvalidValue, "the interval {interval} has no fixed length");
        }
        Ok(Self::days(interval.days.into()) + Self::microseconds(interval.micros))
    }
}

/// PostgreSQL's form, as in `1 year 2 mons 3 days 04:05:06`.
impl fmt::Display for Interval {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = String::new();
        // A part that follows a negative one shows its sign.
        let mut separator = "";
        for (count, unit) in [(self.months / 12, "year"), (self.months % 12, "mon"), (self.days, "day")] {
            if count != 0 {
                text += if count < 0 { separator.trim_end_matches('+') } else { separator };
                text += &format!("{count} {unit}{}", if count == 1 { "" } else { "s" });
                separator = if count < 0 { " +" } else { " " };
            }
        }
        if self.micros < 0 {
            text += separator.trim_end_matches('+');
            text.push('-');
        } else if self.micros > 0 {
            text += separator;
        }
        if self.micros != 0 || text.is_empty() {
            write_clock(self.micros.unsigned_abs(), &mut text);
        }
        f.pad(&text)
    }
}
