//! How processes that share a file tell each other what they are doing.
//!
//! They lock bytes far beyond the file's end. The locks belong to the open file, so two handles in one process exclude
//! each other as two processes do, and the system drops them when a process dies. No side file is needed, nor any right
//! to write.
//!
//! A reader *pins* commit `c` with a shared lock on every byte from `PINS + c` on. The lowest locked byte then tells
//! the writer the oldest commit that anyone reads, and moving a pin forward never leaves a gap.
//!
//! A reader's *ceiling* is the newest commit that it reads, locked in the same way but counting down from the end of
//! `CEILINGS`. A ceiling above the head tells the writer that an older backup has been copied over the file.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::sync::Mutex;

use super::system;
use crate::lock;

const LOCKS: u64 = 1 << 60;
const PINS: Range<u64> = 1 << 61..1 << 62;
const CEILINGS: Range<u64> = 1 << 62..(1 << 62) + (1 << 60);

#[derive(Clone, Copy)]
pub(crate) enum Lock {
    /// Held by whoever is next in line to write, so that a busy writer cannot starve it.
    Turnstile = 0,
    /// Held for the length of a write transaction.
    Writer = 1,
    /// Held from just before a commit's record is written until it is sealed.
    Committing = 2,
}

impl Lock {
    fn bytes(self) -> Range<u64> {
        LOCKS + self as u64..LOCKS + self as u64 + 1
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Locks<'a> {
    pub(super) file: &'a File,
    pub(super) pin: &'a Mutex<Option<u64>>,
}

impl Locks<'_> {
    pub fn try_acquire(self, which: Lock) -> io::Result<bool> {
        system::try_lock(self.file, which.bytes())
    }

    /// For a lock that others hold for no more than an instant.
    pub fn acquire(self, which: Lock) -> io::Result<()> {
        while !self.try_acquire(which)? {
            std::thread::yield_now();
        }
        Ok(())
    }

    pub fn release(self, which: Lock) {
        system::unlock(self.file, which.bytes());
    }

    pub fn is_held_elsewhere(self, which: Lock) -> io::Result<bool> {
        system::is_locked(self.file, which.bytes())
    }

    /// Sets, moves or drops this handle's pin.
    pub fn set_pin(self, commit: Option<u64>) -> io::Result<()> {
        let mut pin = lock(self.pin);
        if *pin != commit {
            let bytes = |commit: u64| PINS.start + commit..PINS.end;
            system::move_shared_lock(self.file, pin.map(bytes), commit.map(bytes))?;
            *pin = commit;
        }
        Ok(())
    }

    /// The oldest commit that another handle has pinned, or `newest` if there is none before it.
    pub fn oldest_pin(self, newest: u64) -> io::Result<u64> {
        Ok(system::first_locked_byte(self.file, PINS.start..PINS.start + newest)? - PINS.start)
    }

    /// Moves this handle's ceiling. Commit 0, which has no pages, stands for none.
    pub fn move_ceiling(self, old: u64, new: u64) -> io::Result<()> {
        let bytes = |commit: u64| (commit > 0).then_some(CEILINGS.end - commit..CEILINGS.end);
        system::move_shared_lock(self.file, bytes(old), bytes(new))
    }

    pub fn has_ceiling_above(self, commit: u64) -> io::Result<bool> {
        let above = CEILINGS.start..CEILINGS.end - commit;
        Ok(system::first_locked_byte(self.file, above.clone())? < above.end)
    }
}
