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
    register_records(registry);
}

/// These give whole objects. The planner takes out the columns that the alias declares.
fn register_records(registry: &mut Registry) {
    for (usage, document) in [("json_to_record(json)", JSON), ("jsonb_to_record(jsonb)", Jsonb)] {
        registry
            .generator(usage, "An object as a row, with the columns of an alias such as `AS r(id INTEGER, name TEXT)`.")
            .rows(Signature::new([document], document), || all_at_once(record));
    }
    for (usage, document) in [("json_to_recordset(json)", JSON), ("jsonb_to_recordset(jsonb)", Jsonb)] {
        registry
            .generator(usage, "The same for each object in an array.")
            .rows(Signature::new([document], document), || all_at_once(records));
    }
}

fn document(arguments: &[Value], wanted: Kind) -> Result<Json<'_>> {
    of_kind(Json::trusted(text_at(arguments, 0)), wanted)
}

fn of_kind(json: Json<'_>, wanted: Kind) -> Result<Json<'_>> {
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

fn record(arguments: &[Value], out: &mut [Column]) -> Result<()> {
    push_part(Some(document(arguments, Kind::Object)?), &mut out[0])
}

fn records(arguments: &[Value], out: &mut [Column]) -> Result<()> {
    let mut objects = document(arguments, Kind::Array)?.elements();
    objects.try_for_each(|object| push_part(Some(of_kind(object, Kind::Object)?), &mut out[0]))
}
