//! Joining the rows so far with one more input.
//!
//! There are four ways: a hash table on the equalities; a nested loop; a *probe*, which plans the input again with the
//! join's conditions pushed into it as bounds from the outer row, so that any stored index serves; and a probe of a
//! temporary index. The join order asks for prices many times, and only the chosen ways are built.

use bvdb_types::{Result, error};

use super::expr::Row;
use super::temporary::{Temporary, building_cost, margin_over, rereading_cost};
use super::{Demand, Lowered, Optimizer, cost};
use crate::logical::{ColumnId, Rel, Term};
use crate::plan::{Join, JoinKey, JoinKind, JoinMethod, Node, Slot};

/// How often a probe is assumed to be opened when it is planned. It is priced per opening, for any outer side.
const TYPICAL_PROBES: f64 = 100.0;

/// A nested loop is ruinous if its input was underestimated, so a few rows are always assumed.
const LEAST_ROWS_LOOPED: f64 = 4.0;

/// Passing an outer row to a probe.
const BINDING_COST: f64 = 100.0;

/// An input of a join, and the plans that have been made for it.
pub(super) struct Input<'r> {
    pub rel: &'r Rel,
    pub whole: Lowered,
    /// Its columns that the join's parent wants.
    wanted: Vec<ColumnId>,
    /// All the conditions that read it.
    conditions: Vec<&'r Term>,
    probes: Vec<Probe<'r>>,
}

struct Probe<'r> {
    /// The conditions that it applies.
    applied: Vec<&'r Term>,
    is_temporary: bool,
    bindings: Vec<(Slot, Term)>,
    /// `None` if it turned out that there is no such plan.
    plan: Option<Temporary>,
}

/// The size of a result, and what it costs.
#[derive(Clone, Copy, Debug)]
pub(super) struct Extent {
    pub rows: f64,
    pub cost: f64,
}

/// One way to join an input.
#[derive(Clone, Copy, Debug)]
pub(super) struct Step {
    way: Way,
    pub extent: Extent,
}

#[derive(Clone, Copy, Debug)]
enum Way {
    /// A hash join if there are equalities, else a nested loop.
    Whole,
    Probe(usize),
}

/// The two sides of a join that is being built, and what is wanted of it.
pub(super) struct Sides<'s> {
    pub kind: JoinKind,
    pub left: Lowered,
    pub right: Lowered,
    pub residual: Vec<&'s Term>,
    pub extent: Extent,
}

impl Lowered {
    pub(super) fn extent(&self) -> Extent {
        Extent { rows: self.rows(), cost: self.cost }
    }
}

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
    rows.clamp(1.0, cost::MOST_ROWS)
}

impl Optimizer<'_> {
    /// Plans one input of a join that has `conditions`.
    pub(super) fn input<'r>(&mut self, rel: &'r Rel, conditions: &[&'r Term], demand: Demand<'_>) -> Result<Input<'r>> {
        let conditions: Vec<_> =
            conditions.iter().copied().filter(|own| !own.reads_only(|id| !rel.provides(id))).collect();
        let wanted: Vec<_> = demand.columns.iter().copied().filter(|column| rel.provides(*column)).collect();
        let mut columns = demand.with(&wanted).and_those_of(conditions.iter().copied());
        columns.retain(|column| rel.provides(*column));
        let whole = self.lower(rel, demand.with(&columns).compared())?;
        Ok(Input { rel, whole, wanted, conditions, probes: Vec::new() })
    }

    /// The cheapest way to join `inner` to rows of the extent `outer`.
    pub(super) fn price_step<'r>(
        &mut self,
        kind: JoinKind,
        outer: Extent,
        inner: &mut Input<'r>,
        conditions: &[&'r Term],
        demand: Demand<'_>,
    ) -> Result<Step> {
        let rel = inner.rel;
        let is_outer = |column| !rel.provides(column);
        let sizes = [outer.rows.max(1.0), inner.whole.rows().max(1.0)];
        let pairs = sizes[0] * sizes[1];
        let rows = rows_of(kind, pairs * self.join_selectivity(conditions, &is_outer, sizes)?, sizes[0], sizes[1]);
        let (keys, others): (Vec<_>, Vec<_>) = conditions.iter().partition(|own| own.as_join_key(&is_outer).is_some());
        let testing = cost::PAIR + cost::of_terms(others.iter().copied());
        let mut work = inner.whole.cost + sizes[0] * sizes[1].max(LEAST_ROWS_LOOPED) * testing;
        if !keys.is_empty() {
            let built = if may_swap(kind) { sizes[0].min(sizes[1]) } else { sizes[1] };
            let hashing =
                cost::HASH_SETUP + built * cost::HASH_BUILD + (sizes[0] + sizes[1] - built) * cost::HASH_PROBE;
            work = inner.whole.cost + hashing + pairs * self.join_selectivity(&keys, &is_outer, sizes)? * testing;
        }
        let (mut way, mut margin) = (Way::Whole, 1.0);
        let applied: Vec<_> =
            conditions.iter().copied().filter(|own| !own.is_volatile() && !own.has_subquery()).collect();
        let may_probe = self.settings.enable_indexes && kind != JoinKind::Full && !applied.is_empty();
        for is_temporary in [false, true].into_iter().filter(|_| may_probe) {
            let least_setup = if is_temporary { building_cost(&inner.whole) / demand.openings } else { 0.0 };
            if least_setup + sizes[0] * (cost::OPEN + BINDING_COST) >= work || (is_temporary && !demand.may_build) {
                continue;
            }
            let position = self.probe(inner, &applied, is_temporary)?;
            let Some(Temporary { search, building_cost }) = &inner.probes[position].plan else { continue };
            let rereading = if is_temporary { 0.0 } else { rereading_cost(&inner.whole, sizes[0]) };
            let probing = building_cost / demand.openings + sizes[0] * (search.cost + BINDING_COST + rereading);
            if probing * margin < work {
                (way, work, margin) = (Way::Probe(position), probing, margin_over(search));
            }
        }
        Ok(Step { way, extent: Extent { rows, cost: outer.cost + work + rows * cost::COPY } })
    }

    /// Plans a probe that applies the given conditions, unless that has been done. Gives its position.
    fn probe<'r>(&mut self, inner: &mut Input<'r>, applied: &[&'r Term], is_temporary: bool) -> Result<usize> {
        let is_same = |probe: &Probe<'_>| {
            probe.is_temporary == is_temporary
                && probe.applied.len() == applied.len()
                && applied.iter().all(|own| is_among(&probe.applied, own))
        };
        if let Some(position) = inner.probes.iter().position(is_same) {
            return Ok(position);
        }
        let (mut bindings, mut bound): (_, Vec<Term>) = (Vec::new(), applied.iter().copied().cloned().collect());
        bound
            .iter_mut()
            .for_each(|own| self.columns.capture(own, &|column| !inner.rel.provides(column), &mut bindings));
        let later = inner.conditions.iter().copied().filter(|own| !is_among(applied, own));
        let mut columns = Demand::once(&inner.wanted).and_those_of(later);
        columns.retain(|column| inner.rel.provides(*column));
        let demand = Demand { columns: &columns, openings: TYPICAL_PROBES, is_compared: true, may_build: false };
        let plan = if is_temporary {
            let conditions: Vec<_> = bound.iter().collect();
            if inner.rel.is_correlated() { None } else { self.search_temporary(&inner.whole, &conditions, demand)? }
        } else if (matches!(inner.rel, Rel::Table(_)) || self.may_explore()) && is_searchable(inner.rel) {
            let rel = self.rewriter().push(inner.rel.clone(), bound);
            Some(Temporary { search: self.lower(&rel, demand)?, building_cost: 0.0 })
        } else {
            None
        };
        inner.probes.push(Probe { applied: applied.to_vec(), is_temporary, bindings, plan });
        Ok(inner.probes.len() - 1)
    }

    /// Builds the join that `step` priced.
    pub(super) fn take_step(
        &mut self,
        kind: JoinKind,
        left: Lowered,
        mut inner: Input<'_>,
        step: Step,
        conditions: &[&Term],
        demand: Demand<'_>,
    ) -> Result<Lowered> {
        let Way::Probe(position) = step.way else {
            let sides = Sides { kind, left, right: inner.whole, residual: conditions.to_vec(), extent: step.extent };
            return self.join_whole(sides, demand);
        };
        let Probe { applied, bindings, plan, .. } = inner.probes.swap_remove(position);
        let right = plan.ok_or_else(|| error!(Internal, "a join chose a probe that has no plan"))?.search;
        let residual = conditions.iter().copied().filter(|own| !is_among(&applied, own)).collect();
        self.join_dependent(Sides { kind, left, right, residual, extent: step.extent }, &bindings, demand)
    }

    pub(super) fn join_dependent(
        &mut self,
        sides: Sides<'_>,
        bindings: &[(Slot, Term)],
        demand: Demand<'_>,
    ) -> Result<Lowered> {
        let row = sides.left.row(demand);
        let bindings =
            bindings.iter().map(|(slot, value)| Ok((*slot, self.expr(value, row)?))).collect::<Result<_>>()?;
        self.assemble(sides, JoinMethod::Dependent { bindings }, demand)
    }

    /// A hash join or a nested loop, which keeps the smaller side in memory if it may.
    fn join_whole(&mut self, mut sides: Sides<'_>, demand: Demand<'_>) -> Result<Lowered> {
        if may_swap(sides.kind)
            && 2.0 * sides.left.rows() < sides.right.rows()
            && sides.right.rows() > cost::LEAST_TABLE_ROWS
        {
            std::mem::swap(&mut sides.left, &mut sides.right);
            if sides.kind == JoinKind::Left {
                sides.kind = JoinKind::Right;
            }
        }
        let keys = self.take_keys(&mut sides, demand)?;
        self.assemble(sides, if keys.is_empty() { JoinMethod::NestedLoop } else { JoinMethod::Hash { keys } }, demand)
    }

    /// Takes the equalities between the sides out of the residual conditions.
    pub(super) fn take_keys(&mut self, sides: &mut Sides<'_>, demand: Demand<'_>) -> Result<Vec<JoinKey>> {
        let mut keys = Vec::new();
        for condition in std::mem::take(&mut sides.residual) {
            match condition.as_join_key(&|column| sides.left.layout.contains(&column)) {
                Some(JoinKey { left, right, nulls_match }) => {
                    let (left, right) =
                        (self.expr(left, sides.left.row(demand))?, self.expr(right, sides.right.row(demand))?);
                    keys.push(JoinKey { left, right, nulls_match });
                }
                None => sides.residual.push(condition),
            }
        }
        Ok(keys)
    }

    pub(super) fn assemble(&mut self, sides: Sides<'_>, method: JoinMethod, demand: Demand<'_>) -> Result<Lowered> {
        let Sides { kind, left, right, residual, extent } = sides;
        let layout = [&left.layout[..], &right.layout[..]].concat();
        let row = Row { layout: &layout, evaluations: extent.rows.max(left.rows()) * demand.openings };
        let condition = self.conjunction(&residual, row)?;
        let columns = demand.columns.iter().map(|column| row.position_of(*column)).collect::<Result<_>>()?;
        let join = Join { kind, method, left: left.plan, right: right.plan, condition, columns };
        Ok(self.leaf(Node::Join(Box::new(join)), demand.columns.to_vec(), extent.rows, extent.cost))
    }
}

fn may_swap(kind: JoinKind) -> bool {
    !matches!(kind, JoinKind::Semi | JoinKind::Anti)
}

/// Whether a condition on the relation may reach a stored table, and opening it again gives the same rows.
fn is_searchable(rel: &Rel) -> bool {
    let (mut has_table, mut has_list) = (false, false);
    rel.for_all_operators(&mut |operator| {
        has_table |= matches!(operator, Rel::Table(_));
        has_list |= matches!(operator, Rel::Values { rows, .. } if rows.len() > 100);
    });
    has_table && !has_list && !rel.is_volatile()
}
