//! Statements that change definitions, and definitions as SQL.
//!
//! Every change to a table, its creation too, edits a [`PendingDefinition`] and then stores it. Storing compares it with
//! the old definition and does the least work that will do: a change to the catalog alone, an index build, or a rewrite
//! of the rows. All of it happens in the open transaction, so it can be rolled back.

mod alter;
mod columns;
mod constraints;
mod create;
mod dependents;
mod drop;
mod dump;
mod expressions;
mod indexes;
mod pending;
mod retype;
mod store;
mod text;
mod views;

use std::sync::Arc;

use bvdb_parser::ast::Ident;
use bvdb_parser::{ObjectKind, Parsed, SchemaStatement, Statement, position, with_stack_for};
use bvdb_planner::write::StoredBinder;
use bvdb_planner::{QueryPlan, Settings};
use bvdb_table::{Catalog, Table, same_name};
use bvdb_types::{Error, Result, bail, error};
pub use dump::dump;
pub use text::schema_sql;

use self::pending::PendingDefinition;
use crate::write::WriteContext;

pub(crate) struct SchemaChange {
    pub parsed: Arc<Parsed>,
    /// The query of `CREATE TABLE ... AS`.
    pub rows: Option<QueryPlan>,
}

impl SchemaChange {
    /// Gives the number of rows that a new table was filled with.
    pub fn run(&self, run: WriteContext<'_>) -> Result<u64> {
        let Statement::Schema(statement) = &self.parsed.statement else { bail!(Internal, "not a definition") };
        let mut editor = Editor { settings: run.environment.for_planner(), run };
        with_stack_for(self.parsed.depth, || editor.execute(statement, self.rows.as_ref()))
    }
}

/// Changes the definitions in one transaction.
struct Editor<'a> {
    run: WriteContext<'a>,
    settings: Settings,
}

impl Editor<'_> {
    fn execute(&mut self, statement: &SchemaStatement, rows: Option<&QueryPlan>) -> Result<u64> {
        match statement {
            SchemaStatement::CreateTable(create) => {
                let row_count = self.create_table(create, rows)?;
                self.link_forced_views(&create.name.value)?;
                return Ok(row_count);
            }
            SchemaStatement::CreateIndex(create) => self.create_index(create)?,
            SchemaStatement::CreateView(create) => self.create_view(create)?,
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
                self.drop(*kind, names, *if_exists, *cascade)?
            }
            SchemaStatement::Truncate { tables, restart_identity, cascade } => {
                self.truncate(tables, *restart_identity, *cascade)?;
            }
            SchemaStatement::Reindex { name } => self.reindex(name.as_ref())?,
        }
        Ok(0)
    }

    fn rename(&mut self, kind: ObjectKind, name: &Ident, to: &Ident) -> Result<()> {
        match kind {
            ObjectKind::Table => self.alter_table(name, &[bvdb_parser::AlterAction::RenameTable(to.clone())]),
            ObjectKind::Index => self.rename_index(name, to),
            ObjectKind::View => self.rename_view(name, to),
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

/// Tables, indexes and views share one set of names. A key takes one whether or not it has a tree of its own.
fn objects(catalog: &Catalog) -> impl Iterator<Item = (ObjectKind, &str)> {
    let tables = catalog.visible_tables().map(|table| (ObjectKind::Table, table.name.as_str()));
    let indexes = catalog.visible_tables().flat_map(|table| index_names(table)).map(|name| (ObjectKind::Index, name));
    tables.chain(indexes).chain(catalog.views.iter().map(|view| (ObjectKind::View, view.name.as_str())))
}

fn index_names(table: &Table) -> impl Iterator<Item = &str> {
    // The first tree holds the rows, and has the table's name.
    let indexes = table.indexes.iter().skip(1).map(|index| index.name.as_str());
    indexes.chain(table.keys.iter().map(|key| key.name.as_str()))
}

fn kind_of(catalog: &Catalog, name: &str) -> Option<ObjectKind> {
    objects(catalog).find(|(_, other)| same_name(other, name)).map(|(kind, _)| kind)
}

/// Points an error at a name in the statement.
fn at(name: &Ident, fault: Error) -> Error {
    fault.at(position(name.span))
}
