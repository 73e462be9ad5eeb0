//! Copies conditions into each branch of a `UNION`, `INTERSECT` or `EXCEPT`.

use crate::logical::{ColumnRange, Combination, Projection, Rel, Term};
use crate::rewrite::{Filtered, Next, Rewriter};

/// The most nodes that the copies of a condition may have in all the branches together.
const MAX_COPIED_NODES: usize = 250_000;

pub(super) fn apply(rewriter: Rewriter<'_>, target: &mut Filtered) -> Next {
    let Rel::Combine { operation, branches, columns } = &mut target.rel else { return Next::Continue };

    let mut per_branch = vec![Vec::new(); branches.len()];
    for condition in std::mem::take(&mut target.conditions) {
        if condition.size() * branches.len() <= MAX_COPIED_NODES
            && may_precede(&condition, *operation)
            && condition.may_overtake(&target.conditions)
            && let Some(copies) = copies_for(&condition, branches, *columns)
        {
            for (copy, conditions) in copies.into_iter().zip(&mut per_branch) {
                rewriter.add_condition(copy, conditions);
            }
        } else {
            target.conditions.push(condition);
        }
    }

    for (branch, conditions) in branches.iter_mut().zip(per_branch) {
        rewriter.push_into(&mut branch.rel, conditions);
    }
    Next::Done
}

fn may_precede(condition: &Term, operation: Combination) -> bool {
    match operation {
        Combination::Append => true,
        Combination::Set { .. } => !condition.can_fail() && !condition.tells_equals_apart(),
        // A row that fails the condition may still lead to rows that pass it.
        Combination::Recursive { .. } => false,
    }
}

/// The condition over the outputs of each branch, if all of them can be copied into it.
fn copies_for(condition: &Term, branches: &[Projection], columns: ColumnRange) -> Option<Vec<Term>> {
    let copy = |branch: &Projection| condition.expanded(|column| branch.outputs.get(columns.position_of(column)));
    branches.iter().map(copy).collect()
}
