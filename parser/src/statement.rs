//! The statements of bvdb. Queries and expressions inside them are `sqlparser`'s.

use sqlparser::ast::{Expr, Ident, Query, SelectItem, TableWithJoins, With};

use crate::{ObjectName, SchemaStatement, Written};

#[derive(Debug)]
pub enum Statement {
    Query(Box<Query>),
    /// Changes rows.
    Write(Box<WriteStatement>),
    /// Changes definitions.
    Schema(Box<SchemaStatement>),
    CopyTo(Box<CopyTo>),
    Explain {
        analyze: bool,
        statement: Box<Statement>,
    },
    Transaction(TransactionStatement),
    /// `SET name = value`. The value is `None` for `DEFAULT` and `RESET name`; `TIME ZONE` is named `timezone`.
    Set {
        name: Ident,
        value: Option<Setting>,
    },
    ResetAll,
    /// `SHOW name`, or `SHOW ALL`.
    Show {
        name: Option<Ident>,
    },
    /// Lists the columns of a table, a view or a query.
    Describe(Described),
    /// Lists what is detected in a file. It holds the text of an item of `FROM`.
    DescribeFile(Setting),
    Inert(Inert),
    Pragma {
        name: ObjectName,
        value: Option<Setting>,
    },
    Vacuum {
        into: Option<String>,
    },
    /// Estimates are taken from the trees as they are, so only the names are checked. `VACUUM ANALYZE` also vacuums.
    Analyze {
        tables: Vec<(ObjectName, Vec<Ident>)>,
        vacuums: bool,
    },
    CreateExtension(Ident),
    Attach {
        path: AttachedPath,
        name: Ident,
    },
    Detach {
        name: Ident,
        if_exists: bool,
    },
}

/// A statement for a PostgreSQL server that means nothing here.
#[derive(Clone, Copy, Debug)]
pub struct Inert {
    pub what: &'static str,
    /// Outside a dump, whoever writes it expects an effect.
    pub needs_dump: bool,
}

impl Inert {
    pub const fn anywhere(what: &'static str) -> Self {
        Self { what, needs_dump: false }
    }

    pub const fn in_dump(what: &'static str) -> Self {
        Self { what, needs_dump: true }
    }
}

#[derive(Debug)]
pub enum AttachedPath {
    Written(String),
    /// The parameter at this position, from 0.
    Parameter(usize),
}

#[derive(Debug)]
pub enum Described {
    Relation(ObjectName),
    Query(Box<Query>),
}

/// The value of a setting or an option: a word, a signed number or a string, as text without its quotes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Setting {
    pub text: String,
    pub position: Option<bvdb_types::Position>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum TransactionStatement {
    /// `immediate` asks for the write lock at once.
    Begin {
        read_only: bool,
        immediate: bool,
    },
    Commit,
    Rollback,
    Savepoint(Ident),
    Release(Ident),
    RollbackTo(Ident),
}

#[derive(Debug)]
pub enum WriteStatement {
    Insert(Insert),
    Update(Update),
    Delete(Delete),
    Merge(Box<Merge>),
    CopyFrom(CopyFrom),
    /// `INSERT HISTORY INTO`: versions with their own `row_start` and `row_end`, as a dump holds them.
    InsertHistory {
        table: ObjectName,
        columns: Vec<Ident>,
        rows: Vec<Vec<Option<Expr>>>,
    },
    DeleteHistory {
        table: ObjectName,
        before: Option<Box<Expr>>,
    },
}

/// The table that a statement changes.
#[derive(Debug)]
pub struct Target {
    pub table: ObjectName,
    pub alias: Option<Ident>,
}

#[derive(Debug)]
pub struct Insert {
    pub with: Option<With>,
    pub target: Target,
    pub columns: Vec<Ident>,
    /// `OVERRIDING SYSTEM VALUE`.
    pub overrides_identity: bool,
    pub source: InsertSource,
    pub on_conflict: Option<Box<OnConflict>>,
    pub returning: Vec<SelectItem>,
}

#[derive(Debug)]
pub enum InsertSource {
    DefaultValues,
    /// `None` stands for `DEFAULT`.
    Values(Vec<Vec<Option<Expr>>>),
    Query(Box<Query>),
}

#[derive(Debug)]
pub struct OnConflict {
    pub target: ConflictTarget,
    pub action: ConflictAction,
}

#[derive(Debug)]
#[expect(clippy::large_enum_variant, reason = "it lives only in an `OnConflict`, which is boxed")]
pub enum ConflictAction {
    Nothing,
    Update {
        assignments: Vec<Assignment>,
        filter: Option<Expr>,
    },
    /// `INSERT OR IGNORE`.
    Ignore,
    /// `INSERT OR REPLACE`.
    Replace,
}

#[derive(Debug)]
pub enum ConflictTarget {
    AnyKey,
    /// A partial index serves if `predicate` implies its own.
    Columns {
        items: Vec<Written<Expr>>,
        predicate: Option<Box<Expr>>,
    },
    Constraint(Ident),
}

#[derive(Debug)]
pub struct Assignment {
    pub column: Ident,
    /// `None` stands for `DEFAULT`.
    pub value: Option<Expr>,
}

#[derive(Debug)]
pub struct Update {
    pub with: Option<With>,
    pub target: Target,
    pub portion: Option<Box<Portion>>,
    pub assignments: Vec<Assignment>,
    pub from: Vec<TableWithJoins>,
    pub filter: Option<Expr>,
    pub returning: Vec<SelectItem>,
}

#[derive(Debug)]
pub struct Delete {
    pub with: Option<With>,
    pub target: Target,
    pub portion: Option<Box<Portion>>,
    pub using: Vec<TableWithJoins>,
    pub filter: Option<Expr>,
    pub returning: Vec<SelectItem>,
}

#[derive(Debug)]
pub struct Merge {
    pub with: Option<With>,
    pub target: Target,
    pub source: TableWithJoins,
    pub on: Expr,
    pub clauses: Vec<MergeClause>,
    pub returning: Vec<SelectItem>,
}

/// `WHEN ... [AND condition] THEN action`.
#[derive(Debug)]
pub struct MergeClause {
    pub rows: MergeRows,
    pub condition: Option<Expr>,
    pub action: MergeAction,
}

/// The rows of the join that a clause of `MERGE` is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MergeRows {
    /// `MATCHED`.
    Both,
    /// `NOT MATCHED [BY TARGET]`.
    SourceOnly,
    /// `NOT MATCHED BY SOURCE`.
    TargetOnly,
}

#[derive(Debug)]
pub enum MergeAction {
    /// No `values` stands for `DEFAULT VALUES`, and `None` among them for `DEFAULT`.
    Insert {
        columns: Vec<Ident>,
        overrides_identity: bool,
        values: Vec<Option<Expr>>,
    },
    Update(Vec<Assignment>),
    Delete,
    Nothing,
}

/// `FOR PORTION OF period FROM from TO to`.
#[derive(Debug)]
pub struct Portion {
    pub period: Ident,
    pub from: Expr,
    pub to: Expr,
}

#[derive(Debug)]
pub struct CopyFrom {
    pub table: ObjectName,
    pub columns: Vec<Ident>,
    pub file: CopyFile,
}

#[derive(Debug)]
pub struct CopyTo {
    pub source: CopySource,
    pub file: CopyFile,
}

#[derive(Debug)]
pub enum CopySource {
    Table { table: ObjectName, columns: Vec<Ident> },
    Query(Box<Query>),
}

#[derive(Clone, Debug)]
pub struct CopyFile {
    /// `None` for `STDIN` or `STDOUT`.
    pub path: Option<Setting>,
    pub options: Vec<CopyOption>,
}

#[derive(Clone, Debug)]
pub struct CopyOption {
    pub name: Ident,
    /// `true` for a bare name. A list in parentheses is joined by commas.
    pub value: String,
}

impl WriteStatement {
    pub fn table(&self) -> &ObjectName {
        match self {
            Self::Insert(Insert { target, .. })
            | Self::Update(Update { target, .. })
            | Self::Delete(Delete { target, .. }) => &target.table,
            Self::Merge(merge) => &merge.target.table,
            Self::CopyFrom(CopyFrom { table, .. })
            | Self::InsertHistory { table, .. }
            | Self::DeleteHistory { table, .. } => table,
        }
    }
}
