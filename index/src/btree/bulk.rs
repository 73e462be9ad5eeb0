//! Building a B+-tree from sorted rows, with every node full.

use bvdb_storage::{Extent, WriteTransaction};
use bvdb_types::{Error, Result};

use super::BTree;
use crate::node::{Level, Packing};
use crate::overflow;
use crate::rows::Rows;
use crate::sort::{RowOrder, SortedRows};
use crate::tree::Root;

/// The rows or entries of one level that are not in a node yet.
struct Waiting {
    rows: Rows,
    /// Rows before this are written; the last of them stays to shorten the next separator.
    start: usize,
    /// The size of the last node, as a first guess at the next.
    guess: usize,
}

impl BTree {
    pub fn build(
        &self,
        pages: &mut WriteTransaction,
        mut sorted: SortedRows<'_>,
        pause: &mut dyn FnMut(&mut WriteTransaction) -> Result<()>,
        duplicate: &dyn Fn(&Rows, usize) -> Error,
    ) -> Result<Root> {
        let mut levels = vec![Waiting { rows: self.shapes.leaf.empty_rows(), start: 0, guess: 4 }];
        let (mut chunk, mut rows, mut last_head) = (Rows::default(), 0, None);
        while let Some(heads) = sorted.next(&mut chunk)? {
            overflow::store(pages, &mut chunk)?;
            let leaves = &mut levels[0].rows;
            let first = leaves.len();
            leaves.append(&chunk);
            for (row, head) in (first..).zip(heads) {
                if last_head.replace(*head) == Some(*head) && self.order.compare(leaves, row - 1, leaves, row).is_eq() {
                    return Err(duplicate(leaves, row));
                }
            }
            rows += heads.len() as u64;
            self.write_levels(pages, &mut levels, false)?;
            pause(pages)?;
        }
        Ok(Root { extent: self.write_levels(pages, &mut levels, true)?, rows })
    }

    /// Writes every node that is full. At the end it writes the rest too, and returns the root.
    fn write_levels(
        &self,
        pages: &mut WriteTransaction,
        levels: &mut Vec<Waiting>,
        is_end: bool,
    ) -> Result<Option<Extent>> {
        let mut level = Level::LEAF;
        while let Some(waiting) = levels.get_mut(level.index()) {
            if is_end && level != Level::LEAF && waiting.start == 0 && waiting.rows.len() == 1 {
                return Ok(Some(Extent::from_bits(waiting.rows.lanes[self.child_lane()].words[0])));
            }
            let entries = self.write_full_nodes(pages, waiting, level, is_end)?;
            if entries.is_empty() && !is_end {
                break;
            }
            level = level.above();
            match levels.get_mut(level.index()) {
                Some(above) => above.rows.append(&entries),
                None if entries.is_empty() => break,
                None => levels.push(Waiting { rows: entries, start: 0, guess: 4 }),
            }
        }
        Ok(None)
    }

    fn write_full_nodes(
        &self,
        pages: &mut WriteTransaction,
        waiting: &mut Waiting,
        level: Level,
        is_end: bool,
    ) -> Result<Rows> {
        let mut entries = self.shapes.inner.empty_rows();
        while waiting.start < waiting.rows.len() {
            let (count, packing) = self.fullest_node(waiting, level);
            let range = waiting.start..waiting.start + count;
            if range.end == waiting.rows.len() && !is_end {
                break;
            }
            let extent = packing.write(
                pages,
                level,
                if range.end < waiting.rows.len() { packing.weight() } else { usize::MAX },
            )?;
            self.push_entry(&mut entries, level, &waiting.rows, range.clone(), extent);
            (waiting.start, waiting.guess) = (range.end, count);
        }
        if waiting.start > 1 {
            waiting.rows.remove(0..waiting.start - 1);
            waiting.start = 1;
        }
        Ok(entries)
    }

    /// Finds how many of the waiting rows fill a node, by letting each trial's density suggest the next.
    fn fullest_node<'a>(&'a self, waiting: &'a Waiting, level: Level) -> (usize, Packing<'a>) {
        let shape = self.shapes.of(level);
        let pack = |count: usize| Packing::new(shape, &waiting.rows, waiting.start..waiting.start + count);
        let mut most = (waiting.rows.len() - waiting.start).min(shape.max_rows);
        let mut fitting = None;
        let (mut least, mut trial) = (0, waiting.guess);
        while least < most {
            trial = trial.clamp(least + 1, most);
            let packing = pack(trial);
            let suggested = packing.rows_per_node(shape.node_bytes);
            if packing.fits() {
                (least, fitting) = (trial, Some(packing));
                if suggested <= trial + trial / 64 && trial >= 3 {
                    break;
                }
            } else {
                most = trial - 1;
            }
            trial = if (least + 1..=most).contains(&suggested) { suggested } else { (least + most).div_ceil(2) };
        }
        (least, fitting.unwrap_or_else(|| pack(least)))
    }
}
