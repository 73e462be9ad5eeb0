//! Turns a join that has become an inner one into a [`Rel::Product`], whose order the optimizer is free to choose.

use crate::logical::{JoinMode, Rel};
use crate::plan::JoinKind;
use crate::rewrite::{Filtered, Next, Rewriter};

pub(super) fn apply(_: Rewriter<'_>, target: &mut Filtered) -> Next {
    let Rel::Join(join) = &mut target.rel else { return Next::Continue };
    if !matches!((join.kind, &join.mode), (JoinKind::Inner, JoinMode::Plain)) {
        return Next::Continue;
    }

    let inputs = vec![join.left.take(), join.right.take()];
    target.rel = Rel::Product { inputs, conditions: std::mem::take(&mut join.conditions) };
    Next::Restart
}
