//! Writing the text format of PostgreSQL's `COPY`.

use bvdb_types::{Batch, ColumnData, Result, TimeZone};

use super::layout::Layout;
use crate::{Field, Options};

pub(super) struct PostgresText {
    header: Option<Vec<String>>,
    delimiter: char,
    null: String,
    zone: TimeZone,
    value: String,
}

impl PostgresText {
    pub fn new(options: &Options, fields: &[Field], zone: TimeZone) -> Self {
        Self {
            header: (options.header == Some(true)).then(|| fields.iter().map(|field| field.name.clone()).collect()),
            delimiter: options.delimiter.map_or('\t', char::from),
            null: options.nulls.first().map_or("\\N", String::as_str).to_owned(),
            zone,
            value: String::new(),
        }
    }

    fn write_escaped(&self, text: &str, out: &mut String) {
        for c in text.chars() {
            match c {
                '\n' | '\r' | '\t' | '\\' => out.extend(c.escape_default()),
                _ if c == self.delimiter => out.extend(['\\', c]),
                _ => out.push(c),
            }
        }
    }
}

impl Layout for PostgresText {
    fn start(&mut self, _first: &Batch, out: &mut String) {
        let Some(names) = &self.header else { return };
        for (at, name) in names.iter().enumerate() {
            out.extend((at > 0).then_some(self.delimiter));
            self.write_escaped(name, out);
        }
        out.push('\n');
    }

    fn row(&mut self, batch: &Batch, row: usize, out: &mut String) -> Result<()> {
        for (at, column) in batch.columns.iter().enumerate() {
            out.extend((at > 0).then_some(self.delimiter));
            self.value.clear();
            match &column.data {
                _ if column.is_null(row) => out.push_str(&self.null),
                ColumnData::Geometry(shapes) => self.value.push_str(&shapes[row].to_ewkt()),
                _ => column.write_text(row, self.zone, &mut self.value),
            }
            self.write_escaped(&self.value, out);
        }
        out.push('\n');
        Ok(())
    }
}
