//! CSV and TSV. NULL is an empty field, or the text of `--null`, and a value that reads the same is quoted.

use anyhow::Result;
use bvdb::{Column, Row};

use super::{Appearance, Renderer};

pub struct Delimited {
    delimiter: char,
    header: Option<Vec<String>>,
    null: String,
}

impl Delimited {
    pub fn new(delimiter: char, columns: &[Column], appearance: &Appearance) -> Self {
        let header = appearance.has_header.then(|| columns.iter().map(|column| column.name().to_owned()).collect());
        Self { delimiter, header, null: appearance.null.clone().unwrap_or_default() }
    }

    /// Quotes what follows `start`, if it needs that.
    fn quote_from(&self, start: usize, text: &mut String) {
        let value = &text[start..];
        let is_special = |byte| matches!(byte, b'"' | b'\n' | b'\r') || char::from(byte) == self.delimiter;
        if value.is_empty() || value == self.null || value.bytes().any(is_special) {
            let quoted = format!("\"{}\"", value.replace('"', "\"\""));
            text.replace_range(start.., &quoted);
        }
    }
}

impl Renderer for Delimited {
    fn start(&mut self, text: &mut String) {
        let Some(names) = &self.header else { return };
        for (at, name) in names.iter().enumerate() {
            text.extend((at > 0).then_some(self.delimiter));
            text.push_str(name);
            self.quote_from(text.len() - name.len(), text);
        }
        text.push('\n');
    }

    fn row(&mut self, row: Row, text: &mut String) -> Result<()> {
        for (at, value) in row.values().enumerate() {
            text.extend((at > 0).then_some(self.delimiter));
            if value.is_null() {
                text.push_str(&self.null);
            } else {
                let start = text.len();
                value.write_text(text);
                self.quote_from(start, text);
            }
        }
        text.push('\n');
        Ok(())
    }
}
