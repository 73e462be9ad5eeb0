//! One aggregate's way from input rows to its accumulator: `FILTER`, then `DISTINCT`, then `ORDER BY`.

use bvdb_functions::{Accumulator, Groups};
use bvdb_planner::plan::Aggregate;
use bvdb_runtime::Memory;
use bvdb_types::{BATCH_ROWS, Batch, Column, ColumnData, DataType, Result};

use crate::build::Builder;
use crate::columns::{empty_like, pass_rows, spread_column};
use crate::eval::{ExprList, Input, Predicate, refer_to};
use crate::hash::KeySet;
use crate::run::Run;
use crate::sort::{Order, Sorter};
use crate::spill::Partitioner;

pub struct Call {
    function: bvdb_functions::Aggregate,
    filter: Option<Predicate>,
    /// The arguments, then the sort keys.
    operands: ExprList,
    staging: Option<Box<Staging>>,
    ids: Vec<u32>,
}

/// For `DISTINCT` and `ORDER BY`. Its rows hold the group's number, the arguments and the sort keys.
struct Staging {
    rows: Batch,
    kept: Batch,
    /// The columns before the sort keys.
    width: usize,
    /// Those of them that the accumulator needs.
    accumulated: usize,
    seen: Option<Seen>,
    sorter: Option<Sorter>,
    ids: Vec<u32>,
}

/// The rows that `DISTINCT` has let through. Once they fill their share of memory, all new rows wait in files, divided by
/// their hash, and each file is then read with an empty set.
struct Seen {
    set: KeySet,
    overflow: Option<Partitioner>,
}

impl Seen {
    fn clear(&mut self) {
        self.set.table.clear();
        self.overflow = None;
    }

    /// Closes the set to new rows. They are like `model`, and have been divided `level` times before.
    fn begin_overflow(&mut self, model: &Batch, level: u32) -> Result<()> {
        if self.overflow.is_none() {
            self.overflow = Some(Partitioner::new(model, level)?);
        }
        Ok(())
    }

    /// Replaces `kept` with the rows whose first `width` columns are new, unless they have to wait.
    fn keep_new(&mut self, rows: &mut Batch, width: usize, kept: &mut Batch) -> Result<()> {
        if let Some(overflow) = &mut self.overflow {
            kept.clear();
            return overflow.push_missing(rows, width, &mut self.set);
        }

        self.set.insert(&refer_to(&rows.columns[..width]), rows.rows)?;
        pass_rows(rows, self.set.table.new_rows(), kept);
        Ok(())
    }
}

impl Call {
    pub fn new(aggregate: &Aggregate, builder: &mut Builder) -> Self {
        let Aggregate { function, arguments, distinct, filter, order_by, data_type: _ } = aggregate;
        let operands = ExprList::new(arguments.iter().chain(order_by.iter().map(|key| &key.expr)), builder);
        let staging = (*distinct || !order_by.is_empty()).then(|| {
            let types = std::iter::once(DataType::Integer).chain(operands.types());
            let width = 1 + arguments.len();
            let orders = order_by.iter().map(Order::from).collect();
            Box::new(Staging {
                rows: Batch::new(types.clone()),
                kept: Batch::new(types.clone()),
                width,
                accumulated: 1 + function.parameters.len(),
                seen: distinct.then(|| Seen { set: KeySet::new(types.clone().take(width)), overflow: None }),
                sorter: (!order_by.is_empty()).then(|| Sorter::new(types.take(width), orders, builder.memory())),
                ids: Vec::new(),
            })
        });

        let filter = filter.as_ref().map(|filter| Predicate::new(filter, builder));
        Self { function: function.clone(), filter, operands, staging, ids: Vec::new() }
    }

    pub fn accumulator(&self) -> Box<dyn Accumulator> {
        self.function.accumulator()
    }

    pub fn reset(&mut self) {
        if let Some(staging) = &mut self.staging {
            staging.seen.iter_mut().for_each(Seen::clear);
            staging.sorter.iter_mut().for_each(|sorter| sorter.reset(usize::MAX));
        }
    }

    /// The memory that `DISTINCT` holds.
    pub fn distinct_bytes(&self) -> usize {
        match self.staging.as_deref() {
            Some(Staging { seen: Some(seen), .. }) => seen.set.table.size_bytes(),
            _ => 0,
        }
    }

    /// From now on, the rows that are new to `DISTINCT` wait in files for [`Self::flush`].
    pub fn spill_distinct(&mut self) -> Result<()> {
        match self.staging.as_deref_mut() {
            Some(Staging { seen: Some(seen), rows, .. }) => seen.begin_overflow(rows, 0),
            _ => Ok(()),
        }
    }

    /// Frees the set of `DISTINCT` at the end of the input. No row that waits in a file is in it.
    pub fn release_distinct(&mut self) {
        if let Some(Staging { seen: Some(seen), .. }) = self.staging.as_deref_mut() {
            seen.set.table.clear();
        }
    }

    pub fn update<'a>(
        &'a mut self,
        accumulator: &mut dyn Accumulator,
        batch: &Batch,
        mut groups: Groups<'a>,
        run: &mut Run<'_>,
    ) -> Result<()> {
        let mut input = Input::all(batch);
        if let Some(filter) = &mut self.filter {
            let passed = filter.select(batch, run)?;
            if passed.is_empty() {
                return Ok(());
            }
            input = Input::selected(batch, passed);
            groups = match groups {
                Groups::One { group, .. } => Groups::One { group, rows: 0..passed.len() },
                Groups::PerRow(ids) => {
                    self.ids.clear();
                    self.ids.extend(passed.iter().map(|row| ids[*row as usize]));
                    Groups::PerRow(&self.ids)
                }
            };
        }

        let operands = self.operands.results(input, run)?;
        match &mut self.staging {
            None => accumulator.update(&operands, groups, run.functions()),
            Some(staging) => staging.update(accumulator, &operands, groups, run),
        }
    }

    /// Ends the input, handing over the rows that were held back for `DISTINCT` or for sorting.
    pub fn flush(&mut self, accumulator: &mut dyn Accumulator, memory: &Memory, run: &Run<'_>) -> Result<()> {
        if let Some(staging) = &mut self.staging {
            staging.pass_on_overflow(accumulator, memory, run)?;
        }

        if let Some(Staging { rows, width, sorter: Some(sorter), ids, .. }) = self.staging.as_deref_mut() {
            let mut sorted = empty_like(rows);
            sorted.columns.truncate(*width);
            let mut reservation = memory.reserve("aggregation");
            sorter.finish(run.context.environment)?;
            while sorter.next(BATCH_ROWS, &mut sorted)? {
                run.poll()?;
                accumulate(accumulator, &sorted.columns, ids, run)?;
                reservation.require(accumulator.size_bytes())?;
            }
        }
        self.reset();
        Ok(())
    }
}

impl Staging {
    fn update(
        &mut self,
        accumulator: &mut dyn Accumulator,
        operands: &[&Column],
        groups: Groups<'_>,
        run: &Run<'_>,
    ) -> Result<()> {
        self.rows.clear();
        if let ColumnData::Integer(numbers) = &mut self.rows.columns[0].data {
            match groups {
                Groups::PerRow(ids) => numbers.extend(ids.iter().map(|id| i64::from(*id))),
                Groups::One { group, rows } => numbers.resize(rows.len(), group.into()),
            }
            self.rows.rows = numbers.len();
        }

        for (from, to) in operands.iter().zip(&mut self.rows.columns[1..]) {
            spread_column(from, self.rows.rows, to)?;
        }
        self.pass_on(accumulator, run)
    }

    /// Reads the rows that had to wait for `DISTINCT`, a file at a time.
    fn pass_on_overflow(&mut self, accumulator: &mut dyn Accumulator, memory: &Memory, run: &Run<'_>) -> Result<()> {
        let mut waiting = Vec::new();
        while let Some(seen) = &mut self.seen {
            if let Some(overflow) = seen.overflow.take() {
                waiting.extend(overflow.finish()?);
            }
            seen.clear();
            let Some(mut partition) = waiting.pop() else { break };

            let mut set_reservation = memory.reserve("DISTINCT in an aggregate");
            let mut reservation = memory.reserve("aggregation");
            while partition.next(&mut self.rows)? {
                run.poll()?;
                self.pass_on(accumulator, run)?;
                if let Some(seen) = &mut self.seen
                    && set_reservation.should_spill(seen.set.table.size_bytes())
                {
                    seen.begin_overflow(&self.rows, partition.level)?;
                }
                reservation.require(accumulator.size_bytes())?;
            }
        }
        Ok(())
    }

    /// Takes [`Self::rows`] through `DISTINCT` to the sorter, or else to the accumulator.
    fn pass_on(&mut self, accumulator: &mut dyn Accumulator, run: &Run<'_>) -> Result<()> {
        if let Some(seen) = &mut self.seen {
            seen.keep_new(&mut self.rows, self.width, &mut self.kept)?;
        }

        let rows = if self.seen.is_some() { &self.kept } else { &self.rows };
        let (values, keys) = rows.columns.split_at(self.width);
        match &mut self.sorter {
            _ if rows.rows == 0 => Ok(()),
            Some(sorter) => sorter.push(rows, &refer_to(keys), run.context.environment),
            None => accumulate(accumulator, &values[..self.accumulated], &mut self.ids, run),
        }
    }
}

/// `columns` are the groups' numbers and the arguments.
fn accumulate(accumulator: &mut dyn Accumulator, columns: &[Column], ids: &mut Vec<u32>, run: &Run<'_>) -> Result<()> {
    ids.clear();
    if let ColumnData::Integer(numbers) = &columns[0].data {
        ids.extend(numbers.iter().map(|number| *number as u32));
    }
    accumulator.update(&refer_to(&columns[1..]), Groups::PerRow(ids), run.functions())
}
