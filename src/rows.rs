//! Results. They arrive in batches of columns, and a [`Row`] is only a place in the present batch.

mod deserialize;
pub(crate) mod writer;

use std::fmt;

use bvdb_table::same_name;
use bvdb_types::{Batch, DataType, TimeZone, error};

use crate::session::Prepared;
use crate::{Connection, Error, ErrorKind, FromSql, Result, Type, ValueRef};

/// The name and type of a column of a result.
#[derive(Clone, Debug, PartialEq)]
pub struct Column {
    pub(crate) name: String,
    pub(crate) data_type: DataType,
}

impl Column {
    pub(crate) fn new(name: impl Into<String>, data_type: DataType) -> Self {
        Self { name: name.into(), data_type }
    }

    /// The column's name, or its alias.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The type of the column's values.
    pub fn data_type(&self) -> Type {
        Type::of(self.data_type)
    }

    /// The type as SQL writes it, with its details: `DECIMAL(8,2)`, `POINT`.
    pub fn type_name(&self) -> String {
        self.data_type.to_string()
    }
}

/// The rows of a running statement. Dropping them ends it.
///
/// ```
/// # let connection = bvdb::Connection::open_in_memory()?;
/// let mut statement = connection.prepare("SELECT n, n * n AS square FROM generate_series(1, ?) AS t(n)")?;
/// let mut rows = statement.query([3])?;
/// let mut sum = 0;
/// while let Some(row) = rows.next()? {
///     sum += row.get::<_, i64>("square")?;
/// }
/// assert_eq!(sum, 14);
/// # Ok::<(), bvdb::Error>(())
/// ```
pub struct Rows<'s> {
    connection: &'s Connection,
    prepared: &'s mut Prepared,
    next_row: usize,
    batch_rows: usize,
}

impl<'s> Rows<'s> {
    #[inline]
    pub(crate) fn new(connection: &'s Connection, prepared: &'s mut Prepared) -> Self {
        Self { connection, prepared, next_row: 0, batch_rows: 0 }
    }

    /// The next row; `None` at the end, and after an error.
    #[expect(clippy::should_implement_trait, reason = "a row borrows from the rows, which an iterator's item cannot")]
    #[inline]
    pub fn next(&mut self) -> Result<Option<Row<'_>>> {
        if self.next_row == self.batch_rows && !self.fetch()? {
            return Ok(None);
        }
        self.next_row += 1;
        let prepared = &*self.prepared;
        Ok(Some(Row {
            batch: prepared.batch(),
            row: self.next_row - 1,
            columns: prepared.columns(),
            zone: &prepared.zone,
        }))
    }

    #[inline]
    fn fetch(&mut self) -> Result<bool> {
        (self.next_row, self.batch_rows) = (0, 0);
        if self.prepared.is_running() {
            self.batch_rows = self.connection.session().fetch(self.prepared)?;
        }
        Ok(self.batch_rows > 0)
    }

    #[inline]
    pub(crate) fn finish(mut self) -> Result<u64> {
        while self.fetch()? {}
        Ok(self.changes().unwrap_or(0))
    }

    /// The columns of these rows. Empty if the statement is not one that returns rows.
    pub fn columns(&self) -> &[Column] {
        self.prepared.columns()
    }

    /// The number of rows that the statement inserted, updated, deleted or copied; `None` for other statements.
    #[inline]
    pub fn changes(&self) -> Option<u64> {
        self.prepared.changes
    }

    /// An iterator of what `read` makes of each row.
    pub fn mapped<T, F: FnMut(&Row<'_>) -> Result<T>>(self, read: F) -> MappedRows<'s, F> {
        MappedRows { rows: self, read }
    }
}

impl Drop for Rows<'_> {
    #[inline]
    fn drop(&mut self) {
        if self.prepared.is_running() {
            self.connection.session().finish(self.prepared);
        }
    }
}

impl fmt::Debug for Rows<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Rows").field("sql", &self.prepared.sql).finish_non_exhaustive()
    }
}

/// An iterator over rows, each turned into a value by a function. See
/// [`Statement::query_map`](crate::Statement::query_map).
#[derive(Debug)]
#[must_use = "rows are read only as the iterator advances"]
pub struct MappedRows<'s, F> {
    rows: Rows<'s>,
    read: F,
}

impl<T, F: FnMut(&Row<'_>) -> Result<T>> Iterator for MappedRows<'_, F> {
    type Item = Result<T>;

    #[inline]
    fn next(&mut self) -> Option<Result<T>> {
        self.rows.next().transpose().map(|row| (self.read)(&row?))
    }
}

/// One row of a result.
#[derive(Clone, Copy)]
pub struct Row<'r> {
    batch: &'r Batch,
    row: usize,
    columns: &'r [Column],
    zone: &'r TimeZone,
}

impl<'r> Row<'r> {
    /// A column's value, by its position from 0 or by its name. Ask for an `Option` if it may be NULL.
    #[inline]
    pub fn get<I: RowIndex, T: FromSql>(&self, index: I) -> Result<T> {
        let position = index.position(self.columns)?;
        T::from_sql(self.value_at(position)).map_err(|error| self.name_column(position, error))
    }

    /// A column's value in place, to read text or a blob without a copy.
    #[inline]
    pub fn get_ref<I: RowIndex>(&self, index: I) -> Result<ValueRef<'r>> {
        Ok(self.value_at(index.position(self.columns)?))
    }

    /// All the values, in order.
    pub fn values(&self) -> impl ExactSizeIterator<Item = ValueRef<'r>> + use<'r> {
        let row = *self;
        (0..row.columns.len()).map(move |position| row.value_at(position))
    }

    /// The columns of the result.
    pub fn columns(&self) -> &'r [Column] {
        self.columns
    }

    #[inline]
    fn check_width(&self, wanted: usize) -> Result<()> {
        if self.columns.len() != wanted {
            return Err(error!(Misuse, "cannot read a row of {} columns as {wanted} values", self.columns.len()));
        }
        Ok(())
    }

    #[inline]
    fn value_at(&self, position: usize) -> ValueRef<'r> {
        ValueRef::new(&self.batch.columns[position], self.row, self.zone)
    }

    #[cold]
    fn name_column(&self, position: usize, error: Error) -> Error {
        error.within(format_args!("column {position} (\"{}\")", self.columns[position].name))
    }
}

/// A row converts to a tuple that has an item for each of its columns.
macro_rules! tuples {
    ($($count:literal: $($item:ident $position:literal)+;)+) => {$(
        impl<$($item: FromSql),+> TryFrom<&Row<'_>> for ($($item,)+) {
            type Error = Error;

            #[inline]
            fn try_from(row: &Row<'_>) -> Result<Self> {
                row.check_width($count)?;
                Ok(($(row.get::<usize, $item>($position)?,)+))
            }
        }
    )+};
}

tuples! {
    1: A 0;
    2: A 0 B 1;
    3: A 0 B 1 C 2;
    4: A 0 B 1 C 2 D 3;
    5: A 0 B 1 C 2 D 3 E 4;
    6: A 0 B 1 C 2 D 3 E 4 F 5;
    7: A 0 B 1 C 2 D 3 E 4 F 5 G 6;
    8: A 0 B 1 C 2 D 3 E 4 F 5 G 6 H 7;
    9: A 0 B 1 C 2 D 3 E 4 F 5 G 6 H 7 I 8;
    10: A 0 B 1 C 2 D 3 E 4 F 5 G 6 H 7 I 8 J 9;
    11: A 0 B 1 C 2 D 3 E 4 F 5 G 6 H 7 I 8 J 9 K 10;
    12: A 0 B 1 C 2 D 3 E 4 F 5 G 6 H 7 I 8 J 9 K 10 L 11;
    13: A 0 B 1 C 2 D 3 E 4 F 5 G 6 H 7 I 8 J 9 K 10 L 11 M 12;
    14: A 0 B 1 C 2 D 3 E 4 F 5 G 6 H 7 I 8 J 9 K 10 L 11 M 12 N 13;
    15: A 0 B 1 C 2 D 3 E 4 F 5 G 6 H 7 I 8 J 9 K 10 L 11 M 12 N 13 O 14;
    16: A 0 B 1 C 2 D 3 E 4 F 5 G 6 H 7 I 8 J 9 K 10 L 11 M 12 N 13 O 14 P 15;
}

impl fmt::Debug for Row<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self.columns.iter().map(Column::name).zip(self.values())).finish()
    }
}

/// Picks a column of a [`Row`]: a `usize` counts from 0, and a `&str` is a name, in any case.
pub trait RowIndex: sealed::Find {}

impl RowIndex for usize {}
impl RowIndex for &str {}

mod sealed {
    pub trait Find {
        fn position(self, columns: &[super::Column]) -> crate::Result<usize>;
    }
}

impl sealed::Find for usize {
    #[inline]
    fn position(self, columns: &[Column]) -> Result<usize> {
        #[cold]
        fn out_of_range(position: usize, count: usize) -> Error {
            error!(Misuse, "there is no column {position}: the result has {count}, counted from 0")
        }
        if self < columns.len() { Ok(self) } else { Err(out_of_range(self, columns.len())) }
    }
}

impl sealed::Find for &str {
    fn position(self, columns: &[Column]) -> Result<usize> {
        columns.iter().position(|column| same_name(&column.name, self)).ok_or_else(|| {
            error!(Misuse, "the result has no column \"{self}\"").suggesting(self, columns.iter().map(Column::name))
        })
    }
}

/// Turns the lack of a row from an error into `None`.
///
/// ```
/// use bvdb::OptionalExtension;
///
/// # let connection = bvdb::Connection::open_in_memory()?;
/// let found: Option<i64> = connection.query_row("SELECT 1 WHERE false", (), |row| row.get(0)).optional()?;
/// assert_eq!(found, None);
/// # Ok::<(), bvdb::Error>(())
/// ```
pub trait OptionalExtension<T> {
    /// `Ok(None)` in place of a [`NoRows`](ErrorKind::NoRows) error.
    fn optional(self) -> Result<Option<T>>;
}

impl<T> OptionalExtension<T> for Result<T> {
    fn optional(self) -> Result<Option<T>> {
        match self {
            Err(error) if error.kind() == ErrorKind::NoRows => Ok(None),
            outcome => outcome.map(Some),
        }
    }
}
