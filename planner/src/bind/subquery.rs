//! Subqueries in expressions.
//!
//! A subquery is bound with the enclosing names in sight, and then *closed*: each enclosing column that it reads
//! becomes an argument of the term, and reaches the inside through a slot. The term is then a plain function of its
//! arguments, and can be moved and rewritten like any other.

use std::sync::Arc;

use bvdb_functions::CastKind;
use bvdb_parser::ast;
use bvdb_types::{DataType, Result, bail};

use super::array::more_dimensions;
use super::syntax::{counted, unsupported};
use super::volatile::VolatileItems;
use super::{Binder, BoundQuery};
use crate::logical::{ColumnId, Projection, Rel, Subplan, Term};
use crate::plan::{Comparison, ExprKind, SubqueryKind};

impl Binder<'_> {
    /// Also gives the first id of the query's own columns.
    fn bind_subquery(&mut self, query: &ast::Query) -> Result<(Projection, ColumnId)> {
        let first = self.columns.next_id();
        self.subquery_depth += 1;
        let bound = self.bind_query(query);
        self.subquery_depth -= 1;
        let BoundQuery { query, names: _ } = bound?;
        Ok((query, first))
    }

    /// Makes the term for a query whose own columns start at `first`.
    fn close(
        &mut self,
        kind: SubqueryKind,
        mut query: Projection,
        first: ColumnId,
        operands: Vec<Term>,
    ) -> Result<Term> {
        let mut bindings = Vec::new();
        let is_outer = |column| Self::is_outer(&self.levels, first, column);
        query.for_all_terms_mut(&mut |term| self.columns.capture(term, &is_outer, &mut bindings));

        let is_volatile = query.is_volatile();
        if is_volatile && !bindings.is_empty() {
            // Equal arguments may share a result, so make sure that they are never equal.
            bindings.push((self.columns.add_slot(), self.call("random", Vec::new())?));
        }

        let data_type = match kind {
            SubqueryKind::Scalar => query.outputs[0].data_type,
            SubqueryKind::Array => query.outputs[0].data_type.array(),
            SubqueryKind::Exists | SubqueryKind::Any(_) => DataType::Boolean,
        };
        let (slots, mut arguments): (Vec<_>, Vec<_>) = bindings.into_iter().unzip();
        arguments.extend(operands);

        let depth = query.depth(&self.named);
        let subplan = Subplan { kind, slots, query, depth };
        Ok(Term::new(ExprKind::Subquery(Arc::new(subplan)), arguments, data_type))
    }

    fn bind_one_column(&mut self, query: &ast::Query) -> Result<(Projection, ColumnId)> {
        let (mut query, first) = self.bind_subquery(query)?;
        let [output] = query.outputs.as_mut_slice() else {
            bail!(InvalidStatement, "a subquery used as a value must return one column, not {}", query.outputs.len());
        };
        *output = self.default_to_text(output.take());
        Ok((query, first))
    }

    pub(super) fn bind_scalar_subquery(&mut self, query: &ast::Query) -> Result<Term> {
        let (query, first) = self.bind_one_column(query)?;
        self.close(SubqueryKind::Scalar, query, first, Vec::new())
    }

    pub(super) fn bind_array_subquery(&mut self, query: &ast::Query) -> Result<Term> {
        let (mut query, first) = self.bind_one_column(query)?;
        let output = &mut query.outputs[0];
        match output.data_type {
            DataType::Array(_) => return Err(more_dimensions()),
            DataType::Null => *output = self.coerce(output.take(), DataType::Text, CastKind::Implicit)?,
            _ => {}
        }
        self.close(SubqueryKind::Array, query, first, Vec::new())
    }

    pub(super) fn bind_exists(&mut self, query: &ast::Query) -> Result<Term> {
        let (query, first) = self.bind_subquery(query)?;
        self.close(SubqueryKind::Exists, Projection { rel: query.rel, outputs: Vec::new() }, first, Vec::new())
    }

    pub(super) fn bind_any_subquery(&mut self, row: &ast::Expr, how: Comparison, query: &ast::Query) -> Result<Term> {
        let mut operands = self.bind_row(row)?;
        let (mut query, first) = self.bind_subquery(query)?;
        if query.outputs.len() != operands.len() {
            let has = counted(query.outputs.len(), "column");
            let wanted = operands.len();
            bail!(InvalidStatement, "the subquery returns {has}, but is compared with {wanted}");
        }
        if operands.len() > 1 && how != Comparison::Equal {
            return Err(unsupported("ANY or ALL with a row and an inequality"));
        }

        for (operand, output) in operands.iter_mut().zip(&mut query.outputs) {
            let mut converted = self.comparable(operand.take(), how.symbol(), output.take())?;
            *operand = converted[0].take();
            *output = converted[1].take();
        }
        self.close(SubqueryKind::Any(how), query, first, operands)
    }

    /// Builds a term that needs `value` several times, in such a way that a volatile value is computed only once.
    pub(super) fn computing_once(
        &mut self,
        value: Term,
        build: impl FnOnce(&mut Self, Term) -> Result<Term>,
    ) -> Result<Term> {
        self.computing_row_once(vec![value], |binder, mut row| build(binder, row.remove(0)))
    }

    /// As [`Self::computing_once`], for several values. The term is a subquery whose arguments are the volatile ones.
    pub(super) fn computing_row_once(
        &mut self,
        mut row: Vec<Term>,
        build: impl FnOnce(&mut Self, Vec<Term>) -> Result<Term>,
    ) -> Result<Term> {
        let mut volatile = VolatileItems::default();
        row.iter_mut().for_each(|value| volatile.add(value, &mut self.columns));
        let body = build(self, row)?;
        if volatile.definitions.is_empty() {
            return Ok(body);
        }

        let query = Projection { rel: Rel::default(), outputs: vec![body] };
        let mut term = self.close(SubqueryKind::Scalar, query, self.columns.next_id(), Vec::new())?;
        volatile.write_out(&mut term);
        Ok(term)
    }
}
