//! Counting the memory that a statement holds.
//!
//! Each operator that keeps rows holds a [`Reservation`] in the statement's [`Memory`]. Those that can spill do so once
//! half the limit is in use, which leaves the other half to those that cannot, and to the slack in growing buffers.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use bvdb_types::{Result, error};

/// Reservations are rounded down to this, so that a small query never touches the shared counter.
const GRAIN_BYTES: usize = 16 << 10;

/// The most that a statement may keep between executions for the sake of reuse.
const KEPT_BYTES: usize = 128 << 10;

/// The memory of one statement. Clones share it.
#[derive(Clone)]
pub struct Memory(Arc<Pool>);

struct Pool {
    limit_bytes: usize,
    used_bytes: AtomicUsize,
    is_heavy: AtomicBool,
}

impl Memory {
    pub fn new(limit_bytes: usize) -> Self {
        Self(Arc::new(Pool { limit_bytes, used_bytes: AtomicUsize::new(0), is_heavy: AtomicBool::new(false) }))
    }

    /// `purpose` names the work in the error message, as in "a hash join".
    pub fn reserve(&self, purpose: &'static str) -> Reservation {
        Reservation { memory: self.clone(), bytes: 0, purpose }
    }

    /// Whether the statement has taken large buffers or files, which must not outlive the execution.
    #[inline]
    pub fn is_heavy(&self) -> bool {
        self.0.is_heavy.load(Relaxed)
    }

    pub fn mark_heavy(&self) {
        self.0.is_heavy.store(true, Relaxed);
    }
}

/// One operator's part of a [`Memory`], given back on drop.
pub struct Reservation {
    memory: Memory,
    bytes: usize,
    purpose: &'static str,
}

impl Reservation {
    /// Records that the holder now has `bytes`, and fails if the statement has then passed its limit.
    #[inline]
    pub fn require(&mut self, bytes: usize) -> Result<()> {
        self.set(bytes);
        if self.is_large() && self.used_bytes() > self.memory.0.limit_bytes { Err(self.refusal()) } else { Ok(()) }
    }

    /// Records that the holder now has `bytes`, and says whether it should move them to a file.
    #[inline]
    pub fn should_spill(&mut self, bytes: usize) -> bool {
        self.set(bytes);
        let limit_bytes = self.memory.0.limit_bytes;
        // A holder that others have crowded out still gets enough to write runs of a useful length.
        self.bytes > limit_bytes / 16 && self.used_bytes() > limit_bytes / 2
    }

    /// As [`Self::should_spill`], for a holder that is much slower once it has spilled, and so waits longer.
    pub fn must_spill(&mut self, bytes: usize) -> bool {
        self.should_spill(bytes) && self.used_bytes() > self.memory.0.limit_bytes / 4 * 3
    }

    /// Records that the holder now has no more than `bytes`.
    pub fn shrink_to(&mut self, bytes: usize) {
        self.set(bytes.min(self.bytes));
    }

    /// Whether the holder's buffers are better dropped than kept for reuse.
    #[inline]
    pub fn is_large(&self) -> bool {
        self.bytes > 0
    }

    #[inline]
    pub fn release(&mut self) {
        self.set(0);
    }

    pub fn memory(&self) -> &Memory {
        &self.memory
    }

    #[cold]
    pub fn refusal(&self) -> bvdb_types::Error {
        let megabytes = self.memory.0.limit_bytes as f64 / f64::from(1 << 20);
        error!(LimitExceeded, "{} needs more than the memory limit of {megabytes:.0} MB", self.purpose)
            .with_hint("raise it with SET memory_limit")
    }

    fn used_bytes(&self) -> usize {
        self.memory.0.used_bytes.load(Relaxed)
    }

    #[inline]
    fn set(&mut self, bytes: usize) {
        let bytes = bytes - bytes % GRAIN_BYTES;
        if bytes != self.bytes {
            let growth = bytes.wrapping_sub(self.bytes);
            self.bytes = bytes;
            if self.memory.0.used_bytes.fetch_add(growth, Relaxed).wrapping_add(growth) > KEPT_BYTES {
                self.memory.mark_heavy();
            }
        }
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.release();
    }
}
