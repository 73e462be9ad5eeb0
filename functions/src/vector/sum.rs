//! The sum and the mean of vectors. They are added in doubles, so only a final sum can overflow.

use bvdb_types::vector::check_same_dimensions;
use bvdb_types::{Result, Vector};

use super::check_no_overflow;
use crate::accumulator::{Fold, Items};
use crate::registry::Registry;

pub(super) fn register(registry: &mut Registry) {
    registry.aggregate("sum(vector)", "The sum, element by element.").fold(Sum::default());
    registry
        .aggregate("avg(vector)", "The mean, element by element.")
        .alias("mean")
        .fold(Sum { is_mean: true, ..Sum::default() });
}

#[derive(Clone, Default)]
struct Sum {
    /// Empty until the first vector comes.
    totals: Vec<f64>,
    count: u64,
    is_mean: bool,
}

impl Sum {
    /// Adds `terms`, which are the sum of `count` vectors.
    #[inline]
    fn add_terms(&mut self, terms: &[impl Copy + Into<f64>], count: u64) -> Result<()> {
        if self.count == 0 {
            self.totals = vec![0.0; terms.len()];
        }
        check_same_dimensions(self.totals.len(), terms.len())?;

        for (total, term) in self.totals.iter_mut().zip(terms) {
            *total += (*term).into();
        }
        self.count += count;
        Ok(())
    }
}

impl Fold for Sum {
    type Input = (&'static [f32],);
    type Output = Option<Result<Vector>>;

    fn add(&mut self, (vector,): Items<'_, Self>) -> Result<()> {
        self.add_terms(vector, 1)
    }

    fn merge(&mut self, later: &Self) -> Result<()> {
        if later.count == 0 { Ok(()) } else { self.add_terms(&later.totals, later.count) }
    }

    fn finish(&mut self) -> Self::Output {
        if self.count == 0 {
            return None;
        }
        let divisor = if self.is_mean { self.count as f64 } else { 1.0 };
        let elements: Vec<_> = self.totals.iter().map(|total| (total / divisor) as f32).collect();
        Some(check_no_overflow(elements.iter().copied()).and_then(|()| Vector::new(&elements)))
    }

    fn heap_bytes(&self) -> usize {
        size_of_val(&self.totals[..])
    }
}
