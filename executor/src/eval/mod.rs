//! Computing expressions, a column at a time.
//!
//! An [`Expression`] is a tree in which each node owns the column that it last computed. Three things keep it cheap:
//!
//! - A result of one row stands for all rows, and a node that reads no column keeps it for as long as it holds.
//! - A reference to a column copies nothing.
//! - `CASE`, `AND`, `OR` and `COALESCE` show each operand only the rows that reach it. That also keeps a guarded
//!   `1 / x` from failing. Results are dense: one value for each row shown.

mod branch;
mod compare;
mod forms;
mod members;
mod subquery;

use bvdb_functions::{Kernel, Volatility};
use bvdb_planner::plan::{Comparison, Expr, ExprKind, Slot};
use bvdb_types::{Batch, Column, ColumnData, Result, Value};
pub use forms::{Constant, ExprList, Predicate};
use smallvec::SmallVec;

use crate::build::Builder;
use crate::columns::{move_column, spread_column};
use crate::measure::PageCounter;
use crate::run::Run;
use crate::write::Timeline;

/// A short list of columns that takes no allocation.
pub type Columns<'a> = SmallVec<[&'a Column; 6]>;

pub fn refer_to(columns: &[Column]) -> Columns<'_> {
    columns.iter().collect()
}

/// The rows that an expression is computed for: at least one.
#[derive(Clone, Copy)]
pub struct Input<'a> {
    /// A column of one row stands for a constant.
    pub batch: &'a Batch,
    /// The rows of `batch` to take; `None` for all.
    pub selection: Option<&'a [u32]>,
}

impl<'a> Input<'a> {
    /// For expressions that read no column.
    #[inline]
    pub fn one_row() -> Self {
        static ONE_ROW: Batch = Batch { columns: Vec::new(), rows: 1 };
        Self::all(&ONE_ROW)
    }

    #[inline]
    pub fn all(batch: &'a Batch) -> Self {
        Self { batch, selection: None }
    }

    /// `selection` rises, so it is all of the batch if it is as long.
    #[inline]
    pub fn selected(batch: &'a Batch, selection: &'a [u32]) -> Self {
        Self { batch, selection: (selection.len() < batch.rows).then_some(selection) }
    }

    #[inline]
    pub fn rows(self) -> usize {
        self.selection.map_or(self.batch.rows, <[u32]>::len)
    }
}

/// How long a result holds.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Lifetime {
    Forever,
    Execution,
    /// Until a slot changes.
    Binding,
    Row,
}

enum Operation {
    Column(usize),
    Literal(Value),
    Parameter(usize),
    Outer(Slot),
    Call(Kernel),
    Timeline(Box<Timeline>, PageCounter),
    Compare(Comparison),
    NotDistinct,
    Not,
    IsNull,
    /// `AND` or `OR`, by the value that decides a row.
    Junction(bool, Box<branch::Branches>),
    Case(Box<branch::Branches>),
    Coalesce(Box<branch::Branches>),
    InConstants(Box<members::InConstants>),
    InList(Box<Column>),
    Subquery(Box<subquery::Subquery>),
}

pub struct Expression {
    operation: Operation,
    arguments: Vec<Expression>,
    lifetime: Lifetime,
    /// The count of executions or bindings at which `out` was computed.
    stamp: u64,
    /// The input column that is the result, in place of `out`.
    borrowed: Option<usize>,
    out: Column,
}

impl Expression {
    pub fn new(expr: &Expr, builder: &mut Builder) -> Self {
        let compiled = builder.nested(|builder| {
            let arguments: Vec<_> = expr.arguments.iter().map(|argument| Self::new(argument, builder)).collect();
            (operation(expr, &arguments, builder), arguments)
        });
        let (operation, arguments) = compiled.unwrap_or((Operation::Literal(Value::Null), Vec::new()));
        let lifetime = arguments.iter().map(|argument| argument.lifetime).fold(own_lifetime(&expr.kind), Ord::max);
        Self { operation, arguments, lifetime, stamp: 0, borrowed: None, out: Column::new(expr.data_type) }
    }

    /// Computes what [`Self::result`] then gives.
    #[inline]
    pub fn evaluate(&mut self, input: Input<'_>, run: &mut Run<'_>) -> Result<()> {
        let Some(stamp) = self.lifetime.stamp(run) else { return self.compute(input, run) };
        if self.stamp != stamp {
            self.compute(Input::one_row(), run)?;
            self.stamp = stamp;
        }
        Ok(())
    }

    /// A value for each row of the input, or one for all.
    #[inline]
    pub fn result<'a>(&'a self, batch: &'a Batch) -> &'a Column {
        match self.borrowed {
            Some(position) => &batch.columns[position],
            None => &self.out,
        }
    }

    /// Replaces `to` with a value for each row of `batch`.
    #[inline]
    fn evaluate_into(&mut self, batch: &Batch, run: &mut Run<'_>, to: &mut Column) -> Result<()> {
        if let (Operation::Parameter(position), 1) = (&self.operation, batch.rows) {
            to.clear();
            return to.push(run.parameter(*position)?);
        }
        self.evaluate(Input::all(batch), run)?;

        // A result that will not be used again is moved, not copied.
        if self.lifetime == Lifetime::Row && self.borrowed.is_none() && self.out.len() == batch.rows {
            move_column(&mut self.out, to);
        } else {
            spread_column(self.result(batch), batch.rows, to)?;
        }
        Ok(())
    }

    fn compute(&mut self, input: Input<'_>, run: &mut Run<'_>) -> Result<()> {
        let Self { operation, arguments, out, .. } = self;
        out.clear();
        match operation {
            Operation::Column(position) => {
                let column = &input.batch.columns[*position];
                let selection = input.selection.filter(|_| column.len() > 1);
                if let Some(rows) = selection {
                    out.gather(column, rows);
                }
                self.borrowed = selection.is_none().then_some(*position);
                Ok(())
            }
            Operation::Literal(value) => out.push(value),
            Operation::Parameter(position) => out.push(run.parameter(*position)?),
            Operation::Outer(slot) => out.push(run.slot(*slot)?),
            Operation::Junction(decisive, branches) => branches.junction(*decisive, arguments, input, run, out),
            Operation::Case(branches) => branches.case(arguments, input, run, out),
            Operation::Coalesce(branches) => branches.coalesce(arguments, input, run, out),
            Operation::InConstants(set) => set.evaluate(arguments, input, run, out),
            _ => {
                evaluate_all(arguments, input, run)?;
                let columns: Columns<'_> = arguments.iter().map(|argument| argument.result(input.batch)).collect();
                apply(operation, &columns, input.rows(), run, out)
            }
        }
    }
}

impl Lifetime {
    /// A number that changes when results of this lifetime expire; `None` if they always do.
    #[inline]
    fn stamp(self, run: &Run<'_>) -> Option<u64> {
        match self {
            Self::Forever => Some(1),
            Self::Execution => Some(run.state.execution),
            Self::Binding => Some(run.state.binding),
            Self::Row => None,
        }
    }
}

fn own_lifetime(kind: &ExprKind) -> Lifetime {
    match kind {
        ExprKind::Column(_) => Lifetime::Row,
        ExprKind::Outer(_) => Lifetime::Binding,
        ExprKind::Parameter(_) | ExprKind::Timeline { .. } | ExprKind::Subquery(_) => Lifetime::Execution,
        ExprKind::Call(function) => match function.volatility {
            Volatility::Immutable => Lifetime::Forever,
            Volatility::Stable => Lifetime::Execution,
            Volatility::Volatile => Lifetime::Row,
        },
        _ => Lifetime::Forever,
    }
}

fn operation(expr: &Expr, arguments: &[Expression], builder: &mut Builder) -> Operation {
    let branches = || Box::new(branch::Branches::new(expr.data_type));
    let in_constants = |set| Operation::InConstants(Box::new(members::InConstants::new(set, arguments)));
    match &expr.kind {
        ExprKind::Column(position) => Operation::Column(*position),
        ExprKind::Literal(value) => Operation::Literal(value.clone()),
        ExprKind::Parameter(position) => Operation::Parameter(*position),
        ExprKind::Outer(slot) => {
            builder.note_varying();
            Operation::Outer(*slot)
        }
        ExprKind::Call(function) => {
            if function.volatility == Volatility::Volatile {
                builder.note_volatile();
            }
            Operation::Call(function.kernel())
        }
        ExprKind::Timeline { timeline, op } => {
            Operation::Timeline(Box::new(Timeline::new(*timeline, *op)), builder.page_counter())
        }
        ExprKind::Compare(comparison) => Operation::Compare(*comparison),
        ExprKind::NotDistinct => Operation::NotDistinct,
        ExprKind::Not => Operation::Not,
        ExprKind::IsNull => Operation::IsNull,
        ExprKind::And => Operation::Junction(false, branches()),
        ExprKind::Or => Operation::Junction(true, branches()),
        ExprKind::Case => Operation::Case(branches()),
        ExprKind::Coalesce => Operation::Coalesce(branches()),
        ExprKind::InSet(set) => in_constants(Some(set.clone())),
        ExprKind::InList if arguments.iter().skip(1).all(|item| item.lifetime < Lifetime::Row) => in_constants(None),
        ExprKind::InList => Operation::InList(Box::new(Column::new(expr.data_type))),
        ExprKind::Subquery(query) => Operation::Subquery(Box::new(subquery::Subquery::new(query, expr, builder))),
    }
}

#[inline]
fn evaluate_all(expressions: &mut [Expression], input: Input<'_>, run: &mut Run<'_>) -> Result<()> {
    for expression in expressions {
        expression.evaluate(input, run)?;
    }
    Ok(())
}

/// The operations that take all their arguments for all rows. `out` is empty.
#[inline]
fn apply(
    operation: &mut Operation,
    arguments: &[&Column],
    rows: usize,
    run: &mut Run<'_>,
    out: &mut Column,
) -> Result<()> {
    match (operation, arguments) {
        (Operation::Call(kernel), _) => {
            run.poll()?;
            return kernel.call(arguments, rows, out, run.functions());
        }
        (Operation::Timeline(timeline, pages), [instants]) => {
            timeline.evaluate(run.context.reader, run.functions().now().0, instants, out)?;
            pages.update(|| timeline.pages_read());
        }
        (Operation::Subquery(subquery), _) => return subquery.evaluate(arguments, run, out),
        (Operation::Compare(comparison), [left, right]) => compare::compare(*comparison, left, right, out),
        (Operation::NotDistinct, [left, right]) => compare::not_distinct(left, right, out),
        (Operation::InList(scratch), [operand, items @ ..]) => compare::in_list(operand, items, rows, scratch, out),
        (Operation::Not, [operand]) => {
            out.nulls.clone_from(&operand.nulls);
            booleans_mut(out).extend(booleans(operand).iter().map(|value| !value));
        }
        (Operation::IsNull, [operand]) => {
            let flags = booleans_mut(out);
            flags.clone_from(&operand.nulls);
            flags.resize(operand.len(), false);
        }
        _ => bvdb_types::bail!(Internal, "an expression has {} arguments, which it cannot take", arguments.len()),
    }
    Ok(())
}

#[inline]
fn booleans(column: &Column) -> &[bool] {
    match &column.data {
        ColumnData::Boolean(values) => values,
        _ => unreachable!("the binder makes every condition a BOOLEAN, not {}", column.data_type),
    }
}

#[inline]
fn booleans_mut(column: &mut Column) -> &mut Vec<bool> {
    match &mut column.data {
        ColumnData::Boolean(values) => values,
        _ => unreachable!("the binder makes every condition a BOOLEAN"),
    }
}

/// Appends a truth value, of which `None` is unknown.
#[inline]
fn push_truth(truth: Option<bool>, out: &mut Column) {
    match truth {
        Some(truth) => booleans_mut(out).push(truth),
        None => out.push_null(),
    }
}
