//! Sort keys, aggregates, grouping sets and window functions.

pub use bvdb_parser::FrameExclusion;
use bvdb_types::{DataType, Value};

use super::Expr;

#[derive(Clone, Debug, PartialEq)]
pub struct SortKey<E = Expr> {
    pub expr: E,
    pub descending: bool,
    /// Where NULLs go in the output, whatever the direction.
    pub nulls_first: bool,
}

/// One aggregate of a group.
///
/// `f(a) WITHIN GROUP (ORDER BY x)` arrives as `f(x, a)`, and the function sorts for itself.
#[derive(Clone, Debug, PartialEq)]
pub struct Aggregate<E = Expr> {
    pub function: bvdb_functions::Aggregate,
    /// Empty for `count(*)`. Computed only for the rows that pass `filter`. In `count(DISTINCT (a, b))` the function
    /// has no parameters, and they serve only to tell rows apart.
    pub arguments: Vec<E>,
    pub distinct: bool,
    pub filter: Option<E>,
    /// The order in which the function must see its rows.
    pub order_by: Vec<SortKey<E>>,
    pub data_type: DataType,
}

/// One of several groupings of the same rows, as `ROLLUP` makes.
///
/// All the sets share one list of keys, and each puts constants in place of some: NULL for a key that it does not
/// group by, its own number to keep its groups apart from those of other sets, and the results of `GROUPING`.
#[derive(Clone, Debug, PartialEq)]
pub struct GroupingSet {
    /// An entry for each key. `None` where the set groups by the key itself.
    pub constants: Vec<Option<Value>>,
}

impl GroupingSet {
    /// The keys of its one group, if it is `()`. That group exists even if there are no rows.
    pub fn grand_total(&self) -> Option<Vec<Value>> {
        self.constants.iter().cloned().collect()
    }
}

/// One function over the partitions and order of a [`super::Node::Window`].
#[derive(Clone, Debug, PartialEq)]
pub struct WindowCall<E = Expr> {
    pub function: WindowFunction,
    pub arguments: Vec<E>,
    /// Aggregates only.
    pub distinct: bool,
    /// Aggregates only.
    pub filter: Option<E>,
    /// `IGNORE NULLS`, for `lag`, `lead`, `first_value`, `last_value` and `nth_value`.
    pub ignore_nulls: bool,
    pub frame: Frame<E>,
    pub data_type: DataType,
}

/// What a [`WindowCall`] computes. Where a function takes more than a value, its arguments are listed.
#[derive(Clone, Debug, PartialEq)]
pub enum WindowFunction {
    RowNumber,
    Rank,
    DenseRank,
    PercentRank,
    CumeDist,
    /// `(buckets INTEGER)`
    Ntile,
    /// `(value, offset INTEGER, default)`: always all three.
    Lag,
    /// As [`Self::Lag`].
    Lead,
    FirstValue,
    LastValue,
    /// `(value, n INTEGER)`
    NthValue,
    Aggregate(bvdb_functions::Aggregate),
    /// Takes all the rows of a partition in one call, as clustering does. It ignores the frame.
    OfPartition(bvdb_functions::Scalar),
}

/// The rows of its partition that a function sees from each row. Ranking functions, `lag` and `lead` ignore it.
#[derive(Clone, Debug, PartialEq)]
pub struct Frame<E = Expr> {
    pub units: FrameUnits,
    pub start: FrameBound<E>,
    pub end: FrameBound<E>,
    pub exclusion: FrameExclusion,
}

/// What a frame's offsets count: rows, a difference in the sort key, or groups of peers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FrameUnits {
    Rows,
    Range,
    Groups,
}

/// One end of a frame.
///
/// With `Rows` and `Groups`, an offset is an INTEGER that reads no column; NULL or negative is an error.
///
/// With `Range` there is exactly one sort key, and the expression gives for each row the key's value at the edge of
/// its frame (such as `key - offset`). `Value::compare` orders it against the key, and it is NULL where the key is.
#[derive(Clone, Debug, PartialEq)]
pub enum FrameBound<E = Expr> {
    /// The partition's first row as a start, and its last as an end.
    Unbounded,
    Preceding(E),
    CurrentRow,
    Following(E),
}
