//! A file's footer, and its bytes as the `parquet` crate reads them.

use std::io::{BufReader, Read};

use bvdb_types::{Result, bail};
use bytes::Bytes;
use parquet::errors::ParquetError;
use parquet::file::metadata::{ParquetMetaData, ParquetMetaDataReader};
use parquet::file::reader::{ChunkReader, Length};

use super::failure;
use crate::input::{Cursor, Input};

pub(super) struct Chunks {
    start: Cursor,
    size_bytes: u64,
}

impl Chunks {
    pub fn open(input: &Input) -> Result<Self> {
        Ok(Self { start: input.open_raw()?, size_bytes: input.size_bytes })
    }

    pub fn footer(&self) -> Result<ParquetMetaData> {
        let fault = match ParquetMetaDataReader::new().parse_and_finish(self) {
            Ok(footer) => return Ok(footer),
            Err(fault) => fault,
        };
        match self.repaired_footer() {
            Some(footer) => Ok(footer),
            None if self.size_bytes == 0 => bail!(InvalidValue, "the file is empty"),
            None => Err(failure(fault)),
        }
    }

    fn repaired_footer(&self) -> Option<ParquetMetaData> {
        let end = self.size_bytes.checked_sub(8)?;
        let length = u32::from_le_bytes(*self.get_bytes(end, 8).ok()?.first_chunk()?);
        let mut bytes = self.get_bytes(end.checked_sub(length.into())?, length as usize).ok()?.to_vec();
        Thrift { bytes: &mut bytes, at: 0, path: Vec::new() }.pass_struct()?;
        ParquetMetaDataReader::decode_metadata(&bytes).ok()
    }

    fn at(&self, position: u64) -> Cursor {
        let mut cursor = self.start.clone();
        cursor.position = position;
        cursor
    }
}

impl Length for Chunks {
    fn len(&self) -> u64 {
        self.size_bytes
    }
}

impl ChunkReader for Chunks {
    type T = BufReader<Cursor>;

    fn get_read(&self, start: u64) -> Result<Self::T, ParquetError> {
        Ok(BufReader::new(self.at(start)))
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes, ParquetError> {
        if start.saturating_add(length as u64) > self.size_bytes {
            return Err(ParquetError::EOF("the file is cut short".into()));
        }
        let mut bytes = vec![0; length];
        self.at(start).read_exact(&mut bytes)?;
        Ok(bytes.into())
    }
}

/// A walk over a footer in Thrift's compact encoding, which hides one field.
///
/// Dremio keeps a list of its own under a number that Parquet later gave to an integer. Readers should pass over a
/// field of the wrong type, but the `parquet` crate passes only over unknown numbers.
struct Thrift<'a> {
    bytes: &'a mut [u8],
    at: usize,
    /// The numbers of the fields that the walk is inside.
    path: Vec<u8>,
}

impl Thrift<'_> {
    /// `row_groups`, `columns`, `meta_data`, `bloom_filter_length`.
    const CLASHING_FIELD: [u8; 4] = [4, 1, 3, 15];
    const LIST: u8 = 9;
    const MAX_DEPTH: usize = 16;

    fn pass_struct(&mut self) -> Option<()> {
        let mut number = 0_u8;
        loop {
            // A field's header has the step from the last number in its high half, and its type in the low.
            let header = self.byte()?;
            let kind = header & 0x0f;
            number = match header >> 4 {
                _ if header == 0 => return Some(()),
                0 => u8::try_from(self.varint()? / 2).ok()?,
                step => number.checked_add(step)?,
            };

            self.path.push(number);
            if self.path == Self::CLASHING_FIELD && kind == Self::LIST && header >> 4 != 0 {
                self.bytes[self.at - 1] = 0xf0 | kind;
            }
            // A boolean field's value is its type.
            if kind > 2 {
                self.pass_value(kind)?;
            }
            self.path.pop();
        }
    }

    fn pass_value(&mut self, kind: u8) -> Option<()> {
        let length = match kind {
            _ if self.path.len() > Self::MAX_DEPTH => return None,
            1..=3 => 1,
            4..=6 => return self.varint().map(drop),
            7 => 8,
            8 => self.varint()?,
            Self::LIST => {
                let header = self.byte().filter(|header| header & 0x0f != Self::LIST)?;
                let count = if header >> 4 == 0x0f { self.varint()? } else { usize::from(header >> 4) };
                return (0..count).try_for_each(|_| self.pass_value(header & 0x0f));
            }
            12 => return self.pass_struct(),
            _ => return None,
        };
        self.at = self.at.checked_add(length).filter(|end| *end <= self.bytes.len())?;
        Some(())
    }

    fn byte(&mut self) -> Option<u8> {
        self.at += 1;
        self.bytes.get(self.at - 1).copied()
    }

    fn varint(&mut self) -> Option<usize> {
        let mut value = 0_u64;
        for shift in (0..64).step_by(7) {
            let byte = self.byte()?;
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Some(value as usize);
            }
        }
        None
    }
}
