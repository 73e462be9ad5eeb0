//! Putting many rows in the order of their keys, while computing as little of each key as will do.

use std::cmp::Ordering;
use std::ops::Range;

use super::key::{TAG, TAG_LEN, is_tagged};
use super::scales::{Generation, Successor};
use super::{Bits, ROW_ID, Space};
use crate::node::Ones;
use crate::rows::Rows;
use crate::simd::bits_of;
use crate::sort::{Ranked, RowOrder};

/// So many rows have a bit each in a word.
const HEAD_BLOCK: usize = 64;

impl Space {
    /// The heads of a block of rows from `first` on.
    fn fill_heads(&self, rows: &Rows, first: usize, heads: &mut [u64]) {
        self.fill_heads_in(&self.scales.current, rows, first, heads);
        let Some(Successor { generation, frontier }) = &self.scales.successor else { return };

        let moved = self.before(frontier, rows, first, heads);
        if moved != 0 {
            let mut new_heads = [0; HEAD_BLOCK];
            self.fill_heads_in(generation, rows, first, &mut new_heads[..heads.len()]);
            Ones(moved).for_each(|row| heads[row] = new_heads[row]);
        }
    }

    /// A bit for each row of a block that lies before `frontier`, given their `heads` in the current generation.
    fn before(&self, frontier: &Bits, rows: &Rows, first: usize, heads: &[u64]) -> u64 {
        bits_of(heads.iter().zip(first..).map(|(head, row)| match head.cmp(&frontier.head()) {
            Ordering::Equal => self.lies_before(&self.point_in(&self.scales.current, rows, row), frontier),
            ordering => ordering.is_lt(),
        }))
    }

    /// For each row, whether its key is of a tagged generation.
    pub(crate) fn tagged_rows(&self, rows: &Rows) -> Vec<bool> {
        self.heads_of(rows).into_iter().map(is_tagged).collect()
    }

    /// As [`Self::tagged_rows`] for some rows, but empty while there is only one generation.
    pub(super) fn generations_of(&self, rows: &Rows, range: Range<usize>) -> Vec<bool> {
        let range = if self.scales.is_migrating() { range } else { 0..0 };
        range.map(|row| self.generation_of(&self.point(rows, row)).is_tagged).collect()
    }

    pub(crate) fn heads_of(&self, rows: &Rows) -> Vec<u64> {
        let mut heads = Vec::new();
        self.heads(rows, &mut heads);
        heads
    }

    /// Rows in the learned range are done a dimension at a time, which vectorises.
    fn fill_heads_in(&self, generation: &Generation, rows: &Rows, first: usize, heads: &mut [u64]) {
        debug_assert!(heads.len() <= HEAD_BLOCK && heads.iter().all(|head| *head == 0));
        let range = first..first + heads.len();
        let mut starts = [0; HEAD_BLOCK];
        let mut positions = [0; HEAD_BLOCK];
        let mut string_codes = [0; HEAD_BLOCK];
        // A bit for each row that is NULL or outside the learned range in some dimension.
        let mut exceptions = 0;

        for (index, dimension) in self.keyed_dimensions().iter().enumerate() {
            let lane = &rows[dimension.lane];
            let scale = &generation.scales[dimension.axis];
            let codes = if lane.kind.holds_bytes() {
                for (code, string) in string_codes.iter_mut().zip(lane.strings.run(range.clone())) {
                    *code = scale.code_of_string(string);
                }
                &string_codes[..range.len()]
            } else {
                &lane.words[range.clone()]
            };
            exceptions |= scale.positions(dimension.kind, codes, &mut positions);
            exceptions |= bits_of(lane.nulls.iter().skip(first).take(range.len()).copied());

            if dimension.is_end {
                for (end, start) in positions.iter_mut().zip(starts) {
                    *end = end.saturating_sub(start);
                }
            } else {
                starts = positions;
            }

            // In the learned range, the bands before the positions are one zero bit for each axis.
            for (head, position) in heads.iter_mut().zip(positions) {
                *head |= self.spread(position) >> (self.axes.len() + index);
            }
        }

        if generation.is_tagged {
            heads.iter_mut().for_each(|head| *head = TAG | *head >> TAG_LEN);
        }
        for row in Ones(exceptions) {
            heads[row] = self.head_in(generation, &self.point_in(generation, rows, first + row));
        }
    }

    /// Up to 128 bits of the key's bands and positions, then zeros. With more than two dimensions, rows in a dense
    /// place share their heads, and this tells most of them apart for a fraction of the cost of whole keys.
    pub fn long_head(&self, rows: &Rows, row: usize) -> u128 {
        let point = self.point(rows, row);
        // One byte of every position, interleaved, has to fit in a word.
        let group_len = 8 * self.keyed;
        if group_len > 64 {
            return u128::from(self.head(&point)) << 64;
        }

        let mut bands = 0u128;
        let mut bands_len = 0;
        let mut groups = [0u64; 4];
        self.locate(
            self.generation_of(&point),
            &point,
            |bits, count| {
                bands |= u128::from(bits) << 64 >> bands_len;
                bands_len += count;
            },
            |index, position| {
                for (group, byte) in groups.iter_mut().zip(position.to_be_bytes()) {
                    *group |= self.spread[0][usize::from(byte)] >> index;
                }
            },
        );

        let positions = groups.iter().rfold(0, |later: u128, group| u128::from(*group) << 64 | later >> group_len);
        bands | positions >> bands_len
    }

    /// The sorted keys of all the rows, each whole or cut to its head, but always long enough to differ from the
    /// others.
    pub(crate) fn distinct_keys(&self, rows: &Rows, heads: &[u64]) -> Vec<(Bits, usize)> {
        let mut ranked: Vec<_> = heads.iter().copied().zip(0..).collect();
        ranked.sort_unstable_by_key(|(head, _)| *head);

        let mut keys = Vec::with_capacity(ranked.len());
        for ties in ranked.chunk_by(|a, b| a.0 == b.0) {
            if let [(head, row)] = ties {
                keys.push((Bits::from_head(*head), *row));
                continue;
            }
            let start = keys.len();
            keys.extend(ties.iter().map(|(_, row)| (self.key(rows, *row), *row)));
            keys[start..].sort_unstable();
        }
        keys
    }

    fn has_equal_values(&self, a: &Rows, a_row: usize, b: &Rows, b_row: usize) -> bool {
        self.dimensions.iter().all(|at| a[at.lane].cell(a_row).compare(&b[at.lane].cell(b_row)).is_eq())
    }
}

impl RowOrder for Space {
    fn heads(&self, rows: &Rows, heads: &mut Vec<u64>) {
        let first = heads.len();
        heads.resize(first + rows.len(), 0);
        for (block, heads) in heads[first..].chunks_mut(HEAD_BLOCK).enumerate() {
            self.fill_heads(rows, block * HEAD_BLOCK, heads);
        }
    }

    fn compare(&self, a: &Rows, a_row: usize, b: &Rows, b_row: usize) -> Ordering {
        // A tie is most often between equal points, which need no keys built.
        if self.has_equal_values(a, a_row, b, b_row) {
            return a[ROW_ID].words[a_row].cmp(&b[ROW_ID].words[b_row]);
        }
        self.key(a, a_row).cmp(&self.key(b, b_row))
    }

    fn sort_ties(&self, rows: &Rows, ties: &mut [Ranked]) {
        let first = ties[0].row as usize;
        if ties.iter().all(|tie| self.has_equal_values(rows, first, rows, tie.row as usize)) {
            ties.sort_unstable_by_key(|tie| rows[ROW_ID].words[tie.row as usize]);
            return;
        }

        // The first half of each long head is the head that they share, so the second can stand in for it.
        let shared_head = ties[0].head;
        for tie in ties.iter_mut() {
            tie.head = self.long_head(rows, tie.row as usize) as u64;
        }
        ties.sort_unstable_by_key(|tie| tie.head);

        // Only what is still tied needs whole keys.
        for still_tied in ties.chunk_by_mut(|a, b| a.head == b.head) {
            still_tied.sort_by_cached_key(|tie| self.key(rows, tie.row as usize));
            still_tied.iter_mut().for_each(|tie| tie.head = shared_head);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::node::LaneSpec;
    use crate::rows::{Cell, LaneId, LaneKind};
    use crate::space::{Axis, MAX_DIMENSIONS};
    use crate::word;

    /// Heads are computed in three ways for speed, and all must be the start of the key.
    #[test]
    fn every_kind_of_head_starts_the_key() {
        let mut random = fastrand::Rng::with_seed(9);
        for dimensions in 1..=MAX_DIMENSIONS {
            let kinds = || std::iter::once(LaneKind::Word).chain(std::iter::repeat_n(LaneKind::Double, dimensions));
            let mut rows = Rows::new(kinds());
            for lane in &mut rows.lanes {
                for _ in 0..200 {
                    let number = word::from_f64(random.f64() * 1.1 - 0.05);
                    lane.push(if lane.kind == LaneKind::Double && random.u8(..) < 5 {
                        Cell::Null
                    } else {
                        Cell::Word(number)
                    });
                }
            }
            let pairs = (1..dimensions / 2)
                .step_by(2)
                .map(|start| Axis::Sides { start: LaneId(start), end: LaneId(start + 1) });
            let axes: Vec<_> =
                pairs.clone().chain((2 * pairs.count() + 1..=dimensions).map(LaneId).map(Axis::Value)).collect();
            let space = Space::new(&kinds().map(LaneSpec::new).collect::<Vec<_>>(), axes, None).unwrap();
            let mut heads = Vec::new();
            space.heads(&rows, &mut heads);
            for (row, head) in heads.into_iter().enumerate() {
                let (key, long_head) = (space.key(&rows, row), space.long_head(&rows, row));
                assert_eq!([space.head(&space.point(&rows, row)), (long_head >> 64) as u64], [head; 2]);
                let mut start = Bits::from_head(head);
                start.push(long_head as u64, 64);
                assert!(start.prefix(128 - long_head.trailing_zeros().min(64) as usize).encloses(&key));
            }
        }
    }
}
