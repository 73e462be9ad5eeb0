//! Puts a `WITH` query that is read once in place of its reference, so that conditions can reach its tables.

use crate::logical::{Projection, Rel};
use crate::rewrite::{Filtered, Next, Rewriter};

pub(super) fn apply(rewriter: Rewriter<'_>, target: &mut Filtered) -> Next {
    let Rel::Named { id, columns, .. } = target.rel else { return Next::Continue };
    let named = &rewriter.named[id];
    if named.references != 1 || named.is_materialized {
        return Next::Continue;
    }
    debug_assert!(named.slots.is_empty(), "only a volatile WITH query has slots, and that is materialized");

    let Projection { rel, outputs } = rewriter.simplified(named.query.clone());
    target.rel = rel.extended(columns.into_iter().zip(outputs).collect());
    Next::Restart
}
