//! `CREATE TABLE`.

use std::sync::Arc;

use bvdb_parser::ast::Ident;
use bvdb_parser::{
    ColumnDefinition, ColumnType, ColumnValue, Constraint, CreateTable, ObjectKind, TableElement, TableQuery,
};
use bvdb_planner::QueryPlan;
use bvdb_table::{ColumnNumber, OnCommit, Table};
use bvdb_types::{Batch, Result, bail};

use super::dependents::Alteration;
use super::pending::PendingDefinition;
use super::{Editor, at};
use crate::write::Append;
use crate::{Cursor, Spool};

impl Editor<'_> {
    pub(super) fn create_table(&mut self, create: &CreateTable, rows: Option<&QueryPlan>) -> Result<u64> {
        let existing = self.kind_of(&create.name);
        if create.if_not_exists && existing.is_some() {
            return Ok(0);
        }

        // Under `WITH NO DATA` the query gives the table its columns, but no rows.
        let source = create.query.as_ref().zip(rows);
        let rows = source.filter(|(query, _)| query.with_data).map(|(_, rows)| rows);
        if create.or_replace && existing == Some(ObjectKind::Table) {
            let alteration = Alteration { relation: &create.name.value, ..Alteration::default() };
            return self.keeping_views(alteration, |editor| editor.replace_table(create, source, rows));
        }

        self.require_free(&create.name, None)?;
        let table = self.define_table(create, source)?;
        let Some(rows) = rows else { return Ok(0) };

        let mut cursor = Cursor::new(rows.plan.clone());
        cursor.start(&self.run.context())?;
        self.load(&table, rows, &mut |context, batch| {
            let Some(next) = cursor.next(context)? else { return Ok(false) };
            batch.append(next);
            Ok(true)
        })
    }

    /// The query may read the table that it replaces, so it runs first.
    fn replace_table(
        &mut self,
        create: &CreateTable,
        source: Option<(&TableQuery, &QueryPlan)>,
        rows: Option<&QueryPlan>,
    ) -> Result<u64> {
        let mut kept = Spool::new(rows.iter().flat_map(|rows| rows.plan.types.iter().copied()));
        if let Some(rows) = rows {
            let context = self.run.context();
            let mut cursor = Cursor::new(rows.plan.clone());
            cursor.start(&context)?;
            while let Some(batch) = cursor.next(&context)? {
                kept.push(batch, context.environment.settings())?;
            }
        }

        self.drop_tables(&[&create.name.name], false)?;
        let table = self.define_table(create, source)?;
        let Some(rows) = rows else { return Ok(0) };

        let mut position = 0;
        let mut spooled = Batch::new(rows.plan.types.iter().copied());
        self.load(&table, rows, &mut |_, batch| {
            if !kept.read(position, &mut spooled)? {
                return Ok(false);
            }
            batch.append(&spooled);
            position += 1;
            Ok(true)
        })
    }

    fn load(&mut self, table: &Arc<Table>, rows: &QueryPlan, next: crate::write::Source<'_>) -> Result<u64> {
        let filled = table.visible_columns().filter(|(_, column)| column.generated().is_none());
        let names: Vec<_> = filled.map(|(_, column)| column.name.as_str()).take(rows.names.len()).collect();
        Append::into_table(self.run.reader(), table, &names, self.run.environment)?.run_from(&mut self.run, next)
    }

    fn define_table(&mut self, create: &CreateTable, source: Option<(&TableQuery, &QueryPlan)>) -> Result<Arc<Table>> {
        let CreateTable { name, elements, cluster_by, is_versioned, .. } = create;
        let mut pending = PendingDefinition::of_new_table(self.catalog(), &self.settings, &name.value);
        pending.table.on_commit = match create.on_commit {
            None | Some(bvdb_parser::OnCommit::PreserveRows) => None,
            Some(bvdb_parser::OnCommit::DeleteRows) => Some(OnCommit::DeleteRows),
            Some(bvdb_parser::OnCommit::Drop) => Some(OnCommit::Drop),
        };

        // The columns come from the query, unless the statement defines some that can take its values.
        let takes_values = |element: &TableElement| match element {
            TableElement::Column(column) => !matches!(column.value, Some(ColumnValue::Generated(_))),
            _ => false,
        };
        if let Some((query, rows)) = source
            && !elements.iter().any(takes_values)
        {
            self.add_query_columns(&mut pending, query, rows).map_err(|fault| at(name, fault))?;
        }

        let is_reference = |element: &&TableElement| {
            matches!(element, TableElement::Constraint { rule: Constraint::ForeignKey(_), .. })
        };
        let (references, own): (Vec<_>, Vec<_>) = elements.iter().partition(is_reference);
        self.add_elements(&mut pending, &own)?;
        self.cluster_by(&mut pending, cluster_by)?;
        if *is_versioned {
            self.add_versioning(&mut pending)?;
        }
        let table = self.store(pending)?;
        if references.is_empty() {
            return Ok(table);
        }

        // A table can refer to itself only once it has an id.
        let mut pending = self.pending_of(&table);
        self.add_elements(&mut pending, &references)?;
        self.store(pending)
    }

    fn add_query_columns(
        &mut self,
        pending: &mut PendingDefinition,
        query: &TableQuery,
        rows: &QueryPlan,
    ) -> Result<()> {
        if query.column_names.len() > rows.names.len() {
            bail!(InvalidStatement, "{} names are given for {} columns", query.column_names.len(), rows.names.len());
        }
        for (position, (name, data_type)) in rows.names.iter().zip(&rows.plan.types).enumerate() {
            let name = query.column_names.get(position).cloned().unwrap_or_else(|| Ident::new(name));
            let column_type = ColumnType { data_type: *data_type, modifier: None };
            self.add_column(pending, &ColumnDefinition { name, column_type, not_null: false, value: None })?;
        }
        Ok(())
    }

    /// Columns come first, then periods, keys and the rest, so that the order in which they were written does not matter.
    pub(super) fn add_elements(&mut self, pending: &mut PendingDefinition, elements: &[&TableElement]) -> Result<()> {
        let mut elements = elements.to_vec();
        elements.sort_by_key(|element| match element {
            TableElement::Column(_) => 0,
            TableElement::Period { .. } => 1,
            TableElement::Constraint { rule: Constraint::Key { .. }, .. } => 2,
            TableElement::Constraint { .. } => 3,
        });

        let first_new = pending.table.columns.len();
        for element in elements {
            match element {
                TableElement::Column(column) => {
                    self.add_column(pending, column).map_err(|fault| at(&column.name, fault))?
                }
                TableElement::Period { name, start, end } => pending.add_period(name, start, end)?,
                TableElement::Constraint { name, rule } => pending.add_constraint(name.as_ref(), rule)?,
            }
        }

        // A generated column may read one that is written after it.
        for column in (first_new..pending.table.columns.len()).map(ColumnNumber) {
            if pending.table.columns[column].generated().is_some() {
                pending.resolve_source(column)?;
            }
        }
        Ok(())
    }
}
