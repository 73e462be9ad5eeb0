//! Functions, operators, casts and aggregates over geometries and geographies.

use bvdb_types::DataType;

use crate::cast::Conversion;
use crate::registry::Registry;

pub(crate) fn register(registry: &mut Registry) {
    registry.topic("Geometry");
}

/// The cast between two different types, where one is spatial. It is asked before the general casts to and from text.
pub(crate) fn conversion(_from: DataType, _to: DataType) -> Option<Conversion> {
    None
}
