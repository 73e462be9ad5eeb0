//! Bytes to text, in the one place that knows about encodings.
//!
//! A byte-order mark decides, then the `encoding` option, then the pattern of zero bytes that UTF-16 leaves. All
//! else is UTF-8, in which a byte that is not valid is taken as Windows-1252. That needs no look ahead, so a file
//! whose first accent comes on its last line reads right. Bytes that look like another script are an error.

use std::io::Read;

use bvdb_types::{Error, Result, error};
use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::input::{Bytes, Input};

/// A stream of text with no byte-order mark.
pub(crate) struct TextStream {
    bytes: Bytes,
    name: String,
    decoder: Option<Decoder>,
    /// Read and not yet decoded.
    pending: Vec<u8>,
    is_at_start: bool,
    /// The line on which the next text starts, were lines to end in LF.
    line: u64,
}

impl TextStream {
    pub fn open(input: &Input, encoding: Option<&'static Encoding>) -> Result<Self> {
        let head = input.head(64)?;
        if head.starts_with(b"\xff\xfe\0\0") || head.starts_with(b"\0\0\xfe\xff") {
            return Err(error!(Unsupported, "{} is saved as UTF-32", input.name()).with_hint("save it as UTF-8"));
        }
        let marked = Encoding::for_bom(&head).map(|(marked, _)| marked);
        let encoding = match (marked, encoding) {
            (Some(marked), None) if marked == UTF_8 => None,
            _ => marked.or(encoding).or_else(|| unmarked_utf16(&head)),
        };
        let decoder = encoding.map(Encoding::new_decoder_without_bom_handling);
        Ok(Self { bytes: input.open()?, name: input.name(), decoder, pending: Vec::new(), is_at_start: true, line: 1 })
    }

    /// Appends the text of about `bytes` more bytes. `false` once the stream has ended.
    pub fn read(&mut self, bytes: usize, text: &mut String) -> Result<bool> {
        self.pending.reserve(bytes);
        let read = (&mut self.bytes).take(bytes as u64).read_to_end(&mut self.pending);
        let is_last = read.map_err(|fault| Error::from(fault).within(&self.name))? < bytes;
        let start = text.len();
        let decoded = match &mut self.decoder {
            Some(decoder) => decode_strictly(decoder, &self.pending, is_last, text),
            None => decode_leniently(&self.pending, is_last, text),
        };
        self.line += memchr::memchr_iter(b'\n', &text.as_bytes()[start..]).count() as u64;
        let Some(used) = decoded else { return Err(self.undecodable()) };
        self.pending.drain(..used);
        if std::mem::take(&mut self.is_at_start) && text[start..].starts_with('\u{feff}') {
            text.remove(start);
        }
        Ok(!is_last)
    }

    /// How much of the file on disk has been read.
    pub fn consumed(&self) -> u64 {
        self.bytes.consumed()
    }

    fn undecodable(&self) -> Error {
        let expected = self.decoder.as_ref().map_or("UTF-8 or Windows-1252", |decoder| decoder.encoding().name());
        error!(InvalidValue, "{}, line {}: the text is not {expected}", self.name, self.line)
            .with_hint("name its encoding with the option encoding, such as 'windows-1251' or 'shift_jis'")
    }
}

fn unmarked_utf16(head: &[u8]) -> Option<&'static Encoding> {
    let zeros = |parity| head.iter().skip(parity).step_by(2).filter(|byte| **byte == 0).count();
    match (zeros(0), zeros(1)) {
        (0, odd) if odd * 4 > head.len() => Some(UTF_16LE),
        (even, 0) if even * 4 > head.len() => Some(UTF_16BE),
        _ => None,
    }
}

fn decode_strictly(decoder: &mut Decoder, bytes: &[u8], is_last: bool, text: &mut String) -> Option<usize> {
    text.reserve(decoder.max_utf8_buffer_length_without_replacement(bytes.len())?);
    let (outcome, used) = decoder.decode_to_string_without_replacement(bytes, text, is_last);
    (outcome == DecoderResult::InputEmpty).then_some(used)
}

/// Returns how many bytes were used. A character that may go on in the next bytes is left.
pub(crate) fn decode_leniently(bytes: &[u8], is_last: bool, text: &mut String) -> Option<usize> {
    const LONGEST_CHARACTER_BYTES: usize = 4;
    let mut at = 0;
    loop {
        let valid = match str::from_utf8(&bytes[at..]) {
            Ok(rest) => rest,
            Err(fault) => str::from_utf8(&bytes[at..at + fault.valid_up_to()]).ok()?,
        };
        text.push_str(valid);
        at += valid.len();
        if at == bytes.len() || (!is_last && bytes.len() - at < LONGEST_CHARACTER_BYTES) {
            return Some(at);
        }
        if !looks_western(&bytes[at..]) {
            return None;
        }
        text.push_str(&WINDOWS_1252.decode_without_bom_handling(&bytes[at..=at]).0);
        at += 1;
    }
}

/// Western words are mostly ASCII, while those of other scripts are runs of high bytes.
fn looks_western(bytes: &[u8]) -> bool {
    let is_unassigned = matches!(bytes[0], 0x81 | 0x8d | 0x8f | 0x90 | 0x9d);
    let is_run = bytes
        .first_chunk::<4>()
        .is_some_and(|run| run.iter().all(|byte| !byte.is_ascii()) && run.windows(2).all(|pair| pair[0] != pair[1]));
    !is_unassigned && !is_run
}
