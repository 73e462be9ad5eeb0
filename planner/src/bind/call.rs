//! Calls of functions and aggregates.

use bvdb_functions::{
    CastKind, FunctionKind, find_function, needs_cast, resolve_aggregate, resolve_modifier, resolve_scalar,
};
use bvdb_parser::{KeywordCall, ast};
use bvdb_types::modifier::MAX_PRECISION;
use bvdb_types::{DataType, Result, Value, bail, error};

use super::arguments::{has_names, in_position};
use super::coerce::arguments;
use super::row::{AS_MVT, takes_rows};
use super::scope::Level;
use super::syntax::{refuse, split_name, unsupported};
use super::window::is_window_function;
use super::{Binder, Clause};
use crate::logical::{ColumnId, Term};
use crate::plan::{Aggregate, Comparison, ExprKind, SortKey};

/// The parts of a call that bvdb knows.
pub struct Call<'q> {
    /// In lower case.
    pub name: String,
    pub schema: Option<&'q ast::Ident>,
    pub arguments: Vec<&'q ast::Expr>,
    /// The relation in `count(t.*)` or `to_json(t.*)`.
    pub whole_row: Option<&'q ast::Ident>,
    pub is_distinct: bool,
    /// It has no `OVER`.
    pub is_of_group: bool,
    pub order_by: &'q [ast::OrderByExpr],
    pub within_group: &'q [ast::OrderByExpr],
    pub filter: Option<&'q ast::Expr>,
    pub null_treatment: Option<ast::NullTreatment>,
}

impl<'q> Call<'q> {
    pub fn read(function: &'q ast::Function) -> Result<Self> {
        let ast::Function { name, uses_odbc_syntax, parameters, args, within_group, filter, null_treatment, over } =
            function;
        let has_parameters = *parameters != ast::FunctionArguments::None;
        refuse(&[(*uses_odbc_syntax, "{fn ...}"), (has_parameters, "a second list of arguments")])?;

        let (schema, name) = split_name(name)?;
        if let Some(schema) = schema.filter(|schema| !super::relation::is_schema(&schema.value)) {
            bail!(NotFound, "schema \"{}\" does not exist", schema.value);
        }

        let mut call = Self {
            name: name.value.to_lowercase(),
            schema,
            arguments: Vec::new(),
            whole_row: None,
            is_distinct: false,
            is_of_group: over.is_none(),
            order_by: &[],
            within_group,
            filter: filter.as_deref(),
            null_treatment: *null_treatment,
        };
        match args {
            ast::FunctionArguments::None => {}
            ast::FunctionArguments::List(list) => call.read_arguments(list)?,
            ast::FunctionArguments::Subquery(_) => {
                return Err(unsupported("a bare subquery as an argument").with_hint("put it in parentheses of its own"));
            }
        }
        Ok(call)
    }

    fn read_arguments(&mut self, list: &'q ast::FunctionArgumentList) -> Result<()> {
        let ast::FunctionArgumentList { duplicate_treatment, args, clauses } = list;
        self.is_distinct = *duplicate_treatment == Some(ast::DuplicateTreatment::Distinct);
        let is_count_of_rows = self.name == "count" && args.len() == 1;
        for argument in args {
            match argument {
                ast::FunctionArg::Unnamed(ast::FunctionArgExpr::Expr(expr)) => self.arguments.push(expr),
                ast::FunctionArg::Unnamed(ast::FunctionArgExpr::Wildcard) if is_count_of_rows && !self.is_distinct => {}
                ast::FunctionArg::Unnamed(ast::FunctionArgExpr::QualifiedWildcard(name))
                    if is_count_of_rows
                        || (args.len() == 1 && takes_rows(&self.name))
                        || (self.name == AS_MVT && std::ptr::eq(argument, &args[0])) =>
                {
                    self.whole_row = Some(split_name(name)?.1);
                }
                other => return Err(unsupported(format_args!("the argument {other} of {}", self.name))),
            }
        }

        for clause in clauses {
            match clause {
                ast::FunctionArgumentClause::OrderBy(keys) => self.order_by = keys,
                ast::FunctionArgumentClause::IgnoreOrRespectNulls(treatment) => self.null_treatment = Some(*treatment),
                other => return Err(unsupported(format_args!("{other} in a call"))),
            }
        }
        Ok(())
    }

    /// The first clause present that only an aggregate may have.
    pub fn aggregate_clause(&self) -> Option<&'static str> {
        let clauses = [
            (self.is_distinct, "DISTINCT"),
            (!self.order_by.is_empty(), "ORDER BY"),
            (!self.within_group.is_empty(), "WITHIN GROUP"),
            (self.filter.is_some(), "FILTER"),
        ];
        clauses.into_iter().find(|(is_present, _)| *is_present).map(|(_, name)| name)
    }

    pub fn refuse_aggregate_clause(&self) -> Result<()> {
        if let Some(clause) = self.aggregate_clause() {
            bail!(InvalidStatement, "{} is not an aggregate, so it cannot take {clause}", self.name);
        }
        Ok(())
    }

    pub fn refuse_null_treatment(&self) -> Result<()> {
        if self.null_treatment.is_some() {
            bail!(InvalidStatement, "IGNORE NULLS and RESPECT NULLS are for window functions");
        }
        Ok(())
    }

    pub fn is_of_kind(&self, kind: FunctionKind) -> bool {
        find_function(&self.name).any(|function| function.kind == kind)
    }

    fn may_be_scalar(&self) -> bool {
        self.aggregate_clause().is_none() && self.is_of_kind(FunctionKind::Scalar)
    }
}

impl Binder<'_> {
    pub(super) fn bind_function(&mut self, function: &ast::Function) -> Result<Term> {
        if matches!(&function.args, ast::FunctionArguments::List(list) if has_names(&list.args)) {
            let (schema, name) = split_name(&function.name)?;
            if self.is_custom(schema, &name.value.to_lowercase()) {
                bail!(Unsupported, "{} takes no named arguments", name.value);
            }
            return self.bind_function(&*without_names(function)?);
        }
        let call = Call::read(function)?;
        let name = &call.name;

        if let Some(form) = KeywordCall::of(&function.name) {
            return self.bind_keyword_call(form, &call.arguments);
        }
        if self.is_custom(call.schema, &call.name) {
            return self.bind_custom_call(&call, function.over.as_ref());
        }
        if let Some(window) = &function.over {
            return self.bind_window_call(&call, window);
        }
        if is_window_function(name) {
            return Err(error!(InvalidStatement, "{name} is a window function").with_hint("add OVER (...)"));
        }
        call.refuse_null_treatment()?;

        if let Some(term) = self.bind_catalog_call(&call)? {
            return Ok(term);
        }
        if call.is_of_kind(FunctionKind::Aggregate) {
            return if call.may_be_scalar() {
                self.bind_aggregate_or_scalar(&call)
            } else {
                self.bind_aggregate(&call)
            };
        }

        if is_built_in(name) {
            call.refuse_aggregate_clause()?;
        }
        if matches!(name.as_str(), "grouping" | "grouping_id") {
            return self.bind_grouping(&call);
        }

        let mut terms = self.bind_arguments(&call)?;
        self.prepare_arguments(name, &mut terms)?;

        // The forms that compute only some of their arguments are no functions.
        match (name.as_str(), terms.len()) {
            ("coalesce", 1..) | ("ifnull", 2) => {
                let (terms, data_type) = self.unify(terms).map_err(|error| error.within("COALESCE"))?;
                Ok(Term::new(ExprKind::Coalesce, terms, data_type))
            }
            ("if" | "iif", 3) => {
                let condition = self.coerce(terms[0].take(), DataType::Boolean, CastKind::Implicit)?;
                let (mut arguments, data_type) = self.unify(terms.split_off(1)).map_err(|error| error.within(name))?;
                arguments.insert(0, condition);
                Ok(Term::new(ExprKind::Case, arguments, data_type))
            }
            ("current_timestamp" | "localtimestamp" | "current_time" | "localtime", 1) => {
                self.read_clock(name, &terms[0])
            }
            ("nullif", 2) => self.null_if(terms),
            _ if call.is_of_kind(FunctionKind::Generator) && self.level().clause.allows_windows => {
                self.generate_in_select_list(name, terms)
            }
            _ => self.call(name, terms),
        }
    }

    /// `CURRENT_TIMESTAMP(p)` and its like are rounded, as by a cast.
    fn read_clock(&mut self, name: &str, precision: &Term) -> Result<Term> {
        let Some(&Value::Integer(digits @ 0..)) = precision.as_literal() else {
            bail!(InvalidStatement, "the precision of {name} must be a number of digits");
        };
        let now = self.call(name, Vec::new())?;
        Ok(Term::call(resolve_modifier(now.data_type), vec![now, Term::integer(digits.min(MAX_PRECISION.into()))]))
    }

    /// The result has the type in which the first value is compared. Numbers meet in their common type, while
    /// PostgreSQL compares a date with a timestamp as they are.
    fn null_if(&mut self, mut terms: Vec<Term>) -> Result<Term> {
        if terms[0].data_type == DataType::Null || terms.iter().all(|term| term.data_type.is_numeric()) {
            // Format 1 kept the first value's type.
            let written = terms[0].data_type;
            terms = self.unify(terms)?.0;
            self.may_differ_from_format_1 |= written.is_numeric() && needs_cast(written, terms[0].data_type);
        }

        let value = terms[0].take();
        let other = terms[1].take();
        self.computing_once(value, |binder, value| {
            let data_type = value.data_type;
            let again = binder.copy(&value)?;
            let is_equal = binder.compare(again, Comparison::Equal, other)?;
            Ok(Term::new(ExprKind::Case, vec![is_equal, Term::null(data_type), value], data_type))
        })
    }

    /// The types decide: `ST_Union(a, b)` and `ST_Union(array)` are scalar, and `ST_Union(a, 0.1)` is an aggregate.
    fn bind_aggregate_or_scalar(&mut self, call: &Call<'_>) -> Result<Term> {
        let terms = self.bind_arguments(call)?;
        let is_scalar = match &terms[..] {
            [] => false,
            [only] => only.data_type.element().is_some() && resolve_aggregate(&call.name, &arguments(&terms)).is_err(),
            _ => {
                resolve_scalar(&call.name, &arguments(&terms)).is_ok()
                    || resolve_aggregate(&call.name, &arguments(&terms)).is_err()
            }
        };
        if is_scalar {
            return self.call(&call.name, terms);
        }

        let level = self.level();
        if terms.iter().any(|term| term.reads_any(|column| level.computes(column))) {
            return Err(error!(
                InvalidStatement,
                "aggregates, window functions and functions that return rows are not allowed in the arguments of an aggregate"
            )
            .with_hint("compute the inner one in a subquery"));
        }
        let function = resolve_aggregate(&call.name, &arguments(&terms))?;
        let arguments = self.coerce_arguments(terms, function.parameters.iter().copied())?;
        let data_type = function.returns;
        self.add_aggregate(Aggregate {
            function,
            arguments,
            distinct: false,
            filter: None,
            order_by: Vec::new(),
            data_type,
        })
    }

    /// Binds an aggregate's arguments and clauses, for a group or for a window.
    pub(super) fn bind_aggregate_parts(&mut self, call: &Call<'_>) -> Result<Aggregate<Term>> {
        let is_custom = self.is_custom(call.schema, &call.name);
        if !is_custom && let Some(count) = self.bind_count_of_rows(call)? {
            return Ok(count);
        }

        // `f(a) WITHIN GROUP (ORDER BY x)` is bound as `f(x, a)`.
        let (mut terms, is_descending) = match self.bind_sort_keys(call.within_group)?.as_mut_slice() {
            [] => (Vec::new(), None),
            [key] => (vec![key.expr.take()], Some(key.descending)),
            _ => bail!(InvalidStatement, "WITHIN GROUP takes one sort key"),
        };
        let mut function = if is_custom {
            terms.extend(self.bind_exprs(call.arguments.iter().copied())?);
            self.settings.custom_functions.resolve_aggregate(&call.name, &arguments(&terms))?
        } else {
            terms.extend(self.bind_arguments(call)?);
            self.prepare_arguments(&call.name, &mut terms)?;
            resolve_aggregate(&call.name, &arguments(&terms))?
        };
        if let Some(is_descending) = is_descending {
            function = function.within_group(is_descending)?;
        }

        let mut order_by = self.bind_sort_keys(call.order_by)?;
        if call.is_distinct && !order_by.iter().all(|key| key.expr.is_written_among(&terms)) {
            bail!(InvalidStatement, "an aggregate with DISTINCT can be ordered only by its arguments");
        }
        // PostgreSQL finds distinct values by sorting them, and programs count on that order in an array.
        let gives_array = function.returns.element().is_some() || function.returns.is_json();
        if call.is_distinct && order_by.is_empty() && gives_array && call.is_of_group {
            let key = |term: &Term| SortKey {
                expr: self.default_to_text(term.clone()),
                descending: false,
                nulls_first: false,
            };
            order_by = terms.iter().take(1).filter(|term| !term.is_volatile()).map(key).collect();
        }
        if !function.is_ordered {
            order_by.clear();
        }
        let arguments = self.coerce_arguments(terms, function.parameters.iter().copied())?;

        let filter = call.filter.map(|filter| self.bind_condition(filter, "FILTER")).transpose()?;
        Ok(Aggregate { data_type: function.returns, function, arguments, distinct: call.is_distinct, filter, order_by })
    }

    pub(super) fn bind_aggregate(&mut self, call: &Call<'_>) -> Result<Term> {
        let inside = Clause::plain("the arguments of an aggregate");
        let aggregate = self.in_clause(inside, |binder| binder.bind_aggregate_parts(call))?;
        self.add_aggregate(aggregate)
    }

    fn add_aggregate(&mut self, mut aggregate: Aggregate<Term>) -> Result<Term> {
        let mut read = Vec::new();
        aggregate.arguments.iter().chain(&aggregate.filter).for_each(|term| term.add_columns_to(&mut read));
        drop_unused_arguments(&mut aggregate);
        let level = owner(&mut self.levels, &read, "aggregates")?;

        // An aggregate that is written twice is computed once.
        if let Some((column, _)) = level.aggregates.iter().find(|(_, known)| *known == aggregate) {
            return Ok(self.columns.term(*column));
        }
        let column = self.columns.add(aggregate.data_type);
        level.aggregates.push((column, aggregate));
        Ok(self.columns.term(column))
    }

    /// `GROUPING(a, b)` has a bit for each key, which is set in the rows of the grouping sets that leave it out.
    fn bind_grouping(&mut self, call: &Call<'_>) -> Result<Term> {
        const MAX_KEYS: usize = 31;
        if !(1..=MAX_KEYS).contains(&call.arguments.len()) {
            bail!(InvalidStatement, "GROUPING takes from 1 to {MAX_KEYS} keys");
        }
        let inside = Clause::plain("the arguments of GROUPING");
        let keys = self.in_clause(inside, |binder| binder.bind_exprs(call.arguments.iter().copied()))?;
        let keys: Vec<_> = keys.into_iter().map(|key| self.default_to_text(key)).collect();

        let mut read = Vec::new();
        keys.iter().for_each(|key| key.add_columns_to(&mut read));
        let level = owner(&mut self.levels, &read, "calls of GROUPING")?;

        if let Some((column, _)) = level.groupings.iter().find(|(_, known)| Term::are_written_alike(known, &keys)) {
            return Ok(self.columns.term(*column));
        }
        let column = self.columns.add(DataType::Integer);
        level.groupings.push((column, keys));
        Ok(self.columns.term(column))
    }

    pub(super) fn bind_sort_keys(&mut self, keys: &[ast::OrderByExpr]) -> Result<Vec<SortKey<Term>>> {
        let bind = |key: &ast::OrderByExpr| {
            let term = self.bind_expr(&key.expr)?;
            sort_key(self.default_to_text(term), key)
        };
        keys.iter().map(bind).collect()
    }
}

/// The query that an aggregate belongs to: the innermost of those whose columns it has `read`.
fn owner<'l>(levels: &'l mut [Level], read: &[ColumnId], kind: &str) -> Result<&'l mut Level> {
    let newest = read.iter().max().copied().unwrap_or(ColumnId::NONE);
    let position = levels.iter().rposition(|level| level.first_column <= newest).unwrap_or(0);

    let level = &mut levels[position];
    if !level.clause.allows_aggregates {
        bail!(InvalidStatement, "{kind} are not allowed in {}", level.clause.name);
    }
    if read.iter().any(|column| level.computes(*column)) {
        bail!(InvalidStatement, "aggregates are not allowed in the arguments of an aggregate");
    }
    Ok(level)
}

/// Whether SQL has a function of that name, which is in lower case.
pub(super) fn is_built_in(name: &str) -> bool {
    const BOUND_HERE: &[&str] = &[
        "array",
        "coalesce",
        "col_description",
        "current_database",
        "current_schema",
        "grouping",
        "grouping_id",
        "if",
        "ifnull",
        "iif",
        "merge_action",
        "nullif",
        "obj_description",
        "pg_get_serial_sequence",
        "row",
    ];
    find_function(name).next().is_some() || is_window_function(name) || BOUND_HERE.contains(&name)
}

/// The call with its named arguments in their positions. It is boxed to keep the frames of nested calls small.
fn without_names(function: &ast::Function) -> Result<Box<ast::Function>> {
    let mut plain = Box::new(function.clone());
    if let ast::FunctionArguments::List(list) = &mut plain.args {
        let name = split_name(&function.name)?.1.value.to_lowercase();
        list.args = in_position(&name, &list.args, function.within_group.len())?;
    }
    Ok(plain)
}

pub fn sort_key(expr: Term, written: &ast::OrderByExpr) -> Result<SortKey<Term>> {
    let ast::OrderByExpr { expr: _, options, with_fill } = written;
    refuse(&[(with_fill.is_some(), "WITH FILL")])?;
    directed(expr, options)
}

pub fn directed(expr: Term, options: &ast::OrderByOptions) -> Result<SortKey<Term>> {
    let descending = match options.sort {
        None | Some(ast::OrderBySort::Asc) => false,
        Some(ast::OrderBySort::Desc) => true,
        Some(ast::OrderBySort::Using(_)) => return Err(unsupported("ORDER BY ... USING")),
    };
    Ok(SortKey { expr, descending, nulls_first: options.nulls_first.unwrap_or(descending) })
}

/// Without `DISTINCT`, the values of a row that is counted do not matter.
pub fn drop_unused_arguments(aggregate: &mut Aggregate<Term>) {
    if !aggregate.distinct {
        aggregate.arguments.truncate(aggregate.function.parameters.len());
    }
}
