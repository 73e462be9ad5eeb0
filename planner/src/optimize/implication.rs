//! Whether some conditions imply another, as those of a query must imply the predicate of a partial index.
//!
//! The proof is sound and not complete: where none is found, the index is not used. It looks only at literals, so it
//! holds for all values of the parameters.

use std::cmp::Ordering;
use std::slice;

use bvdb_types::Value;

use crate::logical::Term;
use crate::plan::{Comparison, ExprKind};

/// Nested `AND`s and `OR`s can be paired in exponentially many ways.
const MAX_STEPS: usize = 20_000;

/// Whether `goal` is true in every row in which all of `conditions` are. All are simplified.
pub fn implies(conditions: &[&Term], goal: &Term) -> bool {
    Prover { steps_left: MAX_STEPS }.proves(conditions, goal)
}

struct Prover {
    steps_left: usize,
}

impl Prover {
    fn proves(&mut self, conditions: &[&Term], goal: &Term) -> bool {
        if self.steps_left == 0 {
            return false;
        }
        self.steps_left -= 1;

        match goal.kind {
            ExprKind::And => goal.arguments.iter().all(|part| self.proves(conditions, part)),
            ExprKind::Or if goal.arguments.iter().any(|branch| self.proves(conditions, branch)) => true,
            _ => goal.is_boolean(true) || conditions.iter().any(|condition| self.follows_from(condition, goal)),
        }
    }

    fn follows_from(&mut self, condition: &Term, goal: &Term) -> bool {
        match condition.kind {
            _ if condition == goal => true,
            ExprKind::And => self.proves(&condition.arguments.iter().collect::<Vec<_>>(), goal),
            ExprKind::Or => condition.arguments.iter().all(|branch| self.proves(&[branch], goal)),
            _ => is_narrower(condition, goal),
        }
    }
}

/// As [`implies`], for two terms that are no `AND` or `OR`.
fn is_narrower(condition: &Term, goal: &Term) -> bool {
    if let (ExprKind::Not, [test]) = (&goal.kind, &goal.arguments[..])
        && test.kind == ExprKind::IsNull
    {
        return rejects_null(condition, &test.arguments[0]);
    }

    // `a < b` is `b > a`, and implies `a <= b` and `a <> b`.
    if let (ExprKind::Compare(given), ExprKind::Compare(wanted)) = (&condition.kind, &goal.kind) {
        let is_swapped = condition.arguments.iter().eq(goal.arguments.iter().rev());
        if is_swapped || condition.arguments == goal.arguments {
            let given = if is_swapped { given.flipped() } else { *given };
            return ORDERINGS.into_iter().all(|ordering| !given.holds(ordering) || wanted.holds(ordering));
        }
    }

    let (subject, given) = admitted_by(condition);
    let (other, wanted) = admitted_by(goal);
    // Shapes have no order.
    subject == other && !subject.data_type.is_spatial() && given.is_within(wanted)
}

const ORDERINGS: [Ordering; 3] = [Ordering::Less, Ordering::Equal, Ordering::Greater];

fn rejects_null(condition: &Term, subject: &Term) -> bool {
    if let Some(column) = subject.as_column()
        && condition.rejects_nulls(&|other| other == column)
    {
        return true;
    }
    let is_strict = match &condition.kind {
        ExprKind::Compare(_) => true,
        ExprKind::Call(function) => function.is_strict,
        _ => false,
    };
    (is_strict && condition.arguments.contains(subject)) || admitted_by(condition).0 == subject
}

/// A set of values that are not NULL.
#[derive(Clone, Copy)]
enum Admitted<'t> {
    Only(&'t [Value]),
    AllBut(&'t [Value]),
    /// Those that compare so with the value, by `<`, `<=`, `>` or `>=`.
    Beyond(Comparison, &'t Value),
}

/// A term, and the values of it for which the condition is true. At worst that is the condition itself, and true.
fn admitted_by(condition: &Term) -> (&Term, Admitted<'_>) {
    static TRUE: [Value; 1] = [Value::Boolean(true)];
    static FALSE: [Value; 1] = [Value::Boolean(false)];

    let compared = |comparison, value| match comparison {
        Comparison::Equal => Admitted::Only(slice::from_ref(value)),
        Comparison::NotEqual => Admitted::AllBut(slice::from_ref(value)),
        _ => Admitted::Beyond(comparison, value),
    };
    match (&condition.kind, &condition.arguments[..]) {
        (ExprKind::Compare(how), [subject, bound]) if let Some(value) = constant(bound) => {
            (subject, compared(*how, value))
        }
        (ExprKind::Compare(how), [bound, subject]) if let Some(value) = constant(bound) => {
            (subject, compared(how.flipped(), value))
        }
        (ExprKind::NotDistinct, [subject, bound]) if let Some(value) = constant(bound) => {
            (subject, compared(Comparison::Equal, value))
        }
        (ExprKind::InSet(set), [subject]) => (subject, Admitted::Only(&set.values)),
        (ExprKind::Not, [test]) => match &test.kind {
            ExprKind::InSet(set) if !set.has_null => (&test.arguments[0], Admitted::AllBut(&set.values)),
            _ => (test, Admitted::Only(&FALSE)),
        },
        _ => (condition, Admitted::Only(&TRUE)),
    }
}

fn constant(term: &Term) -> Option<&Value> {
    term.as_literal().filter(|value| !value.is_null())
}

impl Admitted<'_> {
    /// `None` if the value cannot be compared with the set's.
    fn contains(self, value: &Value) -> Option<bool> {
        let is_among = |values: &[Value]| {
            values.first()?.compare(value)?;
            Some(values.binary_search_by(|own| own.compare(value).unwrap_or(Ordering::Less)).is_ok())
        };
        match self {
            Self::Only(values) => is_among(values),
            Self::AllBut(values) => is_among(values).map(|is_listed| !is_listed),
            Self::Beyond(comparison, bound) => value.compare(bound).map(|ordering| comparison.holds(ordering)),
        }
    }

    fn is_within(self, other: Self) -> bool {
        match (self, other) {
            (Self::Only(values), _) => values.iter().all(|value| other.contains(value) == Some(true)),
            (_, Self::AllBut(values)) => values.iter().all(|value| self.contains(value) == Some(false)),
            (Self::Beyond(how, bound), Self::Beyond(other_how, other_bound)) => {
                // Both must be open to the same side. With one bound, only a strict comparison admits less.
                let is_same_side = how.holds(Ordering::Less) == other_how.holds(Ordering::Less);
                let is_strictly_equal =
                    !how.holds(Ordering::Equal) && bound.compare(other_bound) == Some(Ordering::Equal);
                is_same_side && (other.contains(bound) == Some(true) || is_strictly_equal)
            }
            _ => false,
        }
    }
}
