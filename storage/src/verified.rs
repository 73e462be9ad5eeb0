//! The pages of a mapping whose checksums need not be computed again.
//!
//! Readers verify a page at its first use. The writer verifies it again in each transaction, since what it reads may go
//! into new pages with checksums of their own, after which damage could no longer be found.

use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};

use crate::Extent;

/// A bit for each page.
pub(crate) struct VerifiedOnce(Box<[AtomicU64]>);

impl VerifiedOnce {
    /// With room for `pages`, and the bits of `known`.
    pub fn new(pages: usize, known: Option<&Self>) -> Self {
        let known = known.map_or(&[][..], |known| &known.0);
        let word = |index: usize| AtomicU64::new(known.get(index).map_or(0, |word| word.load(Relaxed)));
        Self((0..pages.div_ceil(64)).map(word).collect())
    }

    #[inline]
    fn bit_of(&self, extent: Extent) -> (&AtomicU64, u64) {
        (&self.0[(extent.first_page() / 64) as usize], 1 << (extent.first_page() % 64))
    }

    #[inline]
    pub fn contains(&self, extent: Extent) -> bool {
        let (word, bit) = self.bit_of(extent);
        word.load(Relaxed) & bit != 0
    }

    #[inline]
    pub fn insert(&self, extent: Extent) {
        let (word, bit) = self.bit_of(extent);
        word.fetch_or(bit, Relaxed);
    }

    pub fn clear(&self) {
        self.0.iter().for_each(|word| word.store(0, Relaxed));
    }
}

/// A set that is emptied in constant time: a word is the bits of 32 pages, under the round in which they were set.
#[derive(Default)]
pub(crate) struct VerifiedAnew {
    words: Vec<AtomicU64>,
    round: AtomicU32,
}

impl VerifiedAnew {
    pub fn make_room(&mut self, page_limit: u64) {
        let words = page_limit.div_ceil(32) as usize;
        if words > self.words.len() {
            self.words.resize_with(words, AtomicU64::default);
        }
    }

    #[inline]
    pub fn contains(&self, extent: Extent) -> bool {
        self.bits_around(extent) & 1 << (extent.first_page() % 32) != 0
    }

    /// Threads that race may lose a bit, which costs only a second verification.
    pub fn insert(&self, extent: Extent) {
        let bits = self.bits_around(extent) | 1 << (extent.first_page() % 32);
        self.word_of(extent).store(u64::from(self.round.load(Relaxed)) << 32 | u64::from(bits), Relaxed);
    }

    pub fn clear(&self) {
        if self.round.fetch_add(1, Relaxed) == u32::MAX {
            self.words.iter().for_each(|word| word.store(0, Relaxed));
        }
    }

    #[inline]
    fn bits_around(&self, extent: Extent) -> u32 {
        let word = self.word_of(extent).load(Relaxed);
        if (word >> 32) as u32 == self.round.load(Relaxed) { word as u32 } else { 0 }
    }

    #[inline]
    fn word_of(&self, extent: Extent) -> &AtomicU64 {
        &self.words[(extent.first_page() / 32) as usize]
    }
}
