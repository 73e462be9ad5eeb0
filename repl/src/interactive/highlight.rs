//! Colouring SQL as it is typed. The text is unfinished, so this only tells words, strings and comments apart.

use super::keywords::is_keyword;
use crate::text::Style;

pub fn is_word_character(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}

/// The pieces of `text`, each with its start and its style.
pub fn tokens(text: &str) -> impl Iterator<Item = (usize, &str, Option<Style>)> {
    let mut start = 0;
    std::iter::from_fn(move || {
        let rest = &text[start..];
        let first = rest.chars().next()?;
        let through =
            |skip: usize, closing: &str| rest[skip..].find(closing).map_or(rest.len(), |at| skip + at + closing.len());
        let run = |belongs: fn(char) -> bool| rest.find(|c| !belongs(c)).unwrap_or(rest.len());
        let (length, style) = match first {
            '\'' => (through(1, "'"), Some(Style::String)),
            '"' => (through(1, "\""), None),
            '-' if rest.starts_with("--") => (through(2, "\n"), Some(Style::Faint)),
            '/' if rest.starts_with("/*") => (through(2, "*/"), Some(Style::Faint)),
            '0'..='9' => (run(|c| c.is_ascii_alphanumeric() || c == '.'), Some(Style::Number)),
            _ if is_word_character(first) => {
                let length = run(is_word_character);
                (length, is_keyword(&rest[..length]).then_some(Style::Keyword))
            }
            _ => (first.len_utf8(), None),
        };
        start += length;
        Some((start - length, &rest[..length], style))
    })
}

/// `line` in colour, given the statement's earlier lines.
pub fn highlight(earlier: &str, line: &str) -> String {
    if earlier.is_empty() && line.trim_start().starts_with('.') {
        let (command, rest) = line.split_at(line.trim_end().find(' ').unwrap_or(line.len()));
        return Style::Strong.paint(command, true) + rest;
    }
    let whole = [earlier, line].concat();
    let paint = |(start, token, style): (usize, &str, Option<Style>)| {
        let visible = token.get(earlier.len().saturating_sub(start)..).filter(|visible| !visible.is_empty())?;
        Some(style.map_or(visible.to_owned(), |style| style.paint(visible, true)))
    };
    tokens(&whole).filter_map(paint).collect()
}
