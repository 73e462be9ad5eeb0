//! Functions of dates, timestamps and intervals.
//!
//! A `TIMESTAMPTZ` is an instant. Whatever involves the calendar first turns it into the time that clocks in the
//! session's zone show, works on that, and turns the result back; so a day is 23 or 25 hours where clocks change.

mod arithmetic;
mod bucket;
mod construct;
mod extract;
mod field;
mod interval_unit;
mod of_day;
mod strftime;
mod template;
mod to_char;
mod to_timestamp;
mod truncate;

pub(crate) use arithmetic::{
    add_interval, add_interval_in, add_intervals, difference, negate_interval, scale_interval,
};
use bvdb_types::time::MICROS_PER_DAY;
use bvdb_types::{Result, TimeZone, Timestamp};
use chrono::NaiveDate;
pub use template::template_needs_zone;

use crate::registry::Registry;

pub(super) fn register(registry: &mut Registry) {
    registry.topic("Dates and times");
    arithmetic::register(registry);
    construct::register(registry);
    extract::register(registry);
    truncate::register(registry);
    bucket::register(registry);
    interval_unit::register(registry);
    to_char::register(registry);
    to_timestamp::register(registry);
    strftime::register(registry);
    of_day::register(registry);
}

/// The time that clocks in `zone` show at an instant.
#[inline]
pub(crate) fn local_time(instant: Timestamp, zone: TimeZone) -> Result<Timestamp> {
    zone.to_local(instant).plus_micros(0)
}

/// The calendar day of a finite timestamp.
#[inline]
fn day_of(time: Timestamp) -> Result<NaiveDate> {
    time.date().try_into()
}

/// chrono's year 0 is 1 BC, which SQL calls the year -1.
fn year_without_zero(year: i32) -> i64 {
    i64::from(if year > 0 { year } else { year - 1 })
}

/// The century or the millennium of one of chrono's years. The first began with the year 1.
fn era_number(year: i32, length: i64) -> i64 {
    let year = year_without_zero(year);
    year.signum() * ((year.abs() - 1) / length + 1)
}

/// The Julian day number of 1970-01-01.
const JULIAN_EPOCH: i64 = 2_440_588;

/// 2000-01-03, so that buckets of weeks begin on Mondays.
const FIRST_MONDAY: Timestamp = Timestamp(10_959 * MICROS_PER_DAY);
