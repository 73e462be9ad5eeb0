//! What the database holds: tables, their indexes and constraints, and views.
//!
//! Expressions (defaults, checks, views) are kept as SQL text, which the planner binds when it needs them.

use std::sync::Arc;

use bvdb_types::DataType;
use serde::{Deserialize, Serialize};

/// Names a table for as long as it exists, through renames.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct TableId(pub u32);

/// Names a tree and the layout of its rows. A new definition has the default, and gets its id when it is built.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct TreeId(pub u32);

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Catalog {
    pub tables: Vec<Arc<Table>>,
    pub views: Vec<View>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct View {
    pub name: String,
    pub columns: Vec<String>,
    pub query: String,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Table {
    pub id: TableId,
    pub name: String,
    pub columns: Vec<ColumnDef>,
    pub periods: Vec<PeriodDef>,
    /// The `INTEGER PRIMARY KEY`, which is the row id. Without one, the row id is a hidden counter.
    pub row_id_column: Option<usize>,
    /// The first tree holds the rows: a B+-tree with no attributes (so ordered by row id), or the BV-tree of
    /// `CLUSTER BY`. The others are secondary.
    pub indexes: Vec<Index>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ColumnDef {
    pub name: String,
    pub data_type: DataType,
    pub not_null: bool,
    /// Left out of `SELECT *`.
    pub hidden: bool,
    /// For an added column: what the rows that were stored before it hold, as [`crate::encode_value`] gives it.
    pub absent_value: Option<Vec<u8>>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PeriodDef {
    pub name: String,
    pub start: usize,
    pub end: usize,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Method {
    #[default]
    BTree,
    BvTree,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Index {
    pub tree: TreeId,
    pub name: String,
    pub method: Method,
    pub attributes: Vec<Attribute>,
    pub include: Vec<usize>,
    /// B+-trees only: no two rows have equal attributes, unless one of them is NULL.
    pub unique: bool,
}

/// What an index is on. Numbers are positions in [`Table::columns`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Attribute {
    /// In a B+-tree NULL is the greatest value: last when ascending, first when descending.
    Column { column: usize, descending: bool },
    /// BV-trees only.
    Period { start: usize, end: usize },
}

/// Names are case-insensitive and keep their spelling.
pub fn same_name(a: &str, b: &str) -> bool {
    if a.is_ascii() && b.is_ascii() {
        return a.eq_ignore_ascii_case(b);
    }
    a.chars().flat_map(char::to_lowercase).eq(b.chars().flat_map(char::to_lowercase))
}

impl Catalog {
    pub fn table_named(&self, name: &str) -> Option<&Arc<Table>> {
        self.tables.iter().find(|table| same_name(&table.name, name))
    }

    pub fn table(&self, id: TableId) -> Option<&Arc<Table>> {
        self.tables.iter().find(|table| table.id == id)
    }

    pub fn view_named(&self, name: &str) -> Option<&View> {
        self.views.iter().find(|view| same_name(&view.name, name))
    }
}

impl Table {
    pub fn column_named(&self, name: &str) -> Option<usize> {
        self.columns.iter().position(|column| same_name(&column.name, name))
    }

    pub fn period_named(&self, name: &str) -> Option<&PeriodDef> {
        self.periods.iter().find(|period| same_name(&period.name, name))
    }

    /// The position that stands for the row id in scans: the `INTEGER PRIMARY KEY`, or one past the last column.
    pub fn row_id_position(&self) -> usize {
        self.row_id_column.unwrap_or(self.columns.len())
    }

    /// The types of a stored row: every column, then the row id unless it is one of them.
    pub fn stored_types(&self) -> impl Iterator<Item = DataType> {
        let hidden_row_id = self.row_id_column.is_none().then_some(DataType::Integer);
        self.columns.iter().map(|column| column.data_type).chain(hidden_row_id)
    }
}

impl ColumnDef {
    pub fn new(name: impl Into<String>, data_type: DataType) -> Self {
        Self { name: name.into(), data_type, not_null: false, hidden: false, absent_value: None }
    }
}

impl Attribute {
    pub fn ascending(column: usize) -> Self {
        Self::Column { column, descending: false }
    }

    pub fn columns(self) -> impl Iterator<Item = usize> {
        let (first, second) = match self {
            Self::Column { column, .. } => (column, None),
            Self::Period { start, end } => (start, Some(end)),
        };
        std::iter::once(first).chain(second)
    }
}
