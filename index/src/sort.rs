//! Rows in a tree's order: sorted in memory, or merged from sorted runs in a file.

use std::cmp::Ordering;
use std::ops::Range;

use bvdb_types::Result;

use crate::rows::Rows;
use crate::spool::{ChunkFile, chunk_rows};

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

/// A stream of chunks in key order.
pub struct SortedRows<'a> {
    order: &'a dyn RowOrder,
    source: Source,
    heads: Vec<u64>,
}

enum Source {
    Memory {
        rows: Rows,
        ranked: Vec<Ranked>,
        next: usize,
    },
    /// `runs` is a heap with the least row on top.
    Merge {
        file: ChunkFile,
        runs: Vec<Run>,
        blank: Rows,
    },
}

/// The current chunk of a sorted run.
struct Run {
    remaining: Range<u64>,
    rows: Rows,
    heads: Vec<u64>,
    next: usize,
}

impl Run {
    /// False at the end of the run.
    fn refill(&mut self, order: &dyn RowOrder, file: &mut ChunkFile) -> Result<bool> {
        if self.remaining.is_empty() {
            return Ok(false);
        }
        self.rows.clear();
        self.heads.clear();
        self.next = 0;
        file.read_chunk(&mut self.remaining, &mut self.rows)?;
        order.heads(&self.rows, &mut self.heads);
        Ok(true)
    }

    #[inline]
    fn precedes(&self, other: &Self, order: &dyn RowOrder) -> bool {
        let by_head = self.heads[self.next].cmp(&other.heads[other.next]);
        by_head.then_with(|| order.compare(&self.rows, self.next, &other.rows, other.next)).is_lt()
    }
}

impl<'a> SortedRows<'a> {
    pub(crate) fn in_memory(order: &'a dyn RowOrder, rows: Rows) -> Self {
        let mut heads = Vec::with_capacity(rows.len());
        order.heads(&rows, &mut heads);
        let mut ranked: Vec<_> = heads.into_iter().zip(0..).map(|(head, row)| Ranked { head, row }).collect();
        ranked.sort_unstable_by_key(|ranked| ranked.head);
        for ties in ranked.chunk_by_mut(|a, b| a.head == b.head).filter(|ties| ties.len() > 1) {
            order.sort_ties(&rows, ties);
        }
        Self { order, source: Source::Memory { rows, ranked, next: 0 }, heads: Vec::new() }
    }

    pub(crate) fn merged(
        order: &'a dyn RowOrder,
        mut file: ChunkFile,
        places: Vec<Range<u64>>,
        like: &Rows,
    ) -> Result<Self> {
        let mut runs = Vec::new();
        for remaining in places {
            let mut run = Run { remaining, rows: like.empty_like(), heads: Vec::new(), next: 0 };
            if run.refill(order, &mut file)? {
                runs.push(run);
            }
        }
        (0..runs.len()).rev().for_each(|at| sift_down(&mut runs, at, order));
        Ok(Self { order, source: Source::Merge { file, runs, blank: like.empty_like() }, heads: Vec::new() })
    }

    /// The memory that held the rows.
    pub(crate) fn into_buffer(self) -> Rows {
        match self.source {
            Source::Memory { rows, .. } | Source::Merge { blank: rows, .. } => rows,
        }
    }

    /// Replaces `chunk` with the next rows and returns their heads, or `None` at the end.
    pub fn next(&mut self, chunk: &mut Rows) -> Result<Option<&[u64]>> {
        let (Source::Memory { rows: like, .. } | Source::Merge { blank: like, .. }) = &self.source;
        if chunk.lanes.is_empty() {
            *chunk = like.empty_like();
        }
        chunk.clear();
        self.heads.clear();
        match &mut self.source {
            Source::Memory { rows, ranked, next } => {
                let rest = &ranked[*next..];
                let has_strings = rows.lanes.iter().any(|lane| lane.kind.holds_bytes());
                let count = chunk_rows(rest.len(), |count| match has_strings {
                    true => rest[..count].iter().map(|at| rows.weight(at.row as usize..at.row as usize + 1)).sum(),
                    false => rows.weight(0..count),
                });
                chunk.extend(rows, rest[..count].iter().map(|ranked| ranked.row as usize));
                self.heads.extend(rest[..count].iter().map(|ranked| ranked.head));
                *next += count;
            }
            Source::Merge { file, runs, .. } => {
                while !runs.is_empty() && chunk_rows(chunk.len() + 1, |_| chunk.size_bytes()) > chunk.len() {
                    take_least(self.order, file, runs, chunk, &mut self.heads)?;
                }
            }
        }
        Ok((!self.heads.is_empty()).then_some(&self.heads))
    }
}

/// Moves rows from the top run to `chunk` for as long as their heads are below those of all other runs.
fn take_least(
    order: &dyn RowOrder,
    file: &mut ChunkFile,
    runs: &mut Vec<Run>,
    chunk: &mut Rows,
    heads: &mut Vec<u64>,
) -> Result<()> {
    let rival = runs.iter().skip(1).take(2).map(|run| run.heads[run.next]).min().unwrap_or(u64::MAX);
    let top = &mut runs[0];
    let end = top.next + 1 + top.heads[top.next + 1..].iter().take_while(|head| **head < rival).count();
    chunk.extend(&top.rows, top.next..end);
    heads.extend_from_slice(&top.heads[top.next..end]);
    top.next = end;
    if end == top.heads.len() && !top.refill(order, file)? {
        runs.swap_remove(0);
    }
    sift_down(runs, 0, order);
    Ok(())
}

fn sift_down(runs: &mut [Run], mut at: usize, order: &dyn RowOrder) {
    while 2 * at + 1 < runs.len() {
        let left = 2 * at + 1;
        let least = left + usize::from(runs.get(left + 1).is_some_and(|right| right.precedes(&runs[left], order)));
        if !runs[least].precedes(&runs[at], order) {
            return;
        }
        runs.swap(at, least);
        at = least;
    }
}
