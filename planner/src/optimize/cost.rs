//! What work costs, in rough nanoseconds. Only the ratios matter.

use bvdb_table::{Index, Table};
use bvdb_types::{DataType, GeometryKind};

use crate::logical::Term;
use crate::plan::ExprKind;

/// Starting a scan, down to its first leaf.
pub const OPEN: f64 = 400.0;
/// The share of a search's work that is left where a leaf's buckets lead to the rows.
pub const HASHED_SHARE: f64 = 0.75;
/// Passing over a row of a leaf, with its restrictions.
pub const EXAMINE: f64 = 3.0;
/// Finding a row from its entry in a secondary index.
pub const FETCH: f64 = 300.0;
/// Decoding a stored shape that a search has found. The largest shapes are found the most often.
pub const REREAD_SHAPE: f64 = 10_000.0;
/// Passing a row on from memory.
pub const COPY: f64 = 3.0;
/// Reading a row from a data file.
pub const PARSE: f64 = 300.0;
/// Ranking a row in a best-first search.
pub const RANK: f64 = 30.0;
/// Making an empty hash table.
pub const HASH_SETUP: f64 = 1_000.0;
/// Putting a row in a hash table.
pub const HASH_BUILD: f64 = 40.0;
/// Looking a row up in a hash table.
pub const HASH_PROBE: f64 = 15.0;
/// Comparing two rows in a nested loop.
pub const PAIR: f64 = 20.0;
/// Making an empty temporary BV-tree, with its store.
pub const TREE_SETUP: f64 = 100_000.0;
/// Putting a row in a temporary BV-tree.
pub const TREE_BUILD: f64 = 300.0;
/// Making an empty CSB+-tree.
pub const CSB_SETUP: f64 = 3_000.0;
/// Sorting a row, and putting it in a CSB+-tree.
pub const CSB_BUILD: f64 = 70.0;
/// Finding a range in a CSB+-tree, for one row of a batch.
pub const CSB_PROBE: f64 = 70.0;

/// A smaller table is costed as if it had this many rows, so that its plan does not hinge on noise and stays good
/// while it grows.
pub const MIN_TABLE_ROWS: f64 = 1_000.0;

/// Keeps products of estimates finite.
pub const MAX_ROWS: f64 = 1e30;

/// Whether values of the type are rectangles or points, which a leaf holds as plain numbers.
pub fn is_plain_shape(data_type: DataType) -> bool {
    matches!(data_type, DataType::Geometry(admitted) | DataType::Geography(admitted)
        if admitted.is_box || admitted.kind == Some(GeometryKind::Point))
}

/// Whether values of the type are shapes that a leaf holds as bytes, to be decoded.
pub fn is_encoded_shape(data_type: DataType) -> bool {
    data_type.is_spatial() && !is_plain_shape(data_type)
}

/// The length of a vector of this type, or a guess at it. 0 for any other type.
fn elements(data_type: DataType) -> f64 {
    match data_type {
        DataType::Vector(dimensions) => dimensions.unwrap_or(256).into(),
        _ => 0.0,
    }
}

/// As [`EXAMINE`], in a leaf of this index. One that probes vectors also tests each, or its codes.
pub fn of_examining(table: &Table, index: &Index) -> f64 {
    let probed = index.columns().filter(|_| index.capabilities().probes.is_some());
    EXAMINE + probed.map(|column| elements(table.columns[column].data_type) / 12.0).sum::<f64>()
}

/// Reading one value from a leaf.
pub fn of_decoding(data_type: DataType) -> f64 {
    match data_type {
        DataType::Text | DataType::Blob => 8.0,
        DataType::Vector(_) => 8.0 + elements(data_type) / 3.0,
        _ if is_encoded_shape(data_type) => 300.0,
        _ => 2.0,
    }
}

/// Computing terms for one row.
pub fn of_terms<'t>(terms: impl IntoIterator<Item = &'t Term>) -> f64 {
    let mut cost = 0.0;
    for term in terms {
        term.walk(&mut |part| cost += of_operation(part));
    }
    cost
}

/// Computing a term from the values of its arguments.
fn of_operation(term: &Term) -> f64 {
    // Columns and constants are at hand, and a subquery that has no arguments runs only once.
    if term.arguments.is_empty() {
        return 0.0;
    }

    let has_argument = |test: fn(DataType) -> bool| term.arguments.iter().any(|argument| test(argument.data_type));
    match term.kind {
        ExprKind::Subquery(_) => 1_000.0,
        ExprKind::Call(_) if has_argument(is_encoded_shape) => 200.0,
        ExprKind::Call(_) if has_argument(DataType::is_vector) => 10.0 + elements(term.arguments[0].data_type) / 4.0,
        ExprKind::Call(_) if has_argument(|other| other.is_spatial() || other == DataType::Text) => 25.0,
        _ => 2.0,
    }
}

/// Sorting `rows`, of which the first `kept` are wanted.
pub fn of_sorting(rows: f64, kept: f64) -> f64 {
    const ENCODE_KEY: f64 = 5.0;
    const COMPARE: f64 = 8.0;

    // A top-N drops most rows at a glance, so only those that it keeps are sorted.
    let sorted = kept.min(rows);
    rows * ENCODE_KEY + sorted * sorted.max(2.0).log2() * COMPARE
}
