//! Splits the conditions of a filter or a join into parts that can move on their own.
//!
//! `(a AND b) OR (a AND c)` becomes the two conditions `a` and `b OR c`, so that `a` can be a join's key.

use crate::logical::Rel;
use crate::rewrite::conditions::split;
use crate::rewrite::{Filtered, Next, Rewriter};

pub(super) fn apply(_: Rewriter<'_>, target: &mut Filtered) -> Next {
    // An inner join's conditions mean the same in a filter above it, so the later rules need handle only filters.
    if let Rel::Product { conditions, .. } = &mut target.rel
        && !conditions.is_empty()
    {
        let conditions = std::mem::take(conditions);
        target.rel = target.rel.take().filtered(conditions);
    }

    let conditions = match &mut target.rel {
        Rel::Filter { conditions, .. } => conditions,
        Rel::Join(join) => &mut join.conditions,
        _ => return Next::Continue,
    };
    for term in std::mem::take(conditions) {
        split(term, conditions);
    }
    Next::Continue
}
