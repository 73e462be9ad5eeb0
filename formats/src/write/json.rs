//! Writing JSON, JSON Lines and GeoJSON, a row to a line.

use bvdb_types::geometry::WGS84;
use bvdb_types::{Batch, Column, ColumnData, DataType, Geometry, Result, TimeZone, error};

use super::{Layout, write_value};
use crate::{Field, Format};

pub(super) struct Json {
    format: Format,
    /// Each column's name in quotes, and a colon.
    keys: Vec<String>,
    /// The column that gives each feature its geometry.
    geometry: Option<usize>,
    /// The SRID of the whole feature collection.
    srid: u32,
    zone: TimeZone,
    has_rows: bool,
}

impl Json {
    pub fn new(format: Format, fields: &[Field], zone: TimeZone) -> Result<Self> {
        let geometry =
            fields.iter().position(|field| field.data_type.is_spatial()).filter(|_| format == Format::GeoJson);
        if format == Format::GeoJson && geometry.is_none() {
            return Err(error!(InvalidStatement, "GeoJSON needs a geometry column")
                .with_hint("make one with ST_Point(lon, lat)"));
        }
        let keys = fields.iter().map(|field| quoted(&field.name) + ":").collect();
        Ok(Self { format, keys, geometry, srid: WGS84, zone, has_rows: false })
    }

    fn object(&self, batch: &Batch, row: usize, out: &mut String) {
        out.push('{');
        let members = (0..batch.columns.len()).filter(|at| Some(*at) != self.geometry);
        for (count, at) in members.enumerate() {
            out.extend((count > 0).then_some(','));
            out.push_str(&self.keys[at]);
            write_json(&batch.columns[at], row, self.zone, out);
        }
        out.push('}');
    }

    fn shape<'a>(&self, batch: &'a Batch, row: usize) -> Option<&'a Geometry> {
        let column = batch.columns.get(self.geometry?).filter(|column| !column.is_null(row))?;
        if let ColumnData::Geometry(shapes) = &column.data { shapes.get(row) } else { None }
    }
}

impl Layout for Json {
    fn start(&mut self, first: &Batch, out: &mut String) {
        match self.format {
            Format::GeoJson => out.push_str(r#"{"type":"FeatureCollection","#),
            Format::Json => return out.push('['),
            _ => return,
        }
        let known =
            (0..first.rows).find_map(|row| self.shape(first, row).map(Geometry::srid).filter(|srid| *srid != 0));
        self.srid = known.unwrap_or(WGS84);
        if self.srid != WGS84 {
            *out +=
                &format!(r#""crs":{{"type":"name","properties":{{"name":"urn:ogc:def:crs:EPSG::{}"}}}},"#, self.srid);
        }
        out.push_str(r#""features":["#);
    }

    fn row(&mut self, batch: &Batch, row: usize, out: &mut String) -> Result<()> {
        if self.format == Format::JsonLines {
            self.object(batch, row, out);
            out.push('\n');
            return Ok(());
        }
        out.push_str(if std::mem::replace(&mut self.has_rows, true) { ",\n" } else { "\n" });
        if self.format == Format::Json {
            self.object(batch, row, out);
            return Ok(());
        }
        out.push_str(r#"{"type":"Feature","properties":"#);
        self.object(batch, row, out);
        out.push_str(r#","geometry":"#);
        match self.shape(batch, row) {
            Some(shape) => {
                let own = (![0, self.srid].contains(&shape.srid())).then(|| format!("EPSG:{}", shape.srid()));
                out.push_str(&shape.to_geojson_with(None, own.as_deref(), false)?);
            }
            None => out.push_str("null"),
        }
        out.push('}');
        Ok(())
    }

    fn end(&mut self, out: &mut String) {
        out.push_str(match self.format {
            Format::GeoJson => "\n]}\n",
            Format::Json => "\n]\n",
            _ => "",
        });
    }
}

/// What JSON has no spelling for, NaN and infinity included, becomes a string.
pub(crate) fn write_json(column: &Column, row: usize, zone: TimeZone, out: &mut String) {
    if column.is_null(row) {
        return out.push_str("null");
    }
    let start = out.len();
    write_value(column, row, zone, out);
    match &column.data {
        // So that a whole double reads back as a double.
        ColumnData::Double(values) if values[row].is_finite() => {
            out.extend((!out[start..].contains(['.', 'e'])).then_some(".0"))
        }
        _ if matches!(column.data_type, DataType::Boolean | DataType::Integer | DataType::Decimal(_)) => {}
        _ => out.replace_range(start.., &quoted(&out[start..])),
    }
}

pub(crate) fn quoted(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}
