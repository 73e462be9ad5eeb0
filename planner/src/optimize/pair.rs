//! The joins whose sides keep their roles: outer, semi, anti, lateral and `ASOF`.

use bvdb_types::Result;

use super::join::{Extent, Sides, rows_of};
use super::{Demand, Lowered, Optimizer, cost};
use crate::logical::{Pair, Pairing, Term};
use crate::plan::{JoinKind, Slot};

impl Optimizer<'_> {
    pub(super) fn lower_pair(&mut self, pair: &Pair, demand: Demand<'_>) -> Result<Lowered> {
        match &pair.pairing {
            Pairing::Plain => self.lower_plain(pair, demand),
            Pairing::Lateral(bindings) => self.lower_lateral(pair, bindings, demand),
            Pairing::AsOf(closest) => self.lower_closest(pair, closest, demand),
        }
    }

    fn lower_plain(&mut self, pair: &Pair, demand: Demand<'_>) -> Result<Lowered> {
        let conditions: Vec<_> = pair.conditions.iter().collect();
        let mut left = self.input(&pair.left, &conditions, demand)?;
        let mut right = self.input(&pair.right, &conditions, demand)?;
        let step = self.price_step(pair.kind, left.whole.extent(), &mut right, &conditions, demand)?;
        // A semi join on equalities is also an inner join with the distinct right keys, which may then probe the left.
        let keys =
            conditions.iter().map(|own| own.as_join_key(&|column| pair.left.provides(column)).map(|key| key.right));
        if let Some(keys) =
            keys.collect::<Option<Vec<_>>>().filter(|keys| pair.kind == JoinKind::Semi && !keys.is_empty())
        {
            let rows = self.groups(&keys, right.whole.rows(), true)?;
            let distinct = Extent { rows, cost: right.whole.cost + right.whole.rows() * cost::HASH_BUILD };
            let turned = self.price_step(JoinKind::Inner, distinct, &mut left, &conditions, demand)?;
            if turned.extent.cost < step.extent.cost {
                let distinct = self.deduplicated(right.whole, &keys, demand.compared())?;
                return self.take_step(JoinKind::Inner, distinct, left, turned, &conditions, demand);
            }
        }
        self.take_step(pair.kind, left.whole, right, step, &conditions, demand)
    }

    fn lower_lateral(&mut self, pair: &Pair, bindings: &[(Slot, Term)], demand: Demand<'_>) -> Result<Lowered> {
        let residual: Vec<_> = pair.conditions.iter().collect();
        let read: Vec<_> = bindings.iter().map(|(_, value)| value).chain(&pair.conditions).collect();
        let left = self.input(&pair.left, &read, demand)?.whole;
        let openings = (demand.openings * left.rows()).clamp(2.0, cost::MOST_ROWS);
        let right = self.input(&pair.right, &residual, Demand { openings, ..demand })?.whole;
        let inner = left.rows() * right.rows() * self.selectivity_of_all(&residual, false)?;
        let extent =
            Extent { rows: rows_of(pair.kind, inner, left.rows(), 0.0), cost: left.cost + left.rows() * right.cost };
        self.join_dependent(Sides { kind: pair.kind, left, right, residual, extent }, bindings, demand)
    }
}
