//! A shapefile's attributes: a dBASE table, whose records are fields of text of fixed widths.

use std::io::Read;
use std::ops::Range;

use bvdb_types::{Column, DataType, Interrupt, Result, TimeZone, bail, error};

use super::code_page::{self, Accents};
use crate::decode::{Tally, decode_leniently};
use crate::encoding::Encoding;
use crate::file::Warning;
use crate::garbling::Garbling;
use crate::text::is_null_word;

const HEADER_BYTES: usize = 32;
const DESCRIPTOR_BYTES: usize = 32;

#[derive(Debug)]
pub(super) struct Table {
    pub rows: u64,
    pub record_bytes: usize,
    pub attributes: Vec<Attribute>,
    /// Without one, text is UTF-8 or Windows-1252.
    pub encoding: Option<Encoding>,
    /// Whether the text that could be either is Windows-1252.
    pub is_western: bool,
    is_utf8: bool,
    /// Only the header names the encoding, in a byte that programs leave as it was when they write another.
    may_be_stale: bool,
}

#[derive(Debug)]
pub(super) struct Attribute {
    pub name: String,
    pub data_type: DataType,
    code: u8,
    span: Range<usize>,
}

impl Table {
    /// Reads the header, and leaves `file` at the first record.
    pub fn read(file: &mut impl Read, encoding: Option<Encoding>) -> Result<Self> {
        let damaged = || error!(InvalidValue, "it is not a dBASE table, or is cut short");
        let mut header = [0; HEADER_BYTES];
        file.read_exact(&mut header).map_err(|_| damaged())?;
        let number = |span: Range<usize>| header[span].iter().rfold(0, |value, byte| value << 8 | usize::from(*byte));
        let mut descriptors = vec![0; number(8..10).checked_sub(HEADER_BYTES).ok_or_else(damaged)?];
        file.read_exact(&mut descriptors).map_err(|_| damaged())?;
        let driver = code_page::of_driver(header[29]);
        let may_be_stale = encoding.is_none() && driver.is_some_and(Encoding::is_single_byte);
        let mut table = Self {
            rows: number(4..8) as u64,
            record_bytes: number(10..12),
            attributes: Vec::new(),
            encoding: encoding.or(driver),
            is_western: false,
            is_utf8: false,
            may_be_stale,
        };
        // A record starts with the mark of its deletion.
        let mut start = 1;
        for descriptor in descriptors.chunks_exact(DESCRIPTOR_BYTES).take_while(|descriptor| descriptor[0] != b'\r') {
            let name = table.decode(descriptor[..11].split(|byte| *byte == 0).next().unwrap_or_default())?;
            let (code, width, decimals) = (descriptor[11], usize::from(descriptor[16]), descriptor[17]);
            let data_type = match code {
                b'C' => DataType::Text,
                b'N' if decimals == 0 && width <= 18 => DataType::Integer,
                b'N' if decimals == 0 => DataType::DECIMAL,
                b'N' | b'F' => DataType::Double,
                b'L' => DataType::Boolean,
                b'D' => DataType::Date,
                _ => DataType::Blob,
            };
            table.attributes.push(Attribute { name, data_type, code, span: start..start + width });
            start += width;
        }
        if start > table.record_bytes { Err(damaged()) } else { Ok(table) }
    }

    /// Learns from the records what the header leaves open, or has wrong: the encoding, and which columns of whole numbers
    /// have fractions. Warns of a word that looks garbled.
    pub fn survey(&mut self, records: &mut impl Read, interrupt: &Interrupt) -> Result<Option<Warning>> {
        let is_whole = |attribute: &Attribute| attribute.code == b'N' && attribute.data_type != DataType::Double;
        let is_open = self.encoding.is_none() || self.may_be_stale;
        let has_text = is_open && self.attributes.iter().any(|attribute| attribute.code == b'C');
        if !has_text && !self.attributes.iter().any(is_whole) {
            return Ok(None);
        }

        let mut tally = Tally::default();
        let mut accents = Accents::default();
        let mut garbling = Garbling::default();
        let mut record = vec![0; self.record_bytes];
        for number in 1..=self.rows {
            interrupt.check()?;
            // A table that is cut short is reported when it is read.
            if records.read_exact(&mut record).is_err() {
                break;
            }
            for attribute in self.attributes.iter_mut().filter(|_| !Self::is_deleted(&record)) {
                let bytes = &record[attribute.span.clone()];
                if is_whole(attribute) && whole_part(bytes).is_none() {
                    attribute.data_type = DataType::Double;
                } else if has_text && attribute.code == b'C' && !bytes.is_ascii() {
                    let bytes = without_cut_character(before_zero(bytes));
                    tally.add(bytes);
                    accents.observe(bytes);
                    garbling.observe(bytes, |_| number);
                }
            }
        }

        if self.may_be_stale && (tally.is_wholly_utf8() || self.encoding.is_some_and(|it| accents.contradict(it))) {
            self.encoding = None;
        }
        self.is_western = tally.is_western() == Some(true);
        self.is_utf8 = tally.is_western() == Some(false);
        Ok(garbling.take_warning().filter(|_| self.encoding.is_none()))
    }

    pub fn is_deleted(record: &[u8]) -> bool {
        record.starts_with(b"*")
    }

    /// Appends one attribute of `record` to a column of its type.
    pub fn push(&self, attribute: usize, record: &[u8], column: &mut Column) -> Result<()> {
        let Attribute { code, span, data_type, .. } = &self.attributes[attribute];
        if *data_type == DataType::Blob {
            return column.push(&bvdb_types::Value::Blob(record[span.clone()].to_vec()));
        }

        let text = self.decode(before_zero(&record[span.clone()]))?;
        match (code, text.trim_end()) {
            (_, "") | (b'L', "?") => column.push_null(),
            // Programs write a missing date as zeros, or as the marks between its parts.
            (b'D', date) if date.chars().all(|c| matches!(c, '0' | ' ' | '-' | '/' | '.' | '*')) => column.push_null(),
            (b'N' | b'F', number) if is_missing_number(number.trim_start()) => column.push_null(),
            (b'N', number) if *data_type != DataType::Double => {
                let whole = whole_part(number.as_bytes()).map_or(number.len(), <[u8]>::len);
                column.push_parsed(&number[..whole], TimeZone::UTC)?;
            }
            (b'N' | b'F', number) => column.push_parsed(&number.replace(',', "."), TimeZone::UTC)?,
            (b'D', date) if date.len() == 8 && date.is_ascii() => {
                let date = date.replace(' ', "0");
                column.push_parsed(&[&date[..4], &date[4..6], &date[6..]].join("-"), TimeZone::UTC)?;
            }
            (_, text) => column.push_parsed(text, TimeZone::UTC)?,
        }
        Ok(())
    }

    /// A character that the field's width has cut in two is dropped.
    fn decode(&self, bytes: &[u8]) -> Result<String> {
        let mut text = String::with_capacity(bytes.len());
        let decoded = match self.encoding {
            _ if bytes.is_ascii() => decode_leniently(bytes, false, &mut text).map(drop),
            Some(encoding) => encoding.decoder().decode(bytes.trim_ascii_end(), false, &mut text),
            None if self.is_utf8 => decode_leniently(without_cut_character(bytes), false, &mut text).map(drop),
            None => decode_leniently(bytes, self.is_western, &mut text).map(drop),
        };
        if decoded.is_none() {
            bail!(InvalidValue, "the text's encoding is unknown or not as stated: name it with the option encoding");
        }
        Ok(text)
    }
}

fn before_zero(bytes: &[u8]) -> &[u8] {
    &bytes[..memchr::memchr(0, bytes).unwrap_or(bytes.len())]
}

/// Text of UTF-8 without the start of a character at its very end.
fn without_cut_character(bytes: &[u8]) -> &[u8] {
    match str::from_utf8(bytes) {
        Err(fault) if fault.error_len().is_none() => &bytes[..fault.valid_up_to()],
        _ => bytes,
    }
}

/// The digits before a fraction of zeros. `None` for a number with any other fraction, or an exponent.
fn whole_part(number: &[u8]) -> Option<&[u8]> {
    let Some(mark) = number.iter().position(|byte| matches!(byte, b'.' | b',' | b'e' | b'E')) else {
        return Some(number);
    };
    let is_zero = number[mark + 1..].iter().all(|byte| matches!(byte, b'0' | b' ' | 0));
    (is_zero || !number.iter().any(u8::is_ascii_digit)).then_some(&number[..mark])
}

/// Stars mean that the number did not fit. `1.#QNAN` is how old programs on Windows print one that is none.
fn is_missing_number(text: &str) -> bool {
    text.contains(['*', '#']) || text.chars().all(|c| matches!(c, '.' | ',' | '-')) || is_null_word(text)
}
