//! Folding constants, and bringing the many spellings of a condition to one.
//!
//! A constant part that fails, such as `1 / 0`, is left as it is: it is an error only if a row reaches it.

use std::cmp::Ordering;
use std::sync::Arc;

use bvdb_functions::{Context, Scalar, Volatility};
use bvdb_types::Value;

use crate::logical::{Columns, Term};
use crate::plan::{Comparison, ExprKind, ValueSet};

/// A larger result is left to the execution, which has a memory limit.
const MOST_FOLDED_BYTES: usize = 64 << 10;

#[derive(Clone, Copy)]
pub struct Simplifier<'a> {
    pub columns: &'a Columns,
    pub functions: &'a Context,
}

impl Simplifier<'_> {
    pub fn simplify(self, term: &mut Term) {
        for argument in &mut term.arguments {
            self.simplify(argument);
        }
        self.simplify_top(term);
    }

    /// Simplifies a term whose arguments are simple already.
    pub(super) fn simplify_top(self, term: &mut Term) {
        let simpler = match &term.kind {
            ExprKind::Call(function) => self.fold(function, &term.arguments).or_else(|| self.lower_period_test(term)),
            ExprKind::Compare(comparison) => fold_comparison(*comparison, &term.arguments),
            ExprKind::NotDistinct => fold_not_distinct(&mut term.arguments),
            ExprKind::IsNull => term.arguments[0].as_literal().map(|value| Term::boolean(value.is_null())),
            ExprKind::Not => Some(negation(term.arguments[0].take())),
            ExprKind::And | ExprKind::Or => Some(flattened(term.take())),
            ExprKind::Case => prune_case(&mut term.arguments),
            ExprKind::Coalesce => prune_coalesce(&mut term.arguments),
            ExprKind::InList => fold_list(&mut term.arguments),
            _ => None,
        };
        if let Some(simpler) = simpler {
            // A NULL, or a branch that is all that is left, stands for a value of the whole term's type.
            let is_literal = simpler.as_literal().is_some();
            *term = if is_literal { Term { data_type: term.data_type, ..simpler } } else { simpler };
        }
    }

    fn fold(self, function: &Scalar, arguments: &[Term]) -> Option<Term> {
        if function.is_strict && arguments.iter().any(Term::is_null) {
            return Some(Term::null(function.returns));
        }
        if function.volatility != Volatility::Immutable || arguments.iter().any(|term| term.as_literal().is_none()) {
            return None;
        }
        let values: Vec<_> = arguments.iter().filter_map(Term::as_literal).cloned().collect();
        let value = self.functions.interrupt.check().and_then(|()| function.evaluate(&values, self.functions)).ok()?;
        let size_bytes = match &value {
            Value::Text(text) => text.len(),
            Value::Blob(bytes) => bytes.len(),
            _ => 0,
        };
        (size_bytes <= MOST_FOLDED_BYTES).then(|| Term::literal(value, function.returns))
    }
}

/// Appends the conditions that a simple term makes in a place where NULL counts as false.
pub fn split_condition(term: Term, conditions: &mut Vec<Term>) {
    for mut condition in as_condition(term).into_conditions() {
        if condition.kind == ExprKind::Or {
            factor_out(&mut condition, conditions);
        }
        condition.split_into(conditions);
    }
}

fn as_condition(mut term: Term) -> Term {
    match (&term.kind, term.arguments.as_mut_slice()) {
        (ExprKind::Literal(Value::Null), _) => Term::boolean(false),
        (ExprKind::And | ExprKind::Or, terms) => {
            terms.iter_mut().for_each(|term| *term = as_condition(term.take()));
            flattened(term)
        }
        (ExprKind::NotDistinct, [test, truth]) if truth.is_boolean(true) => as_condition(test.take()),
        (ExprKind::NotDistinct, sides) if sides.iter().any(|side| side.as_literal().is_some()) => {
            Term { kind: ExprKind::Compare(Comparison::Equal), ..term }
        }
        _ => term,
    }
}

/// Turns `(a AND b) OR (a AND c)` into `b OR c`, and adds `a` to `common`.
fn factor_out(either: &mut Term, common: &mut Vec<Term>) {
    const MOST_PARTS_COMPARED: usize = 32;
    fn parts(term: &Term) -> &[Term] {
        if term.kind == ExprKind::And { &term.arguments } else { std::slice::from_ref(term) }
    }
    let is_everywhere = |part: &&Term| either.arguments[1..].iter().all(|branch| parts(branch).contains(part));
    let candidates = parts(&either.arguments[0]).iter().take(MOST_PARTS_COMPARED);
    let shared: Vec<_> = candidates.filter(is_everywhere).filter(|part| !part.is_volatile()).cloned().collect();
    if shared.is_empty() {
        return;
    }
    for branch in &mut either.arguments {
        *branch =
            Term::all(branch.take().into_conditions().into_iter().filter(|part| !shared.contains(part)).collect());
    }
    *either = flattened(either.take());
    common.extend(shared);
}

fn fold_comparison(comparison: Comparison, sides: &[Term]) -> Option<Term> {
    if let Some(null) = sides.iter().find(|side| side.is_null()) {
        return Some(null.clone());
    }
    Some(Term::boolean(comparison.holds(sides[0].as_literal()?.compare(sides[1].as_literal()?)?)))
}

fn fold_not_distinct(sides: &mut [Term]) -> Option<Term> {
    let Some(null) = sides.iter().position(Term::is_null) else { return fold_comparison(Comparison::Equal, sides) };
    let other = sides[1 - null].take();
    Some(other.as_literal().map(|value| Term::boolean(value.is_null())).unwrap_or_else(|| other.null_test()))
}

/// `NOT term`, with the `NOT` moved inwards.
fn negation(mut term: Term) -> Term {
    match term.kind {
        ExprKind::Literal(Value::Boolean(truth)) => return Term::boolean(!truth),
        ExprKind::Literal(_) => {}
        ExprKind::Not => return term.arguments[0].take(),
        ExprKind::Compare(comparison) => term.kind = ExprKind::Compare(comparison.negated()),
        ExprKind::And | ExprKind::Or => {
            term.kind = if term.kind == ExprKind::And { ExprKind::Or } else { ExprKind::And };
            term.arguments.iter_mut().for_each(|part| *part = negation(part.take()));
        }
        _ => return term.negated(),
    }
    term
}

fn flattened(term: Term) -> Term {
    let is_or = term.kind == ExprKind::Or;
    let mut parts = Vec::with_capacity(term.arguments.len());
    for mut part in term.arguments {
        if part.is_boolean(is_or) {
            return part;
        } else if part.kind == term.kind {
            parts.append(&mut part.arguments);
        } else if !part.is_boolean(!is_or) {
            parts.push(part);
        }
    }
    if is_or { Term::either(parts) } else { Term::all(parts) }
}

fn prune_case(arguments: &mut Vec<Term>) -> Option<Term> {
    let mut rest = std::mem::take(arguments).into_iter();
    while let Some(first) = rest.next() {
        match rest.next() {
            None => arguments.push(first),
            Some(result) if first.is_boolean(true) => {
                arguments.push(result);
                break;
            }
            Some(_) if first.as_literal().is_some() => {}
            Some(result) => arguments.extend([first, result]),
        }
    }
    if arguments.len() == 1 { arguments.pop() } else { None }
}

fn prune_coalesce(arguments: &mut Vec<Term>) -> Option<Term> {
    let null = Term::null(arguments[0].data_type);
    arguments.retain(|argument| !argument.is_null());
    if let Some(literal) = arguments.iter().position(|argument| argument.as_literal().is_some()) {
        arguments.truncate(literal + 1);
    }
    (arguments.len() <= 1).then(|| arguments.pop().unwrap_or(null))
}

fn fold_list(arguments: &mut Vec<Term>) -> Option<Term> {
    if arguments.len() == 2 {
        let folded = fold_comparison(Comparison::Equal, arguments);
        return folded.or_else(|| Some(Term::test(ExprKind::Compare(Comparison::Equal), std::mem::take(arguments))));
    }
    if arguments[1..].iter().any(|item| item.as_literal().is_none()) {
        return None;
    }
    let has_null = arguments[1..].iter().any(Term::is_null);
    let value = |item: Term| if let ExprKind::Literal(value) = item.kind { value } else { Value::Null };
    let mut values: Vec<_> = arguments.drain(1..).map(value).filter(|value| !value.is_null()).collect();
    let order = |a: &Value, b: &Value| a.compare(b).unwrap_or(Ordering::Equal);
    values.sort_by(order);
    values.dedup_by(|a, b| order(a, b).is_eq());
    Some(match arguments[0].as_literal() {
        None => Term::test(ExprKind::InSet(Arc::new(ValueSet { values, has_null })), std::mem::take(arguments)),
        Some(Value::Null) => arguments[0].take(),
        Some(sought) if values.binary_search_by(|value| order(value, sought)).is_ok() => Term::boolean(true),
        Some(_) if has_null => Term::null(arguments[0].data_type),
        Some(_) => Term::boolean(false),
    })
}
