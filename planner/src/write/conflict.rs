//! `ON CONFLICT`, `INSERT OR IGNORE` and `INSERT OR REPLACE`.

use std::sync::Arc;

use bvdb_parser::{Assignment, ConflictAction, ConflictTarget, OnConflict, Written, ast};
use bvdb_table::{ColumnNumber, Table, ValueSource, same_name};
use bvdb_types::{Result, bail, error};

use super::rules::target;
use super::update::assigned_columns;
use super::{
    ConflictPlan, ConflictUpdate, Resolution, StoredBinder, UniqueKey, WritePlanner, find_column, find_period,
};
use crate::RowSource;
use crate::plan::{Expr, ExprKind};

impl WritePlanner<'_> {
    pub(super) fn on_conflict(&mut self, clause: &OnConflict, row: &RowSource) -> Result<ConflictPlan> {
        let keys = conflict_keys(self.stored, row, &clause.target)?;
        let refuse_periods = |statement: &str| {
            if keys.iter().all(|key| key.period.is_none()) {
                return Ok(());
            }
            let fault = error!(Unsupported, "{statement} is not supported for a key WITHOUT OVERLAPS");
            Err(fault.with_hint("DELETE ... FOR PORTION OF the period, then insert"))
        };

        let resolution = match &clause.action {
            ConflictAction::Nothing => Resolution::Nothing,
            ConflictAction::Ignore => Resolution::Ignore,
            ConflictAction::Replace => {
                refuse_periods("INSERT OR REPLACE")?;
                Resolution::Replace { fallbacks: fallbacks(self.stored, &row.table)? }
            }
            ConflictAction::Update { assignments, filter } => {
                refuse_periods("ON CONFLICT DO UPDATE")?;
                Resolution::Update(self.do_update(assignments, filter.as_ref(), row)?)
            }
        };
        Ok(ConflictPlan { keys, resolution })
    }

    fn do_update(
        &mut self,
        assignments: &[Assignment],
        filter: Option<&ast::Expr>,
        row: &RowSource,
    ) -> Result<ConflictUpdate> {
        let table = &row.table;
        let first_column = table.stored_types().count();
        let excluded =
            RowSource { schema: None, name: "excluded".into(), first_column, qualified_only: true, ..row.clone() };
        let rows = [row.clone(), excluded];

        let columns = assigned_columns(table, assignments)?;
        let values = assignments.iter().zip(&columns).map(|(assignment, column)| match &assignment.value {
            Some(value) => self.planner.bind_assignment(value, &rows, target(&table.columns[*column], None)),
            None => self.stored.default(&table.columns[*column]),
        });
        let values = values.collect::<Result<Vec<Expr>>>()?;
        let filter = filter.map(|filter| self.planner.bind_condition(filter, &rows, "WHERE")).transpose()?;
        Ok(ConflictUpdate { columns, values, filter })
    }
}

/// See [`Resolution::Replace`].
fn fallbacks(stored: StoredBinder<'_>, table: &Table) -> Result<Vec<(ColumnNumber, Expr)>> {
    let mut fallbacks = Vec::new();
    for (number, column) in table.numbered_columns() {
        if column.not_null && matches!(column.source, Some(ValueSource::Default(_))) {
            let choices = vec![Expr::column(number.index(), column.data_type), stored.default(column)?];
            fallbacks.push((number, Expr::new(ExprKind::Coalesce, choices, column.data_type)));
        }
    }
    Ok(fallbacks)
}

fn conflict_keys(stored: StoredBinder<'_>, row: &RowSource, wanted: &ConflictTarget) -> Result<Vec<UniqueKey>> {
    let table = &row.table;
    let mut keys = UniqueKey::all_of(table);
    match wanted {
        ConflictTarget::AnyKey => return Ok(keys),
        ConflictTarget::Constraint(name) => keys.retain(|key| same_name(&key.name, &name.value)),
        ConflictTarget::Columns { items, predicate } => {
            keys = keys_on(stored, table, keys, items)?;
            keys = keys_binding(stored, row, keys, predicate.as_deref())?;
        }
    }
    if keys.is_empty() {
        bail!(InvalidStatement, "\"{}\" has no primary key or unique constraint that matches ON CONFLICT", table.name);
    }
    Ok(keys)
}

/// Those of the keys that are on just these columns, periods and expressions.
fn keys_on(
    stored: StoredBinder<'_>,
    table: &Arc<Table>,
    keys: Vec<UniqueKey>,
    items: &[Written<ast::Expr>],
) -> Result<Vec<UniqueKey>> {
    let mut values = Vec::new();
    let mut period = None;
    for Written { syntax, text } in items {
        match &**syntax {
            ast::Expr::Identifier(name) => match find_period(table, name) {
                Ok(found) => period = Some(found),
                Err(_) => values.push(held_in(stored, table, find_column(table, name)?)?),
            },
            _ => values.push(stored.index_expression(text, table)?),
        }
    }

    let mut matching = Vec::new();
    for key in keys.into_iter().filter(|key| key.period == period) {
        let held = key.columns.iter().map(|column| held_in(stored, table, *column));
        let held = held.collect::<Result<Vec<_>>>()?;
        if held.iter().all(|it| values.contains(it)) && values.iter().all(|it| held.contains(it)) {
            matching.push(key);
        }
    }
    Ok(matching)
}

/// Those of the keys that bind all the rows which pass the condition.
fn keys_binding(
    stored: StoredBinder<'_>,
    row: &RowSource,
    keys: Vec<UniqueKey>,
    condition: Option<&ast::Expr>,
) -> Result<Vec<UniqueKey>> {
    let table = &row.table;
    let mut binding = Vec::new();
    for key in keys {
        let predicate = key.partial_index.and_then(|index| table.columns[table.indexes[index].predicate?].generated());
        let binds = match condition {
            Some(condition) => stored.implies(condition, row, predicate.unwrap_or("true"))?,
            None => predicate.is_none(),
        };
        if binds {
            binding.push(key);
        }
    }
    Ok(binding)
}

/// What a column of a key stands for: itself, or the expression of an index.
fn held_in(stored: StoredBinder<'_>, table: &Arc<Table>, position: ColumnNumber) -> Result<Expr> {
    let column = &table.columns[position];
    match column.generated().filter(|_| column.hidden) {
        Some(text) => stored.index_expression(text, table),
        None => Ok(Expr::column(position.index(), column.data_type)),
    }
}
