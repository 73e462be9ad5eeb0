//! Tables for people.
//!
//! On a terminal a table shows its first rows and fits the width: the widest columns are narrowed first, and then
//! columns from the middle are left out. A line beneath says what is missing. A file or a pipe gets everything, a
//! page at a time, so that memory stays bounded.

use anyhow::Result;
use bvdb::{Column, Row, Type};
use comfy_table::{Attribute, Cell, CellAlignment, ContentLineStyle, LineStyle, TableStyle};
use unicode_width::UnicodeWidthStr;

use super::{Appearance, Renderer};
use crate::output::Output;
use crate::text::{Style, counted, escaped, shorten};

const TERMINAL_ROWS: usize = 40;
const PAGE_ROWS: usize = 10_000;
const PAGE_BYTES: usize = 16 << 20;
/// The library that draws the table counts columns in 16 bits.
const WIDEST_CELL: usize = 10_000;
const WIDEST_SHAPE: usize = 60;
/// Rather than be narrower than this, a column is left out.
const NARROWEST_CELL: usize = 12;
/// A border and two spaces.
const CELL_MARGIN: usize = 3;

const BORDERS: TableStyle = TableStyle::new()
    .top_border(LineStyle::new('┌', '─', '┬', '┐'))
    .header_lines(ContentLineStyle::new('│', '│', '│'))
    .header_separator(LineStyle::new('├', '─', '┼', '┤'))
    .content_lines(ContentLineStyle::new('│', '│', '│'))
    .bottom_border(LineStyle::new('└', '─', '┴', '┘'));

/// The lines of a plan, which need no frame.
pub struct Lines;

impl Renderer for Lines {
    fn row(&mut self, row: Row, text: &mut String) -> Result<()> {
        row.values().for_each(|line| text.extend([&escaped(&line.to_string()), "\n"]));
        Ok(())
    }
}

pub struct Table {
    columns: Vec<Column>,
    has_header: bool,
    null: String,
    is_coloured: bool,
    max_rows: usize,
    max_width: usize,
    /// `None` is NULL.
    page: Vec<Vec<Option<String>>>,
    page_bytes: usize,
    rows: usize,
    hidden_columns: usize,
    is_shortened: bool,
}

impl Table {
    pub fn new(columns: &[Column], appearance: &Appearance, output: &Output) -> Self {
        let limit =
            |chosen: Option<usize>, default| chosen.or(default).filter(|limit| *limit > 0).unwrap_or(usize::MAX);
        Self {
            columns: columns.to_vec(),
            has_header: appearance.has_header,
            null: escaped(appearance.null.as_deref().unwrap_or("NULL")).into_owned(),
            is_coloured: output.is_coloured,
            max_rows: limit(appearance.max_rows, output.is_terminal.then_some(TERMINAL_ROWS)),
            max_width: limit(appearance.max_width, output.size().map(|(width, _)| width)),
            page: Vec::new(),
            page_bytes: 0,
            rows: 0,
            hidden_columns: 0,
            is_shortened: false,
        }
    }

    fn natural_width(&self, column: usize) -> usize {
        let header = self.has_header.then(|| escaped(self.columns[column].name()).width());
        let cells = self.page.iter().map(|row| row[column].as_ref().unwrap_or(&self.null).width());
        cells.chain(header).max().unwrap_or(0).clamp(1, WIDEST_CELL)
    }

    /// The columns that are shown and their widths. `None` stands for those that are left out.
    fn layout(&self) -> Vec<(Option<usize>, usize)> {
        let mut shown: Vec<_> =
            (0..self.columns.len()).map(|column| (Some(column), self.natural_width(column))).collect();
        // A number or a date that is cut misleads, so those keep their width.
        let is_elastic = |column: Option<usize>| {
            column.is_some_and(|at| !is_number(&self.columns[at]) && !is_time(&self.columns[at]))
        };
        let capped = |(column, width): (Option<usize>, usize), cap: usize| {
            if is_elastic(column) { width.min(cap) } else { width }
        };
        let total = |shown: &[_], cap| shown.iter().map(|column| capped(*column, cap) + CELL_MARGIN).sum::<usize>() + 1;
        if total(&shown, NARROWEST_CELL) > self.max_width && shown.len() > 1 {
            let gap = shown.len().div_ceil(2);
            shown[gap] = (None, 1);
            let (mut left, mut right) = (shown[..=gap].to_vec(), shown[gap + 1..].to_vec());
            while total(&left, NARROWEST_CELL) + total(&right, NARROWEST_CELL) - 1 > self.max_width
                && left.len() + right.len() > 2
            {
                if right.len() + 1 >= left.len() {
                    right.remove(0)
                } else {
                    left.remove(left.len() - 2)
                };
            }
            shown = [left, right].concat();
        }
        let widest = shown.iter().map(|(_, width)| *width).max().unwrap_or(1);
        let cap = (1..=widest).rev().find(|cap| total(&shown, *cap) <= self.max_width).unwrap_or(1);
        shown.iter().map(|column| (column.0, capped(*column, cap))).collect()
    }

    fn draw_page(&mut self, text: &mut String) {
        let layout = self.layout();
        self.hidden_columns = self.columns.len() - layout.iter().filter(|(column, _)| column.is_some()).count();
        let mut table = comfy_table::Table::new();
        table.load_style(BORDERS).force_no_tty().style_text_only();
        if self.is_coloured {
            table.enforce_styling();
        }
        let mut line = |content: &mut dyn FnMut(usize) -> (String, Option<Attribute>)| {
            let cell = |(column, width): &(Option<usize>, usize)| {
                let (mut content, attribute) = column.map_or(("…".into(), Some(Attribute::Dim)), &mut *content);
                self.is_shortened |= shorten(&mut content, *width);
                let is_right = column.is_some_and(|at| is_number(&self.columns[at]));
                let cell = Cell::new_owned(content).add_attributes(Vec::from_iter(attribute));
                cell.set_alignment(if is_right { CellAlignment::Right } else { CellAlignment::Left })
            };
            layout.iter().map(cell).collect::<Vec<_>>()
        };
        if self.has_header {
            table.set_header(line(&mut |at| (escaped(self.columns[at].name()).into_owned(), Some(Attribute::Bold))));
        }
        for mut row in self.page.drain(..) {
            table.add_row(line(&mut |at| {
                row[at].take().map_or((self.null.clone(), Some(Attribute::Dim)), |value| (value, None))
            }));
        }
        self.page_bytes = 0;
        table.lines().for_each(|line| text.extend([&line, "\n"]));
    }

    /// What the table does not show, and how to see it. Nothing, if a glance tells as much.
    fn footer(&self) -> Option<String> {
        const COUNTED_AT_A_GLANCE: std::ops::Range<usize> = 1..10;
        let mut footer = counted(self.rows as u64, "row");
        if self.rows > self.max_rows {
            footer += &format!(" ({} shown; .maxrows 0 shows all)", self.max_rows);
        }
        let columns = (self.hidden_columns > 0).then(|| {
            format!(
                "{} ({} shown)",
                counted(self.columns.len() as u64, "column"),
                self.columns.len() - self.hidden_columns
            )
        });
        let cuts: Vec<String> =
            columns.into_iter().chain(self.is_shortened.then(|| "long values shortened".into())).collect();
        if !cuts.is_empty() {
            let way_out = if self.max_width == usize::MAX { ".mode csv" } else { ".maxwidth 0" };
            let cuts = format!("{}; {way_out} shows all", cuts.join(", "));
            footer += if footer.len() + cuts.len() + 2 > self.max_width { "\n" } else { ", " };
            return Some(footer + &cuts);
        }
        (self.rows > self.max_rows || !COUNTED_AT_A_GLANCE.contains(&self.rows)).then_some(footer)
    }
}

impl Renderer for Table {
    fn row(&mut self, row: Row, text: &mut String) -> Result<()> {
        self.rows += 1;
        if self.rows > self.max_rows {
            return Ok(());
        }
        if self.page.len() == PAGE_ROWS || self.page_bytes > PAGE_BYTES {
            self.draw_page(text);
        }
        let cell = |value: bvdb::ValueRef| {
            let mut cell = (!value.is_null()).then(|| escaped(&value.to_string()).into_owned())?;
            let is_shape = value.as_geometry().is_ok() && self.max_width < usize::MAX;
            self.is_shortened |= shorten(&mut cell, if is_shape { WIDEST_SHAPE } else { WIDEST_CELL });
            cell.shrink_to_fit();
            self.page_bytes += cell.len();
            Some(cell)
        };
        self.page.push(row.values().map(cell).collect());
        Ok(())
    }

    fn end(&mut self, is_whole: bool, text: &mut String) {
        if !self.page.is_empty() || (is_whole && self.has_header) {
            self.draw_page(text);
        }
        if let Some(footer) = self.footer().filter(|_| is_whole) {
            text.extend([&Style::Faint.paint(&footer, self.is_coloured), "\n"]);
        }
    }
}

pub fn is_number(column: &Column) -> bool {
    matches!(column.data_type(), Type::Integer | Type::Double | Type::Decimal)
}

fn is_time(column: &Column) -> bool {
    matches!(column.data_type(), Type::Date | Type::Timestamp | Type::TimestampTz)
}
