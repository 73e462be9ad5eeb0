//! Walking an XML document from element to element, without holding it.
//!
//! Names are matched without their namespaces, which programs get wrong. Entities that a document defines are not
//! expanded, so none can make it grow or reach for another file.

use std::io::{self, BufRead, Read};

use bvdb_types::{Error, Interrupt, MAX_VALUE_BYTES, Result, bail, error};
use quick_xml::escape::resolve_predefined_entity;
use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};

use crate::decode::TextStream;
use crate::encoding::Encoding;
use crate::file::Warning;
use crate::input::Input;
use crate::{Context, Options};

const MAX_DEPTH: usize = 256;
const CHUNK_BYTES: usize = 64 << 10;

pub(super) struct Document {
    file: String,
    reader: Reader<Text>,
    buffer: Vec<u8>,
    /// The start tag of the element that was entered last, and where in it the name lies.
    tag: String,
    name: std::ops::Range<usize>,
    depth: usize,
}

enum Step {
    Entered,
    Left,
    Other,
}

impl Document {
    /// Enters the root, which must have that name.
    pub fn open(input: &Input, root: &str, options: &Options, context: &Context) -> Result<Self> {
        let encoding = match options.encoding {
            None => declared_encoding(&input.head(256)?).map(|name| Encoding::named(&name)).transpose(),
            given => Ok(given),
        };
        let stream = TextStream::open(input, encoding.map_err(|error| error.within(input.name()))?)?;
        let interrupt = context.budget.interrupt.clone();
        let text = Text {
            stream,
            interrupt,
            chunk: String::new(),
            at: 0,
            has_ended: false,
            line: 1,
            event_bytes: 0,
            failure: None,
        };

        let mut reader = Reader::from_reader(text);
        reader.config_mut().expand_empty_elements = true;
        reader.config_mut().allow_dangling_amp = true;
        let mut document =
            Self { file: input.name(), reader, buffer: Vec::new(), tag: String::new(), name: 0..0, depth: 0 };
        if !document.enter()? || document.name() != root {
            bail!(InvalidValue, "{} is not {}: it does not start with <{root}>", input.name(), root.to_uppercase());
        }
        Ok(document)
    }

    /// Enters the next child of the present element. If there is none, it leaves that element and gives `false`.
    pub fn enter(&mut self) -> Result<bool> {
        loop {
            match self.step(None)? {
                Step::Entered => return Ok(true),
                Step::Left => return Ok(false),
                Step::Other => {}
            }
        }
    }

    /// Leaves the present element, and gives all that was left in it, trimmed. Tags are kept, as HTML needs.
    pub fn text(&mut self) -> Result<String> {
        let mut text = String::new();
        let depth = self.depth;
        while self.depth >= depth {
            let length = text.len();
            self.step(Some(&mut text))?;
            if self.depth < depth {
                text.truncate(length);
            } else if text.len() > MAX_VALUE_BYTES {
                return Err(self.fault(too_long()));
            }
        }
        Ok(if text.trim_ascii().len() == text.len() { text } else { text.trim_ascii().to_owned() })
    }

    /// Leaves the present element.
    pub fn skip(&mut self) -> Result<()> {
        let depth = self.depth;
        while self.depth >= depth {
            self.step(None)?;
        }
        Ok(())
    }

    /// Leaves the present element, and visits the name and the text of each element in it that holds no other.
    #[cfg(feature = "gpx")]
    pub fn for_each_leaf(&mut self, mut visit: impl FnMut(&str, &str)) -> Result<()> {
        let depth = self.depth;
        let mut text = String::new();
        let mut leaf_start = None;
        while self.depth >= depth {
            let length = text.len();
            match self.step(Some(&mut text))? {
                Step::Entered => leaf_start = Some(text.len()),
                Step::Left => {
                    if let Some(start) = leaf_start.take() {
                        visit(&self.tag[..self.name.end], text[start..length].trim_ascii());
                    }
                    text.clear();
                }
                Step::Other if text.len() > MAX_VALUE_BYTES => return Err(self.fault(too_long())),
                Step::Other => {}
            }
        }
        Ok(())
    }

    /// The name of the element that was entered last.
    pub fn name(&self) -> &str {
        &self.tag[self.name.clone()]
    }

    /// An attribute of the element that was entered last.
    pub fn attribute(&self, name: &str) -> Result<Option<String>> {
        let tag = BytesStart::from_content(self.tag.as_str(), self.name.end);
        let malformed = |fault: &dyn std::fmt::Display| self.fault(error!(InvalidValue, "{fault}"));
        let Some(attribute) = tag.try_get_attribute(name).map_err(|fault| malformed(&fault))? else { return Ok(None) };

        // Addresses are often written with a bare ampersand.
        let value = attribute.normalized_value(XmlVersion::Implicit1_0).unwrap_or_else(|_| attribute.value.clone());
        Ok(Some(value.into_owned()))
    }

    pub fn line(&self) -> u64 {
        self.reader.get_ref().line
    }

    pub fn bytes_done(&self) -> u64 {
        self.reader.get_ref().stream.consumed()
    }

    /// What the decoding has had to guess since the last call.
    pub fn take_warning(&mut self) -> Option<Warning> {
        self.reader.get_mut().stream.take_warning()
    }

    /// Reads to the end of the file, after the root has been left.
    pub fn finish(&mut self) -> Result<()> {
        if self.enter()? {
            Err(self.fault(error!(InvalidValue, "a second document follows the first")))
        } else {
            Ok(())
        }
    }

    pub fn fault(&self, error: Error) -> Error {
        error.within(format_args!("{}, line {}", self.file, self.line()))
    }

    /// Reads one event, and appends what it stands for to `text`.
    fn step(&mut self, text: Option<&mut String>) -> Result<Step> {
        self.buffer.clear();
        self.reader.get_mut().event_bytes = 0;
        let event = match self.reader.read_event_into(&mut self.buffer) {
            Ok(event) => event,
            Err(fault) => {
                let own = self.reader.get_mut().failure.take();
                return Err(own.unwrap_or_else(|| self.fault(error!(InvalidValue, "{fault}"))));
            }
        };
        if let Some(text) = text {
            append(&event, text);
        }

        match event {
            Event::Start(start) if self.depth < MAX_DEPTH => {
                let end = start.name().as_ref().len();
                self.name = end - start.local_name().as_ref().len()..end;
                self.tag.clear();
                self.tag.push_str(&start);
                self.depth += 1;
                Ok(Step::Entered)
            }
            Event::Start(_) => Err(self.fault(error!(LimitExceeded, "elements are nested more than {MAX_DEPTH} deep"))),
            Event::Eof if self.depth > 0 => Err(self.fault(error!(InvalidValue, "the file is cut short"))),
            Event::End(_) | Event::Eof => {
                self.depth = self.depth.saturating_sub(1);
                Ok(Step::Left)
            }
            _ => Ok(Step::Other),
        }
    }
}

fn append(event: &Event, text: &mut String) {
    match event {
        Event::Text(own) => text.push_str(&own.xml10_content()),
        Event::CData(own) => text.push_str(&own.xml10_content()),
        Event::Start(tag) => text.extend(["<", tag, ">"]),
        Event::End(tag) => text.extend(["</", tag, ">"]),
        Event::GeneralRef(entity) => match (entity.resolve_char_ref(), resolve_predefined_entity(entity)) {
            (Ok(Some(character)), _) => text.push(character),
            (_, Some(meaning)) => text.push_str(meaning),
            _ => text.extend(["&", entity, ";"]),
        },
        _ => {}
    }
}

fn too_long() -> Error {
    error!(LimitExceeded, "a tag or its text is longer than {} MB", MAX_VALUE_BYTES >> 20)
}

/// The encoding that `<?xml ... ?>` names. One that could be read as ASCII is not UTF-16, whatever it says, and UTF-8
/// is left to be detected.
fn declared_encoding(head: &[u8]) -> Option<String> {
    let head = String::from_utf8_lossy(head);
    let (declaration, _) = head.trim_start().strip_prefix("<?xml")?.split_once("?>")?;
    let name = declaration.split_once("encoding")?.1.split(['"', '\'']).nth(1)?;
    (!name.to_ascii_lowercase().starts_with("utf")).then(|| name.to_owned())
}

/// The decoded file, as the parser takes it.
struct Text {
    stream: TextStream,
    interrupt: Interrupt,
    chunk: String,
    at: usize,
    has_ended: bool,
    line: u64,
    /// What the parser has taken for the event in hand, all of which it holds.
    event_bytes: usize,
    /// The parser passes on only the fact of a failure.
    failure: Option<Error>,
}

impl Text {
    fn next_chunk(&mut self) -> Result<()> {
        self.interrupt.check()?;
        if self.event_bytes > MAX_VALUE_BYTES {
            return Err(too_long());
        }
        self.chunk.clear();
        self.at = 0;
        self.has_ended = !self.stream.read(CHUNK_BYTES, &mut self.chunk)?;
        Ok(())
    }
}

impl BufRead for Text {
    #[inline]
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        while self.at == self.chunk.len() && !self.has_ended {
            if let Err(error) = self.next_chunk() {
                self.failure = Some(error);
                return Err(io::ErrorKind::Other.into());
            }
        }
        Ok(&self.chunk.as_bytes()[self.at..])
    }

    #[inline]
    fn consume(&mut self, bytes: usize) {
        let taken = &self.chunk.as_bytes()[self.at..self.at + bytes];
        self.line += taken.iter().filter(|byte| **byte == b'\n').count() as u64;
        self.at += bytes;
        self.event_bytes += bytes;
    }
}

impl Read for Text {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.fill_buf()?.read(buffer)?;
        self.consume(read);
        Ok(read)
    }
}
