//! Dates, timestamps, intervals and periods.

use std::cmp::Ordering;
use std::hash::{Hash, Hasher};

/// `infinity`, for dates and timestamps alike.
pub const INFINITY: i64 = i64::MAX;
/// `-infinity`, for dates and timestamps alike.
pub const NEGATIVE_INFINITY: i64 = i64::MIN;
pub const MICROS_PER_DAY: i64 = 86_400_000_000;

/// Days since 1970-01-01. The extremes of `i64` are `-infinity` and `infinity`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Date(pub i64);

/// Microseconds since 1970-01-01 00:00:00. The extremes of `i64` are `-infinity` and `infinity`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp(pub i64);

impl Date {
    /// The start of the day.
    pub fn midnight(self) -> Timestamp {
        Timestamp(self.0.saturating_mul(MICROS_PER_DAY))
    }
}

/// A span of calendar months, days and exact time. For comparison a month is 30 days and a day 24 hours.
#[derive(Clone, Copy, Debug, Default)]
pub struct Interval {
    /// Calendar months.
    pub months: i32,
    /// Calendar days.
    pub days: i32,
    /// Exact time.
    pub micros: i64,
}

impl Interval {
    /// The length by which intervals compare.
    pub fn nominal_micros(self) -> i128 {
        (i128::from(self.months) * 30 + i128::from(self.days)) * i128::from(MICROS_PER_DAY) + i128::from(self.micros)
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

/// The half-open span `[start, end)`, in days or microseconds as its type says.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Period {
    /// The first instant.
    pub start: i64,
    /// The first instant after the period.
    pub end: i64,
}
