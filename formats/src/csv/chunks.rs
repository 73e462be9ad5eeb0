//! Cutting a CSV file into chunks of whole records.

use bvdb_types::{Result, error};
use memchr::memmem;

use super::records::Dialect;
use crate::Options;
use crate::decode::TextStream;
use crate::input::Input;
use crate::text::{CHUNK_BYTES, Chunk, count_lines, more_bytes};

/// The last chunk has at least this much, so that it holds the notes under the table and some rows above them.
const TAIL_BYTES: usize = 8 << 10;

pub(super) struct Chunker {
    stream: TextStream,
    name: String,
    dialect: Dialect,
    /// Whether the file may yet show that it escapes quotes with a backslash.
    is_escape_open: bool,
    tail_bytes: usize,
    held: String,
    has_more: bool,
    line: u64,
}

impl Chunker {
    /// The first record is at the offset `start` of the text, on `line`.
    pub fn new(input: &Input, options: &Options, dialect: Dialect, start: usize, line: u64) -> Result<Self> {
        let mut stream = TextStream::open(input, options.encoding)?;
        if options.is_restoring && input.is_standard() {
            stream.keep_mark();
        }
        let (mut held, mut has_more) = (String::new(), true);
        while has_more && held.len() < start {
            has_more = stream.read(CHUNK_BYTES, &mut held)?;
        }

        let name = input.name();
        let held = held.get(start..).ok_or_else(|| error!(Io, "{name} has changed since it was opened"))?.to_owned();
        let is_escape_open = dialect.escape.is_none() && dialect.quote == Some(b'"');
        let tail_bytes = TAIL_BYTES * (1 + options.skip_footer.unwrap_or(0) as usize);
        Ok(Self { stream, name, dialect, is_escape_open, tail_bytes, held, has_more, line })
    }

    pub fn next(&mut self) -> Result<Option<Chunk>> {
        let mut end = 0;
        while end == 0 && self.has_more {
            let bytes = more_bytes(self.held.len().saturating_sub(self.tail_bytes), &self.name, self.line)?;
            self.has_more = self.stream.read(bytes, &mut self.held)?;
            self.learn_escape();
            let before_tail = self.held.floor_char_boundary(self.held.len().saturating_sub(self.tail_bytes));
            end = self.dialect.whole_records_end(&self.held[..before_tail]);
        }
        if !self.has_more {
            self.learn_escape();
            end = self.held.len();
        }

        let rest = self.held.split_off(end);
        let chunk = Chunk {
            text: std::mem::replace(&mut self.held, rest),
            first_line: self.line,
            is_last: !self.has_more,
            escapes_by_backslash: self.dialect.escape == Some(b'\\'),
            warnings: Vec::from_iter(self.stream.take_warning()),
            bytes_done: self.stream.consumed(),
        };
        self.line += count_lines(chunk.text.as_bytes());

        // Rows that were handed on with both their backslashes would have been read otherwise.
        self.is_escape_open = self.is_escape_open && memmem::find(chunk.text.as_bytes(), b"\\\\").is_none();
        Ok((end > 0).then_some(chunk))
    }

    /// The first text that only one way of escaping can read decides.
    fn learn_escape(&mut self) {
        if !self.is_escape_open || memmem::find(self.held.as_bytes(), b"\\\"").is_none() {
            return;
        }
        let other = Dialect { escape: Some(b'\\'), ..self.dialect };
        if other.finds_flaw(&self.held, !self.has_more) {
            self.is_escape_open = false;
        } else if self.dialect.finds_flaw(&self.held, !self.has_more) {
            self.dialect = other;
            self.is_escape_open = false;
        }
    }
}
