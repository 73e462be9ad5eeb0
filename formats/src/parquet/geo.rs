//! GeoParquet's metadata: the JSON under the key `geo` in a file's footer.

use std::collections::BTreeSet;

use bvdb_geometry::crs::projjson;
use bvdb_types::geometry::WGS84;
use bvdb_types::{Geometry, GeometryKind, Rect, Result, bail, error};
use serde_json::{Value as Json, json};

pub(super) const KEY: &str = "geo";
pub(super) const BOX_SIDES: [&str; 4] = ["xmin", "ymin", "xmax", "ymax"];

/// How a geometry column is stored.
#[derive(Clone, Copy, Debug)]
pub(super) struct Encoding {
    /// The kind, for the native encodings, which are lists of coordinates. Otherwise it is WKB.
    pub native: Option<GeometryKind>,
    pub srid: u32,
}

/// The metadata of a file that is read.
pub(super) struct Metadata(Json);

impl Metadata {
    pub fn parse(text: Option<&str>) -> Result<Self> {
        let json = text.map_or(Ok(Json::Null), serde_json::from_str);
        json.map(Self).map_err(|fault| error!(InvalidValue, "its GeoParquet metadata is not JSON: {fault}"))
    }

    pub fn encoding(&self, column: &str) -> Result<Option<Encoding>> {
        let Some(described) = self.0["columns"].get(column) else { return Ok(None) };
        let native = match described["encoding"].as_str().unwrap_or("WKB") {
            name if name.eq_ignore_ascii_case("WKB") => None,
            name => Some(
                GeometryKind::from_name(name)
                    .ok_or_else(|| error!(Unsupported, "unknown geometry encoding \"{name}\""))?,
            ),
        };
        Ok(Some(Encoding { native, srid: described.get("crs").map_or(WGS84, projjson::srid) }))
    }

    /// Whether the column only repeats the boxes of a geometry column.
    pub fn is_covering(&self, column: &str) -> bool {
        let mut described = self.0["columns"].as_object().into_iter().flat_map(|columns| columns.values());
        described.any(|geometry| geometry["covering"]["bbox"]["xmin"][0] == column)
    }
}

/// What a file's footer says of a geometry column that is written.
#[derive(Clone, Debug, Default)]
pub(super) struct Summary {
    kinds: BTreeSet<(GeometryKind, bool)>,
    bounds: Option<Rect>,
    srid: u32,
}

impl Summary {
    pub fn observe(&mut self, geometry: &Geometry) -> Result<()> {
        if geometry.has_m() {
            return Err(
                error!(InvalidValue, "GeoParquet cannot hold M coordinates").with_hint("drop them with ST_Force2D")
            );
        }
        match (self.srid, geometry.srid()) {
            (0, srid) => self.srid = srid,
            (known, srid) if srid != 0 && srid != known => {
                bail!(InvalidValue, "a column mixes the SRIDs {known} and {srid}")
            }
            _ => {}
        }
        self.kinds.insert((geometry.kind(), geometry.has_z()));
        if let Some(bounds) = geometry.bounds() {
            self.bounds = Some(self.bounds.map_or(bounds, |so_far| so_far.union(&bounds)));
        }
        Ok(())
    }

    pub fn describe(&self, covering: Option<&str>, is_spherical: bool) -> Json {
        let name =
            |(kind, has_z): &(GeometryKind, bool)| [kind.mixed_case_name(), if *has_z { " Z" } else { "" }].concat();
        let mut described = json!({"encoding": "WKB", "geometry_types": Vec::from_iter(self.kinds.iter().map(name))});
        match self.srid {
            // No member means longitude and latitude, and null means unknown.
            WGS84 => {}
            0 => described["crs"] = Json::Null,
            srid => described["crs"] = projjson::describe(srid),
        }
        if let Some(bounds) = self.bounds {
            described["bbox"] = json!(bounds.sides());
        }
        if let Some(column) = covering {
            described["covering"]["bbox"] = BOX_SIDES.iter().map(|side| (*side, json!([column, side]))).collect();
        }
        if is_spherical {
            described["edges"] = json!("spherical");
        }
        described
    }
}
