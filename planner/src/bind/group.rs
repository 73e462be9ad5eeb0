//! Grouping. Once rows are grouped, a term may read them only through the keys and the aggregates.

use bvdb_types::{DataType, Result, Value, bail, error};

use super::group_by::{GroupBy, KeySet, is_constant};
use super::scope::Level;
use super::volatile::VolatileItems;
use crate::logical::{ColumnId, ColumnRange, Columns, Rel, Term};
use crate::plan::{Aggregate, ExprKind, GroupingSet};

/// The keys of a query that groups its rows.
pub struct Grouping {
    keys: Keys,
    /// The keys that each grouping set leaves out, in rising order. Empty if there is only one set.
    omissions: Vec<KeySet>,
    /// The columns of the rows before grouping.
    inputs: ColumnRange,
    /// Those of a function whose rows are grouped.
    generated: Vec<ColumnId>,
}

type Keys = Vec<(ColumnId, Term)>;

impl Grouping {
    pub fn new(group_by: GroupBy, inputs: ColumnRange, volatile: &mut VolatileItems, columns: &mut Columns) -> Self {
        // A volatile item of the select list that is a key is computed as the key, and keeps its column.
        let written_out: Vec<_> = group_by.keys.iter().map(|term| volatile.written_out(term)).collect();
        let mut keys: Keys = group_by.keys.iter().filter_map(|term| volatile.take(term)).collect();

        let mut positions = Vec::new();
        for (written, term) in group_by.keys.iter().zip(written_out) {
            let known = position_of(&keys, written).or_else(|| position_of(&keys, &term));
            positions.push(known.unwrap_or(keys.len()));
            if known.is_none() {
                let own = term.as_column().filter(|column| inputs.contains(*column));
                keys.push((own.unwrap_or_else(|| columns.add(term.data_type)), term));
            }
        }

        let mut grouping = Self { keys, omissions: Vec::new(), inputs, generated: Vec::new() };
        grouping.add_sets(&group_by, &positions, columns);
        grouping
    }

    /// `positions` says where each key of the clause is among ours.
    fn add_sets(&mut self, group_by: &GroupBy, positions: &[usize], columns: &mut Columns) {
        for set in &group_by.sets {
            let mut is_omitted = vec![true; self.keys.len()];
            set.iter().for_each(|written| is_omitted[positions[*written]] = false);
            let omitted: KeySet = (0..self.keys.len()).filter(|key| is_omitted[*key]).collect();
            if !group_by.is_distinct || !self.omissions.contains(&omitted) {
                self.omissions.push(omitted);
            }
        }
        if self.omissions.len() == 1 && !self.keys.is_empty() {
            self.omissions.clear();
        }

        // A key that may be NULL in the totals is no longer the column of the input, nor bound by its constraints.
        for (position, (column, term)) in self.keys.iter_mut().enumerate() {
            if self.inputs.contains(*column) && self.omissions.iter().any(|omitted| omits(omitted, position)) {
                *column = columns.add(term.data_type);
            }
        }
    }

    /// How many constants [`Self::finish`] will make.
    pub fn size_with(&self, groupings: &[(ColumnId, Vec<Term>)]) -> usize {
        self.omissions.len() * (self.keys.len() + groupings.len())
    }

    /// The keys and the sets. Each call of `GROUPING` becomes one more key, which is constant within a set.
    pub fn finish(
        self,
        groupings: &[(ColumnId, Vec<Term>)],
        columns: &mut Columns,
    ) -> Result<(Keys, Vec<GroupingSet>)> {
        let Self { mut keys, omissions, .. } = self;
        let mut calls = Vec::new();
        for (_, arguments) in groupings {
            let positions: Option<Vec<_>> = arguments.iter().map(|argument| position_of(&keys, argument)).collect();
            calls.push(
                positions
                    .ok_or_else(|| error!(InvalidStatement, "the arguments of GROUPING must be keys of GROUP BY"))?,
            );
        }

        let mut sets = Vec::new();
        for (number, omitted) in (0..).zip(&omissions) {
            let mut constants: Vec<_> = (0..keys.len()).map(|key| omits(omitted, key).then_some(Value::Null)).collect();
            for call in &calls {
                let bits = call.iter().fold(0, |bits, key| bits << 1 | i64::from(omits(omitted, *key)));
                constants.push(Some(Value::Integer(bits)));
            }
            constants.push(Some(Value::Integer(number)));
            sets.push(GroupingSet { constants });
        }

        keys.extend(groupings.iter().map(|(column, _)| (*column, Term::integer(0))));
        if !sets.is_empty() {
            keys.push((columns.add(DataType::Integer), Term::integer(0)));
        }
        Ok((keys, sets))
    }

    /// Whether a key reads a column of the relation.
    pub fn reads(&self, rel: &Rel) -> bool {
        self.keys.iter().any(|(_, key)| key.reads_any(|column| rel.provides(column)))
    }

    pub fn add_inputs(&mut self, generated: Vec<ColumnId>) {
        self.generated.extend(generated);
    }

    /// Rewrites a term over the input's rows as one over the groups.
    pub fn apply(&mut self, term: &mut Term, level: &Level, columns: &Columns) -> Result<()> {
        // A constant stays itself, even in the totals of a key that is written like it.
        if !self.omissions.is_empty() && is_constant(term) {
            return Ok(());
        }
        if let Some((column, _)) = self.keys.iter().find(|(_, key)| key.is_written_like(term)) {
            *term = Term::column(*column, term.data_type);
            return Ok(());
        }

        // Any other column of the input must be one that the keys determine. It then becomes a key itself.
        let is_input = |column: &ColumnId| {
            self.inputs.contains(*column) || self.generated.contains(column) || columns.marked_by(*column).is_some()
        };
        match term.as_column().filter(is_input) {
            None => term.arguments.iter_mut().try_for_each(|argument| self.apply(argument, level, columns)),
            Some(column) if self.determines(column, columns) => {
                self.keys.push((column, term.clone()));
                Ok(())
            }
            Some(column) => ungrouped(column, level),
        }
    }

    /// Whether the keys of every set include the primary key of the column's table.
    fn determines(&self, column: ColumnId, columns: &Columns) -> bool {
        if let Some(marked) = columns.marked_by(column) {
            return marked.iter().all(|column| self.determines(*column, columns));
        }

        let Some((table, _)) = columns.origin(column) else { return false };
        let is_key = |part| self.keys.iter().any(|(key, _)| Some(*key) == columns.sibling(column, part));
        table.primary_key().is_some_and(|key| key.period.is_none() && key.columns.iter().copied().all(is_key))
    }
}

/// The key that a term names by its column, or else repeats.
fn position_of(keys: &[(ColumnId, Term)], term: &Term) -> Option<usize> {
    let named = keys.iter().position(|(column, _)| term.as_column() == Some(*column));
    named.or_else(|| keys.iter().position(|(_, key)| key.is_written_like(term)))
}

fn omits(omitted: &KeySet, key: usize) -> bool {
    omitted.binary_search(&key).is_ok()
}

/// Gives the aggregates' operands columns of their own. Each grouping set then sees the same values, computed once.
pub fn compute_operands(input: Rel, aggregates: &mut [(ColumnId, Aggregate<Term>)], columns: &mut Columns) -> Rel {
    let mut define = |term: &mut Term, filter: Option<&Term>, definitions: &mut Keys| {
        if term.as_column().is_some() || term.is_fixed() {
            return;
        }
        let data_type = term.data_type;
        let column = columns.add(data_type);
        let mut value = std::mem::replace(term, columns.term(column));
        // It may fail for the rows that FILTER rejects.
        if let Some(filter) = filter {
            value = Term::new(ExprKind::Case, vec![filter.clone(), value, Term::null(data_type)], data_type);
        }
        definitions.push((column, value));
    };

    let mut filters = Vec::new();
    let mut operands = Vec::new();
    for (_, Aggregate { arguments, filter, order_by, .. }) in aggregates {
        if let Some(filter) = filter {
            define(filter, None, &mut filters);
        }
        for operand in arguments.iter_mut().chain(order_by.iter_mut().map(|key| &mut key.expr)) {
            define(operand, filter.as_ref(), &mut operands);
        }
    }
    input.extended(filters).extended(operands)
}

fn ungrouped(column: ColumnId, level: &Level) -> Result<()> {
    let Some(entry) = level.scope.entries.iter().find(|entry| entry.term.reads_any(|read| read == column)) else {
        bail!(InvalidStatement, "a column must appear in GROUP BY or be used in an aggregate");
    };
    let place = level.column_places.iter().find(|(mentioned, _)| *mentioned == column).and_then(|(_, place)| *place);
    Err(error!(InvalidStatement, "column \"{}\" must appear in GROUP BY or be used in an aggregate", entry.name)
        .at(place))
}
