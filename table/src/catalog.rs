//! What the database holds: tables, their indexes and constraints, and views.
//!
//! Expressions (defaults, checks, views) are kept as SQL text, which the planner binds when it needs them. The text is
//! worded so that it means the same in every session.

use std::sync::Arc;

use bvdb_index::Capabilities;
pub use bvdb_index::Method;
use bvdb_types::DataType;
use serde::{Deserialize, Serialize};

use crate::codec::Codec;
use crate::{ColumnNumber, IndexNumber};

mod validate;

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
    /// New names for the query's first columns; may be empty.
    pub columns: Vec<String>,
    pub query: String,
    /// The tables and views that the query names.
    pub reads: Vec<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Table {
    pub id: TableId,
    pub name: String,
    pub columns: Vec<ColumnDef>,
    pub periods: Vec<PeriodDef>,
    /// The `INTEGER PRIMARY KEY`, which is the row id. Without one, the row id is a hidden counter.
    pub row_id_column: Option<ColumnNumber>,
    /// The first tree holds the rows: a B+-tree with no attributes (so ordered by row id), or the BV-tree of
    /// `CLUSTER BY`. The others are secondary.
    pub indexes: Vec<Index>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub keys: Vec<Key>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub checks: Vec<Check>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub foreign_keys: Vec<ForeignKey>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub versioning: Option<Versioning>,
    /// A history or a timeline, which SQL cannot name.
    #[serde(default)]
    pub hidden: bool,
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
    /// The `n` of `VARCHAR(n)` or the `p` of `TIMESTAMP(p)`; see [`bvdb_types::modifier`].
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[serde(rename = "max_length")]
    pub modifier: Option<u32>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub source: Option<ValueSource>,
}

/// Where a column's value comes from when a statement gives none.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ValueSource {
    Default(String),
    /// Computed from the row and stored. A hidden generated column is the expression of an index.
    Generated(String),
    Identity(Identity),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Identity {
    /// `GENERATED ALWAYS`: statements may not give a value.
    pub always: bool,
    pub start: i64,
    pub increment: i64,
    /// The counter that holds the next value, once one has been used.
    pub counter: String,
}

/// A primary key or a unique constraint. The B+-tree of the same name backs it, unless it is the row id of a table
/// that is not clustered.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Key {
    pub name: String,
    pub primary: bool,
    pub columns: Vec<ColumnNumber>,
    /// `WITHOUT OVERLAPS`, as a position in [`Table::periods`]. The tree is then on the columns, the period's end and
    /// its start, and the columns alone are not unique.
    pub period: Option<usize>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Check {
    pub name: String,
    pub expression: String,
    /// `NOT VALID`: rows that are older than the check may break it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_unverified: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ForeignKey {
    pub name: String,
    pub columns: Vec<ColumnNumber>,
    /// A position in [`Table::periods`].
    pub period: Option<usize>,
    pub parent: TableId,
    pub parent_columns: Vec<ColumnNumber>,
    pub parent_period: Option<usize>,
    pub on_delete: Action,
    pub on_update: Action,
    /// The index that was made to find the rows that refer to a key, if no other could.
    pub index: Option<String>,
}

/// What happens to the rows that refer to a key when it goes or changes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Action {
    NoAction,
    Restrict,
    Cascade,
    SetNull,
    SetDefault,
}

/// How a table keeps its past.
///
/// A transaction does not know its commit time while it writes, so rows carry a *version*: an instant after the
/// previous commit's time and not after their own. Versions therefore order as commit times do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Versioning {
    /// The hidden `TIMESTAMPTZ` column `row_start`, which holds the version that wrote the row.
    pub start: ColumnNumber,
    /// The hidden column `row_end`: the version that replaced the row, or `infinity`.
    pub end: ColumnNumber,
    /// The hidden table of closed versions. It has the same columns and periods in the same positions, and is
    /// clustered on the key, the cluster attributes, the valid period and the system period.
    pub history: TableId,
    /// The hidden table (version, commit time). A version that it lacks is its own commit time.
    pub timeline: TableId,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PeriodDef {
    pub name: String,
    pub start: ColumnNumber,
    pub end: ColumnNumber,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Index {
    pub tree: TreeId,
    pub name: String,
    #[serde(with = "method_name")]
    pub method: Method,
    pub attributes: Vec<Attribute>,
    pub include: Vec<ColumnNumber>,
    /// No two rows have equal attributes, unless one of them is NULL.
    pub unique: bool,
}

impl Index {
    #[inline]
    pub fn capabilities(&self) -> &'static Capabilities {
        self.method.capabilities()
    }

    /// The columns of the attributes, in their order.
    pub fn columns(&self) -> impl Iterator<Item = ColumnNumber> {
        self.attributes.iter().flat_map(|attribute| attribute.columns())
    }
}

/// The catalog stores a method as its name.
mod method_name {
    use serde::de::Error;
    use serde::{Deserialize, Deserializer, Serializer};

    use super::Method;

    pub fn serialize<S: Serializer>(method: &Method, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(method.capabilities().name)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Method, D::Error> {
        let name = String::deserialize(deserializer)?;
        Method::named(&name).ok_or_else(|| D::Error::custom(format_args!("unknown index method \"{name}\"")))
    }
}

/// What an index is on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Attribute {
    /// In an ordered index NULL is the greatest value: last when ascending, first when descending.
    Column { column: ColumnNumber, descending: bool },
    /// Only in an index that searches boxes.
    Period { start: ColumnNumber, end: ColumnNumber },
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
        self.tables.iter().find(|table| !table.hidden && same_name(&table.name, name))
    }

    pub fn table(&self, id: TableId) -> Option<&Arc<Table>> {
        self.tables.iter().find(|table| table.id == id)
    }

    pub fn visible_tables(&self) -> impl Iterator<Item = &Arc<Table>> {
        self.tables.iter().filter(|table| !table.hidden)
    }

    pub fn view_named(&self, name: &str) -> Option<&View> {
        self.views.iter().find(|view| same_name(&view.name, name))
    }
}

impl Table {
    /// Whether a scan can restrict the column only through an index that has it as an attribute.
    pub fn is_ordered_by_key(&self, column: ColumnNumber) -> bool {
        self.columns.get(column.0).is_some_and(|column| Codec::of(column.data_type).is_ok_and(Codec::has_key_part))
    }

    /// Whether the rows lie in the tree of a `CLUSTER BY`, and not in the order of their ids.
    pub fn is_clustered(&self) -> bool {
        !self.indexes[IndexNumber::ROWS].attributes.is_empty()
    }

    /// Whether the rows lie in the order of just these columns.
    pub fn is_ordered_by(&self, columns: &[ColumnNumber]) -> bool {
        !self.is_clustered() && columns == self.row_id_column.as_slice()
    }

    pub fn column_named(&self, name: &str) -> Option<ColumnNumber> {
        self.columns.iter().position(|column| same_name(&column.name, name)).map(ColumnNumber)
    }

    pub fn period_named(&self, name: &str) -> Option<&PeriodDef> {
        self.periods.iter().find(|period| same_name(&period.name, name))
    }

    pub fn index_named(&self, name: &str) -> Option<IndexNumber> {
        self.indexes.iter().position(|index| same_name(&index.name, name)).map(IndexNumber)
    }

    pub fn primary_key(&self) -> Option<&Key> {
        self.keys.iter().find(|key| key.primary)
    }

    pub fn numbered_columns(&self) -> impl Iterator<Item = (ColumnNumber, &ColumnDef)> {
        ColumnNumber::enumerate(&self.columns)
    }

    pub fn numbered_indexes(&self) -> impl Iterator<Item = (IndexNumber, &Index)> {
        IndexNumber::enumerate(&self.indexes)
    }

    /// The columns that `SELECT *` shows, with their numbers.
    pub fn visible_columns(&self) -> impl Iterator<Item = (ColumnNumber, &ColumnDef)> {
        self.numbered_columns().filter(|(_, column)| !column.hidden)
    }

    /// The position that stands for the row id in scans: the `INTEGER PRIMARY KEY`, or one past the last column.
    pub fn row_id_position(&self) -> ColumnNumber {
        self.row_id_column.unwrap_or(ColumnNumber(self.columns.len()))
    }

    /// The numbers of [`Self::stored_types`].
    pub fn stored_columns(&self) -> Vec<ColumnNumber> {
        ColumnNumber::up_to(self.stored_types().count()).collect()
    }

    /// The types of a stored row: every column, then the row id unless it is one of them.
    pub fn stored_types(&self) -> impl Iterator<Item = DataType> {
        let hidden_row_id = self.row_id_column.is_none().then_some(DataType::Integer);
        self.columns.iter().map(|column| column.data_type).chain(hidden_row_id)
    }
}

impl ColumnDef {
    /// The type as SQL declares it, with its modifier.
    pub fn declared_type(&self) -> String {
        bvdb_types::modifier::declaration(self.data_type, self.modifier)
    }

    /// The most characters in its text, or in each text of its array.
    pub fn max_length(&self) -> Option<u32> {
        self.modifier.filter(|_| self.data_type.element().unwrap_or(self.data_type) == DataType::Text)
    }

    pub fn new(name: impl Into<String>, data_type: DataType) -> Self {
        let name = name.into();
        Self { name, data_type, not_null: false, hidden: false, absent_value: None, modifier: None, source: None }
    }

    /// The expression of a generated column.
    pub fn generated(&self) -> Option<&str> {
        match &self.source {
            Some(ValueSource::Generated(expression)) => Some(expression),
            _ => None,
        }
    }

    pub fn identity(&self) -> Option<&Identity> {
        match &self.source {
            Some(ValueSource::Identity(identity)) => Some(identity),
            _ => None,
        }
    }
}

impl Attribute {
    pub fn ascending(column: ColumnNumber) -> Self {
        Self::Column { column, descending: false }
    }

    pub fn columns(self) -> impl Iterator<Item = ColumnNumber> {
        let (first, second) = match self {
            Self::Column { column, .. } => (column, None),
            Self::Period { start, end } => (start, Some(end)),
        };
        std::iter::once(first).chain(second)
    }
}
