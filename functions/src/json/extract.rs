//! Reading a part of a document.

use bvdb_types::DataType::{Boolean, Integer, Text};
use bvdb_types::json::{Json, Kind};
use bvdb_types::parse::quoted;
use bvdb_types::{Column, DataType, Result, bail, error};

use super::{json_of, push_part};
use crate::kernel::{Call, Compiled};
use crate::registry::Registry;
use crate::resolve::Signature;
use crate::typed::{Cell, Output, write_text};

const JSON: DataType = DataType::Json;
const JSONB: DataType = DataType::Jsonb;

/// The types that hold a document, each with the type of its parts.
const DOCUMENTS: [(DataType, DataType); 3] = [(JSONB, JSONB), (JSON, JSON), (Text, JSON)];

pub(super) fn register(registry: &mut Registry) {
    register_operators(registry);
    register_paths(registry);

    for (usage, document) in [("json_typeof(json)", JSON), ("jsonb_typeof(jsonb)", JSONB)] {
        registry
            .scalar(usage, "`object`, `array`, `string`, `number`, `boolean` or `null`.")
            .by_row(Signature::new([document], Text), |call, row, out| {
                json_of(call.cell(0, row))?.kind().name().push_to(out)
            });
    }
    for (usage, document) in [("json_array_length(json)", JSON), ("jsonb_array_length(jsonb)", JSONB)] {
        registry
            .scalar(usage, "The number of elements in an array.")
            .by_row(Signature::new([document], Integer), length);
    }
    registry
        .scalar("json_valid(text)", "Whether the text is JSON.")
        .by_row(Signature::new([Text], Boolean), |call, row, out| json_of(call.cell(0, row)).is_ok().push_to(out));
}

fn register_operators(registry: &mut Registry) {
    for (usage, help, as_text) in [
        (
            "json -> key",
            "The member under a key, or the element at a position from 0, or from the end if negative.",
            false,
        ),
        ("json ->> key", "The same as text: a string without its quotes, and NULL for `null`.", true),
    ] {
        let operator = registry.operator(usage, help);
        for (document, part) in DOCUMENTS {
            for key in [Text, Integer] {
                operator.by_row(Signature::new([document, key], if as_text { Text } else { part }), child);
            }
        }
    }
    for (usage, help, as_text) in [
        ("json #> path", "The part at a path of keys and positions, such as '{stops,0,name}'.", false),
        ("json #>> path", "The same as text.", true),
    ] {
        let operator = registry.operator(usage, help);
        for (document, part) in DOCUMENTS {
            let signature = Signature::new([document, DataType::TEXT_ARRAY], if as_text { Text } else { part });
            operator.by_row(signature, |call, row, out| {
                push_part(follow(call.cell(0, row), &mut Cell::all_of(call.cell(1, row).array()?.elements()))?, out)
            });
        }
    }
}

fn register_paths(registry: &mut Registry) {
    for (usage, help, document, part) in [
        ("json_extract_path(from_json, key, ...)", "As #>.", JSON, JSON),
        ("jsonb_extract_path(from_json, key, ...)", "As #>.", JSONB, JSONB),
        ("json_extract_path_text(from_json, key, ...)", "As #>>.", JSON, Text),
        ("jsonb_extract_path_text(from_json, key, ...)", "As #>>.", JSONB, Text),
    ] {
        registry.scalar(usage, help).by_row(Signature::new([document, Text], part).variadic(Text), |call, row, out| {
            push_part(follow(call.cell(0, row), &mut call.cells(row).skip(1))?, out)
        });
    }

    for (usage, help, part) in [
        ("json_extract(json, path)", "The part at a path such as '$.stops[0].name' or '/stops/0/name', as JSON.", JSON),
        ("json_extract_string(json, path)", "The same as text.", Text),
    ] {
        let function = registry.scalar(usage, help);
        for (document, _) in DOCUMENTS {
            let mut paths = Compiled::new();
            function.kernel(Signature::new([document, Text], part), move |call, out| {
                call.each_row(out, |row, out| {
                    let path = call.cell(1, row).text()?;
                    extract(json_of(call.cell(0, row))?, paths.get(path, "", || parse_path(path))?, out)
                })
            });
        }
    }
}

fn member<'a>(object: Json<'a>, key: &str, data_type: DataType) -> Option<Json<'a>> {
    if data_type == JSONB { object.only_member(key) } else { object.member(key) }
}

fn child(call: &Call<'_>, row: usize, out: &mut Column) -> Result<()> {
    let document = call.cell(0, row);
    let json = json_of(document)?;
    let key = call.cell(1, row);
    let found = match key.column.data_type {
        // PostgreSQL takes a JSONB scalar for an array of one, and programs unquote a string with `->> 0`.
        Integer if document.column.data_type == JSONB && json.kind().is_scalar() => {
            matches!(key.integer()?, 0 | -1).then_some(json)
        }
        Integer => json.element(key.integer()?),
        _ => member(json, key.text()?, document.column.data_type),
    };
    push_part(found, out)
}

/// Each step is a key, or in an array a position.
fn follow<'a>(document: Cell<'a>, path: &mut dyn Iterator<Item = Cell<'a>>) -> Result<Option<Json<'a>>> {
    let mut json = json_of(document)?;
    for step in path {
        let found = match json.kind() {
            _ if step.is_null() => None,
            Kind::Array => step.text()?.parse().ok().and_then(|position| json.element(position)),
            _ => member(json, step.text()?, document.column.data_type),
        };
        let Some(found) = found else { return Ok(None) };
        json = found;
    }
    Ok(Some(json))
}

fn length(call: &Call<'_>, row: usize, out: &mut Column) -> Result<()> {
    let json = json_of(call.cell(0, row))?;
    if json.kind() != Kind::Array {
        bail!(InvalidValue, "cannot get the array length of a JSON {}", json.kind().name());
    }
    (json.elements().count() as i64).push_to(out)
}

/// One step of a path, as it applies to an object and to an array.
#[derive(Clone)]
struct Step {
    key: Option<String>,
    position: Option<i64>,
}

fn extract(document: Json<'_>, path: &[Step], out: &mut Column) -> Result<()> {
    let found = path.iter().try_fold(document, |json, step| match json.kind() {
        Kind::Array => json.element(step.position?),
        _ => json.member(step.key.as_ref()?),
    });
    match found {
        Some(container) if !container.kind().is_scalar() => write_text(out, |buffer| container.write_compact(buffer)),
        other => push_part(other, out),
    }
}

/// Reads `$.a[0]`, the JSON Pointer `/a/0`, or one bare key.
fn parse_path(path: &str) -> Result<Vec<Step>> {
    if let Some(pointer) = path.strip_prefix('/') {
        let step =
            |key: &str| Step { key: Some(key.replace("~1", "/").replace("~0", "~")), position: key.parse().ok() };
        return Ok(pointer.split('/').map(step).collect());
    }
    let Some(mut rest) = path.strip_prefix('$') else {
        return Ok(Vec::from_iter((!path.is_empty()).then(|| Step { key: Some(path.into()), position: None })));
    };

    let mut steps = Vec::new();
    while !rest.is_empty() {
        if rest.starts_with(".*") || rest.starts_with("[*") {
            let error = error!(Unsupported, "a wildcard in a JSON path is not supported");
            return Err(error.with_hint("use json_each or json_array_elements"));
        }
        let (step, after) =
            split_step(rest).ok_or_else(|| error!(InvalidValue, "{} is not a JSON path", quoted(path)))?;
        steps.push(step);
        rest = after;
    }
    Ok(steps)
}

fn split_step(path: &str) -> Option<(Step, &str)> {
    if let Some(rest) = path.strip_prefix('[') {
        // `[#-1]` is the last, like `[-1]`.
        let (position, after) = rest.split_once(']')?;
        let position = position.strip_prefix('#').filter(|back| back.starts_with('-')).unwrap_or(position);
        return Some((Step { key: None, position: Some(position.parse().ok()?) }, after));
    }

    let rest = path.strip_prefix('.')?;
    let (key, after) = match rest.strip_prefix('"') {
        Some(rest) => rest.split_once('"')?,
        None => Some(rest.split_at(rest.find(['.', '[']).unwrap_or(rest.len()))).filter(|(key, _)| !key.is_empty())?,
    };
    Some((Step { key: Some(key.into()), position: None }, after))
}
