//! Cutting a ring or an edge to a rectangle, one side after another, by Sutherland and Hodgman's method.

use bvdb_types::Rect;
use geo::Coord;

use super::edge::Edge;

/// Takes and gives the corners of a ring, without its closing point. Where the ring leaves the rectangle and returns,
/// the result runs along the side, and so it is a valid ring only if the input was convex.
pub fn clip_ring(mut corners: Vec<Coord>, window: Rect) -> Vec<Coord> {
    for (side, limit) in window.sides().into_iter().enumerate() {
        let axis = side % 2;
        let is_inside = |at: Coord| is_within(at, side, limit);
        if corners.iter().all(|at| is_inside(*at)) {
            continue;
        }

        let mut kept = Vec::new();
        for (&from, &to) in corners.iter().zip(corners.iter().cycle().skip(1)) {
            if is_inside(from) {
                kept.push(from);
            }
            if is_inside(from) != is_inside(to) {
                kept.push(crossing(Edge::new(from, to), axis, limit));
            }
        }
        corners = kept;
    }
    corners
}

/// The stretch of an edge that is in the rectangle, if it has a length.
pub fn clip_edge(mut edge: Edge, window: Rect) -> Option<Edge> {
    for (side, limit) in window.sides().into_iter().enumerate() {
        match [edge.from, edge.to].map(|end| is_within(end, side, limit)) {
            [true, true] => {}
            [true, false] => edge.to = crossing(edge, side % 2, limit),
            [false, true] => edge.from = crossing(edge, side % 2, limit),
            [false, false] => return None,
        }
    }
    (edge.from != edge.to).then_some(edge)
}

/// `side` is a position in [`Rect::sides`].
fn is_within(at: Coord, side: usize, limit: f64) -> bool {
    let value = [at.x, at.y][side % 2];
    if side < 2 { value >= limit } else { value <= limit }
}

/// The same for an edge and its reverse, so that neighbours are cut at one point.
fn crossing(edge: Edge, axis: usize, limit: f64) -> Coord {
    let Edge { from, to } = edge.rising();
    let step = to - from;
    if axis == 0 {
        Coord { x: limit, y: from.y + step.y * ((limit - from.x) / step.x) }
    } else {
        Coord { x: from.x + step.x * ((limit - from.y) / step.y), y: limit }
    }
}
