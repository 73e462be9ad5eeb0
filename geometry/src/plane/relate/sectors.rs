//! Where a walker is in one shape, as it goes from node to node along a path.
//!
//! The rings through a node leave it as spokes, which divide its surroundings into sectors. To step over a spoke is to
//! enter or leave that ring's polygon. So one known sector tells all the others, and the walker casts a ray only at the
//! start of its path.

use std::cmp::Ordering;
use std::ops::ControlFlow;

use geo::Coord;
use rustc_hash::FxHashSet;

use crate::plane::edge::{Edge, lexical};
use crate::plane::{Location, Prepared, Role};

/// A node, and the walker's ways in and out. The line of each way passes through the node, and points away from it.
#[derive(Clone, Copy)]
pub(super) struct Node {
    /// `None` where edges only cross.
    pub vertex: Option<Coord>,
    pub back: Edge,
    /// `None` at the end of the path.
    pub onward: Option<Edge>,
}

/// Whether the shape's polygons cover each side of a stretch between two nodes.
#[derive(Clone, Copy, Default)]
pub(super) struct Sides {
    pub left: bool,
    pub right: bool,
}

impl Sides {
    /// `is_on_edge` says that the stretch runs along an edge of the shape. A ring that has collapsed counts as a line.
    pub fn location(self, is_on_edge: bool) -> Location {
        if self.left != self.right {
            Location::Boundary
        } else if self.left || is_on_edge {
            Location::Interior
        } else {
            Location::Exterior
        }
    }
}

pub(super) struct Sectors<'s> {
    shape: &'s Prepared,
    /// The polygons that cover the sector just anticlockwise of the way back, which is on the walker's right.
    covering: FxHashSet<usize>,
    /// Each with its polygon.
    spokes: Vec<(Edge, usize)>,
}

impl<'s> Sectors<'s> {
    pub fn new(shape: &'s Prepared) -> Self {
        Self { shape, covering: FxHashSet::default(), spokes: Vec::new() }
    }

    /// Begins a path, as if the walker had come along [`eastward`].
    pub fn start_at(&mut self, point: Coord) {
        self.covering.clear();
        let shape = self.shape;
        if !shape.has_area {
            return;
        }

        let _ = shape.tree.search::<()>(
            |box_| box_.low[1] <= point.y && point.y < box_.high[1] && point.x <= box_.high[0],
            |position| {
                let (edge, path) = (&shape.edges[position], shape.path_of(position));
                let is_rising = edge.to.y > point.y;
                let side = edge.side(point);
                if path.role == Role::Ring && side != 0.0 && (side > 0.0) == is_rising {
                    toggle(&mut self.covering, path.part);
                }
                ControlFlow::Continue(())
            },
        );
    }

    /// Passes a node, given the shape's edges through it. Says where the node is, and what is beside the way onward.
    /// `is_on_edge` is as for [`Sides::location`].
    pub fn pass(&mut self, node: Node, edges: impl Iterator<Item = usize>, is_on_edge: bool) -> (Location, Sides) {
        self.gather_spokes(node.vertex, edges);
        let Self { shape, covering, spokes } = self;
        let step_over = |covering: &mut FxHashSet<usize>, spokes: &[(Edge, usize)]| {
            spokes.iter().for_each(|(_, polygon)| toggle(covering, *polygon));
            !covering.is_empty()
        };
        let before = |way: &Edge| spokes.partition_point(|(spoke, _)| by_angle(spoke, way).is_lt());
        let up_to = |way: &Edge| spokes.partition_point(|(spoke, _)| by_angle(spoke, way).is_le());

        // Go back to the sector before the first spoke, and once round from there.
        let is_first_covered = step_over(covering, &spokes[..up_to(&node.back)]);
        let mut is_mixed = false;
        for bundle in spokes.chunk_by(|a, b| by_angle(&a.0, &b.0).is_eq()) {
            is_mixed |= step_over(covering, bundle) != is_first_covered;
        }

        let is_end = || node.vertex.is_some_and(|at| shape.is_end(at));
        let location = if is_mixed || (!is_first_covered && is_end()) {
            Location::Boundary
        } else if is_first_covered || is_on_edge {
            Location::Interior
        } else {
            Location::Exterior
        };

        // Look across the way onward, and stay on its right.
        let Some(onward) = &node.onward else { return (location, Sides::default()) };
        step_over(covering, &spokes[..before(onward)]);
        let along = &spokes[before(onward)..up_to(onward)];
        let left = step_over(covering, along);
        let right = step_over(covering, along);
        (location, Sides { left, right })
    }

    fn gather_spokes(&mut self, vertex: Option<Coord>, edges: impl Iterator<Item = usize>) {
        self.spokes.clear();
        for position in edges {
            let (edge, path) = (self.shape.edges[position], self.shape.path_of(position));
            if path.role == Role::Ring {
                let ways = [edge, edge.reversed()].into_iter().filter(|way| Some(way.to) != vertex);
                self.spokes.extend(ways.map(|way| (way, path.part)));
            }
        }
        self.spokes.sort_unstable_by(|a, b| by_angle(&a.0, &b.0));
    }
}

/// The way due east from a point.
pub(super) fn eastward(from: Coord) -> Edge {
    Edge { from, to: Coord { x: (from.x + from.x.abs().max(1.0)).min(f64::MAX), y: from.y } }
}

/// Orders the ways out of one node anticlockwise, from just past due south.
fn by_angle(a: &Edge, b: &Edge) -> Ordering {
    let is_western = |way: &Edge| lexical(&way.from, &way.to).is_gt();
    is_western(a).cmp(&is_western(b)).then_with(|| 0.0.partial_cmp(&a.side(b.to)).unwrap_or(Ordering::Equal))
}

fn toggle(polygons: &mut FxHashSet<usize>, polygon: usize) {
    if !polygons.remove(&polygon) {
        polygons.insert(polygon);
    }
}
