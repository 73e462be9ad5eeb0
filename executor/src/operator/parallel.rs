//! Running one plan on several threads.
//!
//! Filters, projections and the streamed sides of joins form a *pipeline* above one *driver*. Each thread has its own
//! copy of the pipeline, and runs it over one part of the driver's rows at a time. What the copies would all compute,
//! such as the table of a hash join, the first computes for all. How the rows are divided never depends on timing, so
//! a query gives the same rows in the same order every time.

use std::collections::VecDeque;
use std::sync::Arc;

use bvdb_planner::plan::{Direction, JoinKind, JoinMethod, Node, Plan, Restriction, TableScan};
use bvdb_runtime::{Memory, Reservation};
use bvdb_table::Estimate;
use bvdb_types::{BATCH_ROWS, Batch, ErrorKind, Result};

use super::search::Search;
use super::{Operator, Source};
use crate::build::Builder;
use crate::columns::{Heap, copy_rows, empty_like, held_bytes, move_batch};
use crate::run::{Once, Run, Share, State};

/// Enough parts that threads finish together though the parts differ in cost.
pub const MANY_PARTS: usize = 32;

const MAX_THREADS: usize = 8;

/// The rows whose scan takes several times as long as starting a thread.
const MIN_ROWS: f64 = 50_000.0;

/// The same for rows that each cause a search or a loop.
const MIN_PROBES: f64 = 200.0;

/// Fewer rows lie in too few leaves to be divided by leaf.
const MIN_SHARED_ROWS: f64 = 8192.0;

/// How a driver's rows are divided.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Division {
    /// Each part is a share of the tree.
    Shares,
    /// The rows are read into memory, and each part is a range of them.
    Slices,
}

struct Pipeline<'p> {
    driver: &'p Plan,
    /// Whether a row of the driver causes a search or a loop.
    has_probes: bool,
    /// Of a choice on the way to the driver: the search, and the matches beyond which the driver is used.
    choice: Option<(&'p TableScan, f64)>,
}

impl<'p> Pipeline<'p> {
    fn of(mut plan: &'p Plan) -> Self {
        let mut has_probes = false;
        let mut choice = None;
        loop {
            plan = match &plan.node {
                Node::Filter { input, .. } | Node::Project { input, .. } | Node::Expand { input, .. } => input,
                Node::Join(join) if !matches!(join.kind, JoinKind::Right | JoinKind::Full) => {
                    has_probes |= matches!(join.method, JoinMethod::Dependent { .. } | JoinMethod::Range(_));
                    has_probes |= matches!(join.method, JoinMethod::NestedLoop) && join.right.estimated_rows > 100.0;
                    &join.left
                }
                Node::Adaptive { probe, most_rows, wide, .. } => {
                    choice = Some((probe, *most_rows));
                    wide
                }
                _ => return Self { driver: plan, has_probes, choice },
            };
        }
    }

    fn min_rows(&self) -> f64 {
        if self.has_probes { MIN_PROBES } else { MIN_ROWS }
    }

    /// `None` if the work is too little, or cannot be divided.
    fn division(&self, builder: &Builder) -> Option<Division> {
        let rows = match &self.driver.node {
            Node::Scan(scan) if !is_pruned(scan) => builder.row_count(scan.table.id) as f64,
            _ => self.driver.estimated_rows,
        };
        match &self.driver.node {
            _ if rows < self.min_rows() => None,
            _ if rows < MIN_SHARED_ROWS => Some(Division::Slices),
            Node::Scan(scan) if scan.order != Some(Direction::Backward) => Some(Division::Shares),
            _ => None,
        }
    }
}

/// The node whose rows would be divided if `plan` were.
pub fn driver_of(plan: &Plan) -> &Plan {
    Pipeline::of(plan).driver
}

/// Whether the scan's restrictions may spare it a part of the tree.
fn is_pruned(scan: &TableScan) -> bool {
    let attributes = &scan.table.indexes[scan.index].attributes;
    let is_key = |column| match attributes[..] {
        [] => column == scan.table.row_id_position(),
        _ => attributes.iter().any(|attribute| attribute.columns().any(|key| key == column)),
    };
    scan.alternatives.iter().all(|restrictions| restrictions.iter().map(Restriction::column).any(is_key))
}

/// A `T`, which holds a copy of a pipeline, for each thread. The first also serves when one thread does all the work.
pub struct Team<T> {
    pub members: Vec<T>,
    /// Whether the rows are costly, and may differ widely in cost.
    pub has_probes: bool,
    /// The states of all members but the first, which uses the caller's.
    states: Vec<State>,
    gate: Option<Gate>,
}

/// A search whose size only the parameters tell, and the size beyond which the threads are used.
struct Gate {
    search: Search,
    size: fn(&Estimate) -> f64,
    max_alone: f64,
}

impl<T: Send> Team<T> {
    pub fn alone(member: T) -> Self {
        Self { members: vec![member], has_probes: false, states: Vec::new(), gate: None }
    }

    /// `None` unless `plan` looks worth dividing.
    pub fn new(plan: &Plan, builder: &mut Builder, mut make: impl FnMut(&mut Builder) -> T) -> Option<Self> {
        let threads = builder.threads().min(MAX_THREADS);
        if threads <= 1 {
            return None;
        }
        let pipeline = Pipeline::of(plan);
        let division = pipeline.division(builder)?;

        let mut gate = |scan, size, max_alone| Some(Gate { search: Search::new(scan, builder), size, max_alone });
        let gate = match (pipeline.choice, &pipeline.driver.node) {
            (Some((probe, most_rows)), _) => gate(probe, |estimate| estimate.rows, most_rows),
            (None, Node::Scan(scan)) if is_pruned(scan) => {
                gate(scan, |estimate| estimate.rows_examined, pipeline.min_rows())
            }
            _ => None,
        };

        let members = (0..threads).map(|_| builder.driven_by(pipeline.driver, division, &mut make)).collect();
        Some(Self {
            members,
            has_probes: pipeline.has_probes,
            states: (1..threads).map(|_| State::new()).collect(),
            gate,
        })
    }

    pub fn is_worthwhile(&mut self, run: &mut Run<'_>) -> Result<bool> {
        let Some(Gate { search, size, max_alone }) = &mut self.gate else { return Ok(self.members.len() > 1) };
        let Some(scan) = search.open(run.context.reader, run)? else { return Ok(false) };
        Ok(size(&scan.estimate(run.context.reader)?) > *max_alone)
    }

    /// Calls `job` for each member, at the same time.
    pub fn work(&mut self, run: &mut Run<'_>, job: impl Fn(&mut T, &mut Run<'_>) -> Result<()> + Sync) -> Result<()> {
        self.states.iter_mut().for_each(|state| state.follow(run.state));
        let context = run.context;
        let states = std::iter::once(&mut *run.state).chain(&mut self.states);
        let mut jobs: Vec<_> = self.members.iter_mut().zip(states).collect();

        let outcome =
            bvdb_runtime::threads::each(&mut jobs, |(member, state)| job(member, &mut Run { context, state }));
        run.state.share = None;
        outcome
    }
}

/// Whether work that failed on several threads may succeed on one, where it has all the memory and can spill.
pub fn may_succeed_alone<T>(outcome: &Result<T>) -> bool {
    outcome.as_ref().is_err_and(|error| error.kind() == ErrorKind::LimitExceeded)
}

/// A driver that is divided into [`Division::Slices`].
pub struct Slice {
    input: Source,
    once: Arc<Once<Driver>>,
    /// All the rows, and those that are left of this part; `None` when the work is not divided.
    part: Option<(Arc<Driver>, std::ops::Range<usize>)>,
    memory: Memory,
}

struct Driver {
    rows: Batch,
    _reservation: Reservation,
}

impl Slice {
    pub fn new(plan: &Plan, input: Box<dyn Operator>, builder: &mut Builder) -> Self {
        let input = Source::new(input, plan.types.iter().copied());
        Self { input, once: builder.shared(plan), part: None, memory: builder.memory().clone() }
    }
}

impl Operator for Slice {
    fn open(&mut self, run: &mut Run<'_>) -> Result<()> {
        self.part = None;
        let Some(Share { part, parts }) = run.state.share else { return self.input.open(run) };

        // The first thread to come reads the driver for all.
        let all = self.once.get(run, |run| {
            let mut heap = Heap::like(&self.input.batch);
            let mut reservation = self.memory.reserve("dividing a join");
            self.input.open(run)?;
            while self.input.next(run, BATCH_ROWS)? {
                heap.append(&self.input.batch)?;
                if reservation.should_spill(heap.size_bytes) {
                    return Err(reservation.refusal());
                }
            }
            Ok(Driver { rows: heap.batch, _reservation: reservation })
        })?;

        let rows = all.rows.rows * part / parts..all.rows.rows * (part + 1) / parts;
        self.part = Some((all, rows));
        Ok(())
    }

    fn next(&mut self, run: &mut Run<'_>, wanted: usize, out: &mut Batch) -> Result<bool> {
        let Some((all, rest)) = &mut self.part else { return self.input.operator.next(run, wanted, out) };
        copy_rows(&all.rows, rest.start..rest.end.min(rest.start + wanted), out);
        rest.start += out.rows;
        Ok(out.rows > 0)
    }
}

/// Yields the rows of a costly join that several threads compute. They work in rounds, and between rounds the rows are
/// handed on thread by thread, so the driver's order is lost.
pub struct Gather {
    team: Team<Gatherer>,
    mode: Mode,
}

enum Mode {
    Undecided,
    Alone,
    Together,
}

struct Gatherer {
    source: Source,
    /// The parts that this thread has yet to begin, and the one that it is in.
    parts: std::iter::StepBy<std::ops::Range<usize>>,
    share: Option<Share>,
    ready: VecDeque<Batch>,
}

impl Gather {
    pub fn new(plan: &Plan, builder: &mut Builder) -> Option<Self> {
        if builder.threads() <= 1 {
            return None;
        }
        let pipeline = Pipeline::of(plan);
        if !pipeline.has_probes || !matches!(pipeline.driver.node, Node::Scan(TableScan { order: None, .. })) {
            return None;
        }

        let make = |builder: &mut Builder| Gatherer {
            source: Source::new(builder.node(plan), plan.types.iter().copied()),
            parts: (0..0).step_by(1),
            share: None,
            ready: VecDeque::new(),
        };
        Some(Self { team: Team::new(plan, builder, make)?, mode: Mode::Undecided })
    }

    /// Runs the first round, unless the caller wants few rows or the work is little.
    fn decide(&mut self, run: &mut Run<'_>, wanted: usize) -> Result<Mode> {
        if wanted >= BATCH_ROWS && self.team.is_worthwhile(run)? {
            let threads = self.team.members.len();
            for (first, member) in self.team.members.iter_mut().enumerate() {
                member.parts = (first..MANY_PARTS).step_by(threads);
                member.share = None;
                member.ready.clear();
            }
            let outcome = self.team.work(run, Gatherer::work);
            if !may_succeed_alone(&outcome) {
                return outcome.map(|()| Mode::Together);
            }
        }
        self.team.members[0].source.open(run).map(|()| Mode::Alone)
    }

    fn take_ready(&mut self) -> Option<Batch> {
        self.team.members.iter_mut().find_map(|member| member.ready.pop_front())
    }
}

impl Gatherer {
    const ROUND_ROWS: usize = 128 << 10;

    fn work(&mut self, run: &mut Run<'_>) -> Result<()> {
        let max_bytes = run.context.environment.settings().memory_limit_bytes / 16 / MAX_THREADS;
        let mut rows = 0;
        let mut bytes = 0;
        run.state.share = self.share;

        while rows < Self::ROUND_ROWS && bytes <= max_bytes {
            if self.share.is_some() && self.source.next(run, BATCH_ROWS)? {
                let empty = empty_like(&self.source.batch);
                let batch = std::mem::replace(&mut self.source.batch, empty);
                rows += batch.rows;
                bytes += held_bytes(&batch);
                self.ready.push_back(batch);
                continue;
            }

            // The part has ended, or none has begun.
            self.share = self.parts.next().map(|part| Share { part, parts: MANY_PARTS });
            run.state.share = self.share;
            if self.share.is_none() {
                break;
            }
            self.source.open(run)?;
        }
        Ok(())
    }
}

impl Operator for Gather {
    fn open(&mut self, _: &mut Run<'_>) -> Result<()> {
        self.mode = Mode::Undecided;
        Ok(())
    }

    fn next(&mut self, run: &mut Run<'_>, wanted: usize, out: &mut Batch) -> Result<bool> {
        if let Mode::Undecided = self.mode {
            self.mode = self.decide(run, wanted)?;
        }
        if let Mode::Alone = self.mode {
            return self.team.members[0].source.operator.next(run, wanted, out);
        }

        if self.team.members.iter().all(|member| member.ready.is_empty()) {
            self.team.work(run, Gatherer::work)?;
        }
        let Some(mut batch) = self.take_ready() else { return Ok(false) };
        move_batch(&mut batch, out);
        Ok(true)
    }
}
