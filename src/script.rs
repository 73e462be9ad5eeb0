//! Cutting a script into statements.

use crate::{Error, Position};

/// Cuts SQL that arrives in pieces into statements. It knows strings, quoted names and comments, and takes linear time.
///
/// ```
/// let mut splitter = bvdb::Splitter::new();
/// splitter.push("SELECT ';'; SELECT");
/// assert_eq!(splitter.next_statement().unwrap().sql(), "SELECT ';'");
/// assert!(splitter.next_statement().is_none() && splitter.is_in_statement());
/// splitter.push(" 2");
/// assert!(splitter.next_statement().is_none());
/// assert_eq!(splitter.finish().unwrap().sql(), "SELECT 2");
/// ```
#[derive(Debug, Default)]
pub struct Splitter(bvdb_parser::Splitter);

impl Splitter {
    /// A splitter at the start of a script.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds the next piece of the script.
    pub fn push(&mut self, text: &str) {
        self.0.push(text);
    }

    /// The next statement whose semicolon has arrived.
    pub fn next_statement(&mut self) -> Option<ScriptStatement> {
        self.0.next_statement().map(ScriptStatement)
    }

    /// Whether a statement, or a block comment, has begun and not ended.
    pub fn is_in_statement(&self) -> bool {
        self.0.is_in_statement()
    }

    /// At the end of the script: its last statement, if that had no semicolon.
    pub fn finish(&mut self) -> Option<ScriptStatement> {
        self.0.finish().map(ScriptStatement)
    }
}

/// One statement of a script.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ScriptStatement(bvdb_parser::ScriptStatement);

impl ScriptStatement {
    /// The text, without its semicolon.
    pub fn sql(&self) -> &str {
        &self.0.sql
    }

    /// Whether it is `COPY ... FROM STDIN`, whose rows may follow it in the script. Give those to
    /// [`Connection::copy_in`](crate::Connection::copy_in), and not to the splitter.
    pub fn reads_rows(&self) -> bool {
        bvdb_parser::copies_from_stdin(self.sql()).is_some()
    }

    /// Where the text starts in the script.
    pub fn start(&self) -> Position {
        self.0.start
    }

    /// Moves an error's position from this statement into the script. One that has none gets the statement's start.
    pub fn locate(&self, error: Error) -> Error {
        let start = self.start();
        let position = match error.position() {
            None => start,
            Some(Position { line: 1, column }) => Position { column: start.column.saturating_add(column) - 1, ..start },
            Some(Position { line, column }) => Position { line: start.line.saturating_add(line) - 1, column },
        };
        error.without_position().at(position)
    }
}
