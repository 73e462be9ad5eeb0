//! Delaunay triangulations, by the `spade` crate, and what is made from them.

mod concave;
mod scatter;
mod voronoi;

use bvdb_types::geometry::Shape;
use bvdb_types::{Interrupt, Result, bail, error};
pub use concave::concave_hull;
use geo::Coord;
use rustc_hash::FxHashMap;
pub use scatter::scatter;
use spade::handles::{FaceHandle, InnerTag};
use spade::{CdtEdge, ConstrainedDelaunayTriangulation, Point2, Triangulation};
pub use voronoi::Voronoi;

use crate::guard::guarded;
use crate::overlay::dissolve;
use crate::plane::centre::outline;
use crate::plane::edge::{Edge, key};
use crate::plane::{Prepared, Role, parts, paths, role};

/// Loading the sites is one step that cannot be interrupted, and takes seconds for this many.
const MAX_SITES: usize = 10_000_000;

type Mesh = ConstrainedDelaunayTriangulation<Point2<f64>>;
type Face<'m> = FaceHandle<'m, InnerTag, Point2<f64>, (), CdtEdge<()>, ()>;

fn coord(point: Point2<f64>) -> Coord {
    Coord { x: point.x, y: point.y }
}

/// Clockwise.
fn corners(face: Face<'_>) -> [Coord; 3] {
    let [a, b, c] = face.positions().map(coord);
    [a, c, b]
}

/// Distinct points in the order in which they came, and the edges between them that a triangulation must have.
#[derive(Default)]
struct Sites {
    points: Vec<Coord>,
    positions: FxHashMap<[u64; 2], usize>,
    constraints: Vec<[usize; 2]>,
}

impl Sites {
    /// The vertices of a shape. One that is within `tolerance` of an earlier site is left out.
    fn of(shape: &Shape, tolerance: f64, interrupt: &Interrupt) -> Result<Self> {
        let mut sites = Self::default();
        let mut by_square = FxHashMap::<_, Vec<Coord>>::default();
        for vertex in paths(shape).into_iter().flatten() {
            interrupt.check()?;
            let at = Coord::from(*vertex);
            if tolerance > 0.0 {
                let [x, y] = [at.x, at.y].map(|value| (value / tolerance).floor());
                let square = |dx: f64, dy: f64| key(Coord { x: x + dx, y: y + dy });
                let around = [-1.0, 0.0, 1.0].into_iter().flat_map(|dx| [-1.0, 0.0, 1.0].map(|dy| square(dx, dy)));
                let mut near = around.filter_map(|square| by_square.get(&square)).flatten();
                if near.any(|site| (site.x - at.x).hypot(site.y - at.y) < tolerance) {
                    continue;
                }
                by_square.entry(square(0.0, 0.0)).or_default().push(at);
            }
            sites.add(at);
        }
        Ok(sites)
    }

    fn add(&mut self, at: Coord) -> usize {
        let Point2 { x, y } = spade::mitigate_underflow(Point2::new(at.x, at.y));
        *self.positions.entry(key(Coord { x, y })).or_insert_with(|| {
            self.points.push(Coord { x, y });
            self.points.len() - 1
        })
    }

    fn constrain_to(&mut self, area: &Prepared) {
        for edge in &area.edges {
            let ends = [self.add(edge.from), self.add(edge.to)];
            self.constraints.extend((ends[0] != ends[1]).then_some(ends));
        }
    }

    /// The mesh has the sites in their order.
    fn triangulate(self) -> Result<Mesh> {
        if self.points.len() > MAX_SITES {
            bail!(LimitExceeded, "a triangulation has at most {MAX_SITES} vertices");
        }
        let points = self.points.iter().map(|at| Point2::new(at.x, at.y)).collect();

        // Edges of a valid polygon cross only by rounding, and then one of the two stands for both.
        guarded(|| Mesh::try_bulk_load_cdt(points, self.constraints, |_| {}))?.map_err(|_| {
            error!(LimitExceeded, "a triangulation takes coordinates up to {:.0e}", spade::MAX_ALLOWED_VALUE)
        })
    }
}

/// The union of a shape's polygons.
fn area_of(shape: &Shape, interrupt: &Interrupt) -> Result<Prepared> {
    let polygons = parts(shape).into_iter().filter(|part| role(part) == Role::Ring).cloned().collect();
    let area = Prepared::new(Shape::collect(polygons));
    Ok(if area.is_valid()? { area } else { Prepared::new(dissolve(&area.shape, interrupt)?) })
}

fn is_inside(face: Face<'_>, area: &Prepared) -> bool {
    area.is_in_area(coord(face.center()))
}

/// The triangles between a shape's vertices.
pub fn delaunay_triangles(shape: &Shape, tolerance: f64, interrupt: &Interrupt) -> Result<Vec<Shape>> {
    let mesh = Sites::of(shape, tolerance, interrupt)?.triangulate()?;
    Ok(mesh.inner_faces().map(|face| outline(&corners(face))).collect())
}

/// Their edges.
pub fn delaunay_edges(shape: &Shape, tolerance: f64, interrupt: &Interrupt) -> Result<Vec<Shape>> {
    let mesh = Sites::of(shape, tolerance, interrupt)?.triangulate()?;
    let ends = mesh.undirected_edges().map(|edge| edge.positions().map(coord));
    Ok(ends.map(|[from, to]| Edge::new(from, to).rising().to_shape()).collect())
}

/// The corners of triangles that together are the shape's polygons.
pub fn triangles_of_area(shape: &Shape, interrupt: &Interrupt) -> Result<Vec<[Coord; 3]>> {
    let area = area_of(shape, interrupt)?;
    let mut sites = Sites::default();
    sites.constrain_to(&area);

    let mut triangles = Vec::new();
    for face in sites.triangulate()?.inner_faces() {
        interrupt.check()?;
        triangles.extend(is_inside(face, &area).then(|| corners(face)));
    }
    Ok(triangles)
}
