//! The aggregates. They leave out rows whose argument is NULL, and all but the counts give NULL for no rows.

mod choice;
mod collect;
mod count;
mod ordered_set;
mod statistics;
mod sum;

use bvdb_types::{Geometry, Value};

use crate::registry::Registry;

pub(crate) fn register(registry: &mut Registry) {
    registry.topic("Aggregates");
    count::register(registry);
    sum::register(registry);
    choice::register(registry);
    collect::register(registry);
    ordered_set::register(registry);
    statistics::register(registry);
}

fn heap_bytes(value: &Value) -> usize {
    match value {
        Value::Text(text) => text.len(),
        Value::Blob(blob) => blob.len(),
        Value::Geometry(geometry) => Geometry::heap_bytes(geometry),
        _ => 0,
    }
}
