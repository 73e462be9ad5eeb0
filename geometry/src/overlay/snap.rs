//! Making edges that nearly coincide coincide exactly.
//!
//! Two polygons often share a straight border but have different vertices along it, each rounded to one side or the
//! other. Such edges cross at tiny angles, every rounded crossing makes new ones, and the overlay engine's work grows
//! without bound. So vertices within rounding error of each other are first merged, and an edge is led through each
//! vertex within rounding error of it. That also leaves no slivers along the border.

use bvdb_types::geometry::{Shape, Vertex};
use i_overlay::i_float::int::point::IntPoint;
use rustc_hash::FxHashMap;

use super::area::{Contour, GRID_BITS};
use crate::plane::{parts_by_place, paths, scale_to_bits};
use crate::tree::{BoxTree, Extent};

/// In steps of the grid: about four units in the last place of the largest coordinate.
const TOLERANCE: f64 = 512.0;

type Point = IntPoint<i64>;

fn extent(point: Point) -> Extent<2> {
    Extent::at([point.x as f64, point.y as f64])
}

fn around(extent: Extent<2>) -> Extent<2> {
    extent.grown(2.0 * TOLERANCE)
}

/// The shapes, snapped to themselves and to each other within the rounding error of coordinates up to `magnitude`. Every
/// vertex of the result is one of the input, with its Z and M.
pub fn snapped_shapes<const N: usize>(shapes: [&Shape; N], magnitude: f64) -> [Shape; N] {
    let scale = scale_to_bits(magnitude, GRID_BITS);
    let mut originals = FxHashMap::default();
    let mut on_grid = |vertex: &Vertex| {
        let [x, y] = [vertex.x, vertex.y].map(|value| (value * scale).round() as i64);
        originals.entry([x, y]).or_insert(*vertex);
        Point::new(x, y)
    };
    let parts = shapes.map(parts_by_place);
    let all_paths = parts.iter().flatten().flat_map(|part| paths(part));
    let contours: Vec<Contour> = all_paths.map(|path| path.iter().map(&mut on_grid).collect()).collect();

    // A path that has collapsed repeats its last vertex, and so keeps its kind.
    let mut led = snapped(&Vec::from_iter(&contours), false).into_iter();
    let mut next_path = |least: usize| {
        let mut path: Vec<_> = led.next().into_iter().flatten().map(|at| originals[&[at.x, at.y]]).collect();
        path.resize(path.len().max(least), path[path.len() - 1]);
        path
    };
    let mut rebuild = |part: &Shape| match part {
        Shape::Point(_) => Shape::Point(next_path(1).pop()),
        Shape::LineString(_) => Shape::LineString(next_path(2)),
        _ => Shape::Polygon(paths(part).iter().map(|_| next_path(4)).collect()),
    };
    parts.map(|parts| Shape::collect(parts.into_iter().map(&mut rebuild).collect()))
}

/// The contours, with near vertices merged, and the vertices of all added to the edges that pass close by. If they
/// `are_closed`, an edge leads from the last vertex of each back to its first.
pub(super) fn snapped(contours: &[&Contour], are_closed: bool) -> Vec<Contour> {
    let vertices: Vec<Point> = contours.iter().copied().flatten().copied().collect();
    let tree = BoxTree::new(vertices.iter().copied().map(extent).collect());
    let leaders = leaders(&vertices, &tree);
    let (mut start, mut stops) = (0, Vec::new());
    let mut lead = |contour: &Contour| {
        let corners = leaders[start..][..contour.len()].iter().map(|leader| vertices[*leader]);
        start += contour.len();
        let mut led = Vec::with_capacity(contour.len());
        let following = corners.clone().skip(1).chain(corners.clone().next().filter(|_| are_closed));
        for (from, to) in corners.clone().zip(following).filter(|(from, to)| from != to) {
            tree.for_each_meeting(&around(extent(from).union(extent(to))), |near| {
                let progress = (leaders[near] == near).then(|| progress_along(from, to, vertices[near])).flatten();
                stops.extend(progress.map(|progress| (progress, vertices[near])));
            });
            stops.sort_unstable();
            led.push(from);
            led.extend(stops.drain(..).map(|(_, vertex)| vertex));
        }
        led.extend(corners.clone().next_back().filter(|_| !are_closed));
        led
    };
    contours.iter().map(|contour| lead(contour)).collect()
}

/// For each vertex, the earliest one near it that has not itself given way to another.
fn leaders(vertices: &[Point], tree: &BoxTree<2>) -> Vec<usize> {
    let mut leaders: Vec<_> = (0..vertices.len()).collect();
    for (position, vertex) in vertices.iter().enumerate() {
        if leaders[position] == position {
            tree.for_each_meeting(&around(extent(*vertex)), |near| {
                if near > position && leaders[near] == near {
                    leaders[near] = position;
                }
            });
        }
    }
    leaders
}

/// A number that rises along the edge, if the point lies beside it and within the tolerance.
fn progress_along(from: Point, to: Point, point: Point) -> Option<i128> {
    let offset = |of: Point| (i128::from(of.x - from.x), i128::from(of.y - from.y));
    let ((edge_x, edge_y), (x, y)) = (offset(to), offset(point));
    let (progress, length_squared) = (edge_x * x + edge_y * y, edge_x * edge_x + edge_y * edge_y);
    let is_close = || ((edge_x * y - edge_y * x) as f64).abs() <= TOLERANCE * (length_squared as f64).sqrt();
    (0 < progress && progress < length_squared && is_close()).then_some(progress)
}
