//! Walks over the inputs and terms of relations.

use super::{Closest, Combination, Depth, JoinMode, JoinRel, NamedQuery, Projection, Rel, TableRel, Term, Window};
use crate::plan::{Aggregate, ExprKind, Frame, FrameBound, Limit, Slot, SortKey, WindowCall};

/// Defines each walk once, for shared and for mutable references.
macro_rules! walks {
    ($for_each_input:ident, $for_each_term:ident, $for_all_terms:ident, $($mutable:tt)?) => {
        impl Rel {
            pub fn $for_each_input(&$($mutable)? self, visit: &mut impl FnMut(&$($mutable)? Rel)) {
                match self {
                    Self::Table(_)
                    | Self::Values { .. }
                    | Self::Empty { .. }
                    | Self::Generate { .. }
                    | Self::File { .. }
                    | Self::IndexStatistics { .. }
                    | Self::IndexRegions { .. }
                    | Self::Named { .. }
                    | Self::WorkingTable { .. } => {}
                    Self::Filter { input, .. }
                    | Self::Extend { input, .. }
                    | Self::Aggregate { input, .. }
                    | Self::Window { input, .. }
                    | Self::Sort { input, .. }
                    | Self::Limit { input, .. }
                    | Self::Distinct { input, .. } => visit(input),
                    Self::Product { inputs, .. } => inputs.into_iter().for_each(visit),
                    Self::Join(join) => [&$($mutable)? join.left, &$($mutable)? join.right].into_iter().for_each(visit),
                    Self::Combine { branches, .. } => {
                        branches.into_iter().for_each(|Projection { rel, .. }| visit(rel));
                    }
                }
            }

            /// Visits the operator's own terms.
            pub fn $for_each_term(&$($mutable)? self, visit: &mut impl FnMut(&$($mutable)? Term)) {
                match self {
                    Self::Empty { .. }
                    | Self::File { .. }
                    | Self::IndexStatistics { .. }
                    | Self::IndexRegions { .. }
                    | Self::WorkingTable { .. } => {}
                    Self::Table(TableRel { conditions, indexed_terms, .. }) => {
                        conditions.into_iter().chain(indexed_terms.into_iter().map(|(term, _)| term)).for_each(visit);
                    }
                    Self::Values { rows, .. } => rows.into_iter().flatten().for_each(visit),
                    Self::Generate { arguments: terms, .. }
                    | Self::Named { arguments: terms, .. }
                    | Self::Filter { conditions: terms, .. }
                    | Self::Product { conditions: terms, .. }
                    | Self::Distinct { keys: terms, .. } => terms.into_iter().for_each(visit),
                    Self::Extend { definitions, .. } => definitions.into_iter().for_each(|(_, term)| visit(term)),
                    Self::Join(join) => {
                        let JoinRel { conditions, mode, .. } = &$($mutable)? **join;
                        conditions.into_iter().for_each(&mut *visit);
                        match mode {
                            JoinMode::Plain => {}
                            JoinMode::Lateral(bindings) => bindings.into_iter().for_each(|(_, term)| visit(term)),
                            JoinMode::AsOf(Closest { left, right, residual, .. }) => {
                                [left, right].into_iter().chain(residual).for_each(visit);
                            }
                        }
                    }
                    Self::Aggregate { keys, aggregates, .. } => {
                        keys.into_iter().for_each(|(_, term)| visit(term));
                        for (_, Aggregate { arguments, filter, order_by, .. }) in aggregates {
                            let keys = order_by.into_iter().map(|SortKey { expr, .. }| expr);
                            arguments.into_iter().chain(filter).chain(keys).for_each(&mut *visit);
                        }
                    }
                    Self::Window { window, .. } => window.$for_each_term(visit),
                    Self::Sort { keys, .. } => keys.into_iter().for_each(|SortKey { expr, .. }| visit(expr)),
                    Self::Limit { limit, .. } => {
                        let Limit { count, offset, .. } = &$($mutable)? **limit;
                        count.into_iter().chain(offset).for_each(visit);
                    }
                    Self::Combine { branches, .. } => {
                        branches.into_iter().flat_map(|Projection { outputs, .. }| outputs).for_each(visit);
                    }
                }
            }

            /// Visits the terms of this operator and of all below it.
            pub fn $for_all_terms(&$($mutable)? self, visit: &mut impl FnMut(&$($mutable)? Term)) {
                self.$for_each_term(visit);
                self.$for_each_input(&mut |input| input.$for_all_terms(visit));
            }
        }

        impl Window {
            pub fn $for_each_term(&$($mutable)? self, visit: &mut impl FnMut(&$($mutable)? Term)) {
                let Self { partition_by, order_by, calls } = self;
                partition_by.into_iter().for_each(&mut *visit);
                order_by.into_iter().for_each(|SortKey { expr, .. }| visit(expr));
                for (_, WindowCall { arguments, filter, frame: Frame { start, end, .. }, .. }) in calls {
                    arguments.into_iter().chain(filter).for_each(&mut *visit);
                    for bound in [start, end] {
                        if let FrameBound::Preceding(offset) | FrameBound::Following(offset) = bound {
                            visit(offset);
                        }
                    }
                }
            }
        }

        impl Projection {
            pub fn $for_all_terms(&$($mutable)? self, visit: &mut impl FnMut(&$($mutable)? Term)) {
                let Self { rel, outputs } = self;
                outputs.into_iter().for_each(&mut *visit);
                rel.$for_all_terms(visit);
            }
        }
    };
}

walks!(for_each_input, for_each_term, for_all_terms,);
walks!(for_each_input_mut, for_each_term_mut, for_all_terms_mut, mut);

impl Rel {
    pub fn is_volatile(&self) -> bool {
        let mut is_volatile = false;
        self.for_all_terms(&mut |term| is_volatile |= term.is_volatile());
        is_volatile
    }

    /// Whether the rows can differ between two scans in one execution, because of a slot or a working table that
    /// is filled outside the relation.
    pub fn is_correlated(&self) -> bool {
        self.reads_outside(&mut Vec::new(), &mut Vec::new())
    }

    fn reads_outside(&self, own_slots: &mut Vec<Slot>, own_tables: &mut Vec<usize>) -> bool {
        match self {
            Self::WorkingTable { id, .. } => return !own_tables.contains(id),
            Self::Combine { operation: Combination::Recursive { id, .. }, .. } => own_tables.push(*id),
            Self::Join(join) => {
                if let JoinMode::Lateral(bindings) = &join.mode {
                    own_slots.extend(bindings.iter().map(|(slot, _)| slot));
                }
            }
            _ => {}
        }

        let mut is_found = false;
        let mut is_foreign = |term: &Term| matches!(term.kind, ExprKind::Outer(slot) if !own_slots.contains(&slot));
        self.for_each_term(&mut |term| is_found = is_found || term.any(&mut is_foreign));
        is_found || self.any_input(|input| input.reads_outside(own_slots, own_tables))
    }

    /// Whether its rows come from a recursion, which may end only because its reader stops.
    pub fn may_be_endless(&self, named: &[NamedQuery]) -> bool {
        match self {
            Self::Combine { operation: Combination::Recursive { .. }, .. } => true,
            Self::Named { id, .. } => named[*id].may_be_endless,
            _ => self.any_input(|input| input.may_be_endless(named)),
        }
    }

    pub fn any_input(&self, mut test: impl FnMut(&Rel) -> bool) -> bool {
        let mut is_found = false;
        self.for_each_input(&mut |input| is_found = is_found || test(input));
        is_found
    }

    /// Visits this operator and all below it, those of subqueries too.
    pub fn for_all_operators(&self, visit: &mut dyn FnMut(&Rel)) {
        visit(self);
        self.for_each_term(&mut |term| term.for_all_operators(visit));
        self.for_each_input(&mut |input| input.for_all_operators(visit));
    }

    fn depth(&self, named: &[NamedQuery]) -> Depth {
        let mut below = if let Self::Named { id, .. } = self { named[*id].depth } else { Depth::default() };
        self.for_each_input(&mut |input| below = below.max(input.depth(named)));
        self.for_each_term(&mut |term| below = below.max(term.depth()));

        // A product becomes a chain of joins, one for each input.
        let own = if let Self::Product { inputs, .. } = self { inputs.len() } else { 1 };
        Depth { operators: below.operators + own, ..below }
    }
}

impl Term {
    fn for_all_operators(&self, visit: &mut dyn FnMut(&Rel)) {
        self.walk(&mut |part| {
            if let ExprKind::Subquery(subplan) = &part.kind {
                subplan.query.for_all_operators(visit);
            }
        });
    }

    pub(crate) fn depth(&self) -> Depth {
        let own = if let ExprKind::Subquery(subplan) = &self.kind { subplan.depth } else { Depth::default() };
        let below = self.arguments.iter().map(Self::depth).fold(own, Depth::max);
        Depth { terms: below.terms + 1, ..below }
    }
}

impl Depth {
    fn max(self, other: Self) -> Self {
        Self { operators: self.operators.max(other.operators), terms: self.terms.max(other.terms) }
    }
}

impl Projection {
    pub fn depth(&self, named: &[NamedQuery]) -> Depth {
        self.outputs.iter().map(Term::depth).fold(self.rel.depth(named), Depth::max)
    }

    pub fn is_volatile(&self) -> bool {
        self.rel.is_volatile() || self.outputs.iter().any(Term::is_volatile)
    }

    pub fn for_all_operators(&self, visit: &mut dyn FnMut(&Rel)) {
        self.rel.for_all_operators(visit);
        self.outputs.iter().for_each(|output| output.for_all_operators(visit));
    }
}
