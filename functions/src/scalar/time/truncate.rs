//! Cutting times down to a unit of the calendar or the clock, and counting such units.

use bvdb_types::time::MICROS_PER_DAY;
use bvdb_types::{DataType, Date, Interval, Result, TimeZone, Timestamp};
use chrono::Datelike;

use super::field::{Field, Fields};
use super::{FIRST_MONDAY, day_of};
use crate::Context;
use crate::kernel::Compiled;
use crate::registry::Registry;
use crate::typed::Instant;

pub(super) fn register(registry: &mut Registry) {
    let help = "The start of the microsecond, millisecond, second, minute, hour, day, week, month, quarter, year, decade, \
                century or millennium.";
    registry
        .scalar("date_trunc(unit, time [, zone])", help)
        .alias("datetrunc")
        .stateful(|| {
            let mut fields = Fields::new();
            move |unit: &str, time: Timestamp| truncate(fields.get(unit)?, time)
        })
        .stateful(|| {
            let mut fields = Fields::new();
            move |unit: &str, time: Instant, context: &Context| truncate_in(context.time_zone, fields.get(unit)?, time)
        })
        .stateful(|| {
            let (mut fields, mut zones) = (Fields::new(), Compiled::new());
            move |unit: &str, time: Instant, zone: &str| {
                truncate_in(*zones.get(zone, "", || TimeZone::lookup(zone))?, fields.get(unit)?, time)
            }
        })
        .stateful(|| {
            let mut fields = Fields::new();
            move |unit: &str, span: Interval| truncate_interval(fields.get(unit)?, span)
        });
    register_difference(registry);
}

fn register_difference(registry: &mut Registry) {
    registry
        .scalar("date_diff(unit, start, end)", "How many boundaries of the unit lie between two times.")
        .alias("datediff")
        .stateful(|| {
            let mut fields = Fields::new();
            move |unit: &str, start: Timestamp, end: Timestamp| boundaries(fields.get(unit)?, start, end)
        })
        .stateful(|| {
            let mut fields = Fields::new();
            move |unit: &str, start: Instant, end: Instant, context: &Context| {
                let (field, zone) = (fields.get(unit)?, context.time_zone);
                let on_calendar = |time| if field.micros().is_some() { time } else { zone.to_local(time) };
                boundaries(field, on_calendar(start.0), on_calendar(end.0))
            }
        });
}

/// The number of the unit in which a finite time lies. Neighbouring units have consecutive numbers.
#[inline]
fn unit_number(field: Field, time: Timestamp) -> Result<i64> {
    match (field, field.micros(), field.months()) {
        (_, Some(micros), _) => Ok(time.0.div_euclid(micros)),
        (Field::Day, ..) => Ok(time.date().0),
        (Field::Week, ..) => Ok((time.date().0 - FIRST_MONDAY.date().0).div_euclid(7)),
        (.., Some(months)) => {
            let day = day_of(time)?;
            Ok(((day.year() - first_year(field)) * 12 + day.month0() as i32).div_euclid(months).into())
        }
        _ => Err(field.unsupported(DataType::Timestamp)),
    }
}

/// Centuries and millennia are counted from the year 1, and decades from the year 0.
fn first_year(field: Field) -> i32 {
    i32::from(matches!(field, Field::Century | Field::Millennium))
}

#[inline]
fn truncate(field: Field, time: Timestamp) -> Result<Timestamp> {
    if !time.is_finite() {
        return Ok(time);
    }
    let number = unit_number(field, time)?;
    match (field, field.months()) {
        (Field::Week, _) => FIRST_MONDAY.plus_micros(number.saturating_mul(7 * MICROS_PER_DAY)),
        (_, Some(months)) => {
            let month = number as i32 * months;
            Ok(Date::from_ymd(month.div_euclid(12) + first_year(field), month.rem_euclid(12) as u32 + 1, 1)?.midnight())
        }
        _ => Timestamp::from_micros(number.saturating_mul(field.micros().unwrap_or(MICROS_PER_DAY))),
    }
}

fn truncate_in(zone: TimeZone, field: Field, Instant(time): Instant) -> Result<Instant> {
    let local = zone.to_local(time);
    let start = truncate(field, local)?;
    // A unit within a day keeps its offset, so an hour that clocks show twice stays two hours.
    if field.micros().is_some() { time.plus_micros(start.0 - local.0) } else { zone.to_instant(start) }.map(Instant)
}

pub(super) fn truncate_interval(field: Field, span: Interval) -> Result<Interval> {
    match (field, field.micros(), field.months()) {
        (_, Some(micros), _) => Ok(Interval { micros: span.micros / micros * micros, ..span }),
        (Field::Day, ..) => Ok(Interval { micros: 0, ..span }),
        (.., Some(months)) => Ok(Interval { months: span.months / months * months, days: 0, micros: 0 }),
        _ => Err(field.unsupported(DataType::Interval)),
    }
}

fn boundaries(field: Field, start: Timestamp, end: Timestamp) -> Result<Option<i64>> {
    if !start.is_finite() || !end.is_finite() {
        return Ok(None);
    }
    Ok(unit_number(field, end)?.checked_sub(unit_number(field, start)?))
}
