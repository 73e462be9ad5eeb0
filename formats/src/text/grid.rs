//! A piece of a text file, before and after it is cut into cells.

use std::ops::Range;
use std::sync::Arc;

use bvdb_types::{Error, Result, error};

use crate::file::{Fault, Warning};

/// The size of a piece: small enough that its text, cells and values stay in a core's cache.
pub(crate) const CHUNK_BYTES: usize = 64 << 10;
/// A record that has not ended by now most likely has a quote that is never closed.
pub(crate) const MAX_RECORD_BYTES: usize = 256 << 20;

/// Whole records of a file.
#[derive(Debug, Default)]
pub(crate) struct Chunk {
    pub text: String,
    pub first_line: u64,
    /// The file ends here, so notes may stand under the last row.
    pub is_last: bool,
    /// A quote inside quotes has a backslash before it, which a CSV file may show only far down.
    pub escapes_by_backslash: bool,
    pub warnings: Vec<Warning>,
    pub bytes_done: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum CellKind {
    #[default]
    Null,
    /// A CSV field, which may spell a value of any type.
    Bare,
    Quoted,
    /// A JSON string, which is no number whatever it holds.
    String,
    /// A JSON number or boolean, which no convention changes.
    Literal,
    /// A JSON object or array.
    Nested,
}

/// A span of a grid's text.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Cell {
    pub start: u32,
    pub end: u32,
    pub kind: CellKind,
}

/// A chunk's cells, by column.
#[derive(Debug, Default)]
pub(crate) struct Grid {
    /// The chunk's text, followed by the cells that had to be unescaped.
    pub text: String,
    /// What the file calls each column. In JSON this differs from chunk to chunk.
    pub keys: Arc<[String]>,
    pub columns: Vec<Vec<Cell>>,
    /// The line on which each row starts.
    pub lines: Vec<u64>,
    /// The records that could not be cut into a row.
    pub faults: Vec<Fault>,
    pub warnings: Vec<Warning>,
    pub bytes_done: u64,
}

impl Cell {
    #[inline]
    pub fn new(span: Range<usize>, kind: CellKind) -> Self {
        Self { start: span.start as u32, end: span.end as u32, kind }
    }

    #[inline]
    pub fn span(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }
}

impl Grid {
    #[inline]
    pub fn text(&self, cell: Cell) -> &str {
        &self.text[cell.span()]
    }

    #[inline]
    pub fn bytes(&self, cell: Cell) -> &[u8] {
        &self.text.as_bytes()[cell.span()]
    }

    /// The cells under `key`, which is most likely the column `at`.
    pub fn column(&self, key: &str, at: usize) -> Option<&[Cell]> {
        let is_at = self.keys.get(at).is_some_and(|known| known == key);
        let at = if is_at { at } else { self.keys.iter().position(|known| known == key)? };
        Some(&self.columns[at])
    }

    pub fn reject(&mut self, line: u64, error: Error) {
        self.faults.push(Fault { place: line, row: None, column: None, error });
    }
}

/// The number of line ends, each of them LF, CRLF or CR.
pub(crate) fn count_lines(text: &[u8]) -> u64 {
    let lone_returns = memchr::memchr_iter(b'\r', text).filter(|at| text.get(at + 1) != Some(&b'\n'));
    (memchr::memchr_iter(b'\n', text).count() + lone_returns.count()) as u64
}

/// How much more to read when `held` bytes do not yet make a record. Doubling keeps the scanning linear.
pub(crate) fn more_bytes(held: usize, name: &str, line: u64) -> Result<usize> {
    if held > MAX_RECORD_BYTES {
        let message =
            error!(LimitExceeded, "{name}, line {line}: the record is longer than {} MB", MAX_RECORD_BYTES >> 20);
        return Err(message.with_hint("a quote or a bracket may have been left open"));
    }
    Ok(held.max(CHUNK_BYTES))
}
