//! What a search looks for: alternatives, each a conjunction of conditions on lanes.
//!
//! A filter keeps its conditions in flat, reused buffers, so setting one up again allocates nothing.

use std::ops::{Bound, Range};

use bvdb_types::Result;

use super::Probe;
use crate::node::overflow::resolve;
use crate::node::{LaneView, Mask, Node, Pages};
use crate::rows::{Cell, LaneId};
use crate::word;

/// Up to this many ranges, one vector pass per range beats one binary search per row.
const FEW_RANGES: usize = 8;

/// A lane's value lies in one of some sorted, disjoint ranges, or is NULL.
#[derive(Clone, Debug)]
pub(crate) struct Condition {
    pub lane: LaneId,
    /// If set, the condition is on the length from this lane to `lane`.
    pub length_from: Option<LaneId>,
    pub on_strings: bool,
    /// Positions in the filter's word ranges or string ranges.
    pub ranges: Range<usize>,
    pub or_null: bool,
}

impl Condition {
    /// Whether it is on the lane's own value, and not on a length.
    #[inline]
    pub fn is_on(&self, lane: LaneId) -> bool {
        self.lane == lane && self.length_from.is_none()
    }
}

/// From `low` up to but not including `high`, as offsets in the filter's bytes.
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
    /// Each with the number of its alternative.
    probes: Vec<(usize, Probe)>,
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
        self.probes.clear();
        self.claimed_words = 0;
        self.claimed_strings = 0;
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
        let low = match low {
            Bound::Included(string) => self.store_bound(string),
            Bound::Excluded(string) => self.store_successor(string),
            Bound::Unbounded => self.store_bound(&[]),
        };
        let high = match high {
            Bound::Included(string) => Some(self.store_successor(string)),
            Bound::Excluded(string) => Some(self.store_bound(string)),
            Bound::Unbounded => None,
        };

        if high.clone().is_none_or(|high| self.bytes[low.clone()] < self.bytes[high]) {
            self.string_ranges.push(StringRange { low, high });
        }
    }

    fn store_bound(&mut self, string: &[u8]) -> Range<usize> {
        let start = self.bytes.len();
        self.bytes.extend_from_slice(string);
        start..self.bytes.len()
    }

    /// The string just after `string` is itself and a zero byte.
    fn store_successor(&mut self, string: &[u8]) -> Range<usize> {
        let start = self.store_bound(string).start;
        self.bytes.push(0);
        start..self.bytes.len()
    }

    /// Requires `lane` to lie in one of the ranges added since the last call, or to be NULL if `or_null`.
    #[inline]
    pub fn require(&mut self, lane: LaneId, or_null: bool) {
        let on_strings = self.string_ranges.len() > self.claimed_strings;
        let ranges = if on_strings { self.claim_strings() } else { self.claim_words() };
        let condition = Condition { lane, length_from: None, on_strings, ranges, or_null };

        let is_foldable =
            |other: &Condition| other.is_on(lane) && other.on_strings == on_strings && other.ranges.len() == 1;
        let alternative_start = self.later_alternatives.last().copied().unwrap_or(0);
        if is_foldable(&condition)
            && let Some(earlier) = self.conditions[alternative_start..].iter().position(is_foldable)
        {
            self.intersect(alternative_start + earlier, &condition);
        } else {
            self.conditions.push(condition);
        }
    }

    /// Requires the [length](word::length) of a period, which must be an axis of the tree, to lie in `min..=max`.
    pub fn require_length(&mut self, start: LaneId, end: LaneId, min: u64, max: u64) {
        self.add_words(min, max);
        let ranges = self.claim_words();
        self.conditions.push(Condition {
            lane: end,
            length_from: Some(start),
            on_strings: false,
            ranges,
            or_null: false,
        });
    }

    /// Lets a tree that [takes such probes](crate::Capabilities::probes) leave out rows that fail this one.
    pub fn probe(&mut self, probe: Probe) {
        self.probes.push((self.later_alternatives.len(), probe));
    }

    /// The probes of each alternative; or `None` if one has none, so that they rule out no row.
    pub(crate) fn probes(&self) -> Option<impl Iterator<Item = impl Iterator<Item = &Probe>>> {
        let groups = self.probes.chunk_by(|a, b| a.0 == b.0);
        let is_complete = groups.clone().count() == self.later_alternatives.len() + 1;
        is_complete.then(|| groups.map(|group| group.iter().map(|(_, probe)| probe)))
    }

    /// Folds a one-range condition into an earlier one on its lane, so `a <= x AND x <= b` is one test.
    fn intersect(&mut self, earlier: usize, condition: &Condition) {
        let kept = self.conditions[earlier].ranges.start;
        let added = condition.ranges.start;
        let is_empty =
            if condition.on_strings { self.intersect_strings(kept, added) } else { self.intersect_words(kept, added) };

        let earlier = &mut self.conditions[earlier];
        earlier.or_null &= condition.or_null;
        if is_empty {
            earlier.ranges.end = earlier.ranges.start;
        }
    }

    /// Narrows the range `kept` to within `added`, and says whether nothing is left.
    fn intersect_words(&mut self, kept: usize, added: usize) -> bool {
        let [added_low, added_high] = self.word_ranges[added];
        let [low, high] = &mut self.word_ranges[kept];
        *low = added_low.max(*low);
        *high = added_high.min(*high);
        low > high
    }

    /// As [`Self::intersect_words`].
    fn intersect_strings(&mut self, kept: usize, added: usize) -> bool {
        let (low, high) = self.strings(kept);
        let (added_low, added_high) = self.strings(added);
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
    }

    /// Sorts the ranges that were added since the last claim, joins those that touch, and returns their positions.
    #[inline]
    fn claim_words(&mut self) -> Range<usize> {
        let start = self.claimed_words;
        if self.word_ranges.len() > start + 1 {
            let mut ranges = self.word_ranges.split_off(start);
            ranges.sort_unstable();
            ranges.dedup_by(|[next_low, next_high], [_, kept_high]| {
                let touches = *next_low <= kept_high.saturating_add(1);
                if touches {
                    *kept_high = (*kept_high).max(*next_high);
                }
                touches
            });
            debug_assert!(ranges.is_sorted_by(|a, b| a[1] < b[0]));
            self.word_ranges.append(&mut ranges);
        }

        self.claimed_words = self.word_ranges.len();
        start..self.claimed_words
    }

    /// As [`Self::claim_words`].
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

    /// There is always at least one.
    #[inline]
    pub(crate) fn alternatives(&self) -> impl Iterator<Item = &[Condition]> {
        let starts = std::iter::once(0).chain(self.later_alternatives.iter().copied());
        let ends = self.later_alternatives.iter().copied().chain([self.conditions.len()]);
        starts.zip(ends).map(|(start, end)| &self.conditions[start..end])
    }

    pub(crate) fn matches_everything(&self) -> bool {
        self.probes.is_empty() && self.alternatives().any(<[Condition]>::is_empty)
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

    /// The one value that some of `conditions` leaves a lane, if any does.
    #[inline]
    pub(crate) fn only_value_of(&self, conditions: &[Condition], lane: LaneId) -> Option<Cell<'_>> {
        conditions.iter().filter(|condition| condition.is_on(lane)).find_map(|condition| self.only_value(condition))
    }

    /// Whether some value below `limit` satisfies the condition.
    #[inline]
    pub(crate) fn admits_below(&self, condition: &Condition, limit: Cell<'_>) -> bool {
        let least = match condition.ranges.clone().next() {
            Some(first) if condition.on_strings => Cell::bytes(self.strings(first).0),
            Some(first) => Cell::Word(self.word_ranges[first][0]),
            None => Cell::Null,
        };
        least.compare(&limit).is_lt()
    }

    /// Whether some value from `low` to `high`, both included, satisfies the condition.
    pub(crate) fn admits_between(&self, condition: &Condition, low: Cell<'_>, high: Cell<'_>) -> bool {
        // Only the first range that does not end before `low` can decide; this is where it starts.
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

        // NULL is the greatest value, so it can lie between the two only by being `high`.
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
            if let Some(start) = condition.length_from {
                self.retain_lengths(&leaf.lane(start)?, &lane, condition, mask);
            } else if !lane.may_have_nulls() {
                self.retain_values(pages, &lane, condition, mask)?;
            } else {
                // The value of a NULL is arbitrary, so NULLs are taken out for the test, and put back if wanted.
                let mut nulls = mask.clone();
                lane.retain_nulls(false, mask);
                self.retain_values(pages, &lane, condition, mask)?;
                if condition.or_null {
                    lane.retain_nulls(true, &mut nulls);
                    mask.union(&nulls);
                }
            }
        }
        Ok(())
    }

    fn retain_lengths(&self, starts: &LaneView<'_>, ends: &LaneView<'_>, condition: &Condition, mask: &mut Mask) {
        starts.retain_nulls(false, mask);
        ends.retain_nulls(false, mask);
        mask.retain(|row| {
            let length = Cell::Word(word::length(starts.word(row), ends.word(row)));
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

        // Packed values are tested in place with vector instructions. Strings in the heap go one by one.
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
