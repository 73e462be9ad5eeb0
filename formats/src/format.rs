//! The file formats, and how a name tells them apart.

use std::fmt;
use std::path::Path;

use bvdb_types::{Result, error};

/// A way of laying rows out in a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Csv,
    Tsv,
    Json,
    JsonLines,
    GeoJson,
    /// Also GeoParquet.
    Parquet,
    Shapefile,
}

/// The table functions that read a file, each with its format.
pub const READ_FUNCTIONS: [(&str, Format); 7] = [
    ("read_csv", Format::Csv),
    ("read_csv_auto", Format::Csv),
    ("read_json", Format::Json),
    ("read_json_auto", Format::Json),
    ("read_geojson", Format::GeoJson),
    ("read_parquet", Format::Parquet),
    ("read_shapefile", Format::Shapefile),
];

/// Names for the `format` option, which are also the files' extensions.
const NAMES: [(&str, Format); 14] = [
    ("csv", Format::Csv),
    ("tsv", Format::Tsv),
    ("tab", Format::Tsv),
    ("json", Format::Json),
    ("jsonl", Format::JsonLines),
    ("ndjson", Format::JsonLines),
    ("geojson", Format::GeoJson),
    ("geojsonl", Format::GeoJson),
    ("geojsons", Format::GeoJson),
    ("parquet", Format::Parquet),
    ("geoparquet", Format::Parquet),
    ("pq", Format::Parquet),
    ("shapefile", Format::Shapefile),
    ("shp", Format::Shapefile),
];

impl Format {
    pub(crate) fn named(name: &str) -> Result<Self> {
        Self::find(name).ok_or_else(|| {
            error!(Unsupported, "unknown file format \"{name}\"")
                .with_hint("the formats are csv, tsv, json, jsonl, geojson, parquet and shapefile")
        })
    }

    /// The format that the extension names, looking past `.gz`.
    pub(crate) fn of_path(path: &Path) -> Option<Self> {
        let inner = if is_gzip_path(path) { Path::new(path.file_stem()?) } else { path };
        Self::find(inner.extension()?.to_str()?)
    }

    fn find(name: &str) -> Option<Self> {
        NAMES.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)).map(|(_, format)| *format)
    }
}

pub(crate) fn is_gzip_path(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("gz"))
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Csv => "CSV",
            Self::Tsv => "TSV",
            Self::Json => "JSON",
            Self::JsonLines => "JSON Lines",
            Self::GeoJson => "GeoJSON",
            Self::Parquet => "Parquet",
            Self::Shapefile => "Shapefile",
        })
    }
}
