//! What statements that write need bound: the rows that they change, and expressions over single rows.

pub(crate) mod merge;

use std::sync::Arc;

use bvdb_functions::CastKind;
use bvdb_parser::{Span, ast};
use bvdb_table::{ColumnDef, Table};
use bvdb_types::{DataType, Result};

use super::coerce::is_untyped;
use super::from::FromItem;
use super::scope::Entry;
use super::{AliasPlace, Binder, Clause, Mentions, RelationMention, Scope};
use crate::logical::{ColumnId, ColumnRange, Projection, Rel, Term};
use crate::{RowSource, TargetRows};

impl Binder<'_> {
    /// The names of `rows`, and the id of the column at each position of the input that holds them.
    pub fn scope_of_rows(&mut self, rows: &[RowSource]) -> Result<(Scope, Vec<ColumnId>)> {
        let mut scope = Scope::default();
        let mut layout = Vec::new();
        for RowSource { schema, name, table, first_column, qualified_only } in rows {
            // The input lacks the row id, which follows the table's columns.
            let columns = ColumnRange::new(self.columns.add_table(table).start, table.columns.len());
            let end = first_column + columns.len();
            layout.resize(layout.len().max(end), ColumnId::NONE);
            layout.splice(*first_column..end, columns);

            let mut own = self.table_scope(table, columns.start)?.named(name);
            for entry in &mut own.entries {
                entry.schema.clone_from(schema);
                entry.needs_relation = *qualified_only;
            }
            scope.entries.extend(own.entries);
        }
        Ok((scope, layout))
    }

    /// What the names and literals of an expression over a row of `table` mean, if its value is to be of type `to`.
    pub fn describe_expr(mut self, expr: &ast::Expr, table: &Arc<Table>, to: Option<DataType>) -> Result<Mentions> {
        let first = self.columns.add_table(table).start;
        let mut scope = self.table_scope(table, first)?.named(&table.name);
        let row = RelationMention {
            relation: table.name.as_str().into(),
            store: table.id.store,
            place: Span::empty(),
            has_schema: false,
            alias: AliasPlace::Unknown,
            columns: Vec::new(),
        };
        self.mentions.get_or_insert_default().note_relation(row, &mut scope, &[]);
        self.place_in_schema(&mut scope, table.id.store);
        self.lookup.home = Some(table.id.store);

        self.is_table_definition = true;
        let term = self.in_scope(&mut scope, Clause::plain("a table's definition"), |binder| binder.bind_expr(expr))?;
        if let Some(to) = to.filter(|_| is_untyped(&term)) {
            self.coerce(term, to, CastKind::Assignment)?;
        }
        Ok(self.mentions.unwrap_or_default())
    }

    /// The query for the rows of an `UPDATE` or `DELETE`, and where the kept columns of `FROM` are in its result.
    pub fn bind_target_rows(&mut self, rows: TargetRows<'_>) -> Result<(Projection, Vec<RowSource>)> {
        let TargetRows { table, alias, from, conditions, values, keep_from_columns } = rows;

        let first = self.columns.next_id();
        let (rel, scope) = self.bind_target(table, alias)?;
        let mut outputs = self.columns.terms(rel.columns());
        let own_names = scope.entries.len();
        let (rel, mut scope) = self.bind_from(Some((rel, scope)), from)?;

        let conditions = self.in_scope(&mut scope, Clause::plain("WHERE"), |binder| {
            conditions.iter().map(|condition| binder.bind_condition(condition, "WHERE")).collect()
        })?;
        outputs.extend(self.in_scope(&mut scope, Clause::plain("SET"), |binder| {
            values.iter().map(|(value, target)| binder.bind_assignment(*value, *target)).collect::<Result<Vec<_>>>()
        })?);

        let mut rel = rel.filtered(conditions);

        // A row that has several partners in FROM is still changed only once.
        if !from.is_empty() {
            rel = Rel::Distinct {
                input: Box::new(rel),
                keys: vec![self.columns.term(first.plus(table.row_id_position().index()))],
            };
        }

        let kept = if keep_from_columns { &scope.entries[own_names..] } else { &[] };
        let sources = keep_all(kept, &mut outputs);
        Ok((Projection { rel, outputs }, sources))
    }

    /// The table that a statement changes.
    fn bind_target(&mut self, table: &Arc<Table>, alias: Option<&ast::Ident>) -> Result<FromItem> {
        let (rel, scope) = self.bind_table(table)?;
        let mut scope = scope.named(alias.map_or(&table.name, |alias| &alias.value));
        if alias.is_none() {
            self.place_in_schema(&mut scope, table.id.store);
        }
        Ok((rel, scope))
    }
}

/// Adds the columns of any relations to `outputs`, for `RETURNING`, and describes each relation's as a table's row.
fn keep_all(entries: &[Entry], outputs: &mut Vec<Term>) -> Vec<RowSource> {
    let relations = entries
        .chunk_by(|a, b| (&a.schema, &a.relation, a.needs_relation) == (&b.schema, &b.relation, b.needs_relation));
    relations.map(|entries| keep(entries, outputs)).collect()
}

/// Adds neighbouring columns of one relation to `outputs`, and describes them as a table's row.
fn keep(entries: &[Entry], outputs: &mut Vec<Term>) -> RowSource {
    let column =
        |entry: &Entry| ColumnDef { hidden: entry.is_hidden, ..ColumnDef::new(&entry.name, entry.term.data_type) };
    let source = RowSource {
        name: entries[0].relation.as_deref().unwrap_or_default().to_owned(),
        table: Arc::new(Table { columns: entries.iter().map(column).collect(), ..Table::default() }),
        schema: entries[0].schema.clone(),
        first_column: outputs.len(),
        qualified_only: entries[0].needs_relation,
    };
    outputs.extend(entries.iter().map(|entry| entry.term.clone()));
    source
}
