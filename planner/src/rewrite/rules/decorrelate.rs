//! Turns `EXISTS`, `NOT EXISTS` and `IN` in a filter into joins.
//!
//! If a subquery reads the enclosing row only in conditions that can be lifted to its top, those conditions become the
//! condition of a semi or anti join, and every join method is then open to it. Any other correlated subquery runs
//! once per row, with its tables searched through a stored or a temporary index.

use bvdb_types::Value;

use crate::logical::{JoinMode, Projection, Rel, Term};
use crate::plan::{ExprKind, JoinKind, Limit, Slot, SubqueryKind};
use crate::rewrite::{Filtered, Next, Rewriter};

/// More joins for the subqueries of one clause would only deepen the plan.
const MAX_JOINS: usize = 8;

/// A subquery as the right side of a join.
struct SubqueryJoin {
    kind: JoinKind,
    right: Rel,
    conditions: Vec<Term>,
}

pub(super) fn apply(rewriter: Rewriter<'_>, target: &mut Filtered) -> Next {
    let Rel::Filter { input, conditions } = &mut target.rel else { return Next::Continue };

    let mut joins = 0;
    for condition in std::mem::take(conditions) {
        if joins < MAX_JOINS
            && let Some(join) = as_join(rewriter, &condition)
        {
            **input = Rel::join(join.kind, input.take(), join.right, join.conditions, JoinMode::Plain);
            joins += 1;
        } else {
            conditions.push(condition);
        }
    }
    Next::Continue
}

/// The join that keeps the rows for which `condition` is true, if it is a subquery that has one.
fn as_join(rewriter: Rewriter<'_>, condition: &Term) -> Option<SubqueryJoin> {
    let (test, kind) = match condition.kind {
        ExprKind::Not => (&condition.arguments[0], JoinKind::Anti),
        _ => (condition, JoinKind::Semi),
    };
    let ExprKind::Subquery(subplan) = &test.kind else { return None };

    // Each slot's value will be copied to every place that reads the slot.
    let (slot_values, operands) = test.arguments.split_at(subplan.slots.len());
    if test.is_volatile() || !slot_values.iter().all(Term::is_copyable) {
        return None;
    }

    let comparison = match (subplan.kind, kind) {
        // An EXISTS that reads no column runs only once as it is.
        (SubqueryKind::Exists, _) if test.reads_columns() => None,
        // NOT IN is not an anti join: a NULL on either side makes it unknown.
        (SubqueryKind::Any(comparison), JoinKind::Semi) if !subplan.query.is_volatile() => Some(comparison),
        _ => return None,
    };

    // What remains of the subquery must be the same for every enclosing row.
    let Projection { rel, outputs } = rewriter.simplified(subplan.query.clone());
    let mut right = if comparison.is_none() { as_existence_test(rel) } else { rel };
    let mut conditions = Vec::new();
    lift_correlated(&mut right, &subplan.slots, &mut conditions);
    if right.is_correlated() {
        return None;
    }

    if let Some(comparison) = comparison {
        for (operand, output) in operands.iter().zip(outputs) {
            conditions.push(Term::compare(operand.clone(), comparison, output));
        }
    }

    // A join's conditions read the enclosing row directly.
    for condition in &mut conditions {
        condition.replace(&mut |part| {
            let ExprKind::Outer(slot) = part.kind else { return None };
            let position = subplan.slots.iter().position(|own| *own == slot)?;
            Some(slot_values[position].clone())
        });
        rewriter.simplifier.simplify(condition);
    }
    Some(SubqueryJoin { kind, right, conditions })
}

/// Drops the operators at the top that cannot change whether there is a row.
fn as_existence_test(rel: Rel) -> Rel {
    match rel {
        Rel::Sort { input, .. } | Rel::Distinct { input, .. } | Rel::Extend { input, .. } => as_existence_test(*input),
        Rel::Limit { input, limit } if keeps_first_row(&limit) => as_existence_test(*input),
        other => other,
    }
}

fn keeps_first_row(limit: &Limit<Term>) -> bool {
    limit.offset.is_none() && matches!(limit.count.as_ref().and_then(Term::as_literal), Some(Value::Integer(1..)))
}

/// Moves to `lifted` the conditions that read `slots` and that would mean the same at the top of `rel`.
fn lift_correlated(rel: &mut Rel, slots: &[Slot], lifted: &mut Vec<Term>) {
    match rel {
        Rel::Filter { .. } | Rel::Product { .. } | Rel::Extend { .. } | Rel::Sort { .. } => {
            rel.for_each_input_mut(&mut |input| lift_correlated(input, slots, lifted));
        }
        // Only the left side's rows come through a join unpadded.
        Rel::Join(join) if join.kind != JoinKind::Full => lift_correlated(&mut join.left, slots, lifted),
        _ => {}
    }

    if let Rel::Filter { conditions, .. } | Rel::Product { conditions, .. } = rel {
        let mut reads_slot = |part: &Term| matches!(part.kind, ExprKind::Outer(slot) if slots.contains(&slot));
        *conditions = Term::all(std::mem::take(conditions)).into_conditions();
        lifted.extend(conditions.extract_if(.., |condition| condition.any(&mut reads_slot)));
    }
}
