//! Grouping. Once rows are grouped, a term may read them only through the keys and the aggregates.

use bvdb_parser::ast;
use bvdb_types::{Result, bail, error};

use super::scope::Level;
use super::stack::Clauses;
use super::syntax::{refuse, start_of, without_parentheses};
use super::volatile::VolatileItems;
use super::{Binder, Clause};
use crate::logical::{ColumnId, ColumnRange, Columns, Rel, Term};

/// The keys of a query that groups its rows.
pub struct Grouping {
    pub keys: Vec<(ColumnId, Term)>,
    /// The columns of the rows before grouping.
    inputs: ColumnRange,
    /// Those of a function whose rows are grouped.
    generated: Vec<ColumnId>,
}

impl Binder<'_> {
    pub(super) fn bind_group_keys(&mut self, group_by: &ast::GroupByExpr, clauses: &Clauses) -> Result<Vec<Term>> {
        let (ast::GroupByExpr::All(modifiers) | ast::GroupByExpr::Expressions(_, modifiers)) = group_by;
        refuse(&[(!modifiers.is_empty(), "GROUP BY ... WITH")])?;

        // GROUP BY ALL takes the outputs that read columns and no aggregate.
        let ast::GroupByExpr::Expressions(exprs, _) = group_by else {
            let level = self.level();
            let is_key = |output: &&Term| {
                let term = clauses.volatile.written_out(output);
                term.reads_columns() && term.reads_only(|column| !level.computes(column))
            };
            return Ok(clauses.outputs.iter().filter(is_key).cloned().collect());
        };

        // A function that returns rows may be a key. A window function, which the same flag allows, is refused later.
        self.level().clause = Clause { allows_windows: true, ..Clause::plain("GROUP BY") };
        let items = exprs.iter().flat_map(|expr| match expr {
            ast::Expr::Tuple(items) => items.as_slice(),
            single => std::slice::from_ref(single),
        });
        items.map(|expr| self.bind_group_key(expr, clauses)).collect()
    }

    /// A bare name is first a column of `FROM`, then one of the result, and last one of an enclosing query.
    fn bind_group_key(&mut self, expr: &ast::Expr, clauses: &Clauses) -> Result<Term> {
        let key = match without_parentheses(expr) {
            ast::Expr::Identifier(name) if !matches!(self.level().scope.find(None, &name.value), Ok(None)) => {
                self.bind_expr(expr)?
            }
            _ => self.bind_key(expr, &clauses.names, &clauses.outputs, "GROUP BY")?,
        };

        let level = self.level();
        let is_generated = |column| level.generator.as_ref().is_some_and(|generator| generator.provides(column));
        if clauses.volatile.written_out(&key).reads_any(|column| level.computes(column) && !is_generated(column)) {
            let error = error!(InvalidStatement, "aggregates and window functions are not allowed in GROUP BY");
            return Err(error.at(start_of(expr)));
        }
        Ok(key)
    }
}

impl Grouping {
    pub fn new(terms: Vec<Term>, inputs: ColumnRange, volatile: &mut VolatileItems, columns: &mut Columns) -> Self {
        // A volatile item of the select list that is a key is computed as the key, and keeps its column.
        let written_out: Vec<_> = terms.iter().map(|term| volatile.written_out(term)).collect();
        let mut keys: Vec<_> = terms.iter().filter_map(|term| volatile.take(term)).collect();
        for term in written_out {
            if keys.iter().all(|(_, known)| !known.is_written_like(&term)) {
                let own = term.as_column().filter(|column| inputs.contains(*column));
                keys.push((own.unwrap_or_else(|| columns.add(term.data_type)), term));
            }
        }
        Self { keys, inputs, generated: Vec::new() }
    }

    /// Whether a key reads a column of the relation.
    pub fn reads(&self, rel: &Rel) -> bool {
        self.keys.iter().any(|(_, key)| key.reads_any(|column| rel.provides(column)))
    }

    pub fn add_inputs(&mut self, generated: Vec<ColumnId>) {
        self.generated = generated;
    }

    /// Rewrites a term over the input's rows as one over the groups.
    pub fn apply(&mut self, term: &mut Term, level: &Level, columns: &Columns) -> Result<()> {
        if let Some((column, _)) = self.keys.iter().find(|(_, key)| key.is_written_like(term)) {
            *term = Term::column(*column, term.data_type);
            return Ok(());
        }

        // Any other column of the input must be one that the keys determine. It then becomes a key itself.
        let is_input = |column: &ColumnId| {
            self.inputs.contains(*column) || self.generated.contains(column) || columns.marked_by(*column).is_some()
        };
        match term.as_column().filter(is_input) {
            None => term.arguments.iter_mut().try_for_each(|argument| self.apply(argument, level, columns)),
            Some(column) if self.determines(column, columns) => {
                self.keys.push((column, term.clone()));
                Ok(())
            }
            Some(column) => ungrouped(column, level),
        }
    }

    /// Whether the keys include the primary key of the column's table.
    fn determines(&self, column: ColumnId, columns: &Columns) -> bool {
        if let Some(marked) = columns.marked_by(column) {
            return marked.iter().all(|column| self.determines(*column, columns));
        }

        let Some((table, _)) = columns.origin(column) else { return false };
        let is_key = |part| self.keys.iter().any(|(key, _)| Some(*key) == columns.sibling(column, part));
        table.primary_key().is_some_and(|key| key.period.is_none() && key.columns.iter().copied().all(is_key))
    }
}

fn ungrouped(column: ColumnId, level: &Level) -> Result<()> {
    let Some(entry) = level.scope.entries.iter().find(|entry| entry.term.reads_any(|read| read == column)) else {
        bail!(InvalidStatement, "a column must appear in GROUP BY or be used in an aggregate");
    };
    let place = level.column_places.iter().find(|(mentioned, _)| *mentioned == column).and_then(|(_, place)| *place);
    Err(error!(InvalidStatement, "column \"{}\" must appear in GROUP BY or be used in an aggregate", entry.name)
        .at(place))
}
