//! A table of figures, filled cell by cell and printed as Markdown.

use crate::measure::Unit;
use crate::report::{distinct, figure, size, table};

struct Cell {
    row: String,
    column: String,
    text: String,
}

pub struct Sheet {
    title: String,
    cells: Vec<Cell>,
    notes: Vec<String>,
}

impl Sheet {
    pub fn new(title: &str, rows: usize) -> Self {
        Self { title: format!("{title}, {} rows", size(rows)), cells: Vec::new(), notes: Vec::new() }
    }

    pub fn text(&mut self, row: &str, column: &str, text: String) {
        self.cells.push(Cell { row: row.into(), column: column.into(), text });
    }

    pub fn figure(&mut self, row: &str, column: &str, unit: Unit, value: f64) {
        self.text(row, column, figure(unit, value));
    }

    pub fn note(&mut self, note: String) {
        self.notes.push(note);
    }

    /// Rows and columns come in the order of their first cells.
    pub fn print(self) {
        let columns = distinct(self.cells.iter().map(|cell| &cell.column));
        let mut header = vec![String::new()];
        header.extend(columns.iter().map(|column| column.to_string()));

        let mut lines = Vec::new();
        for row in distinct(self.cells.iter().map(|cell| &cell.row)) {
            let mut line = vec![row.clone()];
            for &column in &columns {
                let cell = self.cells.iter().find(|cell| cell.row == *row && cell.column == *column);
                line.push(cell.map(|cell| cell.text.clone()).unwrap_or_default());
            }
            lines.push(line);
        }

        println!("{}", table(&self.title, header, lines));
        for note in &self.notes {
            println!("{note}\n");
        }
    }
}
