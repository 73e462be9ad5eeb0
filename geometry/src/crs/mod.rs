//! Coordinate reference systems.
//!
//! A geometry names its system by an SRID: a code of EPSG's or Esri's, or 0 if it is unknown. The `registry` holds
//! the systems. Files describe theirs in well-known text ([`prj`]) or in JSON ([`projjson`]). All three come down to
//! a `definition`, by which `identify` finds the SRID of a file's system.
//!
//! A [`Transformer`] takes each vertex through three stages:
//!
//! ```text
//! x, y --projection--> longitude, latitude --shifts--> longitude, latitude --projection--> x, y
//!                      on the first datum              on the second datum
//! ```
//!
//! A datum may have dozens of published shifts, each for its own area, and `route` picks between them.

mod definition;
mod identify;
mod method;
pub mod prj;
mod projection;
pub mod projjson;
mod registry;
mod route;
mod shift;
#[cfg(test)]
mod tests;
mod transform;

use bvdb_types::geometry::WGS84;
use bvdb_types::{Result, error};
use registry::System;
pub use transform::{Crs, Transformer};

/// The SRID of a result. An unknown one adopts the other.
#[inline]
pub fn common_srid(a: u32, b: u32) -> Result<u32> {
    if a != b && a != 0 && b != 0 {
        return Err(error!(InvalidValue, "operation on mixed SRIDs: {a} and {b}")
            .with_hint("convert one geometry with ST_Transform"));
    }
    Ok(a.max(b))
}

/// Every SRID that is known, in order.
pub fn srids() -> impl Iterator<Item = u32> {
    System::all().map(System::srid)
}

/// The system's name, such as `WGS 84 / UTM zone 32N`. `None` if the SRID is not known.
pub fn name(srid: u32) -> Option<String> {
    Some(System::find(srid)?.name().to_owned())
}

/// Whose code the SRID is: `EPSG` or `ESRI`. `None` if it is not known.
pub fn authority(srid: u32) -> Option<&'static str> {
    Some(System::find(srid)?.authority())
}

/// The authority to name with an SRID. A code that is not known may be a newer one of EPSG's.
pub fn authority_or_epsg(srid: u32) -> &'static str {
    authority(srid).unwrap_or("EPSG")
}

/// Such as `EPSG:2056` or `ESRI:54009`.
pub fn code(srid: u32) -> String {
    format!("{}:{srid}", authority_or_epsg(srid))
}

/// Such as `urn:ogc:def:crs:EPSG::2056`.
pub fn urn(srid: u32) -> String {
    format!("urn:ogc:def:crs:{}::{srid}", authority_or_epsg(srid))
}

/// The projection and the ellipsoid, but not the datum, as a PROJ string. `None` if the system cannot be computed.
pub fn proj_string(srid: u32) -> Option<String> {
    System::find(srid)?.definition()?.proj_string().ok()
}

/// The SRID in a name such as `4326`, `EPSG:4326`, `ESRI:54009`, `OGC:CRS84`, `urn:ogc:def:crs:EPSG::4326` or
/// `http://www.opengis.net/def/crs/EPSG/0/4326`.
pub fn srid_named(text: &str) -> Option<u32> {
    let text = text.trim().to_ascii_uppercase();
    let prefixes =
        ["URN:OGC:DEF:CRS:", "HTTP://WWW.OPENGIS.NET/DEF/CRS/", "HTTPS://WWW.OPENGIS.NET/DEF/CRS/", "+INIT="];
    let name = prefixes.iter().find_map(|prefix| text.strip_prefix(prefix)).unwrap_or(&text);
    match name.split([':', '/']).collect::<Vec<_>>()[..] {
        [code] => code.parse().ok(),
        [authority, code] | [authority, _, code] => srid_of(authority, code),
        _ => None,
    }
}

fn srid_of(authority: &str, code: &str) -> Option<u32> {
    match (authority.to_ascii_uppercase().as_str(), code) {
        ("EPSG" | "ESRI" | "SRID", code) => code.parse().ok(),
        ("OGC" | "CRS", "CRS84" | "84") => Some(WGS84),
        ("OGC", "CRS84h" | "CRS84H") => Some(4979),
        ("OGC", "CRS83") => Some(4269),
        ("OGC", "CRS27") => Some(4267),
        _ => None,
    }
}

/// Whether two names differ only in case and punctuation, as `WGS 84` and `wgs_84` do. `CH1903+` is not `CH1903`.
fn same_name(a: &str, b: &str) -> bool {
    letters(a).eq(letters(b))
}

fn letters(name: &str) -> impl Iterator<Item = u8> {
    name.bytes().filter(|byte| byte.is_ascii_alphanumeric() || *byte == b'+').map(|byte| byte.to_ascii_lowercase())
}
