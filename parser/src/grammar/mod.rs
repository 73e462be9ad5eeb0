//! Recursive descent over our own statements. Queries and expressions are handed to `sqlparser`, on the same tokens.

mod alter;
mod assignments;
mod create;
mod merge;
mod sequence;
mod session;
mod write;

use bvdb_types::{Error, Position, Result, error};
use sqlparser::ast::{Expr, Ident, Query};
use sqlparser::keywords::Keyword;
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::{Span, Token};

use crate::dialect::{SYSTEM_TIME_MARK, keyword, peek};
use crate::source::Source;
use crate::tokens::is_word;
use crate::{ObjectName, Statement, Written, position, words};

const LONGEST_MESSAGE_CHARACTERS: usize = 200;

const STATEMENT_WORDS: &[&str] = &[
    "SELECT",
    "WITH",
    "VALUES",
    "INSERT",
    "UPDATE",
    "DELETE",
    "COPY",
    "CREATE",
    "ALTER",
    "DROP",
    "TRUNCATE",
    "REINDEX",
    "EXPLAIN",
    "DESCRIBE",
    "BEGIN",
    "COMMIT",
    "ROLLBACK",
    "SAVEPOINT",
    "RELEASE",
    "SHOW",
    "PRAGMA",
    "VACUUM",
    "MERGE",
    "REPLACE",
    "COMMENT",
    "ANALYZE",
    "ATTACH",
    "DETACH",
];

pub(crate) struct Grammar<'a> {
    parser: Parser<'a>,
    source: Source<'a>,
    /// Where an error at the end of the input points.
    end: Option<Position>,
}

impl<'a> Grammar<'a> {
    pub fn new(parser: Parser<'a>, sql: &'a str, last_token: Span) -> Self {
        Self { parser, source: Source::new(sql), end: position(Span::new(last_token.end, last_token.end)) }
    }

    /// All of the input: one statement or none, among semicolons.
    pub fn whole_statement(&mut self) -> Result<Option<Statement>> {
        while self.eat_token(&Token::SemiColon) {}
        if *self.peek(0) == Token::EOF {
            return Ok(None);
        }
        let statement = self.statement()?;
        if self.eat_token(&Token::SemiColon) {
            while self.eat_token(&Token::SemiColon) {}
            if *self.peek(0) != Token::EOF {
                return Err(error!(Misuse, "only one statement can be prepared at a time").at(self.here()));
            }
        }
        Ok(Some(statement))
    }

    pub fn expect_end(&mut self) -> Result<()> {
        if *self.peek(0) == Token::EOF {
            return Ok(());
        }
        let fault = self.known_fault(self.parser.index()).unwrap_or_else(|| self.expected("the end of the statement"));
        Err(fault.at(self.here()))
    }

    fn statement(&mut self) -> Result<Statement> {
        if self.eat("EXPLAIN") {
            let analyze = self.explain_options()?;
            return Ok(Statement::Explain { analyze, statement: Box::new(self.explainable_statement()?) });
        }
        match self.session_statement()? {
            Some(statement) => Ok(statement),
            None => self.explainable_statement(),
        }
    }

    fn explain_options(&mut self) -> Result<bool> {
        if self.eat("QUERY PLAN") {
            return Ok(false);
        }
        let in_parentheses = is_word(self.peek(1), "ANALYZE") && self.eat_token(&Token::LParen);
        let analyze = self.eat("ANALYZE") || self.eat("ANALYSE");
        if in_parentheses {
            self.expect_token(&Token::RParen)?;
        }
        Ok(analyze)
    }

    fn explainable_statement(&mut self) -> Result<Statement> {
        if let Some(statement) = self.schema_statement()? {
            return Ok(Statement::Schema(Box::new(statement)));
        }
        if self.eat("COPY") {
            return self.copy();
        }
        let with = self.with_clause()?;
        if self.at_write() {
            return Ok(Statement::Write(Box::new(self.write_statement(with)?)));
        }
        if with.is_none() && !self.at_query() {
            return Err(self.unknown_statement());
        }
        let start = self.here();
        let mut query = self.query()?;
        if with.is_some() && query.with.is_some() {
            return Err(error!(Syntax, "syntax error: a query takes one WITH").at(start));
        }
        query.with = with;
        Ok(Statement::Query(query))
    }

    fn unknown_statement(&self) -> Error {
        let others = ["GRANT", "REVOKE", "PREPARE", "EXECUTE", "CALL", "LOCK"];
        match others.iter().find(|word| self.at(word)) {
            Some(word) => self.unsupported(word),
            None => self.expected("a statement").suggesting(&self.peek(0).to_string(), STATEMENT_WORDS),
        }
    }

    fn at_query(&self) -> bool {
        (0..).map(|ahead| self.peek(ahead)).find(|token| **token != Token::LParen).is_some_and(starts_query)
    }

    pub fn query(&mut self) -> Result<Box<Query>> {
        self.delegate(Parser::parse_query)
    }

    pub fn expression(&mut self) -> Result<Expr> {
        self.delegate(Parser::parse_expr)
    }

    /// Parses something that the catalog will keep as text.
    fn written<T>(&mut self, parse: impl FnOnce(&mut Self) -> Result<Box<T>>) -> Result<Written<T>> {
        let first = self.parser.index();
        let syntax = parse(self)?;
        let tokens = (first..self.parser.index()).map(|index| self.parser.token_at(index));
        if let Some(parameter) = tokens.clone().find(|token| matches!(token.token, Token::Placeholder(_))) {
            return Err(error!(InvalidStatement, "a definition cannot hold a parameter").at(position(parameter.span)));
        }
        // A query that begins with FROM has had its tokens reordered.
        let span = Span::union_iter(tokens.map(|token| token.span));
        Ok(Written { syntax, text: self.source.slice(span).to_owned() })
    }

    fn written_expression(&mut self) -> Result<Written<Expr>> {
        self.written(|grammar| grammar.expression().map(Box::new))
    }

    fn peek(&self, ahead: usize) -> &Token {
        peek(&self.parser, ahead)
    }

    fn here(&self) -> Option<Position> {
        position(self.parser.peek_token_ref().span).or(self.end)
    }

    /// Whether these words, parted by spaces, come next.
    fn at(&self, phrase: &str) -> bool {
        // Most phrases that are tried differ in their first letter.
        let initial = |text: &str| text.bytes().next().map(|letter| letter.to_ascii_uppercase());
        matches!(self.peek(0), Token::Word(next) if initial(&next.value) == initial(phrase))
            && phrase.split(' ').enumerate().all(|(ahead, word)| is_word(self.peek(ahead), word))
    }

    fn eat(&mut self, phrase: &str) -> bool {
        let is_next = self.at(phrase);
        if is_next {
            phrase.split(' ').for_each(|_| self.parser.advance_token());
        }
        is_next
    }

    fn expect(&mut self, phrase: &str) -> Result<()> {
        phrase.split(' ').try_for_each(|word| if self.eat(word) { Ok(()) } else { Err(self.expected(word)) })
    }

    /// The value that goes with the first of the phrases that comes next.
    fn eat_one_of<T: Copy>(&mut self, choices: &[(&str, T)]) -> Option<T> {
        choices.iter().find(|(phrase, _)| self.eat(phrase)).map(|(_, value)| *value)
    }

    /// Fails if one of the phrases comes next.
    fn refuse(&self, phrases: &[&str]) -> Result<()> {
        phrases.iter().find(|phrase| self.at(phrase)).map_or(Ok(()), |phrase| Err(self.unsupported(phrase)))
    }

    fn eat_token(&mut self, token: &Token) -> bool {
        self.parser.consume_token(token)
    }

    fn expect_token(&mut self, token: &Token) -> Result<()> {
        if self.eat_token(token) { Ok(()) } else { Err(self.expected(&token.to_string())) }
    }

    /// Parses what follows the phrase, if the phrase comes next.
    fn after<T>(&mut self, phrase: &str, parse: impl FnOnce(&mut Self) -> Result<T>) -> Result<Option<T>> {
        self.eat(phrase).then(|| parse(self)).transpose()
    }

    fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.eat_token(&Token::Comma) {
            items.push(item(self)?);
        }
        Ok(items)
    }

    fn parenthesized<T>(&mut self, inside: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.expect_token(&Token::LParen)?;
        let parsed = inside(self)?;
        self.expect_token(&Token::RParen)?;
        Ok(parsed)
    }

    fn parenthesized_list<T>(&mut self, item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        self.parenthesized(|grammar| grammar.list(item))
    }

    /// Names in parentheses, or none.
    fn optional_names(&mut self) -> Result<Vec<Ident>> {
        if *self.peek(0) != Token::LParen || self.at_query() {
            return Ok(Vec::new());
        }
        self.parenthesized_list(Self::name)
    }

    fn name(&mut self) -> Result<Ident> {
        match self.peek(0) {
            Token::Word(word) if words::is_reserved(word.keyword) => {
                Err(self.expected("a name").with_hint(format!("write \"{word}\" to use the reserved word as a name")))
            }
            Token::Word(_) => self.delegate(Parser::parse_identifier),
            _ => Err(self.expected("a name")),
        }
    }

    fn object_name(&mut self) -> Result<ObjectName> {
        let first = self.name()?;
        if !self.eat_token(&Token::Period) {
            return Ok(ObjectName { schema: None, name: first });
        }
        Ok(ObjectName { schema: Some(first), name: self.name()? })
    }

    /// `[schema.]relation.column`.
    fn column_path(&mut self) -> Result<(ObjectName, Ident)> {
        let start = self.here();
        match self.object_name()? {
            relation if self.eat_token(&Token::Period) => Ok((relation, self.name()?)),
            ObjectName { schema: Some(relation), name } => Ok((ObjectName { schema: None, name: relation }, name)),
            _ => Err(error!(Syntax, "syntax error: the column needs its table before it").at(start)),
        }
    }

    fn string(&mut self) -> Result<String> {
        let Token::SingleQuotedString(text) = self.peek(0) else { return Err(self.expected("a string in quotes")) };
        let text = text.clone();
        self.parser.advance_token();
        Ok(text)
    }

    /// A number with its sign, as text.
    fn number(&mut self) -> Result<String> {
        let sign = if self.eat_token(&Token::Minus) { "-" } else { "" };
        let Token::Number(digits, _) = self.peek(0) else { return Err(self.expected("a number")) };
        let number = format!("{sign}{digits}");
        self.parser.advance_token();
        Ok(number)
    }

    fn integer(&mut self) -> Result<i64> {
        let (start, number) = (self.here(), self.number()?);
        number.parse().map_err(|_| error!(InvalidValue, "{number} is not a 64-bit integer").at(start))
    }

    fn expected(&self, what: &str) -> Error {
        let found = match self.peek(0) {
            Token::EOF => "EOF".to_owned(),
            token => token.to_string(),
        };
        syntax_error(&format!("Expected: {what}, found: {found}")).at(self.here())
    }

    fn unsupported(&self, what: &str) -> Error {
        error!(Unsupported, "{what} is not supported").at(self.here())
    }

    /// Lets `sqlparser` read something, and words its errors as ours.
    fn delegate<T>(&mut self, parse: impl FnOnce(&mut Parser<'a>) -> Result<T, ParserError>) -> Result<T> {
        let mut fault = match parse(&mut self.parser) {
            Ok(parsed) => return Ok(parsed),
            Err(fault) => self.translate(fault),
        };
        // After a fault in a subquery, `sqlparser` tries another reading and blames the subquery's first word.
        while let Some(subquery) = self.subquery_at(fault.position()) {
            self.seek(subquery);
            match self.parser.parse_query().and_then(|_| self.parser.expect_token(&Token::RParen)) {
                Err(inner) if self.translate(inner.clone()).position() > fault.position() => {
                    fault = self.translate(inner);
                }
                _ => break,
            }
        }
        Err(fault)
    }

    fn index_at(&self, place: Option<Position>) -> Option<usize> {
        let tokens = (0..).map(|index| self.parser.token_at(index));
        tokens.take_while(|token| token.token != Token::EOF).position(|token| position(token.span) == place)
    }

    fn subquery_at(&self, place: Option<Position>) -> Option<usize> {
        let token = |index| &self.parser.token_at(index).token;
        self.index_at(place)
            .filter(|index| starts_query(token(*index)) && *token(index.wrapping_sub(1)) == Token::LParen)
    }

    fn seek(&mut self, index: usize) {
        while self.parser.index() > index {
            self.parser.prev_token();
        }
        while self.parser.index() < index {
            self.parser.advance_token();
        }
    }

    fn translate(&self, fault: ParserError) -> Error {
        let (ParserError::ParserError(message) | ParserError::TokenizerError(message)) = fault else {
            return error!(LimitExceeded, "the statement is nested too deeply").at(self.here());
        };
        let located = message.rsplit_once(" at Line: ").and_then(|(message, place)| {
            let (line, column) = place.split_once(", Column: ")?;
            Some((message, Position { line: line.parse().ok()?, column: column.parse().ok()? }))
        });
        let Some((message, place)) = located else {
            return syntax_error(&message).at(if message.ends_with("EOF") { self.end } else { self.here() });
        };
        self.index_at(Some(place))
            .and_then(|index| self.known_fault(index))
            .unwrap_or_else(|| syntax_error(message))
            .at(place)
    }

    /// A better account of a syntax error at this token, if it is one that people often meet.
    fn known_fault(&self, index: usize) -> Option<Error> {
        let token = |offset: isize| &self.parser.token_at(index.wrapping_add_signed(offset)).token;
        if matches!(token(0), Token::Placeholder(_))
            && matches!(token(1), Token::SingleQuotedString(_) | Token::Pipe | Token::Ampersand)
        {
            let error = error!(Syntax, "syntax error: ? is a parameter, and not an operator");
            return Some(error.with_hint("to test for keys, use jsonb_exists, jsonb_exists_any or jsonb_exists_all"));
        }
        if *token(3) == SYSTEM_TIME_MARK {
            return Some(error!(
                Syntax,
                "syntax error: FOR SYSTEM_TIME goes straight after a table's name, before its alias"
            ));
        }
        let is_write =
            *token(-1) == Token::LParen && ["INSERT", "UPDATE", "DELETE"].iter().any(|word| is_word(token(0), word));
        let missing = [
            (is_write, "a write inside a query"),
            (is_word(token(-1), "FOR") && (is_word(token(0), "UPDATE") || is_word(token(0), "SHARE")), "locking rows"),
            (is_word(token(0), "EXCLUDE"), "EXCLUDE"),
            (is_word(token(-1), "VARIADIC"), "VARIADIC"),
            (is_word(token(-1), "ROWS") && is_word(token(0), "FROM"), "ROWS FROM"),
        ];
        missing.iter().find(|(is_met, _)| *is_met).map(|(_, what)| error!(Unsupported, "{what} is not supported"))
    }
}

fn starts_query(token: &Token) -> bool {
    matches!(keyword(token), Keyword::SELECT | Keyword::WITH | Keyword::VALUES)
}

fn syntax_error(message: &str) -> Error {
    let message =
        message.replacen("Expected: ", "expected ", 1).replacen("found: EOF", "found the end of the input", 1);
    let mut message = message.replacen("found: ", "found ", 1);
    if let Some((cut, _)) = message.char_indices().nth(LONGEST_MESSAGE_CHARACTERS) {
        message.replace_range(cut.., "...");
    }
    error!(Syntax, "syntax error: {message}")
}
