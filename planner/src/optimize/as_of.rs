//! `ASOF` joins: a search of the right rows in memory, or a probe of a B+-tree for each left row.

use bvdb_types::{Result, Value};

use super::expr::InputRow;
use super::join::{Estimate, JoinSides};
use super::{Lowered, Optimizer, Required, cost};
use crate::logical::{Bindings, Closest, JoinRel, Rel, Term};
use crate::plan::{AsOf, Comparison, ExprKind, JoinMethod, Limit, SortKey};

impl Optimizer<'_> {
    pub(super) fn lower_closest(
        &mut self,
        join: &JoinRel,
        closest: &Closest,
        required: Required<'_>,
    ) -> Result<Lowered> {
        let read: Vec<_> =
            join.conditions.iter().chain([&closest.left, &closest.right]).chain(&closest.residual).collect();
        let left = self.join_input(&join.left, &read, required)?.whole;
        let right = self.join_input(&join.right, &read, required)?.whole;

        let kind = join.kind;
        let rows = left.rows();
        let (residual, filters) = closest.split_residual(&join.left);

        let in_memory = right.cost + right.rows() * (cost::HASH_PROBE + cost::CSB_BUILD) + rows * cost::CSB_PROBE;
        if let Some((bindings, right)) = self.probe_closest(join, closest, &filters, required)?
            && rows * right.cost < in_memory
        {
            let estimate = Estimate { rows, cost: left.cost + rows * right.cost };
            return self.join_dependent(JoinSides { kind, left, right, residual, estimate }, &bindings, required);
        }

        // Equalities pick a group of right rows. Any other condition on the pair guides the search within it.
        let estimate = Estimate { rows, cost: left.cost + in_memory };
        let mut sides = JoinSides { kind, left, right, residual: join.conditions.iter().collect(), estimate };
        let keys = self.take_keys(&mut sides, required)?;
        let filters = [sides.residual, filters].concat();
        sides.residual = residual;

        let layout = [&sides.left.layout[..], &sides.right.layout[..]].concat();
        let as_of = AsOf {
            keys,
            left: self.expr(&closest.left, sides.left.row(required))?,
            comparison: closest.comparison,
            right: self.expr(&closest.right, sides.right.row(required))?,
            filter: self.conjunction(&filters, InputRow { layout: &layout, ..sides.left.row(required) })?,
            is_indexed: self.settings.enable_indexes,
        };
        self.assemble(sides, JoinMethod::AsOf(as_of), required)
    }

    /// The closest row as the first of a B+-tree from the outer row's time, if the right side has such a tree.
    fn probe_closest(
        &mut self,
        join: &JoinRel,
        closest: &Closest,
        filters: &[&Term],
        required: Required<'_>,
    ) -> Result<Option<(Bindings, Lowered)>> {
        let Rel::Table(stored) = &join.right else { return Ok(None) };

        // The outer row bounds the scan, through slots.
        let test = Term::compare(closest.left.clone(), closest.comparison, closest.right.clone());
        let mut stored = stored.clone();
        let mut bindings = Vec::new();
        for mut condition in join.conditions.iter().cloned().chain([test]).chain(filters.iter().copied().cloned()) {
            self.columns.capture(&mut condition, &|column| join.left.provides(column), &mut bindings);
            stored.conditions.push(condition);
        }

        // Going away from that bound, the first row is the closest.
        let descending = closest.is_backward();
        let key = SortKey { expr: closest.right.clone(), descending, nulls_first: descending };
        let mut columns = required.columns_and(&closest.residual);
        columns.retain(|column| join.right.provides(*column));
        let required = Required { loops: 2.0, ..Required::once(&columns).estimated() };
        let found = self.search_in_order(&stored, &[key], Some(&Limit::first_row()), required)?;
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
