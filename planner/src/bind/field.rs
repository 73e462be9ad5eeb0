//! Fields, as in `(ST_Dump(g)).path` and `(circle).radius`.
//!
//! bvdb has no composite type, and stands in for PostGIS's records in two ways.
//!
//! - A function that returns rows has a column for each field. Called in a select list it gives its `geom`, and the other
//!   columns travel beside that one, hidden, for as long as the rows stay the same rows.
//! - A scalar function gives a JSON object, and each field is a function of that: `(x).radius` is `radius(x)`.

use bvdb_functions::{FunctionKind, fields_of_record, is_field_of_a_record};
use bvdb_parser::ast;
use bvdb_table::same_name;
use bvdb_types::{Result, error};

use super::Binder;
use super::call::Call;
use super::scope::{Entry, Scope};
use super::syntax::{place_of, unsupported, without_parentheses};
use crate::logical::{ColumnId, Field, Rel, Term};

/// The field that stands for a whole row of geometry.
pub const MAIN_FIELD: &str = "geom";

/// What precedes a dot: the value, if it has one of its own, and its fields.
struct Record {
    value: Option<Term>,
    fields: Vec<(&'static str, Term)>,
}

impl Binder<'_> {
    pub(super) fn bind_field(&mut self, root: &ast::Expr, field: &ast::Ident) -> Result<Term> {
        if let Some(relation) = self.as_relation(root) {
            return self.resolve(&[relation.clone(), field.clone()]);
        }

        let Record { value, fields } = self.bind_record(root)?;
        if let Some((_, term)) = fields.into_iter().find(|(name, _)| same_name(name, &field.value)) {
            return Ok(term);
        }

        let name = field.value.to_lowercase();
        match value {
            Some(value) if value.data_type.is_spatial() && name == MAIN_FIELD => Ok(value),
            Some(value) if value.data_type.is_json() && is_field_of_a_record(&name) => self.call(&name, vec![value]),
            Some(value) if value.data_type.is_spatial() => {
                Err(error!(NotFound, "{root} has no field \"{}\" here", field.value)
                    .with_hint("a stored, grouped or united dump keeps only its geom; call the function in FROM")
                    .at(place_of(field)))
            }
            _ => Err(unsupported(format_args!("the field {field} of {root}"))),
        }
    }

    /// `(value).*`
    pub(super) fn expand_fields(&mut self, root: &ast::Expr) -> Result<Vec<(String, Term)>> {
        if let Some(relation) = self.as_relation(root) {
            return Err(unsupported(format_args!("{root}.*")).with_hint(format!("write {relation}.*")));
        }
        let fields = self.bind_record(root)?.fields;
        if fields.is_empty() {
            return Err(unsupported(format_args!("{root}.*")).with_hint("name each field"));
        }
        Ok(fields.into_iter().map(|(name, term)| (name.to_owned(), term)).collect())
    }

    fn as_relation<'e>(&self, root: &'e ast::Expr) -> Option<&'e ast::Ident> {
        let ast::Expr::Identifier(name) = without_parentheses(root) else { return None };
        let depth_of_relation = self.levels.iter().rposition(|level| level.scope.has_relation(&name.value))?;

        // In `(SELECT ST_Dump(g) AS d ...) AS d`, the column is meant.
        let is_record = |entry: &Entry| same_name(&entry.name, &name.value) && !self.fields_of(&entry.term).is_empty();
        let mut nearer = self.levels[depth_of_relation..].iter().flat_map(|level| &level.scope.entries);
        (!nearer.any(is_record)).then_some(name)
    }

    fn bind_record(&mut self, root: &ast::Expr) -> Result<Record> {
        if let ast::Expr::Function(function) = without_parentheses(root)
            && let Ok(call) = Call::read(function)
            && call.is_of_kind(FunctionKind::Generator)
            && call.aggregate_clause().is_none()
            && call.null_treatment.is_none()
            && call.is_of_group
            && !self.is_custom(call.schema, &call.name)
            && self.level().clause.allows_windows
        {
            let terms = self.bind_arguments(&call)?;
            let fields = self.generate_beside_others(&call.name, terms)?;
            let value = if let [(_, only)] = &fields[..] { Some(only.clone()) } else { None };
            return Ok(Record { value, fields });
        }

        let value = self.bind_expr(root)?;
        let mut fields = self.fields_of_call(&value)?;
        for field in self.fields_of(&value).iter().filter(|field| self.is_in_sight(field.column)) {
            fields.push((field.name, self.columns.term(field.column)));
        }
        Ok(Record { value: Some(value), fields })
    }

    /// The fields of a call of a scalar function that gives a record.
    pub(super) fn fields_of_call(&mut self, value: &Term) -> Result<Vec<(&'static str, Term)>> {
        let mut fields = Vec::new();
        for &name in value.as_call().map_or(&[][..], |call| fields_of_record(call.name)) {
            let record = self.copy(value)?;
            fields.push((name, self.call(name, vec![record])?));
        }
        Ok(fields)
    }

    fn fields_of(&self, value: &Term) -> &[Field] {
        value.as_column().map_or(&[], |column| self.columns.fields_of(column))
    }

    fn is_in_sight(&self, column: ColumnId) -> bool {
        let has_column = |scope: &Scope| scope.entries.iter().any(|entry| entry.term.as_column() == Some(column));
        self.levels.iter().any(|level| has_column(&level.scope) || level.computes_after_grouping(column))
    }

    /// The fields of each output that the rows of `rel` still have.
    pub(super) fn surviving_fields(&self, rel: &Rel, outputs: &[Term]) -> Vec<Vec<Field>> {
        let survivors = |output| self.fields_of(output).iter().filter(|field| rel.provides(field.column)).copied();
        outputs.iter().map(|output| survivors(output).collect()).collect()
    }

    /// Puts the fields in the scope, where no name finds them.
    pub(super) fn add_hidden_fields(&self, scope: &mut Scope, fields: &[Field]) {
        let hidden = |field: &Field| Entry { is_hidden: true, ..Entry::new("", self.columns.term(field.column)) };
        scope.entries.extend(fields.iter().map(hidden));
    }
}
