//! What makes it unsafe to test a condition earlier than it was written.
//!
//! Grouping, `DISTINCT`, window partitions and set operations treat equal values as one, so a condition that
//! [tells them apart](Term::tells_equals_apart) stays above. One that [can fail](Term::can_fail) also stays above
//! `EXCEPT` and `INTERSECT`, and behind any earlier condition that stays: those may remove the row that it fails on.
//!
//! Joins give no such protection, as in PostgreSQL. Each table's conditions are tested before it is joined, since
//! otherwise any arithmetic would keep a condition from its index. The optimizer also tests cheap conditions first.

use bvdb_functions::{CastKind, Scalar, SpatialRelation, can_cast};
use bvdb_types::DataType;

use crate::logical::Term;
use crate::plan::{ExprKind, SubqueryKind};

/// Common functions that give a result for any arguments. Any other is assumed to fail for some.
const TOTAL_FUNCTIONS: [&str; 16] = [
    "lower",
    "upper",
    "length",
    "btrim",
    "ltrim",
    "rtrim",
    "left",
    "right",
    "strpos",
    "starts_with",
    "||",
    "period_start",
    "period_end",
    "equals_any",
    "array_element",
    "cardinality",
];

/// Functions that can fail only for a malformed pattern.
const MATCHING_FUNCTIONS: [&str; 5] = ["like", "ilike", "similar_to", "~", "~*"];

/// Functions that give equal numbers for equal numbers. Division is not one: its digits depend on the operands' scales.
const NUMERIC_FUNCTIONS: [&str; 8] = ["+", "-", "*", "abs", "ceil", "floor", "round", "cast"];

impl Term {
    /// Whether the condition may be tested before the `earlier` ones, which stay where they are.
    pub(super) fn may_overtake(&self, earlier: &[Self]) -> bool {
        !self.is_volatile() && (earlier.is_empty() || !self.can_fail())
    }

    /// Whether it may be an error for some rows and not for others, as `10 / x` is.
    pub(super) fn can_fail(&self) -> bool {
        self.any(&mut |term| match &term.kind {
            ExprKind::Call(function) => !is_total(function, &term.arguments) && term.reads_columns(),
            // Without slots, a subquery runs once whatever the rows are.
            ExprKind::Subquery(subplan) => {
                (!subplan.slots.is_empty() || subplan.kind == SubqueryKind::Scalar) && term.reads_columns()
            }
            _ => false,
        })
    }

    /// Whether a condition may hold for one of two rows whose columns are equal, as `CAST(x AS TEXT) = '1.0'` does for
    /// `1.0` and `1.00`.
    pub(super) fn tells_equals_apart(&self) -> bool {
        self.sameness() == Sameness::Unknown
    }

    fn sameness(&self) -> Sameness {
        let of_arguments = self.arguments.iter().map(Self::sameness).max().unwrap_or(Sameness::Identical);
        let of_equal_values =
            if self.data_type.facts().has_one_spelling { Sameness::Identical } else { Sameness::Equal };

        match &self.kind {
            ExprKind::Column(_) => of_equal_values,
            // Identical arguments give an identical result, and unknown ones an unknown result.
            _ if of_arguments != Sameness::Equal => of_arguments,
            // What is left has arguments that are merely equal. These forms see no difference between them.
            ExprKind::Call(function) if keeps_numbers_equal(function) => of_equal_values,
            ExprKind::Compare(_)
            | ExprKind::NotDistinct
            | ExprKind::IsNull
            | ExprKind::InSet(_)
            | ExprKind::InList
            | ExprKind::Case
            | ExprKind::Coalesce => of_equal_values,
            _ => Sameness::Unknown,
        }
    }
}

/// How a term's values compare in two rows whose columns are equal.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Sameness {
    Identical,
    Equal,
    Unknown,
}

/// Whether the call gives a result for every row, if it does for any.
fn is_total(function: &Scalar, arguments: &[Term]) -> bool {
    match arguments {
        [value] if function.is_cast() => {
            let to = function.returns;
            to == DataType::Text || (to == to.unconstrained() && can_cast(value.data_type, to, CastKind::Implicit))
        }
        [_, pattern, ..] if MATCHING_FUNCTIONS.contains(&function.name) => !pattern.reads_columns(),
        [shape, _, ..] if SpatialRelation::of(function, 0, shape.data_type).is_some() => true,
        _ => function.name == "try_cast" || TOTAL_FUNCTIONS.contains(&function.name),
    }
}

fn keeps_numbers_equal(function: &Scalar) -> bool {
    NUMERIC_FUNCTIONS.contains(&function.name)
        && function.returns.is_numeric()
        && function.parameters.iter().all(|parameter| parameter.is_numeric())
}
