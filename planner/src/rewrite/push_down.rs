//! Moving conditions down to the tables, where a scan can use them.
//!
//! On the way, an outer join whose unmatched rows a condition would discard becomes an inner join, neighbouring inner
//! joins merge into one [`Rel::Product`], and a `WITH` query that is read once takes the place of its reference.
//!
//! Grouping, `DISTINCT`, window partitions and set operations treat equal values as one, so a condition that
//! [tells them apart](Term::tells_equals_apart) stays above. One that [can fail](Term::can_fail) also stays above
//! `EXCEPT` and `INTERSECT`, and behind any earlier condition that stays, since those may remove the row that it fails on.

use std::ops::Range;

use super::Rewriter;
use super::simplify::split_condition;
use crate::limits::MAX_JOINED_TABLES;
use crate::logical::{ColumnId, Combination, Pair, Pairing, Projection, Rel, Term, definition_of};
use crate::plan::JoinKind;

/// The most nodes that the copies of a condition may have in all the branches of a union together.
const MOST_NODES_IN_BRANCHES: usize = 250_000;

/// More joins for the subqueries of one clause would only deepen the plan.
const MOST_SUBQUERY_JOINS: usize = 8;

/// Takes out the conditions that read only the columns that `is_known` picks.
fn take_over(conditions: &mut Vec<Term>, is_known: impl Fn(ColumnId) -> bool) -> Vec<Term> {
    conditions.extract_if(.., |condition| condition.reads_only(&is_known) && !condition.is_volatile()).collect()
}

fn is_among(terms: &[Term], column: ColumnId) -> bool {
    terms.iter().any(|term| term.as_column() == Some(column))
}

/// Whether the condition is the same for all the rows that have equal keys.
fn is_on_keys(condition: &Term, is_key: impl Fn(ColumnId) -> bool) -> bool {
    condition.reads_only(is_key) && !condition.tells_equals_apart()
}

/// Whether the condition may be tested before the `earlier` ones, which stay where they are.
fn may_overtake(condition: &Term, earlier: &[Term]) -> bool {
    !condition.is_volatile() && (earlier.is_empty() || !condition.can_fail())
}

fn split_all(terms: Vec<Term>) -> Vec<Term> {
    let mut conditions = Vec::with_capacity(terms.len());
    terms.into_iter().for_each(|term| split_condition(term, &mut conditions));
    conditions
}

impl Rewriter<'_> {
    /// The relation filtered by `conditions`, which are simple and split, with every condition as low as it can go.
    pub fn push(self, mut rel: Rel, mut conditions: Vec<Term>) -> Rel {
        if conditions.iter().any(|condition| condition.is_boolean(false)) {
            return Rel::Empty { columns: rel.columns() };
        }
        let mut below = match rel {
            Rel::Table(mut stored) => {
                stored.conditions.append(&mut conditions);
                return Rel::Table(stored);
            }
            Rel::Filter { input, conditions: own } => return self.push_filter(*input, own, conditions),
            Rel::Product { inputs, conditions: own } if !own.is_empty() => {
                return self.push_filter(Rel::Product { inputs, conditions: Vec::new() }, own, conditions);
            }
            Rel::Product { inputs, .. } => return self.push_into_product(inputs, conditions),
            Rel::Join(pair) => return self.push_into_join(pair, conditions),
            Rel::Named { id, columns, .. } if self.named[id].references == 1 && !self.named[id].is_materialized => {
                return self.push(self.inlined(id, columns), conditions);
            }
            Rel::Combine { operation, ref mut branches, ref columns } => {
                self.push_into_branches(operation, branches, columns, &mut conditions);
                return rel.filtered(conditions);
            }
            _ => self.take_passing(&rel, &mut conditions),
        };
        rel.for_each_input_mut(&mut |input| *input = self.push(std::mem::take(input), std::mem::take(&mut below)));
        rel.filtered(conditions)
    }

    /// Takes out the conditions that can be applied before an operator with one input, as they read there.
    fn take_passing(self, rel: &Rel, conditions: &mut Vec<Term>) -> Vec<Term> {
        let passing = |condition: &Term| match rel {
            Rel::Distinct { keys, .. } => {
                is_on_keys(condition, |column| is_among(keys, column)).then(|| condition.clone())
            }
            Rel::Window { window, .. } => {
                is_on_keys(condition, |column| is_among(&window.partition_by, column)).then(|| condition.clone())
            }
            Rel::Extend { definitions, .. } => condition.expanded(|column| definition_of(definitions, column)),
            Rel::Aggregate { keys, .. }
                if !keys.is_empty() && is_on_keys(condition, |column| definition_of(keys, column).is_some()) =>
            {
                condition.expanded(|column| definition_of(keys, column))
            }
            _ => None,
        };
        if matches!(rel, Rel::Sort { .. }) {
            return take_over(conditions, |_| true);
        }

        let mut taken = Vec::new();
        for condition in std::mem::take(conditions) {
            match may_overtake(&condition, conditions).then(|| passing(&condition)).flatten() {
                Some(below) => self.add_condition(below, &mut taken),
                None => conditions.push(condition),
            }
        }
        taken
    }

    fn add_condition(self, mut term: Term, conditions: &mut Vec<Term>) {
        self.simplifier.simplify(&mut term);
        split_condition(term, conditions);
    }

    fn push_filter(self, mut input: Rel, own: Vec<Term>, from_above: Vec<Term>) -> Rel {
        let mut conditions = split_all(own);
        let mut joins = Vec::new();
        conditions.retain(|condition| {
            let join = if joins.len() < MOST_SUBQUERY_JOINS { self.decorrelate(condition) } else { None };
            join.map(|join| joins.push(join)).is_none()
        });
        for join in joins {
            input = join.joined_to(input);
        }
        conditions.extend(from_above);
        self.push(input, conditions)
    }

    fn inlined(self, id: usize, columns: Range<ColumnId>) -> Rel {
        let Projection { rel, outputs } = self.simplified(self.named[id].query.clone());
        rel.extended(columns.zip(outputs).collect())
    }

    fn push_into_branches(
        self,
        operation: Combination,
        branches: &mut [Projection],
        columns: &Range<ColumnId>,
        conditions: &mut Vec<Term>,
    ) {
        let mut below = vec![Vec::new(); branches.len()];
        for condition in std::mem::take(conditions) {
            let is_small = condition.size() * branches.len() <= MOST_NODES_IN_BRANCHES;
            let is_safe = match operation {
                Combination::Append => true,
                Combination::Set { .. } => !condition.can_fail() && !condition.tells_equals_apart(),
                Combination::Recursive { .. } => false,
            };
            let within = |branch: &Projection| condition.expanded(|column| branch.outputs.get(column - columns.start));
            if is_small
                && is_safe
                && may_overtake(&condition, conditions)
                && let Some(expanded) = branches.iter().map(within).collect::<Option<Vec<_>>>()
            {
                expanded.into_iter().zip(&mut below).for_each(|(term, own)| self.add_condition(term, own));
            } else {
                conditions.push(condition);
            }
        }

        for (branch, conditions) in branches.iter_mut().zip(below) {
            branch.rel = self.push(std::mem::take(&mut branch.rel), conditions);
        }
    }

    fn push_into_product(self, inputs: Vec<Rel>, mut conditions: Vec<Term>) -> Rel {
        let volatile = conditions.extract_if(.., |condition| condition.is_volatile()).collect();
        let (mut merged, mut across) = (Vec::new(), Vec::new());
        let mut room = MAX_JOINED_TABLES.saturating_sub(inputs.len());
        for mut input in inputs {
            tighten(&mut input, &conditions);
            let own = take_over(&mut conditions, |column| input.provides(column));
            match self.push(input, own) {
                Rel::Product { inputs, conditions } if inputs.len() <= room => {
                    room -= inputs.len();
                    merged.extend(inputs);
                    across.extend(conditions);
                }
                other => merged.push(other),
            }
        }
        across.extend(conditions);
        let is_empty = merged.iter().any(|input| matches!(input, Rel::Empty { .. }));
        let product = Rel::Product { inputs: merged, conditions: across };
        if is_empty { Rel::Empty { columns: product.columns() } } else { product.filtered(volatile) }
    }

    fn push_into_join(self, mut pair: Box<Pair>, mut conditions: Vec<Term>) -> Rel {
        tighten_pair(&mut pair, &conditions);
        let Pair { kind, mut left, right, conditions: on, pairing } = *pair;
        let mut on = split_all(on);
        match (kind, &pairing, &mut left) {
            (JoinKind::Inner, Pairing::Plain, _) => {
                return self.push(Rel::Product { inputs: vec![left, right], conditions: on }, conditions);
            }
            (JoinKind::Inner, Pairing::Lateral(_), _) => on.extend(take_over(&mut conditions, |_| true)),
            (JoinKind::Semi | JoinKind::Anti, Pairing::Plain, Rel::Product { inputs, .. }) => {
                let is_enough = |input: &&mut Rel| {
                    on.iter().all(|condition| condition.reads_only(|id| input.provides(id) || right.provides(id)))
                };
                if let Some(input) = inputs.iter_mut().find(is_enough) {
                    *input = Rel::join(kind, std::mem::take(input), right, on, pairing);
                    return self.push(left, conditions);
                }
            }
            _ => {}
        }
        let (mut to_left, mut to_right) = (Vec::new(), Vec::new());
        if kind != JoinKind::Full {
            to_right = take_over(&mut on, |column| right.provides(column));
            to_left = take_over(&mut conditions, |column| left.provides(column));
        }
        if matches!(kind, JoinKind::Inner | JoinKind::Semi) {
            to_left.extend(take_over(&mut on, |column| left.provides(column)));
        }
        let (left, right) = (self.push(left, to_left), self.push(right, to_right));
        Rel::Join(Box::new(Pair { kind, left, right, conditions: on, pairing })).filtered(conditions)
    }
}

fn tighten(rel: &mut Rel, conditions: &[Term]) {
    if let Rel::Join(pair) = rel {
        tighten_pair(pair, conditions);
        if pair.kind != JoinKind::Full {
            tighten(&mut pair.left, conditions);
        }
    }
}

/// Stops an outer join from making the padded rows that `conditions` would discard.
fn tighten_pair(pair: &mut Pair, conditions: &[Term]) {
    let needs = |side: &Rel| conditions.iter().any(|condition| condition.rejects_nulls(&|id| side.provides(id)));
    if pair.kind == JoinKind::Full && needs(&pair.right) {
        std::mem::swap(&mut pair.left, &mut pair.right);
    }
    if pair.kind == JoinKind::Full && needs(&pair.left) {
        pair.kind = JoinKind::Left;
    }
    if pair.kind == JoinKind::Left && needs(&pair.right) {
        pair.kind = JoinKind::Inner;
    }
}
