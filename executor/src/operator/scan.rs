//! The operators that read a tree.

use std::sync::Arc;

use bvdb_planner::plan::{Plan, TableScan};
use bvdb_table::{Reader, Table};
use bvdb_types::{BATCH_ROWS, Batch, Result, Value};

use super::Operator;
use super::parallel::driver_of;
use super::search::Search;
use crate::build::Builder;
use crate::measure::PageCounter;
use crate::run::{Run, Share};

pub struct TableRows {
    search: Search,
    /// Whether each thread reads only its share.
    is_divided: bool,
    shows_progress: bool,
    is_done: bool,
    given_rows: u64,
    pages: PageCounter,
}

impl TableRows {
    pub fn new(scan: &TableScan, is_divided: bool, builder: &mut Builder) -> Self {
        Self {
            search: Search::new(scan, builder),
            is_divided,
            shows_progress: builder.is_outermost() && scan.alternatives.iter().any(Vec::is_empty),
            is_done: true,
            given_rows: 0,
            pages: builder.page_counter(),
        }
    }

    /// For a tree outside the database, whose pages are not counted.
    pub fn uncounted(scan: &TableScan, builder: &mut Builder) -> Self {
        Self { pages: PageCounter::default(), ..Self::new(scan, false, builder) }
    }

    /// Turns to another table of the same definition.
    pub fn move_to(&mut self, table: Arc<Table>) {
        self.search.move_to(table);
    }

    #[inline]
    pub fn open_in(&mut self, reader: Reader<'_>, run: &mut Run<'_>) -> Result<()> {
        let scan = self.search.open(reader, run)?;
        self.is_done = scan.is_none();
        self.given_rows = 0;
        if self.is_divided
            && let Some(scan) = scan
            && let Some(Share { part, parts }) = run.state.share
        {
            scan.set_share(part, parts);
        }
        Ok(())
    }

    #[inline]
    pub fn next_in(&mut self, reader: Reader<'_>, wanted: usize, out: &mut Batch) -> Result<bool> {
        if self.is_done {
            return Ok(false);
        }
        let Some(scan) = &mut self.search.scan else { return Ok(false) };

        self.is_done = !scan.next(reader, wanted, out)?;
        self.pages.update(|| scan.pages_read());
        Ok(!self.is_done)
    }
}

impl Operator for TableRows {
    fn open(&mut self, run: &mut Run<'_>) -> Result<()> {
        self.open_in(run.context.reader, run)
    }

    fn next(&mut self, run: &mut Run<'_>, wanted: usize, out: &mut Batch) -> Result<bool> {
        let reader = run.context.reader;
        if self.shows_progress && self.given_rows >= BATCH_ROWS as u64 && run.state.share.is_none() {
            run.context.environment.progress().report(self.given_rows, reader.row_count(self.search.table().id));
        }
        let has_rows = self.next_in(reader, wanted, out)?;
        self.given_rows += out.rows as u64;
        Ok(has_rows)
    }
}

/// One row: the number of rows that a search matches.
pub struct Count {
    search: Search,
    is_done: bool,
    pages: PageCounter,
}

impl Count {
    pub fn new(scan: &TableScan, builder: &mut Builder) -> Self {
        Self { search: Search::new(scan, builder), is_done: true, pages: builder.page_counter() }
    }
}

impl Operator for Count {
    fn open(&mut self, _: &mut Run<'_>) -> Result<()> {
        self.is_done = false;
        Ok(())
    }

    fn next(&mut self, run: &mut Run<'_>, _: usize, out: &mut Batch) -> Result<bool> {
        if std::mem::replace(&mut self.is_done, true) {
            return Ok(false);
        }
        let mut count = 0;
        if let Some(scan) = self.search.open(run.context.reader, run)? {
            count = scan.count(run.context.reader)?;
            self.pages.update(|| scan.pages_read());
        }
        out.clear();
        out.push_values(&[Value::Integer(count as i64)]).map(|()| true)
    }
}

/// Chooses between two plans when the parameters are known.
pub struct Adaptive {
    probe: Search,
    most_rows: f64,
    /// The plan for few rows, then the plan for many.
    plans: [Box<dyn Operator>; 2],
    chosen: usize,
    /// Whether threads divide the rows of the plan for many, which they then must all choose.
    is_divided: bool,
    pages: PageCounter,
}

impl Adaptive {
    pub fn new(probe: &TableScan, most_rows: f64, plans: [&Plan; 2], builder: &mut Builder) -> Self {
        let is_divided = builder.division(driver_of(plans[1])).is_some();
        let plans = plans.map(|plan| builder.operator(plan));
        Self {
            probe: Search::new(probe, builder),
            most_rows,
            plans,
            chosen: 0,
            is_divided,
            pages: builder.page_counter(),
        }
    }
}

impl Operator for Adaptive {
    fn open(&mut self, run: &mut Run<'_>) -> Result<()> {
        self.chosen = usize::from(self.is_divided && run.state.share.is_some());
        if self.chosen == 0
            && let Some(scan) = self.probe.open(run.context.reader, run)?
        {
            self.chosen = usize::from(scan.estimate(run.context.reader)?.rows > self.most_rows);
            self.pages.update(|| scan.pages_read());
        }
        self.plans[self.chosen].open(run)
    }

    fn next(&mut self, run: &mut Run<'_>, wanted: usize, out: &mut Batch) -> Result<bool> {
        self.plans[self.chosen].next(run, wanted, out)
    }
}
