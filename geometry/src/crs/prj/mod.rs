//! The well-known text of a coordinate system, as in a shapefile's `.prj` file or a GeoPackage.
//!
//! It is read in OGC's version 1, in Esri's dialect of that, and in version 2. It is written as GDAL writes version 1.

mod read;
mod tree;
mod write;

pub(super) use read::read;

use super::registry::System;

/// The SRID that the text states, unless its definition says otherwise, or else that of the system which it defines.
/// 0 if there is none.
pub fn srid(wkt: &str) -> u32 {
    read(wkt).map_or(0, |description| description.srid())
}

/// The system in OGC's WKT 1, as a GeoPackage holds it, or in WKT 2 if it is geographic and has a height. `None` if the
/// SRID is not known.
pub fn describe(srid: u32) -> Option<String> {
    write::system(System::find(srid)?)
}
