//! Functions as sources of rows, in `FROM` and in a select list.

mod extraction;

use bvdb_functions::{CastKind, FunctionKind, Generator, find_function, resolve_generator};
use bvdb_parser::{ast, call_of, column_type};
use bvdb_types::{DataType, Error, Result, bail, error};

use super::arguments::{has_names, in_position};
use super::coerce::arguments;
use super::field::MAIN_FIELD;
use super::from::FromItem;
use super::scope::Entry;
use super::syntax::{refuse, unsupported};
use super::{Binder, Scope};
use crate::logical::{ColumnRange, Field, Projection, Rel, Term};
use crate::plan::ExprKind;

/// Calls of functions that return rows in one select list, or arrays in one `unnest`.
const MAX_SIDE_BY_SIDE: usize = 32;

/// The most columns that one of them has.
const MAX_COLUMNS_OF_A_CALL: usize = 3;

/// A call in a select list.
pub struct GeneratorCall {
    function: Generator,
    arguments: Vec<Term>,
    columns: ColumnRange,
}

/// A function in `FROM`.
#[derive(Clone, Copy)]
pub struct FunctionItem<'q> {
    pub schema: Option<&'q ast::Ident>,
    pub name: &'q ast::Ident,
    pub arguments: &'q [ast::FunctionArg],
    pub with_ordinality: bool,
    pub alias: Option<&'q ast::TableAlias>,
}

impl Binder<'_> {
    pub(super) fn bind_function_item(&mut self, item: FunctionItem<'_>, preceding: &[&Scope]) -> Result<FromItem> {
        let name = item.name.value.to_lowercase();
        let returns_rows = find_function(&name).any(|function| function.kind == FunctionKind::Generator)
            && !self.is_custom(item.schema, &name);
        if returns_rows && gives_records(&name) {
            return self.bind_records(&name, item, preceding);
        }

        let (rel, mut scope) = if returns_rows {
            self.bind_generator(&name, item, preceding)?
        } else {
            self.bind_one_row(&name, item, preceding)?
        };

        let values = scope.entries.len() - usize::from(item.with_ordinality);
        let listed = item.alias.map_or(0, |alias| alias.columns.len());

        // The first release gave a dump only its geometry. So the path is out of the way, unless the alias names it.
        if name.starts_with("st_dump") && listed < scope.entries.len() {
            scope.entries[0].is_hidden = true;
            scope.entries[0].yields = true;
        }

        // A function of one value lends that value its alias.
        if values == 1 {
            let value = &mut scope.entries[0];
            let alias = item.alias.map_or(&name, |alias| &alias.name.value);
            if value.name == name {
                value.name.clone_from(alias);
            } else if !alias.eq_ignore_ascii_case(&value.name) && listed == 0 {
                let twin = Entry { is_hidden: true, yields: true, ..Entry::new(alias, value.term.clone()) };
                scope.entries.push(twin);
            }
        }
        Ok((rel, scope.aliased(item.alias, Some(&name))?))
    }

    /// `json_to_recordset(...) AS r(id INTEGER, ...)` reads each declared column from the member of that name.
    fn bind_records(&mut self, name: &str, item: FunctionItem<'_>, preceding: &[&Scope]) -> Result<FromItem> {
        refuse(&[(item.with_ordinality, "WITH ORDINALITY beside declared columns")])?;
        let alias = item.alias.filter(|alias| !alias.columns.is_empty()).ok_or_else(|| undeclared_columns(name))?;
        refuse(&[(alias.at.is_some(), "AT in an alias")])?;
        let (rel, objects) = self.bind_generator(name, item, preceding)?;

        let mut outputs = Vec::new();
        for column in &alias.columns {
            let declared = column_type(column.data_type.as_ref().ok_or_else(|| undeclared_columns(name))?)?;
            let member = vec![objects.entries[0].term.clone(), Term::text(&column.name.value)];
            let mut value = self.call("->>", member.clone())?;
            if declared.data_type.is_json() {
                // A string keeps its quotes, and `null` is still NULL.
                let part = self.call("->", member)?;
                let data_type = part.data_type;
                value = Term::new(ExprKind::Case, vec![value.null_test(), Term::null(data_type), part], data_type);
            }
            let value = self.coerce(value, declared.data_type, CastKind::Explicit)?;
            outputs.push(self.with_modifier(value, declared)?);
        }

        let (rel, columns) = self.outputs_as_columns(Projection { rel, outputs });
        let scope = Scope::of(alias.columns.iter().map(|column| column.name.value.as_str()), columns);
        Ok((rel, scope.aliased(None, Some(&alias.name.value))?))
    }

    /// A scalar function gives one row.
    fn bind_one_row(&mut self, name: &str, item: FunctionItem<'_>, preceding: &[&Scope]) -> Result<FromItem> {
        let path: Vec<_> = item.schema.into_iter().chain([item.name]).cloned().collect();
        let call = call_of(path, item.arguments.to_vec());
        let value = self.with_lateral_scope(preceding, |binder| binder.bind_expr(&call))?;

        let (mut names, mut outputs): (Vec<&str>, Vec<_>) = self.fields_of_call(&value)?.into_iter().unzip();
        if outputs.is_empty() {
            names.push(name);
            outputs.push(self.default_to_text(value));
        }
        names.push("ordinality");
        outputs.extend(item.with_ordinality.then(|| Term::integer(1)));
        let (rel, columns) = self.outputs_as_columns(Projection { rel: Rel::default(), outputs });
        Ok((rel, Scope::of(names, columns)))
    }

    fn bind_generator(&mut self, name: &str, item: FunctionItem<'_>, preceding: &[&Scope]) -> Result<FromItem> {
        let arranged = has_names(item.arguments).then(|| in_position(name, item.arguments, 0)).transpose()?;
        let positional = arranged.as_deref().unwrap_or(item.arguments).iter().map(|argument| match argument {
            ast::FunctionArg::Unnamed(ast::FunctionArgExpr::Expr(expr)) => Ok(expr),
            other => Err(unsupported(format_args!("the argument {other} of {name}"))),
        });
        let written = positional.collect::<Result<Vec<_>>>()?;
        let mut terms = self.with_lateral_scope(preceding, |binder| binder.bind_exprs(written))?;

        // `unnest(a, b)` is `unnest(a)` beside `unnest(b)`.
        let further = if name == "unnest" && !terms.is_empty() { terms.split_off(1) } else { Vec::new() };
        check_side_by_side(1 + further.len())?;
        let (mut function, mut arguments) = self.resolve_generator(name, terms)?;
        for term in further {
            let (next, more) = self.resolve_generator(name, vec![term])?;
            function = function.beside(next);
            arguments.extend(more);
        }
        if item.with_ordinality {
            function = function.with_ordinality();
        }

        let columns = self.columns.add_all(function.columns.iter().map(|(_, data_type)| *data_type));
        let scope = Scope::of(function.columns.iter().map(|(name, _)| *name), self.columns.terms(columns));
        Ok((Rel::Generate { function, arguments, columns }, scope))
    }

    fn resolve_generator(&mut self, name: &str, terms: Vec<Term>) -> Result<(Generator, Vec<Term>)> {
        let mut function = resolve_generator(name, &arguments(&terms))?;
        // Only its value can say what the elements of a parameter are.
        if name == "unnest" && terms.iter().any(|term| term.data_type == DataType::Null && self.awaits_value(term)) {
            function.columns.iter_mut().for_each(|(_, data_type)| *data_type = DataType::Null);
        }
        let arguments = self.coerce_arguments(terms, function.parameters.iter().copied())?;
        Ok((function, arguments))
    }

    /// The one column of a call in a select list, or the geometry that stands for several.
    pub(super) fn generate_in_select_list(&mut self, name: &str, terms: Vec<Term>) -> Result<Term> {
        let mut columns = self.generate_beside_others(name, terms)?;
        if let [(_, only)] = &mut columns[..] {
            return Ok(only.take());
        }

        let main = columns.iter().find(|(own, _)| *own == MAIN_FIELD).and_then(|(_, term)| term.as_column());
        let Some(main) = main else {
            return Err(error!(Unsupported, "{name} in a select list is not supported, since it has several columns")
                .with_hint(format!("move it to FROM, or pick one, as in ({name}(...)).{}", columns[0].0)));
        };
        let fields = columns.iter().filter_map(|(name, term)| Some(Field { name, column: term.as_column()? }));
        self.columns.set_fields(main, fields.collect());
        Ok(self.columns.term(main))
    }

    /// The columns of a call in a select list. Its calls run side by side, and one that is written again runs once.
    pub(super) fn generate_beside_others(&mut self, name: &str, terms: Vec<Term>) -> Result<Vec<(&'static str, Term)>> {
        if gives_records(name) {
            return Err(undeclared_columns(name));
        }
        let (function, arguments) = self.resolve_generator(name, terms)?;
        let names: Vec<_> = function.columns.iter().map(|(name, _)| *name).collect();

        let is_same =
            |call: &&GeneratorCall| call.function == function && Term::are_written_alike(&call.arguments, &arguments);
        let columns = match self.level().generator_calls.iter().find(is_same) {
            Some(call) => call.columns,
            None => self.add_generator_call(function, arguments)?,
        };
        Ok(names.into_iter().zip(self.columns.terms(columns)).collect())
    }

    fn add_generator_call(&mut self, function: Generator, arguments: Vec<Term>) -> Result<ColumnRange> {
        check_side_by_side(self.level().generator_calls.len() + 1)?;
        debug_assert!(function.columns.len() <= MAX_COLUMNS_OF_A_CALL);

        // As in PostgreSQL, a call runs after those that it reads, and beside the others that are nested as deeply.
        let generators = &mut self.level().generators;
        let is_read =
            |inner: &Rel| arguments.iter().any(|argument| argument.reads_any(|column| inner.provides(column)));
        let depth = generators.iter().rposition(is_read).map_or(0, |inner| inner + 1);
        if depth == generators.len() {
            generators.push(Rel::default());
        }

        let (all_functions, mut all_arguments, earlier) = match generators[depth].take() {
            Rel::Generate { function: others, arguments, columns } => {
                (others.beside(function.clone()), arguments, columns)
            }
            // The ids of an operator's columns are consecutive, so enough are set aside for later calls.
            _ => {
                let reserved = self.columns.add_all([DataType::Null; MAX_SIDE_BY_SIDE * MAX_COLUMNS_OF_A_CALL]);
                (function.clone(), Vec::new(), ColumnRange::new(reserved.start, 0))
            }
        };

        let columns = ColumnRange::new(earlier.end, function.columns.len());
        for (column, (_, data_type)) in columns.into_iter().zip(&function.columns) {
            self.columns.set_type(column, *data_type);
        }
        all_arguments.extend_from_slice(&arguments);

        let all_columns = ColumnRange { start: earlier.start, end: columns.end };
        let level = self.level();
        level.generators[depth] =
            Rel::Generate { function: all_functions, arguments: all_arguments, columns: all_columns };
        level.generator_calls.push(GeneratorCall { function, arguments, columns });
        Ok(columns)
    }
}

fn gives_records(function: &str) -> bool {
    matches!(function, "json_to_record" | "jsonb_to_record" | "json_to_recordset" | "jsonb_to_recordset")
}

fn undeclared_columns(function: &str) -> Error {
    error!(InvalidStatement, "{function} needs the names and types of its columns")
        .with_hint(format!("write FROM {function}(...) AS r(id INTEGER, name TEXT)"))
}

fn check_side_by_side(calls: usize) -> Result<()> {
    if calls > MAX_SIDE_BY_SIDE {
        bail!(LimitExceeded, "at most {MAX_SIDE_BY_SIDE} functions that return rows can run side by side");
    }
    Ok(())
}
