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
use spade::handles::{FaceHandle, FixedVertexHandle, InnerTag};
use spade::{CdtEdge, ConstrainedDelaunayTriangulation, Point2, Triangulation};
pub use voronoi::Voronoi;

use crate::guard::guarded;
use crate::overlay::dissolve;
use crate::plane::centre::outline;
use crate::plane::edge::{Edge, key, lexical};
use crate::plane::{Prepared, Role, parts, paths, role};
use crate::tree::sort_by_place;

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

    /// The mesh is empty if the sites lie in one line.
    ///
    /// `spade`'s bulk load cannot be interrupted, and takes quadratic time on straight rows of sites, such as those of
    /// `ST_Segmentize`. So the sites go in one by one.
    fn triangulate(&self, interrupt: &Interrupt) -> Result<Mesh> {
        if self.points.len() > MAX_SITES {
            bail!(LimitExceeded, "a triangulation has at most {MAX_SITES} vertices");
        }
        let too_large =
            |_| error!(LimitExceeded, "a triangulation takes coordinates up to {:.0e}", spade::MAX_ALLOWED_VALUE);
        let mut mesh = Mesh::new();
        let Some(third) = first_off_line(&self.points) else { return Ok(mesh) };

        // Until the mesh has a triangle, each insertion would search all of it.
        let mut handles = vec![FixedVertexHandle::from_index(0); self.points.len()];
        for site in [0, 1, third].into_iter().chain(self.insertion_order()) {
            interrupt.check()?;
            let Coord { x, y } = self.points[site];
            handles[site] = guarded(|| mesh.insert(Point2::new(x, y)))?.map_err(too_large)?;
        }

        // Edges of a valid polygon cross only by rounding, and then one of the two stands for both.
        for &[from, to] in &self.constraints {
            interrupt.check()?;
            guarded(|| mesh.try_add_constraint(handles[from], handles[to]))?;
        }
        Ok(mesh)
    }

    /// Random samples of doubling size, so that an insertion flips few edges. Within each, near sites follow each other,
    /// so that the search for the next is short. The order is the same on every run.
    fn insertion_order(&self) -> Vec<usize> {
        let mut order: Vec<_> = (0..self.points.len()).collect();
        fastrand::Rng::with_seed(0).shuffle(&mut order);

        let mut end = order.len();
        while end > 0 {
            sort_by_place(&mut order[end / 2..end], |site| self.points[*site].into());
            end /= 2;
        }
        order
    }
}

/// The position of the first of some distinct points that is not in line with the first two.
fn first_off_line(points: &[Coord]) -> Option<usize> {
    let [a, b, ..] = points else { return None };
    points.iter().position(|at| Edge::new(*a, *b).side(*at) != 0.0)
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
    let mesh = Sites::of(shape, tolerance, interrupt)?.triangulate(interrupt)?;
    Ok(mesh.inner_faces().map(|face| outline(&corners(face))).collect())
}

/// Their edges.
pub fn delaunay_edges(shape: &Shape, tolerance: f64, interrupt: &Interrupt) -> Result<Vec<Shape>> {
    let mut sites = Sites::of(shape, tolerance, interrupt)?;
    if first_off_line(&sites.points).is_none() {
        sites.points.sort_unstable_by(lexical);
        return Ok(sites.points.array_windows().map(|[from, to]| Edge::new(*from, *to).to_shape()).collect());
    }

    let mesh = sites.triangulate(interrupt)?;
    let ends = mesh.undirected_edges().map(|edge| edge.positions().map(coord));
    Ok(ends.map(|[from, to]| Edge::new(from, to).rising().to_shape()).collect())
}

/// The corners of triangles that together are the shape's polygons.
pub fn triangles_of_area(shape: &Shape, interrupt: &Interrupt) -> Result<Vec<[Coord; 3]>> {
    let area = area_of(shape, interrupt)?;
    let mut sites = Sites::default();
    sites.constrain_to(&area);

    let mut triangles = Vec::new();
    for face in sites.triangulate(interrupt)?.inner_faces() {
        interrupt.check()?;
        triangles.extend(is_inside(face, &area).then(|| corners(face)));
    }
    Ok(triangles)
}
