//! Plans for whole statements, and for those that change rows.
//!
//! A write is a query that yields the rows concerned, and the [`TableRules`] that each new row must follow. The
//! executor runs the query to its end before it changes anything, so no row is visited twice.

mod copy;
mod insert;
mod plan;
mod rules;
mod update;

use std::sync::Arc;

use bvdb_parser::ast::Ident;
use bvdb_parser::{
    ColumnValue, CreateTable, Parsed, SchemaStatement, Statement, TableElement, WriteStatement, depth_of, position,
    with_stack_for,
};
use bvdb_table::{Catalog, ColumnNumber, Reader, Table, ValueSource};
use bvdb_types::{Result, bail, error};
pub use insert::plan_append;
pub use plan::*;
pub use rules::{StoredBinder, TableRules, varies_beyond};
pub use update::versioning_of;

use crate::{Declared, Planner, QueryPlan, Requirements, RowSource, Settings, Target};

/// Plans any statement but those that the session runs itself: transactions, settings, `PRAGMA` and `VACUUM`.
pub fn plan_statement(
    parsed: &Parsed,
    declared: &[Declared<'_>],
    reader: Reader<'_>,
    settings: &Settings,
    files: &bvdb_formats::Context,
) -> Result<(StatementPlan, Requirements)> {
    with_stack_for(parsed.depth.max(depth_of_defaults(&parsed.statement, reader.catalog())?), || {
        let mut planner = Planner::new(&reader, settings);
        planner.declare_parameters(declared);
        let mut planner = WritePlanner { planner, stored: StoredBinder { reader, settings }, files };
        let plan = planner.statement(&parsed.statement)?;
        let mut requirements = planner.planner.finish();
        requirements.is_cacheable &= !plan.reads_file();
        Ok((plan, requirements))
    })
}

/// Defaults are bound along with the statement, on its stack.
fn depth_of_defaults(statement: &Statement, catalog: &Catalog) -> Result<usize> {
    let name = match statement {
        Statement::Explain { statement, .. } => return depth_of_defaults(statement, catalog),
        Statement::Write(write) => write.table(),
        _ => return Ok(0),
    };
    let mut columns = catalog.table_named(&name.value).into_iter().flat_map(|table| &table.columns);
    columns.try_fold(0, |deepest, column| match &column.source {
        Some(ValueSource::Default(text)) => Ok(deepest.max(depth_of(text)?)),
        _ => Ok(deepest),
    })
}

struct WritePlanner<'a> {
    planner: Planner<'a>,
    stored: StoredBinder<'a>,
    files: &'a bvdb_formats::Context,
}

impl WritePlanner<'_> {
    fn statement(&mut self, statement: &Statement) -> Result<StatementPlan> {
        Ok(match statement {
            Statement::Query(query) => StatementPlan::Query(self.planner.plan_query(query)?),
            Statement::Describe(subject) => StatementPlan::Query(self.planner.plan_describe(subject)?),
            Statement::Explain { analyze, statement } => {
                StatementPlan::Explain { analyze: *analyze, plan: Box::new(self.statement(statement)?) }
            }
            Statement::CopyTo(copy) => StatementPlan::CopyTo(self.copy_to(copy)?),
            Statement::Write(write) => StatementPlan::Write(Box::new(self.write(write)?)),
            Statement::Schema(schema) => StatementPlan::Schema {
                rows: match &**schema {
                    SchemaStatement::CreateTable(create) => self.rows_of_new_table(create)?,
                    _ => None,
                },
            },
            Statement::Transaction(_)
            | Statement::Set { .. }
            | Statement::ResetAll
            | Statement::Show { .. }
            | Statement::Pragma { .. }
            | Statement::Vacuum { .. } => bail!(Internal, "a statement for the session reached the planner"),
        })
    }

    fn write(&mut self, statement: &WriteStatement) -> Result<WritePlan> {
        let table = find_table(self.planner.catalog(), statement.table())?;
        let (action, returning) = match statement {
            WriteStatement::Insert(insert) => self.insert(table, insert)?,
            WriteStatement::Update(update) => self.update(table, update)?,
            WriteStatement::Delete(delete) => self.delete(table, delete)?,
            WriteStatement::CopyFrom(copy) => (self.copy_from(table, copy)?, Vec::new()),
            WriteStatement::InsertHistory { columns, rows, .. } => {
                (self.insert_history(table, columns, rows)?, Vec::new())
            }
            WriteStatement::DeleteHistory { before, .. } => {
                (self.delete_history(table, before.as_deref())?, Vec::new())
            }
        };
        Ok(WritePlan { tables: self.stored.rules_in_reach(table, action.removes_rows())?, action, returning })
    }

    /// The query of `CREATE TABLE ... AS`, converted to the columns if the statement defines any.
    fn rows_of_new_table(&mut self, create: &CreateTable) -> Result<Option<QueryPlan>> {
        let Some(source) = &create.query else { return Ok(None) };
        let filled = create.elements.iter().filter_map(|element| match element {
            TableElement::Column(column) if !matches!(column.value, Some(ColumnValue::Generated(_))) => {
                Some(Target { name: &column.name.value, data_type: column.column_type.data_type, default: None })
            }
            _ => None,
        });
        let targets: Vec<_> = filled.collect();
        if targets.is_empty() {
            return self.planner.plan_query(&source.query).map(Some);
        }
        let plan = self.planner.plan_query_into(&source.query, &targets)?;
        let names = targets.iter().take(plan.types.len()).map(|target| target.name.to_owned()).collect();
        Ok(Some(QueryPlan { plan, names }))
    }
}

/// The table of that name, or an error that says what else the name is, or is close to.
pub fn find_table<'a>(catalog: &'a Catalog, name: &Ident) -> Result<&'a Arc<Table>> {
    catalog.table_named(&name.value).ok_or_else(|| {
        let fault = match catalog.view_named(&name.value) {
            Some(view) => error!(InvalidStatement, "\"{}\" is a view, not a table", view.name),
            None => error!(NotFound, "table \"{}\" does not exist", name.value)
                .suggesting(&name.value, catalog.visible_tables().map(|table| &table.name)),
        };
        fault.at(position(name.span))
    })
}

/// The position of a column that statements may name as a target or in a definition.
pub fn find_column(table: &Table, name: &Ident) -> Result<ColumnNumber> {
    let is_stamp =
        |column| table.versioning.is_some_and(|versioning| [versioning.start, versioning.end].contains(&column));
    let fault = match table.column_named(&name.value) {
        Some(column) if !table.columns[column].hidden => return Ok(column),
        Some(column) if is_stamp(column) => {
            error!(InvalidStatement, "column \"{}\" is kept by system versioning, and can only be read", name.value)
        }
        _ if table.period_named(&name.value).is_some() => {
            error!(InvalidStatement, "\"{}\" is a period of \"{}\", not a column", name.value, table.name)
        }
        _ => error!(NotFound, "column \"{}\" of table \"{}\" does not exist", name.value, table.name)
            .suggesting(&name.value, table.visible_columns().map(|(_, column)| &column.name)),
    };
    Err(fault.at(position(name.span)))
}

/// As [`find_column`] for each name; none may come twice.
pub fn find_columns<'n>(table: &Table, names: impl IntoIterator<Item = &'n Ident>) -> Result<Vec<ColumnNumber>> {
    let mut columns = Vec::new();
    for name in names {
        let column = find_column(table, name)?;
        if columns.contains(&column) {
            let fault = error!(InvalidStatement, "column \"{}\" is named more than once", name.value);
            return Err(fault.at(position(name.span)));
        }
        columns.push(column);
    }
    Ok(columns)
}

/// A position in [`Table::periods`].
pub fn find_period(table: &Table, name: &Ident) -> Result<usize> {
    table.periods.iter().position(|period| bvdb_table::same_name(&period.name, &name.value)).ok_or_else(|| {
        error!(NotFound, "table \"{}\" has no period \"{}\"", table.name, name.value)
            .suggesting(&name.value, table.periods.iter().map(|period| &period.name))
            .at(position(name.span))
    })
}

/// The table's row at the start of an expression's input.
fn row_of(table: &Arc<Table>, alias: Option<&Ident>) -> RowSource {
    let name = alias.map_or(&table.name, |alias| &alias.value).clone();
    RowSource { name, table: Arc::clone(table), first_column: 0, qualified_only: false }
}
