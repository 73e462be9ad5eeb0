//! Lists of conditions, which must all be true.
//!
//! A condition is *split* if it is no `AND`. The parts of an `AND` can then go their own ways, each to its table.

use bvdb_types::Value;

use crate::logical::{ColumnId, Term};
use crate::plan::{Comparison, ExprKind};

/// How many parts of an `OR`'s first branch are looked for in the others. Each is compared with all their parts.
const MAX_PARTS_FACTORED: usize = 32;

/// Appends the conditions that a simplified term makes in a place where NULL counts as false.
pub fn split(term: Term, conditions: &mut Vec<Term>) {
    for mut condition in as_condition(term).into_conditions() {
        let shared = if condition.kind == ExprKind::Or { factor_out(&mut condition) } else { Vec::new() };

        // In `(x > 0 AND 1 / x = y) OR (x < 0 AND 1 / x = y)`, what is left of the OR protects the shared part.
        let (after, before): (Vec<_>, Vec<_>) =
            shared.into_iter().partition(|part| part.can_fail() && !condition.can_fail());
        conditions.extend(before);
        condition.split_into(conditions);
        conditions.extend(after);
    }
}

/// Takes out the conditions that read only the columns that `is_available` picks. A volatile one stays, since it
/// would be computed for other rows if it moved.
pub fn take_movable(conditions: &mut Vec<Term>, is_available: impl Fn(ColumnId) -> bool) -> Vec<Term> {
    conditions.extract_if(.., |condition| condition.reads_only(&is_available) && !condition.is_volatile()).collect()
}

/// A simpler term that is true for the same rows, though it may be NULL where this one is false, or the reverse.
fn as_condition(mut term: Term) -> Term {
    match (&term.kind, term.arguments.as_mut_slice()) {
        (ExprKind::Literal(Value::Null), _) => Term::boolean(false),
        (ExprKind::And | ExprKind::Or, parts) => {
            for part in parts {
                *part = as_condition(part.take());
            }
            term.flattened()
        }
        // `a IS TRUE`
        (ExprKind::NotDistinct, [test, truth]) if truth.is_boolean(true) => as_condition(test.take()),
        // The literal is not NULL, or the test would have been folded to `IS NULL`.
        (ExprKind::NotDistinct, sides) if sides.iter().any(|side| side.as_literal().is_some()) => {
            Term { kind: ExprKind::Compare(Comparison::Equal), ..term }
        }
        _ => term,
    }
}

/// Turns `(a AND b) OR (a AND c)` into `b OR c`, and returns `a`.
fn factor_out(either: &mut Term) -> Vec<Term> {
    let Some((first, others)) = either.arguments.split_first() else { return Vec::new() };

    // A volatile part equals no other, so it is never shared.
    let mut shared = Vec::new();
    for part in parts_of(first).iter().take(MAX_PARTS_FACTORED) {
        if others.iter().all(|branch| parts_of(branch).contains(part)) && !part.is_volatile() {
            shared.push(part.clone());
        }
    }
    if shared.is_empty() {
        return shared;
    }

    for branch in &mut either.arguments {
        let mut parts = branch.take().into_conditions();
        parts.retain(|part| !shared.contains(part));
        *branch = Term::all(parts);
    }
    *either = either.take().flattened();
    shared
}

fn parts_of(branch: &Term) -> &[Term] {
    if branch.kind == ExprKind::And { &branch.arguments } else { std::slice::from_ref(branch) }
}
