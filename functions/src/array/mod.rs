//! Arrays. Positions count from 1, and every array begins there.

mod access;
mod build;
mod cast;
mod rows;
mod search;
mod text;

use bvdb_types::{Array, Column, Result, Value};
pub(crate) use cast::conversion;
pub use search::resolve_any;

use crate::registry::Registry;

pub(crate) fn register(registry: &mut Registry) {
    registry.topic("Arrays");
    build::register(registry);
    access::register(registry);
    search::register(registry);
    text::register(registry);
    rows::register(registry);
}

/// Adds a row to a column of arrays. `fill` appends its elements to an empty column.
pub(crate) fn push_array(out: &mut Column, fill: impl FnOnce(&mut Column) -> Result<()>) -> Result<()> {
    let mut elements = Column::new(out.data_type.element().ok_or_else(crate::typed::wrong_form)?);
    fill(&mut elements)?;
    out.push(&Value::Array(Array::new(elements)?))
}

/// Adds the array of the elements of `source` at `positions`, which count from 0.
fn push_picked(source: &Array, positions: &[u32], out: &mut Column) -> Result<()> {
    push_array(out, |elements| {
        elements.gather(source.elements(), positions);
        Ok(())
    })
}
