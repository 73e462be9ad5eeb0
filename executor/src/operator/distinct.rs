//! `DISTINCT`.

use bvdb_planner::plan::{Expr, Plan};
use bvdb_runtime::Reservation;
use bvdb_types::{BATCH_ROWS, Batch, ColumnData, DataType, Result};

use super::{Operator, Source, more_than};
use crate::build::Builder;
use crate::columns::{NO_ROW, empty_like, pass_rows, select_where};
use crate::eval::{ExprList, Input, refer_to};
use crate::hash::{KeySet, not_distinct};
use crate::run::Run;
use crate::sort::{Order, Sorter};

/// The first row for each key, in the input's order. It streams while the keys fit in memory, and then sorts the rest.
pub struct Distinct {
    input: Source,
    keys: ExprList,
    seen: KeySet,
    reservation: Reservation,
    rest: Option<Box<Sorter>>,
}

impl Distinct {
    pub fn new(input: &Plan, keys: &[Expr], builder: &mut Builder) -> Self {
        let keys = ExprList::new(keys, builder);
        let reservation = builder.memory().reserve("DISTINCT");
        Self { input: builder.source(input), seen: KeySet::new(keys.types()), keys, reservation, rest: None }
    }

    fn forget(&mut self) {
        self.seen.table.clear();
        self.reservation.release();
    }

    /// Sorts the remaining rows that have a new key, by that key. Each is followed by its number and its key.
    fn sort_by_key(&mut self, run: &mut Run<'_>) -> Result<(Sorter, Batch)> {
        let width = self.input.batch.columns.len();
        let types = self.input.types().chain([DataType::Integer]).chain(self.keys.types());
        let orders = self.keys.types().map(|_| Order::default()).collect();
        let mut sorter = Sorter::new(types.clone(), orders, self.reservation.memory());
        let mut rows = Batch::new(types);
        let mut selection = Vec::new();
        let mut numbers = 0..;

        while self.input.next(run, BATCH_ROWS)? {
            let keys = self.keys.columns(Input::all(&self.input.batch), run)?;
            self.seen.find(&keys, self.input.batch.rows);
            select_where(self.input.batch.rows, &mut selection, |row| self.seen.ids[row] == NO_ROW);

            rows.clear();
            rows.gather(&self.input.batch, &selection);
            rows.columns[width].data = ColumnData::Integer(numbers.by_ref().take(selection.len()).collect());
            keys.iter().zip(&mut rows.columns[width + 1..]).for_each(|(from, to)| to.gather(from, &selection));
            sorter.push(&rows, &refer_to(&rows.columns[width + 1..]), run.context.environment)?;
        }

        self.forget();
        sorter.finish(run.context.environment)?;
        Ok((sorter, rows))
    }

    /// The remaining output: the first row of each run of equal keys, put back in the order of arrival.
    fn sort_rest(&mut self, run: &mut Run<'_>) -> Result<Sorter> {
        let width = self.input.batch.columns.len();
        let (mut by_key, mut rows) = self.sort_by_key(run)?;
        let mut by_arrival = Sorter::new(self.input.types(), vec![Order::default()], self.reservation.memory());
        let mut before = empty_like(&rows);
        let mut firsts = empty_like(&rows);
        let mut selection = Vec::new();

        // The sort is stable, so the first row of a run is the one that came first.
        while by_key.next(BATCH_ROWS, &mut rows)? {
            run.poll()?;
            let differs = |earlier: &Batch, earlier_row: usize, row: usize| {
                let mut keys = earlier.columns.iter().zip(&rows.columns).skip(width + 1);
                keys.any(|(earlier, key)| !not_distinct(earlier, earlier_row, key, row))
            };
            select_where(rows.rows, &mut selection, |row| match row {
                0 => before.rows == 0 || differs(&before, before.rows - 1, 0),
                _ => differs(&rows, row - 1, row),
            });

            firsts.clear();
            firsts.gather(&rows, &selection);
            by_arrival.push(&firsts, &[&firsts.columns[width]], run.context.environment)?;
            std::mem::swap(&mut before, &mut rows);
        }

        by_arrival.finish(run.context.environment)?;
        Ok(by_arrival)
    }
}

impl Operator for Distinct {
    fn open(&mut self, run: &mut Run<'_>) -> Result<()> {
        self.forget();
        self.rest = None;
        self.input.open(run)
    }

    fn next(&mut self, run: &mut Run<'_>, mut wanted: usize, out: &mut Batch) -> Result<bool> {
        if self.reservation.should_spill(self.seen.table.size_bytes()) {
            self.rest = Some(Box::new(self.sort_rest(run)?));
        }
        if let Some(rest) = &mut self.rest {
            return rest.next(wanted, out);
        }

        while self.input.next(run, wanted)? {
            self.seen.insert(&self.keys.columns(Input::all(&self.input.batch), run)?, self.input.batch.rows)?;
            if !self.seen.table.new_rows().is_empty() {
                pass_rows(&mut self.input.batch, self.seen.table.new_rows(), out);
                return Ok(true);
            }
            wanted = more_than(wanted);
        }
        self.forget();
        Ok(false)
    }
}
