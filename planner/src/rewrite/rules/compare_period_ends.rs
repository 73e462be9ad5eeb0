//! Turns a predicate on periods into comparisons of their ends.
//!
//! A table keeps a period as two columns. Once `term CONTAINS t` reads `since <= t AND until > t`, every index and every
//! join method that knows comparisons serves it, and both spellings get the same plan. Both ends of a period are NULL
//! or neither is, so the comparisons are also NULL exactly when the predicate is.

use bvdb_functions::{CastKind, resolve_cast};
use bvdb_types::DataType;

use crate::logical::Term;
use crate::plan::Comparison::{self, Equal, Greater, GreaterOrEqual, Less, LessOrEqual};
use crate::rewrite::Simplifier;

const START: usize = 0;
const END: usize = 1;
const END_FUNCTIONS: [&str; 2] = ["period_start", "period_end"];

/// What must hold between an end of the first operand and an end of the second.
type EndTest = (usize, Comparison, usize);

pub(super) fn apply(simplifier: Simplifier<'_>, term: &mut Term) -> Option<Term> {
    match (term.as_call()?.name, term.arguments.as_slice()) {
        // `period_start(term)` is just the column.
        (name, [period]) if is_period(period) => {
            let end = END_FUNCTIONS.iter().position(|function| *function == name)?;
            Some(stored_ends(simplifier, period)?[end].clone())
        }
        ("<@", [part, whole]) if is_period(whole) => compare_ends(simplifier, "contains", whole, part),
        (name, [first, second]) if is_period(first) => compare_ends(simplifier, name, first, second),
        _ => None,
    }
}

fn tests_for(predicate: &str, second_is_period: bool) -> Option<&'static [EndTest]> {
    Some(match (predicate, second_is_period) {
        ("contains", false) => &[(START, LessOrEqual, START), (END, Greater, START)],
        ("contains", true) => &[(START, LessOrEqual, START), (END, GreaterOrEqual, END)],
        ("overlaps", true) => &[(START, Less, END), (END, Greater, START)],
        ("equals", true) => &[(START, Equal, START), (END, Equal, END)],
        ("precedes", true) => &[(END, LessOrEqual, START)],
        ("succeeds", true) => &[(START, GreaterOrEqual, END)],
        ("immediately_precedes", true) => &[(END, Equal, START)],
        ("immediately_succeeds", true) => &[(START, Equal, END)],
        _ => return None,
    })
}

fn is_period(term: &Term) -> bool {
    matches!(term.data_type, DataType::Period(_))
}

fn compare_ends(simplifier: Simplifier<'_>, predicate: &str, first: &Term, second: &Term) -> Option<Term> {
    let tests = tests_for(predicate, is_period(second))?;

    // Each operand is written once for each of its ends.
    if !first.is_copyable() || !second.is_copyable() {
        return None;
    }
    let first = ends(simplifier, first)?;
    let second = ends(simplifier, second)?;

    let mut comparisons = Vec::new();
    for &(first_end, comparison, second_end) in tests {
        let test = Term::compare(first[first_end].clone(), comparison, second[second_end].clone());
        comparisons.push(simplified(simplifier, test));
    }
    Some(simplified(simplifier, Term::all(comparisons)))
}

fn simplified(simplifier: Simplifier<'_>, mut term: Term) -> Term {
    simplifier.simplify_top(&mut term);
    term
}

/// The start and end of a period. An instant is both.
fn ends(simplifier: Simplifier<'_>, operand: &Term) -> Option<[Term; 2]> {
    if !is_period(operand) {
        return operand.data_type.time_type().map(|_| [operand.clone(), operand.clone()]);
    }
    if let Some(columns) = stored_ends(simplifier, operand) {
        return Some(columns);
    }

    let [start, end] = END_FUNCTIONS.map(|name| Term::call_exact(name, vec![operand.clone()]).ok());
    Some([simplified(simplifier, start?), simplified(simplifier, end?)])
}

/// The columns of a period that a table declares. Any other `PERIOD(a, b)` has to be built, since that checks `a < b`.
fn stored_ends(simplifier: Simplifier<'_>, period: &Term) -> Option<[Term; 2]> {
    let function = period.as_call()?;
    let DataType::Period(over) = period.data_type else { return None };

    match period.arguments.as_slice() {
        [start, end] if function.name == "period" => {
            simplifier.columns.are_period(start.as_column()?, end.as_column()?).then(|| [start.clone(), end.clone()])
        }
        // Widening a period widens each of its ends.
        [narrower] if function.is_cast() => {
            let ends = stored_ends(simplifier, narrower)?;
            let cast = resolve_cast(ends[START].data_type, over.into(), CastKind::Implicit).ok()?;
            Some(ends.map(|end| Term::call(cast.clone(), vec![end])))
        }
        _ => None,
    }
}
