//! Work on the pieces of a file on several cores, with the results in the file's order.
//!
//! A thread takes the next piece, works on it, and puts the result in the slot that has the piece's number. The consumer
//! empties the slots in turn, and works on a piece itself whenever the next slot is not ready. There are few slots, so
//! memory stays constant however large the file.

use std::collections::VecDeque;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread;

use bvdb_types::{Result, error, fork};

use crate::Budget;
use crate::threads::lock;

/// One thread at a time cuts the pieces, and cannot keep up with more than this many.
const MAX_THREADS: usize = 8;
const SLOTS_PER_THREAD: usize = 8;

pub type Stream<T> = Box<dyn Iterator<Item = Result<T>> + Send>;

/// A stream from a function that gives `None` at the end. It ends for good at the first error, too.
pub fn from_fn<T>(mut next: impl FnMut() -> Result<Option<T>> + Send + 'static) -> Stream<T> {
    let mut has_ended = false;
    Box::new(std::iter::from_fn(move || {
        let item = if has_ended { None } else { next().transpose() };
        has_ended = !matches!(item, Some(Ok(_)));
        item
    }))
}

/// Maps `work` over `pieces`, of which each, or its result, takes about `piece_bytes`.
pub fn map<Piece: 'static, Output: Send + 'static>(
    pieces: Stream<Piece>,
    piece_bytes: usize,
    budget: &Budget,
    work: impl Fn(Piece) -> Result<Output> + Send + Sync + 'static,
) -> Stream<Output> {
    let threads = budget.threads.clamp(1, MAX_THREADS);
    let max_slots = (budget.buffer_bytes() / piece_bytes.max(1)).clamp(1, threads * SLOTS_PER_THREAD);
    let state = State { pieces: Some(pieces), slots: VecDeque::new(), taken: 0, has_ended: false, has_failed: false };
    let shared = Shared { state: Mutex::new(state), changed: Condvar::new(), work: Box::new(work), max_slots };
    Box::new(OrderedMap {
        generation: fork::generation(),
        shared: Arc::new(shared),
        helpers: threads.min(max_slots) - 1,
    })
}

struct OrderedMap<Piece, Output> {
    shared: Arc<Shared<Piece, Output>>,
    /// The threads that have yet to be started.
    helpers: usize,
    /// The process in which the workers run.
    generation: u64,
}

struct Shared<Piece, Output> {
    state: Mutex<State<Piece, Output>>,
    changed: Condvar,
    work: Box<dyn Fn(Piece) -> Result<Output> + Send + Sync>,
    max_slots: usize,
}

struct State<Piece, Output> {
    /// `None` while a thread is cutting a piece.
    pieces: Option<Stream<Piece>>,
    /// One for each piece that has been cut and not consumed; empty until its result is ready.
    slots: VecDeque<Option<Result<Output>>>,
    /// How many results have been consumed, which is the number of the first slot.
    taken: usize,
    /// The pieces have run out, or the consumer has gone.
    has_ended: bool,
    /// A thread has panicked, so its slot will stay empty.
    has_failed: bool,
}

type Locked<'a, Piece, Output> = MutexGuard<'a, State<Piece, Output>>;

impl<Piece, Output> Shared<Piece, Output> {
    /// Works on the next piece if that is possible now, and otherwise waits for a change.
    fn work_or_wait<'a>(&'a self, mut state: Locked<'a, Piece, Output>) -> Locked<'a, Piece, Output> {
        let has_room = !state.has_ended && state.slots.len() < self.max_slots;
        let Some(mut pieces) = state.pieces.take_if(|_| has_room) else {
            return self.changed.wait(state).unwrap_or_else(PoisonError::into_inner);
        };

        // Cutting a piece reads the file, so the others must not wait for it.
        drop(state);
        let piece = pieces.next();
        let mut state = lock(&self.state);
        state.pieces = Some(pieces);
        state.has_ended |= piece.is_none();
        self.changed.notify_all();
        let Some(piece) = piece else { return state };

        let number = state.taken + state.slots.len();
        state.slots.push_back(None);
        drop(state);
        let result = piece.and_then(&self.work);

        let mut state = lock(&self.state);
        let slot = number - state.taken;
        state.slots[slot] = Some(result);
        self.changed.notify_all();
        state
    }

    fn help(&self) {
        let all_work = std::panic::AssertUnwindSafe(|| {
            let mut state = lock(&self.state);
            while !state.has_ended {
                state = self.work_or_wait(state);
            }
        });
        if std::panic::catch_unwind(all_work).is_err() {
            lock(&self.state).has_failed = true;
            self.changed.notify_all();
        }
    }
}

impl<Piece: 'static, Output: Send + 'static> Iterator for OrderedMap<Piece, Output> {
    type Item = Result<Output>;

    fn next(&mut self) -> Option<Self::Item> {
        let mut state = lock(&self.shared.state);

        // Threads start only at the third piece, so a small file or a `LIMIT` pays nothing.
        if state.taken == 2 {
            for _ in 0..std::mem::take(&mut self.helpers) {
                let shared = Arc::clone(&self.shared);
                // Without the thread, the consumer does more of the work.
                _ = thread::Builder::new().name("bvdb-read".into()).spawn(move || shared.help());
            }
        }

        loop {
            if let Some(result) = state.slots.pop_front_if(|slot| slot.is_some()) {
                state.taken += 1;
                self.shared.changed.notify_all();
                return result;
            }
            if state.has_failed {
                return Some(Err(error!(Internal, "a thread that was reading the file stopped")));
            }
            if state.has_ended && state.slots.is_empty() {
                return None;
            }
            state = self.shared.work_or_wait(state);
        }
    }
}

/// The helpers are not waited for, since one may be reading from a pipe. Each stops after its present piece.
impl<Piece, Output> Drop for OrderedMap<Piece, Output> {
    fn drop(&mut self) {
        // A forked child has no workers to stop, and one of its parent's may have held the lock.
        if self.generation != fork::generation() {
            return;
        }
        lock(&self.shared.state).has_ended = true;
        self.shared.changed.notify_all();
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;
    use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

    use super::*;

    #[test]
    fn results_come_in_order_within_the_threads_and_memory_allowed() {
        for (threads, slots) in [(1, 8), (3, 24), (4, 2)] {
            let budget = Budget { threads, memory_bytes: slots * 8, ..Budget::default() };
            let cut = Arc::new(AtomicUsize::new(0));
            let counter = Arc::clone(&cut);
            let pieces = from_fn(move || Ok(Some(counter.fetch_add(1, SeqCst)).filter(|number| *number < 500)));
            let results = map(pieces, 1, &budget, |number| {
                thread::yield_now();
                Ok((number, thread::current().id()))
            });

            let mut workers = HashSet::from([thread::current().id()]);
            let mut count = 0;
            for result in results {
                let (number, worker) = result.unwrap();
                assert_eq!(number, count);
                count += 1;
                assert!(cut.load(SeqCst) <= count + slots);
                workers.insert(worker);
            }
            assert_eq!(count, 500);
            assert!(workers.len() <= threads);
        }
    }
}
