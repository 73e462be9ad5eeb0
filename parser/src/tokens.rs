//! Text to tokens, and the few adjustments that let `sqlparser` read our grammar. Every token keeps its position.

use std::collections::HashMap;

use bvdb_types::{Result, bail, error};
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Span, Token, TokenWithSpan, Tokenizer};

use crate::dialect::{BvDialect, SYSTEM_TIME_MARK, awaits_operand};
use crate::extensions::ALL_FIELDS_MARK;
use crate::extensions::ASOF_STAND_IN;
use crate::limits::MAX_PARAMETERS;
use crate::{interval, position, words};

/// The tokens of a text, without blanks and comments.
#[derive(Default)]
pub(crate) struct Tokens {
    pub list: Vec<TokenWithSpan>,
    pub parameters: Vec<Option<String>>,
    parameter_numbers: HashMap<String, usize>,
    open_brackets: usize,
}

/// The tokens as they were written.
fn tokenize_plainly(sql: &str) -> Result<Vec<TokenWithSpan>> {
    let mut tokens = Tokenizer::new(&BvDialect::for_tokenizing(), sql).tokenize_with_location().map_err(|fault| {
        let mut message = fault.message;
        if let Some(first) = message.get_mut(..1) {
            first.make_ascii_lowercase();
        }
        error!(Syntax, "syntax error: {message}").at(position(Span::new(fault.location, fault.location)))
    })?;
    tokens.retain(|token| !matches!(token.token, Token::Whitespace(_)));
    Ok(tokens)
}

/// Whether the token is that word, unquoted and in any case.
pub(crate) fn is_word(token: &Token, spelling: &str) -> bool {
    matches!(token, Token::Word(word) if word.quote_style.is_none() && word.value.eq_ignore_ascii_case(spelling))
}

impl Tokens {
    pub fn of(sql: &str) -> Result<Self> {
        let written = tokenize_plainly(sql)?;
        let mut tokens = Self { list: Vec::with_capacity(written.len()), ..Self::default() };
        for token in written {
            let span = token.span;
            tokens.push(token).map_err(|fault| fault.at(position(span)))?;
        }
        Ok(tokens)
    }

    fn push(&mut self, TokenWithSpan { token, mut span }: TokenWithSpan) -> Result<()> {
        let touching = self.list.last().filter(|last| last.span.end == span.start).map(|last| &last.token);
        let token = match (touching, token) {
            (Some(last), token) if let Some(operator) = box_operator(last, &token) => {
                self.absorb_last(&mut span, operator)
            }
            (_, Token::AtSign) => Token::CustomBinaryOperator("@".to_owned()),
            (_, Token::Spaceship) => Token::CustomBinaryOperator("<=>".to_owned()),
            // Only its third character tells `<+>` from the start of `a<+1`.
            (Some(Token::Plus), Token::Gt) if self.last_touches(&Token::Lt) => {
                self.list.pop();
                self.absorb_last(&mut span, Token::CustomBinaryOperator("<+>".to_owned()))
            }
            (Some(Token::Lt), Token::Arrow) => self.absorb_last(&mut span, Token::TwoWayArrow),
            (Some(Token::Colon), Token::Word(name)) if name.quote_style.is_none() && !self.ends_in_slice() => {
                let parameter = self.parameter(&format!(":{}", name.value))?;
                self.absorb_last(&mut span, parameter)
            }
            (Some(Token::Number(digits, _)), Token::Word(word)) if word.quote_style.is_none() => {
                bail!(Syntax, "syntax error: \"{word}\" follows the number {digits} without a space")
            }
            (_, Token::Word(mut word)) => {
                let is_qualified = self.list.last().is_some_and(|last| last.token == Token::Period);
                if is_qualified || !words::is_in_grammar(word.keyword) {
                    word.keyword = Keyword::NoKeyword;
                }
                if word.value.is_empty() {
                    bail!(Syntax, "syntax error: a quoted name cannot be empty");
                }
                Token::Word(word)
            }
            (_, Token::Mul) if self.ends_in_dot_of_a_value() => Token::make_word(ALL_FIELDS_MARK, None),
            (_, Token::Number(digits, false)) => Token::Number(plain_digits(digits)?, false),
            (_, Token::Placeholder(written)) => self.parameter(&written)?,
            (_, Token::DollarQuotedString(text)) => Token::SingleQuotedString(text.value),
            (_, Token::EscapedStringLiteral(text) | Token::UnicodeStringLiteral(text)) => {
                Token::SingleQuotedString(text)
            }
            (_, bracket @ (Token::LBracket | Token::RBracket)) => {
                self.open_brackets =
                    self.open_brackets.saturating_add_signed(if bracket == Token::LBracket { 1 } else { -1 });
                bracket
            }
            (_, other @ (Token::Char(_) | Token::LBrace | Token::RBrace | Token::Number(_, true))) => {
                bail!(Syntax, "syntax error: unexpected {:?}", other.to_string())
            }
            (_, other) => other,
        };
        if !interval::is_unit(&token) {
            self.disguise_frame_offset();
        }
        self.list.push(TokenWithSpan { token, span });
        self.mark_extensions();
        Ok(())
    }

    /// Whether the last token follows `token` with no space between them.
    fn last_touches(&self, token: &Token) -> bool {
        matches!(&self.list[..], [.., before, last] if before.token == *token && before.span.end == last.span.start)
    }

    fn ends_in_dot_of_a_value(&self) -> bool {
        matches!(&self.list[..], [.., value, dot] if value.token == Token::RParen && dot.token == Token::Period)
    }

    /// Whether the last token, a colon, follows the first bound of a slice. In `a[1:n]` it starts no parameter.
    fn ends_in_slice(&self) -> bool {
        let [.., before, _] = &self.list[..] else { return false };
        let starts_operand = matches!(before.token, Token::LBracket | Token::LParen | Token::Comma | Token::Colon);
        self.open_brackets > 0 && !starts_operand && !awaits_operand(&before.token)
    }

    fn absorb_last(&mut self, span: &mut Span, merged: Token) -> Token {
        if let Some(last) = self.list.pop() {
            span.start = last.span.start;
        }
        merged
    }

    /// Numbers parameters as SQLite does: `?` and a new name take the number after the greatest so far.
    fn parameter(&mut self, written: &str) -> Result<Token> {
        let next = self.parameters.len() + 1;
        let digits = written.get(1..).unwrap_or_default();
        let is_named = !digits.bytes().all(|byte| byte.is_ascii_digit());
        let number = match written {
            "?" => next,
            _ if is_named => *self.parameter_numbers.entry(written.to_owned()).or_insert(next),
            _ => digits.parse().unwrap_or(0),
        };
        if !(1..=MAX_PARAMETERS).contains(&number) {
            bail!(LimitExceeded, "parameters are numbered from 1 to {MAX_PARAMETERS}");
        }
        if number >= next {
            self.parameters.resize(number, None);
            self.parameters[number - 1] = is_named.then(|| written.to_owned());
        }
        Ok(Token::Placeholder(format!("${number}")))
    }

    /// Dresses what `sqlparser` lacks, and has no hook for, as something that it has.
    fn mark_extensions(&mut self) {
        if self.ends_with(&["FOR", "SYSTEM_TIME"]) {
            let span = self.list[self.list.len() - 1].span;
            let dress = [Token::make_keyword("AS"), Token::make_keyword("OF"), SYSTEM_TIME_MARK];
            self.list.extend(dress.map(|token| TokenWithSpan { token, span }));
        } else if self.ends_with(&["ISNULL"]) && !self.ends_with(&["AS", "ISNULL"]) {
            let span = self.list.pop().map_or(Span::empty(), |token| token.span);
            self.list.extend(["IS", "NULL"].map(|word| TokenWithSpan { token: Token::make_keyword(word), span }));
        } else if self.ends_with(&["ANY"]) || self.ends_with(&["ALL"]) || self.ends_with(&["SOME"]) {
            self.spell_like_as_symbol();
        } else if self.ends_with(&["JOIN"]) {
            let forms: [&[&str]; 4] = [
                &["ASOF", "JOIN"],
                &["ASOF", "INNER", "JOIN"],
                &["ASOF", "LEFT", "JOIN"],
                &["ASOF", "LEFT", "OUTER", "JOIN"],
            ];
            if let Some(form) = forms.iter().find(|form| self.ends_with(form)) {
                let asof = self.list.len() - form.len();
                if let Token::Word(word) = &mut self.list[asof].token {
                    word.keyword = ASOF_STAND_IN;
                }
            }
        }
    }

    /// `sqlparser` takes `ANY` and `ALL` after `~~` and its like, and not after the words that they stand for.
    fn spell_like_as_symbol(&mut self) {
        let [before @ .., like, _] = &self.list[..] else { return };
        let is_negated = before.last().is_some_and(|last| is_word(&last.token, "NOT"));
        let token = match (is_word(&like.token, "LIKE"), is_word(&like.token, "ILIKE"), is_negated) {
            (true, _, false) => Token::DoubleTilde,
            (true, _, true) => Token::ExclamationMarkDoubleTilde,
            (_, true, false) => Token::DoubleTildeAsterisk,
            (_, true, true) => Token::ExclamationMarkDoubleTildeAsterisk,
            _ => return,
        };
        let symbol = TokenWithSpan { token, span: like.span };
        self.list.splice(before.len() - usize::from(is_negated)..=before.len(), [symbol]);
    }

    /// `sqlparser` reads a frame's offset that starts with a string as an interval literal, and nothing after it. As
    /// another kind of string, it starts an ordinary expression: `RANGE '1 day'::INTERVAL PRECEDING`.
    fn disguise_frame_offset(&mut self) {
        let [before @ .., TokenWithSpan { token: last @ Token::SingleQuotedString(_), .. }] = &mut self.list[..] else {
            return;
        };
        let is_among = |token: &TokenWithSpan, words: [&str; 3]| words.iter().any(|word| is_word(&token.token, word));
        let starts_offset = match before {
            [.., end, and] if is_word(&and.token, "AND") => is_among(end, ["PRECEDING", "FOLLOWING", "ROW"]),
            [.., units, between] if is_word(&between.token, "BETWEEN") => is_among(units, ["ROWS", "RANGE", "GROUPS"]),
            [.., units] => is_among(units, ["ROWS", "RANGE", "GROUPS"]),
            [] => false,
        };
        if starts_offset && let Token::SingleQuotedString(text) = last {
            *last = Token::NationalStringLiteral(std::mem::take(text));
        }
    }

    fn ends_with(&self, spellings: &[&str]) -> bool {
        self.list.len() >= spellings.len()
            && self.list.iter().rev().zip(spellings.iter().rev()).all(|(token, word)| is_word(&token.token, word))
    }
}

/// The operator of PostGIS that two touching tokens spell, or begin to.
fn box_operator(first: &Token, second: &Token) -> Option<Token> {
    use Token::*;
    let spelling = match (first, second) {
        (Tilde, Eq) | (Lt, HashArrow) | (Ampersand, Lt | Gt) | (ShiftLeft, Pipe) | (Pipe, ShiftRight | Ampersand) => {
            format!("{first}{second}")
        }
        (CustomBinaryOperator(start), Pipe | Gt) if start.len() == 2 => format!("{start}{second}"),
        _ => return None,
    };
    Some(CustomBinaryOperator(spelling))
}

/// A number in decimal, without underscores.
fn plain_digits(mut digits: String) -> Result<String> {
    digits.retain(|character| character != '_');
    let radix = match digits.get(..2) {
        Some("0x" | "0X") => 16,
        Some("0o" | "0O") => 8,
        Some("0b" | "0B") => 2,
        _ => return Ok(digits),
    };
    match i64::from_str_radix(&digits[2..], radix) {
        Ok(number) => Ok(number.to_string()),
        Err(_) => bail!(InvalidValue, "{digits} is out of range for INTEGER"),
    }
}
