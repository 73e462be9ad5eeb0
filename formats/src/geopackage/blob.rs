//! A geometry as GeoPackage stores it: `GP`, a version, flags, the system's id, perhaps a box, and then WKB.

use bvdb_types::{Geometry, Result, bail, error};

const HEADER_BYTES: usize = 8;

const LITTLE_ENDIAN: u8 = 1;
const BOX_IN_XY: u8 = 1 << 1;
const EMPTY: u8 = 1 << 4;
const EXTENDED: u8 = 1 << 5;

pub(super) fn decode(blob: &[u8], srid: u32) -> Result<Geometry> {
    let damaged = || error!(InvalidValue, "the value is not a GeoPackage geometry");
    let [b'G', b'P', 0, flags, ..] = blob else { return Err(damaged()) };
    if flags & EXTENDED != 0 {
        bail!(Unsupported, "the geometry is of a type that an extension defines");
    }

    let box_bytes = [0, 32, 48, 48, 64].get(usize::from(flags >> 1 & 7)).ok_or_else(damaged)?;
    Ok(Geometry::from_wkb(blob.get(HEADER_BYTES + box_bytes..).ok_or_else(damaged)?)?.with_srid(srid))
}

pub(super) fn encode(geometry: &Geometry, system_id: i32, blob: &mut Vec<u8>) {
    // A point is its own box.
    let bounds = geometry.bounds().filter(|_| geometry.as_point().is_none());
    let flags =
        LITTLE_ENDIAN | if bounds.is_some() { BOX_IN_XY } else { 0 } | if geometry.is_empty() { EMPTY } else { 0 };

    blob.clear();
    blob.extend([b'G', b'P', 0, flags]);
    blob.extend(system_id.to_le_bytes());
    if let Some(bounds) = bounds {
        blob.extend([bounds.x_min, bounds.x_max, bounds.y_min, bounds.y_max].into_iter().flat_map(f64::to_le_bytes));
    }
    blob.extend(geometry.to_wkb());
}
