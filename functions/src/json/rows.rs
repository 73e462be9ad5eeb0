//! Documents taken apart into rows.

use bvdb_types::DataType::{Jsonb, Text};
use bvdb_types::json::{Json, Kind};
use bvdb_types::{Column, DataType, Result, Value, bail};

use super::push_part;
use crate::generator::{all_at_once, text_at};
use crate::registry::Registry;
use crate::resolve::Signature;

const JSON: DataType = DataType::Json;

pub(super) fn register(registry: &mut Registry) {
    for (usage, help, document, part) in [
        ("json_each(from_json)", "The `key` and the `value` of each member of an object.", JSON, JSON),
        ("jsonb_each(from_json)", "The `key` and the `value` of each member of an object.", Jsonb, Jsonb),
        ("json_each_text(from_json)", "The same, with the values as text.", JSON, Text),
        ("jsonb_each_text(from_json)", "The same, with the values as text.", Jsonb, Text),
    ] {
        registry
            .generator(usage, help)
            .rows(Signature::new([document], part), || all_at_once(members))
            .columns(vec![("key", Text), ("value", part)]);
    }
    for (usage, help, document, part) in [
        ("json_array_elements(from_json)", "Each element of an array, as `value`.", JSON, JSON),
        ("jsonb_array_elements(from_json)", "Each element of an array, as `value`.", Jsonb, Jsonb),
        ("json_array_elements_text(from_json)", "The same as text.", JSON, Text),
        ("jsonb_array_elements_text(from_json)", "The same as text.", Jsonb, Text),
    ] {
        registry
            .generator(usage, help)
            .rows(Signature::new([document], part), || all_at_once(elements))
            .columns(vec![("value", part)]);
    }
    for (usage, document) in [("json_object_keys(json)", JSON), ("jsonb_object_keys(jsonb)", Jsonb)] {
        registry
            .generator(usage, "The keys of an object.")
            .rows(Signature::new([document], Text), || all_at_once(members));
    }
}

fn document(arguments: &[Value], wanted: Kind) -> Result<Json<'_>> {
    let json = Json::trusted(text_at(arguments, 0));
    if json.kind() != wanted {
        bail!(InvalidValue, "cannot take a JSON {} apart as an {}", json.kind().name(), wanted.name());
    }
    Ok(json)
}

/// The keys, and the values if there is a column for them.
fn members(arguments: &[Value], out: &mut [Column]) -> Result<()> {
    for (key, value) in document(arguments, Kind::Object)?.members() {
        [key, value].into_iter().zip(&mut *out).try_for_each(|(part, column)| push_part(Some(part), column))?;
    }
    Ok(())
}

fn elements(arguments: &[Value], out: &mut [Column]) -> Result<()> {
    document(arguments, Kind::Array)?.elements().try_for_each(|element| push_part(Some(element), &mut out[0]))
}
