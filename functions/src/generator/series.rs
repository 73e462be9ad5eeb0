//! Evenly spaced numbers and times.

use std::cmp::Ordering;

use bvdb_types::{BATCH_ROWS, Column, ColumnData, DataType, Decimal, Error, Interval, Result, Value, bail, error};

use crate::registry::Registry;
use crate::resolve::Signature;
use crate::scalar::{add_interval, add_interval_in};
use crate::typed::wrong_form;
use crate::{Context, RowSource, decimal};

pub(super) fn register(registry: &mut Registry) {
    use DataType::{Integer, Interval, Timestamp, TimestampTz};
    const DECIMAL: DataType = DataType::DECIMAL;
    let inclusive = || -> Box<dyn RowSource> { Box::new(Integers { includes_stop: true, ..Integers::default() }) };
    let exclusive = || -> Box<dyn RowSource> { Box::new(Integers::default()) };
    let stepped = || -> Box<dyn RowSource> { Box::new(Steps::default()) };
    registry
        .generator("generate_series(start, stop [, step])", "The numbers or times from start up to and including stop.")
        .rows(Signature::new([Integer; 2], Integer), inclusive)
        .rows(Signature::new([Integer; 3], Integer), inclusive)
        .rows(Signature::new([DECIMAL; 2], DECIMAL), stepped)
        .rows(Signature::new([DECIMAL; 3], DECIMAL), stepped)
        .rows(Signature::new([Timestamp, Timestamp, Interval], Timestamp), stepped)
        .rows(Signature::new([TimestampTz, TimestampTz, Interval], TimestampTz), stepped);
    registry
        .generator("range([start,] stop [, step])", "The integers from start, or 0, up to but not including stop.")
        .rows(Signature::new([Integer; 1], Integer), exclusive)
        .rows(Signature::new([Integer; 2], Integer), exclusive)
        .rows(Signature::new([Integer; 3], Integer), exclusive);
}

fn zero_step() -> Error {
    error!(InvalidValue, "the step of a series cannot be zero")
}

#[derive(Default)]
struct Integers {
    includes_stop: bool,
    next: i64,
    step: i64,
    remaining: i128,
}

impl RowSource for Integers {
    fn start(&mut self, arguments: &[Value]) -> Result<()> {
        self.remaining = 0;
        let (start, stop, step) = match *arguments {
            [Value::Integer(stop)] => (0, stop, 1),
            [Value::Integer(start), Value::Integer(stop)] => (start, stop, 1),
            [Value::Integer(start), Value::Integer(stop), Value::Integer(step)] => (start, stop, step),
            _ => return Ok(()),
        };
        if step == 0 {
            return Err(zero_step());
        }
        let reach =
            (i128::from(stop) - i128::from(start)) * i128::from(step.signum()) - i128::from(!self.includes_stop);
        (self.next, self.step) = (start, step);
        self.remaining = if reach < 0 { 0 } else { reach / i128::from(step).abs() + 1 };
        Ok(())
    }

    fn fill(&mut self, out: &mut [Column], _: &Context) -> Result<()> {
        let ColumnData::Integer(values) = &mut out[0].data else { return Err(wrong_form()) };
        let count = self.remaining.min(BATCH_ROWS as i128) as i64;
        // Every value lies between the bounds, so wrapping on the way to it is harmless.
        let at = |position: i64| self.next.wrapping_add(position.wrapping_mul(self.step));
        values.extend((0..count).map(at));
        self.next = at(count);
        self.remaining -= i128::from(count);
        Ok(())
    }
}

/// Decimals and times, each found by adding the step to the one before.
#[derive(Default)]
struct Steps {
    /// NULL at the end.
    next: Value,
    stop: Value,
    step: Value,
    is_rising: bool,
}

impl Steps {
    fn advance(&self, context: &Context) -> Result<Value> {
        Ok(match (&self.next, &self.step) {
            (Value::Decimal(number), Value::Decimal(step)) => Value::Decimal(decimal::add(*number, *step)?),
            (Value::Timestamp(time), Value::Interval(step)) => Value::Timestamp(add_interval(*time, *step)?),
            (Value::TimestampTz(time), Value::Interval(step)) => {
                Value::TimestampTz(add_interval_in(context.time_zone, *time, *step)?)
            }
            _ => return Err(wrong_form()),
        })
    }
}

impl RowSource for Steps {
    fn start(&mut self, arguments: &[Value]) -> Result<()> {
        self.next = Value::Null;
        let [start, stop, rest @ ..] = arguments else { return Err(wrong_form()) };
        let step = rest.first().cloned().unwrap_or(Value::Decimal(1.into()));
        let direction = match step {
            Value::Decimal(step) => step.cmp(&Decimal::default()),
            Value::Interval(step) => step.cmp(&Interval::default()),
            _ => return Ok(()),
        };
        if direction.is_eq() {
            return Err(zero_step());
        }
        *self = Self { next: start.clone(), stop: stop.clone(), step, is_rising: direction.is_gt() };
        Ok(())
    }

    fn fill(&mut self, out: &mut [Column], context: &Context) -> Result<()> {
        let onward = if self.is_rising { Ordering::Greater } else { Ordering::Less };
        for _ in 0..BATCH_ROWS {
            let Some(order) = self.next.compare(&self.stop).filter(|order| *order != onward) else { break };
            out[0].push(&self.next)?;
            let following = if order.is_eq() { Value::Null } else { self.advance(context)? };
            if following.compare(&self.next).is_some_and(|order| order != onward) {
                bail!(InvalidValue, "a step of {} does not take the series on from {}", self.step, self.next);
            }
            self.next = following;
        }
        Ok(())
    }
}
