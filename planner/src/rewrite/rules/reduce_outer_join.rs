//! Stops an outer join from making the NULL-padded rows that a condition would discard.
//!
//! `a LEFT JOIN b ... WHERE b.y > 0` is an inner join, and the same with `FULL JOIN` is a right join.

use crate::logical::{JoinRel, Rel, Term};
use crate::plan::JoinKind;
use crate::rewrite::{Filtered, Next, Rewriter};

pub(super) fn apply(_: Rewriter<'_>, target: &mut Filtered) -> Next {
    let conditions = &target.conditions;
    match &mut target.rel {
        Rel::Join(join) => reduce(join, &|side| conditions.iter().any(|condition| rejects_padding(condition, side))),
        // A condition on several inputs stays with the product, so their joins would not see it later. A volatile
        // one stays above the product, and leaves it as it is.
        Rel::Product { inputs, .. } => {
            let is_needed = |side: &Rel| {
                conditions.iter().any(|condition| rejects_padding(condition, side) && !condition.is_volatile())
            };
            for input in inputs {
                reduce_chain(input, &is_needed);
            }
        }
        _ => {}
    }
    Next::Continue
}

fn rejects_padding(condition: &Term, side: &Rel) -> bool {
    condition.rejects_nulls(&|column| side.provides(column))
}

/// Reduces a join, and those on its left, as in `a LEFT JOIN b LEFT JOIN c`.
fn reduce_chain(rel: &mut Rel, is_needed: &impl Fn(&Rel) -> bool) {
    if let Rel::Join(join) = rel {
        reduce(join, is_needed);
        if join.kind != JoinKind::Full {
            reduce_chain(&mut join.left, is_needed);
        }
    }
}

/// `is_needed` tells whether the rows that lack a side are discarded.
fn reduce(join: &mut JoinRel, is_needed: &impl Fn(&Rel) -> bool) {
    // There are no right joins, so the side that is needed goes to the left.
    if join.kind == JoinKind::Full && is_needed(&join.right) {
        std::mem::swap(&mut join.left, &mut join.right);
    }
    if join.kind == JoinKind::Full && is_needed(&join.left) {
        join.kind = JoinKind::Left;
    }
    if join.kind == JoinKind::Left && is_needed(&join.right) {
        join.kind = JoinKind::Inner;
    }
}
