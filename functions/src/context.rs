//! What a function may know besides its arguments.

use std::sync::OnceLock;

use bvdb_types::{Interrupt, TimeZone, Timestamp};

/// The settings and the clock of a session. Threads that work on one statement share it by reference.
#[derive(Clone, Debug, Default)]
pub struct Context {
    pub time_zone: TimeZone,
    pub interrupt: Interrupt,
    now: OnceLock<Timestamp>,
}

impl Context {
    pub fn new(time_zone: TimeZone, interrupt: Interrupt) -> Self {
        Self { time_zone, interrupt, now: OnceLock::new() }
    }

    /// The value of `now()`. The clock is read when first needed, and then stands still.
    pub fn now(&self) -> Timestamp {
        *self.now.get_or_init(Timestamp::now)
    }

    /// Lets [`Self::now`] read the clock again. Called when a transaction begins.
    #[inline]
    pub fn restart_clock(&mut self) {
        self.now.take();
    }
}
