//! DuckDB's short ways to begin a query, written out as the `SELECT` that they stand for.
//!
//! | Written | Parsed as |
//! |---|---|
//! | `FROM t WHERE x` | `SELECT * FROM t WHERE x` |
//! | `FROM t SELECT a WHERE x` | `SELECT a FROM t WHERE x` |
//! | `SUMMARIZE query` | `SELECT <mark> FROM (query)`; see [`crate::is_summarize`] |
//! | `SHOW TABLES` | a query of `information_schema.tables` |
//!
//! Tokens keep their positions when they are moved, and one that is added has no width.

use bvdb_types::Result;
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Location, Span, Token, TokenWithSpan};

use crate::dialect::{awaits_operand, is_operator, keyword};
use crate::extensions::SUMMARIZE_MARK;
use crate::tokens::{Tokens, is_word};
use crate::words;

const TABLE_LISTING: &str =
    "SELECT table_name AS name FROM information_schema.tables WHERE table_schema IN ('public', 'temp') ORDER BY 1";

/// How far the inside of a pair of parentheses, or the whole text, has been read.
#[derive(Clone, Copy, PartialEq)]
enum State {
    /// A query may begin here.
    Start,
    /// In words that a query may follow: `WITH ...`, `CREATE VIEW v AS`, `INSERT INTO t`.
    Preamble,
    /// In a `FROM` clause that came first, and whose first token is at this position.
    Sources {
        from: usize,
    },
    /// In the select list after such a clause.
    SelectList {
        from: usize,
        list: usize,
    },
    Other,
}

struct Group {
    state: State,
    /// Its parentheses are added, and it ends where the group around it does.
    is_implied: bool,
}

struct Expander {
    rest: std::vec::IntoIter<TokenWithSpan>,
    out: Vec<TokenWithSpan>,
    group: Group,
    enclosing: Vec<Group>,
}

pub(crate) fn expand(mut tokens: Vec<TokenWithSpan>) -> Result<Vec<TokenWithSpan>> {
    if let [show, tables, ..] = &tokens[..]
        && is_word(&show.token, "SHOW")
        && is_word(&tables.token, "TABLES")
        && tokens[2..].iter().all(|token| token.token == Token::SemiColon)
    {
        let span = show.span;
        tokens = Tokens::of(TABLE_LISTING)?.list;
        tokens.iter_mut().for_each(|token| token.span = span);
        return Ok(tokens);
    }
    if !tokens.iter().any(|token| keyword(&token.token) == Keyword::FROM || is_word(&token.token, "SUMMARIZE")) {
        return Ok(tokens);
    }

    let mut expander = Expander {
        out: Vec::with_capacity(tokens.len()),
        rest: tokens.into_iter(),
        group: Group { state: State::Start, is_implied: false },
        enclosing: Vec::new(),
    };
    while let Some(token) = expander.rest.next() {
        expander.take(token);
    }
    expander.end_group();
    Ok(expander.out)
}

/// A token that is not in the text.
pub(crate) fn added(token: Token, at: Location) -> TokenWithSpan {
    TokenWithSpan { token, span: Span::new(at, at) }
}

impl Expander {
    /// The token so many places before the present one, from 0.
    fn behind(&self, places: usize) -> &Token {
        self.out.iter().nth_back(places).map_or(&Token::EOF, |token| &token.token)
    }

    fn ahead(&self, places: usize) -> &Token {
        self.rest.as_slice().get(places).map_or(&Token::EOF, |token| &token.token)
    }

    fn take(&mut self, token: TokenWithSpan) {
        match token.token {
            Token::LParen => {
                // `trim(FROM text)` holds no query.
                let state = if keyword(self.behind(0)) == Keyword::TRIM { State::Other } else { State::Start };
                self.open(token, Group { state, is_implied: false });
            }
            Token::RParen => {
                self.end_group();
                self.close(token);
            }
            Token::SemiColon => {
                self.end_group();
                self.group.state = State::Start;
                self.out.push(token);
            }
            _ if is_word(&token.token, "SUMMARIZE") && self.starts_summary() => self.summarize(token.span),
            _ => self.take_in_query(token),
        }
    }

    fn open(&mut self, parenthesis: TokenWithSpan, inner: Group) {
        if self.group.state == State::Start {
            self.group.state = State::Other;
        }
        self.enclosing.push(std::mem::replace(&mut self.group, inner));
        self.out.push(parenthesis);
    }

    fn close(&mut self, parenthesis: TokenWithSpan) {
        if let Some(outer) = self.enclosing.pop() {
            self.group = outer;
        }
        self.out.push(parenthesis);
    }

    fn end_group(&mut self) {
        self.put_select_first();
        while self.group.is_implied {
            let end = self.out.last().map_or(Location::empty(), |last| last.span.end);
            self.close(added(Token::RParen, end));
        }
    }

    fn take_in_query(&mut self, token: TokenWithSpan) {
        use Keyword::{ALL, AS, DISTINCT, EXCEPT, FROM, INTERSECT, SELECT, UNION, WITH};
        let is_any = |words: &[&str]| words.iter().any(|word| is_word(&token.token, word));

        // After AS, even a reserved word is an alias.
        let is_alias = keyword(self.behind(0)) == AS;
        let is_in_lists = matches!(self.group.state, State::Sources { .. } | State::SelectList { .. });
        if is_in_lists && !is_alias && self.starts_later_clause(&token.token) {
            self.put_select_first();
        }

        let here = self.out.len();
        self.group.state = match (self.group.state, keyword(&token.token)) {
            (State::Start | State::Preamble, FROM) => State::Sources { from: here },
            (State::Sources { from }, SELECT) => State::SelectList { from, list: here },
            (_, UNION | EXCEPT | INTERSECT) if !is_alias => State::Start,
            (State::Start, ALL | DISTINCT) => State::Start,
            (State::Start, WITH) => State::Preamble,
            (State::Start, _) if self.enclosing.is_empty() && is_any(&["CREATE", "DESCRIBE", "EXPLAIN", "INSERT"]) => {
                State::Preamble
            }
            (State::Start, _) => State::Other,
            // Each of these may be followed by a FROM of its own.
            (State::Preamble, _) if is_any(&["COPY", "DELETE", "IS", "MERGE", "SELECT", "UPDATE", "VALUES"]) => {
                State::Other
            }
            (state, _) => state,
        };
        self.out.push(token);
    }

    /// Whether the token begins something that follows both the `FROM` clause and the select list.
    fn starts_later_clause(&self, token: &Token) -> bool {
        use Keyword::*;
        let is_next = |places, word| is_word(self.ahead(places), word);
        match keyword(token) {
            WHERE | HAVING | ORDER | LIMIT | UNION | EXCEPT | INTERSECT | RETURNING => true,
            GROUP => is_next(0, "BY"),
            WINDOW => is_next(1, "AS") && *self.ahead(0) != Token::Comma,
            // These are names where an operand is due. The operator before them may be a wildcard, though.
            OFFSET | FETCH | QUALIFY => {
                let is_due = |token: &Token| matches!(token, Token::Comma | Token::Period) || awaits_operand(token);
                !is_due(self.behind(0)) || (*self.behind(0) == Token::Mul && is_due(self.behind(1)))
            }
            WITH => is_next(0, "DATA") || is_next(0, "NO"),
            ON => is_next(0, "CONFLICT") && (*self.ahead(1) == Token::LParen || is_next(1, "DO") || is_next(1, "ON")),
            _ => false,
        }
    }

    /// Ends a query's `FROM` clause and select list, if the former came first.
    fn put_select_first(&mut self) {
        match self.group.state {
            State::Sources { from } => {
                let start = self.out[from].span.start;
                self.out.splice(from..from, [added(Token::make_keyword("SELECT"), start), added(Token::Mul, start)]);
            }
            State::SelectList { from, list } => self.out[from..].rotate_left(list - from),
            _ => return,
        }
        self.group.state = State::Other;
    }

    /// Whether the word `SUMMARIZE`, which has just been read, is more than a name.
    fn starts_summary(&self) -> bool {
        let is_any = |token: &Token, words: &[&str]| words.iter().any(|word| is_word(token, word));
        let is_in_place = match self.group.state {
            State::Start if self.enclosing.is_empty() => true,
            State::Start => is_any(self.behind(1), &["AS", "COPY", "FROM", "JOIN"]),
            State::Preamble => is_any(self.behind(0), &["ANALYZE", "AS", "DESCRIBE", "EXPLAIN"]),
            _ => false,
        };
        is_in_place && (self.is_query_ahead() || self.is_source_ahead())
    }

    fn is_query_ahead(&self) -> bool {
        let first = self.rest.as_slice().iter().find(|token| token.token != Token::LParen);
        first.is_some_and(|first| {
            matches!(keyword(&first.token), Keyword::SELECT | Keyword::WITH | Keyword::VALUES | Keyword::FROM)
        })
    }

    /// Whether a file, a function or a lone table comes next.
    fn is_source_ahead(&self) -> bool {
        match self.ahead(0) {
            Token::SingleQuotedString(_) => true,
            name @ Token::Word(word) if !words::is_reserved(word.keyword) && !is_operator(name) => {
                matches!(self.ahead(1), Token::Period | Token::LParen | Token::RParen | Token::SemiColon | Token::EOF)
            }
            _ => false,
        }
    }

    fn summarize(&mut self, span: Span) {
        let head = [Token::make_keyword("SELECT"), Token::make_word(SUMMARIZE_MARK, None), Token::make_keyword("FROM")];
        self.out.extend(head.map(|token| TokenWithSpan { token, span }));
        self.group.state = State::Other;

        self.open(added(Token::LParen, span.end), Group { state: State::Start, is_implied: true });
        if !self.is_query_ahead() {
            self.take_in_query(added(Token::make_keyword("FROM"), span.end));
        }
    }
}
