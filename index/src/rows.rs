//! Rows in memory, held by lane: what goes into a tree, and what a node is decoded into before it is rewritten.

use std::cmp::Ordering;
use std::ops::{Deref, Index, IndexMut, Range};

use bvdb_types::Blobs;

/// The number of a lane within its tree. It is not a column's number: a column may have several lanes, and other ones
/// in each tree.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct LaneId(pub usize);

impl LaneId {
    pub const FIRST: Self = Self(0);

    /// The first `count` lanes.
    #[inline(always)]
    pub fn up_to(count: usize) -> impl Iterator<Item = Self> + Clone {
        (0..count).map(Self)
    }

    /// Numbers a list that has one item for each lane.
    #[inline(always)]
    pub fn enumerate<T>(items: impl IntoIterator<Item = T>) -> impl Iterator<Item = (Self, T)> {
        items.into_iter().enumerate().map(|(index, item)| (Self(index), item))
    }

    #[inline(always)]
    pub fn index(self) -> usize {
        self.0
    }
}

/// What a lane holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LaneKind {
    Word,
    /// Words made by [`crate::word::from_f64`].
    Double,
    /// Byte strings that stay in the node however long they are, as keys must.
    Bytes,
    /// Byte strings whose long values move to pages of their own.
    Overflowing,
}

impl LaneKind {
    #[inline]
    pub fn holds_bytes(self) -> bool {
        matches!(self, Self::Bytes | Self::Overflowing)
    }
}

/// A byte string in a page, or a short one that was packed into a number.
#[derive(Clone, Copy, Debug)]
pub enum Bytes<'a> {
    Borrowed(&'a [u8]),
    Short([u8; 8], u8),
}

impl Deref for Bytes<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match self {
            Self::Borrowed(bytes) => bytes,
            Self::Short(bytes, length) => &bytes[..usize::from(*length)],
        }
    }
}

/// One lane of one row.
#[derive(Clone, Copy, Debug)]
pub enum Cell<'a> {
    Word(u64),
    Bytes(Bytes<'a>),
    Null,
}

/// What a word counts for when a row is weighed, however tightly it is packed.
pub(crate) const WORD_WEIGHT: usize = 8;

impl<'a> Cell<'a> {
    #[inline]
    pub fn bytes(bytes: &'a [u8]) -> Self {
        Self::Bytes(Bytes::Borrowed(bytes))
    }

    #[inline]
    pub fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }

    /// NULL is the greatest value.
    #[inline]
    pub fn compare(&self, other: &Cell<'_>) -> Ordering {
        match (self, other) {
            (Self::Word(a), Cell::Word(b)) => a.cmp(b),
            (Self::Bytes(a), Cell::Bytes(b)) => a.deref().cmp(b),
            _ => self.is_null().cmp(&other.is_null()),
        }
    }

    #[inline]
    pub(crate) fn weight(&self) -> usize {
        WORD_WEIGHT + if let Self::Bytes(bytes) = self { bytes.len() } else { 0 }
    }
}

/// One lane of many rows. A NULL holds 0 or the empty string.
#[derive(Clone, Debug)]
pub struct Lane {
    pub kind: LaneKind,
    pub words: Vec<u64>,
    pub strings: Blobs,
    /// May be shorter than the lane: the rows past its end are not NULL.
    pub nulls: Vec<bool>,
}

impl Lane {
    pub fn new(kind: LaneKind) -> Self {
        Self { kind, words: Vec::new(), strings: Blobs::default(), nulls: Vec::new() }
    }

    pub(crate) fn of_words(words: Vec<u64>) -> Self {
        Self { words, ..Self::new(LaneKind::Word) }
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        if self.kind.holds_bytes() { self.strings.len() } else { self.words.len() }
    }

    #[inline]
    pub fn is_null(&self, row: usize) -> bool {
        self.nulls.get(row).is_some_and(|null| *null)
    }

    pub(crate) fn has_nulls_in(&self, rows: Range<usize>) -> bool {
        self.nulls.get(rows.start..rows.end.min(self.nulls.len())).is_some_and(|nulls| nulls.contains(&true))
    }

    #[inline]
    pub fn cell(&self, row: usize) -> Cell<'_> {
        if self.is_null(row) {
            Cell::Null
        } else if self.kind.holds_bytes() {
            Cell::bytes(self.strings.get(row))
        } else {
            Cell::Word(self.words[row])
        }
    }

    #[inline]
    pub fn push(&mut self, cell: Cell<'_>) {
        debug_assert!(cell.is_null() || matches!(cell, Cell::Bytes(_)) == self.kind.holds_bytes());
        match cell {
            Cell::Word(word) => self.words.push(word),
            Cell::Bytes(bytes) => self.strings.push(&bytes),
            Cell::Null => {
                self.nulls.resize(self.len(), false);
                self.nulls.push(true);
                if self.kind.holds_bytes() { self.strings.push(&[]) } else { self.words.push(0) }
            }
        }
    }

    #[inline]
    pub fn extend(&mut self, source: &Self, rows: impl Iterator<Item = usize> + Clone) {
        if !source.nulls.is_empty() {
            self.nulls.resize(self.len(), false);
            self.nulls.extend(rows.clone().map(|row| source.is_null(row)));
        }

        if self.kind.holds_bytes() {
            // This pass also fetches the strings' offsets from memory, many at a time.
            let bytes = rows.clone().map(|row| source.strings.bytes_in(row..row + 1)).sum();
            self.strings.reserve(rows.size_hint().0, bytes);
            rows.for_each(|row| self.strings.push(source.strings.get(row)));
        } else {
            self.words.extend(rows.map(|row| source.words[row]));
        }
    }

    #[inline]
    fn extend_range(&mut self, source: &Self, rows: Range<usize>) {
        if rows.start < source.nulls.len() {
            self.nulls.resize(self.len(), false);
            self.nulls.extend_from_slice(&source.nulls[rows.start..rows.end.min(source.nulls.len())]);
        }

        if self.kind.holds_bytes() {
            self.strings.extend_range(&source.strings, rows);
        } else {
            self.words.extend_from_slice(&source.words[rows]);
        }
    }

    fn remove(&mut self, rows: Range<usize>) {
        self.nulls.drain(rows.start.min(self.nulls.len())..rows.end.min(self.nulls.len()));
        if self.kind.holds_bytes() {
            self.strings.remove(rows);
        } else {
            self.words.drain(rows);
        }
    }
}

/// Lanes of equal length.
#[derive(Clone, Debug, Default)]
pub struct Rows {
    pub lanes: Vec<Lane>,
}

impl Index<LaneId> for Rows {
    type Output = Lane;

    #[inline(always)]
    fn index(&self, lane: LaneId) -> &Lane {
        &self.lanes[lane.index()]
    }
}

impl IndexMut<LaneId> for Rows {
    #[inline(always)]
    fn index_mut(&mut self, lane: LaneId) -> &mut Lane {
        &mut self.lanes[lane.index()]
    }
}

impl Rows {
    pub fn new(kinds: impl IntoIterator<Item = LaneKind>) -> Self {
        Self { lanes: kinds.into_iter().map(Lane::new).collect() }
    }

    /// No rows, and the same lanes.
    pub fn empty_like(&self) -> Self {
        Self::new(self.lanes.iter().map(|lane| lane.kind))
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.lanes.first().map_or(0, Lane::len)
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    #[inline]
    pub fn clear(&mut self) {
        for lane in &mut self.lanes {
            lane.words.clear();
            lane.strings.clear();
            lane.nulls.clear();
        }
    }

    /// Appends the given rows of `source`. Lanes that only `source` has are left out.
    #[inline]
    pub fn extend(&mut self, source: &Self, rows: impl Iterator<Item = usize> + Clone) {
        for (lane, from) in self.lanes.iter_mut().zip(&source.lanes) {
            lane.extend(from, rows.clone());
        }
    }

    /// As [`Self::extend`], but faster.
    #[inline]
    pub fn extend_range(&mut self, source: &Self, rows: Range<usize>) {
        for (lane, from) in self.lanes.iter_mut().zip(&source.lanes) {
            lane.extend_range(from, rows.clone());
        }
    }

    pub fn append(&mut self, source: &Self) {
        self.extend_range(source, 0..source.len());
    }

    /// A copy of the given rows.
    pub fn pick(&self, rows: impl Iterator<Item = usize> + Clone) -> Self {
        let mut picked = self.empty_like();
        picked.extend(self, rows);
        picked
    }

    pub fn remove(&mut self, rows: Range<usize>) {
        self.lanes.iter_mut().for_each(|lane| lane.remove(rows.clone()));
    }

    /// Replaces the rows `replaced` with the rows `taken` of `source`.
    pub(crate) fn splice(&mut self, replaced: Range<usize>, source: &Self, taken: Range<usize>) {
        let mut after = self.empty_like();
        after.extend_range(self, replaced.end..self.len());
        self.remove(replaced.start..self.len());
        self.extend_range(source, taken);
        self.append(&after);
    }

    pub fn row_equals(&self, row: usize, other: &Self, other_row: usize) -> bool {
        self.lanes.iter().zip(&other.lanes).all(|(a, b)| a.cell(row).compare(&b.cell(other_row)).is_eq())
    }

    /// The size of the rows before packing. Unlike the packed size it adds up, so splits balance by it.
    #[inline]
    pub(crate) fn weight(&self, rows: Range<usize>) -> usize {
        let strings = self.lanes.iter().filter(|lane| lane.kind.holds_bytes());
        let string_bytes: usize = strings.map(|lane| lane.strings.bytes_in(rows.clone())).sum();
        rows.len() * self.lanes.len() * WORD_WEIGHT + string_bytes
    }

    /// As [`Self::weight`], for rows that are not adjacent.
    pub(crate) fn weight_of(&self, rows: impl ExactSizeIterator<Item = usize> + Clone) -> usize {
        let mut weight = rows.len() * self.lanes.len() * WORD_WEIGHT;
        for lane in self.lanes.iter().filter(|lane| lane.kind.holds_bytes()) {
            weight += rows.clone().map(|row| lane.strings.bytes_in(row..row + 1)).sum::<usize>();
        }
        weight
    }

    /// Replaces `weights` with the weight of each row.
    pub(crate) fn weigh_each(&self, weights: &mut Vec<usize>) {
        weights.clear();
        weights.resize(self.len(), self.lanes.len() * WORD_WEIGHT);
        for lane in self.lanes.iter().filter(|lane| lane.kind.holds_bytes()) {
            for (weight, length) in weights.iter_mut().zip(lane.strings.lengths(0..self.len())) {
                *weight += length;
            }
        }
    }

    pub fn size_bytes(&self) -> usize {
        self.weight(0..self.len())
    }
}

/// How many bytes two strings have in common at their start.
#[inline]
pub(crate) fn shared_len(a: &[u8], b: &[u8]) -> usize {
    a.iter().zip(b).take_while(|(a, b)| a == b).count()
}
