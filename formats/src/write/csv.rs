//! Writing CSV and TSV. NULL is an empty field or a chosen text, and a value that would read the same is quoted.

use bvdb_types::{Batch, DataType, Result, TimeZone, bail};

use super::layout::{Layout, Style};
use crate::{Field, Format, Options};

/// On a line of its own, this ends the data of PostgreSQL's `COPY`.
const END_OF_DATA: &str = "\\.";

pub(super) struct Csv {
    style: Style,
    header: Option<Vec<String>>,
    delimiter: u8,
    quote: u8,
    escape: u8,
    null: String,
    zone: TimeZone,
    force_quote: bool,
    escape_formulas: bool,
    decimal_comma: bool,
    bom: bool,
}

impl Csv {
    /// The delimiter is ASCII.
    pub fn new(style: Style, delimiter: u8, fields: &[Field], has_header: bool, null: &str, zone: TimeZone) -> Self {
        Self {
            style,
            header: has_header.then(|| fields.iter().map(|field| field.name.clone()).collect()),
            delimiter,
            quote: b'"',
            escape: b'"',
            null: null.to_owned(),
            zone,
            force_quote: false,
            escape_formulas: false,
            decimal_comma: false,
            bom: false,
        }
    }

    pub fn for_copy(format: Format, options: &Options, fields: &[Field], zone: TimeZone) -> Result<Self> {
        let Some(quote) = options.quote.unwrap_or(Some(b'"')) else {
            bail!(InvalidStatement, "writing needs a quote, for the values that hold a delimiter or a line end");
        };
        let decimal_comma = options.decimal_comma == Some(true);
        let delimiter = options.delimiter.unwrap_or(match format {
            Format::Tsv => b'\t',
            _ if decimal_comma => b';',
            _ => b',',
        });

        let null = options.nulls.first().map_or("", String::as_str);
        if null.contains([delimiter, quote, b'\n', b'\r'].map(char::from)) {
            bail!(InvalidStatement, "the text for NULL must not hold the delimiter, the quote or a line end");
        }

        Ok(Self {
            quote,
            escape: options.escape.unwrap_or(quote),
            force_quote: options.force_quote,
            escape_formulas: options.escape_formulas,
            decimal_comma,
            bom: options.bom,
            ..Self::new(Style::Copy, delimiter, fields, options.header != Some(false), null, zone)
        })
    }

    fn needs_quotes(&self, value: &str, is_text: bool) -> bool {
        let is_special = |byte| byte == self.delimiter || byte == self.quote || matches!(byte, b'\n' | b'\r');
        if value.is_empty() || value == self.null || value == END_OF_DATA || value.bytes().any(is_special) {
            return true;
        }
        if self.style == Style::Shell {
            return false;
        }

        // Any of the usual delimiters could mislead a reader that has to detect ours.
        let may_mislead = is_text && value.bytes().any(|byte| matches!(byte, b'\t' | b',' | b';' | b'|'));
        self.force_quote || may_mislead || value.trim().len() < value.len()
    }

    /// Quotes the field that runs from `start` to the end of `out`, if it needs that. Most do not, and stay in place.
    fn finish_field(&self, start: usize, is_text: bool, out: &mut String) {
        let value = &out[start..];
        let is_formula = is_text && self.escape_formulas && value.starts_with(['=', '+', '-', '@', '\t', '\r']);
        if !is_formula && !self.needs_quotes(value, is_text) {
            return;
        }

        let value = out.split_off(start);
        let [quote, escape] = [self.quote, self.escape].map(char::from);
        out.push(quote);
        if is_formula {
            out.push('\'');
        }

        let mut rest = value.as_str();
        while let Some(at) = memchr::memchr2(self.quote, self.escape, rest.as_bytes()) {
            out.push_str(&rest[..at]);
            out.push(escape);
            out.push_str(&rest[at..=at]);
            rest = &rest[at + 1..];
        }
        out.push_str(rest);
        out.push(quote);
    }
}

impl Layout for Csv {
    fn start(&mut self, _first: &Batch, out: &mut String) {
        if self.bom {
            out.push('\u{feff}');
        }

        let Some(names) = &self.header else { return };
        for (at, name) in names.iter().enumerate() {
            if at > 0 {
                out.push(char::from(self.delimiter));
            }
            out.push_str(name);
            self.finish_field(out.len() - name.len(), true, out);
        }
        out.push('\n');
    }

    fn row(&mut self, batch: &Batch, row: usize, out: &mut String) -> Result<()> {
        for (at, column) in batch.columns.iter().enumerate() {
            if at > 0 {
                out.push(char::from(self.delimiter));
            }
            if column.is_null(row) {
                out.push_str(&self.null);
                continue;
            }

            let start = out.len();
            self.style.write_value(column, row, self.zone, out);
            if self.decimal_comma
                && column.data_type.is_numeric()
                && let Some(point) = out[start..].find('.')
            {
                out.replace_range(start + point..=start + point, ",");
            }
            self.finish_field(
                start,
                matches!(column.data_type, DataType::Text | DataType::Json | DataType::Jsonb | DataType::Array(_)),
                out,
            );
        }
        out.push('\n');
        Ok(())
    }
}
