//! The kinds of formula, and how each is inverted.
//!
//! A formula takes radians from the central meridian and from the equator. It gives x and y on an ellipsoid whose
//! semi-major axis is 1. Only the forward direction is written out, and the inverse is solved for.

use std::f64::consts::{FRAC_PI_2, PI};

/// How far off the edge of a map a point may lie and still be on it: 6 mm on the Earth.
const EDGE: f64 = 1e-9;

/// How near a solution has to come, at most and at least: 0.06 µm and 0.6 mm.
const SOLVED: [f64; 2] = [1e-14, 1e-10];

pub(super) enum Formula {
    Mercator {
        scale: f64,
        eccentricity: f64,
    },
    /// Parallels are straight and evenly divided. From a latitude that is not negative, it gives x for a radian of
    /// longitude, and y.
    Parallels(Box<dyn Fn(f64) -> [f64; 2] + Send>),
    /// Any other, and a longitude and latitude from which to search.
    General(Box<dyn Fn(f64, f64) -> [f64; 2] + Send>, [f64; 2]),
}

impl Formula {
    pub fn parallels(parallel: impl Fn(f64) -> [f64; 2] + Send + 'static) -> Self {
        Self::Parallels(Box::new(parallel))
    }

    pub fn general(latitude_of_origin: f64, forward: impl Fn(f64, f64) -> [f64; 2] + Send + 'static) -> Self {
        Self::General(Box::new(forward), [0.0, latitude_of_origin.clamp(-1.5, 1.5)])
    }

    pub fn forward(&self, longitude: f64, latitude: f64) -> [f64; 2] {
        match self {
            // The tangent of the number nearest to a right angle is finite, so a pole lies far off the map.
            Self::Mercator { scale, eccentricity } => [scale * longitude, scale * isometric(latitude, *eccentricity)],
            Self::Parallels(parallel) => {
                let [width, y] = parallel(latitude.abs());
                [width * longitude, y.copysign(latitude)]
            }
            Self::General(forward, _) => forward(longitude, latitude),
        }
    }

    /// `None` off the map.
    pub fn inverse(&self, [x, y]: [f64; 2]) -> Option<[f64; 2]> {
        match self {
            Self::Mercator { scale, eccentricity } => Some([x / scale, from_isometric(y / scale, *eccentricity)]),
            Self::Parallels(parallel) => {
                let top = parallel(FRAC_PI_2)[1];
                let latitude =
                    if y.abs() >= top { FRAC_PI_2 } else { bisect(|latitude| parallel(latitude)[1], y.abs()) };

                // Where the outline runs nearly level, a point a hair above a parallel's end lies far beside it.
                let width = parallel(latitude)[0];
                let widest = || parallel(bisect(|latitude| parallel(latitude)[1], y.abs() - EDGE))[0];
                let is_on_map =
                    y.abs() <= top + EDGE && (x.abs() <= PI * width + EDGE || x.abs() <= PI * widest() + EDGE);
                let longitude = if width < 1e-15 { 0.0 } else { (x / width).clamp(-PI, PI) };
                is_on_map.then_some([longitude, latitude.copysign(y)])
            }
            Self::General(forward, start) => newton(forward, [x, y], *start),
        }
    }
}

/// The northing of a latitude on Mercator's map.
pub(super) fn isometric(latitude: f64, eccentricity: f64) -> f64 {
    let on_sphere = latitude.tan().asinh();
    if eccentricity == 0.0 { on_sphere } else { on_sphere - eccentricity * (eccentricity * latitude.sin()).atanh() }
}

fn from_isometric(northing: f64, eccentricity: f64) -> f64 {
    // Each round gains over two digits.
    let rounds = if eccentricity == 0.0 { 0 } else { 8 };
    (0..rounds).fold(northing.sinh().atan(), |latitude: f64, _| {
        (northing + eccentricity * (eccentricity * latitude.sin()).atanh()).sinh().atan()
    })
}

/// Where, from 0 to a right angle, a rising function takes the value.
fn bisect(rising: impl Fn(f64) -> f64, value: f64) -> f64 {
    let (mut low, mut high) = (0.0, FRAC_PI_2);
    for _ in 0..54 {
        let middle = (low + high) / 2.0;
        if rising(middle) <= value {
            low = middle;
        } else {
            high = middle;
        }
    }
    low
}

/// Newton's method, kept on the globe, with each step halved until it gets nearer.
fn newton(forward: impl Fn(f64, f64) -> [f64; 2], target: [f64; 2], start: [f64; 2]) -> Option<[f64; 2]> {
    let miss = |[longitude, latitude]: [f64; 2]| {
        let [x, y] = forward(longitude, latitude);
        [x - target[0], y - target[1]]
    };
    let length = |[x, y]: [f64; 2]| x.hypot(y);

    let mut at = start;
    for _ in 0..100 {
        let off = miss(at);
        if length(off) < SOLVED[0] {
            break;
        }

        let [by_longitude, by_latitude] = [0, 1].map(|axis| {
            let nudge = -1e-7_f64.copysign(at[axis]);
            let mut nudged = at;
            nudged[axis] += nudge;
            let there = miss(nudged);
            [(there[0] - off[0]) / nudge, (there[1] - off[1]) / nudge]
        });
        let cross = |a: [f64; 2], b: [f64; 2]| a[0] * b[1] - a[1] * b[0];
        let step = [cross(off, by_latitude), cross(by_longitude, off)].map(|it| it / cross(by_longitude, by_latitude));

        // A step goes only most of the way to a pole, at which every longitude is the same.
        let limit = (at[1].abs() + 9.0 * FRAC_PI_2) / 10.0;
        let mut tries = (0..30).map(|halvings| {
            let share = 0.5_f64.powi(halvings);
            [(at[0] - share * step[0]).clamp(-PI, PI), (at[1] - share * step[1]).max(-limit).min(limit)]
        });
        let Some(nearer) = tries.find(|next| length(miss(*next)) < length(off)) else { break };
        at = nearer;
    }

    // A pole or the edge of the map may have stopped it short.
    let at_pole = [at[0], FRAC_PI_2.copysign(at[1])];
    if length(miss(at_pole)) < SOLVED[1] {
        return Some(at_pole);
    }
    (length(miss(at)) < if at[0].abs() == PI { EDGE } else { SOLVED[1] }).then_some(at)
}
