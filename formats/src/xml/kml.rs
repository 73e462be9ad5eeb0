//! KML's placemarks. Each folder is a layer, as in GDAL, and folders of one name are one layer.

use std::collections::HashMap;

use bvdb_types::geometry::{Frame, MAX_NESTING, Shape, Vertex, WGS84};
use bvdb_types::{DataType, Error, Geometry, Result, error};

use super::document::Document;
use super::{Attribute, Dialect, Feature, Features, Reading};
use crate::file::shown;
use crate::rows::time_type;

pub(crate) const KML: Dialect = Dialect {
    root: "kml",
    features: |document, reading| Box::new(Kml { document, reading, folders: vec![None], types: HashMap::new() }),
    usual_columns: |_| &[("name", DataType::Text), ("description", DataType::Text)],
    layer_column: Some("folder"),
};

/// The layer of the placemarks that lie in no folder or document with a name.
const UNNAMED_LAYER: &str = "placemarks";

struct Kml {
    document: Document,
    reading: Reading,
    /// The names of the root, and of the documents and folders that the reader is inside.
    folders: Vec<Option<String>>,
    /// The types of the fields that schemas have declared, by the schema's id and the field's name.
    types: HashMap<(String, String), DataType>,
}

/// A placemark that is being read.
#[derive(Default)]
struct Placemark {
    attributes: Vec<Attribute>,
    has_z: bool,
    /// The first and the last time of its tracks.
    times: Option<(String, String)>,
    /// What is wrong with its geometry.
    fault: Option<Error>,
}

impl Features for Kml {
    fn next(&mut self) -> Result<Option<Feature>> {
        while let Some(folder) = self.folders.last_mut() {
            if !self.document.enter()? {
                self.folders.pop();
                continue;
            }
            match self.document.name() {
                "Document" | "Folder" => self.folders.push(None),
                "name" => *folder = Some(self.document.text()?).filter(|name| !name.is_empty()),
                "Schema" => self.read_schema()?,
                "Placemark" => {
                    let layer = self.folders.iter().rev().flatten().next().map_or(UNNAMED_LAYER, String::as_str);
                    if self.reading.wants_rows_of(layer) {
                        return self.read_placemark(layer.to_owned()).map(Some);
                    }
                    self.document.skip()?;
                }
                _ => self.document.skip()?,
            }
        }
        self.document.finish().map(|()| None)
    }

    fn document(&mut self) -> &mut Document {
        &mut self.document
    }
}

impl Kml {
    fn read_schema(&mut self) -> Result<()> {
        let id = self.document.attribute("id")?.or(self.document.attribute("name")?).unwrap_or_default();
        while self.document.enter()? {
            let data_type = match self.document.attribute("type")?.unwrap_or_default().trim_start_matches("xsd:") {
                "int" | "uint" | "short" | "ushort" => DataType::Integer,
                "float" | "double" => DataType::Double,
                "bool" | "boolean" => DataType::Boolean,
                _ => DataType::Text,
            };
            self.types.insert((id.clone(), self.document.attribute("name")?.unwrap_or_default()), data_type);
            self.document.skip()?;
        }
        Ok(())
    }

    fn read_placemark(&mut self, layer: String) -> Result<Feature> {
        let line = self.document.line();
        let mut placemark = Placemark::default();
        if let Some(id) = self.document.attribute("id")? {
            placemark.push("id", id, DataType::Text);
        }

        let mut shapes = Vec::new();
        while self.document.enter()? {
            let plain = ["name", "description", "address", "phoneNumber", "snippet", "Snippet"];
            match self.document.name() {
                name if let Some(key) = plain.into_iter().find(|key| *key == name) => {
                    placemark.push(key, self.document.text()?, DataType::Text);
                }
                "TimeStamp" | "TimeSpan" => self.read_times(&mut placemark)?,
                "ExtendedData" => self.read_extended_data(&mut placemark)?,
                _ => shapes.extend(self.read_shape(&mut placemark, 0)?),
            }
        }
        if let Some((first, last)) = placemark.times.take() {
            placemark.push_time("begin", first);
            placemark.push_time("end", last);
        }

        let shape = if shapes.len() > 1 { Some(Shape::collect(shapes)) } else { shapes.pop() };
        let frame = Frame { srid: WGS84, has_z: placemark.has_z, has_m: false };
        let shape = shape.filter(|_| self.reading.wants_geometries_of(&layer));
        let geometry = placemark.fault.map(Err).or_else(|| Some(Geometry::from_shape(&shape?, frame)));
        Ok(Feature { layer: layer.into(), line, attributes: placemark.attributes, geometry })
    }

    fn read_times(&mut self, placemark: &mut Placemark) -> Result<()> {
        while self.document.enter()? {
            match self.document.name() {
                "when" => placemark.push_time("timestamp", self.document.text()?),
                "begin" => placemark.push_time("begin", self.document.text()?),
                "end" => placemark.push_time("end", self.document.text()?),
                _ => self.document.skip()?,
            }
        }
        Ok(())
    }

    fn read_extended_data(&mut self, placemark: &mut Placemark) -> Result<()> {
        while self.document.enter()? {
            match self.document.name() {
                "Data" => {
                    let key = self.document.attribute("name")?.unwrap_or_default();
                    while self.document.enter()? {
                        match self.document.name() {
                            "value" => placemark.push_data(key.clone(), self.document.text()?, DataType::Text),
                            _ => self.document.skip()?,
                        }
                    }
                }
                "SchemaData" => {
                    let address = self.document.attribute("schemaUrl")?.unwrap_or_default();
                    let mut field = (address.rsplit('#').next().unwrap_or_default().to_owned(), String::new());
                    while self.document.enter()? {
                        field.1 = self.document.attribute("name")?.unwrap_or_default();
                        let data_type = self.types.get(&field).copied().unwrap_or(DataType::Text);
                        placemark.push_data(std::mem::take(&mut field.1), self.document.text()?, data_type);
                    }
                }
                name => placemark.push_data(name.to_owned(), self.document.text()?, DataType::Text),
            }
        }
        Ok(())
    }

    /// Reads the element that has been entered, and gives its shape if it is a geometry.
    fn read_shape(&mut self, placemark: &mut Placemark, depth: usize) -> Result<Option<Shape>> {
        Ok(Some(match self.document.name() {
            "Point" => Shape::Point(self.read_path(placemark)?.first().copied()),
            "LineString" | "LinearRing" | "Track" => {
                let mut vertices = self.read_path(placemark)?;
                if let [only] = vertices[..] {
                    vertices.push(only);
                }
                Shape::LineString(vertices)
            }
            "Polygon" => Shape::Polygon(self.read_rings(placemark)?),
            "MultiGeometry" | "MultiTrack" if depth == MAX_NESTING => {
                let too_deep = error!(LimitExceeded, "geometries are nested more than {MAX_NESTING} deep");
                return Err(self.document.fault(too_deep));
            }
            "MultiGeometry" | "MultiTrack" => {
                let mut members = Vec::new();
                while self.document.enter()? {
                    members.extend(self.read_shape(placemark, depth + 1)?);
                }
                Shape::collect(members)
            }
            _ => return self.document.skip().map(|()| None),
        }))
    }

    fn read_rings(&mut self, placemark: &mut Placemark) -> Result<Vec<Vec<Vertex>>> {
        let mut rings = Vec::new();
        while self.document.enter()? {
            let is_outer = self.document.name() == "outerBoundaryIs";
            if !is_outer && self.document.name() != "innerBoundaryIs" {
                self.document.skip()?;
                continue;
            }
            while self.document.enter()? {
                let mut ring = self.read_path(placemark)?;
                let (Some(&first), Some(last)) = (ring.first(), ring.last()) else { continue };

                // Google Earth closes a ring that was left open.
                if !first.coincides(last) {
                    ring.push(first);
                }
                rings.insert(if is_outer { 0 } else { rings.len() }, ring);
            }
        }
        Ok(rings)
    }

    /// The vertices of a point, a line, a ring or a track.
    fn read_path(&mut self, placemark: &mut Placemark) -> Result<Vec<Vertex>> {
        let mut vertices = Vec::new();
        while self.document.enter()? {
            match self.document.name() {
                "when" => {
                    let time = self.document.text()?;
                    let first = placemark.times.take().map_or_else(|| time.clone(), |(first, _)| first);
                    placemark.times = Some((first, time));
                }
                _ if matches!(self.reading, Reading::Attributes) => self.document.skip()?,
                "coordinates" => placemark.parse_coordinates(&self.document.text()?, &mut vertices),
                "coord" => {
                    let tuple = Vec::from_iter(self.document.text()?.split_ascii_whitespace()).join(",");
                    placemark.parse_coordinates(&tuple, &mut vertices);
                }
                _ => self.document.skip()?,
            }
        }
        Ok(vertices)
    }
}

impl Placemark {
    fn push(&mut self, key: &'static str, text: String, data_type: DataType) {
        self.attributes.push(Attribute { key: key.into(), text, data_type });
    }

    /// A year or a month alone stays text.
    fn push_time(&mut self, key: &'static str, text: String) {
        if !text.is_empty() {
            let data_type = time_type(&text).unwrap_or(DataType::Text);
            self.push(key, text, data_type);
        }
    }

    /// A field of the user's own does not take the place of one of the standard's.
    fn push_data(&mut self, key: String, text: String, data_type: DataType) {
        let is_taken = self.attributes.iter().take(8).any(|own| own.key == key && own.text != text);
        let key = if is_taken { format!("{key}_2") } else { key };
        self.attributes.push(Attribute { key: key.into(), text, data_type });
    }

    /// Tuples of `lon,lat` or `lon,lat,altitude` with spaces between them. People put spaces after the commas too.
    fn parse_coordinates(&mut self, text: &str, vertices: &mut Vec<Vertex>) {
        let mut rest = text.trim_ascii_start();
        while !rest.is_empty() {
            let start = rest;
            let mut ordinates = [0.0; 3];
            let mut count = 0;
            while count < ordinates.len()
                && let Ok((number, length)) = fast_float2::parse_partial(rest)
            {
                ordinates[count] = number;
                count += 1;
                rest = rest[length..].trim_ascii_start();
                let Some(after) = rest.strip_prefix(',') else { break };
                rest = after.trim_ascii_start();
            }

            if count < 2 {
                self.fault = Some(error!(InvalidValue, "expected a longitude and a latitude at {}", shown(start)));
                return;
            }
            let [x, y, z] = ordinates;
            self.has_z |= count == 3;
            vertices.push(Vertex { x, y, z, m: 0.0 });
        }
    }
}
