//! The closed versions of a system-versioned table.
//!
//! They live in a hidden table of their own, so queries on current rows never meet them.

use std::ops::Bound::{Included, Unbounded};
use std::sync::Arc;

use bvdb_planner::plan::TimelineOp;
use bvdb_planner::write::versioning_of;
use bvdb_table::{Change, ColumnNumber, Field, IndexNumber, Reader, Scan, Table, TableId, Transaction, Versioning};
use bvdb_types::time::INFINITY;
use bvdb_types::{BATCH_ROWS, Batch, ConstraintKind, Result, Value, bail, error};
use rustc_hash::FxHashSet;

use super::stamps::{admit_stamp, ahead_counter, last_stamp, require_in_range, shared_stamp};
use super::timeline::{COMMIT_TIME, VERSION, pending_counter};
use super::{Tables, Timeline, WriteContext, fill, integers, new_rows, raise_history_start};
use crate::Context;

pub(crate) struct History {
    versioning: Versioning,
    pending_counter: String,
    ahead_counter: String,
    /// What this transaction writes into `row_start` and `row_end`.
    version: i64,
    is_recorded: bool,
    is_used: bool,
    closed: Batch,
    change: Change,
}

impl History {
    pub fn of(context: &Context<'_>, table: &Table) -> Result<Option<Self>> {
        let Some(versioning) = table.versioning else { return Ok(None) };
        let mut history = Self {
            versioning,
            pending_counter: pending_counter(versioning.timeline),
            ahead_counter: ahead_counter(versioning.timeline),
            version: 0,
            is_recorded: false,
            is_used: false,
            closed: new_rows(table),
            change: Change::new(context.reader, versioning.history, context.environment.budget())?,
        };
        history.restart(context.reader);
        Ok(Some(history))
    }

    /// The version that a table which gains versioning now gives its rows.
    pub fn first_version(reader: Reader<'_>) -> i64 {
        shared_stamp(reader).saturating_add(1)
    }

    pub(super) fn restart(&mut self, reader: Reader<'_>) {
        let pending = reader.counter(&self.pending_counter);
        self.version = pending.unwrap_or_else(|| last_stamp(reader, &self.ahead_counter).saturating_add(1));
        (self.is_recorded, self.is_used) = (pending.is_some(), false);
    }

    /// Makes the rows current as of this transaction.
    pub(super) fn stamp(&mut self, rows: &mut Batch) -> Result<()> {
        self.is_used = true;
        fill(&mut rows.columns[self.versioning.start], rows.rows, self.version)?;
        fill(&mut rows.columns[self.versioning.end], rows.rows, INFINITY)
    }

    /// Keeps rows that are being replaced or deleted. One that this transaction wrote was never seen, and just goes.
    pub fn close(&mut self, reader: Reader<'_>, old: &Batch) -> Result<()> {
        self.is_used = true;
        let starts = integers(&old.columns[self.versioning.start])?;
        let committed: Vec<_> = (0..old.rows).filter(|row| starts[*row] != self.version).collect();
        if committed.is_empty() {
            return Ok(());
        }
        self.closed.clear();
        self.closed.extend_rows(old, committed.iter().copied());
        fill(&mut self.closed.columns[self.versioning.end], committed.len(), self.version)?;
        self.change.insert(reader, &self.closed)
    }

    pub fn apply(&mut self, transaction: &mut Transaction) -> Result<()> {
        if self.is_used {
            self.record_version(transaction);
        }
        if self.change.is_empty() { Ok(()) } else { transaction.apply(&mut self.change) }
    }

    /// Tells the commit that it has a version of this table to stamp.
    pub fn record_version(&mut self, transaction: &mut Transaction) {
        if !std::mem::replace(&mut self.is_recorded, true) {
            transaction.set_counter(&self.pending_counter, Some(self.version));
        }
    }
}

/// `INSERT HISTORY`: takes versions with the stamps that they had in another database.
pub(super) struct Restoration {
    timeline: TableId,
    latest_stamp: Option<i64>,
}

impl Restoration {
    /// Stamps of the table's own would not fit among those that are brought, and its past must not be rewritten.
    pub fn begin(reader: Reader<'_>, table: &Table) -> Result<Self> {
        let timeline = versioning_of(table)?.timeline;
        if reader.row_count(timeline) > 0 || reader.counter(&pending_counter(timeline)).is_some() {
            bail!(
                InvalidStatement,
                "INSERT HISTORY needs a table with no history of its own, unlike \"{}\"",
                table.name
            );
        }
        Ok(Self { timeline, latest_stamp: None })
    }

    pub fn insert(&mut self, context: &Context<'_>, tables: &mut Tables, rows: &Batch) -> Result<()> {
        let writer = tables.target();
        let versioning = versioning_of(&writer.table)?;
        let (starts, ends) = (&rows.columns[versioning.start], &rows.columns[versioning.end]);
        let (mut current, mut closed) = (new_rows(&writer.table), new_rows(&writer.table));
        for (row, (start, end)) in integers(starts)?.iter().zip(integers(ends)?).enumerate() {
            if starts.is_null(row) || ends.is_null(row) || start >= end {
                let broken = writer.table.constraint(ConstraintKind::Period, None, &[versioning.start, versioning.end]);
                return Err(error!(Constraint, "a version needs a row_start before its row_end").breaking(broken));
            }
            require_in_range(*start)?;
            let (latest, part) = if *end == INFINITY { (start, &mut current) } else { (end, &mut closed) };
            self.latest_stamp = self.latest_stamp.max(Some(*latest));
            part.extend_rows(rows, row..row + 1);
        }
        writer.rules.derived.fill_closed(context, &mut closed)?;
        writer.history.iter_mut().try_for_each(|history| history.change.insert(context.reader, &closed))?;
        writer.rules.complete(context, &mut current)?;
        tables.insert(context, &current)
    }

    pub fn end(self, transaction: &mut Transaction) -> Result<()> {
        self.latest_stamp.map_or(Ok(()), |stamp| admit_stamp(transaction, self.timeline, stamp))
    }
}

/// `DELETE HISTORY`: drops the versions that were closed by a commit before the instant, and counts them.
pub(super) fn delete_history(run: &mut WriteContext<'_>, table: &Table, before: &Value) -> Result<u64> {
    let Some(before) = before.as_i64() else { bail!(InvalidValue, "BEFORE SYSTEM_TIME cannot be NULL") };
    let (versioning, context) = (versioning_of(table)?, run.context());
    let (reader, now) = (context.reader, context.environment.functions().now().0);
    let history = table_by_id(reader, versioning.history)?;
    let bound = Timeline::new(versioning.timeline, TimelineOp::VersionBefore).translate(reader, now, before)?;
    let mut change = Change::new(reader, history.id, context.environment.budget())?;
    let (mut count, mut latest_end) = (0, None);
    scan_up_to(&context, &history, (versioning.end, bound), &history.stored_columns(), |rows| {
        count += rows.rows as u64;
        latest_end = latest_end.max(integers(&rows.columns[versioning.end])?.iter().copied().max());
        change.delete(rows)
    })?;
    let Some(latest_end) = latest_end else { return Ok(0) };
    let start = Timeline::new(versioning.timeline, TimelineOp::CommitTime).translate(reader, now, latest_end)?;
    run.transaction.apply(&mut change)?;
    raise_history_start(run.transaction, versioning.timeline, start)?;
    prune_timeline(run, table, latest_end)?;
    Ok(count)
}

/// Drops the entries before `last` that no row starts with any more. No row ends with them either.
fn prune_timeline(run: &mut WriteContext<'_>, table: &Table, last: i64) -> Result<()> {
    let (versioning, context) = (versioning_of(table)?, run.context());
    let mut kept = FxHashSet::from_iter([last]);
    for table in [table, &*table_by_id(context.reader, versioning.history)?] {
        scan_up_to(&context, table, (versioning.start, last), &[versioning.start], |rows| {
            integers(&rows.columns[0]).map(|starts| kept.extend(starts))
        })?;
    }
    let timeline = table_by_id(context.reader, versioning.timeline)?;
    let mut change = Change::new(context.reader, timeline.id, context.environment.budget())?;
    scan_up_to(&context, &timeline, (VERSION, last), &[VERSION, COMMIT_TIME], |entries| {
        let versions = integers(&entries.columns[0])?;
        let unused: Vec<_> = (0..entries.rows).filter(|row| !kept.contains(&versions[*row])).collect();
        let mut rows = new_rows(&timeline);
        rows.extend_rows(entries, unused.into_iter());
        change.delete(&rows)
    })?;
    run.transaction.apply(&mut change)
}

/// Visits the `output` of the rows in which a column holds a version up to the bound.
pub(super) fn scan_up_to(
    context: &Context<'_>,
    table: &Table,
    (column, bound): (ColumnNumber, i64),
    output: &[ColumnNumber],
    mut visit: impl FnMut(&Batch) -> Result<()>,
) -> Result<()> {
    let types: Vec<_> = table.stored_types().collect();
    let bound = Value::from_i64(types[column], bound);
    let mut scan = Scan::new(context.reader, table, IndexNumber::ROWS, output)?;
    scan.restrict(Field::Column(column), Unbounded, Included(&bound))?;
    let mut rows = Batch::new(output.iter().map(|column| types[*column]));
    while scan.next(context.reader, BATCH_ROWS, &mut rows)? {
        context.environment.interrupt().check()?;
        visit(&rows)?;
    }
    Ok(())
}

/// The table that another's definition points at.
pub(crate) fn table_by_id(reader: Reader<'_>, id: TableId) -> Result<Arc<Table>> {
    reader.table(id).cloned()
}
