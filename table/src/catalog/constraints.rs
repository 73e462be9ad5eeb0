//! A table's rules, as errors describe them to a program.

use bvdb_types::{Constraint, ConstraintKind};

use super::{ForeignKey, Table, same_name};
use crate::ColumnNumber;

impl Table {
    /// A column's name. A hidden one that an index is on stands for its expression.
    pub fn label_of(&self, column: ColumnNumber) -> &str {
        match self.columns.get(column.index()) {
            Some(own) if own.hidden => own.generated().unwrap_or(&own.name),
            Some(own) => &own.name,
            None => "row id",
        }
    }

    pub fn constraint(&self, kind: ConstraintKind, name: Option<&str>, columns: &[ColumnNumber]) -> Constraint {
        self.constraint_with_period(kind, name, columns, None)
    }

    /// The key or the unique index of that name, which is on these columns.
    pub fn key_constraint(&self, name: &str, columns: &[ColumnNumber]) -> Constraint {
        let key = self.keys.iter().find(|key| same_name(&key.name, name));
        let kind = if key.is_some_and(|key| key.primary) { ConstraintKind::PrimaryKey } else { ConstraintKind::Unique };
        self.constraint_with_period(kind, Some(name), columns, key.and_then(|key| key.period))
    }

    pub fn foreign_key_constraint(&self, key: &ForeignKey) -> Constraint {
        self.constraint_with_period(ConstraintKind::ForeignKey, Some(&key.name), &key.columns, key.period)
    }

    fn constraint_with_period(
        &self,
        kind: ConstraintKind,
        name: Option<&str>,
        columns: &[ColumnNumber],
        period: Option<usize>,
    ) -> Constraint {
        let period = period.map(|period| self.periods[period].name.as_str());
        Constraint::new(kind, name, &self.name, columns.iter().map(|column| self.label_of(*column)).chain(period))
    }
}
