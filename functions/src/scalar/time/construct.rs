//! The clock, times made from numbers, and moving between zones.

use bvdb_types::time::{MICROS_PER_DAY, MICROS_PER_HOUR, MICROS_PER_MINUTE, MICROS_PER_SECOND, out_of_range};
use bvdb_types::{DataType, Date, Interval, Result, TimeZone, Timestamp, Value, bail, error, parse};

use super::local_time;
use crate::kernel::Compiled;
use crate::registry::Registry;
use crate::resolve::Signature;
use crate::typed::{Instant, Output};
use crate::{Context, Volatility};

pub(super) fn register(registry: &mut Registry) {
    register_clock(registry);
    register_constructors(registry);
    register_zones(registry);
}

fn register_clock(registry: &mut Registry) {
    registry
        .scalar("now()", "The present instant. It stays the same throughout a transaction.")
        .alias("current_timestamp")
        .alias("transaction_timestamp")
        .overload(|context: &Context| Instant(context.now()));
    registry
        .scalar("current_date", "Today's date in the session's zone.")
        .alias("today")
        .overload(|context: &Context| context.time_zone.to_local(context.now()).date());
    registry
        .scalar("localtimestamp", "now() as clocks in the session's zone show it.")
        .overload(|context: &Context| context.time_zone.to_local(context.now()));
    registry
        .scalar("clock_timestamp()", "The present instant, read anew for each row.")
        .overload(|_: &Context| Instant(Timestamp::now()))
        .volatility(Volatility::Volatile);
}

fn register_constructors(registry: &mut Registry) {
    registry
        .scalar("date(time)", "The date of a timestamp, or that a text spells.")
        .overload(|date: Date| date)
        .overload(|time: Timestamp| time.date())
        .overload(|time: Instant, context: &Context| local_time(time.0, context.time_zone).map(Timestamp::date))
        .overload(|text: &str| parse::date(text));
    registry
        .scalar("make_date(year, month, day)", "The date with those fields. A negative year is BC.")
        .overload(|year: i64, month: i64, day: i64| make_date(year, month, day));
    registry
        .scalar("make_timestamp(year, month, day, hour, minute, second)", "The timestamp with those fields.")
        .overload(|year: i64, month: i64, day: i64, hour: i64, minute: i64, second: f64| {
            at_time(make_date(year, month, day)?, hour, minute, second)
        });
    registry
        .scalar(
            "make_timestamptz(year, month, day, hour, minute, second [, zone])",
            "The instant at which clocks in the zone, or the session's, show those fields.",
        )
        .overload(|year: i64, month: i64, day: i64, hour: i64, minute: i64, second: f64, context: &Context| {
            context.time_zone.to_instant(at_time(make_date(year, month, day)?, hour, minute, second)?).map(Instant)
        })
        .overload(|year: i64, month: i64, day: i64, hour: i64, minute: i64, second: f64, zone: &str| {
            let zone = if zone.starts_with(['+', '-']) { iso_offset(zone) } else { TimeZone::lookup(zone) };
            zone?.to_instant(at_time(make_date(year, month, day)?, hour, minute, second)?).map(Instant)
        });
    let make = registry.scalar(
        "make_interval(years [, months [, weeks [, days [, hours [, mins [, secs]]]]]])",
        "The interval with those fields.",
    );
    let fields = [DataType::Integer; 6].into_iter().chain([DataType::Double]);
    for count in 1..=7 {
        make.kernel(Signature::new(fields.clone().take(count), DataType::Interval), |call, out| {
            call.each_row(out, |row, out| make_interval(call.cells(row).map(|cell| cell.value())).push_to(out))
        });
    }
    registry
        .scalar("to_timestamp(seconds)", "The instant that many seconds after 1970-01-01 00:00:00 UTC.")
        .overload(|seconds: f64| from_epoch(seconds).map(Instant));
    registry
        .scalar("isfinite(value)", "Whether a date, a timestamp or a number is finite.")
        .overload(|date: Date| date.is_finite())
        .overload(|time: Timestamp| time.is_finite())
        .overload(|time: Instant| time.0.is_finite())
        .overload(|number: f64| number.is_finite());
}

/// An offset as it stands at the end of a timestamp, where east is positive.
fn iso_offset(offset: &str) -> Result<TimeZone> {
    let zone = parse::moment(&format!("1970-01-01 00:00{offset}")).ok().and_then(|moment| moment.zone);
    zone.ok_or_else(|| error!(InvalidValue, "time zone {} is not recognized", parse::quoted(offset)))
}

pub(super) fn make_date(year: i64, month: i64, day: i64) -> Result<Date> {
    match (i32::try_from(year), month.try_into(), day.try_into()) {
        (Ok(year), Ok(month), Ok(day)) if year != 0 => Date::from_ymd(year + i32::from(year < 0), month, day),
        _ => bail!(InvalidValue, "date field value out of range: {year}-{month:02}-{day:02}"),
    }
}

fn at_time(date: Date, hour: i64, minute: i64, second: f64) -> Result<Timestamp> {
    if (0..=24).contains(&hour) && (0..60).contains(&minute) && (0.0..=60.0).contains(&second) {
        let micros = hour * MICROS_PER_HOUR + minute * MICROS_PER_MINUTE + seconds_to_micros(second)?;
        if micros <= MICROS_PER_DAY {
            return date.midnight().plus_micros(micros);
        }
    }
    bail!(InvalidValue, "time field value out of range: {hour}:{minute:02}:{:0>2}", Value::Double(second))
}

fn seconds_to_micros(seconds: f64) -> Result<i64> {
    let fraction = (seconds.fract() * MICROS_PER_SECOND as f64).round_ties_even() as i64;
    let micros = (seconds as i64).checked_mul(MICROS_PER_SECOND).and_then(|whole| whole.checked_add(fraction));
    micros.filter(|_| !seconds.is_nan()).ok_or_else(|| out_of_range("seconds"))
}

fn from_epoch(seconds: f64) -> Result<Timestamp> {
    if seconds.is_infinite() {
        return Ok(if seconds > 0.0 { Timestamp::INFINITY } else { Timestamp::NEGATIVE_INFINITY });
    }
    Timestamp::from_micros(seconds_to_micros(seconds)?)
}

fn make_interval(values: impl Iterator<Item = Value>) -> Result<Interval> {
    let mut fields = [0i128; 7];
    for (field, value) in fields.iter_mut().zip(values) {
        *field = match value {
            Value::Double(seconds) => seconds_to_micros(seconds)?.into(),
            other => other.as_i64().unwrap_or(0).into(),
        };
    }
    let [years, months, weeks, days, hours, minutes, micros] = fields;
    Interval::checked(
        years * 12 + months,
        weeks * 7 + days,
        (hours * 60 + minutes) * i128::from(MICROS_PER_MINUTE) + micros,
    )
}

fn register_zones(registry: &mut Registry) {
    let help = "The TIMESTAMP that clocks in the zone show at an instant, or the TIMESTAMPTZ \
                at which they show a timestamp. The zone is a name, an abbreviation, or an interval east of UTC.";
    registry
        .syntax("timezone", "time AT TIME ZONE zone", help)
        .stateful(|| {
            let mut zones = Compiled::new();
            move |zone: &str, time: Instant| local_time(time.0, *zones.get(zone, "", || TimeZone::lookup(zone))?)
        })
        .stateful(|| {
            let mut zones = Compiled::new();
            move |zone: &str, time: Timestamp| {
                zones.get(zone, "", || TimeZone::lookup(zone))?.to_instant(time).map(Instant)
            }
        })
        .overload(|offset: Interval, time: Instant| local_time(time.0, fixed_zone(offset)?))
        .overload(|offset: Interval, time: Timestamp| fixed_zone(offset)?.to_instant(time).map(Instant));
}

fn fixed_zone(offset: Interval) -> Result<TimeZone> {
    let seconds =
        i32::try_from(offset.micros / MICROS_PER_SECOND).ok().filter(|_| offset.months == 0 && offset.days == 0);
    seconds.and_then(TimeZone::fixed).ok_or_else(|| error!(InvalidValue, "the interval {offset} is not a time zone"))
}
