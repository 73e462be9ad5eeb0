//! `ALTER TABLE`.

use bvdb_parser::ast::Ident;
use bvdb_parser::{AlterAction, TableElement, TablePart};
use bvdb_planner::write::{find_column, find_period, find_table, versioning_of};
use bvdb_table::{IndexNumber, TableId, same_name};
use bvdb_types::{DataType, Result, Value, error};

use super::dependents::Alteration;
use super::pending::PendingDefinition;
use super::{Editor, at};
use crate::write::{raise_history_start, table_by_id};

impl Editor<'_> {
    /// Carries out the actions in order, except that the changes of type happen all at once: see [`super::retype`].
    pub(super) fn alter_table(&mut self, name: &Ident, actions: &[AlterAction]) -> Result<()> {
        let id = find_table(&self.catalog(), name)?.id;
        let mut waiting: Vec<_> = actions.iter().collect();

        while !waiting.is_empty() {
            let table = table_by_id(self.run.reader(), id)?;
            let Some(schedule) = self.pending_of(&table).schedule_retypings(&waiting) else {
                self.carry_out(id, waiting.remove(0))?;
                continue;
            };

            for action in schedule.before {
                self.carry_out(id, action)?;
            }
            self.alter(id, Alteration::default(), |editor, pending| editor.retype(pending, &schedule.retypings))?;
            waiting = schedule.after;
        }
        Ok(())
    }

    fn carry_out(&mut self, id: TableId, action: &AlterAction) -> Result<()> {
        let mut alteration = Alteration::default();
        match action {
            AlterAction::Drop { cascade, .. } => alteration.cascade = *cascade,
            AlterAction::RenameTable(to) => alteration.renamed_to = Some(&to.value),
            AlterAction::Rename { part: TablePart::Column | TablePart::Period, name, to } => {
                alteration.renamed_part = Some((&name.value, &to.value));
            }
            _ => {}
        }
        self.alter(id, alteration, |editor, pending| editor.edit(pending, action))
    }

    /// Edits the table's definition and stores it, and brings its views up to date.
    fn alter(
        &mut self,
        id: TableId,
        alteration: Alteration<'_>,
        edit: impl FnOnce(&mut Self, &mut PendingDefinition) -> Result<()>,
    ) -> Result<()> {
        let table = table_by_id(self.run.reader(), id)?;
        self.keeping_views(Alteration { relation: &table.name, ..alteration }, |editor| {
            let mut pending = PendingDefinition { cascade: alteration.cascade, ..editor.pending_of(&table) };
            edit(editor, &mut pending)?;
            editor.store(pending).map(drop)
        })?;

        match alteration.renamed_to {
            Some(new_name) => self.link_forced_views(new_name),
            None => Ok(()),
        }
    }

    fn edit(&mut self, pending: &mut PendingDefinition, action: &AlterAction) -> Result<()> {
        match action {
            AlterAction::Add { elements, if_not_exists } => {
                if *if_not_exists && elements.first().is_some_and(|element| pending.has_element(element)) {
                    return Ok(());
                }
                self.add_elements(pending, &elements.iter().collect::<Vec<_>>())
            }
            AlterAction::Drop { part, name, if_exists, .. } if *if_exists && !pending.has_part(*part, name) => Ok(()),
            AlterAction::Drop { part, name, .. } => pending.drop_part(*part, name).map_err(|fault| at(name, fault)),
            AlterAction::Rename { part, name, to } => self.rename_part(pending, *part, name, to),
            AlterAction::RenameTable(to) => {
                self.require_free(to, Some(&pending.table.name))?;
                pending.table.name.clone_from(&to.value);
                pending.table.indexes[IndexNumber::ROWS].name.clone_from(&to.value);
                Ok(())
            }
            AlterAction::AlterColumn { column, change } => self.alter_column(pending, column, change),
            AlterAction::ClusterBy(items) => self.cluster_by(pending, items),
            AlterAction::SetVersioning(true) => self.add_versioning(pending),
            AlterAction::SetVersioning(false) => pending.drop_versioning(),
            AlterAction::SetHistoryStart(text) => {
                let instant = Value::parse(DataType::TimestampTz, text, self.settings.time_zone)?.as_i64();
                let timeline = versioning_of(&pending.table)?.timeline;
                match instant {
                    Some(instant) => raise_history_start(self.run.transaction, timeline, instant),
                    None => Ok(()),
                }
            }
        }
    }

    fn rename_part(
        &mut self,
        pending: &mut PendingDefinition,
        part: TablePart,
        name: &Ident,
        to: &Ident,
    ) -> Result<()> {
        let is_new_name = !same_name(&name.value, &to.value);
        if part == TablePart::Constraint {
            pending.require_constraint(name)?;
            if is_new_name {
                let is_key = pending.table.keys.iter().any(|key| same_name(&key.name, &name.value));
                pending.require_free_rule_name(to, is_key)?;
            }
            pending.rename_rule(&name.value, &to.value);
            return Ok(());
        }

        if is_new_name {
            pending.require_free_part_name(to)?;
        }
        pending.rename_in_expressions(&name.value, &to.value)?;

        let table = &mut pending.table;
        let stored_name = match part {
            TablePart::Period => find_period(table, name).map(|period| &mut table.periods[period].name)?,
            _ => find_column(table, name).map(|column| &mut table.columns[column].name)?,
        };
        stored_name.clone_from(&to.value);
        Ok(())
    }
}

impl PendingDefinition {
    pub fn has_part(&self, part: TablePart, name: &Ident) -> bool {
        match part {
            TablePart::Column => self.table.column_named(&name.value).is_some(),
            TablePart::Period => self.table.period_named(&name.value).is_some(),
            TablePart::Constraint => self.has_constraint(&name.value),
        }
    }

    fn has_element(&self, element: &TableElement) -> bool {
        match element {
            TableElement::Column(column) => self.has_part(TablePart::Column, &column.name),
            TableElement::Period { name, .. } => self.has_part(TablePart::Period, name),
            TableElement::Constraint { name, .. } => name.iter().any(|name| self.has_part(TablePart::Constraint, name)),
        }
    }

    fn require_constraint(&self, name: &Ident) -> Result<()> {
        if self.has_constraint(&name.value) {
            return Ok(());
        }
        Err(at(name, error!(NotFound, "constraint \"{}\" of \"{}\" does not exist", name.value, self.table.name)))
    }

    fn drop_part(&mut self, part: TablePart, name: &Ident) -> Result<()> {
        match part {
            TablePart::Column => self.drop_column(find_column(&self.table, name)?),
            TablePart::Period => self.drop_period(find_period(&self.table, name)?),
            TablePart::Constraint => {
                self.require_constraint(name)?;
                self.remove_rule(&name.value);
                Ok(())
            }
        }
    }
}
