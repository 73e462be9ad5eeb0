//! Periods of quoted literals, as operands.
//!
//! On its own, `PERIOD('2031-01-01', '2031-02-01')` is a period of dates. Beside a TIMESTAMPTZ it would be converted in
//! each session's zone, so a view would change its meaning. There its ends are read as TIMESTAMPTZ at once.

use bvdb_functions::depends_on_zone;
use bvdb_parser::ast;
use bvdb_types::{DataType, Result};

use super::Binder;
use super::call::Call;
use super::syntax::without_parentheses;
use crate::logical::Term;

impl Binder<'_> {
    /// Binds the two operands of an operator.
    pub(super) fn bind_operands(&mut self, left: &ast::Expr, right: &ast::Expr) -> Result<Vec<Term>> {
        if quoted_ends(left).is_some() {
            let right = self.bind_expr(right)?;
            return Ok(vec![self.bind_beside(left, &right)?, right]);
        }

        let left = self.bind_expr(left)?;
        let right = self.bind_beside(right, &left)?;
        Ok(vec![left, right])
    }

    fn bind_beside(&mut self, operand: &ast::Expr, other: &Term) -> Result<Term> {
        match quoted_ends(operand) {
            Some(ends) if depends_on_zone(other.data_type) => {
                let bind = |end| self.bind_as(end, DataType::TimestampTz, "PERIOD");
                let ends = ends.into_iter().map(bind).collect::<Result<_>>()?;
                self.call("period", ends)
            }
            _ => self.bind_expr(operand),
        }
    }
}

/// The arguments, if the expression is a plain call of `PERIOD` on quoted literals and NULLs.
fn quoted_ends(expr: &ast::Expr) -> Option<Vec<&ast::Expr>> {
    let ast::Expr::Function(function) = without_parentheses(expr) else { return None };
    let call = Call::read(function).ok()?;

    let has_clause = call.aggregate_clause().is_some() || call.null_treatment.is_some() || function.over.is_some();
    let is_quoted = |end: &&ast::Expr| match end {
        ast::Expr::Value(end) => matches!(end.value, ast::Value::SingleQuotedString(_) | ast::Value::Null),
        _ => false,
    };
    (call.name == "period" && !has_clause && call.arguments.iter().all(is_quoted)).then_some(call.arguments)
}
