//! The rules that a row can be held to by itself: `NOT NULL`, lengths, periods and checks.

use std::collections::BTreeSet;
use std::sync::Arc;

use bvdb_planner::plan::Expr;
use bvdb_planner::write::TableRules;
use bvdb_table::{Check, ColumnDef, ColumnNumber, PeriodDef, Table};
use bvdb_types::modifier::{self, Excess};
use bvdb_types::time::INFINITY;
use bvdb_types::{Batch, Column, ColumnData, ConstraintKind, DataType, Error, Result, error};

use super::{evaluator_of, integers, integers_mut, move_column, shown};
use crate::{Context, Evaluator};

/// Fills in the values that follow from the rest of a row: open ends of periods, and generated columns.
pub(crate) struct Derived {
    table: Arc<Table>,
    generated: Vec<(ColumnNumber, Evaluator)>,
    adjustments: Vec<(ColumnNumber, Adjustment)>,
}

/// How a value differs once it is stored. Expressions must read it so, or they would give another result later.
#[derive(Clone, Copy)]
enum Adjustment {
    /// Times are rounded to their precision, and spaces beyond the length of a `VARCHAR(n)` are cut off.
    Modifier(u32),
    /// Zero has no sign.
    UnsignZero,
}

impl Adjustment {
    fn of(column: &ColumnDef, is_read_by_rules: bool) -> Option<Self> {
        match column.modifier {
            Some(modifier) => Some(Self::Modifier(modifier)),
            None => (is_read_by_rules && column.data_type == DataType::Double).then_some(Self::UnsignZero),
        }
    }

    fn apply(self, column: &mut Column) -> Result<()> {
        match (self, &mut column.data) {
            (Self::Modifier(modifier), _) => modifier::apply(column, modifier, Excess::Kept)?,
            (Self::UnsignZero, ColumnData::Double(numbers)) => numbers.iter_mut().for_each(|number| *number += 0.0),
            (Self::UnsignZero, _) => {}
        }
        Ok(())
    }
}

impl Derived {
    pub fn new(rules: &TableRules) -> Self {
        let has_expressions = !rules.generated.is_empty() || !rules.checks.is_empty();
        let columns = rules.table.numbered_columns();
        Self {
            adjustments: columns
                .filter_map(|(at, column)| Some((at, Adjustment::of(column, has_expressions)?)))
                .collect(),
            table: Arc::clone(&rules.table),
            generated: rules.generated.iter().map(|(column, expr)| (*column, Evaluator::new([expr]))).collect(),
        }
    }

    #[inline]
    pub fn fill(&mut self, context: &Context<'_>, rows: &mut Batch) -> Result<()> {
        for (column, adjustment) in &self.adjustments {
            adjustment.apply(&mut rows.columns[*column])?;
        }
        open_ends(&self.table.periods, rows)?;
        if self.generated.is_empty() {
            return Ok(());
        }

        for (column, evaluator) in &mut self.generated {
            let computed = evaluator.evaluate(context, rows)?;
            move_column(&mut rows.columns[*column], &mut computed.columns[0]);

            // The expression of an index may read this column next, and it may be the end of a period.
            if let Some((_, adjustment)) = self.adjustments.iter().find(|(adjusted, _)| adjusted == column) {
                adjustment.apply(&mut rows.columns[*column])?;
            }
            open_ends(&self.table.periods, rows)?;
        }
        Ok(())
    }

    /// As [`Self::fill`], for closed versions. One that is older than a period may lack it, but not hold a bad one.
    pub fn fill_closed(&mut self, context: &Context<'_>, rows: &mut Batch) -> Result<()> {
        self.fill(context, rows)?;
        for period in &self.table.periods {
            let (starts, ends) = (&rows.columns[period.start], &rows.columns[period.end]);
            let (start_values, end_values) = (integers(starts)?, integers(ends)?);
            let is_bad =
                |row: &usize| !ends.is_null(*row) && (starts.is_null(*row) || start_values[*row] >= end_values[*row]);
            if let Some(row) = (0..rows.rows).find(is_bad) {
                return Err(
                    empty_period(&self.table, period, rows, row).with_hint("DELETE HISTORY drops closed versions")
                );
            }
        }
        Ok(())
    }
}

/// A period that has a start and a NULL end lasts for ever.
#[inline]
fn open_ends(periods: &[PeriodDef], rows: &mut Batch) -> Result<()> {
    for PeriodDef { start, end, .. } in periods {
        for row in 0..rows.columns[*end].nulls.len() {
            if rows.columns[*end].is_null(row) && !rows.columns[*start].is_null(row) {
                integers_mut(&mut rows.columns[*end])?[row] = INFINITY;
                rows.columns[*end].nulls[row] = false;
            }
        }
    }
    Ok(())
}

fn empty_period(table: &Table, period: &PeriodDef, rows: &Batch, row: usize) -> Error {
    let start = shown(&rows.columns[period.start], row);
    let end = shown(&rows.columns[period.end], row);
    error!(Constraint, "period \"{}\" must start before it ends, unlike [{start}, {end})", period.name)
        .breaking(table.constraint(ConstraintKind::Period, Some(&period.name), &[period.start, period.end]))
}

pub(crate) struct RowRules {
    table: Arc<Table>,
    pub derived: Derived,
    not_null: Vec<ColumnNumber>,
    max_lengths: Vec<(ColumnNumber, u32)>,
    checks: Option<Evaluator>,
    /// For each check, the columns that it reads.
    checked_columns: Vec<Vec<ColumnNumber>>,
    /// The row that the last violation was in.
    pub failed_row: Option<usize>,
}

impl RowRules {
    pub fn new(rules: &TableRules) -> Self {
        let columns = || rules.table.numbered_columns();
        Self {
            table: Arc::clone(&rules.table),
            derived: Derived::new(rules),
            not_null: columns().filter(|(_, column)| column.not_null).map(|(position, _)| position).collect(),
            max_lengths: columns().filter_map(|(at, column)| Some((at, column.max_length()?))).collect(),
            checks: evaluator_of(&rules.checks),
            checked_columns: rules.checks.iter().map(columns_read_by).collect(),
            failed_row: None,
        }
    }

    #[inline]
    pub fn restart(&mut self) {
        if let Some(checks) = &mut self.checks {
            checks.restart();
        }
    }

    /// Fills in the derived values of rows that start with the table's columns, and checks them.
    #[inline]
    pub fn complete(&mut self, context: &Context<'_>, rows: &mut Batch) -> Result<()> {
        self.derived.fill(context, rows)?;
        self.check(context, rows)
    }

    #[inline]
    pub fn check(&mut self, context: &Context<'_>, rows: &Batch) -> Result<()> {
        let Some((row, fault)) = self.first_violation(context, rows)? else { return Ok(()) };
        self.failed_row = Some(row);
        Err(fault)
    }

    /// Whether the rows pass [`Self::check`].
    pub fn admits(&mut self, context: &Context<'_>, rows: &Batch) -> Result<bool> {
        Ok(self.first_violation(context, rows)?.is_none())
    }

    fn first_violation(&mut self, context: &Context<'_>, rows: &Batch) -> Result<Option<(usize, Error)>> {
        let table = &*self.table;
        let name = &table.name;

        for column in &self.not_null {
            if let Some(row) = rows.columns[*column].nulls.iter().position(|is_null| *is_null) {
                let broken = table.constraint(ConstraintKind::NotNull, None, &[*column]);
                let column = &table.columns[*column].name;
                let fault = error!(Constraint, "a null value in column \"{column}\" of \"{name}\" violates NOT NULL");
                return Ok(Some((row, fault.breaking(broken))));
            }
        }

        for (column, length) in &self.max_lengths {
            if let Some(row) = modifier::first_too_long(&rows.columns[*column], *length) {
                let broken = table.constraint(ConstraintKind::Length, None, &[*column]);
                let value = shown(&rows.columns[*column], row);
                let column = &table.columns[*column].name;
                let fault = error!(Constraint, "'{value}' is too long for column \"{column}\", a VARCHAR({length})");
                return Ok(Some((row, fault.breaking(broken))));
            }
        }

        for period in &table.periods {
            let starts = integers(&rows.columns[period.start])?;
            let ends = integers(&rows.columns[period.end])?;
            if let Some(row) = starts.iter().zip(ends).position(|(start, end)| start >= end) {
                return Ok(Some((row, empty_period(table, period, rows, row))));
            }
        }

        let Some(checks) = &mut self.checks else { return Ok(None) };
        let verdicts = &checks.evaluate(context, rows)?.columns;
        for ((verdicts, check), columns) in verdicts.iter().zip(&table.checks).zip(&self.checked_columns) {
            if let Some(row) = first_false(verdicts) {
                let broken = table.constraint(ConstraintKind::Check, Some(&check.name), columns);
                return Ok(Some((row, failed_check(table, check, rows, row).breaking(broken))));
            }
        }
        Ok(None)
    }
}

/// In the order of the table.
fn columns_read_by(expr: &Expr) -> Vec<ColumnNumber> {
    let mut columns = BTreeSet::new();
    expr.walk(&mut |part| columns.extend(part.as_column().map(ColumnNumber)));
    columns.into_iter().collect()
}

fn failed_check(table: &Table, check: &Check, rows: &Batch, row: usize) -> Error {
    let Check { name, expression, .. } = check;
    let values: Vec<_> = table.visible_columns().map(|(column, _)| shown(&rows.columns[column], row)).collect();
    let values = values.join(", ");
    error!(Constraint, "row ({values}) of \"{}\" violates check constraint \"{name}\": {expression}", table.name)
}

fn first_false(column: &Column) -> Option<usize> {
    let ColumnData::Boolean(values) = &column.data else { return None };
    (0..values.len()).find(|row| !values[*row] && !column.is_null(*row))
}
