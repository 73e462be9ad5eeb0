//! `ASOF` joins: a search of the right rows in memory, or a probe of a B+-tree for each left row.

use bvdb_types::{Result, Value};

use super::expr::Row;
use super::join::{Extent, Sides};
use super::{Demand, Lowered, Optimizer, cost};
use crate::logical::{Closest, Pair, Rel, Term};
use crate::plan::{AsOf, Comparison, ExprKind, JoinMethod, Limit, Slot, SortKey};

/// The slots that a probe reads, each with its value from the outer row.
type Bindings = Vec<(Slot, Term)>;

impl Optimizer<'_> {
    pub(super) fn lower_closest(&mut self, pair: &Pair, closest: &Closest, demand: Demand<'_>) -> Result<Lowered> {
        let read: Vec<_> =
            pair.conditions.iter().chain([&closest.left, &closest.right]).chain(&closest.residual).collect();
        let left = self.input(&pair.left, &read, demand)?.whole;
        let right = self.input(&pair.right, &read, demand)?.whole;
        let kind = pair.kind;
        let rows = left.rows();
        let (residual, filters) = closest.split_residual(&pair.left);

        let merging = right.cost + cost::of_sorting(right.rows(), right.rows()) + rows * cost::HASH_BUILD;
        if let Some((bindings, right)) =
            self.probe_closest(pair, closest, &filters, demand)?.filter(|(_, probe)| rows * probe.cost < merging)
        {
            let extent = Extent { rows, cost: left.cost + rows * right.cost };
            return self.join_dependent(Sides { kind, left, right, residual, extent }, &bindings, demand);
        }

        let extent = Extent { rows, cost: left.cost + merging };
        let mut sides = Sides { kind, left, right, residual: pair.conditions.iter().collect(), extent };
        let keys = self.take_keys(&mut sides, demand)?;
        let filters = [std::mem::replace(&mut sides.residual, residual), filters].concat();
        let layout = [&sides.left.layout[..], &sides.right.layout[..]].concat();
        let as_of = AsOf {
            keys,
            left: self.expr(&closest.left, sides.left.row(demand))?,
            comparison: closest.comparison,
            right: self.expr(&closest.right, sides.right.row(demand))?,
            filter: self.conjunction(&filters, Row { layout: &layout, ..sides.left.row(demand) })?,
        };
        self.assemble(sides, JoinMethod::AsOf(as_of), demand)
    }

    /// The closest row as the first of a B+-tree from the outer row's time, if the right side has such a tree.
    fn probe_closest(
        &mut self,
        pair: &Pair,
        closest: &Closest,
        filters: &[&Term],
        demand: Demand<'_>,
    ) -> Result<Option<(Bindings, Lowered)>> {
        let Rel::Table(stored) = &pair.right else { return Ok(None) };
        let test = Term::compare(closest.left.clone(), closest.comparison, closest.right.clone());
        let (mut stored, mut bindings) = (stored.clone(), Vec::new());
        for mut condition in pair.conditions.iter().cloned().chain([test]).chain(filters.iter().copied().cloned()) {
            self.columns.capture(&mut condition, &|column| pair.left.provides(column), &mut bindings);
            stored.conditions.push(condition);
        }
        let descending = closest.is_backward();
        let key = SortKey { expr: closest.right.clone(), descending, nulls_first: descending };
        let mut columns = demand.and_those_of(&closest.residual);
        columns.retain(|column| pair.right.provides(*column));
        let demand = Demand { openings: 2.0, ..Demand::once(&columns).compared() };
        let first_row = Limit { count: Some(Term::integer(1)), offset: None };
        let found = self.search_in_order(&stored, &[key], Some(&first_row), demand)?;
        Ok(found.map(|found| (bindings, found.lowered.stopping_after(1.0, found.matching_rows))))
    }
}

impl Closest {
    fn is_backward(&self) -> bool {
        matches!(self.comparison, Comparison::Greater | Comparison::GreaterOrEqual)
    }

    /// The further conditions that need testing only on the row that is found, and those that guide the search. If the
    /// closest row is too old, so are all the others, and trying them would take quadratic time.
    fn split_residual(&self, left: &Rel) -> (Vec<&Term>, Vec<&Term>) {
        let is_of_left = |term: &Term| term.reads_only(|column| left.provides(column));
        self.residual.iter().partition(|condition| match (&condition.kind, &condition.arguments[..]) {
            _ if condition.is_volatile() => false,
            _ if is_of_left(condition) => true,
            (ExprKind::Compare(Comparison::Less | Comparison::LessOrEqual), [gap, bound])
            | (ExprKind::Compare(Comparison::Greater | Comparison::GreaterOrEqual), [bound, gap]) => {
                self.is_gap(gap) && is_of_left(bound)
            }
            _ => false,
        })
    }

    /// Whether the term measures how far apart the two rows are.
    fn is_gap(&self, term: &Term) -> bool {
        let (later, earlier) = if self.is_backward() { (&self.left, &self.right) } else { (&self.right, &self.left) };
        match (term.as_call().map(|function| function.name), &term.arguments[..]) {
            (Some("-"), [a, b]) => a == later && b == earlier,
            (Some("abs"), [gap]) => self.is_gap(gap),
            (Some("cast"), [gap]) => term.data_type.is_numeric() && self.is_gap(gap),
            (Some("extract" | "date_part"), [field, gap]) => {
                matches!(field.as_literal(), Some(Value::Text(field)) if field == "epoch") && self.is_gap(gap)
            }
            _ => false,
        }
    }
}
