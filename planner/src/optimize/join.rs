//! Joining the rows so far with one more input.
//!
//! There are four ways: a hash table on the equalities; a nested loop; a *probe*, which plans the input again with the
//! join's conditions pushed into it as bounds from the outer row, so that any stored index serves; and a probe of a
//! temporary index, which is a range join if that is a CSB+-tree. The join order asks for prices many times, and only the
//! chosen ways are built.

use bvdb_types::{Result, error};

use super::expr::InputRow;
use super::temporary::{RepeatedSearch, margin_over, rereading_cost, sorting_cost, sorting_doubt};
use super::{Lowered, Optimizer, Required, cost};
use crate::logical::{Bindings, ColumnId, Rel, Term};
use crate::plan::{Join, JoinKey, JoinKind, JoinMethod, Node, Slot};

/// How often a probe is assumed to run when it is planned. It is priced per loop, for any outer side.
const TYPICAL_PROBES: f64 = 100.0;

/// A nested loop is ruinous if its input was underestimated, so a few rows are always assumed.
const MIN_ROWS_LOOPED: f64 = 4.0;

/// Passing an outer row to a probe.
const BINDING_COST: f64 = 100.0;

/// Planning a probe copies the input, so one that holds a longer `VALUES` list is not probed.
const MAX_VALUES_COPIED: usize = 100;

/// An input of a join, and the plans that have been made for it.
pub(super) struct JoinInput<'r> {
    pub rel: &'r Rel,
    /// The plan that reads all of it, with none of the join's conditions applied.
    pub whole: Lowered,
    /// Its columns that the join's parent wants.
    wanted: Vec<ColumnId>,
    /// All the conditions that read it.
    conditions: Vec<&'r Term>,
    probes: Vec<Probe<'r>>,
}

/// A plan that finds an input's matches for one outer row.
struct Probe<'r> {
    /// The conditions that it applies.
    applied: Vec<&'r Term>,
    is_temporary: bool,
    bindings: Bindings,
    /// `None` if it turned out that there is no such plan.
    plan: Option<RepeatedSearch>,
}

/// The size of a result, and what it costs.
#[derive(Clone, Copy, Debug)]
pub(super) struct Estimate {
    pub rows: f64,
    pub cost: f64,
}

/// One way to join an input.
#[derive(Clone, Copy, Debug)]
pub(super) struct Step {
    strategy: Strategy,
    pub estimate: Estimate,
}

#[derive(Clone, Copy, Debug)]
enum Strategy {
    /// A hash join if there are equalities, else a nested loop.
    Whole,
    /// A position among the input's probes.
    Probe(usize),
}

/// The two sides of a join that is being built, and what is wanted of it.
pub(super) struct JoinSides<'s> {
    pub kind: JoinKind,
    pub left: Lowered,
    pub right: Lowered,
    pub residual: Vec<&'s Term>,
    pub estimate: Estimate,
}

impl Lowered {
    pub(super) fn estimate(&self) -> Estimate {
        Estimate { rows: self.rows(), cost: self.cost }
    }
}

/// By address: the conditions are those of one join, and a volatile one does not equal itself.
fn is_among(terms: &[&Term], term: &Term) -> bool {
    terms.iter().any(|own| std::ptr::eq(*own, term))
}

/// The rows of a join of `kind`, given those of the inner join.
pub(super) fn rows_of(kind: JoinKind, inner: f64, left: f64, right: f64) -> f64 {
    let rows = match kind {
        JoinKind::Inner => inner,
        JoinKind::Left => inner.max(left),
        JoinKind::Right | JoinKind::Full => inner.max(left).max(right),
        JoinKind::Semi => inner.min(left),
        JoinKind::Anti => (left - inner).max(left / 4.0),
    };
    rows.clamp(1.0, cost::MAX_ROWS)
}

impl Optimizer<'_> {
    /// Plans one input of a join that has `conditions`.
    pub(super) fn join_input<'r>(
        &mut self,
        rel: &'r Rel,
        conditions: &[&'r Term],
        required: Required<'_>,
    ) -> Result<JoinInput<'r>> {
        let is_own = |column| rel.provides(column);
        let conditions: Vec<_> = conditions.iter().copied().filter(|condition| condition.reads_any(is_own)).collect();
        let wanted: Vec<_> = required.columns.iter().copied().filter(|column| is_own(*column)).collect();

        let mut columns = required.with(&wanted).columns_and(conditions.iter().copied());
        columns.retain(|column| is_own(*column));
        let whole = self.lower(rel, required.with(&columns).estimated())?;
        Ok(JoinInput { rel, whole, wanted, conditions, probes: Vec::new() })
    }

    /// The cheapest way to join `inner` to the `outer` rows.
    pub(super) fn price_step<'r>(
        &mut self,
        kind: JoinKind,
        outer: Estimate,
        inner: &mut JoinInput<'r>,
        conditions: &[&'r Term],
        required: Required<'_>,
    ) -> Result<Step> {
        let outer_rows = outer.rows.max(1.0);
        let inner_rows = inner.whole.rows().max(1.0);
        let is_outer = |column| !inner.rel.provides(column);
        let selectivity = self.join_selectivity(conditions, &is_outer, [outer_rows, inner_rows])?;
        let rows = rows_of(kind, outer_rows * inner_rows * selectivity, outer_rows, inner_rows);

        let whole_cost = self.price_whole(kind, outer_rows, inner, conditions)?;
        let probe = match kind {
            // A probe cannot tell which inner rows have no match.
            JoinKind::Full => None,
            _ => self.cheapest_probe(outer_rows, inner, conditions, whole_cost, required)?,
        };

        let (strategy, work) = probe.unwrap_or((Strategy::Whole, whole_cost));
        Ok(Step { strategy, estimate: Estimate { rows, cost: outer.cost + work + rows * cost::COPY } })
    }

    /// The cost of reading all of `inner`, and joining it by a hash table or else by a nested loop.
    fn price_whole(
        &mut self,
        kind: JoinKind,
        outer_rows: f64,
        inner: &JoinInput<'_>,
        conditions: &[&Term],
    ) -> Result<f64> {
        let inner_rows = inner.whole.rows().max(1.0);
        let is_outer = |column| !inner.rel.provides(column);
        let (keys, others): (Vec<_>, Vec<_>) =
            conditions.iter().partition(|condition| condition.as_join_key(&is_outer).is_some());
        let per_pair = cost::PAIR + cost::of_terms(others);
        if keys.is_empty() {
            return Ok(inner.whole.cost + outer_rows * inner_rows.max(MIN_ROWS_LOOPED) * per_pair);
        }

        let built = if may_swap(kind) { outer_rows.min(inner_rows) } else { inner_rows };
        let streamed = outer_rows + inner_rows - built;
        let hashing = cost::HASH_SETUP + built * cost::HASH_BUILD + streamed * cost::HASH_PROBE;
        let pairs = outer_rows * inner_rows * self.join_selectivity(&keys, &is_outer, [outer_rows, inner_rows])?;
        Ok(inner.whole.cost + hashing + pairs * per_pair)
    }

    /// The better of probing a stored and a temporary index, with its cost, if that is below `cost_to_beat`.
    fn cheapest_probe<'r>(
        &mut self,
        outer_rows: f64,
        inner: &mut JoinInput<'r>,
        conditions: &[&'r Term],
        mut cost_to_beat: f64,
        required: Required<'_>,
    ) -> Result<Option<(Strategy, f64)>> {
        let mut applied = conditions.to_vec();
        applied.retain(|condition| !condition.is_volatile() && !condition.has_subquery());
        if !self.settings.enable_indexes || applied.is_empty() {
            return Ok(None);
        }

        // Hashing beats sorting for an equality, unless the join is repeated and the rows are sorted only once.
        let is_outer = |column| !inner.rel.provides(column);
        let may_sort = required.loops > 1.0 || applied.iter().all(|own| own.as_join_key(&is_outer).is_none());
        let least_search = cost::OPEN + BINDING_COST;
        let least_temporary_search = if may_sort { cost::CSB_PROBE } else { least_search };

        let mut best = None;
        let mut margin = 1.0;
        for is_temporary in [false, true] {
            // Planning a probe takes time, so skip one that would lose even if its searches found nothing.
            let least_cost = if is_temporary {
                sorting_cost(&inner.whole) / required.loops + outer_rows * least_temporary_search
            } else {
                outer_rows * least_search
            };
            if least_cost >= cost_to_beat || (is_temporary && !required.may_build) {
                continue;
            }

            let position = self.probe(inner, &applied, is_temporary)?;
            let Some(RepeatedSearch { search, building_cost, sorted }) = &inner.probes[position].plan else { continue };
            if sorted.is_some() && !may_sort {
                continue;
            }

            let rereading = if is_temporary { 0.0 } else { rereading_cost(&inner.whole, outer_rows) };
            let per_row = sorted.as_ref().map_or(search.cost + BINDING_COST + rereading, |sorted| sorted.batched_cost);
            let cost = building_cost / required.loops + outer_rows * per_row;
            let doubt =
                if sorted.is_some() && margin > 1.0 { sorting_doubt(&inner.whole) / required.loops } else { 0.0 };
            if (cost + doubt) * margin < cost_to_beat {
                best = Some((Strategy::Probe(position), cost));
                cost_to_beat = cost;
                margin = margin_over(search);
            }
        }
        Ok(best)
    }

    /// Plans a probe that applies the given conditions, unless that has been done. Gives its position.
    fn probe<'r>(&mut self, inner: &mut JoinInput<'r>, applied: &[&'r Term], is_temporary: bool) -> Result<usize> {
        let is_same = |probe: &Probe<'_>| {
            probe.is_temporary == is_temporary
                && probe.applied.len() == applied.len()
                && applied.iter().all(|own| is_among(&probe.applied, own))
        };
        if let Some(position) = inner.probes.iter().position(is_same) {
            return Ok(position);
        }

        // To the probe, the outer row's columns are constants that it reads from slots.
        let rel = inner.rel;
        let mut bindings = Vec::new();
        let mut bound: Vec<Term> = applied.iter().copied().cloned().collect();
        for condition in &mut bound {
            self.columns.capture(condition, &|column| !rel.provides(column), &mut bindings);
        }

        // It need not yield the columns that only the applied conditions read.
        let later = inner.conditions.iter().copied().filter(|condition| !is_among(applied, condition));
        let mut columns = Required::once(&inner.wanted).columns_and(later);
        columns.retain(|column| rel.provides(*column));
        let required = Required { columns: &columns, loops: TYPICAL_PROBES, needs_estimate: true, may_build: false };

        let mut plan = None;
        if is_temporary {
            // A temporary index is built once, so its rows must not depend on a slot.
            if !rel.is_correlated() {
                plan = self.search_temporary(&inner.whole, &bound.iter().collect::<Vec<_>>(), required)?;
            }
        } else if (matches!(rel, Rel::Table(_)) || self.may_explore()) && is_searchable(rel) {
            let rel = self.rewriter().push(rel.clone(), bound);
            plan = Some(RepeatedSearch { search: self.lower(&rel, required)?, building_cost: 0.0, sorted: None });
        }

        inner.probes.push(Probe { applied: applied.to_vec(), is_temporary, bindings, plan });
        Ok(inner.probes.len() - 1)
    }

    /// Builds the join that `step` priced.
    pub(super) fn take_step(
        &mut self,
        kind: JoinKind,
        left: Lowered,
        mut inner: JoinInput<'_>,
        step: Step,
        conditions: &[&Term],
        required: Required<'_>,
    ) -> Result<Lowered> {
        let Strategy::Probe(position) = step.strategy else {
            let sides =
                JoinSides { kind, left, right: inner.whole, residual: conditions.to_vec(), estimate: step.estimate };
            return self.join_whole(sides, required);
        };

        let Probe { applied, bindings, plan, .. } = inner.probes.swap_remove(position);
        let plan = plan.ok_or_else(|| error!(Internal, "a join chose a probe that has no plan"))?;
        let mut residual: Vec<_> = conditions.iter().copied().filter(|own| !is_among(&applied, own)).collect();

        // A range join computes its bounds from a whole batch of left rows, and so needs no slots.
        if let Some(sorted) = plan.sorted {
            let (range, unapplied) = self.key_range(&sorted.key, &inner.whole, &applied, left.row(required))?;
            residual.splice(..0, unapplied);
            let sides = JoinSides { kind, left, right: inner.whole, residual, estimate: step.estimate };
            return self.assemble(sides, JoinMethod::Range(range), required);
        }

        let right = plan.search;
        self.join_dependent(JoinSides { kind, left, right, residual, estimate: step.estimate }, &bindings, required)
    }

    /// A join that scans its right side again for each left row, with `bindings` filled from that row.
    pub(super) fn join_dependent(
        &mut self,
        sides: JoinSides<'_>,
        bindings: &[(Slot, Term)],
        required: Required<'_>,
    ) -> Result<Lowered> {
        debug_assert!(!matches!(sides.kind, JoinKind::Right | JoinKind::Full), "unmatched right rows would be lost");

        let row = sides.left.row(required);
        let bindings =
            bindings.iter().map(|(slot, value)| Ok((*slot, self.expr(value, row)?))).collect::<Result<_>>()?;
        self.assemble(sides, JoinMethod::Dependent { bindings }, required)
    }

    /// A hash join or a nested loop, which keeps the smaller side in memory if it may.
    fn join_whole(&mut self, mut sides: JoinSides<'_>, required: Required<'_>) -> Result<Lowered> {
        // The right side is the one that is kept. Sizes that are small or close are not worth a change of order.
        let is_right_larger = 2.0 * sides.left.rows() < sides.right.rows() && sides.right.rows() > cost::MIN_TABLE_ROWS;
        if is_right_larger && may_swap(sides.kind) {
            std::mem::swap(&mut sides.left, &mut sides.right);
            if sides.kind == JoinKind::Left {
                sides.kind = JoinKind::Right;
            }
        }

        let keys = self.take_keys(&mut sides, required)?;
        self.assemble(sides, if keys.is_empty() { JoinMethod::NestedLoop } else { JoinMethod::Hash { keys } }, required)
    }

    /// Takes the equalities between the sides out of the residual conditions.
    pub(super) fn take_keys(&mut self, sides: &mut JoinSides<'_>, required: Required<'_>) -> Result<Vec<JoinKey>> {
        let mut keys = Vec::new();
        for condition in std::mem::take(&mut sides.residual) {
            match condition.as_join_key(&|column| sides.left.layout.contains(&column)) {
                Some(JoinKey { left, right, nulls_match }) => {
                    let left = self.expr(left, sides.left.row(required))?;
                    let right = self.expr(right, sides.right.row(required))?;
                    keys.push(JoinKey { left, right, nulls_match });
                }
                None => sides.residual.push(condition),
            }
        }
        Ok(keys)
    }

    /// Makes the join's operator, which yields exactly the required columns.
    pub(super) fn assemble(
        &mut self,
        sides: JoinSides<'_>,
        method: JoinMethod,
        required: Required<'_>,
    ) -> Result<Lowered> {
        let JoinSides { kind, left, right, residual, estimate } = sides;
        let layout = [&left.layout[..], &right.layout[..]].concat();
        let row = InputRow { layout: &layout, evaluations: estimate.rows.max(left.rows()) * required.loops };
        let condition = self.conjunction(&residual, row)?;
        let columns = required.columns.iter().map(|column| row.position_of(*column)).collect::<Result<_>>()?;

        let join = Join { kind, method, left: left.plan, right: right.plan, condition, columns };
        Ok(self.leaf(Node::Join(Box::new(join)), required.columns.to_vec(), estimate.rows, estimate.cost))
    }
}

fn may_swap(kind: JoinKind) -> bool {
    !matches!(kind, JoinKind::Semi | JoinKind::Anti)
}

/// Whether a condition on the relation may reach a stored table, and a rescan gives the same rows.
fn is_searchable(rel: &Rel) -> bool {
    let mut has_table = false;
    let mut has_long_list = false;
    rel.for_all_operators(&mut |operator| {
        has_table |= matches!(operator, Rel::Table(_));
        has_long_list |= matches!(operator, Rel::Values { rows, .. } if rows.len() > MAX_VALUES_COPIED);
    });
    has_table && !has_long_list && !rel.is_volatile()
}
