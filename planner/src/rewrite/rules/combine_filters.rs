//! Dissolves a filter: its conditions join those that are on their way down.

use crate::logical::Rel;
use crate::rewrite::{Filtered, Next, Rewriter};

pub(super) fn apply(_: Rewriter<'_>, target: &mut Filtered) -> Next {
    let Rel::Filter { input, conditions } = &mut target.rel else { return Next::Continue };

    // The filter's own conditions come first, since they may remove a row that those from above would fail on.
    conditions.append(&mut target.conditions);
    target.conditions = std::mem::take(conditions);
    target.rel = input.take();
    Next::Restart
}
