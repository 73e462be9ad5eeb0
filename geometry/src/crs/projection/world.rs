//! Maps of the whole world. All but Mercator's are drawn from a sphere.

use std::f64::consts::{FRAC_PI_2, FRAC_PI_3, PI, SQRT_2, TAU};

use bvdb_types::{Result, bail};

use super::ProjString;
use super::formula::Formula;
use crate::crs::definition::Ellipsoid;

/// By PROJ's name for it.
pub(super) fn formula(name: &str, text: &ProjString, ellipsoid: Ellipsoid) -> Result<Option<Formula>> {
    Ok(Some(match name {
        "merc" => mercator(text, ellipsoid)?,
        "webmerc" => Formula::Mercator { scale: 1.0, eccentricity: 0.0 },
        "wink1" => {
            let parallel = text.radians("lat_ts")?.unwrap_or(0.0).cos();
            Formula::parallels(move |latitude| [(parallel + latitude.cos()) / 2.0, latitude])
        }
        "wintri" => {
            let parallel = text.radians("lat_1")?.map_or(2.0 / PI, f64::cos);
            Formula::general(0.0, move |longitude, latitude| {
                let [x, y] = aitoff(longitude, latitude);
                [(x + longitude * parallel) / 2.0, (y + latitude) / 2.0]
            })
        }
        "aitoff" => Formula::general(0.0, aitoff),
        "wag7" => Formula::general(0.0, wagner_vii),
        "vandg" => Formula::general(0.0, van_der_grinten),
        _ => return Ok(straight_parallels(name).map(Formula::parallels)),
    }))
}

fn mercator(text: &ProjString, ellipsoid: Ellipsoid) -> Result<Formula> {
    let e2 = ellipsoid.eccentricity_squared();
    let scale = match text.radians("lat_ts")? {
        Some(parallel) if parallel.abs() >= FRAC_PI_2 => bail!(InvalidValue, "+lat_ts must lie between the poles"),
        Some(parallel) => parallel.cos() / (1.0 - e2 * parallel.sin().powi(2)).sqrt(),
        None => text.open_as("eqc")?.scaling_factor(),
    };
    Ok(Formula::Mercator { scale, eccentricity: e2.sqrt() })
}

/// As [`Formula::Parallels`] takes them.
fn straight_parallels(name: &str) -> Option<fn(f64) -> [f64; 2]> {
    Some(match name {
        "moll" => |latitude| elliptical_equal_area(latitude, FRAC_PI_2),
        "wag4" => |latitude| elliptical_equal_area(latitude, FRAC_PI_3),
        "wag5" => |latitude| {
            let angle = mollweide_angle(3.00896 * latitude.sin());
            [0.90977 * angle.cos(), 1.65014 * angle.sin()]
        },
        "eck1" => |latitude| [1.0 - latitude / PI, latitude].map(|it| it * (8.0 / (3.0 * PI)).sqrt()),
        "eck2" => |latitude| {
            let root = (4.0 - 3.0 * latitude.sin()).sqrt();
            [2.0 * root / (6.0 * PI).sqrt(), (TAU / 3.0).sqrt() * (2.0 - root)]
        },
        "eck3" => |latitude| {
            let bulge = (1.0 - (latitude / FRAC_PI_2).powi(2)).sqrt();
            [1.0 + bulge, 2.0 * latitude].map(|it| 2.0 * it / (PI * (4.0 + PI)).sqrt())
        },
        "eck4" => |latitude| {
            let area =
                |angle: f64| [angle + angle.sin() * (angle.cos() + 2.0), 2.0 * angle.cos() * (1.0 + angle.cos())];
            let angle = solve(area, (2.0 + FRAC_PI_2) * latitude.sin());
            [1.0 + angle.cos(), PI * angle.sin()].map(|it| 2.0 * it / (PI * (4.0 + PI)).sqrt())
        },
        "eck5" => |latitude| [1.0 + latitude.cos(), 2.0 * latitude].map(|it| it / (2.0 + PI).sqrt()),
        "eck6" => |latitude| {
            let angle = solve(|angle| [angle + angle.sin(), 1.0 + angle.cos()], (1.0 + FRAC_PI_2) * latitude.sin());
            [1.0 + angle.cos(), 2.0 * angle].map(|it| it / (2.0 + PI).sqrt())
        },
        "gall" => |latitude| [1.0 / SQRT_2, (1.0 + 1.0 / SQRT_2) * (latitude / 2.0).tan()],
        "times" => |latitude| {
            let tangent = (latitude / 2.0).tan();
            [0.74482 - 0.34588 * (PI / 4.0 * tangent).sin().powi(2), 1.70711 * tangent]
        },
        "crast" => |latitude| {
            [(3.0 / PI).sqrt() * (2.0 * (2.0 * latitude / 3.0).cos() - 1.0), (3.0 * PI).sqrt() * (latitude / 3.0).sin()]
        },
        "qua_aut" => |latitude| [latitude.cos() / (latitude / 2.0).cos(), 2.0 * (latitude / 2.0).sin()],
        "natearth" => |latitude| {
            let width = even(latitude, &[0.8707, -0.131979, -0.013791, 0.0, 0.0, 0.003971, -0.001529]);
            [width, latitude * even(latitude, &[1.007226, 0.015085, 0.0, -0.044475, 0.028874, -0.005916])]
        },
        "natearth2" => |latitude| {
            let width = even(latitude, &[0.84719, -0.13063, 0.0, 0.0, 0.0, 0.0, -0.04515, 0.05494, -0.02326, 0.00331]);
            [width, latitude * even(latitude, &[1.01183, 0.0, 0.0, 0.0, -0.02625, 0.01926, -0.00396])]
        },
        "patterson" => |latitude| [1.0, latitude * even(latitude, &[1.0148, 0.0, 0.23185, -0.14499, 0.02406])],
        "comill" => |latitude| [1.0, latitude * even(latitude, &[0.9902, 0.1604, -0.03054])],
        _ => return None,
    })
}

/// A polynomial in the square of `x`, from its constant upwards.
fn even(x: f64, coefficients: &[f64]) -> f64 {
    coefficients.iter().rev().fold(0.0, |sum, coefficient| sum * x * x + coefficient)
}

/// The angle, up to a right one, at which a function that rises ever more slowly takes the value. The function gives
/// its slope too. Newton's method never overshoots on such a curve.
fn solve(curve: impl Fn(f64) -> [f64; 2], value: f64) -> f64 {
    if value >= curve(FRAC_PI_2)[0] {
        return FRAC_PI_2;
    }
    let mut angle = 0.0;
    for _ in 0..60 {
        let [reached, slope] = curve(angle);
        let step = (value - reached) / slope;
        if step < 1e-16 {
            break;
        }
        angle = (angle + step).min(FRAC_PI_2);
    }
    angle
}

fn mollweide_angle(area: f64) -> f64 {
    solve(|angle| [2.0 * angle + (2.0 * angle).sin(), 4.0 * angle.cos().powi(2)], area)
}

/// The part of Mollweide's ellipse up to the angle `top`, enlarged to the area of the globe.
fn elliptical_equal_area(latitude: f64, top: f64) -> [f64; 2] {
    let area = 2.0 * top + (2.0 * top).sin();
    let radius = (TAU * top.sin() / area).sqrt();
    let angle = mollweide_angle(area * latitude.sin());
    [2.0 * radius / PI * angle.cos(), radius / top.sin() * angle.sin()]
}

fn aitoff(longitude: f64, latitude: f64) -> [f64; 2] {
    let (east, north) = (latitude.cos() * (longitude / 2.0).sin(), latitude.sin());
    let sine = east.hypot(north);
    let stretch = if sine == 0.0 { 1.0 } else { sine.atan2(latitude.cos() * (longitude / 2.0).cos()) / sine };
    [2.0 * east * stretch, north * stretch]
}

fn wagner_vii(longitude: f64, latitude: f64) -> [f64; 2] {
    let sine = 65.0_f64.to_radians().sin() * latitude.sin();
    let cosine = (1.0 - sine * sine).sqrt();
    let stretch = (2.0 / (1.0 + cosine * (longitude / 3.0).cos())).sqrt();
    [2.66723 * cosine * (longitude / 3.0).sin() * stretch, 1.24104 * sine * stretch]
}

/// Where the circle of the meridian meets that of the parallel, on a map of radius 1 that is then enlarged.
fn van_der_grinten(longitude: f64, latitude: f64) -> [f64; 2] {
    let sine = (latitude / FRAC_PI_2).abs();
    let on_meridian = sine / (1.0 + (1.0 - sine * sine).sqrt());
    let on_rim = sine / (2.0 - sine);
    let on_equator = longitude / PI;
    if on_meridian >= 1.0 {
        return [0.0, PI.copysign(latitude)];
    }

    // With w = 1 - x² - y², the meridian is x = u w and the parallel is y = c - v w. Unlike centres and radii, u and
    // v stay small where the circles straighten.
    let v = (on_rim - on_meridian) / (1.0 - on_meridian * on_meridian);
    let w = if on_equator.abs() >= 1.0 {
        0.0
    } else {
        let u = on_equator / (1.0 - on_equator * on_equator);
        let (linear, constant) = (1.0 - 2.0 * on_rim * v, 1.0 - on_rim * on_rim);
        2.0 * constant / (linear + (linear * linear + 4.0 * (u * u + v * v) * constant).sqrt())
    };
    let y = on_rim - v * w;
    let x = if w == 0.0 {
        (1.0 - y * y).sqrt().copysign(longitude)
    } else {
        w * on_equator / (1.0 - on_equator * on_equator)
    };
    [PI * x, PI * y.copysign(latitude)]
}
