//! Adding and subtracting dates, timestamps and intervals.

use bvdb_types::time::{MICROS_PER_DAY, MICROS_PER_SECOND, out_of_range};
use bvdb_types::{Date, Interval, Result, TimeZone, Timestamp, bail};
use chrono::{Datelike, Months};

use super::{day_of, local_time};
use crate::Context;
use crate::decimal::division_by_zero;
use crate::registry::Registry;
use crate::typed::Instant;

const DAY: i128 = MICROS_PER_DAY as i128;
const DAYS_PER_MONTH: i128 = 30;

pub(super) fn register(registry: &mut Registry) {
    register_sums(registry);
    register_intervals(registry);
    registry
        .scalar("age([a,] b)", "a minus b in years, months and days. Without a, from the start of today.")
        .overload(|a: Timestamp, b: Timestamp| age(a, b))
        .overload(|a: Instant, b: Instant, context: &Context| {
            age(local_time(a.0, context.time_zone)?, local_time(b.0, context.time_zone)?)
        })
        .overload(|b: Timestamp, context: &Context| age(today(context), b))
        .overload(|b: Instant, context: &Context| age(today(context), local_time(b.0, context.time_zone)?));
}

fn today(context: &Context) -> Timestamp {
    context.time_zone.to_local(context.now()).date().midnight()
}

fn register_sums(registry: &mut Registry) {
    registry
        .operator("time + interval", "A later time. An integer added to a date counts days.")
        .alias("date_add")
        .overload(|date: Date, days: i64| add_days(date, days))
        .overload(|days: i64, date: Date| add_days(date, days))
        .overload(|date: Date, span: Interval| add_interval(date.midnight(), span))
        .overload(|span: Interval, date: Date| add_interval(date.midnight(), span))
        .overload(|a: Interval, b: Interval| add_intervals(a, b))
        .overload(|time: Timestamp, span: Interval| add_interval(time, span))
        .overload(|span: Interval, time: Timestamp| add_interval(time, span))
        .overload(|time: Instant, span: Interval, context: &Context| {
            add_interval_in(context.time_zone, time.0, span).map(Instant)
        })
        .overload(|span: Interval, time: Instant, context: &Context| {
            add_interval_in(context.time_zone, time.0, span).map(Instant)
        });
    registry
        .operator("time - interval", "An earlier time. An integer taken from a date counts days.")
        .overload(|date: Date, days: i64| add_days(date, days.saturating_neg()))
        .overload(|date: Date, span: Interval| add_interval(date.midnight(), negate_interval(span)?))
        .overload(|a: Interval, b: Interval| add_intervals(a, negate_interval(b)?))
        .overload(|time: Timestamp, span: Interval| add_interval(time, negate_interval(span)?))
        .overload(|time: Instant, span: Interval, context: &Context| {
            add_interval_in(context.time_zone, time.0, negate_interval(span)?).map(Instant)
        });
    registry
        .operator("time - time", "The days between two dates, or the interval between two timestamps.")
        .overload(|a: Date, b: Date| difference(a.midnight(), b.midnight()).map(|span| i64::from(span.days)))
        .overload(|a: Timestamp, b: Timestamp| difference(a, b))
        .overload(|a: Instant, b: Instant| difference(a.0, b.0));
}

fn register_intervals(registry: &mut Registry) {
    registry.operator("- interval", "The negative.").overload(|span: Interval| negate_interval(span));
    registry
        .operator(
            "interval * number",
            "The interval scaled. A fraction of a month spills into days, and of a day into hours.",
        )
        .overload(|span: Interval, factor: f64| scale_interval(span, |field| field * factor))
        .overload(|factor: f64, span: Interval| scale_interval(span, |field| field * factor));
    registry.operator("interval / number", "The interval divided.").overload(|span: Interval, divisor: f64| {
        if divisor == 0.0 { Err(division_by_zero()) } else { scale_interval(span, |field| field / divisor) }
    });
    registry.scalar("justify_hours(interval)", "Turns each 24 hours into a day.").overload(|span: Interval| {
        let (months, days, micros) = span.fields();
        let total = days * DAY + micros;
        Interval::checked(months, total / DAY, total % DAY)
    });
    registry.scalar("justify_days(interval)", "Turns each 30 days into a month.").overload(|span: Interval| {
        let (months, days, micros) = span.fields();
        let total = months * DAYS_PER_MONTH + days;
        Interval::checked(total / DAYS_PER_MONTH, total % DAYS_PER_MONTH, micros)
    });
    registry.scalar("justify_interval(interval)", "Does both, and gives all the fields one sign.").overload(
        |span: Interval| {
            let total = span.nominal_micros();
            Interval::checked(total / DAY / DAYS_PER_MONTH, total / DAY % DAYS_PER_MONTH, total % DAY)
        },
    );
}

#[inline]
fn add_days(date: Date, days: i64) -> Result<Date> {
    if date.is_finite() { Date::from_days(date.0.saturating_add(days)) } else { Ok(date) }
}

/// A day that the new month lacks becomes its last.
fn add_months(time: Timestamp, months: i32) -> Result<Timestamp> {
    if months == 0 || !time.is_finite() {
        return Ok(time);
    }
    let (day, size) = (day_of(time)?, Months::new(months.unsigned_abs()));
    let moved = if months > 0 { day.checked_add_months(size) } else { day.checked_sub_months(size) };
    Date::try_from(moved.ok_or_else(|| out_of_range("timestamp"))?)?.midnight().plus_micros(time.time_of_day())
}

#[inline]
fn add_whole_days(time: Timestamp, days: i32) -> Result<Timestamp> {
    time.plus_micros(i64::from(days).saturating_mul(MICROS_PER_DAY))
}

#[inline]
pub(crate) fn add_interval(time: Timestamp, span: Interval) -> Result<Timestamp> {
    add_whole_days(add_months(time, span.months)?, span.days)?.plus_micros(span.micros)
}

/// Months and days move the clock on the wall; the rest is time that passes.
pub(crate) fn add_interval_in(zone: TimeZone, mut instant: Timestamp, span: Interval) -> Result<Timestamp> {
    if span.months != 0 {
        instant = zone.to_instant(add_months(zone.to_local(instant), span.months)?)?;
    }
    if span.days != 0 {
        instant = zone.to_instant(add_whole_days(zone.to_local(instant), span.days)?)?;
    }
    instant.plus_micros(span.micros)
}

pub(crate) fn add_intervals(a: Interval, b: Interval) -> Result<Interval> {
    let (a, b) = (a.fields(), b.fields());
    Interval::checked(a.0 + b.0, a.1 + b.1, a.2 + b.2)
}

pub(crate) fn negate_interval(span: Interval) -> Result<Interval> {
    let (months, days, micros) = span.fields();
    Interval::checked(-months, -days, -micros)
}

pub(crate) fn scale_interval(span: Interval, scale: impl Fn(f64) -> f64) -> Result<Interval> {
    const SECONDS_PER_DAY: f64 = 86_400.0;
    // Rounding hides the error of the doubles, so that a third of 3 months is 1 month and not 29.999 days.
    let tidy = |number: f64| (number * 1e6).round_ties_even() / 1e6;
    let (months, days, micros) = (scale(span.months.into()), scale(span.days.into()), scale(span.micros as f64));
    if ![months, days, micros].iter().all(|field| field.abs() < i64::MAX as f64) {
        return Err(out_of_range("interval"));
    }
    let spilled_days = tidy(months.fract() * DAYS_PER_MONTH as f64);
    let spilled_seconds = tidy((days.fract() + spilled_days.fract()) * SECONDS_PER_DAY);
    let days = days as i128 + spilled_days as i128 + (spilled_seconds / SECONDS_PER_DAY) as i128;
    let micros = micros + spilled_seconds % SECONDS_PER_DAY * MICROS_PER_SECOND as f64;
    Interval::checked(months as i128, days, micros.round_ties_even() as i128)
}

fn require_finite(a: Timestamp, b: Timestamp) -> Result<()> {
    if !a.is_finite() || !b.is_finite() {
        bail!(InvalidValue, "cannot subtract infinite dates or timestamps");
    }
    Ok(())
}

/// `a - b`, in days of 24 hours and the rest.
#[inline]
pub(crate) fn difference(a: Timestamp, b: Timestamp) -> Result<Interval> {
    require_finite(a, b)?;
    let micros = a.0.checked_sub(b.0).ok_or_else(|| out_of_range("interval"))?;
    Ok(Interval { months: 0, days: (micros / MICROS_PER_DAY) as i32, micros: micros % MICROS_PER_DAY })
}

/// Subtracts field by field, borrowing the days of the earlier date's month.
fn age(a: Timestamp, b: Timestamp) -> Result<Interval> {
    require_finite(a, b)?;
    if a < b {
        return negate_interval(age(b, a)?);
    }
    let (later, earlier) = (day_of(a)?, day_of(b)?);
    let micros = a.time_of_day() - b.time_of_day();
    let mut days = later.day() as i32 - earlier.day() as i32 - i32::from(micros < 0);
    let mut months = (later.year() - earlier.year()) * 12 + later.month() as i32 - earlier.month() as i32;
    if days < 0 {
        days += i32::from(earlier.num_days_in_month());
        months -= 1;
    }
    Ok(Interval { months, days, micros: micros.rem_euclid(MICROS_PER_DAY) })
}
