//! GeoJSON geometry objects. A position's third number is Z, and its fourth is M.

use serde_json::Value as Json;

use super::number::{push_list, push_number};
use super::shape::too_deep;
use super::{Frame, Geometry, GeometryKind, MAX_NESTING, Shape, Vertex, WGS84};
use crate::{Result, bail, error};

impl Geometry {
    /// Reads a GeoJSON geometry object. Its SRID is 4326, unless a `crs` member names another.
    pub fn from_geojson(text: &str) -> Result<Self> {
        let json = serde_json::from_str(text).map_err(|cause| error!(InvalidValue, "invalid GeoJSON: {cause}"))?;
        Self::from_geojson_value(&json, WGS84)
    }

    /// Reads a parsed geometry object, which gets `srid` unless it has a `crs` member.
    #[doc(hidden)]
    pub fn from_geojson_value(json: &Json, srid: u32) -> Result<Self> {
        let mut frame = Frame::planar(Self::geojson_srid(&json["crs"])?.unwrap_or(srid));
        let shape = read_object(json, &mut frame, 0)?;
        Self::from_shape(&shape, frame)
    }

    /// The SRID that a `crs` member names; `None` for JSON's null.
    #[doc(hidden)]
    pub fn geojson_srid(crs: &Json) -> Result<Option<u32>> {
        if crs.is_null() {
            return Ok(None);
        }
        let name = crs["properties"]["name"].as_str().unwrap_or_default().to_ascii_uppercase();
        let code = match name.rsplit([':', '/']).next() {
            Some("CRS84") => Some(WGS84),
            Some(code) if name.contains("EPSG") => code.parse().ok(),
            _ => crs["properties"]["code"].as_u64().and_then(|code| code.try_into().ok()),
        };
        code.map(Some).ok_or_else(|| error!(InvalidValue, "invalid GeoJSON: its \"crs\" names no EPSG code"))
    }

    /// A GeoJSON geometry object, with a `crs` member if the SRID is known and not 4326.
    ///
    /// Fails for a geometry that has M without Z, which GeoJSON cannot hold.
    pub fn to_geojson(&self) -> Result<String> {
        let crs = (![0, WGS84].contains(&self.srid())).then(|| format!("EPSG:{}", self.srid()));
        self.to_geojson_with(None, crs.as_deref(), false)
    }

    /// `crs` is a name that needs no escapes.
    #[doc(hidden)]
    pub fn to_geojson_with(&self, max_decimals: Option<usize>, crs: Option<&str>, with_box: bool) -> Result<String> {
        let writer = Writer { frame: self.frame(), max_decimals };
        if writer.frame.has_m && !writer.frame.has_z {
            return Err(error!(InvalidValue, "GeoJSON cannot hold M without Z").with_hint("drop it with ST_Force2D"));
        }
        let mut members = String::new();
        if let Some(name) = crs {
            members = format!(r#","crs":{{"type":"name","properties":{{"name":"{name}"}}}}"#);
        }
        if let Some(bounds) = self.bounds().filter(|_| with_box) {
            members.push_str(r#","bbox":"#);
            writer.numbers(&mut members, bounds.sides());
        }
        let mut out = String::with_capacity(64 + self.heap_bytes());
        writer.object(&mut out, &self.shape(), &members);
        Ok(out)
    }
}

struct Writer {
    frame: Frame,
    max_decimals: Option<usize>,
}

const BRACKETS: [char; 2] = ['[', ']'];

impl Writer {
    fn object(&self, out: &mut String, shape: &Shape, other_members: &str) {
        out.extend([r#"{"type":""#, shape.kind().mixed_case_name(), "\"", other_members]);
        if let Shape::Collection(GeometryKind::GeometryCollection, members) = shape {
            out.push_str(r#","geometries":"#);
            push_list(out, BRACKETS, members, |out, member| self.object(out, member, ""));
        } else {
            out.push_str(r#","coordinates":"#);
            self.coordinates(out, shape);
        }
        out.push('}');
    }

    fn coordinates(&self, out: &mut String, shape: &Shape) {
        match shape {
            Shape::Point(vertex) => self.numbers(out, vertex.iter().flat_map(|vertex| self.frame.ordinates(vertex))),
            Shape::LineString(vertices) => self.path(out, vertices),
            Shape::Polygon(rings) => push_list(out, BRACKETS, rings, |out, ring| self.path(out, ring)),
            Shape::Collection(_, members) => {
                push_list(out, BRACKETS, members, |out, member| self.coordinates(out, member));
            }
        }
    }

    fn path(&self, out: &mut String, vertices: &[Vertex]) {
        push_list(out, BRACKETS, vertices, |out, vertex| self.numbers(out, self.frame.ordinates(vertex)));
    }

    fn numbers(&self, out: &mut String, numbers: impl IntoIterator<Item = f64>) {
        push_list(out, BRACKETS, numbers, |out, number| push_number(out, number, self.max_decimals));
    }
}

/// `frame` gains Z or M if any position has it; the other positions get 0.
fn read_object(json: &Json, frame: &mut Frame, depth: usize) -> Result<Shape> {
    let Some(name) = json["type"].as_str() else {
        bail!(InvalidValue, "invalid GeoJSON: a geometry is an object with a \"type\"");
    };
    match GeometryKind::from_name(name) {
        None => bail!(InvalidValue, "invalid GeoJSON: {name:.40} is not a type of geometry"),
        Some(GeometryKind::GeometryCollection) if depth >= MAX_NESTING => Err(too_deep()),
        Some(kind @ GeometryKind::GeometryCollection) => {
            let members = array(&json["geometries"], "geometries")?.iter();
            Ok(Shape::Collection(kind, members.map(|json| read_object(json, frame, depth + 1)).collect::<Result<_>>()?))
        }
        Some(kind) => read_coordinates(&json["coordinates"], kind, frame),
    }
}

fn array<'a>(json: &'a Json, member: &str) -> Result<&'a [Json]> {
    match json {
        Json::Array(items) => Ok(items),
        _ => bail!(InvalidValue, "invalid GeoJSON: \"{member}\" is missing, or is not arrays of the right depth"),
    }
}

fn read_coordinates(json: &Json, kind: GeometryKind, frame: &mut Frame) -> Result<Shape> {
    let items = array(json, "coordinates")?;
    Ok(match (kind, kind.member()) {
        _ if items.is_empty() => Shape::empty(kind),
        (_, Some(member)) => {
            let members = items.iter().map(|json| read_coordinates(json, member, frame));
            Shape::Collection(kind, members.collect::<Result<_>>()?)
        }
        (GeometryKind::Point, _) => Shape::Point(Some(read_position(items, frame)?)),
        (GeometryKind::LineString, _) => Shape::LineString(read_path(json, frame)?),
        _ => {
            let mut rings = items.iter().map(|ring| read_path(ring, frame)).collect::<Result<Vec<_>>>()?;
            rings.retain(|ring| !ring.is_empty());
            Shape::Polygon(rings)
        }
    })
}

fn read_path(json: &Json, frame: &mut Frame) -> Result<Vec<Vertex>> {
    array(json, "coordinates")?.iter().map(|json| read_position(array(json, "coordinates")?, frame)).collect()
}

fn read_position(numbers: &[Json], frame: &mut Frame) -> Result<Vertex> {
    // Some writers pad positions with null where they have no Z or M.
    let numbers = &numbers[..numbers.iter().rposition(|number| !number.is_null()).map_or(0, |last| last + 1)];
    if !(2..=4).contains(&numbers.len()) || !numbers.iter().all(Json::is_number) {
        bail!(InvalidValue, "invalid GeoJSON: a position is an array of 2, 3 or 4 numbers");
    }
    frame.has_z |= numbers.len() > 2;
    frame.has_m |= numbers.len() > 3;
    let [x, y, z, m] = [0, 1, 2, 3].map(|position| numbers.get(position).and_then(Json::as_f64).unwrap_or(0.0));
    Ok(Vertex { x, y, z, m })
}
