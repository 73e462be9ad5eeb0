//! Recursive steps that would never end.
//!
//! A recursion ends when its step yields no rows. An aggregate of all rows, and an outer join, yield some even from an
//! empty working table. PostgreSQL refuses both outright; bvdb allows them under a condition that can drop those rows.

use crate::logical::{ColumnId, Rel, Term};
use crate::plan::JoinKind;

/// Whether `step` yields an aggregate of all the working table's rows, with no condition on the result.
pub fn aggregates_working_table(step: &Rel, id: usize) -> bool {
    match step {
        Rel::Filter { conditions, .. } | Rel::Product { conditions, .. } if !conditions.is_empty() => false,
        Rel::Aggregate { input, keys, sets, .. }
            if keys.is_empty() || sets.iter().any(|set| set.grand_total().is_some()) =>
        {
            !working_columns(input, id).is_empty()
        }
        _ => step.any_input(|input| aggregates_working_table(input, id)),
    }
}

/// Whether `step` yields rows in which an outer join has put NULLs in place of the working table.
pub fn pads_working_table(step: &Rel, id: usize) -> bool {
    let working = working_columns(step, id);
    if working.is_empty() {
        return false;
    }

    let holds_it = |side: &Rel| !working_columns(side, id).is_empty();
    let discards_padding = |condition: &Term| condition.rejects_nulls(&|column| working.contains(&column));
    match step {
        Rel::Filter { conditions, .. } | Rel::Product { conditions, .. } if conditions.iter().any(discards_padding) => {
            false
        }
        Rel::Join(join) if join.kind == JoinKind::Full => true,
        Rel::Join(join) if join.kind == JoinKind::Left && holds_it(&join.right) => true,
        _ => step.any_input(|input| pads_working_table(input, id)),
    }
}

/// The columns of the working table, if `rel` reads it.
fn working_columns(rel: &Rel, id: usize) -> Vec<ColumnId> {
    let mut columns = Vec::new();
    rel.for_all_operators(&mut |operator| {
        if matches!(operator, Rel::WorkingTable { id: own, .. } if *own == id) {
            columns = operator.columns();
        }
    });
    columns
}
