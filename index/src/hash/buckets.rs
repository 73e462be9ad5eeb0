//! The buckets of a leaf.
//!
//! ```text
//! 32 fingerprints, 0 where there is none | the slot of each
//! ```
//!
//! A row's hash has 16 bits. The upper 8 pick a bucket, or the next one with room, and the lower 8 are its fingerprint.
//! Of adjacent rows with one hash, as equal keys are, only the first is entered. A leaf of very wide rows has too few
//! buckets for them, and is searched by bisection.

use std::ops::Range;

use bvdb_types::Result;

use crate::node::{CacheLine, Node, NodeEditor, Ones};
use crate::rows::{Cell, LaneId};
use crate::simd::{bits_of, vectorized};

/// A slot is one byte.
pub(super) const MAX_ROWS: usize = 256;
/// An entry takes two, so the buckets of a full leaf are about three quarters full.
pub(super) const BYTES_PER_ROW: u8 = 3;
const ENTRIES: usize = size_of::<CacheLine>() / 2;

/// `None` if a value is.
#[inline]
pub(super) fn hash<'a>(values: impl Iterator<Item = Option<Cell<'a>>>) -> Option<u16> {
    let mut hasher = crc32fast::Hasher::new();
    for value in values {
        match value? {
            Cell::Word(word) => hasher.update(&word.to_le_bytes()),
            Cell::Bytes(bytes) => hasher.update(&bytes),
            Cell::Null => {}
        }
    }
    Some(hasher.finalize() as u16)
}

/// The lanes of the hashes and of the buckets, which are a leaf's last.
#[inline]
fn lanes(leaf: &Node<'_>) -> [LaneId; 2] {
    [2, 1].map(|from_end| LaneId(leaf.lane_count() - from_end))
}

/// The buckets to try, in turn, and the fingerprint.
#[inline]
fn place(hash: u16, buckets: usize) -> (impl Iterator<Item = usize>, u8) {
    let [home, fingerprint] = hash.to_be_bytes();
    let home = usize::from(home) * buckets / 256;
    ((home..buckets).chain(0..home), fingerprint.max(1))
}

/// Whether a leaf's rows are entered in its buckets.
#[inline]
fn has_room(buckets: &[CacheLine], rows: usize) -> bool {
    rows <= MAX_ROWS.min(buckets.len() * ENTRIES)
}

fn fill(buckets: &mut [CacheLine], hashes: &[[u8; 2]]) {
    buckets.fill([0; _]);
    if !has_room(buckets, hashes.len()) {
        return;
    }

    let mut used = vec![0; buckets.len()];
    for (slot, hash) in hashes.iter().enumerate() {
        if slot > 0 && hashes[slot - 1] == *hash {
            continue;
        }
        let (mut order, fingerprint) = place(u16::from_le_bytes(*hash), buckets.len());
        if let Some(bucket) = order.find(|bucket| used[*bucket] < ENTRIES) {
            buckets[bucket][used[bucket]] = fingerprint;
            buckets[bucket][ENTRIES + used[bucket]] = slot as u8;
            used[bucket] += 1;
        }
    }
}

/// Any change moves rows to other slots, so the buckets are made anew.
pub(super) fn refill(leaf: &mut NodeEditor<'_>) -> Result<()> {
    let [hashes, buckets] = lanes(&leaf.view());
    let hashes = leaf.view().fixed::<2>(hashes)?.to_vec();
    fill(leaf.cache_lines_mut(buckets)?, &hashes);
    Ok(())
}

pub(super) fn are_sound(leaf: &Node<'_>) -> Result<bool> {
    let [hashes, buckets] = lanes(leaf);
    let stored = leaf.cache_lines(buckets)?;
    let mut expected = stored.to_vec();
    fill(&mut expected, leaf.fixed::<2>(hashes)?);
    Ok(expected == stored)
}

/// The slots outside which no row has the hash. `None` if the leaf does not use its buckets.
#[inline]
pub(super) fn look_up(leaf: &Node<'_>, hash: u16) -> Result<Option<Range<usize>>> {
    let [hashes, buckets] = lanes(leaf);
    let buckets = leaf.cache_lines(buckets)?;
    if !has_room(buckets, leaf.len()) {
        return Ok(None);
    }
    let hashes = leaf.fixed::<2>(hashes)?;

    let mut found = 0..0;
    let (order, fingerprint) = place(hash, buckets.len());
    for (fingerprints, slots) in order.map(|bucket| buckets[bucket].split_at(ENTRIES)) {
        let hits = vectorized(
            #[inline(always)]
            || bits_of(fingerprints.iter().map(|own| *own == fingerprint)),
        );
        for first in Ones(hits).map(|entry| usize::from(slots[entry])) {
            let run = hashes.iter().skip(first).take_while(|own| **own == hash.to_le_bytes()).count();
            if run > 0 {
                found = if found.is_empty() {
                    first..first + run
                } else {
                    found.start.min(first)..found.end.max(first + run)
                };
            }
        }
        // Only a full bucket has passed entries on.
        if fingerprints[ENTRIES - 1] == 0 {
            break;
        }
    }
    Ok(Some(found))
}
