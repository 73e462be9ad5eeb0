//! Moves conditions below an operator with one input, if they mean the same there.
//!
//! Below a grouping, `DISTINCT` or a window, that is a condition on the keys: it keeps or drops whole groups. This is
//! the last rule, so it also ends the way of the conditions that reach a `LIMIT` or a source of rows.

use crate::logical::{ColumnId, Rel, Term, definition_of};
use crate::rewrite::{Filtered, Next, Rewriter};

pub(super) fn apply(rewriter: Rewriter<'_>, target: &mut Filtered) -> Next {
    let Filtered { rel, conditions } = target;
    debug_assert!(!matches!(rel, Rel::Product { .. } | Rel::Join(_) | Rel::Combine { .. }), "it has several inputs");

    let mut below = Vec::new();
    for condition in std::mem::take(conditions) {
        if condition.may_overtake(conditions)
            && let Some(moved) = over_input(&condition, rel)
        {
            rewriter.add_condition(moved, &mut below);
        } else {
            conditions.push(condition);
        }
    }

    rel.for_each_input_mut(&mut |input| rewriter.push_into(input, std::mem::take(&mut below)));
    Next::Done
}

/// The condition as it reads over the operator's input, if it can be tested there.
fn over_input(condition: &Term, operator: &Rel) -> Option<Term> {
    let unchanged_if_on = |keys: &[Term]| {
        let is_key = |column| keys.iter().any(|key| key.as_column() == Some(column));
        is_on_keys(condition, is_key).then(|| condition.clone())
    };

    match operator {
        Rel::Sort { .. } => Some(condition.clone()),
        Rel::Distinct { keys, .. } => unchanged_if_on(keys),
        Rel::Window { window, .. } => unchanged_if_on(&window.partition_by),
        Rel::Extend { definitions, .. } => condition.expanded(|column| definition_of(definitions, column)),
        // Without keys, an aggregate yields a row even if a condition below it drops every one.
        Rel::Aggregate { keys, sets, .. } if !keys.is_empty() && sets.iter().all(|set| set.grand_total().is_none()) => {
            // A key that some set leaves out is NULL there, whatever the rows hold.
            let is_common_key = |column| {
                let position = keys.iter().position(|(key, _)| *key == column);
                position.is_some_and(|position| sets.iter().all(|set| set.constants[position].is_none()))
            };
            if !is_on_keys(condition, is_common_key) {
                return None;
            }
            condition.expanded(|column| definition_of(keys, column))
        }
        _ => None,
    }
}

/// Whether the condition is the same for all the rows that have equal keys.
fn is_on_keys(condition: &Term, is_key: impl Fn(ColumnId) -> bool) -> bool {
    condition.reads_only(is_key) && !condition.tells_equals_apart()
}
