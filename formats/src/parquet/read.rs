//! Streaming a Parquet file: a row group after another, and of each only the wanted columns, a page at a time.

use std::io::{BufReader, Read};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use bvdb_geometry::crs::projjson;
use bvdb_runtime::stream::{self, Stream};
use bvdb_types::geometry::WGS84;
use bvdb_types::{Array, BATCH_ROWS, Column, ColumnData, DataType, Error, Geometry, Result, TimeZone, Value, error};
use bytes::Bytes;
use parquet::basic::{ConvertedType, LogicalType};
use parquet::column::reader::ColumnReader;
use parquet::errors::ParquetError;
use parquet::file::reader::{ChunkReader, FileReader, Length, SerializedFileReader};
use parquet::schema::types::Type;

use super::declared::DeclaredTypes;
use super::leaf::{Levels, Meaning};
use super::nested::{Assembler, Node, Tree};
use super::{failure, geo};
use crate::file::{Block, DataFile, Fault, Naming, Outline, Wanted, distinct_names};
use crate::input::{Cursor, Input};
use crate::retype::retyped;
use crate::{Context, Field, Options};

/// The file is opened anew for each reading, so that a glob of thousands holds none of them open.
#[derive(Debug)]
struct ParquetFile {
    outline: Outline,
    input: Input,
    schema: Type,
    /// One for each field of the outline.
    columns: Vec<(Node, Option<geo::Encoding>)>,
    meanings: Vec<Meaning>,
    options: Options,
}

pub(crate) fn open(input: Input, options: &Options, context: &Context) -> Result<Arc<dyn DataFile>> {
    let input = input.unzipped(&context.budget.interrupt)?;
    guarded(&input.name(), || Ok(Arc::new(ParquetFile::describe(input, options)?) as Arc<dyn DataFile>))
}

/// Names the file in an error. The `parquet` crate can panic on a damaged file, and that becomes an error too.
fn guarded<T>(name: &str, work: impl FnOnce() -> Result<T>) -> Result<T> {
    let outcome =
        catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| Err(error!(InvalidValue, "the file is damaged")));
    outcome.map_err(|error| error.within(format_args!("cannot read {name} as Parquet")))
}

impl ParquetFile {
    fn describe(input: Input, options: &Options) -> Result<Self> {
        let reader = Chunks::reader(&input)?;
        let footer = reader.metadata().file_metadata();
        let geo = footer.key_value_metadata().into_iter().flatten().find(|entry| entry.key == geo::KEY);
        let geo = geo::Metadata::parse(geo.and_then(|entry| entry.value.as_deref()))?;
        let declared = DeclaredTypes::read(footer.key_value_metadata().map_or(&[], Vec::as_slice));
        let meanings =
            footer.schema_descr().columns().iter().map(|leaf| Meaning::of(leaf)).collect::<Result<Vec<_>>>()?;
        let (mut names, mut types, mut columns, mut next_leaf) = (Vec::new(), Vec::new(), Vec::new(), 0);
        for field in footer.schema().get_fields() {
            let node = Node::of_top_level(field, next_leaf)?;
            next_leaf = node.leaves.end;
            if geo.is_covering(field.name()) {
                continue;
            }
            let encoding = geo.encoding(field.name())?.or_else(|| logical_encoding(field));
            names.push(field.name());
            let is_json = !node.is_flat() || field.get_basic_info().converted_type() == ConvertedType::JSON;
            types.push(match (&encoding, declared.of(field.name())) {
                (Some(_), _) => DataType::GEOMETRY,
                (None, Some(DataType::Jsonb)) if is_json => DataType::Jsonb,
                (None, Some(array @ DataType::Array(_))) if !node.is_flat() && node.leaves.len() == 1 => array,
                _ if is_json => DataType::Json,
                _ => meanings[node.leaves.start].data_type(),
            });
            columns.push((node, encoding));
        }
        let outline = Outline {
            name: input.name(),
            size_bytes: input.size_bytes,
            estimated_rows: footer.num_rows().max(0) as u64,
            fields: distinct_names(names)?
                .into_iter()
                .zip(types)
                .map(|(name, data_type)| Field { name, data_type })
                .collect(),
            naming: Naming::NameOrPosition,
            unit: "row",
        };
        Ok(Self { outline, input, schema: footer.schema().clone(), columns, meanings, options: options.clone() })
    }

    /// The values of a column, in the type that the outline gives it or else as text that spells them.
    fn assemble(
        &self,
        at: usize,
        mut leaves: Vec<Levels>,
        rows: usize,
        zone: TimeZone,
        fault: &mut impl FnMut(usize, Error),
    ) -> Result<Column> {
        let (node, encoding) = &self.columns[at];
        let data_type = self.outline.fields[at].data_type;
        let mut column = Column::new(if data_type.is_json() { DataType::Text } else { data_type });
        let mut push =
            |row, value: Result<Value>| column.push(&value.map_err(|error| fault(row, error)).unwrap_or_default());
        if node.is_flat() {
            let flat = leaves.remove(0).into_flat();
            let (blobs, srid) = match (&flat.data, encoding) {
                (_, None) => return Ok(flat),
                (ColumnData::Blob(blobs), Some(encoding)) => (blobs, encoding.srid),
                _ => return Err(error!(InvalidValue, "a geometry column does not hold WKB")),
            };
            let placed =
                |shape: Geometry| Value::Geometry(if shape.srid() == 0 { shape.with_srid(srid) } else { shape });
            for row in 0..rows {
                push(
                    row,
                    if flat.is_null(row) { Ok(Value::Null) } else { Geometry::from_wkb(blobs.get(row)).map(placed) },
                )?;
            }
            return Ok(column);
        }
        let mut assembler = Assembler::new(node, &leaves);
        for row in 0..rows {
            let value = match (assembler.next_record()?, encoding) {
                (Tree::Null, _) => Ok(Value::Null),
                (tree, Some(geo::Encoding { native: Some(kind), srid })) => {
                    tree.to_geometry(*kind, *srid).map(Value::Geometry)
                }
                (tree, None) if let Some(element) = data_type.element() => {
                    tree.to_elements(leaves[0].values.data_type).and_then(|items| self.array_of(items, element, zone))
                }
                (tree, None) => Ok(Value::Text(tree.to_json())),
                _ => return Err(error!(InvalidValue, "a geometry column does not hold WKB")),
            };
            push(row, value)?;
        }
        Ok(column)
    }

    fn array_of(&self, items: Column, element: DataType, zone: TimeZone) -> Result<Value> {
        let mut first_fault = None;
        let elements = retyped(items, element, &self.options, zone, |_, error| _ = first_fault.get_or_insert(error));
        first_fault.map_or_else(|| Array::new(elements).map(Value::Array), Err)
    }
}

/// Parquet's own geometry types, which need no GeoParquet metadata.
fn logical_encoding(field: &Type) -> Option<geo::Encoding> {
    let crs = match field.get_basic_info().logical_type_ref()? {
        LogicalType::Geometry(geometry) => &geometry.crs,
        LogicalType::Geography(geography) => &geography.crs,
        _ => return None,
    };
    Some(geo::Encoding { native: None, srid: crs.as_deref().map_or(WGS84, |crs| projjson::srid(&crs.into())) })
}

impl DataFile for ParquetFile {
    fn outline(&self) -> &Outline {
        &self.outline
    }

    fn read(self: Arc<Self>, wanted: Vec<Wanted>, context: &Context) -> Result<Stream<Block>> {
        let name = self.outline.name.clone();
        let reader = guarded(&name, || Chunks::reader(&self.input))?;
        if *reader.metadata().file_metadata().schema() != self.schema {
            return Err(error!(Io, "{name} has changed since it was opened"));
        }
        let context = context.clone();
        let mut scan =
            Scan { file: self, reader, wanted, context, next_group: 0, leaves: Vec::new(), rows_left: 0, rows_done: 0 };
        Ok(stream::from_fn(move || guarded(&name, || scan.next_block())))
    }
}

struct Scan {
    file: Arc<ParquetFile>,
    reader: SerializedFileReader<Chunks>,
    wanted: Vec<Wanted>,
    context: Context,
    next_group: usize,
    /// For each wanted column, the readers of its leaves in the present row group.
    leaves: Vec<Vec<(ColumnReader, Meaning)>>,
    rows_left: u64,
    rows_done: u64,
}

impl Scan {
    fn next_block(&mut self) -> Result<Option<Block>> {
        while self.rows_left == 0 {
            if self.next_group == self.reader.num_row_groups() {
                return Ok(None);
            }
            self.open_group().map_err(failure)?;
        }
        let file = &self.file;
        let rows = self.rows_left.min(BATCH_ROWS as u64);
        let mut block = Block { places: (self.rows_done + 1..=self.rows_done + rows).collect(), ..Block::default() };
        (self.rows_left, self.rows_done) = (self.rows_left - rows, self.rows_done + rows);
        let share = self.rows_done as f64 / file.outline.estimated_rows.max(self.rows_done) as f64;
        (block.batch.rows, block.bytes_done) = (rows as usize, (share * file.outline.size_bytes as f64) as u64);
        for (&Wanted { column: at, data_type }, readers) in self.wanted.iter().zip(&mut self.leaves) {
            let name = &file.outline.fields[at].name;
            let mut fault = |row: usize, error| block.faults.push(Fault::of_value(block.places[row], row, name, error));
            let leaves = readers.iter_mut().map(|(reader, meaning)| Levels::read(reader, *meaning, rows as usize));
            let column = leaves
                .collect::<Result<_>>()
                .and_then(|leaves| file.assemble(at, leaves, rows as usize, self.context.zone, &mut fault));
            let column = column.map_err(|error| error.within(format_args!("column \"{name}\"")))?;
            if column.len() != rows as usize {
                return Err(error!(InvalidValue, "column \"{name}\" has the wrong number of values"));
            }
            block.batch.columns.push(retyped(column, data_type, &file.options, self.context.zone, fault));
        }
        Ok(Some(block))
    }

    fn open_group(&mut self) -> Result<(), ParquetError> {
        let group = self.reader.get_row_group(self.next_group)?;
        let open_leaf = |leaf: usize| {
            let chunk = group.metadata().column(leaf);
            if chunk.dictionary_page_offset().unwrap_or(0).min(chunk.data_page_offset()).min(chunk.compressed_size())
                < 0
            {
                return Err(ParquetError::General("a column has a negative offset or size".into()));
            }
            Ok((group.get_column_reader(leaf)?, self.file.meanings[leaf]))
        };
        let open_leaves = |wanted: &Wanted| self.file.columns[wanted.column].0.leaves.clone().map(open_leaf).collect();
        self.leaves = self.wanted.iter().map(open_leaves).collect::<Result<_, _>>()?;
        self.rows_left = group.metadata().num_rows().try_into()?;
        self.next_group += 1;
        Ok(())
    }
}

/// An input, as the `parquet` crate reads one.
struct Chunks {
    start: Cursor,
    size_bytes: u64,
}

impl Chunks {
    fn reader(input: &Input) -> Result<SerializedFileReader<Self>> {
        SerializedFileReader::new(Self { start: input.open_raw()?, size_bytes: input.size_bytes }).map_err(failure)
    }

    fn at(&self, position: u64) -> Cursor {
        let mut cursor = self.start.clone();
        cursor.position = position;
        cursor
    }
}

impl Length for Chunks {
    fn len(&self) -> u64 {
        self.size_bytes
    }
}

impl ChunkReader for Chunks {
    type T = BufReader<Cursor>;

    fn get_read(&self, start: u64) -> Result<Self::T, ParquetError> {
        Ok(BufReader::new(self.at(start)))
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes, ParquetError> {
        if start.saturating_add(length as u64) > self.size_bytes {
            return Err(ParquetError::EOF("the file is cut short".into()));
        }
        let mut bytes = vec![0; length];
        self.at(start).read_exact(&mut bytes)?;
        Ok(bytes.into())
    }
}
