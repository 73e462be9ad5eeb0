//! Opening a Parquet file: its columns, and their values from their leaves.

use std::sync::Arc;

use bvdb_geometry::crs::projjson;
use bvdb_runtime::stream::{self, Stream};
use bvdb_types::geometry::WGS84;
use bvdb_types::{
    Array, Column, ColumnData, DataType, Error, Geometry, Result, TimeZone, Value, Vector, Vectors, catch_quietly,
    error,
};
use parquet::basic::{ConvertedType, LogicalType, Type as Physical};
use parquet::file::metadata::FileMetaData;
use parquet::schema::types::Type;

use super::declared::DeclaredTypes;
use super::footer::Chunks;
use super::leaf::{Levels, Meaning};
use super::nested::{Assembler, Node, Tree};
use super::scan::Scan;
use super::{arrow, geo};
use crate::file::{Block, DataFile, Naming, Outline, Wanted, distinct_names};
use crate::input::Input;
use crate::retype::retyped;
use crate::{Context, Field, Options, Selection};

/// The file is opened anew for each reading, so that a glob of thousands holds none of them open.
#[derive(Debug)]
pub(super) struct ParquetFile {
    pub outline: Outline,
    input: Input,
    schema: Type,
    /// One for each field of the outline.
    pub columns: Vec<StoredColumn>,
    /// One for each leaf.
    pub meanings: Vec<Meaning>,
    pub options: Options,
}

#[derive(Debug)]
pub(super) struct StoredColumn {
    pub node: Node,
    pub encoding: Option<geo::Encoding>,
    /// The leaves that hold the sides of each geometry's box.
    pub covering: Option<[usize; 4]>,
    /// The leaves that hold x and y, in a native encoding.
    pub coordinates: Option<[usize; 2]>,
}

pub(crate) fn open(input: Input, options: &Options, context: &Context) -> Result<Arc<dyn DataFile>> {
    let input = input.unzipped(&context.budget.interrupt)?;
    guarded(&input.name(), || Ok(Arc::new(ParquetFile::describe(input, options)?) as Arc<dyn DataFile>))
}

/// Names the file in an error. The `parquet` crate can panic on a damaged file, and that becomes an error too.
fn guarded<T>(name: &str, work: impl FnOnce() -> Result<T>) -> Result<T> {
    let outcome = catch_quietly(work).unwrap_or_else(|| Err(error!(InvalidValue, "the file is damaged")));
    outcome.map_err(|error| error.within(format_args!("cannot read {name} as Parquet")))
}

impl ParquetFile {
    fn describe(input: Input, options: &Options) -> Result<Self> {
        let metadata = Chunks::open(&input)?.footer()?;
        let footer = metadata.file_metadata();
        let geo = geo::Metadata::parse(value_under(footer, geo::KEY))?;
        let declared = DeclaredTypes::read(footer.key_value_metadata().map_or(&[], Vec::as_slice));
        let meanings = meanings_of(footer)?;

        let (mut names, mut types, mut columns, mut next_leaf) = (Vec::new(), Vec::new(), Vec::new(), 0);
        for field in footer.schema().get_fields() {
            let node = Node::of_top_level(field, next_leaf)?;
            next_leaf = node.leaves.end;
            if geo.is_covering(field.name()) {
                continue;
            }

            let encoding = geo.encoding(field.name())?.or_else(|| logical_encoding(field, footer));
            let is_json = !node.is_flat() || field.get_basic_info().converted_type() == ConvertedType::JSON;
            names.push(field.name());
            types.push(match (&encoding, declared.of(field.name())) {
                (Some(encoding), _) => encoding.data_type(),
                (None, Some(DataType::Jsonb)) if is_json => DataType::Jsonb,
                (None, Some(list @ (DataType::Array(_) | DataType::Vector(_))))
                    if !node.is_flat() && node.leaves.len() == 1 =>
                {
                    list
                }
                _ if is_json => DataType::Json,
                _ => meanings[node.leaves.start].data_type(),
            });
            columns.push(StoredColumn::new(field.name(), node, encoding, &geo, footer, &meanings));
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
    pub fn assemble(
        &self,
        at: usize,
        mut leaves: Vec<Levels>,
        rows: usize,
        zone: TimeZone,
        fault: &mut impl FnMut(usize, Error),
    ) -> Result<Column> {
        let StoredColumn { node, encoding, .. } = &self.columns[at];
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
                (tree, Some(geo::Encoding { native: Some(kind), srid, .. })) => {
                    tree.to_geometry(*kind, *srid).map(Value::Geometry)
                }
                (tree, None) if let Some(element) = data_type.element() => {
                    tree.to_elements(leaves[0].values.data_type).and_then(|items| self.array_of(items, element, zone))
                }
                (tree, None) if data_type.is_vector() => {
                    tree.to_elements(leaves[0].values.data_type).and_then(|items| vector_of(&items, data_type))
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

fn vector_of(items: &Column, data_type: DataType) -> Result<Value> {
    let (ColumnData::Double(numbers), false) = (&items.data, items.has_nulls()) else {
        return Err(error!(InvalidValue, "the value is not a list of floats"));
    };
    let mut vectors = Vectors::default();
    vectors.push_checked(data_type, numbers.iter().map(|number| *number as f32))?;
    Vector::new(vectors.get(0)).map(Value::Vector)
}

impl StoredColumn {
    fn new(
        name: &str,
        node: Node,
        encoding: Option<geo::Encoding>,
        geo: &geo::Metadata,
        footer: &FileMetaData,
        meanings: &[Meaning],
    ) -> Self {
        let leaves = footer.schema_descr().columns();
        let is_double = |leaf: &usize| meanings[*leaf] == Meaning::Plain(DataType::Double);
        let side = |side: &str| {
            let path = geo.covering_path(name, side)?;
            leaves.iter().position(|leaf| leaf.path().parts() == path && leaf.max_rep_level() == 0).filter(is_double)
        };
        let covering =
            geo::BOX_SIDES.into_iter().map(side).collect::<Option<Vec<_>>>().and_then(|all| all.try_into().ok());

        let axis = |axis: &str| node.leaves.clone().find(|leaf| leaves[*leaf].name() == axis).filter(is_double);
        let is_native = encoding.is_some_and(|encoding| encoding.native.is_some());
        let coordinates = if is_native { axis("x").zip(axis("y")).map(Into::into) } else { None };
        Self { node, encoding, covering, coordinates }
    }
}

fn value_under<'a>(footer: &'a FileMetaData, key: &str) -> Option<&'a str> {
    footer.key_value_metadata()?.iter().find(|entry| entry.key == key)?.value.as_deref()
}

fn meanings_of(footer: &FileMetaData) -> Result<Vec<Meaning>> {
    let leaves = footer.schema_descr().columns();
    let units = value_under(footer, arrow::KEY).and_then(|schema| arrow::duration_units(schema, leaves.len()));

    let mut meanings = Vec::new();
    for (at, leaf) in leaves.iter().enumerate() {
        meanings.push(match (Meaning::of(leaf)?, units.as_ref().and_then(|units| units[at])) {
            (Meaning::Plain(DataType::Integer), Some(unit)) if leaf.physical_type() == Physical::INT64 => {
                Meaning::Duration(unit)
            }
            (meaning, _) => meaning,
        });
    }
    Ok(meanings)
}

/// Parquet's own geometry types, which need no GeoParquet metadata.
fn logical_encoding(field: &Type, footer: &FileMetaData) -> Option<geo::Encoding> {
    let (crs, is_spherical) = match field.get_basic_info().logical_type_ref()? {
        LogicalType::Geometry(geometry) => (geometry.crs.as_deref(), false),
        LogicalType::Geography(geography) => (geography.crs.as_deref(), true),
        _ => return None,
    };
    let srid = match crs {
        None | Some("") => WGS84,
        Some(crs) => {
            let elsewhere = crs.strip_prefix("projjson:").and_then(|key| value_under(footer, key));
            projjson::srid(&elsewhere.unwrap_or(crs).into())
        }
    };
    Some(geo::Encoding { native: None, srid, is_spherical, bounds: None })
}

impl DataFile for ParquetFile {
    fn outline(&self) -> &Outline {
        &self.outline
    }

    fn can_skip_by(&self, column: usize) -> bool {
        self.columns[column].node.is_flat() || self.columns[column].encoding.is_some()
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
        let name = self.outline.name.clone();
        let chunks = Chunks::open(&self.input)?;
        let footer = guarded(&name, || chunks.footer())?;
        if *footer.file_metadata().schema() != self.schema {
            return Err(error!(Io, "{name} has changed since it was opened"));
        }

        for (at, column) in self.columns.iter().enumerate() {
            if let Some(encoding) = column.encoding {
                selection.keep_windows_in(at, self.options.srid.unwrap_or(encoding.srid));
            }
        }
        let mut scan = Scan::new(self, chunks, footer, wanted, selection, context.clone());
        Ok(stream::from_fn(move || guarded(&name, || scan.next_block())))
    }
}
