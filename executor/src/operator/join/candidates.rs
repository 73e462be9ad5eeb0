//! The right rows that may match each row of a left batch, as ranges of positions in some list of them.

use std::ops::Range;

use super::Matcher;

#[derive(Default)]
pub struct Candidates {
    /// For each left row, the positions that have yet to be proposed.
    pub ranges: Vec<Range<u32>>,
    /// The left rows before this one have none left.
    pub row: usize,
    max_pairs: usize,
}

impl Candidates {
    pub fn clear(&mut self) {
        self.ranges.clear();
        self.row = 0;
    }

    pub fn is_used_up(&self) -> bool {
        self.row == self.ranges.len()
    }

    /// Starts on the ranges of another left batch.
    pub(super) fn begin(&mut self, max_pairs: usize, matcher: &mut Matcher) {
        self.row = 0;
        self.max_pairs = max_pairs;
        if matcher.needs_one_pair() {
            self.ranges.iter_mut().for_each(|range| range.end = range.end.min(range.start + 1));
        }
        matcher.begin();
    }

    /// Gives the matcher the next pairs. `row_at` finds the right row at a position.
    pub(super) fn propose(&mut self, wanted: usize, matcher: &mut Matcher, row_at: impl Fn(u32) -> u32) {
        if matcher.is_satisfied(self.row) {
            self.row += 1;
        }

        let mut room = wanted.min(self.max_pairs) as u32;
        while let Some(range) = self.ranges.get_mut(self.row) {
            let taken = range.start..range.end.min(range.start.saturating_add(room));
            range.start = taken.end;
            room -= taken.end - taken.start;
            taken.for_each(|position| matcher.pairs.push(self.row, row_at(position)));
            if range.start < range.end {
                break;
            }
            self.row += 1;
        }
    }
}
