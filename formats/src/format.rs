//! The file formats, and how a name tells them apart.

use std::fmt;
use std::path::Path;

use bvdb_types::{Result, bail, error};

use crate::input::Input;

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

    /// The format that was asked for, or else the one that the file's name or first bytes show.
    pub(crate) fn of_input(input: &Input, chosen: Option<Self>) -> Result<Self> {
        const FOREIGN: [(&[u8], &str); 5] = [
            (b"PK\x03\x04", "a ZIP archive or a workbook: unpack it, or save the sheet as CSV"),
            (b"\xd0\xcf\x11\xe0", "a workbook: save the sheet as CSV"),
            (b"SQLite format 3\0", "an SQLite database or a GeoPackage: export it as CSV or GeoJSON"),
            (b"\x28\xb5\x2f\xfd", "compressed with zstd: unpack it, or use gzip"),
            (DATABASE_MAGIC, "a database: open it instead"),
        ];
        let head = input.head(64)?;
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
        // Looks past a byte-order mark, and the zeros of UTF-16.
        let visible: Vec<u8> = head.iter().copied().filter(u8::is_ascii_graphic).collect();
        let by_contents = match (&head[..], &visible[..]) {
            ([b'P', b'A', b'R', b'1', 0..=0x1f, ..], _) => Self::Parquet,
            ([0, 0, 0x27, 0x0a, ..], _) => Self::Shapefile,
            (_, [b'{', b'"' | b'}', ..] | [b'[', b'{' | b']', ..]) => Self::Json,
            _ => Self::Csv,
        };
        let format = chosen.or_else(|| Self::of_path(&input.path)).unwrap_or(by_contents);
        if matches!(by_contents, Self::Parquet | Self::Shapefile) && format != by_contents {
            bail!(InvalidValue, "{} is {by_contents}, not {format}", input.name());
        }
        Ok(format)
    }

    #[cfg(not(all(feature = "parquet", feature = "shapefile")))]
    pub(crate) fn left_out(self) -> bvdb_types::Error {
        error!(Unsupported, "this build of bvdb leaves {self} out")
            .with_hint(format!("turn on the cargo feature \"{}\"", self.to_string().to_lowercase()))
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
