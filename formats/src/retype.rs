//! Giving a column of a typed format (Parquet, Shapefile) the type that is wanted of it.
//!
//! A value goes by way of its text, under the same rules as a CSV field. So nothing is rounded or cut in silence.

use bvdb_types::{Column, ColumnData, DataType, Error, Geometry, Result, TimeZone, error};

use crate::Options;
use crate::geometry::Shaping;
use crate::text::{CellKind, Convention, Converter};
use crate::write::json::write_json;
use crate::write::layout::write_value;

/// A value that does not fit becomes NULL and is given to `fault` with its row.
pub(crate) fn retyped(
    column: Column,
    data_type: DataType,
    options: &Options,
    zone: TimeZone,
    mut fault: impl FnMut(usize, Error),
) -> Column {
    if column.data_type == data_type && !data_type.is_spatial() {
        return column;
    }
    let shaping = Shaping::new(options, 0);
    let settle = || declared_convention(data_type, options);
    let mut converter = Converter::new(options, zone, shaping, &settle);
    // A typed format's text that is wanted as JSON is a document, and not a string in one.
    let is_text = column.data_type == DataType::Text;
    let kind = if is_text && !data_type.is_json() { CellKind::String } else { CellKind::Literal };
    let (mut converted, mut text) = (Column::new(data_type), String::new());
    for row in 0..column.len() {
        let pushed = match &column.data {
            _ if column.is_null(row) => converted.push(&bvdb_types::Value::Null),
            ColumnData::Geometry(shapes) if data_type.is_spatial() => shaping.push(shapes[row].clone(), &mut converted),
            ColumnData::Blob(blobs) if data_type.is_spatial() => {
                Geometry::from_wkb(blobs.get(row)).and_then(|shape| shaping.push(shape, &mut converted))
            }
            // Older writers do not mark their strings.
            ColumnData::Blob(blobs) if let (DataType::Text, Ok(text)) = (data_type, str::from_utf8(blobs.get(row))) => {
                converter.push(text, kind, &mut converted)
            }
            _ => {
                text.clear();
                let is_list = data_type.is_vector() && column.data_type.element().is_some();
                let write = if is_list || (data_type.is_json() && !is_text) { write_json } else { write_value };
                write(&column, row, zone, &mut text);
                converter.push(&text, kind, &mut converted)
            }
        };
        if let Err(error) = pushed {
            converted.push_null();
            fault(row, error);
        }
    }
    converted
}

fn declared_convention(data_type: DataType, options: &Options) -> Result<Convention> {
    Convention::declared(data_type, options).or(data_type.is_numeric().then_some(Convention::Usual)).ok_or_else(|| {
        error!(InvalidValue, "the day or the month may be first: set the option date_order to 'dmy' or 'mdy'")
    })
}
