//! Rows in a tree's order: sorted in memory, merged from sorted runs in a file, or either on another thread.

mod chunk;
mod merge;
mod spool;

use std::cmp::Ordering;
use std::sync::mpsc::{Receiver, sync_channel};
use std::thread::Scope;

use bvdb_runtime::merge::Merge;
use bvdb_types::{Result, error};

use self::chunk::chunk_rows;
use self::merge::OrderedChunks;
pub use self::spool::Spool;
use crate::rows::Rows;

/// A row's number, and a word that settles most comparisons without a look at the row.
#[derive(Clone, Copy)]
#[repr(C, packed(4))]
pub(crate) struct Ranked {
    pub head: u64,
    pub row: u32,
}

/// The order of a tree's keys.
pub(crate) trait RowOrder: Sync {
    /// Appends each row's head. A smaller head means a smaller key.
    fn heads(&self, rows: &Rows, heads: &mut Vec<u64>);

    fn compare(&self, a: &Rows, a_row: usize, b: &Rows, b_row: usize) -> Ordering;

    /// Sorts rows whose heads are equal.
    fn sort_ties(&self, rows: &Rows, ties: &mut [Ranked]) {
        ties.sort_unstable_by(|a, b| self.compare(rows, a.row as usize, rows, b.row as usize));
    }
}

/// Rows in memory, and their order.
#[derive(Default)]
pub(crate) struct Sorted {
    pub rows: Rows,
    /// In key order.
    pub heads: Vec<u64>,
    /// The rows' numbers in key order. Empty if the rows are in that order themselves.
    order: Vec<u32>,
    next: usize,
}

impl Sorted {
    pub fn new(order: &dyn RowOrder, rows: Rows) -> Self {
        let mut heads = Vec::with_capacity(rows.len());
        order.heads(&rows, &mut heads);
        Self::by(order, rows, heads, |ranked| ranked.sort_unstable_by_key(|ranked| ranked.head))
    }

    /// `sort` puts the rows in the order of their heads.
    pub fn by(order: &dyn RowOrder, rows: Rows, mut heads: Vec<u64>, sort: fn(&mut [Ranked])) -> Self {
        if heads.is_sorted_by(|a, b| a < b) {
            return Self::already(rows, heads);
        }

        let mut ranked: Vec<_> = heads.iter().zip(0..).map(|(&head, row)| Ranked { head, row }).collect();
        sort(&mut ranked);
        for ties in ranked.chunk_by_mut(|a, b| a.head == b.head).filter(|ties| ties.len() > 1) {
            order.sort_ties(&rows, ties);
        }

        // The rows stay where they are, and are gathered a chunk at a time as they are read.
        for (head, ranked) in heads.iter_mut().zip(&ranked) {
            *head = ranked.head;
        }
        Self { rows, heads, order: ranked.iter().map(|ranked| ranked.row).collect(), next: 0 }
    }

    pub fn already(rows: Rows, heads: Vec<u64>) -> Self {
        debug_assert_eq!(rows.len(), heads.len());
        Self { rows, heads, order: Vec::new(), next: 0 }
    }

    fn is_exhausted(&self) -> bool {
        self.next == self.heads.len()
    }

    /// As [`SortedRows::next`].
    pub fn next(&mut self, chunk: &mut Rows) -> Option<&[u64]> {
        if self.is_exhausted() {
            return None;
        }
        if chunk.lanes.is_empty() {
            *chunk = self.rows.empty_like();
        }
        chunk.clear();

        let start = self.next;
        let left = self.heads.len() - start;
        if self.order.is_empty() {
            self.next += chunk_rows(left, |count| self.rows.weight(start..start + count));
            chunk.extend_range(&self.rows, start..self.next);
        } else {
            let rows = |count: usize| self.order[start..start + count].iter().map(|row| *row as usize);
            let count = chunk_rows(left, |count| self.rows.weight_of(rows(count)));
            chunk.extend(&self.rows, rows(count));
            self.next += count;
        }
        Some(&self.heads[start..self.next])
    }
}

/// A stream of chunks in key order.
pub struct SortedRows<'a> {
    ready: Sorted,
    rest: Rest<'a>,
}

enum Rest<'a> {
    None,
    Merge(Merge<OrderedChunks<'a>>),
    /// `None` marks the end.
    Thread(Receiver<Result<Option<Sorted>>>),
}

impl<'a> SortedRows<'a> {
    pub(crate) fn in_memory(ready: Sorted) -> Self {
        Self { ready, rest: Rest::None }
    }

    fn merged(merge: Merge<OrderedChunks<'a>>) -> Self {
        Self { ready: Sorted::default(), rest: Rest::Merge(merge) }
    }

    /// The rows of what `sort` gives, sorted and put in their order on a new thread.
    pub fn on_thread<'scope>(
        scope: &'scope Scope<'scope, '_>,
        sort: impl FnOnce() -> Result<Self> + Send + 'scope,
    ) -> Self {
        let (sender, receiver) = sync_channel(2);
        scope.spawn(move || {
            let mut sorted = sort();
            loop {
                let piece = sorted.as_mut().map_err(|error| error.clone()).and_then(Self::next_piece);
                let is_last = !matches!(piece, Ok(Some(_)));
                if sender.send(piece).is_err() || is_last {
                    break;
                }
            }
        });
        Self { ready: Sorted::default(), rest: Rest::Thread(receiver) }
    }

    /// Enough chunks to be worth waking a thread for.
    fn next_piece(&mut self) -> Result<Option<Sorted>> {
        const PIECE_BYTES: usize = 256 << 10;
        let mut piece = Sorted::default();
        let mut chunk = Rows::default();
        while piece.rows.size_bytes() < PIECE_BYTES
            && let Some(heads) = self.next(&mut chunk)?
        {
            if piece.heads.is_empty() {
                piece.rows = chunk.empty_like();
            }
            piece.heads.extend_from_slice(heads);
            piece.rows.append(&chunk);
        }
        Ok((!piece.heads.is_empty()).then_some(piece))
    }

    /// Replaces `chunk` with the next rows and returns their heads, or `None` at the end.
    pub fn next(&mut self, chunk: &mut Rows) -> Result<Option<&[u64]>> {
        if self.ready.is_exhausted() {
            let more = match &mut self.rest {
                Rest::None => None,
                Rest::Merge(merge) => merge::next_rows(merge)?,
                Rest::Thread(pieces) => {
                    pieces.recv().map_err(|_| error!(Internal, "a thread that was sorting stopped"))??
                }
            };
            match more {
                Some(more) => self.ready = more,
                None => self.rest = Rest::None,
            }
        }
        Ok(self.ready.next(chunk))
    }
}
