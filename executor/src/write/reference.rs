//! Foreign keys, with or without a period.
//!
//! A key becomes *suspect* when a child takes it up or a parent gives it up. At the end of the statement one test
//! serves both: if the parent does not cover a suspect key, no child may be left that has it and is not covered.

use std::sync::Arc;

use bvdb_table::{Action, ForeignKey, Reader, Table};
use bvdb_types::{BATCH_ROWS, Batch, Error, Result, error};

use super::keys::{Key, KeyColumns, KeyLog, KeySearch, SearchKey};
use super::overlap::PeriodSearch;
use super::{for_each_batch, table_by_id};
use crate::Context;

/// Enforces one foreign key during a statement.
pub(super) struct Reference {
    pub link: Link,
    parent_columns: KeyColumns,
    suspects: KeyLog,
    /// Keys whose parent went, and that call for an action.
    deleted: KeyLog,
    /// Likewise for keys that changed: the old key, then the new.
    updated: KeyLog,
}

/// The two ends of a foreign key.
pub(super) struct Link {
    pub key: ForeignKey,
    pub child: Arc<Table>,
    pub child_columns: KeyColumns,
    parent_name: String,
    parents: PeriodSearch,
    /// Yields stored rows.
    pub children: KeySearch,
}

/// Keys that a parent gave up, and what that does to their children.
pub(super) struct PendingAction {
    pub action: Action,
    pub is_deletion: bool,
    pub keys: KeyLog,
}

/// Holds every row of the child to a foreign key.
pub(crate) fn verify_foreign_key(context: &Context<'_>, child: &Arc<Table>, key: &ForeignKey) -> Result<()> {
    let mut reference = Reference::new(context.reader, child, key)?;
    for_each_batch(context, child, |rows| {
        (0..rows.rows).try_for_each(|row| reference.check_child(context.reader, rows, row))
    })
}

impl Reference {
    pub fn new(reader: Reader<'_>, child: &Arc<Table>, key: &ForeignKey) -> Result<Self> {
        let parent = &table_by_id(reader, key.parent)?;
        let link = Link {
            key: key.clone(),
            child: Arc::clone(child),
            child_columns: KeyColumns::new(child, &key.columns, key.period),
            parent_name: parent.name.clone(),
            parents: PeriodSearch::new(
                reader,
                parent,
                &key.name,
                SearchKey::new(&key.parent_columns, key.parent_period),
            )?,
            children: KeySearch::new(reader, child, SearchKey::new(&key.columns, key.period), &child.stored_columns())?,
        };

        let parent_columns = KeyColumns::new(parent, &key.parent_columns, key.parent_period);
        let log = |copies| KeyLog::new((0..copies).flat_map(|_| parent_columns.types(parent)));
        Ok(Self { link, suspects: log(1), deleted: log(1), updated: log(2), parent_columns })
    }

    /// Notes the keys of new children, or those that differ from the `old` rows'.
    pub fn note_children(&mut self, context: &Context<'_>, old: Option<&Batch>, new: &Batch) -> Result<()> {
        let columns = &self.link.child_columns;
        match old {
            Some(old) => self.suspects.note(context, columns.of(new), columns.changed_rows(old, new).into_iter()),
            None => self.suspects.note(context, columns.of(new), 0..new.rows),
        }
    }

    /// Notes the keys of deleted parents, or those that differ from the `new` rows'.
    pub fn note_parents(&mut self, context: &Context<'_>, old: &Batch, new: Option<&Batch>) -> Result<()> {
        let columns = &self.parent_columns;
        let (action, log, rows) = match new {
            Some(new) => (self.link.key.on_update, &mut self.updated, columns.changed_rows(old, new)),
            None => (self.link.key.on_delete, &mut self.deleted, (0..old.rows).collect()),
        };

        // The default may be the very key that went.
        if matches!(action, Action::NoAction | Action::SetDefault) {
            self.suspects.note(context, columns.of(old), rows.iter().copied())?;
        }
        if action != Action::NoAction {
            let both = columns.of(old).chain(new.into_iter().flat_map(|new| columns.of(new)));
            log.note(context, both, rows.iter().copied())?;
        }
        Ok(())
    }

    pub fn take_pending_actions(&mut self) -> impl Iterator<Item = PendingAction> {
        let logs =
            [(self.link.key.on_delete, true, &mut self.deleted), (self.link.key.on_update, false, &mut self.updated)];
        let due = logs.into_iter().filter(|(.., keys)| !keys.is_empty());
        due.map(|(action, is_deletion, keys)| PendingAction { action, is_deletion, keys: keys.take() })
    }

    pub fn check_noted(&mut self, context: &Context<'_>) -> Result<()> {
        let packed = self.parent_columns.packed();
        self.suspects.drain(context, |keys, row| {
            let key = packed.at(keys, row);
            let is_repeated = row > 0 && key.equals(keys, row - 1);
            if is_repeated { Ok(()) } else { self.link.check_suspect(context.reader, key) }
        })
    }

    /// Checks a child that is not yet in its table.
    pub fn check_ahead(&mut self, reader: Reader<'_>, row: &Batch) -> Result<()> {
        self.check_child(reader, row, 0)
    }

    fn check_child(&mut self, reader: Reader<'_>, children: &Batch, row: usize) -> Result<()> {
        let key = self.link.child_columns.at(children, row);
        if !key.has_null() && !self.link.parents.covers(reader, key)? {
            return Err(self.link.orphan(key));
        }
        Ok(())
    }

    pub fn pages_read(&self) -> u64 {
        self.link.parents.pages_read() + self.link.children.pages_read()
    }
}

impl Link {
    fn check_suspect(&mut self, reader: Reader<'_>, suspect: Key<'_>) -> Result<()> {
        if suspect.has_null() || self.parents.covers(reader, suspect)? {
            return Ok(());
        }

        // The key may have lost only a part of its period, in which no child lies.
        self.children.seek(suspect)?;
        while self.children.next(reader, BATCH_ROWS)? {
            for row in 0..self.children.found.rows {
                let key = self.child_columns.at(&self.children.found, row);
                if !self.parents.covers(reader, key)? {
                    return Err(self.orphan(key));
                }
            }
        }
        Ok(())
    }

    fn orphan(&self, key: Key<'_>) -> Error {
        let during = key.describe_period().map(|period| format!(" throughout {period}")).unwrap_or_default();
        self.violation(key, &format!("would not be present in \"{}\"{during}", self.parent_name))
    }

    /// The error for `RESTRICT`.
    pub fn still_referenced(&self, key: Key<'_>) -> Error {
        self.violation(key, &format!("still refers to \"{}\"", self.parent_name))
    }

    fn violation(&self, key: Key<'_>, reason: &str) -> Error {
        let key = key.describe(&self.child, &self.key.columns);
        let name = &self.key.name;
        let child = &self.child.name;
        error!(Constraint, "violates foreign key constraint \"{name}\": key {key} of \"{child}\" {reason}")
            .breaking(self.child.foreign_key_constraint(&self.key))
    }
}
