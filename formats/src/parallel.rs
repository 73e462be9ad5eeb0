//! Work on the pieces of a file on several cores, with the results in the file's order.
//!
//! Each worker takes the next piece and, while it still holds the source, queues a slot for its result. The consumer
//! empties the slots in turn. The queue is short, so memory stays constant however large the file.

use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::sync::{Arc, Mutex};
use std::thread;

use bvdb_types::{Result, error};

/// One thread cuts the pieces, and beyond this many workers it cannot keep up.
const MAX_WORKERS: usize = 8;
const QUEUED_PER_WORKER: usize = 8;

pub(crate) type Stream<T> = Box<dyn Iterator<Item = Result<T>> + Send>;

struct Shared<Piece, Work> {
    pieces: Mutex<Stream<Piece>>,
    work: Work,
}

struct OrderedMap<Piece, Output, Work> {
    shared: Arc<Shared<Piece, Work>>,
    slots: Option<Receiver<Receiver<Result<Output>>>>,
    taken: usize,
}

/// Maps `work` over `pieces`. Threads start only at the third piece, so a small file or a `LIMIT` pays nothing.
pub(crate) fn map<Piece: 'static, Output: Send + 'static>(
    pieces: Stream<Piece>,
    work: impl Fn(Piece) -> Result<Output> + Send + Sync + 'static,
) -> Stream<Output> {
    Box::new(OrderedMap { shared: Arc::new(Shared { pieces: Mutex::new(pieces), work }), slots: None, taken: 0 })
}

impl<Piece: 'static, Output: Send + 'static, Work> Iterator for OrderedMap<Piece, Output, Work>
where
    Work: Fn(Piece) -> Result<Output> + Send + Sync + 'static,
{
    type Item = Result<Output>;

    fn next(&mut self) -> Option<Self::Item> {
        self.taken += 1;
        if self.taken == 3 {
            self.slots = start_workers(&self.shared);
        }
        let stopped = || Some(Err(error!(Internal, "a thread that was reading the file stopped")));
        match &self.slots {
            Some(slots) => match slots.recv() {
                Ok(slot) => slot.recv().map_or_else(|_| stopped(), Some),
                Err(_) if self.shared.pieces.is_poisoned() => stopped(),
                Err(_) => None,
            },
            None => {
                let Ok(mut pieces) = self.shared.pieces.lock() else { return stopped() };
                Some(pieces.next()?.and_then(&self.shared.work))
            }
        }
    }
}

/// `None` if there is one core, or no thread could be started.
fn start_workers<Piece: 'static, Output: Send + 'static>(
    shared: &Arc<Shared<Piece, impl Fn(Piece) -> Result<Output> + Send + Sync + 'static>>,
) -> Option<Receiver<Receiver<Result<Output>>>> {
    let workers = thread::available_parallelism().ok().filter(|cores| cores.get() > 1)?.get().min(MAX_WORKERS);
    let (queue, slots) = sync_channel(workers * QUEUED_PER_WORKER);
    let started = (0..workers).filter_map(|_| {
        let (shared, queue) = (shared.clone(), queue.clone());
        thread::Builder::new()
            .name("bvdb-read".into())
            .spawn(move || while work_once(&shared, &queue).is_some() {})
            .ok()
    });
    (started.count() > 0).then_some(slots)
}

/// `None` when the pieces have run out or the consumer has gone.
fn work_once<Piece, Output>(
    shared: &Shared<Piece, impl Fn(Piece) -> Result<Output>>,
    queue: &SyncSender<Receiver<Result<Output>>>,
) -> Option<()> {
    let (result, slot) = sync_channel(1);
    let piece = {
        let mut pieces = shared.pieces.lock().ok()?;
        let piece = pieces.next()?;
        queue.send(slot).ok()?;
        piece
    };
    result.send(piece.and_then(&shared.work)).ok()
}

/// A stream from a function that gives `None` at the end. It ends for good at the first error, too.
pub(crate) fn stream<T>(mut next: impl FnMut() -> Result<Option<T>> + Send + 'static) -> Stream<T> {
    let mut has_ended = false;
    Box::new(std::iter::from_fn(move || {
        let item = if has_ended { None } else { next().transpose() };
        has_ended = !matches!(item, Some(Ok(_)));
        item
    }))
}
