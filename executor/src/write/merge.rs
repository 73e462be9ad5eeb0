//! `MERGE`. Its query has chosen a step for each row, and computed that step's values.

use bvdb_planner::write::MergeStep;
use bvdb_table::{ColumnNumber, Table};
use bvdb_types::{Batch, Result, error};

use super::insert::RowBuilder;
use super::keys::WrittenRows;
use super::statement::Output;
use super::update::assign;
use super::{Tables, fill, integers};
use crate::{Context, Cursor};

pub(super) struct Merger {
    pub cursor: Cursor,
    steps: Vec<Step>,
    rows: MergedRows,
}

enum Step {
    Insert { builder: Box<RowBuilder>, values: Batch, first_value: usize },
    Update { columns: Vec<ColumnNumber>, first_value: usize },
    Delete,
    Nothing,
}

/// The rows that one step is changing.
struct MergedRows {
    /// Their positions in the query's batch.
    selected: Vec<usize>,
    old: Batch,
    new: Batch,
    row_id: ColumnNumber,
    written: WrittenRows,
}

impl Merger {
    pub fn new(table: &Table, cursor: Cursor, steps: &[MergeStep]) -> Self {
        let steps = steps.iter().map(|step| match step {
            MergeStep::Insert { plan, first_value } => {
                let builder = Box::new(RowBuilder::new(table, plan));
                Step::Insert { values: builder.empty_batch(), builder, first_value: *first_value }
            }
            MergeStep::Update { columns, first_value } => {
                Step::Update { columns: columns.clone(), first_value: *first_value }
            }
            MergeStep::Delete => Step::Delete,
            MergeStep::Nothing => Step::Nothing,
        });
        let rows = MergedRows {
            selected: Vec::new(),
            old: Batch::new(table.stored_types()),
            new: Batch::new(table.stored_types()),
            row_id: table.row_id_position(),
            written: WrittenRows::default(),
        };
        Self { cursor, steps: steps.collect(), rows }
    }

    pub fn run(&mut self, context: &Context<'_>, tables: &mut Tables, output: &mut Output) -> Result<()> {
        let Self { cursor, steps, rows } = self;
        for step in &mut *steps {
            if let Step::Insert { builder, .. } = step {
                builder.restart();
            }
        }

        cursor.start(context)?;
        while let Some(source) = cursor.next(context)? {
            let chosen = &source.columns[rows.old.columns.len()];
            let numbers = integers(chosen)?;
            for (number, step) in (0..).zip(&mut *steps) {
                rows.selected.clear();
                rows.selected.extend((0..source.rows).filter(|row| numbers[*row] == number && !chosen.is_null(*row)));
                if !rows.selected.is_empty() {
                    rows.take_step(context, step, source, tables, output)?;
                }
            }
        }
        rows.written = WrittenRows::default();
        Ok(())
    }
}

impl MergedRows {
    fn take_step(
        &mut self,
        context: &Context<'_>,
        step: &mut Step,
        source: &Batch,
        tables: &mut Tables,
        output: &mut Output,
    ) -> Result<()> {
        match step {
            Step::Nothing => return Ok(()),
            Step::Delete => {
                self.take_old_rows(source)?;
                tables.delete(context, &self.old)?;
                std::mem::swap(&mut self.old, &mut self.new);
            }
            Step::Update { columns, first_value } => {
                self.take_old_rows(source)?;
                assign(&mut self.new, source, columns, *first_value, &self.selected);
                tables.update(context, &self.old, &mut self.new)?;
            }
            Step::Insert { builder, values, first_value } => {
                values.clear();
                values.rows = self.selected.len();
                for (to, from) in values.columns.iter_mut().zip(&source.columns[*first_value..]) {
                    to.extend_rows(from, self.selected.iter().copied());
                }
                let rows = builder.build(context, values)?;
                tables.complete(context, rows)?;
                tables.insert(context, rows)?;
                output.note_inserted(rows);

                self.new.clear();
                self.new.append(rows);
                // A hidden row id is not known yet, and `RETURNING` cannot read it.
                if let Some(row_id) = self.new.columns.get_mut(rows.columns.len()) {
                    fill(row_id, rows.rows, 0)?;
                }
            }
        }
        output.add_changed(context, &mut self.new, source, &self.selected)
    }

    fn take_old_rows(&mut self, source: &Batch) -> Result<()> {
        self.old.clear();
        self.old.extend_rows(source, self.selected.iter().copied());
        if !integers(&self.old.columns[self.row_id])?.iter().all(|row_id| self.written.insert(*row_id)) {
            let fault = error!(Constraint, "MERGE cannot affect a row a second time");
            return Err(fault.with_hint("let at most one row of the source match each row of the target"));
        }
        Ok(())
    }
}
