//! What the executor is given for each kind of statement.

use std::sync::Arc;

use bvdb_formats::{Options, Source};
use bvdb_table::{ColumnNumber, IndexNumber, StoreId, Table};

use super::TableRules;
use crate::plan::{Expr, ExprKind, Plan};
use crate::{QueryPlan, SequenceUse};

#[derive(Debug)]
#[expect(clippy::large_enum_variant, reason = "there is one per statement, and it is taken apart at once")]
pub enum StatementPlan {
    Query(QueryPlan),
    Explain { analyze: bool, plan: Box<StatementPlan> },
    CopyTo(CopyToPlan),
    Write(Box<WritePlan>),
    Schema(SchemaPlan),
}

#[derive(Debug)]
pub struct SchemaPlan {
    /// The store of each object that the statement is about. Only `DROP` and `TRUNCATE` have more than one.
    pub stores: Vec<StoreId>,
    /// The query of `CREATE TABLE ... AS`.
    pub rows: Option<QueryPlan>,
    pub(super) sequence_use: SequenceUse,
}

#[derive(Debug)]
pub struct CopyToPlan {
    pub query: QueryPlan,
    /// The query chose its order, which the file must keep.
    pub is_ordered: bool,
    pub path: String,
    pub options: Options,
}

#[derive(Debug)]
pub struct WritePlan {
    /// The target, then each table that the actions of foreign keys can reach from it.
    pub tables: Vec<TableRules>,
    pub action: WriteAction,
    /// Over the new row (the old one for a deletion), followed by the other columns that the action's query yields.
    pub returning: Returning,
}

/// The names and values of a `RETURNING` list.
pub type Returning = Vec<(String, Expr)>;

#[derive(Debug)]
pub enum WriteAction {
    Insert(InsertPlan),
    /// `rows` yields the stored row, then a value for each of `columns`.
    Update {
        rows: Arc<Plan>,
        columns: Vec<ColumnNumber>,
        portion: Option<PortionPlan>,
    },
    Delete {
        rows: Arc<Plan>,
        portion: Option<PortionPlan>,
    },
    /// `rows` yields the stored row or NULLs, the position of the step that applies, and then the values of all steps.
    Merge {
        rows: Arc<Plan>,
        steps: Vec<MergeStep>,
    },
    InsertHistory(InsertPlan),
    DeleteHistory {
        before: Expr,
    },
}

#[derive(Debug)]
pub struct InsertPlan {
    pub rows: NewRows,
    /// The column that each value of a row goes to.
    pub columns: Vec<ColumnNumber>,
    /// The other columns that have a default. The rest start as NULL.
    pub defaults: Vec<(ColumnNumber, Expr)>,
    pub on_conflict: Option<ConflictPlan>,
}

#[derive(Debug)]
pub enum NewRows {
    One(Vec<Expr>),
    Query(Arc<Plan>),
    File(Source),
    /// The embedding program hands them over.
    Appended,
}

#[derive(Debug)]
pub struct ConflictPlan {
    /// The keys to look the new row up by.
    pub keys: Vec<UniqueKey>,
    pub resolution: Resolution,
}

/// What becomes of a new row whose key is taken.
#[derive(Debug)]
pub enum Resolution {
    Nothing,
    /// As `Nothing`, also for a row that breaks `NOT NULL` or a check.
    Ignore,
    Update(ConflictUpdate),
    /// The rows in its way are deleted. Each `NOT NULL` column with a default gets a value that falls back on that.
    Replace {
        fallbacks: Vec<(ColumnNumber, Expr)>,
    },
}

/// What one `WHEN` of a `MERGE` does. Its values start at `first_value` in the rows of the statement's query.
#[derive(Debug)]
pub enum MergeStep {
    Insert { plan: Box<InsertPlan>, first_value: usize },
    Update { columns: Vec<ColumnNumber>, first_value: usize },
    Delete,
    Nothing,
}

/// A key or a unique index.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct UniqueKey {
    pub name: String,
    pub columns: Vec<ColumnNumber>,
    /// `WITHOUT OVERLAPS`, as a position in the table's periods.
    pub period: Option<usize>,
    /// Set if the key binds only the rows of this partial index.
    pub partial_index: Option<IndexNumber>,
}

/// `DO UPDATE`. Its expressions read the stored row, followed by the columns of the row that was turned away.
#[derive(Debug)]
pub struct ConflictUpdate {
    pub columns: Vec<ColumnNumber>,
    pub values: Vec<Expr>,
    pub filter: Option<Expr>,
}

/// `FOR PORTION OF`. The bounds read no column, and have the period's type.
#[derive(Debug)]
pub struct PortionPlan {
    pub period: usize,
    pub bounds: [Expr; 2],
}

impl StatementPlan {
    /// The lines of `EXPLAIN`.
    pub fn explain(&self) -> Vec<String> {
        let (title, source) = match self {
            Self::Query(query) => return crate::explain(&query.plan, &|_| None),
            Self::Explain { plan, .. } => return plan.explain(),
            Self::CopyTo(copy) => (format!("CopyTo {}", bvdb_parser::quote_text(&copy.path)), Some(&copy.query.plan)),
            Self::Write(write) => (write.title(), write.action.query()),
            Self::Schema(SchemaPlan { rows, .. }) => ("ChangeSchema".to_owned(), rows.as_ref().map(|rows| &rows.plan)),
        };
        let operators = source.into_iter().flat_map(|plan| crate::explain(plan, &|_| None));
        std::iter::once(title).chain(operators.map(|line| format!("  {line}"))).collect()
    }

    /// What running it does with sequences, given what its own text does.
    pub(super) fn sequence_use(&self, written: SequenceUse) -> SequenceUse {
        match self {
            Self::Explain { analyze: false, .. } => SequenceUse::None,
            Self::Explain { plan, .. } => plan.sequence_use(written),
            Self::Write(write) => write.sequence_use().max(written),
            Self::Schema(schema) => schema.sequence_use.max(written),
            Self::Query(_) | Self::CopyTo(_) => written,
        }
    }

    pub(super) fn reads_file(&self) -> bool {
        match self {
            Self::Explain { plan, .. } => plan.reads_file(),
            Self::Write(write) => {
                matches!(write.action, WriteAction::Insert(InsertPlan { rows: NewRows::File(_), .. }))
            }
            Self::Query(_) | Self::CopyTo(_) | Self::Schema(_) => false,
        }
    }
}

impl WritePlan {
    #[inline]
    pub fn target(&self) -> &Arc<Table> {
        &self.tables[0].table
    }

    /// What the defaults and checks that the statement brings into play do with sequences.
    pub fn sequence_use(&self) -> SequenceUse {
        self.row_expressions().into_iter().map(SequenceUse::of).max().unwrap_or_default()
    }

    /// Whether a default, a check or `RETURNING` calls `currval` or the like, which must see its own row's value.
    pub fn reads_sequences_per_row(&self) -> bool {
        let returning = self.returning.iter().map(|(_, value)| value);
        self.row_expressions().into_iter().chain(returning).any(SequenceUse::is_read_by)
    }

    /// What is computed for a row once the statement's query has given it, apart from `RETURNING`.
    fn row_expressions(&self) -> Vec<&Expr> {
        let mut exprs: Vec<&Expr> = Vec::new();
        for rules in &self.tables {
            exprs.extend(rules.checks.iter().chain(rules.key_defaults.iter().flatten()));
        }

        let mut with_columns: Vec<&(ColumnNumber, Expr)> = Vec::new();
        match &self.action {
            WriteAction::Insert(plan) | WriteAction::InsertHistory(plan) => with_columns.extend(&plan.defaults),
            WriteAction::Merge { steps, .. } => {
                for step in steps {
                    if let MergeStep::Insert { plan, .. } = step {
                        with_columns.extend(&plan.defaults);
                    }
                }
            }
            WriteAction::Update { .. } | WriteAction::Delete { .. } | WriteAction::DeleteHistory { .. } => {}
        }
        match self.action.resolution() {
            Some(Resolution::Update(update)) => exprs.extend(&update.values),
            Some(Resolution::Replace { fallbacks }) => with_columns.extend(fallbacks),
            _ => {}
        }

        exprs.extend(with_columns.into_iter().map(|(_, expr)| expr));
        exprs
    }

    /// Whether `ON CONFLICT DO UPDATE` or `RETURNING` holds a subquery.
    pub fn has_row_subqueries(&self) -> bool {
        let update = match self.action.resolution() {
            Some(Resolution::Update(update)) => Some(update),
            _ => None,
        };
        let updating = update.into_iter().flat_map(|update| update.values.iter().chain(&update.filter));
        let mut exprs = updating.chain(self.returning.iter().map(|(_, value)| value));
        exprs.any(|expr| expr.any(&mut |part| matches!(part.kind, ExprKind::Subquery(_))))
    }

    /// The first line of `EXPLAIN`.
    pub fn title(&self) -> String {
        let table = self.target();
        let (verb, portion) = match &self.action {
            WriteAction::Insert(InsertPlan { rows: NewRows::File(source), .. }) => {
                return format!("CopyFrom {} into {}", bvdb_parser::quote_text(source.path()), table.name);
            }
            WriteAction::Insert(_) => ("Insert", None),
            WriteAction::Update { portion, .. } => ("Update", portion.as_ref()),
            WriteAction::Delete { portion, .. } => ("Delete", portion.as_ref()),
            WriteAction::Merge { .. } => ("Merge", None),
            WriteAction::InsertHistory(_) => ("InsertHistory", None),
            WriteAction::DeleteHistory { .. } => ("DeleteHistory", None),
        };
        let portion = portion.map(|portion| format!(" for portion of {}", table.periods[portion.period].name));
        format!("{verb} {}{}", table.name, portion.unwrap_or_default())
    }
}

impl WriteAction {
    fn query(&self) -> Option<&Plan> {
        match self {
            Self::Insert(InsertPlan { rows: NewRows::Query(rows), .. })
            | Self::Update { rows, .. }
            | Self::Merge { rows, .. }
            | Self::Delete { rows, .. } => Some(rows),
            Self::Insert(_) | Self::InsertHistory(_) | Self::DeleteHistory { .. } => None,
        }
    }

    fn resolution(&self) -> Option<&Resolution> {
        match self {
            Self::Insert(InsertPlan { on_conflict: Some(conflict), .. }) => Some(&conflict.resolution),
            _ => None,
        }
    }

    /// Whether a key that other rows refer to can go or change.
    pub(super) fn removes_rows(&self) -> bool {
        match self {
            Self::Update { .. } | Self::Delete { .. } | Self::Merge { .. } => true,
            Self::Insert(_) => matches!(self.resolution(), Some(Resolution::Update(_) | Resolution::Replace { .. })),
            Self::InsertHistory(_) | Self::DeleteHistory { .. } => false,
        }
    }
}

impl UniqueKey {
    /// All keys and unique indexes of the table, each once.
    pub fn all_of(table: &Table) -> Vec<Self> {
        let keys = table.keys.iter().map(|key| Self {
            name: key.name.clone(),
            columns: key.columns.clone(),
            period: key.period,
            partial_index: None,
        });
        let indexes = table
            .numbered_indexes()
            .filter(|(_, index)| index.unique && table.keys.iter().all(|key| key.name != index.name));
        keys.chain(indexes.map(|(number, index)| Self {
            name: index.name.clone(),
            columns: index.columns().collect(),
            period: None,
            partial_index: index.predicate.map(|_| number),
        }))
        .collect()
    }

    /// Whether the key binds all rows, and is on these columns, in any order, and this period.
    pub fn is_on(&self, columns: &[ColumnNumber], period: Option<usize>) -> bool {
        self.partial_index.is_none()
            && self.period == period
            && self.columns.iter().all(|column| columns.contains(column))
            && columns.iter().all(|column| self.columns.contains(column))
    }
}
