//! What a search looks for: alternatives, each a conjunction of conditions on lanes.
//!
//! A filter keeps its conditions in flat, reused buffers, so setting one up again allocates nothing.

use std::ops::{Bound, Range};

use bvdb_types::Result;

use crate::mask::Mask;
use crate::node::{LaneView, Node};
use crate::overflow::resolve;
use crate::rows::Cell;
use crate::tree::Pages;

/// Up to this many ranges, one vector pass per range beats one binary search per row.
const FEW_RANGES: usize = 8;

/// A lane's value lies in one of some sorted, disjoint ranges, or is NULL.
#[derive(Clone, Debug)]
pub(crate) struct Condition {
    pub lane: usize,
    /// If set, the condition is on the length from this lane to `lane`.
    pub since: Option<usize>,
    pub on_strings: bool,
    /// Positions in the filter's word ranges or string ranges.
    pub ranges: Range<usize>,
    pub or_null: bool,
}

/// From `low` up to but not including `high`, as places in the filter's bytes.
#[derive(Clone, Debug)]
struct StringRange {
    low: Range<usize>,
    high: Option<Range<usize>>,
}

/// Matches every row until it is restricted.
#[derive(Clone, Debug, Default)]
pub struct Filter {
    conditions: Vec<Condition>,
    /// Where each alternative but the first starts in `conditions`.
    later_alternatives: Vec<usize>,
    word_ranges: Vec<[u64; 2]>,
    string_ranges: Vec<StringRange>,
    bytes: Vec<u8>,
    /// Where the ranges that no condition has claimed yet start.
    claimed_words: usize,
    claimed_strings: usize,
}

impl Filter {
    #[inline]
    pub fn clear(&mut self) {
        self.conditions.clear();
        self.later_alternatives.clear();
        self.word_ranges.clear();
        self.string_ranges.clear();
        self.bytes.clear();
        (self.claimed_words, self.claimed_strings) = (0, 0);
    }

    /// Starts another alternative.
    pub fn or(&mut self) {
        self.later_alternatives.push(self.conditions.len());
    }

    /// Adds `low..=high` to the ranges that the next [`Self::require`] takes.
    #[inline]
    pub fn add_words(&mut self, low: u64, high: u64) {
        if low <= high {
            self.word_ranges.push([low, high]);
        }
    }

    /// Adds a range of strings to those that the next [`Self::require`] takes.
    pub fn add_strings(&mut self, low: Bound<&[u8]>, high: Bound<&[u8]>) {
        let start = self.bytes.len();
        // The string just after `s` is `s` and a zero byte.
        let mut keep = |string: &[u8], just_after: bool| {
            let at = self.bytes.len();
            self.bytes.extend_from_slice(string);
            self.bytes.extend(just_after.then_some(0));
            at..self.bytes.len()
        };
        let low = match low {
            Bound::Included(string) | Bound::Excluded(string) => keep(string, matches!(low, Bound::Excluded(_))),
            Bound::Unbounded => start..start,
        };
        let high = match high {
            Bound::Included(string) | Bound::Excluded(string) => Some(keep(string, matches!(high, Bound::Included(_)))),
            Bound::Unbounded => None,
        };
        if high.clone().is_none_or(|high| self.bytes[low.clone()] < self.bytes[high]) {
            self.string_ranges.push(StringRange { low, high });
        }
    }

    /// Requires `lane` to lie in one of the ranges added since the last call, or to be NULL if `or_null`.
    #[inline]
    pub fn require(&mut self, lane: usize, or_null: bool) {
        let on_strings = self.string_ranges.len() > self.claimed_strings;
        let ranges = if on_strings { self.claim_strings() } else { self.claim_words() };
        let start = self.later_alternatives.last().copied().unwrap_or(0);
        let condition = Condition { lane, since: None, on_strings, ranges, or_null };
        let is_one_range = |other: &Condition| {
            (other.lane, other.since, other.on_strings) == (lane, None, on_strings) && other.ranges.len() == 1
        };
        match self.conditions[start..].iter().position(is_one_range).filter(|_| is_one_range(&condition)) {
            Some(earlier) => self.intersect(start + earlier, &condition),
            None => self.conditions.push(condition),
        }
    }

    /// Requires the [length](crate::word::length) of a period of a BV-tree to lie in `least..=most`.
    pub fn require_length(&mut self, start: usize, end: usize, least: u64, most: u64) {
        self.add_words(least, most);
        let ranges = self.claim_words();
        self.conditions.push(Condition { lane: end, since: Some(start), on_strings: false, ranges, or_null: false });
    }

    /// Folds a one-range condition into an earlier one on its lane, so `a <= x AND x <= b` is one test.
    fn intersect(&mut self, earlier: usize, condition: &Condition) {
        let (kept, added) = (self.conditions[earlier].ranges.start, condition.ranges.start);
        let is_empty = if condition.on_strings {
            let ((low, high), (added_low, added_high)) = (self.strings(kept), self.strings(added));
            let raises_low = added_low > low;
            let lowers_high = added_high.is_some_and(|added| high.is_none_or(|high| added < high));
            let StringRange { low, high } = self.string_ranges[added].clone();
            if raises_low {
                self.string_ranges[kept].low = low;
            }
            if lowers_high {
                self.string_ranges[kept].high = high;
            }
            matches!(self.strings(kept), (low, Some(high)) if low >= high)
        } else {
            let ([low, high], [added_low, added_high]) = (self.word_ranges[kept], self.word_ranges[added]);
            self.word_ranges[kept] = [low.max(added_low), high.min(added_high)];
            low.max(added_low) > high.min(added_high)
        };
        let earlier = &mut self.conditions[earlier];
        earlier.or_null &= condition.or_null;
        earlier.ranges.end -= usize::from(is_empty);
    }

    #[inline]
    fn claim_words(&mut self) -> Range<usize> {
        let start = self.claimed_words;
        if self.word_ranges.len() > start + 1 {
            let mut ranges = self.word_ranges.split_off(start);
            ranges.sort_unstable();
            ranges.dedup_by(|next, kept| {
                let touches = next[0] <= kept[1].saturating_add(1);
                kept[1] = if touches { kept[1].max(next[1]) } else { kept[1] };
                touches
            });
            self.word_ranges.append(&mut ranges);
        }
        self.claimed_words = self.word_ranges.len();
        start..self.claimed_words
    }

    fn claim_strings(&mut self) -> Range<usize> {
        let start = self.claimed_strings;
        if self.string_ranges.len() > start + 1 {
            let text = |range: &Range<usize>| &self.bytes[range.clone()];
            let mut ranges = self.string_ranges.split_off(start);
            ranges.sort_unstable_by_key(|range| text(&range.low));
            ranges.dedup_by(|next, kept| {
                let Some(kept_high) = &kept.high else { return true };
                let touches = text(&next.low) <= text(kept_high);
                if touches && next.high.as_ref().is_none_or(|high| text(high) > text(kept_high)) {
                    kept.high = next.high.clone();
                }
                touches
            });
            self.string_ranges.append(&mut ranges);
        }
        self.claimed_strings = self.string_ranges.len();
        start..self.claimed_strings
    }

    #[inline]
    pub(crate) fn alternatives(&self) -> impl Iterator<Item = &[Condition]> {
        let starts = std::iter::once(0).chain(self.later_alternatives.iter().copied());
        let ends = self.later_alternatives.iter().copied().chain([self.conditions.len()]);
        starts.zip(ends).map(|(start, end)| &self.conditions[start..end])
    }

    pub(crate) fn matches_everything(&self) -> bool {
        self.alternatives().any(<[Condition]>::is_empty)
    }

    #[inline]
    pub(crate) fn words(&self, condition: &Condition) -> &[[u64; 2]] {
        &self.word_ranges[condition.ranges.clone()]
    }

    #[inline]
    pub(crate) fn strings(&self, range: usize) -> (&[u8], Option<&[u8]>) {
        let StringRange { low, high } = &self.string_ranges[range];
        (&self.bytes[low.clone()], high.clone().map(|high| &self.bytes[high]))
    }

    /// The value that satisfies the condition, if just one does.
    #[inline]
    pub(crate) fn only_value(&self, condition: &Condition) -> Option<Cell<'_>> {
        match (condition.ranges.len(), condition.or_null) {
            (0, true) => Some(Cell::Null),
            (1, false) if condition.on_strings => match self.strings(condition.ranges.start) {
                (low, Some([high @ .., 0])) if low == high => Some(Cell::bytes(low)),
                _ => None,
            },
            (1, false) => match self.words(condition) {
                [[low, high]] if low == high => Some(Cell::Word(*low)),
                _ => None,
            },
            _ => None,
        }
    }

    /// Whether some value from `low` to `high`, both included, satisfies the condition.
    pub(crate) fn admits_between(&self, condition: &Condition, low: Cell<'_>, high: Cell<'_>) -> bool {
        let first_reached = match low {
            Cell::Word(low) if !condition.on_strings => {
                let ranges = self.words(condition);
                ranges.get(ranges.partition_point(|range| range[1] < low)).map(|range| Cell::Word(range[0]))
            }
            Cell::Bytes(low) if condition.on_strings => {
                let ranges = &self.string_ranges[condition.ranges.clone()];
                let ends_by_low = |range: &StringRange| range.high.clone().is_some_and(|high| self.bytes[high] <= *low);
                ranges.get(ranges.partition_point(ends_by_low)).map(|range| Cell::bytes(&self.bytes[range.low.clone()]))
            }
            _ => None,
        };
        first_reached.is_some_and(|start| start.compare(&high).is_le()) || (condition.or_null && high.is_null())
    }

    /// Keeps the rows of a leaf that satisfy all the conditions.
    #[inline]
    pub(crate) fn retain(
        &self,
        pages: &Pages<'_>,
        leaf: &Node<'_>,
        conditions: &[Condition],
        mask: &mut Mask,
    ) -> Result<()> {
        for condition in conditions {
            if mask.is_empty() {
                break;
            }
            let lane = leaf.lane(condition.lane)?;
            if let Some(since) = condition.since {
                self.retain_lengths(&leaf.lane(since)?, &lane, condition, mask);
                continue;
            }
            if !lane.may_have_nulls() {
                self.retain_values(pages, &lane, condition, mask)?;
                continue;
            }
            let mut nulls = mask.clone();
            lane.retain_nulls(false, mask);
            self.retain_values(pages, &lane, condition, mask)?;
            if condition.or_null {
                lane.retain_nulls(true, &mut nulls);
                mask.union(&nulls);
            }
        }
        Ok(())
    }

    fn retain_lengths(&self, starts: &LaneView<'_>, ends: &LaneView<'_>, condition: &Condition, mask: &mut Mask) {
        starts.retain_nulls(false, mask);
        ends.retain_nulls(false, mask);
        mask.retain(|row| {
            let length = Cell::Word(crate::word::length(starts.word(row), ends.word(row)));
            self.admits_between(condition, length, length)
        });
    }

    #[inline]
    fn retain_values(
        &self,
        pages: &Pages<'_>,
        lane: &LaneView<'_>,
        condition: &Condition,
        mask: &mut Mask,
    ) -> Result<()> {
        let retain_range = |range: usize, mask: &mut Mask| {
            if condition.on_strings {
                let (low, high) = self.strings(range);
                lane.retain_short_strings(low, high, mask);
            } else {
                lane.retain_words(self.word_ranges[range][0], self.word_ranges[range][1], mask);
            }
        };
        let is_packed = !condition.on_strings || lane.has_short_strings();
        match condition.ranges.len() {
            1 if is_packed => retain_range(condition.ranges.start, mask),
            0..=FEW_RANGES if is_packed => {
                let candidates = mask.clone();
                mask.clear();
                for range in condition.ranges.clone() {
                    let mut hits = candidates.clone();
                    retain_range(range, &mut hits);
                    mask.union(&hits);
                }
            }
            _ if condition.on_strings => mask.try_retain(|row| -> Result<bool> {
                let value = resolve(pages, lane.kind(), lane.string(row)?)?;
                Ok(self.admits_between(condition, Cell::bytes(&value), Cell::bytes(&value)))
            })?,
            _ => mask.retain(|row| {
                let value = Cell::Word(lane.word(row));
                self.admits_between(condition, value, value)
            }),
        }
        Ok(())
    }
}
