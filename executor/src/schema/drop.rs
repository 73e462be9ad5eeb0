//! `DROP` and `TRUNCATE`.

use std::sync::Arc;

use bvdb_parser::ObjectKind;
use bvdb_parser::ast::Ident;
use bvdb_planner::write::find_table;
use bvdb_table::Table;
use bvdb_types::{Error, Result, error};

use super::Editor;
use crate::write::{History, for_each_batch};

pub(super) fn depended_on(object: &str, dependent: &str) -> Error {
    error!(InvalidStatement, "cannot drop {object}: {dependent} depends on it").with_hint("CASCADE drops that too")
}

impl Editor<'_> {
    pub(super) fn drop(&mut self, kind: ObjectKind, names: &[&Ident], if_exists: bool, cascade: bool) -> Result<()> {
        let mut present = Vec::new();
        for &name in names {
            if self.exists(kind, name, if_exists)? {
                present.push(name);
            }
        }

        match kind {
            ObjectKind::Index => present.into_iter().try_for_each(|name| self.drop_index(name, cascade)),
            ObjectKind::View => self.drop_views_of(kind, &present, cascade),
            ObjectKind::Sequence => present.into_iter().try_for_each(|name| self.drop_sequence(&name.value, cascade)),
            ObjectKind::Table => {
                self.drop_views_of(kind, &present, cascade)?;
                self.drop_tables(&present, cascade)
            }
        }
    }

    pub(super) fn drop_tables(&mut self, names: &[&Ident], cascade: bool) -> Result<()> {
        let tables = self.tables_named(names.iter().copied())?;
        let dropped = |id| tables.iter().find(|table| table.id == id);

        // The tables that stay lose their foreign keys to those that go.
        for child in self.catalog().tables.iter().filter(|child| dropped(child.id).is_none()) {
            let orphaned = child.foreign_keys.iter().find_map(|key| Some((key, dropped(key.parent)?)));
            let Some((key, parent)) = orphaned else { continue };
            if !cascade {
                let dependent = format!("foreign key \"{}\" of \"{}\"", key.name, child.name);
                return Err(depended_on(&format!("table \"{}\"", parent.name), &dependent));
            }
            let kept = child.foreign_keys.iter().filter(|key| dropped(key.parent).is_none());
            self.set_foreign_keys(child, kept.cloned().collect())?;
        }

        for table in &tables {
            self.run.transaction.drop_table(table.id)?;
            self.forget_counters(table, None);
            if let Some(versioning) = table.versioning {
                self.drop_history(versioning)?;
            }
        }
        tables.iter().try_for_each(|table| self.drop_owned_sequences(table, None, cascade))
    }

    /// Each table once, however often it is named.
    fn tables_named<'n>(&self, names: impl Iterator<Item = &'n Ident>) -> Result<Vec<Arc<Table>>> {
        let catalog = self.catalog();
        let mut tables = names.map(|name| find_table(&catalog, name).cloned()).collect::<Result<Vec<_>>>()?;
        tables.sort_by_key(|table| table.id);
        tables.dedup_by_key(|table| table.id);
        Ok(tables)
    }

    pub(super) fn truncate(&mut self, names: &[&Ident], restart_identity: bool, cascade: bool) -> Result<()> {
        let catalog = self.catalog();
        let mut tables = self.tables_named(names.iter().copied())?;

        // A table that refers to an emptied one must be emptied too.
        loop {
            let is_emptied = |id| tables.iter().any(|table| table.id == id);
            let mut others = catalog.tables.iter().filter(|child| !is_emptied(child.id));
            let referring =
                others.find_map(|child| Some((child, child.foreign_keys.iter().find(|key| is_emptied(key.parent))?)));
            let Some((child, key)) = referring else { break };
            if !cascade {
                let name = &child.name;
                let fault = error!(Constraint, "cannot truncate a table that a foreign key of \"{name}\" refers to");
                return Err(fault
                    .breaking(child.foreign_key_constraint(key))
                    .with_hint("truncate both tables at once, or use CASCADE"));
            }
            tables.push(Arc::clone(child));
        }

        tables.iter().try_for_each(|table| self.empty(table, restart_identity))
    }

    pub(super) fn empty(&mut self, table: &Table, restart_identity: bool) -> Result<()> {
        let context = self.run.context();
        if let Some(mut history) = History::of(&context, table)? {
            for_each_batch(&context, table, |rows| history.close(context.reader, rows))?;
            history.apply(self.run.transaction)?;
        }

        if !restart_identity {
            return self.run.transaction.truncate(table.id);
        }

        // A tree remembers its greatest row id, so only a new one starts over.
        self.forget_counters(table, None);
        self.restart_owned_sequences(table);
        let empty = self.create_empty(table.clone())?;
        self.run.transaction.replace_table(table.id, empty)
    }
}
