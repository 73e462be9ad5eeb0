//! From plain Rust closures to kernels.
//!
//! A closure such as `|text: &str, count: i64| ...` says what its SQL signature is: each argument is a [`Parameter`]
//! and the result an [`Output`]. This module wraps it in a loop over typed slices that skips the rows with a NULL
//! argument. A result may be wrapped in `Option` (NULL) and `Result`. An argument of type `&Context` is not part of
//! the signature, and makes the function stable instead of immutable. Nor is one of type `&Interrupt`, which a long
//! computation polls.

use std::cmp::Ordering;

use bvdb_types::{
    Array, Blobs, Column, ColumnData, DataType, Date, Decimal, Error, Geometry, Interrupt, Interval, MAX_VALUE_BYTES,
    Period, Result, Texts, Time, TimeType, Timestamp, Value, Vector, Vectors, bail, check_value_size, error,
};

use crate::Context;
use crate::kernel::{Call, row_mask};
use crate::resolve::Pattern;

/// The most text that one call makes for all the rows of a batch together.
const MAX_BATCH_BYTES: usize = 4 * MAX_VALUE_BYTES;

/// A `TIMESTAMPTZ`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Instant(pub Timestamp);

/// A value of any type: a row of a column.
#[derive(Clone, Copy)]
pub(crate) struct Cell<'a> {
    pub column: &'a Column,
    pub row: usize,
}

impl<'a> Cell<'a> {
    pub fn all_of(column: &'a Column) -> impl Iterator<Item = Self> {
        (0..column.len()).map(move |row| Self { column, row })
    }

    /// The cell, unless it is NULL.
    #[inline]
    pub fn present(self) -> Option<Self> {
        (!self.is_null()).then_some(self)
    }

    /// Also the text of a UUID or of JSON.
    #[inline]
    pub fn text(self) -> Result<&'a str> {
        match &self.column.data {
            ColumnData::Text(texts) | ColumnData::Jsonb(texts) => Ok(texts.get(self.row)),
            _ => Err(wrong_form()),
        }
    }

    #[inline]
    pub fn array(self) -> Result<&'a Array> {
        if let ColumnData::Array(arrays) = &self.column.data { Ok(&arrays[self.row]) } else { Err(wrong_form()) }
    }

    #[inline]
    pub fn vector(self) -> Result<&'a [f32]> {
        if let ColumnData::Vector(vectors) = &self.column.data { Ok(vectors.get(self.row)) } else { Err(wrong_form()) }
    }

    #[inline]
    pub fn integer(self) -> Result<i64> {
        if let ColumnData::Integer(integers) = &self.column.data { Ok(integers[self.row]) } else { Err(wrong_form()) }
    }

    #[inline]
    pub fn boolean(self) -> Result<bool> {
        if let ColumnData::Boolean(truths) = &self.column.data { Ok(truths[self.row]) } else { Err(wrong_form()) }
    }

    /// Whether two values of one machine form are equal, or both NULL.
    #[inline]
    pub fn is_not_distinct_from(self, other: Self) -> bool {
        if self.is_null() || other.is_null() { self.is_null() == other.is_null() } else { self.compare(other).is_eq() }
    }

    #[inline]
    pub fn is_null(self) -> bool {
        self.column.is_null(self.row)
    }

    #[inline]
    pub fn value(self) -> Value {
        self.column.value(self.row)
    }

    /// Orders two values of one machine form, neither of them NULL.
    #[inline]
    pub fn compare(self, other: Self) -> Ordering {
        self.column.compare(self.row, other.column, other.row)
    }

    /// Appends the value's text, or nothing for NULL.
    pub fn write(self, context: &Context, out: &mut String) {
        if !self.is_null() {
            self.column.write_text(self.row, context.time_zone, out);
        }
    }

    pub fn push_to(self, out: &mut Column) {
        out.push_row(self.column, self.row);
    }
}

/// A Rust type in which a function receives an argument.
pub(crate) trait Parameter: 'static {
    /// The SQL type, or `None` for what takes no argument.
    const PATTERN: Option<Pattern>;
    const READS_SESSION: bool = false;
    type Item<'a>;
    type Values<'a>: Copy;

    /// The values of the argument at `position`, unless they have another machine form.
    fn values<'a>(call: &Call<'a>, position: usize) -> Option<Self::Values<'a>>;
    fn get<'a>(values: Self::Values<'a>, row: usize) -> Self::Item<'a>;
}

macro_rules! parameters {
    ($($rust:ty => $item:ty, $sql:expr, $variant:ident($form:ty), |$values:ident, $row:ident| $get:expr;)*) => {$(
        impl Parameter for $rust {
            const PATTERN: Option<Pattern> = Some(Pattern::Type($sql));
            type Item<'a> = $item;
            type Values<'a> = &'a $form;

            #[inline]
            fn values<'a>(call: &Call<'a>, position: usize) -> Option<Self::Values<'a>> {
                match &call.arguments.get(position)?.data {
                    ColumnData::$variant(values) => Some(values),
                    _ => None,
                }
            }

            #[inline]
            fn get<'a>($values: Self::Values<'a>, $row: usize) -> Self::Item<'a> {
                $get
            }
        }
    )*};
}

parameters! {
    bool => bool, DataType::Boolean, Boolean([bool]), |values, row| values[row];
    i64 => i64, DataType::Integer, Integer([i64]), |values, row| values[row];
    f64 => f64, DataType::Double, Double([f64]), |values, row| values[row];
    Decimal => Decimal, DataType::DECIMAL, Decimal([Decimal]), |values, row| values[row];
    Date => Date, DataType::Date, Integer([i64]), |values, row| Date(values[row]);
    Time => Time, DataType::Time, Integer([i64]), |values, row| Time(values[row]);
    Timestamp => Timestamp, DataType::Timestamp, Integer([i64]), |values, row| Timestamp(values[row]);
    Instant => Instant, DataType::TimestampTz, Integer([i64]), |values, row| Instant(Timestamp(values[row]));
    Interval => Interval, DataType::Interval, Interval([Interval]), |values, row| values[row];
    Period => Period, DataType::Period(TimeType::Timestamp), Period([Period]), |values, row| values[row];
    &'static str => &'a str, DataType::Text, Text(Texts), |values, row| values.get(row);
    &'static [u8] => &'a [u8], DataType::Blob, Blob(Blobs), |values, row| values.get(row);
    &'static [f32] => &'a [f32], DataType::VECTOR, Vector(Vectors), |values, row| values.get(row);
    &'static Geometry => &'a Geometry, DataType::GEOMETRY, Geometry([Geometry]), |values, row| &values[row];
}

impl Parameter for Cell<'static> {
    const PATTERN: Option<Pattern> = Some(Pattern::Any);
    type Item<'a> = Cell<'a>;
    type Values<'a> = &'a Column;

    fn values<'a>(call: &Call<'a>, position: usize) -> Option<Self::Values<'a>> {
        call.arguments.get(position).copied()
    }

    fn get<'a>(column: Self::Values<'a>, row: usize) -> Self::Item<'a> {
        Cell { column, row }
    }
}

impl Parameter for &'static Context {
    const PATTERN: Option<Pattern> = None;
    const READS_SESSION: bool = true;
    type Item<'a> = &'a Context;
    type Values<'a> = &'a Context;

    fn values<'a>(call: &Call<'a>, _: usize) -> Option<Self::Values<'a>> {
        Some(call.context)
    }

    fn get<'a>(context: Self::Values<'a>, _: usize) -> Self::Item<'a> {
        context
    }
}

impl Parameter for &'static Interrupt {
    const PATTERN: Option<Pattern> = None;
    type Item<'a> = &'a Interrupt;
    type Values<'a> = &'a Interrupt;

    fn values<'a>(call: &Call<'a>, _: usize) -> Option<Self::Values<'a>> {
        Some(&call.context.interrupt)
    }

    fn get<'a>(interrupt: Self::Values<'a>, _: usize) -> Self::Item<'a> {
        interrupt
    }
}

/// The values of the argument at `*position` and their [`row_mask`]. Moves `position` on to the next argument.
#[inline]
fn open<'a, P: Parameter>(call: &Call<'a>, position: &mut usize) -> Result<(P::Values<'a>, usize)> {
    let values = P::values(call, *position).ok_or_else(wrong_form)?;
    let mask = call.arguments.get(*position).map_or(0, |column| row_mask(column));
    *position += usize::from(P::PATTERN.is_some());
    Ok((values, mask))
}

#[cold]
pub(crate) fn wrong_form() -> Error {
    error!(Internal, "a function was given a column of the wrong type")
}

/// A tuple of [`Parameter`]s.
pub(crate) trait Parameters: 'static {
    const PATTERNS: &'static [Option<Pattern>];
    const READS_SESSION: bool;
    type Items<'a>;
    type Values<'a>: Copy;

    fn open<'a>(call: &Call<'a>) -> Result<Self::Values<'a>>;
    fn get<'a>(values: Self::Values<'a>, row: usize) -> Self::Items<'a>;
}

/// A Rust type in which a function gives its result.
pub(crate) trait Output: 'static {
    const TYPE: DataType;

    /// Appends the result to a column of its machine form.
    fn push_to(self, out: &mut Column) -> Result<()>;
}

macro_rules! outputs {
    ($($rust:ty, $sql:expr, $variant:ident, |$value:ident| $stored:expr;)*) => {$(
        impl Output for $rust {
            const TYPE: DataType = $sql;

            #[inline]
            fn push_to(self, out: &mut Column) -> Result<()> {
                let ($value, ColumnData::$variant(values)) = (self, &mut out.data) else { return Err(wrong_form()) };
                values.push($stored);
                Ok(())
            }
        }
    )*};
}

outputs! {
    bool, DataType::Boolean, Boolean, |value| value;
    i64, DataType::Integer, Integer, |value| value;
    f64, DataType::Double, Double, |value| value;
    Decimal, DataType::DECIMAL, Decimal, |value| value;
    Date, DataType::Date, Integer, |value| value.0;
    Time, DataType::Time, Integer, |value| value.0;
    Timestamp, DataType::Timestamp, Integer, |value| value.0;
    Instant, DataType::TimestampTz, Integer, |value| value.0.0;
    Interval, DataType::Interval, Interval, |value| value;
    Period, DataType::Period(TimeType::Timestamp), Period, |value| value;
    Geometry, DataType::GEOMETRY, Geometry, |value| value;
    Vector, DataType::VECTOR, Vector, |value| &value;
    &'static str, DataType::Text, Text, |value| value;
}

impl Output for String {
    const TYPE: DataType = DataType::Text;

    fn push_to(self, out: &mut Column) -> Result<()> {
        write_text(out, |buffer| buffer.push_str(&self))
    }
}

impl Output for Vec<u8> {
    const TYPE: DataType = DataType::Blob;

    fn push_to(self, out: &mut Column) -> Result<()> {
        let ColumnData::Blob(blobs) = &mut out.data else { return Err(wrong_form()) };
        check_growth(self.len(), blobs.size_bytes())?;
        blobs.push(&self);
        Ok(())
    }
}

/// For a result whose type the signature gives.
impl Output for Value {
    const TYPE: DataType = DataType::Null;

    fn push_to(self, out: &mut Column) -> Result<()> {
        out.push(&self)
    }
}

impl<T: Output> Output for Option<T> {
    const TYPE: DataType = T::TYPE;

    #[inline]
    fn push_to(self, out: &mut Column) -> Result<()> {
        match self {
            Some(value) => value.push_to(out)?,
            None => out.push_null(),
        }
        Ok(())
    }
}

impl<T: Output> Output for Result<T> {
    const TYPE: DataType = T::TYPE;

    #[inline]
    fn push_to(self, out: &mut Column) -> Result<()> {
        self?.push_to(out)
    }
}

/// What a closure that writes text returns: `()`, in `Option` if the result may be NULL, in `Result` if it may fail.
pub(crate) trait Written {
    /// Whether the result is not NULL.
    fn presence(self) -> Result<bool>;
}

impl Written for () {
    fn presence(self) -> Result<bool> {
        Ok(true)
    }
}

impl Written for Option<()> {
    fn presence(self) -> Result<bool> {
        Ok(self.is_some())
    }
}

impl<T: Written> Written for Result<T> {
    fn presence(self) -> Result<bool> {
        self?.presence()
    }
}

/// Adds a row to a text column. `write` appends its text to a buffer that already holds the earlier rows.
#[inline]
pub(crate) fn write_text<W: Written>(out: &mut Column, write: impl FnOnce(&mut String) -> W) -> Result<()> {
    let ColumnData::Text(texts) = &mut out.data else { return Err(wrong_form()) };
    let row = texts.len();
    let is_present = texts.push_with(write).presence()?;
    check_growth(texts.bytes_in(row..row + 1), texts.size_bytes())?;
    if !is_present {
        out.set_null(row);
    }
    Ok(())
}

#[inline]
fn check_growth(value_bytes: usize, batch_bytes: usize) -> Result<()> {
    check_batch_size(batch_bytes)?;
    check_value_size(value_bytes)
}

#[inline]
pub(crate) fn check_batch_size(size_bytes: usize) -> Result<()> {
    if size_bytes > MAX_BATCH_BYTES {
        bail!(LimitExceeded, "the results are too large: one batch of rows holds at most {} MB", MAX_BATCH_BYTES >> 20);
    }
    Ok(())
}

/// A closure that computes one row. `Shape` only tells the implementations apart.
pub(crate) trait RowFunction<Shape>: Send + 'static {
    type Parameters: Parameters;
    const RETURNS: DataType;

    fn push_row(&mut self, items: <Self::Parameters as Parameters>::Items<'_>, out: &mut Column) -> Result<()>;

    /// Computes all the rows of a call. A row with a NULL argument is NULL.
    fn run(&mut self, call: &Call<'_>, out: &mut Column) -> Result<()> {
        let values = Self::Parameters::open(call)?;
        call.each_row(out, |row, out| self.push_row(Self::Parameters::get(values, row), out))
    }
}

/// The shape of a closure that returns its result.
pub(crate) struct Returning;

/// The shape of a closure that appends its result to its first argument, a `&mut String`, and so allocates nothing.
pub(crate) struct Writing;

// Each closure is bound twice: the bound on the plain types lets the compiler infer them, and the bound on their
// `Item`s lets the closure be called with values borrowed from a column.
macro_rules! arities {
    ($(($($P:ident $value:ident),*))*) => {$(
        impl<$($P: Parameter),*> Parameters for ($($P,)*) {
            const PATTERNS: &'static [Option<Pattern>] = &[$($P::PATTERN),*];
            const READS_SESSION: bool = $($P::READS_SESSION)||*;
            type Items<'a> = ($($P::Item<'a>,)*);
            type Values<'a> = ($(($P::Values<'a>, usize),)*);

            #[inline]
            fn open<'a>(call: &Call<'a>) -> Result<Self::Values<'a>> {
                let mut position = 0;
                Ok(($(open::<$P>(call, &mut position)?,)*))
            }

            #[inline]
            fn get<'a>(($($value,)*): Self::Values<'a>, row: usize) -> Self::Items<'a> {
                ($($P::get($value.0, row & $value.1),)*)
            }
        }

        impl<Closure, R: Output, $($P: Parameter),*> RowFunction<(Returning, R, $($P,)*)> for Closure
        where
            Closure: FnMut($($P),*) -> R + for<'a> FnMut($($P::Item<'a>),*) -> R + Send + 'static,
        {
            type Parameters = ($($P,)*);
            const RETURNS: DataType = R::TYPE;

            #[inline]
            fn push_row(&mut self, items: <Self::Parameters as Parameters>::Items<'_>, out: &mut Column) -> Result<()> {
                #[inline]
                fn apply<R, $($P),*>(mut closure: impl FnMut($($P),*) -> R, ($($value,)*): ($($P,)*)) -> R {
                    closure($($value),*)
                }
                apply(self, items).push_to(out)
            }
        }

        impl<Closure, R: Written, $($P: Parameter),*> RowFunction<(Writing, R, $($P,)*)> for Closure
        where
            Closure: FnMut(&mut String, $($P),*) -> R + Send + 'static,
            Closure: for<'a> FnMut(&mut String, $($P::Item<'a>),*) -> R,
        {
            type Parameters = ($($P,)*);
            const RETURNS: DataType = DataType::Text;

            #[inline]
            fn push_row(&mut self, items: <Self::Parameters as Parameters>::Items<'_>, out: &mut Column) -> Result<()> {
                #[inline]
                fn apply<R, $($P),*>(
                    mut closure: impl FnMut(&mut String, $($P),*) -> R,
                    buffer: &mut String,
                    ($($value,)*): ($($P,)*),
                ) -> R {
                    closure(buffer, $($value),*)
                }
                write_text(out, |buffer| apply(self, buffer, items))
            }
        }
    )*};
}

arities! {
    (A a)
    (A a, B b)
    (A a, B b, C c)
    (A a, B b, C c, D d)
    (A a, B b, C c, D d, E e)
    (A a, B b, C c, D d, E e, F f)
    (A a, B b, C c, D d, E e, F f, G g)
}
