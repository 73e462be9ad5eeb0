//! The catalog of bvdb, and tables kept in step with their indexes.
#![allow(unused_variables)]

mod catalog;

use std::ops::Bound;
use std::sync::Arc;
use std::time::Duration;

use bvdb_storage::Pager;
use bvdb_types::{Batch, DataType, Interrupt, Rect, Result, Value};
pub use catalog::*;

/// For `ColumnDef::absent_value`; `None` for NULL.
pub fn encode_value(data_type: DataType, value: &Value) -> Result<Option<Vec<u8>>> {
    unimplemented!()
}

/// What long work may use.
#[derive(Clone, Debug)]
pub struct Budget {
    pub memory_bytes: usize,
    pub interrupt: Interrupt,
}

/// Clone + Send + Sync.
#[derive(Clone)]
pub struct Store;
impl Store {
    pub fn new(pager: Pager) -> Self {
        unimplemented!()
    }
    pub fn pager(&self) -> &Pager {
        unimplemented!()
    }
    pub fn snapshot(&self) -> Result<Snapshot> {
        unimplemented!()
    }
    pub fn begin_write(&self, busy_timeout: Duration) -> Result<Transaction> {
        unimplemented!()
    }
}

/// 'static + Clone + Send + Sync.
#[derive(Clone)]
pub struct Snapshot;
impl Snapshot {
    pub fn reader(&self) -> Reader<'_> {
        unimplemented!()
    }
    pub fn commit_number(&self) -> u64 {
        unimplemented!()
    }
}

/// One state of the database, committed or not. Copy + Sync.
#[derive(Clone, Copy)]
pub struct Reader<'a>(&'a ());
impl<'a> Reader<'a> {
    pub fn catalog(&self) -> &'a Arc<Catalog> {
        unimplemented!()
    }
    /// Unique in the process to this catalog and these tree layouts. It changes with DDL (here or elsewhere), a rollback
    /// of DDL, and a tree's rebuild. Plans, `Scan`s and `Change`s made under another version must be made again,
    /// except that a `Scan` or `Change` outlives rebuilds that `apply` does by itself.
    pub fn schema_version(&self) -> u64 {
        unimplemented!()
    }
    /// Exact, and reads no page.
    pub fn row_count(&self, table: TableId) -> u64 {
        unimplemented!()
    }
    /// Whether `index` yields `column` without a visit to the row.
    pub fn covers(&self, table: &Table, index: usize, column: usize) -> bool {
        unimplemented!()
    }
    /// An estimate of the distinct values in a column, from a sample of leaves.
    pub fn estimate_distinct(&self, table: &Table, column: usize) -> Result<u64> {
        unimplemented!()
    }
    /// A named number that is part of the transaction's state (identity sequences, the last commit stamp).
    pub fn counter(&self, name: &str) -> Option<i64> {
        unimplemented!()
    }
    /// The greatest row id ever inserted, or 0.
    pub fn last_row_id(&self, table: TableId) -> i64 {
        unimplemented!()
    }
    pub fn tree_statistics(&self, table: &Table, index: usize) -> Result<TreeStatistics> {
        unimplemented!()
    }
    /// A message per fault: trees, indexes against tables, every page used once or free.
    pub fn check_integrity(&self, budget: &Budget) -> Result<Vec<String>> {
        unimplemented!()
    }
    pub fn pages_in_use(&self) -> u64 {
        unimplemented!()
    }
}

pub struct TreeStatistics {
    pub rows: u64,
    pub height: u32,
    pub leaves: u64,
    pub guards: u64,
    pub min_fill: f64,
    pub avg_fill: f64,
    pub size_bytes: u64,
}

/// 'static + Send. Rolls back on drop. After any error from a method, roll back to a savepoint or drop it, with
/// the one exception that `insert_row` states.
pub struct Transaction;
pub struct Savepoint;
impl Transaction {
    pub fn reader(&self) -> Reader<'_> {
        unimplemented!()
    }
    /// The commit that this transaction started from.
    pub fn commit_number(&self) -> u64 {
        unimplemented!()
    }
    /// The storage transaction, for settings and compaction.
    pub fn pages_mut(&mut self) -> &mut bvdb_storage::WriteTransaction {
        unimplemented!()
    }
    pub fn savepoint(&mut self) -> Savepoint {
        unimplemented!()
    }
    pub fn rollback_to(&mut self, savepoint: &Savepoint) {
        unimplemented!()
    }
    pub fn release(&mut self, savepoint: Savepoint) {
        unimplemented!()
    }
    /// Writes nothing if nothing changed.
    pub fn commit(self) -> Result<()> {
        unimplemented!()
    }

    /// Gives the table its id and each index a tree. The caller supplies `indexes[0]`, and for a clustered table
    /// with a `row_id_column` also a unique B+-tree on that column. Bad attributes (over 16 dimensions, a geometry
    /// in a B+-tree that is not unique) are errors.
    pub fn create_table(&mut self, table: Table) -> Result<TableId> {
        unimplemented!()
    }
    /// Replaces the definition with the same id. Secondary indexes with the default `TreeId` are built from the rows
    /// (a duplicate in a unique one is a Constraint error), and those that are gone are dropped. Columns may be renamed
    /// or appended; for any other change to columns or to `indexes[0]`, create a table, copy, and drop the old one
    /// (`replace_table` keeps the id).
    pub fn alter_table(&mut self, table: Table, budget: &Budget) -> Result<()> {
        unimplemented!()
    }
    /// Drops `old`; `new` takes its id and its place in the catalog.
    pub fn replace_table(&mut self, old: TableId, new: TableId) -> Result<()> {
        unimplemented!()
    }
    pub fn drop_table(&mut self, table: TableId) -> Result<()> {
        unimplemented!()
    }
    pub fn truncate(&mut self, table: TableId) -> Result<()> {
        unimplemented!()
    }
    pub fn set_views(&mut self, views: Vec<View>) {
        unimplemented!()
    }
    pub fn set_counter(&mut self, name: &str, value: Option<i64>) {
        unimplemented!()
    }
    /// Repacks one tree and relearns its scales.
    pub fn rebuild(&mut self, table: TableId, index: usize, budget: &Budget) -> Result<()> {
        unimplemented!()
    }
    /// Replaces everything with a repacked copy of `source` (VACUUM INTO, and VACUUM by way of a snapshot).
    pub fn copy_from(&mut self, source: Reader<'_>, budget: &Budget) -> Result<()> {
        unimplemented!()
    }

    /// Applies and empties `change`: deletions first, then insertions, so unique keys hold as of the end. Picks by
    /// size between row-by-row work in key order and a bulk load. A duplicate key is a Constraint error that shows it.
    pub fn apply(&mut self, change: &mut Change) -> Result<()> {
        unimplemented!()
    }
    /// The fast path, for a batch of one row shaped as for `Change::insert`. It needs no savepoint: after an error
    /// nothing has changed unless `is_broken()`, and then only a rollback helps (`commit` refuses).
    pub fn insert_row(&mut self, table: TableId, row: &Batch, budget: &Budget) -> Result<()> {
        unimplemented!()
    }
    pub fn is_broken(&self) -> bool {
        unimplemented!()
    }
}

/// Rows to delete from and insert into one table. It only buffers (spilling past the budget), so a statement can
/// fill it while it still scans the table. Values must already have the columns' types; NOT NULL, CHECK, periods and
/// foreign keys are the caller's job.
pub struct Change;
impl Change {
    pub fn new(reader: Reader<'_>, table: TableId, budget: &Budget) -> Result<Self> {
        unimplemented!()
    }
    /// `rows` has `Table::columns`; a hidden row id is assigned here. A `row_id_column` must not be NULL.
    pub fn insert(&mut self, reader: Reader<'_>, rows: &Batch) -> Result<()> {
        unimplemented!()
    }
    /// `rows` has `Table::stored_types`, as scanned. Each row at most once.
    pub fn delete(&mut self, reader: Reader<'_>, rows: &Batch) -> Result<()> {
        unimplemented!()
    }
    /// Both have `Table::stored_types`. Indexes that the change does not touch are skipped.
    pub fn update(&mut self, reader: Reader<'_>, old: &Batch, new: &Batch) -> Result<()> {
        unimplemented!()
    }
    pub fn is_empty(&self) -> bool {
        unimplemented!()
    }
}

/// What a scan can restrict. Numbers are positions in `Table::stored_types`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Field {
    /// Any column but a geometry (which takes only `restrict_to_null`).
    Column(usize),
    /// A side of a geometry's box, as a double; NULL for NULL and empty geometries.
    Side(usize, Side),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Side {
    XMin,
    YMin,
    XMax,
    YMax,
}

/// How far a box is from the target of a nearest-neighbour search. Never more than the distance to anything inside.
pub enum Metric<'a> {
    Planar(Rect),
    Custom(&'a dyn Fn(&Rect) -> f64),
}

/// A reusable, 'static + Send search of one tree. It holds no borrow, so each call takes the reader, which must show
/// the same data from `reset` to the last row.
///
/// Restrictions are EXACT, not hints: the rows returned are those that satisfy all of them, so no recheck is needed.
/// They are allowed on every field that `can_restrict`, indexed or not, and run as vector loops on the page, so push
/// simple predicates down into full scans too. Those on the tree's attributes also prune (a B+-tree: equalities or lists on
/// leading attributes, then one range). Bounds may be any value that `Value::compare` orders against the column
/// (1.5 for an integer column); a NULL bound matches nothing.
pub struct Scan;
impl Scan {
    /// Yields `columns` (positions in `Table::stored_types`), fetching those that the index lacks from the rows' tree.
    pub fn new(reader: Reader<'_>, table: &Table, index: usize, columns: &[usize]) -> Result<Self> {
        unimplemented!()
    }
    /// True for the covered columns, and for the sides of covered POINT and BOX columns and of indexed geometries.
    pub fn can_restrict(&self, field: Field) -> bool {
        unimplemented!()
    }
    /// Forgets restrictions and position; keeps buffers. Allocates nothing afterwards for numeric bounds.
    pub fn reset(&mut self) {
        unimplemented!()
    }
    pub fn restrict(&mut self, field: Field, low: Bound<&Value>, high: Bound<&Value>) -> Result<()> {
        unimplemented!()
    }
    /// The field lies in any of the ranges (any order, may overlap), or is NULL if `or_null`.
    pub fn restrict_to_any<'v>(
        &mut self,
        field: Field,
        ranges: impl IntoIterator<Item = (Bound<&'v Value>, Bound<&'v Value>)>,
        or_null: bool,
    ) -> Result<()> {
        unimplemented!()
    }
    pub fn restrict_to_null(&mut self, field: Field) -> Result<()> {
        unimplemented!()
    }
    /// The geometry's box meets `window`.
    pub fn restrict_to_window(&mut self, column: usize, window: Rect) -> Result<()> {
        unimplemented!()
    }
    /// Starts another conjunction. The scan returns the union, each row once, in one pass.
    pub fn or(&mut self) {
        unimplemented!()
    }
    /// A B+-tree yields rows in key order; this turns the order round. Kept across `reset`.
    pub fn set_reversed(&mut self, reversed: bool) {
        unimplemented!()
    }
    /// Replaces `out` (made with the columns' types) with the next rows: at least `wanted` if there are so many, and
    /// at most `wanted`. False, with `out` empty, at the end.
    pub fn next(&mut self, reader: Reader<'_>, wanted: usize, out: &mut Batch) -> Result<bool> {
        unimplemented!()
    }
    /// As `next`, in rising order of `metric` on the box of `column`, an attribute of this BV-tree. NULL and empty
    /// geometries come last, at infinity. Returns the least distance that any row not yet returned can have, or
    /// `None` when none is left (`out` may still hold rows).
    pub fn next_nearest(
        &mut self,
        reader: Reader<'_>,
        column: usize,
        metric: &Metric<'_>,
        wanted: usize,
        out: &mut Batch,
    ) -> Result<Option<f64>> {
        unimplemented!()
    }
    /// The exact number of matching rows, from entry counts where whole subtrees match.
    pub fn count(&mut self, reader: Reader<'_>) -> Result<u64> {
        unimplemented!()
    }
    /// From a bounded number of pages.
    pub fn estimate(&mut self, reader: Reader<'_>) -> Result<Estimate> {
        unimplemented!()
    }
    /// Keeps only share `part` of `parts` disjoint shares of the tree (in key order), for parallel scans. Call after the
    /// restrictions.
    pub fn set_share(&mut self, part: usize, parts: usize) {
        unimplemented!()
    }
    /// Every page visited since `new`, row fetches and large values included.
    pub fn pages_read(&self) -> u64 {
        unimplemented!()
    }
}

pub struct Estimate {
    /// Rows that satisfy the restrictions.
    pub rows: f64,
    /// Rows in the leaves that the scan opens.
    pub rows_examined: f64,
    pub pages: f64,
}
