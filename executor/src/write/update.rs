//! `UPDATE` and `DELETE`, of whole rows or `FOR PORTION OF` a period.

use bvdb_planner::write::PortionPlan;
use bvdb_table::{PeriodDef, Table};
use bvdb_types::{Batch, Result, bail};

use super::statement::Output;
use super::{ONE_ROW, Tables, fill, integers, integers_mut, new_rows};
use crate::{Context, Cursor, Evaluator};

pub(super) struct Updater {
    /// Yields the stored row, the new values, and whatever else `RETURNING` reads.
    pub cursor: Cursor,
    /// The columns of the new values; `None` to delete.
    columns: Option<Vec<usize>>,
    portion: Option<Portion>,
    selected: Vec<usize>,
    old: Batch,
    new: Batch,
}

struct Portion {
    period: PeriodDef,
    bounds: Evaluator,
    from: i64,
    to: i64,
    leftovers: Batch,
}

impl Updater {
    pub fn new(table: &Table, cursor: Cursor, columns: Option<&[usize]>, portion: Option<&PortionPlan>) -> Self {
        let portion = portion.map(|PortionPlan { period, bounds }| Portion {
            period: table.periods[*period].clone(),
            bounds: Evaluator::new(bounds),
            from: 0,
            to: 0,
            leftovers: new_rows(table),
        });
        let [old, new] = [(); 2].map(|()| Batch::new(table.stored_types()));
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
                assign(new, source, columns.as_deref().unwrap_or_default(), selected);
                portion.iter().try_for_each(|portion| portion.clip(new))?;
            }
            match columns {
                Some(_) => tables.update(context, old, new)?,
                None => tables.delete(context, old)?,
            }
            portion.iter_mut().try_for_each(|portion| portion.keep_leftovers(context, tables, old))?;
            output.add_changed(context, new, source, selected)?;
        }
        Ok(())
    }
}

/// Makes `new` the selected stored rows of `source`, with the values that follow them in `columns`.
fn assign(new: &mut Batch, source: &Batch, columns: &[usize], selected: &[usize]) {
    let first_value = new.columns.len();
    new.clear();
    for (position, column) in new.columns.iter_mut().enumerate() {
        let from = columns.iter().position(|assigned| *assigned == position).map_or(position, |at| first_value + at);
        column.extend_rows(&source.columns[from], selected.iter().copied());
    }
    new.rows = selected.len();
}

impl Portion {
    /// Computes the bounds. False if they are equal, so that there is nothing to do.
    fn begin(&mut self, context: &Context<'_>) -> Result<bool> {
        self.bounds.restart();
        let (bounds, name) = (self.bounds.evaluate(context, &ONE_ROW)?.row(0), &self.period.name);
        let Some((from, to)) = bounds[0].as_i64().zip(bounds[1].as_i64()) else {
            let fault = bvdb_types::error!(InvalidValue, "a bound of the portion of period \"{name}\" is NULL");
            return Err(fault.with_hint("write 'infinity' or '-infinity' for an open side"));
        };
        if from > to {
            bail!(InvalidValue, "the portion of period \"{name}\" is reversed: FROM {} TO {}", bounds[0], bounds[1]);
        }
        (self.from, self.to) = (from, to);
        Ok(from < to)
    }

    fn periods<'a>(&self, rows: &'a Batch) -> Result<(&'a [i64], &'a [i64])> {
        Ok((integers(&rows.columns[self.period.start])?, integers(&rows.columns[self.period.end])?))
    }

    fn select(&self, rows: &Batch, selected: &mut Vec<usize>) -> Result<()> {
        let (starts, ends) = self.periods(rows)?;
        selected.extend((0..rows.rows).filter(|row| starts[*row] < self.to && self.from < ends[*row]));
        Ok(())
    }

    fn clip(&self, rows: &mut Batch) -> Result<()> {
        integers_mut(&mut rows.columns[self.period.start])?.iter_mut().for_each(|start| *start = self.from.max(*start));
        integers_mut(&mut rows.columns[self.period.end])?.iter_mut().for_each(|end| *end = self.to.min(*end));
        Ok(())
    }

    /// Inserts the parts of the rows that lie before and after the portion.
    fn keep_leftovers(&mut self, context: &Context<'_>, tables: &mut Tables, old: &Batch) -> Result<()> {
        let (starts, ends) = self.periods(old)?;
        let before: Vec<_> = (0..old.rows).filter(|row| starts[*row] < self.from).collect();
        let after: Vec<_> = (0..old.rows).filter(|row| self.to < ends[*row]).collect();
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
