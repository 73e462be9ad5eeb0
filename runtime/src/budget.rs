//! What a job may use, and how far it has come.

use std::num::NonZero;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use bvdb_types::Interrupt;
use bvdb_types::fork::Lazy;

/// The settings `memory_limit` and `threads`, and the flag that stops the job.
#[derive(Clone, Debug)]
pub struct Budget {
    pub memory_bytes: usize,
    /// The caller's thread is one of them.
    pub threads: usize,
    pub interrupt: Interrupt,
}

impl Default for Budget {
    fn default() -> Self {
        // Counting the cores reads several files, which would double the cost of opening a database.
        static CORES: Lazy<usize> = Lazy::new(|| std::thread::available_parallelism().map_or(1, NonZero::get));
        Self { memory_bytes: 1 << 30, threads: *CORES, interrupt: Interrupt::default() }
    }
}

impl Budget {
    /// For the pages that a transaction has changed.
    #[inline]
    pub fn dirty_bytes(&self) -> usize {
        self.memory_bytes / 4
    }

    /// For one of the two spools of each of `trees` trees, leaving room for the slack of buffers and for sorting.
    pub fn spool_bytes(&self, trees: usize) -> usize {
        const MAX_RUN_BYTES: usize = 1 << 30;
        (self.memory_bytes / (6 * trees)).min(MAX_RUN_BYTES)
    }

    /// For rows that wait beside the operators of a query: a result, a part of a file, or keys to be checked.
    #[inline]
    pub fn buffer_bytes(&self) -> usize {
        self.memory_bytes / 8
    }
}

/// How far the running statement has come through its present input. Clones share it.
#[derive(Clone, Debug, Default)]
pub struct Progress(Arc<[AtomicU64; 2]>);

impl Progress {
    #[inline]
    pub fn report(&self, done: u64, total: u64) {
        self.0[0].store(done, Ordering::Relaxed);
        self.0[1].store(total, Ordering::Relaxed);
    }

    #[inline]
    pub fn clear(&self) {
        self.report(0, 0);
    }

    /// The work done and the whole, in one unit; `None` if unknown.
    pub fn get(&self) -> Option<(u64, u64)> {
        let [done, total] = self.0.each_ref().map(|count| count.load(Ordering::Relaxed));
        (total > 0).then_some((done.min(total), total))
    }
}
