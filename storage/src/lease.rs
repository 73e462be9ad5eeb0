//! The thread that takes pins away from idle pagers, so that a process that merely has a file open holds back no page.
//!
//! There is one for each process. It starts with the first lease, and sleeps while there is none.

use std::sync::{Arc, Condvar, Mutex, PoisonError, Weak};
use std::time::Duration;

use crate::device::{Process, without_forks};
use crate::lock;
use crate::readers::Readers;

/// A lease ends after lying idle for between one and two of these.
pub(crate) const REVIEW_INTERVAL: Duration = Duration::from_millis(20);

#[derive(Default)]
pub(crate) struct Leases {
    state: Mutex<State>,
    new_lease: Condvar,
}

#[derive(Default)]
struct State {
    holders: Vec<Weak<Readers>>,
    has_thread: bool,
    is_thread_idle: bool,
}

impl Leases {
    /// A forked child has no copy of its parent's thread, and so starts afresh.
    pub fn of_this_process() -> Arc<Self> {
        static CURRENT: Mutex<Option<(Process, Arc<Leases>)>> = Mutex::new(None);
        without_forks(|| {
            let mut current = lock(&CURRENT);
            current.take_if(|(process, _)| !process.is_current());
            current.get_or_insert_with(|| (Process::current(), Arc::default())).1.clone()
        })
    }

    pub fn watch(self: &Arc<Self>, holder: Weak<Readers>) {
        let mut state = lock(&self.state);
        state.holders.push(holder);
        if !state.has_thread {
            // Without the thread, pins still move at each snapshot and end with their pager.
            let leases = self.clone();
            let builder = std::thread::Builder::new().name("bvdb-leases".into());
            state.has_thread = builder.spawn(move || leases.review_for_ever()).is_ok();
        } else if std::mem::take(&mut state.is_thread_idle) {
            self.new_lease.notify_one();
        }
    }

    fn review_for_ever(&self) {
        loop {
            std::thread::sleep(REVIEW_INTERVAL);
            // Pagers call `watch` under their own locks, so those are not taken under this one.
            let mut holders = std::mem::take(&mut lock(&self.state).holders);
            holders.retain(|holder| holder.upgrade().is_some_and(|readers| readers.review_lease()));

            let mut state = lock(&self.state);
            state.holders.append(&mut holders);
            while state.holders.is_empty() {
                state.is_thread_idle = true;
                state = self.new_lease.wait(state).unwrap_or_else(PoisonError::into_inner);
            }
        }
    }
}
