//! The tables that one statement changes, kept in step with their histories and with each other.

use std::collections::VecDeque;
use std::sync::Arc;

use bvdb_planner::write::TableRules;
use bvdb_table::{Action, Change, Table, TableId};
use bvdb_types::{BATCH_ROWS, Batch, Column, Result, error};

use super::overlap::OverlapCheck;
use super::reference::{PendingAction, Reference};
use super::{History, Numbering, RowRules, WriteContext, for_each_batch, move_column};
use crate::{Context, Evaluator};

/// The position of the statement's own table among the [`Tables`].
const TARGET: usize = 0;

pub(crate) struct Tables {
    writers: Vec<Writer>,
    /// Each foreign key with an end in one of the tables.
    references: Vec<Reference>,
}

/// Buffers the changes to one table.
pub(super) struct Writer {
    pub table: Arc<Table>,
    pub rules: RowRules,
    pub history: Option<History>,
    numbering: Numbering,
    change: Change,
    overlaps: Vec<OverlapCheck>,
    /// For `SET DEFAULT`, by the foreign key's name.
    key_defaults: Vec<(String, Evaluator)>,
}

impl Writer {
    fn new(context: &Context<'_>, rules: &TableRules) -> Result<Self> {
        let table = &rules.table;
        let temporal_keys = table.keys.iter().filter(|key| key.period.is_some());
        let defaults = table.foreign_keys.iter().zip(&rules.key_defaults).filter(|(_, defaults)| !defaults.is_empty());
        Ok(Self {
            table: Arc::clone(table),
            rules: RowRules::new(rules),
            history: History::of(context, table)?,
            numbering: Numbering::new(table, context.environment, |_| true),
            change: Change::new(context.reader, table.id, context.environment.budget())?,
            overlaps: temporal_keys.map(|key| OverlapCheck::new(context.reader, table, key)).collect::<Result<_>>()?,
            key_defaults: defaults.map(|(key, defaults)| (key.name.clone(), Evaluator::new(defaults))).collect(),
        })
    }

    fn apply(&mut self, run: &mut WriteContext<'_>) -> Result<()> {
        if !self.change.is_empty() {
            run.transaction.apply(&mut self.change)?;
            self.numbering.save(run);
        }
        if let Some(history) = &mut self.history {
            history.apply(run.transaction)?;
        }
        Ok(())
    }
}

impl Tables {
    pub fn new(context: &Context<'_>, tables: &[TableRules]) -> Result<Self> {
        let is_changed = |id: TableId| tables.iter().any(|rules| rules.table.id == id);
        let mut references = Vec::new();
        for child in &context.reader.catalog().tables {
            for key in child.foreign_keys.iter().filter(|key| is_changed(child.id) || is_changed(key.parent)) {
                references.push(Reference::new(context.reader, child, key)?);
            }
        }
        Ok(Self { writers: tables.iter().map(|rules| Writer::new(context, rules)).collect::<Result<_>>()?, references })
    }

    /// Holds the rows that a table already has to its rules.
    pub fn verify(run: &mut WriteContext<'_>, rules: TableRules) -> Result<()> {
        let context = run.context();
        let mut tables = Self::new(&context, std::slice::from_ref(&rules))?;
        for_each_batch(&context, &rules.table, |rows| {
            tables.target().rules.complete(&context, rows)?;
            tables.note_written(&context, TARGET, None, rows)
        })?;
        tables.finish(run)
    }

    #[inline]
    pub(super) fn target(&mut self) -> &mut Writer {
        &mut self.writers[TARGET]
    }

    /// Begins an execution.
    #[inline]
    pub(super) fn restart(&mut self, context: &Context<'_>) {
        for writer in &mut self.writers {
            writer.rules.restart();
            writer.numbering.restart();
            if let Some(history) = &mut writer.history {
                history.restart(context.reader);
            }
            for (_, defaults) in &mut writer.key_defaults {
                defaults.restart();
            }
        }
    }

    /// Numbers, stamps, completes and checks rows that are about to be inserted.
    #[inline]
    pub(super) fn complete(&mut self, context: &Context<'_>, rows: &mut Batch) -> Result<()> {
        self.complete_unchecked(context, rows)?;
        self.target().rules.check(context, rows)
    }

    #[inline]
    pub(super) fn complete_unchecked(&mut self, context: &Context<'_>, rows: &mut Batch) -> Result<()> {
        let writer = self.target();
        writer.numbering.assign(context, rows)?;
        if let Some(history) = &mut writer.history {
            history.stamp(rows)?;
        }
        writer.rules.derived.fill(context, rows)
    }

    /// Buffers completed rows.
    pub(super) fn insert(&mut self, context: &Context<'_>, rows: &Batch) -> Result<()> {
        self.note_written(context, TARGET, None, rows)?;
        self.target().change.insert(context.reader, rows)
    }

    /// Inserts one completed row at once, and leaves its keys to be checked at the end.
    pub(super) fn insert_now(&mut self, run: &mut WriteContext<'_>, row: &Batch) -> Result<()> {
        self.note_written(&run.context(), TARGET, None, row)?;
        self.store_row(run, row)
    }

    /// Checks the keys of one completed row and inserts it. After an error nothing has changed.
    #[inline]
    pub(super) fn insert_single_row(&mut self, run: &mut WriteContext<'_>, row: &Batch) -> Result<()> {
        let writer = &mut self.writers[TARGET];
        writer.overlaps.iter_mut().try_for_each(|check| check.check_ahead(run.reader(), row))?;
        let mut own_keys = self.references.iter_mut().filter(|reference| reference.link.child.id == writer.table.id);
        own_keys.try_for_each(|reference| reference.check_ahead(run.reader(), row))?;
        self.store_row(run, row)
    }

    #[inline]
    fn store_row(&mut self, run: &mut WriteContext<'_>, row: &Batch) -> Result<()> {
        let writer = self.target();
        run.transaction.insert_row(writer.table.id, row, run.environment.budget())?;
        writer.numbering.save(run);
        if let Some(history) = &mut writer.history {
            history.record_version(run.transaction);
        }
        Ok(())
    }

    /// Completes and checks `new`, and buffers it to replace `old`. Both are stored rows.
    pub(super) fn update(&mut self, context: &Context<'_>, old: &Batch, new: &mut Batch) -> Result<()> {
        self.update_in(context, TARGET, old, new)
    }

    pub(super) fn delete(&mut self, context: &Context<'_>, old: &Batch) -> Result<()> {
        self.delete_in(context, TARGET, old)
    }

    /// Applies what is buffered for the target, ahead of the end of the statement.
    pub(super) fn apply(&mut self, run: &mut WriteContext<'_>) -> Result<()> {
        self.target().apply(run)
    }

    /// Applies what is buffered, and carries out the actions of foreign keys.
    pub(super) fn apply_with_actions(&mut self, run: &mut WriteContext<'_>) -> Result<()> {
        self.apply(run)?;

        // An action changes rows in its turn, which can call for further actions.
        let mut due = VecDeque::new();
        loop {
            for (position, reference) in self.references.iter_mut().enumerate() {
                due.extend(reference.take_pending_actions().map(|pending| (position, pending)));
            }
            let Some((reference, pending)) = due.pop_front() else { return Ok(()) };
            self.carry_out(run, reference, pending)?;
        }
    }

    /// Ends the statement: applies all that is left, and checks the keys that were touched.
    pub(super) fn finish(&mut self, run: &mut WriteContext<'_>) -> Result<()> {
        self.apply_with_actions(run)?;

        let context = run.context();
        let mut overlaps = self.writers.iter_mut().flat_map(|writer| &mut writer.overlaps);
        overlaps.try_for_each(|check| check.check_noted(&context))?;
        self.references.iter_mut().try_for_each(|reference| reference.check_noted(&context))
    }

    /// The pages that the checks of keys have read.
    pub(super) fn pages_read(&self) -> u64 {
        let overlaps = self.writers.iter().flat_map(|writer| &writer.overlaps).map(OverlapCheck::pages_read);
        overlaps.chain(self.references.iter().map(Reference::pages_read)).sum()
    }

    fn update_in(&mut self, context: &Context<'_>, at: usize, old: &Batch, new: &mut Batch) -> Result<()> {
        let writer = &mut self.writers[at];
        writer.numbering.reassign(context, new)?;
        if let Some(history) = &mut writer.history {
            history.stamp(new)?;
        }
        writer.rules.complete(context, new)?;

        writer.change.update(old, new)?;
        self.note_written(context, at, Some(old), new)?;
        self.note_removed(context, at, old, Some(new))
    }

    fn delete_in(&mut self, context: &Context<'_>, at: usize, old: &Batch) -> Result<()> {
        self.writers[at].change.delete(old)?;
        self.note_removed(context, at, old, None)
    }

    fn note_written(&mut self, context: &Context<'_>, at: usize, old: Option<&Batch>, new: &Batch) -> Result<()> {
        let writer = &mut self.writers[at];
        writer.overlaps.iter_mut().try_for_each(|check| check.note(context, old, new))?;
        let mut own_keys = self.references.iter_mut().filter(|reference| reference.link.child.id == writer.table.id);
        own_keys.try_for_each(|reference| reference.note_children(context, old, new))
    }

    fn note_removed(&mut self, context: &Context<'_>, at: usize, old: &Batch, new: Option<&Batch>) -> Result<()> {
        let writer = &mut self.writers[at];
        if let Some(history) = &mut writer.history {
            history.close(context.reader, old)?;
        }
        let mut referring = self.references.iter_mut().filter(|reference| reference.link.key.parent == writer.table.id);
        referring.try_for_each(|reference| reference.note_parents(context, old, new))
    }

    /// Finds the children of all the keys before it changes any, so keys that swap places take their children along.
    fn carry_out(&mut self, run: &mut WriteContext<'_>, reference: usize, pending: PendingAction) -> Result<()> {
        let PendingAction { action, is_deletion, mut keys } = pending;
        let link = &self.references[reference].link;
        let packed = link.child_columns.packed();
        let child = Arc::clone(&link.child);
        // A child that only `RESTRICT` concerns is never changed, and has no writer.
        let writer = self.writers.iter().position(|writer| writer.table.id == child.id);

        let mut children = Batch::new(child.stored_types());
        let context = run.context();
        keys.drain(&context, |keys, row| {
            self.references[reference].link.children.seek(packed.at(keys, row))?;
            while self.references[reference].link.children.next(context.reader, BATCH_ROWS)? {
                let link = &mut self.references[reference].link;
                if action == Action::Restrict {
                    return Err(link.still_referenced(packed.at(keys, row)));
                }

                std::mem::swap(&mut children, &mut link.children.found);
                let writer = writer.ok_or_else(|| error!(Internal, "no plan for changing \"{}\"", child.name))?;
                if action == Action::Cascade && is_deletion {
                    self.delete_in(&context, writer, &children)?;
                } else {
                    let new_key = keys.columns[packed.all.len()..].iter().map(|column| (column, row));
                    let mut new = self.rekeyed(&context, (writer, reference), action, &children, new_key)?;
                    self.update_in(&context, writer, &children, &mut new)?;
                }
            }
            Ok(())
        })?;

        match writer {
            Some(writer) => self.writers[writer].apply(run),
            None => Ok(()),
        }
    }

    /// The children with the key that an action gives them. `new_key` is the parent's, as columns and a row in each.
    fn rekeyed<'k>(
        &mut self,
        context: &Context<'_>,
        (writer, reference): (usize, usize),
        action: Action,
        children: &Batch,
        new_key: impl Iterator<Item = (&'k Column, usize)>,
    ) -> Result<Batch> {
        let key = &self.references[reference].link.key;
        let defaults = self.writers[writer].key_defaults.iter_mut().find(|(name, _)| *name == key.name);
        let mut new = children.clone();

        // A default may be another for each row, as `nextval` is.
        if let (Action::SetDefault, Some((_, defaults))) = (action, defaults) {
            let defaults = defaults.evaluate(context, &Batch { columns: Vec::new(), rows: children.rows })?;
            for (column, default) in key.columns.iter().zip(&mut defaults.columns) {
                move_column(&mut new.columns[*column], default);
            }
            return Ok(new);
        }

        let values: Vec<_> = match action {
            Action::Cascade => new_key.map(|(column, row)| column.value(row)).collect(),
            _ => vec![bvdb_types::Value::Null; key.columns.len()],
        };
        for (column, value) in key.columns.iter().zip(&values) {
            new.columns[*column].clear();
            for _ in 0..children.rows {
                new.columns[*column].push(value)?;
            }
        }
        Ok(new)
    }
}
