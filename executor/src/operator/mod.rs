//! The operators of a query.

mod aggregate;
mod distinct;
mod file;
mod join;
mod nearest;
mod parallel;
mod regions;
mod scan;
mod search;
mod set;
mod sort;
mod sorted;
mod source;
mod stream;
mod temporary;
mod window;
mod with;

pub use aggregate::Aggregation;
use bvdb_types::{Batch, DataType, Result};
pub use distinct::Distinct;
pub use file::FileRows;
pub use join::join;
pub use nearest::Nearest;
pub use parallel::{Division, Gather, Slice};
pub use regions::IndexRegions;
pub use scan::{Adaptive, Count, TableRows};
pub use set::SetOperation;
pub use sort::Sort;
pub use sorted::SortedSearch;
pub use source::{Generate, IndexStatistics, Values};
pub use stream::{Append, Expand, Filter, Leaders, Limit, Project, SingleRows};
pub use temporary::TemporaryIndex;
pub use window::Window;
pub use with::{CorrelatedProduction, Recursive, SharedRows, WorkingTable};

use crate::run::Run;
use crate::spill::Partition;

/// One node of a running plan.
pub trait Operator: Send {
    /// Starts over, whatever state the operator was left in.
    fn open(&mut self, run: &mut Run<'_>) -> Result<()>;

    /// Replaces `out`, which has the operator's types, with the next rows: at least one. False at the end, when `out`
    /// holds nothing of use; it is then not called again before [`Self::open`].
    ///
    /// `wanted` is how many rows the caller can use, from 1 to a full batch. It lets `LIMIT` and `EXISTS` stop a scan
    /// early, and is only a hint: more or fewer may come.
    fn next(&mut self, run: &mut Run<'_>, wanted: usize, out: &mut Batch) -> Result<bool>;
}

/// The input of an operator, with the batch into which it is read.
pub struct Source {
    operator: Box<dyn Operator>,
    /// Rows of the input that were set aside, and are now read in its place.
    replay: Option<Partition>,
    is_done: bool,
    pub batch: Batch,
}

impl Source {
    pub fn new(operator: Box<dyn Operator>, types: impl IntoIterator<Item = DataType>) -> Self {
        Self { operator, replay: None, is_done: false, batch: Batch::new(types) }
    }

    pub fn types(&self) -> impl Iterator<Item = DataType> + Clone {
        self.batch.columns.iter().map(|column| column.data_type)
    }

    #[inline]
    pub fn open(&mut self, run: &mut Run<'_>) -> Result<()> {
        self.replay = None;
        self.is_done = false;
        self.batch.rows = 0;
        self.operator.open(run)
    }

    pub fn replay(&mut self, partition: Partition) {
        self.replay = Some(partition);
        self.is_done = false;
        self.batch.rows = 0;
    }

    /// How often the rows being read have been divided and set aside.
    pub fn level(&self) -> u32 {
        self.replay.as_ref().map_or(0, |partition| partition.level)
    }

    /// Reads the next rows into [`Self::batch`]. Every loop over an input comes through here, and so notices an
    /// interrupt. It may be called again after the end.
    #[inline]
    pub fn next(&mut self, run: &mut Run<'_>, wanted: usize) -> Result<bool> {
        run.poll()?;
        let has_rows = match &mut self.replay {
            _ if self.is_done => false,
            None => self.operator.next(run, wanted, &mut self.batch)?,
            Some(partition) => partition.next(&mut self.batch)?,
        };
        if !has_rows {
            self.is_done = true;
            self.batch.rows = 0;
        }
        Ok(has_rows)
    }
}

/// What to ask for next when a batch of `wanted` rows gave nothing of use.
#[inline]
fn more_than(wanted: usize) -> usize {
    (wanted * 4).min(bvdb_types::BATCH_ROWS)
}
