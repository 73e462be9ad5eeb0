//! A geography prepared: its arcs under a tree of boxes in space.
//!
//! The straight distance through the Earth rises with the distance over it, so the tree's search for nearest boxes
//! serves unchanged. A point is in a polygon if the arc from it to a fixed reference point crosses an odd number of
//! edges, or an even number if the polygon holds the reference point itself.

use std::f64::consts::TAU;
use std::ops::ControlFlow;

use bvdb_types::{Geometry, Result};

use super::vector::Vector;
use super::{MEAN_RADIUS_METRES, TOLERANCE_METRES, check_edges};
use crate::cache::Prepare;
use crate::plane::{Role, parts_by_place, paths, role};
use crate::tree::{BoxTree, Extent};

/// Any place would do that no vertex is likely to be at, or opposite to.
const REFERENCE: Vector = Vector([0.267_261_241_912_424_4, -0.534_522_483_824_848_8, 0.801_783_725_737_273_2]);

/// The tolerance on the unit sphere.
const TOLERANCE: f64 = TOLERANCE_METRES / MEAN_RADIUS_METRES;

#[derive(Clone, Copy)]
struct Arc {
    from: Vector,
    to: Vector,
    /// The unit normal of the arc's plane, or zero if the arc is a point.
    pole: Vector,
}

impl Arc {
    fn new(from: Vector, to: Vector) -> Self {
        Self { from, to, pole: from.cross(to).unit() }
    }

    fn extent(&self) -> Extent<3> {
        // The arc strays from its chord by no more than at its middle.
        let bulge = (1.0 - (self.from + self.to).norm() / 2.0).max(0.0) + 4.0 * f64::EPSILON;
        let Extent { low, high } = Extent::at(self.from.0).union(Extent::at(self.to.0));
        Extent { low: low.map(|side| side - bulge), high: high.map(|side| side + bulge) }
    }

    /// Whether the foot of `point` on the arc's circle lies between the ends.
    fn spans(&self, point: Vector) -> bool {
        self.pole != Vector::ZERO
            && self.from.cross(point).dot(self.pole) >= 0.0
            && point.cross(self.to).dot(self.pole) >= 0.0
    }

    fn nearest_to(&self, point: Vector) -> Vector {
        let foot = (point - self.pole * (point - self.from).dot(self.pole)).unit();
        if foot != Vector::ZERO && self.spans(foot) {
            foot
        } else if (point - self.from).norm() <= (point - self.to).norm() {
            self.from
        } else {
            self.to
        }
    }

    /// Where `other` passes through this arc. An end exactly on the circle counts as being on its right.
    fn crossing(&self, other: &Self) -> Option<Vector> {
        let [before, after] = [other.from, other.to].map(|end| (end - self.from).dot(self.pole));
        let through =
            ((before > 0.0) != (after > 0.0)).then(|| (other.from * after.abs() + other.to * before.abs()).unit());
        through.filter(|at| self.spans(*at))
    }
}

pub struct Arcs {
    arcs: Vec<Arc>,
    /// For each arc, the polygon that it bounds.
    polygon_of: Vec<Option<u32>>,
    /// For each polygon, whether the reference point is inside.
    holds_reference: Vec<bool>,
    /// One vertex of each point, line and ring.
    starts: Vec<Vector>,
    tree: BoxTree<3>,
}

/// Not every geometry is a geography.
pub type PreparedArcs = Result<Arcs>;

impl Prepare for PreparedArcs {
    fn prepare(geometry: &Geometry) -> Self {
        let (mut arcs, mut polygon_of, mut holds_reference, mut starts) =
            (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        let shape = geometry.shape();
        check_edges(&shape)?;
        for part in parts_by_place(&shape) {
            let polygon = (role(part) == Role::Ring).then_some(holds_reference.len() as u32);
            let mut is_around_reference = false;
            for path in paths(part) {
                let vectors: Vec<_> = path.iter().map(Vector::of).collect();
                match vectors[..] {
                    [point] => arcs.push(Arc::new(point, point)),
                    _ => arcs.extend(vectors.array_windows().map(|[from, to]| Arc::new(*from, *to))),
                }
                is_around_reference ^= polygon.is_some() && surrounds(vectors.array_windows().copied(), REFERENCE);
                starts.push(vectors[0]);
            }
            polygon_of.resize(arcs.len(), polygon);
            holds_reference.extend(polygon.map(|_| is_around_reference));
        }
        let tree = BoxTree::new(arcs.iter().map(Arc::extent).collect());
        Ok(Arcs { arcs, polygon_of, holds_reference, starts, tree })
    }
}

/// Triangles from the point opposite a place add up to the side of the ring that lacks the place. A ring's inside is its
/// smaller side.
pub(super) fn surrounds(ring: impl Iterator<Item = [Vector; 2]>, place: Vector) -> bool {
    ring.map(|[from, to]| (place * -1.0).signed_area(from, to)).sum::<f64>().abs() > TAU
}

impl Arcs {
    /// The answer for a point on an edge is either.
    fn is_in_area(&self, point: Vector) -> bool {
        if self.holds_reference.is_empty() {
            return false;
        }
        let ray = Arc::new(point, REFERENCE);
        let straddles = |extent: &Extent<3>| {
            let terms = [0, 1, 2].map(|axis| [extent.low[axis], extent.high[axis]].map(|side| side * ray.pole.0[axis]));
            let (least, most) = terms.iter().fold((0.0, 0.0), |sums, [a, b]| (sums.0 + a.min(*b), sums.1 + a.max(*b)));
            least <= TOLERANCE && most >= -TOLERANCE
        };
        let mut is_inside = self.holds_reference.clone();
        let _ = self.tree.search::<()>(straddles, |arc| {
            if let Some(polygon) = self.polygon_of[arc] {
                is_inside[polygon as usize] ^= ray.crossing(&self.arcs[arc]).is_some();
            }
            ControlFlow::Continue(())
        });
        is_inside.contains(&true)
    }

    /// The nearest points of the two, which are one point if they intersect.
    pub(super) fn nearest(&self, other: &Self) -> Option<[Vector; 2]> {
        let inside = |area: &Self, of: &Self| of.starts.iter().copied().find(|start| area.is_in_area(*start));
        if let Some(shared) = inside(self, other).or_else(|| inside(other, self)) {
            return Some([shared; 2]);
        }
        let (mut nearest, mut limit) = (None, f64::INFINITY);
        self.tree.nearest_pairs(&other.tree, &mut limit, &mut |a, b, limit| {
            let (a, b) = (&self.arcs[a], &other.arcs[b]);
            let from_a = [a.from, a.to].map(|end| [end, b.nearest_to(end)]);
            let from_b = [b.from, b.to].map(|end| [a.nearest_to(end), end]);
            for [from, to] in a.crossing(b).map(|at| [at; 2]).into_iter().chain(from_a).chain(from_b) {
                let squared = (from - to).dot(from - to);
                if squared < *limit {
                    (nearest, *limit) = (Some([from, to]), squared);
                }
            }
        });
        // What is left of a true zero after rounding is far less than the tolerance.
        nearest.map(|[from, to]| if limit.sqrt() < TOLERANCE / 100.0 { [from; 2] } else { [from, to] })
    }

    fn covers_point(&self, point: Vector) -> bool {
        let (mut is_on_edge, mut limit) = (false, TOLERANCE * TOLERANCE);
        self.tree.nearest(&Extent::at(point.0), &mut limit, &mut |arc, _| {
            is_on_edge |= (self.arcs[arc].nearest_to(point) - point).norm() < TOLERANCE;
        });
        is_on_edge || self.is_in_area(point)
    }

    /// Whether no point of `inner`, which is not empty, lies outside.
    pub fn covers(&self, inner: &Self) -> bool {
        let has_room = !self.holds_reference.is_empty() || inner.holds_reference.is_empty();
        // With its outline covered, a polygon can still reach over a hole.
        let is_over_hole = |(arc, polygon): (&Arc, &Option<u32>)| {
            let beside =
                [1.0, -1.0].map(|side| ((arc.from + arc.to).unit() + arc.pole * (side * 4.0 * TOLERANCE)).unit());
            polygon.is_some() && beside.into_iter().any(|at| inner.is_in_area(at) && !self.covers_point(at))
        };
        has_room
            && !inner.arcs.is_empty()
            && inner.arcs.iter().all(|arc| self.covers_arc(arc))
            && (inner.holds_reference.is_empty() || !self.arcs.iter().zip(&self.polygon_of).any(is_over_hole))
    }

    /// Between the places where it meets this shape's edges, an arc is wholly in or wholly out.
    fn covers_arc(&self, arc: &Arc) -> bool {
        let mut cuts = vec![arc.from, arc.to];
        self.tree.for_each_meeting(&arc.extent(), |other| {
            let other = &self.arcs[other];
            cuts.extend(arc.crossing(other).into_iter().chain([other.from, other.to].map(|end| arc.nearest_to(end))));
        });
        cuts.sort_unstable_by(|a, b| (*a - arc.from).norm().total_cmp(&(*b - arc.from).norm()));
        cuts.array_windows().all(|[a, b]| self.covers_point((*a + *b).unit()))
    }
}
