//! `ALTER TABLE`.

use bvdb_parser::ast::Ident;
use bvdb_parser::{AlterAction, TableElement, TablePart};
use bvdb_planner::write::{find_column, find_period, find_table, versioning_of};
use bvdb_table::same_name;
use bvdb_types::{DataType, Result, Value, error};

use super::draft::Draft;
use super::views::Renamed;
use super::{Editor, at};
use crate::write::{raise_history_start, table_by_id};

impl Editor<'_> {
    pub(super) fn alter_table(&mut self, name: &Ident, actions: &[AlterAction]) -> Result<()> {
        let id = find_table(&self.catalog(), name)?.id;
        for action in actions {
            let cascade = matches!(action, AlterAction::Drop { cascade: true, .. });
            self.keeping_views(cascade, |editor| {
                let mut draft =
                    Draft { cascade, ..Draft::of(editor.catalog(), &table_by_id(editor.run.reader(), id)?) };
                editor.edit(&mut draft, action)?;
                editor.store(draft)
            })?;
        }
        Ok(())
    }

    fn edit(&mut self, draft: &mut Draft, action: &AlterAction) -> Result<()> {
        match action {
            AlterAction::Add { elements, if_not_exists } => {
                if *if_not_exists && elements.first().is_some_and(|element| draft.has_element(element)) {
                    return Ok(());
                }
                self.add_elements(draft, &elements.iter().collect::<Vec<_>>())
            }
            AlterAction::Drop { part, name, if_exists, .. } if *if_exists && !draft.has_part(*part, name) => Ok(()),
            AlterAction::Drop { part, name, .. } => draft.drop_part(*part, name).map_err(|fault| at(name, fault)),
            AlterAction::Rename { part, name, to } => self.rename_part(draft, *part, name, to),
            AlterAction::RenameTable(to) => {
                self.require_free(to, Some(&draft.table.name))?;
                self.rename_in_views(&draft.table.name, Renamed::Relation, &to.value)?;
                draft.table.name.clone_from(&to.value);
                draft.table.indexes[0].name.clone_from(&to.value);
                Ok(())
            }
            AlterAction::AlterColumn { column, change } => self.alter_column(draft, column, change),
            AlterAction::ClusterBy(items) => self.cluster_by(draft, items),
            AlterAction::SetVersioning(true) => self.add_versioning(draft),
            AlterAction::SetVersioning(false) => draft.drop_versioning(),
            AlterAction::SetHistoryStart(text) => {
                let instant = Value::parse(DataType::TimestampTz, text, self.settings.time_zone)?.as_i64();
                let timeline = versioning_of(&draft.table)?.timeline;
                instant.map_or(Ok(()), |instant| raise_history_start(self.run.transaction, timeline, instant))
            }
        }
    }

    fn rename_part(&mut self, draft: &mut Draft, part: TablePart, name: &Ident, to: &Ident) -> Result<()> {
        let is_new_name = !same_name(&name.value, &to.value);
        if part == TablePart::Constraint {
            draft.require_constraint(name)?;
            if is_new_name {
                draft
                    .require_free_rule_name(to, draft.table.keys.iter().any(|key| same_name(&key.name, &name.value)))?;
            }
            draft.rename_rule(&name.value, &to.value);
            return Ok(());
        }
        if is_new_name {
            draft.require_free_part_name(to)?;
        }
        let table = &mut draft.table;
        let stored_name = match part {
            TablePart::Period => find_period(table, name).map(|period| &mut table.periods[period].name)?,
            _ => find_column(table, name).map(|column| &mut table.columns[column].name)?,
        };
        stored_name.clone_from(&to.value);
        self.rename_in_views(&draft.table.name, Renamed::Part(&name.value), &to.value)?;
        draft.rename_in_expressions(&name.value, &to.value)
    }
}

impl Draft {
    fn has_part(&self, part: TablePart, name: &Ident) -> bool {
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
            TablePart::Constraint => self.require_constraint(name).map(|()| self.remove_rule(&name.value)),
        }
    }
}
