//! Writing batches to a file.

#[cfg(any(feature = "flatgeobuf", feature = "geopackage"))]
pub(crate) mod attributes;
mod csv;
pub(crate) mod destination;
pub(crate) mod json;
pub(crate) mod layout;
mod postgres;
#[cfg(any(feature = "flatgeobuf", feature = "geopackage", feature = "parquet"))]
pub(crate) mod shapes;

use std::io::Write;
use std::path::Path;

use bvdb_types::{Batch, Error, Result, bail, error};
use destination::Destination;
pub use layout::{Layout, shell_csv, shell_json};

use crate::encoding::Encoding;
use crate::file::distinct_names;
use crate::format::compression_of_path;
use crate::options::{Compression, Direction};
use crate::{Context, Field, Format, Options, unknown};

/// One format's writer.
pub(crate) trait Sink: Send {
    fn write(&mut self, batch: &Batch) -> Result<()>;
    fn finish(self: Box<Self>) -> Result<()>;
}

/// Writes batches to a file. Dropped before [`Self::finish`], it leaves the target as it was.
pub struct Writer {
    sink: Box<dyn Sink>,
    path: String,
    rows: u64,
}

impl Writer {
    /// `is_ordered` says that the query chose its order, which GeoParquet then keeps in place of a spatial one.
    pub fn create(
        path: &str,
        options: &Options,
        fields: &[Field],
        is_ordered: bool,
        context: &Context,
    ) -> Result<Self> {
        let format = match options.format.or_else(|| Format::of_path(Path::new(path))) {
            Some(format) => format,
            None if options.regions.is_some() => Format::Parquet,
            None => unknown::default_for_writing(Path::new(path)).map_err(|error| cannot_write(path, error))?,
        };
        options.check_apply(format, Direction::Writing)?;
        let names = distinct_names(fields.iter().map(|field| field.name.as_str()))?;
        let fields: Vec<Field> = names.into_iter().zip(fields).map(|(name, field)| Field { name, ..*field }).collect();
        let text = |layout: Box<dyn Layout>| TextSink::create(path, options, layout);
        let sink = match (format, is_ordered) {
            (Format::Tsv, _) if options.is_postgres_text => {
                text(Box::new(postgres::PostgresText::new(options, &fields, context.zone)))
            }
            (Format::Csv | Format::Tsv, _) => {
                text(Box::new(csv::Csv::for_copy(format, options, &fields, context.zone)?))
            }
            (Format::Json | Format::JsonLines | Format::GeoJson, _) => {
                text(Box::new(json::Json::for_copy(format, &fields, context.zone)?))
            }
            #[cfg(feature = "parquet")]
            (Format::Parquet, is_ordered) => crate::parquet::create(path, options, fields, is_ordered, context),
            #[cfg(feature = "flatgeobuf")]
            (Format::FlatGeobuf, is_ordered) => crate::flatgeobuf::create(path, options, fields, is_ordered, context),
            #[cfg(feature = "geopackage")]
            (Format::GeoPackage, _) => crate::geopackage::create(path, options, fields, context),
            (Format::Shapefile, _) => {
                Err(error!(Unsupported, "shapefiles are only read")
                    .with_hint("write GeoPackage, GeoJSON or GeoParquet"))
            }
            (Format::Sqlite | Format::Gpx | Format::Kml | Format::Xlsx | Format::Zip, _) => {
                Err(error!(Unsupported, "the format {format} is only read")
                    .with_hint("write CSV, GeoPackage or Parquet"))
            }
            #[allow(unreachable_patterns, reason = "a build may have every format")]
            _ => Err(format.left_out()),
        };
        let path = path.to_owned();
        Ok(Self { sink: sink.map_err(|error| cannot_write(&path, error))?, path, rows: 0 })
    }

    pub fn write(&mut self, batch: &Batch) -> Result<()> {
        self.rows += batch.rows as u64;
        self.sink.write(batch).map_err(|error| cannot_write(&self.path, error))
    }

    /// Puts the file in place, and returns the number of rows written.
    pub fn finish(self) -> Result<u64> {
        self.sink.finish().map_err(|error| cannot_write(&self.path, error))?;
        Ok(self.rows)
    }
}

fn cannot_write(path: &str, error: Error) -> Error {
    error.within(format_args!("cannot write \"{path}\""))
}

/// The compression around a file of a format that has none of its own.
pub(crate) fn whole_file_compression(path: &str, options: &Options) -> Compression {
    options.compression.unwrap_or_else(|| compression_of_path(Path::new(path)))
}

/// The option `layer`, or else the file's name up to its first dot.
#[cfg(any(feature = "flatgeobuf", feature = "geopackage"))]
pub(crate) fn layer_name_for(path: &str, options: &Options) -> String {
    let stem = Path::new(path).file_prefix().and_then(|stem| stem.to_str()).filter(|_| path != crate::STANDARD_STREAM);
    options.layer.as_deref().or(stem).filter(|name| !name.is_empty()).unwrap_or("layer").to_owned()
}

struct TextSink {
    layout: Box<dyn Layout>,
    destination: Destination,
    has_started: bool,
    text: String,
}

impl TextSink {
    fn create(path: &str, options: &Options, layout: Box<dyn Layout>) -> Result<Box<dyn Sink>> {
        if options.encoding.is_some_and(|encoding| encoding != Encoding::UTF_8) {
            bail!(Unsupported, "files are written in UTF-8");
        }
        let destination = Destination::create(path, whole_file_compression(path, options))?;
        Ok(Box::new(Self { layout, destination, has_started: false, text: String::new() }))
    }
}

impl Sink for TextSink {
    fn write(&mut self, batch: &Batch) -> Result<()> {
        self.text.clear();
        if !std::mem::replace(&mut self.has_started, true) {
            self.layout.start(batch, &mut self.text);
        }
        (0..batch.rows).try_for_each(|row| self.layout.row(batch, row, &mut self.text))?;
        Ok(self.destination.write_all(self.text.as_bytes())?)
    }

    fn finish(mut self: Box<Self>) -> Result<()> {
        self.write(&Batch::default())?;
        self.text.clear();
        self.layout.end(true, &mut self.text);
        self.destination.write_all(self.text.as_bytes())?;
        self.destination.commit()
    }
}
