//! Searches of one tree.
//!
//! Bounds are expressions that read no column (literals, parameters, outer values and functions of them), and are
//! computed each time the scan is opened. So one scan serves a literal query, a prepared one and the inside of a join.

use std::ops::Bound;
use std::sync::Arc;

use bvdb_functions::SpatialRelation;
use bvdb_table::{Attribute, ColumnNumber, Field, IndexNumber, Side, Table};
use bvdb_types::time::MICROS_PER_DAY;
use bvdb_types::{DataType, Value};

use super::{Comparison, Expr, ProbeTest};

/// The sides of a box, in the order of `Rect::sides`.
pub const SIDES: [Side; 4] = [Side::XMin, Side::YMin, Side::XMax, Side::YMax];

/// The arguments of a [`bvdb_table::Scan`].
#[derive(Clone, Debug)]
pub struct TableScan {
    pub table: Arc<Table>,
    pub index: IndexNumber,
    /// The output.
    pub columns: Vec<ColumnNumber>,
    /// A row is returned if it passes every restriction of some alternative. There is always at least one
    /// alternative; one with no restrictions passes every row. All fields are ones that the scan can restrict.
    pub alternatives: Vec<Vec<Restriction>>,
    /// Set if the parent relies on a B+-tree's key order.
    pub order: Option<Direction>,
    /// The index lacks some of the columns, so each row is also looked up in the tree of the rows.
    pub fetches_rows: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Forward,
    Backward,
}

/// A bound's type is any that `Value::compare` orders against the field. A NULL bound matches nothing.
#[derive(Clone, Debug, PartialEq)]
pub enum Restriction {
    Equal {
        field: Field,
        value: Expr,
    },
    Range {
        field: Field,
        low: Bound<Expr>,
        high: Bound<Expr>,
    },
    /// The field lies in one of the ranges, or is NULL if `or_null`.
    AnyOf {
        field: Field,
        ranges: Vec<(Bound<Expr>, Bound<Expr>)>,
        or_null: bool,
    },
    /// The field equals one of the values.
    In {
        field: Field,
        values: Vec<Expr>,
    },
    /// The field equals an element of the array.
    InArray {
        field: Field,
        array: Expr,
    },
    IsNull {
        field: Field,
    },
    /// A hint: the length of the period between two columns compares so with `bound`. See [`length_range`].
    Length {
        start: ColumnNumber,
        end: ColumnNumber,
        over: DataType,
        how: Comparison,
        bound: Expr,
    },
    /// The text lies in the [`like_range`] of a `LIKE` pattern that is not known until the scan is opened.
    LikePrefix {
        column: ColumnNumber,
        pattern: Expr,
    },
    /// A hint, for an index that takes such probes of the column. A NULL argument matches nothing.
    Probe {
        column: ColumnNumber,
        test: ProbeTest,
        arguments: Vec<Expr>,
    },
    /// The geometry's box lies in one of the box queries that `relation` gives for `other` and `distance`. Each box
    /// makes an alternative of its own, with the other restrictions repeated. A NULL argument matches nothing.
    Spatial {
        column: ColumnNumber,
        relation: SpatialRelation,
        other: Expr,
        distance: Option<Expr>,
    },
}

/// The texts `low <= text < high` that start as a `LIKE` pattern (escaped by backslash) does, before its first
/// wildcard. `high` is `None` if nothing lies above them.
pub fn like_range(pattern: &str) -> (String, Option<String>) {
    let (low, _) = bvdb_functions::like_prefix(pattern, Some('\\'));
    let high = text_above(&low);
    (low, high)
}

/// The least text above all that start with `prefix`, if there is one.
pub(crate) fn text_above(prefix: &str) -> Option<String> {
    let mut above = prefix.to_owned();

    // The greatest character has no successor, so the one before it is raised.
    while let Some(last) = above.pop() {
        if let Some(successor) = (last..=char::MAX).nth(1) {
            above.push(successor);
            return Some(above);
        }
    }
    None
}

impl TableScan {
    /// The columns that the index is ordered by, if it has an order, and whether each descends.
    pub(crate) fn key(&self) -> impl Iterator<Item = (ColumnNumber, bool)> {
        let index = &self.table.indexes[self.index];
        let columns = index.attributes.iter().filter_map(|attribute| match *attribute {
            Attribute::Column { column, descending } => Some((column, descending)),
            Attribute::Period { .. } => None,
        });
        columns.chain([(self.table.row_id_position(), false)]).filter(|_| index.capabilities().is_ordered)
    }

    /// The same rows from the table's own tree, for a scan of an index that takes probes. `None` if that is
    /// partial: the plan does not test what its predicate implies.
    pub fn without_index(&self) -> Option<Self> {
        if self.table.indexes[self.index].predicate.is_some() {
            return None;
        }
        let mut scan = Self { index: IndexNumber::ROWS, fetches_rows: false, ..self.clone() };
        scan.alternatives.iter_mut().for_each(|restrictions| restrictions.retain(|own| !own.is_probe()));
        Some(scan)
    }

    /// Whether the restrictions let the scan skip parts of the tree.
    pub(crate) fn is_search(&self) -> bool {
        let index = &self.table.indexes[self.index];

        // A B+-tree is searched by its first column, and a BV-tree by any.
        let prunes = |restriction: &Restriction| match self.key().next() {
            Some((first, _)) => restriction.field() == Field::Column(first),
            None if index.capabilities().probes.is_some() => restriction.is_probe(),
            None => index.columns().any(|own| own == restriction.column()),
        };
        self.alternatives.iter().all(|alternative| alternative.iter().any(prunes))
    }

    /// Whether all the rows have one value in the column. Several integers may equal one double, so the types must
    /// agree.
    pub(crate) fn pins(&self, column: ColumnNumber) -> bool {
        let data_type = self.table.stored_types().nth(column.index()).map(DataType::unconstrained);
        let is_pin = |restriction: &Restriction| {
            matches!(restriction, Restriction::Equal { field, value }
                if *field == Field::Column(column) && Some(value.data_type.unconstrained()) == data_type)
        };
        matches!(&self.alternatives[..], [only] if only.iter().any(is_pin))
    }
}

/// The least and the greatest length, in the units of a period of that type, that may compare so with `bound`: an
/// interval, or a number of days.
pub fn length_range(over: DataType, how: Comparison, bound: &Value) -> (i64, i64) {
    let unit = if over == DataType::Date { MICROS_PER_DAY } else { 1 };
    let length = match bound {
        Value::Interval(interval) => (interval.nominal_micros() / i128::from(unit)).clamp(0, i64::MAX.into()) as i64,
        Value::Integer(days) => *days,
        _ => return (0, i64::MAX),
    };

    match how {
        Comparison::Equal => (length, length),
        Comparison::Less | Comparison::LessOrEqual => (0, length),
        Comparison::Greater | Comparison::GreaterOrEqual => (length, i64::MAX),
        Comparison::NotEqual => (0, i64::MAX),
    }
}

impl Restriction {
    /// Whether `test` holds for any part of any bound.
    pub(crate) fn any_part(&self, mut test: impl FnMut(&Expr) -> bool) -> bool {
        let mut is_found = false;
        self.for_each_expr(&mut |bound| is_found = is_found || bound.any(&mut test));
        is_found
    }

    /// What is restricted. For a whole box, one of its sides.
    pub fn field(&self) -> Field {
        match self {
            Self::Equal { field, .. }
            | Self::Range { field, .. }
            | Self::AnyOf { field, .. }
            | Self::In { field, .. }
            | Self::InArray { field, .. }
            | Self::IsNull { field } => *field,
            Self::LikePrefix { column, .. } | Self::Probe { column, .. } | Self::Length { start: column, .. } => {
                Field::Column(*column)
            }
            Self::Spatial { column, .. } => Field::Side(*column, Side::XMin),
        }
    }

    pub(crate) fn is_probe(&self) -> bool {
        matches!(self, Self::Probe { .. })
    }

    pub fn column(&self) -> ColumnNumber {
        let (Field::Column(column) | Field::Side(column, _)) = self.field();
        column
    }

    pub fn for_each_expr<'a>(&'a self, visit: &mut impl FnMut(&'a Expr)) {
        let mut visit_range = |low: &'a Bound<Expr>, high: &'a Bound<Expr>| {
            for bound in [low, high] {
                if let Bound::Included(expr) | Bound::Excluded(expr) = bound {
                    visit(expr);
                }
            }
        };
        match self {
            Self::Range { low, high, .. } => visit_range(low, high),
            Self::AnyOf { ranges, .. } => ranges.iter().for_each(|(low, high)| visit_range(low, high)),
            Self::Equal { value, .. }
            | Self::InArray { array: value, .. }
            | Self::LikePrefix { pattern: value, .. }
            | Self::Length { bound: value, .. } => visit(value),
            Self::In { values, .. } | Self::Probe { arguments: values, .. } => values.iter().for_each(visit),
            Self::IsNull { .. } => {}
            Self::Spatial { other, distance, .. } => std::iter::once(other).chain(distance).for_each(visit),
        }
    }
}
