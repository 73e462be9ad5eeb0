//! Naming and changing a geometry's coordinate system.

use bvdb_geometry::crs::{Crs, Transformer};
use bvdb_types::Geometry;

use super::srid;
use crate::registry::Registry;

pub(super) fn register(registry: &mut Registry) {
    registry.topic("Coordinate systems");
    registry
        .scalar("ST_SetSRID(geometry, srid)", "Names the coordinate system, and moves nothing.")
        .overload(|geometry: &Geometry, number: i64| Ok(geometry.with_srid(srid(number)?)));
    registry
        .scalar(
            "ST_Transform(geometry, [from,] to)",
            "Converts the coordinates to the system with that EPSG number, or to one given as 'EPSG:n' or a PROJ string.",
        )
        .stateful(|| {
            let mut transformer = Transformer::default();
            move |it: &Geometry, to: i64| transformer.transform(it, Crs::Srid(it.srid()), Crs::Srid(srid(to)?))
        })
        .stateful(|| {
            let mut transformer = Transformer::default();
            move |it: &Geometry, to: &str| transformer.transform(it, Crs::Srid(it.srid()), Crs::parse(to))
        })
        .stateful(|| {
            let mut transformer = Transformer::default();
            move |it: &Geometry, from: &str, to: i64| transformer.transform(it, Crs::parse(from), Crs::Srid(srid(to)?))
        })
        .stateful(|| {
            let mut transformer = Transformer::default();
            move |it: &Geometry, from: &str, to: &str| transformer.transform(it, Crs::parse(from), Crs::parse(to))
        });
}
