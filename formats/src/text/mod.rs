//! What CSV and JSON share: from cells of text to typed columns.
//!
//! A format's [`Syntax`] cuts its file into chunks of whole records, and a chunk into a grid of cells. Chunks are
//! independent, so both passes over a file run on all cores: the inference of types, and the conversion.
//! `COPY` knows its types and skips the inference. Only if it meets a value such as `03/04/2024` does it look ahead,
//! and only as far as the first value that shows how the column is written.

mod convert;
mod date;
mod footer;
mod grid;
mod header;
mod inference;
mod number;
mod sample;

use std::collections::HashMap;
use std::fmt::Debug;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use bvdb_runtime::stream::{self, Stream};
use bvdb_types::{Batch, DataType, Result, bail};
pub(crate) use convert::Converter;
pub(crate) use date::epoch_unit;
pub(crate) use grid::{CHUNK_BYTES, Cell, CellKind, Chunk, Grid, count_lines, more_bytes};
use inference::{Evidence, Family, has_votes};
pub(crate) use sample::{SAMPLE_ROWS, Sample};

use crate::file::{Block, DataFile, Fault, Findings, MAX_COLUMNS, Outline, Wanted, Warning, shown};
use crate::geometry::Shaping;
use crate::matching::degree_columns;
use crate::{Context, Options};

/// A chunk, with the places of its cells and then their values.
const PIECE_BYTES: usize = 4 * CHUNK_BYTES;

/// Whether the text is one of the usual spellings of NULL, which only the option `null` makes it.
pub(crate) fn is_null_word(text: &str) -> bool {
    ["na", "n/a", "#n/a", "null", "none", "\\n", "-", "?"].iter().any(|word| word.eq_ignore_ascii_case(text))
}

/// One of the two ways to write a number or a date.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Convention {
    /// A decimal point, or the day before the month.
    Usual,
    /// A decimal comma, or the month before the day.
    Other,
}

impl Convention {
    /// The one that an option lays down for values of this type.
    pub fn declared(data_type: DataType, options: &Options) -> Option<Self> {
        Family::of(data_type)?.declared(options)
    }
}

/// What the way a file was saved says about its values.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Habits {
    /// Quotes stand where none are needed, so `""` among numbers is a NULL and no sign of text.
    pub quotes_by_habit: bool,
    /// Semicolons are a sign of decimal commas, and commas of decimal points.
    pub delimiter: Option<u8>,
}

/// How one file is cut into cells.
pub(crate) trait Syntax: Debug + Send + Sync {
    fn chunks(&self) -> Result<Stream<Chunk>>;
    fn split(&self, chunk: Chunk) -> Result<Grid>;
}

/// A file's cells, and how to understand them.
#[derive(Clone, Debug)]
pub(crate) struct Cells {
    pub syntax: Arc<dyn Syntax>,
    pub name: String,
    pub habits: Habits,
    pub options: Options,
    /// The SRID of the geometries that state none.
    pub srid: u32,
}

/// A column as inference found it.
#[derive(Clone, Debug)]
pub(crate) struct TextColumn {
    pub key: String,
    pub data_type: DataType,
    /// For the family of the type. Without one, it is looked for when needed.
    convention: Option<Result<Convention>>,
    /// Whether any value depends on the convention.
    has_open_order: bool,
    warning: Option<Warning>,
}

impl TextColumn {
    pub fn untyped(key: String) -> Self {
        Self { key, data_type: DataType::Null, convention: None, has_open_order: false, warning: None }
    }

    /// How its numbers or dates are written, unless that is the usual way.
    fn note(&self) -> Option<String> {
        match (Family::of(self.data_type)?, self.convention.as_ref()?) {
            (_, Err(error)) => Some(error.message().to_owned()),
            (Family::Numbers, Ok(Convention::Other)) => Some("decimal_separator ','".into()),
            (Family::Dates, Ok(Convention::Other)) if self.has_open_order => Some("date_order 'mdy'".into()),
            (Family::Dates, Ok(Convention::Usual)) if self.has_open_order => Some("date_order 'dmy'".into()),
            _ => None,
        }
    }
}

impl Cells {
    /// Finds the columns that follow `keys`, the types of all, and the number of rows that were seen.
    pub fn infer_types(&self, keys: &[String], context: &Context) -> Result<(Vec<TextColumn>, u64)> {
        let cells = self.clone();
        let chunks = stream::map(self.syntax.chunks()?, PIECE_BYTES, &context.budget, move |chunk| {
            let grid = cells.syntax.split(chunk)?;
            let all_evidence: Vec<Evidence> =
                grid.columns.iter().map(|column| cells.evidence_of(&grid, column, None)).collect();
            Ok((grid.keys, all_evidence, grid.lines.len() as u64))
        });
        let mut keys = keys.to_vec();
        let mut positions: HashMap<String, usize> = keys.iter().cloned().zip(0..).collect();
        let mut all_evidence = vec![Evidence::new(None); keys.len()];
        let (mut rows, mut is_whole) = (0, true);
        for chunk in chunks {
            context.budget.interrupt.check()?;
            if self.options.sample_size.is_some_and(|sample_size| rows >= sample_size) {
                is_whole = false;
                break;
            }
            let (chunk_keys, chunk_evidence, chunk_rows) = chunk?;
            for (key, evidence) in chunk_keys.iter().zip(chunk_evidence) {
                if let Some(at) = positions.get(key) {
                    all_evidence[*at].merge(evidence);
                } else {
                    positions.insert(key.clone(), keys.len());
                    keys.push(key.clone());
                    all_evidence.push(evidence);
                }
            }
            if keys.len() > MAX_COLUMNS {
                bail!(LimitExceeded, "{} has more than {MAX_COLUMNS} columns", self.name);
            }
            rows += chunk_rows;
        }

        let degrees = degree_columns(keys.iter().map(String::as_str));
        let columns = (0..keys.len()).map(|at| self.conclude(&keys[at], degrees[at], &all_evidence, at, is_whole));
        Ok((columns.collect(), rows))
    }

    fn evidence_of(&self, grid: &Grid, cells: &[Cell], family: Option<Family>) -> Evidence {
        let mut evidence = Evidence::new(family);
        evidence.observe(grid, cells, &self.habits, &self.options);
        evidence
    }

    fn conclude(
        &self,
        key: &str,
        is_degrees: bool,
        all_evidence: &[Evidence],
        at: usize,
        is_whole: bool,
    ) -> TextColumn {
        let evidence = &all_evidence[at];
        let convention =
            evidence.family().map(|_| self.convention(key, is_degrees, evidence.data_type(None), all_evidence, at));
        let data_type = match convention {
            _ if evidence.has_padded_decimal && !is_degrees => DataType::Text,
            // Among commas and decimal points, `"1,2"` is a list.
            Some(Ok(Convention::Other))
                if self.habits.delimiter == Some(b',')
                    && self.options.decimal_comma.is_none()
                    && !is_degrees
                    && evidence.family() == Some(Family::Numbers)
                    && has_votes(all_evidence, Family::Numbers, Convention::Usual) =>
            {
                DataType::Text
            }
            Some(Ok(convention)) => evidence.data_type(Some(convention)),
            _ => evidence.data_type(None),
        };

        let is_by_custom =
            data_type == DataType::Double && !is_degrees && matches!(convention, Some(Ok(Convention::Usual)));
        TextColumn {
            key: key.to_owned(),
            data_type,
            convention: convention.filter(|_| is_whole),
            has_open_order: evidence.depends_on_convention(),
            warning: self.thousands_warning(key, all_evidence, at).filter(|_| is_by_custom),
        }
    }

    /// Semicolons hint that dots mark thousands, but do not show it.
    fn thousands_warning(&self, key: &str, all_evidence: &[Evidence], at: usize) -> Option<Warning> {
        let (line, text) = all_evidence[at].possible_thousands()?;
        let is_open = self.habits.delimiter == Some(b';')
            && self.options.decimal_comma.is_none()
            && !has_votes(all_evidence, Family::Numbers, Convention::Usual);
        let advice = "if its dot marks thousands, set the option decimal_separator to ','";
        is_open.then(|| Warning::at(*line, format!("read {} in column \"{key}\" as a decimal; {advice}", shown(text))))
    }

    fn convention(
        &self,
        key: &str,
        is_degrees: bool,
        data_type: DataType,
        all_evidence: &[Evidence],
        at: usize,
    ) -> Result<Convention> {
        if let Some(declared) = Convention::declared(data_type, &self.options) {
            return Ok(declared);
        }
        all_evidence[at]
            .convention(is_degrees, data_type, all_evidence, &self.habits)
            .map_err(|(line, error)| error.within(format_args!("{}, line {line}, column \"{key}\"", self.name)))
    }
}

/// A CSV or JSON file.
#[derive(Debug)]
pub(crate) struct TextFile {
    pub outline: Outline,
    pub cells: Cells,
    /// One for each field of the outline.
    pub columns: Vec<TextColumn>,
    pub findings: Findings,
}

impl DataFile for TextFile {
    fn outline(&self) -> &Outline {
        &self.outline
    }

    fn findings(&self) -> Findings {
        let named = self.outline.fields.iter().zip(&self.columns);
        let columns = named.filter_map(|(field, column)| Some((field.name.clone(), column.note()?))).collect();
        let mut findings = Findings { columns, ..self.findings.clone() };
        findings.warnings.extend(self.columns.iter().filter_map(|column| column.warning.clone()));
        findings
    }

    fn read(self: Arc<Self>, wanted: Vec<Wanted>, context: &Context) -> Result<Stream<Block>> {
        let chunks = self.cells.syntax.chunks()?;
        let conventions = wanted.iter().map(|_| OnceLock::new()).collect();
        let degrees = degree_columns(self.columns.iter().map(|column| column.key.as_str()));
        let pass =
            Pass { file: self, degrees, wanted, context: context.clone(), conventions, look_ahead: Mutex::new(None) };
        Ok(stream::map(chunks, PIECE_BYTES, &context.budget, move |chunk| pass.convert(chunk)))
    }
}

/// One reading of a file.
struct Pass {
    file: Arc<TextFile>,
    /// Which of its columns hold a longitude or a latitude.
    degrees: Vec<bool>,
    wanted: Vec<Wanted>,
    context: Context,
    conventions: Vec<OnceLock<Result<Convention>>>,
    /// The rest of the file, and the evidence of each wanted column up to there.
    look_ahead: Mutex<Option<(Stream<Chunk>, Vec<Evidence>)>>,
}

impl Pass {
    fn convert(&self, chunk: Chunk) -> Result<Block> {
        let cells = &self.file.cells;
        let mut grid = cells.syntax.split(chunk)?;
        let mut faults = std::mem::take(&mut grid.faults);
        let mut batch = Batch { columns: Vec::with_capacity(self.wanted.len()), rows: grid.lines.len() };
        for (at, &Wanted { column, data_type }) in self.wanted.iter().enumerate() {
            let settle = || self.conventions[at].get_or_init(|| self.settle(at)).clone();
            let converter =
                Converter::new(&cells.options, self.context.zone, Shaping::new(&cells.options, cells.srid), &settle);
            let name = &self.file.outline.fields[column].name;
            let fault = |row: usize, error| faults.push(Fault::of_value(grid.lines[row], row, name, error));
            batch.columns.push(match self.cells_of(&grid, at) {
                Some(found) => converter.column(&grid, found, data_type, fault)?,
                None => converter.column(&grid, &vec![Cell::default(); batch.rows], data_type, fault)?,
            });
        }
        Ok(Block { batch, places: grid.lines, faults, warnings: grid.warnings, bytes_done: grid.bytes_done })
    }

    fn cells_of<'a>(&self, grid: &'a Grid, wanted: usize) -> Option<&'a [Cell]> {
        let column = self.wanted[wanted].column;
        grid.column(&self.file.columns[column].key, column)
    }

    fn settle(&self, wanted: usize) -> Result<Convention> {
        let (cells, column) = (&self.file.cells, &self.file.columns[self.wanted[wanted].column]);
        let families = || self.wanted.iter().map(|wanted| Family::of(wanted.data_type));
        let Some(family) = Family::of(self.wanted[wanted].data_type) else { return Ok(Convention::Usual) };
        if let Some(declared) = Convention::declared(self.wanted[wanted].data_type, &cells.options) {
            return Ok(declared);
        }
        if let Some(inferred) = column.convention.clone().filter(|_| Family::of(column.data_type) == Some(family)) {
            return inferred;
        }
        let mut look_ahead = self.look_ahead.lock().unwrap_or_else(PoisonError::into_inner);
        let (chunks, all_evidence) = match &mut *look_ahead {
            Some(started) => started,
            unstarted => unstarted.insert((cells.syntax.chunks()?, families().map(Evidence::new).collect())),
        };
        while all_evidence[wanted].votes == [0; 2]
            && let Some(chunk) = chunks.next()
        {
            self.context.budget.interrupt.check()?;
            let grid = cells.syntax.split(chunk?)?;
            for (at, family) in families().enumerate().filter(|(_, family)| family.is_some()) {
                all_evidence[at].merge(cells.evidence_of(&grid, self.cells_of(&grid, at).unwrap_or_default(), family));
            }
        }
        let is_degrees = self.degrees[self.wanted[wanted].column];
        cells.convention(&column.key, is_degrees, self.wanted[wanted].data_type, all_evidence, wanted)
    }
}
