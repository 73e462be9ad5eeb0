//! Moves a semi or anti join of a product onto the one input that it reads.
//!
//! Such a join is a filter. In `FROM a, b WHERE EXISTS (... a.id ...)` it so thins out `a` before `b` is joined.

use crate::logical::{JoinMode, JoinRel, Rel};
use crate::plan::JoinKind;
use crate::rewrite::{Filtered, Next, Rewriter};

pub(super) fn apply(_: Rewriter<'_>, target: &mut Filtered) -> Next {
    let Rel::Join(join) = &mut target.rel else { return Next::Continue };
    let JoinRel { kind: kind @ (JoinKind::Semi | JoinKind::Anti), left, right, conditions, mode: JoinMode::Plain } =
        &mut **join
    else {
        return Next::Continue;
    };
    let Rel::Product { inputs, .. } = left else { return Next::Continue };

    let is_enough = |input: &&mut Rel| {
        let is_available = |column| input.provides(column) || right.provides(column);
        conditions.iter().all(|condition| condition.reads_only(is_available))
    };
    let Some(input) = inputs.iter_mut().find(is_enough) else { return Next::Continue };

    *input = Rel::join(*kind, input.take(), right.take(), std::mem::take(conditions), JoinMode::Plain);
    target.rel = left.take();
    Next::Restart
}
