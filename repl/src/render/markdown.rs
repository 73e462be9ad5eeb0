//! Markdown tables, in which a value never turns into markup.

use anyhow::Result;
use bvdb::{Column, Row};

use super::table::is_number;
use super::{Appearance, Renderer};
use crate::text::escaped;

pub struct Markdown {
    header: Option<Vec<Column>>,
    null: String,
}

impl Markdown {
    pub fn new(columns: &[Column], appearance: &Appearance) -> Self {
        Self {
            header: appearance.has_header.then(|| columns.to_vec()),
            null: appearance.null.clone().unwrap_or("NULL".into()),
        }
    }
}

impl Renderer for Markdown {
    fn start(&mut self, _first: Option<Row>, text: &mut String) {
        let Some(columns) = &self.header else { return };
        line(columns.iter().map(|column| literal(column.name())), text);
        line(columns.iter().map(|column| if is_number(column) { "---:" } else { "---" }.into()), text);
    }

    fn row(&mut self, row: Row, text: &mut String) -> Result<()> {
        line(
            row.values().map(|value| if value.is_null() { literal(&self.null) } else { literal(&value.to_string()) }),
            text,
        );
        Ok(())
    }
}

fn line(cells: impl Iterator<Item = String>, text: &mut String) {
    cells.for_each(|cell| text.extend(["| ", &cell, " "]));
    text.push_str("|\n");
}

fn literal(value: &str) -> String {
    let mut cell = String::with_capacity(value.len());
    for (at, c) in value.char_indices() {
        let is_inside_word =
            || value[..at].ends_with(char::is_alphanumeric) && value[at + 1..].starts_with(char::is_alphanumeric);
        match c {
            '\n' => cell.push_str("<br>"),
            '<' => cell.push_str("&lt;"),
            '&' => cell.push_str("&amp;"),
            '_' if is_inside_word() => cell.push(c),
            '\\' | '|' | '*' | '_' | '`' | '[' | '~' | '$' => cell.extend(['\\', c]),
            _ => cell.push(c),
        }
    }
    escaped(&cell).into_owned()
}
