//! Index joins and `LATERAL`: the right side is opened anew for each left row.

use bvdb_planner::plan::{Expr, Join, Slot};
use bvdb_types::{BATCH_ROWS, Batch, Result};

use super::Matcher;
use crate::build::Builder;
use crate::columns::{empty_like, move_batch, rows_per_batch};
use crate::eval::ExprList;
use crate::operator::{Operator, Source, more_than};
use crate::run::Run;

pub struct DependentJoin {
    left: Source,
    right: Source,
    slots: Vec<Slot>,
    bindings: ExprList,
    /// What the slots take for each row of the left batch.
    bound: Batch,
    /// The left row at work, and whether the right side is open for it.
    row: usize,
    is_open: bool,
    /// The right rows of the proposed pairs. Those of many left rows are gathered before the matcher is called.
    found: Batch,
    max_pairs: usize,
    matcher: Matcher,
}

impl DependentJoin {
    pub fn new(join: &Join, bindings: &[(Slot, Expr)], builder: &mut Builder) -> Self {
        let right = builder.repeated(|builder| builder.source(&join.right));
        Self {
            left: builder.source(&join.left),
            found: empty_like(&right.batch),
            right,
            slots: bindings.iter().map(|(slot, _)| *slot).collect(),
            bindings: ExprList::new(bindings.iter().map(|(_, expr)| expr), builder),
            bound: Batch::new(bindings.iter().map(|(_, expr)| expr.data_type)),
            row: 0,
            is_open: false,
            max_pairs: BATCH_ROWS,
            matcher: Matcher::new(join, builder),
        }
    }

    /// Proposes pairs until there are enough, or the left batch is used up.
    fn propose(&mut self, run: &mut Run<'_>, wanted: usize) -> Result<()> {
        let enough = wanted.min(self.max_pairs).min(BATCH_ROWS / 2);
        let needs_one = self.matcher.needs_one_pair();
        self.found.clear();

        while self.row < self.left.batch.rows && self.found.rows < enough {
            if !self.is_open {
                self.is_open = true;
                for (slot, from) in self.slots.iter().zip(&self.bound.columns) {
                    run.state.bind(*slot, from, self.row);
                }
                self.right.open(run)?;
            }

            let asked = if needs_one { 1 } else { wanted.min(self.max_pairs) };
            let has_rows = !self.matcher.is_satisfied(self.row) && self.right.next(run, asked)?;
            if has_rows {
                self.take_right_rows();
            }
            if !has_rows || needs_one {
                self.row += 1;
                self.is_open = false;
            }
        }
        Ok(())
    }

    fn take_right_rows(&mut self) {
        let first = self.found.rows;
        if first == 0 {
            move_batch(&mut self.right.batch, &mut self.found);
        } else {
            self.found.append(&self.right.batch);
        }
        let pairs = &mut self.matcher.pairs;
        pairs.left.resize(self.found.rows, self.row as u32);
        pairs.right.extend(first as u32..self.found.rows as u32);
    }
}

impl Operator for DependentJoin {
    fn open(&mut self, run: &mut Run<'_>) -> Result<()> {
        self.row = 0;
        self.is_open = false;
        self.left.open(run)
    }

    fn next(&mut self, run: &mut Run<'_>, mut wanted: usize, out: &mut Batch) -> Result<bool> {
        loop {
            if self.row == self.left.batch.rows {
                if !self.left.next(run, wanted)? {
                    return Ok(false);
                }
                self.bindings.fill(&self.left.batch, run, &mut self.bound)?;
                self.row = 0;
                self.max_pairs = rows_per_batch(&self.left.batch);
                self.matcher.begin();
            }

            self.propose(run, wanted)?;
            if self.matcher.flush(&self.left.batch, &self.found, self.row, run, out)? {
                return Ok(true);
            }
            wanted = more_than(wanted);
        }
    }
}
