//! Joins that keep the right rows by key and stream the left: hash joins, `ASOF` joins, and nested loops, whose key is
//! empty.
//!
//! If the right rows do not fit in memory, both sides are divided among files by the hash of the key, and each pair of
//! parts is joined in turn.

use std::sync::Arc;

use bvdb_planner::plan::{AsOf, Comparison, Join, JoinKey, JoinKind};
use bvdb_runtime::Memory;
use bvdb_types::{BATCH_ROWS, Batch, Result};

use super::candidates::Candidates;
use super::closest::ClosestSearch;
use super::side::{Built, Keyed, Side};
use super::{Condition, Matcher};
use crate::build::Builder;
use crate::columns::{NO_ROW, rows_per_batch};
use crate::eval::{ExprList, Input};
use crate::hash::Codes;
use crate::operator::{Operator, more_than};
use crate::ordered::RangeSearch;
use crate::run::{Once, Run};
use crate::spill::Partition;

pub struct KeyedJoin {
    left: Keyed,
    right: Keyed,
    nulls_match: Vec<bool>,
    as_of: Option<(Comparison, ClosestSearch)>,
    /// Whether the right side of an `ASOF` join gets a tree.
    is_indexed: bool,
    /// Where the right side is kept for other openings and threads, unless it may differ between them.
    once: Option<Arc<Once<Option<Arc<Side>>>>>,
    /// Whether this is the only opening that needs the right side.
    is_last_use: bool,
    side: Option<Arc<Side>>,
    /// The left and right parts that are still to be joined.
    parts: Vec<(Partition, Partition)>,
    probe: Probe,
    /// How many right rows have been checked for having no match.
    swept: usize,
    matcher: Matcher,
    memory: Memory,
}

/// The work on one left batch.
#[derive(Default)]
struct Probe {
    codes: Codes,
    ids: Vec<u32>,
    search: RangeSearch,
    /// Positions in [`Side::members`].
    candidates: Candidates,
}

impl KeyedJoin {
    pub fn new(join: &Join, keys: &[JoinKey], as_of: Option<&AsOf>, builder: &mut Builder) -> Self {
        let left = Keyed {
            source: builder.source(&join.left),
            keys: ExprList::new(keys.iter().map(|key| &key.left), builder),
            instant: ExprList::new(as_of.map(|as_of| &as_of.left), builder),
        };
        let (right, varies) = builder.watching_varying(|builder| Keyed {
            source: builder.source(&join.right),
            keys: ExprList::new(keys.iter().map(|key| &key.right), builder),
            instant: ExprList::new(as_of.map(|as_of| &as_of.right), builder),
        });

        let is_indexed = as_of.is_some_and(|as_of| as_of.is_indexed);
        let as_of = as_of.map(|AsOf { comparison, filter, .. }| {
            let filter = filter.as_ref().map(|filter| Condition::new(filter, join, builder));
            (*comparison, ClosestSearch::new(*comparison, filter))
        });
        Self {
            left,
            right,
            nulls_match: keys.iter().map(|key| key.nulls_match).collect(),
            as_of,
            is_indexed,
            once: (!varies).then(|| builder.shared(&join.right)),
            is_last_use: builder.is_outermost(),
            side: None,
            parts: Vec::new(),
            probe: Probe::default(),
            swept: 0,
            matcher: Matcher::new(join, builder),
            memory: builder.memory().clone(),
        }
    }

    /// Reads the open right input into memory, or else divides it and the open left input.
    fn build(&mut self, run: &mut Run<'_>) -> Result<Option<Arc<Side>>> {
        match self.right.build(self.is_indexed, &self.memory, run)? {
            Built::InMemory(side) => Ok(Some(side.into())),
            Built::Divided(right) => {
                let left = self.left.divide(Batch::default(), run)?;
                self.parts.extend(left.into_iter().zip(right));
                Ok(None)
            }
        }
    }

    fn begin_side(&mut self, side: Option<Arc<Side>>) {
        let keeps_right = matches!(self.matcher.kind, JoinKind::Right | JoinKind::Full);
        self.matcher.right_matches.clear();
        if keeps_right && let Some(side) = &side {
            self.matcher.right_matches.resize(side.rows.rows, false);
        }

        self.probe.candidates.clear();
        self.swept = 0;

        // These kinds give nothing for an empty right side, so the left is not read.
        let needs_match = matches!(self.matcher.kind, JoinKind::Inner | JoinKind::Semi | JoinKind::Right);
        self.side = side.filter(|side| side.rows.rows > 0 || !needs_match);
    }

    /// Finds the candidates of each row of the left batch.
    fn look_up(&mut self, side: &Side, run: &mut Run<'_>) -> Result<()> {
        let batch = &self.left.source.batch;
        let probe = &mut self.probe;
        let keys = self.left.keys.columns(Input::all(batch), run)?;
        probe.codes.encode(&keys, batch.rows);
        side.table.find(&keys, &mut probe.codes, &mut probe.ids);

        // The table takes NULLs as equal, which `=` does not.
        for (key, _) in keys.iter().zip(&self.nulls_match).filter(|(_, nulls_match)| !**nulls_match) {
            probe.ids.iter_mut().zip(&key.nulls).filter(|(_, null)| **null).for_each(|(id, _)| *id = NO_ROW);
        }

        let ranges = &mut probe.candidates.ranges;
        ranges.clear();
        ranges.extend(probe.ids.iter().map(|id| side.with_key(*id)));
        let max_pairs = rows_per_batch(batch).min(side.rows_per_batch);

        if let Some((comparison, closest)) = &mut self.as_of {
            let instants = self.left.instant.columns(Input::all(batch), run)?[0];
            side.keep_eligible(ranges, &probe.ids, instants, *comparison, &mut probe.search)?;
            closest.narrow(ranges, batch, side, max_pairs, run)?;
        }
        probe.candidates.begin(max_pairs, &mut self.matcher);
        Ok(())
    }

    /// As [`Operator::next`], for the left rows against one side.
    fn next_against(&mut self, side: &Side, run: &mut Run<'_>, mut wanted: usize, out: &mut Batch) -> Result<bool> {
        loop {
            run.poll()?;
            if self.probe.candidates.is_used_up() {
                if !self.left.source.next(run, wanted)? {
                    return Ok(self.sweep(side, out));
                }
                self.look_up(side, run)?;
            }
            let candidates = &mut self.probe.candidates;
            candidates.propose(wanted, &mut self.matcher, |member| side.members[member as usize]);
            if self.matcher.flush(&self.left.source.batch, &side.rows, candidates.row, run, out)? {
                return Ok(true);
            }
            wanted = more_than(wanted);
        }
    }

    /// The next right rows that found no match.
    fn sweep(&mut self, side: &Side, out: &mut Batch) -> bool {
        let Matcher { pairs, right_matches, .. } = &mut self.matcher;
        pairs.clear();
        while self.swept < right_matches.len() && pairs.len() < side.rows_per_batch.min(BATCH_ROWS) {
            if !right_matches[self.swept] {
                pairs.push(NO_ROW as usize, self.swept as u32);
            }
            self.swept += 1;
        }
        self.matcher.emit(&self.left.source.batch, &side.rows, out)
    }
}

impl Operator for KeyedJoin {
    fn open(&mut self, run: &mut Run<'_>) -> Result<()> {
        self.side = None;
        self.parts.clear();
        self.left.source.open(run)?;

        let build = |join: &mut Self, run: &mut Run<'_>| join.right.source.open(run).and_then(|()| join.build(run));
        let mut side = None;
        // A side that is used once is not kept, so that its memory is free when the join ends.
        if let Some(once) = self.once.clone().filter(|_| !self.is_last_use || run.state.share.is_some()) {
            side = Option::clone(&*once.get(run, |run| build(self, run))?);
        }

        // A side that did not fit is not shared, so each opening divides it for itself.
        if side.is_none() && self.parts.is_empty() {
            side = build(self, run)?;
        }
        self.begin_side(side);
        Ok(())
    }

    fn next(&mut self, run: &mut Run<'_>, wanted: usize, out: &mut Batch) -> Result<bool> {
        loop {
            if let Some(side) = self.side.take()
                && self.next_against(&side, run, wanted, out)?
            {
                self.side = Some(side);
                return Ok(true);
            }

            let Some((left, right)) = self.parts.pop() else { return Ok(false) };
            self.left.source.replay(left);
            self.right.source.replay(right);
            let side = self.build(run)?;
            self.begin_side(side);
        }
    }
}
