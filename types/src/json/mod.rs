//! JSON, read in place.
//!
//! Both of SQL's types hold text. A `JSON` value is the text as it was written. A `JSONB` value is the
//! [canonical](write_canonical) text, of which every part is canonical too. So one view, [`Json`], serves both, and
//! taking a member out of a document copies only that member.
//!
//! `serde_json` checks a text once, on its way in. The view then only has to find where each value ends. On text that
//! is not JSON, as from a damaged file, it gives nonsense but always comes to an end.

mod canonical;
mod order;

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;

pub use canonical::write_canonical;
pub use order::compare;
pub(crate) use order::write_key;
use serde::de::IgnoredAny;

use crate::parse::quoted;
use crate::{Error, Result, bail, error};

/// Arrays and objects inside each other, in a `JSONB` value and in whatever is rewritten.
pub const MAX_DEPTH: usize = 256;

/// The text of one JSON value, without blanks around it.
#[derive(Clone, Copy, Debug)]
pub struct Json<'a>(&'a str);

/// In the order in which `JSONB` sorts them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Null,
    String,
    Number,
    Boolean,
    Array,
    Object,
}

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Null => "null",
            Self::String => "string",
            Self::Number => "number",
            Self::Boolean => "boolean",
            Self::Array => "array",
            Self::Object => "object",
        }
    }

    pub fn is_scalar(self) -> bool {
        !matches!(self, Self::Array | Self::Object)
    }
}

impl<'a> Json<'a> {
    pub const NULL: Self = Self("null");

    /// Fails unless the text is one JSON value.
    pub fn parse(text: &'a str) -> Result<Self> {
        match serde_json::from_str::<IgnoredAny>(text) {
            Ok(_) => Ok(Self::trusted(text)),
            Err(fault) => bail!(InvalidValue, "invalid input for type JSON: {}: {fault}", quoted(text)),
        }
    }

    /// For text that has been checked before.
    #[inline]
    pub fn trusted(text: &'a str) -> Self {
        Self(text.trim_ascii())
    }

    pub fn text(self) -> &'a str {
        self.0
    }

    #[inline]
    pub fn kind(self) -> Kind {
        match self.0.as_bytes().first() {
            Some(b'{') => Kind::Object,
            Some(b'[') => Kind::Array,
            Some(b'"') => Kind::String,
            Some(b't' | b'f') => Kind::Boolean,
            Some(b'n') | None => Kind::Null,
            Some(_) => Kind::Number,
        }
    }

    /// What a string stands for, and the text of any other value. Half of a surrogate pair is an error.
    #[inline]
    pub fn unquoted(self) -> Result<Cow<'a, str>> {
        let Some(inside) = self.0.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) else {
            return Ok(self.0.into());
        };
        if !inside.contains('\\') {
            return Ok(inside.into());
        }
        match serde_json::from_str(self.0) {
            Ok(text) => Ok(Cow::Owned(text)),
            Err(_) => bail!(InvalidValue, "the JSON string {} is not valid Unicode", quoted(inside)),
        }
    }

    /// The elements of an array. Any other value has none.
    pub fn elements(self) -> impl Iterator<Item = Self> + Clone {
        Parts(self.0.strip_prefix('[').unwrap_or_default())
    }

    /// The keys, which are strings, and the values of an object. Any other value has none.
    pub fn members(self) -> impl Iterator<Item = (Self, Self)> + Clone {
        let mut parts = Parts(self.0.strip_prefix('{').unwrap_or_default());
        std::iter::from_fn(move || Some((parts.next()?, parts.next()?)))
    }

    /// The value under a key. If the key is repeated, the last counts.
    pub fn member(self, key: &str) -> Option<Self> {
        self.members().filter(|(own, _)| own.spells(key)).last().map(|(_, value)| value)
    }

    /// As [`Self::member`], but it stops at the first, which is the only one in canonical text.
    pub fn only_member(self, key: &str) -> Option<Self> {
        self.members().find(|(own, _)| own.spells(key)).map(|(_, value)| value)
    }

    /// The element at a position from 0. A negative one counts from the end.
    pub fn element(self, position: i64) -> Option<Self> {
        let position = if position < 0 { position + self.elements().count() as i64 } else { position };
        self.elements().nth(position.try_into().ok()?)
    }

    /// Whether this is a string that stands for `text`.
    #[inline]
    pub fn spells(self, text: &str) -> bool {
        // An escape is longer than the character that it stands for.
        self.0.len() >= text.len() + 2 && self.kind() == Kind::String && self.unquoted().is_ok_and(|own| own == text)
    }

    /// Appends the text without the blanks between its tokens, and so on one line.
    pub fn write_compact(self, out: &mut String) {
        let mut rest = self.0;
        while let Some(quote) = rest.find('"') {
            out.extend(rest[..quote].split_ascii_whitespace());
            let (string, after) = rest[quote..].split_at(string_length(&rest.as_bytes()[quote..]));
            out.push_str(string);
            rest = after;
        }
        out.extend(rest.split_ascii_whitespace());
    }
}

/// The values, and the keys among them, up to a closing bracket.
#[derive(Clone)]
struct Parts<'a>(&'a str);

impl<'a> Iterator for Parts<'a> {
    type Item = Json<'a>;

    #[inline]
    fn next(&mut self) -> Option<Json<'a>> {
        let start = self.0.bytes().position(|byte| !is_separator(byte))?;
        let rest = &self.0[start..];
        let (value, after) = rest.split_at(value_length(rest.as_bytes()));
        self.0 = after;
        (!value.is_empty()).then_some(Json(value))
    }
}

#[inline]
fn is_separator(byte: u8) -> bool {
    matches!(byte, b',' | b':') || byte.is_ascii_whitespace()
}

/// The length of the value that the bytes start with; 0 at a closing bracket.
#[inline]
fn value_length(bytes: &[u8]) -> usize {
    let ends_word = |byte: &u8| is_separator(*byte) || matches!(byte, b']' | b'}');
    match bytes.first() {
        Some(b'"') => string_length(bytes),
        Some(b'[' | b'{') => container_length(bytes),
        _ => bytes.iter().position(ends_word).unwrap_or(bytes.len()),
    }
}

#[inline]
fn string_length(bytes: &[u8]) -> usize {
    let mut at = 1;
    while let Some(byte) = bytes.get(at) {
        match byte {
            b'"' => return at + 1,
            b'\\' => at += 2,
            _ => at += 1,
        }
    }
    bytes.len()
}

fn container_length(bytes: &[u8]) -> usize {
    let mut depth = 0_usize;
    let mut at = 0;
    while let Some(byte) = bytes.get(at) {
        match byte {
            b'"' => at += string_length(&bytes[at..]) - 1,
            b'[' | b'{' => depth += 1,
            b']' | b'}' if depth <= 1 => return at + 1,
            b']' | b'}' => depth -= 1,
            _ => {}
        }
        at += 1;
    }
    bytes.len()
}

/// The depth inside a container that lies at `depth`. Whatever recurses over a document goes by it.
pub fn deeper(depth: usize) -> Result<usize> {
    if depth >= MAX_DEPTH {
        return Err(error!(LimitExceeded, "the JSON value is nested too deeply: the limit is {MAX_DEPTH} levels"));
    }
    Ok(depth + 1)
}

/// Appends text as a JSON string.
pub fn write_string(text: &str, out: &mut String) {
    if text.bytes().any(|byte| byte < b' ' || byte == b'"' || byte == b'\\') {
        out.push_str(&serde_json::Value::from(text).to_string());
    } else {
        out.extend(["\"", text, "\""]);
    }
}

/// A `JSONB` value: JSON with one space after each comma and colon, and the keys of each object sorted and distinct.
///
/// It converts to and from text, and from a [`serde_json::Value`] with `TryFrom`.
#[derive(Clone, Debug)]
pub struct Jsonb(pub(crate) String);

impl Jsonb {
    /// The value as JSON text.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

/// Numbers compare by value, so `1.0` equals `1`.
impl PartialEq for Jsonb {
    fn eq(&self, other: &Self) -> bool {
        compare(&self.0, &other.0).is_eq()
    }
}

impl FromStr for Jsonb {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let mut canonical = String::new();
        write_canonical(Json::parse(text)?, &mut canonical)?;
        Ok(Self(canonical))
    }
}

impl TryFrom<&serde_json::Value> for Jsonb {
    type Error = Error;

    fn try_from(value: &serde_json::Value) -> Result<Self> {
        value.to_string().parse()
    }
}

impl fmt::Display for Jsonb {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_that_is_cut_anywhere_is_read_to_an_end() {
        let whole = r#"{"a\\": [1, "é\"]", {"b": null}], "c": -1.5e3}"#;
        for (cut, _) in whole.char_indices() {
            for text in [&whole[..cut], &whole[cut..]] {
                let json = Json::trusted(text);
                assert!(json.members().count() + json.elements().count() <= text.len());
                write_key(text, &mut Vec::new());
                json.write_compact(&mut String::new());
                assert_eq!(Json::parse(text).is_ok(), text == whole);
            }
        }
    }
}
