//! Going back from tokens to the text they came from.

use std::collections::BTreeMap;

use bvdb_types::Result;
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Location, Span, Token, TokenWithSpan};

use crate::dialect::{continues_name, keyword};
use crate::tokens::{Tokens, is_word};
use crate::{quote_name, words};

/// Turns locations, asked for in rising order, into byte offsets.
pub(crate) struct Source<'a> {
    text: &'a str,
    offset: usize,
    location: Location,
}

impl<'a> Source<'a> {
    pub fn new(text: &'a str) -> Self {
        Self { text, offset: 0, location: Location::new(1, 1) }
    }

    fn offset_of(&mut self, wanted: Location) -> usize {
        for character in self.text[self.offset..].chars() {
            if self.location >= wanted {
                break;
            }
            self.offset += character.len_utf8();
            self.location = match character {
                '\n' => Location::new(self.location.line + 1, 1),
                _ => Location::new(self.location.line, self.location.column + 1),
            };
        }
        self.offset
    }

    pub fn slice(&mut self, span: Span) -> &'a str {
        let start = self.offset_of(span.start);
        &self.text[start..self.offset_of(span.end)]
    }
}

/// Stored text with other text at some of its places, which do not overlap.
pub fn splice(text: &str, replacements: impl IntoIterator<Item = (Span, String)>) -> String {
    let (mut source, mut spliced) = (Source::new(text), String::new());
    for (span, replacement) in BTreeMap::from_iter(replacements) {
        spliced += source.slice(Span::new(source.location, span.start));
        // `SELECT*FROM` has no spaces of its own around the star.
        spliced.extend(spliced.ends_with(continues_name).then_some(' '));
        spliced += &replacement;
        let end = source.offset_of(span.end);
        spliced.extend(text[end..].starts_with(continues_name).then_some(' '));
    }
    spliced + &text[source.offset..]
}

/// Stored text with a new name at each of the places where the old one was bound.
pub fn rename_at(text: &str, places: impl IntoIterator<Item = Span>, name: &str) -> String {
    splice(text, places.into_iter().map(|place| (place, quote_name(name).into_owned())))
}

/// An expression in which `table.column` has become `column`, so that it outlives a new name for the table.
pub fn without_qualifiers(text: &str, is_table: impl Fn(&str) -> bool) -> Result<String> {
    let tokens = Tokens::of(text)?.list;
    let qualifiers = tokens.windows(3).filter_map(|run| match [&run[0].token, &run[1].token, &run[2].token] {
        [Token::Word(table), Token::Period, Token::Word(column)] if is_table(&table.value) => {
            Some((Span::new(run[0].span.start, run[2].span.end), quote_name(&column.value).into_owned()))
        }
        _ => None,
    });
    Ok(splice(text, qualifiers))
}

/// The names in an expression that stand for columns or periods, with their places.
pub fn names_in_expression(text: &str) -> Result<Vec<(String, Span)>> {
    let tokens = Tokens::of(text)?.list;
    let token_at = |index: usize| tokens.get(index).map_or(&Token::EOF, |token| &token.token);
    let mut names = Vec::new();
    let mut awaits_operand = true;
    for (index, TokenWithSpan { token, span }) in tokens.iter().enumerate() {
        let (before, after) = (token_at(index.wrapping_sub(1)), token_at(index + 1));
        let Token::Word(word) = token else {
            awaits_operand =
                crate::dialect::is_operator(token) || matches!(token, Token::LParen | Token::Comma | Token::Period);
            continue;
        };
        let is_type = *before == Token::DoubleColon || keyword(before) == Keyword::AS;
        let is_field = keyword(token_at(index.wrapping_sub(2))) == Keyword::EXTRACT && *before == Token::LParen;
        let leads = matches!(after, Token::LParen | Token::Period | Token::SingleQuotedString(_));
        let is_operand = awaits_operand && !words::is_reserved(word.keyword);
        if is_operand && !is_type && !is_field && !leads {
            names.push((word.value.clone(), *span));
        }
        let ends_operand = matches!(word.keyword, Keyword::NULL | Keyword::TRUE | Keyword::FALSE | Keyword::END);
        let continues_operator = is_word(token, "IMMEDIATELY") || is_word(after, "TIME") || is_word(after, "ZONE");
        awaits_operand = !is_operand && !ends_operand && !continues_operator;
    }
    Ok(names)
}
