//! Hands conditions to a stored table, whose scan can search an index for them.

use crate::logical::Rel;
use crate::rewrite::{Filtered, Next, Rewriter};

pub(super) fn apply(_: Rewriter<'_>, target: &mut Filtered) -> Next {
    let Rel::Table(stored) = &mut target.rel else { return Next::Continue };
    debug_assert!(
        target.conditions.iter().all(|condition| condition.reads_only(|column| stored.columns.contains(column))),
        "a condition was pushed past a column that it reads"
    );

    stored.conditions.append(&mut target.conditions);
    Next::Done
}
