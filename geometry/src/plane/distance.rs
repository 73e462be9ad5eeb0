//! Distances in the plane.
//!
//! No distance is ever less than the gap between the two boxes, computed as an index computes it. Rounding therefore
//! cannot put a row earlier than a nearest-neighbour search expects it.

use bvdb_types::{Geometry, Rect};
use geo::Coord;

use super::edge::{Edge, distance_squared};
use super::{Location, Prepared, filled_box};
use crate::cache::Caches;
use crate::tree::Extent;

#[inline]
pub fn between_boxes(a: Rect, b: Rect) -> f64 {
    Extent::from(a).gap_squared(&b.into()).sqrt()
}

/// How far a search must go.
#[derive(Clone, Copy)]
pub enum Goal {
    Least,
    /// Only to tell whether the distance is at most this.
    Within(f64),
}

impl Goal {
    /// The squared gap past which nothing matters.
    fn limit(self) -> f64 {
        match self {
            Self::Least => f64::INFINITY,
            Self::Within(distance) => (distance * distance * (1.0 + 1e-12)).next_up(),
        }
    }

    fn is_met_by(self, squared: f64) -> bool {
        matches!(self, Self::Within(distance) if squared.sqrt() <= distance)
    }
}

/// The distance, or `None` if either is empty. Under [`Goal::Within`] it is only on the right side of the goal.
#[inline]
pub fn distance(caches: &mut Caches<Prepared>, a: &Geometry, b: &Geometry, goal: Goal) -> Option<f64> {
    let gap = between_boxes(a.bounds()?, b.bounds()?);
    if (filled_box(a).is_some() && filled_box(b).is_some()) || matches!(goal, Goal::Within(most) if gap > most) {
        return Some(gap);
    }
    Some(match (a.as_point(), b.as_point()) {
        (Some(point), _) => caches.second.get(b).distance_to(point.into(), goal),
        (_, Some(point)) => caches.first.get(a).distance_to(point.into(), goal),
        _ => {
            let (a, b) = caches.get(a, b);
            a.nearest(b, goal)?.0
        }
    })
}

impl Prepared {
    pub fn distance_to(&self, point: Coord, goal: Goal) -> f64 {
        if self.locate(point) == Location::Exterior { self.distance_to_edges(point, goal) } else { 0.0 }
    }

    pub fn distance_to_edges(&self, point: Coord, goal: Goal) -> f64 {
        let (target, mut least) = (Extent::at(point.into()), f64::INFINITY);
        self.tree.nearest(&target, &mut goal.limit(), &mut |edge, limit| {
            let squared = distance_squared(point, self.edges[edge].nearest_to(point));
            least = least.min(squared.max(self.tree.items()[edge].gap_squared(&target)));
            *limit = if goal.is_met_by(least) { 0.0 } else { limit.min(least) };
        });
        least.sqrt()
    }

    /// The distance, and the shortest edge from this shape to `other`.
    pub fn nearest(&self, other: &Self, goal: Goal) -> Option<(f64, Edge)> {
        if let Some(shared) = self.common_point(other) {
            return Some((0.0, Edge::new(shared, shared)));
        }
        let mut least = (f64::INFINITY, Edge::new(self.starts().next()?, other.starts().next()?));
        self.tree.nearest_pairs(&other.tree, &mut goal.limit(), &mut |a, b, limit| {
            let floor = self.tree.items()[a].gap_squared(&other.tree.items()[b]);
            let (a, b) = (self.edges[a], other.edges[b]);
            let from_a = [a.from, a.to].map(|end| Edge::new(end, b.nearest_to(end)));
            let from_b = [b.from, b.to].map(|end| Edge::new(a.nearest_to(end), end));
            for link in from_a.into_iter().chain(from_b) {
                let squared = distance_squared(link.from, link.to).max(floor);
                if squared < least.0 {
                    least = (squared, link);
                }
            }
            *limit = if goal.is_met_by(least.0) { 0.0 } else { limit.min(least.0) };
        });
        Some((least.0.sqrt(), least.1))
    }

    pub fn vertices(&self) -> impl Iterator<Item = Coord> {
        self.starts().chain(self.edges.iter().map(|edge| edge.to))
    }

    /// The furthest that a vertex of either shape is from the edges of the other.
    pub fn hausdorff_distance(&self, other: &Self) -> Option<f64> {
        let one_way =
            |from: &Self, to: &Self| from.vertices().map(|at| to.distance_to_edges(at, Goal::Least)).reduce(f64::max);
        Some(one_way(self, other)?.max(one_way(other, self)?))
    }
}
