//! Sorts an `IN` list of constants into a set that can be searched, and turns a list of one item into `=`.

use std::cmp::Ordering;
use std::sync::Arc;

use bvdb_types::Value;

use super::fold_constants::fold_comparison;
use crate::logical::Term;
use crate::plan::{Comparison, ExprKind, ValueSet};
use crate::rewrite::Simplifier;

pub(super) fn apply(_: Simplifier<'_>, term: &mut Term) -> Option<Term> {
    let ExprKind::InList = term.kind else { return None };

    // The operand comes first, and the items follow it.
    let arguments = &mut term.arguments;
    if arguments.len() == 2 {
        return fold_comparison(Comparison::Equal, arguments)
            .or_else(|| Some(Term::test(ExprKind::Compare(Comparison::Equal), std::mem::take(arguments))));
    }
    if arguments[1..].iter().any(|item| item.as_literal().is_none()) {
        return None;
    }

    let set = set_of(arguments.drain(1..));
    Some(match arguments[0].as_literal() {
        None => Term::test(ExprKind::InSet(Arc::new(set)), std::mem::take(arguments)),
        Some(Value::Null) => Term::null(term.data_type),
        Some(sought) if set.values.binary_search_by(|value| order(value, sought)).is_ok() => Term::boolean(true),
        Some(_) if set.has_null => Term::null(term.data_type),
        Some(_) => Term::boolean(false),
    })
}

fn set_of(constants: impl Iterator<Item = Term>) -> ValueSet {
    let mut set = ValueSet { values: Vec::new(), has_null: false };
    for constant in constants {
        match constant.kind {
            ExprKind::Literal(value) if !value.is_null() => set.values.push(value),
            _ => set.has_null = true,
        }
    }

    set.values.sort_by(order);
    set.values.dedup_by(|a, b| order(a, b).is_eq());
    set
}

/// The binder has given the operand and the items one type, so they always compare.
fn order(a: &Value, b: &Value) -> Ordering {
    a.compare(b).unwrap_or(Ordering::Equal)
}
