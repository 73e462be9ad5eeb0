//! The items of `FROM`: named relations, derived tables, functions and files.

use bvdb_formats::{Format, Options, READ_FUNCTIONS};
use bvdb_parser::{ast, file_name, with_stack_for};
use bvdb_types::{DataType, Result, Value, bail, error};

use super::from::FromItem;
use super::generator::FunctionItem;
use super::regions::REGIONS;
use super::relation::RelationName;
use super::syntax::{place_of, refuse, split_name, start_of, unsupported};
use super::{Binder, BoundQuery, Clause, Scope};
use crate::limits::MAX_VIEW_DEPTH;
use crate::logical::{Rel, Term};
use crate::rewrite::Simplifier;

/// The table function that lists the layers of a file.
const LAYERS: &str = "file_layers";

impl Binder<'_> {
    pub(super) fn bind_factor(&mut self, factor: &ast::TableFactor, preceding: &[&Scope]) -> Result<FromItem> {
        use ast::TableFactor::*;
        match factor {
            Table {
                name,
                alias,
                args,
                with_hints,
                version,
                with_ordinality,
                partitions,
                json_path,
                sample,
                index_directives,
                inheritance,
            } => {
                let (schema, own_name) = split_name(name)?;
                let outcome = refuse(&[
                    (!with_hints.is_empty() || !index_directives.is_empty(), "a hint on a table"),
                    (*with_ordinality && args.is_none(), "WITH ORDINALITY on a table"),
                    (!partitions.is_empty(), "PARTITION"),
                    (json_path.is_some(), "a JSON path"),
                    (sample.is_some(), "TABLESAMPLE"),
                    (inheritance.is_some(), "table inheritance"),
                    (args.as_ref().is_some_and(|args| args.settings.is_some()), "SETTINGS"),
                    (
                        version.is_some() && (args.is_some() || file_name(name).is_some()),
                        "FOR SYSTEM_TIME on a function or file",
                    ),
                ]);
                let outcome = outcome.and_then(|()| match (args, file_name(name)) {
                    (Some(call), _) => {
                        let with_ordinality = *with_ordinality;
                        let item = FunctionItem {
                            schema,
                            name: own_name,
                            arguments: &call.args,
                            with_ordinality,
                            alias: alias.as_ref(),
                        };
                        self.bind_table_function(item, preceding)
                    }
                    (None, Some(path)) => self.bind_file(&path.value, &Options::default(), alias.as_ref()),
                    (None, None) => {
                        let name =
                            RelationName { schema, name: own_name, alias: alias.as_ref(), version: version.as_ref() };
                        self.bind_named(name, preceding)
                    }
                });
                outcome.map_err(|error| error.at(place_of(schema.unwrap_or(own_name))))
            }
            Derived { lateral, subquery, alias, sample: None } => {
                let preceding = if *lateral { preceding } else { &[] };
                let bound = self.with_lateral_scope(preceding, |binder| binder.bind_query(subquery))?;
                let (rel, scope) = self.as_from_item(bound);
                Ok((rel, scope.aliased(alias.as_ref(), None)?))
            }
            NestedJoin { table_with_joins, alias } => {
                let (rel, mut scope) = self.bind_joins(table_with_joins, preceding)?;
                if alias.is_some() {
                    scope.entries.iter_mut().for_each(|entry| entry.is_of_join = true);
                }
                Ok((rel, scope.aliased(alias.as_ref(), None)?))
            }
            Function { lateral: _, name, args, with_ordinality, alias } => {
                let (schema, name) = split_name(name)?;
                let item = FunctionItem {
                    schema,
                    name,
                    arguments: args,
                    with_ordinality: *with_ordinality,
                    alias: alias.as_ref(),
                };
                self.bind_table_function(item, preceding).map_err(|error| error.at(place_of(name)))
            }
            other => Err(unsupported(format_args!("FROM {other}"))),
        }
    }

    /// Runs `bind` with the items to the left in sight.
    pub(super) fn with_lateral_scope<T>(
        &mut self,
        preceding: &[&Scope],
        bind: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let mut scope = Scope { entries: preceding.iter().flat_map(|scope| &scope.entries).cloned().collect() };
        self.in_scope(&mut scope, Clause::plain("FROM"), bind)
    }

    pub(super) fn as_from_item(&mut self, bound: BoundQuery) -> FromItem {
        let (rel, outputs) = self.outputs_as_columns(bound.query);
        let fields = self.surviving_fields(&rel, &outputs).concat();

        let mut scope = Scope::of(bound.names, outputs);
        self.add_hidden_fields(&mut scope, &fields);
        (rel, scope)
    }

    /// Binds text that the statement brings in by name, and that may be `depth` deep.
    pub(super) fn bind_copy(
        &mut self,
        depth: usize,
        bind: impl FnOnce(&mut Self) -> Result<BoundQuery> + Send,
    ) -> Result<BoundQuery> {
        const DEPTH_OF_A_REFERENCE: usize = 4;
        const NODES_OF_A_REFERENCE: usize = 256;
        if self.view_depths.len() >= MAX_VIEW_DEPTH {
            bail!(LimitExceeded, "views and WITH queries are defined by each other more than {MAX_VIEW_DEPTH} deep");
        }

        let first = self.columns.next_id();
        self.view_depths.push(depth + DEPTH_OF_A_REFERENCE);
        let bound = self.with_stack_for_views(bind);
        self.view_depths.pop();
        let bound = bound?;

        // Views of views can multiply without end, so what has been copied is counted.
        let mut nodes = NODES_OF_A_REFERENCE + self.columns.since(first).len();
        bound.query.for_all_terms(&mut |term| nodes += term.size());
        self.copies.add(nodes)?;
        Ok(bound)
    }

    /// Moves to a larger stack if need be. That is slow, so the new one has room for more views below.
    fn with_stack_for_views(
        &mut self,
        bind: impl FnOnce(&mut Self) -> Result<BoundQuery> + Send,
    ) -> Result<BoundQuery> {
        let needed: usize = self.view_depths.iter().sum();
        let before = self.affordable_depth;
        if needed <= before {
            return bind(self);
        }

        self.affordable_depth = needed + 256;
        let bound = with_stack_for(self.affordable_depth, || bind(self));
        self.affordable_depth = before;
        bound
    }

    fn bind_table_function(&mut self, item: FunctionItem<'_>, preceding: &[&Scope]) -> Result<FromItem> {
        let FunctionItem { arguments, alias, .. } = item;
        let name = item.name.value.to_lowercase();
        let format = READ_FUNCTIONS.iter().find(|(own, _)| *own == name).map(|(_, format)| *format);
        if item.with_ordinality && (format.is_some() || name == REGIONS || name == LAYERS) {
            return Err(unsupported(format_args!("WITH ORDINALITY on {name}")).with_hint("use row_number() OVER ()"));
        }

        if let Some(format) = format {
            let read = |binder: &mut Self| binder.bind_file_arguments(format, arguments);
            let (path, options) = self.with_lateral_scope(&[], read).map_err(|error| error.within(&name))?;
            return self.bind_file(&path, &options, alias);
        }
        if name == LAYERS {
            let read = |binder: &mut Self| binder.bind_file_arguments(None, arguments);
            let (path, options) = self.with_lateral_scope(&[], read).map_err(|error| error.within(&name))?;
            return self.bind_layers(&path, &options, alias);
        }
        if name == REGIONS {
            let constant = |binder: &mut Self, argument: &ast::FunctionArg| match argument {
                ast::FunctionArg::Unnamed(ast::FunctionArgExpr::Expr(expr)) => binder.constant(expr),
                other => Err(unsupported(format_args!("the argument {other} of {name}"))),
            };
            let values = self.with_lateral_scope(&[], |binder| {
                arguments.iter().map(|argument| constant(binder, argument)).collect::<Result<Vec<_>>>()
            })?;
            let (rel, scope) = self.index_regions(&values)?;
            return Ok((rel, scope.aliased(alias, Some(REGIONS))?));
        }

        self.bind_function_item(item, preceding).map_err(|error| match error.hint() {
            None if error.message().contains(&name) => error.suggesting(&name, READ_FUNCTIONS.map(|(name, _)| name)),
            _ => error,
        })
    }

    fn bind_file_arguments(
        &mut self,
        format: Option<Format>,
        arguments: &[ast::FunctionArg],
    ) -> Result<(String, Options)> {
        use ast::FunctionArg::{ExprNamed, Named, Unnamed};
        use ast::FunctionArgExpr::Expr;
        let Some((Unnamed(Expr(path)), rest)) = arguments.split_first() else {
            bail!(InvalidStatement, "the first argument must be the file's path");
        };
        let Value::Text(path) = self.constant(path)? else { bail!(TypeMismatch, "the file's path must be text") };

        let mut options = Options::of_format(format);
        for argument in rest {
            let (name, value) = match argument {
                Named { name, arg: Expr(value), .. }
                | ExprNamed { name: ast::Expr::Identifier(name), arg: Expr(value), .. } => (name, value),
                Unnamed(Expr(ast::Expr::BinaryOp { left, op: ast::BinaryOperator::Eq, right }))
                    if let ast::Expr::Identifier(name) = &**left =>
                {
                    (name, &**right)
                }
                Unnamed(Expr(ast::Expr::BinaryOp { left, op: ast::BinaryOperator::Eq, right }))
                    if let ast::Expr::Value(ast::ValueWithSpan { value: ast::Value::Null, span }) = &**left =>
                {
                    (&ast::Ident::with_span(*span, "null"), &**right)
                }
                _ => bail!(InvalidStatement, "options are written as name = value"),
            };

            // An option's value may be a bare word, as in `format = csv`.
            let value = match value {
                ast::Expr::Identifier(word) => Value::Text(word.value.clone()),
                other => self.constant(other)?,
            };
            options.set(&name.value, &value).map_err(|error| error.at(place_of(name)))?;
        }
        Ok((path, options))
    }

    fn constant(&mut self, expr: &ast::Expr) -> Result<Value> {
        let term = self.bind_expr(expr)?;
        let mut term = self.default_to_text(term);
        Simplifier { columns: &self.columns, functions: &self.functions }.simplify(&mut term);
        term.as_literal().cloned().ok_or_else(|| {
            error!(InvalidStatement, "a file's path and options must be constants, since they decide its columns")
                .at(start_of(expr))
                .wanting_constant()
        })
    }

    fn file_context(&mut self) -> Result<bvdb_formats::Context> {
        if !self.settings.allow_file_access {
            bail!(NotPermitted, "file access is turned off");
        }

        self.reads_files = true;
        Ok(bvdb_formats::Context { budget: self.settings.budget.clone(), zone: self.settings.time_zone })
    }

    fn bind_layers(&mut self, path: &str, options: &Options, alias: Option<&ast::TableAlias>) -> Result<FromItem> {
        let names = bvdb_formats::Source::layers(path, options, &self.file_context()?)?;
        let rows = names.into_iter().map(|name| vec![Term::literal(Value::Text(name), DataType::Text)]).collect();

        let columns = self.columns.add_all([DataType::Text]);
        let scope = Scope::of([&"layer".to_owned()], self.columns.terms(columns));
        Ok((Rel::Values { rows, columns }, scope.aliased(alias, Some(LAYERS))?))
    }

    fn bind_file(&mut self, path: &str, options: &Options, alias: Option<&ast::TableAlias>) -> Result<FromItem> {
        let source = bvdb_formats::Source::open(path, options, &self.file_context()?)?;

        let columns = self.columns.add_all(source.fields().iter().map(|field| field.data_type));
        let terms: Vec<Term> = self.columns.terms(columns);
        let scope = Scope::of(source.fields().iter().map(|field| &field.name), terms);

        // Without an alias, `data/trips.csv.gz` is known as `trips`.
        let stem = path.rsplit(['/', '\\']).next().and_then(|file| file.split('.').next());
        Ok((Rel::File { source, columns }, scope.aliased(alias, stem)?))
    }
}
