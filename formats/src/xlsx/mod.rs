//! Excel's workbooks, whose sheets are their layers.
//!
//! The `calamine` crate unpacks a sheet once, into a temporary file. From there on it is read as a text file is, with
//! the same search for its title, header and notes, and the same inference of types. But a cell says whether it is a
//! number, so text is never taken for one, and no convention is guessed.

mod sheet;

use std::io::{BufReader, Read};
use std::sync::Arc;

use bvdb_runtime::stream::{self, Stream};
use bvdb_types::{DataType, Result, bail, catch_quietly, error};
use calamine::{DataRef, Reader, SheetType, Xlsx};
use sheet::{Sheet, cells_in};

use crate::file::{DataFile, Findings, Naming, Outline, Warning, shown};
use crate::input::{Cursor, Input};
use crate::layers::{chosen, layer_name};
use crate::text::{
    CHUNK_BYTES, Cell, CellKind, Cells, Chunk, Grid, Habits, SAMPLE_ROWS, Sample, Syntax, TextColumn, TextFile,
};
use crate::zip::Archive;
use crate::{Context, Field, Options, Target, csv};

type Workbook = Xlsx<BufReader<Cursor>>;

/// The table in a sheet.
#[derive(Debug)]
struct Table {
    spool: Input,
    /// The numbers of its rows below the header, and of its columns.
    rows: std::ops::Range<u64>,
    columns: std::ops::Range<usize>,
    names: Arc<[String]>,
    options: Options,
}

pub(crate) fn layers(input: Input, context: &Context) -> Result<Vec<String>> {
    Ok(load(input, context)?.2)
}

pub(crate) fn open(
    input: Input,
    options: &Options,
    targets: Option<&[Target]>,
    context: &Context,
) -> Result<Vec<Arc<dyn DataFile>>> {
    let (input, mut workbook, names) = load(input, context)?;
    let mut files: Vec<Arc<dyn DataFile>> = Vec::new();
    for at in chosen(&input.name(), &names, options)? {
        let name = layer_name(&input.name(), &names, at);
        let sheet =
            guarded(&name, || Sheet::unpack(&mut workbook, &names[at], input.max_expanded_bytes, options, context))?;
        files.push(Arc::new(table_in(sheet, name, options, targets, context)?));
    }
    Ok(files)
}

/// Also gives the names of the sheets that hold anything.
fn load(input: Input, context: &Context) -> Result<(Input, Workbook, Vec<String>)> {
    let input = Archive::open(input, context)?.check_expansion()?;
    let (workbook, names) = guarded(&input.name(), || {
        let mut workbook = Xlsx::new(BufReader::new(input.open_raw()?)).map_err(failure)?;
        let mut names = Vec::new();
        for sheet in workbook.sheets_metadata().to_vec().into_iter().filter(|sheet| sheet.typ == SheetType::WorkSheet) {
            let mut cells = workbook.worksheet_cells_reader(&sheet.name).map_err(failure)?;
            while let Some(cell) = cells.next_cell().map_err(failure)? {
                context.budget.interrupt.check()?;
                if *cell.get_value() != DataRef::Empty {
                    names.push(sheet.name);
                    break;
                }
            }
        }
        Ok((workbook, names))
    })?;
    Ok((input, workbook, names))
}

/// Names the file in an error. The `calamine` crate can panic on a damaged file, and that becomes an error too.
fn guarded<T>(name: &str, work: impl FnOnce() -> Result<T>) -> Result<T> {
    let outcome = catch_quietly(work).unwrap_or_else(|| bail!(InvalidValue, "the file is damaged"));
    outcome.map_err(|error| error.within(format_args!("cannot read {name} as a workbook")))
}

fn failure(fault: calamine::XlsxError) -> bvdb_types::Error {
    error!(InvalidValue, "{fault}")
}

fn table_in(
    sheet: Sheet,
    name: String,
    options: &Options,
    targets: Option<&[Target]>,
    context: &Context,
) -> Result<TextFile> {
    let (notes, first_rows) = sheet.first_rows.split_at(scattered_notes(&sheet, options));
    let top = sample(&sheet, first_rows.iter(), options).find_top(targets).map_err(|error| error.within(&name))?;
    let Some(top_row) = first_rows.get(top.row).map(|row| row.0) else {
        bail!(InvalidValue, "{name} has no rows");
    };
    let first_row = top_row + u64::from(top.header.is_some());

    if options.skip_footer.is_some_and(|rows| rows > SAMPLE_ROWS as u64) {
        bail!(LimitExceeded, "{name}: skip_footer leaves out at most {SAMPLE_ROWS} rows of a sheet");
    }
    let last_rows = sheet.last_rows.iter().filter(|row| row.0 >= first_row);
    let bottom = sample(&sheet, last_rows, options).find_bottom(sheet.all_columns().len());
    let end_row = bottom.end_line.unwrap_or(u64::MAX);

    // A title or a note may lie beside the table's columns.
    let columns = sheet.columns_within(top_row..end_row);
    let margin = columns.start.saturating_sub(sheet.all_columns().start);
    let header = top.header.as_deref().map(|header| header.get(margin..).unwrap_or_default());
    let names = csv::column_names(header, columns.len(), options).map_err(|error| error.within(&name))?;

    let size_bytes = sheet.spool.size_bytes;
    let table = Table {
        spool: sheet.spool.clone(),
        rows: first_row..end_row,
        columns: columns.clone(),
        names: names.clone().into(),
        options: options.clone(),
    };
    let cells = Cells {
        syntax: Arc::new(table),
        name: name.clone(),
        habits: Habits::default(),
        options: options.clone(),
        srid: 0,
    };
    let mut typed = match options.all_text {
        true => names.into_iter().map(TextColumn::untyped).collect(),
        false => cells.infer_types(&names, context)?.0,
    };
    for (column, at) in typed.iter_mut().zip(columns).filter(|(column, _)| column.data_type == DataType::Text) {
        column.data_type = sheet.clock_type(at, first_row).unwrap_or(DataType::Text);
    }

    let outline = Outline {
        name,
        size_bytes,
        estimated_rows: sheet.rows,
        fields: typed.iter().map(|column| Field { name: column.key.clone(), data_type: column.data_type }).collect(),
        naming: if header.is_some() || !options.names.is_empty() { Naming::NameOrPosition } else { Naming::Position },
        unit: "row",
    };
    let errors = sheet.first_error.map(|(row, text)| {
        Warning::at(row, format!("read {text} as NULL, as every cell that holds an error is: {} in all", sheet.errors))
    });
    let skipped = notes.iter().map(|(number, row)| {
        let texts = Vec::from_iter(cells_in(row, 0..row.len()).map(|(_, cell)| &row[cell.span()]));
        Warning::at(*number, format!("skipped {} above the table; the option skip 0 keeps it", shown(&texts.join(","))))
    });
    let findings = Findings {
        options: vec![("skip", (top_row - 1).to_string()), ("header", header.is_some().to_string())],
        warnings: skipped.chain(top.warnings).chain(errors).chain(bottom.warnings).collect(),
        ..Findings::default()
    };
    Ok(TextFile { outline, cells, columns: typed, findings })
}

/// How many rows of words with gaps stand above a full row of words, under which there are numbers. Text alone could
/// not tell them from a header with gaps, but here each cell has a type.
fn scattered_notes(sheet: &Sheet, options: &Options) -> usize {
    const MAX_NOTE_ROWS: usize = 30;
    if options.skip.is_some() || options.header == Some(false) {
        return 0;
    }
    let count =
        |(_, row): &(u64, String), kind| cells_in(row, 0..row.len()).filter(|(_, cell)| cell.kind == kind).count();
    let rows = &sheet.first_rows[..sheet.first_rows.len().min(MAX_NOTE_ROWS)];
    let first_with_numbers = rows.iter().position(|row| count(row, CellKind::Literal) > 0);
    let first_full = rows.iter().position(|row| count(row, CellKind::String) == sheet.all_columns().len());

    // One row with gaps may well be the header.
    first_full.filter(|header| *header > 1 && first_with_numbers == Some(header + 1)).unwrap_or(0)
}

/// The rows as a CSV file of the sheet would hold them.
fn sample<'a, 'r>(sheet: &Sheet, rows: impl Iterator<Item = &'r (u64, String)>, options: &'a Options) -> Sample<'a> {
    let columns = sheet.all_columns();
    let mut sample = Sample::new(options, ',');
    let mut previous = None;
    for (number, row) in rows.take(SAMPLE_ROWS) {
        if previous.replace(*number).is_some_and(|previous| previous + 1 < *number) {
            sample.push_blank();
        }
        let mut texts = vec![""; columns.len()];
        for (column, cell) in cells_in(row, 0..row.len()) {
            texts[column - columns.start] = &row[cell.span()];
        }
        sample.push(*number, texts);
    }
    sample
}

impl Syntax for Table {
    /// A chunk's text is rows as [`sheet::next_row`] takes them.
    fn chunks(&self) -> Result<Stream<Chunk>> {
        let mut spool = BufReader::with_capacity(CHUNK_BYTES, self.spool.open_raw()?);
        let size_bytes = self.spool.size_bytes;
        // Empty cells take no room in the text, but do in the grid.
        let max_rows = (CHUNK_BYTES / self.names.len().max(1)).max(1);
        let mut bytes_done = 0;
        Ok(stream::from_fn(move || {
            let mut bytes = Vec::new();
            for _ in 0..max_rows {
                if bytes_done == size_bytes || bytes.len() >= CHUNK_BYTES {
                    break;
                }
                let mut length = [0; 4];
                spool.read_exact(&mut length)?;
                let start = bytes.len();
                bytes.resize(start + u32::from_le_bytes(length) as usize, 0);
                spool.read_exact(&mut bytes[start..])?;
                bytes_done += (length.len() + bytes.len() - start) as u64;
            }
            let text = String::from_utf8(bytes).map_err(|_| error!(Io, "a temporary file is damaged"))?;
            Ok((!text.is_empty()).then(|| Chunk { text, bytes_done, ..Chunk::default() }))
        }))
    }

    fn split(&self, chunk: Chunk) -> Result<Grid> {
        let columns = vec![Vec::new(); self.names.len()];
        let mut grid = Grid { keys: self.names.clone(), columns, bytes_done: chunk.bytes_done, ..Grid::default() };
        let mut at = 0;
        while let Some((number, span)) = sheet::next_row(&chunk.text, at) {
            at = span.end;
            if !self.rows.contains(&number) {
                continue;
            }
            grid.columns.iter_mut().for_each(|column| column.push(Cell::default()));
            for (column, cell) in cells_in(&chunk.text, span).filter(|(column, _)| self.columns.contains(column)) {
                if !self.options.is_null(&chunk.text[cell.span()]) {
                    grid.columns[column - self.columns.start][grid.lines.len()] = cell;
                }
            }
            grid.lines.push(number);
        }
        grid.text = chunk.text;
        Ok(grid)
    }
}
