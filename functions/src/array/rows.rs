//! Arrays taken apart into rows, and rows of arrays.

use bvdb_types::DataType::{Boolean, Integer, Text};
use bvdb_types::{Column, DataType, Result, Value};

use super::text::push_groups;
use crate::RowSource;
use crate::generator::{all_at_once, text_at};
use crate::kernel::Compiled;
use crate::registry::Registry;
use crate::resolve::{Pattern, Signature};
use crate::scalar::compile_regex;
use crate::typed::{Output, wrong_form};

pub(super) fn register(registry: &mut Registry) {
    registry
        .generator("unnest(array, ...)", "The elements, in order. In FROM, several arrays give a column each.")
        .rows(Signature::new([Pattern::Array], Pattern::Common), || all_at_once(elements));
    registry
        .generator("generate_subscripts(array, dimension [, reverse])", "The positions of the elements.")
        .rows(Signature::new([Pattern::Array, Integer.into()], Integer), || all_at_once(subscripts))
        .rows(Signature::new([Pattern::Array, Integer.into(), Boolean.into()], Integer), || all_at_once(subscripts));
    registry
        .generator(
            "regexp_matches(text, pattern [, flags])",
            "As regexp_match, with a row for each match under the flag g.",
        )
        .rows(Signature::new([Text; 2], DataType::TEXT_ARRAY), matches)
        .rows(Signature::new([Text; 3], DataType::TEXT_ARRAY), matches);
}

fn elements(arguments: &[Value], out: &mut [Column]) -> Result<()> {
    let [Value::Array(array)] = arguments else { return Err(wrong_form()) };
    out[0].extend_range(array.elements(), 0..array.len());
    Ok(())
}

fn subscripts(arguments: &[Value], out: &mut [Column]) -> Result<()> {
    let [Value::Array(array), Value::Integer(dimension), rest @ ..] = arguments else { return Err(wrong_form()) };
    let length = if *dimension == 1 { array.len() as i64 } else { 0 };
    let is_reversed = rest == [Value::Boolean(true)];
    (1..=length).try_for_each(|at| if is_reversed { length + 1 - at } else { at }.push_to(&mut out[0]))
}

fn matches() -> Box<dyn RowSource> {
    let mut compiled = Compiled::new();
    all_at_once(move |arguments, out| {
        let [text, pattern, flags] = [0, 1, 2].map(|position| text_at(arguments, position));
        let regex = compiled.get(pattern, flags, || compile_regex(pattern, &flags.replace('g', "")))?;
        let wanted = if flags.contains('g') { usize::MAX } else { 1 };
        regex.captures_iter(text).take(wanted).try_for_each(|captures| push_groups(&captures, &mut out[0]))
    })
}
