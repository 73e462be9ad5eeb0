//! Queries inside expressions.
//!
//! One that reads nothing of the outer row runs once per execution, and for `IN` or `ANY` its rows are hashed. Any other
//! runs for each outer row, unless it has lately been run for the same values.

use std::sync::Arc;

use bvdb_planner::plan::{self, Comparison, Expr, Slot, SubqueryKind};
use bvdb_runtime::{Memory, Reservation};
use bvdb_types::{Array, BATCH_ROWS, Batch, Column, DataType, Form, Result, Value, bail, check_value_size};

use super::members::push_membership;
use super::{push_truth, refer_to};
use crate::build::Builder;
use crate::columns::{NO_ROW, empty_like, select_where, spread_column};
use crate::hash::{Codes, KeySet, KeyTable};
use crate::operator::Source;
use crate::run::{Once, Run};
use crate::spill::{KeySpiller, SpilledKeys};

pub struct Subquery {
    query: Query,
    strategy: Strategy,
    /// The arguments, with constants spread over the rows.
    arguments: Batch,
}

struct Query {
    kind: SubqueryKind,
    slots: Vec<Slot>,
    source: Source,
}

enum Strategy {
    Value(Arc<Once<Column>>),
    Members { members: Arc<Once<Members>>, memory: Memory, codes: Codes, ids: Vec<u32> },
    Remembered(Box<Memo>),
    EachRow,
}

impl Subquery {
    pub fn new(subquery: &plan::Subquery, expr: &Expr, builder: &mut Builder) -> Self {
        let plan::Subquery { kind, slots, plan } = subquery;
        let (source, is_volatile) = builder.watching_volatile(|builder| match slots[..] {
            [] => builder.unvarying(|builder| builder.source(plan)),
            _ => builder.repeated(|builder| builder.source(plan)),
        });

        let types = || expr.arguments.iter().map(|argument| argument.data_type);
        let memory = builder.memory().clone();
        let strategy = match kind {
            SubqueryKind::Any(_) if slots.is_empty() => {
                Strategy::Members { members: builder.shared(plan), memory, codes: Codes::default(), ids: Vec::new() }
            }
            _ if slots.is_empty() => Strategy::Value(builder.shared(plan)),
            _ if is_volatile || !types().all(is_memo_key) => Strategy::EachRow,
            _ => Strategy::Remembered(Box::new(Memo {
                seen: KeySet::new(types()),
                answers: Column::new(expr.data_type),
                execution: 0,
                reservation: memory.reserve("a subquery"),
            })),
        };
        Self { query: Query { kind: *kind, slots: slots.clone(), source }, strategy, arguments: Batch::new(types()) }
    }

    pub fn evaluate(&mut self, arguments: &[&Column], run: &mut Run<'_>, out: &mut Column) -> Result<()> {
        let Self { query, strategy, arguments: spread } = self;
        let rows = arguments.iter().map(|column| column.len()).max().unwrap_or(1);
        arguments.iter().zip(&mut spread.columns).try_for_each(|(from, to)| spread_column(from, rows, to))?;
        let arguments = refer_to(&spread.columns);

        match strategy {
            Strategy::Value(once) => {
                let value = once.get(run, |run| {
                    let mut value = Column::new(out.data_type);
                    query.answer(&[], 0, run, &mut value).map(|()| value)
                })?;
                out.push_row(&value, 0);
                Ok(())
            }
            Strategy::Members { members, memory, codes, ids } => {
                let members = members.get(run, |run| Members::collect(query, memory, run))?;
                codes.encode(&arguments, rows);
                members.table.find(&arguments, codes, ids);
                if let Some(spilled) = &members.spilled {
                    spilled.find(&arguments, codes, ids)?;
                }
                members.test(&arguments, ids, run, out)
            }
            Strategy::Remembered(memo) => memo.answer(query, &arguments, rows, run, out),
            Strategy::EachRow => (0..rows).try_for_each(|row| query.answer(&arguments, row, run, out)),
        }
    }
}

/// Whether an answer may be kept for a value of the type: it holds for equal values, and the value is small.
fn is_memo_key(data_type: DataType) -> bool {
    data_type.facts().has_one_spelling && !matches!(data_type.facts().form, Form::Geometry | Form::Array)
}

impl Query {
    /// Runs the query for one row of the arguments, and appends its answer.
    fn answer(&mut self, arguments: &[&Column], row: usize, run: &mut Run<'_>, out: &mut Column) -> Result<()> {
        self.slots.iter().zip(arguments).for_each(|(slot, column)| run.state.bind(*slot, column, row));
        let source = &mut self.source;
        source.open(run)?;

        match self.kind {
            SubqueryKind::Exists => push_truth(Some(source.next(run, 1)?), out),
            SubqueryKind::Scalar if !source.next(run, 2)? => out.push_null(),
            SubqueryKind::Scalar => {
                out.push_row(&source.batch.columns[0], 0);
                if source.batch.rows > 1 || source.next(run, 1)? {
                    bail!(InvalidValue, "more than one row returned by a subquery used as an expression");
                }
            }
            SubqueryKind::Array => {
                let mut elements = Column::new(source.batch.columns[0].data_type);
                let mut size_bytes = 0;
                while source.next(run, BATCH_ROWS)? {
                    elements.extend_range(&source.batch.columns[0], 0..source.batch.rows);
                    size_bytes += source.batch.size_bytes();
                    check_value_size(size_bytes)?;
                }
                out.push(&Value::Array(Array::new(elements)?))?;
            }
            SubqueryKind::Any(comparison) => {
                let mut truth = Some(false);
                while truth != Some(true) && source.next(run, BATCH_ROWS)? {
                    truth = or(truth, any_row(&arguments[self.slots.len()..], row, comparison, &source.batch));
                }
                push_truth(truth, out);
            }
        }
        Ok(())
    }
}

fn or(a: Option<bool>, b: Option<bool>) -> Option<bool> {
    if a == Some(true) || b == Some(true) { Some(true) } else { a.and(b) }
}

/// `operands <comparison> ANY (candidates)` for one row of the operands.
fn any_row(operands: &[&Column], row: usize, comparison: Comparison, candidates: &Batch) -> Option<bool> {
    let mut truth = Some(false);
    for candidate in 0..candidates.rows {
        let mut tests = operands.iter().zip(&candidates.columns).map(|(operand, column)| {
            let is_known = !operand.is_null(row) && !column.is_null(candidate);
            is_known.then(|| comparison.holds(operand.compare(row, column, candidate)))
        });
        if tests.clone().all(|test| test == Some(true)) {
            return Some(true);
        }
        // One false field rules the candidate out. Otherwise a NULL leaves the answer unknown.
        if !tests.any(|test| test == Some(false)) {
            truth = None;
        }
    }
    truth
}

/// What `ANY` must know of a query's rows.
struct Members {
    comparison: Comparison,
    /// For `=`, the distinct rows, as far as they fit in memory.
    table: KeyTable,
    /// The other rows. None of them has a NULL.
    spilled: Option<SpilledKeys>,
    /// The rows that a search of the table does not settle: for `=` those with a NULL, and for other comparisons the
    /// least value, the greatest and a NULL.
    special: Batch,
    _reservation: Reservation,
}

impl Members {
    fn collect(query: &mut Query, memory: &Memory, run: &mut Run<'_>) -> Result<Self> {
        let SubqueryKind::Any(comparison) = query.kind else { bail!(Internal, "only ANY has members") };
        let source = &mut query.source;
        let mut set = KeySet::new(source.types());
        let mut special = empty_like(&source.batch);
        let mut reservation = memory.reserve("the subquery of IN");
        let mut spiller = None;

        source.open(run)?;
        while source.next(run, BATCH_ROWS)? {
            if comparison != Comparison::Equal {
                special.append(&source.batch);
                special = extremes(&special);
                continue;
            }
            if let Some(spiller) = &mut spiller {
                spill_missing(&mut source.batch, &mut set, spiller, run)?;
            }

            let batch = &source.batch;
            set.insert(&refer_to(&batch.columns), batch.rows)?;
            let new_rows = set.table.new_rows().iter().map(|row| *row as usize);
            for row in new_rows.filter(|row| has_null(batch, *row)) {
                special.extend_rows(batch, row..row + 1);
            }

            let size_bytes = set.table.size_bytes() + special.size_bytes();
            if spiller.is_none() && reservation.should_spill(size_bytes) {
                spiller = Some(KeySpiller::new(source.types(), memory));
            } else if !set.table.new_rows().is_empty() {
                reservation.require(size_bytes)?;
            }
        }

        let spilled = spiller.map(|spiller| spiller.finish(run)).transpose()?;
        Ok(Self { comparison, table: set.table, spilled, special, _reservation: reservation })
    }

    /// A row of several operands, one of them NULL, is unknown to be a member if any member agrees with the rest of it.
    fn test_with_null(&self, operands: &[&Column], row: usize, run: &Run<'_>) -> Result<Option<bool>> {
        let mut truth = any_row(operands, row, self.comparison, self.table.keys());
        if let (Some(spilled), Some(false)) = (&self.spilled, truth) {
            spilled.visit(|members| {
                truth = any_row(operands, row, self.comparison, members);
                run.poll().map(|()| truth.is_some())
            })?;
        }
        Ok(truth)
    }

    /// `ids` is what a search of the table for the operands found.
    fn test(&self, operands: &[&Column], ids: &[u32], run: &Run<'_>, out: &mut Column) -> Result<()> {
        if let [operand] = operands
            && self.table.len() > 0
        {
            push_membership(operand, ids, self.special.rows > 0, out);
            return Ok(());
        }

        for (row, id) in ids.iter().enumerate() {
            run.poll()?;
            let has_null = operands.iter().any(|operand| operand.is_null(row));
            let truth = match self.comparison {
                Comparison::Equal if has_null => self.test_with_null(operands, row, run)?,
                _ if *id != NO_ROW => Some(true),
                _ => any_row(operands, row, self.comparison, &self.special),
            };
            push_truth(truth, out);
        }
        Ok(())
    }
}

fn has_null(batch: &Batch, row: usize) -> bool {
    batch.columns.iter().any(|column| column.is_null(row))
}

/// Hands the rows that `set` lacks to `spiller`, and leaves in `batch` only those with a NULL, which stay in memory.
fn spill_missing(batch: &mut Batch, set: &mut KeySet, spiller: &mut KeySpiller, run: &Run<'_>) -> Result<()> {
    let mut selection = Vec::new();
    set.find(&refer_to(&batch.columns), batch.rows);
    select_where(batch.rows, &mut selection, |row| set.ids[row] == NO_ROW && !has_null(batch, row));
    spiller.push(batch, &set.codes, &selection, run)?;

    let mut rest = empty_like(batch);
    select_where(batch.rows, &mut selection, |row| has_null(batch, row));
    rest.gather(batch, &selection);
    *batch = rest;
    Ok(())
}

/// The least value of a one-column batch, the greatest, and a NULL if there is one.
fn extremes(batch: &Batch) -> Batch {
    let column = &batch.columns[0];
    let known = (0..batch.rows).filter(|row| !column.is_null(*row));
    let order = |a: &usize, b: &usize| column.compare(*a, column, *b);
    let rows = [known.clone().min_by(order), known.max_by(order), (0..batch.rows).find(|row| column.is_null(*row))];
    let mut kept = empty_like(batch);
    rows.into_iter().flatten().for_each(|row| kept.extend_rows(batch, row..row + 1));
    kept
}

/// The answers for the arguments that were lately seen.
struct Memo {
    seen: KeySet,
    answers: Column,
    execution: u64,
    reservation: Reservation,
}

impl Memo {
    const MAX_ANSWERS: usize = 1 << 16;

    fn answer(
        &mut self,
        query: &mut Query,
        arguments: &[&Column],
        rows: usize,
        run: &mut Run<'_>,
        out: &mut Column,
    ) -> Result<()> {
        // A query that failed has left a key without its answer.
        let is_valid = self.execution == run.state.execution && self.answers.len() == self.seen.table.len();
        let size_bytes = self.seen.table.size_bytes() + self.answers.size_bytes();
        if !is_valid || self.answers.len() > Self::MAX_ANSWERS || self.reservation.should_spill(size_bytes) {
            self.seen.table.clear();
            self.answers.clear();
            self.execution = run.state.execution;
        }

        self.seen.insert(arguments, rows)?;
        for row in self.seen.table.new_rows() {
            query.answer(arguments, *row as usize, run, &mut self.answers)?;
        }
        out.gather(&self.answers, &self.seen.ids);
        Ok(())
    }
}
