//! Terms as expressions over the positions of a plan's columns.

use std::sync::Arc;

use bvdb_types::{DataType, Result, error};

use super::{Lowered, Optimizer, Required, cost};
use crate::logical::{ColumnId, Subplan, Term};
use crate::plan::{Expr, ExprKind, Limit, Node, Plan, SortKey, Subquery};

/// The input of an expression.
#[derive(Clone, Copy)]
pub(super) struct InputRow<'l> {
    pub layout: &'l [ColumnId],
    /// How often the expression is expected to be computed in one execution.
    pub evaluations: f64,
}

impl InputRow<'_> {
    /// The input of an expression that reads no column.
    pub fn none(required: Required<'_>) -> Self {
        Self { layout: &[], evaluations: required.loops }
    }

    pub fn position_of(self, column: ColumnId) -> Result<usize> {
        let position = self.layout.iter().position(|own| *own == column);
        position.ok_or_else(|| error!(Internal, "the plan reads a column that its input does not have"))
    }
}

impl Optimizer<'_> {
    /// Plans a term that stands outside any query, over rows whose columns have the given ids.
    pub fn plan_term(&mut self, mut term: Term, layout: &[ColumnId]) -> Result<Expr> {
        self.rewriter().simplifier.simplify(&mut term);
        match term.kind {
            ExprKind::Literal(value) => Ok(Expr::literal(value, term.data_type)),
            _ => self.expr(&term, InputRow { layout, evaluations: 1.0 }),
        }
    }

    pub(super) fn expr(&mut self, term: &Term, row: InputRow<'_>) -> Result<Expr> {
        let mut arguments = Vec::with_capacity(term.arguments.len());
        for argument in &term.arguments {
            arguments.push(self.expr(argument, row)?);
        }
        self.applied_to(term, arguments, row)
    }

    /// Apart from [`Self::expr`], so that the frames of its recursion stay small.
    fn applied_to(&mut self, term: &Term, arguments: Vec<Expr>, row: InputRow<'_>) -> Result<Expr> {
        let mut data_type = term.data_type;
        let kind = match &term.kind {
            ExprKind::Column(column) => ExprKind::Column(row.position_of(*column)?),
            ExprKind::Subquery(subplan) => ExprKind::Subquery(self.subquery(subplan, row.evaluations)?),
            ExprKind::Parameter(index) => {
                // In `? IS NULL` a parameter stays untyped, and a later place may have given it its type.
                data_type = self.parameters[*index].unwrap_or(DataType::Text);
                ExprKind::Parameter(*index)
            }
            ExprKind::Literal(value) => ExprKind::Literal(value.clone()),
            ExprKind::Outer(slot) => ExprKind::Outer(*slot),
            ExprKind::Call(function) => ExprKind::Call(function.clone()),
            ExprKind::Timeline { timeline, op } => ExprKind::Timeline { timeline: *timeline, op: *op },
            ExprKind::Compare(comparison) => ExprKind::Compare(*comparison),
            ExprKind::InSet(set) => ExprKind::InSet(set.clone()),
            ExprKind::NotDistinct => ExprKind::NotDistinct,
            ExprKind::And => ExprKind::And,
            ExprKind::Or => ExprKind::Or,
            ExprKind::Not => ExprKind::Not,
            ExprKind::IsNull => ExprKind::IsNull,
            ExprKind::Case => ExprKind::Case,
            ExprKind::Coalesce => ExprKind::Coalesce,
            ExprKind::InList => ExprKind::InList,
        };
        Ok(Expr::new(kind, arguments, data_type))
    }

    /// Copies of a term share one plan, so that an uncorrelated subquery runs only once.
    fn subquery(&mut self, subplan: &Arc<Subplan>, evaluations: f64) -> Result<Arc<Subquery>> {
        let address = Arc::as_ptr(subplan).addr();
        if let Some((_, planned)) = self.memo.subqueries.get(&address) {
            return Ok(planned.clone());
        }

        let query = self.rewriter().rewrite(subplan.query.clone());
        let loops = if subplan.slots.is_empty() { 1.0 } else { evaluations.max(2.0) };
        let (plan, _) = self.lower_projection(&query, Required { loops, ..Required::once(&[]) })?;

        let planned = Arc::new(Subquery { kind: subplan.kind, slots: subplan.slots.clone(), plan });
        self.memo.subqueries.insert(address, (subplan.clone(), planned.clone()));
        Ok(planned)
    }

    pub(super) fn exprs<'t>(
        &mut self,
        terms: impl IntoIterator<Item = &'t Term>,
        row: InputRow<'_>,
    ) -> Result<Vec<Expr>> {
        terms.into_iter().map(|term| self.expr(term, row)).collect()
    }

    pub(super) fn optional_expr(&mut self, term: Option<&Term>, row: InputRow<'_>) -> Result<Option<Expr>> {
        term.map(|term| self.expr(term, row)).transpose()
    }

    /// All the conditions as one, the costly ones last. `None` if there are none.
    pub(super) fn conjunction(&mut self, conditions: &[&Term], row: InputRow<'_>) -> Result<Option<Expr>> {
        const COSTLY: f64 = 100.0;

        // The sort is stable, so the cheap conditions keep their order, as do the costly ones.
        let mut conditions = conditions.to_vec();
        conditions.sort_by_cached_key(|condition| cost::of_terms([*condition]) >= COSTLY);

        let mut exprs = self.exprs(conditions, row)?;
        Ok(if exprs.len() <= 1 { exprs.pop() } else { Some(Expr::new(ExprKind::And, exprs, DataType::Boolean)) })
    }

    pub(super) fn sort_keys(&mut self, keys: &[SortKey<Term>], row: InputRow<'_>) -> Result<Vec<SortKey>> {
        let lower = |key: &SortKey<Term>| {
            Ok(SortKey { expr: self.expr(&key.expr, row)?, descending: key.descending, nulls_first: key.nulls_first })
        };
        keys.iter().map(lower).collect()
    }

    pub(super) fn limit(&mut self, limit: &Limit<Term>, required: Required<'_>) -> Result<Limit> {
        let count = self.optional_expr(limit.count.as_ref(), InputRow::none(required))?;
        let offset = self.optional_expr(limit.offset.as_ref(), InputRow::none(required))?;
        Ok(Limit { count, offset, with_ties: limit.with_ties })
    }

    /// A plan that yields exactly `outputs`, and its cost.
    pub(super) fn project(&mut self, input: Lowered, outputs: &[&Term], required: Required<'_>) -> Result<(Plan, f64)> {
        if outputs.iter().map(|output| output.as_column()).eq(input.layout.iter().copied().map(Some)) {
            return Ok((input.plan, input.cost));
        }

        let exprs = self.exprs(outputs.iter().copied(), input.row(required))?;
        let types = exprs.iter().map(|expr| expr.data_type).collect();
        let estimated_rows = input.rows();
        let cost = input.cost + estimated_rows * cost::of_terms(outputs.iter().copied());

        // A lone row of VALUES and a join can yield the outputs themselves, which saves an operator.
        let mut below = input.plan;
        let is_selection = exprs.iter().all(|expr| expr.as_column().is_some());
        let node = match &mut below.node {
            Node::Values(rows) if below.types.is_empty() && rows.len() == 1 => Node::Values(vec![exprs]),
            Node::Join(join) if is_selection => {
                join.columns =
                    exprs.iter().filter_map(Expr::as_column).map(|position| join.columns[position]).collect();
                below.node
            }
            _ => Node::Project { input: Box::new(below), exprs },
        };
        Ok((Plan { node, types, estimated_rows }, cost))
    }

    /// The input with exactly the wanted columns, in their order.
    pub(super) fn keep_required(&mut self, input: Lowered, required: Required<'_>) -> Result<Lowered> {
        let terms = self.columns.terms(required.columns.iter().copied());
        let (plan, cost) = self.project(input, &terms.iter().collect::<Vec<_>>(), required)?;
        Ok(Lowered { plan, layout: required.columns.to_vec(), cost })
    }

    /// The input's rows that pass the conditions.
    pub(super) fn filter(&mut self, input: Lowered, conditions: &[&Term], required: Required<'_>) -> Result<Lowered> {
        let Some(predicate) = self.conjunction(conditions, input.row(required))? else { return Ok(input) };
        let rows = input.rows() * self.selectivity_of_all(conditions, required.needs_estimate)?;
        let cost = input.rows() * cost::of_terms(conditions.iter().copied());
        Ok(input.wrapped(rows, cost, |input| Node::Filter { input, predicate }))
    }
}
