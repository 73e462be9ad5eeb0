//! Volatile values that a query names more than once.
//!
//! In `SELECT random() AS r ... ORDER BY r` the call is written once, so it must be computed once for each row. Such an
//! item gets a column of its own. The later clauses read that column, and it is computed just before the first
//! operator that needs it.

use crate::logical::{ColumnId, Columns, Rel, Term, definition_of};

/// The columns that have yet to be computed.
#[derive(Default)]
pub struct VolatileItems {
    pub definitions: Vec<(ColumnId, Term)>,
}

impl VolatileItems {
    /// Replaces a volatile term with a new column.
    pub fn add(&mut self, term: &mut Term, columns: &mut Columns) {
        if term.is_volatile() {
            *term = self.define(term.take(), columns);
        }
    }

    /// A new column that stands for the term, whether or not that is volatile.
    pub fn define(&mut self, term: Term, columns: &mut Columns) -> Term {
        let column = columns.add(term.data_type);
        self.definitions.push((column, term));
        columns.term(column)
    }

    /// As [`Self::add`], but a key that repeats an item's text names that item.
    pub fn add_key(&mut self, key: &mut Term, columns: &mut Columns) {
        if !key.is_volatile() {
            return;
        }
        *key = match self.definitions.iter().find(|(_, definition)| definition.is_written_like(key)) {
            Some((column, _)) => columns.term(*column),
            None => self.define(key.take(), columns),
        };
    }

    /// Puts the definitions back in place of their columns. That is for a term that is their only reader, or is only
    /// looked at.
    pub fn write_out(&self, term: &mut Term) {
        term.replace(&mut |part| {
            let mut definition = definition_of(&self.definitions, part.as_column()?)?.clone();
            // A definition may read an earlier one.
            self.write_out(&mut definition);
            Some(definition)
        });
    }

    /// As [`Self::write_out`], on a copy.
    pub fn written_out(&self, term: &Term) -> Term {
        let mut term = term.clone();
        self.write_out(&mut term);
        term
    }

    /// Takes the definition, if the term is one of the columns. The caller must then compute it.
    pub fn take(&mut self, term: &Term) -> Option<(ColumnId, Term)> {
        let position = self.definitions.iter().position(|(column, _)| term.as_column() == Some(*column))?;
        Some(self.definitions.remove(position))
    }

    /// Adds to `rel` the columns that `reader` needs.
    pub fn compute_for(&mut self, reader: &Term, mut rel: Rel) -> Rel {
        let is_read = |(column, _): &mut (ColumnId, Term)| reader.reads_any(|read| read == *column);
        let needed: Vec<_> = self.definitions.extract_if(.., is_read).collect();

        // A key such as `r + random()` reads an item itself.
        for (_, definition) in &needed {
            rel = self.compute_for(definition, rel);
        }
        rel.extended(needed)
    }
}
