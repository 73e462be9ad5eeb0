//! Moving values between columns.

use std::mem::{discriminant, swap};

pub use bvdb_runtime::spill::{copy_rows, empty_like};
use bvdb_types::{Array, BATCH_ROWS, Batch, Column, ColumnData, Geometry, Result, Value, bail};

/// In a list of row numbers, a row that is not there.
pub const NO_ROW: u32 = u32::MAX;

/// The size past which a batch of large values is handed on before it is full.
pub const BATCH_BYTES: usize = 4 << 20;

/// `row & row_mask(column)` is the row to read: the only one, if the column stands for a constant.
#[inline]
pub fn row_mask(column: &Column) -> usize {
    if column.len() == 1 { 0 } else { usize::MAX }
}

/// Gives `to` the values of `from` without a copy. `from` is left with arbitrary values, and both keep their types.
#[inline]
pub fn move_column(from: &mut Column, to: &mut Column) {
    if discriminant(&from.data) == discriminant(&to.data) {
        swap(&mut from.data, &mut to.data);
        swap(&mut from.nulls, &mut to.nulls);
    } else {
        copy_column(from, to);
    }
}

/// As [`move_column`], for every column. `from` is left empty.
#[inline]
pub fn move_batch(from: &mut Batch, to: &mut Batch) {
    from.columns.iter_mut().zip(&mut to.columns).for_each(|(from, to)| move_column(from, to));
    to.rows = from.rows;
    from.clear();
}

#[inline]
pub fn copy_column(from: &Column, to: &mut Column) {
    to.clear();
    to.extend_range(from, 0..from.len());
}

/// Replaces `to` with `rows` rows of `from`, which may be a constant.
#[inline]
pub fn spread_column(from: &Column, rows: usize, to: &mut Column) -> Result<()> {
    if from.len() == rows {
        copy_column(from, to);
        return Ok(());
    }
    check_copies(from, rows)?;
    to.clear();
    to.extend_rows(from, std::iter::repeat_n(0, rows));
    Ok(())
}

/// Fails if so many values of the average size in `sample` are more than a batch may hold.
#[inline]
pub fn check_copies(sample: &Column, copies: usize) -> Result<()> {
    const MAX_BYTES: usize = 4 * bvdb_types::MAX_VALUE_BYTES;
    if (copied_bytes(sample) / sample.len().max(1)).saturating_mul(copies) > MAX_BYTES {
        bail!(LimitExceeded, "the results are too large: one batch of rows holds at most {} MB", MAX_BYTES >> 20);
    }
    Ok(())
}

/// The size of texts, blobs and vectors. Shapes and arrays are shared and not copied, so they do not count.
#[inline]
fn copied_bytes(column: &Column) -> usize {
    match &column.data {
        ColumnData::Text(texts) | ColumnData::Jsonb(texts) => texts.size_bytes(),
        ColumnData::Blob(blobs) => blobs.size_bytes(),
        ColumnData::Vector(vectors) => vectors.size_bytes(),
        _ => 0,
    }
}

/// Replaces `out` with the given rows of `batch`, which rise. `batch` is used up.
#[inline]
pub fn pass_rows(batch: &mut Batch, rows: &[u32], out: &mut Batch) {
    debug_assert!(rows.is_sorted() && rows.len() <= batch.rows);
    if rows.len() == batch.rows {
        move_batch(batch, out);
    } else {
        out.clear();
        out.gather(batch, rows);
    }
}

/// Appends the given rows of `from`, and NULL for each [`NO_ROW`].
pub fn gather_or_null(from: &Column, rows: &[u32], to: &mut Column) {
    if !rows.contains(&NO_ROW) {
        return to.gather(from, rows);
    }

    // Runs of rows that are there can still be gathered together.
    for run in rows.chunk_by(|a, b| (*a == NO_ROW) == (*b == NO_ROW)) {
        if run[0] == NO_ROW {
            run.iter().for_each(|_| to.push_null());
        } else {
            to.gather(from, run);
        }
    }
}

/// Sets `value` to a row of `column`, reusing the buffer of a text.
#[inline]
pub fn read_value(column: &Column, row: usize, value: &mut Value) {
    match (&column.data, &mut *value) {
        (ColumnData::Text(texts), Value::Text(text)) if !column.is_null(row) => texts.get(row).clone_into(text),
        _ => *value = column.value(row),
    }
}

/// The memory that a batch holds. A join repeats one shape or array in many rows, which share it.
pub fn held_bytes(batch: &Batch) -> usize {
    let size_bytes = |column: &Column| match &column.data {
        ColumnData::Geometry(shapes) => {
            let distinct = shapes.chunk_by(Geometry::shares_memory_with).map(|run| run[0].heap_bytes());
            size_of_val(&shapes[..]) + distinct.sum::<usize>()
        }
        ColumnData::Array(arrays) => {
            let distinct = arrays.chunk_by(Array::shares_memory_with).map(|run| run[0].heap_bytes());
            size_of_val(&arrays[..]) + distinct.sum::<usize>()
        }
        _ => column.size_bytes(),
    };
    batch.columns.iter().map(size_bytes).sum()
}

/// How many rows like those of `sample` make a batch.
pub fn rows_per_batch(sample: &Batch) -> usize {
    match sample.columns.iter().map(copied_bytes).sum::<usize>() {
        0 => BATCH_ROWS,
        bytes => (BATCH_BYTES.saturating_mul(sample.rows) / bytes).clamp(1, BATCH_ROWS),
    }
}

/// Replaces `out` with the numbers in `0..count` that pass `test`, without a branch on its outcome.
#[inline(always)]
pub fn select_where(count: usize, out: &mut Vec<u32>, mut test: impl FnMut(usize) -> bool) {
    out.resize(count, 0);
    let rows = &mut out[..];
    let mut kept = 0;
    for row in 0..count {
        rows[kept] = row as u32;
        kept += usize::from(test(row));
    }
    out.truncate(kept);
}

/// Keeps the `items` at `positions`, which rise.
#[inline]
pub fn keep_positions(items: &mut Vec<u32>, positions: &[u32]) {
    debug_assert!(positions.is_sorted());
    for (kept, position) in positions.iter().enumerate() {
        items[kept] = items[*position as usize];
    }
    items.truncate(positions.len());
}

/// Rows that are collected in memory, with a count of their size.
pub struct Heap {
    pub batch: Batch,
    pub size_bytes: usize,
}

impl Heap {
    pub fn like(batch: &Batch) -> Self {
        Self { batch: empty_like(batch), size_bytes: 0 }
    }

    pub fn append(&mut self, rows: &Batch) -> Result<()> {
        if self.batch.rows + rows.rows >= NO_ROW as usize {
            bail!(LimitExceeded, "an operator cannot hold more than {} rows in memory", NO_ROW - 1);
        }
        self.batch.append(rows);
        self.size_bytes += held_bytes(rows);
        Ok(())
    }
}
