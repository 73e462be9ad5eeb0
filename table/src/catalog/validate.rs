//! The check that a catalog read from a file is whole, so that no other code need doubt a position or an id in it.

use std::collections::HashSet;

use bvdb_types::vector::MAX_DIMENSIONS;
use bvdb_types::{DataType, Result, bail};

use super::{Attribute, Catalog, ForeignKey, Index, Method, Table, Versioning};
use crate::ColumnNumber;

const MAX_DECIMAL_DIGITS: u8 = 38;

impl Catalog {
    /// Fails with a corruption error if a definition points at something that is not there, or of the wrong type.
    pub fn validate(&self) -> Result<()> {
        let mut table_ids = HashSet::new();
        let mut tree_ids = HashSet::new();
        for table in &self.tables {
            let ids_are_new =
                table_ids.insert(table.id) && table.indexes.iter().all(|index| tree_ids.insert(index.tree));
            let parts = [
                ("id", ids_are_new),
                ("column", table.columns_are_sound()),
                ("period", table.periods.iter().all(|period| table.is_period(period.start, period.end))),
                ("index", table.indexes_are_sound()),
                ("key", table.keys.iter().all(|key| table.has_key_parts(&key.columns, key.period))),
                ("foreign key", table.foreign_keys.iter().all(|key| self.foreign_key_is_sound(table, key))),
                ("history", table.versioning.is_none_or(|versioning| self.versioning_is_sound(table, versioning))),
            ];
            if let Some((part, _)) = parts.iter().find(|(_, is_sound)| !is_sound) {
                bail!(Corrupt, "the catalog is damaged: table \"{}\" has a bad {part}", table.name);
            }
        }

        for sequence in &self.sequences {
            if sequence.increment == 0 || sequence.min >= sequence.max || ![16, 32, 64].contains(&sequence.bits) {
                bail!(Corrupt, "the catalog is damaged: sequence \"{}\" has bad options", sequence.name);
            }
        }
        Ok(())
    }

    fn foreign_key_is_sound(&self, table: &Table, key: &ForeignKey) -> bool {
        table.has_key_parts(&key.columns, key.period)
            && key.columns.len() == key.parent_columns.len()
            && key.period.is_some() == key.parent_period.is_some()
            && self.table(key.parent).is_some_and(|parent| parent.has_key_parts(&key.parent_columns, key.parent_period))
    }

    fn versioning_is_sound(&self, table: &Table, versioning: Versioning) -> bool {
        let types = |table: &Table| table.columns.iter().map(|column| column.data_type).collect::<Vec<_>>();
        let hidden = |id| self.table(id).filter(|table| table.hidden);
        table.is_period(versioning.start, versioning.end)
            && table.type_of(versioning.start) == Some(DataType::TimestampTz)
            && hidden(versioning.history).is_some_and(|history| types(history) == types(table))
            && hidden(versioning.timeline).is_some_and(|timeline| {
                timeline.row_id_column == Some(ColumnNumber(0)) && types(timeline) == [DataType::Integer; 2]
            })
    }
}

impl Table {
    fn type_of(&self, column: ColumnNumber) -> Option<DataType> {
        self.columns.get(column.index()).map(|column| column.data_type)
    }

    fn has_columns(&self, columns: &[ColumnNumber]) -> bool {
        columns.iter().all(|column| column.index() < self.columns.len())
    }

    fn has_key_parts(&self, columns: &[ColumnNumber], period: Option<usize>) -> bool {
        self.has_columns(columns) && period.map_or(!columns.is_empty(), |period| period < self.periods.len())
    }

    fn is_period(&self, start: ColumnNumber, end: ColumnNumber) -> bool {
        start != end
            && self.type_of(start) == self.type_of(end)
            && matches!(self.type_of(start), Some(DataType::Date | DataType::Timestamp | DataType::TimestampTz))
    }

    fn is_predicate(&self, column: Option<ColumnNumber>) -> bool {
        column.is_none_or(|column| self.type_of(column) == Some(DataType::Boolean))
    }

    fn columns_are_sound(&self) -> bool {
        self.row_id_column.is_none_or(|column| self.type_of(column) == Some(DataType::Integer))
            && self.columns.iter().all(|column| self.is_predicate(column.computed_if))
            && self.columns.iter().all(|column| match column.data_type {
                DataType::Integer => true,
                _ if column.identity().is_some() => false,
                DataType::Decimal(Some(digits)) => {
                    digits.scale <= digits.precision && (1..=MAX_DECIMAL_DIGITS).contains(&digits.precision)
                }
                DataType::Vector(Some(dimensions)) | DataType::Array(&DataType::Vector(Some(dimensions))) => {
                    (1..=MAX_DIMENSIONS).contains(&dimensions)
                }
                _ => true,
            })
    }

    fn indexes_are_sound(&self) -> bool {
        let Some((rows, others)) = self.indexes.split_first() else { return false };
        rows.attributes.is_empty() == rows.capabilities().is_ordered
            && [Method::default(), Method::FOR_BOXES].contains(&rows.method)
            && rows.predicate.is_none()
            && others.iter().all(|index| !index.attributes.is_empty())
            && self.indexes.iter().all(|index| self.index_is_sound(index))
    }

    fn index_is_sound(&self, index: &Index) -> bool {
        self.has_columns(&index.include)
            && self.is_predicate(index.predicate)
            && index
                .options
                .iter()
                .all(|(name, value)| index.capabilities().option(name).is_some_and(|range| range.contains(value)))
            && (!index.unique || index.capabilities().enforces_unique)
            && index.attributes.iter().all(|attribute| match *attribute {
                Attribute::Column { column, .. } => column.index() < self.columns.len(),
                Attribute::Period { start, end } => index.capabilities().searches_boxes && self.is_period(start, end),
            })
    }
}
