//! What the database holds: tables, their indexes and constraints, views and sequences.
//!
//! Expressions (defaults, checks, views) are kept as SQL text, which the planner binds when it needs them. The text is
//! worded so that it means the same in every session.

use std::collections::BTreeMap;
use std::sync::Arc;

use bvdb_index::Capabilities;
pub use bvdb_index::Method;
use bvdb_types::DataType;
use serde::{Deserialize, Serialize};

use crate::codec::Codec;
use crate::{ColumnNumber, Home, IndexNumber, ProbeKind, StoreId};

mod comments;
mod constraints;
mod validate;

pub use comments::Comment;

/// Names a table for as long as it exists, through renames. A file holds only the number.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct TableId {
    #[serde(skip)]
    pub store: StoreId,
    pub number: u32,
}

/// Names a tree and the layout of its rows. A new definition has the default, and gets its id when it is built.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct TreeId(pub u32);

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Catalog {
    #[serde(skip)]
    pub home: Home,
    pub tables: Vec<Arc<Table>>,
    pub views: Vec<View>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub sequences: Vec<Sequence>,
}

/// The definition of a sequence. Where it has got to is in a counter; see [`crate::SequencePosition`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Sequence {
    pub name: String,
    /// The name of its counter, which also identifies it through renames.
    pub counter: String,
    /// The width of the integer type that it was declared `AS`, which only limits `min` and `max`.
    pub bits: u8,
    pub start: i64,
    pub increment: i64,
    pub min: i64,
    pub max: i64,
    pub cycles: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub comment: Option<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct View {
    pub name: String,
    /// New names for the query's first columns; may be empty.
    pub columns: Vec<String>,
    pub query: String,
    /// The tables and views that the query names. Those of another store are written `schema.name`.
    pub reads: Vec<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub comment: Option<String>,
    /// By the column's name.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub column_comments: BTreeMap<String, String>,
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
    /// Only a temporary table has one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub on_commit: Option<OnCommit>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub comment: Option<String>,
    /// By the name of the index or key.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub index_comments: BTreeMap<String, String>,
}

/// What the end of each transaction does to a temporary table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum OnCommit {
    DeleteRows,
    Drop,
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
    /// For the expression of a partial index: that index's predicate. It is NULL in the other rows, on which it might
    /// even fail.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub computed_if: Option<ColumnNumber>,
    /// The sequences that are `OWNED BY` it, and so go with it, by their [`Sequence::counter`].
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub owned_sequences: Vec<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub comment: Option<String>,
}

/// Where a column's value comes from when a statement gives none.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ValueSource {
    Default(String),
    /// Computed from the row and stored. A hidden generated column is the expression or the predicate of an index.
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
    /// Of a partial index: the hidden generated column that is true in just the rows that it holds.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub predicate: Option<ColumnNumber>,
    /// Those of `WITH (...)`, by their names in lower case.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub options: BTreeMap<String, f64>,
}

impl Index {
    /// Whether it searches the column by probes of that kind.
    pub fn takes_probes(&self, kind: ProbeKind, column: ColumnNumber) -> bool {
        self.capabilities().probes == Some(kind) && self.columns().eq([column])
    }

    #[inline]
    pub fn capabilities(&self) -> &'static Capabilities {
        self.method.capabilities()
    }

    /// Whether no two rows of the whole table have one value in this column.
    pub fn is_unique_on(&self, column: ColumnNumber) -> bool {
        self.unique && self.predicate.is_none() && self.columns().eq([column])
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

fn sequence_stem(table: &Table, column: &ColumnDef) -> String {
    format!("{}_{}_seq", table.name, column.name)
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

    pub fn sequence_named(&self, name: &str) -> Option<&Sequence> {
        self.sequences.iter().find(|sequence| same_name(&sequence.name, name))
    }

    /// The table that has an index or a key of that name.
    pub fn owner_of_index(&self, name: &str) -> Option<&Arc<Table>> {
        self.visible_tables().find(|table| table.index_names().any(|own| same_name(own, name)))
    }

    /// Whether a query can read something of that name.
    pub fn has_relation(&self, name: &str) -> bool {
        self.table_named(name).is_some() || self.view_named(name).is_some() || self.sequence_named(name).is_some()
    }

    /// Tables, indexes, views and sequences share one set of names.
    pub fn has_object(&self, name: &str) -> bool {
        self.has_relation(name) || self.owner_of_index(name).is_some()
    }

    /// The identity column that answers to a sequence's name; see [`Self::identity_sequence_name`].
    pub fn identity_named(&self, name: &str) -> Option<&Identity> {
        let stem = name.trim_end_matches(|character: char| character.is_ascii_digit());
        let (_, identity) = self.identity_sequences(stem).find(|(own, _)| same_name(own, name))?;
        Some(identity)
    }

    /// What PostgreSQL calls the sequence of a `SERIAL` or identity column: `table_column_seq`, with a number after it if
    /// that name is taken.
    pub fn identity_sequence_name(&self, table: &Table, column: &ColumnDef) -> Option<String> {
        let counter = &column.identity()?.counter;
        let stem = sequence_stem(table, column);
        let (name, _) = self.identity_sequences(&stem).find(|(_, identity)| identity.counter == *counter)?;
        Some(name)
    }

    /// The identity columns whose sequences' names begin with `stem`, and those names.
    fn identity_sequences(&self, stem: &str) -> impl Iterator<Item = (String, &Identity)> {
        let names = (0u64..).map(move |number| if number == 0 { stem.to_owned() } else { format!("{stem}{number}") });
        let columns = self.visible_tables().flat_map(|table| table.columns.iter().map(move |column| (table, column)));
        let identities = columns.filter_map(move |(table, column)| {
            column.identity().filter(|_| same_name(&sequence_stem(table, column), stem))
        });
        names.filter(|name| !self.has_object(name)).zip(identities)
    }

    /// Marks a catalog that was read from a file, and all the ids in it, as those of a store.
    pub(crate) fn move_to(&mut self, home: &Home) {
        self.home = home.clone();
        for table in &mut self.tables {
            let table = Arc::make_mut(table);
            let parents = table.foreign_keys.iter_mut().map(|key| &mut key.parent);
            let hidden = table.versioning.iter_mut().flat_map(|it| [&mut it.history, &mut it.timeline]);
            for id in parents.chain(hidden).chain([&mut table.id]) {
                id.store = home.store;
            }
        }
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

    /// A key takes a name among the indexes whether or not it has a tree of its own.
    pub fn index_names(&self) -> impl Iterator<Item = &str> {
        // The first tree holds the rows, and has the table's name.
        let indexes = self.indexes.iter().skip(1).map(|index| index.name.as_str());
        indexes.chain(self.keys.iter().map(|key| key.name.as_str()))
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
        Self {
            name,
            data_type,
            not_null: false,
            hidden: false,
            absent_value: None,
            modifier: None,
            source: None,
            computed_if: None,
            owned_sequences: Vec::new(),
            comment: None,
        }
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
