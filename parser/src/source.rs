//! Going back from tokens to the text they came from.

use std::collections::BTreeMap;

use bvdb_types::Result;
use sqlparser::tokenizer::{Location, Span, Token};

use crate::dialect::continues_name;
use crate::quote_name;
use crate::tokens::Tokens;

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

/// What stands at a place in stored text.
pub fn text_at(text: &str, place: Span) -> &str {
    Source::new(text).slice(place)
}

/// Every name and keyword in stored text.
pub fn words_in(text: &str) -> Result<Vec<String>> {
    let words = Tokens::of(text)?.list.into_iter().filter_map(|token| match token.token {
        Token::Word(word) => Some(word.value),
        _ => None,
    });
    Ok(words.collect())
}
