//! Aggregates that need all their values: percentiles, the median and the mode.

use std::cmp::Ordering;
use std::marker::PhantomData;

use bvdb_types::{Array, Column, DataType, Interval, Result, Value, bail};

use crate::Function;
use crate::accumulator::{Fold, Folded, Items};
use crate::registry::Registry;
use crate::resolve::Pattern::{self, Common};
use crate::resolve::Signature;
use crate::scalar::{add_intervals, negate_interval, scale_interval};
use crate::typed::{Cell, Parameters, wrong_form};

pub(super) fn register(registry: &mut Registry) {
    const INTERPOLATED: [DataType; 4] =
        [DataType::Double, DataType::Interval, DataType::Timestamp, DataType::TimestampTz];
    let help = "The value at a fraction of the way through the order, interpolated. Also written \
                percentile_cont(fraction) WITHIN GROUP (ORDER BY value). An array of fractions gives an array.";
    let fractions = DataType::Double.array();
    let continuous = registry.aggregate("percentile_cont(value, fraction)", help).alias("quantile_cont");
    for data_type in INTERPOLATED {
        continuous
            .sampling::<WithFraction>(Signature::new([data_type, DataType::Double], data_type), Sample::continuous)
            .sampling::<WithFractions>(Signature::new([data_type, fractions], data_type.array()), Sample::continuous);
    }
    let median = registry.aggregate("median(value)", "The middle value, or halfway between the middle two.");
    for data_type in INTERPOLATED {
        median.sampling::<Alone>(Signature::new([data_type], data_type), Sample::continuous);
    }
    registry
        .aggregate(
            "percentile_disc(value, fraction)",
            "The first value at or past the fraction. Also written WITHIN GROUP.",
        )
        .alias("quantile_disc")
        .sampling::<WithFraction>(Signature::new([Common, Pattern::Type(DataType::Double)], Common), Sample::discrete)
        .sampling::<WithFractions>(Signature::new([Common, fractions.into()], Pattern::Array), Sample::discrete);
    registry
        .aggregate("mode(value)", "The most frequent value; of several, the first in order. Also written WITHIN GROUP.")
        .sampling::<Alone>(Signature::new([Common], Common), |sample, _| Ok(sample.mode()));
}

impl Function {
    fn sampling<A: Arguments>(&mut self, signature: Signature, conclude: Conclude) -> &mut Self {
        self.accumulator(signature, move |aggregate| {
            let values = Column::new(aggregate.parameters[0].unconstrained());
            let sample =
                Sample { values, size_bytes: 0, fraction: Value::Null, is_descending: aggregate.is_descending };
            Box::new(Folded::new(Sampling::<A> { sample, conclude, arguments: PhantomData }))
        })
        .ordered_set()
    }
}

/// The result for one fraction.
type Conclude = fn(&Sample, f64) -> Result<Value>;

type Alone = (Cell<'static>,);
type WithFraction = (Cell<'static>, f64);
type WithFractions = (Cell<'static>, Cell<'static>);

/// A value, perhaps with a fraction or an array of them.
trait Arguments: Parameters + Clone {
    fn split(items: Self::Items<'_>) -> (Cell<'_>, Value);
}

impl Arguments for Alone {
    fn split((value,): Self::Items<'_>) -> (Cell<'_>, Value) {
        (value, Value::Double(0.5))
    }
}

impl Arguments for WithFraction {
    fn split((value, fraction): Self::Items<'_>) -> (Cell<'_>, Value) {
        (value, Value::Double(fraction))
    }
}

impl Arguments for WithFractions {
    fn split((value, fractions): Self::Items<'_>) -> (Cell<'_>, Value) {
        (value, fractions.value())
    }
}

#[derive(Clone)]
struct Sampling<A> {
    sample: Sample,
    conclude: Conclude,
    arguments: PhantomData<fn(A)>,
}

impl<A: Arguments> Fold for Sampling<A> {
    type Input = A;
    type Output = Result<Value>;

    fn add(&mut self, input: Items<'_, Self>) -> Result<()> {
        let (cell, fraction) = A::split(input);
        self.sample.set_fraction(fraction)?;
        let value = cell.value();
        // An estimate that allows for the column's spare room and for the row numbers that are sorted.
        self.sample.size_bytes += 3 * size_of::<usize>() + value.heap_bytes();
        self.sample.values.push(&value)
    }

    fn merge(&mut self, Self { sample: later, .. }: &Self) -> Result<()> {
        if !later.values.is_empty() {
            self.sample.set_fraction(later.fraction.clone())?;
            self.sample.values.extend_range(&later.values, 0..later.values.len());
            self.sample.size_bytes += later.size_bytes;
        }
        Ok(())
    }

    fn finish(&mut self) -> Result<Value> {
        let sample = &self.sample;
        let at = |fraction: &Value| match fraction {
            Value::Double(fraction) => (self.conclude)(sample, *fraction),
            Value::Null => Ok(Value::Null),
            _ => Err(wrong_form()),
        };
        let Value::Array(fractions) = &sample.fraction else { return at(&sample.fraction) };

        let mut results = Column::new(sample.values.data_type);
        fractions.values().try_for_each(|fraction| results.push(&at(&fraction)?))?;
        Array::new(results).map(Value::Array)
    }

    fn heap_bytes(&self) -> usize {
        self.sample.size_bytes
    }
}

/// The values of one group.
#[derive(Clone)]
struct Sample {
    values: Column,
    size_bytes: usize,
    /// A number or an array of them; NULL while there is no value.
    fraction: Value,
    is_descending: bool,
}

impl Sample {
    fn set_fraction(&mut self, fraction: Value) -> Result<()> {
        if fraction == self.fraction {
            return Ok(());
        }
        check_fraction(&fraction)?;
        if !self.values.is_empty() {
            bail!(InvalidValue, "the fraction of a percentile must be the same for all rows of a group");
        }
        self.fraction = fraction;
        Ok(())
    }

    fn order(&self, a: usize, b: usize) -> Ordering {
        let order = self.values.compare(a, &self.values, b);
        if self.is_descending { order.reverse() } else { order }
    }

    /// The value at a position in the order, and the one after it if there is one. Takes linear time.
    fn neighbours(&self, position: usize) -> (Value, Option<Value>) {
        let mut rows: Vec<_> = (0..self.values.len()).collect();
        let (_, row, after) = rows.select_nth_unstable_by(position, |a, b| self.order(*a, *b));
        let next = after.iter().min_by(|a, b| self.order(**a, **b));
        (self.values.value(*row), next.map(|next| self.values.value(*next)))
    }

    fn discrete(&self, fraction: f64) -> Result<Value> {
        let rank = (fraction * self.values.len() as f64).ceil() as usize;
        Ok(self.neighbours(rank.saturating_sub(1)).0)
    }

    fn continuous(&self, fraction: f64) -> Result<Value> {
        let position = fraction * (self.values.len() - 1) as f64;
        match self.neighbours(position as usize) {
            (low, Some(high)) if position.fract() > 0.0 && low != high => interpolate(low, &high, position.fract()),
            (low, _) => Ok(low),
        }
    }

    fn mode(&self) -> Value {
        let mut rows: Vec<_> = (0..self.values.len()).collect();
        rows.sort_unstable_by(|a, b| self.order(*a, *b));
        let longest = rows.chunk_by(|a, b| self.order(*a, *b).is_eq()).min_by_key(|run| std::cmp::Reverse(run.len()));
        longest.map_or(Value::Null, |run| self.values.value(run[0]))
    }
}

fn check_fraction(fraction: &Value) -> Result<()> {
    match fraction {
        Value::Array(fractions) => fractions.values().try_for_each(|fraction| check_fraction(&fraction)),
        Value::Double(number) if !(0.0..=1.0).contains(number) => {
            bail!(InvalidValue, "percentile value {fraction} is not between 0 and 1")
        }
        _ => Ok(()),
    }
}

fn interpolate(low: Value, high: &Value, share: f64) -> Result<Value> {
    let between = |low: Interval, high: Interval| {
        add_intervals(low, scale_interval(add_intervals(high, negate_interval(low)?)?, |field| field * share)?)
    };
    Ok(match (&low, high) {
        (Value::Double(low), Value::Double(high)) => Value::Double(low + share * (high - low)),
        (Value::Interval(low), Value::Interval(high)) => Value::Interval(between(*low, *high)?),
        (Value::Timestamp(a) | Value::TimestampTz(a), Value::Timestamp(b) | Value::TimestampTz(b)) => {
            let step = (b.0.saturating_sub(a.0) as f64 * share).round() as i64;
            Value::from_i64(low.data_type(), if b.is_finite() { a.plus_micros(step)?.0 } else { b.0 })
        }
        _ => low,
    })
}
