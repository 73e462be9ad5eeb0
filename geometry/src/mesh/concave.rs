//! A polygon that follows a shape more closely than its convex hull does.
//!
//! The Delaunay triangles of the vertices are eroded from the outside, the longest edge first. A triangle stays if its
//! third corner is already on the border, so the polygon stays in one piece and keeps every vertex.

use std::collections::BinaryHeap;

use bvdb_types::geometry::{Shape, Vertex};
use bvdb_types::{Interrupt, Result};
use spade::Triangulation;
use spade::handles::FixedDirectedEdgeHandle;

use super::{Face, Mesh, Sites, area_of, coord, is_inside};
use crate::plane::Prepared;
use crate::plane::centre::{hull_corners, outline};

/// `ratio` places the longest edge that may stay between the mesh's shortest (0) and its longest (1). The hull covers
/// the shape's polygons.
pub fn concave_hull(shape: &Shape, ratio: f64, allows_holes: bool, interrupt: &Interrupt) -> Result<Shape> {
    let area = area_of(shape, interrupt)?;
    let mut sites = Sites::of(shape, 0.0, interrupt)?;
    sites.constrain_to(&area);
    let mesh = sites.triangulate(interrupt)?;
    if mesh.num_inner_faces() == 0 || ratio >= 1.0 {
        return Ok(if shape.is_empty() { Shape::Polygon(Vec::new()) } else { outline(&hull_corners(shape)?) });
    }

    let lengths = || mesh.undirected_edges().map(|edge| edge.length_2().sqrt());
    let shortest = lengths().fold(f64::INFINITY, f64::min);
    let limit = if ratio > 0.0 { shortest + ratio * (lengths().fold(0.0, f64::max) - shortest) } else { 0.0 };

    let mut erosion = Erosion::new(&mesh, &area, limit);
    erosion.run(interrupt)?;
    if allows_holes {
        erosion.open_holes(interrupt)?;
    }
    Ok(erosion.polygon())
}

struct Erosion<'m> {
    mesh: &'m Mesh,
    area: &'m Prepared,
    /// Shorter edges stay.
    limit: f64,
    /// By face. The unbounded face counts as removed.
    is_removed: Vec<bool>,
    /// By vertex.
    is_on_border: Vec<bool>,
    /// Edges of the border with the hull on their left, under the bits of their lengths.
    queue: BinaryHeap<(u64, FixedDirectedEdgeHandle)>,
}

impl<'m> Erosion<'m> {
    fn new(mesh: &'m Mesh, area: &'m Prepared, limit: f64) -> Self {
        let mut erosion = Self {
            mesh,
            area,
            limit,
            is_removed: vec![false; mesh.num_all_faces()],
            is_on_border: vec![false; mesh.num_vertices()],
            queue: BinaryHeap::new(),
        };
        erosion.is_removed[mesh.outer_face().index()] = true;
        mesh.convex_hull().for_each(|edge| erosion.expose(edge.rev().fix()));
        erosion
    }

    fn expose(&mut self, fixed: FixedDirectedEdgeHandle) {
        let edge = self.mesh.directed_edge(fixed);
        self.is_on_border[edge.from().index()] = true;

        let length = edge.length_2().sqrt();
        if length >= self.limit {
            self.queue.push((length.to_bits(), fixed));
        }
    }

    fn remove(&mut self, face: Face<'_>) {
        self.is_removed[face.index()] = true;
        face.adjacent_edges().into_iter().for_each(|edge| self.expose(edge.rev().fix()));
    }

    fn run(&mut self, interrupt: &Interrupt) -> Result<()> {
        while let Some((_, fixed)) = self.queue.pop() {
            interrupt.check()?;
            let edge = self.mesh.directed_edge(fixed);
            let (Some(face), Some(corner)) = (edge.face().as_inner(), edge.opposite_vertex()) else { continue };
            if !self.is_on_border[corner.index()] && !is_inside(face, self.area) {
                self.remove(face);
            }
        }
        Ok(())
    }

    /// Each hole starts as a large triangle that does not touch the border.
    fn open_holes(&mut self, interrupt: &Interrupt) -> Result<()> {
        let longest =
            |face: &Face<'_>| face.adjacent_edges().iter().map(|edge| edge.length_2().sqrt()).fold(0.0, f64::max);
        let mut large: Vec<_> = self.mesh.inner_faces().filter(|face| longest(face) >= self.limit).collect();
        large.sort_by_cached_key(|face| longest(face).to_bits());

        for face in large.into_iter().rev() {
            if face.vertices().iter().all(|corner| !self.is_on_border[corner.index()]) && !is_inside(face, self.area) {
                self.remove(face);
                self.run(interrupt)?;
            }
        }
        Ok(())
    }

    fn polygon(&self) -> Shape {
        // The border passes each vertex once at most. Its edges run here with the hull on their right.
        let mut next = vec![None; self.mesh.num_vertices()];
        for edge in self.mesh.directed_edges() {
            if self.is_removed[edge.face().index()] && !self.is_removed[edge.rev().face().index()] {
                next[edge.from().index()] = Some(edge.to());
            }
        }

        // A corner of the convex hull comes first, and so the outer ring does.
        let starts = self.mesh.convex_hull().take(1).map(|edge| edge.from()).chain(self.mesh.vertices());
        let mut rings = Vec::new();
        for mut at in starts {
            let mut ring = vec![Vertex::from(coord(at.position()))];
            while let Some(following) = next[at.index()].take() {
                at = following;
                ring.push(coord(at.position()).into());
            }
            rings.extend((ring.len() > 1).then_some(ring));
        }
        Shape::Polygon(rings)
    }
}
