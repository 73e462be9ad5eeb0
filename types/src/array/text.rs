//! Arrays to and from text: PostgreSQL's `{1,NULL,"a b"}`, and JSON's `[1, null, "a b"]`.

use std::borrow::Cow;

use super::Array;
use crate::json::{Json, Kind};
use crate::parse::{invalid, quoted};
use crate::{Column, ColumnData, DataType, Form, Geometry, Result, TimeZone, Value, bail, error};

impl Array {
    /// Reads either form. `zone` is for instants that name none.
    pub fn parse(element: DataType, text: &str, zone: TimeZone) -> Result<Self> {
        let malformed = || invalid(element.array(), text).with_hint("write '{a,b}', or ARRAY[a, b]");
        let trimmed = text.trim_ascii();
        if trimmed.starts_with('[') {
            return Self::from_json(element, Json::parse(trimmed).map_err(|_| malformed())?, zone);
        }

        let inside = trimmed.strip_prefix('{').and_then(|rest| rest.strip_suffix('}')).ok_or_else(malformed)?;
        let mut elements = Column::new(element);
        let mut rest = Some(inside.trim_ascii()).filter(|inside| !inside.is_empty());
        while let Some(items) = rest {
            if items.starts_with('{') {
                bail!(Unsupported, "an array of more than one dimension is not supported: {}", quoted(text));
            }
            let (item, after) = split_item(items).ok_or_else(malformed)?;
            match item {
                Some(item) => push_element(&item, zone, &mut elements)?,
                None => elements.push_null(),
            }
            rest = match after.trim_ascii_start() {
                "" => None,
                after => Some(after.strip_prefix(',').ok_or_else(malformed)?.trim_ascii_start()),
            };
        }
        Self::new(elements)
    }

    /// The elements of a JSON array, each read as a quoted literal is.
    pub fn from_json(element: DataType, json: Json<'_>, zone: TimeZone) -> Result<Self> {
        if json.kind() != Kind::Array {
            return Err(error!(InvalidValue, "cannot cast a JSON {} to type {}", json.kind().name(), element.array()));
        }

        let mut elements = Column::new(element);
        for item in json.elements() {
            match item.kind() {
                Kind::Null => elements.push_null(),
                _ if element.is_json() => elements.push_parsed(item.text(), zone)?,
                _ => push_element(&item.unquoted()?, zone, &mut elements)?,
            }
        }
        Self::new(elements)
    }

    pub fn write_text(&self, zone: TimeZone, out: &mut String) {
        let elements = self.elements();
        let mut item = String::new();

        out.push('{');
        for position in 0..elements.len() {
            out.push_str(if position > 0 { "," } else { "" });
            if elements.is_null(position) {
                out.push_str("NULL");
                continue;
            }

            item.clear();
            match &elements.data {
                ColumnData::Boolean(truths) => item.push(if truths[position] { 't' } else { 'f' }),
                ColumnData::Geometry(shapes) => item.push_str(&shapes[position].to_ewkt()),
                _ => elements.write_text(position, zone, &mut item),
            }
            write_item(&item, out);
        }
        out.push('}');
    }
}

fn push_element(text: &str, zone: TimeZone, elements: &mut Column) -> Result<()> {
    if elements.data_type.facts().form == Form::Geometry {
        return elements.push(&Value::Geometry(text.parse::<Geometry>()?.conformed(elements.data_type)?));
    }
    elements.push_parsed(text, zone)
}

fn is_blank(character: char) -> bool {
    matches!(character, ' ' | '\t'..='\r')
}

fn write_item(item: &str, out: &mut String) {
    let is_special = |character| matches!(character, '{' | '}' | ',' | '"' | '\\') || is_blank(character);
    if !item.is_empty() && !item.eq_ignore_ascii_case("NULL") && !item.contains(is_special) {
        return out.push_str(item);
    }

    out.push('"');
    for character in item.chars() {
        if character == '"' || character == '\\' {
            out.push('\\');
        }
        out.push(character);
    }
    out.push('"');
}

/// The first item, or `None` for NULL, and the text after it. `None` if it is malformed.
fn split_item(items: &str) -> Option<(Option<Cow<'_, str>>, &str)> {
    let is_quoted = items.starts_with('"');
    let body = &items[usize::from(is_quoted)..];
    let is_special = |character| match character {
        '"' | '\\' => true,
        ',' | '{' | '}' => !is_quoted,
        _ => false,
    };

    // Runs of plain characters, each but the last followed by an escaped one.
    let mut escaped = String::new();
    let mut rest = body;
    let (last_run, after) = loop {
        let (run, after) = rest.split_at(rest.find(is_special).unwrap_or(rest.len()));
        let Some(after) = after.strip_prefix('\\') else { break (run, after) };
        let character = after.chars().next()?;
        escaped.push_str(run);
        escaped.push(character);
        rest = &after[character.len_utf8()..];
    };

    let (last_run, after) =
        if is_quoted { (last_run, after.strip_prefix('"')?) } else { (last_run.trim_end_matches(is_blank), after) };
    match last_run {
        _ if !escaped.is_empty() => Some((Some(Cow::Owned(escaped + last_run)), after)),
        "" if !is_quoted => None,
        word if !is_quoted && word.eq_ignore_ascii_case("NULL") => Some((None, after)),
        plain => Some((Some(plain.into()), after)),
    }
}
