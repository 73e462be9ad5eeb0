//! One value taken apart into rows.

use bvdb_types::{Column, DataType, Result, TimeZone, Value, parse};
use regex::Regex;

use super::{all_at_once, text_at};
use crate::RowSource;
use crate::kernel::Compiled;
use crate::registry::Registry;
use crate::resolve::Signature;
use crate::scalar::{TIME_TYPES, compile_regex};
use crate::typed::{Output, write_text};

pub(super) fn register(registry: &mut Registry) {
    use DataType::Text;
    registry
        .generator("string_to_table(text, delimiter)", "The parts of the text between the delimiters.")
        .rows(Signature::new([Text; 2], Text), || {
            all_at_once(|arguments, out| split_at_delimiter(text_at(arguments, 0), text_at(arguments, 1), &mut out[0]))
        });
    registry
        .generator("regexp_split_to_table(text, pattern [, flags])", "The parts of the text between the matches.")
        .rows(Signature::new([Text; 2], Text), between_matches)
        .rows(Signature::new([Text; 3], Text), between_matches);
    let unnest = registry.generator("unnest(periods)", "The periods of a set from range_agg or gaps, in order.");
    for over in TIME_TYPES {
        unnest.rows(Signature::new([DataType::PeriodSet(over)], DataType::Period(over)), || all_at_once(split_periods));
    }
}

fn push_text(text: &str, out: &mut Column) -> Result<()> {
    write_text(out, |buffer| buffer.push_str(text))
}

pub(crate) fn split_at_delimiter(text: &str, delimiter: &str, out: &mut Column) -> Result<()> {
    match (text, delimiter) {
        ("", _) => Ok(()),
        (_, "") => push_text(text, out),
        _ => text.split(delimiter).try_for_each(|part| push_text(part, out)),
    }
}

fn between_matches() -> Box<dyn RowSource> {
    let mut compiled = Compiled::new();
    all_at_once(move |arguments, out| {
        let [text, pattern, flags] = [0, 1, 2].map(|position| text_at(arguments, position));
        split_at_matches(compiled.get(pattern, flags, || compile_regex(pattern, flags))?, text, &mut out[0])
    })
}

pub(crate) fn split_at_matches(regex: &Regex, text: &str, out: &mut Column) -> Result<()> {
    let mut start = 0;
    for found in regex.find_iter(text) {
        // An empty match splits only between two characters.
        if found.end() > start && found.start() < text.len() {
            push_text(&text[start..found.start()], out)?;
            start = found.end();
        }
    }
    push_text(&text[start..], out)
}

fn split_periods(arguments: &[Value], out: &mut [Column]) -> Result<()> {
    let DataType::Period(over) = out[0].data_type else { return Ok(()) };
    let periods = parse::periods(over, text_at(arguments, 0), TimeZone::UTC)?;
    periods.into_iter().try_for_each(|period| period.push_to(&mut out[0]))
}
