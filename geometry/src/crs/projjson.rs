//! PROJJSON, in which GeoParquet describes a coordinate system.

use bvdb_types::geometry::WGS84;
use serde_json::{Value as Json, json};

/// From PROJJSON, or a name such as `EPSG:3857`. 0 if it names no code.
pub fn srid(crs: &Json) -> u32 {
    let (authority, code) = match crs.as_str() {
        Some(text) if let Ok(json @ Json::Object(_)) = serde_json::from_str(text) => return srid(&json),
        Some(text) => text.split_once(':').map(|(authority, code)| (authority, code.to_owned())).unwrap_or_default(),
        None => (crs["id"]["authority"].as_str().unwrap_or_default(), crs["id"]["code"].to_string()),
    };
    match (authority.to_ascii_uppercase().as_str(), code.trim_matches('"')) {
        ("OGC", "CRS84") => WGS84,
        ("EPSG" | "SRID", code) => code.parse().unwrap_or(0),
        _ => 0,
    }
}

/// The whole definition of Web Mercator and of WGS 84's UTM zones. Of any other system, only its code.
pub fn describe(srid: u32) -> Json {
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
