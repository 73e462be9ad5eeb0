//! Joins on a range of one attribute: the right rows are sorted, and a batch of left rows searches them at a time.

use bvdb_planner::plan::{Join, JoinKind, KeyRange};
use bvdb_types::{Batch, Result};

use super::Matcher;
use super::candidates::Candidates;
use crate::build::Builder;
use crate::columns::rows_per_batch;
use crate::operator::{Operator, Source, more_than};
use crate::ordered::SortedRowsReader;
use crate::run::Run;

pub struct RangeJoin {
    left: Source,
    right: SortedRowsReader,
    candidates: Candidates,
    /// The right rows of the proposed pairs, if they had to be read from a file.
    fetched: Batch,
    matcher: Matcher,
}

impl RangeJoin {
    pub fn new(join: &Join, range: &KeyRange, builder: &mut Builder) -> Self {
        Self {
            left: builder.source(&join.left),
            right: SortedRowsReader::new(&join.right, range, builder),
            candidates: Candidates::default(),
            fetched: Batch::new(join.right.types.iter().copied()),
            matcher: Matcher::new(join, builder),
        }
    }

    /// Reads the next left batch, and finds its candidates. False at the end.
    fn look_up(&mut self, run: &mut Run<'_>, wanted: usize) -> Result<bool> {
        if !self.left.next(run, wanted)? {
            return Ok(false);
        }

        // The right rows are not sorted until there is a left row.
        let right = self.right.load(run)?;
        if right.is_empty() && matches!(self.matcher.kind, JoinKind::Inner | JoinKind::Semi) {
            return Ok(false);
        }
        let max_pairs = right.rows_per_batch.min(rows_per_batch(&self.left.batch));

        self.right.find(&self.left.batch, run, &mut self.candidates.ranges)?;
        self.candidates.begin(max_pairs, &mut self.matcher);
        Ok(true)
    }

    fn flush(&mut self, run: &mut Run<'_>, out: &mut Batch) -> Result<bool> {
        let Self { left, right, candidates, fetched, matcher } = self;
        if let Some(rows) = right.load(run)?.in_memory() {
            return matcher.flush(&left.batch, rows, candidates.row, run, out);
        }

        right.fetch(matcher.pairs.right.iter().copied(), fetched)?;
        matcher.pairs.right.clear();
        matcher.pairs.right.extend(0..fetched.rows as u32);
        matcher.flush(&left.batch, fetched, candidates.row, run, out)
    }
}

impl Operator for RangeJoin {
    fn open(&mut self, run: &mut Run<'_>) -> Result<()> {
        self.candidates.clear();
        self.left.open(run)
    }

    fn next(&mut self, run: &mut Run<'_>, mut wanted: usize, out: &mut Batch) -> Result<bool> {
        loop {
            run.poll()?;
            if self.candidates.is_used_up() && !self.look_up(run, wanted)? {
                return Ok(false);
            }

            self.candidates.propose(wanted, &mut self.matcher, |position| position);
            if self.flush(run, out)? {
                return Ok(true);
            }
            wanted = more_than(wanted);
        }
    }
}
