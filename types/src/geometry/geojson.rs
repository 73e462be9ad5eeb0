//! GeoJSON geometry objects. A position's third number is Z, and its fourth is M.

use std::collections::BTreeMap;
use std::fmt;

use serde::de::{self, Deserialize, Deserializer, SeqAccess, Visitor};
use serde_json::Value as Json;
use serde_json::value::RawValue;

use super::number::{push_list, push_number};
use super::shape::too_deep;
use super::{Frame, Geometry, GeometryKind, MAX_NESTING, Shape, Vertex, WGS84};
use crate::{Error, Result, bail, error};

impl Geometry {
    /// Reads a GeoJSON geometry object. Its SRID is 4326, unless a `crs` member names another.
    pub fn from_geojson(text: &str) -> Result<Self> {
        Self::from_geojson_in(text, WGS84)
    }

    /// Reads a geometry object, which gets `srid` unless it has a `crs` member.
    #[doc(hidden)]
    pub fn from_geojson_in(text: &str, srid: u32) -> Result<Self> {
        let object = members(text)?;
        let crs = object.get("crs").map_or(Ok(Json::Null), |crs| serde_json::from_str(crs.get()).map_err(invalid))?;
        let mut frame = Frame::planar(Self::geojson_srid(&crs)?.unwrap_or(srid));
        let shape = read_object(&object, &mut frame, 0)?;
        Self::from_shape(&shape, frame)
    }

    /// The SRID that a `crs` member names; `None` for JSON's null.
    #[doc(hidden)]
    pub fn geojson_srid(crs: &Json) -> Result<Option<u32>> {
        if crs.is_null() || crs.as_object().is_some_and(|members| members.is_empty()) {
            return Ok(None);
        }
        let properties = &crs["properties"];
        let name = [crs, &properties["name"], &properties["href"]].into_iter().find_map(Json::as_str);
        let code = match (name.and_then(srid_named), &properties["code"]) {
            (Some(srid), _) => Some(srid),
            (None, Json::String(code)) => code.parse().ok(),
            (None, code) => code.as_u64().and_then(|code| code.try_into().ok()),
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

/// The code in `EPSG:2056`, or in a URN or an address. Of a compound system, the first part is the horizontal one.
fn srid_named(name: &str) -> Option<u32> {
    let name = name.to_ascii_uppercase();
    let has_authority = |part: &&str| part.contains("EPSG") || part.contains("ESRI");
    if let Some(part) = name.split([',', '+', '&']).find(has_authority) {
        return part.rsplit([':', '/', '#']).find_map(|word| word.parse().ok());
    }
    match name.rsplit([':', '/', '#']).next()? {
        "CRS84" | "CRS84H" | "WGS84" | "WGS 84" => Some(WGS84),
        "CRS83" => Some(4269),
        "CRS27" => Some(4267),
        _ => None,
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

/// An object's members, unparsed. Coordinates go from their text straight to vertices, since a tree of JSON values would
/// take ten times the memory.
type Members<'a> = BTreeMap<String, &'a RawValue>;

fn members(text: &str) -> Result<Members<'_>> {
    serde_json::from_str(text).map_err(|cause| if cause.is_data() { untyped() } else { invalid(cause) })
}

fn invalid(cause: serde_json::Error) -> Error {
    error!(InvalidValue, "invalid GeoJSON: {cause}")
}

fn untyped() -> Error {
    error!(InvalidValue, "invalid GeoJSON: a geometry is an object with a \"type\"")
}

/// `frame` gains Z or M if any position has it; the other positions get 0.
fn read_object(object: &Members, frame: &mut Frame, depth: usize) -> Result<Shape> {
    let member = |name: &str| object.get(name).map_or("null", |value| value.get());
    let name: String = serde_json::from_str(member("type")).map_err(|_| untyped())?;
    match GeometryKind::from_name(&name) {
        None => bail!(InvalidValue, "invalid GeoJSON: {name:.40} is not a type of geometry"),
        Some(GeometryKind::GeometryCollection) if depth >= MAX_NESTING => Err(too_deep()),
        Some(kind @ GeometryKind::GeometryCollection) => {
            let parts: Vec<&RawValue> = array(member("geometries"), "geometries")?;
            let parts = parts.into_iter().map(|part| read_object(&members(part.get())?, frame, depth + 1));
            Ok(Shape::Collection(kind, parts.collect::<Result<_>>()?))
        }
        Some(kind) => read_coordinates(member("coordinates"), kind, frame),
    }
}

fn array<'a, T: Deserialize<'a>>(text: &'a str, member: &str) -> Result<T> {
    serde_json::from_str(text).map_err(|cause| match cause.to_string() {
        _ if !cause.is_data() => invalid(cause),
        message if message.starts_with(BAD_POSITION) => error!(InvalidValue, "invalid GeoJSON: {BAD_POSITION}"),
        _ => error!(InvalidValue, "invalid GeoJSON: \"{member}\" is missing, or is not arrays of the right depth"),
    })
}

fn read_coordinates(text: &str, kind: GeometryKind, frame: &mut Frame) -> Result<Shape> {
    if text.strip_prefix('[').is_some_and(|rest| rest.trim_start().starts_with(']')) {
        return Ok(Shape::empty(kind));
    }
    if let Some(member) = kind.member() {
        let parts: Vec<&RawValue> = array(text, "coordinates")?;
        let parts = parts.into_iter().map(|part| read_coordinates(part.get(), member, frame));
        return Ok(Shape::Collection(kind, parts.collect::<Result<_>>()?));
    }

    let mut widen = |width: usize| {
        frame.has_z |= width > 2;
        frame.has_m |= width > 3;
    };
    Ok(match kind {
        GeometryKind::Point => {
            let Position { vertex, width } = array(text, "coordinates")?;
            widen(width);
            Shape::Point(Some(vertex))
        }
        GeometryKind::LineString => {
            let Path { vertices, width } = array(text, "coordinates")?;
            widen(width);
            Shape::LineString(vertices)
        }
        _ => {
            let rings: Vec<Path> = array(text, "coordinates")?;
            rings.iter().for_each(|ring| widen(ring.width));
            Shape::Polygon(rings.into_iter().map(|ring| ring.vertices).filter(|ring| !ring.is_empty()).collect())
        }
    })
}

const BAD_POSITION: &str = "a position is an array of 2, 3 or 4 numbers";

#[derive(Default)]
struct Position {
    vertex: Vertex,
    width: usize,
}

#[derive(Default)]
struct Path {
    vertices: Vec<Vertex>,
    /// That of the widest position.
    width: usize,
}

impl<'de> Deserialize<'de> for Position {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_seq(Self::default())
    }
}

impl<'de> Visitor<'de> for Position {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a position")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Self, A::Error> {
        let bad = || de::Error::custom(BAD_POSITION);
        let (mut numbers, mut width, mut is_padded) = ([0.0; 4], 0, false);
        while let Some(item) = items.next_element::<Option<f64>>().map_err(|_| bad())? {
            match item {
                // Some writers pad positions with null where they have no Z or M.
                None => is_padded = true,
                Some(_) if is_padded || width == numbers.len() => return Err(bad()),
                Some(number) => {
                    numbers[width] = number;
                    width += 1;
                }
            }
        }

        let [x, y, z, m] = numbers;
        if width < 2 { Err(bad()) } else { Ok(Self { vertex: Vertex { x, y, z, m }, width }) }
    }
}

impl<'de> Deserialize<'de> for Path {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_seq(Self::default())
    }
}

impl<'de> Visitor<'de> for Path {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an array of positions")
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut items: A) -> Result<Self, A::Error> {
        while let Some(Position { vertex, width }) = items.next_element()? {
            self.vertices.push(vertex);
            self.width = self.width.max(width);
        }
        Ok(self)
    }
}
