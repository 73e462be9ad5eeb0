//! Functions, operators, casts and aggregates over geometries and geographies.

mod earth;
pub mod search;

use bvdb_types::{DataType, Geometry, Result, error};

use crate::cast::Conversion;
use crate::registry::Registry;

pub(crate) fn register(registry: &mut Registry) {
    registry.topic("Geometry");
    for operator in &search::BOX_OPERATORS {
        let test = operator.test;
        registry.operator(operator.usage, operator.help).overload(move |a: &Geometry, b: &Geometry| {
            common_srid(a.srid(), b.srid())?;
            Ok(b.bounds().is_some_and(|second| test.query(second).admits(a.bounds())))
        });
    }
}

/// The cast between two different types, where one is spatial. It is asked before the general casts to and from text.
pub(crate) fn conversion(_from: DataType, _to: DataType) -> Option<Conversion> {
    None
}

/// The SRID of a result. An unknown one adopts the other.
#[inline]
fn common_srid(a: u32, b: u32) -> Result<u32> {
    if a != b && a != 0 && b != 0 {
        return Err(error!(InvalidValue, "operation on mixed SRIDs: {a} and {b}")
            .with_hint("convert one geometry with ST_Transform"));
    }
    Ok(a.max(b))
}
