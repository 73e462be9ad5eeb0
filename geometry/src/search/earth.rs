//! Searching boxes of longitude and latitude for distances on the Earth.
//!
//! The index knows only the planar box of a shape's vertices. On the Earth an edge is an arc of a great circle, which
//! bulges out of that box towards the pole, by more the wider the box is. A shape whose box is 180 degrees wide may
//! cross the date line or surround a pole, and so may be anywhere.
//!
//! All is reckoned in angles on a sphere. No path on the spheroid is shorter than its angle times the least radius of
//! curvature, so that radius turns metres into angles safely.

use bvdb_types::geometry::Shape;
use bvdb_types::{Geometry, Rect, Result};

use super::sides::{BoxQuery, BoxTest, X_MAX, X_MIN, Y_MAX, Y_MIN};
use crate::earth::{LEAST_RADIUS_METRES, MEAN_RADIUS_METRES};

const WORLD: Rect = Rect { x_min: -180.0, y_min: -90.0, x_max: 180.0, y_max: 90.0 };

/// Allowances for rounding, and for the tolerance within which geographies intersect.
const SLACK_SHARE: f64 = 1e-7;
const SLACK_METRES: f64 = 1e-3;

/// A geometry with more parts is searched as a whole.
const MAX_PARTS: usize = 8;

/// Shapes that reach further than this, in degrees, east or west of a window are fetched at any latitude.
const WIDE_DEGREES: f64 = 3.0;

pub(super) fn search(other: &Geometry, metres: f64, holds_points: bool, queries: &mut Vec<BoxQuery>) -> Result<()> {
    other.check_degrees()?;
    let radians = (metres * (1.0 + SLACK_SHARE) + SLACK_METRES) / LEAST_RADIUS_METRES;
    for_each_region(other, |region| {
        for window in within_range(widened(region, radians)) {
            if holds_points {
                queries.push(BoxTest::MEETS.query(window));
            } else {
                queries.extend(shapes_that_may_reach(window));
            }
        }
    });
    let any = BoxQuery::ANY;
    if !holds_points {
        // Every box that is 180 degrees wide passes one of these.
        queries.push(any.at_most(X_MIN, -90.0).at_least(X_MAX, 0.0));
        queries.push(any.at_most(X_MIN, 0.0).at_least(X_MAX, 90.0));
    }
    // Longitudes out of range wrap round, and latitudes out of range are errors. The exact test sees to both.
    queries.extend([X_MIN, Y_MIN].map(|side| any.at_most(side, WORLD.sides()[side].next_down())));
    queries.extend([X_MAX, Y_MAX].map(|side| any.at_least(side, WORLD.sides()[side].next_up())));
    Ok(())
}

/// Visits boxes that hold the geometry's arcs and interior. Their longitudes may lie out of range.
fn for_each_region(geometry: &Geometry, mut visit: impl FnMut(Rect)) {
    if let Some((x, y)) = geometry.as_point() {
        return visit(Rect::at(x, y));
    }
    let shape = geometry.shape();
    let mut parts = Vec::new();
    shape.for_each_part(&mut |part| parts.push(part));
    if parts.len() > MAX_PARTS {
        parts = vec![&shape];
    }
    parts.into_iter().map(region).for_each(visit);
}

fn region(shape: &Shape) -> Rect {
    // Longitudes are counted from the first vertex, so that the date line is no wall.
    let mut bounds: Option<Rect> = None;
    let mut origin = None;
    shape.for_each_path(&mut |path| {
        for vertex in path {
            let origin = *origin.get_or_insert(vertex.x);
            let at = Rect::at(vertex.x - 360.0 * ((vertex.x - origin) / 360.0).round(), vertex.y);
            bounds = Some(bounds.unwrap_or(at).union(&at));
        }
    });
    bounds.map_or(WORLD, with_bulge)
}

/// A box that holds every arc between two points of `rect`.
fn with_bulge(rect: Rect) -> Rect {
    let width = rect.x_max - rect.x_min;
    if width >= 180.0 {
        return WORLD;
    }
    let stretch = 1.0 / (width / 2.0).to_radians().cos();
    Rect { y_min: -scaled_north(-rect.y_min, stretch), y_max: scaled_north(rect.y_max, stretch), ..rect }
}

/// Multiplies the tangent of a northern latitude. The tangent at the top of an arc between two points of one latitude
/// is theirs divided by the cosine of half their difference in longitude.
fn scaled_north(latitude: f64, factor: f64) -> f64 {
    if latitude <= 0.0 || factor == 1.0 { latitude } else { (latitude.to_radians().tan() * factor).atan().to_degrees() }
}

/// A box that holds all within an angle of `rect`.
fn widened(rect: Rect, radians: f64) -> Rect {
    let (y_min, y_max) = (rect.y_min - radians.to_degrees(), rect.y_max + radians.to_degrees());
    if y_min <= -90.0 || y_max >= 90.0 {
        return Rect { y_min: y_min.max(-90.0), y_max: y_max.min(90.0), ..WORLD };
    }
    let most_polar = rect.y_max.max(-rect.y_min).to_radians();
    let reach = (radians.sin() / most_polar.cos()).min(1.0).asin().to_degrees();
    Rect { x_min: rect.x_min - reach, y_min, x_max: rect.x_max + reach, y_max }
}

/// The one or two windows between -180 and 180 that make up `rect`.
fn within_range(rect: Rect) -> impl Iterator<Item = Rect> {
    let first_turn = ((rect.x_min + 180.0) / 360.0).floor();
    let turns = if rect.x_max - rect.x_min >= 360.0 { 1 } else { 2 };
    (0..turns).filter_map(move |turn| {
        let shift = 360.0 * (first_turn + f64::from(turn));
        let (x_min, x_max) = if turns == 1 { (-180.0, 180.0) } else { (rect.x_min - shift, rect.x_max - shift) };
        (x_max >= -180.0).then_some(Rect { x_min: x_min.max(-180.0), x_max: x_max.min(180.0), ..rect })
    })
}

/// The boxes, under 180 degrees wide, whose shapes may reach into `window`.
fn shapes_that_may_reach(window: Rect) -> [BoxQuery; 3] {
    let (west, east) = (window.x_min - WIDE_DEGREES, window.x_max + WIDE_DEGREES);
    let shrink = ((east - west).min(180.0) / 2.0).to_radians().cos();
    let (y_min, y_max) = (scaled_north(window.y_min, shrink), -scaled_north(-window.y_max, shrink));
    let any_latitude = BoxTest::MEETS.query(Rect { y_min: -90.0, y_max: 90.0, ..window });
    [
        BoxTest::MEETS.query(Rect { y_min, y_max, ..window }),
        any_latitude.at_most(X_MIN, west),
        any_latitude.at_least(X_MAX, east),
    ]
}

/// The target of a nearest-neighbour search on the Earth.
#[derive(Clone, Copy, Debug)]
pub struct EarthTarget {
    region: Rect,
    radius_metres: f64,
    holds_points: bool,
}

impl EarthTarget {
    pub(super) fn new(target: &Geometry, is_on_sphere: bool, holds_points: bool) -> Result<Self> {
        target.check_degrees()?;
        let region = target.as_point().map_or_else(|| region(&target.shape()), |(x, y)| Rect::at(x, y));
        let radius_metres = if is_on_sphere { MEAN_RADIUS_METRES } else { LEAST_RADIUS_METRES };
        Ok(Self { region, radius_metres, holds_points })
    }

    /// No shape whose vertices lie in `bounds` is nearer than this many metres.
    pub fn least_distance(&self, bounds: &Rect) -> f64 {
        let is_in_range =
            bounds.y_min >= -90.0 && bounds.y_max <= 90.0 && bounds.x_min.abs().max(bounds.x_max.abs()) <= 720.0;
        if !is_in_range {
            return 0.0;
        }
        let reached = if self.holds_points { *bounds } else { with_bulge(*bounds) };
        (angle_between(&self.region, &reached) * self.radius_metres * (1.0 - SLACK_SHARE) - SLACK_METRES).max(0.0)
    }
}

fn angle_between(a: &Rect, b: &Rect) -> f64 {
    let between_centres = ((a.x_min + a.x_max) - (b.x_min + b.x_max)).abs() / 2.0;
    let between_centres = (between_centres - 360.0 * (between_centres / 360.0).round()).abs();
    let gap = (between_centres - ((a.x_max - a.x_min) + (b.x_max - b.x_min)) / 2.0).to_radians();
    if gap <= 0.0 {
        return (a.y_min - b.y_max).max(b.y_min - a.y_max).max(0.0).to_radians();
    }
    // The nearest points lie on the two meridians that face each other, and one of them is a corner.
    let least = if a.y_min == a.y_max {
        haversine_to_meridian(a.y_min, gap, b)
    } else {
        let corners = [(a.y_min, b), (a.y_max, b), (b.y_min, a), (b.y_max, a)];
        corners.map(|(latitude, other)| haversine_to_meridian(latitude, gap, other)).into_iter().fold(1.0, f64::min)
    };
    2.0 * least.clamp(0.0, 1.0).sqrt().asin()
}

/// The haversine of the angle from a point to a meridian that is `gap` radians away, between the latitudes of `rect`.
fn haversine_to_meridian(latitude: f64, gap: f64, rect: &Rect) -> f64 {
    let (from, south, north) = (latitude.to_radians(), rect.y_min.to_radians(), rect.y_max.to_radians());
    let haversine = |angle: f64| (angle / 2.0).sin().powi(2);
    let across = from.cos() * haversine(gap);
    let to = |latitude: f64| haversine(latitude - from) + across * latitude.cos();
    if south == north {
        return to(south);
    }
    let foot = from.sin().atan2(from.cos() - 2.0 * across);
    if (south..=north).contains(&foot) { to(foot) } else { to(south).min(to(north)) }
}
