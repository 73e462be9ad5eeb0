//! The columns and slots of a statement.

use std::sync::Arc;

use bvdb_table::{ColumnNumber, PeriodDef, Table};
use bvdb_types::DataType;

use super::{Bindings, ColumnId, ColumnRange, Term};
use crate::plan::Slot;

#[derive(Clone, Debug)]
struct ColumnFacts {
    data_type: DataType,
    origin: Option<(Arc<Table>, ColumnNumber)>,
}

#[derive(Clone, Debug, Default)]
pub struct Columns {
    facts: Vec<ColumnFacts>,
    slots: usize,
    /// The columns that say whether a relation has a row, each with that relation's columns.
    markers: Vec<(ColumnId, Vec<ColumnId>)>,
    /// The columns that stand for a row of a function, each with that row's columns.
    records: Vec<(ColumnId, Vec<Field>)>,
}

/// A column of a function's row, under the name by which `(value).name` finds it.
#[derive(Clone, Copy, Debug)]
pub struct Field {
    pub name: &'static str,
    pub column: ColumnId,
}

impl Columns {
    /// The id that the next column will get.
    pub fn next_id(&self) -> ColumnId {
        ColumnId(self.facts.len())
    }

    pub fn add(&mut self, data_type: DataType) -> ColumnId {
        self.add_all([data_type]).start
    }

    pub fn add_all(&mut self, types: impl IntoIterator<Item = DataType>) -> ColumnRange {
        self.extend(types.into_iter().map(|data_type| ColumnFacts { data_type, origin: None }))
    }

    /// Adds a column for each of the table's stored types.
    pub fn add_table(&mut self, table: &Arc<Table>) -> ColumnRange {
        let facts = |(position, data_type)| ColumnFacts { data_type, origin: Some((table.clone(), position)) };
        self.extend(ColumnNumber::enumerate(table.stored_types()).map(facts))
    }

    /// Adds a column that is to be true in every row of the relation with these columns.
    pub fn add_marker(&mut self, of: Vec<ColumnId>) -> ColumnId {
        if let Some((known, _)) = self.markers.iter().find(|(_, columns)| *columns == of) {
            return *known;
        }
        let marker = self.add(DataType::Boolean);
        self.markers.push((marker, of));
        marker
    }

    /// The columns of the relation that `column` marks, if it is a marker.
    pub fn marked_by(&self, column: ColumnId) -> Option<&[ColumnId]> {
        self.markers.iter().find(|(marker, _)| *marker == column).map(|(_, columns)| &columns[..])
    }

    pub fn set_fields(&mut self, column: ColumnId, fields: Vec<Field>) {
        self.records.push((column, fields));
    }

    pub fn fields_of(&self, column: ColumnId) -> &[Field] {
        self.records.iter().find(|(owner, _)| *owner == column).map_or(&[], |(_, fields)| fields)
    }

    fn extend(&mut self, facts: impl Iterator<Item = ColumnFacts>) -> ColumnRange {
        let first = self.next_id();
        self.facts.extend(facts);
        self.since(first)
    }

    /// The ids that have been given out, from `first` on.
    pub fn since(&self, first: ColumnId) -> ColumnRange {
        ColumnRange { start: first, end: self.next_id() }
    }

    /// Types a column that was set aside.
    pub fn set_type(&mut self, column: ColumnId, data_type: DataType) {
        self.facts[column.0].data_type = data_type;
    }

    pub fn data_type(&self, column: ColumnId) -> DataType {
        self.facts[column.0].data_type
    }

    /// The table that the column is read from, and its position there.
    pub fn origin(&self, column: ColumnId) -> Option<(&Arc<Table>, ColumnNumber)> {
        self.facts[column.0].origin.as_ref().map(|(table, position)| (table, *position))
    }

    pub fn term(&self, column: ColumnId) -> Term {
        Term::column(column, self.data_type(column))
    }

    pub fn terms(&self, columns: impl IntoIterator<Item = ColumnId>) -> Vec<Term> {
        columns.into_iter().map(|column| self.term(column)).collect()
    }

    /// Whether two columns are the ends of a declared period in one row, so that the first is less than the second.
    pub fn are_period(&self, start: ColumnId, end: ColumnId) -> bool {
        let Some((table, start_position)) = self.origin(start) else { return false };
        let is_period =
            |period: &PeriodDef| period.start == start_position && self.sibling(start, period.end) == Some(end);
        table.periods.iter().any(is_period)
    }

    /// The column at `position` of the same stored row as `column`.
    pub fn sibling(&self, column: ColumnId, position: ColumnNumber) -> Option<ColumnId> {
        let (_, own_position) = self.origin(column)?;
        Some(ColumnId(column.0 - own_position.index() + position.index()))
    }

    pub fn add_slot(&mut self) -> Slot {
        self.slots += 1;
        Slot(self.slots - 1)
    }

    /// Makes `term` read the columns that `is_outer` picks from slots, and notes in `bindings` what fills each.
    pub fn capture(&mut self, term: &mut Term, is_outer: &impl Fn(ColumnId) -> bool, bindings: &mut Bindings) {
        term.replace(&mut |part| {
            part.as_column().filter(|column| is_outer(*column))?;
            if let Some((slot, _)) = bindings.iter().find(|(_, value)| value == part) {
                return Some(Term::outer(*slot, part.data_type));
            }

            let slot = self.add_slot();
            bindings.push((slot, part.clone()));
            Some(Term::outer(slot, part.data_type))
        });
    }
}
