//! The aggregates. They leave out rows whose argument is NULL, and all but the counts give NULL for no rows.

mod choice;
mod collect;
mod count;
mod ordered_set;
mod statistics;
mod sum;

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
