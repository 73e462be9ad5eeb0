//! Rows as arguments: of `count`, as in `count(DISTINCT (a, b))`, of the functions that make JSON, as in `to_json(t)`,
//! and of `ST_AsMVT`.
//!
//! A row is not NULL even if all its values are. Only the row that an outer join makes up for a missing partner is. To
//! tell the two apart, the call reads a *marker*: a column that is true in every row of `t`, and that the join
//! pads with NULL like any other.

use bvdb_functions::resolve_aggregate;
use bvdb_parser::{Span, ast, query_of_array};
use bvdb_table::same_name;
use bvdb_types::{DataType, Result, Value, bail, error};

use super::Binder;
use super::call::Call;
use super::scope::Level;
use super::syntax::{place_of, split_name, unsupported, without_parentheses};
use crate::logical::{ColumnId, Rel, Term};
use crate::plan::{Aggregate, ExprKind};

/// The function that makes a GeoJSON Feature of a row, besides GeoJSON of a geometry.
const AS_GEOJSON: &str = "st_asgeojson";

/// The aggregate that makes a vector tile of rows.
pub const AS_MVT: &str = "st_asmvt";

struct Row {
    names: Vec<String>,
    values: Vec<Term>,
    /// Present if the row can be NULL.
    marker: Option<Term>,
}

/// Whether the function takes a row for a JSON object.
pub fn takes_rows(function: &str) -> bool {
    let form = function.strip_prefix("jsonb_").or_else(|| function.strip_prefix("json_"));
    matches!(function, "to_json" | "to_jsonb" | "row_to_json" | "array_to_json")
        || matches!(form, Some("agg" | "object_agg" | "build_array" | "build_object"))
}

impl Binder<'_> {
    pub(super) fn bind_arguments(&mut self, call: &Call<'_>) -> Result<Vec<Term>> {
        if call.name == AS_MVT {
            return self.bind_tile_arguments(call);
        }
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

    /// `ST_AsMVT(row, options...)` takes all its four options, whether the row is there, and its names and values in turn.
    fn bind_tile_arguments(&mut self, call: &Call<'_>) -> Result<Vec<Term>> {
        const OPTIONS: [DataType; 4] = [DataType::Text, DataType::Integer, DataType::Text, DataType::Text];
        let (row, options) = match (call.whole_row, &call.arguments[..]) {
            (Some(relation), options) => (Some(self.bind_whole_row(relation)?), options),
            (None, [first, options @ ..]) => (self.bind_if_row(without_parentheses(first))?, options),
            (None, []) => (None, &[][..]),
        };
        let Some(row) = row.filter(|_| options.len() <= OPTIONS.len()) else {
            return Err(error!(TypeMismatch, "ST_AsMVT takes a row and up to four options")
                .with_hint("write ST_AsMVT(t [, name [, extent [, geom_name [, feature_id_name]]]]) FROM (...) AS t"));
        };

        let mut terms = self.bind_exprs(options.iter().copied())?;
        terms.extend(OPTIONS[options.len()..].iter().copied().map(Term::null));
        terms.push(row.marker.unwrap_or(Term::boolean(true)));
        terms.extend(row.names.into_iter().zip(row.values).flat_map(|(name, value)| [Term::text(name), value]));
        Ok(terms)
    }

    fn bind_value_or_object(&mut self, expr: &ast::Expr) -> Result<Term> {
        if let Some(row) = self.bind_if_row(without_parentheses(expr))? {
            return self.as_json(row);
        }

        let enclosing = self.level().json_operands.len();
        add_passed_names(expr, &mut self.level().json_operands);
        let term = self.bind_expr(expr);
        self.level().json_operands.truncate(enclosing);
        term
    }

    /// A bare name is a column, or on its way into JSON the row of a relation.
    pub(super) fn bind_name(&mut self, name: &ast::Ident) -> Result<Term> {
        if self.levels.iter().any(|level| level.json_operands.contains(&name.span)) && self.names_relation(name) {
            let row = self.bind_whole_row(name)?;
            return self.as_json(row);
        }
        self.resolve(std::slice::from_ref(name)).map_err(|error| {
            if error.hint().is_some() || !self.names_relation(name) {
                return error;
            }
            error.with_hint(format!("a whole row as a value is not supported; write to_jsonb({name})"))
        })
    }

    fn as_json(&mut self, row: Row) -> Result<Term> {
        self.call_with_members("json_row", None, row)
    }

    /// Calls a function with `first`, and then the row's names and values in turn. It is NULL if the row is.
    fn call_with_members(&mut self, function: &str, first: Option<Term>, row: Row) -> Result<Term> {
        let members = row.names.into_iter().zip(row.values).flat_map(|(name, value)| [Term::text(name), value]);
        let object = self.call(function, first.into_iter().chain(members).collect())?;
        let data_type = object.data_type;
        Ok(match row.marker {
            Some(marker) => Term::new(ExprKind::Case, vec![marker, object, Term::null(data_type)], data_type),
            None => object,
        })
    }

    /// The relation and the other arguments, if the call is `ST_AsGeoJSON(row [, geom_column [, decimals]])`.
    pub(super) fn as_feature<'f>(&self, call: &'f ast::Function) -> Option<(&'f ast::Ident, &'f [ast::FunctionArg])> {
        let ast::FunctionArguments::List(list) = &call.args else { return None };
        let has_clauses = list.duplicate_treatment.is_some()
            || !list.clauses.is_empty()
            || !call.within_group.is_empty()
            || call.filter.is_some()
            || call.null_treatment.is_some()
            || call.over.is_some();
        let (schema, name) = split_name(&call.name).ok()?;
        if has_clauses || !name.value.eq_ignore_ascii_case(AS_GEOJSON) || self.is_custom(schema, AS_GEOJSON) {
            return None;
        }

        let [ast::FunctionArg::Unnamed(first), options @ ..] = &list.args[..] else { return None };
        match first {
            ast::FunctionArgExpr::QualifiedWildcard(name) => Some((split_name(name).ok()?.1, options)),
            ast::FunctionArgExpr::Expr(ast::Expr::Identifier(name)) if self.names_relation(name) => {
                Some((name, options))
            }
            _ => None,
        }
    }

    pub(super) fn bind_feature(&mut self, relation: &ast::Ident, options: &[ast::FunctionArg]) -> Result<Term> {
        let mut row = self.bind_whole_row(relation)?;
        let [column, decimals] = feature_options(options)?;
        let column = column.map(|name| self.bind_expr(name)).transpose()?;
        let decimals = decimals.map(|count| self.bind_expr(count)).transpose()?;

        let wanted = match column.as_ref().map(Term::as_literal) {
            None => "",
            Some(Some(Value::Text(name))) => name.as_str(),
            Some(_) => {
                bail!(InvalidStatement, "ST_AsGeoJSON takes the name of the geometry column as a quoted literal")
            }
        };
        let is_wanted = |(name, value): (&String, &Term)| {
            value.data_type.is_spatial() && (wanted.is_empty() || same_name(name, wanted))
        };
        let position = row.names.iter().zip(&row.values).position(is_wanted).ok_or_else(|| match wanted {
            "" => error!(NotFound, "\"{}\" has no geometry column", relation.value),
            name => error!(NotFound, "\"{}\" has no geometry column \"{name}\"", relation.value),
        })?;

        row.names.remove(position);
        let arguments = std::iter::once(row.values.remove(position)).chain(decimals);
        let geometry = self.call(AS_GEOJSON, arguments.collect())?;
        self.call_with_members("geojson_feature", Some(geometry), row)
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

/// The options of `ST_AsGeoJSON(row, ...)`, given by position or by PostGIS's names.
fn feature_options(options: &[ast::FunctionArg]) -> Result<[Option<&ast::Expr>; 2]> {
    const NAMES: [&str; 2] = ["geom_column", "maxdecimaldigits"];
    let mut values = [None; 2];
    for (position, option) in options.iter().enumerate() {
        let (slot, value) = match option {
            ast::FunctionArg::Unnamed(value) => (values.get_mut(position), value),
            ast::FunctionArg::Named { name, arg, .. } => {
                (NAMES.iter().position(|own| same_name(own, &name.value)).map(|own| &mut values[own]), arg)
            }
            ast::FunctionArg::ExprNamed { arg, .. } => (None, arg),
        };
        match (slot, value) {
            (Some(slot @ None), ast::FunctionArgExpr::Expr(value)) => *slot = Some(value),
            _ => return Err(unsupported(format_args!("the argument {option} of ST_AsGeoJSON for a row"))),
        }
    }
    Ok(values)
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

/// Adds the place of each bare name whose value `expr` passes on unchanged, as `array_agg(t)` and `(SELECT t ...)` do.
fn add_passed_names(expr: &ast::Expr, places: &mut Vec<Span>) {
    let mut add = |part: &ast::Expr| add_passed_names(part, places);
    match without_parentheses(expr) {
        ast::Expr::Identifier(name) => places.push(name.span),
        ast::Expr::Case { conditions, else_result, .. } => {
            conditions.iter().map(|branch| &branch.result).chain(else_result.as_deref()).for_each(add);
        }
        ast::Expr::Subquery(query) => only_item(query).into_iter().for_each(add),
        ast::Expr::Function(function) if let Some(query) = query_of_array(function) => {
            only_item(query).into_iter().for_each(add);
        }
        ast::Expr::Function(function)
            if let Ok(call) = Call::read(function)
                && matches!(call.name.as_str(), "array_agg" | "coalesce") =>
        {
            call.arguments.iter().for_each(|argument| add(argument));
        }
        _ => {}
    }
}

fn only_item(query: &ast::Query) -> Option<&ast::Expr> {
    match &query.body.as_select()?.projection[..] {
        [ast::SelectItem::UnnamedExpr(expr) | ast::SelectItem::ExprWithAlias { expr, .. }] => Some(expr),
        _ => None,
    }
}

/// The values of `(a, b)` or `ROW(a, b)`.
pub fn items_of_row(expr: &ast::Expr) -> Option<Vec<&ast::Expr>> {
    match expr {
        ast::Expr::Tuple(items) => Some(items.iter().collect()),
        ast::Expr::Function(function) if split_name(&function.name).ok()?.1.value.eq_ignore_ascii_case("row") => {
            let call = Call::read(function).ok()?;
            (call.aggregate_clause().is_none() && function.over.is_none()).then_some(call.arguments)
        }
        _ => None,
    }
}
