//! How many rows a condition keeps, where no tree can be asked.

use std::sync::Arc;

use bvdb_table::{ColumnNumber, Table};
use bvdb_types::{Result, Value};

use super::Optimizer;
use crate::logical::{ColumnId, Term};
use crate::plan::{Comparison, ExprKind};

// The share of rows assumed for each kind of condition.
pub const EQUAL: f64 = 0.02;
pub const ONE_SIDED: f64 = 1.0 / 3.0;
pub const NULL: f64 = 0.05;
pub const PATTERN: f64 = 0.02;
pub const WINDOW: f64 = 0.001;
const UNKNOWN: f64 = 0.25;

/// The rows assumed for each value of a computed key.
const TYPICAL_GROUP_ROWS: f64 = 4.0;

/// The share that passes several conditions. They are seldom independent, so each further one counts for less:
/// `a * b^(1/2) * c^(1/4)`, from the most selective on.
pub fn together(mut shares: Vec<f64>) -> f64 {
    shares.sort_by(f64::total_cmp);
    shares.into_iter().zip(0..).map(|(share, rank)| share.powf(0.5_f64.powi(rank))).product()
}

/// The number of elements in an array, or a guess if its value is not known.
pub fn array_length(array: Option<&Value>) -> f64 {
    if let Some(Value::Array(array)) = array { array.len() as f64 } else { 10.0 }
}

fn is_spatial_test(term: &Term) -> bool {
    let is_of_shapes = |term: &Term| {
        term.as_call().is_some() && term.arguments.iter().filter(|own| own.data_type.is_spatial()).count() == 2
    };
    is_of_shapes(term) || (matches!(term.kind, ExprKind::Compare(_)) && term.arguments.iter().any(is_of_shapes))
}

impl Optimizer<'_> {
    /// The table's size, which is recorded so that the plan can be dropped when it has changed much.
    pub(super) fn row_count(&mut self, table: &Arc<Table>) -> f64 {
        if let Some((_, rows)) = self.memo.row_counts.iter().find(|(known, _)| known.id == table.id) {
            return *rows as f64;
        }

        let rows = self.database.row_count(table);
        self.memo.row_counts.push((table.clone(), rows));
        rows as f64
    }

    /// The number of values in a stored column. Unless it `may_read` pages, only keys tell.
    pub(super) fn distinct_in(
        &mut self,
        table: &Arc<Table>,
        position: ColumnNumber,
        may_read: bool,
    ) -> Result<Option<f64>> {
        if position == table.row_id_position() || table.indexes.iter().any(|index| index.is_unique_on(position)) {
            return Ok(Some(self.row_count(table).max(1.0)));
        }

        let key = (table.id, position);
        if may_read && !self.memo.distinct_values.contains_key(&key) {
            let distinct = self.database.distinct_values(table, position)?;
            self.memo.distinct_values.insert(key, (distinct as f64).max(1.0));
        }
        Ok(self.memo.distinct_values.get(&key).copied())
    }

    /// The number of values that a term takes, if it is a stored column, perhaps converted.
    pub(super) fn distinct(&mut self, term: &Term, may_read: bool) -> Result<Option<f64>> {
        let is_cast = term.as_call().is_some_and(|function| function.is_cast());
        let column = if is_cast { term.arguments[0].as_column() } else { term.as_column() };
        match column.and_then(|column| self.columns.origin(column)) {
            Some((table, position)) => self.distinct_in(&table.clone(), position, may_read),
            None => Ok(None),
        }
    }

    /// How many groups `keys` make of `rows`.
    pub(super) fn groups(&mut self, keys: &[&Term], rows: f64, may_read: bool) -> Result<f64> {
        let mut groups = 1.0;
        for key in keys {
            let values = self.distinct(key, may_read)?.unwrap_or(rows / TYPICAL_GROUP_ROWS);
            groups = (groups * values.max(1.0)).min(rows);
        }
        Ok(groups)
    }

    pub(super) fn selectivity_of_all(&mut self, conditions: &[&Term], may_read: bool) -> Result<f64> {
        Ok(together(conditions.iter().map(|condition| self.selectivity(condition, may_read)).collect::<Result<_>>()?))
    }

    fn selectivity(&mut self, condition: &Term, may_read: bool) -> Result<f64> {
        let arguments = &condition.arguments;
        Ok(match &condition.kind {
            _ if condition.is_fixed() => 1.0,
            _ if is_spatial_test(condition) => WINDOW,
            ExprKind::And => self.selectivity_of_all(&arguments.iter().collect::<Vec<_>>(), may_read)?,
            ExprKind::Or => {
                let missed = arguments.iter().map(|branch| Ok(1.0 - self.selectivity(branch, may_read)?));
                1.0 - missed.product::<Result<f64>>()?
            }
            ExprKind::Not => (1.0 - self.selectivity(&arguments[0], may_read)?).max(EQUAL),
            ExprKind::Compare(Comparison::Equal) | ExprKind::NotDistinct => {
                self.share_per_value(arguments, may_read)?
            }
            ExprKind::Compare(Comparison::NotEqual) => 1.0 - EQUAL,
            ExprKind::Compare(_) => ONE_SIDED,
            ExprKind::IsNull => NULL,
            ExprKind::InSet(set) => (self.share_per_value(arguments, may_read)? * set.values.len() as f64).min(1.0),
            ExprKind::InList => {
                (self.share_per_value(&arguments[..1], may_read)? * (arguments.len() - 1) as f64).min(1.0)
            }
            ExprKind::Call(function) if function.name == "equals_any" => {
                (self.share_per_value(&arguments[..1], may_read)? * array_length(arguments[1].as_literal())).min(1.0)
            }
            ExprKind::Call(function) if function.name.ends_with("like") => PATTERN,
            _ => UNKNOWN,
        })
    }

    /// The share of rows in which the sides are equal. The side with the most values decides.
    fn share_per_value(&mut self, sides: &[Term], may_read: bool) -> Result<f64> {
        let mut most_values = 0.0;
        for side in sides {
            if let Some(values) = self.distinct(side, may_read)? {
                most_values = values.max(most_values);
            }
        }
        Ok(if most_values > 0.0 { most_values.recip() } else { EQUAL })
    }

    /// The share of all pairs of a left and a right row that pass `conditions`.
    pub(super) fn join_selectivity(
        &mut self,
        conditions: &[&Term],
        is_left: &impl Fn(ColumnId) -> bool,
        [left_rows, right_rows]: [f64; 2],
    ) -> Result<f64> {
        // In a join by place or by period, each row of the larger side tends to have about one match.
        let near = left_rows.min(right_rows).max(10.0).recip();

        let mut shares = Vec::new();
        let mut has_floor = false;
        let mut has_ceiling = false;
        for condition in conditions {
            if let Some(key) = condition.as_join_key(is_left) {
                let left = self.distinct(key.left, true)?.unwrap_or(left_rows);
                let right = self.distinct(key.right, true)?.unwrap_or(right_rows);
                shares.push(left.max(right).max(1.0).recip());
                continue;
            }
            match condition.as_comparison_across(is_left) {
                Some((_, Comparison::Less | Comparison::LessOrEqual, _)) => has_floor = true,
                Some((_, Comparison::Greater | Comparison::GreaterOrEqual, _)) => has_ceiling = true,
                _ if is_spatial_test(condition) => shares.push(near),
                _ => shares.push(self.selectivity(condition, true)?),
            }
        }

        // Inequalities count together: bounds from both sides make a band, as in a join by period.
        if has_floor && has_ceiling {
            shares.push(near);
        } else if has_floor || has_ceiling {
            shares.push(ONE_SIDED);
        }
        Ok(together(shares))
    }
}
