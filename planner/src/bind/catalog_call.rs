//! Calls of the functions that read the catalog, or name a sequence in it.

use bvdb_functions::Volatility;
use bvdb_parser::{ObjectName, Span, ast, quote_name};
use bvdb_table::{Catalog, Sequence, StoreId, same_name};
use bvdb_types::{DataType, Result, Value, bail, error};

use super::call::Call;
use super::from::FromItem;
use super::syntax::{start_of, without_parentheses};
use super::system::{CATALOG, SCHEMA};
use super::{Binder, Scope};
use crate::logical::{Rel, Term};
use crate::lookup::{name_in_text, read_only};
use crate::plan::{Expr, ExprKind};
use crate::rewrite::Simplifier;
use crate::write::find_column;

/// What a statement may do with sequences.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum SequenceUse {
    #[default]
    None,
    Reads,
    Changes,
}

impl SequenceUse {
    pub fn of_function(name: &str) -> Self {
        match name {
            "nextval" | "setval" => Self::Changes,
            "currval" | "lastval" | "pg_sequence_last_value" | "bvdb_sequence_value" => Self::Reads,
            _ => Self::None,
        }
    }

    pub fn of<S, C: Copy>(expr: &Expr<S, C>) -> Self {
        let mut most = Self::None;
        expr.walk(&mut |part| most = most.max(Self::of_top(part)));
        most
    }

    pub fn count_calls(expr: &Expr) -> usize {
        let mut count = 0;
        expr.walk(&mut |part| count += usize::from(Self::of_top(part) != Self::None));
        count
    }

    fn of_top<S, C>(expr: &Expr<S, C>) -> Self {
        match &expr.kind {
            ExprKind::Call(function) if function.volatility == Volatility::Volatile => Self::of_function(function.name),
            _ => Self::None,
        }
    }
}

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

    fn bind_sequence_call(&mut self, function: &str, arguments: &[&ast::Expr]) -> Result<Term> {
        if let Some(catalog) =
            self.lookup.catalog(self.lookup.default_store()).filter(|it| it.home.store != StoreId::MAIN)
        {
            return Err(read_only(&catalog.home.schema).within(function));
        }
        self.sequence_use = self.sequence_use.max(SequenceUse::of_function(function));

        let mut terms = Vec::new();
        for (position, argument) in arguments.iter().enumerate() {
            let argument = if position == 0 { without_regclass(argument) } else { argument };
            terms.push(match as_string(argument) {
                Some((text, place)) if position == 0 => {
                    self.check_sequence_name(text, place).map_err(|error| error.at(start_of(argument)))?;
                    Term::text(text)
                }
                _ => self.bind_expr(argument)?,
            });
        }
        self.call(function, terms)
    }

    /// A name that is written out is checked now. Any other is looked up when the call is made.
    fn check_sequence_name(&mut self, text: &str, place: Span) -> Result<()> {
        let name = name_in_text(text)?;
        if let Some(mentions) = &mut self.mentions {
            mentions.sequences.push((place, name.value.clone()));
        }

        // A temporary table's definition is described with only its own catalog at hand.
        let Some(catalog) = self.lookup.catalog(StoreId::MAIN) else { return Ok(()) };
        if let Some(schema) = &name.schema {
            self.lookup.require_writable(self.lookup.store_of_schema(schema)?, &name)?;
        }
        match find_sequence(catalog, &name)? {
            // Its name changes with its table's, which no definition could follow.
            NamedSequence::Identity(_) if self.lookup.home.is_some() => Err(error!(
                Unsupported,
                "a definition cannot use \"{}\", the counter of an identity column", name.value
            )
            .with_hint("make a sequence with CREATE SEQUENCE")),
            _ => Ok(()),
        }
    }

    /// A sequence in `FROM`.
    pub(super) fn bind_sequence_row(&mut self, catalog: &Catalog, sequence: &Sequence) -> Result<FromItem> {
        if catalog.home.store != StoreId::MAIN {
            bail!(Unsupported, "reading a sequence of an attached database is not supported");
        }
        self.sequence_use = self.sequence_use.max(SequenceUse::Reads);

        let name = || vec![Term::text(quote_name(&sequence.name))];
        let value = Term::call_exact("bvdb_sequence_value", name())?;
        let is_called = Term::call_exact("pg_sequence_last_value", name())?.null_test().negated();
        let columns = self.columns.add_all([DataType::Integer, DataType::Boolean]);
        let scope = Scope::of(["last_value", "is_called"], self.columns.terms(columns));
        Ok((Rel::Values { rows: vec![vec![value, is_called]], columns }, scope))
    }

    /// These functions are answered when the statement is planned, which happens again when the catalog changes.
    fn catalog_argument(&mut self, argument: &ast::Expr, data_type: DataType) -> Result<Value> {
        if self.is_row_rule {
            bail!(InvalidStatement, "a table's definition cannot read the catalog");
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
            None => column.identity().map(|_| table.identity_sequence_name(column)),
        };
        Ok(sequence.map(|name| format!("{}.{}", quote_name(&catalog.home.schema), quote_name(&name))))
    }
}

/// What `nextval` and its relatives can be given the name of.
pub enum NamedSequence<'c> {
    /// A position in [`Catalog::sequences`].
    Declared(usize),
    Identity(&'c bvdb_table::Identity),
}

/// Sequences are in the main database only, whose catalog this must be.
pub fn find_sequence<'c>(catalog: &'c Catalog, name: &ObjectName) -> Result<NamedSequence<'c>> {
    if let Some(schema) = name.schema.as_ref().filter(|it| StoreId::of_schema(&it.value) != Some(StoreId::MAIN)) {
        bail!(NotFound, "sequence \"{}.{}\" is not in the main database", schema.value, name.value);
    }
    if let Some(position) = catalog.sequences.iter().position(|sequence| same_name(&sequence.name, &name.value)) {
        return Ok(NamedSequence::Declared(position));
    }
    if catalog.has_object(&name.value) {
        bail!(InvalidStatement, "\"{}\" is not a sequence", name.value);
    }
    catalog.identity_named(&name.value).map(NamedSequence::Identity).ok_or_else(|| {
        error!(NotFound, "sequence \"{}\" does not exist", name.value)
            .suggesting(&name.value, catalog.sequences.iter().map(|sequence| &sequence.name))
    })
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
