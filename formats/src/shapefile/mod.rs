//! Reading a shapefile: shapes from the `.shp`, at the places that the `.shx` gives, beside the attributes of the
//! `.dbf`. The `.prj` names the SRID and the `.cpg` the encoding. Only the `.shp` has to be there.

mod code_page;
mod dbf;
mod shapes;

use std::io::{BufReader, Read};
use std::sync::Arc;

use bvdb_geometry::crs::prj;
use bvdb_runtime::stream::{self, Stream};
use bvdb_types::{BATCH_ROWS, Column, DataType, Error, Result, Value, bail, error};
use dbf::Table;

use crate::encoding::Encoding;
use crate::file::{Block, DataFile, Fault, Findings, Naming, Outline, Wanted, Warning, distinct_names, shown};
use crate::input::{Bytes, Input};
use crate::retype::retyped;
use crate::{Context, Field, Options};

const HEADER_BYTES: u64 = 100;
const MAGIC: [u8; 4] = 9994u32.to_be_bytes();
const BLOCK_BYTES: u64 = 4 << 20;

#[derive(Debug)]
struct Shapefile {
    outline: Outline,
    shapes: Input,
    shapes_bytes: u64,
    index: Option<Input>,
    attributes: Option<(Input, Table)>,
    srid: u32,
    options: Options,
    warnings: Vec<Warning>,
}

pub(crate) fn open(input: Input, options: &Options, context: &Context) -> Result<Arc<dyn DataFile>> {
    let sibling = |extension: &str| {
        let paths =
            [extension.to_owned(), extension.to_uppercase()].map(|spelling| input.path.with_extension(spelling));
        paths.into_iter().find(|path| path.is_file()).map(|path| Input::at(path, &context.budget.interrupt)).transpose()
    };
    let text_of = |extension| -> Result<Option<String>> {
        let bytes = sibling(extension)?.map(|file| file.head(1 << 16)).transpose()?;
        Ok(bytes.map(|bytes| encoding_rs::UTF_8.decode(&bytes).0.into_owned()))
    };
    let header = input.head(HEADER_BYTES)?;
    if header.len() < HEADER_BYTES as usize || !header.starts_with(&MAGIC) {
        bail!(InvalidValue, "{} is not the .shp file of a shapefile", input.name());
    }

    let mut warnings = Vec::new();
    let stated = text_of("cpg")?.filter(|name| options.encoding.is_none() && !code_page::is_vague(name));
    let encoding = options.encoding.or(stated.as_deref().and_then(code_page::of_cpg));
    if let Some(name) = stated.filter(|_| encoding.is_none()) {
        let message =
            format!("the .cpg file's code page {} is unknown; the option encoding names one", shown(name.trim()));
        warnings.push(Warning::of_file(message));
    }

    let mut attributes = None;
    if let Some(file) = sibling("dbf")? {
        let mut bytes = BufReader::with_capacity(1 << 16, file.open()?);
        let mut table = Table::read(&mut bytes, encoding).map_err(|error| error.within(file.name()))?;
        warnings.extend(table.survey(&mut bytes, &context.budget.interrupt)?);
        attributes = Some((file, table));
    }

    let described = || attributes.iter().flat_map(|(_, table)| &table.attributes);
    let names = distinct_names(described().map(|attribute| attribute.name.as_str()).chain(["geom"]))?;
    let types = described().map(|attribute| attribute.data_type).chain([DataType::GEOMETRY]);
    let outline = Outline {
        name: input.name(),
        size_bytes: input.size_bytes,
        estimated_rows: attributes.as_ref().map_or(input.size_bytes / 100, |(_, table)| table.rows),
        fields: names.into_iter().zip(types).map(|(name, data_type)| Field { name, data_type }).collect(),
        naming: Naming::NameOrPosition,
        unit: "record",
    };

    let system = text_of("prj")?.filter(|wkt| !wkt.trim().is_empty());
    let srid = system.as_deref().map_or(0, prj::srid);
    if let Some(wkt) = system.filter(|_| srid == 0 && options.srid.is_none()) {
        let name = shown(wkt.split('"').nth(1).unwrap_or(&wkt));
        let message =
            format!("no EPSG code is known for the system {name}, so the SRID is 0; the option srid gives one");
        warnings.push(Warning::of_file(message));
    }

    let (index, shapes_bytes) = (sibling("shx")?, length_bytes(&header[24..28]));
    Ok(Arc::new(Shapefile {
        outline,
        shapes: input,
        shapes_bytes,
        index,
        attributes,
        srid,
        options: options.clone(),
        warnings,
    }))
}

/// Offsets and lengths count 16-bit words.
fn length_bytes(big_endian: &[u8]) -> u64 {
    2 * big_endian.iter().fold(0, |value, byte| value << 8 | u64::from(*byte))
}

impl DataFile for Shapefile {
    fn outline(&self) -> &Outline {
        &self.outline
    }

    fn findings(&self) -> Findings {
        let encoding = self.attributes.as_ref().map(|(_, table)| match table.encoding {
            Some(stated) => stated.name(),
            None if table.is_western => encoding_rs::WINDOWS_1252.name(),
            None => Encoding::UTF_8.name(),
        });
        let mut options = vec![("format", "shapefile".to_owned())];
        options.extend(encoding.map(|name| ("encoding", name.to_owned())));
        options.push(("srid", self.options.srid.unwrap_or(self.srid).to_string()));
        Findings { options, warnings: self.warnings.clone(), ..Findings::default() }
    }

    fn read(self: Arc<Self>, wanted: Vec<Wanted>, context: &Context) -> Result<Stream<Block>> {
        let mut records = Records::new(self.clone())?;
        let runs = stream::from_fn(move || records.next_run());
        let own_context = context.clone();
        let convert = move |run: Vec<Record>| Ok(self.convert(&run, &wanted, &own_context));
        Ok(stream::map(runs, BLOCK_BYTES as usize, &context.budget, convert))
    }
}

/// One feature's bytes.
struct Record {
    number: u64,
    shape: Vec<u8>,
    attributes: Vec<u8>,
    bytes_done: u64,
}

struct Records {
    file: Arc<Shapefile>,
    shapes: BufReader<crate::input::Cursor>,
    position: u64,
    index: Option<BufReader<Bytes>>,
    attributes: Option<BufReader<Bytes>>,
    number: u64,
}

impl Records {
    fn new(file: Arc<Shapefile>) -> Result<Self> {
        let mut index = file.index.as_ref().map(Input::open).transpose()?.map(BufReader::new);
        if let Some(index) = &mut index {
            index.read_exact(&mut [0; HEADER_BYTES as usize]).map_err(|_| cut_short(&file, ".shx", 1))?;
        }
        let mut attributes = file.attributes.as_ref().map(|(input, _)| input.open()).transpose()?.map(BufReader::new);
        if let Some(attributes) = &mut attributes {
            Table::read(attributes, Some(Encoding::Web(encoding_rs::WINDOWS_1252)))
                .map_err(|_| cut_short(&file, ".dbf", 1))?;
        }
        let mut shapes = file.shapes.open_raw()?;
        shapes.position = HEADER_BYTES;
        Ok(Self { file, shapes: BufReader::new(shapes), position: HEADER_BYTES, index, attributes, number: 0 })
    }

    fn next_run(&mut self) -> Result<Option<Vec<Record>>> {
        let (mut run, mut bytes) = (Vec::new(), 0);
        while run.len() < BATCH_ROWS
            && bytes < BLOCK_BYTES
            && let Some(record) = self.next()?
        {
            if !Table::is_deleted(&record.attributes) {
                bytes += (record.shape.len() + record.attributes.len()) as u64;
                run.push(record);
            }
        }
        Ok((!run.is_empty()).then_some(run))
    }

    fn next(&mut self) -> Result<Option<Record>> {
        self.number += 1;
        let table = self.file.attributes.as_ref().map(|(_, table)| table);
        let missing = |extension| cut_short(&self.file, extension, self.number);
        let mut entry = [0; 8];
        let offset = match &mut self.index {
            Some(index) => index.read_exact(&mut entry).ok().map(|()| length_bytes(&entry[..4])),
            None => Some(self.position).filter(|position| *position < self.file.shapes_bytes),
        };
        let Some(offset) = offset else {
            let is_early = table.is_some_and(|table| self.number <= table.rows);
            return if is_early { Err(missing(if self.index.is_some() { ".shx" } else { ".shp" })) } else { Ok(None) };
        };
        if offset != self.position {
            let mut moved = self.shapes.get_ref().clone();
            moved.position = offset;
            self.shapes = BufReader::new(moved);
        }
        self.shapes.read_exact(&mut entry).map_err(|_| missing(".shp"))?;
        let (length, mut shape) = (length_bytes(&entry[4..]), Vec::new());
        if (&mut self.shapes).take(length).read_to_end(&mut shape)? as u64 != length {
            return Err(missing(".shp"));
        }
        self.position = offset + entry.len() as u64 + length;
        let mut attributes = vec![0; table.map_or(0, |table| table.record_bytes)];
        if let Some(reader) = &mut self.attributes {
            reader.read_exact(&mut attributes).map_err(|_| missing(".dbf"))?;
        }
        Ok(Some(Record { number: self.number, shape, attributes, bytes_done: self.position }))
    }
}

fn cut_short(file: &Shapefile, extension: &str, record: u64) -> Error {
    error!(InvalidValue, "{}, record {record}: the {extension} file is cut short or damaged", file.outline.name)
}

impl Shapefile {
    fn convert(&self, run: &[Record], wanted: &[Wanted], context: &Context) -> Block {
        let mut block = Block { places: run.iter().map(|record| record.number).collect(), ..Block::default() };
        (block.batch.rows, block.bytes_done) = (run.len(), run.last().map_or(0, |record| record.bytes_done));
        for &Wanted { column: at, data_type } in wanted {
            let field = &self.outline.fields[at];
            let mut fault =
                |row: usize, error| block.faults.push(Fault::of_value(run[row].number, row, &field.name, error));
            let mut column = Column::new(field.data_type);
            for (row, record) in run.iter().enumerate() {
                let pushed = match &self.attributes {
                    Some((_, table)) if at < table.attributes.len() => table.push(at, &record.attributes, &mut column),
                    _ => shapes::geometry(&record.shape, self.srid)
                        .and_then(|shape| column.push(&shape.map_or(Value::Null, Value::Geometry))),
                };
                if let Err(error) = pushed {
                    column.push_null();
                    fault(row, error);
                }
            }
            block.batch.columns.push(retyped(column, data_type, &self.options, context.zone, fault));
        }
        block
    }
}
