//! Keeping prepared shapes between the rows of one call site.
//!
//! A constant, or the outer row of a join, repeats from row to row, and is recognised by its address. When many shapes
//! take turns, as countries do when each place looks up its own, they are found by their box and size. A shape is
//! kept only once it has come twice, so a scan of distinct shapes holds one at a time.

use std::hash::BuildHasher;

use bvdb_types::Geometry;
use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};

/// What one argument of one call site may keep. All is dropped when that is reached.
const BUDGET_BYTES: usize = 64 << 20;
const MAX_REMEMBERED: usize = 1 << 16;

/// A geometry made ready for many questions.
pub trait Prepare {
    fn prepare(geometry: &Geometry) -> Self;
}

pub struct Cache<P> {
    /// The first entry is the latest shape that has come only once.
    entries: Vec<(Geometry, P)>,
    latest: usize,
    kept: FxHashMap<u64, usize>,
    seen: FxHashSet<u64>,
    size_bytes: usize,
}

impl<P> Default for Cache<P> {
    fn default() -> Self {
        Self { entries: Vec::new(), latest: 0, kept: FxHashMap::default(), seen: FxHashSet::default(), size_bytes: 0 }
    }
}

impl<P: Prepare> Cache<P> {
    #[inline]
    pub fn get(&mut self, geometry: &Geometry) -> &P {
        if !self.entries.get(self.latest).is_some_and(|(known, _)| known.shares_memory_with(geometry)) {
            self.latest = self.find_or_prepare(geometry);
        }
        &self.entries[self.latest].1
    }

    fn find_or_prepare(&mut self, geometry: &Geometry) -> usize {
        let key = FxBuildHasher
            .hash_one((geometry.bounds().map(|rect| rect.sides().map(f64::to_bits)), geometry.heap_bytes()));
        for position in self.kept.get(&key).copied().into_iter().chain([0]) {
            if let Some((known, _)) = self.entries.get_mut(position).filter(|(known, _)| known == geometry) {
                // The next rows are likely to be clones of this copy.
                known.clone_from(geometry);
                return position;
            }
        }
        if self.size_bytes > BUDGET_BYTES {
            *self = Self::default();
        }
        if self.seen.len() >= MAX_REMEMBERED {
            self.seen.clear();
        }
        let entry = (geometry.clone(), P::prepare(geometry));
        if self.seen.insert(key) || self.entries.is_empty() {
            match self.entries.first_mut() {
                Some(first) => *first = entry,
                None => self.entries.push(entry),
            }
            return 0;
        }
        self.size_bytes += estimated_bytes(geometry);
        self.kept.insert(key, self.entries.len());
        self.entries.push(entry);
        self.entries.len() - 1
    }
}

/// The vertices, edges, boxes and raster of a prepared shape take about ten times its stored size.
fn estimated_bytes(geometry: &Geometry) -> usize {
    1024 + 10 * geometry.heap_bytes()
}

/// The caches for the two arguments of a call site.
pub struct Caches<P> {
    pub first: Cache<P>,
    pub second: Cache<P>,
}

impl<P> Default for Caches<P> {
    fn default() -> Self {
        Self { first: Cache::default(), second: Cache::default() }
    }
}

impl<P: Prepare> Caches<P> {
    #[inline]
    pub fn get(&mut self, a: &Geometry, b: &Geometry) -> (&P, &P) {
        (self.first.get(a), self.second.get(b))
    }
}
