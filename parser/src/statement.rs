//! The statements of bvdb. Queries and expressions inside them are `sqlparser`'s.

use sqlparser::ast::{Expr, Ident, Query, SelectItem, TableWithJoins, With};

use crate::{SchemaStatement, Written};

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
    Pragma {
        name: Ident,
        value: Option<Setting>,
    },
    Vacuum {
        into: Option<String>,
    },
}

#[derive(Debug)]
pub enum Described {
    Relation(Ident),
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
    CopyFrom(CopyFrom),
    /// `INSERT HISTORY INTO`: versions with their own `row_start` and `row_end`, as a dump holds them.
    InsertHistory {
        table: Ident,
        columns: Vec<Ident>,
        rows: Vec<Vec<Option<Expr>>>,
    },
    DeleteHistory {
        table: Ident,
        before: Option<Box<Expr>>,
    },
}

/// The table that a statement changes.
#[derive(Debug)]
pub struct Target {
    pub table: Ident,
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
    /// Empty for `DO NOTHING`.
    pub assignments: Vec<Assignment>,
    pub filter: Option<Expr>,
}

#[derive(Debug)]
pub enum ConflictTarget {
    AnyKey,
    Columns(Vec<Written<Expr>>),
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

/// `FOR PORTION OF period FROM from TO to`.
#[derive(Debug)]
pub struct Portion {
    pub period: Ident,
    pub from: Expr,
    pub to: Expr,
}

#[derive(Debug)]
pub struct CopyFrom {
    pub table: Ident,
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
    Table { table: Ident, columns: Vec<Ident> },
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

impl Statement {
    /// Whether running the statement changes tables or definitions, and so needs a write transaction.
    pub fn writes(&self) -> bool {
        match self {
            Self::Explain { analyze, statement } => *analyze && statement.writes(),
            other => matches!(other, Self::Write(_) | Self::Schema(_)),
        }
    }
}

impl WriteStatement {
    pub fn table(&self) -> &Ident {
        match self {
            Self::Insert(Insert { target, .. })
            | Self::Update(Update { target, .. })
            | Self::Delete(Delete { target, .. }) => &target.table,
            Self::CopyFrom(CopyFrom { table, .. })
            | Self::InsertHistory { table, .. }
            | Self::DeleteHistory { table, .. } => table,
        }
    }
}
