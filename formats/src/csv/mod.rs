//! Reading CSV and its kin with other delimiters.

mod chunks;
mod layout;
mod postgres;
mod records;

use std::collections::VecDeque;
use std::sync::Arc;

use bvdb_runtime::stream::{self, Stream};
use bvdb_types::{DataType, Error, Result, bail, error};
use chunks::Chunker;
use layout::Layout;
use records::{Dialect, Flaw, Records};

use crate::decode::TextStream;
use crate::file::{DataFile, Findings, Naming, Outline, Warning, distinct_names, shown};
use crate::input::Input;
use crate::text::{Cell, CellKind, Cells, Chunk, Grid, Habits, Syntax, TextColumn, TextFile};
use crate::text::{SAMPLE_ROWS, Sample, count_lines, more_bytes};
use crate::{Context, Field, Format, Options, Target, unknown};

#[derive(Debug)]
struct Csv {
    input: Input,
    options: Options,
    layout: Layout,
    names: Arc<[String]>,
}

pub(crate) fn open(
    input: Input,
    format: Format,
    options: &Options,
    targets: Option<&[Target]>,
    context: &Context,
) -> Result<Arc<dyn DataFile>> {
    if !options.is_restoring && !options.is_postgres_text {
        unknown::check_is_text(&input, options)?;
    }
    let head = Head::read(&input, options)?;
    if postgres::is_text_format(&input, &head.text, options, targets, context)? {
        return postgres::open(input, &head, options, targets, context);
    }

    let name = input.name();
    let layout =
        layout::detect(&head.text, head.is_whole, format, options, targets).map_err(|error| error.within(&name))?;
    let names = column_names(layout.header.as_deref(), layout.width, options).map_err(|error| error.within(&name))?;
    let has_names = layout.header.is_some() || !options.names.is_empty();
    let habits = Habits { quotes_by_habit: layout.quotes_by_habit, delimiter: Some(layout.dialect.delimiter) };
    let findings = findings(&layout, &head, options);
    let wordy_columns = layout.wordy_columns.clone();

    let syntax = Arc::new(Csv { input: input.clone(), options: options.clone(), layout, names: names.clone().into() });
    let cells = Cells { syntax, name, habits, options: options.clone(), srid: 0 };
    let mut file = text_file(cells, names, has_names, &input, &head, targets.is_some(), context)?;
    if targets.is_some() {
        // All that matching needs to know of the types: a `shape` of circles and squares is no geometry.
        for (field, _) in file.outline.fields.iter_mut().zip(wordy_columns).filter(|(_, is_wordy)| *is_wordy) {
            field.data_type = DataType::Text;
        }
    }
    Ok(Arc::new(TextFile { findings, ..file }))
}

fn text_file(
    cells: Cells,
    names: Vec<String>,
    has_names: bool,
    input: &Input,
    head: &Head,
    has_targets: bool,
    context: &Context,
) -> Result<TextFile> {
    let size_bytes = input.size_bytes;
    let mut estimated_rows = count_lines(head.text.as_bytes()).saturating_mul(size_bytes) / head.bytes_read.max(1);
    let columns = if has_targets || cells.options.all_text {
        names.into_iter().map(TextColumn::untyped).collect()
    } else {
        let (columns, rows) = cells.infer_types(&names, context)?;
        estimated_rows = if cells.options.sample_size.is_some() { estimated_rows } else { rows };
        columns
    };

    let fields = columns.iter().map(|column| Field { name: column.key.clone(), data_type: column.data_type }).collect();
    let naming = if has_names { Naming::NameOrPosition } else { Naming::Position };
    let outline = Outline { name: input.name(), size_bytes, estimated_rows, fields, naming, unit: "line" };
    Ok(TextFile { outline, cells, columns, findings: Findings::default() })
}

fn findings(layout: &Layout, head: &Head, options: &Options) -> Findings {
    let Dialect { delimiter, quote, escape, .. } = layout.dialect;
    let character = |byte: Option<u8>| match byte {
        None | Some(b'\n') => String::new(),
        Some(b'\t') => "\\t".to_owned(),
        Some(byte) => char::from(byte).to_string(),
    };
    let options = vec![
        ("format", if delimiter == b'\t' { "tsv" } else { "csv" }.to_owned()),
        ("encoding", head.encoding.to_owned()),
        ("delimiter", character(Some(delimiter))),
        ("quote", character(quote)),
        ("escape", character(escape.or(quote))),
        ("skip", layout.skipped_lines.to_string()),
        ("header", layout.header.is_some().to_string()),
        ("trim", options.trim.unwrap_or(layout.is_padded).to_string()),
    ];
    Findings { options, warnings: layout.warnings.clone(), ..Findings::default() }
}

/// Enough of a file's top to show its layout.
struct Head {
    text: String,
    is_whole: bool,
    encoding: &'static str,
    bytes_read: u64,
}

impl Head {
    fn read(input: &Input, options: &Options) -> Result<Self> {
        const LEAST_LINES: u64 = 20;
        const ENOUGH_BYTES: usize = 16 << 20;
        let mut stream = TextStream::open(input, options.encoding)?;
        let mut text = String::new();
        loop {
            let is_whole = !stream.read(more_bytes(text.len(), &input.name(), 1)?, &mut text)?;
            let lines = count_lines(text.as_bytes()).saturating_sub(options.skip.unwrap_or(0));
            if is_whole || lines >= LEAST_LINES || (lines > 0 && text.len() > ENOUGH_BYTES) {
                return Ok(Self { text, is_whole, encoding: stream.encoding_name(), bytes_read: stream.consumed() });
            }
        }
    }
}

pub(crate) fn column_names(header: Option<&[String]>, width: usize, options: &Options) -> Result<Vec<String>> {
    if options.names.len() > width && width > 0 {
        bail!(InvalidStatement, "the option names has {} names for {width} columns", options.names.len());
    }
    distinct_names((0..width.max(options.names.len())).map(|at| {
        let given = options.names.get(at).map(|name| name.trim_matches('"'));
        given.or_else(|| Some(header?.get(at)?.as_str())).unwrap_or_default()
    }))
}

impl Syntax for Csv {
    fn chunks(&self) -> Result<Stream<Chunk>> {
        let Layout { dialect, start, first_line, .. } = self.layout;
        let mut chunker = Chunker::new(&self.input, &self.options, dialect, start, first_line)?;
        Ok(stream::from_fn(move || chunker.next()))
    }

    fn split(&self, mut chunk: Chunk) -> Result<Grid> {
        let width = self.names.len();
        let expected_rows = (count_lines(chunk.text.as_bytes()) as usize + 1).min(chunk.text.len() / width.max(1) + 1);
        let mut grid = Grid {
            keys: self.names.clone(),
            columns: (0..width).map(|_| Vec::with_capacity(expected_rows)).collect(),
            lines: Vec::with_capacity(expected_rows),
            warnings: std::mem::take(&mut chunk.warnings),
            bytes_done: chunk.bytes_done,
            ..Grid::default()
        };
        let mut dialect = self.layout.dialect;
        if chunk.escapes_by_backslash {
            dialect.escape = Some(b'\\');
        }
        let (end_line, notes) = if chunk.is_last { self.footer(&chunk, dialect)? } else { (u64::MAX, Vec::new()) };

        // With one column, an empty line is how a NULL is written.
        let skips_empty_rows = self.options.skip_empty_rows.unwrap_or(width != 1);
        let mut records = Records::new(&chunk.text, dialect, chunk.first_line);
        let mut start = 0;
        let mut empty_rows = Vec::new();
        while let Some(line) = records.advance().filter(|line| *line < end_line) {
            let record = &chunk.text[std::mem::replace(&mut start, records.at)..records.at];
            if skips_empty_rows && self.is_empty_row(&records) {
                if records.fields.len() > 1 {
                    empty_rows.push((line, record));
                }
                continue;
            }
            let fits = records.fields.len() == width || self.fit(&mut records);
            match records.flaw {
                Some(flaw @ Flaw::UnclosedQuote) => {
                    return Err(flaw.error(record).within(format_args!("{}, line {line}", self.input.name())));
                }
                Some(flaw) => grid.reject(line, flaw.error(record).within(shown(record.trim_end()))),
                None if !fits => {
                    grid.reject(line, self.wrong_width(records.fields.len(), record));
                }
                None => {
                    grid.columns.iter_mut().zip(&records.fields).for_each(|(column, cell)| column.push(*cell));
                    grid.lines.push(line);
                }
            }
        }

        if self.options.skip_empty_rows.is_none() {
            grid.warnings.extend(skipped_as_empty(&empty_rows));
        }
        grid.warnings.extend(notes);
        let unescaped = records.unescaped;
        grid.text = chunk.text + &unescaped;
        self.mark_nulls(&mut grid);
        Ok(grid)
    }
}

/// Spreadsheets pad with `,,,`, but that is also how a row of NULLs is written.
fn skipped_as_empty(rows: &[(u64, &str)]) -> Option<Warning> {
    let ((line, first), others) = rows.split_first()?;
    let more = if others.is_empty() { String::new() } else { format!(" and {} more", others.len()) };
    let row = shown(first.trim_end_matches(['\r', '\n']));
    Some(Warning::at(
        *line,
        format!("skipped the empty row {row}{more}; the option skip_empty_rows false keeps such rows"),
    ))
}

impl Csv {
    /// The line of the last chunk on which the table ends, and the warnings for what follows.
    fn footer(&self, chunk: &Chunk, dialect: Dialect) -> Result<(u64, Vec<Warning>)> {
        // A first pass finds where the last rows start: at the end of the row before, so that a gap is seen.
        let mut records = Records::new(&chunk.text, dialect, chunk.first_line);
        let mut starts = VecDeque::from([(0, chunk.first_line)]);
        while records.advance().is_some() {
            if records.flaw == Some(Flaw::UnclosedQuote) && self.options.skip_footer.is_none() {
                return Ok((u64::MAX, Vec::new()));
            }
            if !records.is_blank() {
                starts.push_back((records.at, records.line));
            }
            if starts.len() > SAMPLE_ROWS + 1 {
                starts.pop_front();
            }
        }
        let is_whole_file = chunk.first_line == self.layout.first_line;
        if !is_whole_file && self.options.skip_footer.is_some_and(|rows| rows >= starts.len() as u64) {
            bail!(LimitExceeded, "{}: the rows that skip_footer names are too long", self.input.name());
        }

        let (offset, line) = starts[0];
        let mut records = Records::new(&chunk.text[offset..], dialect, line);
        let mut sample = Sample::new(&self.options, char::from(dialect.delimiter));
        while let Some(line) = records.advance() {
            if records.is_blank() { sample.push_blank() } else { sample.push(line, records.texts()) }
        }
        let bottom = sample.find_bottom(self.names.len());
        Ok((bottom.end_line.unwrap_or(u64::MAX), bottom.warnings))
    }

    #[inline]
    fn is_empty_row(&self, records: &Records) -> bool {
        let is_empty = |cell: &Cell| {
            (cell.kind == CellKind::Bare || self.layout.quotes_by_habit && records.fields.len() > 1)
                && records.field_text(*cell).bytes().all(|byte| matches!(byte, b' ' | b'\t' | 0x1a))
        };
        records.fields.iter().all(is_empty)
    }

    /// Drops empty fields past the last column, and with `null_padding` adds the missing ones.
    fn fit(&self, records: &mut Records) -> bool {
        let fits = match records.fields.get(self.names.len()..) {
            Some(extra) => extra.iter().all(|cell| records.field_text(*cell).trim().is_empty()),
            None => self.options.null_padding,
        };
        if fits {
            records.fields.resize(self.names.len(), Cell::default());
        }
        fits
    }

    fn wrong_width(&self, found: usize, record: &str) -> Error {
        let is_comment = record.starts_with('#');
        let (expected, record) = (self.names.len(), shown(record.trim_end()));
        match self.names.get(found) {
            _ if is_comment => error!(InvalidValue, "{record} has {found} fields where {expected} are expected")
                .with_hint("the option comment '#' skips such lines"),
            Some(missing) => {
                error!(InvalidValue, "{record} has {found} of {expected} fields: column \"{missing}\" is missing")
                    .with_hint("the option null_padding fills short rows with NULL, and ignore_errors skips them")
            }
            None => error!(InvalidValue, "{record} has {found} fields where {expected} are expected"),
        }
    }

    fn mark_nulls(&self, grid: &mut Grid) {
        let (trims, nulls) = (self.options.trim.unwrap_or(self.layout.is_padded), &self.options.nulls);
        for cell in grid.columns.iter_mut().flatten().filter(|cell| cell.kind == CellKind::Bare) {
            if trims {
                let text = &grid.text[cell.span()];
                cell.start += (text.len() - text.trim_start().len()) as u32;
                cell.end = cell.start + text.trim().len() as u32;
            }
            let is_null =
                if nulls.is_empty() { cell.start == cell.end } else { self.options.is_null(&grid.text[cell.span()]) };
            if is_null {
                *cell = Cell::default();
            }
        }
    }
}
