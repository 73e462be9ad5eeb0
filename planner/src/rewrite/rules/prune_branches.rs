//! Drops the branches of `CASE` and `coalesce` that no row can reach: `coalesce(NULL, a, 1, b)` becomes
//! `coalesce(a, 1)`.

use crate::logical::Term;
use crate::plan::ExprKind;
use crate::rewrite::Simplifier;

pub(super) fn apply(_: Simplifier<'_>, term: &mut Term) -> Option<Term> {
    match term.kind {
        ExprKind::Case => prune_case(&mut term.arguments),
        ExprKind::Coalesce => prune_coalesce(&mut term.arguments),
        _ => return None,
    }

    // With one branch left, there is nothing to choose.
    match term.arguments.as_mut_slice() {
        [] => Some(Term::null(term.data_type)),
        [only] => Some(only.take()),
        _ => None,
    }
}

/// The arguments are `condition, result, ..., otherwise`.
fn prune_case(arguments: &mut Vec<Term>) {
    debug_assert!(arguments.len() % 2 == 1, "a CASE always has an ELSE");

    let mut rest = std::mem::take(arguments).into_iter();
    while let Some(first) = rest.next() {
        let Some(result) = rest.next() else {
            arguments.push(first);
            return;
        };

        // A true condition makes its result the ELSE. Any other constant is false or NULL.
        if first.is_boolean(true) {
            arguments.push(result);
            return;
        }
        if first.as_literal().is_none() {
            arguments.extend([first, result]);
        }
    }
}

fn prune_coalesce(arguments: &mut Vec<Term>) {
    arguments.retain(|argument| !argument.is_null());
    if let Some(constant) = arguments.iter().position(|argument| argument.as_literal().is_some()) {
        arguments.truncate(constant + 1);
    }
}
