//! Finding the records of a JSON file without parsing it.
//!
//! The records are the members of a top-level array, or of the array under one key of a top-level object (a feature
//! collection's `features`), or else the top-level values themselves. Only brackets and strings are followed here,
//! so a file of any size streams. Of whatever is not part of a record only the line ends are kept, and a chunk is
//! thus a plain sequence of JSON values.

use bvdb_types::{BATCH_ROWS, Error, Result, error};

use super::crs::StatedCrs;
use super::members::Members;
use crate::decode::TextStream;
use crate::text::{CHUNK_BYTES, Chunk, count_lines, more_bytes};

/// Ends each record of a chunk. Valid JSON never holds this character.
pub(super) const RECORD_END: &str = "\x1e";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Place {
    Top,
    /// In the array of records.
    Array {
        is_wrapped: bool,
        after_record: bool,
    },
    /// In what is left of the object around the array.
    Wrapper,
}

pub(super) struct Scanner {
    stream: TextStream,
    name: String,
    /// The key, in quotes, of the array of records.
    wrapping_key: Option<String>,
    is_lines: bool,
    held: String,
    at: usize,
    has_more: bool,
    line: u64,
    place: Place,
    /// Whether the object around the records has said that it is a feature collection.
    pub is_in_collection: bool,
    crs: StatedCrs,
}

/// What the text at some place starts with, and its length.
enum Step {
    Record(usize),
    Filler(usize, Place),
    Incomplete,
}

impl Scanner {
    /// With `is_lines`, a broken record ends with its line, and so does not take the others with it.
    pub fn new(stream: TextStream, name: String, wrapping_key: Option<&str>, is_lines: bool, crs: StatedCrs) -> Self {
        Self {
            stream,
            name,
            wrapping_key: wrapping_key.map(|key| serde_json::Value::from(key).to_string()),
            is_lines,
            held: String::new(),
            at: 0,
            has_more: true,
            line: 1,
            place: Place::Top,
            is_in_collection: false,
            crs,
        }
    }

    pub fn next_chunk(&mut self) -> Result<Option<Chunk>> {
        let mut chunk = Chunk { first_line: self.line, ..Chunk::default() };
        let mut records = 0;
        while records < BATCH_ROWS && (records == 0 || chunk.text.len() < CHUNK_BYTES) {
            let length = match self.step()? {
                Step::Record(length) => {
                    push_record(&self.held[self.at..self.at + length], &mut chunk.text);
                    records += 1;
                    if let Place::Array { after_record, .. } = &mut self.place {
                        *after_record = true;
                    }
                    length
                }
                Step::Filler(length, place) => {
                    let filler = &self.held[self.at..self.at + length];
                    if let Some(wrapper) = wrapper_without_records(filler, self.place, place)
                        && let Ok(members) = Members::parse(&wrapper)
                    {
                        self.is_in_collection |=
                            members.get("type").is_some_and(|it| it.get() == "\"FeatureCollection\"");
                        members.get("crs").inspect(|crs| self.crs.note(crs.get()));
                    }
                    chunk.text.extend((0..count_lines(filler.as_bytes())).map(|_| '\n'));
                    self.place = place;
                    length
                }
                Step::Incomplete if self.has_more => {
                    self.held.drain(..std::mem::take(&mut self.at));
                    self.has_more =
                        self.stream.read(more_bytes(self.held.len(), &self.name, self.line)?, &mut self.held)?;
                    continue;
                }
                Step::Incomplete if self.place == Place::Top && self.at == self.held.len() => break,
                Step::Incomplete => return Err(self.malformed("the file ends before its brackets are closed")),
            };
            self.line += count_lines(&self.held.as_bytes()[self.at..self.at + length]);
            self.at += length;
        }

        // The room that a long record took is not kept while that record is worked on.
        if self.at > 16 * CHUNK_BYTES {
            self.held = self.held.split_off(std::mem::take(&mut self.at));
        }
        chunk.warnings.extend(self.stream.take_warning());
        chunk.bytes_done = self.stream.consumed();
        Ok((records > 0).then_some(chunk))
    }

    fn step(&self) -> Result<Step> {
        let rest = &self.held.as_bytes()[self.at..];
        let blank = rest.iter().take_while(|byte| byte.is_ascii_whitespace() || **byte == 0x1e).count();
        // A last CR may be half of a CRLF.
        let Some(first) = rest.first().filter(|_| blank < rest.len() || !self.has_more) else {
            return Ok(Step::Incomplete);
        };
        let in_array = |is_wrapped| Place::Array { is_wrapped, after_record: false };
        Ok(match (self.place, first) {
            _ if blank > 0 => Step::Filler(blank, self.place),
            (Place::Top, _) if self.is_lines => match memchr::memchr2(b'\n', b'\r', rest) {
                Some(length) => Step::Record(length),
                None if self.has_more => Step::Incomplete,
                None => Step::Record(rest.len()),
            },
            (Place::Top, b'[') => Step::Filler(1, in_array(false)),
            (Place::Top, b'{') => value(rest, 0, self.wrapping_key.as_deref()),
            (Place::Top, _) => return Err(self.malformed("expected an object or an array")),
            (Place::Array { is_wrapped, .. }, b']') => {
                Step::Filler(1, if is_wrapped { Place::Wrapper } else { Place::Top })
            }
            (Place::Array { is_wrapped, after_record: true }, b',') => Step::Filler(1, in_array(is_wrapped)),
            (Place::Array { after_record: true, .. }, _) => return Err(self.malformed("expected a comma or ]")),
            (Place::Array { .. }, b',' | b'}') => return Err(self.malformed("expected a record")),
            (Place::Array { .. }, _) => value(rest, 0, None),
            (Place::Wrapper, _) => match value(rest, 1, None) {
                Step::Record(length) => Step::Filler(length, Place::Top),
                other => other,
            },
        })
    }

    fn malformed(&self, what: &str) -> Error {
        error!(InvalidValue, "{}, line {}: invalid JSON: {what}", self.name, self.line)
    }
}

/// The part of the wrapping object that lies before its records, or after them, made into a whole object.
fn wrapper_without_records(filler: &str, from: Place, to: Place) -> Option<String> {
    match (from, to) {
        (Place::Top, Place::Array { is_wrapped: true, .. }) => Some(format!("{filler}]}}")),
        (Place::Wrapper, Place::Top) => Some(format!("{{\"\":0{filler}")),
        _ => None,
    }
}

/// The value that `text` starts, or is `depth` brackets inside. Stops short at an array under `wrapping_key`.
fn value(text: &[u8], mut depth: usize, wrapping_key: Option<&str>) -> Step {
    let (mut at, mut is_at_key) = (0, false);
    while let Some(byte) = text.get(at) {
        match byte {
            b'"' => {
                let Some(end) = string_end(text, at) else { break };
                is_at_key = depth == 1 && wrapping_key.is_some_and(|key| key.as_bytes() == &text[at..=end]);
                at = end;
            }
            b'[' if is_at_key => return Step::Filler(at + 1, Place::Array { is_wrapped: true, after_record: false }),
            b'[' | b'{' => (depth, is_at_key) = (depth + 1, false),
            b',' | b']' | b'}' if depth == 0 => return Step::Record(at),
            b']' | b'}' if depth == 1 => return Step::Record(at + 1),
            b']' | b'}' => depth -= 1,
            _ => {}
        }
        at += 1;
    }
    Step::Incomplete
}

/// Python writes `NaN` and `Infinity` bare, which JSON forbids. They are put in quotes, as we write them.
fn push_record(record: &str, chunk: &mut String) {
    let bytes = record.as_bytes();
    let (mut copied, mut at) = (0, 0);
    if record.contains("NaN") || record.contains("Infinity") {
        while at < bytes.len() {
            if bytes[at] == b'"' {
                at = string_end(bytes, at).unwrap_or(bytes.len());
            } else if let Some(word) =
                ["NaN", "Infinity", "-Infinity"].iter().find(|word| bytes[at..].starts_with(word.as_bytes()))
            {
                chunk.extend([&record[copied..at], "\"", word, "\""]);
                copied = at + word.len();
                at = copied - 1;
            }
            at += 1;
        }
    }
    chunk.reserve(record.len() - copied + RECORD_END.len());
    chunk.extend([&record[copied..], RECORD_END]);
}

fn string_end(text: &[u8], opening: usize) -> Option<usize> {
    let mut at = opening + 1;
    loop {
        at += memchr::memchr2(b'"', b'\\', text.get(at..)?)?;
        if text[at] == b'"' {
            return Some(at);
        }
        at += 2;
    }
}
