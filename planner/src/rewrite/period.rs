//! Period predicates as comparisons of their ends.
//!
//! A table keeps a period as two columns. Once `term CONTAINS t` reads `since <= t AND until > t`, every index and every
//! join method that knows comparisons serves it, and both spellings get the same plan. Both ends of a period are NULL
//! or neither is, so the comparisons are also NULL exactly when the predicate is.

use bvdb_functions::{CastKind, resolve_cast};
use bvdb_types::DataType;

use super::Simplifier;
use crate::logical::Term;
use crate::plan::Comparison::{self, Equal, Greater, GreaterOrEqual, Less, LessOrEqual};

const START: usize = 0;
const END: usize = 1;
const END_FUNCTIONS: [&str; 2] = ["period_start", "period_end"];

/// What must hold between an end of the first operand and an end of the second.
type Rule = (usize, Comparison, usize);

fn rules(predicate: &str, second_is_period: bool) -> Option<&'static [Rule]> {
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

impl Simplifier<'_> {
    /// The simpler form of a call that tests periods, or that takes an end of a stored one.
    pub(super) fn lower_period_test(self, call: &Term) -> Option<Term> {
        match (call.as_call()?.name, call.arguments.as_slice()) {
            (name, [period]) if is_period(period) => {
                let end = END_FUNCTIONS.iter().position(|own| *own == name)?;
                self.stored_ends(period).map(|ends| ends[end].clone())
            }
            ("<@", [part, whole]) if is_period(whole) => self.compare_ends("contains", whole, part),
            (name, [first, second]) if is_period(first) => self.compare_ends(name, first, second),
            _ => None,
        }
    }

    fn compare_ends(self, predicate: &str, first: &Term, second: &Term) -> Option<Term> {
        let rules = rules(predicate, is_period(second)).filter(|_| first.is_copyable() && second.is_copyable())?;
        let ends = [self.ends(first)?, self.ends(second)?];
        let test = |&(own, comparison, other): &Rule| {
            self.simple(Term::compare(ends[0][own].clone(), comparison, ends[1][other].clone()))
        };
        Some(self.simple(Term::all(rules.iter().map(test).collect())))
    }

    fn simple(self, mut term: Term) -> Term {
        self.simplify_top(&mut term);
        term
    }

    /// The start and end of a period. An instant is both.
    fn ends(self, operand: &Term) -> Option<[Term; 2]> {
        if !is_period(operand) {
            return operand.data_type.time_type().map(|_| [operand.clone(), operand.clone()]);
        }
        self.stored_ends(operand).or_else(|| {
            let [start, end] = END_FUNCTIONS.map(|name| Term::call_exact(name, vec![operand.clone()]).ok());
            Some([self.simple(start?), self.simple(end?)])
        })
    }

    fn stored_ends(self, period: &Term) -> Option<[Term; 2]> {
        let (function, DataType::Period(over)) = (period.as_call()?, period.data_type) else { return None };
        match period.arguments.as_slice() {
            [start, end] if function.name == "period" => {
                self.columns.are_period(start.as_column()?, end.as_column()?).then(|| [start.clone(), end.clone()])
            }
            [narrower] if function.is_cast() => {
                let ends = self.stored_ends(narrower)?;
                let cast = resolve_cast(ends[START].data_type, over.into(), CastKind::Implicit).ok()?;
                Some(ends.map(|end| Term::call(cast.clone(), vec![end])))
            }
            _ => None,
        }
    }
}
