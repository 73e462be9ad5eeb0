//! Building a B+-tree from sorted rows, with every node full.

use bvdb_storage::{Extent, WriteTransaction};
use bvdb_types::Result;

use super::BTree;
use crate::method::Load;
use crate::node::{Level, NO_CEILING, Packing, Root, overflow};
use crate::rows::Rows;
use crate::sort::{RowOrder, SortedRows};

/// The rows or entries of one level that are not in a node yet.
struct Pending {
    rows: Rows,
    /// Rows before this are written; the last of them stays to shorten the next separator.
    start: usize,
    /// The size of the last node, as a first guess at the next.
    guess: usize,
}

impl Pending {
    fn new(rows: Rows) -> Self {
        Self { rows, start: 0, guess: 4 }
    }
}

impl BTree {
    /// `visit` is shown the rows as they pass, with their whole values.
    pub fn bulk_load(
        &self,
        pages: &mut WriteTransaction,
        mut sorted: SortedRows<'_>,
        load: &mut Load<'_>,
        visit: &mut dyn FnMut(&Rows) -> Result<()>,
    ) -> Result<Root> {
        let mut levels = vec![Pending::new(self.format.leaf.empty_rows())];
        let mut chunk = Rows::default();
        let mut total_rows = 0;
        let mut last_head = None;

        while let Some(heads) = sorted.next(&mut chunk)? {
            visit(&chunk)?;
            overflow::store(pages, &mut chunk)?;
            let rows = &mut levels[0].rows;
            let first = rows.len();
            rows.append(&chunk);

            // Equal keys are neighbours, and have equal heads.
            for (row, &head) in (first..).zip(heads) {
                if last_head == Some(head) && self.order.compare(rows, row - 1, rows, row).is_eq() {
                    return Err((load.duplicate)(rows, row));
                }
                last_head = Some(head);
            }

            total_rows += heads.len() as u64;
            self.write_levels(pages, &mut levels, false)?;
            (load.pause)(pages)?;
        }
        Ok(Root { extent: self.write_levels(pages, &mut levels, true)?, rows: total_rows })
    }

    /// Writes every node that is full. At the end it writes the rest too, and returns the root.
    fn write_levels(
        &self,
        pages: &mut WriteTransaction,
        levels: &mut Vec<Pending>,
        is_end: bool,
    ) -> Result<Option<Extent>> {
        let mut level = Level::LEAF;
        while let Some(pending) = levels.get_mut(level.index()) {
            // If a level only ever got one entry, the node below is the root.
            if is_end && level != Level::LEAF && pending.start == 0 && pending.rows.len() == 1 {
                return Ok(Some(self.first_child(&pending.rows)));
            }

            let entries = self.write_full_nodes(pages, pending, level, is_end)?;
            if entries.is_empty() && !is_end {
                break;
            }

            level = level.above();
            match levels.get_mut(level.index()) {
                Some(above) => above.rows.append(&entries),
                None if entries.is_empty() => break,
                None => levels.push(Pending::new(entries)),
            }
        }
        Ok(None)
    }

    /// Returns an entry for each node written.
    fn write_full_nodes(
        &self,
        pages: &mut WriteTransaction,
        pending: &mut Pending,
        level: Level,
        is_end: bool,
    ) -> Result<Rows> {
        let mut entries = self.format.inner.empty_rows();
        while pending.start < pending.rows.len() {
            let (count, packing) = self.fullest_node(pending, level);
            let range = pending.start..pending.start + count;
            // A node is known to be full only if a row was left over.
            let is_full = range.end < pending.rows.len();
            if !is_full && !is_end {
                break;
            }

            let extent = self.write(pages, &packing, level, if is_full { packing.weight() } else { NO_CEILING })?;
            self.push_entry(&mut entries, level, &pending.rows, range.clone(), extent);
            pending.start = range.end;
            pending.guess = count;
        }

        if pending.start > 1 {
            pending.rows.remove(0..pending.start - 1);
            pending.start = 1;
        }
        Ok(entries)
    }

    /// Finds how many of the pending rows fill a node, by letting each trial's density suggest the next.
    fn fullest_node<'a>(&'a self, pending: &'a Pending, level: Level) -> (usize, Packing<'a>) {
        let format = self.format.of(level);
        let pack = |count: usize| Packing::new(format, &pending.rows, pending.start..pending.start + count);

        // `min` rows are known to fit, and more than `max` are known not to.
        let mut min = 0;
        let mut max = (pending.rows.len() - pending.start).min(format.max_rows);
        let mut fitting = None;
        let mut trial = pending.guess;
        while min < max {
            trial = trial.clamp(min + 1, max);
            let packing = pack(trial);
            let suggested = packing.rows_per_node(format.node_bytes);
            if packing.fits() {
                min = trial;
                fitting = Some(packing);
                // The last sixty-fourth of a page is not worth another trial.
                if suggested <= trial + trial / 64 && trial >= 3 {
                    break;
                }
            } else {
                max = trial - 1;
            }
            trial = if (min + 1..=max).contains(&suggested) { suggested } else { (min + max).div_ceil(2) };
        }

        debug_assert!(min > 0, "one row always fits, so every node makes progress");
        (min, fitting.unwrap_or_else(|| pack(min)))
    }
}
