//! The statements that change definitions.

use bvdb_types::DataType;
use sqlparser::ast::{Expr, Ident, Query};

use crate::Setting;

/// The name of a table, an index, a view or a sequence. Where its schema is settled, it serves as the bare name.
#[derive(Clone, Debug)]
pub struct ObjectName {
    pub schema: Option<Ident>,
    pub name: Ident,
}

impl std::ops::Deref for ObjectName {
    type Target = Ident;

    fn deref(&self) -> &Ident {
        &self.name
    }
}

#[derive(Debug)]
pub enum SchemaStatement {
    CreateTable(CreateTable),
    CreateIndex(CreateIndex),
    CreateView(CreateView),
    CreateSequence {
        name: ObjectName,
        if_not_exists: bool,
        options: SequenceOptions,
    },
    AlterSequence {
        name: ObjectName,
        if_exists: bool,
        options: SequenceOptions,
    },
    /// `COMMENT ON`. With a `column`, `name` is its table or view. No `text` removes the comment.
    Comment {
        kind: ObjectKind,
        name: ObjectName,
        column: Option<Ident>,
        text: Option<String>,
    },
    AlterTable {
        table: ObjectName,
        if_exists: bool,
        actions: Vec<AlterAction>,
    },
    /// `RENAME TO` of anything but a table.
    Rename {
        kind: ObjectKind,
        name: ObjectName,
        if_exists: bool,
        to: Ident,
    },
    Drop {
        kind: ObjectKind,
        names: Vec<ObjectName>,
        if_exists: bool,
        cascade: bool,
    },
    Truncate {
        tables: Vec<ObjectName>,
        restart_identity: bool,
        cascade: bool,
    },
    /// One table or index, or all of them.
    Reindex {
        name: Option<ObjectName>,
    },
}

/// The options that are written. An inner `None` is `NO MINVALUE`, a bare `RESTART` or `OWNED BY NONE`.
#[derive(Debug, Default)]
pub struct SequenceOptions {
    /// The width of the type after `AS`.
    pub bits: Option<u8>,
    pub increment: Option<i64>,
    pub min: Option<Option<i64>>,
    pub max: Option<Option<i64>>,
    pub start: Option<i64>,
    pub restart: Option<Option<i64>>,
    pub cycles: Option<bool>,
    pub owner: Option<Option<(ObjectName, Ident)>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ObjectKind {
    Table,
    Index,
    View,
    Sequence,
}

impl std::fmt::Display for ObjectKind {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self {
            Self::Table => "table",
            Self::Index => "index",
            Self::View => "view",
            Self::Sequence => "sequence",
        })
    }
}

/// A piece of SQL together with the text it came from, which is what the catalog keeps.
#[derive(Debug)]
pub struct Written<T> {
    pub syntax: Box<T>,
    pub text: String,
}

#[derive(Debug)]
pub struct CreateTable {
    pub name: ObjectName,
    pub is_temporary: bool,
    pub on_commit: Option<OnCommit>,
    pub if_not_exists: bool,
    pub or_replace: bool,
    pub elements: Vec<TableElement>,
    pub cluster_by: Vec<IndexItem>,
    pub is_versioned: bool,
    pub query: Option<TableQuery>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OnCommit {
    PreserveRows,
    DeleteRows,
    Drop,
}

/// The `AS` part of `CREATE TABLE`.
#[derive(Debug)]
pub struct TableQuery {
    pub column_names: Vec<Ident>,
    pub query: Box<Query>,
    pub with_data: bool,
}

/// A constraint that was written on a column follows that column as an element of its own.
#[derive(Debug)]
pub enum TableElement {
    Column(ColumnDefinition),
    Period { name: Ident, start: Ident, end: Ident },
    Constraint { name: Option<Ident>, rule: Constraint },
}

#[derive(Debug)]
pub struct ColumnDefinition {
    pub name: Ident,
    pub column_type: ColumnType,
    pub not_null: bool,
    pub value: Option<ColumnValue>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ColumnType {
    pub data_type: DataType,
    /// The `n` of `VARCHAR(n)` or the `p` of `TIMESTAMP(p)`; see [`bvdb_types::modifier`].
    pub modifier: Option<u32>,
}

/// Where a column's value comes from when a statement gives none.
#[derive(Debug)]
pub enum ColumnValue {
    Default(Written<Expr>),
    Generated(Written<Expr>),
    Identity { always: bool, start: Option<i64>, increment: i64 },
}

#[derive(Debug)]
pub enum Constraint {
    Key {
        is_primary: bool,
        columns: KeyColumns,
    },
    /// `is_unverified` is `NOT VALID`.
    Check {
        condition: Written<Expr>,
        is_unverified: bool,
    },
    ForeignKey(Box<ForeignKeyDefinition>),
}

/// The columns of a key, and its period: `WITHOUT OVERLAPS`, or `PERIOD` in a foreign key.
#[derive(Debug, Default)]
pub struct KeyColumns {
    pub columns: Vec<Ident>,
    pub period: Option<Ident>,
}

#[derive(Debug)]
pub struct ForeignKeyDefinition {
    pub columns: KeyColumns,
    pub parent: ObjectName,
    /// `None` for the parent's primary key.
    pub parent_columns: Option<KeyColumns>,
    pub on_delete: ReferentialAction,
    pub on_update: ReferentialAction,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum ReferentialAction {
    #[default]
    NoAction,
    Restrict,
    Cascade,
    SetNull,
    SetDefault,
}

#[derive(Debug)]
pub struct CreateIndex {
    pub name: Option<ObjectName>,
    pub if_not_exists: bool,
    pub is_unique: bool,
    pub table: ObjectName,
    pub method: Option<Ident>,
    pub items: Vec<IndexItem>,
    pub include: Vec<Ident>,
    /// Those of `WITH (...)` that an access method may take.
    pub options: Vec<(Ident, Setting)>,
    /// The `WHERE` of a partial index.
    pub predicate: Option<Written<Expr>>,
}

/// A column, a period or an expression.
#[derive(Debug)]
pub struct IndexItem {
    pub expression: Written<Expr>,
    pub descending: bool,
}

#[derive(Debug)]
pub struct CreateView {
    pub name: ObjectName,
    pub is_temporary: bool,
    pub if_not_exists: bool,
    pub or_replace: bool,
    /// `FORCE`: the view is made even if its query cannot be bound yet.
    pub is_forced: bool,
    pub columns: Vec<Ident>,
    pub query: Written<Query>,
}

#[derive(Debug)]
pub enum AlterAction {
    /// A period, a constraint, or a column with its constraints.
    Add {
        elements: Vec<TableElement>,
        if_not_exists: bool,
    },
    Drop {
        part: TablePart,
        name: Ident,
        if_exists: bool,
        cascade: bool,
    },
    Rename {
        part: TablePart,
        name: Ident,
        to: Ident,
    },
    RenameTable(Ident),
    AlterColumn {
        column: Ident,
        change: ColumnChange,
    },
    /// Empty for `DROP CLUSTER BY`.
    ClusterBy(Vec<IndexItem>),
    SetVersioning(bool),
    /// `SET HISTORY START 'instant'`: what `DELETE HISTORY` left on record, as a dump holds it.
    SetHistoryStart(String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TablePart {
    Column,
    Constraint,
    Period,
}

#[derive(Debug)]
pub enum ColumnChange {
    SetDefault(Option<Written<Expr>>),
    SetNotNull(bool),
    SetType {
        column_type: ColumnType,
        using: Option<Written<Expr>>,
    },
    /// `RESTART [WITH n]`: the next value of an identity column or an `INTEGER PRIMARY KEY`.
    Restart(Option<i64>),
    /// `ADD GENERATED ... AS IDENTITY`, with its `SEQUENCE NAME`.
    AddIdentity {
        identity: ColumnValue,
        sequence: Option<ObjectName>,
    },
}
