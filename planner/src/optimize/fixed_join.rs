//! The joins whose sides keep their roles: outer, semi, anti, lateral and `ASOF`.

use bvdb_types::Result;

use super::join::{Estimate, JoinSides, rows_of};
use super::{Lowered, Optimizer, Required, cost};
use crate::logical::{JoinMode, JoinRel, Term};
use crate::plan::{JoinKind, Slot};

impl Optimizer<'_> {
    pub(super) fn lower_join(&mut self, join: &JoinRel, required: Required<'_>) -> Result<Lowered> {
        match &join.mode {
            JoinMode::Plain => self.lower_plain(join, required),
            JoinMode::Lateral(bindings) => self.lower_lateral(join, bindings, required),
            JoinMode::AsOf(closest) => self.lower_closest(join, closest, required),
        }
    }

    fn lower_plain(&mut self, join: &JoinRel, required: Required<'_>) -> Result<Lowered> {
        let conditions: Vec<_> = join.conditions.iter().collect();
        let mut left = self.join_input(&join.left, &conditions, required)?;
        let mut right = self.join_input(&join.right, &conditions, required)?;
        let step = self.price_step(join.kind, left.whole.estimate(), &mut right, &conditions, required)?;

        // A semi join on equalities is also an inner join with the distinct right keys, which may then probe the left.
        if let Some(keys) = semi_join_keys(join) {
            let rows = self.groups(&keys, right.whole.rows(), true)?;
            let distinct = Estimate { rows, cost: right.whole.cost + right.whole.rows() * cost::HASH_BUILD };
            let reversed = self.price_step(JoinKind::Inner, distinct, &mut left, &conditions, required)?;
            if reversed.estimate.cost < step.estimate.cost {
                let distinct = self.deduplicated(right.whole, &keys, required.estimated())?;
                return self.take_step(JoinKind::Inner, distinct, left, reversed, &conditions, required);
            }
        }

        self.take_step(join.kind, left.whole, right, step, &conditions, required)
    }

    fn lower_lateral(&mut self, join: &JoinRel, bindings: &[(Slot, Term)], required: Required<'_>) -> Result<Lowered> {
        let residual: Vec<_> = join.conditions.iter().collect();
        let read: Vec<_> = bindings.iter().map(|(_, value)| value).chain(&join.conditions).collect();
        let left = self.join_input(&join.left, &read, required)?.whole;

        // The right side runs once per left row. Even if one row is expected, it is planned for being rescanned.
        let loops = (required.loops * left.rows()).clamp(2.0, cost::MAX_ROWS);
        let right = self.join_input(&join.right, &residual, Required { loops, ..required })?.whole;

        let inner = left.rows() * right.rows() * self.selectivity_of_all(&residual, false)?;
        let estimate =
            Estimate { rows: rows_of(join.kind, inner, left.rows(), 0.0), cost: left.cost + left.rows() * right.cost };
        self.join_dependent(JoinSides { kind: join.kind, left, right, residual, estimate }, bindings, required)
    }
}

/// The right side of each condition, if the join is a semi join on equalities alone.
fn semi_join_keys(join: &JoinRel) -> Option<Vec<&Term>> {
    if join.kind != JoinKind::Semi || join.conditions.is_empty() {
        return None;
    }
    let is_left = |column| join.left.provides(column);
    join.conditions.iter().map(|condition| Some(condition.as_join_key(&is_left)?.right)).collect()
}
