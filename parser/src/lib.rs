//! SQL text to statements, with source positions.

mod extensions;
mod schema;
mod statement;

use bvdb_types::Result;
pub use extensions::{PeriodPredicate, SystemTime, file_name, is_asof, parameter_index, position};
pub use schema::*;
pub use sqlparser::ast;
pub use sqlparser::tokenizer::Span;
pub use statement::*;

/// A statement and what it takes to run it.
#[derive(Debug)]
pub struct Parsed {
    pub statement: Statement,
    /// An entry per parameter, in the order of their numbers. A named one has its name, colon included.
    pub parameters: Vec<Option<String>>,
    /// A bound on the height of the tree, for [`with_stack_for`].
    pub depth: usize,
}

/// Parses one statement, which may end in semicolons. `None` if there are only blanks and comments.
pub fn parse(_sql: &str) -> Result<Option<Parsed>> {
    unimplemented!()
}
/// Parses the text of a view.
pub fn parse_query(_sql: &str) -> Result<Box<ast::Query>> {
    unimplemented!()
}
/// Parses the text of a default, a check or a generated column.
pub fn parse_expression(_sql: &str) -> Result<ast::Expr> {
    unimplemented!()
}
/// The type that a type name in the tree stands for.
pub fn column_type(_name: &ast::DataType) -> Result<ColumnType> {
    unimplemented!()
}
/// Runs `work`, which recurses over a tree of that depth, on a thread with a large stack if it needs one.
pub fn with_stack_for<T: Send>(_depth: usize, _work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    unimplemented!()
}
/// A name as SQL, in quotes if it needs them.
pub fn quote_name(_name: &str) -> std::borrow::Cow<'_, str> {
    unimplemented!()
}

/// One statement of a script, without its semicolon.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ScriptStatement {
    pub sql: String,
    /// Where `sql` starts in all the text pushed so far.
    pub start: bvdb_types::Position,
}

/// Cuts text that arrives in pieces into statements, in linear time.
#[derive(Debug, Default)]
pub struct Splitter;
impl Splitter {
    pub fn push(&mut self, _text: &str) {
        unimplemented!()
    }
    /// The next statement whose semicolon has arrived.
    pub fn next_statement(&mut self) -> Option<ScriptStatement> {
        unimplemented!()
    }
    /// Whether a statement, or a block comment, has begun and not ended.
    pub fn is_in_statement(&self) -> bool {
        unimplemented!()
    }
    /// At the end of the input: the last statement, if it had no semicolon.
    pub fn finish(&mut self) -> Option<ScriptStatement> {
        unimplemented!()
    }
}
