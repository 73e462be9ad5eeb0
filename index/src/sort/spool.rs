//! Rows that wait to enter or leave a tree: in memory up to a budget, and in a temporary file beyond it.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom, Write};
use std::ops::Range;

use bvdb_storage::{Extent, Payload};
use bvdb_types::{Error, Interrupt, Result};

use super::merge::Merge;
use super::{RowOrder, Sorted, SortedRows};
use crate::node::{LaneSpec, Level, MAX_ROWS, Node, NodeFormat, Packing, Tag};
use crate::rows::{LaneId, Rows};
use crate::simd::extremes_pushed_out;

/// A chunk is packed as a node, but belongs to no tree.
const CHUNK_TAG: Tag = Tag(0);

/// Rows pass between stages in chunks of at most this weight, or of one row.
pub(crate) const CHUNK_BYTES: usize = 64 << 10;
/// Enough for the quantiles of a scale.
const SAMPLE_ROWS: u64 = 16_384;
const SAMPLE_BYTES: usize = 16 << 20;

/// How many of the rows that `weight_of` can weigh make one chunk.
pub(crate) fn chunk_rows(available: usize, weight_of: impl Fn(usize) -> usize) -> usize {
    let mut rows = available.min(MAX_ROWS);
    while rows > 1 && weight_of(rows) > CHUNK_BYTES {
        rows /= 2;
    }
    rows
}

/// A temporary file of chunks, each its length and then its rows packed as a node.
pub(crate) struct ChunkFile {
    file: File,
    format: NodeFormat,
    length: u64,
    buffer: Vec<u8>,
}

fn temporary(error: std::io::Error) -> Error {
    Error::from(error).within(format!("a temporary file in {}", std::env::temp_dir().display()))
}

impl ChunkFile {
    pub fn new(like: &Rows) -> Result<Self> {
        let lanes = like.lanes.iter().map(|lane| LaneSpec::new(lane.kind)).collect();
        let format = NodeFormat { tag: CHUNK_TAG, lanes, node_bytes: 0, max_rows: MAX_ROWS };
        Ok(Self { file: tempfile::tempfile().map_err(temporary)?, format, length: 0, buffer: Vec::new() })
    }

    pub fn len(&self) -> u64 {
        self.length
    }

    pub fn append(&mut self, rows: &Rows) -> Result<()> {
        self.file.seek(SeekFrom::Start(self.length)).map_err(temporary)?;
        let mut start = 0;
        while start < rows.len() {
            let end = start + chunk_rows(rows.len() - start, |count| rows.weight(start..start + count));
            let packing = Packing::new(&self.format, rows, start..end);
            self.buffer.clear();
            self.buffer.extend((packing.size_bytes() as u64).to_le_bytes());
            self.buffer.resize(8 + packing.size_bytes(), 0);
            packing.encode(&mut self.buffer[8..], Level::LEAF, 0);
            self.file.write_all(&self.buffer).map_err(temporary)?;
            self.length += self.buffer.len() as u64;
            start = end;
        }
        Ok(())
    }

    /// Appends the first chunk of `remaining` to `rows`, and takes it off the range.
    pub fn read_chunk(&mut self, remaining: &mut Range<u64>, rows: &mut Rows) -> Result<()> {
        let mut length = [0; 8];
        self.file
            .seek(SeekFrom::Start(remaining.start))
            .and_then(|_| self.file.read_exact(&mut length))
            .map_err(temporary)?;
        self.buffer.resize(u64::from_le_bytes(length) as usize, 0);
        self.file.read_exact(&mut self.buffer).map_err(temporary)?;
        remaining.start += 8 + self.buffer.len() as u64;
        Node::parse(Payload::Borrowed(&self.buffer), Extent::from_bits(0), &self.format, &self.format)?
            .decode_into(rows)
    }
}

/// Any number of rows, in the order that they came.
pub struct Spool {
    budget_bytes: usize,
    /// The latest rows.
    held: Rows,
    spilled: Option<ChunkFile>,
    spilled_rows: u64,
}

impl Spool {
    pub fn new(like: &Rows, budget_bytes: usize) -> Self {
        Self { budget_bytes: budget_bytes.max(CHUNK_BYTES), held: like.empty_like(), spilled: None, spilled_rows: 0 }
    }

    pub fn len(&self) -> u64 {
        self.spilled_rows + self.held.len() as u64
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Lets `append` add rows in place.
    #[inline]
    pub fn push_with(&mut self, append: impl FnOnce(&mut Rows) -> Result<()>) -> Result<()> {
        append(&mut self.held)?;
        if self.held.size_bytes() > self.budget_bytes { self.spill() } else { Ok(()) }
    }

    fn spill(&mut self) -> Result<()> {
        let file = match &mut self.spilled {
            Some(file) => file,
            none => none.insert(ChunkFile::new(&self.held)?),
        };
        file.append(&self.held)?;
        self.spilled_rows += self.held.len() as u64;
        self.held.clear();
        Ok(())
    }

    /// The rows, if none has been spilled.
    pub fn in_memory(&self) -> Option<&Rows> {
        self.spilled.is_none().then_some(&self.held)
    }

    /// Empties the spool and keeps its buffers.
    pub fn clear(&mut self) {
        self.held.clear();
        (self.spilled, self.spilled_rows) = (None, 0);
    }

    /// Moves the rows to a new spool.
    pub fn take(&mut self) -> Self {
        std::mem::replace(self, Self::new(&self.held, self.budget_bytes))
    }

    /// Shows `visit` all the rows, a chunk at a time.
    fn for_each_chunk(&mut self, mut visit: impl FnMut(&Rows) -> Result<()>) -> Result<()> {
        if let Some(file) = &mut self.spilled {
            let mut remaining = 0..file.len();
            let mut chunk = self.held.empty_like();
            while !remaining.is_empty() {
                chunk.clear();
                file.read_chunk(&mut remaining, &mut chunk)?;
                visit(&chunk)?;
            }
        }
        visit(&self.held)
    }

    /// Rows from all through the spool, and those with the least and the greatest word in each of `lanes`.
    pub(crate) fn sample(&mut self, lanes: &[LaneId]) -> Result<Rows> {
        let stride = self.len().div_ceil(SAMPLE_ROWS).max(1) as usize;
        let mut sample = self.held.empty_like();
        let mut extremes = self.held.empty_like();
        let mut next = 0;
        let mut jitter = 0u32;

        self.for_each_chunk(|chunk| {
            while next < chunk.len() {
                if sample.size_bytes() < SAMPLE_BYTES {
                    sample.extend(chunk, next..next + 1);
                }
                // Uneven steps, so that data with a period is not sampled at one phase.
                jitter = jitter.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
                next += 1 + (jitter >> 8) as usize % (2 * stride - 1);
            }
            next -= chunk.len();

            extremes.extend(chunk, extreme_rows(chunk, lanes).into_iter());
            extremes = extremes.pick(extreme_rows(&extremes, lanes).into_iter());
            Ok(())
        })?;

        sample.append(&extremes);
        Ok(sample)
    }

    /// Sorts in memory if nothing has been spilled, and otherwise by an external merge sort.
    pub(crate) fn sort<'a>(mut self, order: &'a dyn RowOrder, interrupt: &Interrupt) -> Result<SortedRows<'a>> {
        if self.spilled.is_some() {
            self.spill()?;
        }
        let Some(mut file) = self.spilled else {
            return Ok(SortedRows::in_memory(Sorted::new(order, self.held)));
        };

        // Read a budget's worth at a time, and write it to a second file as one sorted run.
        let mut runs = ChunkFile::new(&self.held)?;
        let mut run_ranges = Vec::new();
        let mut remaining = 0..file.len();
        let mut run = self.held;
        let mut chunk = Rows::default();
        while !remaining.is_empty() {
            interrupt.check()?;
            run.clear();
            while !remaining.is_empty() && run.size_bytes() < self.budget_bytes {
                file.read_chunk(&mut remaining, &mut run)?;
            }

            let start = runs.len();
            let mut sorted = Sorted::new(order, run);
            while sorted.next(&mut chunk).is_some() {
                runs.append(&chunk)?;
            }
            run = sorted.rows;
            run_ranges.push(start..runs.len());
        }

        Merge::new(order, runs, run_ranges, &run).map(SortedRows::merged)
    }
}

/// The rows that hold a lane's least or greatest word, leaving out the words that stand for infinities.
fn extreme_rows(rows: &Rows, lanes: &[LaneId]) -> Vec<usize> {
    let mut found = Vec::new();
    for words in lanes.iter().map(|lane| &rows[*lane].words) {
        let chunks = words.chunks(MAX_ROWS).map(extremes_pushed_out::<1>).enumerate();
        // Each extreme goes with the chunk that has it, so that finding its row takes only a short search.
        let mut least = (u64::MAX, 0);
        let mut greatest = (0, 0);
        for (chunk, [low, high]) in chunks {
            least = least.min((low, chunk));
            greatest = greatest.max((high, chunk));
        }
        for (extreme, chunk) in [(least.0.wrapping_add(1), least.1), (greatest.0.wrapping_sub(1), greatest.1)] {
            found.extend((chunk * MAX_ROWS..words.len()).find(|row| words[*row] == extreme));
        }
    }

    found.sort_unstable();
    found.dedup();
    found
}
