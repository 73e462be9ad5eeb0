//! Computes what does not depend on the row: `2 * 3 + 1` becomes `7`, and `x = NULL` becomes NULL.
//!
//! A constant part that fails, such as `1 / 0`, is left as it is: it is an error only if a row reaches it.

use bvdb_functions::{Context, Scalar, Volatility};
use bvdb_types::Value;

use crate::logical::Term;
use crate::plan::{Comparison, ExprKind};
use crate::rewrite::Simplifier;

/// A larger result is left to the execution, which has a memory limit.
const MAX_FOLDED_BYTES: usize = 64 << 10;

pub(super) fn apply(simplifier: Simplifier<'_>, term: &mut Term) -> Option<Term> {
    match &term.kind {
        ExprKind::Call(function) => fold_call(function, &term.arguments, simplifier.functions),
        ExprKind::Compare(comparison) => fold_comparison(*comparison, &term.arguments),
        ExprKind::NotDistinct => fold_not_distinct(&mut term.arguments),
        ExprKind::IsNull => fold_null_test(&term.arguments[0]),
        _ => None,
    }
}

fn fold_call(function: &Scalar, arguments: &[Term], context: &Context) -> Option<Term> {
    if function.is_strict && arguments.iter().any(Term::is_null) {
        return Some(Term::null(function.returns));
    }

    // A plan outlives the clock reading that a stable function depends on.
    if function.volatility != Volatility::Immutable || arguments.iter().any(|term| term.as_literal().is_none()) {
        return None;
    }

    context.interrupt.check().ok()?;
    let values: Vec<_> = arguments.iter().filter_map(Term::as_literal).cloned().collect();
    let value = function.evaluate(&values, context).ok()?;

    // Copies of a shape, an array or a vector share their memory.
    let size_bytes =
        if matches!(value, Value::Geometry(_) | Value::Array(_) | Value::Vector(_)) { 0 } else { value.heap_bytes() };
    (size_bytes <= MAX_FOLDED_BYTES).then(|| Term::literal(value, function.returns))
}

pub(super) fn fold_comparison(comparison: Comparison, sides: &[Term]) -> Option<Term> {
    debug_assert_eq!(sides.len(), 2);
    if let Some(null) = sides.iter().find(|side| side.is_null()) {
        return Some(null.clone());
    }
    let ordering = sides[0].as_literal()?.compare(sides[1].as_literal()?)?;
    Some(Term::boolean(comparison.holds(ordering)))
}

/// `x IS NOT DISTINCT FROM NULL` is `x IS NULL`.
fn fold_not_distinct(sides: &mut [Term]) -> Option<Term> {
    let Some(null) = sides.iter().position(Term::is_null) else { return fold_comparison(Comparison::Equal, sides) };
    let other = sides[1 - null].take();
    Some(fold_null_test(&other).unwrap_or_else(|| other.null_test()))
}

fn fold_null_test(operand: &Term) -> Option<Term> {
    Some(Term::boolean(operand.as_literal()?.is_null()))
}
