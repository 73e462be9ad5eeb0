//! `CREATE TABLE`.

use std::sync::Arc;

use bvdb_parser::ast::Ident;
use bvdb_parser::{ColumnDefinition, ColumnType, Constraint, CreateTable, ObjectKind, TableElement, TableQuery};
use bvdb_planner::QueryPlan;
use bvdb_table::Table;
use bvdb_types::{Batch, Result, bail};

use super::dependents::Alteration;
use super::draft::Draft;
use super::{Editor, at};
use crate::write::Append;
use crate::{Cursor, Spool};

impl Editor<'_> {
    pub(super) fn create_table(&mut self, create: &CreateTable, rows: Option<&QueryPlan>) -> Result<u64> {
        let is_taken = self.kind_of(&create.name);
        if create.if_not_exists && is_taken.is_some() {
            return Ok(0);
        }
        let source = create.query.as_ref().zip(rows);
        let rows = source.filter(|(query, _)| query.with_data).map(|(_, rows)| rows);
        if create.or_replace && is_taken == Some(ObjectKind::Table) {
            let alteration = Alteration { relation: &create.name.value, ..Alteration::default() };
            return self.keeping_views(alteration, |editor| editor.replace_table(create, source, rows));
        }
        self.require_free(&create.name, None)?;
        let table = self.define_table(create, source)?;
        let Some(rows) = rows else { return Ok(0) };
        let mut cursor = Cursor::new(rows.plan.clone());
        cursor.start(&self.run.context())?;
        self.load(&table, rows, &mut |context, batch| {
            Ok(cursor.next(context)?.map(|rows| batch.append(rows)).is_some())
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
            let (context, mut cursor) = (self.run.context(), Cursor::new(rows.plan.clone()));
            cursor.start(&context)?;
            while let Some(batch) = cursor.next(&context)? {
                kept.push(batch, context.environment.settings())?;
            }
        }
        self.drop_tables(&[&create.name], false)?;
        let table = self.define_table(create, source)?;
        let Some(rows) = rows else { return Ok(0) };
        let (mut position, mut spooled) = (0, Batch::new(rows.plan.types.iter().copied()));
        self.load(&table, rows, &mut |_, batch| {
            position += 1;
            Ok(kept.read(position - 1, &mut spooled)?.then(|| batch.append(&spooled)).is_some())
        })
    }

    fn load(&mut self, table: &Table, rows: &QueryPlan, next: crate::write::Source<'_>) -> Result<u64> {
        let filled = table.visible_columns().filter(|(_, column)| column.generated().is_none());
        let names: Vec<_> = filled.map(|(_, column)| column.name.as_str()).take(rows.names.len()).collect();
        Append::new(self.run.reader(), &table.name, &names, self.run.environment)?.run_from(&mut self.run, next)
    }

    fn define_table(&mut self, create: &CreateTable, source: Option<(&TableQuery, &QueryPlan)>) -> Result<Arc<Table>> {
        let CreateTable { name, elements, cluster_by, is_versioned, .. } = create;
        let mut draft = Draft::of_new_table(self.catalog(), &self.settings, &name.value);
        let defines_values = |element: &TableElement| matches!(element, TableElement::Column(column) if !matches!(column.value, Some(bvdb_parser::ColumnValue::Generated(_))));
        if let Some((query, rows)) = source.filter(|_| !elements.iter().any(defines_values)) {
            self.add_query_columns(&mut draft, query, rows).map_err(|fault| at(name, fault))?;
        }
        let is_reference = |element: &&TableElement| {
            matches!(element, TableElement::Constraint { rule: Constraint::ForeignKey(_), .. })
        };
        let (references, own): (Vec<_>, Vec<_>) = elements.iter().partition(is_reference);
        self.add_elements(&mut draft, &own)?;
        self.cluster_by(&mut draft, cluster_by)?;
        if *is_versioned {
            self.add_versioning(&mut draft)?;
        }
        let table = self.store(draft)?;
        if references.is_empty() {
            return Ok(table);
        }
        // A table can refer to itself only once it has an id.
        let mut draft = self.draft_of(&table);
        self.add_elements(&mut draft, &references)?;
        self.store(draft)
    }

    fn add_query_columns(&mut self, draft: &mut Draft, query: &TableQuery, rows: &QueryPlan) -> Result<()> {
        if query.column_names.len() > rows.names.len() {
            bail!(InvalidStatement, "{} names are given for {} columns", query.column_names.len(), rows.names.len());
        }
        for (position, (name, data_type)) in rows.names.iter().zip(&rows.plan.types).enumerate() {
            let name = query.column_names.get(position).cloned().unwrap_or_else(|| Ident::new(name));
            let column_type = ColumnType { data_type: *data_type, max_length: None };
            self.add_column(draft, &ColumnDefinition { name, column_type, not_null: false, value: None })?;
        }
        Ok(())
    }

    /// Columns come first, then periods, keys and the rest, so that the order in which they were written does not matter.
    pub(super) fn add_elements(&mut self, draft: &mut Draft, elements: &[&TableElement]) -> Result<()> {
        let mut elements = elements.to_vec();
        elements.sort_by_key(|element| match element {
            TableElement::Column(_) => 0,
            TableElement::Period { .. } => 1,
            TableElement::Constraint { rule: Constraint::Key { .. }, .. } => 2,
            TableElement::Constraint { .. } => 3,
        });

        let first_new = draft.table.columns.len();
        elements.into_iter().try_for_each(|element| match element {
            TableElement::Column(column) => self.add_column(draft, column).map_err(|fault| at(&column.name, fault)),
            TableElement::Period { name, start, end } => draft.add_period(name, start, end),
            TableElement::Constraint { name, rule } => draft.add_constraint(name.as_ref(), rule),
        })?;

        for column in first_new..draft.table.columns.len() {
            if draft.table.columns[column].generated().is_some() {
                draft.resolve_source(column)?;
            }
        }
        Ok(())
    }
}
