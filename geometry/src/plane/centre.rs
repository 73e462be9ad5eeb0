//! A point or a simple outline that stands for a shape.

use bvdb_types::geometry::{Shape, Vertex};
use bvdb_types::{Rect, Result, bail};
use geo::{Centroid, ConvexHull, Coord, MinimumRotatedRect};

use super::edge::{Edge, distance_squared, lexical};
use super::{Role, edges, magnitude, parts, paths, role};
use crate::guard::guarded;

/// Runs an algorithm of `geo` on the shape.
pub fn with_geo<T>(shape: &Shape, work: impl FnOnce() -> T) -> Result<T> {
    check_magnitude(shape.bounds())?;
    guarded(work)
}

/// For algorithms that do not expect products of coordinates to overflow.
pub fn check_magnitude(bounds: Option<Rect>) -> Result<()> {
    const MAX_MAGNITUDE: f64 = 1e100;
    if magnitude(bounds) > MAX_MAGNITUDE {
        bail!(LimitExceeded, "this function takes coordinates up to {MAX_MAGNITUDE:e}");
    }
    Ok(())
}

pub fn centroid(shape: &Shape) -> Result<Option<Coord>> {
    with_geo(shape, || shape.to_geo().centroid().map(Coord::from))
}

/// The corners of the convex hull, clockwise from the lowest. Fewer than three if it is a line or a point.
pub fn hull_corners(shape: &Shape) -> Result<Vec<Coord>> {
    let mut all: Vec<Coord> = paths(shape).into_iter().flatten().map(|vertex| Coord::from(*vertex)).collect();
    let start = all.first().copied();
    all.sort_unstable_by(lexical);
    all.dedup();
    let [first, _, .., last] = all[..] else {
        all.sort_by_key(|corner| Some(*corner) != start);
        return Ok(all);
    };
    if all.iter().all(|at| Edge::new(first, last).side(*at) == 0.0) {
        return Ok(vec![first, last]);
    }
    let mut ring = with_geo(shape, || geo::LineString::new(all).convex_hull().into_inner().0.0)?;
    ring.pop();
    ring.reverse();
    let around = |position: usize, step: usize| ring[(position + step) % ring.len()];
    let is_corner = |position: &usize| {
        Edge::new(around(*position, ring.len() - 1), around(*position, 1)).side(ring[*position]) != 0.0
    };
    let mut corners: Vec<_> = (0..ring.len()).filter(is_corner).map(|position| ring[position]).collect();
    let lowest = (0..corners.len())
        .min_by(|a, b| corners[*a].y.total_cmp(&corners[*b].y).then(lexical(&corners[*a], &corners[*b])));
    corners.rotate_left(lowest.unwrap_or(0));
    Ok(corners)
}

/// The point, line or polygon with these corners.
pub fn outline(corners: &[Coord]) -> Shape {
    let vertices = corners.iter().map(|corner| Vertex::from(*corner));
    match corners.len() {
        0 | 1 => Shape::Point(vertices.clone().next()),
        2 => Shape::LineString(vertices.collect()),
        count => Shape::Polygon(vec![vertices.cycle().take(count + 1).collect()]),
    }
}

/// The rectangle of least area, at any angle.
pub fn oriented_envelope(shape: &Shape) -> Result<Shape> {
    let hull = outline(&hull_corners(shape)?);
    if role(&hull) != Role::Ring {
        return Ok(hull);
    }
    Ok(with_geo(&hull, || hull.to_geo().minimum_rotated_rect())?.map_or(hull, |rect| Shape::of_polygon(&rect)))
}

/// The furthest pair of a point of `a` and a point of `b`. Both are corners of the hulls.
pub fn longest_edge(a: &Shape, b: &Shape) -> Result<Option<Edge>> {
    const MAX_PAIRS: usize = 1_000_000_000;
    let (a, b) = (hull_corners(a)?, hull_corners(b)?);
    if a.len().saturating_mul(b.len()) > MAX_PAIRS {
        bail!(LimitExceeded, "the convex hulls have more than {MAX_PAIRS} pairs of corners");
    }
    let links = a.iter().flat_map(|from| b.iter().map(|to| Edge::new(*from, *to)));
    Ok(links.min_by(|a, b| distance_squared(b.from, b.to).total_cmp(&distance_squared(a.from, a.to))))
}

/// A point in the polygons if there are any; otherwise the vertex nearest the centroid, and an inner one if possible.
pub fn point_on_surface(shape: &Shape) -> Result<Option<Coord>> {
    let mut parts = parts(shape);
    let highest = parts.iter().map(|part| role(part)).max();
    parts.retain(|part| Some(role(part)) == highest);
    let spans = parts.iter().filter(|part| role(part) == Role::Ring).filter_map(|polygon| widest_span(polygon));
    if let Some(widest) = spans.min_by(by_falling_width) {
        return Ok(Some(widest.middle()));
    }
    let Some(centre) = centroid(shape)? else { return Ok(None) };
    let paths: Vec<_> = parts.into_iter().flat_map(paths).collect();
    let nearest = |vertices: &mut dyn Iterator<Item = &Vertex>| {
        let vertices = vertices.map(|vertex| Coord::from(*vertex));
        vertices.min_by(|a, b| distance_squared(*a, centre).total_cmp(&distance_squared(*b, centre)))
    };
    let inner = nearest(&mut paths.iter().filter_map(|path| path.get(1..path.len() - 1)).flatten());
    Ok(inner.or_else(|| nearest(&mut paths.iter().copied().flatten())))
}

fn by_falling_width(a: &Edge, b: &Edge) -> std::cmp::Ordering {
    (b.to.x - b.from.x).total_cmp(&(a.to.x - a.from.x))
}

/// The widest stretch inside a polygon of a level line near its middle, which passes between its vertices.
fn widest_span(polygon: &Shape) -> Option<Edge> {
    let (bounds, rings) = (polygon.bounds()?, paths(polygon));
    let middle = bounds.y_min.midpoint(bounds.y_max);
    let heights = || rings.iter().copied().flatten().map(|vertex| vertex.y);
    let below = heights().filter(|y| *y <= middle).fold(bounds.y_min, f64::max);
    let y = below.midpoint(heights().filter(|y| *y > middle).fold(bounds.y_max, f64::min));
    let crossed = rings.iter().flat_map(|ring| edges(ring)).filter(|edge| (edge.from.y > y) != (edge.to.y > y));
    let mut xs: Vec<_> =
        crossed.map(|Edge { from, to }| from.x + (y - from.y) / (to.y - from.y) * (to.x - from.x)).collect();
    xs.sort_unstable_by(f64::total_cmp);
    xs.as_chunks().0.iter().map(|[from, to]| Edge::new((*from, y), (*to, y))).min_by(by_falling_width)
}
