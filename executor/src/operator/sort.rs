//! `ORDER BY`, with or without a `LIMIT`.

use bvdb_planner::plan::{Limit, SortKey};
use bvdb_types::{BATCH_ROWS, Batch, DataType, Result};

use super::stream::Quota;
use super::{Operator, Source};
use crate::build::Builder;
use crate::eval::{ExprList, Input};
use crate::run::Run;
use crate::sort::{Order, Sorter};

/// Sorts the rows that it is given, and yields those within a limit.
pub struct Ranking {
    pub keys: ExprList,
    pub sorter: Sorter,
    pub quota: Quota,
    with_ties: bool,
}

impl Ranking {
    pub fn new(
        types: impl Iterator<Item = DataType>,
        keys: &[SortKey],
        limit: Option<&Limit>,
        builder: &mut Builder,
    ) -> Self {
        Self {
            keys: ExprList::new(keys.iter().map(|key| &key.expr), builder),
            sorter: Sorter::new(types, keys.iter().map(Order::from).collect(), builder.memory()),
            quota: Quota::new(limit, builder),
            with_ties: limit.is_some_and(|limit| limit.with_ties),
        }
    }

    /// Starts over, and says whether any row is wanted.
    pub fn open(&mut self, run: &mut Run<'_>) -> Result<bool> {
        self.quota.open(run)?;
        self.sorter.reset(self.quota.needed());
        if self.with_ties {
            self.sorter.keep_ties();
        }
        Ok(self.quota.needed() > 0)
    }

    pub fn next(&mut self, run: &Run<'_>, wanted: usize, out: &mut Batch) -> Result<bool> {
        if self.with_ties {
            self.quota.lift_count();
        }
        self.quota.next(wanted, out, |wanted, out| run.poll().and_then(|()| self.sorter.next(wanted, out)))
    }
}

pub struct Sort {
    input: Source,
    ranking: Ranking,
    is_filled: bool,
}

impl Sort {
    pub fn new(input: Source, keys: &[SortKey], limit: Option<&Limit>, builder: &mut Builder) -> Self {
        Self { ranking: Ranking::new(input.types(), keys, limit, builder), input, is_filled: false }
    }

    fn fill(&mut self, run: &mut Run<'_>) -> Result<()> {
        let Ranking { keys, sorter, .. } = &mut self.ranking;
        while self.input.next(run, BATCH_ROWS)? {
            let batch = &self.input.batch;
            sorter.push(batch, &keys.columns(Input::all(batch), run)?, run.context.environment)?;
        }
        sorter.finish(run.context.environment)
    }
}

impl Operator for Sort {
    fn open(&mut self, run: &mut Run<'_>) -> Result<()> {
        self.is_filled = !self.ranking.open(run)?;
        if self.is_filled { Ok(()) } else { self.input.open(run) }
    }

    fn next(&mut self, run: &mut Run<'_>, wanted: usize, out: &mut Batch) -> Result<bool> {
        if !std::mem::replace(&mut self.is_filled, true) {
            self.fill(run)?;
        }
        self.ranking.next(run, wanted, out)
    }
}
