//! The ways in. One [`Planner`] serves one statement, so that all its parts share parameters and slots.

use std::sync::Arc;

use bvdb_functions::custom::CustomFunctions;
use bvdb_parser::{ast, depth_of, parse_expression, with_stack_for};
use bvdb_runtime::Budget;
use bvdb_table::{Catalog, StoreId, Table};
use bvdb_types::{DataType, Result, TimeZone};

use crate::bind::target::merge::MergeJoin;
use crate::bind::{Binder, BoundQuery, Clause, Declared, Mentions, ParameterType, Parameters};
use crate::limits::check_depth;
use crate::logical::{Depth, Projection, Term};
use crate::optimize::{Memo, Optimizer, implies};
use crate::plan::{Expr, Plan};
use crate::rewrite::Simplifier;
use crate::{Database, Lookup, SequenceUse};

/// The session's settings that shape a plan. Plan again when they change.
#[derive(Clone, Debug)]
pub struct Settings {
    pub enable_indexes: bool,
    pub allow_file_access: bool,
    pub time_zone: TimeZone,
    pub custom_functions: CustomFunctions,
    /// How `COPY FROM STDIN` reads, and what; see [`bvdb_formats::Options`].
    pub is_restoring: bool,
    pub inline_rows: Option<bvdb_formats::InlineRows>,
    /// For what may take long: looking into files, and computing constants.
    pub budget: Budget,
}

pub struct Planner<'a> {
    database: &'a dyn Database,
    settings: &'a Settings,
    binder: Binder<'a>,
    memo: Memo,
}

/// A plan, and a name for each of its columns.
#[derive(Clone, Debug)]
pub struct QueryPlan {
    pub plan: Plan,
    pub names: Vec<String>,
}

/// What the session must know of a planned statement.
#[derive(Clone, Debug, Default)]
pub struct Requirements {
    /// What each parameter's value must be like.
    pub parameters: Vec<ParameterType>,
    /// False if the plan holds what a file looked like, so that it must not be kept for a later statement.
    pub is_cacheable: bool,
    pub sequence_use: SequenceUse,
    row_counts: Vec<(Arc<Table>, u64)>,
}

/// A column that a value is assigned to.
#[derive(Clone, Copy, Debug)]
pub struct Target<'a> {
    pub name: &'a str,
    pub data_type: DataType,
    /// What the word `DEFAULT` stands for; `None` is NULL.
    pub default: Option<&'a ast::Expr>,
}

/// A table's row, as part of the input of an expression.
#[derive(Clone, Debug)]
pub struct RowSource {
    /// Of a table that has no alias, unless that is the main schema.
    pub schema: Option<Arc<str>>,
    /// The table's name or alias, or `excluded`.
    pub name: String,
    pub table: Arc<Table>,
    /// The position in the input of the table's first column.
    pub first_column: usize,
    /// Its columns are found only when written with `name`.
    pub qualified_only: bool,
}

/// The rows that an `UPDATE` or `DELETE` changes.
#[derive(Clone, Copy, Debug)]
pub struct TargetRows<'a> {
    pub table: &'a Arc<Table>,
    pub alias: Option<&'a ast::Ident>,
    /// `FROM` or `USING`.
    pub from: &'a [ast::TableWithJoins],
    /// All must be true.
    pub conditions: &'a [&'a ast::Expr],
    /// Values to compute for each row, converted as for assignment. `None` is `DEFAULT`.
    pub values: &'a [(Option<&'a ast::Expr>, Target<'a>)],
    /// Also yield the columns of `from`, for `RETURNING`.
    pub keep_from_columns: bool,
}

#[derive(Clone, Debug)]
pub struct TargetPlan {
    /// Yields `Table::stored_types`, then the values, then any columns of `from`. No stored row comes twice.
    pub plan: Plan,
    /// Where the kept columns of `from` are.
    pub from: Vec<RowSource>,
}

impl Requirements {
    /// Whether a table has grown or shrunk so much since the statement was planned that it should be planned again.
    pub fn is_stale(&self, database: &impl Database) -> bool {
        const FACTOR: u64 = 8;
        const MIN_ROWS: u64 = 128;
        self.row_counts.iter().any(|(table, then)| {
            let then = (*then).max(MIN_ROWS);
            let now = database.row_count(table).max(MIN_ROWS);
            now / FACTOR > then || then / FACTOR > now
        })
    }
}

impl<'a> Planner<'a> {
    pub fn new(database: &'a dyn Database, settings: &'a Settings) -> Self {
        Self { database, settings, binder: Binder::new(database.lookup(), settings), memo: Memo::default() }
    }

    /// From now on, binds as for a generated column, an index's expression or a check.
    pub(crate) fn for_row_rule(&mut self) -> &mut Self {
        self.binder.is_row_rule = true;
        self
    }

    /// From now on, binds names as those of a definition in that store.
    pub fn for_definition_in(&mut self, store: StoreId) -> &mut Self {
        self.binder.lookup.home = Some(store);
        self
    }

    pub(crate) fn lookup(&self) -> &Lookup<'a> {
        &self.binder.lookup
    }

    pub fn settings(&self) -> &'a Settings {
        self.settings
    }

    /// Tells what is known of the parameters' values.
    pub fn declare_parameters(&mut self, declared: &[Declared<'_>]) {
        self.binder.parameters = Parameters::new(declared);
    }

    /// Makes the queries of a `WITH` clause visible to all that is planned afterwards.
    pub fn declare(&mut self, with: &ast::With) -> Result<()> {
        self.binder.declare(with)
    }

    pub fn plan_query(&mut self, query: &ast::Query) -> Result<QueryPlan> {
        let bound = self.binder.bind_query(query)?;
        self.plan_result(bound)
    }

    /// Plans the listing of the columns of a table, a view or a query.
    pub fn plan_describe(&mut self, subject: &bvdb_parser::Described) -> Result<QueryPlan> {
        let bound = self.binder.bind_describe(subject)?;
        self.plan_result(bound)
    }

    /// Plans the source of an `INSERT`: the query's columns are converted, as for assignment, to the first of
    /// `targets`. More columns than targets is an error; fewer is the caller's to judge.
    pub fn plan_query_into(&mut self, query: &ast::Query, targets: &[Target<'_>]) -> Result<Plan> {
        let query = self.binder.bind_query_into(query, targets)?;
        self.plan(query)
    }

    /// Binds one row of `INSERT ... VALUES`, a value per target. `None` is `DEFAULT`.
    pub fn bind_values(&mut self, row: &[Option<ast::Expr>], targets: &[Target<'_>]) -> Result<Vec<Expr>> {
        self.bind_over(&[], "VALUES", |binder| {
            row.iter().zip(targets).map(|(value, target)| binder.bind_assignment(value.as_ref(), *target)).collect()
        })
    }

    pub fn plan_target_rows(&mut self, rows: TargetRows<'_>) -> Result<TargetPlan> {
        let (query, from) = self.binder.bind_target_rows(rows)?;
        Ok(TargetPlan { plan: self.plan(query)?, from })
    }

    /// Binds an expression over `rows`, which may be none. `clause` names its place in messages, such as `CHECK`.
    pub fn bind_expr(&mut self, expr: &ast::Expr, rows: &[RowSource], clause: &'static str) -> Result<Expr> {
        self.bind_one(rows, clause, |binder| binder.bind_expr(expr))
    }

    /// As [`Self::bind_expr`], for an expression that must be BOOLEAN.
    pub fn bind_condition(&mut self, expr: &ast::Expr, rows: &[RowSource], clause: &'static str) -> Result<Expr> {
        self.bind_one(rows, clause, |binder| binder.bind_condition(expr, clause))
    }

    /// As [`Self::bind_expr`], converted as for assignment to `target`.
    pub fn bind_assignment(&mut self, expr: &ast::Expr, rows: &[RowSource], target: Target<'_>) -> Result<Expr> {
        self.bind_one(rows, "a column's value", |binder| binder.bind_assignment(Some(expr), target))
    }

    /// Binds a `RETURNING` list, and names its columns.
    pub fn bind_returning(&mut self, items: &[ast::SelectItem], rows: &[RowSource]) -> Result<Vec<(String, Expr)>> {
        if items.is_empty() {
            return Ok(Vec::new());
        }
        let mut names = Vec::new();
        let exprs = self.bind_over(rows, "RETURNING", |binder| {
            let terms;
            (names, terms) = binder.bind_select_list(items)?;
            Ok(terms)
        })?;
        Ok(names.into_iter().zip(exprs).collect())
    }

    pub(crate) fn plan_merge_rows(&mut self, rows: MergeJoin<'_>) -> Result<TargetPlan> {
        let (query, from) = self.binder.bind_merge_rows(rows)?;
        Ok(TargetPlan { plan: self.plan(query)?, from })
    }

    /// Whether `goal` is true of every `row` of which `condition` is, as far as that can be proved.
    pub(crate) fn implies(&mut self, condition: &ast::Expr, goal: &ast::Expr, row: &RowSource) -> Result<bool> {
        let (mut scope, _) = self.binder.scope_of_rows(std::slice::from_ref(row))?;
        let mut bind = |expr: &ast::Expr| -> Result<Term> {
            let clause = Clause::plain("ON CONFLICT");
            let mut term = self.binder.in_scope(&mut scope, clause, |binder| binder.bind_condition(expr, "WHERE"))?;
            Simplifier { columns: &self.binder.columns, functions: &self.binder.functions }.simplify(&mut term);
            Ok(term)
        };
        Ok(implies(&[&bind(condition)?], &bind(goal)?))
    }

    /// Checks a view's query without planning it. Gives its columns, and the tables and views that it names itself.
    pub fn describe_query(&mut self, query: &ast::Query) -> Result<Description> {
        // A binder of its own leaves the statement's parameters to take their types when it is planned.
        let mut binder = self.binder.for_trial();
        let BoundQuery { query, names } = binder.bind_query(query)?;
        let types = query.outputs.into_iter().map(|output| binder.default_to_text(output).data_type);
        Ok(Description {
            columns: names.into_iter().zip(types).collect(),
            mentions: binder.mentions.unwrap_or_default(),
        })
    }

    pub fn finish(self) -> Requirements {
        Requirements {
            parameters: self.binder.parameters.finish(),
            is_cacheable: !self.binder.reads_files,
            sequence_use: self.binder.sequence_use,
            row_counts: self.memo.row_counts,
        }
    }

    fn plan_result(&mut self, bound: BoundQuery) -> Result<QueryPlan> {
        let BoundQuery { mut query, names } = bound;
        query.outputs.iter_mut().for_each(|output| *output = self.binder.default_to_text(output.take()));
        Ok(QueryPlan { plan: self.plan(query)?, names })
    }

    fn plan(&mut self, query: Projection) -> Result<Plan> {
        self.optimize(query.depth(&self.binder.named), |optimizer| optimizer.plan(query))
    }

    fn bind_one(
        &mut self,
        rows: &[RowSource],
        clause: &'static str,
        bind: impl FnOnce(&mut Binder<'a>) -> Result<Term>,
    ) -> Result<Expr> {
        Ok(self.bind_over(rows, clause, |binder| Ok(vec![bind(binder)?]))?.remove(0))
    }

    fn bind_over(
        &mut self,
        rows: &[RowSource],
        clause: &'static str,
        bind: impl FnOnce(&mut Binder<'a>) -> Result<Vec<Term>>,
    ) -> Result<Vec<Expr>> {
        let (mut scope, layout) = self.binder.scope_of_rows(rows)?;
        let terms = self.binder.in_scope(&mut scope, Clause::plain(clause), bind)?;
        let plan = |term: Term| {
            let term = self.binder.default_to_text(term);
            self.optimize(term.depth(), |optimizer| optimizer.plan_term(term, &layout))
        };
        terms.into_iter().map(plan).collect()
    }

    /// Views and `WITH` queries can make a tree far deeper than its text, so the stack is chosen by the tree.
    fn optimize<T: Send>(
        &mut self,
        depth: Depth,
        work: impl FnOnce(&mut Optimizer<'_>) -> Result<T> + Send,
    ) -> Result<T> {
        check_depth(depth)?;
        let Binder { functions, named, parameters, columns, .. } = &mut self.binder;
        let mut optimizer = Optimizer {
            database: self.database,
            settings: self.settings,
            functions,
            named,
            parameters: &parameters.types,
            columns,
            memo: &mut self.memo,
        };
        with_stack_for(depth.operators / 2 + depth.terms / 8, || work(&mut optimizer))
    }
}

/// What a query yields and what it reads.
#[derive(Clone, Debug)]
pub struct Description {
    pub columns: Vec<(String, DataType)>,
    pub mentions: Mentions,
}

/// What the names and literals in the text of a default, a check or a generated column of `table` mean. `to` is the
/// type that its value is converted to.
pub fn describe_expression(
    text: &str,
    table: &Arc<Table>,
    to: Option<DataType>,
    catalog: &Catalog,
    settings: &Settings,
) -> Result<Mentions> {
    let describe =
        || Binder::new(Lookup::new(vec![catalog]), settings).describe_expr(&parse_expression(text)?, table, to);
    with_stack_for(depth_of(text)?, describe)
        .map_err(|fault| fault.without_position().within(format_args!("in ({text})")))
}
