//! The whole database as a script that restores it.
//!
//! Indexes come after the rows, so that they are built in bulk, and foreign keys after all tables, so that their order
//! does not matter. Nothing in the script depends on the time zone of the session that runs it, on the clock, or on
//! another file.

use std::io::Write;
use std::sync::Arc;

use bvdb_functions::Volatility;
use bvdb_parser::{quote_name, quote_text, splice};
use bvdb_planner::Settings;
use bvdb_planner::write::{StoredBinder, varies_beyond};
use bvdb_table::{Check, ColumnNumber, Sequence, SequencePosition, Table};
use bvdb_types::{Batch, Column, ColumnData, DataType, ErrorKind, Result, TimeZone, Timestamp, Value};

use super::expressions::zone_edits;
use super::pending::PendingDefinition;
use super::text::{self, create_index, create_table, foreign_key, names, own_indexes};
use super::views::{describe, in_dependency_order, relations_read};
use crate::Context;
use crate::write::{Timeline, for_each_batch, history_start, next_row_id, row_id_counter, table_by_id};

/// The counter that `PRAGMA user_version` reads and sets.
pub const USER_VERSION: &str = "user_version";

/// An `INSERT` ends after the row that takes it past this size.
const STATEMENT_BYTES: usize = 256 << 10;

pub fn dump(context: &Context<'_>, out: &mut dyn Write) -> Result<()> {
    let catalog = context.reader.catalog();
    // Whoever restores the dump may have neither the files nor the program's functions.
    let settings = Settings {
        allow_file_access: false,
        custom_functions: Default::default(),
        ..context.environment.for_planner()
    };
    let binder = StoredBinder { reader: context.reader, settings: &settings };

    writeln!(out, "BEGIN;")?;
    if let Some(version) = context.reader.counter(USER_VERSION) {
        writeln!(out, "PRAGMA user_version = {version};")?;
    }
    for sequence in &catalog.sequences {
        dump_sequence(context, sequence, out)?;
    }
    for table in catalog.visible_tables() {
        let (definition, late_checks) = restorable_definition(binder, table)?;
        writeln!(out, "{}", create_table(&definition, std::iter::empty()))?;
        dump_rows(context, table, out)?;
        dump_counters(context, table, out)?;
        for index in own_indexes(&definition) {
            writeln!(out, "{}", create_index(&definition, index))?;
        }
        for check in &late_checks {
            writeln!(out, "ALTER TABLE {} ADD {};", quote_name(&table.name), text::check(check))?;
        }
    }

    // A foreign key makes up a name for its index, which must not be that of a view.
    dump_views(binder, out)?;
    for table in catalog.visible_tables() {
        for key in &table.foreign_keys {
            writeln!(out, "ALTER TABLE {} ADD {};", quote_name(&table.name), foreign_key(catalog, table, key))?;
        }
    }
    let comments = catalog.comments().into_iter().map(text::comment);
    for statement in text::ownerships(catalog, |_| true).into_iter().chain(comments) {
        writeln!(out, "{statement}")?;
    }
    Ok(writeln!(out, "COMMIT;")?)
}

fn dump_sequence(context: &Context<'_>, sequence: &Sequence, out: &mut dyn Write) -> Result<()> {
    writeln!(out, "{}", text::create_sequence(sequence))?;
    let name = quote_name(&sequence.name);
    let SequencePosition { value, is_called } = context.reader.sequence_position(sequence);
    if is_called {
        writeln!(out, "SELECT setval({}, {value});", quote_text(&name))?;
    } else if value != sequence.start {
        writeln!(out, "ALTER SEQUENCE {name} RESTART WITH {value};")?;
    }
    Ok(())
}

/// The table's definition without the checks that its rows may fail when they are loaded, and those checks.
fn restorable_definition(binder: StoredBinder<'_>, table: &Arc<Table>) -> Result<(Table, Vec<Check>)> {
    // Format 1 kept times without their zones. They get the one that this session reads them in.
    let mut pending = PendingDefinition::of(Arc::clone(binder.reader.catalog()), binder.settings, table);
    for column in ColumnNumber::up_to(table.columns.len()) {
        pending.resolve_source(column)?;
    }

    let mut late_checks = Vec::new();
    pending.table.checks.clear();
    for (check, condition) in table.checks.iter().zip(binder.rules(table)?.checks) {
        let expression = pending.resolved(&check.expression, None)?;
        let may_fail = check.is_unverified
            || varies_beyond(&condition, Volatility::Immutable)
            || binder.reads_local_time(&check.expression, table, None)?;
        let checks = if may_fail { &mut late_checks } else { &mut pending.table.checks };
        checks.push(Check { name: check.name.clone(), expression, is_unverified: may_fail });
    }
    Ok((pending.table, late_checks))
}

/// A view that cannot be bound without files is forced, since they may be gone when the script runs.
fn dump_views(binder: StoredBinder<'_>, out: &mut dyn Write) -> Result<()> {
    let mut views = binder.reader.catalog().views.clone();
    let mut forced = Vec::new();
    for view in &mut views {
        match describe(&view.query, binder.reader.store(), binder.reader, binder.settings) {
            Ok(description) => {
                view.query = splice(&view.query, zone_edits(&description.mentions));
                // The catalog may not know all that a view reads, if it was forced.
                view.reads = relations_read(&description);
            }
            Err(fault) if fault.kind() == ErrorKind::Interrupted => return Err(fault),
            Err(_) => forced.push(view.name.clone()),
        }
    }

    for view in in_dependency_order(&views) {
        let create = if forced.contains(&view.name) { "CREATE FORCE" } else { "CREATE" };
        writeln!(out, "{create} {}", text::view(view))?;
    }
    Ok(())
}

fn dump_rows(context: &Context<'_>, table: &Table, out: &mut dyn Write) -> Result<()> {
    let given = table.visible_columns().filter(|(_, column)| column.generated().is_none());
    let mut columns: Vec<_> = given.map(|(position, _)| position).collect();
    let name = quote_name(&table.name);

    let Some(versioning) = table.versioning else {
        let overrides = table.columns.iter().any(|column| column.identity().is_some_and(|identity| identity.always));
        let overriding = if overrides { " OVERRIDING SYSTEM VALUE" } else { "" };
        let head = format!("INSERT INTO {name} ({}){overriding} VALUES", names(table, &columns, None));
        return for_each_batch(context, table, |rows| write_rows(&head, rows, &columns, out));
    };

    columns.extend([versioning.start, versioning.end]);
    let head = format!("INSERT HISTORY INTO {name} ({}) VALUES", names(table, &columns, None));
    let mut timeline = Timeline::new(versioning.timeline, bvdb_planner::plan::TimelineOp::CommitTime);
    let now = context.environment.functions().now().0;
    let mut times = Column::new(DataType::TimestampTz);
    for part in [&*table_by_id(context.reader, versioning.history)?, table] {
        for_each_batch(context, part, |rows| {
            // Rows hold the numbers of versions, which mean nothing in another database.
            for stamp in [versioning.start, versioning.end] {
                timeline.evaluate(context.reader, now, &rows.columns[stamp], &mut times)?;
                std::mem::swap(&mut rows.columns[stamp], &mut times);
            }
            write_rows(&head, rows, &columns, out)
        })?;
    }

    if let Some(start) = history_start(context.reader, versioning.timeline) {
        writeln!(out, "ALTER TABLE {name} SET HISTORY START '{}';", Value::TimestampTz(Timestamp(start)))?;
    }
    Ok(())
}

fn write_rows(head: &str, rows: &Batch, columns: &[ColumnNumber], out: &mut dyn Write) -> Result<()> {
    let mut sql = String::new();
    let mut text = String::new();
    for row in 0..rows.rows {
        sql += if sql.is_empty() { head } else { "," };
        for (position, column) in columns.iter().enumerate() {
            sql += if position == 0 { "\n  (" } else { ", " };
            write_literal(&rows.columns[*column], row, &mut text, &mut sql);
        }
        sql += ")";

        if sql.len() >= STATEMENT_BYTES || row + 1 == rows.rows {
            writeln!(out, "{sql};")?;
            sql.clear();
        }
    }
    Ok(())
}

/// A quoted literal is read straight into its column's type, so no value passes through another and loses digits.
fn write_literal(column: &Column, row: usize, text: &mut String, sql: &mut String) {
    if column.is_null(row) {
        return sql.push_str("NULL");
    }

    text.clear();
    match &column.data {
        ColumnData::Geometry(shapes) => text.push_str(&shapes[row].to_ewkt()),
        _ => column.write_text(row, TimeZone::UTC, text),
    }
    match column.data_type {
        DataType::Boolean | DataType::Integer => sql.push_str(text),
        _ => sql.push_str(&quote_text(text)),
    }
}

fn dump_counters(context: &Context<'_>, table: &Table, out: &mut dyn Write) -> Result<()> {
    for (position, column) in table.visible_columns() {
        let next = match column.identity() {
            Some(identity) => context.reader.counter(&identity.counter),
            None if table.row_id_column == Some(position) => {
                next_row_id(context.reader, table.id, &row_id_counter(table.id)).filter(|next| *next > 1)
            }
            None => None,
        };
        if let Some(next) = next {
            let table = quote_name(&table.name);
            let column = quote_name(&column.name);
            writeln!(out, "ALTER TABLE {table} ALTER COLUMN {column} RESTART WITH {next};")?;
        }
    }
    Ok(())
}
