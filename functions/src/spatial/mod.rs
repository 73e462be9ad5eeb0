//! Functions, operators, casts and aggregates over geometries and geographies, with PostGIS's names and meanings.
//!
//! | Module | Job |
//! |---|---|
//! | [`sql`] | the names, signatures and help lines |
//! | [`plane`] | predicates, distances, validity and simplification in the plane |
//! | [`overlay`] | intersection, union, difference, repair and buffers |
//! | [`earth`] | measures in metres |
//! | [`search`] | what an index can do for a predicate or a distance |
//!
//! Z and M play no part in any test or measure. A function either carries them into its result or refuses them.

mod cache;
mod earth;
mod guard;
mod overlay;
mod plane;
pub mod search;
mod sql;
mod tree;

use bvdb_types::{DataType, Geometry, Result, error};
pub(crate) use sql::register;

use crate::CastKind;
use crate::cast::Conversion;

/// The cast between two different types, where one is spatial. It is asked before the general casts to and from text.
pub(crate) fn conversion(from: DataType, to: DataType) -> Option<Conversion> {
    use CastKind::{Assignment, Implicit};
    let kind_of_input = if to == DataType::GEOMETRY { Implicit } else { Assignment };
    Some(match (from, to) {
        _ if from.is_spatial() && to.is_spatial() => {
            let kind = if to == DataType::GEOGRAPHY { Implicit } else { Assignment };
            Conversion::new(kind, move |geometry: &Geometry| geometry.clone().conformed(to))
        }
        (DataType::Text, _) if to.is_spatial() => {
            Conversion::new(kind_of_input, move |text: &str| text.parse::<Geometry>()?.conformed(to))
        }
        (DataType::Blob, _) if to.is_spatial() => {
            Conversion::new(kind_of_input, move |wkb: &[u8]| Geometry::from_wkb(wkb)?.conformed(to))
        }
        (_, DataType::Text) if from.is_spatial() => {
            Conversion::new(Assignment, |geometry: &Geometry| geometry.to_ewkt())
        }
        (_, DataType::Blob) if from.is_spatial() => {
            Conversion::new(Assignment, |geometry: &Geometry| geometry.to_ewkb())
        }
        _ => return None,
    })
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
