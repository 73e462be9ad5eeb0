//! Text on a terminal: colour, control characters and width.

use std::borrow::Cow;
use std::env;
use std::io::IsTerminal;

use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Style {
    Error,
    Warning,
    Strong,
    Faint,
    Keyword,
    String,
    Number,
}

impl Style {
    pub fn paint(self, text: &str, is_coloured: bool) -> String {
        let code = match self {
            Self::Error => "1;31",
            Self::Warning => "1;33",
            Self::Strong => "1",
            Self::Faint => "2",
            Self::Keyword => "1;34",
            Self::String => "32",
            Self::Number => "35",
        };
        if is_coloured { format!("\x1b[{code}m{text}\x1b[0m") } else { text.to_owned() }
    }
}

/// Whether `stream` is a terminal that can move its cursor.
pub fn is_capable_terminal(stream: &impl IsTerminal) -> bool {
    stream.is_terminal() && env::var_os("TERM").is_none_or(|name| name != "dumb")
}

pub fn wants_colour(stream: &impl IsTerminal) -> bool {
    is_capable_terminal(stream) && env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
}

/// Characters that a terminal would obey instead of showing, those that reorder text among them.
pub fn is_unsafe(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// The text on one line, with its control characters spelled out.
pub fn escaped(text: &str) -> Cow<'_, str> {
    escaped_where(text, is_unsafe)
}

pub fn escaped_where(text: &str, needs_escape: impl Fn(char) -> bool) -> Cow<'_, str> {
    if !text.contains(&needs_escape) {
        return text.into();
    }
    let mut safe = String::with_capacity(text.len() + 8);
    for c in text.chars() {
        match c {
            _ if !needs_escape(c) => safe.push(c),
            '\n' | '\r' | '\t' => safe.extend(c.escape_default()),
            _ if c.is_ascii() => safe.push_str(&format!("\\x{:02x}", u32::from(c))),
            _ => safe.extend(c.escape_unicode()),
        }
    }
    safe.into()
}

/// Cuts the text to `width` columns, the last of them an ellipsis. Returns whether anything was cut.
pub fn shorten(text: &mut String, width: usize) -> bool {
    if text.width() <= width {
        return false;
    }
    let mut used = 0;
    let end = text.find(|c: char| {
        used += c.width().unwrap_or(0);
        used >= width
    });
    text.truncate(end.unwrap_or(text.len()));
    // A sequence, such as an emoji with its selector, can be wider than its characters.
    while text.width() >= width && text.pop().is_some() {}
    text.push('…');
    true
}

/// `1 row`, `12,345 rows`.
pub fn counted(count: u64, noun: &str) -> String {
    let mut digits = count.to_string();
    for at in (1..digits.len().saturating_sub(2)).rev().step_by(3) {
        digits.insert(at, ',');
    }
    format!("{digits} {noun}{}", if count == 1 { "" } else { "s" })
}
