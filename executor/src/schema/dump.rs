//! The whole database as a script that restores it.
//!
//! Indexes come after the rows, so that they are built in bulk, and foreign keys after all tables, so that their order
//! does not matter. Nothing in the script depends on the time zone of the session that runs it.

use std::io::Write;

use bvdb_parser::{quote_name, quote_text};
use bvdb_table::Table;
use bvdb_types::{Batch, Column, ColumnData, DataType, Result, TimeZone, Timestamp, Value};

use super::text::{create_index, create_table, create_view, foreign_key, names, own_indexes};
use super::views::in_dependency_order;
use crate::Context;
use crate::write::{Timeline, for_each_batch, history_start, next_row_id, row_id_counter, table_by_id};

/// An `INSERT` ends after the row that takes it past this size.
const STATEMENT_BYTES: usize = 256 << 10;

pub fn dump(context: &Context<'_>, out: &mut dyn Write) -> Result<()> {
    let catalog = context.reader.catalog();
    writeln!(out, "BEGIN;")?;
    for table in catalog.visible_tables() {
        writeln!(out, "{}", create_table(table, std::iter::empty()))?;
        dump_rows(context, table, out)?;
        dump_counters(context, table, out)?;
        own_indexes(table).try_for_each(|index| writeln!(out, "{}", create_index(table, index)))?;
    }
    for table in catalog.visible_tables() {
        for key in &table.foreign_keys {
            writeln!(out, "ALTER TABLE {} ADD {};", quote_name(&table.name), foreign_key(catalog, table, key))?;
        }
    }
    in_dependency_order(&catalog.views).into_iter().try_for_each(|view| writeln!(out, "{}", create_view(view)))?;
    Ok(writeln!(out, "COMMIT;")?)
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
    let (now, mut times) = (context.environment.functions().now().0, Column::new(DataType::TimestampTz));
    for part in [&*table_by_id(context.reader, versioning.history)?, table] {
        for_each_batch(context, part, |rows| {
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

fn write_rows(head: &str, rows: &Batch, columns: &[usize], out: &mut dyn Write) -> Result<()> {
    let (mut sql, mut text) = (String::new(), String::new());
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
            let (table, column) = (quote_name(&table.name), quote_name(&column.name));
            writeln!(out, "ALTER TABLE {table} ALTER COLUMN {column} RESTART WITH {next};")?;
        }
    }
    Ok(())
}
