//! The temporary ordered index, for `ASOF` joins and for searches of one attribute.
//!
//! Rows are sorted by their key, so those that pass a comparison are a range of positions. A [CSB+-tree](csb) holds a
//! word for each key, and finds the ends of such ranges for a batch of values at a time.
//!
//! The word of a number or a time is exact. That of any other key is only a prefix, and rows in a file have a word only
//! for every so many. The tree then finds the few positions in doubt, and bisecting the keys themselves settles them.

mod csb;
mod rows;
mod search;

use std::ops::Range;

use bvdb_types::key::{double_word, integer_word, write_key};
use bvdb_types::{Column, ColumnData, Result};
use csb::CsbTree;
pub use rows::SortedRowsReader;
pub use search::RangeSearch;

use crate::Environment;
use crate::sort::sort_in_pieces;

/// A tree over sorted keys of any type.
pub struct KeyTree {
    words: CsbTree,
    /// Whether equal words mean equal keys.
    is_exact: bool,
    /// The tree has the word of every key whose position is a multiple of this.
    stride: u32,
}

#[derive(Clone, Copy)]
struct Entry {
    word: u64,
    row: u32,
}

impl KeyTree {
    /// About the most that [`Self::sorting`] takes while it runs.
    pub fn building_bytes(rows: usize, runs: usize) -> usize {
        rows * size_of::<Entry>() + CsbTree::estimated_bytes(rows, runs)
    }

    /// Sorts each run of `rows` by its `keys`, which are not NULL, and then by row. The runs lie between the `starts`.
    pub fn sorting(keys: &Column, rows: &mut [u32], starts: &[u32], environment: &Environment) -> Result<Self> {
        let mut words = CsbTree::with_capacity(rows.len(), starts.len());
        let mut entries = Vec::new();
        let mut buffer = Vec::new();

        for run in starts.windows(2) {
            let rows = &mut rows[run[0] as usize..run[1] as usize];
            entries.clear();
            entries.extend(rows.iter().map(|&row| Entry { word: word_of(keys, row as usize, &mut buffer), row }));
            sort_entries(&mut entries, keys, environment)?;

            rows.iter_mut().zip(&entries).for_each(|(row, entry)| *row = entry.row);
            words.push_run(entries.iter().map(|entry| entry.word));
        }
        Ok(Self { words, is_exact: has_exact_words(keys), stride: 1 })
    }

    /// Whether a search never needs the keys themselves.
    pub fn is_sufficient(&self) -> bool {
        self.is_exact && self.stride == 1
    }

    pub fn size_bytes(&self) -> usize {
        self.words.size_bytes()
    }

    /// The positions of the keys that lie after the first `words.start` words and before the word at `words.end`.
    #[inline]
    fn between(&self, words: Range<u32>) -> Range<u32> {
        let start = if words.start == 0 { 0 } else { (words.start - 1) * self.stride + 1 };
        start..words.end.saturating_mul(self.stride)
    }
}

fn sort_entries(entries: &mut [Entry], keys: &Column, environment: &Environment) -> Result<()> {
    let threads = environment.settings().threads;
    if has_exact_words(keys) {
        let both = |entry: &Entry| u128::from(entry.word) << 64 | u128::from(entry.row);
        return sort_in_pieces(entries, &|a, b| both(a).cmp(&both(b)), threads, environment.interrupt());
    }

    let compare = |a: &Entry, b: &Entry| {
        a.word.cmp(&b.word).then_with(|| keys.compare(a.row as usize, keys, b.row as usize)).then(a.row.cmp(&b.row))
    };
    sort_in_pieces(entries, &compare, threads, environment.interrupt())
}

fn has_exact_words(keys: &Column) -> bool {
    matches!(keys.data, ColumnData::Integer(_) | ColumnData::Double(_))
}

/// A word that never falls as the key rises. Equal keys have equal words.
#[inline]
fn word_of(keys: &Column, row: usize, buffer: &mut Vec<u8>) -> u64 {
    match &keys.data {
        ColumnData::Integer(values) => integer_word(values[row]),
        ColumnData::Double(values) => double_word(values[row]),
        _ => prefix_of(keys, row, buffer),
    }
}

fn prefix_of(keys: &Column, row: usize, buffer: &mut Vec<u8>) -> u64 {
    buffer.clear();
    write_key(keys, row, buffer);
    buffer.resize(size_of::<u64>(), 0);
    buffer.first_chunk().map_or(0, |bytes| u64::from_be_bytes(*bytes))
}
