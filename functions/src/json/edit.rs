//! Documents with parts added, replaced or left out.

use bvdb_types::DataType::{Boolean, Integer, Jsonb, Text};
use bvdb_types::json::{Json, Kind, deeper, write_string};
use bvdb_types::parse::quoted;
use bvdb_types::{Column, DataType, Result, bail, check_value_size, error};

use super::{Container, json_of, parts_of, push_document};
use crate::kernel::Call;
use crate::registry::Registry;
use crate::resolve::Signature;
use crate::typed::{Cell, write_text};

const PATH: DataType = DataType::TEXT_ARRAY;

pub(super) fn register(registry: &mut Registry) {
    registry
        .operator("jsonb || jsonb", "The members of two objects, where the second wins; or else the elements of both.")
        .alias("jsonb_concat")
        .by_row(Signature::new([Jsonb, Jsonb], Jsonb), concatenate)
        // Without these, JSON would be taken for text here.
        .by_row(Signature::new([Jsonb, DataType::Json], Jsonb), concatenate)
        .by_row(Signature::new([DataType::Json, Jsonb], Jsonb), concatenate);
    registry
        .operator("jsonb - key", "Without a key or a string element, an array of them, or the element at a position.")
        .by_row(Signature::new([Jsonb, Text], Jsonb), remove_keys)
        .by_row(Signature::new([Jsonb, Integer], Jsonb), remove_position)
        .by_row(Signature::new([Jsonb, PATH], Jsonb), remove_keys);
    registry
        .operator("jsonb #- path", "Without the part at the path.")
        .by_row(Signature::new([Jsonb, PATH], Jsonb), |call, row, out| edit(call, row, Change::Delete, out));

    let help = "With a new value at the path. The last key or position is added if it is missing, unless told not to.";
    registry
        .scalar("jsonb_set(jsonb_in, path, replacement [, create_if_missing])", help)
        .by_row(Signature::new([Jsonb, PATH, Jsonb], Jsonb), set)
        .by_row(Signature::new([Jsonb, PATH, Jsonb, Boolean], Jsonb), set);
    registry
        .scalar(
            "jsonb_insert(jsonb_in, path, replacement [, insert_after])",
            "With a new key, or a new element before or after a position.",
        )
        .by_row(Signature::new([Jsonb, PATH, Jsonb], Jsonb), insert)
        .by_row(Signature::new([Jsonb, PATH, Jsonb, Boolean], Jsonb), insert);

    for (usage, document) in [("json_strip_nulls(json)", DataType::Json), ("jsonb_strip_nulls(jsonb)", Jsonb)] {
        registry
            .scalar(usage, "Without the members that are `null`, at any depth.")
            .by_row(Signature::new([document], document), |call, row, out| {
                push_document(out, |buffer| strip_nulls(json_of(call.cell(0, row))?, 0, buffer))
            });
    }
    registry
        .scalar("jsonb_pretty(jsonb)", "The text, with a line for each part.")
        .by_row(Signature::new([Jsonb], Text), |call, row, out| {
            write_text(out, |buffer| indent(json_of(call.cell(0, row))?, 0, buffer.len(), buffer))
        });
}

fn concatenate(call: &Call<'_>, row: usize, out: &mut Column) -> Result<()> {
    let sides = [json_of(call.cell(0, row))?, json_of(call.cell(1, row))?];
    let kind = if sides.iter().all(|side| side.kind() == Kind::Object) { Kind::Object } else { Kind::Array };

    push_document(out, |buffer| {
        let mut joined = Container::open(kind, ",", buffer);
        for side in sides {
            if side.kind() == kind {
                parts_of(side).try_for_each(|(key, value)| joined.copy(key, value))?;
            } else {
                joined.copy(None, side)?;
            }
        }
        joined.close()
    })
}

/// Copies a container without the parts that `is_dropped` picks, by their position and their key or else their value.
fn push_without(json: Json<'_>, is_dropped: &dyn Fn(usize, Json<'_>) -> bool, out: &mut Column) -> Result<()> {
    if json.kind().is_scalar() {
        bail!(InvalidValue, "cannot delete from a JSON scalar");
    }
    push_document(out, |buffer| {
        let mut kept = Container::open(json.kind(), ",", buffer);
        for (position, (key, value)) in parts_of(json).enumerate() {
            if !is_dropped(position, key.unwrap_or(value)) {
                kept.copy(key, value)?;
            }
        }
        kept.close()
    })
}

fn remove_keys(call: &Call<'_>, row: usize, out: &mut Column) -> Result<()> {
    let given = call.cell(1, row);
    let keys: rustc_hash::FxHashSet<_> = match given.column.data_type {
        DataType::Array(_) => {
            Cell::all_of(given.array()?.elements()).filter_map(Cell::present).map(Cell::text).collect::<Result<_>>()?
        }
        _ => [given.text()?].into_iter().collect(),
    };
    let is_given =
        |_, name: Json<'_>| name.kind() == Kind::String && name.unquoted().is_ok_and(|name| keys.contains(&*name));
    push_without(json_of(call.cell(0, row))?, &is_given, out)
}

fn remove_position(call: &Call<'_>, row: usize, out: &mut Column) -> Result<()> {
    let json = json_of(call.cell(0, row))?;
    if json.kind() == Kind::Object {
        bail!(InvalidValue, "cannot delete from a JSON object by position");
    }
    let unwanted = from_start(call.cell(1, row).integer()?, json);
    push_without(json, &|position, _| position as i64 == unwanted, out)
}

/// A position in an array, which counts from its end if it is negative. The result may lie outside the array.
fn from_start(position: i64, array: Json<'_>) -> i64 {
    if position < 0 { position + array.elements().count() as i64 } else { position }
}

/// What happens at the end of a path.
#[derive(Clone, Copy)]
enum Change<'a> {
    Set { value: Json<'a>, may_add: bool },
    Insert { value: Json<'a>, is_after: bool },
    Delete,
}

impl<'a> Change<'a> {
    /// The value to add where the path's last step finds nothing.
    fn addition(self) -> Option<Json<'a>> {
        match self {
            Self::Set { value, may_add: true } | Self::Insert { value, .. } => Some(value),
            Self::Set { .. } | Self::Delete => None,
        }
    }
}

fn set(call: &Call<'_>, row: usize, out: &mut Column) -> Result<()> {
    let may_add = call.cells(row).nth(3).map_or(Ok(true), Cell::boolean)?;
    edit(call, row, Change::Set { value: json_of(call.cell(2, row))?, may_add }, out)
}

fn insert(call: &Call<'_>, row: usize, out: &mut Column) -> Result<()> {
    let is_after = call.cells(row).nth(3).map_or(Ok(false), Cell::boolean)?;
    edit(call, row, Change::Insert { value: json_of(call.cell(2, row))?, is_after }, out)
}

fn edit(call: &Call<'_>, row: usize, change: Change<'_>, out: &mut Column) -> Result<()> {
    let json = json_of(call.cell(0, row))?;
    if json.kind().is_scalar() {
        bail!(InvalidValue, "cannot change a path in a JSON scalar");
    }
    let path = call.cell(1, row).array()?.elements();
    push_document(out, |buffer| Edit { path, change }.rewrite(json, 0, buffer))
}

struct Edit<'a> {
    path: &'a Column,
    change: Change<'a>,
}

impl Edit<'_> {
    /// Copies `json`, to which the first `depth` steps of the path have led.
    fn rewrite(&self, json: Json<'_>, depth: usize, out: &mut String) -> Result<()> {
        if depth == self.path.len() || json.kind().is_scalar() {
            out.push_str(json.text());
            return Ok(());
        }
        let Some(step) = (Cell { column: self.path, row: depth }).present().map(Cell::text).transpose()? else {
            bail!(InvalidValue, "the path element at position {} is NULL", depth + 1);
        };
        let is_last = deeper(depth)? == self.path.len();
        let addition = self.change.addition().filter(|_| is_last);

        // The position of the part that the step names. It lies before or past the parts if there is none.
        let mut new_key = String::new();
        let target = if json.kind() == Kind::Object {
            write_string(step, &mut new_key);
            json.members().position(|(key, _)| key.spells(step)).map_or(-1, |position| position as i64)
        } else {
            let not_a_position = |_| error!(InvalidValue, "the path element {} is not an integer", quoted(step));
            from_start(step.parse().map_err(not_a_position)?, json)
        };
        let new_key = (json.kind() == Kind::Object).then(|| Json::trusted(&new_key));

        let mut copy = Container::open(json.kind(), ",", out);
        if let Some(value) = addition.filter(|_| target < 0) {
            copy.copy(new_key, value)?;
        }
        let mut count = 0;
        for (key, old) in parts_of(json) {
            match count == target {
                false => copy.copy(key, old)?,
                true if is_last => self.apply(key, old, &mut copy)?,
                true => self.rewrite(old, depth + 1, copy.begin(key)?)?,
            }
            count += 1;
        }
        if let Some(value) = addition.filter(|_| target >= count) {
            copy.copy(None, value)?;
        }
        copy.close()
    }

    fn apply(&self, key: Option<Json<'_>>, old: Json<'_>, copy: &mut Container<'_>) -> Result<()> {
        match self.change {
            Change::Delete => Ok(()),
            Change::Set { value, .. } => copy.copy(key, value),
            Change::Insert { .. } if key.is_some() => {
                Err(error!(InvalidValue, "cannot replace an existing key").with_hint("use jsonb_set"))
            }
            Change::Insert { value, is_after } => {
                let in_order = if is_after { [old, value] } else { [value, old] };
                in_order.into_iter().try_for_each(|element| copy.copy(None, element))
            }
        }
    }
}

fn strip_nulls(json: Json<'_>, depth: usize, out: &mut String) -> Result<()> {
    if json.kind().is_scalar() {
        out.push_str(json.text());
        return Ok(());
    }

    let mut kept = Container::open(json.kind(), ",", out);
    for (key, value) in parts_of(json).filter(|(key, value)| key.is_none() || value.kind() != Kind::Null) {
        strip_nulls(value, deeper(depth)?, kept.begin(key)?)?;
    }
    kept.close()
}

/// `start` is where in `out` the whole text begins.
fn indent(json: Json<'_>, depth: usize, start: usize, out: &mut String) -> Result<()> {
    let new_line = |depth: usize, out: &mut String| out.extend(["\n", &"    ".repeat(depth)]);
    if json.kind().is_scalar() {
        out.push_str(json.text());
        return check_value_size(out.len() - start);
    }

    let mut lines = Container::open(json.kind(), ",", out);
    for (key, value) in parts_of(json) {
        let out = lines.next()?;
        new_line(depth + 1, out);
        out.extend(key.into_iter().flat_map(|key| [key.text(), ": "]));
        indent(value, deeper(depth)?, start, out)?;
    }
    new_line(depth, lines.out);
    lines.close()
}
