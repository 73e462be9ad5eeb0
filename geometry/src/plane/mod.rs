//! Questions about shapes in the plane.
//!
//! A [`Prepared`] shape is its edges under a tree of boxes, which answers "where is this point", "do these meet" and
//! "how far apart" in logarithmic time. These answers are defined for invalid shapes too: a polygon is what lies inside
//! an odd number of its rings, and a collection is the union of its parts.

pub mod along;
pub mod centre;
pub mod circle;
pub mod clip;
pub mod distance;
pub mod edge;
pub mod grid;
pub mod heights;
mod locate;
pub mod measure;
pub mod order;
pub mod predicate;
pub mod relate;
pub mod rings;
pub mod simplify;
pub mod smooth;
pub mod snap;
#[cfg(test)]
mod tests;
pub mod validity;

use std::cell::OnceCell;
use std::ops::{ControlFlow, Range};

use bvdb_types::geometry::{Shape, Vertex};
use bvdb_types::{Geometry, Rect, Result, bail};
use edge::{Edge, Meeting, lexical};
use geo::Coord;
pub use locate::Location;
use rustc_hash::FxHashSet;

use super::cache::Prepare;
use super::tree::{BoxTree, sort_by_place};

/// The most crossings of edges that an overlay or a full comparison takes on. Real shapes have a few thousand.
const MAX_CROSSINGS: usize = 2_000_000;

/// What a run of edges is. The order is that of their dimensions.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    Point,
    Line,
    Ring,
}

/// A point, a line or a ring.
#[derive(Clone, Debug)]
pub struct Path {
    pub role: Role,
    /// Numbers the point, line or polygon. The rings of a polygon are adjacent, the outer one first.
    pub part: usize,
    /// Never empty. Repeated vertices make no edge.
    pub edges: Range<usize>,
}

pub struct Prepared {
    pub shape: Shape,
    pub bounds: Option<Rect>,
    pub paths: Vec<Path>,
    pub edges: Vec<Edge>,
    /// For each edge, its position in `paths`.
    path_of: Vec<u32>,
    pub(crate) tree: BoxTree<2>,
    /// The boundary of the lines: where an odd number of them end, in [`lexical`] order.
    pub ends: Vec<Coord>,
    pub has_area: bool,
    raster: locate::LazyRaster,
    own_crossings: OnceCell<Result<()>>,
    tangled: OnceCell<FxHashSet<usize>>,
    is_valid: OnceCell<Result<bool>>,
}

impl Prepare for Prepared {
    fn prepare(geometry: &Geometry) -> Self {
        Self::new(geometry.as_rect().map_or_else(|| geometry.shape(), envelope))
    }
}

/// The shape that fills `rect`: a point or a line where it has no width or height.
pub fn envelope(rect: Rect) -> Shape {
    let (low, high) = (Vertex::new(rect.x_min, rect.y_min), Vertex::new(rect.x_max, rect.y_max));
    match (low.x == high.x, low.y == high.y) {
        (true, true) => Shape::Point(Some(low)),
        (false, false) => Shape::of_rect(rect),
        _ => Shape::LineString(vec![low, high]),
    }
}

/// The box of a point or a rectangle, which is all there is to know of it.
#[inline]
pub fn filled_box(geometry: &Geometry) -> Option<Rect> {
    geometry.as_rect().or_else(|| geometry.as_point().map(|(x, y)| Rect::at(x, y)))
}

/// The points, lines and polygons that are not empty, at any depth.
pub fn parts(shape: &Shape) -> Vec<&Shape> {
    let mut parts = Vec::new();
    shape.for_each_part(&mut |part| parts.push(part));
    parts
}

/// The vertices of each point, line and ring that is not empty.
pub fn paths(shape: &Shape) -> Vec<&[Vertex]> {
    let mut paths = Vec::new();
    shape.for_each_path(&mut |path| paths.push(path));
    paths
}

pub fn first_vertex(shape: &Shape) -> Option<Vertex> {
    match shape {
        Shape::Point(vertex) => *vertex,
        Shape::LineString(vertices) => vertices.first().copied(),
        Shape::Polygon(rings) => rings.first()?.first().copied(),
        Shape::Collection(_, members) => members.iter().find_map(first_vertex),
    }
}

/// As [`parts`], with near parts together.
pub fn parts_by_place(shape: &Shape) -> Vec<&Shape> {
    let mut parts = parts(shape);
    sort_by_place(&mut parts, |part| first_vertex(part).map_or([0.0; 2], |at| [at.x, at.y]));
    parts
}

pub fn role(part: &Shape) -> Role {
    match part {
        Shape::Point(_) => Role::Point,
        Shape::LineString(_) => Role::Line,
        _ => Role::Ring,
    }
}

pub fn edges(path: &[Vertex]) -> impl Iterator<Item = Edge> + Clone {
    path.array_windows().map(|[from, to]| Edge::new(*from, *to))
}

impl Prepared {
    pub fn new(shape: Shape) -> Self {
        let (mut paths, mut all_edges, mut path_of) = (Vec::new(), Vec::new(), Vec::new());
        for (part, piece) in parts_by_place(&shape).into_iter().enumerate() {
            piece.for_each_path(&mut |vertices| {
                let start = all_edges.len();
                all_edges.reserve(vertices.len());
                all_edges.extend(edges(vertices).filter(|edge| edge.from != edge.to));
                if all_edges.len() == start {
                    all_edges.push(Edge::new(vertices[0], vertices[0]));
                }
                path_of.resize(all_edges.len(), paths.len() as u32);
                paths.push(Path { role: role(piece), part, edges: start..all_edges.len() });
            });
        }
        let tree = BoxTree::new(all_edges.iter().map(Edge::extent).collect());
        Self {
            shape,
            bounds: tree.extent().map(|all| Rect::from_sides([all.low[0], all.low[1], all.high[0], all.high[1]])),
            ends: odd_ends(&paths, &all_edges),
            has_area: paths.iter().any(|path| path.role == Role::Ring),
            paths,
            edges: all_edges,
            path_of,
            tree,
            raster: locate::LazyRaster::default(),
            own_crossings: OnceCell::new(),
            tangled: OnceCell::new(),
            is_valid: OnceCell::new(),
        }
    }

    #[inline]
    pub fn path_of(&self, edge: usize) -> &Path {
        &self.paths[self.path_of[edge] as usize]
    }

    /// One vertex of each path. A path that meets no edge of another shape is wholly where this vertex is.
    pub fn starts(&self) -> impl Iterator<Item = Coord> {
        self.paths.iter().map(|path| self.edges[path.edges.start].from)
    }

    /// Whether the point is one of [`Self::ends`].
    pub fn is_end(&self, point: Coord) -> bool {
        self.ends.binary_search_by(|end| lexical(end, &point)).is_ok()
    }

    pub fn is_valid(&self) -> Result<bool> {
        self.is_valid.get_or_init(|| Ok(validity::fault(self)?.is_none())).clone()
    }

    pub fn has_invalid_area(&self) -> Result<bool> {
        Ok(self.has_area && !self.is_valid()?)
    }

    /// Whether two edges follow each other on one path, and so are bound to touch.
    pub fn are_adjacent(&self, a: usize, b: usize) -> bool {
        let Range { start, end } = self.path_of(a).edges;
        let closes = (a.min(b), a.max(b)) == (start, end - 1) && self.edges[start].from == self.edges[end - 1].to;
        self.path_of[a] == self.path_of[b] && (a.abs_diff(b) == 1 || closes)
    }

    /// Visits each edge of this shape and edge of `other` that meet.
    pub fn meetings<B>(
        &self,
        other: &Self,
        mut visit: impl FnMut(usize, usize, Meeting) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        self.tree.meeting_pairs(&other.tree, |a, b| match self.edges[a].meeting(&other.edges[b]) {
            Some(meeting) => visit(a, b, meeting),
            None => ControlFlow::Continue(()),
        })
    }

    /// Visits each pair of this shape's own edges that meet, except adjacent ones that only touch.
    pub fn self_meetings<B>(&self, mut visit: impl FnMut(usize, usize, Meeting) -> ControlFlow<B>) -> ControlFlow<B> {
        self.tree.meeting_pairs(&self.tree, |a, b| {
            match (a < b).then(|| self.edges[a].meeting(&self.edges[b])).flatten() {
                Some(Meeting::Touch(_)) if self.are_adjacent(a, b) => ControlFlow::Continue(()),
                Some(meeting) => visit(a, b, meeting),
                None => ControlFlow::Continue(()),
            }
        })
    }

    /// A point that the two shapes share.
    pub fn common_point(&self, other: &Self) -> Option<Coord> {
        let inside = |area: &Self, of: &Self| {
            of.starts().take_while(|_| area.has_area).find(|start| area.locate(*start) != Location::Exterior)
        };
        let on_edges = || self.meetings(other, |_, _, meeting| ControlFlow::Break(meeting.ends()[0])).break_value();
        inside(self, other).or_else(|| inside(other, self)).or_else(on_edges)
    }

    pub fn check_own_crossings(&self) -> Result<()> {
        self.own_crossings.get_or_init(|| self.check_crossings(self)).clone()
    }

    /// Refuses work that would fill the memory with crossings.
    pub fn check_crossings(&self, other: &Self) -> Result<()> {
        let has_length = |shape: &Self| shape.paths.iter().any(|path| path.role != Role::Point);
        if self.edges.len().saturating_mul(other.edges.len()) <= MAX_CROSSINGS
            || !(has_length(self) && has_length(other))
        {
            return Ok(());
        }
        let mut crossings = 0;
        let _ = self.meetings(other, |_, _, meeting| {
            crossings += usize::from(matches!(meeting, Meeting::Cross(_)));
            if crossings > MAX_CROSSINGS { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        if crossings > MAX_CROSSINGS {
            bail!(LimitExceeded, "the geometries' edges cross more than {MAX_CROSSINGS} times");
        }
        Ok(())
    }
}

fn odd_ends(paths: &[Path], edges: &[Edge]) -> Vec<Coord> {
    let lines = paths.iter().filter(|path| path.role == Role::Line);
    let mut ends: Vec<_> =
        lines.flat_map(|line| [edges[line.edges.start].from, edges[line.edges.end - 1].to]).collect();
    ends.sort_unstable_by(lexical);
    ends.chunk_by(Coord::eq).filter(|same| same.len() % 2 == 1).map(|same| same[0]).collect()
}

/// The greatest magnitude of a coordinate.
pub fn magnitude(bounds: Option<Rect>) -> f64 {
    bounds.map_or(0.0, |bounds| bounds.sides().into_iter().fold(0.0, |most, side| side.abs().max(most)))
}

/// How far rounding may move a computed point within the bounds.
pub fn rounding(bounds: Option<Rect>) -> f64 {
    4.0 * f64::EPSILON * magnitude(bounds)
}

/// The power of two that brings `magnitude` just under `2^bits`. Multiplying by it is exact.
pub fn scale_to_bits(magnitude: f64, bits: i32) -> f64 {
    let exponent = (magnitude.to_bits() >> 52) as i32 - 1022;
    f64::from_bits((((bits - exponent).clamp(-1022, 1023) + 1023) as u64) << 52)
}
