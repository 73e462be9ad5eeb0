//! What goes on beside a running statement: Ctrl-C, and the progress bar.

use std::io::{self, Write};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use bvdb::InterruptHandle;

use crate::text::is_capable_terminal;

/// Work that ends sooner shows no bar.
const QUIET_TIME: Duration = Duration::from_millis(500);
const TICK: Duration = Duration::from_millis(100);
const BAR_WIDTH: usize = 24;

#[derive(Clone)]
pub struct Watch(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    running: Option<Running>,
    is_cancelled: bool,
}

struct Running {
    handle: InterruptHandle,
    since: Instant,
    may_show_bar: bool,
    has_bar: bool,
}

/// Marks work as running until it is dropped.
pub struct Work(Watch);

impl Watch {
    /// Ctrl-C cancels the running statement. Outside a shell, it ends the process if none runs or it comes twice.
    pub fn start(is_interactive: bool) -> Self {
        let watch = Self(Arc::default());
        let watched = watch.clone();
        // Without a handler Ctrl-C ends the process, which loses nothing that was committed.
        _ = ctrlc::set_handler(move || {
            let mut state = watched.state();
            if !is_interactive && (state.is_cancelled || state.running.is_none()) {
                std::process::exit(crate::INTERRUPTED.into());
            }
            state.is_cancelled = true;
            state.running.iter().for_each(|running| running.handle.interrupt());
        });
        let watched = watch.clone();
        if is_capable_terminal(&io::stderr()) {
            _ = thread::Builder::new().spawn(move || {
                loop {
                    thread::sleep(TICK);
                    watched.tick();
                }
            });
        }
        watch
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn begin(&self, handle: InterruptHandle) -> Work {
        self.state().running = Some(Running { handle, since: Instant::now(), may_show_bar: true, has_bar: false });
        Work(self.clone())
    }

    /// Whether Ctrl-C has been pressed since the last call.
    pub fn take_cancellation(&self) -> bool {
        std::mem::take(&mut self.state().is_cancelled)
    }

    fn tick(&self) {
        let State { running: Some(running), is_cancelled } = &mut *self.state() else { return };
        // A press between a statement's planning and its start would be forgotten.
        if *is_cancelled {
            running.handle.interrupt();
        }
        if !running.may_show_bar || running.since.elapsed() < QUIET_TIME {
            return;
        }
        running.has_bar = true;
        redraw(&bar(running.handle.progress().filter(|share| *share < 1.0), running.since.elapsed()));
    }
}

/// `share` is how much is done, if that is known.
fn bar(share: Option<f64>, elapsed: Duration) -> String {
    let seconds = elapsed.as_secs_f64();
    let Some(share) = share else { return format!("working {seconds:.1}s") };
    let filled = (share * BAR_WIDTH as f64) as usize;
    format!("{:3.0}% {}{} {seconds:.1}s", (share * 100.0).floor(), "█".repeat(filled), "░".repeat(BAR_WIDTH - filled))
}

/// Replaces the terminal's present line.
fn redraw(line: &str) {
    _ = io::stderr().write_all(format!("\r{line}\x1b[K").as_bytes());
}

impl Work {
    /// Clears the bar for good, before something else is written to the terminal.
    pub fn hide_bar(&self) {
        if let Some(running) = &mut self.0.state().running {
            running.may_show_bar = false;
            if std::mem::take(&mut running.has_bar) {
                redraw("");
            }
        }
    }
}

impl Drop for Work {
    fn drop(&mut self) {
        self.hide_bar();
        let mut state = self.0.state();
        state.running = None;
        // The terminal has echoed `^C`, and an error must start its line.
        if state.is_cancelled && is_capable_terminal(&io::stderr()) {
            redraw("");
        }
    }
}
