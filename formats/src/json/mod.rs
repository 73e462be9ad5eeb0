//! Reading JSON, JSON Lines and GeoJSON.
//!
//! A record's members are its cells, and a column of nested values is `JSON`. A feature's cells are its `id`, its
//! properties, and its geometry as the column `geom`.

mod crs;
mod members;
mod records;

use std::collections::HashMap;
use std::sync::Arc;

use bvdb_runtime::stream::{self, Stream};
use bvdb_types::geometry::WGS84;
use bvdb_types::{DataType, Result, bail, error};
use crs::StatedCrs;
use members::{Members, invalid};
use records::{RECORD_END, Scanner};

use crate::decode::TextStream;
use crate::file::{DataFile, Findings, MAX_COLUMNS, Naming, Outline, distinct_names, shown};
use crate::geometry::is_geojson_geometry;
use crate::input::Input;
use crate::text::{Cell, CellKind, Cells, Chunk, Grid, Habits, Syntax, TextColumn, TextFile, count_lines};
use crate::{Context, Field, Format, Options, unknown};

/// Keys for a feature's own members, which must not clash with its properties.
const FEATURE_ID: &str = "\0id";
/// Present where a feature's id is not also its property `id`. If it never is, the id needs no column of its own.
const DISTINCT_ID: &str = "\0distinct";
const FEATURE_GEOMETRY: &str = "\0geom";

#[derive(Clone, Debug)]
struct Json {
    input: Input,
    options: Options,
    is_geojson: bool,
    is_lines: bool,
    crs: StatedCrs,
}

pub(crate) fn open(input: Input, format: Format, options: &Options, context: &Context) -> Result<Arc<dyn DataFile>> {
    unknown::check_is_text(&input, options)?;
    let (name, size_bytes) = (input.name(), input.size_bytes);
    let is_geojson = options.records.is_none();
    let mut json = Json { input, options: options.clone(), is_geojson, is_lines: false, crs: StatedCrs::default() };
    json.is_lines =
        format == Format::JsonLines && json.has_a_record_a_line(false)? || json.has_a_record_a_line(true)?;
    json.is_geojson = is_geojson && (format == Format::GeoJson || json.starts_as_geojson()?);

    let syntax = Arc::new(json.clone());
    let mut cells = Cells { syntax, name, habits: Habits::default(), options: options.clone(), srid: 0 };
    let always = Vec::from_iter(json.is_geojson.then(|| FEATURE_GEOMETRY.to_owned()));
    let (mut columns, estimated_rows) = cells.infer_types(&always, context)?;
    let mut findings = Findings::default();
    if json.is_geojson {
        cells.srid = json.srid(context)?;
        findings.options.extend([("format", "geojson".to_owned()), ("srid", cells.srid.to_string())]);
    } else {
        findings.options.push(("format", if json.is_lines { "jsonl" } else { "json" }.to_owned()));
    }

    let has_distinct_id = columns.iter().any(|column| column.key == DISTINCT_ID);
    columns.retain(|column| column.key != DISTINCT_ID && (has_distinct_id || column.key != FEATURE_ID));
    columns.sort_by_key(|column| (column.key == FEATURE_GEOMETRY, column.key != FEATURE_ID));
    let fields = fields(&columns).map_err(|error| error.within(&cells.name))?;
    let outline =
        Outline { name: cells.name.clone(), size_bytes, estimated_rows, fields, naming: Naming::Name, unit: "line" };
    Ok(Arc::new(TextFile { outline, cells, columns, findings }))
}

fn fields(columns: &[TextColumn]) -> Result<Vec<Field>> {
    let has_id_property = columns.iter().any(|column| column.key.eq_ignore_ascii_case("id"));
    let names = distinct_names(columns.iter().map(|column| match column.key.as_str() {
        FEATURE_ID if has_id_property => "feature_id",
        key => key.trim_start_matches('\0'),
    }))?;
    let data_type =
        |column: &TextColumn| if column.key == FEATURE_GEOMETRY { DataType::GEOMETRY } else { column.data_type };
    Ok(names.into_iter().zip(columns).map(|(name, column)| Field { name, data_type: data_type(column) }).collect())
}

impl Json {
    fn scanner(&self) -> Result<Scanner> {
        let key = self.options.records.as_deref().or(self.is_geojson.then_some("features"));
        Ok(Scanner::new(
            TextStream::open(&self.input, self.options.encoding)?,
            self.input.name(),
            key,
            self.is_lines,
            self.crs.clone(),
        ))
    }

    /// Whether the first line, or unless `is_strict` one of the first few, is a whole record, with more to follow.
    fn has_a_record_a_line(&self, is_strict: bool) -> Result<bool> {
        let mut head = String::new();
        TextStream::open(&self.input, self.options.encoding)?.read(1 << 20, &mut head)?;
        let lines = || head.split(['\n', '\r']).filter(|line| !line.trim().is_empty());
        let is_record = |line: &str| Members::parse(line).is_ok_and(|members| members.get("features").is_none());
        let may_be = self.options.records.is_none() && !head.trim_start().starts_with('[') && lines().nth(1).is_some();
        Ok(may_be && lines().take(if is_strict { 1 } else { 10 }).any(is_record))
    }

    fn starts_as_geojson(&self) -> Result<bool> {
        let mut scanner = self.scanner()?;
        let chunk = scanner.next_chunk()?.unwrap_or_default();
        let first = chunk.text.split(RECORD_END).next().unwrap_or_default().trim();
        let is_feature = Members::parse(first).is_ok_and(|members| members.is_feature());
        Ok(is_feature || scanner.is_in_collection || is_geojson_geometry(first))
    }

    /// The SRID of a GeoJSON file whose types have been inferred, a pass that has met each `crs` unless it was cut short.
    fn srid(&self, context: &Context) -> Result<u32> {
        if let Some(declared) = self.options.srid {
            return Ok(declared);
        }
        if self.options.sample_size.is_some() && !self.is_lines && self.crs.srid().is_ok_and(|srid| srid.is_none()) {
            self.chunks()?.try_for_each(|chunk| chunk.and(context.budget.interrupt.check()))?;
        }

        let stated = self.crs.srid();
        let stated =
            stated.map_err(|error| error.within(self.input.name()).with_hint("give the SRID with the option srid"));
        Ok(stated?.unwrap_or(WGS84))
    }

    fn members<'a>(&self, record: &'a str) -> Result<Members<'a>> {
        let members = Members::parse(record)?;
        if !self.is_geojson {
            return Ok(members);
        }
        if !members.is_feature() {
            let whole = serde_json::from_str(record).ok().filter(|_| is_geojson_geometry(record));
            let whole =
                whole.ok_or_else(|| error!(InvalidValue, "{} is not a GeoJSON feature or geometry", shown(record)))?;
            return Ok(Members(vec![(FEATURE_GEOMETRY.into(), whole)]));
        }
        if let Some(crs) = members.get("crs") {
            self.crs.note(crs.get());
        }

        let mut cells = match members.get("properties").filter(|properties| !matches!(properties.get(), "null" | "[]"))
        {
            Some(properties) => Members::parse(properties.get())?,
            None => Members::default(),
        };
        if let Some(id) = members.get("id").filter(|id| cells.get("id").is_none_or(|same| same.get() != id.get())) {
            cells.0.push((DISTINCT_ID.into(), id));
        }
        for (member, key) in [("id", FEATURE_ID), ("geometry", FEATURE_GEOMETRY)] {
            cells.0.extend(members.get(member).map(|value| (key.into(), value)));
        }
        Ok(cells)
    }
}

impl Syntax for Json {
    fn chunks(&self) -> Result<Stream<Chunk>> {
        let mut scanner = self.scanner()?;
        Ok(stream::from_fn(move || scanner.next_chunk()))
    }

    fn split(&self, chunk: Chunk) -> Result<Grid> {
        let mut builder = GridBuilder { text: &chunk.text, ..GridBuilder::default() };
        let mut line = chunk.first_line;
        for piece in chunk.text.split(RECORD_END).filter(|piece| !piece.trim_ascii().is_empty()) {
            let record = piece.trim_ascii_start();
            line += count_lines(&piece.as_bytes()[..piece.len() - record.len()]);
            if let Err(error) = self.members(record).and_then(|members| builder.push_row(&members, line)) {
                builder.grid.reject(line, error);
            }
            line += count_lines(record.as_bytes());
        }
        let GridBuilder { mut grid, keys, unescaped, .. } = builder;
        grid.columns.iter_mut().for_each(|column| column.resize(grid.lines.len(), Cell::default()));
        Ok(Grid {
            keys: keys.into(),
            text: chunk.text + &unescaped,
            warnings: chunk.warnings,
            bytes_done: chunk.bytes_done,
            ..grid
        })
    }
}

#[derive(Default)]
struct GridBuilder<'a> {
    text: &'a str,
    grid: Grid,
    keys: Vec<String>,
    positions: HashMap<String, usize>,
    unescaped: String,
    /// The row in the making: a column and its cell.
    row: Vec<(usize, Cell)>,
}

impl GridBuilder<'_> {
    fn push_row(&mut self, members: &Members, line: u64) -> Result<()> {
        self.row.clear();
        for (at, (key, value)) in members.0.iter().enumerate() {
            let placed = (self.column(key, at)?, self.cell(value.get())?);
            self.row.push(placed);
        }
        for (column, cell) in &self.row {
            // Of a key that is repeated, the last value counts.
            self.grid.columns[*column].resize(self.grid.lines.len(), Cell::default());
            self.grid.columns[*column].push(*cell);
        }
        self.grid.lines.push(line);
        Ok(())
    }

    fn column(&mut self, key: &str, likely: usize) -> Result<usize> {
        if self.keys.get(likely).is_some_and(|known| known == key) {
            return Ok(likely);
        }
        if let Some(column) = self.positions.get(key) {
            return Ok(*column);
        }
        if self.keys.len() == MAX_COLUMNS {
            bail!(LimitExceeded, "a file may have at most {MAX_COLUMNS} columns");
        }
        self.positions.insert(key.to_owned(), self.keys.len());
        self.keys.push(key.to_owned());
        self.grid.columns.push(Vec::new());
        Ok(self.keys.len() - 1)
    }

    /// `value` is valid JSON, and a slice of the text.
    fn cell(&mut self, value: &str) -> Result<Cell> {
        let start = value.as_ptr().addr() - self.text.as_ptr().addr();
        let end = start + value.len();
        Ok(match value.as_bytes().first() {
            Some(b'n') => Cell::default(),
            Some(b'{' | b'[') => Cell::new(start..end, CellKind::Nested),
            Some(b'"') if value.contains('\\') => {
                let start = self.text.len() + self.unescaped.len();
                self.unescaped += &serde_json::from_str::<String>(value).map_err(|fault| invalid(value, &fault))?;
                Cell::new(start..self.text.len() + self.unescaped.len(), CellKind::String)
            }
            Some(b'"') => Cell::new(start + 1..end - 1, CellKind::String),
            _ => Cell::new(start..end, CellKind::Literal),
        })
    }
}
