//! Rows as arguments: of `count`, as in `count(DISTINCT (a, b))`, and of the functions that make JSON, as in `to_json(t)`.
//!
//! A row is not NULL even if all its values are. Only the row that an outer join makes up for a missing partner is. To
//! tell the two apart, the call reads a *marker*: a column that is true in every row of `t`, and that the join
//! pads with NULL like any other.

use bvdb_functions::resolve_aggregate;
use bvdb_parser::ast;
use bvdb_types::{DataType, Result, bail};

use super::Binder;
use super::call::Call;
use super::scope::Level;
use super::syntax::{place_of, split_name, unsupported, without_parentheses};
use crate::logical::{ColumnId, Rel, Term};
use crate::plan::{Aggregate, ExprKind};

struct Row {
    names: Vec<String>,
    values: Vec<Term>,
    /// Present if the row can be NULL.
    marker: Option<Term>,
}

/// Whether the function takes a row for a JSON object.
pub fn takes_rows(function: &str) -> bool {
    let form = function.strip_prefix("jsonb_").or_else(|| function.strip_prefix("json_"));
    matches!(function, "to_json" | "to_jsonb" | "row_to_json")
        || matches!(form, Some("agg" | "object_agg" | "build_array" | "build_object"))
}

impl Binder<'_> {
    pub(super) fn bind_arguments(&mut self, call: &Call<'_>) -> Result<Vec<Term>> {
        if !takes_rows(&call.name) {
            return self.bind_exprs(call.arguments.iter().copied());
        }

        let mut terms = Vec::new();
        if let Some(relation) = call.whole_row {
            let row = self.bind_whole_row(relation)?;
            terms.push(self.as_json(row)?);
        }
        for argument in &call.arguments {
            terms.push(self.bind_value_or_object(argument)?);
        }
        Ok(terms)
    }

    fn bind_value_or_object(&mut self, expr: &ast::Expr) -> Result<Term> {
        match self.bind_if_row(without_parentheses(expr))? {
            Some(row) => self.as_json(row),
            None => self.bind_expr(expr),
        }
    }

    fn as_json(&mut self, row: Row) -> Result<Term> {
        let members = row.names.into_iter().zip(row.values).flat_map(|(name, value)| [Term::text(name), value]);
        let object = self.call("json_row", members.collect())?;
        Ok(match row.marker {
            Some(marker) => Term::new(ExprKind::Case, vec![marker, object, Term::null(DataType::Json)], DataType::Json),
            None => object,
        })
    }

    /// Binds a relation's name, `(a, b)` or `ROW(a, b)`, and nothing else.
    fn bind_if_row(&mut self, expr: &ast::Expr) -> Result<Option<Row>> {
        if let ast::Expr::Identifier(name) = expr {
            return self.names_relation(name).then(|| self.bind_whole_row(name)).transpose();
        }
        let Some(items) = items_of_row(expr) else { return Ok(None) };
        let names = (1..=items.len()).map(|position| format!("f{position}")).collect();
        Ok(Some(Row { names, values: self.bind_exprs(items)?, marker: None }))
    }

    /// Binds the call if it counts rows of several values.
    pub(super) fn bind_count_of_rows(&mut self, call: &Call<'_>) -> Result<Option<Aggregate<Term>>> {
        let argument = match call.arguments[..] {
            [only] if call.name == "count" => Some(without_parentheses(only)),
            _ => None,
        };
        let row = match (call.whole_row, argument) {
            (Some(relation), _) if call.name == "count" => Some(self.bind_whole_row(relation)?),
            (None, Some(expr)) => self.bind_if_row(expr)?,
            _ => None,
        };
        let Some(Row { values, marker, .. }) = row else { return Ok(None) };
        if !self.is_of_this_level(&values) {
            bail!(Unsupported, "counting the rows of an enclosing query is not supported");
        }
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
        self.levels.iter().any(|level| level.scope.has_relation(&name.value)) && !self.levels.iter().any(has_column)
    }

    /// Whether the terms read no column, or some of the innermost query.
    fn is_of_this_level(&mut self, terms: &[Term]) -> bool {
        let first = self.level().first_column;
        !terms.iter().any(Term::reads_columns) || terms.iter().any(|term| term.reads_any(|column| column >= first))
    }

    fn bind_whole_row(&mut self, relation: &ast::Ident) -> Result<Row> {
        self.require_one_schema(relation)?;
        let Some(level) = self.levels.iter_mut().rev().find(|level| level.scope.has_relation(&relation.value)) else {
            return Err(self.unknown_relation(&relation.value).at(place_of(relation)));
        };
        let entries: Vec<_> = level.scope.entries.iter().filter(|entry| entry.is_of(&relation.value)).collect();
        let shown = entries.iter().filter(|entry| !entry.is_hidden);
        let (names, values) = shown.map(|entry| (entry.name.clone(), entry.term.clone())).unzip();
        if let Some(mentions) = &mut self.mentions {
            mentions.note_whole_row(relation, &entries);
        }

        // As in PostgreSQL, the row of a join is put together from its columns, and so is never NULL.
        if entries.iter().any(|entry| entry.is_of_join || !entry.is_padded) {
            return Ok(Row { names, values, marker: None });
        }

        let mut own = Vec::new();
        entries.iter().for_each(|entry| entry.term.add_columns_to(&mut own));
        let marker = self.columns.add_marker(own);
        if !level.markers.contains(&marker) {
            level.markers.push(marker);
        }
        Ok(Row { names, values, marker: Some(self.columns.term(marker)) })
    }

    /// Makes the rows of a `FROM` clause yield the markers that the query reads.
    pub(super) fn add_markers(&self, from: &mut Rel, level: &Level) {
        for &marker in &level.markers {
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
