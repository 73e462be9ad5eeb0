//! Sort keys as bytes that compare as the keys do.
//!
//! Each value is a byte that places NULL, then its own bytes, inverted if descending. No key is a prefix of another.

use bvdb_planner::plan::SortKey;
use bvdb_types::{Column, ColumnData, Geometry};

use crate::columns::select_where;

const NULL_FIRST: u8 = 0;
const PRESENT: u8 = 1;
const NULL_LAST: u8 = 2;
const SIGN: u64 = 1 << 63;

#[derive(Clone, Copy, Default)]
pub struct Order {
    pub descending: bool,
    pub nulls_first: bool,
}

impl From<&SortKey> for Order {
    fn from(key: &SortKey) -> Self {
        Self { descending: key.descending, nulls_first: key.nulls_first }
    }
}

#[inline]
fn integer_word(value: i64) -> u64 {
    value as u64 ^ SIGN
}

/// Orders as SQL does: -0 equals 0, and NaN lies above every number.
#[inline]
fn double_word(value: f64) -> u64 {
    match (value + 0.0).to_bits() {
        _ if value.is_nan() => u64::MAX,
        bits if bits & SIGN == 0 => bits | SIGN,
        bits => !bits,
    }
}

#[inline]
pub fn encode(column: &Column, row: usize, order: Order, out: &mut Vec<u8>) {
    if column.is_null(row) {
        return out.push(if order.nulls_first { NULL_FIRST } else { NULL_LAST });
    }

    out.push(PRESENT);
    let start = out.len();
    match &column.data {
        ColumnData::Boolean(values) => out.push(values[row].into()),
        ColumnData::Integer(values) => put_word(integer_word(values[row]), out),
        ColumnData::Double(values) => put_word(double_word(values[row]), out),
        ColumnData::Decimal(values) => {
            let (whole, fraction) = values[row].whole_and_fraction();
            put_wide(whole, out);
            out.extend_from_slice(&fraction.to_be_bytes());
        }
        ColumnData::Text(values) => put_bytes(values.get(row).as_bytes(), out),
        ColumnData::Blob(values) => put_bytes(values.get(row), out),
        ColumnData::Interval(values) => put_wide(values[row].nominal_micros(), out),
        ColumnData::Geometry(values) => put_geometry(&values[row], out),
        ColumnData::Period(values) => {
            put_word(integer_word(values[row].start), out);
            put_word(integer_word(values[row].end), out);
        }
    }

    if order.descending {
        out[start..].iter_mut().for_each(|byte| *byte = !*byte);
    }
}

#[inline]
fn put_word(word: u64, out: &mut Vec<u8>) {
    out.extend_from_slice(&word.to_be_bytes());
}

/// A byte for the sign and the length, then only the bytes that matter, so that they reach the sorter's prefix.
fn put_wide(value: i128, out: &mut Vec<u8>) {
    let magnitude = if value < 0 { !value } else { value };
    let length = 16 - magnitude.leading_zeros() as u8 / 8;
    out.push(if value < 0 { 0x7F - length } else { 0x80 + length });
    out.extend_from_slice(&value.to_be_bytes()[usize::from(16 - length)..]);
}

/// A zero ends the bytes; zeros and ones among them become 1 1 and 1 2.
fn put_bytes(bytes: &[u8], out: &mut Vec<u8>) {
    // Unlike `all`, a fold has no early exit, and so becomes a vector loop.
    if bytes.iter().fold(true, |is_plain, byte| is_plain & (*byte > 1)) {
        out.extend_from_slice(bytes);
    } else {
        for &byte in bytes {
            if byte > 1 { out.push(byte) } else { out.extend([1, byte + 1]) }
        }
    }
    out.push(0);
}

fn put_geometry(geometry: &Geometry, out: &mut Vec<u8>) {
    let bounds = geometry.bounds();
    out.push(bounds.is_some().into());
    bounds.iter().flat_map(|rect| rect.sides()).for_each(|side| put_word(double_word(side), out));
    out.push(geometry.kind() as u8);
    out.extend_from_slice(&geometry.srid().to_be_bytes());

    // A shape with nothing on the heap is fully described by the above.
    let mut encoded = Vec::new();
    if geometry.heap_bytes() > 0 {
        geometry.encode(&mut encoded);
    }
    put_bytes(&encoded, out);
}

/// Replaces `out` with the rows whose key, which starts with `first`, may lie before `limit`. For numbers this rules out
/// most rows without encoding them.
pub fn rows_before(limit: &[u8], first: &Column, order: Order, out: &mut Vec<u32>) {
    let flip = if order.descending { u64::MAX } else { 0 };
    let max_word = limit.strip_prefix(&[PRESENT]).and_then(<[u8]>::first_chunk).map(|word| u64::from_be_bytes(*word));
    match (&first.data, max_word) {
        (ColumnData::Integer(values), Some(max_word)) => {
            select_where(values.len(), out, |row| (integer_word(values[row]) ^ flip <= max_word) | first.is_null(row));
        }
        (ColumnData::Double(values), Some(max_word)) => {
            select_where(values.len(), out, |row| (double_word(values[row]) ^ flip <= max_word) | first.is_null(row));
        }
        _ => select_where(first.len(), out, |_| true),
    }
}
