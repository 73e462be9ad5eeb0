//! The one error type of the library.

use std::fmt;

use crate::Constraint;

/// The result of any call that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong, in terms that a program can act on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The text is not SQL.
    Syntax,
    /// Valid SQL, or a valid file, that bvdb does not implement.
    Unsupported,
    /// No table, column, index, function or setting has that name.
    NotFound,
    /// The name is taken.
    AlreadyExists,
    /// The statement parses but makes no sense: an ambiguous name, an ungrouped column, a bad definition.
    InvalidStatement,
    /// A value's type does not fit its place.
    TypeMismatch,
    /// A value is malformed or out of range: overflow, division by zero, a bad date, a bad row in a file.
    InvalidValue,
    /// A key, `NOT NULL`, `CHECK`, foreign key or period rule would be broken. [`Error::constraint`] says which.
    Constraint,
    /// The statement is not allowed in the transaction's present state.
    Transaction,
    /// Another writer held the database for longer than the busy timeout.
    Busy,
    /// The database was opened for reading only.
    ReadOnly,
    /// The embedding program has turned this ability off.
    NotPermitted,
    /// The statement was interrupted.
    Interrupted,
    /// A stated limit, or the memory limit, was passed.
    LimitExceeded,
    /// The operating system reported a failure.
    Io,
    /// The disk is full.
    DiskFull,
    /// The file is damaged.
    Corrupt,
    /// The file is not a bvdb database, or has a newer format.
    NotADatabase,
    /// The API was called wrongly: a missing parameter, a column out of range.
    Misuse,
    /// A query that had to return a row returned none.
    NoRows,
    /// A fault in bvdb itself.
    Internal,
}

/// A place in SQL text.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Position {
    /// The line, counted from 1.
    pub line: u32,
    /// The character within the line, counted from 1.
    pub column: u32,
}

/// A failure: its kind, a message, and where known its place in the SQL and a way to mend it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error(Box<Details>);

#[derive(Clone, Debug, PartialEq, Eq)]
struct Details {
    kind: ErrorKind,
    message: String,
    position: Option<Position>,
    hint: Option<String>,
    constraint: Option<Constraint>,
    wants_constant: bool,
}

impl Error {
    /// Makes an error with no position and no hint.
    #[cold]
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self(Box::new(Details {
            kind,
            message: message.into(),
            position: None,
            hint: None,
            constraint: None,
            wants_constant: false,
        }))
    }

    /// Places the error, unless it already has a more exact place.
    #[doc(hidden)]
    #[must_use]
    pub fn at(mut self, position: impl Into<Option<Position>>) -> Self {
        self.0.position = self.0.position.or(position.into());
        self
    }

    /// Adds a way to mend the error.
    #[must_use]
    pub fn with_hint(mut self, hint: impl Into<String>) -> Self {
        self.0.hint = Some(hint.into());
        self
    }

    /// Adds a "did you mean" hint if one of `candidates` is close to `name`.
    #[doc(hidden)]
    #[must_use]
    pub fn suggesting<S: AsRef<str>>(self, name: &str, candidates: impl IntoIterator<Item = S>) -> Self {
        const LONGEST_NAME_BYTES: usize = 128;
        if name.len() > LONGEST_NAME_BYTES {
            return self;
        }
        let name = name.to_lowercase();
        let allowed_edits = name.chars().count().div_ceil(3).min(3);
        let closest = candidates
            .into_iter()
            .map(|candidate| (strsim::osa_distance(&name, &candidate.as_ref().to_lowercase()), candidate))
            .filter(|(edits, _)| *edits <= allowed_edits && *edits < name.len())
            .min_by_key(|(edits, _)| *edits);
        match closest {
            Some((_, candidate)) => self.with_hint(format!("did you mean \"{}\"?", candidate.as_ref())),
            None => self,
        }
    }

    /// Puts `context` and a colon before the message.
    #[doc(hidden)]
    #[must_use]
    pub fn within(mut self, context: impl fmt::Display) -> Self {
        self.0.message = format!("{context}: {}", self.0.message);
        self
    }

    /// Drops the position, for an error that arose in SQL other than the text that the user gave.
    #[doc(hidden)]
    #[must_use]
    pub fn without_position(mut self) -> Self {
        self.0.position = None;
        self
    }

    /// Notes that planning needed a value which it did not have, and which a bound parameter might give.
    #[doc(hidden)]
    #[must_use]
    pub fn wanting_constant(mut self) -> Self {
        self.0.wants_constant = true;
        self
    }

    /// See [`Self::wanting_constant`].
    #[doc(hidden)]
    pub fn wants_constant(&self) -> bool {
        self.0.wants_constant
    }

    /// Notes the rule that the error is about.
    #[doc(hidden)]
    #[must_use]
    pub fn breaking(mut self, constraint: Constraint) -> Self {
        self.0.constraint = Some(constraint);
        self
    }

    /// Names the table of that rule, for an error from code that knows only columns.
    #[doc(hidden)]
    #[must_use]
    pub fn in_table(mut self, table: &str) -> Self {
        if let Some(constraint) = &mut self.0.constraint {
            table.clone_into(&mut constraint.table);
        }
        self
    }

    /// The rule of a table that would have been broken. Only an error of kind [`ErrorKind::Constraint`] has one, and not
    /// if it is that a statement changes one row twice.
    pub fn constraint(&self) -> Option<&Constraint> {
        self.0.constraint.as_ref()
    }

    /// What went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The message alone, without position or hint.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// The place in the SQL text that caused the error.
    pub fn position(&self) -> Option<Position> {
        self.0.position
    }

    /// A way to mend the error.
    pub fn hint(&self) -> Option<&str> {
        self.0.hint.as_deref()
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.message())?;
        if let Some(Position { line, column }) = self.position() {
            write!(f, " (line {line}, column {column})")?;
        }
        match self.hint() {
            Some(hint) => write!(f, "; {hint}"),
            None => Ok(()),
        }
    }
}

impl std::error::Error for Error {}

impl From<std::io::Error> for Error {
    fn from(error: std::io::Error) -> Self {
        use std::io::ErrorKind::{BrokenPipe, QuotaExceeded, StorageFull};

        // The command knows a closed pipe by these words. Windows has others, in the user's language.
        if cfg!(windows) && error.kind() == BrokenPipe {
            return Self::new(ErrorKind::Io, format!("Broken pipe: {error}"));
        }
        let is_full = matches!(error.kind(), StorageFull | QuotaExceeded);
        Self::new(if is_full { ErrorKind::DiskFull } else { ErrorKind::Io }, error.to_string())
    }
}

/// Makes an [`Error`] of a kind from a format string: `error!(NotFound, "no table {name}")`.
#[macro_export]
macro_rules! error {
    ($kind:ident, $($message:tt)+) => {
        $crate::Error::new($crate::ErrorKind::$kind, format!($($message)+))
    };
}

/// Returns early with an [`error!`].
#[macro_export]
macro_rules! bail {
    ($($arguments:tt)+) => {
        return Err($crate::error!($($arguments)+))
    };
}
