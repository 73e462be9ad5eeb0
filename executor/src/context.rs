//! What a running statement knows of its session.

use std::num::NonZero;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use bvdb_table::{Budget, Reader};
use bvdb_types::{Interrupt, TimeZone, Timestamp, Value};

use crate::threads::lock;

/// What `SET` and the embedding program can change.
#[derive(Clone, Debug, PartialEq)]
pub struct Settings {
    /// What one statement may hold before it spills or fails.
    pub memory_limit_bytes: usize,
    /// The most threads that work on one statement, the caller's among them.
    pub threads: usize,
    pub time_zone: TimeZone,
    pub enable_indexes: bool,
    pub allow_file_access: bool,
    /// The stamp of the next commit, in place of the clock's.
    pub system_time: Option<Timestamp>,
    pub busy_timeout: Duration,
}

impl Default for Settings {
    fn default() -> Self {
        // Counting the cores reads several files, which would double the cost of opening a database.
        static CORES: OnceLock<usize> = OnceLock::new();
        Self {
            memory_limit_bytes: 1 << 30,
            threads: *CORES.get_or_init(|| std::thread::available_parallelism().map_or(1, NonZero::get)),
            time_zone: TimeZone::UTC,
            enable_indexes: true,
            allow_file_access: true,
            system_time: None,
            busy_timeout: Duration::from_secs(5),
        }
    }
}

/// How far the running statement has come through its present input. Clones share it.
#[derive(Clone, Debug, Default)]
pub struct Progress(Arc<[AtomicU64; 2]>);

impl Progress {
    #[inline]
    pub fn report(&self, done: u64, total: u64) {
        self.0[0].store(done, Ordering::Relaxed);
        self.0[1].store(total, Ordering::Relaxed);
    }

    #[inline]
    pub fn clear(&self) {
        self.report(0, 0);
    }

    /// The work done and the whole, in one unit; `None` if unknown.
    pub fn get(&self) -> Option<(u64, u64)> {
        let [done, total] = self.0.each_ref().map(|count| count.load(Ordering::Relaxed));
        (total > 0).then_some((done.min(total), total))
    }
}

/// The part of a session that statements read.
#[derive(Debug)]
pub struct Environment {
    settings: Settings,
    functions: bvdb_functions::Context,
    budget: Budget,
    progress: Progress,
    warnings: Arc<Mutex<Vec<String>>>,
}

/// A clone has the same `now()` and settings, until they are changed, and shares the interrupt, progress and warnings.
impl Clone for Environment {
    fn clone(&self) -> Self {
        // The clock is read when first needed, which would be at different times in the two.
        self.functions.now();
        Self {
            settings: self.settings.clone(),
            functions: self.functions.clone(),
            budget: self.budget.clone(),
            progress: self.progress.clone(),
            warnings: self.warnings.clone(),
        }
    }
}

impl Environment {
    pub fn new(settings: Settings) -> Self {
        let interrupt = Interrupt::default();
        Self {
            functions: bvdb_functions::Context::new(settings.time_zone, interrupt.clone()),
            budget: Budget { memory_bytes: settings.memory_limit_bytes, threads: settings.threads, interrupt },
            settings,
            progress: Progress::default(),
            warnings: Arc::default(),
        }
    }

    #[inline]
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// What planning needs of the session.
    pub fn for_planner(&self) -> bvdb_planner::Settings {
        let Settings { enable_indexes, allow_file_access, time_zone, .. } = *self.settings();
        bvdb_planner::Settings { enable_indexes, allow_file_access, time_zone, interrupt: self.interrupt().clone() }
    }

    pub fn change_settings<R>(&mut self, change: impl FnOnce(&mut Settings) -> R) -> R {
        let outcome = change(&mut self.settings);
        self.functions.time_zone = self.settings.time_zone;
        (self.budget.memory_bytes, self.budget.threads) = (self.settings.memory_limit_bytes, self.settings.threads);
        outcome
    }

    /// The time zone and the clock, as functions take them.
    #[inline]
    pub fn functions(&self) -> &bvdb_functions::Context {
        &self.functions
    }

    /// The memory limit and the interrupt, as tables take them.
    #[inline]
    pub fn budget(&self) -> &Budget {
        &self.budget
    }

    /// The time zone and the interrupt, as file readers and writers take them.
    pub fn formats(&self) -> bvdb_formats::Context {
        bvdb_formats::Context { interrupt: self.interrupt().clone(), zone: self.settings.time_zone }
    }

    #[inline]
    pub fn interrupt(&self) -> &Interrupt {
        &self.functions.interrupt
    }

    #[inline]
    pub fn progress(&self) -> &Progress {
        &self.progress
    }

    /// Lets `now()` read the clock again. Called when a transaction begins.
    #[inline]
    pub fn restart_clock(&mut self) {
        self.functions.restart_clock();
    }

    pub fn warn(&self, warnings: impl IntoIterator<Item = String>) {
        lock(&self.warnings).extend(warnings);
    }

    pub fn take_warnings(&self) -> Vec<String> {
        std::mem::take(&mut lock(&self.warnings))
    }
}

/// What each call into a running statement is lent. From a start to the last row, every call must be given the same
/// data and the same parameters.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub reader: Reader<'a>,
    /// Already converted to the types that the planner asked for.
    pub parameters: &'a [Value],
    pub environment: &'a Environment,
}
