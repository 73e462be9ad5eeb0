//! The threads of a job. None outlives the call that starts it, so none is missed after a `fork`, and none is idle.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread::{self, Builder};

use bvdb_types::{Result, error};

/// Enough for the deepest plan in a build without optimisation. Only the part that is used is ever backed by memory.
const LARGE_STACK_BYTES: usize = 256 << 20;

/// A panic is passed on to the caller by itself, so poisoning would add nothing.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn join<T>(handle: thread::ScopedJoinHandle<'_, T>) -> T {
    handle.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

/// Calls `work` on each item, on a thread for each if the system grants them. The caller's is one of the threads.
pub fn each<T: Send>(items: &mut [T], work: impl Fn(&mut T) -> Result<()> + Sync) -> Result<()> {
    let helpers = items.len().saturating_sub(1);
    let waiting = Mutex::new(items.iter_mut());
    let take = || lock(&waiting).next();
    let drain = || std::iter::from_fn(take).try_for_each(&work);
    thread::scope(|scope| {
        let handles: Vec<_> = (0..helpers).filter_map(|_| Builder::new().spawn_scoped(scope, drain).ok()).collect();
        let own = drain();
        handles.into_iter().map(join).fold(own, Result::and)
    })
}

/// Runs `work`, on a thread with a large stack if it `is_deep`.
#[inline]
pub fn with_stack<T: Send>(is_deep: bool, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    if is_deep { on_large_stack(work) } else { work() }
}

#[cold]
fn on_large_stack<T: Send>(work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    thread::scope(|scope| match Builder::new().stack_size(LARGE_STACK_BYTES).spawn_scoped(scope, work) {
        Ok(handle) => join(handle),
        Err(cause) => Err(error!(LimitExceeded, "cannot start a thread for a deeply nested statement: {cause}")),
    })
}
