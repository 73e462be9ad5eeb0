//! The text of a script, however it was saved.
//!
//! A byte-order mark, or a zero byte at the start, shows UTF-16. Otherwise the text is UTF-8, in which a byte that is
//! not valid is taken as Windows-1252. CRLF becomes LF. Text is handed on as it arrives and never beyond the end of
//! a line, so the rows that follow `COPY ... FROM STDIN` are still there for it to read.

use std::fs::File;
use std::io::{self, BufRead, BufReader};
use std::path::Path;

use anyhow::{Context, Result, bail};
use encoding_rs::{Decoder, UTF_16BE, UTF_16LE, WINDOWS_1252};

pub struct Source {
    /// What an error calls it.
    pub name: String,
    bytes: Bytes,
    /// Read, and not yet decoded.
    pending: Vec<u8>,
    encoding: Encoding,
    holds_return: bool,
}

enum Bytes {
    Argument(String),
    File(BufReader<File>),
    StandardInput,
    Ended,
}

enum Encoding {
    Undecided,
    Utf8,
    Utf16(Decoder),
}

impl Source {
    fn new(name: String, bytes: Bytes) -> Self {
        Self { name, bytes, pending: Vec::new(), encoding: Encoding::Undecided, holds_return: false }
    }

    pub fn argument(sql: String) -> Self {
        Self::new("<command>".into(), Bytes::Argument(sql))
    }

    pub fn standard_input() -> Self {
        Self::new("<stdin>".into(), Bytes::StandardInput)
    }

    pub fn file(path: &Path) -> Result<Self> {
        if path == Path::new("-") {
            return Ok(Self::standard_input());
        }
        let file = File::open(path).with_context(|| format!("cannot open the script \"{}\"", path.display()))?;
        if path.is_dir() {
            bail!("cannot open the script \"{}\": it is a folder", path.display());
        }
        Ok(Self::new(path.display().to_string(), Bytes::File(BufReader::new(file))))
    }

    /// The next text, which may be empty. `None` at the end.
    pub fn next_piece(&mut self) -> Result<Option<String>> {
        let has_more = match &mut self.bytes {
            Bytes::Ended => return Ok(None),
            Bytes::Argument(sql) => {
                let sql = std::mem::take(sql);
                self.bytes = Bytes::Ended;
                return Ok(Some(sql));
            }
            Bytes::File(file) => read_available(file, &mut self.pending),
            Bytes::StandardInput => read_available(&mut io::stdin().lock(), &mut self.pending),
        };
        let is_last = !has_more.with_context(|| format!("cannot read {}", self.name))?;
        if is_last {
            self.bytes = Bytes::Ended;
        }
        let mut text = String::from(if self.holds_return { "\r" } else { "" });
        self.decode(is_last, &mut text)?;
        self.holds_return = text.ends_with('\r') && !is_last;
        text.truncate(text.len() - usize::from(self.holds_return));
        Ok(Some(if text.contains("\r\n") { text.replace("\r\n", "\n") } else { text }))
    }

    fn decode(&mut self, is_last: bool, text: &mut String) -> Result<()> {
        if matches!(self.encoding, Encoding::Undecided) {
            let (encoding, mark_bytes) = match self.pending[..] {
                [_] | [0xef, 0xbb] if !is_last => return Ok(()),
                [0xff, 0xfe, 0, 0, ..] | [0, 0, ..] => bail!("{} is not text in UTF-8 or UTF-16", self.name),
                [0xff, 0xfe, ..] | [_, 0, ..] => (Encoding::Utf16(UTF_16LE.new_decoder_with_bom_removal()), 0),
                [0xfe, 0xff, ..] | [0, _, ..] => (Encoding::Utf16(UTF_16BE.new_decoder_with_bom_removal()), 0),
                [0xef, 0xbb, 0xbf, ..] => (Encoding::Utf8, 3),
                _ => (Encoding::Utf8, 0),
            };
            self.encoding = encoding;
            self.pending.drain(..mark_bytes);
        }
        let used = match &mut self.encoding {
            Encoding::Utf16(decoder) => {
                text.reserve(self.pending.len() * 2 + 8);
                decoder.decode_to_string(&self.pending, text, is_last).1
            }
            _ => decode_leniently(&self.pending, is_last, text),
        };
        self.pending.drain(..used);
        Ok(())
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
