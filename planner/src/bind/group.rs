//! Grouping. Once rows are grouped, a term may read them only through the keys and the aggregates.

use std::ops::Range;

use bvdb_parser::ast;
use bvdb_types::{Result, bail, error};

use super::scope::Frame;
use super::syntax::{refuse, start_of};
use super::{Binder, Clause};
use crate::logical::{ColumnId, Columns, Term};

/// The keys of a query that groups its rows.
pub struct Grouping {
    pub keys: Vec<(ColumnId, Term)>,
    /// The columns of the rows before grouping.
    inputs: Range<ColumnId>,
}

impl Binder<'_> {
    pub(super) fn bind_group_keys(&mut self, group_by: &ast::GroupByExpr, outputs: &[Term]) -> Result<Vec<Term>> {
        let (ast::GroupByExpr::All(modifiers) | ast::GroupByExpr::Expressions(_, modifiers)) = group_by;
        refuse(&[(!modifiers.is_empty(), "GROUP BY ... WITH")])?;
        let ast::GroupByExpr::Expressions(exprs, _) = group_by else {
            let frame = self.frame();
            let is_key = |term: &&Term| term.reads_columns() && term.reads_only(|column| !frame.computes(column));
            return Ok(outputs.iter().filter(is_key).cloned().collect());
        };
        self.frame().clause = Clause::plain("GROUP BY");
        let items = exprs.iter().flat_map(|expr| match expr {
            ast::Expr::Tuple(items) => items.as_slice(),
            single => std::slice::from_ref(single),
        });
        let bind = |expr| {
            let term = match super::select::by_position(expr, outputs, "GROUP BY")? {
                Some(output) => self.copy(output)?,
                None => self.bind_expr(expr)?,
            };
            let frame = self.frames.last();
            if !term.reads_only(|column| !frame.is_some_and(|frame| frame.computes(column))) {
                let error = error!(InvalidStatement, "aggregates and window functions are not allowed in GROUP BY");
                return Err(error.at(start_of(expr)));
            }
            Ok(self.settle(term))
        };
        items.map(bind).collect()
    }
}

impl Grouping {
    pub fn new(terms: Vec<Term>, inputs: Range<ColumnId>, columns: &mut Columns) -> Self {
        let mut keys: Vec<(ColumnId, Term)> = Vec::new();
        for term in terms {
            if keys.iter().all(|(_, known)| !known.is_written_like(&term)) {
                let own = term.as_column().filter(|column| inputs.contains(column));
                keys.push((own.unwrap_or_else(|| columns.add(term.data_type)), term));
            }
        }
        Self { keys, inputs }
    }

    /// Rewrites a term over the input's rows as one over the groups.
    pub fn apply(&mut self, term: &mut Term, frame: &Frame, columns: &Columns) -> Result<()> {
        if let Some((column, _)) = self.keys.iter().find(|(_, key)| key.is_written_like(term)) {
            *term = Term::column(*column, term.data_type);
            return Ok(());
        }
        match term.as_column().filter(|column| self.inputs.contains(column)) {
            None => term.arguments.iter_mut().try_for_each(|argument| self.apply(argument, frame, columns)),
            Some(column) if self.determines(column, columns) => {
                self.keys.push((column, term.clone()));
                Ok(())
            }
            Some(column) => ungrouped(column, frame),
        }
    }

    /// Whether the keys include the primary key of the column's table.
    fn determines(&self, column: ColumnId, columns: &Columns) -> bool {
        let Some((table, position)) = columns.origin(column) else { return false };
        let is_key = |part: &usize| self.keys.iter().any(|(key, _)| *key == column - position + part);
        table.primary_key().is_some_and(|key| key.period.is_none() && key.columns.iter().all(is_key))
    }
}

fn ungrouped(column: ColumnId, frame: &Frame) -> Result<()> {
    let Some(entry) = frame.scope.entries.iter().find(|entry| !entry.term.reads_only(|read| read != column)) else {
        bail!(InvalidStatement, "a column must appear in GROUP BY or be used in an aggregate");
    };
    let place = frame.mentions.iter().find(|(mentioned, _)| *mentioned == column).and_then(|(_, place)| *place);
    Err(error!(InvalidStatement, "column \"{}\" must appear in GROUP BY or be used in an aggregate", entry.name)
        .at(place))
}
