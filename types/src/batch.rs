//! Runs of rows, held by column.

use crate::{Column, DataType, Value};

/// The size at which a producer hands a batch on. A batch may be smaller, or somewhat larger.
pub const BATCH_ROWS: usize = 1024;

/// Columns of equal length. The row count stands apart because a batch may have no columns.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Batch {
    pub columns: Vec<Column>,
    pub rows: usize,
}

impl Batch {
    pub fn new(types: impl IntoIterator<Item = DataType>) -> Self {
        Self { columns: types.into_iter().map(Column::new).collect(), rows: 0 }
    }

    /// Empties the batch and keeps its buffers.
    #[inline]
    pub fn clear(&mut self) {
        self.truncate(0);
    }

    #[inline]
    pub fn truncate(&mut self, rows: usize) {
        self.columns.iter_mut().for_each(|column| column.truncate(rows));
        self.rows = self.rows.min(rows);
    }

    /// Appends the given rows of `source`, which has the same columns.
    pub fn extend_rows(&mut self, source: &Self, rows: impl ExactSizeIterator<Item = usize> + Clone) {
        for (column, from) in self.columns.iter_mut().zip(&source.columns) {
            column.extend_rows(from, rows.clone());
        }
        self.rows += rows.len();
    }

    pub fn gather(&mut self, source: &Self, rows: &[u32]) {
        self.extend_rows(source, rows.iter().map(|row| *row as usize));
    }

    pub fn append(&mut self, source: &Self) {
        self.extend_rows(source, 0..source.rows);
    }

    /// Appends one row of values that already have the columns' types.
    pub fn push_values(&mut self, values: &[Value]) -> crate::Result<()> {
        self.columns.iter_mut().zip(values).try_for_each(|(column, value)| column.push(value))?;
        self.rows += 1;
        Ok(())
    }

    pub fn row(&self, row: usize) -> Vec<Value> {
        self.columns.iter().map(|column| column.value(row)).collect()
    }

    pub fn size_bytes(&self) -> usize {
        self.columns.iter().map(Column::size_bytes).sum()
    }
}
