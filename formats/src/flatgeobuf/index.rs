//! Searching the packed R-tree where it lies in the file.
//!
//! Its levels are stored from the root down, and every node but the last of a level is full. So a child's place follows
//! from its parent's, and no stored pointer can lead the search in a circle.

use std::io::{self, Read};

use bvdb_types::Rect;

use crate::input::Cursor;
use crate::selection::meets;

/// Four sides, then the offset of a feature.
const ENTRY_BYTES: usize = 40;

#[derive(Clone, Debug)]
pub(super) struct Index {
    start: u64,
    node_size: u64,
    /// The number of entries in each level, from the root down.
    levels: Vec<u64>,
}

/// The features whose boxes meet a window, in the order of the file.
pub(super) struct Search {
    index: Index,
    file: Cursor,
    windows: Vec<Rect>,
    /// The entries that meet a window and are still to be visited, the next last.
    pending: Vec<Entry>,
}

struct Entry {
    /// The levels above it, and itself.
    depth: usize,
    /// Its position in its level.
    number: u64,
    offset: u64,
}

impl Index {
    /// `node_size` is at least 2.
    pub fn new(start: u64, features: u64, node_size: u16) -> Self {
        let node_size = u64::from(node_size);
        let mut levels = vec![features.div_ceil(node_size), features];
        while levels[0] > 1 {
            levels.insert(0, levels[0].div_ceil(node_size));
        }
        Self { start, node_size, levels }
    }

    pub fn end(&self) -> u64 {
        self.start_of(self.levels.len())
    }

    fn start_of(&self, level: usize) -> u64 {
        self.start + self.levels[..level].iter().sum::<u64>() * ENTRY_BYTES as u64
    }

    pub fn search(&self, file: Cursor, windows: Vec<Rect>) -> Search {
        Search { index: self.clone(), file, windows, pending: vec![Entry { depth: 0, number: 0, offset: 0 }] }
    }
}

impl Search {
    /// The position of the next feature among all, and its offset from the first.
    pub fn next(&mut self) -> io::Result<Option<(u64, u64)>> {
        while let Some(Entry { depth, number, offset }) = self.pending.pop() {
            let Some(&entries) = self.index.levels.get(depth) else { return Ok(Some((number, offset))) };
            let first = number * self.index.node_size;
            let mut node = vec![0; (entries - first).min(self.index.node_size) as usize * ENTRY_BYTES];
            self.file.position = self.index.start_of(depth) + first * ENTRY_BYTES as u64;
            self.file.read_exact(&mut node)?;

            for (at, entry) in node.chunks_exact(ENTRY_BYTES).enumerate().rev() {
                let words = entry.as_chunks().0;
                let bounds = Rect::from_sides(std::array::from_fn(|side| f64::from_le_bytes(words[side])));
                if self.windows.iter().any(|window| meets(&bounds, window)) {
                    let offset = u64::from_le_bytes(words[4]);
                    self.pending.push(Entry { depth: depth + 1, number: first + at as u64, offset });
                }
            }
        }
        Ok(None)
    }
}
