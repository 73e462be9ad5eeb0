//! The expressions that show an operand only some of the rows: `AND`, `OR`, `CASE` and `COALESCE`.

use bvdb_types::{Column, ColumnData, DataType, Result};

use super::{Expression, Input, booleans, booleans_mut};
use crate::columns::{check_copies, copy_column, keep_positions, row_mask, select_where};
use crate::run::Run;

/// Some of an expression's rows, known both by their place in its result and by their place in the batch.
#[derive(Default)]
struct Subset {
    places: Vec<u32>,
    rows: Vec<u32>,
}

impl Subset {
    fn fill(&mut self, input: Input<'_>) {
        self.places.clear();
        self.places.extend(0..input.rows() as u32);
        input.selection.unwrap_or(&self.places).clone_into(&mut self.rows);
    }

    fn keep(&mut self, positions: &[u32]) {
        keep_positions(&mut self.places, positions);
        keep_positions(&mut self.rows, positions);
    }

    fn len(&self) -> usize {
        self.rows.len()
    }

    fn of<'a>(&'a self, input: Input<'a>) -> Input<'a> {
        Input::selected(input.batch, &self.rows)
    }
}

pub struct Branches {
    /// The rows that no operand has decided yet.
    open: Subset,
    taken: Subset,
    positions: Vec<u32>,
    /// The results of the branches one after another, and where among them each row's result is.
    parts: Column,
    picks: Vec<u32>,
}

impl Branches {
    pub fn new(data_type: DataType) -> Self {
        let parts = Column::new(data_type);
        Self { open: Subset::default(), taken: Subset::default(), positions: Vec::new(), parts, picks: Vec::new() }
    }

    fn begin(&mut self, input: Input<'_>) {
        self.open.fill(input);
        self.parts.clear();
        self.picks.resize(input.rows(), 0);
    }

    /// `OR` if `decisive` is true, and `AND` if false.
    pub fn junction(
        &mut self,
        decisive: bool,
        operands: &mut [Expression],
        input: Input<'_>,
        run: &mut Run<'_>,
        out: &mut Column,
    ) -> Result<()> {
        self.open.fill(input);
        for operand in operands {
            operand.evaluate(self.open.of(input), run)?;
            let result = operand.result(input.batch);
            let values = booleans(result);
            let mask = row_mask(result);
            if result.has_nulls() {
                for (at, place) in self.open.places.iter().enumerate() {
                    if result.is_null(at & mask) {
                        out.set_null(*place as usize);
                    }
                }
            }

            // A NULL decides nothing: `NULL OR true` is true.
            let is_open = |at: usize| (values[at & mask] != decisive) | result.is_null(at & mask);
            select_where(self.open.len(), &mut self.positions, is_open);
            self.open.keep(&self.positions);
            if self.open.len() == 0 {
                break;
            }
        }

        // A row that was decided has the decisive value, even if an earlier operand was NULL.
        let values = booleans_mut(out);
        values.resize(input.rows(), decisive);
        self.open.places.iter().for_each(|place| values[*place as usize] = !decisive);
        if let ColumnData::Boolean(values) = &out.data {
            out.nulls.iter_mut().zip(values).for_each(|(null, value)| *null &= *value != decisive);
        }
        Ok(())
    }

    pub fn case(
        &mut self,
        operands: &mut [Expression],
        input: Input<'_>,
        run: &mut Run<'_>,
        out: &mut Column,
    ) -> Result<()> {
        self.begin(input);

        // The operands are pairs of a condition and a value, and last the value of `ELSE` alone.
        for branch in operands.chunks_mut(2) {
            let Some((value, condition)) = branch.split_last_mut() else { continue };
            match condition.first_mut() {
                Some(condition) => {
                    condition.evaluate(self.open.of(input), run)?;
                    self.take_where(condition.result(input.batch));
                }
                None => std::mem::swap(&mut self.taken, &mut self.open),
            }

            if self.taken.len() > 0 {
                value.evaluate(self.taken.of(input), run)?;
                let result = value.result(input.batch);
                if self.taken.len() == input.rows() {
                    copy_column(result, out);
                    return Ok(());
                }
                add_part(result, &self.taken.places, &mut self.parts, &mut self.picks);
            }
            if self.open.len() == 0 {
                break;
            }
        }
        self.assemble(out)
    }

    fn assemble(&self, out: &mut Column) -> Result<()> {
        check_copies(&self.parts, self.picks.len())?;
        out.gather(&self.parts, &self.picks);
        Ok(())
    }

    /// Moves the open rows for which `condition` is true to `taken`.
    fn take_where(&mut self, condition: &Column) {
        let values = booleans(condition);
        let mask = row_mask(condition);
        let is_true = |at: usize| values[at & mask] & !condition.is_null(at & mask);
        select_where(self.open.len(), &mut self.positions, is_true);
        for (to, from) in [(&mut self.taken.places, &self.open.places), (&mut self.taken.rows, &self.open.rows)] {
            to.clear();
            to.extend(self.positions.iter().map(|at| from[*at as usize]));
        }

        select_where(self.open.len(), &mut self.positions, |at| !is_true(at));
        self.open.keep(&self.positions);
    }

    pub fn coalesce(
        &mut self,
        operands: &mut [Expression],
        input: Input<'_>,
        run: &mut Run<'_>,
        out: &mut Column,
    ) -> Result<()> {
        self.begin(input);
        for operand in operands {
            operand.evaluate(self.open.of(input), run)?;
            let result = operand.result(input.batch);
            if self.open.len() == input.rows() && !result.has_nulls() {
                copy_column(result, out);
                return Ok(());
            }

            // The NULLs are picked too, until a later operand replaces them.
            add_part(result, &self.open.places, &mut self.parts, &mut self.picks);
            let mask = row_mask(result);
            select_where(self.open.len(), &mut self.positions, |at| result.is_null(at & mask));
            self.open.keep(&self.positions);
            if self.open.len() == 0 {
                break;
            }
        }
        self.assemble(out)
    }
}

/// Makes `result` the outcome for the rows at `places`.
fn add_part(result: &Column, places: &[u32], parts: &mut Column, picks: &mut [u32]) {
    let first = parts.len();
    let mask = row_mask(result);
    parts.extend_range(result, 0..result.len());
    places.iter().enumerate().for_each(|(at, place)| picks[*place as usize] = (first + (at & mask)) as u32);
}
