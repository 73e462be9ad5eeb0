//! Cutting CSV text into records and fields, in place.
//!
//! A quote opens a field only at the field's start, so `5" disk` is plain text. Fields are spans of the text, and only
//! one with an escaped quote is copied.

use bvdb_types::{Error, error};

use crate::text::{Cell, CellKind, count_lines};

/// The characters that give a file its structure.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Dialect {
    /// A line end, for a file of one column.
    pub delimiter: u8,
    pub quote: Option<u8>,
    /// Without one, a quote inside quotes is doubled.
    pub escape: Option<u8>,
    pub comment: Option<u8>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Flaw {
    UnclosedQuote,
    TextAfterQuote,
}

impl Flaw {
    pub fn error(self, record: &str) -> Error {
        let what = match self {
            Self::UnclosedQuote => "a quote is opened and never closed",
            Self::TextAfterQuote => "a quoted value is followed by more text",
        };
        error!(InvalidValue, "{what}").with_hint(match record.contains("\\\"") {
            true => "if a backslash stands before each quote within a value, set the option escape to '\\'",
            false => "if quotes mean nothing in this file, set the option quote to ''",
        })
    }
}

pub(super) struct Records<'a> {
    text: &'a str,
    dialect: Dialect,
    /// Where the next record starts, and on which line.
    pub at: usize,
    pub line: u64,
    /// The unescaped fields, whose spans count on from the end of the text.
    pub unescaped: String,
    /// The fields of the latest record.
    pub fields: Vec<Cell>,
    pub flaw: Option<Flaw>,
}

impl<'a> Records<'a> {
    pub fn new(text: &'a str, dialect: Dialect, line: u64) -> Self {
        Self { text, dialect, at: 0, line, unescaped: String::new(), fields: Vec::new(), flaw: None }
    }

    pub fn field_text(&self, field: Cell) -> &str {
        match field.span() {
            span if span.end <= self.text.len() => &self.text[span],
            span => &self.unescaped[span.start - self.text.len()..span.end - self.text.len()],
        }
    }

    pub fn texts(&self) -> impl Iterator<Item = &str> {
        self.fields.iter().map(|field| self.field_text(*field))
    }

    /// Whether the latest record has nothing but spaces in its fields. DOS ends a file with a Ctrl-Z.
    pub fn is_blank(&self) -> bool {
        self.texts().all(|text| text.chars().all(|c| c.is_whitespace() || c == '\x1a'))
    }

    /// Reads the next record, and returns the line on which it starts.
    #[inline]
    pub fn advance(&mut self) -> Option<u64> {
        let bytes = self.text.as_bytes();
        while Some(*bytes.get(self.at)?) == self.dialect.comment {
            self.end_line(find_any(bytes, self.at, b'\n'));
        }
        let line = self.line;
        self.fields.clear();
        self.flaw = None;
        let mut start = self.at;
        loop {
            let end = match self.dialect.opening_quote(bytes, start) {
                Some(quote) => self.quoted_field(quote),
                None => {
                    let end = find_any(bytes, start, self.dialect.delimiter);
                    self.fields.push(Cell::new(start..end, CellKind::Bare));
                    end
                }
            };
            if matches!(bytes.get(end), None | Some(b'\n' | b'\r')) {
                self.end_line(end);
                return Some(line);
            }
            start = end + 1;
        }
    }

    #[inline]
    fn end_line(&mut self, end: usize) {
        let rest = &self.text.as_bytes()[end..];
        self.at = end + if rest.starts_with(b"\r\n") { 2 } else { rest.len().min(1) };
        self.line += 1;
    }

    /// Returns where the field ends.
    fn quoted_field(&mut self, opening: usize) -> usize {
        let bytes = self.text.as_bytes();
        let (closing, has_escapes) = self.dialect.closing_quote(bytes, opening).unwrap_or_else(|| {
            self.flaw = Some(Flaw::UnclosedQuote);
            (bytes.len(), false)
        });
        let mut span = opening + 1..closing;
        if memchr::memchr2(b'\n', b'\r', &bytes[span.clone()]).is_some() {
            self.line += count_lines(&bytes[span.clone()]);
        }
        if has_escapes {
            let start = self.text.len() + self.unescaped.len();
            self.unescape(&self.text[span], char::from(bytes[opening]));
            span = start..self.text.len() + self.unescaped.len();
        }
        self.fields.push(Cell::new(span, CellKind::Quoted));
        let after = bytes.len().min(closing + 1);
        let end = find_any(bytes, after, self.dialect.delimiter);
        if !bytes[after..end].trim_ascii().is_empty() {
            self.flaw = Some(Flaw::TextAfterQuote);
        }
        end
    }

    fn unescape(&mut self, escaped: &str, quote: char) {
        let escape = self.dialect.escape.map_or(quote, char::from);
        let mut rest = escaped;
        while let Some((before, after)) = rest.split_once(escape) {
            self.unescaped.push_str(before);
            let is_escape = after.starts_with([quote, escape]);
            self.unescaped.push(if is_escape { char::from(after.as_bytes()[0]) } else { escape });
            rest = &after[usize::from(is_escape)..];
        }
        self.unescaped.push_str(rest);
    }
}

impl Dialect {
    /// The quote that opens the field at `start`, perhaps after spaces.
    #[inline]
    fn opening_quote(self, bytes: &[u8], mut start: usize) -> Option<usize> {
        while bytes.get(start) == Some(&b' ') && self.delimiter != b' ' {
            start += 1;
        }
        (Some(*bytes.get(start)?) == self.quote).then_some(start)
    }

    /// The quote that closes the one at `opening`, and whether anything between them is escaped.
    fn closing_quote(self, bytes: &[u8], opening: usize) -> Option<(usize, bool)> {
        let quote = bytes[opening];
        let escape = self.escape.unwrap_or(quote);
        let (mut at, mut has_escapes) = (opening + 1, false);
        loop {
            at += memchr::memchr2(quote, escape, bytes.get(at..)?)?;
            let is_escape = bytes[at] == escape && bytes.get(at + 1).is_some_and(|next| [quote, escape].contains(next));
            if !is_escape && bytes[at] == quote {
                return Some((at, has_escapes));
            }
            has_escapes |= is_escape;
            at += 1 + usize::from(is_escape);
        }
    }

    /// Whether any record is flawed. Unless the text `is_whole`, its last record may go on.
    pub fn finds_flaw(self, text: &str, is_whole: bool) -> bool {
        let mut records = Records::new(text, self, 1);
        while records.advance().is_some() {
            if records.flaw.is_some() && (is_whole || records.at < text.len()) {
                return true;
            }
        }
        false
    }

    /// Where the last whole record of `text`, which starts with a record and is to be continued, ends.
    pub fn whole_records_end(self, text: &str) -> usize {
        // A last CR may be half of a CRLF.
        let text = text.strip_suffix('\r').unwrap_or(text);
        let bytes = text.as_bytes();
        let after_last_line = |span: std::ops::Range<usize>| {
            memchr::memrchr2(b'\n', b'\r', &bytes[span.clone()]).map(|found| span.start + found + 1)
        };
        let Some(quote) = self.quote else { return after_last_line(0..bytes.len()).unwrap_or(0) };
        let (mut end, mut at) = (0, 0);
        while let Some(found) = memchr::memchr(quote, &bytes[at..]).map(|found| at + found) {
            end = after_last_line(at..found).unwrap_or(end);
            let before = bytes[end..found].iter().rfind(|byte| **byte != b' ' || self.delimiter == b' ');
            let opens = before.is_none_or(|byte| *byte == self.delimiter) && Some(bytes[end]) != self.comment;
            at = match opens.then(|| self.closing_quote(bytes, found)) {
                None => found + 1,
                Some(Some((closing, _))) => closing + 1,
                Some(None) => return end,
            };
        }
        after_last_line(at..bytes.len()).unwrap_or(end)
    }
}

/// The first `delimiter` or line end from `at` on, or the end. Fields are short, so this tests eight bytes at a time
/// in a register, which starts faster than a vector search.
#[inline]
fn find_any(bytes: &[u8], mut at: usize, delimiter: u8) -> usize {
    const ONES: u64 = u64::MAX / 255;
    // Only the lowest mark is exact, and only it is used.
    let mark = |word: u64, byte: u8| {
        let difference = word ^ (ONES * u64::from(byte));
        difference.wrapping_sub(ONES) & !difference & (ONES << 7)
    };
    while let Some(word) = bytes[at..].first_chunk() {
        let word = u64::from_le_bytes(*word);
        let marks = mark(word, delimiter) | mark(word, b'\n') | mark(word, b'\r');
        if marks != 0 {
            return at + marks.trailing_zeros() as usize / 8;
        }
        at += 8;
    }
    at + bytes[at..].iter().take_while(|byte| ![delimiter, b'\n', b'\r'].contains(byte)).count()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The chunker and the record reader find quotes in different ways, and must agree on every text.
    #[test]
    fn a_chunk_ends_only_where_a_record_does() {
        let alphabet = ['"', ',', '\n', '\r', ' ', 'a', '\\', '#'];
        let mut random = fastrand::Rng::with_seed(7);
        for round in 0..20_000 {
            let text: String = (0..random.usize(1..16)).map(|_| alphabet[random.usize(..alphabet.len())]).collect();
            let (escape, comment) = ((round % 2 == 0).then_some(b'\\'), (round % 3 == 0).then_some(b'#'));
            let dialect = Dialect { delimiter: b',', quote: Some(b'"'), escape, comment };
            let cells = |text: &str| {
                let mut records = Records::new(text, dialect, 1);
                let mut rows = Vec::new();
                while records.advance().is_some() {
                    rows.push(
                        records.fields.iter().map(|cell| records.field_text(*cell).to_owned()).collect::<Vec<_>>(),
                    );
                }
                rows
            };
            let (before, after) = text.split_at(dialect.whole_records_end(&text[..random.usize(..=text.len())]));
            assert_eq!([cells(before), cells(after)].concat(), cells(&text), "{text:?} cut after {before:?}");
        }
    }
}
