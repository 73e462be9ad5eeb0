//! Writing CSV and TSV. NULL is an empty field, and empty text is `""`.

use bvdb_types::{Batch, DataType, Result, TimeZone, bail};

use super::{Layout, write_value};
use crate::{Field, Format, Options};

pub(super) struct Csv {
    header: Option<Vec<String>>,
    delimiter: char,
    quote: char,
    escape: char,
    null: String,
    options: Options,
    zone: TimeZone,
    value: String,
}

impl Csv {
    pub fn new(format: Format, options: &Options, fields: &[Field], zone: TimeZone) -> Result<Self> {
        let Some(quote) = options.quote.unwrap_or(Some(b'"')).map(char::from) else {
            bail!(InvalidStatement, "writing needs a quote, for the values that hold a delimiter or a line end");
        };
        let customary = match format {
            Format::Tsv => '\t',
            _ if options.decimal_comma == Some(true) => ';',
            _ => ',',
        };
        let delimiter = options.delimiter.map_or(customary, char::from);
        let null = options.nulls.first().cloned().unwrap_or_default();
        if null.contains([delimiter, quote, '\n', '\r']) {
            bail!(InvalidStatement, "the text for NULL must not hold the delimiter, the quote or a line end");
        }
        let header = (options.header != Some(false)).then(|| fields.iter().map(|field| field.name.clone()).collect());
        let escape = options.escape.map_or(quote, char::from);
        Ok(Self { header, delimiter, quote, escape, null, options: options.clone(), zone, value: String::new() })
    }

    fn field(&self, value: &str, is_text: bool, out: &mut String) {
        let is_formula = is_text && self.options.escape_formulas && value.starts_with(['=', '+', '-', '@', '\t', '\r']);
        // Any of the usual delimiters could mislead a reader that has to detect ours.
        let is_special =
            |c| c == self.delimiter || c == self.quote || matches!(c, '\n' | '\r') || (is_text && "\t,;|".contains(c));
        let is_fragile = value.is_empty() || value == self.null || value == "\\." || value.trim().len() < value.len();
        if !(self.options.force_quote || is_formula || is_fragile || value.contains(is_special)) {
            return out.push_str(value);
        }
        out.push(self.quote);
        out.extend(is_formula.then_some('\''));
        for c in value.chars() {
            out.extend((c == self.quote || c == self.escape).then_some(self.escape));
            out.push(c);
        }
        out.push(self.quote);
    }
}

impl Layout for Csv {
    fn start(&mut self, _first: &Batch, out: &mut String) {
        out.extend(self.options.bom.then_some('\u{feff}'));
        if let Some(names) = &self.header {
            for (at, name) in names.iter().enumerate() {
                out.extend((at > 0).then_some(self.delimiter));
                self.field(name, true, out);
            }
            out.push('\n');
        }
    }

    fn row(&mut self, batch: &Batch, row: usize, out: &mut String) -> Result<()> {
        for (at, column) in batch.columns.iter().enumerate() {
            out.extend((at > 0).then_some(self.delimiter));
            if column.is_null(row) {
                out.push_str(&self.null);
                continue;
            }
            self.value.clear();
            write_value(column, row, self.zone, &mut self.value);
            if self.options.decimal_comma == Some(true) && column.data_type.is_numeric() {
                self.value = self.value.replace('.', ",");
            }
            self.field(&self.value, column.data_type == DataType::Text, out);
        }
        out.push('\n');
        Ok(())
    }
}
