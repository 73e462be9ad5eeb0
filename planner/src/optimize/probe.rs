//! Recognising the conditions that a [`ProbeTest`] can narrow.

use bvdb_table::VectorMetric;
use bvdb_types::Value;

use crate::logical::Term;
use crate::plan::{Comparison, ExprKind, ProbeTest};

/// A test that every row which satisfies some condition passes.
pub(super) struct Probed<'t> {
    pub subject: &'t Term,
    pub test: ProbeTest,
    pub arguments: Vec<&'t Term>,
}

/// The distance between a varying vector and a fixed one: its metric, the varying vector and the fixed.
pub(super) fn as_vector_distance(term: &Term) -> Option<(VectorMetric, &Term, &Term)> {
    let metric = match term.as_call()?.name {
        "l2_distance" => VectorMetric::Euclidean,
        "cosine_distance" => VectorMetric::Cosine,
        "vector_negative_inner_product" => VectorMetric::NegativeInnerProduct,
        _ => return None,
    };
    let [first, second] = term.arguments.as_slice() else { return None };
    let (vector, target) = if second.is_fixed() { (first, second) } else { (second, first) };
    (target.is_fixed() && vector.data_type.is_vector()).then_some((metric, vector, target))
}

pub(super) fn as_probe(condition: &Term) -> Option<Probed<'_>> {
    let probed = match (&condition.kind, condition.arguments.as_slice()) {
        (ExprKind::Compare(how), [left, right]) if right.is_fixed() => compared(left, *how, right)?,
        (ExprKind::Compare(how), [left, right]) if left.is_fixed() => compared(right, how.flipped(), left)?,
        (ExprKind::Call(function), [subject, rest @ ..]) => {
            let test = match function.name {
                "like" | "ilike" => ProbeTest::Like,
                "contains" | "starts_with" | "ends_with" => ProbeTest::Contains,
                "vector_within" => ProbeTest::Within,
                _ => return None,
            };
            Probed { subject, test, arguments: rest.iter().collect() }
        }
        _ => return None,
    };
    probed.arguments.iter().all(|argument| argument.is_fixed()).then_some(probed)
}

fn compared<'t>(term: &'t Term, how: Comparison, value: &'t Term) -> Option<Probed<'t>> {
    if let Some((metric, subject, target)) = as_vector_distance(term) {
        let is_bounded = matches!(how, Comparison::Less | Comparison::LessOrEqual | Comparison::Equal);
        return is_bounded.then(|| Probed { subject, test: ProbeTest::Near(metric), arguments: vec![target, value] });
    }

    // A text that lacks the part has it at position 0, so the comparison must be false of that.
    let ("strpos", [subject, part]) = (term.as_call()?.name, term.arguments.as_slice()) else { return None };
    let Value::Integer(position) = value.as_literal()? else { return None };
    (!how.holds(0.cmp(position))).then(|| Probed { subject, test: ProbeTest::Contains, arguments: vec![part] })
}

/// The text under `lower`, which an index that folds case can see through.
pub(super) fn unlowered(text: &Term) -> Option<&Term> {
    text.as_call().filter(|function| function.name == "lower").and(text.arguments.first())
}
