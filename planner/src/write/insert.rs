//! `INSERT`, with `ON CONFLICT`, and its relatives.

use std::sync::Arc;

use bvdb_parser::ast::{self, Ident};
use bvdb_parser::{Insert, InsertSource, position};
use bvdb_table::{ColumnNumber, Table, ValueSource, same_name};
use bvdb_types::{Result, bail, error};

use super::rules::Targets;
use super::update::versioning_of;
use super::{InsertPlan, NewRows, Returning, StoredBinder, WriteAction, WritePlan, WritePlanner, find_columns, row_of};
use crate::plan::{Node, Plan};

/// Plans the insertion of rows that the caller supplies, and gives the columns that they fill: the named ones, or else
/// all that take a value.
pub fn plan_append(
    stored: StoredBinder<'_>,
    table: &Arc<Table>,
    names: &[&str],
) -> Result<(WritePlan, Vec<ColumnNumber>)> {
    let names: Vec<_> = names.iter().map(|name| Ident::new(*name)).collect();
    let columns = loaded_columns(table, &names)?;
    let action = WriteAction::Insert(insert_plan(stored, table, columns.clone(), NewRows::Appended)?);
    Ok((WritePlan { tables: vec![stored.rules(table)?], action, returning: Vec::new() }, columns))
}

/// The columns of a bulk load. As in PostgreSQL, it may supply identities.
pub(super) fn loaded_columns(table: &Table, names: &[Ident]) -> Result<Vec<ColumnNumber>> {
    if names.is_empty() {
        return Ok(table
            .visible_columns()
            .filter(|(_, column)| column.generated().is_none())
            .map(|(at, _)| at)
            .collect());
    }
    let columns = find_columns(table, names)?;
    columns.iter().try_for_each(|column| require_writable(table, *column, true))?;
    Ok(columns)
}

pub(super) fn require_writable(table: &Table, column: ColumnNumber, overrides_identity: bool) -> Result<()> {
    let column = &table.columns[column];
    match &column.source {
        Some(ValueSource::Generated(_)) => {
            bail!(InvalidStatement, "column \"{}\" is generated, and cannot be given a value", column.name)
        }
        Some(ValueSource::Identity(identity)) if identity.always && !overrides_identity => {
            let fault = error!(InvalidStatement, "identity column \"{}\" is GENERATED ALWAYS", column.name);
            Err(fault.with_hint("leave it out, or insert with OVERRIDING SYSTEM VALUE"))
        }
        _ => Ok(()),
    }
}

pub(super) fn insert_plan(
    stored: StoredBinder<'_>,
    table: &Table,
    columns: Vec<ColumnNumber>,
    rows: NewRows,
) -> Result<InsertPlan> {
    let mut defaults = Vec::new();
    for (position, column) in table.numbered_columns() {
        if matches!(column.source, Some(ValueSource::Default(_))) && !columns.contains(&position) {
            defaults.push((position, stored.default(column)?));
        }
    }
    Ok(InsertPlan { rows, columns, defaults, on_conflict: None })
}

impl WritePlanner<'_> {
    pub(super) fn insert(&mut self, table: &Arc<Table>, insert: &Insert) -> Result<(WriteAction, Returning)> {
        let Insert { with, target, columns: names, overrides_identity, source, on_conflict, returning } = insert;
        with.iter().try_for_each(|with| self.planner.declare(with))?;
        let (columns, rows) = self
            .new_rows(table, names, source, *overrides_identity)
            .map_err(|fault| fault.at(position(target.table.span)))?;
        let mut plan = insert_plan(self.stored, table, columns, rows)?;
        let row = row_of(table, target.alias.as_ref());
        plan.on_conflict = on_conflict.as_ref().map(|clause| self.on_conflict(clause, &row)).transpose()?;
        Ok((WriteAction::Insert(plan), self.planner.bind_returning(returning, &[row])?))
    }

    fn new_rows(
        &mut self,
        table: &Table,
        names: &[Ident],
        source: &InsertSource,
        overrides_identity: bool,
    ) -> Result<(Vec<ColumnNumber>, NewRows)> {
        match source {
            InsertSource::DefaultValues => Ok((columns_for(table, names, 0)?, NewRows::One(Vec::new()))),
            InsertSource::Values(rows) => {
                let columns = columns_for(table, names, rows.first().map_or(0, Vec::len))?;
                for (at, column) in columns.iter().enumerate() {
                    if rows.iter().any(|row| row.get(at).is_some_and(Option::is_some)) {
                        require_writable(table, *column, overrides_identity)?;
                    }
                }
                let rows = self.values(table, &columns, rows)?;
                Ok((columns, rows))
            }
            InsertSource::Query(query) => {
                let has_generated = table.visible_columns().any(|(_, column)| column.generated().is_some());
                let candidates = match names {
                    [] if has_generated => {
                        columns_for(table, names, self.planner.describe_query(query)?.columns.len())?
                    }
                    [] => loaded_columns(table, names)?,
                    _ => find_columns(table, names)?,
                };
                let plan = self.planner.plan_query_into(query, &Targets::of(table, &candidates)?.list())?;
                let columns = columns_for(table, names, plan.types.len())?;
                columns.iter().try_for_each(|column| require_writable(table, *column, overrides_identity))?;
                Ok((columns, NewRows::Query(Arc::new(plan))))
            }
        }
    }

    fn values(&mut self, table: &Table, columns: &[ColumnNumber], rows: &[Vec<Option<ast::Expr>>]) -> Result<NewRows> {
        let targets = Targets::of(table, columns)?;
        let targets = targets.list();
        let mut bound = Vec::with_capacity(rows.len());
        for (number, row) in (1..).zip(rows) {
            if row.len() != targets.len() {
                bail!(InvalidStatement, "row {number} of VALUES has {} values, not {}", row.len(), targets.len());
            }
            bound.push(self.planner.bind_values(row, &targets)?);
        }
        Ok(match <[_; 1]>::try_from(bound) {
            Ok([row]) => NewRows::One(row),
            Err(bound) => {
                let types = targets.iter().map(|target| target.data_type).collect();
                NewRows::Query(Arc::new(Plan { estimated_rows: bound.len() as f64, node: Node::Values(bound), types }))
            }
        })
    }

    pub(super) fn insert_history(
        &mut self,
        table: &Table,
        names: &[Ident],
        rows: &[Vec<Option<ast::Expr>>],
    ) -> Result<WriteAction> {
        let versioning = versioning_of(table)?;
        let stamps = [versioning.start, versioning.end];
        let is_stamp = |(name, column): (&Ident, ColumnNumber)| same_name(&name.value, &table.columns[column].name);
        let Some((names, _)) = names.split_last_chunk::<2>().filter(|(_, last)| last.iter().zip(stamps).all(is_stamp))
        else {
            bail!(InvalidStatement, "the last two columns of INSERT HISTORY must be row_start and row_end");
        };
        let mut columns = loaded_columns(table, names)?;
        columns.extend(stamps);
        let rows = self.values(table, &columns, rows)?;
        insert_plan(self.stored, table, columns, rows).map(WriteAction::InsertHistory)
    }
}

/// The columns that `count` values go to. Without names they fill the table from the left, as in PostgreSQL; but if
/// they are just enough for the columns that are not generated, they go to those, as in SQLite.
pub(super) fn columns_for(table: &Table, names: &[Ident], count: usize) -> Result<Vec<ColumnNumber>> {
    let mut columns = match names {
        [] => loaded_columns(table, names)?,
        _ => find_columns(table, names)?,
    };
    if names.is_empty() && columns.len() != count {
        columns = table.visible_columns().map(|(position, _)| position).take(count).collect();
    }
    if columns.len() != count {
        bail!(InvalidStatement, "INSERT has {count} values for {} columns of \"{}\"", columns.len(), table.name);
    }
    Ok(columns)
}
