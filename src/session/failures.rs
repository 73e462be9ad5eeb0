//! The failures that a statement cannot report itself: a panic, and a file that changes under it.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::thread;

use bvdb_table::Reader;

use super::{Session, Writers};
use crate::{Error, ErrorKind, Result};

/// The outcome of `work`, or its panic.
#[inline]
pub(super) fn caught<T>(work: impl FnOnce() -> T) -> thread::Result<T> {
    catch_unwind(AssertUnwindSafe(work))
}

/// The outcome of work on `reader`, unless the file changed under it. That is then the cause of any error too, and of
/// any panic: pages are checked as they are opened, and a mapped one may have changed after that.
#[inline]
pub(super) fn confirmed<T>(reader: Reader<'_>, outcome: thread::Result<Result<T>>) -> Result<T> {
    reader.confirm()?;
    outcome.unwrap_or_else(|panic| resume_unwind(panic)).map_err(|error| mentioning_attached(reader, error))
}

/// A damaged page does not know its file, and the user would suspect the main one.
#[cold]
fn mentioning_attached(reader: Reader<'_>, error: Error) -> Error {
    let is_damage = error.kind() == ErrorKind::Corrupt && error.hint().is_none();
    if is_damage && reader.stores().iter().any(|own| own.store().is_attached()) {
        return error.with_hint("the damage may be in an attached file, which PRAGMA name.integrity_check checks");
    }
    error
}

impl Session {
    /// Runs a statement that has been entered. A panic, as from the caller's own code, ends it on the way up.
    #[inline]
    pub(super) fn cleaning_up<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        caught(|| work(self)).unwrap_or_else(|panic| {
            self.abandon_statement();
            self.leave();
            resume_unwind(panic)
        })
    }

    /// Sees to it that nothing which a panic left half done is ever committed.
    #[cold]
    pub(super) fn abandon_statement(&mut self) {
        // Plans keep buffers from one execution to the next.
        self.settings_version += 1;
        self.environment.abandon_sequences();

        let was_mid_write = std::mem::take(&mut self.is_mid_write);
        if self.explicit.is_none() {
            self.writers = Writers::default();
        } else if was_mid_write {
            self.writers.mark_broken();
        }
    }
}

#[cfg(test)]
mod tests;
