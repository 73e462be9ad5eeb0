//! The physical plan: what the executor runs.
//!
//! A plan is a tree of operators. Each yields rows of [`Plan::types`], and its expressions name the columns of its
//! input by position. An operator may be opened many times: once per execution of a prepared statement, and once per
//! outer row on the inside of a dependent join or a subquery. Values cross into such an inside through [`Slot`]s.

mod expr;
mod group;
mod probe;
mod scan;

use std::sync::Arc;

use bvdb_formats::Source;
use bvdb_functions::Generator;
use bvdb_table::{ColumnNumber, IndexNumber};
use bvdb_types::{DataType, Value};
pub use expr::{Comparison, Expr, ExprKind, Slot, Subquery, SubqueryKind, TimelineOp, ValueSet};
pub use group::{
    Aggregate, Frame, FrameBound, FrameExclusion, FrameUnits, GroupingSet, SortKey, WindowCall, WindowFunction,
};
pub use probe::{Distance, ProbeTest};
pub(crate) use scan::text_above;
pub use scan::{Direction, Restriction, SIDES, TableScan, length_range, like_range};

/// An operator, with all that feeds it.
#[derive(Clone, Debug)]
pub struct Plan {
    pub node: Node,
    /// The output's columns. A batch's column may carry a more or less constrained type of the same machine form.
    pub types: Vec<DataType>,
    pub estimated_rows: f64,
}

/// What an operator does.
#[derive(Clone, Debug)]
pub enum Node {
    /// The rows of a table that one of its trees finds.
    Scan(TableScan),
    /// One row of one INTEGER: how many rows the scan matches, from entry counts.
    Count(TableScan),
    Nearest(Box<Nearest>),
    /// Searches a temporary tree over the rows of `input`, which reads no slot, so the tree is built once per
    /// execution. `scan.table` is the definition to create in a store of its own: its columns are the first of
    /// `input`, and `scan` yields its row ids. The rows are kept beside the tree, so that a large shape is not decoded
    /// again each time that it is found.
    TemporaryIndex {
        input: Box<Plan>,
        scan: TableScan,
        /// The output, as positions in `input`.
        columns: Vec<usize>,
    },
    /// The rows of `input` that lie in `range`, whose bounds read no column. The input reads no slot, so it is sorted
    /// and given a CSB+-tree once per execution.
    SortedSearch {
        input: Box<Plan>,
        range: KeyRange,
    },
    /// A choice that is made on opening, when parameters are known: `narrow` if `probe` is estimated to match at most
    /// `most_rows`, and `wide` if more. Both give the same rows.
    Adaptive {
        probe: TableScan,
        most_rows: f64,
        narrow: Box<Plan>,
        wide: Box<Plan>,
    },
    /// Rows of expressions that read no column. No rows is the empty relation; `SELECT 1` reads one row of no columns.
    Values(Vec<Vec<Expr>>),
    /// The one column of a function that returns rows, such as `generate_series`. The arguments read no column.
    Generate {
        function: Generator,
        arguments: Vec<Expr>,
    },
    /// The `columns` (positions) of a file's rows.
    File {
        source: Source,
        columns: Vec<usize>,
        /// As in a [`TableScan`], but only a hint: rows that pass none may still be returned.
        alternatives: Vec<Vec<Restriction>>,
    },
    /// The rows of `bvdb_indexes`, with [`INDEX_STATISTICS_COLUMNS`].
    IndexStatistics,
    /// The rows of `bvdb_regions` for a position in the table's indexes, with [`INDEX_REGION_COLUMNS`].
    IndexRegions {
        table: bvdb_table::TableId,
        index: IndexNumber,
    },
    /// The rows for which `predicate` is true.
    Filter {
        input: Box<Plan>,
        predicate: Expr,
    },
    /// A column for each of `exprs`.
    Project {
        input: Box<Plan>,
        exprs: Vec<Expr>,
    },
    Join(Box<Join>),
    /// Yields each row once for each set, whose constants replace its first columns.
    Expand {
        input: Box<Plan>,
        sets: Vec<GroupingSet>,
    },
    /// Yields the keys, then the aggregates. With no keys there is exactly one row.
    Aggregate {
        input: Box<Plan>,
        keys: Vec<Expr>,
        aggregates: Vec<Aggregate>,
        /// The keys of the groups that exist even if the input is empty.
        grand_totals: Vec<Vec<Value>>,
    },
    /// Yields the input's columns, then one per call. It sorts its input itself.
    Window {
        input: Box<Plan>,
        partition_by: Vec<Expr>,
        order_by: Vec<SortKey>,
        calls: Vec<WindowCall>,
    },
    /// A stable sort.
    Sort {
        input: Box<Plan>,
        keys: Vec<SortKey>,
    },
    /// A sort that keeps only the rows within `limit`, whose count may turn out NULL or huge.
    TopN {
        input: Box<Plan>,
        keys: Vec<SortKey>,
        limit: Limit,
    },
    /// Skips the offset, and stops reading its input once it has the count.
    Limit {
        input: Box<Plan>,
        limit: Limit,
    },
    /// The first rows of an input that is in the order of `keys`: as many as `limit` skips and keeps, and then those
    /// that tie with the last. They are all that `WITH TIES`, or a top-N by further keys, can need.
    Leaders {
        input: Box<Plan>,
        keys: Vec<Expr>,
        limit: Limit,
    },
    /// The first row for each value of `keys` (NULLs are equal), in the input's order: `DISTINCT` and `DISTINCT ON`.
    Distinct {
        input: Box<Plan>,
        keys: Vec<Expr>,
    },
    /// `UNION ALL`: each input in turn.
    Append(Vec<Plan>),
    /// `INTERSECT` or `EXCEPT`. NULLs are equal. With `all`, copies are counted; without, the output is distinct.
    SetOperation {
        operator: SetOperator,
        all: bool,
        left: Box<Plan>,
        right: Box<Plan>,
    },
    /// The rows of a plan that reads no slot but its own, which `arguments` fill. They are computed once per execution
    /// and per change of the arguments, and kept for every opening of every node with the same id.
    Shared {
        shared: Arc<SharedPlan>,
        arguments: Vec<Expr>,
    },
    /// Yields `seed`, then `step` again and again, while [`Node::WorkingTable`] with this id gives the rows of the
    /// round before, until a round is empty. With `distinct`, rows seen before are dropped. It streams, so that a
    /// `LIMIT` ends an endless recursion.
    Recursive {
        id: usize,
        seed: Box<Plan>,
        step: Box<Plan>,
        distinct: bool,
    },
    /// The rows of the last round of the [`Node::Recursive`] with this id.
    WorkingTable {
        id: usize,
    },
}

/// The columns of `bvdb_indexes`, which has a row for each tree.
pub const INDEX_STATISTICS_COLUMNS: [(&str, DataType); 10] = [
    ("table_name", DataType::Text),
    ("index_name", DataType::Text),
    ("method", DataType::Text),
    ("row_count", DataType::Integer),
    ("height", DataType::Integer),
    ("leaves", DataType::Integer),
    ("guards", DataType::Integer),
    ("min_fill", DataType::Double),
    ("avg_fill", DataType::Double),
    ("size_bytes", DataType::Integer),
];

/// The columns of `bvdb_regions`, which has a row for each node of a BV-tree.
pub const INDEX_REGION_COLUMNS: [(&str, DataType); 4] = [
    ("level", DataType::Integer),
    ("is_guard", DataType::Boolean),
    ("row_count", DataType::Integer),
    ("geom", DataType::BOX),
];

/// A top-N by best-first search of a BV-tree. It yields the scan's columns, in the order of `keys`.
///
/// `keys[0]` is the exact distance, ascending with NULLs last, and is never less than what `metric` gives for `target`
/// and the row's box. So the search can stop once it holds enough rows that are strictly nearer than any row to come.
#[derive(Clone, Debug)]
pub struct Nearest {
    pub scan: TableScan,
    /// The geometry or the vector.
    pub column: ColumnNumber,
    pub metric: Distance,
    /// Reads no column. If it is NULL or empty, every distance is NULL and the other keys decide.
    pub target: Expr,
    /// Over the scan's columns, as `keys` are.
    pub filter: Option<Expr>,
    pub keys: Vec<SortKey>,
    pub limit: Limit,
}

/// `LIMIT` and `OFFSET`: INTEGER expressions that read no column. NULL is the same as absent, and a negative value is an error.
#[derive(Clone, Debug, PartialEq)]
pub struct Limit<E = Expr> {
    pub count: Option<E>,
    pub offset: Option<E>,
    /// Rows that tie with the last one are kept too. Only a limit on sorted rows has it.
    pub with_ties: bool,
}

/// A join of two inputs. `method` finds the candidate pairs, and `kind` says what becomes of rows without a match.
#[derive(Clone, Debug)]
pub struct Join {
    pub kind: JoinKind,
    pub method: JoinMethod,
    pub left: Plan,
    pub right: Plan,
    /// What a pair must also pass to match, over the left columns followed by the right.
    pub condition: Option<Expr>,
    /// The output, as positions in the left columns followed by the right.
    pub columns: Vec<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum JoinKind {
    Inner,
    Left,
    Right,
    Full,
    /// Each left row that has a match, once. Only left columns are output.
    Semi,
    /// Each left row that has no match. Only left columns are output.
    Anti,
}

#[derive(Clone, Debug)]
#[expect(clippy::large_enum_variant, reason = "it lives only in a join, which is boxed")]
pub enum JoinMethod {
    /// Builds a hash table of the right rows, and streams the left. Any kind.
    Hash { keys: Vec<JoinKey> },
    /// Keeps the right rows, streams the left, and tries every pair. Any kind.
    NestedLoop,
    /// For each left row, fills the slots from expressions over it and opens the right plan anew: an index join, or
    /// `LATERAL`. Never `Right` or `Full`.
    Dependent { bindings: Vec<(Slot, Expr)> },
    /// Sorts the right rows, which read no slot, and searches a CSB+-tree for the range that each left row gives. Never
    /// `Right` or `Full`.
    Range(KeyRange),
    /// Finds at most one right row, on which the join's `condition` is then tested. `Inner` or `Left`.
    AsOf(AsOf),
}

/// Among the right rows with equal `keys` that pass `left <comparison> right` and `filter`, a left row matches the one
/// whose `right` is closest to its `left`.
#[derive(Clone, Debug)]
pub struct AsOf {
    pub keys: Vec<JoinKey>,
    pub left: Expr,
    /// An inequality.
    pub comparison: Comparison,
    pub right: Expr,
    /// Over the left columns followed by the right.
    pub filter: Option<Expr>,
    /// Whether to search a CSB+-tree. Otherwise the sorted rows are bisected.
    pub is_indexed: bool,
}

/// The rows for which `key <comparison> value` holds for each of the bounds.
#[derive(Clone, Debug)]
pub struct KeyRange {
    /// Over the rows that are searched.
    pub key: Expr,
    /// The values are over the row that searches, and of the key's machine form. No comparison is `<>`.
    pub bounds: Vec<(Comparison, Expr)>,
}

/// An equality of an expression over the left row with one of the same machine form over the right row alone.
#[derive(Clone, Debug, PartialEq)]
pub struct JoinKey<E = Expr> {
    pub left: E,
    pub right: E,
    /// `IS NOT DISTINCT FROM`. Otherwise a NULL matches nothing.
    pub nulls_match: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SetOperator {
    Intersect,
    Except,
}

/// A `WITH` query that is read more than once, or the unchanging part of a plan that is opened often.
#[derive(Debug)]
pub struct SharedPlan {
    pub id: usize,
    pub slots: Vec<Slot>,
    pub plan: Plan,
}

impl Plan {
    /// The operators that feed this one.
    pub fn inputs(&self) -> Vec<&Plan> {
        match &self.node {
            Node::Scan(_)
            | Node::Count(_)
            | Node::Nearest(_)
            | Node::Values(_)
            | Node::Generate { .. }
            | Node::File { .. }
            | Node::IndexStatistics
            | Node::IndexRegions { .. }
            | Node::WorkingTable { .. } => Vec::new(),
            Node::TemporaryIndex { input, .. }
            | Node::SortedSearch { input, .. }
            | Node::Filter { input, .. }
            | Node::Project { input, .. }
            | Node::Expand { input, .. }
            | Node::Aggregate { input, .. }
            | Node::Window { input, .. }
            | Node::Sort { input, .. }
            | Node::TopN { input, .. }
            | Node::Limit { input, .. }
            | Node::Leaders { input, .. }
            | Node::Distinct { input, .. } => vec![input],
            Node::Adaptive { narrow: first, wide: second, .. }
            | Node::SetOperation { left: first, right: second, .. }
            | Node::Recursive { seed: first, step: second, .. } => vec![first, second],
            Node::Join(join) => vec![&join.left, &join.right],
            Node::Append(inputs) => inputs.iter().collect(),
            Node::Shared { shared, .. } => vec![&shared.plan],
        }
    }
}
