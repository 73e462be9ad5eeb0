//! `UPDATE` and `DELETE`, of whole rows or `FOR PORTION OF` a period, and `DELETE HISTORY`.

use std::sync::Arc;

use bvdb_functions::Volatility;
use bvdb_parser::ast::{self, BinaryOperator, Ident, SelectItem, TableWithJoins};
use bvdb_parser::{Assignment, Delete, Portion, Update, position};
use bvdb_table::{ColumnNumber, Table, Versioning};
use bvdb_types::time::INFINITY;
use bvdb_types::{DataType, Result, Timestamp, Value, error};

use super::insert::require_writable;
use super::rules::{Targets, target};
use super::{PortionPlan, Returning, WriteAction, WritePlanner, find_columns, find_period, row_of, varies_beyond};
use crate::plan::{Expr, Plan};
use crate::{Target, TargetRows};

/// The clauses that `UPDATE` and `DELETE` share.
struct Selection<'a> {
    alias: Option<&'a Ident>,
    portion: Option<&'a Portion>,
    from: &'a [TableWithJoins],
    filter: Option<&'a ast::Expr>,
    returning: &'a [SelectItem],
}

impl WritePlanner<'_> {
    pub(super) fn update(&mut self, table: &Arc<Table>, update: &Update) -> Result<(WriteAction, Returning)> {
        let Update { with, target, portion, assignments, from, filter, returning } = update;
        with.iter().try_for_each(|with| self.planner.declare(with))?;
        let columns = assigned_columns(table, assignments)?;
        if let Some(portion) = portion {
            let period = &table.periods[find_period(table, &portion.period)?];
            if let Some(at) = columns.iter().position(|column| [period.start, period.end].contains(column)) {
                let name = &assignments[at].column;
                let fault =
                    error!(InvalidStatement, "FOR PORTION OF cannot set \"{}\", a column of its period", name.value);
                return Err(fault.at(position(name.span)));
            }
        }
        let targets = Targets::of(table, &columns)?;
        let values: Vec<_> =
            assignments.iter().map(|assignment| assignment.value.as_ref()).zip(targets.list()).collect();
        let (alias, portion, filter) = (target.alias.as_ref(), portion.as_deref(), filter.as_ref());
        let (rows, portion, returning) =
            self.select(table, Selection { alias, portion, from, filter, returning }, &values)?;
        Ok((WriteAction::Update { rows, columns, portion }, returning))
    }

    pub(super) fn delete(&mut self, table: &Arc<Table>, delete: &Delete) -> Result<(WriteAction, Returning)> {
        let Delete { with, target, portion, using: from, filter, returning } = delete;
        with.iter().try_for_each(|with| self.planner.declare(with))?;
        let (alias, portion, filter) = (target.alias.as_ref(), portion.as_deref(), filter.as_ref());
        let (rows, portion, returning) =
            self.select(table, Selection { alias, portion, from, filter, returning }, &[])?;
        Ok((WriteAction::Delete { rows, portion }, returning))
    }

    fn select(
        &mut self,
        table: &Arc<Table>,
        Selection { alias, portion, from, filter, returning }: Selection<'_>,
        values: &[(Option<&ast::Expr>, Target<'_>)],
    ) -> Result<(Arc<Plan>, Option<PortionPlan>, Returning)> {
        let row = row_of(table, alias);
        let (portion, overlap) = portion.map(|portion| self.portion(table, &row.name, portion)).transpose()?.unzip();
        let conditions: Vec<_> = overlap.iter().flatten().chain(filter).collect();
        let keep_from_columns = !returning.is_empty();
        let rows = TargetRows { table, alias, from, conditions: &conditions, values, keep_from_columns };
        let rows = self.planner.plan_target_rows(rows)?;
        let sources: Vec<_> = std::iter::once(row).chain(rows.from).collect();
        Ok((Arc::new(rows.plan), portion, self.planner.bind_returning(returning, &sources)?))
    }

    /// Also gives the conditions for overlapping the portion, so that an index can find the rows. The executor tests
    /// the overlap again, which is all that happens for a bound that must not be computed twice.
    fn portion(&mut self, table: &Table, row: &str, portion: &Portion) -> Result<(PortionPlan, Vec<ast::Expr>)> {
        let period = find_period(table, &portion.period)?;
        let (start, end) = (&table.columns[table.periods[period].start], &table.columns[table.periods[period].end]);
        if let Some(bound) = [start, end].into_iter().find(|bound| bound.generated().is_some()) {
            let fault = error!(InvalidStatement, "FOR PORTION OF cannot move \"{}\", which is generated", bound.name);
            return Err(fault.at(position(portion.period.span)));
        }

        let from = self.planner.bind_assignment(&portion.from, &[], target(start, None))?;
        let to = self.planner.bind_assignment(&portion.to, &[], target(end, None))?;
        let sides = [(end, BinaryOperator::Gt, &portion.from, &from), (start, BinaryOperator::Lt, &portion.to, &to)];
        let repeatable = sides.into_iter().filter(|(.., bound)| !varies_beyond(bound, Volatility::Stable));
        let conditions = repeatable.map(|(column, op, bound, _)| ast::Expr::BinaryOp {
            left: Box::new(ast::Expr::CompoundIdentifier(vec![Ident::new(row), Ident::new(&column.name)])),
            op,
            right: Box::new(ast::Expr::Cast {
                kind: ast::CastKind::Cast,
                expr: Box::new(bound.clone()),
                data_type: ast::DataType::Custom(Ident::new(column.data_type.to_string()).into(), Vec::new()),
                format: None,
            }),
        });
        let conditions = conditions.collect();
        Ok((PortionPlan { period, bounds: [from, to] }, conditions))
    }

    pub(super) fn delete_history(&mut self, table: &Table, before: Option<&ast::Expr>) -> Result<WriteAction> {
        let row_end = target(&table.columns[versioning_of(table)?.end], None);
        let before = match before {
            Some(before) => self.planner.bind_assignment(before, &[], row_end)?,
            None => Expr::literal(Value::TimestampTz(Timestamp(INFINITY)), DataType::TimestampTz),
        };
        Ok(WriteAction::DeleteHistory { before })
    }
}

pub fn versioning_of(table: &Table) -> Result<Versioning> {
    table.versioning.ok_or_else(|| error!(InvalidStatement, "table \"{}\" is not system-versioned", table.name))
}

pub(super) fn assigned_columns(table: &Table, assignments: &[Assignment]) -> Result<Vec<ColumnNumber>> {
    let columns = find_columns(table, assignments.iter().map(|assignment| &assignment.column))?;
    for (assignment, column) in assignments.iter().zip(&columns).filter(|(assignment, _)| assignment.value.is_some()) {
        require_writable(table, *column, false).map_err(|fault| fault.at(position(assignment.column.span)))?;
    }
    Ok(columns)
}
