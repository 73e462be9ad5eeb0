//! Buckets of any width: PostgreSQL's `date_bin`, and the `time_bucket` of TimescaleDB and DuckDB.

use bvdb_types::time::out_of_range;
use bvdb_types::{Date, Interval, Result, TimeZone, Timestamp, bail};
use chrono::Datelike;

use super::{FIRST_MONDAY, add_interval, day_of, local_time, negate_interval};
use crate::Context;
use crate::kernel::Compiled;
use crate::registry::{Function, Registry};
use crate::scalar::integer_overflow;
use crate::typed::Instant;

/// Where the buckets start.
#[derive(Clone, Copy, Default)]
struct Alignment {
    origin: Option<Timestamp>,
    offset: Interval,
}

impl Alignment {
    fn origin(origin: Timestamp) -> Self {
        Self { origin: Some(origin), ..Self::default() }
    }

    fn offset(offset: Interval) -> Self {
        Self { origin: None, offset }
    }
}

pub(super) fn register(registry: &mut Registry) {
    registry
        .scalar(
            "date_bin(stride, time [, origin])",
            "The start of the bucket that holds the time. Buckets are a stride long, and one starts at the origin, \
             which is Monday 2000-01-03 by default.",
        )
        .overload(|stride: Interval, time: Timestamp, origin: Timestamp| bin(stride, time, origin))
        .overload(|stride: Interval, time: Instant, origin: Instant| bin(stride, time.0, origin.0).map(Instant))
        .overload(|stride: Interval, time: Timestamp| bin(stride, time, FIRST_MONDAY))
        .overload(|stride: Interval, time: Instant| bin(stride, time.0, FIRST_MONDAY).map(Instant));

    let time_bucket = registry.scalar(
        "time_bucket(width, time [, zone] [, origin] [, offset])",
        "As date_bin, but the width may also be whole months. Those count from January 2000, or from the first day \
         of the origin's month. An offset, an interval, shifts the buckets. A TIMESTAMPTZ is bucketed by the clocks of \
         the zone, which is UTC by default and never the session's. Only with a zone can both origin and offset be \
         given. A DATE with no zone is bucketed by the calendar, and the start is in the session's zone. Integers can \
         be bucketed too.",
    );
    register_plain(time_bucket);
    register_dates(time_bucket);
    register_zoned(time_bucket);
    time_bucket
        .overload(|width: i64, number: i64| bucket_integer(width, number, 0))
        .overload(|width: i64, number: i64, offset: i64| bucket_integer(width, number, offset));
}

fn register_plain(time_bucket: &mut Function) {
    let of_instant = |width, time: Instant, alignment| bucket(width, time.0, alignment).map(Instant);
    time_bucket
        .overload(|width: Interval, time: Timestamp| bucket(width, time, Alignment::default()))
        .overload(|width: Interval, time: Timestamp, origin: Timestamp| bucket(width, time, Alignment::origin(origin)))
        .overload(|width: Interval, time: Timestamp, offset: Interval| bucket(width, time, Alignment::offset(offset)))
        .overload(move |width: Interval, time: Instant| of_instant(width, time, Alignment::default()))
        .overload(move |width: Interval, time: Instant, origin: Instant| {
            of_instant(width, time, Alignment::origin(origin.0))
        })
        .overload(move |width: Interval, time: Instant, offset: Interval| {
            of_instant(width, time, Alignment::offset(offset))
        });
}

/// As with `date_trunc`, the result is a TIMESTAMPTZ, unless the origin is a TIMESTAMP.
fn register_dates(time_bucket: &mut Function) {
    time_bucket
        .overload(|width: Interval, date: Date, context: &Context| {
            bucket_date(context.time_zone, width, date, Alignment::default())
        })
        .overload(|width: Interval, date: Date, origin: Instant, context: &Context| {
            let origin = local_time(origin.0, context.time_zone)?;
            bucket_date(context.time_zone, width, date, Alignment::origin(origin))
        })
        .overload(|width: Interval, date: Date, offset: Interval, context: &Context| {
            bucket_date(context.time_zone, width, date, Alignment::offset(offset))
        })
        .overload(|width: Interval, date: Date, origin: Timestamp| {
            bucket(width, date.midnight(), Alignment::origin(origin))
        });
}

fn register_zoned(time_bucket: &mut Function) {
    time_bucket
        .stateful(|| {
            let mut zones = Compiled::new();
            move |width: Interval, time: Instant, zone: &str| {
                bucket_in(&mut zones, zone, width, time, Alignment::default())
            }
        })
        .stateful(|| {
            let mut zones = Compiled::new();
            move |width: Interval, time: Instant, zone: &str, origin: Instant| {
                bucket_in(&mut zones, zone, width, time, Alignment::origin(origin.0))
            }
        })
        .stateful(|| {
            let mut zones = Compiled::new();
            move |width: Interval, time: Instant, zone: &str, offset: Interval| {
                bucket_in(&mut zones, zone, width, time, Alignment::offset(offset))
            }
        })
        .stateful(|| {
            let mut zones = Compiled::new();
            move |width: Interval, time: Instant, zone: &str, origin: Instant, offset: Interval| {
                bucket_in(&mut zones, zone, width, time, Alignment { origin: Some(origin.0), offset })
            }
        });
}

#[inline]
fn bin(stride: Interval, time: Timestamp, origin: Timestamp) -> Result<Timestamp> {
    if stride.months != 0 {
        bail!(InvalidValue, "a stride cannot hold months or years, whose length varies; use time_bucket");
    }
    let stride = i64::try_from(stride.nominal_micros()).map_err(|_| out_of_range("interval"))?;
    if stride <= 0 {
        bail!(InvalidValue, "a stride must be greater than zero");
    }
    if !time.is_finite() {
        return Ok(time);
    }

    let since_origin =
        time.0.checked_sub(origin.0).filter(|_| origin.is_finite()).ok_or_else(|| out_of_range("origin"))?;
    time.plus_micros(-since_origin.rem_euclid(stride))
}

#[inline]
fn bucket(width: Interval, time: Timestamp, Alignment { origin, offset }: Alignment) -> Result<Timestamp> {
    let start_of = |time| match width.months {
        0 => bin(width, time, origin.unwrap_or(FIRST_MONDAY)),
        _ => bucket_months(width, time, origin),
    };
    if offset.fields() == (0, 0, 0) {
        return start_of(time);
    }
    add_interval(start_of(add_interval(time, negate_interval(offset)?)?)?, offset)
}

fn bucket_months(width: Interval, time: Timestamp, origin: Option<Timestamp>) -> Result<Timestamp> {
    const JANUARY_2000: i32 = 2000 * 12;
    if width.days != 0 || width.micros != 0 {
        bail!(InvalidValue, "a width of months or years cannot also hold days or time");
    }
    if width.months < 0 {
        bail!(InvalidValue, "a width must be greater than zero");
    }
    if !time.is_finite() {
        return Ok(time);
    }

    let month_of = |time| day_of(time).map(|day| day.year() * 12 + day.month0() as i32);
    let month = month_of(time)?;
    let since_origin = month - origin.map_or(Ok(JANUARY_2000), month_of)?;
    let first = month.saturating_sub(since_origin.rem_euclid(width.months));
    Ok(Date::from_ymd(first.div_euclid(12), first.rem_euclid(12) as u32 + 1, 1)?.midnight())
}

/// The zone is applied last, so that a date falls in the same bucket in every zone.
fn bucket_date(zone: TimeZone, width: Interval, date: Date, alignment: Alignment) -> Result<Instant> {
    zone.to_instant(bucket(width, date.midnight(), alignment)?).map(Instant)
}

/// Buckets the time that clocks in the zone show. The alignment's origin is an instant.
fn bucket_in(
    zones: &mut Compiled<TimeZone>,
    zone: &str,
    width: Interval,
    Instant(time): Instant,
    alignment: Alignment,
) -> Result<Instant> {
    let zone = *zones.get(zone, "", || TimeZone::lookup(zone))?;
    let origin = alignment.origin.map(|origin| local_time(origin, zone)).transpose()?;
    let local = local_time(time, zone)?;
    let local_start = bucket(width, local, Alignment { origin, ..alignment })?;

    // A start that clocks show twice resolves to the later instant, which may be after the time itself.
    let start = zone.to_instant(local_start)?;
    if start > time && local_start <= local {
        return time.plus_micros(local_start.0 - local.0).map(Instant);
    }
    Ok(Instant(start))
}

fn bucket_integer(width: i64, number: i64, offset: i64) -> Result<i64> {
    if width <= 0 {
        bail!(InvalidValue, "a width must be greater than zero");
    }
    let since_start = (i128::from(number) - i128::from(offset)).rem_euclid(width.into());
    number.checked_sub(since_start as i64).ok_or_else(integer_overflow)
}
