//! Recognising geometries in text, and fitting them to their column.

use bvdb_types::{Column, ColumnData, Geometry, GeometryKind, Result, bail};
use serde::Deserialize;

use crate::Options;

/// What is done to each geometry that is read.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Shaping {
    /// What the file says of all its geometries, or 0.
    file_srid: u32,
    declared_srid: Option<u32>,
    force_2d: bool,
}

impl Shaping {
    pub fn new(options: &Options, file_srid: u32) -> Self {
        Self { file_srid, declared_srid: options.srid, force_2d: options.force_2d }
    }

    /// Reads WKT, EWKT, hex WKB or GeoJSON.
    pub fn parse(self, text: &str) -> Result<Geometry> {
        if self.file_srid == 0 || !text.starts_with('{') {
            return text.parse();
        }
        Geometry::from_geojson_in(text, self.file_srid)
    }

    /// Appends `geometry` if the column's type admits it.
    pub fn push(self, mut geometry: Geometry, column: &mut Column) -> Result<()> {
        let srid = self.declared_srid.unwrap_or(if geometry.srid() == 0 { self.file_srid } else { geometry.srid() });
        if srid != geometry.srid() {
            geometry = geometry.with_srid(srid);
        }
        if self.force_2d {
            geometry = geometry.force_2d();
        }
        let ColumnData::Geometry(values) = &mut column.data else { bail!(Internal, "the column holds no geometry") };
        values.push(geometry.conformed(column.data_type)?);
        Ok(())
    }
}

/// Whether `text` starts as WKT does, or is hex WKB. Broken WKT is then a bad row, and not a reason to see text.
pub(crate) fn is_written_geometry(text: &str) -> bool {
    if text.starts_with("00") || text.starts_with("01") {
        return Geometry::from_hex_wkb(text).is_ok();
    }
    let has_srid = text.get(..5).is_some_and(|start| start.eq_ignore_ascii_case("SRID="));
    let text = text.split_once(';').filter(|_| has_srid).map_or(text, |(_, rest)| rest.trim_start());
    let (name, rest) = text.split_at(text.find(|c: char| !c.is_ascii_alphabetic()).unwrap_or(text.len()));
    let rest = rest.trim_start_matches([' ', 'Z', 'M', 'z', 'm']);
    let is_collection = match GeometryKind::from_name(name.trim_end_matches(['Z', 'M', 'z', 'm'])) {
        Some(kind) => kind == GeometryKind::GeometryCollection,
        None => return false,
    };
    let starts_coordinates = |inner: &str| {
        is_collection || inner.trim_start().starts_with(|c: char| c.is_ascii_digit() || "(-+.E".contains(c))
    };
    rest.eq_ignore_ascii_case("EMPTY") || rest.strip_prefix('(').is_some_and(starts_coordinates)
}

pub(crate) fn is_geojson_geometry(json: &str) -> bool {
    #[derive(Deserialize)]
    struct Outline<'a> {
        r#type: &'a str,
        coordinates: Option<serde::de::IgnoredAny>,
        geometries: Option<serde::de::IgnoredAny>,
    }
    json.starts_with('{')
        && serde_json::from_str(json).is_ok_and(|Outline { r#type, coordinates, geometries }| {
            GeometryKind::from_name(r#type).is_some() && (coordinates.is_some() || geometries.is_some())
        })
}
