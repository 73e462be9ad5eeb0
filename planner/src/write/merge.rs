//! `MERGE`.

use std::sync::Arc;

use bvdb_parser::{Merge, MergeAction, ast, position};
use bvdb_table::{ColumnNumber, Table};
use bvdb_types::Result;

use super::insert::{columns_for, insert_plan, require_writable};
use super::rules::Targets;
use super::update::assigned_columns;
use super::{MergeStep, NewRows, Returning, WriteAction, WritePlanner, row_of};
use crate::bind::target::merge::{MergeJoin, MergeValues};

impl WritePlanner<'_> {
    pub(super) fn merge(&mut self, table: &Arc<Table>, merge: &Merge) -> Result<(WriteAction, Returning)> {
        merge.with.iter().try_for_each(|with| self.planner.declare(with))?;

        let mut steps = Vec::new();
        let mut assigned = Vec::new();
        let mut first_value = table.stored_types().count() + 1;
        for clause in &merge.clauses {
            let (columns, values) =
                assignments_of(table, &clause.action).map_err(|fault| fault.at(position(merge.target.table.span)))?;
            assigned.push((values, Targets::of(table, &columns)?));

            let value_count = columns.len();
            steps.push(match clause.action {
                MergeAction::Insert { .. } => MergeStep::Insert {
                    plan: insert_plan(self.stored, table, columns, NewRows::Appended)?.into(),
                    first_value,
                },
                MergeAction::Update(_) => MergeStep::Update { columns, first_value },
                MergeAction::Delete => MergeStep::Delete,
                MergeAction::Nothing => MergeStep::Nothing,
            });
            first_value += value_count;
        }

        let values: Vec<MergeValues<'_>> =
            assigned.iter().map(|(values, targets)| values.iter().copied().zip(targets.list()).collect()).collect();
        let rows = self.planner.plan_merge_rows(MergeJoin { table, merge, values: &values })?;

        // `RETURNING *` lists the source's columns first.
        let mut sources = rows.from;
        sources.push(row_of(table, merge.target.alias.as_ref()));
        let returning = self.planner.bind_returning(&merge.returning, &sources)?;
        Ok((WriteAction::Merge { rows: Arc::new(rows.plan), steps }, returning))
    }
}

/// The columns that an action gives values, and those values. `None` is `DEFAULT`.
fn assignments_of<'m>(
    table: &Table,
    action: &'m MergeAction,
) -> Result<(Vec<ColumnNumber>, Vec<Option<&'m ast::Expr>>)> {
    match action {
        MergeAction::Insert { columns, overrides_identity, values } => {
            let columns = columns_for(table, columns, values.len())?;
            for (column, _) in columns.iter().zip(values).filter(|(_, value)| value.is_some()) {
                require_writable(table, *column, *overrides_identity)?;
            }
            Ok((columns, values.iter().map(Option::as_ref).collect()))
        }
        MergeAction::Update(assignments) => {
            let values = assignments.iter().map(|assignment| assignment.value.as_ref());
            Ok((assigned_columns(table, assignments)?, values.collect()))
        }
        MergeAction::Delete | MergeAction::Nothing => Ok(Default::default()),
    }
}
