//! Naming and changing a geometry's coordinate system.

use bvdb_geometry::crs::{self, Crs, Transformer, prj, projjson};
use bvdb_types::{Column, DataType, Geometry, Result, Value};

use super::srid;
use crate::generator::all_at_once;
use crate::registry::Registry;
use crate::resolve::Signature;

pub(super) fn register(registry: &mut Registry) {
    registry.topic("Coordinate systems");
    registry
        .scalar("ST_SetSRID(geometry, srid)", "Names the coordinate system, and moves nothing.")
        .overload(|geometry: &Geometry, number: i64| Ok(geometry.with_srid(srid(number)?)));
    registry
        .scalar(
            "ST_Transform(geometry, [from,] to)",
            "Converts the coordinates to the system with that SRID, or to one given as 'EPSG:n', 'ESRI:n', a PROJ string, WKT or PROJJSON.",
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
    register_lookups(registry);
}

fn register_lookups(registry: &mut Registry) {
    use DataType::{Integer, Text};
    registry
        .generator("bvdb_coordinate_systems()", "The `srid`, `auth_name` and `name` of every known system.")
        .rows(Signature::nullary(Integer), || all_at_once(list_systems))
        .columns(vec![("srid", Integer), ("auth_name", Text), ("name", Text)]);

    let known = |number: i64| u32::try_from(number).ok().filter(|srid| crs::authority(*srid).is_some());
    registry
        .scalar("crs_wkt(srid)", "The system as well-known text, or NULL if it is not known.")
        .overload(move |number: i64| known(number).and_then(prj::describe));
    registry
        .scalar("crs_projjson(srid)", "The system as the text of PROJJSON, or NULL if it is not known.")
        .overload(move |number: i64| known(number).map(|srid| projjson::describe(srid).to_string()));
    registry
        .scalar("crs_proj(srid)", "The system as a PROJ string without its datum, or NULL if it cannot be computed.")
        .overload(move |number: i64| known(number).and_then(crs::proj_string));
    registry
        .scalar("crs_srid(text)", "The SRID of a system in well-known text or PROJJSON, or 0 if none matches.")
        .overload(|text: &str| i64::from(projjson::srid(&text.into())));
}

fn list_systems(_: &[Value], out: &mut [Column]) -> Result<()> {
    for srid in crs::srids() {
        let texts = [crs::authority(srid).map(str::to_owned), crs::name(srid)];
        let [authority, name] = texts.map(|text| text.map_or(Value::Null, Value::Text));
        let row = [Value::Integer(srid.into()), authority, name];
        out.iter_mut().zip(&row).try_for_each(|(column, value)| column.push(value))?;
    }
    Ok(())
}
