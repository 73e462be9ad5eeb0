//! Commit times, and the versions that stand for them in rows.
//!
//! A transaction learns its commit time only at its end. So it writes a *version* into its rows: the instant just after
//! the table's last stamp. When it commits, it adds one row (version, commit time) to the timeline of each versioned
//! table that it changed. Versions and commit times alternate along the time axis:
//!
//! ```text
//! stamp 1 < version 2 <= stamp 2 < version 3 <= stamp 3
//! ```
//!
//! An instant therefore compares with versions as it does with commit times, unless it falls between a version and its
//! own stamp. One lookup tells, and `AS OF` becomes a plain range on the stored columns.

use std::ops::Bound::{Included, Unbounded};

use bvdb_planner::plan::TimelineOp;
use bvdb_table::{ColumnNumber, Field, IndexNumber, Reader, Scan, TableId, Transaction};
use bvdb_types::time::INFINITY;
use bvdb_types::{Batch, Column, DataType, Result, Timestamp, Value, bail};

use super::stamps::{admit_stamp, ahead_counter, last_stamp};
use super::{integers, integers_mut, table_by_id};

// The columns of a timeline.
pub(crate) const VERSION: ColumnNumber = ColumnNumber(0);
pub(super) const COMMIT_TIME: ColumnNumber = ColumnNumber(1);

/// The counter that holds the version which the open transaction has written to a table.
pub(super) fn pending_counter(timeline: TableId) -> String {
    format!("pending_version:{}", timeline.number)
}

fn history_start_counter(timeline: TableId) -> String {
    format!("history_start:{}", timeline.number)
}

/// The instant before which `DELETE HISTORY` has left the table's past incomplete.
pub(crate) fn history_start(reader: Reader<'_>, timeline: TableId) -> Option<i64> {
    reader.counter(&history_start_counter(timeline))
}

pub(crate) fn raise_history_start(transaction: &mut Transaction, timeline: TableId, instant: i64) -> Result<()> {
    admit_stamp(transaction, timeline, instant)?;
    let start = history_start(transaction.reader(), timeline).max(Some(instant));
    transaction.set_counter(&history_start_counter(timeline), start);
    Ok(())
}

pub(crate) fn forget_timeline(transaction: &mut Transaction, timeline: TableId) -> Result<()> {
    transaction.set_counter(&pending_counter(timeline), None);
    transaction.set_counter(&history_start_counter(timeline), None);
    transaction.set_counter(&ahead_counter(timeline), None);
    transaction.drop_table(timeline)
}

pub(super) fn shown(instant: i64) -> Value {
    Value::TimestampTz(Timestamp(instant))
}

/// Translates between commit times and the versions of one table.
pub struct Timeline {
    id: TableId,
    op: TimelineOp,
    pending_counter: String,
    ahead_counter: String,
    history_start_counter: String,
    scan: Option<Scan>,
    entry: Batch,
}

impl Timeline {
    pub fn new(id: TableId, op: TimelineOp) -> Self {
        Self {
            id,
            op,
            pending_counter: pending_counter(id),
            ahead_counter: ahead_counter(id),
            history_start_counter: history_start_counter(id),
            scan: None,
            entry: Batch::new([DataType::Integer; 2]),
        }
    }

    /// Replaces `out` with the translation of each instant in `input`. `now` stands in for a commit time still to come.
    pub fn evaluate(&mut self, reader: Reader<'_>, now: i64, input: &Column, out: &mut Column) -> Result<()> {
        let reader = reader.of(self.id.store);
        out.reset(DataType::TimestampTz);
        let mut previous = None;
        for row in 0..input.len() {
            if input.is_null(row) {
                out.push_null();
                continue;
            }
            let instant = integers(input)?[row];
            let translated = match previous {
                Some((known, translated)) if known == instant => translated,
                _ => self.translate(reader, now, instant)?,
            };
            previous = Some((instant, translated));
            integers_mut(out)?.push(translated);
        }
        Ok(())
    }

    pub fn pages_read(&self) -> u64 {
        self.scan.as_ref().map_or(0, Scan::pages_read)
    }

    pub(super) fn translate(&mut self, reader: Reader<'_>, now: i64, instant: i64) -> Result<i64> {
        match self.op {
            TimelineOp::CommitTime => self.commit_time(reader, now, instant),
            TimelineOp::VersionAt => self.version_at(reader, instant),
            TimelineOp::VersionBefore => self.version_at(reader, instant.saturating_sub(1)),
            TimelineOp::VersionAsOf => match reader.counter(&self.history_start_counter) {
                Some(start) if instant < start => bail!(
                    InvalidValue,
                    "cannot query AS OF {}: the history before {} was pruned by DELETE HISTORY",
                    shown(instant),
                    shown(start)
                ),
                _ => self.version_at(reader, instant),
            },
        }
    }

    fn commit_time(&mut self, reader: Reader<'_>, now: i64, version: i64) -> Result<i64> {
        let last = last_stamp(reader, &self.ahead_counter);
        if version == INFINITY {
            return Ok(INFINITY);
        }
        if version > last || reader.counter(&self.pending_counter) == Some(version) {
            return Ok(now.max(last.saturating_add(1)));
        }
        Ok(self
            .latest_entry(reader, version)?
            .filter(|[found, _]| *found == version)
            .map_or(version, |[_, stamp]| stamp))
    }

    fn version_at(&mut self, reader: Reader<'_>, instant: i64) -> Result<i64> {
        if instant == INFINITY {
            return Ok(INFINITY);
        }
        let instant =
            reader.counter(&self.pending_counter).map_or(instant, |pending| instant.min(pending.saturating_sub(1)));
        let uncommitted = self.latest_entry(reader, instant)?.filter(|[_, stamp]| *stamp > instant);
        Ok(uncommitted.map_or(instant, |[version, _]| version.saturating_sub(1)))
    }

    /// The greatest version that is at most `bound`, and its stamp.
    fn latest_entry(&mut self, reader: Reader<'_>, bound: i64) -> Result<Option<[i64; 2]>> {
        let scan = match &mut self.scan {
            Some(scan) => scan,
            empty => {
                let scan = empty.insert(Scan::new(
                    reader,
                    &*table_by_id(reader, self.id)?,
                    IndexNumber::ROWS,
                    &[VERSION, COMMIT_TIME],
                )?);
                scan.set_reversed(true);
                scan
            }
        };
        scan.reset();
        scan.restrict(Field::Column(VERSION), Unbounded, Included(&Value::Integer(bound)))?;
        if !scan.next(reader, 1, &mut self.entry)? {
            return Ok(None);
        }
        Ok(Some([integers(&self.entry.columns[0])?[0], integers(&self.entry.columns[1])?[0]]))
    }
}
