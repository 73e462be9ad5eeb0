//! The `n` of `VARCHAR(n)` and the `p` of `TIMESTAMP(p)` and `TIME(p)`.
//!
//! A modifier belongs to a column or a cast, and not to the values, which have the plain type. On an array it applies
//! to each element.

use crate::time::{INFINITY, MICROS_PER_DAY, NEGATIVE_INFINITY};
use crate::{Array, Column, ColumnData, DataType, Result, Time, Timestamp};

/// The digits of a second that every time has.
pub const MAX_PRECISION: u32 = 6;

/// The SQL that declares a type with its modifier.
pub fn declaration(data_type: DataType, modifier: Option<u32>) -> String {
    match (data_type, modifier) {
        (_, None) => data_type.to_string(),
        (DataType::Array(element), _) => declaration(*element, modifier) + "[]",
        (DataType::Text, Some(length)) => format!("VARCHAR({length})"),
        (_, Some(precision)) => format!("{data_type}({precision})"),
    }
}

/// What becomes of text that is too long.
#[derive(Clone, Copy, PartialEq)]
pub enum Excess {
    /// As in a cast.
    Cut,
    /// As in a column, which then refuses it; see [`first_too_long`]. Spaces are cut all the same.
    Kept,
}

/// Rounds times to `modifier` digits of a second, and shortens texts to that many characters.
pub fn apply(column: &mut Column, modifier: u32, excess: Excess) -> Result<()> {
    let is_time_of_day = column.data_type == DataType::Time;
    match &mut column.data {
        ColumnData::Integer(times) => {
            for (row, time) in times.iter_mut().enumerate() {
                if column.nulls.get(row) != Some(&true) {
                    *time = rounded(*time, modifier, is_time_of_day)?;
                }
            }
        }
        ColumnData::Text(texts) if texts.iter().any(|text| shortened(text, modifier, excess).len() < text.len()) => {
            let long = texts.clone();
            texts.clear();
            long.iter().for_each(|text| texts.push(shortened(text, modifier, excess)));
        }
        ColumnData::Array(arrays) => {
            for array in arrays {
                let mut elements = array.elements().clone();
                apply(&mut elements, modifier, excess)?;
                *array = Array::new(elements)?;
            }
        }
        _ => {}
    }
    Ok(())
}

/// The first row with a text of more than `length` characters.
pub fn first_too_long(column: &Column, length: u32) -> Option<usize> {
    let is_too_long = |row: usize| match &column.data {
        ColumnData::Text(texts) => shortened(texts.get(row), length, Excess::Cut).len() < texts.get(row).len(),
        ColumnData::Array(arrays) => first_too_long(arrays[row].elements(), length).is_some(),
        _ => false,
    };
    (0..column.len()).find(|row| is_too_long(*row) && !column.is_null(*row))
}

#[inline]
fn shortened(text: &str, length: u32, excess: Excess) -> &str {
    if text.len() <= length as usize {
        return text;
    }
    match text.char_indices().nth(length as usize) {
        Some((end, _)) if excess == Excess::Cut || text[end..].bytes().all(|byte| byte == b' ') => &text[..end],
        _ => text,
    }
}

fn rounded(micros: i64, precision: u32, is_time_of_day: bool) -> Result<i64> {
    // PostgreSQL rounds a half away from the start of the year 2000.
    const YEAR_2000: i64 = 10_957 * MICROS_PER_DAY;
    if micros == INFINITY || micros == NEGATIVE_INFINITY {
        return Ok(micros);
    }

    let unit = 10_i64.pow(MAX_PRECISION.saturating_sub(precision));
    let half = if is_time_of_day || micros >= YEAR_2000 { unit / 2 } else { (unit - 1) / 2 };
    let rounded = micros.saturating_add(half).div_euclid(unit).saturating_mul(unit);
    Ok(if is_time_of_day { Time::from_micros(rounded)?.0 } else { Timestamp::from_micros(rounded)?.0 })
}
