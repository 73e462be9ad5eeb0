//! Bit strings: keys, and the prefixes that name regions.
//!
//! A node stores a prefix *marked*: its bits are followed by a 1 and then zeros, so the last 1 gives its length. The
//! prefix `101` is the word `1011000...`.

use std::cmp::Ordering;

/// Bits from the most significant down. Bits past the length are zero. Up to 64 bits need no allocation.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Bits {
    head: u64,
    tail: Vec<u64>,
    len: usize,
}

/// The bits of a prefix that its marked head holds.
const HEAD_BITS: usize = 63;

/// A word with its highest `bits` bits set, or all.
fn leading_mask(bits: usize) -> u64 {
    !u64::MAX.unbounded_shr(bits.min(64) as u32)
}

impl Bits {
    /// The first 64 bits of a key.
    pub fn from_head(head: u64) -> Self {
        Self { head, tail: Vec::new(), len: 64 }
    }

    /// The first 64 bits, filled up with zeros.
    #[inline]
    pub fn head(&self) -> u64 {
        self.head
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    fn word(&self, index: usize) -> u64 {
        if index == 0 { self.head } else { self.tail.get(index - 1).copied().unwrap_or(0) }
    }

    pub fn bit(&self, at: usize) -> bool {
        self.word(at / 64) << (at % 64) >> 63 == 1
    }

    /// Appends the `count` highest bits of `bits`, which is 1 to 64.
    pub fn push(&mut self, bits: u64, count: usize) {
        debug_assert!((1..=64).contains(&count));
        let bits = bits & leading_mask(count);
        let used = self.len % 64;

        // A new word is begun only when there are bits to put in it, so that equal strings have equal tails.
        if used == 0 && self.len > 0 {
            self.tail.push(0);
        }
        *self.tail.last_mut().unwrap_or(&mut self.head) |= bits >> used;
        if used + count > 64 {
            self.tail.push(bits << (64 - used));
        }
        self.len += count;
    }

    /// The first `len` bits.
    pub fn prefix(&self, len: usize) -> Self {
        let len = len.min(self.len);
        let tail = (1..len.div_ceil(64)).map(|index| self.word(index) & leading_mask(len - 64 * index)).collect();
        Self { head: self.head & leading_mask(len), tail, len }
    }

    /// The length of the longest prefix of both.
    pub fn shared_len(&self, other: &Self) -> usize {
        let shorter = self.len.min(other.len);
        for index in 0..shorter.div_ceil(64) {
            let difference = self.word(index) ^ other.word(index);
            if difference != 0 {
                return shorter.min(64 * index + difference.leading_zeros() as usize);
            }
        }
        shorter
    }

    /// Whether this is a prefix of `other`, or equals it.
    #[inline]
    pub fn encloses(&self, other: &Self) -> bool {
        self.len <= other.len
            && (self.head ^ other.head) & leading_mask(self.len) == 0
            && (self.len <= 64 || self.shared_len(other) == self.len)
    }

    #[inline]
    pub fn strictly_encloses(&self, other: &Self) -> bool {
        self.len < other.len && self.encloses(other)
    }

    /// The stored form: up to 63 bits followed by a 1 in a word, and any further bits followed by a 1 in bytes.
    pub fn to_marked(&self) -> (u64, Vec<u8>) {
        let in_head = self.len.min(HEAD_BITS);
        let mut tail = Vec::new();
        if self.len > HEAD_BITS {
            tail.resize((self.len - HEAD_BITS) / 8 + 1, 0);
            for (at, bit) in (HEAD_BITS..self.len).map(|at| self.bit(at)).chain([true]).enumerate() {
                tail[at / 8] |= u8::from(bit) << (7 - at % 8);
            }
        }
        (self.head & leading_mask(in_head) | 1 << (HEAD_BITS - in_head), tail)
    }

    pub fn from_marked(head: u64, tail: &[u8]) -> Self {
        let len = marked_len(head);
        let mut bits = Self { head: head & leading_mask(len), tail: Vec::new(), len };

        if len == HEAD_BITS
            && let Some((last, whole)) = tail.split_last()
        {
            for byte in whole {
                bits.push(u64::from(*byte) << 56, 8);
            }
            // The last byte has the mark, and may have nothing before it.
            if last.trailing_zeros() < 7 {
                bits.push(u64::from(*last) << 56, 7 - last.trailing_zeros() as usize);
            }
        }
        bits
    }
}

#[inline]
pub(crate) fn marked_len(marked: u64) -> usize {
    HEAD_BITS.saturating_sub(marked.trailing_zeros() as usize)
}

/// Whether a marked head leaves the rest of its prefix to the tail.
#[inline]
pub(crate) fn may_have_tail(marked: u64) -> bool {
    marked & 1 == 1
}

/// Whether a key that starts with `head` starts with the bits of a marked head.
#[inline(always)]
pub(crate) fn marked_matches(marked: u64, head: u64) -> bool {
    let mark_and_below = marked ^ marked.wrapping_sub(1);
    (marked ^ head) & !mark_and_below == 0
}

/// A prefix comes just before the strings that it encloses.
impl Ord for Bits {
    fn cmp(&self, other: &Self) -> Ordering {
        let shared = self.shared_len(other);
        if shared == self.len.min(other.len) {
            self.len.cmp(&other.len)
        } else {
            self.bit(shared).cmp(&other.bit(shared))
        }
    }
}

impl PartialOrd for Bits {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_prefix_of_any_length_survives_its_stored_form_and_encloses_its_key() {
        let mut random = fastrand::Rng::with_seed(3);
        let mut key = Bits::default();
        while key.len() < 300 {
            key.push(random.u64(..), random.usize(1..=64));
        }
        for len in 0..300 {
            let prefix = key.prefix(len);
            let (head, tail) = prefix.to_marked();
            assert_eq!(Bits::from_marked(head, &tail), prefix);
            assert!(prefix.strictly_encloses(&key) && marked_matches(head, key.head) && prefix < key);
            let mut sibling = prefix.clone();
            sibling.push(u64::from(!key.bit(len)) << 63, 1);
            assert_eq!(sibling.shared_len(&key), len);
            assert!(!sibling.encloses(&key));
        }
    }
}
