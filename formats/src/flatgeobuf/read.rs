//! Streaming the features: all of them, or those that the index finds.

use std::io::{self, BufRead, BufReader, Read};
use std::ops::Range;
use std::sync::Arc;

use bvdb_geometry::crs::prj;
use bvdb_runtime::stream::{self, Stream};
use bvdb_types::geometry::{Frame, WGS84};
use bvdb_types::{BATCH_ROWS, DataType, Decimal, Error, Rect, Result, Value, bail, error};
use flatbuffers::VerifierOptions;
use flatgeobuf::{ColumnType, Crs, Feature, GeometryType};
use serde::de::IgnoredAny;

use super::index::{Index, Search};
use super::{MAGIC, geometry};
use crate::file::{Block, DataFile, Naming, Outline, Wanted, distinct_names};
use crate::input::{Cursor, Input};
use crate::rows::{BLOCK_BYTES, BlockBuilder, Datum, time_type};
use crate::source::widest;
use crate::{Context, Field, Options, Selection};

const MAX_TABLE_BYTES: u64 = 256 << 20;
const LENGTH_BYTES: usize = 4;

#[derive(Debug)]
struct FlatGeobuf {
    outline: Outline,
    input: Input,
    /// One for each field but the last, which is the geometry.
    column_types: Vec<ColumnType>,
    geometry_type: GeometryType,
    frame: Frame,
    /// A file that was written as a stream does not say.
    count: Option<u64>,
    index: Option<Index>,
    features_start: u64,
    options: Options,
}

/// Some features, each with its length before it.
#[derive(Default)]
struct Run {
    bytes: Vec<u8>,
    features: Vec<(u64, Range<usize>)>,
    bytes_done: u64,
}

pub(crate) fn open(input: Input, options: &Options, context: &Context) -> Result<Arc<dyn DataFile>> {
    let input = input.unzipped(&context.budget.interrupt)?;
    let name = input.name();
    let mut file = FlatGeobuf::describe(input, options).map_err(|error| unreadable(&name, error))?;
    file.settle_types()?;
    Ok(Arc::new(file))
}

fn unreadable(name: &str, error: Error) -> Error {
    error.within(format_args!("cannot read {name} as FlatGeobuf"))
}

impl FlatGeobuf {
    fn describe(input: Input, options: &Options) -> Result<Self> {
        let mut file = input.open_raw()?;
        let mut magic = [0; MAGIC.len()];
        if file.read_exact(&mut magic).is_err() || magic[..7] != MAGIC[..7] {
            bail!(InvalidValue, "it does not start as version 3 of the format does");
        }
        let mut bytes = Vec::new();
        read_table(&mut file, &mut bytes)?;
        let header =
            flatgeobuf::size_prefixed_root_as_header_with_opts(&limits_for(&bytes), &bytes).map_err(damaged)?;

        let columns: Vec<_> = header.columns().into_iter().flatten().collect();
        let names = distinct_names(columns.iter().map(|column| column.name()).chain(["geom"]))?;
        let column_types: Vec<_> = columns.iter().map(|column| column.type_()).collect();
        let types = column_types.iter().map(|own| data_type_of(*own)).chain([Ok(DataType::GEOMETRY)]);
        let fields = names.into_iter().zip(types).map(|(name, data_type)| Ok(Field { name, data_type: data_type? }));

        let count = Some(header.features_count()).filter(|count| *count > 0);
        if count > Some(input.size_bytes) || header.index_node_size() == 1 {
            bail!(InvalidValue, "the file is cut short, or its header is damaged");
        }
        let index = count.filter(|_| header.index_node_size() > 0);
        let index = index.map(|count| Index::new(file.position, count, header.index_node_size()));

        Ok(Self {
            outline: Outline {
                name: input.name(),
                size_bytes: input.size_bytes,
                estimated_rows: count.unwrap_or(input.size_bytes / 100),
                fields: fields.collect::<Result<_>>()?,
                naming: Naming::NameOrPosition,
                unit: "feature",
            },
            input,
            column_types,
            geometry_type: header.geometry_type(),
            frame: Frame { srid: header.crs().map_or(0, srid_of), has_z: header.has_z(), has_m: header.has_m() },
            count,
            features_start: index.as_ref().map_or(file.position, Index::end),
            index,
            options: options.clone(),
        })
    }

    /// One column type stands for dates and for times with and without a zone, so the first values tell which.
    /// Writers do not check times or JSON, so those values may also show that a column is only text.
    fn settle_types(&mut self) -> Result<()> {
        let is_open = |at: &usize| matches!(self.column_types[*at], ColumnType::DateTime | ColumnType::Json);
        let open: Vec<usize> = (0..self.column_types.len()).filter(is_open).collect();
        let mut types = vec![DataType::Null; open.len()];
        let mut features = Features::new(self, None)?;
        while types.contains(&DataType::Null)
            && let Some(run) = features.next_run()?
        {
            let mut values = Vec::new();
            for (_, span) in &run.features {
                if self.take_apart(&run.bytes[span.clone()], &mut values).is_err() {
                    continue;
                }
                for (at, known) in open.iter().zip(&mut types) {
                    let Some(Ok(text)) = values[*at].filter(|bytes| !bytes.is_empty()).map(str::from_utf8) else {
                        continue;
                    };
                    let own = match self.column_types[*at] {
                        ColumnType::Json => serde_json::from_str::<IgnoredAny>(text).ok().map(|_| DataType::Json),
                        _ => time_type(text),
                    };
                    *known = widest(*known, own.unwrap_or(DataType::Text));
                }
            }
        }

        for (at, data_type) in open.into_iter().zip(types).filter(|(_, own)| *own != DataType::Null) {
            self.outline.fields[at].data_type = data_type;
        }
        Ok(())
    }

    /// Verifies a feature, and puts the bytes of each column's value in `values`.
    fn take_apart<'a>(&self, bytes: &'a [u8], values: &mut Vec<Option<&'a [u8]>>) -> Result<Feature<'a>> {
        let feature =
            flatgeobuf::size_prefixed_root_as_feature_with_opts(&limits_for(bytes), bytes).map_err(damaged)?;
        if feature.columns().is_some_and(|columns| !columns.is_empty()) {
            bail!(Unsupported, "a feature has columns of its own");
        }

        // Each value follows its column's number and, if it varies in length, its length.
        values.clear();
        values.resize(self.column_types.len(), None);
        let mut rest = feature.properties().map_or(&[][..], |properties| properties.bytes());
        let broken = || error!(InvalidValue, "its attributes are damaged");
        while let Some((number, after)) = rest.split_first_chunk() {
            let column = usize::from(u16::from_le_bytes(*number));
            let (length, after) = match width_bytes(*self.column_types.get(column).ok_or_else(broken)?) {
                Some(width) => (width, after),
                None => {
                    let (length, after) = after.split_first_chunk().ok_or_else(broken)?;
                    (u32::from_le_bytes(*length) as usize, after)
                }
            };
            let (value, after) = after.split_at_checked(length).ok_or_else(broken)?;
            values[column] = Some(value);
            rest = after;
        }
        Ok(feature)
    }

    fn convert(&self, run: &Run, wanted: &[Wanted], context: &Context) -> Block {
        let mut builder = BlockBuilder::new(&self.outline, wanted);
        let mut values = Vec::new();
        for (number, span) in &run.features {
            match self.take_apart(&run.bytes[span.clone()], &mut values) {
                Err(error) => builder.reject(*number, error),
                Ok(feature) => builder.push_row(*number, |column, _| match (values.get(column), feature.geometry()) {
                    (Some(Some(bytes)), _) => datum_of(self.column_types[column], bytes),
                    (None, Some(stored)) => {
                        Ok(Datum::Other(Value::Geometry(geometry::decode(stored, self.geometry_type, self.frame)?)))
                    }
                    _ => Ok(Datum::NULL),
                }),
            }
        }
        builder.finish(run.bytes_done, &self.options, context.zone)
    }
}

impl DataFile for FlatGeobuf {
    fn outline(&self) -> &Outline {
        &self.outline
    }

    fn can_skip_by(&self, column: usize) -> bool {
        self.index.is_some() && column == self.column_types.len()
    }

    fn read(self: Arc<Self>, wanted: Vec<Wanted>, context: &Context) -> Result<Stream<Block>> {
        self.search(wanted, Selection::default(), context)
    }

    fn search(
        self: Arc<Self>,
        wanted: Vec<Wanted>,
        mut selection: Selection,
        context: &Context,
    ) -> Result<Stream<Block>> {
        let geometry = self.column_types.len();
        selection.keep_windows_in(geometry, self.options.srid.unwrap_or(self.frame.srid));
        let mut features = Features::new(&self, selection.windows(geometry))?;

        let runs = stream::from_fn(move || features.next_run());
        let own_context = context.clone();
        let convert = move |run: Run| Ok(self.convert(&run, &wanted, &own_context));
        Ok(stream::map(runs, 4 * BLOCK_BYTES, &context.budget, convert))
    }
}

struct Features {
    name: String,
    file: BufReader<Cursor>,
    search: Option<Search>,
    start: u64,
    count: Option<u64>,
    /// The number, from 1, of the latest feature, and its end as an offset from the first.
    number: u64,
    offset: u64,
}

impl Features {
    fn new(of: &FlatGeobuf, windows: Option<Vec<Rect>>) -> Result<Self> {
        let mut file = of.input.open_raw()?;
        let search = of.index.as_ref().zip(windows).map(|(index, windows)| index.search(file.clone(), windows));
        file.position = of.features_start;
        let file = BufReader::with_capacity(if search.is_some() { 8 << 10 } else { 64 << 10 }, file);
        Ok(Self {
            name: of.input.name(),
            file,
            search,
            start: of.features_start,
            count: of.count,
            number: 0,
            offset: 0,
        })
    }

    fn next_run(&mut self) -> Result<Option<Run>> {
        let mut run = Run::default();
        while run.features.len() < BATCH_ROWS && run.bytes.len() < BLOCK_BYTES {
            let start = run.bytes.len();
            if !self.next(&mut run.bytes).map_err(|error| unreadable(&self.name, error))? {
                break;
            }
            run.features.push((self.number, start..run.bytes.len()));
        }
        run.bytes_done = self.start + self.offset;
        Ok((!run.features.is_empty()).then_some(run))
    }

    /// Appends the next feature, if there is one.
    fn next(&mut self, bytes: &mut Vec<u8>) -> Result<bool> {
        if let Some(search) = &mut self.search {
            let Some((number, offset)) = search.next().map_err(cut_short)? else { return Ok(false) };
            let Some(gap) = offset.checked_sub(self.offset).and_then(|gap| i64::try_from(gap).ok()) else {
                bail!(InvalidValue, "its index is damaged");
            };
            self.file.seek_relative(gap)?;
            self.number = number;
            self.offset = offset;
        } else if self.count.is_none_or(|count| self.number >= count) && self.file.fill_buf()?.is_empty() {
            return Ok(false);
        } else if self.count == Some(self.number) {
            bail!(InvalidValue, "it has more than the {} features that its header counts", self.number);
        }

        self.number += 1;
        self.offset +=
            read_table(&mut self.file, bytes).map_err(|error| error.within(format_args!("feature {}", self.number)))?;
        Ok(true)
    }
}

/// Appends a table with its length, and says how many bytes that was.
fn read_table(file: &mut impl Read, bytes: &mut Vec<u8>) -> Result<u64> {
    const STEP_BYTES: usize = 1 << 16;
    let mut prefix = [0; LENGTH_BYTES];
    file.read_exact(&mut prefix).map_err(cut_short)?;
    let length = u32::from_le_bytes(prefix);
    if u64::from(length) > MAX_TABLE_BYTES {
        bail!(LimitExceeded, "it is damaged, or longer than {} MB", MAX_TABLE_BYTES >> 20);
    }

    // In steps, so that a false length takes no more memory than the file has bytes.
    bytes.extend(prefix);
    let end = bytes.len() + length as usize;
    while bytes.len() < end {
        let start = bytes.len();
        bytes.resize(end.min(start + STEP_BYTES), 0);
        file.read_exact(&mut bytes[start..]).map_err(cut_short)?;
    }
    Ok(LENGTH_BYTES as u64 + u64::from(length))
}

/// Offsets may point at one part many times over, and so make a small table stand for a huge one.
fn limits_for(table: &[u8]) -> VerifierOptions {
    VerifierOptions { max_tables: table.len(), max_apparent_size: table.len().saturating_mul(8), ..Default::default() }
}

fn damaged(fault: flatbuffers::InvalidFlatbuffer) -> Error {
    error!(InvalidValue, "it is damaged: {}", fault.to_string().lines().next().unwrap_or_default())
}

fn cut_short(fault: io::Error) -> Error {
    if fault.kind() == io::ErrorKind::UnexpectedEof {
        error!(InvalidValue, "the file is cut short")
    } else {
        fault.into()
    }
}

fn srid_of(crs: Crs) -> u32 {
    match (crs.org().unwrap_or("EPSG").to_ascii_uppercase().as_str(), crs.code(), crs.code_string()) {
        ("EPSG" | "ESRI", code @ 1..=999_999, _) => code as u32,
        ("OGC", _, Some("CRS84")) => WGS84,
        _ => crs.wkt().map_or(0, prj::srid),
    }
}

fn data_type_of(column_type: ColumnType) -> Result<DataType> {
    Ok(match column_type {
        ColumnType::Bool => DataType::Boolean,
        ColumnType::ULong => DataType::DECIMAL,
        ColumnType::Float | ColumnType::Double => DataType::Double,
        ColumnType::String => DataType::Text,
        ColumnType::Json => DataType::Json,
        ColumnType::DateTime => DataType::TimestampTz,
        ColumnType::Binary => DataType::Blob,
        integer if width_bytes(integer).is_some() => DataType::Integer,
        ColumnType(unknown) => bail!(Unsupported, "a column has the unknown type {unknown}"),
    })
}

fn width_bytes(column_type: ColumnType) -> Option<usize> {
    match column_type {
        ColumnType::Bool | ColumnType::Byte | ColumnType::UByte => Some(1),
        ColumnType::Short | ColumnType::UShort => Some(2),
        ColumnType::Int | ColumnType::UInt | ColumnType::Float => Some(4),
        ColumnType::Long | ColumnType::ULong | ColumnType::Double => Some(8),
        _ => None,
    }
}

fn datum_of(column_type: ColumnType, bytes: &[u8]) -> Result<Datum<'_>> {
    let word = || bytes.iter().rfold(0_u64, |word, byte| word << 8 | u64::from(*byte));
    Ok(Datum::Other(match column_type {
        ColumnType::Binary => return Ok(Datum::Blob(bytes)),
        ColumnType::String | ColumnType::Json | ColumnType::DateTime => {
            return str::from_utf8(bytes).map(Datum::Text).map_err(|_| error!(InvalidValue, "a string is not UTF-8"));
        }
        ColumnType::Bool => Value::Boolean(word() != 0),
        ColumnType::Byte => Value::Integer((word() as i8).into()),
        ColumnType::Short => Value::Integer((word() as i16).into()),
        ColumnType::Int => Value::Integer((word() as i32).into()),
        ColumnType::ULong => Decimal::new(word().into(), 0).map_or(Value::Null, Value::Decimal),
        ColumnType::Float => Value::Double(f32::from_bits(word() as u32).into()),
        ColumnType::Double => Value::Double(f64::from_bits(word())),
        _ => Value::Integer(word() as i64),
    }))
}
