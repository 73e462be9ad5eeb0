//! Calls of the functions that read the catalog.

mod sequence;

use bvdb_parser::{ObjectName, Span, ast, quote_name};
use bvdb_table::{Catalog, same_name};
use bvdb_types::{DataType, Result, Value, error};
pub use sequence::{NamedSequence, SequenceUse, find_sequence};

use super::Binder;
use super::call::Call;
use super::syntax::{start_of, without_parentheses};
use super::system::{CATALOG, SCHEMA};
use crate::logical::Term;
use crate::lookup::name_in_text;
use crate::rewrite::Simplifier;
use crate::write::find_column;

impl<'a> Binder<'a> {
    /// `None` if the call is of any other function.
    pub(super) fn bind_catalog_call(&mut self, call: &Call<'_>) -> Result<Option<Term>> {
        if call.aggregate_clause().is_some() {
            return Ok(None);
        }

        let name = call.name.as_str();
        Ok(Some(match (name, &call.arguments[..]) {
            ("current_database", []) => Term::text(CATALOG),
            ("current_schema", []) => Term::text(SCHEMA),
            ("merge_action", []) => self.bind_merge_action()?,
            ("obj_description", [object] | [object, _]) => {
                text_or_null(self.object_comment(object, call.arguments.get(1).copied())?)
            }
            ("col_description", [relation, number]) => text_or_null(self.column_comment(relation, number)?),
            ("pg_get_serial_sequence", [table, column]) => text_or_null(self.serial_sequence(table, column)?),
            (_, arguments) if SequenceUse::of_function(name) != SequenceUse::None => {
                self.bind_sequence_call(name, arguments)?
            }
            _ => return Ok(None),
        }))
    }

    /// These functions are answered when the statement is planned, which happens again when the catalog changes.
    fn catalog_argument(&mut self, argument: &ast::Expr, data_type: DataType) -> Result<Value> {
        // A definition would neither follow a rename of the object, nor be dumped after it.
        if self.is_row_rule || self.lookup.home.is_some() {
            let fault = error!(Unsupported, "a definition cannot call a function that reads the catalog");
            return Err(fault.with_hint("a view can read bvdb_comments and information_schema").at(start_of(argument)));
        }
        let mut term = self.bind_as(without_regclass(argument), data_type, "a function that reads the catalog")?;
        Simplifier { columns: &self.columns, functions: &self.functions }.simplify(&mut term);
        term.as_literal().cloned().ok_or_else(|| {
            error!(Unsupported, "a function that reads the catalog takes only constants")
                .with_hint("bvdb_comments and information_schema list all objects")
                .at(start_of(argument))
        })
    }

    /// The object that an argument names, and its catalog. `None` for NULL.
    fn named_object(&mut self, argument: &ast::Expr) -> Result<Option<(&'a Catalog, ObjectName)>> {
        let Value::Text(text) = self.catalog_argument(argument, DataType::Text)? else { return Ok(None) };
        let name = name_in_text(&text)?;
        match self.lookup.catalog(self.lookup.store_of(&name)?) {
            Some(catalog) if catalog.has_object(&name.value) => Ok(Some((catalog, name))),
            _ => Err(error!(NotFound, "relation \"{text}\" does not exist").at(start_of(argument))),
        }
    }

    fn object_comment(&mut self, object: &ast::Expr, class: Option<&ast::Expr>) -> Result<Option<String>> {
        // In PostgreSQL, all the objects that can have a comment here are in that one class.
        if let Some(class) = class
            && self.catalog_argument(class, DataType::Text)? != Value::Text("pg_class".into())
        {
            return Ok(None);
        }
        Ok(self.named_object(object)?.and_then(|(catalog, name)| comment_on(catalog, &name, None)))
    }

    fn column_comment(&mut self, relation: &ast::Expr, number: &ast::Expr) -> Result<Option<String>> {
        let number = self.catalog_argument(number, DataType::Integer)?.as_i64();
        let Some((catalog, name)) = self.named_object(relation)? else { return Ok(None) };
        let table = match (catalog.table_named(&name.value), catalog.view_named(&name.value)) {
            (Some(table), _) => table.clone(),
            (None, Some(view)) => self.view_as_table(view, catalog.home.store)?.into(),
            (None, None) => return Ok(None),
        };
        let column = (1..).zip(table.visible_columns()).find(|(own, _)| Some(*own) == number);
        Ok(column.and_then(|(_, (_, column))| comment_on(catalog, &name, Some(&column.name))))
    }

    fn serial_sequence(&mut self, table: &ast::Expr, column: &ast::Expr) -> Result<Option<String>> {
        let column = self.catalog_argument(column, DataType::Text)?;
        let (Some((catalog, name)), Value::Text(column)) = (self.named_object(table)?, column) else { return Ok(None) };
        let Some(table) = catalog.table_named(&name.value) else { return Ok(None) };
        let column = &table.columns[find_column(table, &ast::Ident::new(column))?];

        let owned = catalog.sequences.iter().find(|sequence| column.owned_sequences.contains(&sequence.counter));
        let sequence = match owned {
            Some(sequence) => Some(sequence.name.clone()),
            None => catalog.identity_sequence_name(table, column),
        };
        Ok(sequence.map(|name| format!("{}.{}", quote_name(&catalog.home.schema), quote_name(&name))))
    }
}

fn comment_on(catalog: &Catalog, object: &ObjectName, column: Option<&str>) -> Option<String> {
    let is_its_column = |own: Option<&str>| match (own, column) {
        (Some(own), Some(column)) => same_name(own, column),
        (own, column) => own == column,
    };
    let mut comments = catalog.comments().into_iter();
    comments.find(|it| same_name(it.object, &object.value) && is_its_column(it.column)).map(|it| it.text.to_owned())
}

fn text_or_null(text: Option<String>) -> Term {
    text.map_or(Term::null(DataType::Text), Term::text)
}

/// Objects have no numbers here, so `'name'::regclass` is the name. Older dumps cast it to text on the way.
fn without_regclass(mut expr: &ast::Expr) -> &ast::Expr {
    loop {
        expr = without_parentheses(expr);
        let ast::Expr::Cast { expr: inner, data_type, .. } = expr else { return expr };
        let is_type = |name: &str| data_type.to_string().eq_ignore_ascii_case(name);
        if !(is_type("regclass") || is_type("text") && as_string(inner).is_some()) {
            return expr;
        }
        expr = inner;
    }
}

fn as_string(expr: &ast::Expr) -> Option<(&str, Span)> {
    let ast::Expr::Value(written) = expr else { return None };
    match &written.value {
        ast::Value::SingleQuotedString(text)
        | ast::Value::EscapedStringLiteral(text)
        | ast::Value::UnicodeStringLiteral(text)
        | ast::Value::DollarQuotedString(ast::DollarQuotedString { value: text, .. }) => Some((text, written.span)),
        _ => None,
    }
}
