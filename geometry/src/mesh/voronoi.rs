//! The part of the plane that is nearest to each of a shape's vertices.
//!
//! The corners of a site's cell are the centres of the circles through its Delaunay triangles. Four more sites, too far
//! away to matter in the window, make every cell a closed one.

use bvdb_types::geometry::Shape;
use bvdb_types::{Interrupt, Rect, Result};
use geo::Coord;
use spade::Triangulation;

use super::{Face, Mesh, Sites, coord};
use crate::plane::centre::{hull_corners, outline};
use crate::plane::clip::{clip_edge, clip_ring};
use crate::plane::edge::{Edge, distance_squared, key};
use crate::plane::rounding;

#[derive(Default)]
pub struct Voronoi {
    /// In the order of the vertices. There are none for fewer than two.
    pub cells: Vec<Shape>,
    /// The edges between cells.
    pub edges: Vec<Edge>,
}

impl Voronoi {
    /// The cells fill the vertices' box, grown on each side by its longer side and then to `extend_to`.
    pub fn of(shape: &Shape, tolerance: f64, extend_to: Option<Rect>, interrupt: &Interrupt) -> Result<Self> {
        let mut sites = Sites::of(shape, tolerance, interrupt)?;
        let count = sites.points.len();
        let Some(bounds) = shape.bounds().filter(|_| count > 1) else { return Ok(Self::default()) };

        let window = extend_to.into_iter().fold(grown(bounds, 1.0), |window, other| window.union(&other));
        let Rect { x_min, y_min, x_max, y_max } = grown(window, 2.0);
        for corner in [(x_min, y_min), (x_min, y_max), (x_max, y_max), (x_max, y_min)] {
            sites.add(corner.into());
        }
        let mesh = sites.triangulate(interrupt)?;
        let centres = centres(&mesh, 16.0 * rounding(Some(bounds)));
        let centre = |face: Face<'_>| Some(centres[face.index()]).filter(|at| at.x.is_finite() && at.y.is_finite());

        let mut in_order: Vec<_> = mesh.vertices().collect();
        in_order.sort_by_cached_key(|site| sites.positions.get(&key(coord(site.position()))).copied());
        let mut cells = Vec::with_capacity(count);
        for site in in_order.into_iter().take(count) {
            interrupt.check()?;
            let ring = site.out_edges().filter_map(|edge| centre(edge.face().as_inner()?)).collect();

            // Rounding can put two corners in the wrong order.
            let corners = hull_corners(&outline(&clip_ring(ring, window)))?;
            cells.extend((corners.len() > 2).then(|| outline(&corners)));
        }

        let edges = mesh.undirected_edges().filter_map(|edge| {
            let [left, right] = [edge.as_directed(), edge.as_directed().rev()].map(|side| side.face().as_inner());
            clip_edge(Edge::new(centre(left?)?, centre(right?)?).rising(), window)
        });
        Ok(Self { cells, edges: edges.collect() })
    }
}

/// The centre of each triangle's circle, by face. Where more than three sites lie on one circle, as in any regular grid,
/// only rounding tells the centres apart. They become one, or the cells around it would overlap.
fn centres(mesh: &Mesh, tolerance: f64) -> Vec<Coord> {
    let mut centres = vec![Coord::zero(); mesh.num_all_faces()];
    let mut is_placed = vec![false; centres.len()];
    for first in mesh.inner_faces() {
        let centre = coord(first.circumcenter());
        let is_near = |face: &Face<'_>| distance_squared(coord(face.circumcenter()), centre) <= tolerance * tolerance;

        let mut pending = vec![first];
        while let Some(face) = pending.pop() {
            if !std::mem::replace(&mut is_placed[face.index()], true) {
                centres[face.index()] = centre;
                let neighbours = face.adjacent_edges().into_iter().filter_map(|edge| edge.rev().face().as_inner());
                pending.extend(neighbours.filter(is_near));
            }
        }
    }
    centres
}

/// Grown on each side by a multiple of the longer side.
fn grown(rect: Rect, factor: f64) -> Rect {
    let margin = factor * (rect.x_max - rect.x_min).max(rect.y_max - rect.y_min);
    Rect {
        x_min: rect.x_min - margin,
        y_min: rect.y_min - margin,
        x_max: rect.x_max + margin,
        y_max: rect.y_max + margin,
    }
}
