//! The columns and slots of a statement.

use std::ops::Range;
use std::sync::Arc;

use bvdb_table::Table;
use bvdb_types::DataType;

use super::Term;
use crate::plan::Slot;

/// Ids are given out in rising order, so a column that is older than a query belongs to a query around it.
pub type ColumnId = usize;

#[derive(Clone, Debug)]
struct ColumnFacts {
    data_type: DataType,
    origin: Option<(Arc<Table>, usize)>,
}

#[derive(Clone, Debug, Default)]
pub struct Columns {
    facts: Vec<ColumnFacts>,
    slots: usize,
    /// The columns that say whether a relation has a row, each with that relation's columns.
    markers: Vec<(ColumnId, Vec<ColumnId>)>,
}

impl Columns {
    /// The id that the next column will get.
    pub fn next_id(&self) -> ColumnId {
        self.facts.len()
    }

    pub fn add(&mut self, data_type: DataType) -> ColumnId {
        self.add_all([data_type]).start
    }

    pub fn add_all(&mut self, types: impl IntoIterator<Item = DataType>) -> Range<ColumnId> {
        self.extend(types.into_iter().map(|data_type| ColumnFacts { data_type, origin: None }))
    }

    /// Adds a column for each of the table's stored types.
    pub fn add_table(&mut self, table: &Arc<Table>) -> Range<ColumnId> {
        let facts = |(position, data_type)| ColumnFacts { data_type, origin: Some((table.clone(), position)) };
        self.extend(table.stored_types().enumerate().map(facts))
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

    fn extend(&mut self, facts: impl Iterator<Item = ColumnFacts>) -> Range<ColumnId> {
        let first = self.next_id();
        self.facts.extend(facts);
        first..self.next_id()
    }

    pub fn data_type(&self, column: ColumnId) -> DataType {
        self.facts[column].data_type
    }

    /// The table that the column is read from, and its position there.
    pub fn origin(&self, column: ColumnId) -> Option<(&Arc<Table>, usize)> {
        self.facts[column].origin.as_ref().map(|(table, position)| (table, *position))
    }

    pub fn term(&self, column: ColumnId) -> Term {
        Term::column(column, self.data_type(column))
    }

    pub fn terms(&self, columns: impl IntoIterator<Item = ColumnId>) -> Vec<Term> {
        columns.into_iter().map(|column| self.term(column)).collect()
    }

    /// Whether two columns are the ends of a declared period in one row, so that the first is less than the second.
    pub fn are_period(&self, start: ColumnId, end: ColumnId) -> bool {
        let (Some((table, first)), Some((_, second))) = (self.origin(start), self.origin(end)) else { return false };
        start - first == end - second
            && table.periods.iter().any(|period| (period.start, period.end) == (first, second))
    }

    pub fn add_slot(&mut self) -> Slot {
        self.slots += 1;
        Slot(self.slots - 1)
    }

    /// Makes `term` read the columns that `is_outer` picks from slots, and notes in `bindings` what fills each.
    pub fn capture(&mut self, term: &mut Term, is_outer: &impl Fn(ColumnId) -> bool, bindings: &mut Vec<(Slot, Term)>) {
        term.replace(&mut |part| {
            part.as_column().filter(|column| is_outer(*column))?;
            let known = bindings.iter().find(|(_, value)| value == part).map(|(slot, _)| *slot);
            let slot = known.unwrap_or_else(|| {
                let slot = self.add_slot();
                bindings.push((slot, part.clone()));
                slot
            });
            Some(Term::outer(slot, part.data_type))
        });
    }
}
