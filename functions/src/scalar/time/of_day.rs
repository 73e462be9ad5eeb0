//! Times of day. A `TIME` also casts to an interval, and has most of its functions by that.

use bvdb_types::time::{MICROS_PER_HOUR, MICROS_PER_MINUTE, MICROS_PER_SECOND};
use bvdb_types::{Interval, Result, Time, bail};

use crate::Context;
use crate::registry::Registry;

pub(super) fn register(registry: &mut Registry) {
    registry
        .operator(
            "time_of_day + interval",
            "A later time of day, which wraps around at midnight. Two times add up to an interval.",
        )
        .overload(|time: Time, span: Interval| time.plus_micros(span.micros.into()))
        .overload(|span: Interval, time: Time| time.plus_micros(span.micros.into()))
        .overload(|a: Time, b: Time| Interval { micros: a.0.saturating_add(b.0), ..Interval::default() });
    registry
        .operator("time_of_day - interval", "An earlier time of day, or the interval between two.")
        .overload(|time: Time, span: Interval| time.plus_micros(-i128::from(span.micros)))
        .overload(|a: Time, b: Time| Interval { micros: a.0.saturating_sub(b.0), ..Interval::default() });
    registry
        .scalar("localtime", "The time of day of now() in the session's zone.")
        .alias("current_time")
        .overload(|context: &Context| Time(context.time_zone.to_local(context.now()).time_of_day()));
    registry
        .scalar("make_time(hour, min, sec)", "The time of day with those fields.")
        .overload(|hour: i64, minute: i64, second: f64| make_time(hour, minute, second));
}

fn make_time(hour: i64, minute: i64, second: f64) -> Result<Time> {
    if !(0..=24).contains(&hour) || !(0..60).contains(&minute) || !(0.0..=60.0).contains(&second) {
        bail!(InvalidValue, "time field value out of range: {hour}:{minute:02}:{second:02}");
    }
    let micros = (second * MICROS_PER_SECOND as f64).round_ties_even() as i64;
    Time::from_micros(hour * MICROS_PER_HOUR + minute * MICROS_PER_MINUTE + micros)
}
