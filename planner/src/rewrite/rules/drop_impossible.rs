//! Replaces a relation with an empty one if a condition on it is always false.

use crate::logical::Rel;
use crate::rewrite::{Filtered, Next, Rewriter};

pub(super) fn apply(_: Rewriter<'_>, target: &mut Filtered) -> Next {
    if !target.conditions.iter().any(|condition| condition.is_boolean(false)) {
        return Next::Continue;
    }

    target.rel = Rel::Empty { columns: target.rel.columns() };
    target.conditions.clear();
    Next::Done
}
