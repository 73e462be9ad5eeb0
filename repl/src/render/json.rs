//! JSON, JSON Lines and GeoJSON, a row to a line.

use std::collections::HashSet;

use anyhow::Result;
use bvdb::{Column, Row, Type, ValueRef};

use super::{Format, Renderer};

pub struct Json {
    format: Format,
    /// Each column's name in quotes, and a colon.
    keys: Vec<String>,
    /// The column that gives each feature its geometry.
    geometry: Option<usize>,
    has_rows: bool,
}

impl Json {
    pub fn new(format: Format, columns: &[Column]) -> Self {
        // A reader would keep only one of two members of the same name.
        let mut taken = HashSet::new();
        let key = |column: &Column| {
            let numbered = (2..).map(|number| format!("{}_{number}", column.name()));
            let name = [column.name().to_owned()].into_iter().chain(numbered).find(|name| taken.insert(name.clone()));
            quoted(&name.unwrap_or_default()) + ":"
        };
        let is_spatial = |column: &Column| matches!(column.data_type(), Type::Geometry | Type::Geography);
        let geometry = columns.iter().position(is_spatial).filter(|_| format == Format::GeoJson);
        Self { format, keys: columns.iter().map(key).collect(), geometry, has_rows: false }
    }

    fn object(&self, row: Row, text: &mut String) {
        text.push('{');
        let members = row.values().zip(&self.keys).enumerate().filter(|(at, _)| Some(*at) != self.geometry);
        for (count, (_, (value, key))) in members.enumerate() {
            text.extend([if count > 0 { "," } else { "" }, key]);
            write_value(value, text);
        }
        text.push('}');
    }
}

impl Renderer for Json {
    fn start(&mut self, text: &mut String) {
        text.push_str(match self.format {
            Format::Json => "[",
            Format::GeoJson => r#"{"type":"FeatureCollection","features":["#,
            _ => "",
        });
    }

    fn row(&mut self, row: Row, text: &mut String) -> Result<()> {
        let separator = if std::mem::replace(&mut self.has_rows, true) { ",\n" } else { "\n" };
        match self.format {
            Format::GeoJson => {
                let shape = self.geometry.and_then(|at| row.get_ref(at).ok()?.as_geometry().ok());
                let shape = shape.map(bvdb::Geometry::to_geojson).transpose()?;
                text.extend([separator, r#"{"type":"Feature","properties":"#]);
                self.object(row, text);
                text.extend([r#","geometry":"#, shape.as_deref().unwrap_or("null"), "}"]);
            }
            Format::Json => {
                text.push_str(separator);
                self.object(row, text);
            }
            _ => {
                self.object(row, text);
                text.push('\n');
            }
        }
        Ok(())
    }

    /// The result of a statement that failed is left unclosed, so that no reader takes it for the whole.
    fn end(&mut self, is_whole: bool, text: &mut String) {
        let closing = match self.format {
            Format::Json => "]\n",
            Format::GeoJson => "]}\n",
            _ => return,
        };
        text.extend([if self.has_rows { "\n" } else { "" }, if is_whole { closing } else { "" }]);
    }
}

/// What JSON has no spelling for, NaN and infinity included, becomes a string.
fn write_value(value: ValueRef, text: &mut String) {
    if value.is_null() {
        return text.push_str("null");
    }
    let start = text.len();
    value.write_text(text);
    let is_literal = match value.data_type() {
        Type::Boolean | Type::Integer | Type::Decimal => true,
        Type::Double => value.get().is_ok_and(f64::is_finite),
        _ => false,
    };
    if !is_literal {
        text.replace_range(start.., &quoted(&text[start..]));
    }
}

fn quoted(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}
