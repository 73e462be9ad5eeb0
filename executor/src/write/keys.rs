//! Noting the keys that a statement touches, and looking them up afterwards.

use std::ops::Bound::{Excluded, Included, Unbounded};

use bvdb_table::{Attribute, ColumnNumber, Field, IndexNumber, Reader, Scan, Table};
use bvdb_types::{BATCH_ROWS, Batch, Column, DataType, Result, Value, bail, error};
use rustc_hash::FxHashMap;

use super::{integers, shown};
use crate::{Context, Spool};

/// Where a key lies in a batch: its plain columns, then the start and end of its period if it has one.
#[derive(Clone, Debug)]
pub(super) struct KeyColumns {
    pub all: Vec<ColumnNumber>,
    plain_count: usize,
}

impl KeyColumns {
    pub fn new(table: &Table, columns: &[ColumnNumber], period: Option<usize>) -> Self {
        let bounds = period.into_iter().flat_map(|period| [table.periods[period].start, table.periods[period].end]);
        Self { all: columns.iter().copied().chain(bounds).collect(), plain_count: columns.len() }
    }

    /// The same key in a batch that holds nothing before it, as a [`KeyLog`] does.
    pub fn packed(&self) -> Self {
        Self { all: ColumnNumber::up_to(self.all.len()).collect(), ..*self }
    }

    pub fn plain(&self) -> &[ColumnNumber] {
        &self.all[..self.plain_count]
    }

    pub fn period(&self) -> Option<[ColumnNumber; 2]> {
        self.all[self.plain_count..].try_into().ok()
    }

    pub fn types<'a>(&'a self, table: &'a Table) -> impl Iterator<Item = DataType> + 'a {
        self.all.iter().map(|column| table.columns[*column].data_type)
    }

    pub fn of<'a>(&'a self, rows: &'a Batch) -> impl Iterator<Item = &'a Column> + 'a {
        self.all.iter().map(|column| &rows.columns[*column])
    }

    pub fn at<'a>(&'a self, rows: &'a Batch, row: usize) -> Key<'a> {
        Key { columns: self, rows, row }
    }

    /// The rows in which the key is not the same in both batches.
    pub fn changed_rows(&self, old: &Batch, new: &Batch) -> Vec<usize> {
        (0..old.rows).filter(|row| !self.at(old, *row).equals(new, *row)).collect()
    }
}

/// The key of one row.
#[derive(Clone, Copy)]
pub(super) struct Key<'a> {
    columns: &'a KeyColumns,
    rows: &'a Batch,
    row: usize,
}

impl Key<'_> {
    pub fn has_null(self) -> bool {
        self.columns.of(self.rows).any(|column| column.is_null(self.row))
    }

    /// Whether a row of a batch with the same columns has this key. NULLs are equal.
    pub fn equals(self, other: &Batch, other_row: usize) -> bool {
        self.columns.of(self.rows).zip(self.columns.of(other)).all(|(ours, theirs)| {
            match (ours.is_null(self.row), theirs.is_null(other_row)) {
                (false, false) => ours.compare(self.row, theirs, other_row).is_eq(),
                (is_null, other_is_null) => is_null == other_is_null,
            }
        })
    }

    pub fn period(self) -> Result<Option<[i64; 2]>> {
        let Some([start, end]) = self.columns.period() else { return Ok(None) };
        Ok(Some([integers(&self.rows.columns[start])?[self.row], integers(&self.rows.columns[end])?[self.row]]))
    }

    fn period_values(self) -> Option<[Value; 2]> {
        Some(self.columns.period()?.map(|column| self.rows.columns[column].value(self.row)))
    }

    /// As in `(flat)=(7)`, with the names of `columns` in `table`.
    pub fn describe(self, table: &Table, columns: &[ColumnNumber]) -> String {
        let names: Vec<_> = columns.iter().map(|column| table.columns[*column].name.as_str()).collect();
        let values = self.columns.plain().iter().map(|column| shown(&self.rows.columns[*column], self.row));
        format!("({})=({})", names.join(", "), values.collect::<Vec<_>>().join(", "))
    }

    pub fn describe_period(self) -> Option<String> {
        self.period_values().map(|[start, end]| format!("[{start}, {end})"))
    }
}

/// Keys that wait for the end of the statement. Many of them spill to a file.
pub(super) struct KeyLog {
    recent: Batch,
    earlier: Spool,
}

impl KeyLog {
    pub fn new(types: impl IntoIterator<Item = DataType>) -> Self {
        let recent = Batch::new(types);
        Self { earlier: Spool::new(recent.columns.iter().map(|column| column.data_type)), recent }
    }

    pub fn is_empty(&self) -> bool {
        self.recent.rows == 0 && self.earlier.rows() == 0
    }

    /// Leaves an empty log in this one's place.
    pub fn take(&mut self) -> Self {
        let empty = Self::new(self.recent.columns.iter().map(|column| column.data_type));
        std::mem::replace(self, empty)
    }

    pub fn note<'c>(
        &mut self,
        context: &Context<'_>,
        columns: impl Iterator<Item = &'c Column>,
        rows: impl ExactSizeIterator<Item = usize> + Clone,
    ) -> Result<()> {
        for (to, from) in self.recent.columns.iter_mut().zip(columns) {
            to.extend_rows(from, rows.clone());
        }
        self.recent.rows += rows.len();

        if self.recent.rows >= BATCH_ROWS {
            self.earlier.push(&self.recent, context.environment.settings())?;
            self.recent.clear();
        }
        Ok(())
    }

    /// Shows each key to `visit` as a row of a batch, and empties the log.
    pub fn drain(&mut self, context: &Context<'_>, mut visit: impl FnMut(&Batch, usize) -> Result<()>) -> Result<()> {
        let total = self.earlier.rows();
        let mut done = 0;

        // The recent keys go first. Their batch is then the buffer for the earlier ones.
        for position in 0.. {
            context.environment.interrupt().check()?;
            for row in 0..self.recent.rows {
                visit(&self.recent, row)?;
            }
            if done >= total || !self.earlier.read(position, &mut self.recent)? {
                break;
            }
            done += self.recent.rows as u64;
            context.environment.progress().report(done, total);
        }

        self.recent.clear();
        self.earlier.clear();
        Ok(())
    }
}

/// An ordered index that finds rows by these columns and then, if there is a period, in the order of its end.
pub(crate) fn searching_index(table: &Table, columns: &[ColumnNumber], period: Option<usize>) -> Option<IndexNumber> {
    if period.is_none() && table.is_ordered_by(columns) {
        return Some(IndexNumber::ROWS);
    }

    let end = period.map(|period| Attribute::ascending(table.periods[period].end));
    let position = table.indexes.iter().position(|index| {
        let Some((leading, rest)) = index.attributes.split_at_checked(columns.len()) else { return false };
        index.capabilities().is_ordered
            && index.predicate.is_none()
            && columns.iter().all(|column| leading.iter().any(|attribute| attribute.columns().eq([*column])))
            && end.is_none_or(|end| rest.first() == Some(&end))
    });
    position.map(IndexNumber)
}

/// What rows are looked up by.
#[derive(Clone, Copy)]
pub(super) struct SearchKey<'k> {
    pub columns: &'k [ColumnNumber],
    pub period: Option<usize>,
    /// Only the rows of this index are found.
    pub partial_index: Option<IndexNumber>,
}

impl<'k> SearchKey<'k> {
    pub fn new(columns: &'k [ColumnNumber], period: Option<usize>) -> Self {
        Self { columns, period, partial_index: None }
    }
}

/// A reusable search for the rows of a table that have a given key.
pub(super) struct KeySearch {
    scan: Scan,
    key: KeyColumns,
    /// What [`Self::next`] found.
    pub found: Batch,
}

impl KeySearch {
    /// Rows come with the `output` columns.
    pub fn new(reader: Reader<'_>, table: &Table, key: SearchKey<'_>, output: &[ColumnNumber]) -> Result<Self> {
        let SearchKey { columns, period, partial_index } = key;
        let index = partial_index
            .or_else(|| searching_index(table, columns, period))
            .ok_or_else(|| error!(Corrupt, "the catalog is damaged: a key of \"{}\" has no index", table.name))?;
        if columns.iter().any(|column| table.columns[*column].data_type.is_spatial()) {
            bail!(Unsupported, "rows of \"{}\" cannot be looked up by a key that holds a geometry", table.name);
        }

        let types: Vec<_> = table.stored_types().collect();
        let found = Batch::new(output.iter().map(|column| types[*column]));
        Ok(Self { scan: Scan::new(reader, table, index, output)?, key: KeyColumns::new(table, columns, period), found })
    }

    /// Aims at the rows with the key's plain values that end after its period starts, in the order of their ends.
    pub fn seek_from(&mut self, key: Key<'_>) -> Result<()> {
        self.scan.reset();
        for (ours, theirs) in self.key.plain().iter().zip(key.columns.of(key.rows)) {
            let value = theirs.value(key.row);
            self.scan.restrict(Field::Column(*ours), Included(&value), Included(&value))?;
        }
        match self.key.period().zip(key.period_values()) {
            Some(([_, end], [start, _])) => self.scan.restrict(Field::Column(end), Excluded(&start), Unbounded),
            None => Ok(()),
        }
    }

    /// Aims at the rows with the key's plain values that overlap its period.
    pub fn seek(&mut self, key: Key<'_>) -> Result<()> {
        self.seek_from(key)?;
        match self.key.period().zip(key.period_values()) {
            Some(([start, _], [_, end])) => self.scan.restrict(Field::Column(start), Unbounded, Excluded(&end)),
            None => Ok(()),
        }
    }

    pub fn next(&mut self, reader: Reader<'_>, wanted: usize) -> Result<bool> {
        self.scan.next(reader, wanted, &mut self.found)
    }

    pub fn pages_read(&self) -> u64 {
        self.scan.pages_read()
    }
}

/// The row ids that a statement has written, as 64 bits for each run of ids.
#[derive(Default)]
pub(super) struct WrittenRows(FxHashMap<i64, u64>);

impl WrittenRows {
    /// False if the row was written before.
    pub fn insert(&mut self, row_id: i64) -> bool {
        let bits = self.0.entry(row_id >> 6).or_default();
        let bit = 1 << (row_id & 63);
        let is_first_time = *bits & bit == 0;
        *bits |= bit;
        is_first_time
    }

    pub fn clear(&mut self) {
        self.0.clear();
    }
}
