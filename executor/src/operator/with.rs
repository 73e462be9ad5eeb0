//! `WITH` queries that are read more than once, and recursive ones.

use std::sync::{Arc, Mutex};

use bvdb_planner::plan::{Expr, Plan, SharedPlan, Slot};
use bvdb_runtime::Reservation;
use bvdb_runtime::spill::{ReadPosition, SpillBuffer};
use bvdb_runtime::threads::lock;
use bvdb_types::{BATCH_ROWS, Batch, Result, Value};

use super::{Operator, Source};
use crate::build::Builder;
use crate::columns::{move_batch, pass_rows};
use crate::eval::{ExprList, Input, refer_to};
use crate::hash::KeySet;
use crate::run::{Run, State};

/// Rows with the memory that they hold.
struct Kept {
    rows: SpillBuffer,
    reservation: Reservation,
}

impl Kept {
    fn new(plan: &Plan, builder: &Builder) -> Self {
        Self {
            rows: SpillBuffer::new(plan.types.iter().copied()),
            reservation: builder.memory().reserve("a WITH query"),
        }
    }

    fn push(&mut self, batch: &Batch) -> Result<()> {
        self.rows.push(batch, &mut self.reservation)
    }

    fn clear(&mut self) {
        self.rows.clear();
        self.reservation.release();
    }
}

/// The one producer of a shared plan's rows. Any thread may come to run it, so it has a state of its own.
struct Production {
    source: Source,
    state: State,
    slots: Vec<Slot>,
    /// What the slots hold.
    arguments: Vec<Value>,
    kept: Kept,
    /// The execution in which the rows were made.
    execution: Option<u64>,
    is_complete: bool,
}

type SharedProduction = Arc<Mutex<Option<Production>>>;

/// The production of a plan that has arguments, of which each thread needs its own.
#[derive(Default)]
pub struct CorrelatedProduction(SharedProduction);

impl Production {
    /// Starts over if `arguments`, a batch of one row, are not those that the rows were made for.
    fn bind(&mut self, arguments: &Batch) {
        for ((slot, held), column) in self.slots.iter().zip(&mut self.arguments).zip(&arguments.columns) {
            let value = column.value(0);
            if !value.is_identical(held) {
                self.execution = None;
                *held = value;
            }
            self.state.bind(*slot, column, 0);
        }
    }

    /// Produces rows only as far as some reader has come, so that a `LIMIT` ends an endless recursion.
    fn read(&mut self, place: &mut ReadPosition, outer: &Run<'_>, out: &mut Batch) -> Result<bool> {
        self.state.follow(outer.state);
        let run = &mut Run { context: outer.context, state: &mut self.state };
        // After a failure the rows are made again.
        if self.execution.take() != Some(run.state.execution) {
            self.kept.clear();
            self.is_complete = false;
            self.source.open(run)?;
        }

        while !self.kept.rows.read_on(place, out)? && !self.is_complete {
            self.is_complete = !self.source.next(run, BATCH_ROWS)?;
            if !self.is_complete {
                self.kept.push(&self.source.batch)?;
            }
        }
        self.execution = Some(run.state.execution);
        Ok(out.rows > 0)
    }
}

/// One reader of a shared plan.
pub struct SharedRows {
    production: SharedProduction,
    arguments: ExprList,
    values: Batch,
    place: ReadPosition,
}

impl SharedRows {
    pub fn new(shared: &SharedPlan, arguments: &[Expr], builder: &mut Builder) -> Self {
        let SharedPlan { id, slots, plan } = shared;
        let production = match slots[..] {
            [] => builder.shared_by_id(*id),
            _ => builder.shared_by_id::<CorrelatedProduction>(*id).0.clone(),
        };
        lock(&production).get_or_insert_with(|| Production {
            source: match slots[..] {
                [] => builder.unvarying(|builder| builder.source(plan)),
                _ => builder.repeated(|builder| builder.source(plan)),
            },
            state: State::new(),
            slots: slots.clone(),
            arguments: vec![Value::Null; slots.len()],
            kept: Kept::new(plan, builder),
            execution: None,
            is_complete: false,
        });

        let values = Batch::new(arguments.iter().map(|argument| argument.data_type));
        Self { production, arguments: ExprList::new(arguments, builder), values, place: ReadPosition::default() }
    }
}

impl Operator for SharedRows {
    fn open(&mut self, run: &mut Run<'_>) -> Result<()> {
        self.place = ReadPosition::default();
        if !self.values.columns.is_empty() {
            self.arguments.fill(Input::one_row().batch, run, &mut self.values)?;
            if let Some(production) = &mut *lock(&self.production) {
                production.bind(&self.values);
            }
        }
        Ok(())
    }

    fn next(&mut self, run: &mut Run<'_>, _: usize, out: &mut Batch) -> Result<bool> {
        lock(&self.production).as_mut().map_or(Ok(false), |production| production.read(&mut self.place, run, out))
    }
}

/// The rows of a recursion's last round.
type Round = Mutex<Option<Kept>>;

pub struct Recursive {
    seed: Source,
    step: Source,
    is_seeding: bool,
    last_round: Arc<Round>,
    this_round: Kept,
    /// For `UNION` without `ALL`, every row so far.
    seen: Option<KeySet>,
    reservation: Reservation,
}

impl Recursive {
    pub fn new(id: usize, seed: &Plan, step: &Plan, distinct: bool, builder: &mut Builder) -> Self {
        let seed_source = builder.source(seed);
        // Each copy of a recursion has a working table of its own.
        let last_round = builder.renew_shared::<Round>(id);
        *lock(&last_round) = Some(Kept::new(seed, builder));
        Self {
            step: builder.repeated(|builder| builder.source(step)),
            is_seeding: true,
            last_round,
            this_round: Kept::new(seed, builder),
            seen: distinct.then(|| KeySet::new(seed_source.types())),
            seed: seed_source,
            reservation: builder.memory().reserve("a recursive UNION"),
        }
    }

    /// False if the round that has ended was empty.
    fn begin_round(&mut self, run: &mut Run<'_>) -> Result<bool> {
        if self.this_round.rows.is_empty() {
            return Ok(false);
        }
        if let Some(last_round) = &mut *lock(&self.last_round) {
            std::mem::swap(last_round, &mut self.this_round);
        }
        self.this_round.clear();
        self.is_seeding = false;
        self.step.open(run).map(|()| true)
    }
}

impl Operator for Recursive {
    fn open(&mut self, run: &mut Run<'_>) -> Result<()> {
        self.is_seeding = true;
        self.this_round.clear();
        self.seen.iter_mut().for_each(|seen| seen.table.clear());
        self.seed.open(run)
    }

    fn next(&mut self, run: &mut Run<'_>, _: usize, out: &mut Batch) -> Result<bool> {
        loop {
            let source = if self.is_seeding { &mut self.seed } else { &mut self.step };
            if !source.next(run, BATCH_ROWS)? {
                if self.begin_round(run)? {
                    continue;
                }
                return Ok(false);
            }

            match &mut self.seen {
                None => move_batch(&mut source.batch, out),
                Some(seen) => {
                    seen.insert(&refer_to(&source.batch.columns), source.batch.rows)?;
                    self.reservation.require(seen.table.size_bytes())?;
                    pass_rows(&mut source.batch, seen.table.new_rows(), out);
                }
            }
            if out.rows > 0 {
                self.this_round.push(out)?;
                return Ok(true);
            }
        }
    }
}

pub struct WorkingTable {
    last_round: Arc<Round>,
    position: usize,
}

impl WorkingTable {
    pub fn new(id: usize, builder: &mut Builder) -> Self {
        builder.note_varying();
        Self { last_round: builder.shared_by_id(id), position: 0 }
    }
}

impl Operator for WorkingTable {
    fn open(&mut self, _: &mut Run<'_>) -> Result<()> {
        self.position = 0;
        Ok(())
    }

    fn next(&mut self, _: &mut Run<'_>, _: usize, out: &mut Batch) -> Result<bool> {
        self.position += 1;
        lock(&self.last_round).as_ref().map_or(Ok(false), |round| round.rows.read(self.position - 1, out))
    }
}
