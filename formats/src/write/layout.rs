//! Rows as text. `COPY` and the shell share these layouts, and only send the text to different places.

use std::collections::HashSet;

use bvdb_types::{Batch, Column, ColumnData, DataType, GeometryType, Result, TimeZone};

use super::csv::Csv;
use super::json::Json;
use crate::{Field, Format};

/// How a text format lays its rows out. Each method appends to `out`.
pub trait Layout: Send {
    /// Given the first batch, which is empty if there is none.
    fn start(&mut self, first: &Batch, out: &mut String);
    fn row(&mut self, batch: &Batch, row: usize, out: &mut String) -> Result<()>;
    /// `is_whole` is false if the statement has failed.
    fn end(&mut self, _is_whole: bool, _out: &mut String) {}
}

/// Whose output it is. Both forms are released, so their small differences stay.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Style {
    /// A file that reads back with the same types, even when its dialect has to be detected.
    Copy,
    /// Values as SQL displays them, with no more quotes than the format needs.
    Shell,
}

impl Style {
    #[inline]
    pub fn write_value(self, column: &Column, row: usize, zone: TimeZone, out: &mut String) {
        match self {
            Self::Copy => write_value(column, row, zone, out),
            Self::Shell => column.write_text(row, zone, out),
        }
    }
}

/// A value as text that reads back the same. A geometry shows its SRID unless its column's type has it.
pub(crate) fn write_value(column: &Column, row: usize, zone: TimeZone, out: &mut String) {
    match (&column.data, column.data_type) {
        (ColumnData::Geometry(shapes), DataType::Geometry(GeometryType { srid: None, .. })) => {
            out.push_str(&shapes[row].to_ewkt());
        }
        _ => column.write_text(row, zone, out),
    }
}

/// The shell's CSV or TSV, in which `null` stands for NULL.
pub fn shell_csv(delimiter: u8, fields: &[Field], has_header: bool, null: &str, zone: TimeZone) -> Box<dyn Layout> {
    Box::new(Csv::new(Style::Shell, delimiter, fields, has_header, null, zone))
}

/// The shell's JSON, JSON Lines or GeoJSON.
pub fn shell_json(format: Format, mut fields: Vec<Field>, zone: TimeZone) -> Box<dyn Layout> {
    // A reader would keep only one of two members of the same name.
    let mut taken = HashSet::new();
    for field in &mut fields {
        let base = field.name.clone();
        let mut number = 1;
        while !taken.insert(field.name.clone()) {
            number += 1;
            field.name = format!("{base}_{number}");
        }
    }

    Box::new(Json::new(Style::Shell, format, &fields, zone))
}
