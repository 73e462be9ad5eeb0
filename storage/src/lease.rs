//! The thread that takes pins away from idle pagers, so that a process that merely has a file open holds back no page.
//!
//! There is one for the whole process. It starts with the first lease, and sleeps while there is none.

use std::sync::{Condvar, Mutex, PoisonError, Weak};
use std::time::Duration;

use crate::lock;
use crate::readers::Readers;

/// A lease ends after lying idle for between one and two of these.
pub(crate) const REVIEW_INTERVAL: Duration = Duration::from_millis(20);

struct Leases {
    holders: Vec<Weak<Readers>>,
    has_thread: bool,
    is_thread_idle: bool,
}

static LEASES: Mutex<Leases> = Mutex::new(Leases { holders: Vec::new(), has_thread: false, is_thread_idle: false });
static NEW_LEASE: Condvar = Condvar::new();

pub(crate) fn watch(holder: Weak<Readers>) {
    let mut leases = lock(&LEASES);
    leases.holders.push(holder);
    if !leases.has_thread {
        // Without the thread, pins still move at each snapshot and end with their pager.
        leases.has_thread = std::thread::Builder::new().name("bvdb-leases".into()).spawn(review_for_ever).is_ok();
    } else if std::mem::take(&mut leases.is_thread_idle) {
        NEW_LEASE.notify_one();
    }
}

fn review_for_ever() {
    loop {
        std::thread::sleep(REVIEW_INTERVAL);
        // Pagers call `watch` under their own locks, so those are not taken under this one.
        let mut holders = std::mem::take(&mut lock(&LEASES).holders);
        holders.retain(|holder| holder.upgrade().is_some_and(|readers| readers.review_lease()));
        let mut leases = lock(&LEASES);
        leases.holders.append(&mut holders);
        while leases.holders.is_empty() {
            leases.is_thread_idle = true;
            leases = NEW_LEASE.wait(leases).unwrap_or_else(PoisonError::into_inner);
        }
    }
}
