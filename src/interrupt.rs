//! Watching and stopping a statement from another thread.

use bvdb_executor::{Environment, Progress};
use bvdb_types::Interrupt;

/// A connection's running statement, as other threads see it. Made by
/// [`Connection::interrupt_handle`](crate::Connection::interrupt_handle).
#[derive(Clone, Debug)]
pub struct InterruptHandle {
    interrupt: Interrupt,
    progress: Progress,
}

impl InterruptHandle {
    pub(crate) fn new(environment: &Environment) -> Self {
        Self { interrupt: environment.interrupt().clone(), progress: environment.progress().clone() }
    }

    /// Makes the running statement fail soon with [`Interrupted`](crate::ErrorKind::Interrupted). It is undone, and an
    /// open transaction goes on. Does nothing if no statement is running. Safe to call from a signal handler.
    pub fn interrupt(&self) {
        self.interrupt.raise();
    }

    /// How far the running statement has come through its present input, from 0 to 1, if that is known.
    pub fn progress(&self) -> Option<f64> {
        self.progress.get().map(|(done, total)| done as f64 / total as f64)
    }
}
