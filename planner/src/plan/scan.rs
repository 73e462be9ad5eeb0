//! Searches of one tree.
//!
//! Bounds are expressions that read no column (literals, parameters, outer values and functions of them), and are
//! computed each time the scan is opened. So one scan serves a literal query, a prepared one and the inside of a join.

use std::ops::Bound;
use std::sync::Arc;

use bvdb_functions::SpatialRelation;
use bvdb_table::{Field, Table};

use super::Expr;

/// The arguments of a [`bvdb_table::Scan`].
#[derive(Clone, Debug)]
pub struct TableScan {
    pub table: Arc<Table>,
    /// A position in `table.indexes`.
    pub index: usize,
    /// The output, as positions in `table.stored_types()`.
    pub columns: Vec<usize>,
    /// A row is returned if it passes every restriction of some alternative. There is always at least one
    /// alternative; one with no restrictions passes every row. All fields are ones that the scan can restrict.
    pub alternatives: Vec<Vec<Restriction>>,
    /// Set if the parent relies on a B+-tree's key order.
    pub order: Option<Direction>,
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
    IsNull {
        field: Field,
    },
    /// The text lies in the [`like_range`] of a `LIKE` pattern that is not known until the scan is opened.
    LikePrefix {
        column: usize,
        pattern: Expr,
    },
    /// The geometry's box lies in one of the box queries that `relation` gives for `other` and `distance`. Each box
    /// makes an alternative of its own, with the other restrictions repeated. A NULL argument matches nothing.
    Spatial {
        column: usize,
        relation: SpatialRelation,
        other: Expr,
        distance: Option<Expr>,
    },
}

/// The texts `low <= text < high` that start as a `LIKE` pattern (escaped by backslash) does, before its first
/// wildcard. `high` is `None` if nothing lies above them.
pub fn like_range(pattern: &str) -> (String, Option<String>) {
    let (low, _) = bvdb_functions::like_prefix(pattern, Some('\\'));
    let mut high = low.clone();
    while let Some(last) = high.pop() {
        if let Some(successor) = (last..=char::MAX).nth(1) {
            high.push(successor);
            return (low, Some(high));
        }
    }
    (low, None)
}

impl Restriction {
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
            Self::Equal { value, .. } | Self::LikePrefix { pattern: value, .. } => visit(value),
            Self::In { values, .. } => values.iter().for_each(visit),
            Self::IsNull { .. } => {}
            Self::Spatial { other, distance, .. } => std::iter::once(other).chain(distance).for_each(visit),
        }
    }
}
