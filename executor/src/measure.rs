//! The figures of `EXPLAIN ANALYZE`.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use bvdb_formats::Tally;
use bvdb_planner::plan::Plan;
use bvdb_runtime::threads::lock;
use bvdb_types::{Batch, Result};
use rustc_hash::FxHashMap;

use crate::build::address;
use crate::operator::Operator;
use crate::run::Run;

#[derive(Default)]
pub struct Measurements {
    operators: Mutex<FxHashMap<usize, Arc<Figures>>>,
    pages: AtomicU64,
}

/// Summed over every opening and every thread.
#[derive(Default)]
struct Figures {
    openings: AtomicU64,
    rows: AtomicU64,
    /// Includes the time in the operator's inputs.
    nanoseconds: AtomicU64,
    /// Of an operator that reads files.
    tally: Arc<Tally>,
}

impl Measurements {
    pub fn watch(&self, plan: &Plan, operator: Box<dyn Operator>) -> Box<dyn Operator> {
        let mut operators = lock(&self.operators);
        Box::new(Watched { operator, figures: operators.entry(address(plan)).or_default().clone() })
    }

    pub fn tally(&self, plan: &Plan) -> Arc<Tally> {
        lock(&self.operators).entry(address(plan)).or_default().tally.clone()
    }

    pub fn report(&self, plan: &Plan) -> Vec<String> {
        let operators = lock(&self.operators);
        let mut lines =
            bvdb_planner::explain(plan, &|node| operators.get(&address(node)).map(|figures| figures.text()));
        lines.push(format!("pages read: {}", self.pages.load(Relaxed)));
        lines
    }
}

impl Figures {
    fn text(&self) -> String {
        let rows = self.rows.load(Relaxed);
        let milliseconds = Duration::from_nanos(self.nanoseconds.load(Relaxed)).as_secs_f64() * 1e3;
        let skipping = self.skipping();
        match self.openings.load(Relaxed) {
            0 => "(never run)".to_owned(),
            1 => format!("(rows: {rows}, {skipping}time: {milliseconds:.3} ms)"),
            runs => format!("(rows: {rows}, {skipping}time: {milliseconds:.3} ms, runs: {runs})"),
        }
    }

    /// What was left unread, if anything.
    fn skipping(&self) -> String {
        let mut text = String::new();
        let read = self.tally.row_groups_read.load(Relaxed);
        if let skipped @ 1.. = self.tally.row_groups_skipped.load(Relaxed) {
            text += &format!("row groups: {read} of {}, ", read + skipped);
        }
        if let skipped @ 1.. = self.tally.files_skipped.load(Relaxed) {
            text += &format!("files skipped: {skipped}, ");
        }
        text
    }

    fn timed<T>(&self, work: impl FnOnce() -> T) -> T {
        let start = Instant::now();
        let outcome = work();
        self.nanoseconds.fetch_add(start.elapsed().as_nanos() as u64, Relaxed);
        outcome
    }
}

struct Watched {
    operator: Box<dyn Operator>,
    figures: Arc<Figures>,
}

impl Operator for Watched {
    fn open(&mut self, run: &mut Run<'_>) -> Result<()> {
        self.figures.openings.fetch_add(1, Relaxed);
        self.figures.timed(|| self.operator.open(run))
    }

    fn next(&mut self, run: &mut Run<'_>, wanted: usize, out: &mut Batch) -> Result<bool> {
        let has_rows = self.figures.timed(|| self.operator.next(run, wanted, out))?;
        if has_rows {
            self.figures.rows.fetch_add(out.rows as u64, Relaxed);
        }
        Ok(has_rows)
    }
}

/// Adds the pages that one scan reads to the statement's total, if that is being measured.
#[derive(Default)]
pub struct PageCounter {
    measurements: Option<Arc<Measurements>>,
    counted: u64,
}

impl PageCounter {
    pub fn new(measurements: Option<Arc<Measurements>>) -> Self {
        Self { measurements, counted: 0 }
    }

    #[inline]
    pub fn update(&mut self, pages_read: impl FnOnce() -> u64) {
        if let Some(measurements) = &self.measurements {
            let before = std::mem::replace(&mut self.counted, pages_read());
            measurements.pages.fetch_add(self.counted - before, Relaxed);
        }
    }
}
