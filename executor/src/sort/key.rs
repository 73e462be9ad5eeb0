//! Sort keys as bytes that compare as the keys do.
//!
//! Each value is a byte that places NULL, then its own bytes, inverted if descending. No key is a prefix of another.

use bvdb_planner::plan::SortKey;
use bvdb_types::key::{double_word, integer_word, write_key};
use bvdb_types::{Column, ColumnData};

use crate::columns::select_where;

const NULL_FIRST: u8 = 0;
const PRESENT: u8 = 1;
const NULL_LAST: u8 = 2;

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
pub fn encode(column: &Column, row: usize, order: Order, out: &mut Vec<u8>) {
    if column.is_null(row) {
        return out.push(if order.nulls_first { NULL_FIRST } else { NULL_LAST });
    }

    out.push(PRESENT);
    let start = out.len();
    write_key(column, row, out);

    if order.descending {
        out[start..].iter_mut().for_each(|byte| *byte = !*byte);
    }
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
