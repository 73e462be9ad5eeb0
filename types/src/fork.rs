//! State of the whole process that has to stay usable after a `fork`.
//!
//! A child has a copy of its parent's memory, but only the thread that forked. So it must never wait for what another
//! thread had begun, and must not go on with its parent's random numbers.

use std::ops::Deref;
use std::sync::atomic::{AtomicU64, Ordering};

use once_cell::race::OnceBox;

static GENERATION: AtomicU64 = AtomicU64::new(0);

/// How many forks lie between this process and the one that first opened a database.
#[inline]
pub fn generation() -> u64 {
    GENERATION.load(Ordering::Relaxed)
}

/// The storage's handler of forks calls this in each new child.
pub fn begin_generation() {
    GENERATION.fetch_add(1, Ordering::Relaxed);
}

/// A static that is built at its first use. Threads that race each build it, where a `LazyLock` would make them wait.
pub struct Lazy<T> {
    value: OnceBox<T>,
    build: fn() -> T,
}

impl<T> Lazy<T> {
    pub const fn new(build: fn() -> T) -> Self {
        Self { value: OnceBox::new(), build }
    }
}

impl<T> Deref for Lazy<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        self.value.get_or_init(|| Box::new((self.build)()))
    }
}
