//! The text format of PostgreSQL's `COPY`, in which its dumps hold their rows.
//!
//! A row is a line, with tabs between its fields. Quotes mean nothing: a backslash escapes, and `\N` is NULL.

use std::sync::Arc;

use bvdb_runtime::stream::{self, Stream};
use bvdb_types::{Result, error};

use super::chunks::Chunker;
use super::records::{Dialect, Records};
use super::{Head, column_names, text_file};
use crate::file::{DataFile, shown};
use crate::input::Input;
use crate::matching::folded;
use crate::text::{Cell, CellKind, Cells, Chunk, Grid, Habits, Syntax};
use crate::{Context, Options, Target};

const NULL: &str = "\\N";
const LINES: Dialect = Dialect { delimiter: b'\n', quote: None, escape: None, comment: None };

#[derive(Debug)]
struct PostgresText {
    input: Input,
    options: Options,
    delimiter: u8,
    null: String,
    has_header: bool,
    /// Where the rows start in the text.
    start: usize,
    names: Arc<[String]>,
}

/// `COPY FROM STDIN` with no format takes this one where its rows show it, and otherwise CSV.
pub(super) fn is_text_format(
    input: &Input,
    head: &str,
    options: &Options,
    targets: Option<&[Target]>,
    context: &Context,
) -> Result<bool> {
    let Some(targets) = targets.filter(|_| input.is_standard() && !options.rules_out_postgres_text()) else {
        return Ok(options.is_postgres_text);
    };
    if options.is_restoring {
        return Ok(true);
    }

    let delimiter = options.delimiter.unwrap_or(b'\t');
    let first = head.lines().next().unwrap_or_default();
    if fields(first, delimiter).count() != targets.len() {
        return Ok(false);
    }
    let has_tabs = delimiter == b'\t' && targets.len() > 1;
    if input.has_end_mark && has_tabs && !names_targets(first, delimiter, targets) {
        return Ok(true);
    }

    // With the option `null`, CSV reads the same rows as it always has.
    if !options.nulls.is_empty() {
        return Ok(false);
    }
    let mut chunker = Chunker::new(input, options, LINES, 0, 1)?;
    while let Some(Chunk { text, .. }) = chunker.next()? {
        context.budget.interrupt.check()?;
        if text.contains(NULL) && text.lines().any(|line| fields(line, delimiter).any(|field| field == NULL)) {
            return Ok(true);
        }
    }
    Ok(false)
}

fn names_targets(line: &str, delimiter: u8, targets: &[Target]) -> bool {
    let names: Vec<String> = targets.iter().map(|target| folded(&target.field.name)).collect();
    fields(line, delimiter).filter(|field| names.contains(&folded(field))).count() * 2 > targets.len()
}

pub(super) fn open(
    input: Input,
    head: &Head,
    options: &Options,
    targets: Option<&[Target]>,
    context: &Context,
) -> Result<Arc<dyn DataFile>> {
    let delimiter = options.delimiter.unwrap_or(b'\t');
    let mut lines = Records::new(&head.text, LINES, 1);
    let first = lines.advance().and_then(|_| lines.texts().next()).unwrap_or_default();
    let was_detected = !options.is_postgres_text && !options.is_restoring;
    let looks_like_header = || was_detected && targets.is_some_and(|targets| names_targets(first, delimiter, targets));
    let has_header = options.header.unwrap_or_else(looks_like_header);

    let header = has_header.then(|| fields(first, delimiter).map(str::to_owned).collect::<Vec<_>>());
    let width = match targets {
        Some(targets) if !has_header => targets.len(),
        _ if head.text.is_empty() => 0,
        _ => fields(first, delimiter).count(),
    };
    // Errors then speak of the table's columns.
    let of_targets = || Some(targets?.iter().map(|target| target.field.name.clone()).collect());
    let names = column_names(header.or_else(of_targets).as_deref(), width, options)?;
    let has_names = has_header || !options.names.is_empty();

    let mut options = options.clone();
    options.decimal_comma = Some(false);
    let null = std::mem::take(&mut options.nulls).pop().unwrap_or_else(|| NULL.to_owned());
    let start = if has_header { lines.at } else { 0 };
    let syntax = PostgresText {
        input: input.clone(),
        options: options.clone(),
        delimiter,
        null,
        has_header,
        start,
        names: names.clone().into(),
    };
    let cells = Cells { syntax: Arc::new(syntax), name: input.name(), habits: Habits::default(), options, srid: 0 };
    Ok(Arc::new(text_file(cells, names, has_names, &input, head, targets.is_some(), context)?))
}

impl Syntax for PostgresText {
    fn chunks(&self) -> Result<Stream<Chunk>> {
        let mut chunker = Chunker::new(&self.input, &self.options, LINES, self.start, 1 + u64::from(self.has_header))?;
        Ok(stream::from_fn(move || chunker.next()))
    }

    fn split(&self, Chunk { text, first_line, warnings, bytes_done, .. }: Chunk) -> Result<Grid> {
        let columns = vec![Vec::new(); self.names.len()];
        let mut grid = Grid { keys: self.names.clone(), columns, warnings, bytes_done, ..Grid::default() };
        let mut lines = Records::new(&text, LINES, first_line);
        let (mut row, mut unescaped) = (Vec::new(), String::new());
        while let Some(line) = lines.advance() {
            row.clear();
            match self.split_line(&text, lines.fields[0], &mut row, &mut unescaped) {
                Ok(()) => {
                    grid.columns.iter_mut().zip(&row).for_each(|(column, cell)| column.push(*cell));
                    grid.lines.push(line);
                }
                Err(error) => grid.reject(line, error),
            }
        }

        grid.text = text + &unescaped;
        Ok(grid)
    }
}

impl PostgresText {
    /// The spans of unescaped fields count on from the end of `text`.
    fn split_line(&self, text: &str, line: Cell, row: &mut Vec<Cell>, unescaped: &mut String) -> Result<()> {
        let mut start = line.span().start;
        for field in fields(&text[line.span()], self.delimiter) {
            row.push(if field == self.null {
                Cell::default()
            } else if field.contains('\\') {
                let from = text.len() + unescaped.len();
                *unescaped += &unescape(field)?;
                Cell::new(from..text.len() + unescaped.len(), CellKind::Quoted)
            } else {
                Cell::new(start..start + field.len(), CellKind::Quoted)
            });
            start += field.len() + 1;
        }

        if row.len() != self.names.len() {
            let (record, found, expected) = (shown(&text[line.span()]), row.len(), self.names.len());
            return Err(error!(InvalidValue, "{record} has {found} fields where {expected} are expected"));
        }
        Ok(())
    }
}

/// Cuts at the delimiters that no backslash escapes.
fn fields(line: &str, delimiter: u8) -> impl Iterator<Item = &str> {
    let mut rest = Some(line);
    std::iter::from_fn(move || {
        let text = rest.take()?;
        let mut at = 0;
        while let Some(found) = text.as_bytes().get(at..).and_then(|bytes| memchr::memchr2(delimiter, b'\\', bytes)) {
            at += found;
            if text.as_bytes()[at] == delimiter {
                rest = Some(&text[at + 1..]);
                return Some(&text[..at]);
            }
            at += 2;
        }
        Some(text)
    })
}

fn unescape(field: &str) -> Result<String> {
    let mut bytes = Vec::with_capacity(field.len());
    let mut rest = field.as_bytes();
    while let Some(at) = memchr::memchr(b'\\', rest) {
        bytes.extend_from_slice(&rest[..at]);
        rest = &rest[at + 1..];
        let (byte, length) = match rest {
            [] => return Err(error!(InvalidValue, "{} ends in a backslash", shown(field))),
            [b'0'..=b'7', ..] => byte_in_digits(rest, 8, 3),
            [b'x', digit, ..] if digit.is_ascii_hexdigit() => {
                let (byte, length) = byte_in_digits(&rest[1..], 16, 2);
                (byte, length + 1)
            }
            [b'b', ..] => (0x08, 1),
            [b'f', ..] => (0x0c, 1),
            [b'n', ..] => (b'\n', 1),
            [b'r', ..] => (b'\r', 1),
            [b't', ..] => (b'\t', 1),
            [b'v', ..] => (0x0b, 1),
            [other, ..] => (*other, 1),
        };
        bytes.push(byte);
        rest = &rest[length..];
    }

    bytes.extend_from_slice(rest);
    String::from_utf8(bytes).map_err(|_| error!(InvalidValue, "the escapes in {} do not spell UTF-8", shown(field)))
}

/// The byte that up to `most` digits spell, and how many there were.
fn byte_in_digits(text: &[u8], radix: u32, most: usize) -> (u8, usize) {
    let digits = text.iter().take(most).map_while(|digit| char::from(*digit).to_digit(radix));
    let (value, length) = digits.fold((0, 0), |(value, length), digit| (value * radix + digit, length + 1));
    (value as u8, length)
}
