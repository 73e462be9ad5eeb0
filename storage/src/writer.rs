//! The right to write, which one transaction in all the processes has at a time.
//!
//! Threads queue for it in order of arrival. The first then goes through the file's turnstile to its write lock. What a
//! writer learns, the free space above all, passes to the next one in the process.

use std::collections::VecDeque;
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::{Duration, Instant};

use bvdb_types::{Error, Result, bail, error};

use crate::device::{Device, Lock, Locks};
use crate::fresh::BufferPool;
use crate::header::{self, Marks, Seal};
use crate::readers::Readers;
use crate::recovery::{self, HeadState};
use crate::space::FreeSpace;
use crate::{Snapshot, lock};

const SHORTEST_NAP: Duration = Duration::from_micros(50);
const LONGEST_NAP: Duration = Duration::from_millis(4);

/// What all the writers of one pager share.
pub(crate) struct Writers {
    device: Arc<dyn Device>,
    readers: Arc<Readers>,
    queue: Mutex<Queue>,
    turn_ended: Condvar,
}

struct Queue {
    /// Absent while someone writes.
    knowledge: Option<Knowledge>,
    waiting: VecDeque<u64>,
    next_ticket: u64,
}

#[derive(Default)]
pub(crate) struct Knowledge {
    /// The header as this pager last left it. While it stays so, nobody else has committed, or begun to.
    marks: Option<Marks>,
    pub space: Option<Box<FreeSpace>>,
    pub buffers: BufferPool,
    /// The pages that this pager's commits have written since the last sync. Zero if the head is durable.
    pub unsynced_pages: u64,
    /// Why no more writes are allowed.
    refusal: Option<Error>,
}

/// Holds the write lock until it is dropped.
pub(crate) struct Writer {
    writers: Arc<Writers>,
    has_file_lock: bool,
    pub knowledge: Knowledge,
}

impl Writers {
    pub fn new(device: Arc<dyn Device>, readers: Arc<Readers>) -> Arc<Self> {
        let queue = Queue { knowledge: Some(Knowledge::default()), waiting: VecDeque::new(), next_ticket: 0 };
        Arc::new(Self { device, readers, queue: Mutex::new(queue), turn_ended: Condvar::new() })
    }

    /// Waits for the write lock, and brings the head up to date.
    pub fn acquire(self: &Arc<Self>, timeout: Duration) -> Result<Writer> {
        let mut patience = Patience { timeout, start: None };
        let knowledge = self.wait_for_threads(&mut patience)?;
        let mut writer = Writer { writers: self.clone(), has_file_lock: false, knowledge };
        if let Some(refusal) = &writer.knowledge.refusal {
            return Err(refusal.clone());
        }
        if let Some(locks) = self.device.locks() {
            wait_for_lock(locks, Lock::Turnstile, &mut patience)?;
            let outcome = wait_for_lock(locks, Lock::Writer, &mut patience);
            locks.release(Lock::Turnstile);
            outcome?;
            writer.has_file_lock = true;
        }
        writer.catch_up()?;
        Ok(writer)
    }

    pub fn has_unsynced_commits(&self) -> bool {
        lock(&self.queue).knowledge.as_ref().is_some_and(|knowledge| knowledge.unsynced_pages > 0)
    }

    fn wait_for_threads(&self, patience: &mut Patience) -> Result<Knowledge> {
        let mut queue = lock(&self.queue);
        let ticket = queue.next_ticket;
        queue.next_ticket += 1;
        queue.waiting.push_back(ticket);
        loop {
            if queue.waiting.front() == Some(&ticket)
                && let Some(knowledge) = queue.knowledge.take()
            {
                queue.waiting.pop_front();
                return Ok(knowledge);
            }
            match patience.left() {
                Ok(left) => queue = self.turn_ended.wait_timeout(queue, left).unwrap_or_else(PoisonError::into_inner).0,
                Err(busy) => {
                    queue.waiting.retain(|waiting| *waiting != ticket);
                    self.turn_ended.notify_all();
                    return Err(busy);
                }
            }
        }
    }
}

/// Reads the clock only once there is something to wait for.
struct Patience {
    timeout: Duration,
    start: Option<Instant>,
}

impl Patience {
    fn left(&mut self) -> Result<Duration> {
        let left = self.timeout.saturating_sub(self.start.get_or_insert_with(Instant::now).elapsed());
        if left.is_zero() {
            bail!(Busy, "the database is busy: another connection is writing to it");
        }
        Ok(left)
    }
}

/// The system cannot wait for a lock with a time limit, so this polls.
fn wait_for_lock(locks: Locks<'_>, which: Lock, patience: &mut Patience) -> Result<()> {
    let mut nap = SHORTEST_NAP;
    while !locks.try_acquire(which)? {
        std::thread::sleep(nap.min(patience.left()?));
        nap = (nap + nap / 4).min(LONGEST_NAP);
    }
    Ok(())
}

impl Writer {
    pub fn device(&self) -> &dyn Device {
        &*self.writers.device
    }

    pub fn readers(&self) -> &Readers {
        &self.writers.readers
    }

    pub fn head(&self) -> Snapshot {
        self.readers().lock().head.clone()
    }

    /// Learns of other writers' commits, and finishes what a crash left undone.
    fn catch_up(&mut self) -> Result<()> {
        let writers = self.writers.clone();
        let mut readers = writers.readers.lock();
        let is_known = self.knowledge.marks.is_some() && self.knowledge.marks == readers.current_marks()?;
        if is_known {
            readers.is_writing = true;
            return Ok(());
        }
        drop(readers);
        self.knowledge.marks = None;
        self.knowledge.unsynced_pages = 0;
        let head = recovery::find_head(self.device())?;
        let (state, marks) = (head.state, head.marks);
        let mut readers = writers.readers.lock();
        readers.adopt(head);
        readers.is_writing = true;
        drop(readers);
        if state != HeadState::Settled {
            return self.settle();
        }
        self.knowledge.marks = Some(marks);
        Ok(())
    }

    /// Makes the head durable and seals it so.
    pub fn settle(&mut self) -> Result<()> {
        let head = self.head();
        recovery::reinstate(self.device(), head.record())?;
        self.sync()?;
        self.knowledge.unsynced_pages = 0;
        self.seal(head, true)
    }

    /// Makes sure that a file with no commit yet has a durable header and name.
    pub fn initialize(&mut self) -> Result<()> {
        header::initialize(self.device())?;
        self.sync()?;
        Ok(self.device().sync_directory()?)
    }

    pub fn sync(&mut self) -> Result<()> {
        self.device().sync().map_err(|cause| self.refuse_writes(cause))
    }

    /// Shows `head` to the readers in all processes at once.
    pub fn seal(&mut self, head: Snapshot, is_durable: bool) -> Result<()> {
        let mut readers = self.writers.readers.lock();
        if let Err(cause) = (Seal { number: head.commit_number(), is_durable }).write(self.device()) {
            drop(readers);
            return Err(self.refuse_writes(cause));
        }
        self.knowledge.marks = readers.publish(head);
        Ok(())
    }

    /// After a failure that leaves it unknown what the disk holds, only a fresh look at the file can tell.
    pub fn refuse_writes(&mut self, cause: std::io::Error) -> Error {
        let hint = "close the database and open it again";
        let refusal =
            error!(Io, "writes are refused, because an earlier commit failed with an unknown outcome: {cause}");
        self.knowledge.refusal = Some(refusal.with_hint(hint));
        error!(Io, "the disk failed to save a commit, whose outcome is unknown: {cause}").with_hint(hint)
    }

    pub fn is_refusing(&self) -> bool {
        self.knowledge.refusal.is_some()
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        self.readers().lock().is_writing = false;
        if let Some(locks) = self.device().locks().filter(|_| self.has_file_lock) {
            locks.release(Lock::Writer);
        }
        let mut queue = lock(&self.writers.queue);
        queue.knowledge = Some(std::mem::take(&mut self.knowledge));
        if !queue.waiting.is_empty() {
            self.writers.turn_ended.notify_all();
        }
    }
}
