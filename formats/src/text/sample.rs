//! The rows at one end of a sheet of cells, in which to look for where its table begins or ends.
//!
//! A sample knows nothing of how its cells were saved, so CSV files and workbooks share it.

use bvdb_types::DataType;

use super::grid::{Cell, CellKind, Grid};
use super::inference::type_of_cells;
use super::is_null_word;
use crate::Options;
use crate::file::shown;

/// How many rows show enough of a table.
pub(crate) const SAMPLE_ROWS: usize = 200;

pub(crate) struct Sample<'a> {
    pub(super) options: &'a Options,
    /// What stood between the cells, or is shown between them.
    pub(super) delimiter: char,
    grid: Grid,
    /// Only those that are not blank.
    pub(super) rows: Vec<Row>,
    is_after_blank: bool,
}

pub(super) struct Row {
    pub line: u64,
    pub cells: Vec<Cell>,
    /// How many of the cells hold anything.
    pub filled: usize,
    pub follows_blank: bool,
}

/// What a cell, or a column of them, holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Class {
    /// Nothing, or a word such as `NA`.
    Blank,
    Words,
    /// Also codes such as `007`.
    Number,
    Time,
    /// Booleans or geometries.
    Other,
}

impl Class {
    pub fn is_typed(self) -> bool {
        !matches!(self, Self::Blank | Self::Words)
    }
}

impl<'a> Sample<'a> {
    pub fn new(options: &'a Options, delimiter: char) -> Self {
        Self { options, delimiter, grid: Grid::default(), rows: Vec::new(), is_after_blank: false }
    }

    /// Adds the next row, which starts on `line`.
    pub fn push<'t>(&mut self, line: u64, texts: impl IntoIterator<Item = &'t str>) {
        let mut row = Row { line, cells: Vec::new(), filled: 0, follows_blank: self.is_after_blank };
        for text in texts {
            let start = self.grid.text.len();
            self.grid.text.push_str(text);
            row.cells.push(Cell::new(start..self.grid.text.len(), CellKind::Bare));
            row.filled += usize::from(!text.trim().is_empty());
        }

        self.is_after_blank = false;
        self.grid.lines.push(line);
        self.rows.push(row);
    }

    /// Notes an empty row, which may set a title or a note apart from the table.
    pub fn push_blank(&mut self) {
        self.is_after_blank = true;
    }

    /// Whether a column has values from `first_row` on, and none with a digit.
    pub fn has_only_letters(&self, first_row: usize, column: usize) -> bool {
        let values = self.column(self.rows.get(first_row..).unwrap_or_default(), column);
        !values.is_empty() && !values.iter().any(|cell| self.text(*cell).contains(|c: char| c.is_ascii_digit()))
    }

    /// Whether a row starts as a comment does, and not as the colour `#ff0000` or the header `#,name`.
    pub fn is_hash_remark(&self, at: usize) -> bool {
        let row = &self.rows[at];
        let rest = self.first_text(row).strip_prefix('#');
        rest.is_some_and(|rest| rest.starts_with([' ', '#', '-']) || (rest.is_empty() && row.filled == 1))
    }

    pub(super) fn text(&self, cell: Cell) -> &str {
        self.grid.text(cell).trim()
    }

    pub(super) fn first_text(&self, row: &Row) -> &str {
        row.cells.first().map_or("", |cell| self.text(*cell))
    }

    /// The row as a message shows it.
    pub(super) fn shown(&self, row: &Row) -> String {
        let texts: Vec<&str> = row.cells.iter().map(|cell| self.grid.text(*cell)).collect();
        shown(&texts.join(&self.delimiter.to_string()))
    }

    pub(super) fn class(&self, cell: Cell) -> Class {
        self.class_of_values(&self.values([cell]))
    }

    pub(super) fn column_class(&self, rows: &[Row], column: usize) -> Class {
        self.class_of_values(&self.column(rows, column))
    }

    /// The cells of a column that are not blank.
    pub(super) fn column(&self, rows: &[Row], column: usize) -> Vec<Cell> {
        self.values(rows.iter().filter_map(|row| row.cells.get(column).copied()))
    }

    fn values(&self, cells: impl IntoIterator<Item = Cell>) -> Vec<Cell> {
        let is_blank = |text: &str| text.is_empty() || is_null_word(text) || self.options.is_null(text);
        cells.into_iter().filter(|cell| !is_blank(self.text(*cell))).collect()
    }

    fn class_of_values(&self, values: &[Cell]) -> Class {
        if values.is_empty() {
            return Class::Blank;
        }
        match type_of_cells(&self.grid, values, self.options) {
            data_type if data_type.is_numeric() => Class::Number,
            data_type if data_type.time_type().is_some() => Class::Time,
            DataType::Text | DataType::Null => {
                let is_code = |cell: &Cell| self.text(*cell).bytes().all(|byte| byte.is_ascii_digit());
                if values.iter().all(is_code) { Class::Number } else { Class::Words }
            }
            _ => Class::Other,
        }
    }

    /// Whether a blank row stands above this one, in a sheet that does not have them everywhere.
    pub(super) fn is_set_apart(&self, at: usize) -> bool {
        let others = self.rows.iter().enumerate().skip(1).filter(|(other, _)| *other != at);
        let (spaced, close): (Vec<_>, Vec<_>) = others.partition(|(_, row)| row.follows_blank);
        self.rows[at].follows_blank && (spaced.is_empty() || !close.is_empty())
    }

    /// Whether the row is one sentence that its commas have cut up, to judge by the spaces that `model` lacks.
    pub(super) fn is_prose(&self, row: &Row, model: &Row) -> bool {
        let is_spaced = |row: &Row| {
            let mut later = row.cells.iter().skip(1).filter(|cell| !self.text(**cell).is_empty());
            row.filled > 1 && later.all(|cell| self.grid.text(*cell).starts_with(' '))
        };
        is_spaced(row) && !is_spaced(model)
    }
}
