//! Positions along a line, as fractions of its length. Z and M are interpolated.

use bvdb_types::geometry::{Shape, Vertex};
use bvdb_types::{Result, bail};
use geo::Coord;

use super::edge::{Edge, distance_squared};
use super::simplify::thinned;
use super::{edges, paths};

/// The most vertices that a function adds to one geometry.
pub const MAX_NEW_VERTICES: usize = 10_000_000;

#[inline]
pub fn edge_length(from: &Vertex, to: &Vertex) -> f64 {
    let plain = distance_squared((*from).into(), (*to).into()).sqrt();
    if plain.is_finite() { plain } else { (to.x - from.x).hypot(to.y - from.y) }
}

pub fn length(path: &[Vertex]) -> f64 {
    path.array_windows().fold(0.0, |sum, [from, to]| sum + edge_length(from, to))
}

#[inline]
pub fn between(from: &Vertex, to: &Vertex, fraction: f64) -> Vertex {
    let mix = |from: f64, to: f64| if fraction >= 1.0 { to } else { from + (to - from) * fraction };
    Vertex { x: mix(from.x, to.x), y: mix(from.y, to.y), z: mix(from.z, to.z), m: mix(from.m, to.m) }
}

/// The point at `fraction` of a line that is not empty, and how many of the line's vertices come before it.
pub fn point_at(line: &[Vertex], fraction: f64) -> (Vertex, usize) {
    Walk::new(line, edge_length).advance_to(fraction)
}

/// Finds the points at rising fractions of a line that is not empty, in one pass.
pub struct Walk<'l> {
    line: &'l [Vertex],
    measure: fn(&Vertex, &Vertex) -> f64,
    total: f64,
    /// The edge that has been reached, and the length before it.
    edge: usize,
    walked: f64,
}

impl<'l> Walk<'l> {
    pub fn new(line: &'l [Vertex], measure: fn(&Vertex, &Vertex) -> f64) -> Self {
        let total = line.array_windows().map(|[from, to]| measure(from, to)).sum();
        Self { line, measure, total, edge: 0, walked: 0.0 }
    }

    /// As [`point_at`].
    pub fn advance_to(&mut self, fraction: f64) -> (Vertex, usize) {
        // A point that only rounding keeps from a vertex is that vertex.
        let slack = 4.0 * f64::EPSILON * self.total;
        while let (Some([from, to, ..]), true) = (self.line.get(self.edge..), fraction < 1.0) {
            let length = (self.measure)(from, to);
            let left = self.total * fraction - self.walked;
            if left < length - slack || fraction <= 0.0 {
                return (if left > slack { between(from, to, left / length) } else { *from }, self.edge + 1);
            }
            self.edge += 1;
            self.walked += length;
        }
        (self.line[self.line.len() - 1], self.line.len())
    }
}

/// The fraction at which a line that is not empty comes nearest to `point`.
pub fn fraction_at(line: &[Vertex], point: Coord) -> f64 {
    let nearest = edges(line).map(|edge: Edge| edge.nearest_to(point)).enumerate();
    let nearest = nearest.min_by(|a, b| distance_squared(a.1, point).total_cmp(&distance_squared(b.1, point)));
    let before = nearest.map_or(0.0, |(edge, at)| length(&line[..=edge]) + edge_length(&line[edge], &at.into()));
    if before > 0.0 { (before / length(line)).min(1.0) } else { 0.0 }
}

/// The stretch of a line that is not empty between two fractions in order.
pub fn stretch(line: &[Vertex], from: f64, to: f64) -> Shape {
    let ((first, start), (last, end)) = (point_at(line, from), point_at(line, to));
    let mut vertices = [&[first], &line[start..end], &[last]].concat();
    vertices.dedup();
    if vertices.len() == 1 { Shape::Point(Some(first)) } else { Shape::LineString(vertices) }
}

/// The stretches of lines, none of them empty, between two fractions of their length together.
pub fn stretches(lines: &[&[Vertex]], from: f64, to: f64) -> Vec<Shape> {
    let total: f64 = lines.iter().map(|line| length(line)).sum();
    let mut pieces = Vec::new();
    let mut start = 0.0;
    for line in lines {
        let own = length(line);
        if start <= to * total && from * total <= start + own {
            let within = |fraction: f64| ((fraction * total - start) / own.max(f64::MIN_POSITIVE)).clamp(0.0, 1.0);
            pieces.push(stretch(line, within(from), if to < 1.0 { within(to) } else { 1.0 }));
        }
        start += own;
    }
    pieces
}

/// Divides each edge evenly, so that `measure` finds none longer than `longest`.
pub fn segmentize(
    shape: &Shape,
    longest: f64,
    measure: impl Fn(&Vertex, &Vertex) -> f64,
    interpolate: impl Fn(&Vertex, &Vertex, f64) -> Vertex,
) -> Result<Shape> {
    if longest.is_nan() || longest <= 0.0 {
        bail!(InvalidValue, "the length of a segment must be positive");
    }
    let pieces = |from: &Vertex, to: &Vertex| (measure(from, to) / longest).ceil().max(1.0);
    let all_edges = paths(shape).into_iter().flat_map(<[Vertex]>::array_windows);
    if all_edges.map(|[from, to]| pieces(from, to) - 1.0).sum::<f64>() > MAX_NEW_VERTICES as f64 {
        bail!(LimitExceeded, "segments so short would add more than {MAX_NEW_VERTICES} vertices");
    }
    let divided = thinned(shape, &mut |path, _| {
        let mut vertices = vec![path[0]];
        for [from, to] in path.array_windows() {
            let pieces = pieces(from, to);
            vertices.extend((1..pieces as usize).map(|step| interpolate(from, to, step as f64 / pieces)));
            vertices.push(*to);
        }
        vertices
    });
    Ok(divided.unwrap_or_else(|| shape.clone()))
}
