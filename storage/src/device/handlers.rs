//! The two places where Unix calls us: at a `fork`, and when a mapped page cannot be read.
//!
//! Reading a mapping past the end of a file that another program has cut short raises `SIGBUS`, as does a failing disk.
//! The handler puts zeros in place of that mapping and marks it, so that the read goes on and its statement fails. A
//! signal about any other address goes to the handler that was there before.
#![allow(unsafe_code)]

use std::cell::Cell;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{MutexGuard, OnceLock, TryLockError};
use std::time::Duration;

use libc::{SIGBUS, c_int, c_void, siginfo_t};

use super::process::{REGISTRY, Registry};
use crate::lock;

thread_local! {
    static HELD_FOR_FORK: Cell<Option<MutexGuard<'static, Registry>>> = const { Cell::new(None) };
}

/// A child could inherit a `Once` half run, so threads that race here each install the handlers, which allow that.
pub(super) fn watch_forks() {
    static IS_WATCHING: AtomicBool = AtomicBool::new(false);
    if !IS_WATCHING.load(Ordering::Acquire) {
        // SAFETY: the handlers are functions that do not unwind.
        let status = unsafe { libc::pthread_atfork(Some(before_fork), Some(in_parent), Some(in_child)) };
        IS_WATCHING.fetch_or(status == 0, Ordering::Release);
    }
}

extern "C" fn before_fork() {
    let _ = HELD_FOR_FORK.try_with(|held| held.set(Some(held.take().unwrap_or_else(|| lock(&REGISTRY)))));
}

extern "C" fn in_parent() {
    let _ = HELD_FOR_FORK.try_with(Cell::take);
}

extern "C" fn in_child() {
    let Ok(Some(mut registry)) = HELD_FOR_FORK.try_with(Cell::take) else { return };
    for descriptor in registry.disinherit() {
        // SAFETY: its owner, an `OpenFile` of the parent, neither uses nor closes it in this process.
        unsafe { libc::close(descriptor) };
    }
}

static EARLIER_ACTION: OnceLock<libc::sigaction> = OnceLock::new();

/// The caller holds the registry, so that no child inherits this half done.
pub(super) fn watch_bus_errors(_registry: &Registry) {
    EARLIER_ACTION.get_or_init(|| {
        // SAFETY: zeros are a valid `sigaction` with an empty mask, and the handler has the form that the flags name.
        unsafe {
            let mut action: libc::sigaction = std::mem::zeroed();
            action.sa_sigaction = on_bus_error as DetailedHandler as usize;
            action.sa_flags = libc::SA_SIGINFO | libc::SA_ONSTACK;
            let mut earlier = std::mem::zeroed();
            libc::sigaction(SIGBUS, &raw const action, &raw mut earlier);
            earlier
        }
    });
}

type PlainHandler = extern "C" fn(c_int);
type DetailedHandler = extern "C" fn(c_int, *mut siginfo_t, *mut c_void);

extern "C" fn on_bus_error(signal: c_int, details: *mut siginfo_t, context: *mut c_void) {
    // SAFETY: the system passes valid details. In a signal that was sent, the address is some other integer.
    let address = unsafe { (*details).si_addr() } as usize;
    if detach_mapping_at(address) {
        return;
    }

    let (handler, flags) = EARLIER_ACTION.get().map_or((libc::SIG_DFL, 0), |own| (own.sa_sigaction, own.sa_flags));
    // SAFETY: these calls are allowed in a signal handler, and the earlier handler has the form that its flags name.
    unsafe {
        if handler == libc::SIG_DFL || handler == libc::SIG_IGN {
            libc::signal(signal, handler);
            libc::raise(signal);
        } else if flags & libc::SA_SIGINFO != 0 {
            std::mem::transmute::<usize, DetailedHandler>(handler)(signal, details, context);
        } else {
            std::mem::transmute::<usize, PlainHandler>(handler)(signal);
        }
    }
}

/// Whether the address lay in one of our mappings, and can now be read.
fn detach_mapping_at(address: usize) -> bool {
    // No thread reads a mapping while it holds the registry. But a signal that is not ours may have stopped this very
    // thread with it, so the wait has an end.
    const MAX_RETRIES: usize = 5000;
    for _ in 0..MAX_RETRIES {
        let registry = match REGISTRY.try_lock() {
            Ok(registry) => registry,
            Err(TryLockError::Poisoned(poisoned)) => poisoned.into_inner(),
            Err(TryLockError::WouldBlock) => {
                std::thread::sleep(Duration::from_millis(1));
                continue;
            }
        };
        return registry.mappings.iter().any(|range| range.contains(address) && range.try_detach());
    }
    false
}
