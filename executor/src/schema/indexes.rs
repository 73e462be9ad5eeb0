//! `CREATE INDEX`, `CLUSTER BY` and `REINDEX`.

use std::collections::BTreeMap;
use std::sync::Arc;

use bvdb_parser::ast::{self, Ident};
use bvdb_parser::{CreateIndex, IndexItem, ObjectKind, Setting};
use bvdb_planner::plan::Expr;
use bvdb_planner::write::{find_column, find_columns, find_table};
use bvdb_table::{
    Attribute, Capabilities, ColumnDef, ColumnNumber, Index, IndexNumber, Method, Table, ValueSource, same_name,
};
use bvdb_types::{DataType, Result, Value, bail, error};

use super::columns::storable;
use super::pending::{Origin, PendingDefinition, first_free};
use super::{Editor, at};
use crate::write::table_by_id;

impl Editor<'_> {
    pub(super) fn create_index(&mut self, create: &CreateIndex) -> Result<()> {
        let CreateIndex { name, if_not_exists, is_unique, table, method, items, include, options, predicate } = create;
        let catalog = self.catalog();
        let mut pending = self.pending_of(find_table(&catalog, table)?);
        if let Some(name) = name {
            if *if_not_exists && self.kind_of(name).is_some() {
                return Ok(());
            }
            self.require_free(name, None)?;
            pending.require_free_rule_name(name, true)?;
        }

        // A dump's index of another method gets the nearest one, since no answer depends on it.
        let is_foreign = |method: &&Ident| self.run.environment.is_restoring && Method::named(&method.value).is_none();
        let foreign = method.as_ref().filter(is_foreign);
        if let Some(method) = foreign.filter(|method| method.value != "brin") {
            let (method, table) = (&method.value, &table.value);
            self.run
                .environment
                .warn([format!("a {method} index on \"{table}\" is left out: no index here serves its searches")]);
            return Ok(());
        }
        let method = method.as_ref().filter(|_| foreign.is_none());

        let predicate =
            predicate.as_ref().map(|predicate| self.predicate_column(&mut pending, &predicate.text)).transpose()?;
        let attributes = self.attributes(&mut pending, items, predicate)?;
        let is_planar = |attribute: &Attribute| match attribute {
            Attribute::Column { column, .. } => pending.table.columns[*column].data_type.is_spatial(),
            Attribute::Period { .. } => true,
        };
        let is_hashed_shape =
            method.is_some_and(|method| method.value == "hash") && !is_unique && attributes.iter().any(is_planar);
        let method = match method {
            // PostgreSQL can hash a shape, to find equal ones.
            Some(_) if self.run.environment.is_restoring && is_hashed_shape => Method::FOR_BOXES,
            Some(method) => method_named(method)?,
            None if !is_unique && attributes.iter().any(is_planar) => Method::FOR_BOXES,
            None => Method::default(),
        };
        if *is_unique && !method.capabilities().enforces_unique {
            let able = method_names(|method| method.enforces_unique);
            bail!(Unsupported, "a unique index has the method {able}, not {}", method.capabilities().name);
        }

        let attributes = for_method(method, attributes, items)?;
        let columns: Vec<_> = attributes.iter().flat_map(|attribute| attribute.columns()).collect();
        let mut include = find_columns(&pending.table, include)?;
        include.retain(|column| !columns.contains(column));

        let name = name.as_ref().map_or_else(|| pending.default_name(&columns, "idx"), |name| name.value.clone());
        let options = options_of(method.capabilities(), options)?;
        let index =
            Index { name, method, attributes, include, unique: *is_unique, predicate, options, ..Index::default() };
        pending.table.indexes.push(index);
        self.store(pending).map(drop)
    }

    /// With no items, the rows go back to the order of their ids.
    pub(super) fn cluster_by(&self, pending: &mut PendingDefinition, items: &[IndexItem]) -> Result<()> {
        let method = if items.is_empty() { Method::default() } else { Method::FOR_BOXES };
        let attributes = for_method(method, self.attributes(pending, items, None)?, items)?;
        pending.table.indexes[IndexNumber::ROWS].method = method;
        pending.table.indexes[IndexNumber::ROWS].attributes = attributes;
        Ok(())
    }

    fn attributes(
        &self,
        pending: &mut PendingDefinition,
        items: &[IndexItem],
        predicate: Option<ColumnNumber>,
    ) -> Result<Vec<Attribute>> {
        items.iter().map(|item| self.attribute(pending, item, predicate)).collect()
    }

    fn attribute(
        &self,
        pending: &mut PendingDefinition,
        IndexItem { expression, descending }: &IndexItem,
        predicate: Option<ColumnNumber>,
    ) -> Result<Attribute> {
        let mut syntax = &*expression.syntax;
        while let ast::Expr::Nested(inner) = syntax {
            syntax = inner;
        }

        let column = match syntax {
            ast::Expr::Identifier(name) => match pending.table.period_named(&name.value) {
                Some(period) => return Ok(Attribute::Period { start: period.start, end: period.end }),
                None => find_column(&pending.table, name)?,
            },
            _ => self.expression_column(pending, pending.resolved(&expression.text, None)?, predicate)?,
        };
        Ok(Attribute::Column { column, descending: *descending })
    }

    fn predicate_column(&self, pending: &mut PendingDefinition, text: &str) -> Result<ColumnNumber> {
        let column = self.expression_column(pending, pending.resolved(text, Some(DataType::Boolean))?, None)?;
        require_condition(&pending.table.columns[column]).map(|()| column)
    }

    /// The hidden generated column that holds an expression. It is named after it, for plans and messages.
    fn expression_column(
        &self,
        pending: &mut PendingDefinition,
        text: String,
        computed_if: Option<ColumnNumber>,
    ) -> Result<ColumnNumber> {
        let table = &pending.table;
        let is_same = |column: &ColumnDef| {
            column.hidden && column.generated() == Some(&text) && column.computed_if == computed_if
        };
        if let Some((column, _)) = table.numbered_columns().find(|(_, column)| is_same(column)) {
            return Ok(column);
        }

        let expression = self.binder().index_expression(&text, &Arc::new(table.clone()))?;
        let data_type = storable(expression.data_type)?;
        let name = first_free(&text, |name| table.column_named(name).is_some() || table.period_named(name).is_some());
        let source = Some(ValueSource::Generated(text));
        let column = ColumnDef { hidden: true, source, computed_if, ..ColumnDef::new(name, data_type) };
        pending.push_column(column, Origin::PerRow(Expr::literal(Value::Null, data_type)))
    }

    /// A pending definition of the table that has an index of that name.
    pub(super) fn owner_of(&self, index: &Ident) -> Result<PendingDefinition> {
        let catalog = self.catalog();
        let owner = catalog.owner_of_index(&index.value);
        let owner = owner.ok_or_else(|| at(index, error!(NotFound, "index \"{}\" does not exist", index.value)))?;
        Ok(self.pending_of(owner))
    }

    pub(super) fn drop_index(&mut self, name: &Ident, cascade: bool) -> Result<()> {
        let mut pending = PendingDefinition { cascade, ..self.owner_of(name)? };
        let table = &pending.table;
        let references = table.foreign_keys.iter().filter_map(|key| Some((key.index.as_ref()?, &key.name)));
        let mut needed = table.keys.iter().map(|key| (&key.name, &key.name)).chain(references);
        if let Some((index, constraint)) = needed.find(|(index, _)| same_name(index, &name.value)) {
            let fault = error!(InvalidStatement, "cannot drop index \"{index}\": constraint \"{constraint}\" needs it");
            return Err(at(name, fault.with_hint("drop the constraint with ALTER TABLE ... DROP CONSTRAINT")));
        }

        pending.remove_rule(&name.value);
        self.store(pending).map(drop)
    }

    pub(super) fn rename_index(&mut self, name: &Ident, to: &Ident) -> Result<()> {
        let mut pending = self.owner_of(name)?;
        if !same_name(&name.value, &to.value) {
            pending.require_free_rule_name(to, true)?;
        }
        pending.rename_rule(&name.value, &to.value);
        self.store(pending).map(drop)
    }

    pub(super) fn reindex(&mut self, name: Option<&Ident>) -> Result<()> {
        let catalog = self.catalog();
        let all_trees =
            |table: &Table| IndexNumber::up_to(table.indexes.len()).map(|index| (table.id, index)).collect::<Vec<_>>();
        let trees = match name {
            None => catalog.tables.iter().flat_map(|table| all_trees(table)).collect(),
            Some(name) if self.kind_of(name) == Some(ObjectKind::Index) => {
                // An `INTEGER PRIMARY KEY` has no tree but that of the rows.
                let table = self.owner_of(name)?.table;
                vec![(table.id, table.index_named(&name.value).unwrap_or(IndexNumber::ROWS))]
            }
            Some(name) => {
                let table = find_table(&catalog, name)?;
                let mut trees = Vec::new();
                if let Some(versioning) = table.versioning {
                    trees = all_trees(&*table_by_id(self.run.reader(), versioning.history)?);
                }
                trees.extend(all_trees(table));
                trees
            }
        };

        let budget = self.run.environment.budget();
        trees.into_iter().try_for_each(|(table, index)| self.run.transaction.rebuild(table, index, budget))
    }
}

impl PendingDefinition {
    /// Removes the hidden columns of expressions that no index holds any more.
    pub fn drop_unused_expressions(&mut self) {
        for column in ColumnNumber::up_to(self.table.columns.len()).rev() {
            let is_expression = self.table.columns[column].hidden && self.table.columns[column].generated().is_some();
            if is_expression && !self.table.indexes.iter().any(|index| uses(index, column)) {
                self.remove_column(column);
            }
        }
    }
}

pub(super) fn uses(index: &Index, column: ColumnNumber) -> bool {
    index.include.contains(&column) || index.columns().chain(index.predicate).any(|it| it == column)
}

/// Fails unless the column can be the predicate of a partial index.
pub(super) fn require_condition(column: &ColumnDef) -> Result<()> {
    if column.data_type != DataType::Boolean {
        let text = column.generated().unwrap_or_default();
        bail!(TypeMismatch, "the predicate of an index must be BOOLEAN, but ({text}) is {}", column.data_type);
    }
    Ok(())
}

fn options_of(method: &Capabilities, written: &[(Ident, Setting)]) -> Result<BTreeMap<String, f64>> {
    let mut options = BTreeMap::new();
    for (ident, setting) in written {
        let name = ident.value.to_lowercase();
        let Some(range) = method.option(&name) else {
            return Err(at(ident, error!(Unsupported, "the method {} takes no parameter {name}", method.name)));
        };
        let Some(value) = setting.text.parse().ok().filter(|value| range.contains(value)) else {
            return Err(at(
                ident,
                error!(InvalidValue, "{name} must be a number from {} to {}", range.start(), range.end()),
            ));
        };
        if options.insert(name, value).is_some() {
            return Err(at(ident, error!(InvalidStatement, "the parameter {} is given twice", ident.value)));
        }
    }
    Ok(options)
}

fn method_named(name: &Ident) -> Result<Method> {
    Method::named(&name.value).ok_or_else(|| {
        let error = error!(NotFound, "index method \"{}\" does not exist", name.value.to_ascii_lowercase());
        at(name, error.with_hint(format!("use {}", method_names(|_| true))))
    })
}

fn method_names(is_wanted: fn(&Capabilities) -> bool) -> String {
    let wanted = Method::ALL.iter().map(|method| method.capabilities()).filter(|method| is_wanted(method));
    let names: Vec<_> = wanted.map(|method| method.name).collect();
    match names.split_last() {
        Some((last, others @ [_, ..])) => format!("{} or {last}", others.join(", ")),
        _ => names.concat(),
    }
}

/// In an ordered index a period is its start and then its end. An attribute that comes again adds nothing.
fn for_method(method: Method, attributes: Vec<Attribute>, items: &[IndexItem]) -> Result<Vec<Attribute>> {
    let Capabilities { name, is_ordered, .. } = *method.capabilities();
    let mut fitted: Vec<Attribute> = Vec::new();
    for (attribute, &IndexItem { descending, .. }) in attributes.into_iter().zip(items) {
        if descending && !is_ordered {
            bail!(InvalidStatement, "the method {name} has no order, and takes no DESC");
        }

        let parts = if is_ordered {
            attribute.columns().map(|column| Attribute::Column { column, descending }).collect()
        } else {
            vec![attribute]
        };
        for part in parts {
            if !fitted.iter().any(|earlier| earlier.columns().eq(part.columns())) {
                fitted.push(part);
            }
        }
    }
    Ok(fitted)
}
