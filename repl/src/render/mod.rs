//! Writing a result. A table is for people and may be shortened; every other format is whole and streams.

mod markdown;
mod table;

use anyhow::Result;
use bvdb::{Row, RowWriter, Rows};
use clap::ValueEnum;

use crate::output::Output;
use crate::watch::Work;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
#[value(rename_all = "lower")]
pub enum Format {
    #[value(alias = "box")]
    Table,
    Csv,
    #[value(alias = "tabs")]
    Tsv,
    Json,
    #[value(alias = "ndjson", alias = "jsonlines")]
    Jsonl,
    Markdown,
    GeoJson,
}

/// How results look.
pub struct Appearance {
    pub format: Format,
    pub has_header: bool,
    pub null: Option<String>,
    /// For tables. Unset, only a terminal has limits; 0 is none.
    pub max_rows: Option<usize>,
    pub max_width: Option<usize>,
}

impl Appearance {
    pub fn new(format: Format, has_header: bool, null: Option<String>) -> Self {
        Self { format, has_header, null, max_rows: None, max_width: None }
    }
}

/// One format. What it appends to `text` is written after each call.
pub trait Renderer {
    fn start(&mut self, _first: Option<Row>, _text: &mut String) {}
    fn row(&mut self, row: Row, text: &mut String) -> Result<()>;
    /// `is_whole` is false if the statement has failed.
    fn end(&mut self, _is_whole: bool, _text: &mut String) {}
}

/// The formats that the shell shares with `COPY`.
impl Renderer for RowWriter {
    fn start(&mut self, first: Option<Row>, text: &mut String) {
        Self::start(self, first, text);
    }

    fn row(&mut self, row: Row, text: &mut String) -> Result<()> {
        Ok(Self::row(self, row, text)?)
    }

    fn end(&mut self, is_whole: bool, text: &mut String) {
        Self::end(self, is_whole, text);
    }
}

/// `is_plan` says that the rows are the lines of an `EXPLAIN`.
pub fn write(rows: &mut Rows, is_plan: bool, appearance: &Appearance, output: &mut Output, work: &Work) -> Result<()> {
    let columns = rows.columns();
    let null = appearance.null.as_deref().unwrap_or_default();
    let mut renderer: Box<dyn Renderer> = match appearance.format {
        Format::Table if is_plan => Box::new(table::Lines),
        Format::Table => Box::new(table::Table::new(columns, appearance, output)),
        Format::Csv => Box::new(RowWriter::csv(rows, appearance.has_header, null)),
        Format::Tsv => Box::new(RowWriter::tsv(rows, appearance.has_header, null)),
        Format::Json => Box::new(RowWriter::json(rows)),
        Format::Jsonl => Box::new(RowWriter::json_lines(rows)),
        Format::GeoJson => Box::new(RowWriter::geojson(rows)),
        Format::Markdown => Box::new(markdown::Markdown::new(columns, appearance)),
    };

    let mut text = String::new();
    let mut send = |text: &mut String| {
        if output.is_terminal && !text.is_empty() {
            work.hide_bar();
        }
        // A table has escaped its cells, and what control characters it holds are its colours.
        let sent = if appearance.format == Format::Table {
            std::io::Write::write_all(output, text.as_bytes())
        } else {
            output.write_data(text)
        };
        text.clear();
        sent
    };

    // A statement that fails before its first row writes nothing, not even a header.
    let mut next = rows.next()?;
    renderer.start(next, &mut text);
    let outcome = loop {
        let Some(row) = next else { break Ok(()) };
        if let Err(error) = renderer.row(row, &mut text) {
            text.clear();
            break Err(error);
        }
        send(&mut text)?;
        match rows.next() {
            Ok(row) => next = row,
            Err(error) => break Err(error.into()),
        }
    };
    renderer.end(outcome.is_ok(), &mut text);
    outcome.and(send(&mut text).map_err(Into::into))
}
