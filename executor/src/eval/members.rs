//! `IN` over constants, by hashing them.

use std::sync::Arc;

use bvdb_planner::plan::ValueSet;
use bvdb_types::{Column, Result};

use super::{Expression, Input, Lifetime, booleans_mut};
use crate::columns::NO_ROW;
use crate::hash::KeySet;
use crate::run::Run;

/// Tests the first argument against literals, or against the other arguments, which read no column.
pub struct InConstants {
    literals: Option<Arc<ValueSet>>,
    lifetime: Lifetime,
    stamp: Option<u64>,
    items: Column,
    set: KeySet,
    has_null: bool,
}

impl InConstants {
    pub fn new(literals: Option<Arc<ValueSet>>, arguments: &[Expression]) -> Self {
        let lifetime = arguments.iter().skip(1).map(|item| item.lifetime).max().unwrap_or(Lifetime::Forever);
        let data_type = arguments[0].out.data_type;
        Self {
            literals,
            lifetime,
            stamp: None,
            items: Column::new(data_type),
            set: KeySet::new([data_type]),
            has_null: false,
        }
    }

    pub fn evaluate(
        &mut self,
        arguments: &mut [Expression],
        input: Input<'_>,
        run: &mut Run<'_>,
        out: &mut Column,
    ) -> Result<()> {
        let (operand, items) = arguments.split_at_mut(1);
        let stamp = self.lifetime.stamp(run);
        if self.stamp != stamp {
            self.fill(items, run)?;
            self.stamp = stamp;
        }
        operand[0].evaluate(input, run)?;
        let operand = operand[0].result(input.batch);
        self.set.find(&[operand], operand.len());
        push_membership(operand, &self.set.ids, self.has_null, out);
        Ok(())
    }

    fn fill(&mut self, items: &mut [Expression], run: &mut Run<'_>) -> Result<()> {
        self.items.clear();
        self.literals.iter().flat_map(|set| &set.values).try_for_each(|value| self.items.push(value))?;
        for item in items {
            item.evaluate(Input::one_row(), run)?;
            self.items.push_row(&item.out, 0);
        }
        self.has_null = self.items.has_nulls() || self.literals.as_ref().is_some_and(|set| set.has_null);
        self.set.table.clear();
        self.set.insert(&[&self.items], self.items.len())
    }
}

/// Fills `out` with whether each operand is in a set that is not empty, given what a search for it found.
pub fn push_membership(operand: &Column, ids: &[u32], set_has_null: bool, out: &mut Column) {
    booleans_mut(out).extend(ids.iter().map(|id| *id != NO_ROW));
    if set_has_null {
        out.nulls.extend(ids.iter().enumerate().map(|(row, id)| *id == NO_ROW || operand.is_null(row)));
    } else {
        out.nulls.clone_from(&operand.nulls);
    }
}
