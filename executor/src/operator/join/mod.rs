//! Joins.
//!
//! A join's method only proposes pairs of rows, in the order of the left rows. The [`Matcher`] does the rest for all
//! methods alike: it tests the condition on a batch of pairs, and makes of the survivors what the kind of join asks.

mod candidates;
mod closest;
mod dependent;
mod keyed;
mod range;
mod side;

use bvdb_planner::plan::{Expr, Join, JoinKind, JoinMethod};
use bvdb_types::{Batch, Result};

use super::Operator;
use crate::build::Builder;
use crate::columns::{NO_ROW, gather_or_null, keep_positions};
use crate::eval::Predicate;
use crate::run::Run;

pub fn join(join: &Join, builder: &mut Builder) -> Box<dyn Operator> {
    match &join.method {
        JoinMethod::Dependent { bindings } => Box::new(dependent::DependentJoin::new(join, bindings, builder)),
        JoinMethod::NestedLoop => Box::new(keyed::KeyedJoin::new(join, &[], None, builder)),
        JoinMethod::Hash { keys } => Box::new(keyed::KeyedJoin::new(join, keys, None, builder)),
        JoinMethod::Range(range) => Box::new(range::RangeJoin::new(join, range, builder)),
        JoinMethod::AsOf(as_of) => Box::new(keyed::KeyedJoin::new(join, &as_of.keys, Some(as_of), builder)),
    }
}

/// Row numbers in a left batch and a right batch.
#[derive(Default)]
struct Pairs {
    left: Vec<u32>,
    right: Vec<u32>,
}

impl Pairs {
    fn len(&self) -> usize {
        self.left.len()
    }

    #[inline]
    fn push(&mut self, left: usize, right: u32) {
        self.left.push(left as u32);
        self.right.push(right);
    }

    fn clear(&mut self) {
        self.left.clear();
        self.right.clear();
    }
}

struct Condition {
    predicate: Predicate,
    /// The left columns followed by the right, of which only those in `reads` are filled.
    rows: Batch,
    reads: Vec<usize>,
}

impl Condition {
    fn new(condition: &Expr, join: &Join, builder: &mut Builder) -> Self {
        let mut reads = Vec::new();
        condition.walk(&mut |expr| reads.extend(expr.as_column()));
        reads.sort_unstable();
        reads.dedup();
        let rows = Batch::new(join.left.types.iter().chain(&join.right.types).copied());
        Self { predicate: Predicate::new(condition, builder), rows, reads }
    }

    /// The positions of the pairs that pass.
    fn select(&mut self, pairs: &Pairs, left: &Batch, right: &Batch, run: &mut Run<'_>) -> Result<&[u32]> {
        // A single left row is passed as a constant, which saves copies and lets a function prepare it once.
        let left_rows = if pairs.left.first() == pairs.left.last() { &pairs.left[..1] } else { &pairs.left[..] };
        for position in &self.reads {
            let to = &mut self.rows.columns[*position];
            to.clear();
            match left.columns.get(*position) {
                Some(from) => to.gather(from, left_rows),
                None => to.gather(&right.columns[position - left.columns.len()], &pairs.right),
            }
        }

        self.rows.rows = pairs.len();
        self.predicate.select(&self.rows, run)
    }

    fn narrow(&mut self, pairs: &mut Pairs, left: &Batch, right: &Batch, run: &mut Run<'_>) -> Result<()> {
        let passed = self.select(pairs, left, right, run)?;
        keep_positions(&mut pairs.left, passed);
        keep_positions(&mut pairs.right, passed);
        Ok(())
    }
}

struct Matcher {
    kind: JoinKind,
    condition: Option<Condition>,
    columns: Vec<usize>,
    /// The pairs proposed since the last flush.
    pairs: Pairs,
    spare: Pairs,
    /// The left rows before this one have been dealt with.
    settled: usize,
    /// The left row that was the last to find a match.
    last_matched: Option<usize>,
    /// For right and full joins, which right rows have found a match.
    right_matches: Vec<bool>,
}

impl Matcher {
    fn new(join: &Join, builder: &mut Builder) -> Self {
        let condition = join.condition.as_ref().map(|condition| Condition::new(condition, join, builder));
        Self {
            kind: join.kind,
            condition,
            columns: join.columns.clone(),
            pairs: Pairs::default(),
            spare: Pairs::default(),
            settled: 0,
            last_matched: None,
            right_matches: Vec::new(),
        }
    }

    /// Starts on another left batch.
    fn begin(&mut self) {
        self.pairs.clear();
        self.settled = 0;
        self.last_matched = None;
    }

    fn asks_only_existence(&self) -> bool {
        matches!(self.kind, JoinKind::Semi | JoinKind::Anti)
    }

    /// Whether the first pair proposed for a left row decides it.
    fn needs_one_pair(&self) -> bool {
        self.asks_only_existence() && self.condition.is_none()
    }

    /// Whether further pairs for this left row would change nothing.
    fn is_satisfied(&self, left_row: usize) -> bool {
        self.asks_only_existence() && self.last_matched == Some(left_row)
    }

    /// Turns the proposed pairs into output. The left rows before `complete` will get no more. False if no row results.
    fn flush(
        &mut self,
        left: &Batch,
        right: &Batch,
        complete: usize,
        run: &mut Run<'_>,
        out: &mut Batch,
    ) -> Result<bool> {
        if let Some(condition) = &mut self.condition
            && self.pairs.len() > 0
        {
            condition.narrow(&mut self.pairs, left, right, run)?;
        }
        if !self.right_matches.is_empty() {
            self.pairs.right.iter().for_each(|row| self.right_matches[*row as usize] = true);
        }
        if !matches!(self.kind, JoinKind::Inner | JoinKind::Right) {
            self.settle_left_rows(complete);
        }
        Ok(self.emit(left, right, out))
    }

    /// Rewrites the matches as the output of a join in which a left row counts for itself, keeping the left order.
    fn settle_left_rows(&mut self, complete: usize) {
        let Self { kind, pairs, spare, settled, last_matched, .. } = self;
        debug_assert!(pairs.left.is_sorted());

        // The left rows before `end` that found no match are output alone, except by a semi join.
        let mut pass_over = |end: usize, last_matched: Option<usize>, output: &mut Pairs| {
            let unmatched = (*settled..end).filter(|row| *kind != JoinKind::Semi && Some(*row) != last_matched);
            unmatched.for_each(|row| output.push(row, NO_ROW));
            *settled = end.max(*settled);
        };

        spare.clear();
        for (left, right) in pairs.left.iter().zip(&pairs.right) {
            let left = *left as usize;
            pass_over(left, *last_matched, spare);
            let is_first = last_matched.replace(left) != Some(left);
            if matches!(kind, JoinKind::Left | JoinKind::Full) || (*kind == JoinKind::Semi && is_first) {
                spare.push(left, *right);
            }
        }

        pass_over(complete, *last_matched, spare);
        std::mem::swap(pairs, spare);
    }

    /// Replaces `out` with the rows of the pairs, and forgets them.
    fn emit(&mut self, left: &Batch, right: &Batch, out: &mut Batch) -> bool {
        out.clear();
        out.rows = self.pairs.len();
        for (position, to) in self.columns.iter().zip(&mut out.columns) {
            match left.columns.get(*position) {
                Some(from) => gather_or_null(from, &self.pairs.left, to),
                None => gather_or_null(&right.columns[position - left.columns.len()], &self.pairs.right, to),
            }
        }
        self.pairs.clear();
        out.rows > 0
    }
}
