//! Clauses that `sqlparser` lacks and has no hook for, dressed as something that it has.
//!
//! [`crate::extensions`] says what each becomes, and reads it back. Words are made keywords here only where nothing
//! else can be meant, so `exclude`, `replace` and `system` stay good names.

use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Location, Token, TokenWithSpan};

use crate::dialect::{awaits_operand, keyword};
use crate::extensions::{DISTINCT_SETS_MARK, FrameExclusion};
use crate::shorthands::added;
use crate::tokens::is_word;
use crate::words;

/// The inside of a pair of parentheses or brackets, or the whole text. Positions count the tokens that have been put out.
#[derive(Default)]
struct Group {
    /// The position of its first token.
    start: usize,
    /// Where the select list begins, if `DISTINCT ON (...)` comes before it.
    after_distinct_on: Option<usize>,
    /// The last wildcard's `*`, and the position after its options so far.
    wildcard: Option<(usize, usize)>,
    role: Role,
}

#[derive(Clone, Copy, Default)]
enum Role {
    #[default]
    Plain,
    /// The list after `* EXCLUDE`.
    Excluded,
    /// The list after `* REPLACE`, with the position of its present item.
    Replaced { item: usize },
}

struct Dresser {
    rest: std::vec::IntoIter<TokenWithSpan>,
    out: Vec<TokenWithSpan>,
    group: Group,
    enclosing: Vec<Group>,
}

pub(crate) fn dress(tokens: Vec<TokenWithSpan>) -> Vec<TokenWithSpan> {
    let may_need_it = |token: &TokenWithSpan| {
        matches!(keyword(&token.token), Keyword::GROUP | Keyword::TABLESAMPLE)
            || is_word(&token.token, "EXCLUDE")
            || is_word(&token.token, "REPLACE")
    };
    if !tokens.iter().any(may_need_it) {
        return tokens;
    }

    let out = Vec::with_capacity(tokens.len());
    let mut dresser = Dresser { rest: tokens.into_iter(), out, group: Group::default(), enclosing: Vec::new() };
    while let Some(token) = dresser.rest.next() {
        dresser.take(token);
    }
    dresser.out
}

impl Dresser {
    /// The token so many places before a position, from 0.
    fn before(&self, position: usize, places: usize) -> &Token {
        self.out[..position].iter().nth_back(places).map_or(&Token::EOF, |token| &token.token)
    }

    fn ahead(&self, places: usize) -> &Token {
        self.rest.as_slice().get(places).map_or(&Token::EOF, |token| &token.token)
    }

    /// Whether these words, parted by spaces, stand just before a position.
    fn follows(&self, position: usize, phrase: &str) -> bool {
        phrase.rsplit(' ').enumerate().all(|(places, word)| is_word(self.before(position, places), word))
    }

    fn take(&mut self, token: TokenWithSpan) {
        let here = self.out.len();
        let follows_wildcard = self.group.wildcard.is_some_and(|(_, end)| end == here);
        match &token.token {
            Token::LParen | Token::LBracket => self.open(token, Role::Plain),
            Token::RParen | Token::RBracket => self.close(token),
            Token::Comma => {
                self.end_replacement();
                self.out.push(token);
            }
            Token::Mul if self.is_wildcard() => {
                self.group.wildcard = Some((here, here + 1));
                self.out.push(token);
            }
            word if follows_wildcard && is_word(word, "EXCLUDE") => self.wildcard_option(token, Role::Excluded),
            word if follows_wildcard && is_word(word, "REPLACE") => {
                self.wildcard_option(token, Role::Replaced { item: here + 2 });
            }
            word if matches!(keyword(word), Keyword::ALL | Keyword::DISTINCT) && self.follows(here, "GROUP BY") => {
                self.grouping_quantifier(token);
            }
            _ => self.out.push(token),
        }
    }

    fn open(&mut self, parenthesis: TokenWithSpan, role: Role) {
        self.out.push(parenthesis);
        let inner = Group { start: self.out.len(), role, ..Group::default() };
        self.enclosing.push(std::mem::replace(&mut self.group, inner));
    }

    fn close(&mut self, parenthesis: TokenWithSpan) {
        let Some(outer) = self.enclosing.pop() else { return self.out.push(parenthesis) };
        self.end_replacement();
        self.frame_exclusion();
        let end = parenthesis.span.end;
        self.out.push(parenthesis);

        let inner = std::mem::replace(&mut self.group, outer);
        let opening = inner.start - 1;
        if !matches!(inner.role, Role::Plain) {
            self.extend_wildcard();
        } else if self.follows(opening, "DISTINCT ON") {
            self.group.after_distinct_on = Some(self.out.len());
        } else if keyword(self.before(opening, 1)) == Keyword::TABLESAMPLE && !awaits_operand(self.before(opening, 2)) {
            self.sample(opening - 1, end);
        }
    }

    /// Whether a `*` that comes now begins an item of a select list, and so is no multiplication.
    fn is_wildcard(&self) -> bool {
        let last = self.before(self.out.len(), 0);
        matches!(last, Token::Comma | Token::Period)
            || matches!(keyword(last), Keyword::SELECT | Keyword::DISTINCT | Keyword::ALL | Keyword::RETURNING)
            || self.group.after_distinct_on == Some(self.out.len())
    }

    fn wildcard_option(&mut self, word: TokenWithSpan, role: Role) {
        let spelling = if matches!(role, Role::Excluded) { "EXCLUDE" } else { "REPLACE" };
        self.out.push(TokenWithSpan { token: Token::make_keyword(spelling), span: word.span });

        let Some(next) = self.rest.next() else { return };
        if next.token == Token::LParen {
            return self.open(next, role);
        }

        // A single name needs no parentheses.
        self.out.push(next);
        if *self.ahead(0) == Token::Period {
            self.out.extend(self.rest.by_ref().take(2));
        }
        self.extend_wildcard();
    }

    /// Makes the place of the last `*` reach over its options, so that a view can put its columns there.
    fn extend_wildcard(&mut self) {
        let Some((star, end)) = &mut self.group.wildcard else { return };
        *end = self.out.len();
        self.out[*star].span.end = self.out[*end - 1].span.end;
    }

    /// Makes the place of the name in `value AS name` that of the whole item.
    fn end_replacement(&mut self) {
        let Role::Replaced { item } = &mut self.group.role else { return };
        if let [first, .., name] = &mut self.out[*item..] {
            name.span.start = first.span.start;
        }
        *item = self.out.len() + 1;
    }

    /// `ALL` before keys is the default. On its own it is DuckDB's `GROUP BY ALL`.
    fn grouping_quantifier(&mut self, word: TokenWithSpan) {
        let has_keys = match self.ahead(0) {
            Token::Word(next) => words::can_be_bare_alias(next.keyword),
            next => matches!(next, Token::LParen | Token::Number(..)),
        };
        if keyword(&word.token) == Keyword::DISTINCT {
            let mark = [Token::make_word(DISTINCT_SETS_MARK, None), Token::Comma];
            self.out.extend(mark.map(|token| TokenWithSpan { token, span: word.span }));
        } else if !has_keys {
            self.out.push(word);
        }
    }

    /// Moves an `EXCLUDE` that ends a window's frame into the name that may begin the window.
    fn frame_exclusion(&mut self) {
        let Some(exclusion) = FrameExclusion::ALL.into_iter().find(|it| self.follows(self.out.len(), it.sql())) else {
            return;
        };
        let start = self.group.start;
        let clause = self.out.len() - exclusion.sql().split(' ').count();
        let ends_frame = ["PRECEDING", "FOLLOWING", "CURRENT ROW"].iter().any(|bound| self.follows(clause, bound));
        if !ends_frame || !matches!(keyword(self.before(start, 1)), Keyword::OVER | Keyword::AS) {
            return;
        }
        self.out.truncate(clause);

        use Keyword::{GROUPS, ORDER, PARTITION, RANGE, ROWS};
        let first = &mut self.out[start];
        match &first.token {
            Token::Word(name) if !matches!(name.keyword, PARTITION | ORDER | ROWS | RANGE | GROUPS) => {
                first.token = Token::make_word(&format!("{} {}", name.value, exclusion.sql()), None);
            }
            _ => {
                let name = added(Token::make_word(exclusion.sql(), None), first.span.start);
                self.out.insert(start, name);
            }
        }
    }

    /// Called after `TABLESAMPLE method (percentage)`. `sqlparser` takes only a number as the seed, and would take the
    /// query's `OFFSET` for the sample's. So the seed, or `()` for none, is passed as that offset.
    fn sample(&mut self, method: usize, end: Location) {
        let Some(name) = ["BERNOULLI", "SYSTEM"].into_iter().find(|name| is_word(&self.out[method].token, name)) else {
            return;
        };
        self.out[method].token = Token::make_keyword(name);

        self.out.push(added(Token::make_keyword("OFFSET"), end));
        if is_word(self.ahead(0), "REPEATABLE") && *self.ahead(1) == Token::LParen {
            self.rest.next();
        } else {
            self.out.extend([added(Token::LParen, end), added(Token::RParen, end)]);
        }
    }
}
