//! Sums, means and the like. Exact numbers are added in a wider type, so only a final result can overflow.

use bvdb_types::{Decimal, Interval, Result};

use crate::accumulator::{Fold, Items};
use crate::decimal::Wide;
use crate::registry::Registry;
use crate::scalar::{add_intervals, finite_unless, integer_overflow, scale_interval};
use crate::typed::{Output, Parameter};

pub(super) fn register(registry: &mut Registry) {
    registry
        .aggregate("sum(value)", "The sum of numbers or intervals.")
        .fold(Sum::of(|total: i128, _| i64::try_from(total).map_err(|_| integer_overflow())))
        .fold(Sum::of(|total: Wide, _| total.narrow()))
        .fold(Sum::of(|total: f64, _| total))
        .fold(Sum::of(|total: Interval, _| total));
    registry
        .aggregate("avg(value)", "The mean. That of integers is a DECIMAL.")
        .alias("mean")
        .fold(Sum::of(|total: i128, count| Wide::from(total).divided_by(i128::from(count).into())))
        .fold(Sum::of(|total: Wide, count| total.divided_by(i128::from(count).into())))
        .fold(Sum::of(|total: f64, count| total / count as f64))
        .fold(Sum::of(|total: Interval, count| scale_interval(total, |field| field / count as f64)));
}

/// A running total.
trait Total: Copy + Default + Send + 'static {
    type Term: for<'a> Parameter<Item<'a>: Into<Self>>;

    fn plus(self, other: Self) -> Result<Self>;
}

impl Total for i128 {
    type Term = i64;

    #[inline]
    fn plus(self, other: Self) -> Result<Self> {
        Ok(self + other)
    }
}

impl Total for Wide {
    type Term = Decimal;

    #[inline]
    fn plus(self, other: Self) -> Result<Self> {
        Wide::plus(self, other)
    }
}

impl Total for f64 {
    type Term = f64;

    #[inline]
    fn plus(self, other: Self) -> Result<Self> {
        finite_unless(self + other, self, other)
    }
}

impl Total for Interval {
    type Term = Interval;

    fn plus(self, other: Self) -> Result<Self> {
        add_intervals(self, other)
    }
}

/// `conclude` makes the result of the total and the count, and takes no room.
#[derive(Clone)]
struct Sum<T, F> {
    total: T,
    count: i64,
    conclude: F,
}

impl<T: Total, R, F: Fn(T, i64) -> R> Sum<T, F> {
    fn of(conclude: F) -> Self {
        Self { total: T::default(), count: 0, conclude }
    }
}

impl<T: Total, R: Output, F: Fn(T, i64) -> R + Clone + Send + 'static> Fold for Sum<T, F> {
    type Input = (T::Term,);
    type Output = Option<R>;

    #[inline]
    fn add(&mut self, (term,): Items<'_, Self>) -> Result<()> {
        (self.total, self.count) = (self.total.plus(term.into())?, self.count + 1);
        Ok(())
    }

    fn merge(&mut self, later: &Self) -> Result<()> {
        (self.total, self.count) = (self.total.plus(later.total)?, self.count + later.count);
        Ok(())
    }

    fn finish(&mut self) -> Option<R> {
        (self.count > 0).then(|| (self.conclude)(self.total, self.count))
    }
}
