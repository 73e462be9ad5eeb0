//! `INTERSECT` and `EXCEPT`.
//!
//! The right rows are counted in a hash table, and the left stream past it. When the table outgrows memory it takes no
//! new rows: those of both sides are divided among files by their hash, and each pair of files is worked on afterwards.

use bvdb_planner::plan::{Plan, SetOperator};
use bvdb_runtime::Reservation;
use bvdb_types::{BATCH_ROWS, Batch, Result};

use super::{Operator, Source};
use crate::build::Builder;
use crate::columns::{NO_ROW, pass_rows, select_where};
use crate::eval::refer_to;
use crate::hash::KeySet;
use crate::run::Run;
use crate::spill::{Partition, Partitioner};

pub struct SetOperation {
    operator: SetOperator,
    all: bool,
    left: Source,
    right: Source,
    rows: KeySet,
    /// For each distinct row, the copies on the right that no left row has used up.
    copies: Vec<u64>,
    /// Takes the rows for which the table has no room.
    overflow: Option<Sides<Partitioner>>,
    waiting: Vec<Sides<Partition>>,
    selection: Vec<u32>,
    reservation: Reservation,
}

struct Sides<T> {
    left: T,
    right: T,
}

impl SetOperation {
    pub fn new(operator: SetOperator, all: bool, left: &Plan, right: &Plan, builder: &mut Builder) -> Self {
        Self {
            operator,
            all,
            left: builder.source(left),
            right: builder.source(right),
            rows: KeySet::new(left.types.iter().copied()),
            copies: Vec::new(),
            overflow: None,
            waiting: Vec::new(),
            selection: Vec::new(),
            reservation: builder.memory().reserve("INTERSECT or EXCEPT"),
        }
    }

    /// Accounts for the rows that the table has just taken.
    fn note_growth(&mut self) -> Result<()> {
        self.copies.resize(self.rows.table.len(), 0);
        if self.reservation.should_spill(self.rows.table.size_bytes() + size_of_val(&self.copies[..])) {
            let level = self.right.level();
            let left = Partitioner::new(&self.left.batch, level)?;
            self.overflow = Some(Sides { left, right: Partitioner::new(&self.right.batch, level)? });
        }
        Ok(())
    }

    fn forget(&mut self) {
        self.rows.table.clear();
        self.copies = Vec::new();
        self.overflow = None;
        self.reservation.release();
    }

    fn count_right(&mut self, run: &mut Run<'_>) -> Result<()> {
        while self.right.next(run, BATCH_ROWS)? {
            let batch = &self.right.batch;
            match &mut self.overflow {
                Some(overflow) => overflow.right.push_missing(batch, batch.columns.len(), &mut self.rows)?,
                None => {
                    self.rows.insert(&refer_to(&batch.columns), batch.rows)?;
                    self.note_growth()?;
                }
            }
            for id in self.rows.ids.iter().filter(|id| **id != NO_ROW) {
                self.copies[*id as usize] += 1;
            }
        }
        Ok(())
    }

    /// Selects the rows of the left batch that are part of the result.
    fn select_left(&mut self) -> Result<()> {
        let batch = &self.left.batch;
        let wants_new_rows = self.operator == SetOperator::Except && !self.all;
        match &mut self.overflow {
            Some(overflow) => overflow.left.push_missing(batch, batch.columns.len(), &mut self.rows)?,
            // Each row joins the table, so that it is given only once.
            None if wants_new_rows => {
                self.rows.insert(&refer_to(&batch.columns), batch.rows)?;
                self.rows.table.new_rows().clone_into(&mut self.selection);
                return self.note_growth();
            }
            None => self.rows.find(&refer_to(&batch.columns), batch.rows),
        }

        let is_intersect = self.operator == SetOperator::Intersect;
        let has_overflow = self.overflow.is_some();
        select_where(batch.rows, &mut self.selection, |row| match self.copies.get_mut(self.rows.ids[row] as usize) {
            // A row that the table lacks has no match, unless it was set aside to be decided later.
            None => !is_intersect && !has_overflow,
            Some(_) if wants_new_rows => false,
            Some(0) => !is_intersect,
            Some(copies) => {
                *copies = if self.all { *copies - 1 } else { 0 };
                is_intersect
            }
        });
        Ok(())
    }

    /// Moves on to the next rows that had no room. False if there are none.
    fn refill(&mut self, run: &mut Run<'_>) -> Result<bool> {
        if let Some(Sides { left, right }) = self.overflow.take() {
            let pairs = left.finish()?.into_iter().zip(right.finish()?);
            self.waiting.extend(pairs.map(|(left, right)| Sides { left, right }));
        }
        self.forget();

        let Some(Sides { left, right }) = self.waiting.pop() else { return Ok(false) };
        self.left.replay(left);
        self.right.replay(right);
        self.count_right(run)?;
        Ok(true)
    }
}

impl Operator for SetOperation {
    fn open(&mut self, run: &mut Run<'_>) -> Result<()> {
        self.forget();
        self.waiting.clear();
        self.right.open(run)?;
        self.count_right(run)?;
        self.left.open(run)
    }

    fn next(&mut self, run: &mut Run<'_>, _: usize, out: &mut Batch) -> Result<bool> {
        loop {
            while self.left.next(run, BATCH_ROWS)? {
                self.select_left()?;
                if !self.selection.is_empty() {
                    pass_rows(&mut self.left.batch, &self.selection, out);
                    return Ok(true);
                }
            }
            if !self.refill(run)? {
                return Ok(false);
            }
        }
    }
}
