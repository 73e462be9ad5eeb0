//! Hash tables over keys of any types, for grouping, joining and `IN`.
//!
//! Each value of a key becomes one 64-bit *code* in a typed loop, so that the table itself knows no types. The code of
//! a number or a short text is the value, and equal codes then prove equal keys. Only the other values, whose code is
//! a hash, are compared with the stored key.

mod codes;

use bvdb_types::{Batch, Column, ColumnData, DataType, Result, bail};
pub use codes::Codes;

use crate::columns::{NO_ROW, select_where};

const MIN_SLOTS: usize = 64;

/// Numbers the distinct keys from 0, in the order in which they first come. NULLs are equal.
pub struct KeyTable {
    /// Open addressing, at most half full: the number of a key, or [`NO_ROW`].
    slots: Vec<u32>,
    /// The codes of each key in turn.
    codes: Vec<u64>,
    keys: Batch,
    key_bytes: usize,
    /// The rows of the last `insert` that brought a new key.
    new_rows: Vec<u32>,
}

impl KeyTable {
    pub fn new(types: impl IntoIterator<Item = DataType>) -> Self {
        Self { slots: Vec::new(), codes: Vec::new(), keys: Batch::new(types), key_bytes: 0, new_rows: Vec::new() }
    }

    pub fn len(&self) -> usize {
        self.keys.rows
    }

    /// The keys, in the order of their numbers.
    pub fn keys(&self) -> &Batch {
        &self.keys
    }

    pub fn new_rows(&self) -> &[u32] {
        &self.new_rows
    }

    pub fn size_bytes(&self) -> usize {
        size_of_val(&self.slots[..]) + size_of_val(&self.codes[..]) + self.key_bytes
    }

    /// Empties the table, and keeps its buffers only if they are small.
    pub fn clear(&mut self) {
        if self.size_bytes() > 64 << 10 {
            *self = Self::new(self.keys.columns.iter().map(|column| column.data_type));
        }
        self.slots.clear();
        self.codes.clear();
        self.keys.clear();
        self.key_bytes = 0;
    }

    /// Replaces `ids` with the number of each row's key, adding the keys that are new. `codes` are those of `columns`.
    pub fn insert(&mut self, columns: &[&Column], codes: &Codes, ids: &mut Vec<u32>) -> Result<()> {
        if self.len() + codes.rows() >= NO_ROW as usize / 2 {
            bail!(LimitExceeded, "a hash table cannot hold more than {} keys", NO_ROW / 2);
        }
        if self.slots.is_empty() {
            self.slots.resize(MIN_SLOTS, NO_ROW);
        }

        // Most rows are settled by their first slot. The others are searched for, and stay listed if they are new.
        let first_new = self.len();
        let mut new_rows = std::mem::take(&mut self.new_rows);
        self.guess(columns, codes, ids, &mut new_rows);
        new_rows.retain(|&row| {
            let outcome = self.search(columns, codes, row as usize);
            ids[row as usize] = outcome.unwrap_or_else(|slot| {
                // Otherwise no row of this batch looks at a stored key, and they are copied together below.
                if !codes.is_exact() {
                    self.keys.columns.iter_mut().zip(columns).for_each(|(to, from)| to.push_row(from, row as usize));
                }
                self.add(slot, codes.of_row(row as usize, columns.len()))
            });
            outcome.is_err()
        });

        if !new_rows.is_empty() {
            for (to, from) in self.keys.columns.iter_mut().zip(columns) {
                if codes.is_exact() {
                    to.gather(from, &new_rows);
                }
                self.key_bytes += to.size_bytes_from(first_new);
            }
        }
        self.new_rows = new_rows;
        Ok(())
    }

    /// Replaces `ids` with the number of each row's key, or [`NO_ROW`].
    pub fn find(&self, columns: &[&Column], codes: &mut Codes, ids: &mut Vec<u32>) {
        if self.len() == 0 {
            ids.clear();
            return ids.resize(codes.rows(), NO_ROW);
        }

        let mut missed = std::mem::take(&mut codes.spare_rows);
        self.guess(columns, codes, ids, &mut missed);
        for row in &missed {
            // An empty first slot already proves that the key is absent.
            let id = &mut ids[*row as usize];
            if *id != NO_ROW {
                *id = self.search(columns, codes, *row as usize).unwrap_or(NO_ROW);
            }
        }
        codes.spare_rows = missed;
    }

    /// Sets `ids` to what each row's first slot holds, and `missed` to the rows for which that is not their key.
    /// No row waits for another here, so the processor overlaps their cache misses.
    fn guess(&self, columns: &[&Column], codes: &Codes, ids: &mut Vec<u32>, missed: &mut Vec<u32>) {
        ids.resize(codes.rows(), 0);
        match columns.len() {
            1 => self.guess_by_codes(1, codes, ids, missed),
            2 => self.guess_by_codes(2, codes, ids, missed),
            width => self.guess_by_codes(width, codes, ids, missed),
        }
        if codes.is_exact() || missed.len() == ids.len() {
            return;
        }

        // Equal hashes prove nothing, so those guesses are checked against the stored keys.
        for (held, column) in self.keys.columns.iter().zip(columns) {
            // A row that has missed may be listed again; it has no key to be compared with, or the wrong one.
            let guesses = ids.iter().map(|id| *id as usize).enumerate();
            let guesses = guesses.filter(|(row, id)| *id < self.len() && !codes.is_exact_at(*row));
            match (&held.data, &column.data) {
                (ColumnData::Text(held_texts), ColumnData::Text(texts))
                    if held.nulls.is_empty() && column.nulls.is_empty() =>
                {
                    for (row, id) in guesses {
                        if !same_bytes(held_texts.bytes(id), texts.bytes(row)) {
                            missed.push(row as u32);
                        }
                    }
                }
                _ => missed.extend(
                    guesses.filter(|(row, id)| !not_distinct(held, *id, column, *row)).map(|(row, _)| row as u32),
                ),
            }
        }
        missed.sort_unstable();
        missed.dedup();
    }

    /// Inlined, so that each constant `width` gets loops of its own.
    #[inline(always)]
    fn guess_by_codes(&self, width: usize, codes: &Codes, ids: &mut [u32], missed: &mut Vec<u32>) {
        let slots = &self.slots[..];
        let held = &self.codes[..];
        let mask = self.slots.len() - 1;
        for (row, id) in ids.iter_mut().enumerate() {
            *id = slots[codes::hash(codes.of_row(row, width), 0) as usize & mask];
        }
        let Some(last) = self.len().checked_sub(1) else { return select_where(ids.len(), missed, |_| true) };

        // Written out, since a closure would be compiled once for all widths.
        missed.resize(ids.len(), 0);
        let rows = &mut missed[..];
        let mut count = 0;
        for (row, id) in ids.iter().enumerate() {
            let id = *id as usize;
            rows[count] = row as u32;
            count += usize::from((id > last) | differ(&held[id.min(last) * width..], codes.of_row(row, width)));
        }
        missed.truncate(count);
    }

    /// The number of the row's key, or the free slot where it belongs.
    #[inline]
    fn search(&self, columns: &[&Column], codes: &Codes, row: usize) -> Result<u32, usize> {
        let wanted = codes.of_row(row, columns.len());
        let mask = self.slots.len() - 1;
        let mut slot = codes::hash(wanted, 0) as usize & mask;
        loop {
            let id = self.slots[slot];
            if id == NO_ROW {
                return Err(slot);
            }
            if !differ(&self.codes[id as usize * wanted.len()..], wanted)
                && (codes.is_exact_at(row) || self.holds(id as usize, columns, row))
            {
                return Ok(id);
            }
            slot = (slot + 1) & mask;
        }
    }

    fn holds(&self, id: usize, columns: &[&Column], row: usize) -> bool {
        self.keys.columns.iter().zip(columns).all(|(held, column)| not_distinct(held, id, column, row))
    }

    fn add(&mut self, slot: usize, codes: &[u64]) -> u32 {
        debug_assert_eq!(self.slots[slot], NO_ROW);
        let id = self.keys.rows as u32;
        self.slots[slot] = id;
        self.codes.extend_from_slice(codes);
        self.keys.rows += 1;

        // A small table is kept sparse, since there a mispredicted collision costs more than the cache does.
        let sparseness = if self.slots.len() <= 4096 { 8 } else { 2 };
        if self.len() * sparseness > self.slots.len() {
            self.grow(codes.len());
        }
        id
    }

    #[cold]
    fn grow(&mut self, width: usize) {
        let mask = self.slots.len() * 2 - 1;
        self.slots.clear();
        self.slots.resize(mask + 1, NO_ROW);
        for id in 0..self.len() {
            let mut slot = codes::hash(&self.codes[id * width..][..width], 0) as usize & mask;
            while self.slots[slot] != NO_ROW {
                slot = (slot + 1) & mask;
            }
            self.slots[slot] = id as u32;
        }
    }
}

/// Whether `held` does not start with `wanted`.
#[inline(always)]
fn differ(held: &[u64], wanted: &[u64]) -> bool {
    let mut difference = 0;
    for (position, code) in wanted.iter().enumerate() {
        difference |= held[position] ^ code;
    }
    difference != 0
}

/// Most keys are short enough for two words each to settle it, with no call.
#[inline(always)]
fn same_bytes(a: &[u8], b: &[u8]) -> bool {
    match a.len() {
        8..=16 => {
            a.len() == b.len() && a.first_chunk::<8>() == b.first_chunk() && a.last_chunk::<8>() == b.last_chunk()
        }
        _ => a == b,
    }
}

/// `IS NOT DISTINCT FROM`.
#[inline]
pub fn not_distinct(a: &Column, a_row: usize, b: &Column, b_row: usize) -> bool {
    match (a.is_null(a_row), b.is_null(b_row)) {
        (false, false) => match (&a.data, &b.data) {
            (ColumnData::Text(a), ColumnData::Text(b)) => a.get(a_row) == b.get(b_row),
            (ColumnData::Geometry(a), ColumnData::Geometry(b)) if a[a_row].shares_memory_with(&b[b_row]) => true,
            _ => a.compare(a_row, b, b_row).is_eq(),
        },
        (a_is_null, b_is_null) => a_is_null == b_is_null,
    }
}

/// A [`KeyTable`] with the buffers that feeding it takes.
pub struct KeySet {
    pub table: KeyTable,
    pub codes: Codes,
    /// The numbers of the keys that were last inserted or looked up.
    pub ids: Vec<u32>,
}

impl KeySet {
    pub fn new(types: impl IntoIterator<Item = DataType>) -> Self {
        Self { table: KeyTable::new(types), codes: Codes::default(), ids: Vec::new() }
    }

    pub fn insert(&mut self, columns: &[&Column], rows: usize) -> Result<()> {
        self.codes.encode(columns, rows);
        self.table.insert(columns, &self.codes, &mut self.ids)
    }

    pub fn find(&mut self, columns: &[&Column], rows: usize) {
        self.codes.encode(columns, rows);
        self.table.find(columns, &mut self.codes, &mut self.ids);
    }
}
