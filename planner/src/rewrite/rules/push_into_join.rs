//! Moves conditions into the sides of an outer, semi, anti, lateral or `ASOF` join.
//!
//! | A condition | goes | unless the join |
//! |---|---|---|
//! | from above, on the left side | left | pads the left side |
//! | of the join, on the right side | right | keeps unmatched right rows |
//! | of the join, on the left side | left | keeps unmatched left rows |

use crate::logical::{JoinMode, JoinRel, Rel};
use crate::plan::JoinKind;
use crate::rewrite::conditions::take_movable;
use crate::rewrite::{Filtered, Next, Rewriter};

pub(super) fn apply(rewriter: Rewriter<'_>, target: &mut Filtered) -> Next {
    let Rel::Join(join) = &mut target.rel else { return Next::Continue };
    let JoinRel { kind, left, right, conditions: on, mode } = &mut **join;
    debug_assert!(*kind != JoinKind::Right, "a right join is kept as a left join");

    // For an inner join, WHERE and ON mean the same. Not so for ASOF, where ON decides which row is the closest.
    if *kind == JoinKind::Inner && matches!(mode, JoinMode::Lateral(_)) {
        on.extend(take_movable(&mut target.conditions, |_| true));
    }

    let mut to_left = Vec::new();
    let mut to_right = Vec::new();
    if *kind != JoinKind::Full {
        to_right = take_movable(on, |column| right.provides(column));
        to_left = take_movable(&mut target.conditions, |column| left.provides(column));
    }
    if matches!(kind, JoinKind::Inner | JoinKind::Semi) {
        to_left.extend(take_movable(on, |column| left.provides(column)));
    }

    rewriter.push_into(left, to_left);
    rewriter.push_into(right, to_right);
    Next::Done
}
