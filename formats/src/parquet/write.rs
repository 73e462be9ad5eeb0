//! Writing Parquet, which is GeoParquet 1.1 when a column is a geometry.
//!
//! All rows are gathered first: their order, and the digits of a decimal column that declares none, depend on all
//! of them. The first geometry column gets a `bbox` column beside it, whose statistics let readers skip row groups.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bvdb_types::decimal::MAX_DIGITS;
use bvdb_types::{Batch, Column, ColumnData, DataType, DecimalType, Result, bail, error};
use parquet::basic;
use parquet::file::metadata::KeyValue;
use parquet::file::properties::WriterProperties;
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::types::{ColumnPath, Type};
use serde_json::json;
use tempfile::TempDir;

use super::arrange::{Arrangement, Output, Region};
use super::encode::{GroupEncoder, schema_of, schema_of_boxes};
use super::geo;
use super::{buffer::RowBuffer, failure};
use crate::file::distinct_names;
use crate::format::compression_of_path;
use crate::input::folder_of;
use crate::options::Compression;
use crate::write::Sink;
use crate::write::destination::{Destination, resolve, sync_folder};
use crate::write::shapes::ShapeSummary;
use crate::{Context, Field, Options};

const DEFAULT_GROUP_ROWS: u64 = 65_536;
/// A reader that wants one row must unpack its whole page.
const PAGE_ROWS: usize = 8_192;

struct ParquetSink {
    region: Region,
    /// For each column, the most digits that a decimal had before and after its point.
    digits: Vec<(u8, u8)>,
    files: Files,
    keeps_order: bool,
}

pub(crate) fn create(
    path: &str,
    options: &Options,
    fields: Vec<Field>,
    is_ordered: bool,
    context: &Context,
) -> Result<Box<dyn Sink>> {
    let geometry = fields.iter().position(|field| field.data_type.is_spatial());
    let place = match options.regions {
        Some(_) if geometry.is_none() => bail!(InvalidStatement, "the option regions needs a geometry column"),
        Some(_) => Place::Folder(Folder::create(resolve(path)?)?),
        None => Place::File(Some(Box::new(Destination::create(path, compression_of_path(Path::new(path)))?))),
    };
    let box_name =
        distinct_names(fields.iter().map(|field| field.name.as_str()).chain(["bbox"]))?.pop().unwrap_or_default();
    Ok(Box::new(ParquetSink {
        region: Region::new(RowBuffer::new(fields.iter().map(|field| field.data_type), &context.budget), geometry),
        digits: vec![(0, 0); fields.len()],
        keeps_order: is_ordered || geometry.is_none(),
        files: Files {
            place,
            fields,
            geometry,
            box_name,
            options: options.clone(),
            context: context.clone(),
            open: None,
        },
    }))
}

impl Sink for ParquetSink {
    fn write(&mut self, batch: &Batch) -> Result<()> {
        for (column, (whole, scale)) in batch.columns.iter().zip(&mut self.digits) {
            widen_digits(column, whole, scale);
        }
        self.region.push(batch)
    }

    fn finish(self: Box<Self>) -> Result<()> {
        let Self { region, digits, mut files, keeps_order } = *self;
        for (field, (whole, scale)) in files.fields.iter_mut().zip(digits) {
            let element = field.data_type.element();
            if element.unwrap_or(field.data_type) != DataType::DECIMAL {
                continue;
            }
            if whole + scale > MAX_DIGITS {
                return Err(error!(InvalidValue, "the values of column \"{}\" fit no one DECIMAL type", field.name)
                    .with_hint("round them, or cast them to DOUBLE"));
            }
            let fitting = DataType::Decimal(Some(DecimalType { precision: MAX_DIGITS, scale }));
            field.data_type = if element.is_some() { fitting.array() } else { fitting };
        }
        let group_rows = files.options.row_group_size.unwrap_or(DEFAULT_GROUP_ROWS).min(u32::MAX.into()) as usize;
        let (regions, interrupt) = (files.options.regions.unwrap_or(1), &files.context.budget.interrupt.clone());
        Arrangement { output: &mut files, group_rows, keeps_order, interrupt }.files(region, regions)?;
        match files.place {
            Place::Folder(folder) => folder.commit(),
            Place::File(_) => Ok(()),
        }
    }
}

/// Raises the digits before and after the point to those of the column's decimals.
fn widen_digits(column: &Column, whole: &mut u8, scale: &mut u8) {
    let present = (0..column.len()).filter(|row| !column.is_null(*row));
    match &column.data {
        ColumnData::Decimal(values) => {
            for value in present.map(|row| values[row]) {
                let digits = value.mantissa().unsigned_abs().checked_ilog10().map_or(0, |log| log as u8 + 1);
                *whole = digits.saturating_sub(value.scale()).max(*whole);
                *scale = value.scale().max(*scale);
            }
        }
        ColumnData::Array(arrays) => present.for_each(|row| widen_digits(arrays[row].elements(), whole, scale)),
        _ => {}
    }
}

enum Place {
    File(Option<Box<Destination>>),
    Folder(Folder),
}

struct Files {
    place: Place,
    fields: Vec<Field>,
    geometry: Option<usize>,
    box_name: String,
    options: Options,
    context: Context,
    /// The file being written, and a summary for each of its columns.
    open: Option<(SerializedFileWriter<Destination>, Vec<ShapeSummary>)>,
}

impl Files {
    fn take_open(&mut self) -> Result<(SerializedFileWriter<Destination>, Vec<ShapeSummary>)> {
        if let Some(open) = self.open.take() {
            return Ok(open);
        }
        let destination = match &mut self.place {
            Place::File(destination) => {
                *destination.take().ok_or_else(|| error!(Internal, "the file was written twice"))?
            }
            Place::Folder(folder) => folder.next_file()?,
        };
        let columns = self.fields.iter().map(schema_of).chain(self.geometry.map(|_| schema_of_boxes(&self.box_name)));
        let schema =
            Type::group_type_builder("schema").with_fields(columns.collect::<Result<_>>()?).build().map_err(failure)?;
        let writer =
            SerializedFileWriter::new(destination, Arc::new(schema), Arc::new(self.properties())).map_err(failure)?;
        Ok((writer, self.fields.iter().map(|field| ShapeSummary::of(field.data_type)).collect()))
    }

    fn properties(&self) -> WriterProperties {
        let compression = match self.options.compression.unwrap_or(Compression::Snappy) {
            Compression::None => basic::Compression::UNCOMPRESSED,
            Compression::Gzip => basic::Compression::GZIP(Default::default()),
            Compression::Snappy => basic::Compression::SNAPPY,
            Compression::Zstd => basic::Compression::ZSTD(Default::default()),
        };
        // Coordinates seldom repeat, so a dictionary would only add to them.
        let shapes =
            self.fields.iter().filter(|field| field.data_type.is_spatial()).map(|field| vec![field.name.clone()]);
        let sides = geo::BOX_SIDES.map(|side| vec![self.box_name.clone(), side.to_owned()]);
        let builder = WriterProperties::builder().set_compression(compression).set_data_page_row_count_limit(PAGE_ROWS);
        shapes
            .chain(sides)
            .fold(builder, |builder, path| builder.set_column_dictionary_enabled(ColumnPath::new(path), false))
            .build()
    }
}

impl Output for Files {
    fn row_group(&mut self, batch: &Batch, rows: &[u32]) -> Result<()> {
        let (mut writer, mut summaries) = self.take_open()?;
        let mut encoder =
            GroupEncoder { group: writer.next_row_group().map_err(failure)?, rows, zone: self.context.zone };
        for ((column, field), summary) in batch.columns.iter().zip(&self.fields).zip(&mut summaries) {
            if let ColumnData::Geometry(shapes) = &column.data {
                let mut present = rows.iter().map(|row| *row as usize).filter(|row| !column.is_null(*row));
                present.try_for_each(|row| summary.observe(&shapes[row]))?;
                if summary.kinds.iter().any(|(_, _, has_m)| *has_m) {
                    return Err(error!(InvalidValue, "GeoParquet cannot hold M coordinates")
                        .with_hint("drop them with ST_Force2D"));
                }
            }
            encoder.column(column, field.data_type)?;
        }
        if let Some(geometry) = self.geometry {
            encoder.boxes(&batch.columns[geometry])?;
        }
        encoder.finish()?;
        self.open = Some((writer, summaries));
        Ok(())
    }

    fn end_file(&mut self) -> Result<()> {
        let (mut writer, summaries) = self.take_open()?;
        if let Some(primary) = self.geometry {
            let mut metadata = json!({"version": "1.1.0", "primary_column": self.fields[primary].name});
            for (at, field) in self.fields.iter().enumerate().filter(|(_, field)| field.data_type.is_spatial()) {
                let covering = (at == primary).then_some(self.box_name.as_str());
                metadata["columns"][&field.name] =
                    geo::describe(&summaries[at], covering, matches!(field.data_type, DataType::Geography(_)));
            }
            writer.append_key_value_metadata(KeyValue::new(geo::KEY.into(), metadata.to_string()));
        }
        if let Some(types) = super::declared::describe(&self.fields) {
            writer.append_key_value_metadata(types);
        }
        writer.into_inner().map_err(failure)?.commit()
    }
}

/// A folder of files, which takes the target's place once all are written.
struct Folder {
    target: PathBuf,
    /// Holds the new folder, and then for a moment the old.
    staging: TempDir,
    files: usize,
}

impl Folder {
    fn create(target: PathBuf) -> Result<Self> {
        Self::check_replaceable(&target)?;
        let staging = tempfile::Builder::new().prefix(".bvdb-").tempdir_in(folder_of(&target))?;
        fs::create_dir(staging.path().join("new"))?;
        Ok(Self { target, staging, files: 0 })
    }

    /// Only an earlier export is replaced.
    fn check_replaceable(target: &Path) -> Result<()> {
        let is_ours = |entry: std::io::Result<fs::DirEntry>| {
            let name = entry.map(|entry| entry.file_name().to_string_lossy().into_owned()).unwrap_or_default();
            name.strip_prefix("region-")
                .and_then(|rest| rest.strip_suffix(".parquet"))
                .is_some_and(|number| number.parse::<u32>().is_ok())
        };
        if target.exists() && !target.read_dir().is_ok_and(|mut entries| entries.all(is_ours)) {
            bail!(AlreadyExists, "it exists, and is not a folder that holds only an earlier export's regions");
        }
        Ok(())
    }

    fn next_file(&mut self) -> Result<Destination> {
        self.files += 1;
        let path = self.staging.path().join("new").join(format!("region-{:04}.parquet", self.files));
        Destination::create(&path.to_string_lossy(), Compression::None)
    }

    fn commit(mut self) -> Result<()> {
        let (new, old) = (self.staging.path().join("new"), self.staging.path().join("old"));
        Self::check_replaceable(&self.target)?;
        if self.target.exists() {
            fs::rename(&self.target, &old)?;
        }
        if let Err(fault) = fs::rename(new, &self.target) {
            let is_stranded = old.exists() && fs::rename(old, &self.target).is_err();
            self.staging.disable_cleanup(is_stranded);
            return Err(fault.into());
        }
        Ok(sync_folder(folder_of(&self.target))?)
    }
}
