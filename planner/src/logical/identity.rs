//! When two terms are the same.
//!
//! | Test | Holds if | For |
//! |---|---|---|
//! | `a == b` | one value can stand for both | merging, factoring, matching an index |
//! | `a.is_written_like(b)` | as above, but `random()` matches `random()` | SQL's rules for `GROUP BY` and `ORDER BY` |
//!
//! Both are structural; [`ExprKind`] has the rules for constants and calls. This file extends them to subqueries.
//! Binding the same text twice gives the same tree with later column ids and slots, so two subqueries are the same if
//! their trees differ only by a constant shift in those.

use super::{ColumnId, ColumnRange, Combination, JoinMode, JoinRel, Projection, Rel, Subplan, Term, Window};
use crate::plan::{Aggregate, ExprKind, FrameBound, Slot, SortKey, WindowCall};

impl PartialEq for Subplan {
    fn eq(&self, other: &Self) -> bool {
        Matcher::new(Volatile::Differ).subplans(self, other)
    }
}

impl Term {
    /// Whether the terms are the same, if volatile calls are taken to be. Never use it to merge two computations.
    pub(crate) fn is_written_like(&self, other: &Self) -> bool {
        Matcher::new(Volatile::Match).terms(self, other)
    }

    pub(crate) fn is_written_among(&self, others: &[Self]) -> bool {
        others.iter().any(|other| self.is_written_like(other))
    }

    pub(crate) fn are_written_alike(a: &[Self], b: &[Self]) -> bool {
        Matcher::new(Volatile::Match).lists(a, b)
    }
}

impl Window {
    /// Whether the window is written with these keys. Such functions share one ordering, even `ORDER BY random()`.
    pub(crate) fn has_keys(&self, partition_by: &[Term], order_by: &[SortKey<Term>]) -> bool {
        let mut matcher = Matcher::new(Volatile::Match);
        matcher.lists(&self.partition_by, partition_by) && matcher.sort_keys(&self.order_by, order_by)
    }
}

/// How two calls of one volatile function compare.
#[derive(Clone, Copy, PartialEq)]
enum Volatile {
    Differ,
    Match,
}

/// The offset from the ids of the first tree to those of the second. The first pair of ids that is compared sets it.
#[derive(Default)]
struct Shift(Option<usize>);

impl Shift {
    /// Whether `a` in the first tree corresponds to `b` in the second.
    fn maps(&mut self, a: usize, b: usize) -> bool {
        // Either tree may be the later one, so the offset is allowed to wrap.
        let shift = b.wrapping_sub(a);
        *self.0.get_or_insert(shift) == shift
    }
}

/// Walks two trees side by side. Each method says whether two parts of its kind are the same.
struct Matcher {
    volatile: Volatile,
    columns: Shift,
    slots: Shift,
}

impl Matcher {
    /// For terms of one query, whose ids must be equal.
    fn new(volatile: Volatile) -> Self {
        Self { volatile, columns: Shift(Some(0)), slots: Shift(Some(0)) }
    }

    fn subplans(&self, a: &Subplan, b: &Subplan) -> bool {
        // Copies of a term share their subquery, which then runs once for all of them.
        if std::ptr::eq(a, b) {
            return true;
        }

        // A subquery reads only its own columns and slots, so its shifts start afresh.
        let mut inside = Self { volatile: self.volatile, columns: Shift::default(), slots: Shift::default() };
        a.kind == b.kind && inside.all(&a.slots, &b.slots, Self::slots) && inside.projections(&a.query, &b.query)
    }

    fn all<T>(&mut self, a: &[T], b: &[T], same: impl Fn(&mut Self, &T, &T) -> bool) -> bool {
        a.len() == b.len() && a.iter().zip(b).all(|(a, b)| same(self, a, b))
    }

    fn slots(&mut self, a: &Slot, b: &Slot) -> bool {
        self.slots.maps(a.0, b.0)
    }

    fn ranges(&mut self, a: ColumnRange, b: ColumnRange) -> bool {
        a.len() == b.len() && (a.is_empty() || self.columns.maps(a.start.0, b.start.0))
    }

    fn terms(&mut self, a: &Term, b: &Term) -> bool {
        let is_same_kind = match (&a.kind, &b.kind) {
            (ExprKind::Column(a), ExprKind::Column(b)) => self.columns.maps(a.0, b.0),
            (ExprKind::Outer(a), ExprKind::Outer(b)) => self.slots(a, b),
            (ExprKind::Subquery(a), ExprKind::Subquery(b)) => self.subplans(a, b),
            // Comparing the functions themselves passes over the rule that a volatile call equals nothing.
            (ExprKind::Call(a), ExprKind::Call(b)) if self.volatile == Volatile::Match => a == b,
            (a, b) => a == b,
        };
        is_same_kind && a.data_type == b.data_type && self.lists(&a.arguments, &b.arguments)
    }

    fn lists(&mut self, a: &[Term], b: &[Term]) -> bool {
        self.all(a, b, Self::terms)
    }

    fn options(&mut self, a: &Option<Term>, b: &Option<Term>) -> bool {
        self.lists(a.as_slice(), b.as_slice())
    }

    /// Compares lists of columns, each with what computes it.
    fn definitions<T>(
        &mut self,
        a: &[(ColumnId, T)],
        b: &[(ColumnId, T)],
        same: fn(&mut Self, &T, &T) -> bool,
    ) -> bool {
        self.all(a, b, |matcher, (a_id, a), (b_id, b)| matcher.columns.maps(a_id.0, b_id.0) && same(matcher, a, b))
    }

    fn sort_keys(&mut self, a: &[SortKey<Term>], b: &[SortKey<Term>]) -> bool {
        self.all(a, b, |matcher, a, b| {
            a.descending == b.descending && a.nulls_first == b.nulls_first && matcher.terms(&a.expr, &b.expr)
        })
    }

    fn aggregates(&mut self, a: &Aggregate<Term>, b: &Aggregate<Term>) -> bool {
        let Aggregate { function, arguments, distinct, filter, order_by, data_type: _ } = a;
        *function == b.function
            && *distinct == b.distinct
            && self.lists(arguments, &b.arguments)
            && self.options(filter, &b.filter)
            && self.sort_keys(order_by, &b.order_by)
    }

    fn windows(&mut self, a: &Window, b: &Window) -> bool {
        let Window { partition_by, order_by, calls } = a;
        self.lists(partition_by, &b.partition_by)
            && self.sort_keys(order_by, &b.order_by)
            && self.definitions(calls, &b.calls, Self::window_calls)
    }

    fn window_calls(&mut self, a: &WindowCall<Term>, b: &WindowCall<Term>) -> bool {
        let WindowCall { function, arguments, distinct, filter, ignore_nulls, frame, data_type: _ } = a;
        *function == b.function
            && *distinct == b.distinct
            && *ignore_nulls == b.ignore_nulls
            && frame.units == b.frame.units
            && frame.exclusion == b.frame.exclusion
            && self.frame_bounds(&frame.start, &b.frame.start)
            && self.frame_bounds(&frame.end, &b.frame.end)
            && self.lists(arguments, &b.arguments)
            && self.options(filter, &b.filter)
    }

    fn frame_bounds(&mut self, a: &FrameBound<Term>, b: &FrameBound<Term>) -> bool {
        use FrameBound::{Following, Preceding};
        match (a, b) {
            (Preceding(a), Preceding(b)) | (Following(a), Following(b)) => self.terms(a, b),
            _ => a == b,
        }
    }

    fn projections(&mut self, a: &Projection, b: &Projection) -> bool {
        self.lists(&a.outputs, &b.outputs) && self.rels(&a.rel, &b.rel)
    }

    fn joins(&mut self, a: &JoinRel, b: &JoinRel) -> bool {
        let JoinRel { kind, left, right, conditions, mode } = a;
        let is_same_mode = match (mode, &b.mode) {
            (JoinMode::Plain, JoinMode::Plain) => true,
            (JoinMode::Lateral(a), JoinMode::Lateral(b)) => {
                self.all(a, b, |matcher, a, b| matcher.slots(&a.0, &b.0) && matcher.terms(&a.1, &b.1))
            }
            (JoinMode::AsOf(a), JoinMode::AsOf(b)) => {
                a.comparison == b.comparison
                    && self.terms(&a.left, &b.left)
                    && self.terms(&a.right, &b.right)
                    && self.lists(&a.residual, &b.residual)
            }
            _ => false,
        };

        is_same_mode
            && *kind == b.kind
            && self.lists(conditions, &b.conditions)
            && self.rels(left, &b.left)
            && self.rels(right, &b.right)
    }

    /// Files, recursions and listings count as different. That is safe: at worst a value is computed twice.
    fn rels(&mut self, a: &Rel, b: &Rel) -> bool {
        use Rel::*;
        match (a, b) {
            (Table(a), Table(b)) => {
                a.table.id == b.table.id
                    && self.ranges(a.columns, b.columns)
                    && self.lists(&a.conditions, &b.conditions)
            }
            (Values { rows: a, columns }, Values { rows: b, columns: others }) => {
                self.ranges(*columns, *others) && self.all(a, b, |matcher, a, b| matcher.lists(a, b))
            }
            (
                Generate { function, arguments: a, columns },
                Generate { function: other, arguments: b, columns: others },
            ) => function == other && self.ranges(*columns, *others) && self.lists(a, b),
            (Named { id, arguments: a, columns }, Named { id: other, arguments: b, columns: others }) => {
                id == other && self.ranges(*columns, *others) && self.lists(a, b)
            }
            (Filter { input, conditions: a }, Filter { input: other, conditions: b })
            | (Distinct { input, keys: a }, Distinct { input: other, keys: b }) => {
                self.lists(a, b) && self.rels(input, other)
            }
            (Extend { input, definitions: a }, Extend { input: other, definitions: b }) => {
                self.definitions(a, b, Self::terms) && self.rels(input, other)
            }
            (Product { inputs, conditions: a }, Product { inputs: others, conditions: b }) => {
                self.lists(a, b) && self.all(inputs, others, Self::rels)
            }
            (Join(a), Join(b)) => self.joins(a, b),
            (
                Aggregate { input, keys, aggregates: a, sets },
                Aggregate { input: other, keys: other_keys, aggregates: b, sets: other_sets },
            ) => {
                sets == other_sets
                    && self.definitions(keys, other_keys, Self::terms)
                    && self.definitions(a, b, Self::aggregates)
                    && self.rels(input, other)
            }
            (Window { input, window: a }, Window { input: other, window: b }) => {
                self.windows(a, b) && self.rels(input, other)
            }
            (Sort { input, keys: a }, Sort { input: other, keys: b }) => {
                self.sort_keys(a, b) && self.rels(input, other)
            }
            (Limit { input, limit: a }, Limit { input: other, limit: b }) => {
                a.with_ties == b.with_ties
                    && self.options(&a.count, &b.count)
                    && self.options(&a.offset, &b.offset)
                    && self.rels(input, other)
            }
            (
                Combine { operation, branches: a, columns },
                Combine { operation: other, branches: b, columns: others },
            ) => {
                operation == other
                    && !matches!(operation, Combination::Recursive { .. })
                    && self.ranges(*columns, *others)
                    && self.all(a, b, Self::projections)
            }
            _ => false,
        }
    }
}
