//! One value taken apart into rows.

use bvdb_types::{BATCH_ROWS, Column, DataType, Result, TimeZone, Value, parse};

use crate::kernel::Compiled;
use crate::registry::Registry;
use crate::resolve::Signature;
use crate::scalar::{TIME_TYPES, compile_regex};
use crate::typed::{Output, write_text};
use crate::{Context, RowSource};

pub(super) fn register(registry: &mut Registry) {
    use DataType::Text;
    registry
        .generator("string_to_table(text, delimiter)", "The parts of the text between the delimiters.")
        .rows(Signature::new([Text; 2], Text), || parts(split_at_delimiter));
    registry
        .generator("regexp_split_to_table(text, pattern [, flags])", "The parts of the text between the matches.")
        .rows(Signature::new([Text; 2], Text), split_at_matches)
        .rows(Signature::new([Text; 3], Text), split_at_matches);
    let unnest = registry.generator("unnest(periods)", "The periods of a set from range_agg or gaps, in order.");
    for over in TIME_TYPES {
        unnest.rows(Signature::new([DataType::PeriodSet(over)], DataType::Period(over)), || parts(split_periods));
    }
}

/// Hands out, batch by batch, the rows that `split` makes of the arguments.
struct Parts<F> {
    split: F,
    /// `None` once they have been split.
    arguments: Option<Vec<String>>,
    rows: Column,
    position: usize,
}

fn parts(split: impl FnMut(&[String], &mut Column) -> Result<()> + Send + 'static) -> Box<dyn RowSource> {
    Box::new(Parts { split, arguments: None, rows: Column::default(), position: 0 })
}

impl<F: FnMut(&[String], &mut Column) -> Result<()> + Send> RowSource for Parts<F> {
    fn start(&mut self, arguments: &[Value]) -> Result<()> {
        self.arguments = arguments.iter().map(|argument| (!argument.is_null()).then(|| argument.to_string())).collect();
        self.rows.clear();
        self.position = 0;
        Ok(())
    }

    fn fill(&mut self, out: &mut Column, _: &Context) -> Result<()> {
        if let Some(arguments) = self.arguments.take() {
            self.rows.reset(out.data_type);
            (self.split)(&arguments, &mut self.rows)?;
        }
        let end = self.rows.len().min(self.position + BATCH_ROWS);
        if end > self.position {
            out.extend_range(&self.rows, self.position..end);
        }
        self.position = end;
        Ok(())
    }
}

fn push_text(text: &str, out: &mut Column) -> Result<()> {
    write_text(out, |buffer| buffer.push_str(text))
}

fn split_at_delimiter(arguments: &[String], out: &mut Column) -> Result<()> {
    match (arguments[0].as_str(), arguments[1].as_str()) {
        ("", _) => Ok(()),
        (text, "") => push_text(text, out),
        (text, delimiter) => text.split(delimiter).try_for_each(|part| push_text(part, out)),
    }
}

fn split_at_matches() -> Box<dyn RowSource> {
    let mut compiled = Compiled::new();
    parts(move |arguments, out| {
        let (text, pattern, flags) = (&arguments[0], &arguments[1], arguments.get(2).map_or("", String::as_str));
        let mut start = 0;
        for found in compiled.get(pattern, flags, || compile_regex(pattern, flags))?.find_iter(text) {
            // An empty match splits only between two characters.
            if found.end() > start && found.start() < text.len() {
                push_text(&text[start..found.start()], out)?;
                start = found.end();
            }
        }
        push_text(&text[start..], out)
    })
}

fn split_periods(arguments: &[String], out: &mut Column) -> Result<()> {
    let DataType::Period(over) = out.data_type else { return Ok(()) };
    parse::periods(over, &arguments[0], TimeZone::UTC)?.into_iter().try_for_each(|period| period.push_to(out))
}
