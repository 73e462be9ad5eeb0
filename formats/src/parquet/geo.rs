//! GeoParquet's metadata: the JSON under the key `geo` in a file's footer.

use std::collections::BTreeSet;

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
        Ok(Some(Encoding { native, srid: described.get("crs").map_or(WGS84, srid_of_crs) }))
    }

    /// Whether the column only repeats the boxes of a geometry column.
    pub fn is_covering(&self, column: &str) -> bool {
        let mut described = self.0["columns"].as_object().into_iter().flat_map(|columns| columns.values());
        described.any(|geometry| geometry["covering"]["bbox"]["xmin"][0] == column)
    }
}

/// From PROJJSON, or a name such as `EPSG:3857`. 0 if it names no code.
pub(super) fn srid_of_crs(crs: &Json) -> u32 {
    let (authority, code) = match crs.as_str() {
        Some(text) if let Ok(json @ Json::Object(_)) = serde_json::from_str(text) => return srid_of_crs(&json),
        Some(text) => text.split_once(':').map(|(authority, code)| (authority, code.to_owned())).unwrap_or_default(),
        None => (crs["id"]["authority"].as_str().unwrap_or_default(), crs["id"]["code"].to_string()),
    };
    match (authority.to_ascii_uppercase().as_str(), code.trim_matches('"')) {
        ("OGC", "CRS84") => WGS84,
        ("EPSG" | "SRID", code) => code.parse().unwrap_or(0),
        _ => 0,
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
            srid => described["crs"] = projjson(srid),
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

/// The whole definition of Web Mercator and of WGS 84's UTM zones. Of any other system, only its code.
fn projjson(srid: u32) -> Json {
    let id = |code: u32| json!({"authority": "EPSG", "code": code});
    let (name, method, method_code, meridian, scale, false_origin) = match srid {
        3857 => ("Pseudo-Mercator".to_owned(), "Popular Visualisation Pseudo Mercator", 1024, 0, None, [0, 0]),
        32601..=32660 | 32701..=32760 => {
            let (zone, is_south) = (srid as i32 % 100, srid > 32700);
            let name = format!("UTM zone {zone}{}", if is_south { 'S' } else { 'N' });
            (
                name,
                "Transverse Mercator",
                9807,
                zone * 6 - 183,
                Some(0.9996),
                [500_000, if is_south { 10_000_000 } else { 0 }],
            )
        }
        _ => return json!({"type": "ProjectedCRS", "name": format!("EPSG:{srid}"), "id": id(srid)}),
    };
    let parameter =
        |name: &str, code, value: f64, unit: &str| json!({"name": name, "value": value, "unit": unit, "id": id(code)});
    let mut parameters = vec![
        parameter("Latitude of natural origin", 8801, 0.0, "degree"),
        parameter("Longitude of natural origin", 8802, meridian.into(), "degree"),
        parameter("False easting", 8806, false_origin[0].into(), "metre"),
        parameter("False northing", 8807, false_origin[1].into(), "metre"),
    ];
    parameters.extend(scale.map(|scale| parameter("Scale factor at natural origin", 8805, scale, "unity")));
    let axes = |subtype: &str, unit: &str, axes: [[&str; 3]; 2]| {
        let axes =
            axes.map(|[name, short, to]| json!({"name": name, "abbreviation": short, "direction": to, "unit": unit}));
        json!({"subtype": subtype, "axis": axes})
    };
    let on_the_globe = axes("ellipsoidal", "degree", [["Latitude", "Lat", "north"], ["Longitude", "Lon", "east"]]);
    json!({
        "type": "ProjectedCRS",
        "name": format!("WGS 84 / {name}"),
        "base_crs": {
            "name": "WGS 84",
            "datum": {
                "type": "GeodeticReferenceFrame",
                "name": "World Geodetic System 1984",
                "ellipsoid": {"name": "WGS 84", "semi_major_axis": 6378137, "inverse_flattening": 298.257223563},
            },
            "coordinate_system": on_the_globe,
            "id": id(WGS84),
        },
        "conversion": {"name": name, "method": {"name": method, "id": id(method_code)}, "parameters": parameters},
        "coordinate_system": axes("Cartesian", "metre", [["Easting", "E", "east"], ["Northing", "N", "north"]]),
        "id": id(srid),
    })
}
