//! A shapefile's attributes: a dBASE table, whose records are fields of text of fixed widths.

use std::io::Read;
use std::ops::Range;

use bvdb_types::{Column, DataType, Result, TimeZone, bail, error};
use encoding_rs::Encoding;

use crate::decode::decode_leniently;

const HEADER_BYTES: usize = 32;
const DESCRIPTOR_BYTES: usize = 32;

#[derive(Debug)]
pub(super) struct Table {
    pub rows: u64,
    pub record_bytes: usize,
    pub attributes: Vec<Attribute>,
    /// Without one, text is UTF-8 or Windows-1252.
    encoding: Option<&'static Encoding>,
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
    pub fn read(file: &mut impl Read, encoding: Option<&'static Encoding>) -> Result<Self> {
        let damaged = || error!(InvalidValue, "it is not a dBASE table, or is cut short");
        let mut header = [0; HEADER_BYTES];
        file.read_exact(&mut header).map_err(|_| damaged())?;
        let number = |span: Range<usize>| header[span].iter().rfold(0, |value, byte| value << 8 | usize::from(*byte));
        let mut descriptors = vec![0; number(8..10).checked_sub(HEADER_BYTES).ok_or_else(damaged)?];
        file.read_exact(&mut descriptors).map_err(|_| damaged())?;
        let encoding = encoding.or(encoding_of_driver(header[29]));
        let mut table =
            Self { rows: number(4..8) as u64, record_bytes: number(10..12), attributes: Vec::new(), encoding };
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

    pub fn is_deleted(record: &[u8]) -> bool {
        record.starts_with(b"*")
    }

    /// Appends one attribute of `record` to a column of its type.
    pub fn push(&self, attribute: usize, record: &[u8], column: &mut Column) -> Result<()> {
        let Attribute { code, span, data_type, .. } = &self.attributes[attribute];
        if *data_type == DataType::Blob {
            return column.push(&bvdb_types::Value::Blob(record[span.clone()].to_vec()));
        }
        let text = self.decode(record[span.clone()].split(|byte| *byte == 0).next().unwrap_or_default())?;
        match (code, text.trim_end()) {
            (_, "") | (b'D', "00000000") | (b'L', "?") => column.push_null(),
            (b'N' | b'F', number) if number.contains('*') => column.push_null(),
            (b'N' | b'F', number) => column.push_parsed(&number.replace(',', "."), TimeZone::UTC)?,
            (b'D', date) if date.len() == 8 && date.is_ascii() => {
                column.push_parsed(&[&date[..4], &date[4..6], &date[6..]].join("-"), TimeZone::UTC)?;
            }
            (_, text) => column.push_parsed(text, TimeZone::UTC)?,
        }
        Ok(())
    }

    /// A character that the field's width has cut in two is dropped.
    fn decode(&self, bytes: &[u8]) -> Result<String> {
        let mut text = String::with_capacity(bytes.len() * 3 + 4);
        let is_decoded = match self.encoding {
            Some(encoding) => {
                let mut decoder = encoding.new_decoder_without_bom_handling();
                let (outcome, _) =
                    decoder.decode_to_string_without_replacement(bytes.trim_ascii_end(), &mut text, false);
                outcome == encoding_rs::DecoderResult::InputEmpty
            }
            None => decode_leniently(bytes, true, &mut text).is_some(),
        };
        if !is_decoded {
            bail!(InvalidValue, "the text's encoding is unknown or not as stated: name it with the option encoding");
        }
        Ok(text)
    }
}

/// The code pages that the header's language driver can name, other than the Western one.
fn encoding_of_driver(driver: u8) -> Option<&'static Encoding> {
    Some(match driver {
        0x13 | 0x7b => encoding_rs::SHIFT_JIS,
        0x26 | 0x65 => encoding_rs::IBM866,
        0x4d | 0x7a => encoding_rs::GBK,
        0x4e | 0x79 => encoding_rs::EUC_KR,
        0x4f | 0x78 => encoding_rs::BIG5,
        0xc8 => encoding_rs::WINDOWS_1250,
        0xc9 => encoding_rs::WINDOWS_1251,
        0xca => encoding_rs::WINDOWS_1254,
        0xcb => encoding_rs::WINDOWS_1253,
        _ => return None,
    })
}
