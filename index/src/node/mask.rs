//! A set of rows within one node.

use std::ops::Range;

use super::MAX_ROWS;

/// One bit per row. Only the words that the node's rows reach are ever touched.
#[derive(Clone, Debug, Default)]
pub(crate) struct Mask {
    words: [u64; MAX_ROWS / 64],
    used: usize,
}

impl Mask {
    /// Makes it the set `rows`, in a node of `node_rows` rows.
    #[inline]
    pub fn set(&mut self, node_rows: usize, rows: Range<usize>) {
        debug_assert!(rows.end <= node_rows && node_rows <= MAX_ROWS);
        self.used = node_rows.div_ceil(64);
        for (index, word) in self.words_mut().iter_mut().enumerate() {
            let below = |row: usize| first_bits(row.saturating_sub(index * 64));
            *word = below(rows.end) & !below(rows.start);
        }
    }

    #[inline]
    pub fn of(node_rows: usize, rows: Range<usize>) -> Self {
        let mut mask = Self::default();
        mask.set(node_rows, rows);
        mask
    }

    #[inline]
    pub fn all(node_rows: usize) -> Self {
        Self::of(node_rows, 0..node_rows)
    }

    #[inline]
    pub fn words_mut(&mut self) -> &mut [u64] {
        &mut self.words[..self.used]
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.words[..self.used].iter().all(|word| *word == 0)
    }

    #[inline]
    pub fn count(&self) -> usize {
        self.words[..self.used].iter().map(|word| word.count_ones() as usize).sum()
    }

    #[inline]
    pub fn contains(&self, row: usize) -> bool {
        self.words[row / 64] >> (row % 64) & 1 == 1
    }

    #[inline]
    pub fn insert(&mut self, row: usize) {
        self.words[row / 64] |= 1 << (row % 64);
    }

    #[inline]
    pub fn clear(&mut self) {
        self.words_mut().fill(0);
    }

    #[inline]
    pub fn union(&mut self, other: &Self) {
        debug_assert_eq!(self.used, other.used, "the masks are of one node");
        for (word, other) in self.words_mut().iter_mut().zip(&other.words) {
            *word |= other;
        }
    }

    #[inline]
    pub fn retain(&mut self, mut keep: impl FnMut(usize) -> bool) {
        for (index, word) in self.words_mut().iter_mut().enumerate() {
            for bit in Ones(*word) {
                *word &= !(u64::from(!keep(index * 64 + bit)) << bit);
            }
        }
    }

    /// As `retain`, for a test that can fail.
    pub fn try_retain<E>(&mut self, mut keep: impl FnMut(usize) -> Result<bool, E>) -> Result<(), E> {
        for (index, word) in self.words_mut().iter_mut().enumerate() {
            for bit in Ones(*word) {
                *word &= !(u64::from(!keep(index * 64 + bit)?) << bit);
            }
        }
        Ok(())
    }

    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = usize> {
        let words = self.words[..self.used].iter().enumerate();
        words.flat_map(|(index, word)| Ones(*word).map(move |bit| index * 64 + bit))
    }

    /// Replaces `rows` with the members, in rising order.
    #[inline]
    pub fn list(&self, rows: &mut Vec<u16>) {
        rows.clear();
        for (index, word) in self.words[..self.used].iter().enumerate() {
            let first = (index * 64) as u16;
            if *word == !0 {
                rows.extend(first..first + 64);
            } else {
                Ones(*word).for_each(|bit| rows.push(first + bit as u16));
            }
        }
    }
}

/// A node's slots, in blocks that have a bit each in a word.
#[inline(always)]
pub(crate) fn blocks(slots: usize) -> impl Iterator<Item = Range<usize>> {
    (0..slots.div_ceil(64)).map(move |block| block * 64..slots.min(block * 64 + 64))
}

/// A word with its lowest `count` bits set, or all.
#[inline(always)]
pub(crate) fn first_bits(count: usize) -> u64 {
    if count < 64 { (1 << count) - 1 } else { u64::MAX }
}

/// The positions of a word's set bits.
pub(crate) struct Ones(pub u64);

impl Iterator for Ones {
    type Item = usize;

    #[inline]
    fn next(&mut self) -> Option<usize> {
        let bit = std::num::NonZero::new(self.0)?.trailing_zeros() as usize;
        self.0 &= self.0 - 1;
        Some(bit)
    }
}
