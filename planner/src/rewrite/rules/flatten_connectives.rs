//! Merges nested `AND`s or `OR`s, and drops their constants: `a OR (b OR false)` becomes `a OR b`.

use crate::logical::Term;
use crate::plan::ExprKind;
use crate::rewrite::Simplifier;

pub(super) fn apply(_: Simplifier<'_>, term: &mut Term) -> Option<Term> {
    matches!(term.kind, ExprKind::And | ExprKind::Or).then(|| term.take().flattened())
}
