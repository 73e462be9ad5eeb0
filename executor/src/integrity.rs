//! The integrity check of what SQL promises: keys, foreign keys, checks, and the values of generated columns and of
//! indexed expressions. The table layer has checked pages and trees before, so those are trusted here.

use std::sync::Arc;

use bvdb_functions::Volatility;
use bvdb_planner::write::{StoredBinder, TableRules, varies_beyond};
use bvdb_table::{ColumnNumber, Table};
use bvdb_types::{Batch, Column, DataType, ErrorKind, Result, error};

use crate::Context;
use crate::write::{
    Derived, RowRules, for_each_batch, shown, table_by_id, verify_foreign_key, verify_without_overlaps,
};

/// A message for each fault of the database. A rule that many rows break is reported for the first.
pub fn check_integrity(context: &Context<'_>) -> Result<Vec<String>> {
    let faults = context.reader.check_integrity(context.environment.budget())?;
    if !faults.is_empty() {
        return Ok(faults);
    }

    let mut faults = Vec::new();
    for table in context.reader.catalog().visible_tables() {
        for outcome in check_table(context, table) {
            match outcome {
                Ok(()) => {}
                Err(fault) if is_about_the_data(fault.kind()) => {
                    faults.push(format!("table \"{}\": {}", table.name, fault.message()));
                }
                Err(fault) => return Err(fault),
            }
        }
    }
    Ok(faults)
}

fn is_about_the_data(kind: ErrorKind) -> bool {
    !matches!(kind, ErrorKind::Interrupted | ErrorKind::Io | ErrorKind::DiskFull | ErrorKind::Internal)
}

/// The outcome for each group of the table's rules.
fn check_table(context: &Context<'_>, table: &Arc<Table>) -> Vec<Result<()>> {
    let mut outcomes = Vec::new();
    for key in &table.keys {
        outcomes.push(match key.period {
            Some(_) => verify_without_overlaps(context, table, key),
            None => check_unique_tree(table, key),
        });
    }
    outcomes.extend(table.foreign_keys.iter().map(|key| verify_foreign_key(context, table, key)));

    match lasting_rules(context, table) {
        Ok(rules) => outcomes.extend([check_generated(context, &rules), check_rows(context, &rules)]),
        Err(fault) => outcomes.push(Err(fault)),
    }
    outcomes
}

/// A unique tree's keys have been found to rise strictly, so a key holds if it has such a tree.
fn check_unique_tree(table: &Table, key: &bvdb_table::Key) -> Result<()> {
    let is_row_id = table.is_ordered_by(&key.columns);
    let has_tree = table.indexes.iter().any(|index| {
        let mut columns = index.columns();
        index.unique && index.predicate.is_none() && columns.all(|column| key.columns.contains(&column))
    });
    if is_row_id || has_tree { Ok(()) } else { Err(error!(Corrupt, "key \"{}\" has no unique index", key.name)) }
}

/// The rules that every row must follow at any time, and in any session.
fn lasting_rules(context: &Context<'_>, table: &Arc<Table>) -> Result<TableRules> {
    let settings = context.environment.for_planner();
    let binder = StoredBinder { reader: context.reader, settings: &settings };
    let mut rules = binder.rules(table)?;

    for (position, check) in table.checks.iter().enumerate() {
        if check.is_unverified
            || varies_beyond(&rules.checks[position], Volatility::Immutable)
            || binder.reads_local_time(&check.expression, table, None)?
        {
            rules.waive_check(position);
        }
    }
    for (position, column) in table.numbered_columns() {
        if let Some(text) = column.generated()
            && binder.reads_local_time(text, table, Some(column.data_type))?
        {
            rules.generated.retain(|(generated, _)| *generated != position);
        }
    }
    Ok(rules)
}

fn check_rows(context: &Context<'_>, rules: &TableRules) -> Result<()> {
    let table = &rules.table;
    let has_lengths = table.columns.iter().any(|column| column.max_length().is_some());
    if table.checks.is_empty() && table.periods.is_empty() && !has_lengths {
        return Ok(());
    }
    let mut row_rules = RowRules::new(rules);
    for_each_batch(context, table, |rows| row_rules.check(context, rows))
}

/// Computes the generated columns again, in the current rows and in the closed versions.
fn check_generated(context: &Context<'_>, rules: &TableRules) -> Result<()> {
    if rules.generated.is_empty() {
        return Ok(());
    }
    let table = &rules.table;
    let history = table.versioning.map(|versioning| table_by_id(context.reader, versioning.history)).transpose()?;

    let mut derived = Derived::new(rules);
    for part in std::iter::once(table).chain(&history) {
        for_each_batch(context, part, |stored| {
            let mut computed = stored.clone();
            derived.fill(context, &mut computed)?;
            rules.generated.iter().try_for_each(|(column, _)| compare(table, *column, stored, &computed))
        })?;
    }
    Ok(())
}

fn compare(table: &Table, position: ColumnNumber, stored: &Batch, computed: &Batch) -> Result<()> {
    let (stored, computed) = (&stored.columns[position], &computed.columns[position]);
    let Some(row) = (0..stored.len()).find(|row| !is_same_value(stored, computed, *row)) else { return Ok(()) };

    let column = &table.columns[position];
    let expression = column.generated().unwrap_or_default();
    let holder = if column.hidden { "an index".to_owned() } else { format!("column \"{}\"", column.name) };
    Err(error!(Corrupt, "{holder} holds {} where ({expression}) gives {}", shown(stored, row), shown(computed, row)))
}

fn is_same_value(stored: &Column, computed: &Column, row: usize) -> bool {
    if stored.is_null(row) || computed.is_null(row) {
        return stored.is_null(row) == computed.is_null(row);
    }
    // Equal values can differ, as 1.0 does from 1.00. But a table keeps only one of the two zeros.
    if stored.data_type.facts().has_one_spelling || stored.data_type == DataType::Double {
        return stored.compare(row, computed, row).is_eq();
    }
    stored.value(row).is_identical(&computed.value(row))
}
