//! `ORDER BY` a distance with a `LIMIT`, by best-first search.
//!
//! The tree gives rows in the order of a lower bound on their distance. Those that pass the filter go into a top-N sort
//! on the true keys, until enough of them are strictly nearer than any row that is still to come.

use bvdb_functions::LowerBound;
use bvdb_planner::plan::{self, Distance};
use bvdb_table::{ColumnNumber, Metric, Scan, VectorTarget};
use bvdb_types::{BATCH_ROWS, Batch, ColumnData, DataType, Rect, Result, Value};

use super::Operator;
use super::search::Search;
use super::sort::Ranking;
use crate::build::Builder;
use crate::columns::pass_rows;
use crate::eval::{Constant, Input, Predicate};
use crate::measure::PageCounter;
use crate::run::Run;

/// A search gives up once it has cost about as much as a scan would.
const ROWS_SCANNED_PER_FETCH: usize = 16;

pub struct Nearest {
    search: Search,
    /// For vectors: a scan of the table. Each row from their index is fetched, so that takes over from a search whose
    /// filter turns out to reject nearly all.
    fallback: Option<Search>,
    metric: Distance,
    target: Constant,
    finder: Finder,
    pages: PageCounter,
}

/// What the tree ranks its rows by.
#[derive(Clone, Copy)]
enum Rank<'a> {
    Box(&'a Metric<'a>),
    /// With the most rows that are worth fetching.
    Vector(&'a VectorTarget, usize),
    /// Every row is read.
    Nothing,
}

struct Finder {
    column: ColumnNumber,
    filter: Option<Predicate>,
    ranking: Ranking,
    found: Batch,
    passed: Batch,
    /// The distances of the rows taken that a row still to come could tie with or beat.
    unsettled: Vec<f64>,
}

impl Nearest {
    pub fn new(nearest: &plan::Nearest, types: &[DataType], builder: &mut Builder) -> Self {
        let plan::Nearest { scan, column, metric, target, filter, keys, limit } = nearest;
        let finder = Finder {
            column: *column,
            filter: filter.as_ref().map(|filter| Predicate::new(filter, builder)),
            ranking: Ranking::new(types.iter().copied(), keys, Some(limit), builder),
            found: Batch::new(types.iter().copied()),
            passed: Batch::new(types.iter().copied()),
            unsettled: Vec::new(),
        };
        let fallback = if matches!(metric, Distance::Vector(_)) { scan.without_index() } else { None };
        Self {
            search: Search::new(scan, builder),
            fallback: fallback.map(|scan| Search::new(&scan, builder)),
            metric: *metric,
            target: Constant::new(target, builder),
            finder,
            pages: builder.page_counter(),
        }
    }
}

impl Finder {
    /// False if it gave up.
    fn find(&mut self, scan: &mut Scan, rank: Rank<'_>, run: &mut Run<'_>) -> Result<bool> {
        let reader = run.context.reader;
        let mut missing = self.ranking.quota.needed();
        let mut min_step = 1;
        let mut fetched = 0;
        self.unsettled.clear();

        while missing > 0 {
            run.poll()?;
            let wanted = missing.clamp(min_step, BATCH_ROWS);
            let min_to_come = match rank {
                Rank::Box(metric) => scan.next_nearest(reader, self.column, metric, wanted, &mut self.found)?,
                Rank::Vector(_, max_rows) if fetched > max_rows => return Ok(false),
                Rank::Vector(target, _) => scan.next_nearest_vectors(reader, target, wanted, &mut self.found)?,
                Rank::Nothing => scan.next(reader, BATCH_ROWS, &mut self.found)?.then_some(f64::NEG_INFINITY),
            };
            fetched += self.found.rows;
            self.take_found(run)?;
            let Some(min_to_come) = min_to_come else { break };

            // A row that is nearer than all still to come is certain of its place.
            let before = self.unsettled.len();
            self.unsettled.retain(|distance| *distance >= min_to_come);
            missing = missing.saturating_sub(before - self.unsettled.len());
            // A tie or a loose bound takes a few rows more; a choosy filter takes ever more.
            min_step = (min_step * 2).min(BATCH_ROWS);
        }
        Ok(true)
    }

    fn take_found(&mut self, run: &mut Run<'_>) -> Result<()> {
        if let Some(filter) = &mut self.filter {
            let passed = filter.select(&self.found, run)?;
            pass_rows(&mut self.found, passed, &mut self.passed);
        }
        let batch = if self.filter.is_some() { &self.passed } else { &self.found };
        if batch.rows == 0 {
            return Ok(());
        }

        let needed = self.ranking.quota.needed();
        let keys = self.ranking.keys.columns(Input::all(batch), run)?;
        if let ColumnData::Double(distances) = &keys[0].data {
            let known = distances.iter().enumerate().filter(|(row, _)| !keys[0].is_null(*row));
            self.unsettled.extend(known.map(|(_, distance)| distance).filter(|distance| !distance.is_nan()));
        }

        // Only the nearest `needed` distances can end the search.
        if self.unsettled.len() > needed.saturating_add(needed.max(BATCH_ROWS)) {
            self.unsettled.select_nth_unstable_by(needed, f64::total_cmp);
            self.unsettled.truncate(needed);
        }
        self.ranking.sorter.push(batch, &keys, run.context.environment)
    }
}

impl Operator for Nearest {
    fn open(&mut self, run: &mut Run<'_>) -> Result<()> {
        if !self.finder.ranking.open(run)? {
            return Ok(());
        }
        let (bound, vector) = match (self.metric, self.target.value(run)?) {
            (Distance::Shape(metric), Value::Geometry(target)) => (metric.lower_bound(target)?, None),
            (Distance::Vector(metric), Value::Vector(target)) => {
                (None, Some(VectorTarget { metric, vector: target.to_vec() }))
            }
            _ => (None, None),
        };

        let reader = run.context.reader;
        let max_fetches = match &self.fallback {
            Some(scan) => reader.row_count(scan.table().id) as usize / ROWS_SCANNED_PER_FETCH + BATCH_ROWS,
            None => usize::MAX,
        };
        let Some(scan) = self.search.open(reader, run)? else { return Ok(()) };
        let is_done = match (bound, &vector) {
            (Some(LowerBound::Planar(rect)), _) => self.finder.find(scan, Rank::Box(&Metric::Planar(rect)), run)?,
            (Some(LowerBound::Earth(target)), _) => {
                self.finder.find(scan, Rank::Box(&Metric::Custom(&|rect: &Rect| target.least_distance(rect))), run)?
            }
            (None, Some(target)) => self.finder.find(scan, Rank::Vector(target, max_fetches), run)?,
            (None, None) => self.finder.find(scan, Rank::Nothing, run)?,
        };

        if !is_done && let Some(fallback) = &mut self.fallback {
            self.finder.ranking.open(run)?;
            if let Some(scan) = fallback.open(reader, run)? {
                self.finder.find(scan, Rank::Nothing, run)?;
            }
        }
        let scans = [Some(&self.search), self.fallback.as_ref()].into_iter().flatten().flat_map(|search| &search.scan);
        self.pages.update(|| scans.map(|scan| scan.pages_read()).sum());
        self.finder.ranking.sorter.finish(run.context.environment)
    }

    fn next(&mut self, run: &mut Run<'_>, wanted: usize, out: &mut Batch) -> Result<bool> {
        self.finder.ranking.next(run, wanted, out)
    }
}
