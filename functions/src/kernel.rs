//! Scalar functions at run time: a column of results from columns of arguments.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use bvdb_types::{Column, DataType, Result, Value};

use crate::Context;
use crate::typed::Cell;

/// How long a function's result for the same arguments holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Volatility {
    /// For ever: it may be folded when planning, and used in an index or a generated column.
    Immutable,
    /// For one execution: it depends on the time zone or the clock.
    Stable,
    /// For one call.
    Volatile,
}

/// One call of a kernel's body.
pub(crate) struct Call<'a> {
    /// Each has `rows` rows, or one row that stands for all.
    pub arguments: &'a [&'a Column],
    pub rows: usize,
    pub context: &'a Context,
}

impl<'a> Call<'a> {
    #[inline]
    pub fn cell(&self, argument: usize, row: usize) -> Cell<'a> {
        let column = self.arguments[argument];
        Cell { column, row: row & row_mask(column) }
    }

    /// The arguments of one row.
    pub fn cells(&self, row: usize) -> impl Iterator<Item = Cell<'a>> + Clone + use<'a> {
        self.arguments.iter().map(move |column| Cell { column, row: row & row_mask(column) })
    }

    /// Lets `push` append the result of each row that has no NULL argument, and appends NULL for the others.
    #[inline]
    pub fn each_row(&self, out: &mut Column, mut push: impl FnMut(usize, &mut Column) -> Result<()>) -> Result<()> {
        self.propagate_nulls(out);
        for row in 0..self.rows {
            if out.is_null(row) {
                out.push_null();
            } else {
                self.context.interrupt.check()?;
                push(row, out)?;
            }
        }
        Ok(())
    }

    /// Marks as NULL in the empty column `out` each row that has a NULL argument.
    pub fn propagate_nulls(&self, out: &mut Column) {
        for argument in self.arguments.iter().filter(|argument| argument.has_nulls()) {
            out.nulls.resize(self.rows, false);
            if argument.len() == 1 {
                out.nulls.fill(true);
            } else {
                out.nulls.iter_mut().zip(&argument.nulls).for_each(|(null, other)| *null |= other);
            }
        }
    }
}

/// `row & row_mask(column)` is the row to read: the only one if the column is a constant.
#[inline]
pub(crate) fn row_mask(column: &Column) -> usize {
    if column.len() == 1 { 0 } else { usize::MAX }
}

/// Appends `call.rows` results to an empty column of the result's type.
pub(crate) type Body = Box<dyn FnMut(&Call<'_>, &mut Column) -> Result<()> + Send>;

/// Appends the result of one row of a call.
pub(crate) type RowBody = fn(&Call<'_>, usize, &mut Column) -> Result<()>;

/// Makes the body for one call site.
pub(crate) type MakeBody = Arc<dyn Fn() -> Body + Send + Sync>;

/// A function, operator or cast, resolved for the types of its arguments. Equal ones compute the same.
#[derive(Clone)]
pub struct Scalar {
    /// The name under which the function is registered, in lower case and never an alias; `cast` for a cast.
    pub name: &'static str,
    /// The type that each argument must be cast to.
    pub parameters: Vec<DataType>,
    pub returns: DataType,
    pub volatility: Volatility,
    /// Whether a NULL argument always makes the result NULL.
    pub is_strict: bool,
    pub(crate) make_body: MakeBody,
}

impl Scalar {
    pub fn is_cast(&self) -> bool {
        self.name == crate::cast::NAME
    }

    /// The state for one call site.
    pub fn kernel(&self) -> Kernel {
        Kernel { body: (self.make_body)(), returns: self.returns }
    }

    /// Computes one result from values of the parameters' types, as constant folding does.
    pub fn evaluate(&self, values: &[Value], context: &Context) -> Result<Value> {
        let columns = self.parameters.iter().zip(values).map(|(data_type, value)| Column::of(*data_type, value));
        let columns = columns.collect::<Result<Vec<_>>>()?;
        let mut out = Column::new(self.returns);
        self.kernel().call(&columns.iter().collect::<Vec<_>>(), 1, &mut out, context)?;
        Ok(out.value(0))
    }

    fn identity(&self) -> (&str, &[DataType], DataType) {
        (self.name, &self.parameters, self.returns)
    }
}

impl PartialEq for Scalar {
    fn eq(&self, other: &Self) -> bool {
        self.identity() == other.identity()
    }
}

impl Eq for Scalar {}

impl Hash for Scalar {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.identity().hash(state);
    }
}

impl fmt::Debug for Scalar {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.identity().fmt(f)
    }
}

/// A [`Scalar`] at one call site, with whatever it remembers between calls.
pub struct Kernel {
    body: Body,
    returns: DataType,
}

impl Kernel {
    /// Replaces the contents of `out` with `rows` results, keeping its buffers.
    ///
    /// Each argument has its parameter's type, and either `rows` rows or one row that stands for all.
    #[inline]
    pub fn call(&mut self, arguments: &[&Column], rows: usize, out: &mut Column, context: &Context) -> Result<()> {
        out.reset(self.returns);
        (self.body)(&Call { arguments, rows, context }, out)
    }
}

/// What was lately compiled from texts, such as patterns or formats. A constant is thus compiled once, and so is each
/// of a few values that a column repeats.
#[derive(Clone)]
pub(crate) struct Compiled<T> {
    /// The source, the options and the result, the last used first.
    recent: Vec<(String, String, T)>,
}

impl<T> Compiled<T> {
    const CAPACITY: usize = 32;

    pub fn new() -> Self {
        Self { recent: Vec::new() }
    }

    /// Calls `compile` unless `source` and `options` are those of a recent call.
    #[inline]
    pub fn get(&mut self, source: &str, options: &str, compile: impl FnOnce() -> Result<T>) -> Result<&mut T> {
        const LARGE_SOURCE_BYTES: usize = 4096;
        // An empty string points at no memory, and some processors take a hundred nanoseconds to compare none of it.
        let same = |a: &str, b: &str| a.len() == b.len() && (a.is_empty() || a == b);
        match self.recent.iter().position(|entry| same(&entry.0, source) && same(&entry.1, options)) {
            Some(0) => {}
            Some(position) => self.recent[..=position].rotate_right(1),
            None => {
                self.recent.truncate(if source.len() > LARGE_SOURCE_BYTES { 0 } else { Self::CAPACITY - 1 });
                self.recent.insert(0, (source.to_owned(), options.to_owned(), compile()?));
            }
        }
        Ok(&mut self.recent[0].2)
    }
}
