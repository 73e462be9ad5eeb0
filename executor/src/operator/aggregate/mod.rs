//! `GROUP BY`, by hashing.
//!
//! A large input is divided among threads; each part is aggregated alone, and the results are merged in the parts'
//! order. When the groups outgrow memory the table takes no new ones: their rows are divided among files by the hash
//! of the key, and each file is aggregated after the groups in memory have been given out.

mod call;

use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use bvdb_functions::{Accumulator, Groups};
use bvdb_planner::plan::{Aggregate, Expr, Plan};
use bvdb_runtime::threads::lock;
use bvdb_runtime::{Memory, Reservation};
use bvdb_types::{BATCH_ROWS, Batch, Result, Value};
use call::Call;

use super::parallel::{MANY_PARTS, Team, may_succeed_alone};
use super::{Operator, Source};
use crate::build::Builder;
use crate::columns::{NO_ROW, copy_rows, empty_like, keep_positions, select_where};
use crate::eval::{ExprList, Input, refer_to};
use crate::hash::{Codes, KeyTable};
use crate::run::{Run, Share};
use crate::spill::{Partition, Partitioner};

/// Groups, and the state of each aggregate in each.
struct GroupTable {
    /// `None` without `GROUP BY`, when there is one group.
    keys: Option<KeyTable>,
    accumulators: Vec<Box<dyn Accumulator>>,
    reservation: Reservation,
}

impl GroupTable {
    fn len(&self) -> usize {
        self.keys.as_ref().map_or(1, KeyTable::len)
    }

    fn size_bytes(&self) -> usize {
        let states = self.accumulators.iter().map(|accumulator| accumulator.size_bytes());
        self.keys.as_ref().map_or(0, KeyTable::size_bytes) + states.sum::<usize>()
    }

    fn clear(&mut self) {
        self.keys.iter_mut().for_each(KeyTable::clear);
        self.accumulators.iter_mut().for_each(|accumulator| accumulator.resize(0));
        self.make_room();
    }

    /// Gives each new group its states.
    fn make_room(&mut self) {
        let groups = self.len();
        self.accumulators.iter_mut().for_each(|accumulator| accumulator.resize(groups));
    }

    /// Adds groups that have no rows.
    fn add_empty_groups(&mut self, groups: &[Vec<Value>]) -> Result<()> {
        let Some(keys) = &mut self.keys else { return Ok(()) };
        let mut rows = empty_like(keys.keys());
        groups.iter().try_for_each(|values| rows.push_values(values))?;

        let columns = refer_to(&rows.columns);
        let mut codes = Codes::default();
        codes.encode(&columns, rows.rows);
        keys.insert(&columns, &codes, &mut Vec::new())?;
        self.make_room();
        Ok(())
    }

    /// Adds the rows that `later` has seen.
    fn merge(&mut self, later: &Self, run: &Run<'_>) -> Result<()> {
        let mut piece = later.keys.as_ref().map(|keys| empty_like(keys.keys())).unwrap_or_default();
        let mut codes = Codes::default();
        // Without keys, the one group of `later` goes to the one group here.
        let mut ids = vec![0];

        for first in (0..later.len()).step_by(BATCH_ROWS) {
            run.poll()?;
            if let (Some(keys), Some(later)) = (&mut self.keys, &later.keys) {
                copy_rows(later.keys(), first..later.len().min(first + BATCH_ROWS), &mut piece);
                let columns = refer_to(&piece.columns);
                codes.encode(&columns, piece.rows);
                keys.insert(&columns, &codes, &mut ids)?;
            }
            self.make_room();

            let pairs: Vec<_> = (first as u32..).zip(ids.iter().copied()).collect();
            for (accumulator, later) in self.accumulators.iter_mut().zip(&later.accumulators) {
                accumulator.merge(&**later, &pairs)?;
            }
            self.reservation.require(self.size_bytes())?;
        }
        Ok(())
    }
}

/// Feeds an input into a [`GroupTable`], on one thread.
struct Grouper {
    input: Source,
    keys: ExprList,
    /// Rows that are set aside have their keys computed twice.
    can_spill: bool,
    calls: Vec<Call>,
    codes: Codes,
    ids: Vec<u32>,
    memory: Memory,
}

impl Grouper {
    fn new(input: &Plan, keys: &[Expr], aggregates: &[Aggregate], builder: &mut Builder) -> Self {
        let (keys, is_volatile) = builder.watching_volatile(|builder| ExprList::new(keys, builder));
        Self {
            input: builder.source(input),
            can_spill: !is_volatile && !keys.is_empty(),
            keys,
            calls: aggregates.iter().map(|aggregate| Call::new(aggregate, builder)).collect(),
            codes: Codes::default(),
            ids: Vec::new(),
            memory: builder.memory().clone(),
        }
    }

    fn empty_table(&self) -> GroupTable {
        let mut table = GroupTable {
            keys: (!self.keys.is_empty()).then(|| KeyTable::new(self.keys.types())),
            accumulators: self.calls.iter().map(Call::accumulator).collect(),
            reservation: self.memory.reserve("aggregation"),
        };
        table.make_room();
        table
    }

    /// Reads the input to its end. Returns the rows of the groups for which there was no room.
    fn fill(&mut self, table: &mut GroupTable, run: &mut Run<'_>) -> Result<Vec<Partition>> {
        self.calls.iter_mut().for_each(Call::reset);
        let mut overflow = None;
        // The sets of all `DISTINCT` calls share a reservation. Each reservation is granted a minimum, and many of
        // those together would pass the limit.
        let mut distinct = self.memory.reserve("DISTINCT in an aggregate");

        while self.input.next(run, BATCH_ROWS)? {
            self.add_batch(table, overflow.as_mut(), run)?;
            if distinct.should_spill(self.calls.iter().map(Call::distinct_bytes).sum()) {
                self.calls.iter_mut().try_for_each(Call::spill_distinct)?;
            }

            let size_bytes = table.size_bytes();
            if table.reservation.should_spill(size_bytes) && self.can_spill && overflow.is_none() {
                // Parts that have spilled cannot be merged. This error makes one thread start over.
                if run.state.share.is_some() {
                    return Err(table.reservation.refusal());
                }
                overflow = Some(Partitioner::new(&self.input.batch, self.input.level())?);
            }
            table.reservation.require(size_bytes)?;
        }

        self.calls.iter_mut().for_each(Call::release_distinct);
        distinct.release();
        for (call, accumulator) in self.calls.iter_mut().zip(&mut table.accumulators) {
            call.flush(&mut **accumulator, &self.memory, run)?;
        }
        overflow.map_or(Ok(Vec::new()), Partitioner::finish)
    }

    fn add_batch(
        &mut self,
        table: &mut GroupTable,
        overflow: Option<&mut Partitioner>,
        run: &mut Run<'_>,
    ) -> Result<()> {
        let mut batch = &self.input.batch;
        let mut rows_with_room;
        if let Some(keys) = &mut table.keys {
            let columns = self.keys.columns(Input::all(batch), run)?;
            self.codes.encode(&columns, batch.rows);
            if let Some(overflow) = overflow {
                // The table is full: rows of its groups go on, and all others are set aside.
                keys.find(&columns, &mut self.codes, &mut self.ids);
                overflow.push(batch, &self.codes, (0..batch.rows).filter(|row| self.ids[*row] == NO_ROW))?;
                let mut found = Vec::new();
                select_where(batch.rows, &mut found, |row| self.ids[row] != NO_ROW);
                keep_positions(&mut self.ids, &found);
                rows_with_room = empty_like(batch);
                rows_with_room.gather(batch, &found);
                batch = &rows_with_room;
            } else {
                keys.insert(&columns, &self.codes, &mut self.ids)?;
            }
            table.make_room();
        }
        if batch.rows == 0 {
            return Ok(());
        }

        let groups = match table.keys {
            Some(_) => Groups::PerRow(&self.ids),
            None => Groups::One { group: 0, rows: 0..batch.rows },
        };
        for (call, accumulator) in self.calls.iter_mut().zip(&mut table.accumulators) {
            call.update(&mut **accumulator, batch, groups.clone(), run)?;
        }
        Ok(())
    }
}

pub struct Aggregation {
    team: Team<Grouper>,
    has_few_groups: bool,
    grand_totals: Vec<Vec<Value>>,
    table: GroupTable,
    /// How many groups of the table have been given out; `None` until it is filled.
    given: Option<usize>,
    overflow: Vec<Partition>,
}

impl Aggregation {
    pub fn new(
        plan: &Plan,
        input: &Plan,
        keys: &[Expr],
        aggregates: &[Aggregate],
        grand_totals: &[Vec<Value>],
        builder: &mut Builder,
    ) -> Self {
        let make = |builder: &mut Builder| Grouper::new(input, keys, aggregates, builder);
        let can_merge = aggregates.iter().all(|aggregate| !aggregate.distinct && aggregate.order_by.is_empty());
        let team = can_merge.then(|| Team::new(input, builder, make)).flatten();
        let team = team.unwrap_or_else(|| Team::alone(make(builder)));
        let table = team.members[0].empty_table();
        Self {
            team,
            has_few_groups: plan.estimated_rows <= 1000.0,
            grand_totals: grand_totals.to_vec(),
            table,
            given: None,
            overflow: Vec::new(),
        }
    }

    fn clear_table(&mut self) {
        if self.table.reservation.is_large() {
            self.table = self.team.members[0].empty_table();
        } else {
            self.table.clear();
        }
    }

    fn fill(&mut self, run: &mut Run<'_>) -> Result<()> {
        self.clear_table();
        if self.team.is_worthwhile(run)? {
            let outcome = self.fill_together(run);
            if !may_succeed_alone(&outcome) {
                return outcome;
            }
            self.clear_table();
        }

        let grouper = &mut self.team.members[0];
        grouper.input.open(run)?;
        self.overflow = grouper.fill(&mut self.table, run)?;
        Ok(())
    }

    fn fill_together(&mut self, run: &mut Run<'_>) -> Result<()> {
        // Merging takes one thread, and a step for each group of each part, which is little beside a search.
        let parts = if self.has_few_groups || self.team.has_probes { MANY_PARTS } else { self.team.members.len() };
        let next_part = AtomicUsize::new(0);
        let outcomes = Mutex::new(Vec::new());

        self.team.work(run, |grouper, run| {
            loop {
                let part = next_part.fetch_add(1, Relaxed);
                if part >= parts {
                    return Ok(());
                }

                run.context.environment.progress().report(part as u64, parts as u64);
                run.state.share = Some(Share { part, parts });
                let mut table = grouper.empty_table();
                let outcome = grouper.input.open(run).and_then(|()| grouper.fill(&mut table, run));
                if outcome.is_err() {
                    // The other threads stop after their present part.
                    next_part.store(parts, Relaxed);
                }
                lock(&outcomes).push((part, outcome.map(|_| table)));
            }
        })?;

        // Merging in the parts' order makes the result independent of timing.
        let mut outcomes = std::mem::take(&mut *lock(&outcomes));
        outcomes.sort_by_key(|(part, _)| *part);
        for (part, table) in outcomes {
            match part {
                0 => self.table = table?,
                _ => self.table.merge(&table?, run)?,
            }
        }
        Ok(())
    }

    /// Moves on to the next groups that had no room. False if there are none.
    fn refill(&mut self, run: &mut Run<'_>) -> Result<bool> {
        let partition = self.overflow.pop();
        if partition.is_some() || self.table.reservation.is_large() {
            self.clear_table();
        }
        let Some(partition) = partition else { return Ok(false) };
        let grouper = &mut self.team.members[0];
        grouper.input.replay(partition);
        self.overflow.extend(grouper.fill(&mut self.table, run)?);
        Ok(true)
    }
}

impl Operator for Aggregation {
    fn open(&mut self, _: &mut Run<'_>) -> Result<()> {
        self.given = None;
        self.overflow.clear();
        Ok(())
    }

    fn next(&mut self, run: &mut Run<'_>, wanted: usize, out: &mut Batch) -> Result<bool> {
        if self.given.is_none() {
            self.fill(run)?;
            // Any row would have made these groups.
            if self.table.len() == 0 && !self.grand_totals.is_empty() {
                self.table.add_empty_groups(&self.grand_totals)?;
            }
        }
        let mut first = self.given.unwrap_or(0);
        while first == self.table.len() {
            if !self.refill(run)? {
                return Ok(false);
            }
            first = 0;
        }

        let groups = first..self.table.len().min(first + wanted);
        self.given = Some(groups.end);
        out.clear();
        out.rows = groups.len();

        // The keys come first, then the aggregates.
        let mut columns = out.columns.iter_mut();
        let keys = self.table.keys.iter().flat_map(|keys| &keys.keys().columns);
        for (from, to) in keys.zip(&mut columns) {
            to.extend_range(from, groups.clone());
        }
        for (accumulator, to) in self.table.accumulators.iter_mut().zip(columns) {
            accumulator.finish(groups.clone(), to)?;
        }
        Ok(true)
    }
}
