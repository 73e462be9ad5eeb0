//! What a running statement knows of its session.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use bvdb_functions::custom::CustomFunctions;
use bvdb_runtime::threads::lock;
use bvdb_runtime::{Budget, Progress};
use bvdb_table::Reader;
use bvdb_types::{Interrupt, TimeZone, Timestamp, Value};

use crate::sequences::SessionSequences;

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
        let Budget { memory_bytes, threads, .. } = Budget::default();
        Self {
            memory_limit_bytes: memory_bytes,
            threads,
            time_zone: TimeZone::UTC,
            enable_indexes: true,
            allow_file_access: true,
            system_time: None,
            busy_timeout: Duration::from_secs(5),
        }
    }
}

/// The part of a session that statements read.
#[derive(Debug)]
pub struct Environment {
    settings: Settings,
    functions: bvdb_functions::Context,
    pub custom_functions: CustomFunctions,
    /// A dump of PostgreSQL is being run.
    pub is_restoring: bool,
    /// What the present `COPY FROM STDIN` reads, in place of the process's standard input.
    pub inline_rows: Option<bvdb_formats::InlineRows>,
    budget: Budget,
    progress: Progress,
    warnings: Arc<Mutex<Vec<String>>>,
    sequences: Arc<SessionSequences>,
}

/// A clone has the same `now()` and settings, until they are changed, and shares the interrupt, progress, warnings and sequences.
impl Clone for Environment {
    fn clone(&self) -> Self {
        // The clock is read when first needed, which would be at different times in the two.
        self.functions.now();
        Self {
            settings: self.settings.clone(),
            functions: self.functions.clone(),
            custom_functions: self.custom_functions.clone(),
            is_restoring: self.is_restoring,
            inline_rows: self.inline_rows.clone(),
            budget: self.budget.clone(),
            progress: self.progress.clone(),
            warnings: self.warnings.clone(),
            sequences: self.sequences.clone(),
        }
    }
}

impl Environment {
    pub fn new(settings: Settings) -> Self {
        let interrupt = Interrupt::default();
        let sequences = Arc::<SessionSequences>::default();
        let mut functions = bvdb_functions::Context::new(settings.time_zone, interrupt.clone());
        functions.sequences = Some(sequences.clone());
        Self {
            functions,
            sequences,
            budget: Budget { memory_bytes: settings.memory_limit_bytes, threads: settings.threads, interrupt },
            settings,
            custom_functions: CustomFunctions::default(),
            is_restoring: false,
            inline_rows: None,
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
        bvdb_planner::Settings {
            enable_indexes,
            allow_file_access,
            time_zone,
            is_restoring: self.is_restoring,
            inline_rows: self.inline_rows.clone(),
            custom_functions: self.custom_functions.clone(),
            budget: self.budget.clone(),
        }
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

    #[inline]
    pub fn budget(&self) -> &Budget {
        &self.budget
    }

    /// The time zone and the budget, as file readers and writers take them.
    pub fn formats(&self) -> bvdb_formats::Context {
        bvdb_formats::Context { budget: self.budget.clone(), zone: self.settings.time_zone }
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

    #[inline]
    pub(crate) fn sequences(&self) -> &SessionSequences {
        &self.sequences
    }

    /// After a panic, which has left the statement no chance to give them back.
    pub fn abandon_sequences(&self) {
        self.sequences.forget();
    }

    /// A program may never take its warnings, so only the latest are kept.
    pub fn warn(&self, warnings: impl IntoIterator<Item = String>) {
        const MAX_WARNINGS: usize = 1000;
        let mut kept = lock(&self.warnings);
        kept.extend(warnings);
        let excess = kept.len().saturating_sub(MAX_WARNINGS);
        kept.drain(..excess);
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
