//! The joins whose sides keep their roles: outer, semi, anti, lateral and `ASOF`.

use bvdb_types::Result;

use super::join::{Extent, Sides, rows_of};
use super::{Demand, Lowered, Optimizer, cost};
use crate::logical::{Closest, Pair, Pairing, Rel, Term};
use crate::plan::{Comparison, JoinKind, JoinMethod, Limit, Slot, SortKey};

/// The slots that a probe reads, each with its value from the outer row.
type Bindings = Vec<(Slot, Term)>;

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

    fn lower_closest(&mut self, pair: &Pair, closest: &Closest, demand: Demand<'_>) -> Result<Lowered> {
        let read: Vec<_> =
            pair.conditions.iter().chain([&closest.left, &closest.right]).chain(&closest.residual).collect();
        let left = self.input(&pair.left, &read, demand)?.whole;
        let right = self.input(&pair.right, &read, demand)?.whole;
        let kind = pair.kind;
        let rows = left.rows();

        let merging = right.cost + cost::of_sorting(right.rows(), right.rows()) + rows * cost::HASH_BUILD;
        if let Some((bindings, right)) =
            self.probe_closest(pair, closest, demand)?.filter(|(_, probe)| rows * probe.cost < merging)
        {
            let extent = Extent { rows, cost: left.cost + rows * right.cost };
            let residual = closest.residual.iter().collect();
            return self.join_dependent(Sides { kind, left, right, residual, extent }, &bindings, demand);
        }

        let extent = Extent { rows, cost: left.cost + merging };
        let mut sides = Sides { kind, left, right, residual: pair.conditions.iter().collect(), extent };
        let keys = self.take_keys(&mut sides, demand)?;
        sides.residual.extend(&closest.residual);
        let left = self.expr(&closest.left, sides.left.row(demand))?;
        let right = self.expr(&closest.right, sides.right.row(demand))?;
        self.assemble(sides, JoinMethod::AsOf { keys, left, comparison: closest.comparison, right }, demand)
    }

    /// The closest row as the first of a B+-tree from the outer row's time, if the right side has such a tree.
    fn probe_closest(
        &mut self,
        pair: &Pair,
        closest: &Closest,
        demand: Demand<'_>,
    ) -> Result<Option<(Bindings, Lowered)>> {
        let Rel::Table(stored) = &pair.right else { return Ok(None) };
        let test = Term::compare(closest.left.clone(), closest.comparison, closest.right.clone());
        let (mut stored, mut bindings) = (stored.clone(), Vec::new());
        for mut condition in pair.conditions.iter().cloned().chain([test]) {
            self.columns.capture(&mut condition, &|column| pair.left.provides(column), &mut bindings);
            stored.conditions.push(condition);
        }
        let descending = matches!(closest.comparison, Comparison::Greater | Comparison::GreaterOrEqual);
        let key = SortKey { expr: closest.right.clone(), descending, nulls_first: descending };
        let mut columns = demand.and_those_of(&closest.residual);
        columns.retain(|column| pair.right.provides(*column));
        let demand = Demand { openings: 2.0, ..Demand::once(&columns).compared() };
        let first_row = Limit { count: Some(Term::integer(1)), offset: None };
        let found = self.search_in_order(&stored, &[key], Some(&first_row), demand)?;
        Ok(found.map(|found| (bindings, found.lowered.stopping_after(1.0, found.matching_rows))))
    }
}
