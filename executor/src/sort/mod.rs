//! A stable sort of any number of rows.
//!
//! Rows stay where they arrive. What is sorted is a list of small entries, each with the first bytes of its row's
//! [`key`]. When memory runs short the rows so far go to a file as a sorted run, and at the end the runs are merged.
//! A sorter that need keep only the first rows drops the others as it goes.

mod key;
mod runs;

use std::cmp::Ordering;

use bvdb_runtime::merge::{Merge, RunFormat, Runs};
use bvdb_runtime::{Memory, Reservation};
use bvdb_types::{BATCH_ROWS, Batch, Blobs, Column, ColumnData, DataType, Interrupt, Result};
pub use key::Order;
use runs::{FAN_IN, KeyedBatches};

use crate::Environment;
use crate::columns::{NO_ROW, empty_like, held_bytes, rows_per_batch};

const PREFIX_BYTES: usize = 24;

/// The most entries that are sorted without a look at the interrupt.
const PIECE_ROWS: usize = 1 << 17;

#[derive(Clone, Copy)]
struct Entry {
    prefix: [u64; PREFIX_BYTES / 8],
    row: u32,
    /// Whether the key is longer than the prefix.
    is_cut: bool,
}

impl Entry {
    #[inline]
    fn new(key: &[u8], row: usize) -> Self {
        let mut bytes = [0; PREFIX_BYTES];
        let length = key.len().min(PREFIX_BYTES);
        bytes[..length].copy_from_slice(&key[..length]);
        let prefix = std::array::from_fn(|word| u64::from_be_bytes(bytes.as_chunks().0[word]));
        Self { prefix, row: row as u32, is_cut: key.len() > PREFIX_BYTES }
    }

    #[inline(always)]
    fn compare(&self, other: &Self, keys: &Blobs) -> Ordering {
        let head = |entry: &Self| u128::from(entry.prefix[0]) << 64 | u128::from(entry.prefix[1]);
        if head(self) != head(other) {
            return head(self).cmp(&head(other));
        }

        // No key is a prefix of another, so of two equal prefixes both are cut or neither is.
        let key = |entry: &Self| keys.get(entry.row as usize);
        (self.prefix[2].cmp(&other.prefix[2]))
            .then_with(|| if self.is_cut { key(self).cmp(key(other)) } else { Ordering::Equal })
            .then(self.row.cmp(&other.row))
    }
}

pub struct Sorter {
    orders: Vec<Order>,
    rows: Batch,
    row_bytes: usize,
    keys: Blobs,
    entries: Vec<Entry>,
    /// How many of the first rows are wanted.
    keep: usize,
    /// Those that tie with the last of them are wanted too, and no others are given.
    keeps_ties: bool,
    /// How many rows were left when some were last dropped. With ties, it may be far more than `keep`.
    survivors: usize,
    /// Once `keep` rows are known, the key of the last. No row that comes later with a greater key is wanted, nor one
    /// with this key unless ties are kept.
    cutoff: Option<Vec<u8>>,
    runs: Option<Runs<KeyedBatches>>,
    merge: Option<Merge<KeyedBatches>>,
    given_rows: usize,
    selection: Vec<u32>,
    reservation: Reservation,
}

impl Sorter {
    pub fn new(types: impl IntoIterator<Item = DataType>, orders: Vec<Order>, memory: &Memory) -> Self {
        Self {
            orders,
            rows: Batch::new(types),
            row_bytes: 0,
            keys: Blobs::default(),
            entries: Vec::new(),
            keep: usize::MAX,
            keeps_ties: false,
            survivors: 0,
            cutoff: None,
            runs: None,
            merge: None,
            given_rows: 0,
            selection: Vec::new(),
            reservation: memory.reserve("a sort"),
        }
    }

    /// Starts over. Rows past the first `keep` may be left out of the result.
    pub fn reset(&mut self, keep: usize) {
        self.clear_rows();
        self.keep = keep.max(1);
        self.cutoff = None;
        self.runs = None;
        self.merge = None;
        self.given_rows = 0;
        self.keeps_ties = false;
    }

    /// Until the next reset, makes the result exactly the first `keep` rows and those that tie with the last.
    pub fn keep_ties(&mut self) {
        self.keeps_ties = true;
    }

    fn clear_rows(&mut self) {
        if self.reservation.is_large() {
            self.rows = empty_like(&self.rows);
            self.keys = Blobs::default();
            self.entries = Vec::new();
            self.reservation.release();
        }
        self.rows.clear();
        self.keys.clear();
        self.entries.clear();
        self.row_bytes = 0;
        self.survivors = 0;
    }

    /// Adds `batch`, whose keys are `columns`. Columns beyond the sorter's own are dropped.
    pub fn push(&mut self, batch: &Batch, columns: &[&Column], environment: &Environment) -> Result<()> {
        if self.cutoff.is_some() && batch.rows > 0 {
            self.push_before_cutoff(batch, columns);
        } else {
            (0..batch.rows).for_each(|row| self.push_key(columns, row));
            self.rows.append(batch);
            self.row_bytes += held_bytes(batch);
        }

        // Waiting for twice the wanted rows keeps the cost of dropping constant for each row.
        if self.entries.len() >= self.keep.max(self.survivors).saturating_mul(2).max(BATCH_ROWS / 4) {
            self.drop_unwanted();
        }

        let size_bytes = self.row_bytes + self.keys.size_bytes() + size_of_val(&self.entries[..]);
        if self.reservation.should_spill(size_bytes) || self.entries.len() > NO_ROW as usize / 2 {
            self.spill(environment)?;
        }
        Ok(())
    }

    #[inline]
    fn push_key(&mut self, columns: &[&Column], row: usize) {
        let position = self.keys.len();
        self.keys.push_with(|out| {
            columns.iter().zip(&self.orders).for_each(|(column, order)| key::encode(column, row, *order, out));
        });
        self.entries.push(Entry::new(self.keys.get(position), position));
    }

    fn push_before_cutoff(&mut self, batch: &Batch, columns: &[&Column]) {
        let (Some(cutoff), Some(first)) = (&self.cutoff, columns.first()) else { return };
        let mut selection = std::mem::take(&mut self.selection);
        key::rows_before(cutoff, first, self.orders[0], &mut selection);
        selection.retain(|row| {
            let position = self.keys.len();
            self.push_key(columns, *row as usize);
            let order = Some(self.keys.get(position)).cmp(&self.cutoff.as_deref());
            let is_wanted = order.is_lt() || (self.keeps_ties && order.is_eq());
            if !is_wanted {
                self.keys.truncate(position);
                self.entries.truncate(position);
            }
            is_wanted
        });

        if !selection.is_empty() {
            self.rows.gather(batch, &selection);
            self.row_bytes += held_bytes(batch) / batch.rows * selection.len();
        }
        self.selection = selection;
    }

    fn drop_unwanted(&mut self) {
        debug_assert!(self.entries.len() > self.keep);
        let (_, last, _) = self.entries.select_nth_unstable_by(self.keep - 1, |a, b| a.compare(b, &self.keys));
        let cutoff = self.keys.get(last.row as usize);
        if self.keeps_ties {
            self.entries.retain(|entry| self.keys.get(entry.row as usize) <= cutoff);
        } else {
            self.entries.truncate(self.keep);
        }
        self.cutoff = Some(cutoff.to_vec());
        self.survivors = self.entries.len();

        // Ties are settled by the order of arrival, which must therefore survive.
        self.entries.sort_unstable_by_key(|entry| entry.row);

        let mut rows = empty_like(&self.rows);
        let mut keys = Blobs::default();
        rows.extend_rows(&self.rows, self.entries.iter().map(|entry| entry.row as usize));
        for (position, entry) in self.entries.iter_mut().enumerate() {
            keys.push(self.keys.get(entry.row as usize));
            entry.row = position as u32;
        }
        self.row_bytes = held_bytes(&rows);
        self.rows = rows;
        self.keys = keys;
    }

    fn sort(&mut self, environment: &Environment) -> Result<()> {
        let compare = |a: &Entry, b: &Entry| a.compare(b, &self.keys);
        sort_in_pieces(&mut self.entries, &compare, environment.settings().threads, environment.interrupt())
    }

    /// How many of the sorted entries are wanted.
    fn wanted_entries(&self) -> usize {
        if self.keep >= self.entries.len() {
            return self.entries.len();
        }
        if !self.keeps_ties {
            return self.keep;
        }
        let key = |entry: &Entry| self.keys.get(entry.row as usize);
        let last = key(&self.entries[self.keep - 1]);
        self.entries.partition_point(|entry| key(entry) <= last)
    }

    /// Writes the rows in memory as a run. Their keys go with them, as a last column.
    fn spill(&mut self, environment: &Environment) -> Result<()> {
        self.sort(environment)?;
        let wanted = self.wanted_entries();
        let runs = match &mut self.runs {
            Some(runs) => runs,
            none => none.insert(Runs::new(KeyedBatches::new(&self.rows, environment.settings().memory_limit_bytes))?),
        };
        self.reservation.memory().mark_heavy();

        let row_bytes = (self.rows.size_bytes() + self.keys.size_bytes()) / self.entries.len().max(1);
        let block_rows = runs.format.rows_per_block(row_bytes);
        let mut block = runs.format.empty();
        runs.begin_run();
        for entries in self.entries[..wanted].chunks(block_rows) {
            environment.interrupt().check()?;
            let rows = entries.iter().map(|entry| entry.row as usize);
            block.clear();
            block.extend_rows(&self.rows, rows.clone());
            if let Some(Column { data: ColumnData::Blob(keys), .. }) = block.columns.last_mut() {
                rows.for_each(|row| keys.push(self.keys.get(row)));
            }
            runs.write(&block)?;
        }
        self.clear_rows();
        Ok(())
    }

    /// Ends the input.
    pub fn finish(&mut self, environment: &Environment) -> Result<()> {
        if self.runs.is_none() {
            self.sort(environment)?;
            self.entries.truncate(self.wanted_entries());
            return Ok(());
        }
        self.spill(environment)?;
        self.merge = self.runs.take().map(|runs| runs.merge(FAN_IN, environment.interrupt())).transpose()?;
        Ok(())
    }

    /// Replaces `out` with at most `wanted` of the next rows. At the end it gives back its memory.
    pub fn next(&mut self, wanted: usize, out: &mut Batch) -> Result<bool> {
        out.clear();
        match &mut self.merge {
            Some(merge) => {
                let count = wanted.min(merge.format().rows_per_batch());
                while out.rows < count
                    && let Some(least) = merge.least()
                {
                    if self.keeps_ties {
                        let key = runs::key(&least.rows, least.row);
                        self.given_rows += 1;
                        match self.given_rows.cmp(&self.keep) {
                            Ordering::Equal => self.cutoff = Some(key.to_vec()),
                            Ordering::Greater if self.cutoff.as_deref() != Some(key) => break,
                            _ => {}
                        }
                    }
                    KeyedBatches::push_row(&least.rows, least.row, out);
                    merge.advance()?;
                }
            }
            None => {
                let rest = &self.entries[self.given_rows..];
                let max_rows = if self.reservation.is_large() { rows_per_batch(&self.rows) } else { BATCH_ROWS };
                let count = rest.len().min(wanted).min(max_rows);
                out.extend_rows(&self.rows, rest[..count].iter().map(|entry| entry.row as usize));
                self.given_rows += out.rows;
            }
        }

        if out.rows == 0 {
            self.reset(usize::MAX);
        }
        Ok(out.rows > 0)
    }
}

/// Splits long lists at their median, which gives each thread a half and leaves time to notice an interrupt.
pub fn sort_in_pieces<T: Send>(
    entries: &mut [T],
    compare: &(impl Fn(&T, &T) -> Ordering + Sync),
    threads: usize,
    interrupt: &Interrupt,
) -> Result<()> {
    interrupt.check()?;
    if entries.len() <= PIECE_ROWS {
        entries.sort_unstable_by(compare);
        return Ok(());
    }
    if entries.is_sorted_by(|a, b| compare(a, b).is_le()) {
        return Ok(());
    }

    let (low, _, high) = entries.select_nth_unstable_by(entries.len() / 2, compare);
    let mut halves = [(low, threads / 2), (high, threads.div_ceil(2))];
    let sort = |(half, threads): &mut (&mut [T], usize)| sort_in_pieces(half, compare, *threads, interrupt);
    if threads > 1 { bvdb_runtime::threads::each(&mut halves, sort) } else { halves.iter_mut().try_for_each(sort) }
}
