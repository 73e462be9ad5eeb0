//! Reading CSV and its kin with other delimiters.

mod layout;
mod records;

use std::sync::Arc;

use bvdb_runtime::stream::{self, Stream};
use bvdb_types::{Error, Result, bail, error};
use layout::Layout;
use records::{Flaw, Records};

use crate::decode::TextStream;
use crate::file::{DataFile, Naming, Outline, distinct_names, shown};
use crate::input::Input;
use crate::text::{CHUNK_BYTES, Cell, CellKind, Cells, Chunk, Grid, Habits, Syntax, TextColumn, TextFile};
use crate::text::{count_lines, more_bytes};
use crate::{Context, Field, Format, Options, Target};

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
    let (name, size_bytes) = (input.name(), input.size_bytes);
    let head = Head::read(&input, options)?;
    let layout = layout::detect(&head.text, head.is_whole, format, options, targets);
    let names = column_names(&layout, options).map_err(|error| error.within(&name))?;
    let naming =
        if layout.header.is_some() || !options.names.is_empty() { Naming::NameOrPosition } else { Naming::Position };
    let habits = Habits { quotes_by_habit: layout.quotes_by_habit, delimiter: Some(layout.dialect.delimiter) };
    let syntax = Arc::new(Csv { input, options: options.clone(), layout, names: names.clone().into() });
    let cells = Cells { syntax, name: name.clone(), habits, options: options.clone(), srid: 0 };
    let mut estimated_rows = count_lines(head.text.as_bytes()).saturating_mul(size_bytes) / head.bytes_read.max(1);
    let columns = if targets.is_some() || options.all_text {
        names.into_iter().map(TextColumn::untyped).collect()
    } else {
        let (columns, rows) = cells.infer_types(&names, context)?;
        estimated_rows = if options.sample_size.is_some() { estimated_rows } else { rows };
        columns
    };
    let fields = columns.iter().map(|column| Field { name: column.key.clone(), data_type: column.data_type }).collect();
    let outline = Outline { name, size_bytes, estimated_rows, fields, naming, unit: "line" };
    Ok(Arc::new(TextFile { outline, cells, columns }))
}

/// Enough of a file's top to show its layout.
struct Head {
    text: String,
    is_whole: bool,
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
                return Ok(Self { text, is_whole, bytes_read: stream.consumed() });
            }
        }
    }
}

fn column_names(layout: &Layout, options: &Options) -> Result<Vec<String>> {
    if options.names.len() > layout.width && layout.width > 0 {
        bail!(InvalidStatement, "the option names has {} names for {} columns", options.names.len(), layout.width);
    }
    distinct_names((0..layout.width.max(options.names.len())).map(|at| {
        let given = options.names.get(at).map(|name| name.trim_matches('"'));
        given.or_else(|| Some(layout.header.as_ref()?[at].as_str())).unwrap_or_default()
    }))
}

impl Syntax for Csv {
    fn chunks(&self) -> Result<Stream<Chunk>> {
        let mut stream = TextStream::open(&self.input, self.options.encoding)?;
        let (name, dialect, mut line) = (self.input.name(), self.layout.dialect, self.layout.first_line);
        let (mut held, mut has_more) = (String::new(), true);
        while has_more && held.len() < self.layout.start {
            has_more = stream.read(CHUNK_BYTES, &mut held)?;
        }
        held = held
            .get(self.layout.start..)
            .ok_or_else(|| error!(Io, "{name} has changed since it was opened"))?
            .to_owned();
        Ok(stream::from_fn(move || {
            let mut end = if has_more { dialect.whole_records_end(&held) } else { held.len() };
            while end == 0 && has_more {
                has_more = stream.read(more_bytes(held.len(), &name, line)?, &mut held)?;
                end = if has_more { dialect.whole_records_end(&held) } else { held.len() };
            }
            let rest = held.split_off(end);
            let chunk =
                Chunk { text: std::mem::replace(&mut held, rest), first_line: line, bytes_done: stream.consumed() };
            line += count_lines(chunk.text.as_bytes());
            Ok((end > 0).then_some(chunk))
        }))
    }

    fn split(&self, chunk: Chunk) -> Result<Grid> {
        let width = self.names.len();
        let expected_rows = (count_lines(chunk.text.as_bytes()) as usize + 1).min(chunk.text.len() / width.max(1) + 1);
        let mut grid = Grid {
            keys: self.names.clone(),
            columns: (0..width).map(|_| Vec::with_capacity(expected_rows)).collect(),
            lines: Vec::with_capacity(expected_rows),
            bytes_done: chunk.bytes_done,
            ..Grid::default()
        };
        // With one column, an empty line is how a NULL is written.
        let skips_empty_rows = self.options.skip_empty_rows.unwrap_or(width != 1);
        let mut records = Records::new(&chunk.text, self.layout.dialect, chunk.first_line);
        let mut start = 0;
        while let Some(line) = records.advance() {
            let record = &chunk.text[std::mem::replace(&mut start, records.at)..records.at];
            if skips_empty_rows && self.is_empty_row(&records) {
                continue;
            }
            let fits = records.fields.len() == width || self.fit(&mut records);
            match records.flaw {
                Some(flaw @ Flaw::UnclosedQuote) => {
                    return Err(flaw.error().within(format_args!("{}, line {line}", self.input.name())));
                }
                Some(flaw) => grid.reject(line, flaw.error().within(shown(record.trim_end()))),
                None if !fits => {
                    grid.reject(line, self.wrong_width(records.fields.len(), record));
                }
                None => {
                    grid.columns.iter_mut().zip(&records.fields).for_each(|(column, cell)| column.push(*cell));
                    grid.lines.push(line);
                }
            }
        }
        let unescaped = records.unescaped;
        grid.text = chunk.text + &unescaped;
        self.mark_nulls(&mut grid);
        Ok(grid)
    }
}

impl Csv {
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
        let (expected, record) = (self.names.len(), shown(record.trim_end()));
        match self.names.get(found) {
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
