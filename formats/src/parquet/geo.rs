//! GeoParquet's metadata: the JSON under the key `geo` in a file's footer.

use bvdb_geometry::crs::projjson;
use bvdb_types::geometry::WGS84;
use bvdb_types::{DataType, Geometry, GeometryKind, Rect, Result, error};
use serde_json::{Value as Json, json};

use crate::write::shapes::ShapeSummary;

pub(super) const KEY: &str = "geo";
pub(super) const BOX_SIDES: [&str; 4] = ["xmin", "ymin", "xmax", "ymax"];

/// How a geometry column is stored.
#[derive(Clone, Copy, Debug)]
pub(super) struct Encoding {
    /// The kind, for the native encodings, which are lists of coordinates. Otherwise it is WKB.
    pub native: Option<GeometryKind>,
    pub srid: u32,
    /// Its edges are arcs on the Earth.
    pub is_spherical: bool,
    /// What the file says of all its geometries.
    pub bounds: Option<Rect>,
}

impl Encoding {
    pub fn data_type(self) -> DataType {
        let is_in_degrees = Geometry::point_unchecked(0.0, 0.0, self.srid).check_degrees().is_ok();
        if self.is_spherical && is_in_degrees { DataType::GEOGRAPHY } else { DataType::GEOMETRY }
    }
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

        // The least of each of the two to four axes comes first, then the greatest.
        let bounds = described["bbox"].as_array().filter(|ends| matches!(ends.len(), 4 | 6 | 8)).and_then(|ends| {
            let (low, high) = ends.split_at(ends.len() / 2);
            let is_wrapped = low[0].as_f64()? > high[0].as_f64()?;
            let sides = [
                loosened(&low[0], -1.0)?,
                loosened(&low[1], -1.0)?,
                loosened(&high[0], 1.0)?,
                loosened(&high[1], 1.0)?,
            ];
            (!is_wrapped).then_some(Rect::from_sides(sides))
        });
        let is_spherical = described["edges"].as_str().is_some_and(|edges| !edges.eq_ignore_ascii_case("planar"));
        Ok(Some(Encoding { native, srid: described.get("crs").map_or(WGS84, projjson::srid), is_spherical, bounds }))
    }

    /// The path of the column that holds a side of each of a geometry column's boxes.
    pub fn covering_path(&self, column: &str, side: &str) -> Option<Vec<&str>> {
        self.0["columns"][column]["covering"]["bbox"][side].as_array()?.iter().map(Json::as_str).collect()
    }

    /// Whether the column only repeats the boxes of a geometry column.
    pub fn is_covering(&self, column: &str) -> bool {
        let mut described = self.0["columns"].as_object().into_iter().flat_map(|columns| columns.values());
        described.any(|geometry| geometry["covering"]["bbox"]["xmin"][0] == column)
    }
}

/// A bound that was printed with few digits may have been rounded inwards, so this adds one to its last place.
fn loosened(bound: &Json, outwards: f64) -> Option<f64> {
    let bound = bound.as_f64()?;
    let places = bound.to_string().split_once('.').map_or(0, |(_, fraction)| fraction.len());
    Some(bound + outwards * 10_f64.powi(-(places as i32)))
}

/// What a file's footer says of a geometry column that is written.
pub(super) fn describe(shapes: &ShapeSummary, covering: Option<&str>, is_spherical: bool) -> Json {
    let names =
        shapes.kinds.iter().map(|(kind, has_z, _)| [kind.mixed_case_name(), if *has_z { " Z" } else { "" }].concat());
    let mut described = json!({"encoding": "WKB", "geometry_types": Vec::from_iter(names)});
    match shapes.srid {
        // No member means longitude and latitude, and null means unknown.
        WGS84 => {}
        0 if is_spherical => {}
        0 => described["crs"] = Json::Null,
        srid => described["crs"] = projjson::describe(srid),
    }

    if let Some(bounds) = shapes.bounds {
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
