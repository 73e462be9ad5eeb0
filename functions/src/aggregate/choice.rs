//! Aggregates whose state is a single value: extremes, first and last, and logical and bitwise folds.

use std::cmp::Ordering;

use bvdb_types::{ColumnData, DataType, Result, Value, compare_doubles};

use crate::Function;
use crate::accumulator::{Fold, Items};
use crate::registry::Registry;
use crate::resolve::Pattern::{Any, Common};
use crate::resolve::Signature;
use crate::typed::{Cell, Output, Parameter};

pub(super) fn register(registry: &mut Registry) {
    registry.aggregate("min(value)", "The least value.").extreme(Ordering::Less, i64::min);
    registry.aggregate("max(value)", "The greatest value.").extreme(Ordering::Greater, i64::max);
    for (usage, help, aliases, wanted) in [
        ("arg_min(value, key)", "The value of the row with the least key.", ["argmin", "min_by"], Ordering::Less),
        ("arg_max(value, key)", "The value of the row with the greatest key.", ["argmax", "max_by"], Ordering::Greater),
    ] {
        let empty = Keyed { value: Value::Null, best: Extreme { value: Value::Null, wanted } };
        let function = registry.aggregate(usage, help).alias(aliases[0]).alias(aliases[1]);
        function.fold(empty).signed(Signature::new([Common, Any], Common)).ordered();
    }
    let same_type = || Signature::new([Common], Common);
    registry
        .aggregate("any_value(value)", "The first value that is not NULL.")
        .fold(Positional::<true> { value: None, takes_last: false })
        .signed(same_type())
        .ordered();
    for (usage, help, takes_last) in [
        (
            "first(value)",
            "The value of the first row, even if it is NULL. Give the order as in first(a ORDER BY b).",
            false,
        ),
        ("last(value)", "The value of the last row, even if it is NULL.", true),
    ] {
        registry
            .aggregate(usage, help)
            .fold(Positional::<false> { value: None, takes_last })
            .signed(same_type())
            .ordered();
    }
    registry.aggregate("bool_and(condition)", "Whether all are true.").alias("every").fold(reduce(|a: bool, b| a & b));
    registry.aggregate("bool_or(condition)", "Whether any is true.").fold(reduce(|a: bool, b| a | b));
    registry.aggregate("bit_and(integer)", "The bits that are set in all.").fold(reduce(|a: i64, b| a & b));
    registry.aggregate("bit_or(integer)", "The bits that are set in any.").fold(reduce(|a: i64, b| a | b));
    registry.aggregate("bit_xor(integer)", "The bits that are set in an odd number.").fold(reduce(|a: i64, b| a ^ b));
}

impl Function {
    /// Machine numbers get loops of their own, and every other type the general one.
    fn extreme(&mut self, wanted: Ordering, of_integers: impl Fn(i64, i64) -> i64 + Copy + Send + Sync + 'static) {
        for data_type in [DataType::Integer, DataType::Date, DataType::Timestamp, DataType::TimestampTz] {
            self.fold(reduce(of_integers)).typed(&[data_type], data_type);
        }
        self.fold(reduce(move |a: f64, b| if compare_doubles(b, a) == wanted { b } else { a }));
        self.fold(Extreme { value: Value::Null, wanted }).signed(Signature::new([Common], Common));
    }
}

/// Combines values two at a time.
#[derive(Clone)]
struct Reduce<T, F> {
    value: Option<T>,
    combine: F,
}

fn reduce<T, F: Fn(T, T) -> T>(combine: F) -> Reduce<T, F> {
    Reduce { value: None, combine }
}

impl<T, F> Fold for Reduce<T, F>
where
    T: for<'a> Parameter<Item<'a> = T> + Output + Copy + Send,
    F: Fn(T, T) -> T + Clone + Send + 'static,
{
    type Input = (T,);
    type Output = Option<T>;

    #[inline]
    fn add(&mut self, (next,): Items<'_, Self>) -> Result<()> {
        self.value = Some(self.value.map_or(next, |so_far| (self.combine)(so_far, next)));
        Ok(())
    }

    fn merge(&mut self, later: &Self) -> Result<()> {
        later.value.map_or(Ok(()), |next| self.add((next,)))
    }

    fn finish(&mut self) -> Option<T> {
        self.value
    }
}

/// The least or the greatest value of any type. The first of equal ones stays.
#[derive(Clone)]
struct Extreme {
    value: Value,
    wanted: Ordering,
}

impl Extreme {
    fn is_beaten_by(&self, other: &Value) -> bool {
        !other.is_null() && other.compare(&self.value).is_none_or(|order| order == self.wanted)
    }

    /// Takes the cell if it is better, and says so.
    fn offer(&mut self, cell: Cell<'_>) -> bool {
        let is_better = match (&cell.column.data, &self.value) {
            (ColumnData::Text(texts), Value::Text(best)) => texts.get(cell.row).cmp(best) == self.wanted,
            _ => self.is_beaten_by(&cell.value()),
        };
        if is_better {
            self.value = cell.value();
        }
        is_better
    }
}

impl Fold for Extreme {
    type Input = (Cell<'static>,);
    type Output = Value;

    fn add(&mut self, (cell,): Items<'_, Self>) -> Result<()> {
        self.offer(cell);
        Ok(())
    }

    fn merge(&mut self, later: &Self) -> Result<()> {
        if self.is_beaten_by(&later.value) {
            self.clone_from(later);
        }
        Ok(())
    }

    fn finish(&mut self) -> Value {
        self.value.clone()
    }

    fn heap_bytes(&self) -> usize {
        self.value.heap_bytes()
    }
}

/// The value that came with the best key.
#[derive(Clone)]
struct Keyed {
    value: Value,
    best: Extreme,
}

impl Fold for Keyed {
    type Input = (Cell<'static>, Cell<'static>);
    type Output = Value;

    fn add(&mut self, (value, key): Items<'_, Self>) -> Result<()> {
        if self.best.offer(key) {
            self.value = value.value();
        }
        Ok(())
    }

    fn merge(&mut self, later: &Self) -> Result<()> {
        if self.best.is_beaten_by(&later.best.value) {
            self.clone_from(later);
        }
        Ok(())
    }

    fn finish(&mut self) -> Value {
        self.value.clone()
    }

    fn heap_bytes(&self) -> usize {
        self.value.heap_bytes() + self.best.heap_bytes()
    }
}

/// The first or the last value.
#[derive(Clone)]
struct Positional<const SKIPS_NULLS: bool> {
    value: Option<Value>,
    takes_last: bool,
}

impl<const SKIPS_NULLS: bool> Fold for Positional<SKIPS_NULLS> {
    type Input = (Cell<'static>,);
    type Output = Option<Value>;
    const SKIPS_NULLS: bool = SKIPS_NULLS;

    fn add(&mut self, (cell,): Items<'_, Self>) -> Result<()> {
        if self.takes_last || self.value.is_none() {
            self.value = Some(cell.value());
        }
        Ok(())
    }

    fn merge(&mut self, later: &Self) -> Result<()> {
        if later.value.is_some() && (self.takes_last || self.value.is_none()) {
            self.clone_from(later);
        }
        Ok(())
    }

    fn finish(&mut self) -> Option<Value> {
        self.value.clone()
    }

    fn heap_bytes(&self) -> usize {
        self.value.as_ref().map_or(0, Value::heap_bytes)
    }
}
