//! Rows as the argument of `count`: `count(DISTINCT (a, b))` and `count(t.*)`.
//!
//! A row is not NULL even if all its values are. Only the row that an outer join makes up for a missing partner is. To
//! tell the two apart, `count(t.*)` reads a *marker*: a column that is true in every row of `t`, and that the join
//! pads with NULL like any other.

use bvdb_functions::resolve_aggregate;
use bvdb_parser::ast;
use bvdb_types::{Result, bail};

use super::Binder;
use super::call::Call;
use super::scope::Level;
use super::syntax::{place_of, split_name, unsupported, without_parentheses};
use crate::logical::{ColumnId, Rel, Term};
use crate::plan::Aggregate;

impl Binder<'_> {
    /// Binds the call if it counts rows of several values.
    pub(super) fn bind_count_of_rows(&mut self, call: &Call<'_>) -> Result<Option<Aggregate<Term>>> {
        let argument = match call.arguments[..] {
            [only] if call.name == "count" => Some(without_parentheses(only)),
            _ => None,
        };
        let (values, marker) = match (call.whole_row, argument) {
            (Some(relation), _) => self.bind_whole_row(relation)?,
            (None, Some(ast::Expr::Identifier(name))) if self.names_relation(name) => self.bind_whole_row(name)?,
            (None, Some(expr)) if let Some(items) = items_of_row(expr) => (self.bind_exprs(items)?, None),
            _ => return Ok(None),
        };
        if !call.order_by.is_empty() || !call.within_group.is_empty() {
            return Err(unsupported("ordering the rows of count"));
        }

        let filter = call.filter.map(|filter| self.bind_condition(filter, "FILTER")).transpose()?;
        let tests: Vec<_> = marker.into_iter().chain(filter).collect();
        let filter = (!tests.is_empty()).then(|| Term::all(tests));
        let arguments = values.into_iter().map(|value| self.default_to_text(value)).collect();
        let function = resolve_aggregate("count", &[])?;
        let data_type = function.returns;
        Ok(Some(Aggregate { function, arguments, distinct: call.is_distinct, filter, order_by: Vec::new(), data_type }))
    }

    /// Whether a bare name is that of a relation, and of no column.
    fn names_relation(&self, name: &ast::Ident) -> bool {
        let has_column = |level: &Level| !matches!(level.scope.find(None, &name.value), Ok(None));
        self.levels.last().is_some_and(|level| level.scope.has_relation(&name.value))
            && !self.levels.iter().any(has_column)
    }

    /// The values of a relation's row, and its marker if it can be NULL.
    fn bind_whole_row(&mut self, relation: &ast::Ident) -> Result<(Vec<Term>, Option<Term>)> {
        if !self.level().scope.has_relation(&relation.value) {
            if self.levels.iter().any(|level| level.scope.has_relation(&relation.value)) {
                bail!(Unsupported, "counting the rows of an enclosing query's \"{}\" is not supported", relation.value);
            }
            return Err(self.unknown_relation(&relation.value).at(place_of(relation)));
        }

        let entries = &self.level().scope.entries;
        let shown = entries.iter().filter(|entry| entry.is_of(&relation.value) && !entry.is_hidden);
        let values: Vec<_> = shown.map(|entry| entry.term.clone()).collect();

        // As in PostgreSQL, the row of a join is put together from its columns, and so is never NULL.
        if entries.iter().any(|entry| entry.is_of(&relation.value) && entry.is_of_join) {
            return Ok((values, None));
        }

        let mut own = Vec::new();
        for entry in entries.iter().filter(|entry| entry.is_of(&relation.value)) {
            entry.term.add_columns_to(&mut own);
        }
        let marker = self.columns.add_marker(own);
        Ok((values, Some(self.columns.term(marker))))
    }

    /// Makes the rows of a `FROM` clause yield the markers that the query's aggregates read.
    pub(super) fn add_markers(&self, from: &mut Rel, level: &Level) {
        let mut read = Vec::new();
        let of_groups = level.aggregates.iter().map(|(_, aggregate)| &aggregate.filter);
        let of_windows = level.windows.iter().flat_map(|window| &window.calls).map(|(_, call)| &call.filter);
        of_groups.chain(of_windows).flatten().for_each(|filter| filter.add_columns_to(&mut read));

        for marker in read {
            let Some(own) = self.columns.marked_by(marker) else { continue };
            let mut others = Vec::new();
            level.scope.entries.iter().for_each(|entry| entry.term.add_columns_to(&mut others));
            others.retain(|column| !own.contains(column));
            mark(from, marker, own, &others);
        }
    }
}

/// Computes the marker above the largest part of `rel` that has the relation's `own` columns and none of the `others`.
/// That is above the joins inside the relation, and below those around it.
fn mark(rel: &mut Rel, marker: ColumnId, own: &[ColumnId], others: &[ColumnId]) {
    let has_any = |rel: &Rel, columns: &[ColumnId]| columns.iter().any(|column| rel.provides(*column));
    let mut is_placed = false;
    if has_any(rel, others) {
        rel.for_each_input_mut(&mut |input| {
            if !is_placed && has_any(input, own) {
                mark(input, marker, own, others);
                is_placed = true;
            }
        });
    }
    if !is_placed {
        *rel = rel.take().extended(vec![(marker, Term::boolean(true))]);
    }
}

/// The values of `(a, b)` or `ROW(a, b)`.
fn items_of_row(expr: &ast::Expr) -> Option<Vec<&ast::Expr>> {
    match expr {
        ast::Expr::Tuple(items) => Some(items.iter().collect()),
        ast::Expr::Function(function) if split_name(&function.name).ok()?.1.value.eq_ignore_ascii_case("row") => {
            let call = Call::read(function).ok()?;
            (call.aggregate_clause().is_none() && function.over.is_none()).then_some(call.arguments)
        }
        _ => None,
    }
}
