//! Documents from SQL's values. The blanks in a `JSON` result are those that PostgreSQL writes.

use bvdb_geometry::crs;
use bvdb_types::json::{Kind, write_string};
use bvdb_types::{Column, ColumnData, DataType, Geometry, Result, Value, bail, check_value_size};

use super::{Container, json_of, push_document};
use crate::accumulator::{Fold, Items};
use crate::kernel::{Call, RowBody};
use crate::registry::Registry;
use crate::resolve::Pattern::{self, Any};
use crate::resolve::Signature;
use crate::typed::Cell;
use crate::{Context, Volatility};

const JSON: DataType = DataType::Json;
const JSONB: DataType = DataType::Jsonb;
const NO_PARAMETERS: [Pattern; 0] = [];

pub(super) fn register(registry: &mut Registry) {
    let converted = |call: &Call<'_>, row, out: &mut Column| {
        push_document(out, |buffer| write_value(call.cell(0, row), call.context, buffer))
    };
    let help = "The value as JSON. A row, or a table's name, becomes an object, and a geometry GeoJSON.";
    registry
        .scalar("to_json(value)", help)
        .alias("row_to_json")
        .alias("array_to_json")
        .by_row(Signature::new([Any], JSON), converted)
        .volatility(Volatility::Stable);
    registry
        .scalar("to_jsonb(value)", help)
        .by_row(Signature::new([Any], JSONB), converted)
        .volatility(Volatility::Stable);

    let spaced: RowBody = |call, row, out| object(&mut call.cells(row), call.context, [", ", " : "], out);
    let compact: RowBody = |call, row, out| object(&mut call.cells(row), call.context, [",", ":"], out);
    for (usage, help, returns, body) in [
        ("json_build_array(value, ...)", "An array of the values.", JSON, array as RowBody),
        ("jsonb_build_array(value, ...)", "An array of the values.", JSONB, array),
        ("json_build_object(key, value, ...)", "An object of the keys and values.", JSON, spaced),
        ("jsonb_build_object(key, value, ...)", "An object of the keys and values.", JSONB, compact),
        ("json_row(key, value, ...)", "The same without blanks, as to_json writes a row.", JSON, compact),
    ] {
        let signature = Signature::new(NO_PARAMETERS, returns).variadic(Any);
        registry.scalar(usage, help).by_row_with_nulls(signature, body).volatility(Volatility::Stable);
    }
    registry
        .syntax(
            "geojson_feature",
            "ST_AsGeoJSON(row [, geom_column [, decimals]])",
            "A GeoJSON Feature of a table's row: its first geometry or the one named, and the rest as properties.",
        )
        .by_row_with_nulls(Signature::new([DataType::Text], DataType::Text).variadic(Any), feature)
        .volatility(Volatility::Stable);
    for (usage, returns) in [("json_object(keys [, values])", JSON), ("jsonb_object(keys [, values])", JSONB)] {
        registry
            .scalar(usage, "An object from two arrays of text, or from one of keys and values in turn.")
            .by_row(Signature::new([DataType::TEXT_ARRAY], returns), object_of_arrays)
            .by_row(Signature::new([DataType::TEXT_ARRAY; 2], returns), object_of_arrays);
    }
    register_aggregates(registry);
}

fn register_aggregates(registry: &mut Registry) {
    for (usage, returns) in [("json_agg(value)", JSON), ("jsonb_agg(value)", JSONB)] {
        registry
            .aggregate(usage, "An array of the values, NULLs included.")
            .fold(Elements(Parts::new(returns)))
            .signed(Signature::new([Any], returns))
            .ordered();
    }
    for (usage, returns) in [("json_object_agg(key, value)", JSON), ("jsonb_object_agg(key, value)", JSONB)] {
        registry
            .aggregate(usage, "An object of the keys and values.")
            .fold(Members(Parts::new(returns)))
            .signed(Signature::new([Any, Any], returns))
            .ordered();
    }
}

/// What JSON has no spelling for, NaN and infinity included, becomes a string.
pub(super) fn write_value(cell: Cell<'_>, context: &Context, out: &mut String) -> Result<()> {
    match (&cell.column.data, cell.column.data_type) {
        _ if cell.is_null() => out.push_str("null"),
        (_, DataType::Boolean | DataType::Integer | DataType::Decimal(_) | DataType::Vector(_)) => {
            cell.write(context, out)
        }
        (ColumnData::Double(numbers), _) if numbers[cell.row].is_finite() => cell.write(context, out),
        (_, DataType::Json | DataType::Jsonb) => out.push_str(json_of(cell)?.text()),
        (ColumnData::Geometry(shapes), _) => out.push_str(&geojson(&shapes[cell.row])?),
        (ColumnData::Array(arrays), _) => {
            let mut array = Container::open(Kind::Array, ",", out);
            for element in Cell::all_of(arrays[cell.row].elements()) {
                write_value(element, context, array.next()?)?;
            }
            array.close()?;
        }
        _ => write_as_string(cell, context, out)?,
    }
    Ok(())
}

fn geojson(shape: &Geometry) -> Result<String> {
    let crs = (shape.srid() != 0).then(|| crs::code(shape.srid()));
    shape.to_geojson_with(None, crs.as_deref(), false)
}

fn write_as_string(cell: Cell<'_>, context: &Context, out: &mut String) -> Result<()> {
    if cell.column.data_type == DataType::Text {
        return cell.text().map(|text| write_string(text, out));
    }

    let mut text = String::new();
    cell.write(context, &mut text);
    // ISO 8601 joins the date and the time with a `T`, and gives an offset its minutes.
    if matches!(cell.column.data_type, DataType::Timestamp | DataType::TimestampTz) && text.contains(' ') {
        text = text.replacen(' ', "T", 1);
        let end = text.find(' ').unwrap_or(text.len());
        if text[..end - 2].ends_with(['+', '-']) {
            text.insert_str(end, ":00");
        }
    }
    write_string(&text, out);
    Ok(())
}

fn write_member(key: Cell<'_>, colon: &str, value: Cell<'_>, context: &Context, out: &mut String) -> Result<()> {
    if key.is_null() {
        bail!(InvalidValue, "the key of a JSON object must not be NULL");
    }
    if key.column.data_type.is_json() || key.column.data_type.element().is_some() {
        bail!(InvalidValue, "the key of a JSON object must be a scalar, not {}", key.column.data_type);
    }
    write_as_string(key, context, out)?;
    out.push_str(colon);
    write_value(value, context, out)
}

fn array(call: &Call<'_>, row: usize, out: &mut Column) -> Result<()> {
    push_document(out, |buffer| {
        let mut array = Container::open(Kind::Array, ", ", buffer);
        call.cells(row).try_for_each(|cell| write_value(cell, call.context, array.next()?))?;
        array.close()
    })
}

/// `cells` are keys and values in turn.
fn object(
    cells: &mut dyn Iterator<Item = Cell<'_>>,
    context: &Context,
    separators: [&'static str; 2],
    out: &mut Column,
) -> Result<()> {
    push_document(out, |buffer| write_object(cells, context, separators, buffer))
}

fn write_object(
    cells: &mut dyn Iterator<Item = Cell<'_>>,
    context: &Context,
    [comma, colon]: [&'static str; 2],
    out: &mut String,
) -> Result<()> {
    let mut object = Container::open(Kind::Object, comma, out);
    while let Some(key) = cells.next() {
        let Some(value) = cells.next() else {
            bail!(InvalidValue, "a JSON object takes an even number of keys and values");
        };
        write_member(key, colon, value, context, object.next()?)?;
    }
    object.close()
}

/// The arguments are the geometry's GeoJSON, and then the properties' keys and values in turn.
fn feature(call: &Call<'_>, row: usize, out: &mut Column) -> Result<()> {
    let geometry = call.cell(0, row).present().map_or(Ok("null"), Cell::text)?;
    push_document(out, |buffer| {
        buffer.extend([r#"{"type": "Feature", "geometry": "#, geometry, r#", "properties": "#]);
        write_object(&mut call.cells(row).skip(1), call.context, [", ", ": "], buffer)?;
        buffer.push('}');
        Ok(())
    })
}

fn object_of_arrays(call: &Call<'_>, row: usize, out: &mut Column) -> Result<()> {
    const SPACED: [&str; 2] = [", ", " : "];
    let keys = call.cell(0, row).array()?;
    let Some(values) = call.cells(row).nth(1).map(Cell::array).transpose()? else {
        return object(&mut Cell::all_of(keys.elements()), call.context, SPACED, out);
    };

    if keys.len() != values.len() {
        bail!(InvalidValue, "{} keys cannot be paired with {} values", keys.len(), values.len());
    }
    let pairs = Cell::all_of(keys.elements()).zip(Cell::all_of(values.elements()));
    object(&mut pairs.flat_map(<[_; 2]>::from), call.context, SPACED, out)
}

/// The text of the elements or members that an aggregate has seen.
#[derive(Clone)]
struct Parts {
    text: String,
    returns: DataType,
}

impl Parts {
    fn new(returns: DataType) -> Self {
        Self { text: String::new(), returns }
    }

    fn push(&mut self, write: impl FnOnce(&mut String) -> Result<()>) -> Result<()> {
        self.text.push_str(if self.text.is_empty() { "" } else { ", " });
        write(&mut self.text)?;
        check_value_size(self.text.len())
    }

    fn append(&mut self, later: &Self) -> Result<()> {
        if later.text.is_empty() {
            return Ok(());
        }
        self.push(|text| {
            text.push_str(&later.text);
            Ok(())
        })
    }

    fn enclosed(&self, opener: &str, closer: &str) -> Result<Value> {
        if self.text.is_empty() {
            return Ok(Value::Null);
        }
        let mut result = Column::new(self.returns);
        push_document(&mut result, |buffer| {
            buffer.extend([opener, &self.text, closer]);
            Ok(())
        })?;
        Ok(result.value(0))
    }
}

#[derive(Clone)]
struct Elements(Parts);

impl Fold for Elements {
    type Input = (Cell<'static>, &'static Context);
    type Output = Result<Value>;
    const SKIPS_NULLS: bool = false;

    fn add(&mut self, (value, context): Items<'_, Self>) -> Result<()> {
        self.0.push(|text| write_value(value, context, text))
    }

    fn merge(&mut self, later: &Self) -> Result<()> {
        self.0.append(&later.0)
    }

    fn finish(&mut self) -> Result<Value> {
        self.0.enclosed("[", "]")
    }

    fn heap_bytes(&self) -> usize {
        self.0.text.capacity()
    }
}

#[derive(Clone)]
struct Members(Parts);

impl Fold for Members {
    type Input = (Cell<'static>, Cell<'static>, &'static Context);
    type Output = Result<Value>;
    const SKIPS_NULLS: bool = false;

    fn add(&mut self, (key, value, context): Items<'_, Self>) -> Result<()> {
        self.0.push(|text| write_member(key, " : ", value, context, text))
    }

    fn merge(&mut self, later: &Self) -> Result<()> {
        self.0.append(&later.0)
    }

    fn finish(&mut self) -> Result<Value> {
        self.0.enclosed("{ ", " }")
    }

    fn heap_bytes(&self) -> usize {
        self.0.text.capacity()
    }
}
