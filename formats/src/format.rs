//! The file formats, and how a name tells them apart.

use std::fmt;
use std::path::Path;

use bvdb_types::{Error, Result, bail, error};

use crate::input::Input;
use crate::options::Compression;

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
    GeoPackage,
    Sqlite,
    FlatGeobuf,
    Gpx,
    Kml,
    Xlsx,
    /// Also KMZ.
    Zip,
}

/// The table functions that read a file, each with its format if it has one.
pub const READ_FUNCTIONS: [(&str, Option<Format>); 8] = [
    ("read_file", None),
    ("read_csv", Some(Format::Csv)),
    ("read_csv_auto", Some(Format::Csv)),
    ("read_json", Some(Format::Json)),
    ("read_json_auto", Some(Format::Json)),
    ("read_geojson", Some(Format::GeoJson)),
    ("read_parquet", Some(Format::Parquet)),
    ("read_shapefile", Some(Format::Shapefile)),
];

/// How a bvdb database starts.
pub(crate) const DATABASE_MAGIC: &[u8] = b"bvdb\r\n\x1a\0";

/// Names for the `format` option, which are also the files' extensions.
const NAMES: [(&str, Format); 26] = [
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
    ("shp", Format::Shapefile),
    ("shapefile", Format::Shapefile),
    ("gpkg", Format::GeoPackage),
    ("geopackage", Format::GeoPackage),
    ("sqlite", Format::Sqlite),
    ("sqlite3", Format::Sqlite),
    ("fgb", Format::FlatGeobuf),
    ("flatgeobuf", Format::FlatGeobuf),
    ("gpx", Format::Gpx),
    ("kml", Format::Kml),
    ("kmz", Format::Kml),
    ("xlsx", Format::Xlsx),
    ("xlsm", Format::Xlsx),
    ("zip", Format::Zip),
];

impl Format {
    pub(crate) fn named(name: &str) -> Result<Self> {
        Self::find(name).ok_or_else(|| {
            error!(Unsupported, "unknown file format \"{name}\"")
                .with_hint("the formats are csv, tsv, json, jsonl, geojson, parquet, shapefile, gpkg, sqlite, fgb, gpx, kml, xlsx and zip")
        })
    }

    /// The format that the extension names, looking past `.gz` and `.zst`.
    pub(crate) fn of_path(path: &Path) -> Option<Self> {
        let inner = if compression_of_path(path) == Compression::None { path } else { Path::new(path.file_stem()?) };
        Self::find(inner.extension()?.to_str()?)
    }

    /// The format that was asked for, or else the one that the file's name or first bytes show.
    pub(crate) fn of_input(input: &Input, chosen: Option<Self>) -> Result<Self> {
        const FOREIGN: [(&[u8], &str); 2] = [
            (b"\xd0\xcf\x11\xe0", "a workbook that is encrypted or in the old format: save it as .xlsx or CSV"),
            (DATABASE_MAGIC, "a database: open it instead"),
        ];
        let head = input.head(1024)?;
        if let Some((_, what)) = FOREIGN.iter().find(|(magic, _)| head.starts_with(magic)) {
            bail!(Unsupported, "{} is {what}", input.name());
        }
        if input
            .path
            .extension()
            .is_some_and(|extension| ["dbf", "shx"].iter().any(|part| extension.eq_ignore_ascii_case(part)))
        {
            bail!(Unsupported, "{} is part of a shapefile: name the .shp file", input.name());
        }

        let stated = chosen.or_else(|| Self::of_path(&input.path));
        match (Self::of_binary(&head), stated) {
            (Some(Self::Zip), Some(Self::Xlsx)) => Ok(Self::Xlsx),
            // What is stated of an archive is meant of its member.
            (Some(Self::Zip), _) => Ok(Self::Zip),
            (Some(Self::Sqlite), Some(Self::GeoPackage)) => Ok(Self::GeoPackage),
            (Some(found), Some(stated)) if found != stated => {
                bail!(InvalidValue, "{} is {found}, not {stated}", input.name())
            }
            (None, Some(stated @ (Self::GeoPackage | Self::Sqlite | Self::Xlsx | Self::Zip))) => {
                bail!(InvalidValue, "{} is not {stated}: it is empty, damaged, or of another format", input.name())
            }
            (found, stated) => Ok(stated.or(found).unwrap_or_else(|| Self::of_text(&head))),
        }
    }

    /// The format of a file that starts so, unless it is text.
    pub(crate) fn of_binary(head: &[u8]) -> Option<Self> {
        Some(match head {
            [b'P', b'A', b'R', b'1', 0..=0x1f, ..] => Self::Parquet,
            [0, 0, 0x27, 0x0a, ..] => Self::Shapefile,
            [b'f', b'g', b'b', 0..=8, b'f', b'g', b'b', ..] => Self::FlatGeobuf,
            [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..] => Self::Zip,
            _ if head.starts_with(b"SQLite format 3\0") => Self::Sqlite,
            _ => return None,
        })
    }

    fn of_text(head: &[u8]) -> Self {
        // Looks past a byte-order mark, and the zeros of UTF-16.
        let visible: Vec<u8> = head.iter().copied().filter(u8::is_ascii_graphic).collect();
        let root =
            || visible.split(|byte| *byte == b'<').skip(1).find(|tag| tag.first().is_some_and(u8::is_ascii_alphabetic));
        match &visible[..] {
            [b'{', b'"' | b'}', ..] | [b'[', b'{' | b']', ..] => Self::Json,
            [b'<', ..] if root().is_some_and(|tag| tag.starts_with(b"gpx")) => Self::Gpx,
            [b'<', ..] if root().is_some_and(|tag| tag.starts_with(b"kml")) => Self::Kml,
            _ => Self::Csv,
        }
    }

    /// Whether one file may hold several tables.
    pub(crate) fn has_layers(self) -> bool {
        matches!(self, Self::GeoPackage | Self::Sqlite | Self::Gpx | Self::Kml | Self::Xlsx | Self::Zip)
    }

    #[cfg(feature = "zip")]
    pub(crate) fn extension(self) -> &'static str {
        NAMES.iter().find(|(_, format)| *format == self).map_or("", |(name, _)| name)
    }

    pub(crate) fn left_out(self) -> Error {
        let feature = if self == Self::Sqlite { Self::GeoPackage } else { self };
        left_out(&self.to_string(), &feature.to_string().to_lowercase())
    }

    fn find(name: &str) -> Option<Self> {
        NAMES.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)).map(|(_, format)| *format)
    }
}

pub(crate) fn left_out(what: &str, feature: &str) -> Error {
    error!(Unsupported, "this build of bvdb leaves {what} out")
        .with_hint(format!("turn on the cargo feature \"{feature}\""))
}

pub(crate) fn compression_of_path(path: &Path) -> Compression {
    match path.extension().unwrap_or_default().to_ascii_lowercase().to_str() {
        Some("gz") => Compression::Gzip,
        Some("zst" | "zstd") => Compression::Zstd,
        _ => Compression::None,
    }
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
            Self::GeoPackage => "GeoPackage",
            Self::Sqlite => "SQLite",
            Self::FlatGeobuf => "FlatGeobuf",
            Self::Gpx => "GPX",
            Self::Kml => "KML",
            Self::Xlsx => "xlsx",
            Self::Zip => "ZIP",
        })
    }
}
