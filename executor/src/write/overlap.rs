//! Keys `WITHOUT OVERLAPS`.
//!
//! The key's index holds the periods of one key in the order of their ends. If any two of them overlap, then two
//! neighbours in that order do, and one of those is new. So it is enough to read, for each new row, the first two rows
//! that end after it starts: there is a clash exactly if both start before it ends. That is one descent of the tree,
//! however many periods the key has.

use std::sync::Arc;

use bvdb_table::{Reader, Table};
use bvdb_types::{Batch, Error, Result, error};

use super::keys::{Key, KeyColumns, KeyLog, KeySearch, SearchKey};
use super::{for_each_batch, integers};
use crate::Context;

pub(super) struct OverlapCheck {
    columns: KeyColumns,
    written: KeyLog,
    periods: PeriodSearch,
}

/// Finds the periods of one key.
pub(super) struct PeriodSearch {
    table: Arc<Table>,
    name: String,
    columns: KeyColumns,
    /// Yields the start and the end.
    search: KeySearch,
}

/// Holds every row of the table to a key `WITHOUT OVERLAPS`.
pub(crate) fn verify_without_overlaps(context: &Context<'_>, table: &Arc<Table>, key: &bvdb_table::Key) -> Result<()> {
    let OverlapCheck { columns, mut periods, .. } = OverlapCheck::new(context.reader, table, key)?;
    for_each_batch(context, table, |rows| {
        (0..rows.rows).try_for_each(|row| periods.check_stored(context.reader, columns.at(rows, row)))
    })
}

impl OverlapCheck {
    pub fn new(reader: Reader<'_>, table: &Arc<Table>, key: &bvdb_table::Key) -> Result<Self> {
        let periods = PeriodSearch::new(reader, table, &key.name, SearchKey::new(&key.columns, key.period))?;
        let columns = periods.columns.clone();
        Ok(Self { written: KeyLog::new(columns.types(table)), columns, periods })
    }

    /// Notes the keys of new rows, or those that differ from the `old` rows'.
    pub fn note(&mut self, context: &Context<'_>, old: Option<&Batch>, new: &Batch) -> Result<()> {
        match old {
            Some(old) => {
                self.written.note(context, self.columns.of(new), self.columns.changed_rows(old, new).into_iter())
            }
            None => self.written.note(context, self.columns.of(new), 0..new.rows),
        }
    }

    pub fn check_noted(&mut self, context: &Context<'_>) -> Result<()> {
        let packed = self.columns.packed();
        self.written.drain(context, |keys, row| self.periods.check_stored(context.reader, packed.at(keys, row)))
    }

    /// Checks a row that is not yet in the table.
    pub fn check_ahead(&mut self, reader: Reader<'_>, row: &Batch) -> Result<()> {
        let key = self.columns.at(row, 0);
        if self.periods.overlaps_at_least(reader, key, 1)? {
            return Err(self.periods.clash(key, key.describe_period().unwrap_or_default()));
        }
        Ok(())
    }

    pub fn pages_read(&self) -> u64 {
        self.periods.pages_read()
    }
}

impl PeriodSearch {
    pub fn new(reader: Reader<'_>, table: &Arc<Table>, name: &str, key: SearchKey<'_>) -> Result<Self> {
        let columns = KeyColumns::new(table, key.columns, key.period);
        let search = KeySearch::new(reader, table, key, &columns.all[key.columns.len()..])?;
        Ok(Self { table: Arc::clone(table), name: name.to_owned(), columns, search })
    }

    /// Checks the key of a row that is in the table, and so overlaps itself.
    fn check_stored(&mut self, reader: Reader<'_>, key: Key<'_>) -> Result<()> {
        if self.overlaps_at_least(reader, key, 2)? {
            return Err(self.clash(key, self.describe_found(1)));
        }
        Ok(())
    }

    /// Whether the first `count` rows that end after the key starts all overlap it. Without a period, whether there
    /// are so many rows.
    pub fn overlaps_at_least(&mut self, reader: Reader<'_>, key: Key<'_>, count: usize) -> Result<bool> {
        if key.has_null() {
            return Ok(false);
        }
        self.search.seek_from(key)?;
        if !self.search.next(reader, count)? || self.search.found.rows < count {
            return Ok(false);
        }
        let Some([_, end]) = key.period()? else { return Ok(true) };
        Ok(integers(&self.search.found.columns[0])?.iter().all(|start| *start < end))
    }

    /// Whether there are rows with the key, and together they leave no instant of its period out.
    pub fn covers(&mut self, reader: Reader<'_>, key: Key<'_>) -> Result<bool> {
        const ROWS_PER_STEP: usize = 4;
        let Some([mut covered_to, wanted_to]) = key.period()? else { return self.overlaps_at_least(reader, key, 1) };

        // The periods of one key do not overlap, so they come in order, and each must start where the last one ended.
        self.search.seek_from(key)?;
        while self.search.next(reader, ROWS_PER_STEP)? {
            let found = &self.search.found.columns;
            for (start, end) in integers(&found[0])?.iter().zip(integers(&found[1])?) {
                if *start > covered_to {
                    return Ok(false);
                }
                if *end >= wanted_to {
                    return Ok(true);
                }
                covered_to = *end;
            }
        }
        Ok(false)
    }

    pub fn pages_read(&self) -> u64 {
        self.search.pages_read()
    }

    fn describe_found(&self, row: usize) -> String {
        let found = &self.search.found.columns;
        format!("[{}, {})", found[0].value(row), found[1].value(row))
    }

    /// The error for a clash of the first row found with another.
    fn clash(&self, key: Key<'_>, other: String) -> Error {
        let key = key.describe(&self.table, self.columns.plain());
        let first = self.describe_found(0);
        let table = &self.table.name;
        let name = &self.name;
        error!(
            Constraint,
            "periods {first} and {other} overlap for key {key}, which violates \"{name}\" of \"{table}\""
        )
        .breaking(self.table.key_constraint(name, self.columns.plain()))
    }
}
