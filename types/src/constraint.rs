//! Which rule of a table an error is about.

/// A kind of rule that a table holds its rows to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ConstraintKind {
    /// A primary key, also one `WITHOUT OVERLAPS`.
    PrimaryKey,
    /// A unique constraint, also one `WITHOUT OVERLAPS`, or a unique index.
    Unique,
    /// A foreign key, from whichever end it was broken.
    ForeignKey,
    /// A `CHECK`.
    Check,
    /// `NOT NULL`.
    NotNull,
    /// The length of a `VARCHAR(n)`.
    Length,
    /// A period must start before it ends.
    Period,
}

/// The rule that a statement would have broken; see [`Error::constraint`](crate::Error::constraint).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Constraint {
    kind: ConstraintKind,
    name: Option<String>,
    pub(crate) table: String,
    columns: Vec<String>,
}

impl Constraint {
    #[doc(hidden)]
    pub fn new(
        kind: ConstraintKind,
        name: Option<&str>,
        table: &str,
        columns: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        let columns = columns.into_iter().map(Into::into).collect();
        Self { kind, name: name.map(str::to_owned), table: table.to_owned(), columns }
    }

    /// What kind of rule it is.
    pub fn kind(&self) -> ConstraintKind {
        self.kind
    }

    /// The name of the constraint, index or period. `NOT NULL` and a length have none.
    pub fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }

    /// The table that has the rule, without a schema. For a foreign key, that is the table that refers.
    pub fn table(&self) -> &str {
        &self.table
    }

    /// The columns that the rule is on, or that a check reads. A key's period comes last, and an index's expression is
    /// given as its text.
    pub fn columns(&self) -> &[String] {
        &self.columns
    }
}
