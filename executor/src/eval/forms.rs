//! The forms in which operators use expressions: a list of columns, a test of rows, and a single value.

use bvdb_planner::SequenceUse;
use bvdb_planner::plan::{Expr, ExprKind, Slot};
use bvdb_types::{Batch, Column, DataType, Result, Value, bail};

use super::{Columns, Expression, Input, booleans, evaluate_all};
use crate::build::Builder;
use crate::columns::{keep_positions, move_column, read_value, select_where, spread_column};
use crate::run::Run;

/// Expressions over the same rows.
pub struct ExprList {
    expressions: Vec<Expression>,
    /// For each expression, its constant result spread over the rows.
    spread: Vec<Column>,
    /// For each expression, the input column that it is, if no later expression is that column too.
    last_uses: Vec<Option<usize>>,
    /// It calls on sequences more than once, so that each row's calls must come together, as `nextval` and `currval` do.
    is_row_by_row: bool,
}

impl ExprList {
    pub fn new<'e>(exprs: impl IntoIterator<Item = &'e Expr>, builder: &mut Builder) -> Self {
        let mut sequence_calls = 0;
        let exprs = exprs.into_iter().inspect(|expr| sequence_calls += SequenceUse::count_calls(expr));
        let (expressions, mut last_uses): (Vec<_>, Vec<_>) =
            exprs.map(|expr| (Expression::new(expr, builder), expr.as_column())).unzip();

        // Going backwards, only the first sight of each column is kept.
        let mut is_used = vec![false; last_uses.iter().flatten().max().map_or(0, |last| last + 1)];
        for column in last_uses.iter_mut().rev() {
            column.take_if(|position| std::mem::replace(&mut is_used[*position], true));
        }
        Self { expressions, spread: Vec::new(), last_uses, is_row_by_row: sequence_calls > 1 }
    }

    pub fn is_empty(&self) -> bool {
        self.expressions.is_empty()
    }

    pub fn types(&self) -> impl Iterator<Item = DataType> + Clone {
        self.expressions.iter().map(|expression| expression.out.data_type)
    }

    /// A column for each expression, which may be a constant.
    #[inline]
    pub fn results<'a>(&'a mut self, input: Input<'a>, run: &mut Run<'_>) -> Result<Columns<'a>> {
        evaluate_all(&mut self.expressions, input, run)?;
        Ok(self.expressions.iter().map(|expression| expression.result(input.batch)).collect())
    }

    /// A column for each expression, with a value for each row.
    #[inline]
    pub fn columns<'a>(&'a mut self, input: Input<'a>, run: &mut Run<'_>) -> Result<Columns<'a>> {
        evaluate_all(&mut self.expressions, input, run)?;
        let is_whole = |expression: &Expression| expression.result(input.batch).len() == input.rows();
        if !self.expressions.iter().all(is_whole) {
            self.spread.resize_with(self.expressions.len(), Column::default);
            for (expression, to) in self.expressions.iter().zip(&mut self.spread).filter(|pair| !is_whole(pair.0)) {
                to.reset(expression.out.data_type);
                spread_column(expression.result(input.batch), input.rows(), to)?;
            }
        }

        let column = |(at, expression): (usize, &'a Expression)| {
            if is_whole(expression) { expression.result(input.batch) } else { &self.spread[at] }
        };
        Ok(self.expressions.iter().enumerate().map(column).collect())
    }

    /// Replaces `out` with a column for each expression.
    #[inline]
    pub fn fill(&mut self, batch: &Batch, run: &mut Run<'_>, out: &mut Batch) -> Result<()> {
        if self.is_row_by_row && batch.rows > 1 {
            return self.fill_row_by_row(batch, run, out);
        }
        for (expression, to) in self.expressions.iter_mut().zip(&mut out.columns) {
            expression.evaluate_into(batch, run, to)?;
        }
        out.rows = batch.rows;
        Ok(())
    }

    #[cold]
    fn fill_row_by_row(&mut self, batch: &Batch, run: &mut Run<'_>, out: &mut Batch) -> Result<()> {
        let mut row = Batch::new(batch.columns.iter().map(|column| column.data_type));
        let mut results = Batch::new(self.types());
        out.clear();
        for position in 0..batch.rows {
            row.clear();
            row.extend_rows(batch, position..position + 1);
            self.fill(&row, run, &mut results)?;
            out.append(&results);
        }
        Ok(())
    }

    /// As [`Self::fill`], but takes the columns of `batch` that it can in place of copying them.
    #[inline]
    pub fn consume(&mut self, batch: &mut Batch, run: &mut Run<'_>, out: &mut Batch) -> Result<()> {
        if self.is_row_by_row {
            return self.fill(batch, run, out);
        }

        // Columns are moved last, since the other expressions may read them.
        let outputs = self.expressions.iter_mut().zip(&mut out.columns).zip(&self.last_uses);
        for ((expression, to), _) in outputs.filter(|(_, last_use)| last_use.is_none()) {
            expression.evaluate_into(batch, run, to)?;
        }
        for (to, last_use) in out.columns.iter_mut().zip(&self.last_uses) {
            if let Some(position) = last_use {
                move_column(&mut batch.columns[*position], to);
            }
        }
        out.rows = batch.rows;
        Ok(())
    }
}

/// A condition that rows pass if it is true. Each term of an `AND` sees only the rows that passed those before it.
pub struct Predicate {
    terms: Vec<Expression>,
    passed: Vec<u32>,
    positions: Vec<u32>,
}

impl Predicate {
    pub fn new(expr: &Expr, builder: &mut Builder) -> Self {
        let terms = if matches!(expr.kind, ExprKind::And) { &expr.arguments[..] } else { std::slice::from_ref(expr) };
        let terms = terms.iter().map(|term| Expression::new(term, builder)).collect();
        Self { terms, passed: Vec::new(), positions: Vec::new() }
    }

    /// The rows that pass, in order.
    pub fn select(&mut self, batch: &Batch, run: &mut Run<'_>) -> Result<&[u32]> {
        self.passed.clear();
        self.passed.extend(0..batch.rows as u32);
        for term in &mut self.terms {
            if self.passed.is_empty() {
                break;
            }
            term.evaluate(Input::selected(batch, &self.passed), run)?;
            let result = term.result(batch);
            match booleans(result) {
                [true] if !result.is_null(0) => continue,
                [_] => self.positions.clear(),
                values if result.nulls.is_empty() => select_where(values.len(), &mut self.positions, |at| values[at]),
                values => select_where(values.len(), &mut self.positions, |at| values[at] & !result.is_null(at)),
            }

            // While all rows have passed, positions among them are row numbers.
            if self.passed.len() == batch.rows {
                std::mem::swap(&mut self.passed, &mut self.positions);
            } else {
                keep_positions(&mut self.passed, &self.positions);
            }
        }
        Ok(&self.passed)
    }
}

/// An expression that reads no column, as a [`Value`].
pub enum Constant {
    Literal(Value),
    Parameter(usize),
    Outer(Slot),
    Computed(Box<(Expression, Value)>),
}

impl Constant {
    pub fn new(expr: &Expr, builder: &mut Builder) -> Self {
        match &expr.kind {
            ExprKind::Literal(value) => Self::Literal(value.clone()),
            ExprKind::Parameter(position) => Self::Parameter(*position),
            ExprKind::Outer(slot) => {
                builder.note_varying();
                Self::Outer(*slot)
            }
            _ => Self::Computed(Box::new((Expression::new(expr, builder), Value::Null))),
        }
    }

    /// Computes what [`Self::get`] then gives.
    #[inline]
    pub fn refresh(&mut self, run: &mut Run<'_>) -> Result<()> {
        match self {
            Self::Literal(_) => {}
            Self::Parameter(position) => _ = run.parameter(*position)?,
            Self::Outer(slot) => _ = run.slot(*slot)?,
            Self::Computed(computed) => {
                let (expression, value) = &mut **computed;
                expression.evaluate(Input::one_row(), run)?;
                read_value(&expression.out, 0, value);
            }
        }
        Ok(())
    }

    #[inline]
    pub fn get<'a>(&'a self, run: &'a Run<'_>) -> &'a Value {
        match self {
            Self::Literal(value) => value,
            Self::Parameter(position) => &run.context.parameters[*position],
            Self::Outer(Slot(slot)) => &run.state.slots[*slot],
            Self::Computed(computed) => &computed.1,
        }
    }

    #[inline]
    pub fn value<'a>(&'a mut self, run: &'a mut Run<'_>) -> Result<&'a Value> {
        self.refresh(run)?;
        Ok(self.get(run))
    }

    /// The value as a number of rows; `None` if it is NULL. `clause` names it in the error.
    pub fn count(&mut self, clause: &str, run: &mut Run<'_>) -> Result<Option<usize>> {
        match self.value(run)?.as_i64() {
            Some(..0) => bail!(InvalidValue, "{clause} must not be negative"),
            count => Ok(count.map(|count| usize::try_from(count).unwrap_or(usize::MAX))),
        }
    }
}
