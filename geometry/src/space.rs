//! Lengths and distances in three dimensions. A polygon is the flat surface that its outer ring spans.

use bvdb_types::geometry::{Shape, Vertex};
use bvdb_types::{Interrupt, Result};
use geo::Coord;

use crate::earth::Vector;
use crate::plane::centre::check_magnitude;
use crate::plane::{Prepared, Role, parts, parts_by_place, paths, role};
use crate::tree::{BoxTree, Extent};

pub fn edge_length(from: &Vertex, to: &Vertex) -> f64 {
    crate::plane::along::edge_length(from, to).hypot(to.z - from.z)
}

pub fn length(path: &[Vertex]) -> f64 {
    path.array_windows().fold(0.0, |sum, [from, to]| sum + edge_length(from, to))
}

/// The nearest points of the two, unless one is empty.
pub fn nearest(a: &Shape, b: &Shape, interrupt: &Interrupt) -> Result<Option<[Vertex; 2]>> {
    check_magnitude(a.bounds())?;
    check_magnitude(b.bounds())?;
    let wires = [Wires::of(a), Wires::of(b)];

    let mut best = None;
    let mut limit = f64::INFINITY;
    let mut consider = |link: [Vector; 2], limit: &mut f64| {
        let squared = (link[0] - link[1]).dot(link[0] - link[1]);
        if squared < *limit {
            best = Some(link);
            *limit = squared;
        }
        if interrupt.check().is_err() {
            *limit = 0.0;
        }
    };

    wires[0].tree.nearest_pairs(&wires[1].tree, &mut limit, &mut |a, b, limit| {
        consider(between_edges(wires[0].edges[a], wires[1].edges[b]), limit);
    });

    // An edge is nearest to the inside of a surface at one of its ends, or where it passes through.
    for (shape, others, is_first) in [(a, &wires[1], true), (b, &wires[0], false)] {
        for surface in parts(shape).into_iter().filter_map(Surface::of) {
            others.tree.nearest(&surface.extent, &mut limit, &mut |edge, limit| {
                for [on_surface, on_edge] in surface.links_to(others.edges[edge]) {
                    consider(if is_first { [on_surface, on_edge] } else { [on_edge, on_surface] }, limit);
                }
            });
        }
    }
    interrupt.check().map(|()| best.map(|link| link.map(Vector::to_space)))
}

/// The edges of a shape. A point is an edge of no length.
struct Wires {
    edges: Vec<[Vector; 2]>,
    tree: BoxTree<3>,
}

impl Wires {
    fn of(shape: &Shape) -> Self {
        let mut edges = Vec::new();
        for path in parts_by_place(shape).into_iter().flat_map(paths) {
            match path {
                [point] => edges.push([Vector::in_space(point); 2]),
                _ => edges.extend(path.array_windows().map(|ends: &[Vertex; 2]| ends.each_ref().map(Vector::in_space))),
            }
        }
        let tree = BoxTree::new(edges.iter().map(|[from, to]| Extent::at(from.0).union(Extent::at(to.0))).collect());
        Self { edges, tree }
    }
}

fn nearest_on_edge([from, to]: [Vector; 2], point: Vector) -> Vector {
    let step = to - from;
    match (point - from).dot(step) / step.dot(step) {
        1.0.. => to,
        fraction @ 0.0.. => from + step * fraction,
        _ => from,
    }
}

fn between_edges(a: [Vector; 2], b: [Vector; 2]) -> [Vector; 2] {
    // Start where the first is nearest to the second's line, and then step across and back.
    let across = (b[1] - b[0]).cross((a[1] - a[0]).cross(b[1] - b[0]));
    let fraction = (b[0] - a[0]).dot(across) / (a[1] - a[0]).dot(across);
    let start = if fraction.is_finite() { a[0] + (a[1] - a[0]) * fraction.clamp(0.0, 1.0) } else { a[0] };

    let on_b = nearest_on_edge(b, start);
    [nearest_on_edge(a, on_b), on_b]
}

struct Surface {
    origin: Vector,
    normal: Vector,
    extent: Extent<3>,
    /// The axis that it is seen along in `outline`.
    axis: usize,
    outline: Prepared,
}

impl Surface {
    fn of(polygon: &Shape) -> Option<Self> {
        let shell = *paths(polygon).first().filter(|_| role(polygon) == Role::Ring)?;
        let origin = Vector::in_space(&shell[0]);
        let spokes = shell.array_windows().map(|ends: &[Vertex; 2]| ends.map(|end| Vector::in_space(&end) - origin));
        let normal = spokes.fold(Vector::ZERO, |sum, [a, b]| sum + a.cross(b)).unit();

        let axis = (0..3).max_by(|a, b| normal.0[*a].abs().total_cmp(&normal.0[*b].abs()))?;
        let outline = polygon.clone().moved(|vertex| *vertex = seen_along(axis, Vector::in_space(vertex)).into());
        let extent = shell.iter().map(|vertex| Extent::at(Vector::in_space(vertex).0)).reduce(Extent::union)?;
        (normal != Vector::ZERO).then(|| Self { origin, normal, extent, axis, outline: Prepared::new(outline) })
    }

    /// Pairs of a point of the surface and a point of the edge.
    fn links_to(&self, ends: [Vector; 2]) -> impl Iterator<Item = [Vector; 2]> {
        let heights = ends.map(|end| (end - self.origin).dot(self.normal));
        let feet = [0, 1].map(|end| [ends[end] - self.normal * heights[end], ends[end]]);
        let passage = (heights[0] * heights[1] < 0.0)
            .then(|| [ends[0] + (ends[1] - ends[0]) * (heights[0] / (heights[0] - heights[1])); 2]);

        feet.into_iter().chain(passage).filter(|[foot, _]| self.outline.is_in_area(seen_along(self.axis, *foot)))
    }
}

fn seen_along(axis: usize, point: Vector) -> Coord {
    Coord { x: point.0[(axis + 1) % 3], y: point.0[(axis + 2) % 3] }
}
