//! Rows that wait to enter or leave a tree: in memory up to a budget, and in a temporary file beyond it.

use bvdb_runtime::merge::{RunFormat, Runs};
use bvdb_runtime::spill::{Block, SpillFile};
use bvdb_types::{Interrupt, Result};

use super::chunk::{CHUNK_BYTES, ChunkFormat, chunk_rows};
use super::merge::OrderedChunks;
use super::{RowOrder, Sorted, SortedRows};
use crate::node::MAX_ROWS;
use crate::rows::{LaneId, Rows};
use crate::simd::extremes_pushed_out;

/// Enough for the quantiles of a scale.
const SAMPLE_ROWS: u64 = 16_384;
const SAMPLE_BYTES: usize = 16 << 20;
/// A merge holds a chunk of each run. Under a tiny budget, fewer runs than this would take too many passes.
const MIN_FAN_IN: usize = 16;

/// The rows of a spool that are in its file.
struct Spilled {
    file: SpillFile,
    format: ChunkFormat,
    chunks: Vec<Block>,
}

/// Any number of rows, in the order that they came.
pub struct Spool {
    budget_bytes: usize,
    /// The latest rows.
    held: Rows,
    spilled: Option<Spilled>,
    spilled_rows: u64,
    spilled_bytes: u64,
}

impl Spool {
    pub fn new(like: &Rows, budget_bytes: usize) -> Self {
        Self {
            budget_bytes: budget_bytes.max(CHUNK_BYTES),
            held: like.empty_like(),
            spilled: None,
            spilled_rows: 0,
            spilled_bytes: 0,
        }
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

    /// Lanes that only `rows` has are left out.
    pub fn append(&mut self, rows: &Rows) -> Result<()> {
        self.push_with(|held| {
            held.append(rows);
            Ok(())
        })
    }

    fn spill(&mut self) -> Result<()> {
        let Spilled { file, format, chunks } = match &mut self.spilled {
            Some(spilled) => spilled,
            none => {
                let format = ChunkFormat::new(&self.held);
                none.insert(Spilled { file: SpillFile::new()?, format, chunks: Vec::new() })
            }
        };

        let mut start = 0;
        while start < self.held.len() {
            let end = start + chunk_rows(self.held.len() - start, |count| self.held.weight(start..start + count));
            chunks.push(format.write(&self.held, start..end, file)?);
            start = end;
        }

        self.spilled_rows += self.held.len() as u64;
        self.spilled_bytes += self.held.size_bytes() as u64;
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
        self.spilled = None;
        self.spilled_rows = 0;
        self.spilled_bytes = 0;
    }

    /// Moves the rows to a new spool.
    pub fn take(&mut self) -> Self {
        std::mem::replace(self, Self::new(&self.held, self.budget_bytes))
    }

    /// Shows `visit` all the rows, a chunk at a time.
    pub(crate) fn for_each_chunk(&self, mut visit: impl FnMut(&Rows) -> Result<()>) -> Result<()> {
        if let Some(Spilled { file, format, chunks }) = &self.spilled {
            let mut rows = self.held.empty_like();
            for chunk in chunks {
                rows.clear();
                format.read(file, *chunk, &mut rows)?;
                visit(&rows)?;
            }
        }
        visit(&self.held)
    }

    /// A spool of rows `like` those, which `convert` makes of these a chunk at a time.
    pub(crate) fn convert(self, like: &Rows, interrupt: &Interrupt, convert: impl Fn(&mut Rows)) -> Result<Self> {
        let mut converted = Self::new(like, self.budget_bytes);
        self.for_each_chunk(|rows| {
            let mut start = 0;
            while start < rows.len() {
                interrupt.check()?;
                let end = start + chunk_rows(rows.len() - start, |count| rows.weight(start..start + count));
                let mut chunk = rows.empty_like();
                chunk.extend_range(rows, start..end);
                convert(&mut chunk);
                converted.append(&chunk)?;
                start = end;
            }
            Ok(())
        })?;
        Ok(converted)
    }

    /// Rows from all through the spool, and those with the least and the greatest word in each of `lanes`.
    pub(crate) fn sample(&self, lanes: &[LaneId]) -> Result<Rows> {
        let size_bytes = self.spilled_bytes + self.held.size_bytes() as u64;
        let stride = self.len().div_ceil(SAMPLE_ROWS).max(size_bytes.div_ceil(SAMPLE_BYTES as u64)).max(1) as usize;
        let mut sample = self.held.empty_like();
        let mut extremes = self.held.empty_like();
        let mut next = 0;
        let mut jitter = 0u32;

        self.for_each_chunk(|chunk| {
            while next < chunk.len() {
                if sample.size_bytes() < 2 * SAMPLE_BYTES {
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
        let Some(Spilled { file, format, chunks }) = self.spilled else {
            return Ok(SortedRows::in_memory(Sorted::new(order, self.held)));
        };

        // Read a budget's worth at a time, and write it to a second file as one sorted run.
        let mut runs = Runs::new(OrderedChunks::new(order, &self.held))?;
        let mut unread = chunks.into_iter();
        let mut run = self.held;
        let mut block = runs.format.empty();
        while unread.len() > 0 {
            interrupt.check()?;
            run.clear();
            while run.size_bytes() < self.budget_bytes
                && let Some(chunk) = unread.next()
            {
                format.read(&file, chunk, &mut run)?;
            }

            runs.begin_run();
            let mut sorted = Sorted::new(order, run);
            while sorted.next(&mut block.rows).is_some() {
                runs.write(&block)?;
            }
            run = sorted.rows;
        }

        drop((file, run));
        let fan_in = (self.budget_bytes / CHUNK_BYTES).max(MIN_FAN_IN);
        runs.merge(fan_in, interrupt).map(SortedRows::merged)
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
