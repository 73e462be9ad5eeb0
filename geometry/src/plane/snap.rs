//! Drawing a shape to the vertices of another.

use bvdb_types::geometry::{Shape, Vertex};
use bvdb_types::{Interrupt, Result, bail};
use geo::Coord;
use rustc_hash::FxHashSet;

use super::along::{between, edge_length};
use super::edge::{Edge, distance_squared, key};
use super::{edges, paths};
use crate::tree::{BoxTree, Extent};

/// The most pairs of a vertex and a target near its line or ring.
const MAX_PAIRS: usize = 2_000_000_000;

/// Each vertex of `target` in turn draws the nearest vertex of each path, if that is nearer than the tolerance. Then it
/// is put into the nearest edge of each path that lacks it, on the same condition.
pub fn snap(shape: &mut Shape, target: &Shape, tolerance: f64, interrupt: &Interrupt) -> Result<()> {
    let mut seen = FxHashSet::default();
    let mut points: Vec<Coord> = paths(target).into_iter().flatten().map(|vertex| (*vertex).into()).collect();
    points.retain(|at| seen.insert(key(*at)));

    let tree = BoxTree::new(points.iter().map(|at| Extent::at((*at).into())).collect());
    Snapper { points, tree, tolerance, interrupt }.snap_shape(shape)
}

struct Snapper<'i> {
    points: Vec<Coord>,
    tree: BoxTree<2>,
    tolerance: f64,
    interrupt: &'i Interrupt,
}

impl Snapper<'_> {
    fn snap_shape(&self, shape: &mut Shape) -> Result<()> {
        match shape {
            Shape::Point(vertex) => {
                let mut path = Vec::from_iter(*vertex);
                self.snap_path(&mut path)?;
                *vertex = path.pop();
                Ok(())
            }
            Shape::LineString(line) => self.snap_path(line),
            Shape::Polygon(rings) => rings.iter_mut().try_for_each(|ring| self.snap_path(ring)),
            Shape::Collection(_, members) => members.iter_mut().try_for_each(|member| self.snap_shape(member)),
        }
    }

    fn snap_path(&self, path: &mut Vec<Vertex>) -> Result<()> {
        let targets = self.targets_near(path);
        if targets.len().saturating_mul(path.len()) > MAX_PAIRS {
            bail!(LimitExceeded, "ST_Snap compares at most {MAX_PAIRS} pairs of vertices for one line or ring");
        }
        let is_closed = path.len() > 1 && path[0].coincides(&path[path.len() - 1]);

        for &target in &targets {
            self.interrupt.check()?;
            let distinct = &path[..path.len() - usize::from(is_closed)];
            let Some(nearest) = self.nearest(distinct.iter().map(|vertex| Coord::from(*vertex)), target) else {
                continue;
            };
            (path[nearest].x, path[nearest].y) = target.x_y();
            if is_closed && nearest == 0 {
                let last = path.len() - 1;
                path[last] = path[0];
            }
        }

        for &target in &targets {
            self.interrupt.check()?;
            if path.iter().any(|vertex| Coord::from(*vertex) == target) {
                continue;
            }
            let Some(nearest) = self.nearest(edges(path).map(|edge| edge.nearest_to(target)), target) else { continue };
            let [from, to] = [path[nearest], path[nearest + 1]];
            let foot = Edge::new(from, to).nearest_to(target);
            let fraction = edge_length(&from, &foot.into()) / edge_length(&from, &to).max(f64::MIN_POSITIVE);

            // Beyond the end of an open line, the target lengthens the line.
            let position = match (is_closed, fraction) {
                (false, ..=0.0) if nearest == 0 => 0,
                (false, 1.0..) if nearest + 2 == path.len() => path.len(),
                _ => nearest + 1,
            };
            path.insert(position, Vertex { x: target.x, y: target.y, ..between(&from, &to, fraction) });
        }
        Ok(())
    }

    /// In the target's order. A vertex that one of them has drawn can come within reach of another.
    fn targets_near(&self, path: &[Vertex]) -> Vec<Coord> {
        let reach = 2.0 * self.tolerance;
        let mut near = FxHashSet::default();
        for edge in edges(path).chain(path.first().map(|first| Edge::new(*first, *first))) {
            if near.len() == self.points.len() || self.interrupt.check().is_err() {
                break;
            }
            self.tree.for_each_meeting(&edge.extent().grown(reach), |position| {
                let point = self.points[position];
                if distance_squared(point, edge.nearest_to(point)) <= reach * reach {
                    near.insert(position);
                }
            });
        }

        let mut near = Vec::from_iter(near);
        near.sort_unstable();
        near.into_iter().map(|position| self.points[position]).collect()
    }

    /// The position of the candidate that is nearest to the target, if it is nearer than the tolerance.
    fn nearest(&self, candidates: impl Iterator<Item = Coord>, target: Coord) -> Option<usize> {
        let distances = candidates.map(|candidate| distance_squared(candidate, target)).enumerate();
        let (position, squared) = distances.min_by(|a, b| a.1.total_cmp(&b.1))?;
        (squared.sqrt() < self.tolerance).then_some(position)
    }
}
