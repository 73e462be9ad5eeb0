//! Bytes to text, in the one place that detects encodings.
//!
//! A byte-order mark decides, then the `encoding` option, then the pattern of zero bytes that UTF-16 leaves. All
//! else is UTF-8, in which a byte that is not valid is taken as Windows-1252. A few pairs of such bytes, as in `É’`,
//! are also valid UTF-8, and only for those is the rest of the file asked. Bytes that look like another script are an
//! error, and those that look like another Latin code page raise a warning.

use std::io::Read;

use bvdb_types::{Error, Result, error};
use encoding_rs::{UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::encoding::{Decoder, Encoding};
use crate::file::Warning;
use crate::garbling::{Garbling, likely_encoding};
use crate::input::{Bytes, Input};

const SURVEY_STEP_BYTES: u64 = 1 << 18;

/// A stream of text with no byte-order mark.
pub(crate) struct TextStream {
    bytes: Bytes,
    input: Input,
    /// The encoding, if it is stated or marked.
    decoder: Option<(Encoding, Decoder)>,
    /// Otherwise, whether the file is in Windows-1252, once that has been asked.
    is_western: Option<bool>,
    has_western_bytes: bool,
    garbling: Garbling,
    /// Read and not yet decoded.
    pending: Vec<u8>,
    is_at_start: bool,
    /// The line on which the next text starts, were lines to end in LF.
    line: u64,
}

impl TextStream {
    pub fn open(input: &Input, encoding: Option<Encoding>) -> Result<Self> {
        let head = input.head(64)?;
        if head.starts_with(b"\xff\xfe\0\0") || head.starts_with(b"\0\0\xfe\xff") {
            return Err(error!(Unsupported, "{} is saved as UTF-32", input.name()).with_hint("save it as UTF-8"));
        }

        let marked = encoding_rs::Encoding::for_bom(&head).map(|(marked, _)| Encoding::Web(marked));
        let encoding = match (marked, encoding) {
            (Some(marked), None) if marked == Encoding::UTF_8 => None,
            _ => marked.or(encoding).or_else(|| unmarked_utf16(&head)),
        };
        Ok(Self {
            bytes: input.open()?,
            input: input.clone(),
            decoder: encoding.map(|encoding| (encoding, encoding.decoder())),
            is_western: marked.map(|_| false),
            has_western_bytes: false,
            garbling: Garbling::default(),
            pending: Vec::new(),
            is_at_start: true,
            line: 1,
        })
    }

    /// For rows cut out of a larger text, where what looks like a byte-order mark belongs to the first value.
    pub fn keep_mark(&mut self) {
        self.is_at_start = false;
    }

    /// Appends the text of about `bytes` more bytes. `false` once the stream has ended.
    pub fn read(&mut self, bytes: usize, text: &mut String) -> Result<bool> {
        // In steps, so that a long record is not held twice.
        const STEP_BYTES: usize = 1 << 20;
        let mut left = bytes;
        while left > STEP_BYTES {
            if !self.read_step(STEP_BYTES, text)? {
                return Ok(false);
            }
            left -= STEP_BYTES;
        }
        self.read_step(left, text)
    }

    fn read_step(&mut self, bytes: usize, text: &mut String) -> Result<bool> {
        self.pending.reserve(bytes);
        let read = (&mut self.bytes).take(bytes as u64).read_to_end(&mut self.pending);
        let is_last = read.map_err(|fault| Error::from(fault).within(self.input.name()))? < bytes;

        let start = text.len();
        let used = match &mut self.decoder {
            Some((_, decoder)) => decoder.decode(&self.pending, is_last, text).map(|()| self.pending.len()),
            None => self.decode_unstated(is_last, text)?,
        };
        self.line += memchr::memchr_iter(b'\n', &text.as_bytes()[start..]).count() as u64;
        let Some(used) = used else { return Err(self.undecodable()) };

        self.pending.drain(..used);
        if std::mem::take(&mut self.is_at_start) && text[start..].starts_with('\u{feff}') {
            text.remove(start);
        }
        Ok(!is_last)
    }

    /// Returns how many bytes were used.
    fn decode_unstated(&mut self, is_last: bool, text: &mut String) -> Result<Option<usize>> {
        let bytes = &self.pending[..if is_last { self.pending.len() } else { whole_words_end(&self.pending) }];
        if self.is_western.is_none() && !bytes.is_ascii() {
            let tally = Tally::of(bytes);
            if tally.is_wholly_utf8() {
                self.is_western = Some(false);
            } else if tally.doubtful > 0 {
                self.is_western = Some(survey(&self.input)?);
            }
        }

        let western_bytes = decode_leniently(bytes, self.is_western == Some(true), text);
        if western_bytes.is_some_and(|count| count > 0) {
            self.has_western_bytes = true;
            let line_at = |offset| self.line + memchr::memchr_iter(b'\n', &bytes[..offset]).count() as u64;
            self.garbling.observe(bytes, line_at);
        }
        Ok(western_bytes.map(|_| bytes.len()))
    }

    /// What the text so far has been read as.
    pub fn encoding_name(&self) -> &'static str {
        match &self.decoder {
            Some((encoding, _)) => encoding.name(),
            None if self.has_western_bytes => WINDOWS_1252.name(),
            None => Encoding::UTF_8.name(),
        }
    }

    pub fn take_warning(&mut self) -> Option<Warning> {
        self.garbling.take_warning()
    }

    /// How much of the file on disk has been read.
    pub fn consumed(&self) -> u64 {
        self.bytes.consumed()
    }

    fn undecodable(&self) -> Error {
        let expected = self.decoder.as_ref().map_or("UTF-8 or Windows-1252", |(encoding, _)| encoding.name());
        let candidates = match likely_encoding(&self.pending) {
            likely if likely == WINDOWS_1252 || self.decoder.is_some() => {
                "'windows-1251', 'cp850' or 'shift_jis'".into()
            }
            likely => format!("'{}'", likely.name()),
        };
        error!(InvalidValue, "{}, line {}: the text is not {expected}", self.input.name(), self.line)
            .with_hint(format!("name its encoding with the option encoding, such as {candidates}"))
    }
}

fn unmarked_utf16(head: &[u8]) -> Option<Encoding> {
    let zeros = |parity| head.iter().skip(parity).step_by(2).filter(|byte| **byte == 0).count();
    match (zeros(0), zeros(1)) {
        (0, odd) if odd * 4 > head.len() => Some(Encoding::Web(UTF_16LE)),
        (even, 0) if even * 4 > head.len() => Some(Encoding::Web(UTF_16BE)),
        _ => None,
    }
}

/// Where to cut bytes that are to be continued: between words if one ends nearby, and else between characters.
fn whole_words_end(bytes: &[u8]) -> usize {
    const NEARBY_BYTES: usize = 64;
    let nearby = || (bytes.len().saturating_sub(NEARBY_BYTES)..bytes.len()).rev();
    let after_word = nearby().find(|at| bytes[*at].is_ascii() && !bytes[*at].is_ascii_alphabetic()).map(|at| at + 1);
    after_word.or_else(|| nearby().find(|at| bytes[*at] & 0xc0 != 0x80)).unwrap_or(bytes.len())
}

/// Whether the first part of the file that shows anything shows Windows-1252.
fn survey(input: &Input) -> Result<bool> {
    let (mut file, mut bytes) = (input.open()?, Vec::new());
    loop {
        let read = (&mut file).take(SURVEY_STEP_BYTES).read_to_end(&mut bytes);
        let is_last = read.map_err(|fault| Error::from(fault).within(input.name()))? == 0;
        let end = if is_last { bytes.len() } else { whole_words_end(&bytes) };
        if let Some(is_western) = Tally::of(&bytes[..end]).is_western().or(is_last.then_some(false)) {
            return Ok(is_western);
        }
        bytes.drain(..end);
    }
}

/// What the bytes beyond ASCII say of a text's encoding.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Tally {
    invalid: usize,
    /// Characters of UTF-8 whose bytes would make no sense in Windows-1252.
    convincing: usize,
    doubtful: usize,
}

impl Tally {
    pub fn of(bytes: &[u8]) -> Self {
        let mut tally = Self::default();
        tally.add(bytes);
        tally
    }

    pub fn add(&mut self, bytes: &[u8]) {
        if bytes.is_ascii() {
            return;
        }
        for chunk in bytes.utf8_chunks() {
            self.invalid += chunk.invalid().len();
            for (at, c) in chunk.valid().char_indices().filter(|(_, c)| !c.is_ascii()) {
                if is_doubtful(chunk.valid(), at, c) { self.doubtful += 1 } else { self.convincing += 1 }
            }
        }
    }

    pub fn is_wholly_utf8(self) -> bool {
        self.invalid == 0 && self.convincing > 0
    }

    /// `None` while there is no evidence.
    pub fn is_western(self) -> Option<bool> {
        (self.invalid + self.convincing > 0).then_some(self.invalid >= self.convincing)
    }
}

/// Whether the bytes of the character at `at` could as well be a letter and the punctuation after it.
fn is_doubtful(text: &str, at: usize, c: char) -> bool {
    let before = text[..at].chars().next_back().unwrap_or(' ');
    let after = text[at + c.len_utf8()..].chars().next().unwrap_or(' ');
    if !before.is_ascii() || !after.is_ascii() {
        return false;
    }

    let bytes = &text.as_bytes()[at..at + c.len_utf8()];
    let is_unassigned = bytes.iter().any(|byte| is_unassigned(*byte));
    match bytes[0] {
        _ if is_unassigned => false,
        // `Â` and `â` start the usual signs and punctuation, and no word ends in them.
        0xc2 | 0xe2 | 0xef.. => false,
        // `Ã` starts the usual accents, but also ends `IRMÃ”`.
        0xc3 => {
            before.is_ascii_uppercase() && !after.is_ascii_alphabetic() && matches!(bytes[1], 0x85 | 0x92 | 0x94 | 0xbb)
        }
        // `×`, `ß` and the small letters.
        0xd7 | 0xdf.. => true,
        _ => !before.is_ascii_lowercase(),
    }
}

/// Appends the text of whole characters, and returns how many bytes were taken as Windows-1252. `is_western` says that
/// the doubtful ones are too. `None` if they look like another script.
pub(crate) fn decode_leniently(bytes: &[u8], is_western: bool, text: &mut String) -> Option<usize> {
    if !is_western && let Ok(valid) = str::from_utf8(bytes) {
        text.push_str(valid);
        return Some(0);
    }

    let (mut at, mut western_bytes) = (0, 0);
    let mut push_western = |bytes: &[u8], text: &mut String| {
        text.push_str(&WINDOWS_1252.decode_without_bom_handling(bytes).0);
        western_bytes += bytes.len();
    };
    for chunk in bytes.utf8_chunks() {
        let valid = chunk.valid();
        let mut copied = 0;
        if is_western && !valid.is_ascii() {
            for (start, c) in valid.char_indices().filter(|(start, c)| !c.is_ascii() && is_doubtful(valid, *start, *c))
            {
                text.push_str(&valid[copied..start]);
                copied = start + c.len_utf8();
                push_western(&valid.as_bytes()[start..copied], text);
            }
        }
        text.push_str(&valid[copied..]);

        at += valid.len();
        if !(at..at + chunk.invalid().len()).all(|at| looks_western(&bytes[at..])) {
            return None;
        }
        push_western(chunk.invalid(), text);
        at += chunk.invalid().len();
    }
    Some(western_bytes)
}

fn is_unassigned(byte: u8) -> bool {
    matches!(byte, 0x81 | 0x8d | 0x8f | 0x90 | 0x9d)
}

/// Western words are mostly ASCII, while those of other scripts are runs of high bytes. Punctuation may be among either.
fn looks_western(bytes: &[u8]) -> bool {
    let is_punctuation = |byte: &u8| matches!(byte, 0x84 | 0x85 | 0x91..=0x94 | 0xa0 | 0xab | 0xbb);
    let is_run = bytes.first_chunk::<4>().is_some_and(|run| {
        run.iter().all(|byte| !byte.is_ascii())
            && run.windows(2).all(|pair| pair[0] != pair[1])
            && !run[2..].iter().all(is_punctuation)
    });
    !is_unassigned(bytes[0]) && !is_run
}
