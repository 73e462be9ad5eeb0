//! The ways in. One [`Planner`] serves one statement, so that all its parts share parameters and slots.
#![allow(unused_variables, dead_code)]

use std::sync::Arc;

use bvdb_parser::ast;
use bvdb_table::{Catalog, Table};
use bvdb_types::{DataType, Result, TimeZone};

use crate::Database;
use crate::plan::{Expr, Plan};

/// The session's settings that shape a plan. Plan again when they change.
#[derive(Clone, Debug)]
pub struct Settings {
    pub enable_indexes: bool,
    pub allow_file_access: bool,
    pub time_zone: TimeZone,
}

pub struct Planner<'a> {
    database: &'a dyn Database,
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
    /// The type to convert each parameter to before running.
    pub parameter_types: Vec<DataType>,
    /// How many [`crate::plan::Slot`]s an execution needs.
    pub slots: usize,
    /// False if the plan holds what a file looked like, so that it must not be kept for a later statement.
    pub is_cacheable: bool,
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

impl<'a> Planner<'a> {
    pub fn new(database: &'a dyn Database, settings: &'a Settings) -> Self {
        unimplemented!()
    }

    pub fn catalog(&self) -> &'a Catalog {
        self.database.catalog()
    }

    pub fn settings(&self) -> &'a Settings {
        unimplemented!()
    }

    pub fn plan_query(&mut self, query: &ast::Query) -> Result<QueryPlan> {
        unimplemented!()
    }

    /// Plans the source of an `INSERT`: the query's columns are converted, as for assignment, to the first of `targets`.
    /// More columns than targets is an error; fewer is the caller's to judge.
    pub fn plan_query_into(&mut self, query: &ast::Query, targets: &[Target<'_>]) -> Result<Plan> {
        unimplemented!()
    }

    /// Binds one row of `INSERT ... VALUES`, a value per target. `None` is `DEFAULT`.
    pub fn bind_values(&mut self, row: &[Option<ast::Expr>], targets: &[Target<'_>]) -> Result<Vec<Expr>> {
        unimplemented!()
    }

    /// Makes the queries of a `WITH` clause visible to all that is planned afterwards.
    pub fn declare(&mut self, with: &ast::With) -> Result<()> {
        unimplemented!()
    }

    pub fn plan_target_rows(&mut self, rows: TargetRows<'_>) -> Result<TargetPlan> {
        unimplemented!()
    }

    /// Binds an expression over `rows`, which may be none. `clause` names its place in messages, such as `CHECK`.
    pub fn bind_expr(&mut self, expr: &ast::Expr, rows: &[RowSource], clause: &'static str) -> Result<Expr> {
        unimplemented!()
    }

    /// As [`Self::bind_expr`], for an expression that must be BOOLEAN.
    pub fn bind_condition(&mut self, expr: &ast::Expr, rows: &[RowSource], clause: &'static str) -> Result<Expr> {
        unimplemented!()
    }

    /// As [`Self::bind_expr`], converted as for assignment to `target`.
    pub fn bind_assignment(&mut self, expr: &ast::Expr, rows: &[RowSource], target: Target<'_>) -> Result<Expr> {
        unimplemented!()
    }

    /// Binds a `RETURNING` list, and names its columns.
    pub fn bind_returning(&mut self, items: &[ast::SelectItem], rows: &[RowSource]) -> Result<Vec<(String, Expr)>> {
        unimplemented!()
    }

    /// Checks a view's query without planning it. Gives its columns, and the tables and views that it names itself.
    pub fn describe_query(&mut self, query: &ast::Query) -> Result<Description> {
        unimplemented!()
    }

    pub fn declare_parameter_types(&mut self, types: &[Option<DataType>]) {
        unimplemented!()
    }

    pub fn plan_describe(&mut self, name: &ast::Ident) -> Result<QueryPlan> {
        unimplemented!()
    }

    pub fn finish(self) -> Requirements {
        unimplemented!()
    }
}

/// What a query yields and what it reads.
#[derive(Clone, Debug)]
pub struct Description {
    pub columns: Vec<(String, DataType)>,
    /// Tables and views, spelled as in the catalog.
    pub relations: Vec<String>,
}
