//! Coordinate reference systems.
//!
//! A geometry names its system by an SRID: an EPSG code, or 0 if it is unknown. Files describe theirs in other ways,
//! each of which has a module here that turns it into an SRID.

pub mod prj;
pub mod projjson;
mod transform;

use bvdb_types::{Result, error};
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

/// The system's name, such as `WGS 84 / UTM zone 32N`. `None` if the SRID is not known.
pub fn name(srid: u32) -> Option<String> {
    Some(prj::describe(srid)?.split('"').nth(1)?.to_owned())
}
