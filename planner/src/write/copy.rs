//! `COPY`, between tables and files.

use bvdb_formats::{Field, Options, STANDARD_STREAM, Source};
use bvdb_parser::ast::{Ident, Query};
use bvdb_parser::{CopyFile, CopyFrom, CopySource, CopyTo, ObjectName, parse_query, position, quote_name};
use bvdb_table::Table;
use bvdb_types::{Error, Result, Value, error};

use super::insert::{insert_plan, loaded_columns};
use super::{CopyToPlan, NewRows, WriteAction, WritePlanner};

impl WritePlanner<'_> {
    pub(super) fn copy_from(&mut self, table: &Table, copy: &CopyFrom) -> Result<WriteAction> {
        let (path, mut options) = self.file(&copy.file)?;
        if copy.file.path.is_none() {
            options.rows = self.stored.settings.inline_rows.clone();
            options.is_restoring = self.stored.settings.is_restoring;
        }

        let candidates = loaded_columns(table, &copy.columns)?;
        let targets = candidates.iter().map(|position| {
            let column = &table.columns[*position];
            let is_filled_in = column.identity().is_some()
                || table.row_id_column == Some(*position)
                || table.periods.iter().any(|period| period.end == *position);
            let field = Field { name: column.name.clone(), data_type: column.data_type };
            bvdb_formats::Target { field, not_null: column.not_null && !is_filled_in }
        });
        let source = Source::for_table(&path, &options, &targets.collect::<Vec<_>>(), self.files)?;
        let columns = source.filled_targets().iter().map(|target| candidates[*target]).collect();
        insert_plan(self.stored, table, columns, NewRows::File(source)).map(WriteAction::Insert)
    }

    pub(super) fn copy_to(&mut self, copy: &CopyTo) -> Result<CopyToPlan> {
        let (path, options) = self.file(&copy.file)?;
        let (query, is_ordered) = match &copy.source {
            CopySource::Query(query) => (self.planner.plan_query(query)?, query.order_by.is_some()),
            CopySource::Table { table, columns } => {
                let placed = |fault: Error| fault.without_position().at(position(table.span));
                (self.planner.plan_query(&*query_of(table, columns)?).map_err(placed)?, false)
            }
        };
        Ok(CopyToPlan { query, is_ordered, path, options })
    }

    fn file(&self, CopyFile { path, options: written }: &CopyFile) -> Result<(String, Options)> {
        let has_own_rows = path.is_none() && self.stored.settings.inline_rows.is_some();
        if !self.stored.settings.allow_file_access && !has_own_rows {
            let fault = error!(NotPermitted, "COPY is not allowed: file access is turned off");
            return Err(fault.at(path.as_ref().and_then(|path| path.position)));
        }
        let mut options = Options::default();
        for option in written {
            let value = Value::Text(option.value.clone());
            options.set(&option.name.value, &value).map_err(|fault| fault.at(position(option.name.span)))?;
        }
        Ok((path.as_ref().map_or(STANDARD_STREAM, |path| &path.text).to_owned(), options))
    }
}

/// The query that `COPY table (columns) TO` is short for.
fn query_of(table: &ObjectName, columns: &[Ident]) -> Result<Box<Query>> {
    let columns: Vec<_> = columns.iter().map(|column| quote_name(&column.value)).collect();
    let columns = if columns.is_empty() { "*".to_owned() } else { columns.join(", ") };
    let schema = table.schema.as_ref().map(|schema| format!("{}.", quote_name(&schema.value))).unwrap_or_default();
    parse_query(&format!("SELECT {columns} FROM {schema}{}", quote_name(&table.value)))
}
