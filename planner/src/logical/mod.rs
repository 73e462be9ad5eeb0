//! The logical plan: what a query means, before anything is decided about how to run it.
//!
//! Every column of a statement has an id of its own. An operator defines new ids and hides old ones only when it must,
//! as a grouping does. Selecting, renaming and reordering columns thus need no operator, and a view or a derived table
//! that does no more than that melts into the query around it. Columns that nothing reads are dropped when the
//! physical plan is made.

mod column_id;
mod columns;
mod identity;
mod term;
mod walk;

use std::sync::Arc;

use bvdb_formats::Source;
use bvdb_functions::Generator;
use bvdb_table::{ColumnNumber, Index, IndexNumber, Table};
pub use column_id::{ColumnId, ColumnRange};
pub use columns::{Columns, Field};
pub use term::{Term, TermKind};

use crate::limits::MAX_JOINED_TABLES;
use crate::plan::{
    Aggregate, Comparison, GroupingSet, JoinKind, Limit, SetOperator, Slot, SortKey, SubqueryKind, WindowCall,
};

/// A relation.
#[derive(Clone, Debug)]
pub enum Rel {
    Table(TableRel),
    Values {
        rows: Vec<Vec<Term>>,
        columns: ColumnRange,
    },
    /// No rows, in place of a relation that is known to have none.
    Empty {
        columns: Vec<ColumnId>,
    },
    Generate {
        function: Generator,
        arguments: Vec<Term>,
        columns: ColumnRange,
    },
    File {
        source: Source,
        columns: ColumnRange,
    },
    IndexStatistics {
        columns: ColumnRange,
    },
    IndexRegions {
        table: bvdb_table::TableId,
        index: IndexNumber,
        columns: ColumnRange,
    },
    /// A reference to the `WITH` query with this number.
    Named {
        id: usize,
        /// The values of [`NamedQuery::slots`].
        arguments: Vec<Term>,
        columns: ColumnRange,
    },
    WorkingTable {
        id: usize,
        columns: ColumnRange,
    },
    Filter {
        input: Box<Rel>,
        conditions: Vec<Term>,
    },
    /// The input's columns, and more that are computed from them.
    Extend {
        input: Box<Rel>,
        definitions: Vec<(ColumnId, Term)>,
    },
    /// Inner joins, which may be done in any order.
    Product {
        inputs: Vec<Rel>,
        conditions: Vec<Term>,
    },
    Join(Box<JoinRel>),
    /// A key that is a bare column keeps its id, unless a set leaves it out.
    Aggregate {
        input: Box<Rel>,
        keys: Vec<(ColumnId, Term)>,
        aggregates: Vec<(ColumnId, Aggregate<Term>)>,
        /// Empty for a plain `GROUP BY`.
        sets: Vec<GroupingSet>,
    },
    Window {
        input: Box<Rel>,
        window: Box<Window>,
    },
    Sort {
        input: Box<Rel>,
        keys: Vec<SortKey<Term>>,
    },
    Limit {
        input: Box<Rel>,
        limit: Box<Limit<Term>>,
    },
    Distinct {
        input: Box<Rel>,
        keys: Vec<Term>,
    },
    /// Each branch has an output per column.
    Combine {
        operation: Combination,
        branches: Vec<Projection>,
        columns: ColumnRange,
    },
}

/// A stored table.
#[derive(Clone, Debug)]
pub struct TableRel {
    pub table: Arc<Table>,
    /// An id for each of the table's stored types.
    pub columns: ColumnRange,
    pub conditions: Vec<Term>,
    /// The expressions that indexed generated columns hold, and the positions of those columns.
    pub indexed_terms: Vec<(Term, ColumnNumber)>,
    /// Set by the optimizer for just the rows of a partial index, which are then read through it.
    pub partial_index: Option<IndexNumber>,
}

/// A join whose sides keep their roles.
#[derive(Clone, Debug)]
pub struct JoinRel {
    /// Never `Right`.
    pub kind: JoinKind,
    pub left: Rel,
    pub right: Rel,
    pub conditions: Vec<Term>,
    pub mode: JoinMode,
}

/// Slots, each with the value from an outer row that fills it.
pub type Bindings = Vec<(Slot, Term)>;

/// How a join finds the right rows for a left row.
#[derive(Clone, Debug)]
#[expect(clippy::large_enum_variant, reason = "it lives only in a join, which is boxed")]
pub enum JoinMode {
    Plain,
    /// The right side reads these slots, which are filled from the left row.
    Lateral(Bindings),
    /// The conditions are equalities across the sides, and only the closest right row that passes them can match.
    AsOf(Closest),
}

/// How an `ASOF` join finds the closest row: by `left <comparison> right`.
#[derive(Clone, Debug)]
pub struct Closest {
    pub left: Term,
    pub comparison: Comparison,
    pub right: Term,
    /// Further conditions on a pair. The closest row that passes them matches.
    pub residual: Vec<Term>,
}

#[derive(Clone, Debug)]
pub struct Window {
    pub partition_by: Vec<Term>,
    pub order_by: Vec<SortKey<Term>>,
    pub calls: Vec<(ColumnId, WindowCall<Term>)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Combination {
    /// `UNION ALL`, of any number of branches.
    Append,
    Set {
        operator: SetOperator,
        all: bool,
    },
    /// The branches are the seed and the step.
    Recursive {
        id: usize,
        distinct: bool,
    },
}

/// A relation, and the values that are wanted of each row.
#[derive(Clone, Debug)]
pub struct Projection {
    pub rel: Rel,
    pub outputs: Vec<Term>,
}

/// A query inside a term. It reads the enclosing row only through its slots, which the term's arguments fill.
#[derive(Debug)]
pub struct Subplan {
    pub kind: SubqueryKind,
    pub slots: Vec<Slot>,
    pub query: Projection,
    pub depth: Depth,
}

/// A `WITH` query whose references share its rows.
#[derive(Clone, Debug)]
pub struct NamedQuery {
    pub query: Projection,
    /// Through these it reads an enclosing row, if it does. The rows are shared until their values change.
    pub slots: Vec<Slot>,
    pub depth: Depth,
    pub references: usize,
    /// It is computed apart from the query that reads it, even if it is read only once.
    pub is_materialized: bool,
    /// See [`Rel::may_be_endless`].
    pub may_be_endless: bool,
}

/// How far a walk over a relation has to recurse.
#[derive(Clone, Copy, Debug, Default)]
pub struct Depth {
    /// Operators, those of subqueries included.
    pub operators: usize,
    pub terms: usize,
}

/// One row of no columns: what a `SELECT` without `FROM` reads.
impl Default for Rel {
    fn default() -> Self {
        Self::Values { rows: vec![Vec::new()], columns: ColumnRange::default() }
    }
}

impl Rel {
    /// Takes the relation, and leaves an empty one.
    pub fn take(&mut self) -> Self {
        std::mem::replace(self, Self::Empty { columns: Vec::new() })
    }

    pub fn filtered(self, conditions: Vec<Term>) -> Self {
        if conditions.is_empty() { self } else { Self::Filter { input: Box::new(self), conditions } }
    }

    pub fn extended(self, definitions: Vec<(ColumnId, Term)>) -> Self {
        if definitions.is_empty() { self } else { Self::Extend { input: Box::new(self), definitions } }
    }

    /// Joins two relations. A chain of inner joins becomes one product, and a right join a left one.
    pub fn join(kind: JoinKind, left: Self, right: Self, conditions: Vec<Term>, mode: JoinMode) -> Self {
        match (kind, mode, left) {
            (JoinKind::Inner, JoinMode::Plain, Self::Product { mut inputs, conditions: mut all })
                if inputs.len() < MAX_JOINED_TABLES =>
            {
                inputs.push(right);
                all.extend(conditions);
                Self::Product { inputs, conditions: all }
            }
            (JoinKind::Inner, JoinMode::Plain, left) => Self::Product { inputs: vec![left, right], conditions },
            (JoinKind::Right, mode, left) => Self::join(JoinKind::Left, right, left, conditions, mode),
            (kind, mode, left) => Self::Join(Box::new(JoinRel { kind, left, right, conditions, mode })),
        }
    }

    /// Whether the relation's rows have this column.
    pub fn provides(&self, column: ColumnId) -> bool {
        self.any_column(&mut |range| range.contains(column))
    }

    pub fn columns(&self) -> Vec<ColumnId> {
        let mut columns = Vec::new();
        self.any_column(&mut |range| {
            columns.extend(range);
            false
        });
        columns
    }

    /// Whether `test` holds for any of the runs of ids that the relation's rows have.
    fn any_column(&self, test: &mut impl FnMut(ColumnRange) -> bool) -> bool {
        let single = |column: &ColumnId| ColumnRange::new(*column, 1);
        match self {
            Self::Table(TableRel { columns, .. })
            | Self::Values { columns, .. }
            | Self::Generate { columns, .. }
            | Self::File { columns, .. }
            | Self::IndexStatistics { columns }
            | Self::IndexRegions { columns, .. }
            | Self::Named { columns, .. }
            | Self::WorkingTable { columns, .. }
            | Self::Combine { columns, .. } => test(*columns),
            Self::Empty { columns } => columns.iter().map(single).any(test),
            Self::Filter { input, .. }
            | Self::Sort { input, .. }
            | Self::Limit { input, .. }
            | Self::Distinct { input, .. } => input.any_column(test),
            Self::Extend { input, definitions } => {
                definitions.iter().any(|(id, _)| test(single(id))) || input.any_column(test)
            }
            Self::Window { input, window } => {
                window.calls.iter().any(|(id, _)| test(single(id))) || input.any_column(test)
            }
            Self::Aggregate { keys, aggregates, .. } => {
                keys.iter().map(|(id, _)| id).chain(aggregates.iter().map(|(id, _)| id)).map(single).any(test)
            }
            Self::Product { inputs, .. } => inputs.iter().any(|input| input.any_column(test)),
            Self::Join(join) => join.left.any_column(test) || (join.yields_right() && join.right.any_column(test)),
        }
    }
}

impl Limit<Term> {
    /// `LIMIT 1`.
    pub(crate) fn first_row() -> Self {
        Self { count: Some(Term::integer(1)), offset: None, with_ties: false }
    }
}

impl JoinRel {
    pub fn yields_right(&self) -> bool {
        !matches!(self.kind, JoinKind::Semi | JoinKind::Anti)
    }
}

impl TableRel {
    pub fn position_of(&self, column: ColumnId) -> ColumnNumber {
        ColumnNumber(self.columns.position_of(column))
    }

    /// The position of the column that holds the term's value, if one does.
    pub fn position_storing(&self, term: &Term) -> Option<ColumnNumber> {
        if let Some(column) = term.as_column() {
            return Some(self.position_of(column));
        }

        // The expression of a partial index is stored only for that index's rows.
        let predicate = self.partial_index.and_then(|index| self.table.indexes[index].predicate);
        let is_stored =
            |column: ColumnNumber| self.table.columns[column].computed_if.is_none_or(|it| Some(it) == predicate);
        self.indexed_terms
            .iter()
            .find(|(indexed, column)| indexed == term && is_stored(*column))
            .map(|(_, column)| *column)
    }

    /// The trees that hold all the rows.
    pub fn whole_indexes(&self) -> impl Iterator<Item = (IndexNumber, &Index)> {
        self.table.numbered_indexes().filter(|(number, index)| match self.partial_index {
            Some(partial) => *number == partial,
            None => index.predicate.is_none(),
        })
    }
}

/// What defines `column`, if it is among `definitions`.
pub fn definition_of(definitions: &[(ColumnId, Term)], column: ColumnId) -> Option<&Term> {
    definitions.iter().find(|(id, _)| *id == column).map(|(_, term)| term)
}
