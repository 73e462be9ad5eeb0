//! The rows that a window function takes into account: all, or those that pass `FILTER` or `IGNORE NULLS`.

use std::ops::Range;

use bvdb_types::Result;

use super::spilled::StoredNumbers;

pub trait Counted {
    /// How many counted rows lie before a row, or before the end.
    fn before(&mut self, row: usize) -> Result<usize>;

    /// The row that has so many counted rows before it.
    fn row_at(&mut self, position: usize) -> Result<usize>;

    /// The positions of the counted rows among `rows`.
    #[inline]
    fn among(&mut self, rows: Range<usize>) -> Result<Range<usize>> {
        Ok(self.before(rows.start)?..self.before(rows.end)?)
    }

    /// The `n`th counted row of `rows`: from the first if `n` is positive, and from the last if negative.
    #[inline]
    fn nth(&mut self, rows: Range<usize>, n: i64) -> Result<Option<usize>> {
        let mut positions = self.among(rows)?;
        let skipped = usize::try_from(n.unsigned_abs() - 1).unwrap_or(usize::MAX);
        let position = if n > 0 { positions.nth(skipped) } else { positions.nth_back(skipped) };
        position.map(|position| self.row_at(position)).transpose()
    }
}

/// `None` counts every row.
impl<C: Counted> Counted for Option<C> {
    #[inline]
    fn before(&mut self, row: usize) -> Result<usize> {
        self.as_mut().map_or(Ok(row), |counted| counted.before(row))
    }

    #[inline]
    fn row_at(&mut self, position: usize) -> Result<usize> {
        self.as_mut().map_or(Ok(position), |counted| counted.row_at(position))
    }
}

pub struct CountedInMemory {
    rows: Vec<u32>,
    before: Vec<u32>,
}

impl CountedInMemory {
    /// Counts these `rows` out of `total`.
    pub fn new(rows: Vec<u32>, total: usize) -> Self {
        let mut before = Vec::with_capacity(total + 1);
        for (count, row) in (0..).zip(&rows) {
            before.resize(*row as usize + 1, count);
        }
        before.resize(total + 1, rows.len() as u32);
        Self { rows, before }
    }
}

impl Counted for CountedInMemory {
    #[inline]
    fn before(&mut self, row: usize) -> Result<usize> {
        Ok(self.before[row] as usize)
    }

    #[inline]
    fn row_at(&mut self, position: usize) -> Result<usize> {
        Ok(self.rows[position] as usize)
    }
}

pub struct CountedInFile {
    rows: StoredNumbers,
    before: StoredNumbers,
}

impl CountedInFile {
    pub fn new() -> Self {
        Self { rows: StoredNumbers::new(), before: StoredNumbers::new() }
    }

    /// Adds `total` more rows, and counts these of them.
    pub fn push(&mut self, counted: &[u32], total: usize) -> Result<()> {
        let first_row = self.before.len();
        let first_position = self.rows.len();
        let before = CountedInMemory::new(counted.to_vec(), total).before;
        self.before.push(before[..total].iter().map(|count| first_position + *count as usize))?;
        self.rows.push(counted.iter().map(|row| first_row + *row as usize))
    }
}

impl Counted for CountedInFile {
    fn before(&mut self, row: usize) -> Result<usize> {
        if row == self.before.len() { Ok(self.rows.len()) } else { self.before.get(row) }
    }

    fn row_at(&mut self, position: usize) -> Result<usize> {
        self.rows.get(position)
    }
}
