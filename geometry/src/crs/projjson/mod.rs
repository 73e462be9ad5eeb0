//! PROJJSON, in which GeoParquet describes a coordinate system.

mod read;
mod write;

pub(super) use read::read;
use serde_json::Value as Json;

use super::registry::System;
use super::{prj, srid_named};

/// From PROJJSON, or from a string that holds PROJJSON, well-known text or a name such as `EPSG:3857`. As with
/// [`prj::srid`], a definition needs no code, and overrules one that it contradicts. 0 if no system matches.
pub fn srid(crs: &Json) -> u32 {
    match crs.as_str() {
        Some(text) if let Ok(json @ Json::Object(_)) = serde_json::from_str(text) => srid(&json),
        Some(text) => srid_named(text).unwrap_or_else(|| prj::srid(text)),
        None => read(crs).map_or(0, |description| description.srid()),
    }
}

/// The whole definition. An SRID that is not known becomes a local system with that number, which [`srid`] reads back.
pub fn describe(srid: u32) -> Json {
    let mut json = System::find(srid).and_then(write::system).unwrap_or_else(|| write::unknown(srid));
    json["$schema"] = "https://proj.org/schemas/v0.7/projjson.schema.json".into();
    json
}
