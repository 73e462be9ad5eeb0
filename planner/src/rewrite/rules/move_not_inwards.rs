//! Moves `NOT` to the leaves, where a comparison absorbs it: `NOT (a < 1 OR b)` becomes `a >= 1 AND NOT b`.

use bvdb_types::Value;

use crate::logical::Term;
use crate::plan::ExprKind;
use crate::rewrite::Simplifier;

pub(super) fn apply(_: Simplifier<'_>, term: &mut Term) -> Option<Term> {
    matches!(term.kind, ExprKind::Not).then(|| negation(term.arguments[0].take()))
}

fn negation(mut term: Term) -> Term {
    match term.kind {
        ExprKind::Literal(Value::Boolean(truth)) => Term::boolean(!truth),
        // NOT NULL is NULL.
        ExprKind::Literal(_) => term,
        ExprKind::Not => term.arguments[0].take(),
        ExprKind::Compare(comparison) => Term { kind: ExprKind::Compare(comparison.negated()), ..term },
        // De Morgan's laws hold in three-valued logic too.
        ExprKind::And | ExprKind::Or => {
            term.kind = if term.kind == ExprKind::And { ExprKind::Or } else { ExprKind::And };
            for part in &mut term.arguments {
                *part = negation(part.take());
            }
            term
        }
        _ => term.negated(),
    }
}
