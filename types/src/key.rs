//! Values as bytes that compare as the values do. Equal values have equal keys, and no key is a prefix of another.
//!
//! Sorts use them for every type. Hash tables and indexes use those of arrays, vectors and `JSONB`, which makes them a
//! part of the file format.

use crate::{Array, Column, ColumnData, Geometry, json};

const SIGN: u64 = 1 << 63;

#[inline]
pub fn integer_word(value: i64) -> u64 {
    value as u64 ^ SIGN
}

/// Orders as SQL does: -0 equals 0, and NaN lies above every number.
#[inline]
pub fn double_word(value: f64) -> u64 {
    match (value + 0.0).to_bits() {
        _ if value.is_nan() => u64::MAX,
        bits if bits & SIGN == 0 => bits | SIGN,
        bits => !bits,
    }
}

/// Appends the key of a row that is not NULL.
#[inline]
pub fn write_key(column: &Column, row: usize, out: &mut Vec<u8>) {
    match &column.data {
        ColumnData::Boolean(values) => out.push(values[row].into()),
        ColumnData::Integer(values) => put_word(integer_word(values[row]), out),
        ColumnData::Double(values) => put_word(double_word(values[row]), out),
        ColumnData::Decimal(values) => {
            let (whole, fraction) = values[row].whole_and_fraction();
            write_whole(whole, out);
            out.extend_from_slice(&fraction.to_be_bytes());
        }
        ColumnData::Text(values) => write_terminated(values.get(row).as_bytes(), out),
        ColumnData::Blob(values) => write_terminated(values.get(row), out),
        ColumnData::Interval(values) => write_whole(values[row].nominal_micros(), out),
        ColumnData::Geometry(values) => put_geometry(&values[row], out),
        ColumnData::Jsonb(values) => json::write_key(values.get(row), out),
        ColumnData::Array(values) => put_array(&values[row], out),
        ColumnData::Vector(values) => put_vector(values.get(row), out),
        ColumnData::Period(values) => {
            put_word(integer_word(values[row].start), out);
            put_word(integer_word(values[row].end), out);
        }
    }
}

fn put_array(array: &Array, out: &mut Vec<u8>) {
    const END: u8 = 0;
    const PRESENT: u8 = 1;
    const NULL: u8 = 2;

    for position in 0..array.len() {
        if array.elements().is_null(position) {
            out.push(NULL);
        } else {
            out.push(PRESENT);
            write_key(array.elements(), position, out);
        }
    }
    out.push(END);
}

/// Two zeros end the elements. The key of the least finite float begins `00 80`, so they are below every element.
fn put_vector(elements: &[f32], out: &mut Vec<u8>) {
    const SIGN: u32 = 1 << 31;

    let ordered = |bits: u32| if bits & SIGN == 0 { bits | SIGN } else { !bits };
    out.extend(elements.iter().flat_map(|element| ordered(element.to_bits()).to_be_bytes()));
    out.extend([0, 0]);
}

#[inline]
fn put_word(word: u64, out: &mut Vec<u8>) {
    out.extend_from_slice(&word.to_be_bytes());
}

/// A byte for the sign and the length, then only the bytes that matter, so that they reach a sorter's prefix. Of two
/// negative numbers, the longer has the lower first byte.
pub fn write_whole(value: i128, out: &mut Vec<u8>) {
    let magnitude = if value < 0 { !value } else { value };
    let length = 16 - magnitude.leading_zeros() as u8 / 8;
    out.push(if value < 0 { 0x7F - length } else { 0x80 + length });
    out.extend_from_slice(&value.to_be_bytes()[usize::from(16 - length)..]);
}

/// A zero ends the bytes; zeros and ones among them become 1 1 and 1 2.
pub(crate) fn write_terminated(bytes: &[u8], out: &mut Vec<u8>) {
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
    write_terminated(&encoded, out);
}
