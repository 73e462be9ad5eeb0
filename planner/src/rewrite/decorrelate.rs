//! `EXISTS`, `NOT EXISTS` and `IN` as joins.
//!
//! If a subquery reads the enclosing row only in conditions that can be lifted to its top, those conditions become the
//! condition of a semi or anti join, and every join method is then open to it. Any other correlated subquery runs
//! once per row, with its tables searched through a stored or a temporary index.

use bvdb_types::Value;

use super::Rewriter;
use crate::logical::{Pairing, Projection, Rel, Term};
use crate::plan::{ExprKind, JoinKind, Slot, SubqueryKind};

/// A subquery as the right side of a join.
pub struct Uncorrelated {
    kind: JoinKind,
    right: Rel,
    conditions: Vec<Term>,
}

impl Uncorrelated {
    pub fn joined_to(self, left: Rel) -> Rel {
        Rel::join(self.kind, left, self.right, self.conditions, Pairing::Plain)
    }
}

impl Rewriter<'_> {
    /// The join that keeps the rows for which `condition` is true, if it is a subquery that has one.
    pub(super) fn decorrelate(self, condition: &Term) -> Option<Uncorrelated> {
        let (test, kind) = match condition.kind {
            ExprKind::Not => (&condition.arguments[0], JoinKind::Anti),
            _ => (condition, JoinKind::Semi),
        };
        let ExprKind::Subquery(subplan) = &test.kind else { return None };
        let (values, operands) = test.arguments.split_at(subplan.slots.len());
        let comparison = match (subplan.kind, kind) {
            _ if test.is_volatile() || !values.iter().all(Term::is_copyable) => return None,
            (SubqueryKind::Exists, _) if test.reads_columns() => None,
            // NOT IN is not an anti join: a NULL on either side makes it unknown.
            (SubqueryKind::Any(comparison), JoinKind::Semi) if !subplan.query.is_volatile() => Some(comparison),
            _ => return None,
        };
        let Projection { rel, outputs } = self.simplified(subplan.query.clone());
        let mut right = if comparison.is_none() { as_existence_test(rel) } else { rel };
        let mut conditions = Vec::new();
        lift_correlated(&mut right, &subplan.slots, &mut conditions);
        if right.is_correlated() {
            return None;
        }
        if let Some(comparison) = comparison {
            let test = |(operand, output): (&Term, Term)| Term::compare(operand.clone(), comparison, output);
            conditions.extend(operands.iter().zip(outputs).map(test));
        }
        for condition in &mut conditions {
            condition.replace(&mut |part| {
                let ExprKind::Outer(slot) = part.kind else { return None };
                Some(values[subplan.slots.iter().position(|own| *own == slot)?].clone())
            });
            self.simplifier.simplify(condition);
        }
        Some(Uncorrelated { kind, right, conditions })
    }
}

/// Drops the operators at the top that cannot change whether there is a row.
fn as_existence_test(rel: Rel) -> Rel {
    match rel {
        Rel::Sort { input, .. } | Rel::Distinct { input, .. } | Rel::Extend { input, .. } => as_existence_test(*input),
        Rel::Limit { input, limit }
            if limit.offset.is_none()
                && matches!(limit.count.as_ref().and_then(Term::as_literal), Some(Value::Integer(1..))) =>
        {
            as_existence_test(*input)
        }
        other => other,
    }
}

/// Moves to `lifted` the conditions that read `slots` and that would mean the same at the top of `rel`.
fn lift_correlated(rel: &mut Rel, slots: &[Slot], lifted: &mut Vec<Term>) {
    match rel {
        Rel::Filter { .. } | Rel::Product { .. } | Rel::Extend { .. } | Rel::Sort { .. } => {
            rel.for_each_input_mut(&mut |input| lift_correlated(input, slots, lifted));
        }
        Rel::Join(pair) if pair.kind != JoinKind::Full => lift_correlated(&mut pair.left, slots, lifted),
        _ => {}
    }
    if let Rel::Filter { conditions, .. } | Rel::Product { conditions, .. } = rel {
        let mut reads_slot = |part: &Term| matches!(part.kind, ExprKind::Outer(slot) if slots.contains(&slot));
        *conditions = Term::all(std::mem::take(conditions)).into_conditions();
        lifted.extend(conditions.extract_if(.., |condition| condition.any(&mut reads_slot)));
    }
}
