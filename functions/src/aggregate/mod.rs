//! The aggregates.

use crate::registry::Registry;

pub(crate) fn register(registry: &mut Registry) {
    registry.topic("Aggregates");
}
