//! Turning a plan into operators.

use std::any::{Any, TypeId};
use std::sync::Arc;

use bvdb_planner::plan::{Node, Plan};
use bvdb_runtime::Memory;
use bvdb_runtime::threads::with_stack;
use bvdb_table::{Reader, TableId};
use bvdb_types::Result;
use rustc_hash::FxHashMap;

use crate::Context;
use crate::measure::{Measurements, PageCounter};
use crate::operator::{self, Division, Operator, Source};

/// The deepest nesting of operators and expressions that is built and run on the caller's own stack.
const SHALLOW_DEPTH: usize = 48;

/// Names a node of a plan.
pub fn address(plan: &Plan) -> usize {
    std::ptr::from_ref(plan).addr()
}

pub struct Builder<'a> {
    reader: Reader<'a>,
    memory: Memory,
    threads: usize,
    measurements: Option<Arc<Measurements>>,
    /// What several operators, or the copies of one on several threads, have in common.
    shared: FxHashMap<(TypeId, usize), Arc<dyn Any + Send + Sync>>,
    /// The node that gives each thread its share of the rows, while one thread's copy of a plan is being built.
    driver: Option<(usize, Division)>,
    /// Whether what is being built is opened again and again with other slots or another working table.
    is_repeated: bool,
    varying_reads: usize,
    volatile_calls: usize,
    depth_left: usize,
    is_too_deep: bool,
}

impl<'a> Builder<'a> {
    /// Calls `build`, and again on a large stack if that proves necessary. Says whether it did, since what was built
    /// then needs such a stack to run.
    pub fn run<T: Send>(
        context: &Context<'a>,
        measurements: Option<&Arc<Measurements>>,
        build: impl Fn(&mut Self) -> T + Sync,
    ) -> Result<(T, bool)> {
        let settings = context.environment.settings();
        let builder = |depth_left, threads| Self {
            reader: context.reader,
            memory: Memory::new(settings.memory_limit_bytes),
            threads,
            measurements: measurements.cloned(),
            shared: FxHashMap::default(),
            driver: None,
            is_repeated: false,
            varying_reads: 0,
            volatile_calls: 0,
            depth_left,
            is_too_deep: false,
        };

        // Several threads would draw a sequence's values out of the order of the rows.
        let threads = if context.environment.sequences().may_move() { 1 } else { settings.threads };
        let mut shallow = builder(SHALLOW_DEPTH, threads);
        let built = build(&mut shallow);
        if !shallow.is_too_deep {
            return Ok((built, false));
        }

        // A deep plan runs on one thread, since workers have only ordinary stacks.
        with_stack(true, || Ok((build(&mut builder(usize::MAX, 1)), true)))
    }

    /// Builds one level further down. `None` if that is too deep: the caller then makes a stand-in, which never runs.
    pub fn nested<T>(&mut self, build: impl FnOnce(&mut Self) -> T) -> Option<T> {
        self.is_too_deep |= self.depth_left == 0;
        if self.is_too_deep {
            return None;
        }
        self.depth_left -= 1;
        let built = build(self);
        self.depth_left += 1;
        Some(built)
    }

    pub fn memory(&self) -> &Memory {
        &self.memory
    }

    /// The one `T` that belongs to this node.
    pub fn shared<T: Any + Default + Send + Sync>(&mut self, plan: &Plan) -> Arc<T> {
        self.shared_by_id(address(plan))
    }

    pub fn shared_by_id<T: Any + Default + Send + Sync>(&mut self, id: usize) -> Arc<T> {
        let entry = self.shared.entry((TypeId::of::<T>(), id)).or_insert_with(|| Arc::new(T::default()));
        entry.clone().downcast().unwrap_or_default()
    }

    /// Gives a new `T` to those who ask for `id` from now on.
    pub fn renew_shared<T: Any + Default + Send + Sync>(&mut self, id: usize) -> Arc<T> {
        self.shared.remove(&(TypeId::of::<T>(), id));
        self.shared_by_id(id)
    }

    pub fn row_count(&self, table: TableId) -> u64 {
        self.reader.row_count(table)
    }

    /// Builds what is opened again and again within one execution.
    pub fn repeated<T>(&mut self, build: impl FnOnce(&mut Self) -> T) -> T {
        let was_repeated = std::mem::replace(&mut self.is_repeated, true);
        let built = build(self);
        self.is_repeated = was_repeated;
        built
    }

    /// Notes a read of a slot or a working table.
    pub fn note_varying(&mut self) {
        self.varying_reads += 1;
    }

    /// Also says whether what is built may give other rows each time that it is opened in one execution.
    pub fn watching_varying<T>(&mut self, build: impl FnOnce(&mut Self) -> T) -> (T, bool) {
        let before = self.varying_reads;
        let built = build(self);
        (built, self.is_repeated && self.varying_reads > before)
    }

    pub fn note_volatile(&mut self) {
        self.volatile_calls += 1;
    }

    /// Also says whether what is built calls a function such as `random()`.
    pub fn watching_volatile<T>(&mut self, build: impl FnOnce(&mut Self) -> T) -> (T, bool) {
        let before = self.volatile_calls;
        (build(self), self.volatile_calls > before)
    }

    /// Builds what is opened once per execution, wherever it stands.
    pub fn unvarying<T>(&mut self, build: impl FnOnce(&mut Self) -> T) -> T {
        let was_repeated = std::mem::take(&mut self.is_repeated);
        let varying_reads = self.varying_reads;
        let built = build(self);
        self.is_repeated = was_repeated;
        self.varying_reads = varying_reads;
        built
    }

    /// How many threads what is being built may use.
    pub fn threads(&self) -> usize {
        if self.is_repeated || self.driver.is_some() { 1 } else { self.threads }
    }

    /// Builds one thread's copy of a plan.
    pub fn driven_by<T>(&mut self, driver: &Plan, division: Division, build: impl FnOnce(&mut Builder<'_>) -> T) -> T {
        self.driver = Some((address(driver), division));
        // A shared plan that has arguments is at another row on each thread.
        self.shared.retain(|(kind, _), _| *kind != TypeId::of::<operator::CorrelatedProduction>());
        let built = build(self);
        self.driver = None;
        built
    }

    pub fn division(&self, plan: &Plan) -> Option<Division> {
        self.driver.filter(|(driver, _)| *driver == address(plan)).map(|(_, division)| division)
    }

    /// Whether what is being built is opened once for each part of the work, not for each row or round.
    pub fn is_outermost(&self) -> bool {
        !self.is_repeated
    }

    pub fn page_counter(&self) -> PageCounter {
        PageCounter::new(self.measurements.clone())
    }

    pub fn source(&mut self, plan: &Plan) -> Source {
        Source::new(self.operator(plan), plan.types.iter().copied())
    }

    pub fn operator(&mut self, plan: &Plan) -> Box<dyn Operator> {
        let Some(mut built) = self.nested(|builder| builder.node(plan)) else {
            return Box::new(operator::Values::default());
        };
        if self.division(plan) == Some(Division::Slices) {
            built = Box::new(operator::Slice::new(plan, built, self));
        }
        match &self.measurements {
            Some(measurements) => measurements.watch(plan, built),
            None => built,
        }
    }

    /// The operator for this node itself, unmeasured.
    pub fn node(&mut self, plan: &Plan) -> Box<dyn Operator> {
        use operator::*;
        if let Some(gather) = Gather::new(plan, self) {
            return Box::new(gather);
        }

        match &plan.node {
            Node::Scan(scan) => Box::new(TableRows::new(scan, self.division(plan) == Some(Division::Shares), self)),
            Node::Count(scan) => Box::new(Count::new(scan, self)),
            Node::Nearest(nearest) => Box::new(Nearest::new(nearest, &plan.types, self)),
            Node::TemporaryIndex { input, scan, columns } => Box::new(TemporaryIndex::new(input, scan, columns, self)),
            Node::SortedSearch { input, range } => Box::new(SortedSearch::new(input, range, self)),
            Node::Adaptive { probe, most_rows, narrow, wide } => {
                Box::new(Adaptive::new(probe, *most_rows, [narrow, wide], self))
            }
            Node::Values(rows) => Box::new(Values::new(rows, self)),
            Node::Generate { function, arguments } => Box::new(Generate::new(function, arguments, self)),
            Node::File { source, columns, alternatives } => {
                let tally = self.measurements.as_ref().map(|measurements| measurements.tally(plan)).unwrap_or_default();
                Box::new(FileRows::new(source, columns, alternatives, tally, self))
            }
            Node::IndexRegions { table, index } => Box::new(operator::IndexRegions::new(*table, *index)),
            Node::IndexStatistics => Box::new(IndexStatistics::default()),
            Node::Filter { input, predicate } => Box::new(Filter::new(input, predicate, self)),
            Node::Project { input, exprs } => Project::build(self.source(input), exprs.iter(), self),
            Node::Join(join) => operator::join(join, self),
            Node::Expand { input, sets } => Box::new(Expand::new(input, sets, self)),
            Node::Aggregate { input, keys, aggregates, grand_totals } => {
                Box::new(Aggregation::new(plan, input, keys, aggregates, grand_totals, self))
            }
            Node::Window { input, partition_by, order_by, calls } => {
                Box::new(Window::new(input, partition_by, order_by, calls, self))
            }
            Node::Sort { input, keys } => Box::new(Sort::new(self.source(input), keys, None, self)),
            Node::TopN { input, keys, limit } => Box::new(Sort::new(self.source(input), keys, Some(limit), self)),
            Node::Limit { input, limit } => Box::new(Limit::new(input, limit, self)),
            Node::Leaders { input, keys, limit } => Box::new(Leaders::new(input, keys, limit, self)),
            Node::Distinct { input, keys } => Box::new(Distinct::new(input, keys, self)),
            Node::Append(inputs) => Box::new(Append::new(inputs, self)),
            Node::SetOperation { operator, all, left, right } => {
                Box::new(SetOperation::new(*operator, *all, left, right, self))
            }
            Node::Shared { shared, arguments } => Box::new(SharedRows::new(shared, arguments, self)),
            Node::Recursive { id, seed, step, distinct } => Box::new(Recursive::new(*id, seed, step, *distinct, self)),
            Node::WorkingTable { id } => Box::new(WorkingTable::new(*id, self)),
        }
    }
}
