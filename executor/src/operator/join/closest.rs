//! Finding the closest row of an `ASOF` join among those that pass a further condition.
//!
//! The search runs in rounds over a whole batch of left rows. Each round tests the next candidates of every row that
//! has no match yet, and twice as many of them as the round before.

use std::ops::Range;

use bvdb_planner::plan::Comparison;
use bvdb_types::{Batch, Result};

use super::side::Side;
use super::{Condition, Pairs};
use crate::run::Run;

pub struct ClosestSearch {
    /// Whether the closest of a row's candidates is the last.
    is_backward: bool,
    filter: Option<Condition>,
    pairs: Pairs,
    /// The right row of each pair, as a position in [`Side::members`].
    members: Vec<u32>,
    /// The left rows that have no match yet, each with the candidates that it has not tried.
    pending: Vec<(usize, Range<u32>)>,
}

impl ClosestSearch {
    pub(super) fn new(comparison: Comparison, filter: Option<Condition>) -> Self {
        let is_backward = matches!(comparison, Comparison::Greater | Comparison::GreaterOrEqual);
        Self { is_backward, filter, pairs: Pairs::default(), members: Vec::new(), pending: Vec::new() }
    }

    /// Narrows the candidates of each left row, which are positions in [`Side::members`], to at most one.
    pub fn narrow(
        &mut self,
        candidates: &mut [Range<u32>],
        left: &Batch,
        side: &Side,
        max_pairs: usize,
        run: &mut Run<'_>,
    ) -> Result<()> {
        let Self { is_backward, filter, pairs, members, pending } = self;
        let Some(filter) = filter else {
            candidates.iter_mut().for_each(|range| *range = split_closest(range, 1, *is_backward));
            return Ok(());
        };

        pending.clear();
        pending.extend(candidates.iter_mut().map(std::mem::take).enumerate());
        let mut tries = 1;
        loop {
            pending.retain(|(row, untried)| candidates[*row].is_empty() && !untried.is_empty());
            if pending.is_empty() {
                return Ok(());
            }

            for rows in pending.chunks_mut(max_pairs / tries) {
                run.poll()?;
                pairs.clear();
                members.clear();
                for (row, untried) in rows {
                    for member in split_closest(untried, tries as u32, *is_backward) {
                        pairs.push(*row, side.members[member as usize]);
                        members.push(member);
                    }
                }

                // A row's members come in rising order.
                for position in filter.select(pairs, left, &side.rows, run)? {
                    let found = &mut candidates[pairs.left[*position as usize] as usize];
                    if *is_backward || Range::is_empty(found) {
                        let member = members[*position as usize];
                        *found = member..member + 1;
                    }
                }
            }
            tries = (2 * tries).min(max_pairs);
        }
    }
}

/// Takes the closest `count` of the candidates.
#[inline]
fn split_closest(candidates: &mut Range<u32>, count: u32, is_backward: bool) -> Range<u32> {
    let count = count.min(candidates.end - candidates.start);
    if is_backward {
        candidates.end -= count;
        candidates.end..candidates.end + count
    } else {
        candidates.start += count;
        candidates.start - count..candidates.start
    }
}
