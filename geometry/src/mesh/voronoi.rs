//! The part of the plane that is nearest to each of a shape's vertices.
//!
//! The corners of a site's cell are the centres of the circles through its Delaunay triangles. Four more sites, too far
//! away to matter in the window, make every cell a closed one.

use bvdb_types::geometry::Shape;
use bvdb_types::{Interrupt, Rect, Result};
use geo::Coord;
use rustc_hash::FxHashSet;
use spade::Triangulation;

use super::{Sites, coord};
use crate::plane::centre::{hull_corners, outline};
use crate::plane::clip::clip_ring;
use crate::plane::edge::key;
use crate::plane::{edges, paths};

#[derive(Default)]
pub struct Voronoi {
    /// In the order of the vertices. There are none for fewer than two.
    pub cells: Vec<Shape>,
    window: Rect,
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
        let mesh = sites.triangulate()?;

        let mut cells = Vec::with_capacity(count);
        for site in mesh.vertices().take(count) {
            interrupt.check()?;
            let faces = site.out_edges().filter_map(|edge| edge.face().as_inner());
            let centres =
                faces.map(|face| coord(face.circumcenter())).filter(|at| at.x.is_finite() && at.y.is_finite());

            // Where four sites lie on one circle, rounding can put two corners in the wrong order.
            let corners = hull_corners(&outline(&clip_ring(centres.collect(), window)))?;
            cells.extend((corners.len() > 2).then(|| outline(&corners)));
        }
        Ok(Self { cells, window })
    }

    /// The edges between cells.
    pub fn lines(&self) -> Vec<Shape> {
        let sides_at = |at: Coord| {
            let [left, bottom, right, top] = self.window.sides();
            [at.x == left, at.y == bottom, at.x == right, at.y == top]
        };

        let mut seen = FxHashSet::default();
        let mut lines = Vec::new();
        for edge in self.cells.iter().flat_map(paths).flat_map(edges).map(|edge| edge.rising()) {
            let is_on_window = std::iter::zip(sides_at(edge.from), sides_at(edge.to)).any(|(from, to)| from && to);
            if !is_on_window && seen.insert([key(edge.from), key(edge.to)]) {
                lines.push(edge.to_shape());
            }
        }
        lines
    }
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
