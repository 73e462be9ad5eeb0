//! Measures on the Earth, in metres.
//!
//! As in PostGIS, an edge is an arc of a great circle, and the nearest points of two shapes are found on a sphere.
//! Distances, lengths and areas are then computed on the WGS 84 spheroid, by Karney's algorithms.

mod arcs;
pub mod geohash;
pub mod h3;
mod map;
pub mod overlay;
pub mod polyline;
mod vector;

use arcs::{Arcs, PreparedArcs};
use bvdb_types::fork::Lazy;
use bvdb_types::geometry::{Shape, Vertex};
use bvdb_types::{Geometry, Result, error};
use geographiclib_rs::{DirectGeodesic, Geodesic, InverseGeodesic, PolygonArea, Winding};
pub(crate) use vector::Vector;

use super::cache::Caches;
use super::crs::common_srid;
use super::plane::{Role, along, parts, paths, role};

const EQUATORIAL_RADIUS_METRES: f64 = 6_378_137.0;
const FLATTENING: f64 = 1.0 / 298.257_223_563;

/// The radius of the sphere that stands in for WGS 84: the mean of its three semi-axes.
pub const MEAN_RADIUS_METRES: f64 = EQUATORIAL_RADIUS_METRES * (1.0 - FLATTENING / 3.0);

/// The spheroid's least radius of curvature, along a meridian at the equator, and its greatest, at the poles.
pub const LEAST_RADIUS_METRES: f64 = EQUATORIAL_RADIUS_METRES * (1.0 - FLATTENING) * (1.0 - FLATTENING);
const GREATEST_RADIUS_METRES: f64 = EQUATORIAL_RADIUS_METRES / (1.0 - FLATTENING);

/// Geographies that are nearer than this intersect.
pub const TOLERANCE_METRES: f64 = 1e-5;

static SPHEROID: Lazy<Geodesic> = Lazy::new(|| Geodesic::new(EQUATORIAL_RADIUS_METRES, FLATTENING));
static SPHERE: Lazy<Geodesic> = Lazy::new(|| Geodesic::new(MEAN_RADIUS_METRES, 0.0));

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Surface {
    Sphere,
    Spheroid,
}

impl Surface {
    #[inline]
    pub fn chosen(use_spheroid: bool) -> Self {
        if use_spheroid { Self::Spheroid } else { Self::Sphere }
    }

    #[inline]
    pub fn between(self, a: &Vertex, b: &Vertex) -> f64 {
        match self {
            Self::Sphere => angle(a, b) * MEAN_RADIUS_METRES,
            Self::Spheroid => SPHEROID.inverse(a.y, a.x, b.y, b.x),
        }
    }

    pub fn length(self, path: &[Vertex]) -> f64 {
        path.array_windows().fold(0.0, |sum, [from, to]| sum + self.between(from, to))
    }

    /// A ring encloses the smaller of its two sides, whichever way it runs.
    pub fn area(self, shape: &Shape) -> f64 {
        let enclosed = |ring: &[Vertex]| {
            let mut area =
                PolygonArea::new(if self == Self::Sphere { &SPHERE } else { &SPHEROID }, Winding::CounterClockwise);
            ring[1..].iter().for_each(|vertex| area.add_point(vertex.y, vertex.x));
            area.compute(true).1.abs()
        };
        let polygons = parts(shape).into_iter().filter(|part| role(part) == Role::Ring);
        let areas =
            polygons.filter_map(|polygon| paths(polygon).into_iter().map(enclosed).reduce(|outer, hole| outer - hole));
        areas.fold(0.0, |sum, area| sum + area)
    }

    /// `None` if either is empty.
    #[inline]
    pub fn distance(self, caches: &mut Caches<PreparedArcs>, a: &Geometry, b: &Geometry) -> Result<Option<f64>> {
        Ok(nearest_points(caches, a, b)?.map(|[a, b]| self.between(&a, &b)))
    }

    /// The same as comparing [`Self::distance`], which it computes only when the angle alone leaves doubt.
    #[inline]
    pub fn is_within(self, caches: &mut Caches<PreparedArcs>, a: &Geometry, b: &Geometry, metres: f64) -> Result<bool> {
        const MARGIN: f64 = 1.000_001;
        Ok(nearest_points(caches, a, b)?.is_some_and(|[a, b]| {
            let angle = angle(&a, &b);
            let is_surely_near = angle * GREATEST_RADIUS_METRES * MARGIN + TOLERANCE_METRES <= metres;
            let may_be_near = angle * LEAST_RADIUS_METRES / MARGIN - TOLERANCE_METRES <= metres;
            is_surely_near || (may_be_near && self.between(&a, &b) <= metres)
        }))
    }
}

/// The angle at the Earth's centre, in radians. It is accurate for near points and for opposite ones.
#[inline]
fn angle(a: &Vertex, b: &Vertex) -> f64 {
    let ((a_sine, a_cosine), (b_sine, b_cosine)) = (a.y.to_radians().sin_cos(), b.y.to_radians().sin_cos());
    let (sine, cosine) = (b.x - a.x).to_radians().sin_cos();
    let (east, north) = (b_cosine * sine, a_cosine * b_sine - a_sine * b_cosine * cosine);
    (east * east + north * north).sqrt().atan2(a_sine * b_sine + a_cosine * b_cosine * cosine)
}

#[inline]
fn check_pair(a: &Geometry, b: &Geometry) -> Result<()> {
    common_srid(a.srid(), b.srid())?;
    a.check_degrees()?;
    b.check_degrees()
}

#[inline]
fn nearest_points(caches: &mut Caches<PreparedArcs>, a: &Geometry, b: &Geometry) -> Result<Option<[Vertex; 2]>> {
    check_pair(a, b)?;
    if let (Some(a), Some(b)) = (a.as_point(), b.as_point()) {
        return Ok(Some([a, b].map(|(x, y)| Vertex::new(x, y))));
    }
    let (a, b) = prepared(caches, a, b)?;
    Ok(a.nearest(b).map(|ends| ends.map(Vector::vertex)))
}

fn prepared<'c>(caches: &'c mut Caches<PreparedArcs>, a: &Geometry, b: &Geometry) -> Result<(&'c Arcs, &'c Arcs)> {
    match caches.get(a, b) {
        (Ok(a), Ok(b)) => Ok((a, b)),
        (Err(error), _) | (_, Err(error)) => Err(error.clone()),
    }
}

pub fn covers(caches: &mut Caches<PreparedArcs>, outer: &Geometry, inner: &Geometry) -> Result<bool> {
    check_pair(outer, inner)?;
    prepared(caches, outer, inner).map(|(outer, inner)| outer.covers(inner))
}

/// Between opposite points of the Earth, every way round is as short as any other.
pub fn check_edges(shape: &Shape) -> Result<()> {
    const NEARLY_ZERO: f64 = 1e-11;
    let is_opposite =
        |[a, b]: &&[Vertex; 2]| (a.y + b.y).abs() < 1.0 && (Vector::of(a) + Vector::of(b)).norm() < NEARLY_ZERO;
    match paths(shape).into_iter().flat_map(<[Vertex]>::array_windows).find(is_opposite) {
        Some([a, b]) => Err(error!(
            InvalidValue,
            "the edge from ({} {}) to ({} {}) joins opposite points of the Earth", a.x, a.y, b.x, b.y
        )
        .with_hint("add a vertex between them, as ST_Segmentize of the geometry does")),
        None => Ok(()),
    }
}

/// The direction from `a` to `b` in radians clockwise from north, and the distance.
pub fn course(a: &Vertex, b: &Vertex) -> (f64, f64) {
    let (metres, azimuth, _, _): (f64, f64, f64, f64) = SPHEROID.inverse(a.y, a.x, b.y, b.x);
    (azimuth.to_radians().rem_euclid(std::f64::consts::TAU), metres)
}

/// The inverse of [`course`].
pub fn destination(from: &Vertex, azimuth: f64, metres: f64) -> Vertex {
    let (y, x) = SPHEROID.direct(from.y, from.x, azimuth.to_degrees(), metres);
    Vertex { x, y, ..*from }
}

/// The point at `fraction` of the arc from `a` to `b`.
fn along_arc(a: &Vertex, b: &Vertex, fraction: f64) -> Vertex {
    let angle = angle(a, b);
    let Vertex { x, y, .. } =
        (Vector::of(a) * (angle * (1.0 - fraction)).sin() + Vector::of(b) * (angle * fraction).sin()).vertex();
    Vertex { x, y, ..along::between(a, b, fraction) }
}

/// Adds vertices along great circles, so that no edge is longer.
pub fn segmentize(shape: &Shape, longest_metres: f64) -> Result<Shape> {
    check_edges(shape)?;
    along::segmentize(shape, longest_metres, |a, b| Surface::Sphere.between(a, b), along_arc)
}

/// The centre of mass on the sphere of the parts of the highest dimension.
pub fn centroid(shape: &Shape) -> Option<Vertex> {
    let mut moments = [Vector::ZERO; 3];
    for part in parts(shape) {
        for (position, path) in paths(part).into_iter().enumerate() {
            let arcs = || path.array_windows().map(|[a, b]| (Vector::of(a), Vector::of(b)));
            let anchor = Vector::of(&path[0]);
            moments[0] = moments[0] + anchor;
            moments[1] =
                arcs().fold(moments[1], |sum, (a, b)| sum + (a + b) * ((a - b).norm() / (a + b).norm().powi(2)));
            if role(part) == Role::Ring {
                let triangles = arcs().map(|(a, b)| (anchor + a + b).unit() * anchor.signed_area(a, b));
                let moment = triangles.fold(Vector::ZERO, std::ops::Add::add);
                let is_added = (arcs().map(|(a, b)| anchor.signed_area(a, b)).sum::<f64>() > 0.0) == (position == 0);
                moments[2] = if is_added { moments[2] + moment } else { moments[2] - moment };
            }
        }
    }
    let moment = moments.into_iter().rev().find(|moment| moment.norm() > 0.0);
    moment.map(Vector::vertex).or_else(|| super::plane::first_vertex(shape))
}
