//! Waiting for the file's write lock.
//!
//! The system cannot wait for a lock with a time limit, so waiters poll. A busy writer would starve them, were it not
//! for the *turnstile*: a second lock, held by whoever is next in line, through which every writer has to pass.
//!
//! The turnstile gives fairness and nothing else. If its holder leaves the write lock lying free, it has been stopped,
//! by Ctrl-Z or a debugger, and the others go round it.

use std::time::{Duration, Instant};

use bvdb_types::{Result, bail};

use crate::device::{Lock, Locks};

const MIN_BACKOFF: Duration = Duration::from_micros(50);
const MAX_BACKOFF: Duration = Duration::from_millis(4);
/// How long the next in line may leave the write lock free before it loses its place.
const GRACE: Duration = Duration::from_millis(25);
/// How long a pager then goes round it, before it gives it another chance.
const BYPASS: Duration = Duration::from_millis(250);

/// Reads the clock only once there is something to wait for.
pub(crate) struct Deadline {
    timeout: Duration,
    start: Option<Instant>,
}

impl Deadline {
    pub fn new(timeout: Duration) -> Self {
        Self { timeout, start: None }
    }

    pub fn left(&mut self) -> Result<Duration> {
        let left = self.timeout.saturating_sub(self.start.get_or_insert_with(Instant::now).elapsed());
        if left.is_zero() {
            bail!(Busy, "the database is busy: another connection is writing to it");
        }
        Ok(left)
    }
}

/// What a pager knows of the turnstile.
#[derive(Default)]
pub(crate) struct Turnstile {
    /// When its holder was last found to have stopped.
    found_stuck: Option<Instant>,
}

impl Turnstile {
    pub fn take_write_lock(&mut self, locks: Locks<'_>, deadline: &mut Deadline) -> Result<()> {
        let is_next = self.wait_for_turn(locks, deadline)?;
        let outcome = wait_for_writer(locks, deadline);
        if is_next {
            locks.release(Lock::Turnstile);
        }
        outcome
    }

    /// Whether it now holds the turnstile, as against going round it.
    fn wait_for_turn(&mut self, locks: Locks<'_>, deadline: &mut Deadline) -> Result<bool> {
        let mut backoff = MIN_BACKOFF;
        let mut free_since = None;
        while !locks.try_acquire(Lock::Turnstile)? {
            if self.found_stuck.is_some_and(|time| time.elapsed() < BYPASS) {
                return Ok(false);
            }

            let left = deadline.left();
            if locks.is_held_elsewhere(Lock::Writer)? {
                free_since = None;
                std::thread::sleep(backoff.min(left?));
            } else if free_since.get_or_insert_with(Instant::now).elapsed() < GRACE {
                // Nobody is writing, so this is no reason to give up, however short the timeout.
                std::thread::sleep(backoff);
            } else {
                self.found_stuck = Some(Instant::now());
            }
            backoff = longer(backoff);
        }
        self.found_stuck = None;
        Ok(true)
    }
}

fn wait_for_writer(locks: Locks<'_>, deadline: &mut Deadline) -> Result<()> {
    let mut backoff = MIN_BACKOFF;
    while !locks.try_acquire(Lock::Writer)? {
        std::thread::sleep(backoff.min(deadline.left()?));
        backoff = longer(backoff);
    }
    Ok(())
}

/// After an older backup has been restored, readers of the former contents would take new commits for the successors of
/// theirs. So there is none until they have noticed, which takes a running process one review of its leases.
pub(crate) fn outwait_stale_readers(locks: Locks<'_>, head: u64, deadline: &mut Deadline) -> Result<()> {
    while locks.has_ceiling_above(head)? {
        let Ok(left) = deadline.left() else {
            bail!(
                Busy,
                "the database is busy: its file was overwritten, and a connection still reads the old contents"
            );
        };
        std::thread::sleep(MAX_BACKOFF.min(left));
    }
    Ok(())
}

fn longer(backoff: Duration) -> Duration {
    (backoff + backoff / 4).min(MAX_BACKOFF)
}
