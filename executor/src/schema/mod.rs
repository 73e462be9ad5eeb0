//! Statements that change definitions, and definitions as SQL.
//!
//! Every change to a table, its creation too, edits a [`PendingDefinition`] and then stores it. Storing compares it with
//! the old definition and does the least work that will do: a change to the catalog alone, an index build, or a rewrite
//! of the rows. All of it happens in the open transaction, so it can be rolled back.

mod alter;
mod columns;
mod comments;
mod constraints;
mod create;
mod dependents;
mod drop;
mod dump;
mod expressions;
mod indexes;
mod pending;
mod retype;
mod sequences;
mod store;
mod text;
mod views;

use std::sync::Arc;

use bvdb_parser::ast::Ident;
use bvdb_parser::{ObjectKind, ObjectName, Parsed, SchemaStatement, Statement, position, with_stack_for};
use bvdb_planner::Settings;
use bvdb_planner::write::{SchemaPlan, StoredBinder};
use bvdb_table::{Catalog, OnCommit, Reader, StoreId, Table, same_name};
use bvdb_types::{Error, Result, bail, error};
pub use dump::{USER_VERSION, dump};
pub use text::schema_sql;

use self::pending::PendingDefinition;
use crate::write::{WriteContext, table_by_id};

pub(crate) struct SchemaChange {
    pub parsed: Arc<Parsed>,
    pub plan: SchemaPlan,
}

impl SchemaChange {
    pub fn written_stores(&self, reader: Reader<'_>) -> Vec<StoreId> {
        // Temporary definitions may have to follow a change to what they read.
        let has_temporary = reader.reaches(StoreId::TEMPORARY);
        self.plan.stores.iter().copied().chain(has_temporary.then_some(StoreId::TEMPORARY)).collect()
    }

    /// Gives the number of rows that a new table was filled with.
    pub fn run(&self, run: &mut WriteContext<'_>) -> Result<u64> {
        let Statement::Schema(statement) = &self.parsed.statement else { bail!(Internal, "not a definition") };

        // A temporary view goes before the permanent one that it reads.
        let mut row_count = 0;
        for store in [StoreId::TEMPORARY, StoreId::MAIN].into_iter().filter(|store| self.plan.stores.contains(store)) {
            let mut editor = Editor::of(run, store).ok_or_else(|| error!(Internal, "a write has no transaction"))?;
            row_count += with_stack_for(self.parsed.depth, || editor.execute(statement, &self.plan))?;
        }
        Ok(row_count)
    }
}

/// Carries out the `ON COMMIT` clauses of temporary tables.
pub fn apply_on_commit(run: &mut WriteContext<'_>) -> Result<()> {
    let Some(mut editor) = Editor::of(run, StoreId::TEMPORARY) else { return Ok(()) };
    let catalog = editor.catalog();
    let tables = |action| catalog.tables.iter().filter(move |table| table.on_commit == Some(action));

    let dropped: Vec<_> = tables(OnCommit::Drop).map(|table| Ident::new(&table.name)).collect();
    if !dropped.is_empty() {
        editor.drop(ObjectKind::Table, &dropped.iter().collect::<Vec<_>>(), false, true)?;
    }

    // Only tables that are emptied too can refer to these.
    for table in tables(OnCommit::DeleteRows) {
        if editor.run.reader().row_count(table.id) > 0 {
            let table = table_by_id(editor.run.reader(), table.id)?;
            editor.empty(&table, false)?;
        }
    }
    Ok(())
}

/// Changes the definitions of one store.
struct Editor<'a> {
    run: WriteContext<'a>,
    settings: Settings,
}

impl Editor<'_> {
    /// `None` if the store has no transaction.
    fn of<'r>(run: &'r mut WriteContext<'_>, store: StoreId) -> Option<Editor<'r>> {
        Some(Editor { settings: run.environment.for_planner(), run: run.turned_to(store)? })
    }

    fn store_id(&self) -> StoreId {
        self.run.reader().store()
    }

    /// An editor of the temporary definitions, if there are any and this is the editor of the main ones.
    fn temporary_editor(&mut self) -> Option<Editor<'_>> {
        if self.store_id() == StoreId::MAIN { Editor::of(&mut self.run, StoreId::TEMPORARY) } else { None }
    }

    /// Those of a statement's names that are of this store.
    fn own_names<'n>(&self, names: &'n [ObjectName], plan: &SchemaPlan) -> Vec<&'n Ident> {
        names
            .iter()
            .zip(&plan.stores)
            .filter(|(_, store)| **store == self.store_id())
            .map(|(name, _)| &name.name)
            .collect()
    }

    fn execute(&mut self, statement: &SchemaStatement, plan: &SchemaPlan) -> Result<u64> {
        match statement {
            SchemaStatement::CreateTable(create) => {
                let row_count = self.create_table(create, plan.rows.as_ref())?;
                self.link_forced_views(&create.name.value)?;
                return Ok(row_count);
            }
            SchemaStatement::CreateIndex(create) => self.create_index(create)?,
            SchemaStatement::CreateView(create) => self.create_view(create)?,
            SchemaStatement::CreateSequence { name, if_not_exists, options } => {
                let is_taken = self.kind_of(name).is_some() || self.catalog().identity_named(&name.value).is_some();
                if !(*if_not_exists && is_taken) {
                    self.create_sequence(name, options)?;
                }
            }
            SchemaStatement::AlterSequence { name, if_exists, options } => {
                if !self.restart_identity(name, options)? && self.exists(ObjectKind::Sequence, name, *if_exists)? {
                    self.alter_sequence(name, options)?;
                }
            }
            SchemaStatement::Comment { kind, name, column, text } => {
                self.comment(*kind, name, column.as_ref(), text.clone())?
            }
            SchemaStatement::AlterTable { table, if_exists, actions } => {
                if !(*if_exists && self.kind_of(table).is_none()) {
                    self.alter_table(table, actions)?;
                }
            }
            SchemaStatement::Rename { kind, name, if_exists, to } => {
                if self.exists(*kind, name, *if_exists)? {
                    self.rename(*kind, name, to)?;
                }
            }
            SchemaStatement::Drop { kind, names, if_exists, cascade } => {
                self.drop(*kind, &self.own_names(names, plan), *if_exists, *cascade)?
            }
            SchemaStatement::Truncate { tables, restart_identity, cascade } => {
                self.truncate(&self.own_names(tables, plan), *restart_identity, *cascade)?;
            }
            SchemaStatement::Reindex { name } => self.reindex(name.as_deref())?,
        }
        Ok(0)
    }

    fn rename(&mut self, kind: ObjectKind, name: &Ident, to: &Ident) -> Result<()> {
        match kind {
            ObjectKind::Table => self.alter_table(name, &[bvdb_parser::AlterAction::RenameTable(to.clone())]),
            ObjectKind::Index => self.rename_index(name, to),
            ObjectKind::View => self.rename_view(name, to),
            ObjectKind::Sequence => self.rename_sequence(name, to),
        }
    }

    /// The catalog as it is now. Later changes do not show in it.
    fn catalog(&self) -> Arc<Catalog> {
        Arc::clone(self.run.reader().catalog())
    }

    fn pending_of(&self, table: &Arc<Table>) -> PendingDefinition {
        PendingDefinition::of(self.catalog(), &self.settings, table)
    }

    fn binder(&self) -> StoredBinder<'_> {
        StoredBinder { reader: self.run.reader(), settings: &self.settings }
    }

    fn kind_of(&self, name: &Ident) -> Option<ObjectKind> {
        kind_of(&self.catalog(), &name.value)
    }

    /// Whether there is such an object. Its absence is an error, unless `may_be_missing`.
    fn exists(&self, kind: ObjectKind, name: &Ident, may_be_missing: bool) -> Result<bool> {
        let fault = match self.kind_of(name) {
            Some(found) if found == kind => return Ok(true),
            None if may_be_missing => return Ok(false),
            Some(found) => error!(InvalidStatement, "there is no {kind} \"{0}\", only the {found} \"{0}\"", name.value),
            None => {
                let catalog = self.catalog();
                let candidates = objects(&catalog).filter(|(other, _)| *other == kind).map(|(_, name)| name);
                error!(NotFound, "{kind} \"{}\" does not exist", name.value).suggesting(&name.value, candidates)
            }
        };
        Err(at(name, fault))
    }

    /// Fails unless the name is free, or differs from `own` only in case.
    fn require_free(&self, name: &Ident, own: Option<&str>) -> Result<()> {
        if own.is_some_and(|own| same_name(own, &name.value)) {
            return Ok(());
        }
        if same_name(&name.value, "bvdb_indexes") {
            return Err(at(name, error!(AlreadyExists, "\"{}\" is a system table", name.value)));
        }
        match self.kind_of(name) {
            Some(kind) => Err(at(name, error!(AlreadyExists, "{kind} \"{}\" already exists", name.value))),
            None => Ok(()),
        }
    }
}

/// All that has a name; see [`Catalog::has_object`].
fn objects(catalog: &Catalog) -> impl Iterator<Item = (ObjectKind, &str)> {
    let tables = catalog.visible_tables().map(|table| (ObjectKind::Table, table.name.as_str()));
    let indexes = catalog.visible_tables().flat_map(|table| table.index_names()).map(|name| (ObjectKind::Index, name));
    let views = catalog.views.iter().map(|view| (ObjectKind::View, view.name.as_str()));
    let sequences = catalog.sequences.iter().map(|sequence| (ObjectKind::Sequence, sequence.name.as_str()));
    tables.chain(indexes).chain(views).chain(sequences)
}

fn kind_of(catalog: &Catalog, name: &str) -> Option<ObjectKind> {
    objects(catalog).find(|(_, other)| same_name(other, name)).map(|(kind, _)| kind)
}

/// Points an error at a name in the statement.
fn at(name: &Ident, fault: Error) -> Error {
    fault.at(position(name.span))
}
