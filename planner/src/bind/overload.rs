//! The few calls whose overload depends on more than the types of their arguments.

use bvdb_functions::{Argument, CastKind, template_needs_zone};
use bvdb_types::{DataType, Interval, Result, TimeZone, Value, parse};

use super::Binder;
use super::array::more_dimensions;
use super::coerce::{argument, is_untyped};
use crate::logical::Term;
use crate::plan::ExprKind;

impl Binder<'_> {
    /// Converts an argument where that leads to the right overload.
    pub(super) fn prepare_arguments(&mut self, name: &str, terms: &mut [Term]) -> Result<()> {
        if let ("time_bucket", [_, _, option]) = (name, &*terms)
            && let (ExprKind::Parameter(index), Argument::Unknown) = (&option.kind, argument(option))
        {
            self.parameters.require_declaring(*index);
        }

        // Format 1 kept the fraction of `INTERVAL '1.5' DAY`.
        self.may_differ_from_format_1 |= name == "to_interval" && terms.first().is_some_and(is_untyped);

        let (term, to) = match (name, terms) {
            // A date is its midnight in the session's zone. With a template that cannot show the zone, the call stays
            // immutable, and so can match an index. In a table's rules it always does, and takes no zone.
            ("to_char", [date, template])
                if date.data_type == DataType::Date && !self.is_row_rule && may_show_zone(template) =>
            {
                (date, DataType::TimestampTz)
            }
            ("array_agg", [value]) if value.data_type.element().is_some() => return Err(more_dimensions()),
            // An untyped separator would otherwise be taken for text.
            ("string_agg", [value, separator])
                if value.data_type == DataType::Blob && separator.data_type == DataType::Null =>
            {
                (separator, DataType::Blob)
            }
            ("time_bucket", [_, time, last]) if let Some(to) = type_of_bucket_option(time, last) => (last, to),
            _ => return Ok(()),
        };
        *term = self.coerce(term.take(), to, CastKind::Implicit)?;
        Ok(())
    }
}

fn may_show_zone(template: &Term) -> bool {
    !matches!(template.as_literal(), Some(Value::Text(template)) if !template_needs_zone(template))
}

/// A quoted third argument of `time_bucket` is a zone, unless it spells an origin or an offset.
fn type_of_bucket_option(time: &Term, option: &Term) -> Option<DataType> {
    let Argument::Literal(text) = argument(option) else { return None };
    if TimeZone::lookup(text).is_ok() {
        return None;
    }
    if parse::moment(text).is_ok() {
        return matches!(time.data_type, DataType::TimestampTz | DataType::Date | DataType::Null)
            .then_some(DataType::TimestampTz);
    }
    text.parse::<Interval>().is_ok().then_some(DataType::Interval)
}
