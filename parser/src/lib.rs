//! SQL text to statements, with source positions.
//!
//! `sqlparser` tokenizes the text and parses queries and expressions, in a dialect of ours. The statements around
//! them are our own ([`Statement`]), because it lacks most of the temporal syntax. The text is never rewritten, so every
//! error can point at what the user typed.

mod dialect;
mod disguises;
mod extensions;
mod grammar;
mod interval;
mod limits;
mod psql;
mod schema;
mod shorthands;
mod source;
mod splitter;
mod statement;
mod tokens;
mod type_names;
mod words;

#[cfg(test)]
mod tests;

use bvdb_types::{ErrorKind, Result};
pub use extensions::*;
pub use limits::{MAX_CONDITION_TERMS, MAX_DEPTH, MAX_NESTING, MAX_PARAMETERS, with_stack_for};
pub use psql::{is_postgis_schema, without_deferral, without_dimensions};
pub use schema::*;
pub use source::{rename_at, splice, text_at, words_in};
pub use splitter::{ScriptStatement, Splitter};
pub use sqlparser::ast;
use sqlparser::parser::Parser;
pub use sqlparser::tokenizer::Span;
use sqlparser::tokenizer::Token;
pub use statement::*;
pub use type_names::column_type;
pub use words::{quote_name, quote_text};

use crate::dialect::BvDialect;
use crate::grammar::Grammar;
use crate::tokens::Tokens;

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
pub fn parse(sql: &str) -> Result<Option<Parsed>> {
    if sql.starts_with('\\') && !sql.trim_end().contains('\n') {
        return psql::check_command(sql).map(|()| None);
    }
    let mut tokens = Tokens::of(sql)?;
    let (parameters, depth) = (std::mem::take(&mut tokens.parameters), limits::measure_depth(&tokens.list)?);
    let statement = parse_tokens(sql, tokens, depth, |grammar| grammar.whole_statement())?;
    Ok(statement.map(|statement| Parsed { statement, parameters, depth }))
}

/// The table that the statement fills, if it is `COPY ... FROM STDIN`.
pub fn copies_from_stdin(sql: &str) -> Option<ObjectName> {
    sql.trim_start().get(..4).filter(|start| start.eq_ignore_ascii_case("COPY"))?;
    let Statement::Write(write) = parse(sql).ok()??.statement else { return None };
    match *write {
        WriteStatement::CopyFrom(CopyFrom { table, file: CopyFile { path: None, .. }, .. }) => Some(table),
        _ => None,
    }
}

/// Parses the text of a view.
pub fn parse_query(sql: &str) -> Result<Box<ast::Query>> {
    parse_text(sql, |grammar| grammar.query())
}

/// Parses the text of a default, a check or a generated column.
pub fn parse_expression(sql: &str) -> Result<ast::Expr> {
    parse_text(sql, |grammar| grammar.expression())
}

/// The depth of a stored text's tree, for [`with_stack_for`].
pub fn depth_of(sql: &str) -> Result<usize> {
    limits::measure_depth(&Tokens::of(sql)?.list)
}

type Rule<T> = fn(&mut Grammar) -> Result<T>;

fn parse_text<T: Send>(sql: &str, rule: Rule<T>) -> Result<T> {
    let tokens = Tokens::of(sql)?;
    let depth = limits::measure_depth(&tokens.list)?;
    parse_tokens(sql, tokens, depth, rule)
}

/// The depth bounds the tree. `sqlparser` bounds its own recursion, which a few phrasings take deeper than that.
fn parse_tokens<T: Send>(sql: &str, tokens: Tokens, depth: usize, rule: Rule<T>) -> Result<T> {
    let attempt = |tokens: Tokens, depth: usize| {
        with_stack_for(depth, || {
            let dialect = BvDialect::default();
            let last_token = tokens.list.last().map_or(Span::empty(), |token| token.span);
            let list = disguises::dress(shorthands::expand(psql::unqualify_operators(tokens.list))?);
            let parser = Parser::new(&dialect).with_recursion_limit(depth).with_tokens_with_locations(list);
            let mut grammar = Grammar::new(parser, sql, last_token);
            let parsed = rule(&mut grammar)?;
            grammar.expect_end().map(|()| parsed)
        })
    };
    let generous_depth = 2 * depth + 2 * limits::SHALLOW_DEPTH;
    if depth > limits::SHALLOW_DEPTH {
        return attempt(tokens, generous_depth);
    }
    match attempt(tokens, limits::SHALLOW_DEPTH) {
        Err(fault) if fault.kind() == ErrorKind::LimitExceeded => attempt(Tokens::of(sql)?, generous_depth),
        outcome => outcome,
    }
}
