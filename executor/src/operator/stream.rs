//! The operators that hold no rows.

use bvdb_planner::SequenceUse;
use bvdb_planner::plan::{self, Expr, GroupingSet, Plan};
use bvdb_types::{BATCH_ROWS, Batch, Column, Form, Result};

use super::{Operator, Source, more_than};
use crate::build::Builder;
use crate::columns::{copy_column, copy_rows, empty_like, move_batch, pass_rows, rows_per_batch, spread_column};
use crate::eval::{Constant, ExprList, Input, Predicate};
use crate::hash::not_distinct;
use crate::run::Run;

pub struct Filter {
    input: Source,
    predicate: Predicate,
}

impl Filter {
    pub fn new(input: &Plan, predicate: &Expr, builder: &mut Builder) -> Self {
        Self { input: builder.source(input), predicate: Predicate::new(predicate, builder) }
    }
}

impl Operator for Filter {
    fn open(&mut self, run: &mut Run<'_>) -> Result<()> {
        self.input.open(run)
    }

    fn next(&mut self, run: &mut Run<'_>, mut wanted: usize, out: &mut Batch) -> Result<bool> {
        while self.input.next(run, wanted)? {
            let passed = self.predicate.select(&self.input.batch, run)?;
            if !passed.is_empty() {
                pass_rows(&mut self.input.batch, passed, out);
                return Ok(true);
            }
            wanted = more_than(wanted);
        }
        Ok(false)
    }
}

pub struct Project {
    input: Source,
    exprs: ExprList,
    /// Set if an expression makes texts or blobs, which may be far larger than the input, or moves a sequence.
    pieces: Option<Box<Pieces>>,
}

/// Cuts the input into pieces whose results are of a modest size, going by the last piece.
struct Pieces {
    max_rows: usize,
    /// No value is drawn for a row that has not been asked for.
    moves_sequence: bool,
    done_rows: usize,
    piece: Batch,
}

impl Project {
    /// The input itself, if `exprs` are just its columns.
    pub fn build<'e>(
        input: Source,
        exprs: impl Iterator<Item = &'e Expr> + Clone,
        builder: &mut Builder,
    ) -> Box<dyn Operator> {
        if exprs.clone().map(Expr::as_column).eq((0..input.batch.columns.len()).map(Some)) {
            return input.operator;
        }

        let may_grow = |expr: &Expr| {
            expr.as_column().is_none()
                && matches!(expr.data_type.facts().form, Form::Text | Form::Blob | Form::Jsonb | Form::Array)
        };
        let moves_sequence = exprs.clone().any(|expr| SequenceUse::of(expr) == SequenceUse::Changes);
        let pieces = || Box::new(Pieces { max_rows: 2, moves_sequence, done_rows: 0, piece: empty_like(&input.batch) });
        let pieces = (moves_sequence || exprs.clone().any(may_grow)).then(pieces);
        Box::new(Self { input, exprs: ExprList::new(exprs, builder), pieces })
    }
}

impl Operator for Project {
    fn open(&mut self, run: &mut Run<'_>) -> Result<()> {
        self.input.open(run)
    }

    fn next(&mut self, run: &mut Run<'_>, wanted: usize, out: &mut Batch) -> Result<bool> {
        let Self { input, exprs, pieces } = self;
        let Some(Pieces { max_rows, moves_sequence, done_rows, piece }) = pieces.as_deref_mut() else {
            if !input.next(run, wanted)? {
                return Ok(false);
            }
            exprs.consume(&mut input.batch, run, out)?;
            return Ok(true);
        };

        if *done_rows >= input.batch.rows {
            if !input.next(run, wanted)? {
                return Ok(false);
            }
            *done_rows = 0;
        }

        let piece_rows = if *moves_sequence { wanted.min(*max_rows) } else { *max_rows };
        let rows = *done_rows..input.batch.rows.min(*done_rows + piece_rows);
        *done_rows = rows.end;
        if rows.len() == input.batch.rows {
            exprs.consume(&mut input.batch, run, out)?;
        } else {
            copy_rows(&input.batch, rows, piece);
            exprs.consume(piece, run, out)?;
        }
        *max_rows = rows_per_batch(out);
        Ok(true)
    }
}

/// Asks for one row at a time, and yields one, however many come.
pub struct SingleRows {
    input: Source,
    given_rows: usize,
}

impl SingleRows {
    pub fn new(input: &Plan, builder: &mut Builder) -> Self {
        Self { input: builder.source(input), given_rows: 0 }
    }
}

impl Operator for SingleRows {
    fn open(&mut self, run: &mut Run<'_>) -> Result<()> {
        self.input.open(run)
    }

    fn next(&mut self, run: &mut Run<'_>, _: usize, out: &mut Batch) -> Result<bool> {
        if self.given_rows >= self.input.batch.rows {
            if !self.input.next(run, 1)? {
                return Ok(false);
            }
            self.given_rows = 0;
        }

        copy_rows(&self.input.batch, self.given_rows..self.given_rows + 1, out);
        self.given_rows += 1;
        Ok(true)
    }
}

/// Yields each batch of its input once for each grouping set.
pub struct Expand {
    input: Source,
    sets: Vec<GroupingSet>,
    /// How many sets have had the present batch.
    served: usize,
}

impl Expand {
    pub fn new(input: &Plan, sets: &[GroupingSet], builder: &mut Builder) -> Self {
        Self { input: builder.source(input), sets: sets.to_vec(), served: 0 }
    }
}

impl Operator for Expand {
    fn open(&mut self, run: &mut Run<'_>) -> Result<()> {
        self.served = self.sets.len();
        self.input.open(run)
    }

    fn next(&mut self, run: &mut Run<'_>, wanted: usize, out: &mut Batch) -> Result<bool> {
        if self.served == self.sets.len() {
            if !self.input.next(run, wanted)? {
                return Ok(false);
            }
            self.served = 0;
        }
        let constants = &self.sets[self.served].constants;
        self.served += 1;

        out.rows = self.input.batch.rows;
        for (position, (from, to)) in self.input.batch.columns.iter().zip(&mut out.columns).enumerate() {
            match constants.get(position) {
                Some(Some(constant)) => spread_column(&Column::of(to.data_type, constant)?, out.rows, to)?,
                _ => copy_column(from, to),
            }
        }
        Ok(true)
    }
}

/// Counts rows against `OFFSET` and `LIMIT`.
pub struct Quota {
    count: Option<Constant>,
    offset: Option<Constant>,
    to_skip: usize,
    to_give: usize,
}

impl Quota {
    pub fn new(limit: Option<&plan::Limit>, builder: &mut Builder) -> Self {
        let count = limit.and_then(|limit| limit.count.as_ref()).map(|count| Constant::new(count, builder));
        let offset = limit.and_then(|limit| limit.offset.as_ref()).map(|offset| Constant::new(offset, builder));
        Self { count, offset, to_skip: 0, to_give: 0 }
    }

    pub fn open(&mut self, run: &mut Run<'_>) -> Result<()> {
        let mut read = |expr: &mut Option<Constant>, clause| expr.as_mut().map_or(Ok(None), |e| e.count(clause, run));
        self.to_skip = read(&mut self.offset, "OFFSET")?.unwrap_or(0);
        self.to_give = read(&mut self.count, "LIMIT")?.unwrap_or(usize::MAX);
        Ok(())
    }

    /// How many more rows of the input matter.
    pub fn needed(&self) -> usize {
        if self.to_give == 0 { 0 } else { self.to_give.saturating_add(self.to_skip) }
    }

    /// Lets all rows after the offset pass, for an input that itself ends after the count and its ties.
    pub fn lift_count(&mut self) {
        if self.to_give > 0 {
            self.to_give = usize::MAX;
        }
    }

    /// As [`Operator::next`], over what `read` gives.
    #[inline]
    pub fn next(
        &mut self,
        wanted: usize,
        out: &mut Batch,
        mut read: impl FnMut(usize, &mut Batch) -> Result<bool>,
    ) -> Result<bool> {
        while self.to_give > 0 {
            let asked = if self.to_skip > 0 { self.to_skip.min(BATCH_ROWS) } else { self.to_give.min(wanted) };
            if !read(asked, out)? {
                break;
            }

            let skipped = self.to_skip.min(out.rows);
            let given = self.to_give.min(out.rows - skipped);
            self.to_skip -= skipped;
            self.to_give -= given;
            match (skipped, given) {
                (_, 0) => continue,
                (0, _) => out.truncate(given),
                _ => copy_rows(&out.clone(), skipped..skipped + given, out),
            }
            return Ok(true);
        }
        Ok(false)
    }
}

pub struct Limit {
    input: Box<dyn Operator>,
    quota: Quota,
}

impl Limit {
    pub fn new(input: &Plan, limit: &plan::Limit, builder: &mut Builder) -> Self {
        Self { input: builder.operator(input), quota: Quota::new(Some(limit), builder) }
    }
}

impl Operator for Limit {
    fn open(&mut self, run: &mut Run<'_>) -> Result<()> {
        self.quota.open(run)?;
        if self.quota.needed() == 0 { Ok(()) } else { self.input.open(run) }
    }

    fn next(&mut self, run: &mut Run<'_>, wanted: usize, out: &mut Batch) -> Result<bool> {
        self.quota.next(wanted, out, |wanted, out| run.poll().and_then(|()| self.input.next(run, wanted, out)))
    }
}

/// Ends a sorted input once enough rows have passed and the keys have changed.
pub struct Leaders {
    input: Box<dyn Operator>,
    keys: ExprList,
    quota: Quota,
    missing: usize,
    /// The keys of the row that made up the number.
    last: Batch,
    /// How many rows to read next in search of the last tie.
    tie_rows: usize,
    is_done: bool,
}

impl Leaders {
    pub fn new(input: &Plan, keys: &[Expr], limit: &plan::Limit, builder: &mut Builder) -> Self {
        let input = builder.operator(input);
        let keys = ExprList::new(keys, builder);
        let last = Batch::new(keys.types());
        Self { input, keys, quota: Quota::new(Some(limit), builder), missing: 0, last, tie_rows: 0, is_done: true }
    }
}

impl Operator for Leaders {
    fn open(&mut self, run: &mut Run<'_>) -> Result<()> {
        self.quota.open(run)?;
        self.missing = self.quota.needed();
        self.tie_rows = 16;
        self.is_done = self.missing == 0;
        self.input.open(run)
    }

    fn next(&mut self, run: &mut Run<'_>, _: usize, out: &mut Batch) -> Result<bool> {
        run.poll()?;
        let wanted = if self.missing == 0 { self.tie_rows } else { self.missing.min(BATCH_ROWS - 1) + 1 };
        if self.missing == 0 {
            self.tie_rows = more_than(self.tie_rows);
        }
        if self.is_done || !self.input.next(run, wanted, out)? {
            return Ok(false);
        }

        let keys = self.keys.columns(Input::all(out), run)?;
        let counted = self.missing.min(out.rows);
        self.missing -= counted;
        if counted > 0 {
            self.last.clear();
            self.last.columns.iter_mut().zip(&keys).for_each(|(last, key)| last.push_row(key, counted - 1));
        }

        // Rows beyond the number pass for as long as they tie with the last one counted.
        let is_tie = |row| self.last.columns.iter().zip(&keys).all(|(last, key)| not_distinct(last, 0, key, row));
        let end = (counted..out.rows).find(|row| !is_tie(*row));
        drop(keys);
        self.is_done = end.is_some();
        out.truncate(end.unwrap_or(out.rows));
        Ok(out.rows > 0)
    }
}

/// Each input in turn, opened only when it is reached.
pub struct Append {
    inputs: Vec<Source>,
    opened: usize,
}

impl Append {
    pub fn new(inputs: &[Plan], builder: &mut Builder) -> Self {
        Self { inputs: inputs.iter().map(|input| builder.source(input)).collect(), opened: 0 }
    }
}

impl Operator for Append {
    fn open(&mut self, _: &mut Run<'_>) -> Result<()> {
        self.opened = 0;
        Ok(())
    }

    fn next(&mut self, run: &mut Run<'_>, wanted: usize, out: &mut Batch) -> Result<bool> {
        loop {
            if let Some(input) = self.inputs[..self.opened].last_mut()
                && input.next(run, wanted)?
            {
                move_batch(&mut input.batch, out);
                return Ok(true);
            }
            let Some(input) = self.inputs.get_mut(self.opened) else { return Ok(false) };
            input.open(run)?;
            self.opened += 1;
        }
    }
}
