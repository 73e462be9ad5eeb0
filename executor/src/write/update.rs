//! `UPDATE` and `DELETE`, of whole rows or `FOR PORTION OF` a period.

use bvdb_planner::write::PortionPlan;
use bvdb_table::{ColumnNumber, PeriodDef, Table};
use bvdb_types::{Batch, Result, bail};

use super::statement::Output;
use super::{ONE_ROW, Tables, fill, integers, integers_mut, new_rows};
use crate::{Context, Cursor, Evaluator};

pub(super) struct Updater {
    /// Yields the stored row, the new values, and whatever else `RETURNING` reads.
    pub cursor: Cursor,
    /// The columns of the new values; `None` to delete.
    columns: Option<Vec<ColumnNumber>>,
    portion: Option<Portion>,
    selected: Vec<usize>,
    old: Batch,
    new: Batch,
}

/// `FOR PORTION OF`.
struct Portion {
    period: PeriodDef,
    bounds: Evaluator,
    from: i64,
    to: i64,
    leftovers: Batch,
}

impl Updater {
    pub fn new(table: &Table, cursor: Cursor, columns: Option<&[ColumnNumber]>, portion: Option<&PortionPlan>) -> Self {
        let portion = portion.map(|PortionPlan { period, bounds }| Portion {
            period: table.periods[*period].clone(),
            bounds: Evaluator::new(bounds),
            from: 0,
            to: 0,
            leftovers: new_rows(table),
        });
        let old = Batch::new(table.stored_types());
        let new = Batch::new(table.stored_types());
        Self { cursor, columns: columns.map(Vec::from), portion, selected: Vec::new(), old, new }
    }

    pub fn run(&mut self, context: &Context<'_>, tables: &mut Tables, output: &mut Output) -> Result<()> {
        let Self { cursor, columns, portion, selected, old, new } = self;
        if let Some(portion) = portion
            && !portion.begin(context)?
        {
            return Ok(());
        }

        cursor.start(context)?;
        while let Some(source) = cursor.next(context)? {
            selected.clear();
            match portion {
                Some(portion) => portion.select(source, selected)?,
                None => selected.extend(0..source.rows),
            }
            if selected.is_empty() {
                continue;
            }

            old.clear();
            old.extend_rows(source, selected.iter().copied());
            if columns.is_some() || output.has_returning() {
                assign(new, source, columns.as_deref().unwrap_or_default(), old.columns.len(), selected);
                if let Some(portion) = portion {
                    portion.clip(new)?;
                }
            }

            match columns {
                Some(_) => tables.update(context, old, new)?,
                None => tables.delete(context, old)?,
            }
            if let Some(portion) = portion {
                portion.keep_leftovers(context, tables, old)?;
            }
            output.add_changed(context, new, source, selected)?;
        }
        Ok(())
    }
}

/// Makes `new` the selected stored rows of `source`, with its values from `first_value` on in `columns`.
pub(super) fn assign(
    new: &mut Batch,
    source: &Batch,
    columns: &[ColumnNumber],
    first_value: usize,
    selected: &[usize],
) {
    new.clear();
    for (position, column) in new.columns.iter_mut().enumerate() {
        let from = match columns.iter().position(|assigned| assigned.index() == position) {
            Some(value) => first_value + value,
            None => position,
        };
        column.extend_rows(&source.columns[from], selected.iter().copied());
    }
    new.rows = selected.len();
}

impl Portion {
    /// Computes the bounds. False if they are equal, so that there is nothing to do.
    fn begin(&mut self, context: &Context<'_>) -> Result<bool> {
        self.bounds.restart();
        let bounds = self.bounds.evaluate(context, &ONE_ROW)?.row(0);

        let name = &self.period.name;
        let Some((from, to)) = bounds[0].as_i64().zip(bounds[1].as_i64()) else {
            let fault = bvdb_types::error!(InvalidValue, "a bound of the portion of period \"{name}\" is NULL");
            return Err(fault.with_hint("write 'infinity' or '-infinity' for an open side"));
        };
        if from > to {
            bail!(InvalidValue, "the portion of period \"{name}\" is reversed: FROM {} TO {}", bounds[0], bounds[1]);
        }

        self.from = from;
        self.to = to;
        Ok(from < to)
    }

    fn periods<'a>(&self, rows: &'a Batch) -> Result<(&'a [i64], &'a [i64])> {
        Ok((integers(&rows.columns[self.period.start])?, integers(&rows.columns[self.period.end])?))
    }

    /// Picks the rows whose periods overlap the portion.
    fn select(&self, rows: &Batch, selected: &mut Vec<usize>) -> Result<()> {
        let (starts, ends) = self.periods(rows)?;
        selected.extend((0..rows.rows).filter(|row| starts[*row] < self.to && self.from < ends[*row]));
        Ok(())
    }

    /// Cuts the rows' periods down to the portion.
    fn clip(&self, rows: &mut Batch) -> Result<()> {
        for start in integers_mut(&mut rows.columns[self.period.start])? {
            *start = self.from.max(*start);
        }
        for end in integers_mut(&mut rows.columns[self.period.end])? {
            *end = self.to.min(*end);
        }
        Ok(())
    }

    /// Inserts the parts of the rows that lie before and after the portion.
    fn keep_leftovers(&mut self, context: &Context<'_>, tables: &mut Tables, old: &Batch) -> Result<()> {
        let (starts, ends) = self.periods(old)?;
        let before: Vec<_> = (0..old.rows).filter(|row| starts[*row] < self.from).collect();
        let after: Vec<_> = (0..old.rows).filter(|row| self.to < ends[*row]).collect();

        // The part before ends where the portion starts, and the part after starts where it ends.
        for (rows, column, bound) in [(before, self.period.end, self.from), (after, self.period.start, self.to)] {
            if !rows.is_empty() {
                self.leftovers.clear();
                self.leftovers.extend_rows(old, rows.iter().copied());
                fill(&mut self.leftovers.columns[column], rows.len(), bound)?;
                tables.complete(context, &mut self.leftovers)?;
                tables.insert(context, &self.leftovers)?;
            }
        }
        Ok(())
    }
}
