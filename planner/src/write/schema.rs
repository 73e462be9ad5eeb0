//! Statements that change definitions. They are worked out as they run; planning only settles the stores that they change.

use bvdb_parser::{
    AlterAction, ColumnChange, ColumnValue, Constraint, CreateIndex, CreateTable, CreateView, ObjectName,
    SchemaStatement, TableElement, position, words_in,
};
use bvdb_table::{StoreId, same_name};
use bvdb_types::{Result, error};

use super::{SchemaPlan, WritePlanner};
use crate::{Planner, QueryPlan, SequenceUse, Target, find_sequence};

impl WritePlanner<'_> {
    pub(super) fn schema(&mut self, statement: &SchemaStatement) -> Result<SchemaPlan> {
        let stores = self.stores_changed_by(statement)?;
        let mut plan = SchemaPlan { stores, rows: None, sequence_use: SequenceUse::Reads };
        match statement {
            SchemaStatement::CreateTable(create) => {
                self.check_parents(&create.name, plan.stores[0], &create.elements)?;
                plan.rows = self.rows_of_new_table(create)?;
                if plan.rows.is_some() {
                    plan.sequence_use = plan.sequence_use.max(sequence_use_of_elements(&create.elements)?);
                }
            }
            SchemaStatement::AlterTable { table, actions, .. } => {
                for action in actions {
                    if let AlterAction::Add { elements, .. } = action {
                        self.check_parents(table, plan.stores[0], elements)?;
                    }
                    plan.sequence_use = plan.sequence_use.max(sequence_use_of(action)?);
                }
            }
            _ => {}
        }
        Ok(plan)
    }

    /// See [`SchemaPlan::stores`].
    fn stores_changed_by(&self, statement: &SchemaStatement) -> Result<Vec<StoreId>> {
        Ok(match statement {
            SchemaStatement::CreateTable(create) => vec![self.store_of_table(create)?],
            SchemaStatement::CreateView(create) => vec![self.store_of_view(create)?],
            SchemaStatement::CreateIndex(create) => vec![self.store_of_index(create)?],
            SchemaStatement::CreateSequence { name, .. } => match self.store_of_new(name, false)? {
                StoreId::MAIN => vec![StoreId::MAIN],
                _ => return Err(error!(Unsupported, "a temporary sequence is not supported").at(position(name.span))),
            },
            SchemaStatement::AlterSequence { name, .. } => vec![self.store_of_sequence(name)?],
            SchemaStatement::AlterTable { table: name, .. }
            | SchemaStatement::Comment { name, .. }
            | SchemaStatement::Rename { name, .. }
            | SchemaStatement::Reindex { name: Some(name) } => vec![self.store_of_existing(name)?],
            SchemaStatement::Drop { names, .. } | SchemaStatement::Truncate { tables: names, .. } => {
                names.iter().map(|name| self.store_of_existing(name)).collect::<Result<_>>()?
            }
            SchemaStatement::Reindex { name: None } => vec![StoreId::MAIN],
        })
    }

    fn store_of_existing(&self, name: &ObjectName) -> Result<StoreId> {
        let lookup = self.planner.lookup();
        let store = lookup.store_of(name)?;
        lookup.require_writable(store, name).map(|()| store)
    }

    fn store_of_sequence(&self, name: &ObjectName) -> Result<StoreId> {
        let lookup = self.planner.lookup();
        if name.schema.is_none()
            && let Some(main) = lookup.catalog(StoreId::MAIN)
            && let Ok(found) = find_sequence(main, lookup.catalog(StoreId::TEMPORARY), name)
        {
            return Ok(found.store());
        }
        self.store_of_existing(name)
    }

    fn store_of_new(&self, name: &ObjectName, is_temporary: bool) -> Result<StoreId> {
        if name.schema.is_none() {
            return Ok(if is_temporary { StoreId::TEMPORARY } else { StoreId::MAIN });
        }
        let store = self.store_of_existing(name)?;
        if is_temporary && store != StoreId::TEMPORARY {
            let fault =
                error!(InvalidStatement, "\"{}\" is temporary, and cannot be in a permanent schema", name.value);
            return Err(fault.at(position(name.span)));
        }
        Ok(store)
    }

    fn store_of_table(&self, create: &CreateTable) -> Result<StoreId> {
        let store = self.store_of_new(&create.name, create.is_temporary)?;
        if create.on_commit.is_some() && store != StoreId::TEMPORARY {
            return Err(
                error!(InvalidStatement, "ON COMMIT is only for temporary tables").at(position(create.name.span))
            );
        }
        Ok(store)
    }

    /// As in PostgreSQL, a view of something temporary is temporary itself.
    fn store_of_view(&self, create: &CreateView) -> Result<StoreId> {
        let mut is_temporary = create.is_temporary;
        if !is_temporary && self.planner.lookup().catalog(StoreId::TEMPORARY).is_some() {
            let description =
                Planner::new(&self.stored.reader, self.stored.settings).describe_query(&create.query.syntax);
            is_temporary =
                description.is_ok_and(|it| it.mentions.relations.iter().any(|read| read.store == StoreId::TEMPORARY));
        }
        self.store_of_new(&create.name, is_temporary)
    }

    /// An index is where its table is. As in SQLite, the schema may be written before the index's name instead.
    fn store_of_index(&self, CreateIndex { name, table, .. }: &CreateIndex) -> Result<StoreId> {
        let Some(name) = name.as_ref().filter(|name| name.schema.is_some()) else {
            return self.store_of_existing(table);
        };
        let store = self.store_of_existing(name)?;
        if table.schema.is_some() && self.store_of_existing(table)? != store {
            return Err(error!(InvalidStatement, "an index must be in the schema of its table").at(position(name.span)));
        }
        Ok(store)
    }

    /// A foreign key stays within one store.
    fn check_parents(&self, child: &ObjectName, store: StoreId, elements: &[TableElement]) -> Result<()> {
        let lookup = self.planner.lookup();
        for element in elements {
            let TableElement::Constraint { rule: Constraint::ForeignKey(key), .. } = element else { continue };
            let parent = &key.parent;
            let parent_store = lookup.store_of(parent)?;
            let is_missing = !lookup.catalog(parent_store).is_some_and(|catalog| catalog.has_object(&parent.value));
            let is_own = same_name(&parent.value, &child.value) && store == StoreId::TEMPORARY;
            if parent_store == store || (parent.schema.is_none() && (is_missing || is_own)) {
                continue;
            }

            let kind = if store == StoreId::TEMPORARY { "temporary" } else { "permanent" };
            let fault = error!(
                InvalidStatement,
                "a foreign key of a {kind} table may refer only to {kind} tables of its database"
            );
            return Err(fault.at(position(parent.span)));
        }
        Ok(())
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

/// An action that computes a value for each existing row may draw on a sequence. Its text is not bound until it runs.
fn sequence_use_of(action: &AlterAction) -> Result<SequenceUse> {
    match action {
        AlterAction::Add { elements, .. } => sequence_use_of_elements(elements),
        AlterAction::AlterColumn { change: ColumnChange::SetType { using: Some(using), .. }, .. } => {
            sequence_use_in(&using.text)
        }
        _ => Ok(SequenceUse::None),
    }
}

fn sequence_use_of_elements(elements: &[TableElement]) -> Result<SequenceUse> {
    let mut most = SequenceUse::None;
    for element in elements {
        let text = match element {
            TableElement::Column(column) if let Some(ColumnValue::Default(default)) = &column.value => &default.text,
            TableElement::Constraint { rule: Constraint::Check { condition, .. }, .. } => &condition.text,
            _ => continue,
        };
        most = most.max(sequence_use_in(text)?);
    }
    Ok(most)
}

fn sequence_use_in(text: &str) -> Result<SequenceUse> {
    Ok(words_in(text)?.iter().map(|word| SequenceUse::of_function(&word.to_lowercase())).max().unwrap_or_default())
}
