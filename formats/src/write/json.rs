//! Writing JSON, JSON Lines and GeoJSON, a row to a line.

use std::borrow::Cow;

use bvdb_geometry::crs;
use bvdb_geometry::plane::order::wind;
use bvdb_types::geometry::WGS84;
use bvdb_types::{Batch, Column, ColumnData, DataType, Geometry, GeometryKind, Result, TimeZone, error, json};

use super::layout::{Layout, Style};
use crate::{Field, Format};

pub(super) struct Json {
    style: Style,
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
    /// The fields' names are distinct.
    pub fn new(style: Style, format: Format, fields: &[Field], zone: TimeZone) -> Self {
        let keys = fields.iter().map(|field| quoted(&field.name) + ":").collect();
        let geometry =
            fields.iter().position(|field| field.data_type.is_spatial()).filter(|_| format == Format::GeoJson);
        let declared_srid = match geometry.map(|at| fields[at].data_type) {
            Some(DataType::Geometry(admitted) | DataType::Geography(admitted)) => admitted.srid,
            _ => None,
        };
        Self { style, format, keys, geometry, srid: declared_srid.unwrap_or(WGS84), zone, has_rows: false }
    }

    pub fn for_copy(format: Format, fields: &[Field], zone: TimeZone) -> Result<Self> {
        let json = Self::new(Style::Copy, format, fields, zone);
        if format == Format::GeoJson && json.geometry.is_none() {
            return Err(error!(InvalidStatement, "GeoJSON needs a geometry column")
                .with_hint("make one with ST_Point(lon, lat)"));
        }
        Ok(json)
    }

    fn object(&self, batch: &Batch, row: usize, out: &mut String) {
        out.push('{');
        let members = (0..batch.columns.len()).filter(|at| Some(*at) != self.geometry);
        for (count, at) in members.enumerate() {
            out.extend((count > 0).then_some(','));
            out.push_str(&self.keys[at]);
            write_styled(self.style, &batch.columns[at], row, self.zone, out);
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

        // GDAL heeds only the collection's `crs`, which has to come before the features.
        let known =
            (0..first.rows).find_map(|row| self.shape(first, row).map(Geometry::srid).filter(|srid| *srid != 0));
        self.srid = known.unwrap_or(self.srid);
        if self.srid != WGS84 {
            *out += &format!(r#""crs":{{"type":"name","properties":{{"name":"{}"}}}},"#, crs::urn(self.srid));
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
                let own = (![0, self.srid].contains(&shape.srid())).then(|| crs::code(shape.srid()));
                out.push_str(&wound(shape)?.to_geojson_with(None, own.as_deref(), false)?);
            }
            None => out.push_str("null"),
        }
        out.push('}');
        Ok(())
    }

    fn end(&mut self, is_whole: bool, out: &mut String) {
        let closing = match self.format {
            Format::GeoJson => "]}\n",
            Format::Json => "]\n",
            _ => return,
        };
        if self.has_rows || self.style == Style::Copy {
            out.push('\n');
        }
        // The result of a statement that failed is left unclosed, so that no reader takes it for the whole.
        if is_whole {
            out.push_str(closing);
        }
    }
}

/// RFC 7946 has outer rings run anticlockwise, and holes clockwise.
fn wound(geometry: &Geometry) -> Result<Cow<'_, Geometry>> {
    use GeometryKind::{GeometryCollection, MultiPolygon, Polygon};
    if !matches!(geometry.kind(), Polygon | MultiPolygon | GeometryCollection) {
        return Ok(Cow::Borrowed(geometry));
    }
    let mut shape = geometry.shape();
    wind(&mut shape, false);
    Geometry::from_shape(&shape, geometry.frame()).map(Cow::Owned)
}

/// A value as `COPY` writes it.
pub(crate) fn write_json(column: &Column, row: usize, zone: TimeZone, out: &mut String) {
    write_styled(Style::Copy, column, row, zone, out);
}

fn write_styled(style: Style, column: &Column, row: usize, zone: TimeZone, out: &mut String) {
    if column.is_null(row) {
        return out.push_str("null");
    }

    match &column.data {
        ColumnData::Text(texts) | ColumnData::Jsonb(texts) if column.data_type.is_json() => {
            json::Json::trusted(texts.get(row)).write_compact(out);
        }
        ColumnData::Array(arrays) => {
            out.push('[');
            for position in 0..arrays[row].len() {
                out.extend((position > 0).then_some(','));
                write_styled(style, arrays[row].elements(), position, zone, out);
            }
            out.push(']');
        }
        ColumnData::Vector(_) => column.write_text(row, zone, out),
        _ => write_scalar(style, column, row, zone, out),
    }
}

/// What JSON has no spelling for, NaN and infinity included, becomes a string.
fn write_scalar(style: Style, column: &Column, row: usize, zone: TimeZone, out: &mut String) {
    let start = out.len();
    style.write_value(column, row, zone, out);
    match &column.data {
        ColumnData::Double(values) if values[row].is_finite() => {
            // So that a whole double reads back as a double.
            if style == Style::Copy && !out[start..].contains(['.', 'e']) {
                out.push_str(".0");
            }
        }
        _ if matches!(column.data_type, DataType::Boolean | DataType::Integer | DataType::Decimal(_)) => {}
        _ => out.replace_range(start.., &quoted(&out[start..])),
    }
}

pub(crate) fn quoted(text: &str) -> String {
    let mut quoted = String::with_capacity(text.len() + 2);
    json::write_string(text, &mut quoted);
    quoted
}
