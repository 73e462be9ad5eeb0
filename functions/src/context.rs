//! What a function may know besides its arguments.

use std::sync::{Arc, OnceLock};

use bvdb_types::{Interrupt, TimeZone, Timestamp};

use crate::Sequences;

/// The settings and the clock of a session. Threads that work on one statement share it by reference.
#[derive(Clone, Debug, Default)]
pub struct Context {
    pub time_zone: TimeZone,
    pub interrupt: Interrupt,
    /// Only a running statement has them.
    pub sequences: Option<Arc<dyn Sequences>>,
    now: OnceLock<Timestamp>,
}

impl Context {
    pub fn new(time_zone: TimeZone, interrupt: Interrupt) -> Self {
        Self { time_zone, interrupt, sequences: None, now: OnceLock::new() }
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
