//! The text of a script, however it was saved.
//!
//! A byte-order mark, or a zero byte at the start, shows UTF-16. Otherwise the text is UTF-8, in which a byte that is
//! not valid is taken as Windows-1252. If the first line ends in CRLF, each CRLF becomes LF; in any other script one is
//! part of a string. Text is handed on as it arrives and never beyond the end of a line, so the rows that follow
//! `COPY ... FROM STDIN` are still there for it to read.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use encoding_rs::{Decoder, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// A line near the top of whatever `pg_dump` writes.
const DUMP_TITLE: &str = "-- PostgreSQL database dump";

pub struct Source {
    /// What an error calls it.
    pub name: String,
    bytes: Bytes,
    /// Read, and not yet decoded.
    pending: Vec<u8>,
    is_encoding_known: bool,
    holds_return: bool,
    /// Whether lines end in CRLF, once one has ended.
    is_crlf: Option<bool>,
    is_mid_line: bool,
    /// Text that was read ahead.
    put_back: String,
    rows: RowsFrom,
}

enum Bytes {
    Argument(String),
    Stream(Box<dyn BufRead>),
    /// It is locked only while it is read, since a statement may read it too.
    StandardInput,
    Ended,
}

/// Where a `COPY ... FROM STDIN` finds its rows.
enum RowsFrom {
    Script,
    StandardInput,
    /// In the script, if this file has a line that ends them.
    Undecided(PathBuf),
}

/// What follows a statement, from the next line on.
pub struct Rows<'a> {
    bytes: Box<dyn BufRead + 'a>,
    pub lines_read: u32,
}

impl Source {
    fn new(name: String, bytes: Bytes, rows: RowsFrom) -> Self {
        Self {
            name,
            bytes,
            pending: Vec::new(),
            is_encoding_known: false,
            holds_return: false,
            is_crlf: None,
            is_mid_line: false,
            put_back: String::new(),
            rows,
        }
    }

    pub fn argument(sql: String) -> Self {
        Self::new("<command>".into(), Bytes::Argument(sql), RowsFrom::StandardInput)
    }

    pub fn standard_input() -> Self {
        Self::new("<stdin>".into(), Bytes::StandardInput, RowsFrom::Script)
    }

    pub fn file(path: &Path) -> Result<Self> {
        if path == Path::new("-") {
            return Ok(Self::standard_input());
        }
        let file = File::open(path).with_context(|| format!("cannot open the script \"{}\"", path.display()))?;
        if path.is_dir() {
            bail!("cannot open the script \"{}\": it is a folder", path.display());
        }

        // A pipe cannot be read twice.
        let rows = if path.is_file() { RowsFrom::Undecided(path.to_owned()) } else { RowsFrom::StandardInput };
        Ok(Self::new(path.display().to_string(), Bytes::Stream(Box::new(BufReader::new(file))), rows))
    }

    /// The next text, which may be empty. `None` at the end.
    pub fn next_piece(&mut self) -> Result<Option<String>> {
        if !self.put_back.is_empty() {
            return Ok(Some(std::mem::take(&mut self.put_back)));
        }
        let has_more = match &mut self.bytes {
            Bytes::Ended => return Ok(None),
            Bytes::Argument(sql) => {
                let sql = std::mem::take(sql);
                self.bytes = Bytes::Ended;
                return Ok(Some(sql));
            }
            Bytes::Stream(stream) => read_available(stream, &mut self.pending),
            Bytes::StandardInput => read_available(&mut io::stdin().lock(), &mut self.pending),
        };
        let is_last = !has_more.with_context(|| format!("cannot read {}", self.name))?;
        if !self.is_encoding_known && !self.detect_encoding(is_last)? {
            return Ok(Some(String::new()));
        }
        if is_last {
            self.bytes = Bytes::Ended;
        }

        let mut text = String::from(if self.holds_return { "\r" } else { "" });
        let used = decode_leniently(&self.pending, is_last, &mut text);
        self.pending.drain(..used);
        self.is_mid_line = !text.ends_with('\n') && !is_last;
        self.holds_return = text.ends_with('\r') && !is_last;
        text.truncate(text.len() - usize::from(self.holds_return));

        if text.ends_with('\n') && *self.is_crlf.get_or_insert(text.ends_with("\r\n")) {
            text = text.replace("\r\n", "\n");
        }
        if text.trim_end() == DUMP_TITLE {
            self.rows = RowsFrom::Script;
        }
        Ok(Some(text))
    }

    /// The rows of the `COPY ... FROM STDIN` that was just read, unless they are not in the script.
    pub fn rows(&mut self) -> Result<Option<Rows<'_>>> {
        if let RowsFrom::Undecided(path) = &self.rows {
            self.rows = if Self::file(path)?.has_end_mark()? { RowsFrom::Script } else { RowsFrom::StandardInput };
        }
        if matches!(self.rows, RowsFrom::StandardInput) {
            return Ok(None);
        }

        let mut rest_of_line = std::mem::take(&mut self.put_back);
        while self.is_mid_line
            && let Some(piece) = self.next_piece()?
        {
            rest_of_line += &piece;
        }
        self.put_back = rest_of_line;

        let bytes: Box<dyn BufRead> = match &mut self.bytes {
            Bytes::Stream(stream) => Box::new(stream),
            Bytes::StandardInput => Box::new(io::stdin().lock()),
            Bytes::Argument(_) | Bytes::Ended => Box::new(io::empty()),
        };
        Ok(Some(Rows { bytes, lines_read: 0 }))
    }

    fn has_end_mark(mut self) -> Result<bool> {
        let mut line = String::new();
        while let Some(piece) = self.next_piece()? {
            line += &piece;
            if !self.is_mid_line && std::mem::take(&mut line).trim_end() == "\\." {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Returns whether the pending bytes are ready to be read as UTF-8.
    fn detect_encoding(&mut self, is_last: bool) -> Result<bool> {
        let utf16 = match self.pending[..] {
            [] | [_] | [0xef, 0xbb] if !is_last => return Ok(false),
            [0xff, 0xfe, 0, 0, ..] | [0, 0, ..] => bail!("{} is not text in UTF-8 or UTF-16", self.name),
            [0xff, 0xfe, ..] | [_, 0, ..] => Some(UTF_16LE),
            [0xfe, 0xff, ..] | [0, _, ..] => Some(UTF_16BE),
            _ => None,
        };
        self.is_encoding_known = true;
        let Some(encoding) = utf16 else {
            if self.pending.starts_with(b"\xef\xbb\xbf") {
                self.pending.drain(..3);
            }
            return Ok(true);
        };

        let rest: Box<dyn BufRead> = match std::mem::replace(&mut self.bytes, Bytes::Ended) {
            Bytes::Stream(stream) => stream,
            _ => Box::new(BufReader::new(io::stdin())),
        };
        let bytes = Box::new(io::Cursor::new(std::mem::take(&mut self.pending)).chain(rest));
        let transcoded = Utf16 { bytes, decoder: Some(encoding.new_decoder_with_bom_removal()) };
        self.bytes = Bytes::Stream(Box::new(BufReader::new(transcoded)));
        Ok(false)
    }
}

/// Gives UTF-16 as UTF-8, into buffers that hold at least a character.
struct Utf16 {
    bytes: Box<dyn BufRead>,
    /// `None` after the end.
    decoder: Option<Decoder>,
}

impl Read for Utf16 {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(decoder) = &mut self.decoder {
            let available = self.bytes.fill_buf()?;
            let is_last = available.is_empty();
            let (_, used, written, _) = decoder.decode_to_utf8(available, buffer, is_last);
            self.bytes.consume(used);
            if is_last {
                self.decoder = None;
            }
            if written > 0 {
                return Ok(written);
            }
        }
        Ok(0)
    }
}

impl Read for Rows<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.fill_buf()?.read(buffer)?;
        self.consume(read);
        Ok(read)
    }
}

impl BufRead for Rows<'_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.bytes.fill_buf()
    }

    fn consume(&mut self, amount: usize) {
        // What is consumed is in the buffer, so looking at it again reads nothing.
        if amount > 0
            && let Ok(buffered) = self.bytes.fill_buf()
        {
            let lines = buffered.iter().take(amount).filter(|byte| **byte == b'\n').count();
            self.lines_read = self.lines_read.saturating_add(lines as u32);
        }
        self.bytes.consume(amount);
    }
}

/// Appends what has arrived, up to the end of a line. `false` at the end of the input.
fn read_available(reader: &mut impl BufRead, bytes: &mut Vec<u8>) -> io::Result<bool> {
    let available = match reader.fill_buf() {
        Err(fault) if fault.kind() == io::ErrorKind::Interrupted => return Ok(true),
        available => available?,
    };
    let length = available.iter().position(|byte| *byte == b'\n').map_or(available.len(), |at| at + 1);
    bytes.extend_from_slice(&available[..length]);
    reader.consume(length);
    Ok(length > 0)
}

/// Returns how many bytes were used. A character that may go on in the next bytes is left.
fn decode_leniently(bytes: &[u8], is_last: bool, text: &mut String) -> usize {
    let mut used = 0;
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        used += chunk.valid().len();
        if !is_last && used + chunk.invalid().len() == bytes.len() {
            break;
        }
        text.push_str(&WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0);
        used += chunk.invalid().len();
    }
    used
}
