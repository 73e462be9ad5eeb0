//! `TABLESAMPLE`: a condition on the row's id, so that it moves to the table's scan like any other.

use std::sync::Arc;

use bvdb_functions::is_in_sample;
use bvdb_parser::{ast, sample_seed};
use bvdb_types::{DataType, Result, Value, error};

use super::from::FromItem;
use super::syntax::{start_of, unsupported};
use super::{Binder, Scope};
use crate::logical::{Projection, Rel, Subplan, Term};
use crate::plan::{ExprKind, SubqueryKind};

/// `SYSTEM` takes or leaves this many neighbouring row ids together.
const BLOCK_ROWS: i64 = 64;

impl Binder<'_> {
    pub(super) fn bind_sample(
        &mut self,
        source: FromItem,
        sample: &ast::TableSample,
        preceding: &[&Scope],
    ) -> Result<FromItem> {
        let (rel, scope) = source;
        let (block_rows, percentage) = read_method(sample)?;
        let Rel::Table(stored) = &rel else {
            return Err(error!(InvalidStatement, "TABLESAMPLE applies only to the present rows of a table")
                .with_hint("for other rows, write WHERE random() < fraction")
                .at(start_of(percentage)));
        };
        let row_id = self.columns.term(stored.columns.start.plus(stored.table.row_id_position().index()));

        let place = start_of(percentage);
        let percentage = self.bind_sample_argument(percentage, preceding)?;
        let seed = match sample_seed(sample) {
            Some(seed) => self.bind_sample_argument(seed, preceding)?,
            None => self.call("random", Vec::new()).and_then(|seed| self.once_per_execution(seed))?,
        };

        // A constant that is out of range is an error even if the table is empty.
        let function = is_in_sample();
        let known = |term: &Term| term.as_literal().cloned().unwrap_or(Value::Double(0.0));
        let trial = [Value::Integer(0), Value::Integer(block_rows), known(&percentage), known(&seed)];
        function.evaluate(&trial, &self.functions).map_err(|error| error.at(place))?;

        let condition = Term::call(function, vec![row_id, Term::integer(block_rows), percentage, seed]);
        Ok((rel.filtered(vec![condition]), scope))
    }

    fn bind_sample_argument(&mut self, expr: &ast::Expr, preceding: &[&Scope]) -> Result<Term> {
        let term =
            self.with_lateral_scope(preceding, |binder| binder.bind_as(expr, DataType::Double, "TABLESAMPLE"))?;
        if term.is_volatile() { self.once_per_execution(term) } else { Ok(term) }
    }

    /// Makes the term an uncorrelated subquery, which has one value for all rows and threads.
    fn once_per_execution(&mut self, term: Term) -> Result<Term> {
        if term.reads_columns() {
            return Err(unsupported("an argument of TABLESAMPLE that is volatile and reads a column"));
        }
        let data_type = term.data_type;
        let query = Projection { rel: Rel::default(), outputs: vec![term] };
        let subplan = Subplan { kind: SubqueryKind::Scalar, slots: Vec::new(), depth: query.depth(&self.named), query };
        Ok(Term::new(ExprKind::Subquery(Arc::new(subplan)), Vec::new(), data_type))
    }
}

/// How many rows are sampled together, and the percentage.
fn read_method(sample: &ast::TableSample) -> Result<(i64, &ast::Expr)> {
    let ast::TableSample { modifier: _, name, quantity, seed, bucket, offset: _ } = sample;
    if let (Some(ast::TableSampleQuantity { parenthesized: true, value, unit: None }), None, None) =
        (quantity, seed, bucket)
    {
        match name {
            Some(ast::TableSampleMethod::Bernoulli) => return Ok((1, value)),
            Some(ast::TableSampleMethod::System) => return Ok((BLOCK_ROWS, value)),
            _ => {}
        }
    }
    Err(unsupported("this form of TABLESAMPLE").with_hint("write BERNOULLI (percentage) or SYSTEM (percentage)"))
}
