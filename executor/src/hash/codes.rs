//! One word for each value of a key.
//!
//! Equal values get equal codes. Whether a code is exact depends on nothing but the code and the column's type, so an
//! exact code never equals an inexact one.

use std::hash::{BuildHasher, Hash};

use bvdb_types::key::write_key;
use bvdb_types::{Column, ColumnData, Decimal, Geometry};
use rustc_hash::FxBuildHasher;

/// Inexact in every type: an integer or a double that has these bits is checked like a NULL.
const NULL_CODE: u64 = 0xFF5A_C3E1_9D27_B46F;

/// The top byte of a code that is a hash.
const HASHED: u64 = 0xFF << 56;

/// The codes of a batch of keys, row after row.
#[derive(Default)]
pub struct Codes {
    words: Vec<u64>,
    width: usize,
    rows: usize,
    /// Which rows have an inexact code; empty if none has.
    inexact: Vec<bool>,
    /// A buffer for searches of a table, which threads may share and which therefore has none of its own.
    pub(super) spare_rows: Vec<u32>,
}

impl Codes {
    pub fn encode(&mut self, columns: &[&Column], rows: usize) {
        self.width = columns.len();
        self.rows = rows;
        self.words.resize(rows * columns.len(), 0);
        self.inexact.clear();
        if rows > 0 {
            columns.iter().enumerate().for_each(|(position, column)| self.encode_column(position, column));
        }
    }

    fn encode_column(&mut self, position: usize, column: &Column) {
        match &column.data {
            ColumnData::Boolean(values) => self.fill(position, values.iter().map(|value| u64::from(*value))),
            ColumnData::Integer(values) => self.fill(position, values.iter().map(|value| *value as u64)),
            ColumnData::Double(values) => self.fill(position, values.iter().map(|value| double_code(*value))),
            ColumnData::Decimal(values) => self.fill(position, values.iter().map(|value| decimal_code(*value))),
            ColumnData::Text(values) => self.fill(position, values.iter().map(|text| bytes_code(text.as_bytes()))),
            ColumnData::Blob(values) => self.fill(position, values.iter().map(bytes_code)),
            ColumnData::Interval(values) => self.fill(position, values.iter().map(hashed)),
            ColumnData::Geometry(values) => {
                // A join repeats one large shape in many rows.
                let runs = values.chunk_by(Geometry::shares_memory_with);
                self.fill(position, runs.flat_map(|run| std::iter::repeat_n(hashed(&run[0]), run.len())));
            }
            ColumnData::Period(values) => self.fill(position, values.iter().map(hashed)),
            ColumnData::Jsonb(_) | ColumnData::Array(_) | ColumnData::Vector(_) => {
                let mut key = Vec::new();
                let code = |row| {
                    key.clear();
                    write_key(column, row, &mut key);
                    hashed(&key)
                };
                self.fill(position, (0..column.len()).map(code));
            }
        }

        if column.has_nulls() {
            let words = self.words[position..].iter_mut().step_by(self.width);
            words.zip(&column.nulls).for_each(|(word, null)| *word = if *null { NULL_CODE } else { *word });
        }

        // Numbers use all 64 bits, so their top byte says nothing.
        match column.data {
            ColumnData::Integer(_) | ColumnData::Double(_) => self.mark_inexact(position, |code| code == NULL_CODE),
            _ => self.mark_inexact(position, |code| code >= HASHED),
        }
    }

    #[inline]
    fn fill(&mut self, position: usize, codes: impl Iterator<Item = u64>) {
        if self.width == 1 {
            self.words.iter_mut().zip(codes).for_each(|(word, code)| *word = code);
        } else {
            self.words.chunks_exact_mut(self.width).zip(codes).for_each(|(row, code)| row[position] = code);
        }
    }

    #[inline]
    fn mark_inexact(&mut self, position: usize, is_inexact: impl Fn(u64) -> bool) {
        // Looking at the other columns' codes too makes this a vector loop, and at worst takes the longer way.
        if self.words.iter().fold(false, |any, code| any | is_inexact(*code))
            && let codes = self.words[position..].iter().step_by(self.width)
            && codes.clone().any(|code| is_inexact(*code))
        {
            self.inexact.resize(self.rows, false);
            self.inexact.iter_mut().zip(codes).for_each(|(flag, code)| *flag |= is_inexact(*code));
        }
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn is_exact(&self) -> bool {
        self.inexact.is_empty()
    }

    #[inline]
    pub fn is_exact_at(&self, row: usize) -> bool {
        self.inexact.get(row) != Some(&true)
    }

    #[inline(always)]
    pub fn of_row(&self, row: usize, width: usize) -> &[u64] {
        &self.words[row * width..][..width]
    }

    /// A hash that is independent of the tables' and of those with another salt.
    pub fn salted_hash(&self, row: usize, salt: u32) -> u64 {
        mix(hash(self.of_row(row, self.width), mix(u64::from(salt) + 1)))
    }
}

#[inline(always)]
pub fn hash(codes: &[u64], seed: u64) -> u64 {
    let mut hash = seed;
    for code in codes {
        hash = mix(hash ^ code);
    }
    hash
}

/// Folds the halves of a wide product together, so that every bit of the input reaches the low bits.
#[inline(always)]
fn mix(word: u64) -> u64 {
    let product = u128::from(word ^ 0x243F_6A88_85A3_08D3) * 0x9E37_79B9_7F4A_7C15;
    let folded = (product as u64) ^ (product >> 64) as u64;
    folded ^ (folded >> 32)
}

fn hashed(value: impl Hash) -> u64 {
    FxBuildHasher.hash_one(value) | HASHED
}

#[inline]
fn double_code(value: f64) -> u64 {
    // Adding zero turns -0 into 0.
    if value.is_nan() { f64::NAN.to_bits() } else { (value + 0.0).to_bits() }
}

/// Up to seven bytes, with their count in the top byte.
#[inline]
fn bytes_code(bytes: &[u8]) -> u64 {
    let length = bytes.len();
    // The reads overlap, which saves a loop of unpredictable length.
    let content = match (bytes.first_chunk(), bytes.last_chunk()) {
        _ if length > 7 => return hashed(bytes),
        (Some(first), Some(last)) => {
            u64::from(u32::from_le_bytes(*first)) | u64::from(u32::from_le_bytes(*last)) << ((length - 4) * 8)
        }
        _ if length == 0 => 0,
        _ => u64::from(bytes[0]) | u64::from(bytes[length / 2]) << 8 | u64::from(bytes[length - 1]) << 16,
    };
    content | (length as u64) << 56
}

/// A mantissa of up to 56 bits without trailing zeros, with the scale in the top byte.
fn decimal_code(value: Decimal) -> u64 {
    let mut mantissa = value.mantissa();
    let mut scale = value.scale();
    // Dividing a word is many times faster than dividing two.
    let tenth = |mantissa: i128| i64::try_from(mantissa).map_or_else(|_| mantissa / 10, |word| (word / 10).into());
    while scale > 0 && tenth(mantissa) * 10 == mantissa {
        mantissa = tenth(mantissa);
        scale -= 1;
    }

    if mantissa.unsigned_abs() < 1 << 55 {
        mantissa as u64 & !HASHED | u64::from(scale) << 56
    } else {
        hashed((mantissa, scale))
    }
}
