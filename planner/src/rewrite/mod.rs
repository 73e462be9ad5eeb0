//! Rewrites that are always worth making, so that they need no estimates.
//!
//! Each rewrite is a rule in [`rules::RULES`]. This file applies them, in two passes:
//!
//! 1. [`Simplifier::simplify`] offers every term to the term rules, from the leaves up.
//! 2. [`Rewriter::push`] offers every operator to the operator rules, from the root down. It carries along the
//!    conditions of the filters that it has passed, and each stops as close to its tables as its meaning allows.
//!
//! ```text
//! Filter a.x = 1 + 1 AND b.y > 0          Product a.id = b.id
//!   Join left, a.id = b.id          =>      Table a: x = 2
//!     Table a                               Table b: y > 0
//!     Table b
//! ```
//!
//! The optimizer calls `push` again, to see what a join's conditions would do for one of its inputs.

mod conditions;
mod rules;
mod safety;

use bvdb_functions::Context;

use self::rules::{RULES, Rule};
use crate::logical::{Columns, NamedQuery, Projection, Rel, Term};
use crate::plan::ExprKind;

/// Applies the rules for terms.
#[derive(Clone, Copy)]
pub struct Simplifier<'a> {
    pub columns: &'a Columns,
    pub functions: &'a Context,
}

/// Applies the rules for operators.
#[derive(Clone, Copy)]
pub struct Rewriter<'a> {
    pub simplifier: Simplifier<'a>,
    pub named: &'a [NamedQuery],
}

/// What an operator rule works on: the rows of `rel` that pass `conditions`. A rule must not change which those are.
struct Filtered {
    rel: Rel,
    /// From the filters above, in the order in which they are tested. They are simplified and split.
    conditions: Vec<Term>,
}

/// What follows an operator rule.
enum Next {
    /// The next rule is tried. This one did not apply, or made a change that the earlier rules have no use for.
    Continue,
    /// Another operator is now on top, so the rules start again from the first.
    Restart,
    /// The operator's inputs are rewritten. The conditions that are left become a filter above it.
    Done,
}

impl Simplifier<'_> {
    pub fn simplify(self, term: &mut Term) {
        for argument in &mut term.arguments {
            self.simplify(argument);
        }
        self.simplify_top(term);
    }

    /// Simplifies a term whose arguments are simplified already. The first rule that replaces it is the last.
    fn simplify_top(self, term: &mut Term) {
        // Most terms are leaves, which no rule can improve.
        if matches!(term.kind, ExprKind::Column(_) | ExprKind::Literal(_) | ExprKind::Parameter(_)) {
            return;
        }

        let data_type = term.data_type;
        for rule in RULES {
            if let Rule::Term(apply) = rule
                && let Some(simpler) = apply(self, term)
            {
                *term = simpler;
                // A NULL, or the one branch that is left, stands for a value of the whole term's type.
                if term.as_literal().is_some() {
                    term.data_type = data_type;
                }
                return;
            }
        }
    }
}

impl Rewriter<'_> {
    pub fn rewrite(self, query: Projection) -> Projection {
        let Projection { rel, outputs } = self.simplified(query);
        Projection { rel: self.push(rel, Vec::new()), outputs }
    }

    /// The relation filtered by `conditions`, which are simplified and split, with each as low as it can go.
    pub fn push(self, rel: Rel, conditions: Vec<Term>) -> Rel {
        let mut target = Filtered { rel, conditions };
        let mut rules = RULES.iter();
        while let Some(rule) = rules.next() {
            let Rule::Operator(apply) = rule else { continue };
            match apply(self, &mut target) {
                Next::Continue => {}
                Next::Restart => rules = RULES.iter(),
                Next::Done => break,
            }
        }
        target.rel.filtered(target.conditions)
    }

    /// As [`Self::push`], in place.
    fn push_into(self, rel: &mut Rel, conditions: Vec<Term>) {
        *rel = self.push(rel.take(), conditions);
    }

    fn simplified(self, mut query: Projection) -> Projection {
        query.for_all_terms_mut(&mut |term| self.simplifier.simplify(term));
        query
    }

    /// Appends a term that a rule has made, simplified and split.
    fn add_condition(self, mut term: Term, conditions: &mut Vec<Term>) {
        self.simplifier.simplify(&mut term);
        conditions::split(term, conditions);
    }
}
