//! Many values of one type, side by side.

use std::cmp::Ordering;
use std::ops::Range;

use crate::{
    Array, Blobs, DataType, Decimal, Form, Geometry, Interval, Jsonb, Period, Result, Texts, Value, Vector, Vectors,
    bail, compare_doubles, json, vector,
};

/// A column's values in their machine form. A NULL row holds an arbitrary valid value.
#[derive(Clone, Debug, PartialEq)]
pub enum ColumnData {
    /// Also the untyped NULL.
    Boolean(Vec<bool>),
    /// Integers, dates, times and timestamps.
    Integer(Vec<i64>),
    Double(Vec<f64>),
    Decimal(Vec<Decimal>),
    /// Also UUIDs, `JSON` and sets of periods.
    Text(Texts),
    Blob(Blobs),
    Interval(Vec<Interval>),
    /// Geometries and geographies.
    Geometry(Vec<Geometry>),
    Period(Vec<Period>),
    /// Canonical text, whose order is not that of its bytes.
    Jsonb(Texts),
    Array(Vec<Array>),
    Vector(Vectors),
}

/// A run of values of one type.
#[derive(Clone, Debug, PartialEq)]
pub struct Column {
    pub data_type: DataType,
    pub data: ColumnData,
    /// `true` for each NULL. May be shorter than the column: the rows past its end are not NULL.
    pub nulls: Vec<bool>,
}

/// Runs `$vector` on the variants that are a `Vec`, and `$packed` on those that lie in one buffer.
macro_rules! each_variant {
    ($data:expr, $values:ident => $vector:expr, $packed:expr) => {
        match $data {
            ColumnData::Boolean($values) => $vector,
            ColumnData::Integer($values) => $vector,
            ColumnData::Double($values) => $vector,
            ColumnData::Decimal($values) => $vector,
            ColumnData::Interval($values) => $vector,
            ColumnData::Geometry($values) => $vector,
            ColumnData::Period($values) => $vector,
            ColumnData::Array($values) => $vector,
            ColumnData::Text($values) | ColumnData::Jsonb($values) => $packed,
            ColumnData::Blob($values) => $packed,
            ColumnData::Vector($values) => $packed,
        }
    };
}

impl ColumnData {
    fn new(data_type: DataType) -> Self {
        match data_type.facts().form {
            Form::Boolean => Self::Boolean(Vec::new()),
            Form::Integer => Self::Integer(Vec::new()),
            Form::Double => Self::Double(Vec::new()),
            Form::Decimal => Self::Decimal(Vec::new()),
            Form::Text => Self::Text(Texts::default()),
            Form::Blob => Self::Blob(Blobs::default()),
            Form::Interval => Self::Interval(Vec::new()),
            Form::Geometry => Self::Geometry(Vec::new()),
            Form::Period => Self::Period(Vec::new()),
            Form::Jsonb => Self::Jsonb(Texts::default()),
            Form::Array => Self::Array(Vec::new()),
            Form::Vector => Self::Vector(Vectors::default()),
        }
    }
}

impl Default for Column {
    fn default() -> Self {
        Self::new(DataType::Null)
    }
}

impl Column {
    pub fn new(data_type: DataType) -> Self {
        Self { data_type, data: ColumnData::new(data_type), nulls: Vec::new() }
    }

    /// A column of one row.
    pub fn of(data_type: DataType, value: &Value) -> Result<Self> {
        let mut column = Self::new(data_type);
        column.push(value)?;
        Ok(column)
    }

    #[inline]
    pub fn len(&self) -> usize {
        each_variant!(&self.data, values => values.len(), values.len())
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn has_form_of(&self, other: &Self) -> bool {
        std::mem::discriminant(&self.data) == std::mem::discriminant(&other.data)
    }

    #[inline]
    pub fn is_null(&self, row: usize) -> bool {
        self.nulls.get(row).is_some_and(|null| *null)
    }

    #[inline]
    pub fn has_nulls(&self) -> bool {
        self.nulls.contains(&true)
    }

    #[inline]
    pub fn set_null(&mut self, row: usize) {
        if self.nulls.len() <= row {
            self.nulls.resize(row + 1, false);
        }
        self.nulls[row] = true;
    }

    /// Empties the column and keeps its buffers.
    #[inline]
    pub fn clear(&mut self) {
        self.nulls.clear();
        each_variant!(&mut self.data, values => values.clear(), values.clear());
    }

    /// Empties the column and gives it a type, keeping its buffers if they suit.
    #[inline]
    pub fn reset(&mut self, data_type: DataType) {
        if self.data_type == data_type {
            self.clear();
        } else {
            *self = Self::new(data_type);
        }
    }

    #[inline]
    pub fn truncate(&mut self, rows: usize) {
        self.nulls.truncate(rows);
        each_variant!(&mut self.data, values => values.truncate(rows), values.truncate(rows));
    }

    pub fn push_null(&mut self) {
        self.set_null(self.len());
        each_variant!(&mut self.data, values => values.push(Default::default()), values.push_with(|_| ()));
    }

    /// Appends a value of the column's machine form, or NULL. Nothing is converted.
    #[inline]
    pub fn push(&mut self, value: &Value) -> Result<()> {
        match (&mut self.data, value) {
            (_, Value::Null) => self.push_null(),
            (ColumnData::Boolean(values), Value::Boolean(value)) => values.push(*value),
            (ColumnData::Integer(values), Value::Integer(value)) => values.push(*value),
            (ColumnData::Integer(values), Value::Date(value)) => values.push(value.0),
            (ColumnData::Integer(values), Value::Timestamp(value) | Value::TimestampTz(value)) => values.push(value.0),
            (ColumnData::Integer(values), Value::Time(value)) => values.push(value.0),
            (ColumnData::Double(values), Value::Double(value)) => values.push(*value),
            (ColumnData::Decimal(values), Value::Decimal(value)) => values.push(*value),
            (ColumnData::Text(values), Value::Text(value)) => values.push(value),
            (ColumnData::Blob(values), Value::Blob(value)) => values.push(value),
            (ColumnData::Interval(values), Value::Interval(value)) => values.push(*value),
            (ColumnData::Geometry(values), Value::Geometry(value)) => values.push(value.clone()),
            (ColumnData::Period(values), Value::Period(_, value)) => values.push(*value),
            (ColumnData::Jsonb(values), Value::Jsonb(value)) => values.push(value.as_str()),
            (ColumnData::Array(values), Value::Array(value)) => values.push(value.clone()),
            (ColumnData::Vector(values), Value::Vector(value)) => values.push(value),
            _ => bail!(Internal, "a {} value was put in a {} column", value.data_type(), self.data_type),
        }
        Ok(())
    }

    #[inline]
    pub fn value(&self, row: usize) -> Value {
        if self.is_null(row) {
            return Value::Null;
        }
        match &self.data {
            ColumnData::Boolean(values) => Value::Boolean(values[row]),
            ColumnData::Integer(values) => Value::from_i64(self.data_type, values[row]),
            ColumnData::Double(values) => Value::Double(values[row]),
            ColumnData::Decimal(values) => Value::Decimal(values[row]),
            ColumnData::Text(values) => Value::Text(values.get(row).to_owned()),
            ColumnData::Blob(values) => Value::Blob(values.get(row).to_vec()),
            ColumnData::Interval(values) => Value::Interval(values[row]),
            ColumnData::Geometry(values) => Value::Geometry(values[row].clone()),
            ColumnData::Jsonb(values) => Value::Jsonb(Jsonb(values.get(row).to_owned())),
            ColumnData::Array(values) => Value::Array(values[row].clone()),
            ColumnData::Vector(values) => Value::Vector(Vector(values.get(row).into())),
            ColumnData::Period(values) => match self.data_type {
                DataType::Period(over) => Value::Period(over, values[row]),
                _ => Value::Null,
            },
        }
    }

    /// Appends the given rows of `source`, in that order.
    ///
    /// `source` has this column's machine form, or is an untyped NULL.
    #[inline]
    pub fn extend_rows(&mut self, source: &Self, rows: impl Iterator<Item = usize> + Clone) {
        use ColumnData::*;
        if !source.nulls.is_empty() {
            self.nulls.resize(self.len(), false);
            self.nulls.extend(rows.clone().map(|row| source.is_null(row)));
        }
        match (&mut self.data, &source.data) {
            (Boolean(to), Boolean(from)) => to.extend(rows.map(|row| from[row])),
            (Integer(to), Integer(from)) => to.extend(rows.map(|row| from[row])),
            (Double(to), Double(from)) => to.extend(rows.map(|row| from[row])),
            (Decimal(to), Decimal(from)) => to.extend(rows.map(|row| from[row])),
            (Text(to), Text(from)) | (Jsonb(to), Jsonb(from)) => rows.for_each(|row| to.push(from.get(row))),
            (Blob(to), Blob(from)) => rows.for_each(|row| to.push(from.get(row))),
            (Vector(to), Vector(from)) => rows.for_each(|row| to.push(from.get(row))),
            (Interval(to), Interval(from)) => to.extend(rows.map(|row| from[row])),
            (Geometry(to), Geometry(from)) => to.extend(rows.map(|row| from[row].clone())),
            (Array(to), Array(from)) => to.extend(rows.map(|row| from[row].clone())),
            (Period(to), Period(from)) => to.extend(rows.map(|row| from[row])),
            _ => {
                debug_assert_eq!(source.data_type, DataType::Null, "cannot append to {}", self.data_type);
                rows.for_each(|_| self.push_null());
            }
        }
    }

    pub fn gather(&mut self, source: &Self, rows: &[u32]) {
        self.extend_rows(source, rows.iter().map(|row| *row as usize));
    }

    pub fn extend_range(&mut self, source: &Self, rows: Range<usize>) {
        self.extend_rows(source, rows);
    }

    pub fn push_row(&mut self, source: &Self, row: usize) {
        self.extend_range(source, row..row + 1);
    }

    /// Orders two values of one machine form, neither of them NULL.
    #[inline]
    pub fn compare(&self, row: usize, other: &Self, other_row: usize) -> Ordering {
        use ColumnData::*;
        match (&self.data, &other.data) {
            (Boolean(a), Boolean(b)) => a[row].cmp(&b[other_row]),
            (Integer(a), Integer(b)) => a[row].cmp(&b[other_row]),
            (Double(a), Double(b)) => compare_doubles(a[row], b[other_row]),
            (Decimal(a), Decimal(b)) => a[row].cmp(&b[other_row]),
            (Text(a), Text(b)) => a.get(row).cmp(b.get(other_row)),
            (Blob(a), Blob(b)) => a.get(row).cmp(b.get(other_row)),
            (Interval(a), Interval(b)) => a[row].cmp(&b[other_row]),
            (Geometry(a), Geometry(b)) => a[row].cmp(&b[other_row]),
            (Jsonb(a), Jsonb(b)) => json::compare(a.get(row), b.get(other_row)),
            (Array(a), Array(b)) => a[row].compare(&b[other_row]),
            (Vector(a), Vector(b)) => vector::compare(a.get(row), b.get(other_row)),
            (Period(a), Period(b)) => a[row].cmp(&b[other_row]),
            _ => {
                debug_assert!(false, "cannot compare {} with {}", self.data_type, other.data_type);
                Ordering::Equal
            }
        }
    }

    /// The memory of the rows from `first` on, in time proportional to their number.
    pub fn size_bytes_from(&self, first: usize) -> usize {
        let rows = first..self.len();
        let on_heap = match &self.data {
            ColumnData::Geometry(values) => values[first..].iter().map(Geometry::heap_bytes).sum(),
            ColumnData::Array(values) => values[first..].iter().map(Array::heap_bytes).sum(),
            _ => 0,
        };
        let ends = rows.len() * size_of::<usize>();
        on_heap + each_variant!(&self.data, values => size_of_val(&values[first..]), values.bytes_in(rows) + ends)
    }

    /// The memory that the values take.
    pub fn size_bytes(&self) -> usize {
        self.nulls.len() + self.size_bytes_from(0)
    }
}
