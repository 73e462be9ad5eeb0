//! Heights for the vertices of a result that was computed in the plane, by PostGIS's rules.
//!
//! A vertex of an input keeps its Z. A new one on edges that have Z takes the mean of their heights there. Any other
//! takes the mean height of the input's vertices in its ninth of the bounding box, or failing that of all of them.

use bvdb_types::Rect;
use bvdb_types::geometry::{Shape, Vertex};
use geo::Coord;
use rustc_hash::FxHashMap;

use super::along::{between, edge_length};
use super::edge::{Edge, distance_squared, key};
use super::{parts_by_place, paths, rounding};
use crate::tree::{BoxTree, Extent};

#[derive(Clone, Copy, Default)]
struct Mean {
    sum: f64,
    count: usize,
}

impl Mean {
    fn add(&mut self, value: f64) {
        self.sum += value;
        self.count += 1;
    }

    fn value(self) -> Option<f64> {
        (self.count > 0).then(|| self.sum / self.count as f64)
    }
}

/// `sources` are the inputs that have Z, and `bounds` those of all the inputs. Vertices may have moved by `slack`.
pub fn drape(result: Shape, sources: &[Shape], bounds: Rect, slack: f64) -> Shape {
    let ninth = |at: &Vertex| {
        let third = |value: f64, low: f64, high: f64| (((value - low) / (high - low) * 3.0) as usize).min(2);
        3 * third(at.y, bounds.y_min, bounds.y_max) + third(at.x, bounds.x_min, bounds.x_max)
    };

    let mut known = FxHashMap::default();
    let mut ninths = [Mean::default(); 9];
    for vertex in sources.iter().flat_map(paths).flatten() {
        known.entry(key((*vertex).into())).or_insert(vertex.z);
        ninths[ninth(vertex)].add(vertex.z);
    }
    let mut overall = Mean::default();
    ninths.iter().filter_map(|mean| mean.value()).for_each(|z| overall.add(z));

    let all_paths = sources.iter().flat_map(parts_by_place).flat_map(paths);
    let edges: Vec<&[Vertex; 2]> = all_paths.flat_map(<[Vertex]>::array_windows).collect();
    let tree = BoxTree::new(edges.iter().map(|[from, to]| Edge::new(*from, *to).extent()).collect());
    let tolerance = slack + 16.0 * rounding(Some(bounds));

    let on_edges = |at: Coord| {
        let mut mean = Mean::default();
        tree.for_each_meeting(&Extent::at(at.into()).grown(tolerance), |position| {
            let [from, to] = edges[position];
            let foot = Edge::new(*from, *to).nearest_to(at);
            if distance_squared(foot, at) <= tolerance * tolerance && !from.coincides(to) {
                mean.add(between(from, to, edge_length(from, &foot.into()) / edge_length(from, to)).z);
            }
        });
        mean.value()
    };

    result.moved(|vertex| {
        let at = Coord::from(*vertex);
        let height = known.get(&key(at)).copied().or_else(|| on_edges(at));
        vertex.z = height.or(ninths[ninth(vertex)].value()).or(overall.value()).unwrap_or(0.0);
    })
}
