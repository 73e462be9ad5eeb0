//! `JSON` and `JSONB`.
//!
//! Both hold text, so one body serves a function's `json_` and `jsonb_` forms. The type of the result says what becomes
//! of the text that the body writes.

mod build;
mod cast;
mod contain;
mod edit;
mod extract;
mod rows;

use bvdb_types::json::{Json, Kind, write_canonical};
use bvdb_types::{Column, ColumnData, DataType, Result, check_value_size};
pub(crate) use cast::conversion;

use crate::registry::Registry;
use crate::typed::{Cell, write_text};

pub(crate) fn register(registry: &mut Registry) {
    registry.topic("JSON");
    extract::register(registry);
    contain::register(registry);
    build::register(registry);
    edit::register(registry);
    rows::register(registry);
}

/// The document in a cell of `JSON`, `JSONB` or text. Text has not been checked yet.
fn json_of(cell: Cell<'_>) -> Result<Json<'_>> {
    if cell.column.data_type.is_json() { cell.text().map(Json::trusted) } else { Json::parse(cell.text()?) }
}

/// Adds a row for a part of a document of the column's own type. As text, a string loses its quotes and `null` is NULL.
#[inline]
fn push_part(part: Option<Json<'_>>, out: &mut Column) -> Result<()> {
    match (part, out.data_type, &mut out.data) {
        (Some(part), DataType::Text, ColumnData::Text(texts)) if part.kind() != Kind::Null => {
            texts.push(&part.unquoted()?)
        }
        (Some(part), DataType::Json | DataType::Jsonb, ColumnData::Text(texts) | ColumnData::Jsonb(texts)) => {
            texts.push(part.text());
        }
        _ => out.push_null(),
    }
    Ok(())
}

/// Adds a row for the document that `write` appends to a buffer.
fn push_document(out: &mut Column, write: impl FnOnce(&mut String) -> Result<()>) -> Result<()> {
    let ColumnData::Jsonb(texts) = &mut out.data else { return write_text(out, write) };

    let mut written = String::new();
    write(&mut written)?;
    check_value_size(written.len())?;
    texts.try_push_with(|buffer| write_canonical(Json::trusted(&written), buffer))?;
    crate::typed::check_batch_size(texts.size_bytes())
}

/// Writes the parts of an array or an object, with commas between them.
struct Container<'o> {
    out: &'o mut String,
    comma: &'static str,
    closer: &'static str,
    /// Where in `out` the first part begins.
    start: usize,
}

impl<'o> Container<'o> {
    fn open(kind: Kind, comma: &'static str, out: &'o mut String) -> Self {
        out.push(if kind == Kind::Object { '{' } else { '[' });
        Self { comma, closer: if kind == Kind::Object { "}" } else { "]" }, start: out.len(), out }
    }

    /// The buffer to append the next part to.
    fn next(&mut self) -> Result<&mut String> {
        check_value_size(self.out.len() - self.start)?;
        if self.out.len() > self.start {
            self.out.push_str(self.comma);
        }
        Ok(self.out)
    }

    /// Copies an element, or with a key a member.
    fn copy(&mut self, key: Option<Json<'_>>, value: Json<'_>) -> Result<()> {
        self.begin(key).map(|out| out.push_str(value.text()))
    }

    /// The buffer to append the value of an element or a member to.
    fn begin(&mut self, key: Option<Json<'_>>) -> Result<&mut String> {
        let out = self.next()?;
        out.extend(key.into_iter().flat_map(|key| [key.text(), ":"]));
        Ok(out)
    }

    fn close(self) -> Result<()> {
        self.out.push_str(self.closer);
        Ok(())
    }
}

/// The elements of an array, or the members of an object with their keys.
fn parts_of(json: Json<'_>) -> impl Iterator<Item = (Option<Json<'_>>, Json<'_>)> {
    let members = json.members().map(|(key, value)| (Some(key), value));
    members.chain(json.elements().map(|element| (None, element)))
}
