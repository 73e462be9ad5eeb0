//! Casts to and from geometries and geographies.

use bvdb_types::{DataType, Geometry};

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
