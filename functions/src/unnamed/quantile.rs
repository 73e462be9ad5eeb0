//! The quartiles of `SUMMARIZE`, in memory that grows only with the logarithm of the number of rows.
//!
//! Values are kept in levels, and one at level `n` stands for `2^n` rows. A level that fills is sorted, and every other
//! value of it moves up.

use std::sync::Arc;

use bvdb_types::{DataType, Result};

use crate::Aggregate;
use crate::accumulator::{Fold, Folded};

/// With fewer rows than this, none is dropped.
const LEVEL_VALUES: usize = 512;

/// The aggregate on `(value, fraction)`, both DOUBLE. It leaves out values that are not finite.
pub fn approximate_quantile() -> Aggregate {
    Aggregate {
        name: "approximate_quantile",
        parameters: vec![DataType::Double; 2],
        returns: DataType::Double,
        is_ordered: false,
        is_ordered_set: false,
        is_descending: false,
        make: Arc::new(|_| Box::new(Folded::new(Sketch::default()))),
    }
}

#[derive(Clone, Default)]
struct Sketch {
    levels: Vec<Level>,
    fraction: f64,
}

#[derive(Clone, Default)]
struct Level {
    values: Vec<f64>,
    /// Whether the greater of each pair moves up next. Taking turns makes the errors cancel.
    takes_greater: bool,
}

impl Sketch {
    fn push(&mut self, height: usize, value: f64) {
        if self.levels.len() <= height {
            self.levels.resize_with(height + 1, Level::default);
        }
        let level = &mut self.levels[height];
        level.values.push(value);
        if level.values.len() < LEVEL_VALUES {
            return;
        }

        let mut values = std::mem::take(&mut level.values);
        values.sort_unstable_by(f64::total_cmp);
        level.takes_greater = !level.takes_greater;
        for value in values.into_iter().skip(level.takes_greater.into()).step_by(2) {
            self.push(height + 1, value);
        }
    }
}

impl Fold for Sketch {
    type Input = (f64, f64);
    type Output = Option<f64>;

    fn add(&mut self, (value, fraction): (f64, f64)) -> Result<()> {
        if value.is_finite() {
            self.fraction = fraction;
            self.push(0, value);
        }
        Ok(())
    }

    fn merge(&mut self, later: &Self) -> Result<()> {
        for (height, level) in later.levels.iter().enumerate() {
            self.fraction = later.fraction;
            level.values.iter().for_each(|value| self.push(height, *value));
        }
        Ok(())
    }

    fn finish(&mut self) -> Option<f64> {
        let mut weighted = Vec::new();
        for (height, level) in (0..).zip(&self.levels) {
            weighted.extend(level.values.iter().map(|value| (*value, 2f64.powi(height))));
        }
        weighted.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let wanted = self.fraction * weighted.iter().map(|(_, rows)| rows).sum::<f64>();

        // Each value stands at the middle of its rows, and the result lies on the line between two neighbours.
        let mut below = None;
        let mut rows_before = 0.0;
        for (value, rows) in weighted {
            let rank = rows_before + rows / 2.0;
            if rank >= wanted {
                let Some((lesser, lesser_rank)) = below.filter(|(lesser, _)| *lesser < value) else {
                    return Some(value);
                };
                let share = (wanted - lesser_rank) / (rank - lesser_rank);
                return Some(lesser * (1.0 - share) + value * share);
            }
            below = Some((value, rank));
            rows_before += rows;
        }
        below.map(|(greatest, _)| greatest)
    }

    fn heap_bytes(&self) -> usize {
        self.levels.iter().map(|level| size_of_val(&level.values[..])).sum()
    }
}
