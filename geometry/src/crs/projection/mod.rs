//! Between a system's x and y, and longitude and latitude on its datum.
//!
//! The `proj4rs` crate computes most projections. The formulas here are those that it lacks, and two that it gets
//! wrong at the edge of a world map: its Mercator refuses the poles, and its Mollweide the date line.

mod formula;
mod national;
mod proj_string;
mod world;

use bvdb_types::geometry::Vertex;
use bvdb_types::{Error, Geometry, Result, bail, error};
use formula::Formula;
pub(super) use proj_string::ProjString;
use proj4rs::Proj;

use super::definition::{Definition, Form};
use super::shift::Position;

/// The same meridian from -180 to 180. A rounding error past either end is that end.
pub(super) fn wrapped(longitude: f64) -> f64 {
    if longitude.abs() <= 180.0 + Geometry::ROUNDING_DEGREES {
        longitude.clamp(-180.0, 180.0)
    } else {
        (longitude + 180.0).rem_euclid(360.0) - 180.0
    }
}

pub(super) enum Projection {
    /// None at all. Degrees pass through bit for bit.
    Angles {
        degrees_per_unit: f64,
        prime_meridian: f64,
    },
    Library {
        system: Box<Proj>,
        angles: Box<Proj>,
        wraps: bool,
    },
    Own(Plane),
}

impl Projection {
    pub fn of(definition: &Definition) -> Result<Self> {
        if let Form::Geographic = definition.form {
            let degrees = definition.unit.to_degrees();
            let degrees_per_unit = if (degrees - 1.0).abs() < 1e-9 { 1.0 } else { degrees };
            return Ok(Self::Angles { degrees_per_unit, prime_meridian: definition.prime_meridian });
        }
        Self::open(ProjString::parse(&definition.proj_string()?))
    }

    /// From a string that names no datum.
    pub fn open(mut text: ProjString) -> Result<Self> {
        if let Some(plane) = Plane::open(&text)? {
            return Ok(Self::Own(plane));
        }

        // PostGIS reads a missing azimuth as 0, where the library would derive it from the skew.
        if text.get("proj") == Some("omerc") && text.get("gamma").is_some() && text.get("alpha").is_none() {
            text.set("alpha", 0);
        }
        let system = text.open()?;
        if system.is_latlong() && system.is_normalized_axis() && text.get("geoc").is_none() {
            return Ok(Self::Angles { degrees_per_unit: 1.0, prime_meridian: system.from_greenwich().to_degrees() });
        }
        let angles = ProjString::parse("+proj=longlat").open()?;
        Ok(Self::Library { system: Box::new(system), angles: Box::new(angles), wraps: text.get("over").is_none() })
    }

    pub fn is_in_degrees(&self) -> bool {
        matches!(self, Self::Angles { degrees_per_unit: 1.0, .. })
    }

    pub fn is_geocentric(&self) -> bool {
        matches!(self, Self::Library { system, .. } if system.is_geocent())
    }

    pub fn forward(&self, position: Position) -> Result<[f64; 3]> {
        let Position { longitude, latitude, height } = position;
        let point = match self {
            Self::Angles { degrees_per_unit, prime_meridian } => {
                let longitude = if *prime_meridian == 0.0 { longitude } else { wrapped(longitude - prime_meridian) };
                [longitude / degrees_per_unit, latitude / degrees_per_unit, height]
            }
            Self::Library { system, angles, wraps } => {
                let longitude = if *wraps { wrapped(longitude) } else { longitude };
                let mut point = (longitude.to_radians(), latitude.to_radians(), height);
                proj4rs::transform::transform(angles, system, &mut point).map_err(refusal)?;
                if system.is_latlong() { [point.0.to_degrees(), point.1.to_degrees(), point.2] } else { point.into() }
            }
            Self::Own(plane) => {
                let [x, y] = plane.forward(longitude, latitude);
                [x, y, height]
            }
        };
        if point.iter().all(|it| it.is_finite()) { Ok(point) } else { Err(outside()) }
    }

    pub fn inverse(&self, vertex: Vertex) -> Result<Position> {
        let Vertex { x, y, z, .. } = vertex;
        let [longitude, latitude, height] = match self {
            Self::Angles { degrees_per_unit, prime_meridian } => {
                let longitude = x * degrees_per_unit;
                [
                    if *prime_meridian == 0.0 { longitude } else { wrapped(longitude + prime_meridian) },
                    y * degrees_per_unit,
                    z,
                ]
            }
            Self::Library { system, angles, wraps } => {
                let mut point = if system.is_latlong() { (x.to_radians(), y.to_radians(), z) } else { (x, y, z) };
                proj4rs::transform::transform(system, angles, &mut point).map_err(refusal)?;
                [
                    if *wraps { wrapped(point.0.to_degrees()) } else { point.0.to_degrees() },
                    point.1.to_degrees(),
                    point.2,
                ]
            }
            Self::Own(plane) => {
                let [longitude, latitude] = plane.inverse(x, y).ok_or_else(outside)?;
                [longitude, latitude, z]
            }
        };

        if !(longitude.is_finite() && latitude.abs() <= 90.0 + Geometry::ROUNDING_DEGREES) {
            return Err(outside());
        }
        Ok(Position { longitude, latitude: latitude.clamp(-90.0, 90.0), height })
    }
}

fn refusal(cause: proj4rs::errors::Error) -> Error {
    error!(InvalidValue, "{cause}")
}

fn outside() -> Error {
    error!(InvalidValue, "it lies outside the projection")
}

/// A formula, with the size, the origin and the unit that make it a system.
pub(super) struct Plane {
    formula: Formula,
    /// From Greenwich.
    central_meridian: f64,
    wraps: bool,
    radius_metres: f64,
    false_origin_metres: [f64; 2],
    unit_metres: f64,
    /// Whether x runs north or south, and y east or west.
    is_swapped: bool,
    /// Of x and y: -1 for one that grows to the west or the south.
    signs: [f64; 2],
}

impl Plane {
    /// `None` if it is for the library to compute.
    fn open(text: &ProjString) -> Result<Option<Self>> {
        let name = text.get("proj").unwrap_or_default().to_ascii_lowercase();
        let ellipsoid = text.ellipsoid()?;
        let formula = match world::formula(&name, text, ellipsoid)? {
            Some(formula) => formula,
            None => match national::formula(&name, text, ellipsoid)? {
                Some(formula) => formula,
                None => return Ok(None),
            },
        };

        let (is_swapped, signs) = match text.get("axis").unwrap_or("enu").as_bytes() {
            [x @ (b'e' | b'w'), y @ (b'n' | b's'), _] => (false, [*x, *y]),
            [x @ (b'n' | b's'), y @ (b'e' | b'w'), _] => (true, [*x, *y]),
            _ => bail!(InvalidValue, "+axis must be like enu or wsu"),
        };

        // The modified Krovak grid counts its false origin to the south and the west.
        let origin_sign = if name == "mod_krovak" { -1.0 } else { 1.0 };
        let named = text.open_as("eqc")?;
        Ok(Some(Self {
            formula,
            central_meridian: (named.longitude_of_origin() + named.from_greenwich()).to_degrees(),
            wraps: text.get("over").is_none(),
            radius_metres: ellipsoid.semi_major_axis,
            false_origin_metres: [named.false_easting(), named.false_northing()].map(|it| it * origin_sign),
            unit_metres: named.to_meter(),
            is_swapped,
            signs: signs.map(|direction| if matches!(direction, b'w' | b's') { -1.0 } else { 1.0 }),
        }))
    }

    fn wrap(&self, longitude: f64) -> f64 {
        if self.wraps { wrapped(longitude) } else { longitude }
    }

    fn forward(&self, longitude: f64, latitude: f64) -> [f64; 2] {
        let point =
            self.formula.forward(self.wrap(longitude - self.central_meridian).to_radians(), latitude.to_radians());
        let [east, north] =
            [0, 1].map(|axis| (point[axis] * self.radius_metres + self.false_origin_metres[axis]) / self.unit_metres);
        let [x, y] = if self.is_swapped { [north, east] } else { [east, north] };
        [x * self.signs[0], y * self.signs[1]]
    }

    fn inverse(&self, x: f64, y: f64) -> Option<[f64; 2]> {
        let [x, y] = [x * self.signs[0], y * self.signs[1]];
        let point = if self.is_swapped { [y, x] } else { [x, y] };
        let point =
            [0, 1].map(|axis| (point[axis] * self.unit_metres - self.false_origin_metres[axis]) / self.radius_metres);
        let [longitude, latitude] = self.formula.inverse(point)?.map(f64::to_degrees);
        Some([self.wrap(longitude + self.central_meridian), latitude])
    }
}
