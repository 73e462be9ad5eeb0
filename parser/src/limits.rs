//! Keeping trees low enough to walk.
//!
//! Everything that reads a tree recurses over it, its own `Drop` included, and `a + a + a + ...` makes a tall one
//! without any nesting. So one pass over the tokens bounds the height before a tree exists, and work on a tall tree
//! moves to a thread with a stack to match.

use bvdb_types::{Result, bail, error};
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Token, TokenWithSpan};

use crate::{dialect, position};

/// Parentheses, brackets and `CASE` expressions inside each other.
pub const MAX_NESTING: usize = 100;
/// Operators (other than `AND` and `OR`), joins and set operations that stack up in one expression or query.
pub const MAX_DEPTH: usize = 1_000;
/// Terms in one run of `AND` and `OR`.
pub const MAX_CONDITION_TERMS: usize = 10_000;
pub const MAX_PARAMETERS: usize = 250_000;

/// What one level of nesting adds to a depth: a subquery takes far more stack than an operator.
const NESTING_WEIGHT: usize = 4;
/// The depth that any thread can afford, in a build without optimisation.
pub(crate) const SHALLOW_DEPTH: usize = 16;
const STACK_BYTES_PER_LEVEL: usize = 128 << 10;
const BASE_STACK_BYTES: usize = 16 << 20;

/// Runs `work`, which recurses over a tree of that depth, on a thread with a large stack if it needs one.
pub fn with_stack_for<T: Send>(depth: usize, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    if depth <= SHALLOW_DEPTH {
        return work();
    }
    let stack_bytes = BASE_STACK_BYTES + depth * STACK_BYTES_PER_LEVEL;
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().stack_size(stack_bytes).spawn_scoped(scope, work)?;
        thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}

/// The inside of a pair of parentheses or a `CASE`. Commas, `AND` and the like part it into operands.
#[derive(Default)]
struct Group {
    is_case: bool,
    /// Joins and set operations, which stack on top of any operand.
    relations: usize,
    tallest_operand: usize,
    terms: usize,
    awaited_ands: usize,
    /// Of the present operand.
    operators: usize,
    tallest_child: usize,
}

impl Group {
    fn height(&self) -> usize {
        self.relations + self.tallest_operand.max(self.operators + self.tallest_child)
    }

    fn end_operand(&mut self) {
        self.tallest_operand = self.tallest_operand.max(self.operators + self.tallest_child);
        (self.operators, self.tallest_child) = (0, 0);
    }

    fn take(&mut self, token: &Token, keyword: Keyword) {
        match (token, keyword) {
            (_, Keyword::AND) if self.awaited_ands > 0 => self.awaited_ands -= 1,
            (_, Keyword::AND | Keyword::OR) => {
                self.terms += 1;
                self.end_operand();
            }
            (Token::Comma | Token::SemiColon, _)
            | (_, Keyword::SELECT | Keyword::ON | Keyword::WHERE | Keyword::HAVING | Keyword::RETURNING) => {
                self.terms = 0;
                self.end_operand();
            }
            (_, Keyword::WHEN | Keyword::THEN | Keyword::ELSE) if self.is_case => {
                self.terms = 0;
                self.end_operand();
            }
            (_, Keyword::JOIN | Keyword::UNION | Keyword::EXCEPT | Keyword::INTERSECT) => self.relations += 1,
            _ => {
                self.awaited_ands += usize::from(keyword == Keyword::BETWEEN);
                self.operators += usize::from(dialect::is_operator(token));
            }
        }
    }
}

/// A bound on the height of the tokens' tree, for [`with_stack_for`]. Fails past a limit.
pub(crate) fn measure_depth(tokens: &[TokenWithSpan]) -> Result<usize> {
    let mut meter = Meter::default();
    let mut previous = &Token::EOF;
    for token in tokens {
        meter.take(&token.token, role(previous, &token.token)).map_err(|fault| fault.at(position(token.span)))?;
        previous = &token.token;
    }
    while !meter.enclosing.is_empty() {
        meter.close();
    }
    meter.check()?;
    Ok(meter.group.height() + meter.deepest_nesting * NESTING_WEIGHT)
}

/// The token's keyword, unless it may be a name in this place. In doubt it parts nothing, so the bound only rises.
fn role(previous: &Token, token: &Token) -> Keyword {
    use Keyword::*;
    let before = dialect::keyword(previous);
    match dialect::keyword(token) {
        CASE => CASE,
        END if dialect::awaits_operand(previous) => NoKeyword,
        _ if matches!(before, COLLATE | OVER | TO) => NoKeyword,
        keyword => keyword,
    }
}

#[derive(Default)]
struct Meter {
    group: Group,
    enclosing: Vec<Group>,
    deepest_nesting: usize,
}

impl Meter {
    fn take(&mut self, token: &Token, keyword: Keyword) -> Result<()> {
        match (token, keyword) {
            (Token::LParen | Token::LBracket, _) | (_, Keyword::CASE) => {
                let inner = Group { is_case: keyword == Keyword::CASE, ..Group::default() };
                self.enclosing.push(std::mem::replace(&mut self.group, inner));
                self.deepest_nesting = self.deepest_nesting.max(self.enclosing.len());
            }
            (Token::RParen | Token::RBracket, _) => self.close(),
            (_, Keyword::END) if self.group.is_case => self.close(),
            _ => self.group.take(token, keyword),
        }
        self.check()
    }

    fn close(&mut self) {
        if let Some(outer) = self.enclosing.pop() {
            let inner = std::mem::replace(&mut self.group, outer);
            self.group.tallest_child = self.group.tallest_child.max(inner.height());
        }
    }

    fn check(&self) -> Result<()> {
        if self.enclosing.len() > MAX_NESTING {
            bail!(LimitExceeded, "the statement is nested too deeply: the limit is {MAX_NESTING} levels");
        }
        if self.group.height() > MAX_DEPTH {
            bail!(LimitExceeded, "the expression or query is too deep: the limit is {MAX_DEPTH} chained operators");
        }
        if self.group.terms >= MAX_CONDITION_TERMS {
            let fault = error!(LimitExceeded, "the condition is too long: the limit is {MAX_CONDITION_TERMS} terms");
            return Err(fault.with_hint("an IN list has no such limit"));
        }
        Ok(())
    }
}
