//! Straight edges, and how two of them meet. Every decision is exact; only a crossing's position is rounded.

use std::cmp::Ordering;

use bvdb_types::geometry::{Shape, Vertex};
use geo::{Closest, ClosestPoint, Coord};

use crate::tree::Extent;

/// An edge whose ends coincide stands for a point.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Edge {
    pub from: Coord,
    pub to: Coord,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Meeting {
    /// Each passes through the other, away from the ends of both.
    Cross(Coord),
    /// They share one point, which is an end of at least one.
    Touch(Coord),
    /// They share a stretch.
    Overlap(Edge),
}

impl Meeting {
    /// The ends of what is shared, which may be one point twice.
    pub fn ends(self) -> [Coord; 2] {
        match self {
            Self::Cross(at) | Self::Touch(at) => [at, at],
            Self::Overlap(edge) => [edge.from, edge.to],
        }
    }
}

/// By x, then by y. Along any one line, this is the order of its points.
#[inline]
pub fn lexical(a: &Coord, b: &Coord) -> Ordering {
    a.x.partial_cmp(&b.x).unwrap_or(Ordering::Equal).then(a.y.partial_cmp(&b.y).unwrap_or(Ordering::Equal))
}

/// A position as a key for hashing.
pub fn key(at: Coord) -> [u64; 2] {
    [(at.x + 0.0).to_bits(), (at.y + 0.0).to_bits()]
}

#[inline]
pub fn distance_squared(a: Coord, b: Coord) -> f64 {
    (a.x - b.x) * (a.x - b.x) + (a.y - b.y) * (a.y - b.y)
}

/// A line for each run of edges in which one starts where the one before it ends.
pub fn chained(edges: impl IntoIterator<Item = Edge>) -> Vec<Vec<Vertex>> {
    let mut lines: Vec<Vec<Vertex>> = Vec::new();
    for Edge { from, to } in edges {
        match lines.last_mut() {
            Some(line) if line.last() == Some(&from.into()) => line.push(to.into()),
            _ => lines.push(vec![from.into(), to.into()]),
        }
    }
    lines
}

impl Edge {
    #[inline]
    pub fn new(from: impl Into<Coord>, to: impl Into<Coord>) -> Self {
        Self { from: from.into(), to: to.into() }
    }

    #[inline]
    pub(crate) fn extent(&self) -> Extent<2> {
        Extent::at(self.from.into()).union(Extent::at(self.to.into()))
    }

    pub fn to_shape(self) -> Shape {
        Shape::LineString(vec![self.from.into(), self.to.into()])
    }

    pub fn middle(&self) -> Coord {
        Coord { x: self.from.x.midpoint(self.to.x), y: self.from.y.midpoint(self.to.y) }
    }

    pub fn reversed(self) -> Self {
        Self { from: self.to, to: self.from }
    }

    /// The same edge, from its [`lexical`]ly lesser end.
    pub fn rising(self) -> Self {
        if lexical(&self.from, &self.to).is_gt() { self.reversed() } else { self }
    }

    /// Positive if `point` lies left of the edge's line, negative if right, and zero exactly if on it.
    #[inline]
    pub fn side(&self, point: Coord) -> f64 {
        let side = self.scaled_side(point, 1.0);
        if side.is_finite() { side } else { self.scaled_side(point, SHRINK) }
    }

    #[inline]
    fn scaled_side(&self, point: Coord, scale: f64) -> f64 {
        let scaled = |at: Coord| robust::Coord { x: at.x * scale, y: at.y * scale };
        robust::orient2d(scaled(self.from), scaled(self.to), scaled(point))
    }

    pub fn meeting(&self, other: &Self) -> Option<Meeting> {
        let is_one_sided = |[a, b]: [f64; 2]| (a > 0.0 && b > 0.0) || (a < 0.0 && b < 0.0);
        let theirs = [self.side(other.from), self.side(other.to)];
        if is_one_sided(theirs) {
            return None;
        }
        let ours = [other.side(self.from), other.side(self.to)];
        if is_one_sided(ours) {
            return None;
        }
        if theirs == [0.0; 2] && ours == [0.0; 2] {
            return self.meeting_in_line(other);
        }
        let ends = [(theirs[0], other.from), (theirs[1], other.to), (ours[0], self.from), (ours[1], self.to)];
        Some(match ends.into_iter().find(|(side, _)| *side == 0.0) {
            Some((_, end)) => Meeting::Touch(end),
            None => Meeting::Cross(self.crossing(other)),
        })
    }

    fn meeting_in_line(&self, other: &Self) -> Option<Meeting> {
        let (a, b) = (self.rising(), other.rising());
        let from = std::cmp::max_by(a.from, b.from, lexical);
        let to = std::cmp::min_by(a.to, b.to, lexical);
        match lexical(&from, &to) {
            Ordering::Less => Some(Meeting::Overlap(Self { from, to })),
            Ordering::Equal => Some(Meeting::Touch(from)),
            Ordering::Greater => None,
        }
    }

    /// The same whichever way round the edges are given, and exact along an edge that is parallel to an axis.
    fn crossing(&self, other: &Self) -> Coord {
        let mut edges = [self.rising(), other.rising()];
        edges.sort_by(|a, b| lexical(&a.from, &b.from));
        let [Self { from, to }, across] = edges;
        let at_scale = |scale: f64| {
            let (before, after) = (across.scaled_side(from, scale), across.scaled_side(to, scale));
            let step = to * scale - from * scale;
            if scale == 1.0 {
                from + step * before / (before - after)
            } else {
                from + step * (before / (before - after)) / scale
            }
        };
        let at =
            Some(at_scale(1.0)).filter(|at| at.x.is_finite() && at.y.is_finite()).unwrap_or_else(|| at_scale(SHRINK));
        let (a, b) = (self.extent(), other.extent());
        let inside_both =
            |value: f64, axis: usize| value.max(a.low[axis].max(b.low[axis])).min(a.high[axis].min(b.high[axis]));
        Coord { x: inside_both(at.x, 0), y: inside_both(at.y, 1) }
    }

    /// The point of the edge that is nearest to `point`.
    #[inline]
    pub fn nearest_to(&self, point: Coord) -> Coord {
        match geo::Line::new(self.from, self.to).closest_point(&point.into()) {
            Closest::Intersection(at) | Closest::SinglePoint(at) => at.0,
            Closest::Indeterminate => self.from,
        }
    }
}

/// 2^-520: a power of two, so that scaling is exact, and small enough that no product of differences overflows.
const SHRINK: f64 = f64::from_bits((1023 - 520) << 52);
