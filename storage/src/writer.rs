//! The right to write, which one transaction in all the processes has at a time.
//!
//! Threads queue for it in order of arrival. The first then goes through the file's turnstile to its write lock. What a
//! writer learns, the free space above all, passes to the next one in the process.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::Duration;

use bvdb_types::{Error, ErrorKind, Result, error};
use fastrand::Rng;

use crate::device::{Device, Lock, Process};
use crate::header::{self, Marks, Seal};
use crate::readers::Readers;
use crate::recovery::{self, HeadState};
use crate::space::FreeSpace;
use crate::turnstile::{Deadline, Turnstile, outwait_stale_readers};
use crate::uncommitted::BufferPool;
use crate::verified::VerifiedAnew;
use crate::{Snapshot, lock};

/// What all the writers of one pager share.
pub(crate) struct Writers {
    device: Arc<dyn Device>,
    readers: Arc<Readers>,
    process: Process,
    queue: Mutex<Queue>,
    turn_ended: Condvar,
    /// Whether this pager's last commit skipped its sync.
    has_unsynced_commits: AtomicBool,
    /// Commits were synced without the write lock, so nothing but their own records leads recovery to them.
    is_synced_unsealed: AtomicBool,
    /// Locked during a sync, because the system reports a lost write to only one of the threads that ask.
    failed_sync: Mutex<Option<String>>,
}

struct Queue {
    /// Absent while someone writes.
    state: Option<WriterState>,
    waiting: VecDeque<u64>,
    next_ticket: u64,
}

pub(crate) struct WriterState {
    /// The header as this pager last left it. While it stays so, nobody else has committed, or begun to.
    pub marks: Option<Marks>,
    pub space: Option<Box<FreeSpace>>,
    pub buffers: BufferPool,
    pub verified: VerifiedAnew,
    /// The source of commits' tags.
    pub random: Rng,
    turnstile: Turnstile,
    /// The pages that this pager's commits have written since the last sync. Zero if the head is durable.
    pub unsynced_pages: u64,
    /// Why no more writes are allowed.
    refusal: Option<Error>,
}

impl WriterState {
    fn new(seed: u64) -> Self {
        Self {
            marks: None,
            space: None,
            buffers: BufferPool::default(),
            verified: VerifiedAnew::default(),
            random: Rng::with_seed(seed),
            turnstile: Turnstile::default(),
            unsynced_pages: 0,
            refusal: None,
        }
    }
}

/// Holds the write lock until it is dropped.
pub(crate) struct Writer {
    writers: Arc<Writers>,
    has_file_lock: bool,
    pub state: WriterState,
}

impl Writers {
    pub fn new(device: Arc<dyn Device>, readers: Arc<Readers>) -> Result<Arc<Self>> {
        let state = WriterState::new(device.random_seed()?);
        Ok(Arc::new(Self {
            device,
            readers,
            process: Process::current(),
            queue: Mutex::new(Queue { state: Some(state), waiting: VecDeque::new(), next_ticket: 0 }),
            turn_ended: Condvar::new(),
            has_unsynced_commits: AtomicBool::new(false),
            is_synced_unsealed: AtomicBool::new(false),
            failed_sync: Mutex::default(),
        }))
    }

    /// Waits for the write lock, and brings the head up to date.
    pub fn acquire(self: &Arc<Self>, timeout: Duration) -> Result<Writer> {
        self.process.check()?;
        let mut deadline = Deadline::new(timeout);
        let state = self.wait_for_threads(&mut deadline)?;
        let mut writer = Writer { writers: self.clone(), has_file_lock: false, state };
        if let Some(refusal) = &writer.state.refusal {
            return Err(refusal.clone());
        }

        if let Some(locks) = self.device.locks() {
            writer.state.turnstile.take_write_lock(locks, &mut deadline)?;
            writer.has_file_lock = true;
        }
        writer.catch_up()?;
        if let Some(locks) = self.device.locks() {
            let head = self.readers.lock().head.commit_number();
            outwait_stale_readers(locks, head, &mut deadline)?;
        }
        Ok(writer)
    }

    /// Makes this pager's commits durable, without waiting for a transaction that is open.
    pub fn flush(self: &Arc<Self>) -> Result<()> {
        if !self.process.is_current() || !self.has_unsynced_commits.load(Ordering::SeqCst) {
            return Ok(());
        }
        match self.acquire(Duration::ZERO) {
            Ok(mut writer) if writer.state.unsynced_pages > 0 => writer.settle(),
            Ok(_) => Ok(()),
            Err(error) if error.kind() == ErrorKind::Busy => {
                // A commit that is under way may miss the flag, but it overwrites only the record before the head's.
                // Another pager's writer settles the head before it writes at all.
                self.is_synced_unsealed.store(true, Ordering::SeqCst);
                self.sync().map_err(|cause| unknown_outcome(&cause))
            }
            Err(error) => Err(error),
        }
    }

    fn sync(&self) -> std::io::Result<()> {
        let mut failed_sync = lock(&self.failed_sync);
        if let Some(cause) = &*failed_sync {
            return Err(std::io::Error::other(cause.clone()));
        }
        self.device.sync().inspect_err(|cause| *failed_sync = Some(cause.to_string()))
    }

    fn wait_for_threads(&self, deadline: &mut Deadline) -> Result<WriterState> {
        let mut queue = lock(&self.queue);
        let ticket = queue.next_ticket;
        queue.next_ticket += 1;
        queue.waiting.push_back(ticket);

        loop {
            if queue.waiting.front() == Some(&ticket)
                && let Some(state) = queue.state.take()
            {
                queue.waiting.pop_front();
                return Ok(state);
            }
            match deadline.left() {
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

const REOPEN: &str = "close the database and open it again";

fn unknown_outcome(cause: &std::io::Error) -> Error {
    error!(Io, "the disk failed to save a commit, whose outcome is unknown: {cause}").with_hint(REOPEN)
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
        if let Some(known) = &self.state.marks
            && !readers.head.record().is_version_1()
            && readers.is_current(known)
            && readers.read_marks()? == *known
        {
            readers.is_writing = true;
            return Ok(());
        }
        drop(readers);

        self.state.marks = None;
        self.state.unsynced_pages = 0;
        let found = recovery::find_head(self.device());
        let settled = found.as_ref().ok().filter(|head| head.state == HeadState::Settled).map(|head| head.marks);
        let mut readers = writers.readers.lock();
        readers.adopt(found)?;
        readers.is_writing = true;
        drop(readers);

        if settled.is_none() {
            return self.settle();
        }
        self.state.marks = settled;
        writers.has_unsynced_commits.store(false, Ordering::SeqCst);
        Ok(())
    }

    /// Whether the next commit must not overwrite a record until the head is durable.
    pub fn must_sync_first(&self) -> bool {
        self.writers.is_synced_unsealed.load(Ordering::SeqCst)
    }

    /// Makes the head durable and seals it so.
    pub fn settle(&mut self) -> Result<()> {
        let head = self.head();
        recovery::reinstate(self.device(), head.record())?;
        self.sync()?;
        self.state.unsynced_pages = 0;
        self.seal(head, true)
    }

    /// Makes sure that a file with no commit yet has a durable header and name.
    pub fn initialize(&mut self) -> Result<()> {
        self.device().check_name()?;
        header::initialize(self.device())?;
        if self.has_file_lock {
            self.state.marks = Some(Marks::read(self.device(), None)?);
        }
        self.sync()?;
        Ok(self.device().sync_directory()?)
    }

    pub fn sync(&mut self) -> Result<()> {
        self.writers.sync().map_err(|cause| self.refuse_writes(cause))
    }

    /// Shows `head` to the readers in all processes at once.
    pub fn seal(&mut self, head: Snapshot, is_durable: bool) -> Result<()> {
        let mut readers = self.writers.readers.lock();
        if let Err(cause) = (Seal { number: head.commit_number(), is_durable }).write(self.device()) {
            drop(readers);
            return Err(self.refuse_writes(cause));
        }
        self.state.marks = readers.publish(head);

        self.writers.has_unsynced_commits.store(!is_durable, Ordering::SeqCst);
        if is_durable {
            self.writers.is_synced_unsealed.store(false, Ordering::SeqCst);
        }
        Ok(())
    }

    /// After a failure that leaves it unknown what the disk holds, only a fresh look at the file can tell.
    pub fn refuse_writes(&mut self, cause: std::io::Error) -> Error {
        let refusal =
            error!(Io, "writes are refused, because an earlier commit failed with an unknown outcome: {cause}");
        self.state.refusal = Some(refusal.with_hint(REOPEN));
        unknown_outcome(&cause)
    }

    pub fn is_refusing(&self) -> bool {
        self.state.refusal.is_some()
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        if !self.writers.process.is_current() {
            return;
        }

        self.readers().lock().is_writing = false;
        if let Some(locks) = self.device().locks().filter(|_| self.has_file_lock) {
            locks.release(Lock::Writer);
        }

        let mut queue = lock(&self.writers.queue);
        queue.state = Some(std::mem::replace(&mut self.state, WriterState::new(0)));
        if !queue.waiting.is_empty() {
            self.writers.turn_ended.notify_all();
        }
    }
}
