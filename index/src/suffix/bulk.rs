//! Building a String B-tree: while the texts are stored, the keys of their suffixes are spooled, to be sorted.

use std::cmp::Ordering;

use bvdb_storage::{Extent, WriteTransaction};
use bvdb_types::Result;

use super::texts::{Position, SuffixKey, positions};
use super::trie::{self, CHILD, Link};
use super::{Roots, StringBTree};
use crate::method::Load;
use crate::node::{Level, MAX_ROWS, NO_FULL_WEIGHT, Packing, Root, TreeFormat};
use crate::rows::{LaneKind, Rows};
use crate::sort::{Ranked, RowOrder, SortedRows, Spool};
use crate::space::ROW_ID;

/// A spooled suffix is the words of its key, and then its offset.
const KEY_WORDS: usize = size_of::<SuffixKey>() / 8;

struct ByKey;

#[inline]
fn key_words(suffixes: &Rows, row: usize) -> [u64; KEY_WORDS] {
    std::array::from_fn(|lane| suffixes.lanes[lane].words[row])
}

impl RowOrder for ByKey {
    fn heads(&self, rows: &Rows, heads: &mut Vec<u64>) {
        heads.extend_from_slice(&rows.lanes[0].words);
    }

    fn compare(&self, a: &Rows, a_row: usize, b: &Rows, b_row: usize) -> Ordering {
        key_words(a, a_row).cmp(&key_words(b, b_row))
    }

    fn sort_ties(&self, rows: &Rows, ties: &mut [Ranked]) {
        ties.sort_by_cached_key(|tie| key_words(rows, tie.row as usize));
    }
}

/// The entries of one level that are in no node yet.
struct Pending {
    entries: Rows,
    keys: Vec<SuffixKey>,
    has_written: bool,
}

struct Builder<'a> {
    format: &'a TreeFormat,
    levels: Vec<Pending>,
}

impl StringBTree {
    pub(super) fn bulk_load(
        &self,
        pages: &mut WriteTransaction,
        sorted: SortedRows<'_>,
        load: &mut Load<'_>,
    ) -> Result<Root> {
        let mut spool = Spool::new(&Rows::new([LaneKind::Word; KEY_WORDS + 1]), load.spool_bytes);
        let interrupt = load.interrupt;
        let root = self.texts.bulk_load(pages, sorted, load, &mut |rows| {
            (0..rows.len())
                .try_for_each(|row| interrupt.check().and_then(|()| self.spool_suffixes(rows, row, &mut spool)))
        })?;
        let Some(texts) = root.extent else { return Ok(root) };

        let mut sorted = spool.sort(&ByKey, interrupt)?;
        let mut builder = Builder { format: &self.suffixes, levels: Vec::new() };
        let mut chunk = Rows::default();
        let mut last_words = None;
        while sorted.next(&mut chunk)?.is_some() {
            for row in 0..chunk.len() {
                let words = key_words(&chunk, row);
                if last_words.replace(words) != Some(words) {
                    let position =
                        Position { row_id: words[KEY_WORDS - 1], offset: chunk.lanes[KEY_WORDS].words[row] as usize };
                    let mut key = [0; _];
                    key.copy_from_slice(words.map(u64::to_be_bytes).as_flattened());
                    builder.level(Level::LEAF).push(key, |entries, link| trie::push(entries, position, link));
                }
            }
            builder.write_levels(pages, false)?;
            (load.pause)(pages)?;
        }

        let suffixes = builder.write_levels(pages, true)?;
        Ok(Root { extent: Some(self.write_roots(pages, Roots { texts, suffixes })?), ..root })
    }

    fn spool_suffixes(&self, rows: &Rows, row: usize, spool: &mut Spool) -> Result<()> {
        let lane = if rows[self.folded_lane].is_null(row) { self.text_lane } else { self.folded_lane };
        let text = rows[lane].strings.get(row);

        let mut positions = positions(rows[ROW_ID].words[row], text).peekable();
        while positions.peek().is_some() {
            spool.push_with(|suffixes| {
                for position in positions.by_ref().take(MAX_ROWS) {
                    for (lane, word) in suffixes.lanes.iter_mut().zip(position.key_in(text).as_chunks().0) {
                        lane.words.push(u64::from_be_bytes(*word));
                    }
                    suffixes.lanes[KEY_WORDS].words.push(position.offset as u64);
                }
                Ok(())
            })?;
        }
        Ok(())
    }
}

impl Pending {
    fn push(&mut self, key: SuffixKey, push_entry: impl FnOnce(&mut Rows, Link)) {
        push_entry(&mut self.entries, self.keys.last().map_or(Link::default(), |before| Link::between(before, &key)));
        self.keys.push(key);
    }
}

impl Builder<'_> {
    fn level(&mut self, level: Level) -> &mut Pending {
        if self.levels.len() == level.index() {
            self.levels.push(Pending {
                entries: self.format.of(level).empty_rows(),
                keys: Vec::new(),
                has_written: false,
            });
        }
        &mut self.levels[level.index()]
    }

    /// Writes every node that has plenty of entries after it. At the end it writes the rest too, and returns the root.
    fn write_levels(&mut self, pages: &mut WriteTransaction, is_end: bool) -> Result<Option<Extent>> {
        let mut level = Level::LEAF;
        while let Some(pending) = self.levels.get(level.index()) {
            if is_end && level != Level::LEAF && !pending.has_written && pending.keys.len() == 1 {
                return Ok(Some(Extent::from_bits(pending.entries[CHILD].words[0])));
            }
            self.write_level(pages, level, is_end)?;
            level = level.above();
        }
        Ok(None)
    }

    fn write_level(&mut self, pages: &mut WriteTransaction, level: Level, is_end: bool) -> Result<()> {
        let format = self.format.of(level);
        let count = self.level(level).keys.len();
        let kept = if is_end { 0 } else { 2 * format.max_rows };
        if count <= kept {
            return Ok(());
        }
        self.level(level.above());
        let [.., pending, above] = &mut self.levels[..=level.above().index()] else { return Ok(()) };

        let mut start = 0;
        while count - start > kept {
            // Fewer entries never pack worse. The last few nodes share evenly what is left.
            let left = count - start;
            let trial = Packing::new(format, &pending.entries, start..start + left.min(format.max_rows));
            let per_node = trial.rows_per_node(format.node_bytes).max(2);
            let range =
                start..start + if left < 2 * per_node { left.div_ceil(left.div_ceil(per_node)) } else { per_node };

            let extent = Packing::new(format, &pending.entries, range.clone()).write(pages, level, NO_FULL_WEIGHT)?;
            above.push(pending.keys[start], |entries, link| {
                trie::push_parent(entries, &pending.entries, range.clone(), extent, link)
            });
            start = range.end;
        }

        pending.entries.remove(0..start);
        pending.keys.drain(..start);
        pending.has_written = true;
        Ok(())
    }
}
