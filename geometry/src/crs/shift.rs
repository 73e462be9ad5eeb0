//! Moving a position from one datum to another.

use super::definition::Ellipsoid;
use super::projection::wrapped;
use super::registry::{Datum, Shift, ShiftMethod};

/// Degrees from Greenwich and from the equator, and metres above the ellipsoid.
#[derive(Clone, Copy, Debug)]
pub(super) struct Position {
    pub longitude: f64,
    pub latitude: f64,
    pub height: f64,
}

impl Position {
    fn to_geocentric(self, ellipsoid: Ellipsoid) -> [f64; 3] {
        let e2 = ellipsoid.eccentricity_squared();
        let (sine, cosine) = self.latitude.to_radians().sin_cos();
        let normal = ellipsoid.semi_major_axis / (1.0 - e2 * sine * sine).sqrt();
        let from_axis = (normal + self.height) * cosine;
        let (east, out) = self.longitude.to_radians().sin_cos();
        [from_axis * out, from_axis * east, (normal * (1.0 - e2) + self.height) * sine]
    }

    /// By Bowring's formula, which needs no second round near the surface.
    fn from_geocentric([x, y, z]: [f64; 3], ellipsoid: Ellipsoid) -> Self {
        let (a, e2) = (ellipsoid.semi_major_axis, ellipsoid.eccentricity_squared());
        let b = a * (1.0 - ellipsoid.flattening());
        let from_axis = x.hypot(y);
        let (sine, cosine) = (z * a).atan2(from_axis * b).sin_cos();
        let latitude = (z + e2 / (1.0 - e2) * b * sine.powi(3)).atan2(from_axis - e2 * a * cosine.powi(3));

        let (sine, cosine) = latitude.sin_cos();
        let height = from_axis * cosine + z * sine - a * (1.0 - e2 * sine * sine).sqrt();
        Self { longitude: y.atan2(x).to_degrees(), latitude: latitude.to_degrees(), height }
    }
}

/// A translation, a small rotation and a change of scale of the Earth as a whole.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Helmert {
    translation: [f64; 3],
    rotation_radians: [f64; 3],
    extra_scale: f64,
    pivot: [f64; 3],
}

impl Helmert {
    /// From up to ten numbers, of which `+towgs84` has the first three or seven: a translation in metres, a rotation
    /// of the position vector in arc seconds, parts per million of scale, and the point about which it turns.
    pub fn new(values: &[f64]) -> Self {
        let at = |position: usize| values.get(position).copied().unwrap_or(0.0);
        Self {
            translation: [0, 1, 2].map(at),
            rotation_radians: [3, 4, 5].map(|position| (at(position) / 3600.0).to_radians()),
            extra_scale: at(6) * 1e-6,
            pivot: [7, 8, 9].map(at),
        }
    }

    fn apply(&self, point: [f64; 3], is_backwards: bool) -> [f64; 3] {
        let Self { translation, rotation_radians, extra_scale, pivot } = *self;
        let turned = |[x, y, z]: [f64; 3], [rx, ry, rz]: [f64; 3]| {
            [x - rz * y + ry * z, rz * x + y - rx * z, rx * y - ry * x + z]
        };
        if is_backwards {
            let point = [0, 1, 2].map(|axis| (point[axis] - pivot[axis] - translation[axis]) / (1.0 + extra_scale));
            let point = turned(point, rotation_radians.map(|angle| -angle));
            [0, 1, 2].map(|axis| point[axis] + pivot[axis])
        } else {
            let point = turned([0, 1, 2].map(|axis| point[axis] - pivot[axis]), rotation_radians);
            [0, 1, 2].map(|axis| point[axis] * (1.0 + extra_scale) + pivot[axis] + translation[axis])
        }
    }
}

/// A shift, ready to be applied in one direction.
#[derive(Clone, Debug)]
pub(super) enum Step {
    Helmert { from: Ellipsoid, to: Ellipsoid, helmert: Helmert, is_backwards: bool },
    Offset { east_degrees: f64, north_degrees: f64 },
}

impl Step {
    /// `None` if it would move nothing by a millimetre, as between GRS 80 and WGS 84. Coordinates then stay exact.
    pub fn helmert([source, target]: [Ellipsoid; 2], helmert: Helmert, is_backwards: bool) -> Option<Self> {
        if helmert == Helmert::default() && source.difference_metres(target) < 1e-3 {
            return None;
        }
        let (from, to) = if is_backwards { (target, source) } else { (source, target) };
        Some(Self::Helmert { from, to, helmert, is_backwards })
    }

    /// Appends the steps of a published shift.
    pub fn extend(steps: &mut Vec<Self>, shift: Shift, is_backwards: bool) -> Option<()> {
        match shift.method()? {
            ShiftMethod::Helmert(values) => {
                let [source, target] = shift.datums()?.map(|id| Some(Datum::find(id)?.ellipsoid()?.figure));
                steps.extend(Self::helmert([source?, target?], Helmert::new(&values), is_backwards));
            }
            ShiftMethod::Offset(seconds) => {
                let per_degree = if is_backwards { -3600.0 } else { 3600.0 };
                if let [east, north] = seconds[..]
                    && (east != 0.0 || north != 0.0)
                {
                    steps.push(Self::Offset { east_degrees: east / per_degree, north_degrees: north / per_degree });
                }
            }
            ShiftMethod::Chain(mut chain) => {
                if is_backwards {
                    chain.reverse();
                }
                for (step, is_step_backwards) in chain {
                    Self::extend(steps, step, is_step_backwards != is_backwards)?;
                }
            }
        }
        Some(())
    }

    pub fn apply(&self, position: Position) -> Position {
        let moved = match self {
            Self::Helmert { from, to, helmert, is_backwards } => {
                Position::from_geocentric(helmert.apply(position.to_geocentric(*from), *is_backwards), *to)
            }
            Self::Offset { east_degrees, north_degrees } => Position {
                longitude: position.longitude + east_degrees,
                latitude: (position.latitude + north_degrees).clamp(-90.0, 90.0),
                height: position.height,
            },
        };

        // Taken as a difference, a longitude on the date line stays on its side of the map.
        let longitude = wrapped(position.longitude + wrapped(moved.longitude - position.longitude));
        Position { longitude, ..moved }
    }
}
