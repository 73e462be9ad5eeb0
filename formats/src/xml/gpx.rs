//! GPX 1.0 and 1.1, in the five layers that GDAL makes of them.
//!
//! ```text
//! gpx ─┬─ wpt                       waypoints
//!      ├─ rte ── rtept              routes, route_points
//!      └─ trk ── trkseg ── trkpt    tracks, track_points
//! ```

use std::borrow::Cow;

use bvdb_types::geometry::{Frame, Shape, Vertex, WGS84};
use bvdb_types::{DataType, Geometry, GeometryKind, Result, error};

use super::document::Document;
use super::{Attribute, Dialect, Feature, Features, Reading};
use crate::file::shown;
use crate::rows::time_type;

use DataType::{Double, Integer, Text, TimestampTz};

pub(crate) const GPX: Dialect = Dialect {
    root: "gpx",
    features: |document, reading| Box::new(Gpx { document, reading, path: None, counts: [0; 2], has_ended: false }),
    usual_columns,
    layer_column: None,
};

/// The elements of the standard that are not text.
const TYPES: [(&str, DataType); 13] = [
    ("ele", Double),
    ("time", TimestampTz),
    ("course", Double),
    ("speed", Double),
    ("magvar", Double),
    ("geoidheight", Double),
    ("sat", Integer),
    ("hdop", Double),
    ("vdop", Double),
    ("pdop", Double),
    ("ageofdgpsdata", Double),
    ("dgpsid", Integer),
    ("number", Integer),
];

fn usual_columns(layer: &str) -> &'static [(&'static str, DataType)] {
    match layer {
        "routes" => &[("route_fid", Integer), ("name", Text)],
        "tracks" => &[("track_fid", Integer), ("name", Text)],
        "route_points" => &[
            ("route_fid", Integer),
            ("route_point_id", Integer),
            ("ele", Double),
            ("time", TimestampTz),
            ("name", Text),
        ],
        "track_points" => &[
            ("track_fid", Integer),
            ("track_seg_id", Integer),
            ("track_seg_point_id", Integer),
            ("ele", Double),
            ("time", TimestampTz),
        ],
        _ => &[("ele", Double), ("time", TimestampTz), ("name", Text)],
    }
}

struct Gpx {
    document: Document,
    reading: Reading,
    /// The route or track that the document is inside.
    path: Option<Path>,
    /// How many routes and how many tracks have begun.
    counts: [u64; 2],
    has_ended: bool,
}

struct Path {
    is_track: bool,
    number: u64,
    feature: Feature,
    /// A route has one. They stay empty unless the line is wanted.
    segments: Vec<Vec<Vertex>>,
    is_in_segment: bool,
    points_in_segment: u64,
}

impl Features for Gpx {
    fn next(&mut self) -> Result<Option<Feature>> {
        while !self.has_ended {
            let feature = match self.path.take() {
                Some(path) => self.step_in(path)?,
                None => self.step_in_root()?,
            };
            if feature.is_some() {
                return Ok(feature);
            }
        }
        Ok(None)
    }

    fn document(&mut self) -> &mut Document {
        &mut self.document
    }
}

impl Gpx {
    fn step_in_root(&mut self) -> Result<Option<Feature>> {
        if !self.document.enter()? {
            self.has_ended = true;
            return self.document.finish().map(|()| None);
        }

        let is_track = match self.document.name() {
            "wpt" => return self.point("waypoints", &[]).map(Some),
            "rte" => false,
            "trk" => true,
            _ => return self.document.skip().map(|()| None),
        };
        let number = self.counts[usize::from(is_track)];
        self.counts[usize::from(is_track)] += 1;
        let feature = self.feature(if is_track { "tracks" } else { "routes" }, &[number]);
        let segments = if is_track { Vec::new() } else { vec![Vec::new()] };
        self.path = Some(Path { is_track, number, feature, segments, is_in_segment: false, points_in_segment: 0 });
        Ok(None)
    }

    fn step_in(&mut self, mut path: Path) -> Result<Option<Feature>> {
        let mut point = None;
        if !self.document.enter()? {
            if !std::mem::take(&mut path.is_in_segment) {
                return Ok(Some(path.into_feature()));
            }
        } else if self.document.name() == "trkseg" && path.is_track && !path.is_in_segment {
            path.segments.push(Vec::new());
            path.is_in_segment = true;
            path.points_in_segment = 0;
        } else if self.document.name() == if path.is_track { "trkpt" } else { "rtept" } {
            point = Some(self.point_of(&mut path)?);
        } else if path.is_in_segment {
            self.document.skip()?;
        } else {
            self.read_attribute(&mut path.feature)?;
        }
        self.path = Some(path);
        Ok(point)
    }

    fn point_of(&mut self, path: &mut Path) -> Result<Feature> {
        // Some programs leave the segment out.
        if path.segments.is_empty() {
            path.segments.push(Vec::new());
        }
        let segment = path.segments.len() - 1;
        let point = match path.is_track {
            true => self.point("track_points", &[path.number, segment as u64, path.points_in_segment])?,
            false => self.point("route_points", &[path.number, path.points_in_segment])?,
        };
        path.points_in_segment += 1;

        match &point.geometry {
            _ if !self.reading.wants_geometries_of(&path.feature.layer) => {}
            Some(Ok(place)) => path.segments[segment].extend(place.as_point().map(|(x, y)| Vertex::new(x, y))),
            fault => path.feature.geometry = fault.clone(),
        }
        Ok(point)
    }

    /// A feature whose first columns hold `numbers`.
    fn feature(&self, layer: &'static str, numbers: &[u64]) -> Feature {
        let mut attributes = Vec::with_capacity(8);
        if self.reading.wants_geometries_of(layer) {
            for ((key, _), number) in usual_columns(layer).iter().zip(numbers) {
                attributes.push(Attribute { key: (*key).into(), text: number.to_string(), data_type: Integer });
            }
        }
        Feature { layer: layer.into(), line: self.document.line(), attributes, geometry: None }
    }

    fn point(&mut self, layer: &'static str, numbers: &[u64]) -> Result<Feature> {
        let mut feature = self.feature(layer, numbers);
        if !matches!(self.reading, Reading::Attributes) {
            let [x, y] = ["lon", "lat"].map(|name| {
                let text =
                    self.document.attribute(name)?.ok_or_else(|| error!(InvalidValue, "a point has no {name}"))?;
                let number = fast_float2::parse(text.trim());
                number.map_err(|_| error!(InvalidValue, "the {name} of a point is {}, not a number", shown(&text)))
            });
            feature.geometry = Some(x.and_then(|x| Ok(Geometry::point(x, y?)?.with_srid(WGS84))));
        }

        if !self.reading.wants_rows_of(layer) {
            return self.document.skip().map(|()| feature);
        }
        while self.document.enter()? {
            self.read_attribute(&mut feature)?;
        }
        Ok(feature)
    }

    /// Takes the element that has been entered as one or more of the feature's columns.
    fn read_attribute(&mut self, feature: &mut Feature) -> Result<()> {
        let attributes = &mut feature.attributes;
        match self.document.name() {
            "extensions" => self.document.for_each_leaf(|name, text| {
                let key = name.replace(':', "_").into();
                attributes.push(Attribute { key, text: text.to_owned(), data_type: type_of_extension(text) });
            }),
            "link" => {
                let number = 1 + attributes.iter().rev().take(64).filter(|own| own.key.ends_with("_href")).count();
                let mut push = |name: &str, text: &str| {
                    let key = format!("link{number}_{name}").into();
                    attributes.push(Attribute { key, text: text.to_owned(), data_type: Text });
                };
                push("href", &self.document.attribute("href")?.unwrap_or_default());
                self.document.for_each_leaf(push)
            }
            name => {
                let known = TYPES.iter().find(|(known, _)| *known == name);
                let (key, data_type) =
                    known.map_or_else(|| (Cow::Owned(name.to_owned()), Text), |own| (own.0.into(), own.1));
                let mut text = self.document.text()?;

                // The standard has all times in UTC.
                if data_type == TimestampTz && time_type(&text) == Some(DataType::Timestamp) {
                    text.push('Z');
                }
                attributes.push(Attribute { key, text, data_type });
                Ok(())
            }
        }
    }
}

impl Path {
    fn into_feature(self) -> Feature {
        // A line needs two vertices, and a segment may have one.
        let line = |mut vertices: Vec<Vertex>| {
            if let [only] = vertices[..] {
                vertices.push(only);
            }
            Shape::LineString(vertices)
        };
        let mut lines: Vec<Shape> = self.segments.into_iter().map(line).collect();
        let shape = match lines.pop_if(|_| !self.is_track) {
            Some(route) => route,
            None => Shape::Collection(GeometryKind::MultiLineString, lines),
        };
        let geometry = self.feature.geometry.or_else(|| Some(Geometry::from_shape(&shape, Frame::planar(WGS84))));
        Feature { geometry, ..self.feature }
    }
}

/// A number, unless it is a code such as `007`.
fn type_of_extension(text: &str) -> DataType {
    let digits = text.strip_prefix('-').unwrap_or(text).as_bytes();
    match digits {
        [] if text.is_empty() => DataType::Null,
        [b'0', b'0'..=b'9', ..] => Text,
        [b'0'..=b'9', ..] if text.parse::<i64>().is_ok() => Integer,
        [b'0'..=b'9', ..] if text.contains('.') && text.parse::<f64>().is_ok_and(f64::is_finite) => Double,
        _ => Text,
    }
}
