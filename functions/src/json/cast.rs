//! Casts to and from `JSON` and `JSONB`, besides those by way of text.

use bvdb_types::json::Kind;
use bvdb_types::{Array, Column, DataType, Geometry, Result, Value, bail};

use super::build::write_value;
use super::{json_of, push_document};
use crate::cast::{Conversion, depends_on_zone, from_text, to_text};
use crate::kernel::Call;
use crate::{CastKind, Volatility, cast_value};

pub(crate) fn conversion(from: DataType, to: DataType) -> Option<Conversion> {
    use CastKind::{Assignment, Explicit, Implicit};
    use DataType::{Boolean, Json, Jsonb, Text};
    let volatility = if depends_on_zone(to) { Volatility::Stable } else { Volatility::Immutable };

    Some(match (from, to) {
        (Json, Jsonb) => Conversion::by_row(Implicit, volatility, rewritten),
        (Jsonb, Json) => Conversion::kernel(Assignment, volatility, to_text),
        (_, Json | Jsonb) if from.is_spatial() || from.is_vector() => {
            Conversion::by_row(Explicit, volatility, rewritten)
        }
        (_, Text) => return None,
        (Json | Jsonb, DataType::Array(_)) => Conversion::by_row(Assignment, volatility, to_array),
        (Json | Jsonb, DataType::Vector(_)) => Conversion::by_row(Assignment, volatility, to_vector),
        (Json | Jsonb, _) if to.is_spatial() => Conversion::by_row(Assignment, volatility, to_geometry),
        (Jsonb, _) if to.is_numeric() || to == Boolean => Conversion::by_row(Explicit, volatility, to_scalar),
        // A file's nested value casts to whatever its text does.
        (Json, _) if to != DataType::Null => Conversion::kernel(Explicit, volatility, from_text),
        _ => return None,
    })
}

fn rewritten(call: &Call<'_>, row: usize, out: &mut Column) -> Result<()> {
    push_document(out, |buffer| write_value(call.cell(0, row), call.context, buffer))
}

fn to_array(call: &Call<'_>, row: usize, out: &mut Column) -> Result<()> {
    let json = json_of(call.cell(0, row))?;
    match out.data_type.element() {
        Some(element) if json.kind() != Kind::Null => {
            out.push(&Value::Array(Array::from_json(element, json, call.context.time_zone)?))
        }
        _ => out.push(&Value::Null),
    }
}

fn to_vector(call: &Call<'_>, row: usize, out: &mut Column) -> Result<()> {
    let json = json_of(call.cell(0, row))?;
    if json.kind() == Kind::Null {
        return out.push(&Value::Null);
    }
    out.push_parsed(&json.unquoted()?, call.context.time_zone)
}

fn to_geometry(call: &Call<'_>, row: usize, out: &mut Column) -> Result<()> {
    let json = json_of(call.cell(0, row))?;
    if json.kind() == Kind::Null {
        return out.push(&Value::Null);
    }
    let shape: Geometry = json.unquoted()?.parse()?;
    out.push(&Value::Geometry(shape.conformed(out.data_type)?))
}

fn to_scalar(call: &Call<'_>, row: usize, out: &mut Column) -> Result<()> {
    let json = json_of(call.cell(0, row))?;
    let wanted = if out.data_type == DataType::Boolean { Kind::Boolean } else { Kind::Number };
    if json.kind() != wanted {
        bail!(InvalidValue, "cannot cast a JSON {} to type {}", json.kind().name(), out.data_type);
    }

    // A fraction is rounded, as that of any decimal is.
    let zone = call.context.time_zone;
    if out.data_type == DataType::Integer && json.text().contains('.') {
        let exact = Value::parse(DataType::DECIMAL, json.text(), zone)?;
        return out.push(&cast_value(&exact, DataType::Integer, CastKind::Explicit, call.context)?);
    }
    out.push_parsed(json.text(), zone)
}
