//! Gives each input of an inner join the conditions that read only it. The others become the join's own.
//!
//! An input that turns out to be an inner join itself is merged in, so that all the tables can be ordered together.

use crate::limits::MAX_JOINED_TABLES;
use crate::logical::Rel;
use crate::rewrite::conditions::take_movable;
use crate::rewrite::{Filtered, Next, Rewriter};

pub(super) fn apply(rewriter: Rewriter<'_>, target: &mut Filtered) -> Next {
    let Rel::Product { inputs, conditions } = &mut target.rel else { return Next::Continue };
    debug_assert!(conditions.is_empty(), "split_conditions has lifted the product's own conditions");

    // Volatile conditions stay above, to be computed once for each joined row.
    let mut movable = take_movable(&mut target.conditions, |_| true);

    let mut room = MAX_JOINED_TABLES.saturating_sub(inputs.len());
    for input in std::mem::take(inputs) {
        let own = take_movable(&mut movable, |column| input.provides(column));
        match rewriter.push(input, own) {
            Rel::Product { inputs: nested, conditions: nested_conditions } if nested.len() <= room => {
                room -= nested.len();
                inputs.extend(nested);
                conditions.extend(nested_conditions);
            }
            other => inputs.push(other),
        }
    }
    conditions.extend(movable);

    if inputs.iter().any(|input| matches!(input, Rel::Empty { .. })) {
        target.rel = Rel::Empty { columns: target.rel.columns() };
        target.conditions.clear();
    }
    Next::Done
}
