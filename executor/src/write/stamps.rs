//! Choosing the stamp of a commit.
//!
//! Stamps rise strictly, even when the clock steps back, so the database remembers its last one. But a stamp in the
//! future, from `SET system_time` or from a dump, must not drag all later ones after it. A table that gets such a stamp
//! *runs ahead*: the stamp is kept with that table, and binds only the commits that change it.

use bvdb_table::{Budget, Reader, Table, TableId, Transaction};
use bvdb_types::time::{INFINITY, MICROS_PER_DAY};
use bvdb_types::{Batch, DataType, Interrupt, Result, Timestamp, Value, bail};

use super::history::scan_up_to;
use super::timeline::{COMMIT_TIME, history_start, pending_counter, shown};
use super::{integers, table_by_id};
use crate::{Context, Environment};

/// The counter that holds the last stamp which was not in the future when it was given.
const LAST_STAMP: &str = "last_stamp";
/// Stands in for the last stamp of a database that has none: 0001-01-01.
const MIN_STAMP: i64 = -719_162 * MICROS_PER_DAY;
/// Leaves room for later stamps: 10000-01-01.
const MAX_STAMP: i64 = 2_932_897 * MICROS_PER_DAY;
/// A last stamp that is further ahead of the clock than this is taken for a mistake.
const MAX_CLOCK_STEP_MICROS: i64 = MICROS_PER_DAY;

/// The counter that holds the last stamp of a table that runs ahead.
pub(super) fn ahead_counter(timeline: TableId) -> String {
    format!("future_stamp:{}", timeline.number)
}

/// The stamp that binds every table.
pub(super) fn shared_stamp(reader: Reader<'_>) -> i64 {
    reader.counter(LAST_STAMP).unwrap_or(MIN_STAMP)
}

/// No stamp of a table is later than this, given the name of its [`ahead_counter`].
pub(super) fn last_stamp(reader: Reader<'_>, ahead_counter: &str) -> i64 {
    shared_stamp(reader).max(reader.counter(ahead_counter).unwrap_or(MIN_STAMP))
}

/// Makes later commits come after a stamp that a table has been given.
pub(super) fn admit_stamp(transaction: &mut Transaction, timeline: TableId, stamp: i64) -> Result<()> {
    require_in_range(stamp)?;
    record_stamp(transaction, timeline, stamp, Timestamp::now().0);
    Ok(())
}

/// A stamp after `present` is in the future.
fn record_stamp(transaction: &mut Transaction, timeline: TableId, stamp: i64, present: i64) {
    if stamp <= present {
        transaction.set_counter(LAST_STAMP, Some(stamp.max(shared_stamp(transaction.reader()))));
    }

    let counter = ahead_counter(timeline);
    let last = stamp.max(last_stamp(transaction.reader(), &counter));
    let is_ahead = last > shared_stamp(transaction.reader());
    transaction.set_counter(&counter, is_ahead.then_some(last));
}

pub(super) fn require_in_range(stamp: i64) -> Result<()> {
    if stamp <= MIN_STAMP || stamp >= MAX_STAMP {
        bail!(InvalidValue, "system time {} is out of range: it must lie in the years 1 to 9999", shown(stamp));
    }
    Ok(())
}

fn is_far_ahead(stamp: i64) -> bool {
    stamp > Timestamp::now().0.saturating_add(MAX_CLOCK_STEP_MICROS)
}

/// Fails unless the instant can stamp the next commit. Only the commit can tell about the tables that run ahead.
pub fn check_system_time(reader: Reader<'_>, Timestamp(stamp): Timestamp) -> Result<()> {
    require_in_range(stamp)?;
    let last = shared_stamp(reader);
    if stamp <= last && !is_far_ahead(last) {
        bail!(InvalidValue, "system_time {} must be later than the last commit stamp, {}", shown(stamp), shown(last));
    }
    Ok(())
}

/// Called on a new transaction. If the shared stamp is far in the future, hands it to the tables that have such stamps.
///
/// A clock that was wrong leaves it so, and format version 1 kept every stamp there.
pub fn before_writing(transaction: &mut Transaction, environment: &Environment) -> Result<()> {
    if !transaction.reader().counter(LAST_STAMP).is_some_and(is_far_ahead) {
        return Ok(());
    }

    let context = Context { reader: transaction.reader(), parameters: &[], environment };
    let mut stamps = Vec::new();
    for table in context.reader.catalog().visible_tables() {
        stamps.extend(find_last_stamp(&context, table)?);
    }

    transaction.set_counter(LAST_STAMP, None);
    let present = Timestamp::now().0;
    for (timeline, stamp) in stamps {
        record_stamp(transaction, timeline, stamp, present);
    }
    Ok(())
}

/// A versioned table's timeline, and its last stamp. Those that a dump brought are only in the rows.
fn find_last_stamp(context: &Context<'_>, table: &Table) -> Result<Option<(TableId, i64)>> {
    let Some(versioning) = table.versioning else { return Ok(None) };
    let history = table_by_id(context.reader, versioning.history)?;
    let timeline = table_by_id(context.reader, versioning.timeline)?;

    let mut last = history_start(context.reader, timeline.id);
    for (part, column) in [(table, versioning.start), (&*history, versioning.end), (&*timeline, COMMIT_TIME)] {
        scan_up_to(context, part, (column, INFINITY - 1), &[column], |rows| {
            last = last.max(integers(&rows.columns[0])?.iter().copied().max());
            Ok(())
        })?;
    }
    Ok(last.map(|stamp| (timeline.id, stamp)))
}

/// Stamps the versions that the transaction wrote, with `system_time` or else the clock. False if it wrote none.
pub fn before_commit(transaction: &mut Transaction, system_time: Option<Timestamp>) -> Result<bool> {
    let reader = transaction.reader();
    let mut pending = Vec::new();
    let mut earliest = MIN_STAMP;
    for table in reader.catalog().visible_tables() {
        let Some(timeline) = table.versioning.map(|versioning| versioning.timeline) else { continue };
        let Some(version) = reader.counter(&pending_counter(timeline)) else { continue };
        pending.push((timeline, version));

        let last = last_stamp(reader, &ahead_counter(timeline));
        if let Some(Timestamp(chosen)) = system_time.filter(|chosen| chosen.0 <= last) {
            bail!(
                InvalidValue,
                "system_time {} must be later than the last commit stamp for table \"{}\", {}",
                shown(chosen),
                table.name,
                shown(last)
            );
        }
        earliest = earliest.max(last.saturating_add(1));
    }
    if pending.is_empty() {
        return Ok(false);
    }

    let present = Timestamp::now().0.max(shared_stamp(reader).saturating_add(1));
    let stamp = system_time.map_or(present, |chosen| chosen.0).max(earliest);
    let budget = Budget { memory_bytes: usize::MAX, threads: 1, interrupt: Interrupt::default() };
    for (timeline, version) in pending {
        let mut entry = Batch::new([DataType::Integer; 2]);
        entry.push_values(&[Value::Integer(version), Value::Integer(stamp)])?;
        transaction.insert_row(timeline, &entry, &budget)?;
        transaction.set_counter(&pending_counter(timeline), None);
        record_stamp(transaction, timeline, stamp, present);
    }
    Ok(true)
}
