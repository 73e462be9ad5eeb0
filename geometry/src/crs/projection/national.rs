//! Projections that were made for one country, as IOGP's Guidance Note 7-2 defines them, and Bonne's.

use std::f64::consts::FRAC_PI_2;

use bvdb_types::{Result, bail};
use geographiclib_rs::{Geodesic, InverseGeodesic};

use super::ProjString;
use super::formula::{Formula, isometric};
use crate::crs::definition::Ellipsoid;

/// By PROJ's name for it.
pub(super) fn formula(name: &str, text: &ProjString, ellipsoid: Ellipsoid) -> Result<Option<Formula>> {
    if !matches!(name, "col_urban" | "nzmg" | "labrd" | "mod_krovak" | "bonne") {
        return Ok(None);
    }

    let named = text.open_as("eqc")?;
    let (origin, scale) = (named.latitude_of_origin(), named.scaling_factor());
    Ok(Some(match name {
        "col_urban" => colombia_urban(ellipsoid, origin, text.number("h_0")?.unwrap_or(0.0)),
        "labrd" => laborde(ellipsoid, origin, scale, text.radians("azi")?.unwrap_or(0.0)),
        "bonne" => match text.radians("lat_1")? {
            Some(parallel) if parallel != 0.0 => bonne(ellipsoid, parallel),
            _ => bail!(InvalidValue, "+proj=bonne needs a +lat_1 other than 0"),
        },
        // PROJ has defaults for these two, which must not be taken for zeros.
        _ if text.get("lat_0").is_none() || text.get("lon_0").is_none() => {
            bail!(InvalidValue, "+proj={name} needs +lat_0 and +lon_0")
        }
        "nzmg" => new_zealand(origin),
        _ => modified_krovak(ellipsoid, origin, scale),
    }))
}

/// The radii of curvature along the meridian and across it.
fn radii(ellipsoid: Ellipsoid, latitude: f64) -> [f64; 2] {
    let e2 = ellipsoid.eccentricity_squared();
    let across = 1.0 / (1.0 - e2 * latitude.sin().powi(2)).sqrt();
    [(1.0 - e2) * across.powi(3), across]
}

/// Of complex numbers.
fn product(a: [f64; 2], b: [f64; 2]) -> [f64; 2] {
    [a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]]
}

/// A plane at the height of a city.
fn colombia_urban(ellipsoid: Ellipsoid, origin: f64, height_metres: f64) -> Formula {
    let height = height_metres / ellipsoid.semi_major_axis;
    let [along, across] = radii(ellipsoid, origin);
    Formula::general(origin, move |longitude, latitude| {
        let east = longitude * radii(ellipsoid, latitude)[1] * latitude.cos();
        let north = along * (latitude - origin) + east * east * origin.tan() / (2.0 * across);
        let midway = radii(ellipsoid, (latitude + origin) / 2.0)[0];
        [east * (1.0 + height / across), north * (1.0 + height / midway)]
    })
}

/// The New Zealand Map Grid: a complex polynomial of Mercator's map.
fn new_zealand(origin: f64) -> Formula {
    const TO_ISOMETRIC: [f64; 10] = [
        0.6399175073,
        -0.1358797613,
        0.063294409,
        -0.02526853,
        0.0117879,
        -0.0055161,
        0.0026906,
        -0.001333,
        0.00067,
        -0.00034,
    ];
    const TO_GRID: [[f64; 2]; 6] = [
        [0.7557853228, 0.0],
        [0.249204646, 0.003371507],
        [-0.001541739, 0.04105856],
        [-0.10162907, 0.01727609],
        [-0.26623489, -0.36249218],
        [-0.6870983, -1.1651967],
    ];
    Formula::general(origin, move |longitude, latitude| {
        // In hundreds of thousands of arc seconds.
        let north = (latitude - origin).to_degrees() * 0.036;
        let mercator = [TO_ISOMETRIC.iter().rev().fold(0.0, |sum, term| (sum + term) * north), longitude];
        let [y, x] =
            TO_GRID.iter().rev().fold([0.0; 2], |sum, term| product([sum[0] + term[0], sum[1] + term[1]], mercator));
        [x, y]
    })
}

/// Gauss's sphere, which fits the ellipsoid around one latitude and keeps its angles.
#[derive(Clone, Copy)]
struct ConformalSphere {
    eccentricity: f64,
    radius: f64,
    stretch: f64,
    offset: f64,
    /// That latitude, on the sphere.
    origin: f64,
}

impl ConformalSphere {
    fn new(ellipsoid: Ellipsoid, latitude: f64) -> Self {
        let e2 = ellipsoid.eccentricity_squared();
        let stretch = (1.0 + e2 * latitude.cos().powi(4) / (1.0 - e2)).sqrt();
        let origin = (latitude.sin() / stretch).asin();
        let offset = isometric(origin, 0.0) - stretch * isometric(latitude, e2.sqrt());
        let [along, across] = radii(ellipsoid, latitude);
        Self { eccentricity: e2.sqrt(), radius: (along * across).sqrt(), stretch, offset, origin }
    }

    /// The direction of a place: up from the point of the central meridian at the latitude `pole`, and east and south
    /// of that point.
    fn seen_from(&self, pole: f64, longitude: f64, latitude: f64) -> [f64; 3] {
        let latitude = (self.offset + self.stretch * isometric(latitude, self.eccentricity)).sinh().atan();
        let (east, out) = (self.stretch * longitude).sin_cos();
        let (north, level) = latitude.sin_cos();
        [level * out * pole.cos() + north * pole.sin(), level * east, level * out * pole.sin() - north * pole.cos()]
    }
}

/// Madagascar's grid: a transverse Mercator map of the sphere, bent towards an azimuth by a cubic term.
fn laborde(ellipsoid: Ellipsoid, origin: f64, scale: f64, azimuth: f64) -> Formula {
    let sphere = ConformalSphere::new(ellipsoid, origin);
    let bend = [(1.0 - (2.0 * azimuth).cos()) / 12.0, (2.0 * azimuth).sin() / 12.0];
    Formula::general(origin, move |longitude, latitude| {
        let [up, east, south] = sphere.seen_from(sphere.origin, longitude, latitude);
        let plain = [-south.atan2(up), east.atanh()];
        let cubic = product(bend, product(plain, product(plain, plain)));
        [plain[1] + cubic[1], plain[0] + cubic[0]].map(|it| it * scale * sphere.radius)
    })
}

/// Czechia's oblique cone, with the polynomial that fits it to the survey of 2005.
fn modified_krovak(ellipsoid: Ellipsoid, origin: f64, scale: f64) -> Formula {
    let sphere = ConformalSphere::new(ellipsoid, origin);
    let apex = FRAC_PI_2 - 30.288_139_722_222_2_f64.to_radians();
    let parallel = 78.5_f64.to_radians();
    let metres = ellipsoid.semi_major_axis;
    Formula::general(origin, move |longitude, latitude| {
        let [up, east, south] = sphere.seen_from(apex, longitude, latitude);
        let shrinking = (parallel.sin() * (isometric(parallel, 0.0) - up.atanh())).exp();
        let radius = metres * scale * sphere.radius / parallel.tan() * shrinking;
        let angle = parallel.sin() * (-east).atan2(south);
        let (southing, westing) = (radius * angle.cos(), radius * angle.sin());

        let from_middle = [southing - 1_089_000.0, westing - 654_000.0];
        let square = product(from_middle, from_middle);
        let terms = [
            ([2.946529277e-2, 2.515965696e-2], [1.0, 0.0]),
            ([1.193845912e-7, -4.668270147e-7], from_middle),
            ([9.233980362e-12, 1.523735715e-12], square),
            ([1.696780024e-18, 4.408314235e-18], product(square, from_middle)),
            ([-3.689471323e-24, 8.331083518e-24], product(square, square)),
        ];
        let correction = |axis: usize| terms.iter().map(|(factor, power)| product(*factor, *power)[axis]).sum::<f64>();
        [(correction(1) - westing) / metres, (correction(0) - southing) / metres]
    })
}

/// Parallels are arcs around one point, at their true distances and of their true lengths.
fn bonne(ellipsoid: Ellipsoid, parallel: f64) -> Formula {
    let geodesic = Geodesic::new(1.0, ellipsoid.flattening());
    let to_apex = radii(ellipsoid, parallel)[1] / parallel.tan();
    Formula::general(0.0, move |longitude, latitude| {
        let distance: f64 = geodesic.inverse(parallel.to_degrees(), 0.0, latitude.to_degrees(), 0.0);
        let radius = to_apex - distance.copysign(latitude - parallel);
        let arc = longitude * radii(ellipsoid, latitude)[1] * latitude.cos();
        let angle = if radius.abs() < 1e-15 { 0.0 } else { arc / radius };
        [radius * angle.sin(), to_apex - radius * angle.cos()]
    })
}
