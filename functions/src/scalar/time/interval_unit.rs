//! Intervals whose type names a unit, as in `'3'::INTERVAL MINUTE`.

use bvdb_types::{Interval, Result, parse};

use super::field::{Field, Fields};
use super::truncate::truncate_interval;
use crate::registry::Registry;

pub(super) fn register(registry: &mut Registry) {
    registry
        .syntax(
            "to_interval",
            "CAST(value AS INTERVAL unit [TO unit])",
            "The interval, cut off below the last unit. A number that the text gives no unit counts in that one.",
        )
        .stateful(|| {
            let mut fields = Fields::new();
            move |text: &str, first: &str, last: &str| cut(fields.get(last)?, read(text, first, last)?)
        })
        .stateful(|| {
            let mut fields = Fields::new();
            move |span: Interval, _: &str, last: &str| cut(fields.get(last)?, span)
        });
}

/// Seconds keep their fraction.
fn cut(last: Field, span: Interval) -> Result<Interval> {
    if last == Field::Second { Ok(span) } else { truncate_interval(last, span) }
}

fn read(text: &str, first: &str, last: &str) -> Result<Interval> {
    let is_number = |word: &str| word.parse::<f64>().is_ok();
    let is_short_clock = |word: &str| word.matches(':').count() == 1 && !word.contains('.');
    let words: Vec<_> = text.split_ascii_whitespace().collect();
    let spelled = match (&words[..], first, last) {
        ([days, hours], _, "hour") if is_number(days) && is_number(hours) => format!("{days} day {hours} hour"),
        ([.., number], ..) if is_number(number) => format!("{text} {last}"),
        // With a fraction, two parts are minutes and seconds.
        ([.., clock], "minute", "second") if is_short_clock(clock) => format!("{}.0", text.trim_end()),
        _ => return parse::interval(text),
    };
    parse::interval(&spelled)
}
