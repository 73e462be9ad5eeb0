//! Plans for whole statements, and for those that change rows.
//!
//! A write is a query that yields the rows concerned, and the [`TableRules`] that each new row must follow. The
//! executor runs the query to its end before it changes anything, so no row is visited twice.

mod conflict;
mod copy;
mod describe;
mod insert;
mod merge;
mod plan;
mod rules;
mod schema;
mod update;

use std::sync::Arc;

use bvdb_parser::ast::Ident;
use bvdb_parser::{Parsed, Statement, WriteStatement, depth_of, position, with_stack_for};
use bvdb_table::{Catalog, ColumnNumber, Home, Reader, StoreId, Table, ValueSource};
use bvdb_types::{Result, bail, error};
pub use insert::plan_append;
pub use plan::*;
pub use rules::{StoredBinder, TableRules, varies_beyond};
pub use update::versioning_of;

use crate::{Declared, Lookup, Planner, Requirements, RowSource, Settings};

/// Plans any statement but those that the session runs itself: transactions, settings, `PRAGMA` and `VACUUM`.
pub fn plan_statement(
    parsed: &Parsed,
    declared: &[Declared<'_>],
    reader: Reader<'_>,
    settings: &Settings,
    files: &bvdb_formats::Context,
) -> Result<(StatementPlan, Requirements)> {
    with_stack_for(parsed.depth.max(depth_of_defaults(&parsed.statement, reader)?), || {
        let mut planner = Planner::new(&reader, settings);
        planner.declare_parameters(declared);
        let mut planner = WritePlanner { planner, stored: StoredBinder { reader, settings }, files };
        let plan = planner.statement(&parsed.statement)?;
        let mut requirements = planner.planner.finish();
        requirements.is_cacheable &= !plan.reads_file();
        requirements.sequence_use = plan.sequence_use(requirements.sequence_use);
        Ok((plan, requirements))
    })
}

/// Defaults are bound along with the statement, on its stack.
fn depth_of_defaults(statement: &Statement, reader: Reader<'_>) -> Result<usize> {
    let name = match statement {
        Statement::Explain { statement, .. } => return depth_of_defaults(statement, reader),
        Statement::Write(write) => write.table(),
        _ => return Ok(0),
    };
    Lookup::of(reader).writable_table(name)?.columns.iter().try_fold(0, |deepest, column| match &column.source {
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
            Statement::DescribeFile(item) => StatementPlan::Query(self.describe_file(item)?),
            Statement::Explain { analyze, statement } => {
                StatementPlan::Explain { analyze: *analyze, plan: Box::new(self.statement(statement)?) }
            }
            Statement::CopyTo(copy) => StatementPlan::CopyTo(self.copy_to(copy)?),
            Statement::Write(write) => StatementPlan::Write(Box::new(self.write(write)?)),
            Statement::Schema(schema) => StatementPlan::Schema(self.schema(schema)?),
            Statement::Transaction(_)
            | Statement::Set { .. }
            | Statement::ResetAll
            | Statement::Inert(_)
            | Statement::Show { .. }
            | Statement::Pragma { .. }
            | Statement::Analyze { .. }
            | Statement::CreateExtension(_)
            | Statement::Attach { .. }
            | Statement::Detach { .. }
            | Statement::Vacuum { .. } => bail!(Internal, "a statement for the session reached the planner"),
        })
    }

    fn write(&mut self, statement: &WriteStatement) -> Result<WritePlan> {
        let table = self.planner.lookup().writable_table(statement.table())?;
        let (action, returning) = match statement {
            WriteStatement::Insert(insert) => self.insert(table, insert)?,
            WriteStatement::Update(update) => self.update(table, update)?,
            WriteStatement::Delete(delete) => self.delete(table, delete)?,
            WriteStatement::Merge(merge) => self.merge(table, merge)?,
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
}

/// The table of that name, or an error that says what else the name is, or is close to.
pub fn find_table<'a>(catalog: &'a Catalog, name: &Ident) -> Result<&'a Arc<Table>> {
    catalog.table_named(&name.value).ok_or_else(|| {
        let fault = match catalog.view_named(&name.value) {
            Some(view) => error!(InvalidStatement, "\"{}\" is a view, not a table", view.name),
            None if catalog.has_relation(&name.value) => {
                error!(InvalidStatement, "\"{}\" is a sequence, not a table", name.value)
            }
            None => error!(NotFound, "table \"{}\" does not exist", catalog.home.label(&name.value))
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
    let schema = (alias.is_none() && table.id.store == StoreId::TEMPORARY).then(|| Home::temporary().schema);
    RowSource { schema, name, table: Arc::clone(table), first_column: 0, qualified_only: false }
}
